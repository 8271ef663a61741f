//! Finding the programs in the files and folders that `test` and `check` are given.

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
    let mut search = Search { language, ..Search::default() };
    paths.iter().for_each(|path| search.visit(path, confining));

    let mut includers: HashMap<&PathBuf, Vec<usize>> = HashMap::new();
    let parts = |position: usize| search.found[position].program.iter().flat_map(|program| &program.included);
    for position in 0..search.found.len() {
        parts(position).for_each(|part| includers.entry(part).or_default().push(position));
    }
    // Of files that include each other, the first stands for all.
    let is_whole = |(position, identity): (usize, &PathBuf)| {
        let is_later_peer = |other: &usize| {
            *other > position && parts(position).any(|part| *part == search.identities[*other])
        };
        includers.get(identity).into_iter().flatten().all(is_later_peer)
    };
    let wholes: Vec<_> = search.identities.iter().enumerate().map(is_whole).collect();
    drop(includers);
    let found =
        search.found.into_iter().zip(wholes).filter_map(|(found, is_whole)| is_whole.then_some(found));
    (found.collect(), search.passed_over)
}

#[derive(Default)]
struct Search {
    language: Language,
    passed_over: Vec<PathBuf>,
    found: Vec<Found>,
    /// The canonical path of each that was found.
    identities: Vec<PathBuf>,
    /// Files and folders, so that links that lead in a circle end.
    seen: HashSet<PathBuf>,
}

impl Search {
    fn visit(&mut self, given: &Path, confining: &Confining) {
        let mut waiting = vec![given.to_owned()];
        while let Some(path) = waiting.pop() {
            let identity = path.canonicalize().unwrap_or_else(|_| path.clone());
            if !self.seen.insert(identity.clone()) {
                continue;
            }
            let sources = Arc::default();
            let program = match path.is_dir().then(|| entries(&path)) {
                None => self.link(&path, &sources, confining),
                Some(Ok(mut entries)) => {
                    entries.retain(|entry| self.wants(entry));
                    waiting.extend(entries.into_iter().rev());
                    continue;
                }
                Some(Err(cause)) => {
                    Err(Diagnostic::new("ReadFailed", format!("could not read {}: {cause}", path.display())))
                }
            };
            self.found.push(Found { path, sources, program });
            self.identities.push(identity);
        }
    }

    /// Whether to visit what a folder has, which is a folder, a Jaspr file or a guest's.
    fn wants(&mut self, entry: &Path) -> bool {
        let guest = guest::of_file(&entry.to_string_lossy()).map(|guest| guest.name());
        let is_wanted = entry.is_dir() || guest == self.language.0.map(|guest| guest.name());
        if !is_wanted && guest.is_some() {
            self.passed_over.push(entry.to_owned());
        }
        is_wanted
    }

    fn link(
        &self,
        path: &Path,
        sources: &Arc<Sources>,
        confining: &Confining,
    ) -> Result<Program, Diagnostic> {
        let Some(guest) = self.language.0 else { return link(path, sources, confining) };
        let source = read_source(path, sources)?;
        Program::of_call(guest::as_form(guest, &source, Purpose::Value)?, source, sources)
    }
}

/// What is worth a visit in `folder`, by name.
fn entries(folder: &Path) -> std::io::Result<Vec<PathBuf>> {
    let mut entries = Vec::new();
    for entry in folder.read_dir()? {
        let path = entry?.path();
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let is_wanted = match path.is_dir() {
            _ if name.starts_with('.') => false,
            true => !FOREIGN_FOLDERS.contains(&&*name),
            false => {
                path.is_file() && (guest::of_file(&name).is_some() || is_jaspr(&path, &name.to_lowercase()))
            }
        };
        if is_wanted {
            entries.push(path.strip_prefix(".").unwrap_or(&path).to_owned());
        }
    }
    entries.sort_unstable();
    Ok(entries)
}

/// Most Markdown files are prose, whose unlabelled blocks are in some other language.
fn is_jaspr(path: &Path, name: &str) -> bool {
    let is_literate =
        || read_source(path, &Sources::default()).map_or(true, |source| seems_literate(&source));
    name.ends_with(".jaspr") || name.ends_with(".jaspr.md") || (is_markdown(path) && is_literate())
}
