//! Finding and reading the files that a module names.
//!
//! A file is known by its canonical path, so two spellings of one file are one module, and the paths in a
//! file are relative to where it really is.

use std::io;
use std::io::ErrorKind::NotFound;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use hashbrown::HashMap;

use super::document::read_document;
use crate::compile::names::nearest;
use crate::syntax::{Diagnostic, Literate, Source, Sources};
use crate::value::{ErrorKind, Place, Text, Value};

/// The module that a file in another language stands for. None for a file of Jaspr.
pub(crate) type Translator = fn(&Arc<Source>) -> Option<Result<Value, Diagnostic>>;

/// The texts that an editor has in place of some files, by their canonical paths.
pub(crate) type Unsaved = Arc<HashMap<PathBuf, Arc<str>>>;

/// The canonical path of a file, or the one that it will have once it is made in a folder that exists.
pub(crate) fn identity_of(path: &Path) -> Option<PathBuf> {
    path.canonicalize().ok().or_else(|| Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?)))
}

/// The files that source may name in `$import` and `$include`.
#[derive(Clone, Debug)]
pub(crate) struct Imports {
    /// If given, only files in or below these folders, whose paths are canonical.
    pub(crate) folders: Option<Arc<[PathBuf]>>,
    pub(crate) translator: Translator,
    pub(crate) unsaved: Option<Unsaved>,
}

impl Imports {
    /// Jaspr files, wherever they are.
    pub(crate) const ANYWHERE: Imports = Imports { folders: None, translator: |_| None, unsaved: None };

    /// The canonical path for `path`, if an editor has a text for it.
    pub(super) fn unsaved_identity(&self, path: &Path) -> Option<PathBuf> {
        let unsaved = self.unsaved.as_ref()?;
        identity_of(path).filter(|identity| unsaved.contains_key(identity))
    }

    /// The file at the canonical `path`, as a source called `name`.
    pub(crate) fn read(
        &self,
        path: &Path,
        name: &str,
        sources: &Sources,
    ) -> io::Result<Result<Arc<Source>, Diagnostic>> {
        Ok(match self.unsaved.as_ref().and_then(|unsaved| unsaved.get(path)) {
            Some(text) => sources.add(name, text.to_string()),
            None => sources.add_bytes(name, &std::fs::read(path)?),
        })
    }

    /// Links are followed first. A missing file is judged by the nearest folder that exists, so that a
    /// refusal does not tell which files there are.
    fn allow(&self, path: &Path) -> bool {
        let Some(folders) = &self.folders else { return true };
        let real = path.ancestors().find_map(|path| path.canonicalize().ok());
        real.is_some_and(|real| folders.iter().any(|folder| real.starts_with(folder)))
    }
}

/// A path as a module wrote it.
#[derive(Clone)]
pub(super) struct Reference {
    pub(super) written: Text,
    /// The folder of the file that it is written in.
    pub(super) folder: Arc<Path>,
}

pub(super) struct File {
    pub(super) source: Arc<Source>,
    /// None for standard input and pipes.
    pub(super) identity: Option<PathBuf>,
    pub(super) content: Literate,
}

impl File {
    pub(super) fn new(
        source: Arc<Source>,
        identity: Option<PathBuf>,
        imports: &Imports,
    ) -> Result<File, Diagnostic> {
        match (imports.translator)(&source) {
            Some(module) => Ok(File::of_form(module?, source, identity)),
            None => Ok(File { content: read_document(&source)?, source, identity }),
        }
    }

    pub(super) fn of_form(module: Value, source: Arc<Source>, identity: Option<PathBuf>) -> File {
        File { content: Literate { module, examples: Vec::new(), duplicates: Vec::new() }, source, identity }
    }

    pub(super) fn folder(&self) -> Arc<Path> {
        self.identity.as_deref().and_then(Path::parent).unwrap_or(Path::new(".")).into()
    }
}

impl Reference {
    pub(super) fn place(&self) -> Place {
        self.written.place()
    }

    fn path(&self) -> PathBuf {
        self.folder.join(self.written.as_str()).components().collect()
    }

    /// The canonical path of the file.
    pub(super) fn locate(&self, imports: &Imports) -> Result<PathBuf, Diagnostic> {
        if !imports.allow(&self.path()) {
            let why = format!("`{}` is not among the files that this sandbox may import", self.written);
            return Err(Diagnostic::new(ErrorKind::NotAllowed.name(), why)
                .at(self.place())
                .hint("keep it in the program's own folder, if imports are granted at all"));
        }
        if let Some(identity) = imports.unsaved_identity(&self.path()) {
            return Ok(identity);
        }
        match self.path().canonicalize() {
            Ok(path) if path.is_file() => Ok(path),
            // Reading a pipe or a device might never end.
            Ok(path) => Err(self
                .unreadable(if path.is_dir() { "it is a folder" } else { "it is not a regular file" })
                .hint("name one Jaspr file")),
            Err(cause) if cause.kind() == NotFound => Err(self.missing()),
            Err(cause) => Err(self.unreadable(cause)),
        }
    }

    /// Reads the file that [`locate`](Self::locate) found, which must be a module.
    pub(super) fn read(
        &self,
        path: PathBuf,
        sources: &Sources,
        imports: &Imports,
    ) -> Result<File, Diagnostic> {
        let source =
            imports.read(&path, &shown(&path), sources).map_err(|cause| self.unreadable(cause))??;
        let file = File::new(source, Some(path), imports)?;
        if file.content.module.as_object().is_none() {
            let why = format!("`{}` is a script, not a module, so it has no definitions", self.written);
            let hint = "a module is an object of definitions, such as `double: (fn x (* 2 x))`";
            return Err(super::bad_module(why, self.place()).hint(hint));
        }
        Ok(file)
    }

    pub(super) fn unreadable(&self, cause: impl std::fmt::Display) -> Diagnostic {
        Diagnostic::new("ReadFailed", format!("could not read `{}`: {cause}", self.written)).at(self.place())
    }

    fn missing(&self) -> Diagnostic {
        let path = self.path();
        let error = self.unreadable(format!("there is no file {}", shown(&path)));
        let entries = path.parent().and_then(|folder| folder.read_dir().ok()).into_iter().flatten().flatten();
        let mut siblings: Vec<_> = entries.filter_map(|entry| entry.file_name().into_string().ok()).collect();
        siblings.sort_unstable();
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let completed = siblings.iter().find(|sibling| sibling.starts_with(&format!("{name}.")));
        match completed.map(String::as_str).or_else(|| nearest(&name, siblings.iter().map(String::as_str))) {
            Some(near) => error.hint(format!(
                "did you mean `{}`?",
                Path::new(self.written.as_str()).with_file_name(near).display()
            )),
            None => error.hint("a path is relative to the file that it is written in"),
        }
    }
}

/// An absolute path as reports show it: from the working folder, if it is in there.
pub(super) fn shown(path: &Path) -> String {
    let here = std::env::current_dir().and_then(|here| here.canonicalize());
    here.ok().and_then(|here| path.strip_prefix(here).ok()).unwrap_or(path).display().to_string()
}
