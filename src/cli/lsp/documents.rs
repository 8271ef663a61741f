//! The documents that the editor has open, the folders around them, and which documents need a check.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use hashbrown::HashSet;
use indexmap::IndexMap;
use lsp_types::{
    DidChangeTextDocumentParams, DidChangeWatchedFilesParams, DidChangeWorkspaceFoldersParams,
    DidCloseTextDocumentParams, DidOpenTextDocumentParams, TextDocumentItem, Uri,
};

use super::checker::Report;
use super::positions::Encoding;
use super::uris;
use crate::cli::discovery::walk;
use crate::module::{identity_of, is_markdown};
use crate::tools::navigation::Workspace;

/// The files and folders that a survey looks at. A workspace may be a whole disk.
const MAX_SURVEYED: usize = 100_000;

pub(super) struct Document {
    pub(super) uri: Uri,
    /// What the workspace knows it by.
    pub(super) path: PathBuf,
    pub(super) version: i32,
    /// As the editor has it, with its own line ends.
    pub(super) text: Arc<str>,
    /// That of its latest check, until something changes that the check had read.
    pub(super) report: Option<Report>,
}

struct Folder {
    /// As the editor spells it, which may be through a link.
    given: PathBuf,
    canonical: PathBuf,
}

#[derive(Default)]
pub(super) struct Documents {
    pub(super) workspace: Workspace,
    /// By their URIs.
    pub(super) open: IndexMap<String, Document>,
    /// The URIs of those that need a check, the most urgent first.
    pub(super) unchecked: VecDeque<String>,
    folders: Vec<Folder>,
    /// The folders of the latest survey.
    surveyed: Vec<PathBuf>,
    untitled: usize,
}

impl Documents {
    pub(super) fn add_folder(&mut self, uri: &str) {
        let given = uris::mended(uri).parse().ok().and_then(|uri| uris::path_of(&uri));
        self.folders
            .extend(given.and_then(|given| Some(Folder { canonical: given.canonicalize().ok()?, given })));
    }

    pub(super) fn change_folders(&mut self, params: &DidChangeWorkspaceFoldersParams) {
        let removed: Vec<_> = params.event.removed.iter().filter_map(|it| uris::path_of(&it.uri)).collect();
        self.folders.retain(|folder| !removed.contains(&folder.given));
        params.event.added.iter().for_each(|folder| self.add_folder(folder.uri.as_str()));
        self.check_all_again();
    }

    pub(super) fn open(&mut self, params: DidOpenTextDocumentParams) {
        let TextDocumentItem { uri, language_id, version, text } = params.text_document;
        let path = uris::path_of(&uri).map(|path| identity_of(&path).unwrap_or(path)).unwrap_or_else(|| {
            self.untitled += 1;
            let is_literate = language_id == "markdown" || is_markdown(Path::new(uri.path().as_str()));
            format!("untitled-{}.{}", self.untitled, if is_literate { "md" } else { "jaspr" }).into()
        });
        let key = uri.as_str().to_owned();
        self.open.insert(key.clone(), Document { uri, path, version, text: text.into(), report: None });
        self.notice_edit(&key);
    }

    pub(super) fn change(&mut self, params: DidChangeTextDocumentParams, encoding: Encoding) {
        let key = params.text_document.uri.as_str();
        let Some(document) = self.open.get_mut(key) else { return };
        let mut text = document.text.to_string();
        for change in params.content_changes {
            let ends =
                change.range.map(|range| [range.start, range.end].map(|it| encoding.offset(&text, it)));
            let [start, end] = ends.unwrap_or([0, text.len()]);
            text.replace_range(start.min(end)..start.max(end), &change.text);
        }
        (document.text, document.version) = (text.into(), params.text_document.version);
        self.notice_edit(key);
    }

    /// Gives its URI, if it was open.
    pub(super) fn close(&mut self, params: &DidCloseTextDocumentParams) -> Option<Uri> {
        let Document { uri, path, .. } = self.open.shift_remove(params.text_document.uri.as_str())?;
        self.workspace.close(&path);
        // It may be open under another name too.
        self.open
            .values()
            .filter(|it| it.path == path)
            .for_each(|it| self.workspace.open(&path, it.text.clone()));
        self.check_again(|report| report.may_depend_on(&path));
        Some(uri)
    }

    fn notice_edit(&mut self, key: &str) {
        let Some(document) = self.open.get_mut(key) else { return };
        document.report = None;
        let (path, text) = (document.path.clone(), document.text.clone());
        // Any document may just have become a part of this one.
        let may_include = text.contains("$include");
        self.workspace.open(&path, text);
        self.check_again(|report| may_include || report.may_depend_on(&path));
        self.unchecked.retain(|other| other != key);
        self.unchecked.push_front(key.to_owned());
    }

    pub(super) fn notice_files(&mut self, params: &DidChangeWatchedFilesParams) {
        let paths = params.changes.iter().filter_map(|change| identity_of(&uris::path_of(&change.uri)?));
        paths.for_each(|path| self.workspace.notice(&path));
        self.check_all_again();
    }

    /// Any file may have changed, come or gone.
    pub(super) fn check_all_again(&mut self) {
        self.check_again(|_| true);
    }

    /// A document without a report may be in the middle of its check, so it is always checked again.
    fn check_again(&mut self, is_outdated: impl Fn(&Report) -> bool) {
        for (key, document) in &mut self.open {
            document.report.take_if(|report| is_outdated(report));
            if document.report.is_none() && !self.unchecked.contains(key) {
                self.unchecked.push_back(key.clone());
            }
        }
    }

    /// Finds the files in the workspace's folders, and in those of documents that are outside them. Unless
    /// `is_forced`, it trusts that the editor would have said if the disk had changed.
    pub(super) fn survey(&mut self, is_forced: bool) {
        let mut folders: Vec<_> = self.folders.iter().map(|folder| folder.canonical.clone()).collect();
        for folder in self.open.values().filter_map(|document| document.path.parent()) {
            if folder.is_absolute() && !folders.iter().any(|known| folder.starts_with(known)) {
                folders.push(folder.to_owned());
            }
        }
        if !is_forced && self.surveyed == folders {
            return;
        }
        let mut count = 0;
        let wants = |entry: &Path| {
            count += 1;
            let is_source =
                || entry.extension().is_some_and(|it| it.eq_ignore_ascii_case("jaspr")) || is_markdown(entry);
            count <= MAX_SURVEYED && (is_source() || entry.is_dir())
        };
        let paths: HashSet<_> = walk(&folders, wants).into_iter().map(|visit| visit.identity).collect();
        self.workspace.survey(paths, count <= MAX_SURVEYED);
        self.surveyed = folders;
    }

    pub(super) fn at(&self, path: &Path) -> Option<&Document> {
        self.open.values().find(|document| document.path == path)
    }

    /// What the editor calls the file that the workspace knows as `path`.
    pub(super) fn uri_of(&self, path: &Path) -> Option<Uri> {
        let through = |folder: &Folder| Some(folder.given.join(path.strip_prefix(&folder.canonical).ok()?));
        match self.at(path) {
            Some(document) => Some(document.uri.clone()),
            None => uris::of_path(self.folders.iter().find_map(through).as_deref().unwrap_or(path)),
        }
    }
}
