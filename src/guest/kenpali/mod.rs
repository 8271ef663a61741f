//! Kenpali JSON, translated to the core's forms.
//!
//! `translate` turns a program into one form, with the parts of core.jaspr that it uses. Both go through
//! `forms`, which leaves no place at which a fiber could split, so evaluation is strictly in order and no
//! Kenpali value is ever pending. What the VM's own operations would do differently is in `natives`.
//!
//! A Kenpali function is a Jaspr function of two arguments: the array of its positional arguments, and the
//! object of its named ones or null. One that a call is known to mean also has a *direct* form, which takes
//! its parameters as they are (see `signature`).

mod forms;
mod library;
mod natives;
mod signature;
mod translate;

use std::sync::Arc;

use super::{Guest, Purpose, json};
use crate::syntax::{Diagnostic, Source};
use crate::value::{Handle, Object, Place, Resource, Value};
use crate::vm::{Routine, Step, World};

pub(super) struct Kenpali;

/// A function, written as data, that runs the program. Its argument says whether the result is to be printed.
struct Translation {
    function: Result<Value, Mistake>,
    place: Place,
}

/// A static error, which is thrown in place of running anything.
struct Mistake {
    error: Value,
    place: Place,
}

impl Resource for Translation {
    fn kind(&self) -> &'static str {
        "program"
    }
}

impl Translation {
    fn of(program: &Value) -> &Translation {
        let translation = if let Value::Handle(handle) = program { handle.get() } else { None };
        translation.expect("a guest is given what it has read")
    }
}

impl Guest for Kenpali {
    fn name(&self) -> &'static str {
        "kenpali"
    }

    fn endings(&self) -> &'static [&'static str] {
        &[".kpj"]
    }

    fn read(&self, source: &Arc<Source>) -> Result<Value, Diagnostic> {
        let as_function = |code| {
            Object::from_iter([("$closure".into(), Object::new().into()), ("$code".into(), code)]).into()
        };
        let function = translate::program(&json::read(source)?, source).map(as_function);
        Ok(Value::Handle(Handle::new(Translation { function, place: source.place(0) })))
    }

    fn start(&self, program: &Value, purpose: Purpose) -> Box<dyn Routine> {
        let Translation { function, place } = Translation::of(program);
        Box::new(OneStep(Some(match function {
            Ok(function) => Step::call(function.clone(), [matches!(purpose, Purpose::Print).into()], *place),
            Err(Mistake { error, place }) => Step::throw(error.clone(), *place),
        })))
    }

    fn convert(&self, source: &Arc<Source>) -> Result<String, Diagnostic> {
        super::as_line(&json::read(source)?)
    }

    fn mistake(&self, program: &Value) -> Option<Diagnostic> {
        let Mistake { error, place } = Translation::of(program).function.as_ref().err()?;
        Some(Diagnostic::of_thrown(error).at(*place))
    }
}

/// Is done with the answer to its step.
struct OneStep(Option<Step>);

impl Routine for OneStep {
    fn resume(&mut self, answer: Value, _: &World) -> Step {
        self.0.take().unwrap_or(Step::Done(answer))
    }
}
