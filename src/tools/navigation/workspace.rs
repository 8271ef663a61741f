//! The files that an editor works on: those that it has open, and those on the disk.
//!
//! A file is known by its canonical path. One that has no path yet is known by a relative one, which is never opened.

use std::cell::{OnceCell, RefCell};
use std::ops::Index;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use hashbrown::{HashMap, HashSet};

use super::file::File;
use super::namespace::Namespace;
use crate::guest;
use crate::library::Stamp;
use crate::module::{Unsaved, identity_of, is_markdown};
use crate::syntax::{Sources, decode, seems_literate};

/// The text of a file, which is read only once something needs more than a search of it.
struct Contents {
    text: Arc<str>,
    has_includes: bool,
    is_jaspr: OnceCell<bool>,
    file: OnceCell<Option<Rc<File>>>,
}

impl Contents {
    fn new(text: Arc<str>) -> Rc<Contents> {
        let (is_jaspr, file) = Default::default();
        Rc::new(Contents { has_includes: text.contains("$include"), text, is_jaspr, file })
    }

    /// Most Markdown files are prose.
    fn is_jaspr(&self, path: &Path) -> bool {
        *self.is_jaspr.get_or_init(|| {
            let name = path.to_string_lossy();
            let is_literate =
                || Sources::default().add(&name, self.text.to_string()).is_ok_and(|it| seems_literate(&it));
            guest::of_file(&name).is_none()
                && (!is_markdown(path) || name.ends_with(".jaspr.md") || is_literate())
        })
    }
}

#[derive(Default)]
pub(crate) struct Workspace {
    open: HashMap<PathBuf, Rc<Contents>>,
    /// Those that the latest survey found, and any that have been read since.
    saved: RefCell<HashMap<PathBuf, (Stamp, Rc<Contents>)>>,
    /// Whether the latest survey gave up before it had seen every file.
    pub(super) is_partly_known: bool,
}

impl Workspace {
    /// From now on `text` stands for the file, whatever is on the disk.
    pub(crate) fn open(&mut self, path: &Path, text: Arc<str>) {
        self.open.insert(path.to_owned(), Contents::new(text));
    }

    pub(crate) fn close(&mut self, path: &Path) {
        self.open.remove(path);
        self.notice(path);
    }

    /// Takes note of a file that the latest survey may not have seen.
    pub(crate) fn notice(&mut self, path: &Path) {
        self.contents(path);
    }

    /// Takes note of the files among which the users of a module are looked for.
    pub(crate) fn survey(&mut self, paths: HashSet<PathBuf>, are_all: bool) {
        self.saved.get_mut().retain(|path, _| paths.contains(path));
        paths.iter().for_each(|path| _ = self.contents(path));
        self.is_partly_known = !are_all;
    }

    pub(crate) fn unsaved(&self) -> Unsaved {
        Arc::new(self.open.iter().map(|(path, contents)| (path.clone(), contents.text.clone())).collect())
    }

    pub(crate) fn is_jaspr(&self, path: &Path) -> bool {
        self.contents(path).is_some_and(|contents| contents.is_jaspr(path))
    }

    fn contents(&self, path: &Path) -> Option<Rc<Contents>> {
        if let Some(contents) = self.open.get(path) {
            return Some(contents.clone());
        }
        // Reading a pipe or a device might never end.
        let stamp = Stamp::from(path.metadata().ok().filter(|it| it.is_file() && path.is_absolute())?);
        let mut saved = self.saved.borrow_mut();
        if saved.get(path).is_none_or(|(known, _)| *known != stamp) {
            let text = decode(&std::fs::read(path).ok()?).ok()?;
            saved.insert(path.to_owned(), (stamp, Contents::new(text.into())));
        }
        saved.get(path).map(|(_, contents)| contents.clone())
    }

    /// Sorted.
    fn paths_where(&self, is_wanted: impl Fn(&Contents) -> bool) -> Vec<PathBuf> {
        let saved = self.saved.borrow();
        let closed = saved.iter().filter(|(path, _)| !self.open.contains_key(*path));
        let all = closed.map(|(path, (_, contents))| (path, contents)).chain(&self.open);
        let wanted = all.filter(|(path, contents)| is_wanted(contents) && contents.is_jaspr(path));
        let mut paths: Vec<_> = wanted.map(|(path, _)| path.clone()).collect();
        paths.sort_unstable();
        paths
    }

    pub(crate) fn view(&self) -> View<'_> {
        let (files, ids, namespaces) = Default::default();
        View { workspace: self, files, ids, namespaces }
    }
}

/// A file within one [`View`], and within those that are made from it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct FileId(usize);

/// The workspace for the length of one question, in which no file changes.
pub(crate) struct View<'a> {
    pub(super) workspace: &'a Workspace,
    files: boxcar::Vec<(PathBuf, Rc<File>)>,
    ids: RefCell<HashMap<PathBuf, Option<FileId>>>,
    /// By the file that a module begins with.
    pub(super) namespaces: RefCell<HashMap<FileId, Rc<Namespace>>>,
}

impl Index<FileId> for View<'_> {
    type Output = File;

    fn index(&self, id: FileId) -> &File {
        &self.files[id.0].1
    }
}

impl<'a> View<'a> {
    pub(crate) fn load(&self, path: &Path) -> Option<FileId> {
        *self.ids.borrow_mut().entry(path.to_owned()).or_insert_with(|| {
            let contents = self.workspace.contents(path)?;
            let file = contents.file.get_or_init(|| File::new(path, &contents.text).map(Rc::new)).clone()?;
            Some(FileId(self.files.push((path.to_owned(), file))))
        })
    }

    pub(crate) fn path(&self, id: FileId) -> &Path {
        &self.files[id.0].0
    }

    /// Whether the file begins with a byte-order mark that the editor counts as a character.
    pub(crate) fn has_open_mark(&self, id: FileId) -> bool {
        self.workspace.open.get(self.path(id)).is_some_and(|contents| contents.text.starts_with('\u{FEFF}'))
    }

    /// The file that `from` means by the path `written`.
    pub(super) fn follow(&self, from: FileId, written: &str) -> Option<FileId> {
        let folder = self.path(from).parent().filter(|folder| folder.is_absolute());
        self.load(&identity_of(&folder.unwrap_or(Path::new(".")).join(written))?)
    }

    /// The files whose text passes `test`.
    pub(super) fn files_where(&self, test: impl Fn(&str) -> bool) -> Vec<FileId> {
        self.load_all(self.workspace.paths_where(|contents| test(&contents.text)))
    }

    /// The files that may include others.
    pub(super) fn includers(&self) -> Vec<FileId> {
        self.load_all(self.workspace.paths_where(|contents| contents.has_includes))
    }

    fn load_all(&self, paths: Vec<PathBuf>) -> Vec<FileId> {
        paths.iter().filter_map(|path| self.load(path)).collect()
    }

    /// The same files, but for those that have other `texts`.
    pub(super) fn with_texts(&self, texts: &HashMap<FileId, String>) -> View<'a> {
        let files = self.files.iter().map(|(position, (path, file))| {
            let other = texts.get(&FileId(position)).and_then(|text| File::new(path, text));
            (path.clone(), other.map_or_else(|| file.clone(), Rc::new))
        });
        View { files: files.collect(), ids: self.ids.clone(), namespaces: RefCell::default(), ..*self }
    }
}
