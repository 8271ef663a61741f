//! Programs that `jaspr.sim.run!` starts inside another. Each start has definitions and arguments of its own.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;

use super::files::{Reference, shown};
use super::{Declared, Definition, Modules, Program};
use crate::compile::{Environment, Evaluation};
use crate::runtime::Promise;
use crate::syntax::Diagnostic;
use crate::value::{Array, Error, ErrorKind, Place, Text};
use crate::vm::Work;

/// Each with the file that names it, and its path as written there. A search has an engine for each seed,
/// and these share their sources, to which a file must be added only once.
static LINKED: Mutex<Vec<(PathBuf, Text, Arc<Program>)>> = Mutex::new(Vec::new());

impl Modules {
    /// The definitions of the program at `path`, and then its main expression. `path` is written at `place`.
    pub(super) fn work_of(&self, path: Text, place: Place, arguments: Array) -> Result<Vec<Work>, Error> {
        let program = self.linked(&path, place).map_err(|fault| self.error_of(&fault, &path))?;
        let Declared { id, definitions, main } = self.declare_with(&program, Some(arguments));
        let Some((form, place)) = main else {
            let why = format!("{path} is a module with no `$main`, so there is nothing to run");
            return Err(ErrorKind::BadArgs.because(why).hint("import it, and call its functions"));
        };
        let define = |Definition { module, name, form, value, .. }| -> Work {
            let (place, environment) = (name.place(), Environment::of_definition(module, None));
            (Box::new(Evaluation::new(form, Some(name), place, environment)), place, value)
        };
        let main = Box::new(Evaluation::new(form, None, place, Environment::of_module(id)));
        Ok(definitions.into_iter().map(define).chain([(main as _, place, Promise::pending())]).collect())
    }

    fn linked(&self, path: &Text, place: Place) -> Result<Arc<Program>, Diagnostic> {
        let caller =
            self.sources.find(place).map(|(source, _)| PathBuf::from(source.name())).unwrap_or_default();
        let mut linked = LINKED.lock();
        let is_it = |(its_caller, its_path, program): &&(_, _, Arc<Program>)| {
            (its_caller, its_path) == (&caller, path) && Arc::ptr_eq(&program.sources, &self.sources)
        };
        if let Some((.., program)) = linked.iter().find(is_it) {
            return Ok(program.clone());
        }
        let real = caller.canonicalize().ok();
        let folder = real.as_deref().and_then(Path::parent).unwrap_or(Path::new(".")).into();
        let reference = Reference { written: path.clone(), folder };
        let file = reference.locate(&self.imports)?;
        let source = self
            .imports
            .read(&file, &shown(&file), &self.sources)
            .map_err(|it| reference.unreadable(it))??;
        let program = Arc::new(Program::link(source, Some(&file), &self.sources, &self.imports)?);
        linked.push((caller, path.clone(), program.clone()));
        Ok(program)
    }

    fn error_of(&self, fault: &Diagnostic, path: &Text) -> Error {
        let known =
            [ErrorKind::NotAllowed, ErrorKind::ReadFailed].into_iter().find(|kind| kind.name() == fault.kind);
        let why = match self.sources.locate(fault.place).filter(|_| fault.place != path.place()) {
            Some(location) => format!("{location}: {}", fault.message),
            None => fault.message.clone(),
        };
        let error = known.unwrap_or(ErrorKind::ParseFailed).because(why).with("path", path.as_str());
        fault.hint.iter().fold(error, |error, hint| error.hint(hint.clone()))
    }
}
