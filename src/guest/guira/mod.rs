//! Guira: a Lisp that is laid out by indentation, with exact numbers and forms as first-class values.
//!
//! `lexer` and `reader` make the values that `data` describes. Any operand may turn out to be data, so
//! nothing is compiled: `machine` walks those values. `intrinsics` lists the names that every program starts
//! with, and `forms`, `functions` and `jobs` say what they do. docs/guira.md lists the rulings.

mod crossing;
mod data;
mod decimal;
mod forms;
mod functions;
mod intrinsics;
mod jobs;
mod lexer;
mod machine;
mod number;
mod order;
mod power;
mod print;
mod reader;

use std::sync::Arc;

use self::machine::Machine;
use super::evaluator::{self, Stop};
use super::{Guest, Purpose};
use crate::syntax::{Diagnostic, Source};
use crate::value::{Error, Value};
use crate::vm::Routine;

pub(super) struct Guira;

impl Guest for Guira {
    fn name(&self) -> &'static str {
        "guira"
    }

    fn endings(&self) -> &'static [&'static str] {
        &[".guira"]
    }

    /// The list of the top-level forms.
    fn read(&self, source: &Arc<Source>) -> Result<Value, Diagnostic> {
        reader::read(source.text(), &|offset| source.place(offset), &mut 0).map_err(|mistake| {
            Diagnostic::new("SyntaxError", mistake.why).at(source.place(mistake.offset)).hint(mistake.hint)
        })
    }

    fn start(&self, program: &Value, purpose: Purpose) -> Box<dyn Routine> {
        evaluator::run(Machine::of_program(program, purpose), |callee, arguments| {
            Box::new(Machine::of_call(callee, arguments))
        })
    }

    fn convert(&self, source: &Arc<Source>) -> Result<String, Diagnostic> {
        let mut printer = print::Printer::new(print::Style::Json { marks_strings: true });
        printer.value(&self.read(source)?).map_err(|error| Diagnostic::of_thrown(&error.into()))?;
        Ok(printer.text)
    }

    fn can_print(&self) -> bool {
        true
    }
}

#[cold]
fn throw(error: Error) -> Stop {
    Stop::Throw(error.into())
}
