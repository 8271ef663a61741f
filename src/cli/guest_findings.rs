//! What `jaspr check` says of guests' files.

use std::path::{Path, PathBuf};

use hashbrown::HashSet;

use super::discovery::Found;
use super::language::Language;
use crate::guest;
use crate::syntax::{Diagnostic, Sources};

/// The mistakes and the notes for the guests among `sources`, of which the first is the file that is checked.
pub(super) fn of(sources: &Sources, language: Language) -> (Vec<Diagnostic>, Vec<Diagnostic>) {
    let (mut mistakes, mut notes) = (Vec::new(), Vec::new());
    for (position, source) in sources.all().iter().enumerate() {
        let Some(guest) = language.0.or_else(|| guest::of_file(source.name())) else { continue };
        let Ok(program) = guest.read(source) else { continue };
        mistakes.extend(guest.mistake(&program));
        notes.extend(guest.warnings(&program).into_iter().chain(guest.remarks(&program)));
        if position == 0 && !guest.finds_mistakes() {
            notes.push(Diagnostic::new(
                "",
                format!("only the syntax of a {} program is checked", guest.name()),
            ));
        }
    }
    (mistakes, notes)
}

/// A note for each of the files that were `passed_over` in folders, unless it was named or imported too.
pub(super) fn unchecked(passed_over: Vec<PathBuf>, found: &[Found]) -> Vec<(PathBuf, Diagnostic)> {
    let names = found.iter().flat_map(|found| found.sources.names());
    let checked: HashSet<_> = names.filter_map(|name| Path::new(&name).canonicalize().ok()).collect();
    let note = |path: PathBuf| {
        let guest = guest::of_file(&path.to_string_lossy())?;
        let message = format!("skipped; to check it, name it or give `--lang {}`", guest.name());
        (!checked.contains(&path.canonicalize().ok()?)).then(|| (path, Diagnostic::new("", message)))
    };
    passed_over.into_iter().filter_map(note).collect()
}
