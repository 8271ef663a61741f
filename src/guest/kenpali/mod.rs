//! Kenpali, translated to the core's forms.
//!
//! A program is Kenpali JSON, which `code` makes of the text syntax. After a `survey`, `translate` turns it
//! into one form, with the parts of the `library` that it uses. Both go through `forms`, which leaves no place
//! at which a fiber could split, so evaluation is strictly in order and no Kenpali value is ever pending. What
//! the VM's own operations would do differently is in `natives`.
//!
//! A Kenpali function is a Jaspr function of two arguments: the array of its positional arguments, and the
//! object of its named ones or null. One that a call is known to mean also has a *direct* form, which takes
//! its parameters as they are (see `signature`).

mod code;
mod explanation;
mod forms;
mod library;
mod natives;
mod signature;
mod survey;
mod translate;

use std::sync::Arc;

use self::survey::Survey;
use super::{Guest, Purpose, Warnings, json};
use crate::syntax::{Diagnostic, Source};
use crate::value::{Handle, Object, Place, Resource, Value};
use crate::vm::{Routine, Step, World};

/// The language, in one of its two notations.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kenpali {
    Json,
    Code,
}

impl Kenpali {
    fn tree(self, source: &Source, warnings: &mut Warnings) -> Result<Value, Diagnostic> {
        match self {
            Kenpali::Json => json::read(source, warnings),
            Kenpali::Code => code::read(source),
        }
    }
}

/// A function, written as data, that runs the program. Its argument says whether the result is to be printed.
struct Translation {
    function: Result<Value, Mistake>,
    doubts: Doubts,
}

/// What [`Guest::warnings`] and [`Guest::remarks`] give.
#[derive(Default)]
struct Doubts {
    warnings: Warnings,
    remarks: Warnings,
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
        if *self == Kenpali::Json { "kenpali" } else { "kenpali-code" }
    }

    fn endings(&self) -> &'static [&'static str] {
        if *self == Kenpali::Json { &[".kpj"] } else { &[".kpc"] }
    }

    fn read(&self, source: &Arc<Source>) -> Result<Value, Diagnostic> {
        let as_function = |code| {
            Object::from_iter([("$closure".into(), Object::new().into()), ("$code".into(), code)]).into()
        };
        let mut doubts = Doubts::default();
        let tree = self.tree(source, &mut doubts.warnings)?;
        let survey = Survey::of(&tree, &mut doubts.warnings);
        let function = translate::program(&tree, &survey, source, *self, &mut doubts).map(as_function);
        Ok(Value::Handle(Handle::new(Translation { function, doubts })))
    }

    fn start(&self, program: &Value, purpose: Purpose) -> Box<dyn Routine> {
        OneStep::routine(match &Translation::of(program).function {
            Ok(function) => Step::call(function.clone(), [(purpose == Purpose::Print).into()], Place::NONE),
            Err(Mistake { error, place }) => Step::throw(error.clone(), *place),
        })
    }

    fn convert(&self, source: &Arc<Source>) -> Result<String, Diagnostic> {
        super::as_line(&self.tree(source, &mut Warnings::default())?)
    }

    fn warnings(&self, program: &Value) -> Vec<Diagnostic> {
        Translation::of(program).doubts.warnings.0.clone()
    }

    fn remarks(&self, program: &Value) -> Vec<Diagnostic> {
        Translation::of(program).doubts.remarks.0.clone()
    }

    fn describe(&self, thrown: &Value, _: Option<(&Source, usize)>) -> Option<Diagnostic> {
        explanation::report(thrown, *self)
    }

    fn finds_mistakes(&self) -> bool {
        true
    }

    fn mistake(&self, program: &Value) -> Option<Diagnostic> {
        let Mistake { error, place } = Translation::of(program).function.as_ref().err()?;
        Some(explanation::report(error, *self)?.at(*place))
    }
}

/// Takes its step, and is done with the answer.
struct OneStep(Option<Step>);

impl OneStep {
    fn routine(step: Step) -> Box<dyn Routine> {
        Box::new(OneStep(Some(step)))
    }
}

impl Routine for OneStep {
    fn resume(&mut self, answer: Value, _: &World) -> Step {
        self.0.take().unwrap_or(Step::Done(answer))
    }
}
