//! Finding the programs in the files and folders that `test`, `check` and `fmt` are given.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use hashbrown::{HashMap, HashSet};

use super::confining::Confining;
use super::input::{link, read_source};
use super::language::Language;
use crate::guest::{self, Purpose};
use crate::module::{Program, is_markdown};
use crate::syntax::{Diagnostic, Sources, seems_literate};

/// Folders that other tools fill. Hidden ones are passed over too.
const FOREIGN_FOLDERS: [&str; 2] = ["target", "node_modules"];

pub(super) struct Found {
    pub(super) path: PathBuf,
    pub(super) sources: Arc<Sources>,
    pub(super) program: Result<Program, Diagnostic>,
}

/// Each file once, in the order given and then by name. One that another of them includes is a part of
/// that one, and is left out.
pub(super) fn discover(paths: &[PathBuf], confining: &Confining) -> Vec<Found> {
    discover_in(Language::default(), paths, confining).0
}

/// [`discover`], for files in `language`. Also gives the guests' files in the folders that were passed over.
pub(super) fn discover_in(
    language: Language,
    paths: &[PathBuf],
    confining: &Confining,
) -> (Vec<Found>, Vec<PathBuf>) {
    let mut passed_over = Vec::new();
    let wants = |entry: &Path| {
        let guest = guest::of_file(&entry.to_string_lossy()).map(|guest| guest.name());
        let is_wanted = entry.is_dir()
            || (guest == language.0.map(|guest| guest.name()) && (guest.is_some() || is_jaspr(entry)));
        if !is_wanted && guest.is_some() {
            passed_over.push(entry.to_owned());
        }
        is_wanted
    };
    let (mut found, mut identities) = (Vec::new(), Vec::new());
    for Visit { path, identity, failure } in walk(paths, wants) {
        let sources = Arc::default();
        let program = failure.map_or_else(|| link_in(language, &path, &sources, confining), Err);
        found.push(Found { path, sources, program });
        identities.push(identity);
    }

    let mut includers: HashMap<&PathBuf, Vec<usize>> = HashMap::new();
    let parts = |position: usize| found[position].program.iter().flat_map(|program| &program.included);
    for position in 0..found.len() {
        parts(position).for_each(|part| includers.entry(part).or_default().push(position));
    }
    // Of files that include each other, the first stands for all.
    let is_whole = |(position, identity): (usize, &PathBuf)| {
        let is_later_peer =
            |other: &usize| *other > position && parts(position).any(|part| *part == identities[*other]);
        includers.get(identity).into_iter().flatten().all(is_later_peer)
    };
    let wholes: Vec<_> = identities.iter().enumerate().map(is_whole).collect();
    drop(includers);
    let found = found.into_iter().zip(wholes).filter_map(|(found, is_whole)| is_whole.then_some(found));
    (found.collect(), passed_over)
}

fn link_in(
    language: Language,
    path: &Path,
    sources: &Arc<Sources>,
    confining: &Confining,
) -> Result<Program, Diagnostic> {
    let Some(guest) = language.0 else { return link(path, sources, confining) };
    let source = read_source(path, sources)?;
    Program::of_call(guest::as_form(guest, &source, Purpose::Value)?, source, sources)
}

/// A file, or a folder that could not be read.
pub(super) struct Visit {
    pub(super) path: PathBuf,
    /// Its canonical path, if it has one.
    pub(super) identity: PathBuf,
    pub(super) failure: Option<Diagnostic>,
}

/// Each file once, in the order given and then by name. `wants` chooses among the files and folders in a folder.
pub(super) fn walk(paths: &[PathBuf], mut wants: impl FnMut(&Path) -> bool) -> Vec<Visit> {
    let (mut waiting, mut visits): (Vec<_>, _) = (paths.iter().rev().cloned().collect(), Vec::new());
    // Files and folders, so that links that lead in a circle end.
    let mut seen = HashSet::new();
    while let Some(path) = waiting.pop() {
        let identity = path.canonicalize().unwrap_or_else(|_| path.clone());
        if !seen.insert(identity.clone()) {
            continue;
        }
        let failure = match path.is_dir().then(|| entries(&path)) {
            None => None,
            Some(Ok(mut entries)) => {
                entries.retain(|entry| wants(entry));
                waiting.extend(entries.into_iter().rev());
                continue;
            }
            Some(Err(cause)) => {
                Some(Diagnostic::new("ReadFailed", format!("could not read {}: {cause}", path.display())))
            }
        };
        visits.push(Visit { path, identity, failure });
    }
    visits
}

/// The files and folders in `folder` that are the user's own, by name.
fn entries(folder: &Path) -> std::io::Result<Vec<PathBuf>> {
    let mut entries = Vec::new();
    for entry in folder.read_dir()? {
        let path = entry?.path();
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let is_wanted = match path.is_dir() {
            _ if name.starts_with('.') => false,
            true => !FOREIGN_FOLDERS.contains(&&*name),
            false => path.is_file(),
        };
        if is_wanted {
            entries.push(path.strip_prefix(".").unwrap_or(&path).to_owned());
        }
    }
    entries.sort_unstable();
    Ok(entries)
}

/// Most Markdown files are prose, whose unlabelled blocks are in some other language.
pub(super) fn is_jaspr(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let is_literate =
        || read_source(path, &Sources::default()).map_or(true, |source| seems_literate(&source));
    name.ends_with(".jaspr") || name.ends_with(".jaspr.md") || (is_markdown(path) && is_literate())
}
