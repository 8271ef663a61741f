//! Glisp: a lazy, typed Lisp in which nothing throws. What goes wrong is a warning and a default.
//!
//! `reader` turns text into the nodes of `syntax`, and `resolve` ties each name and path to the node that it
//! means. `machine` evaluates the nodes, with `forms`, `calls` and the `prelude`, and keeps what is lazy in an
//! `activation`. `types` are values, and `slots` checks other values against them. docs/glisp.md lists the rulings.

mod activation;
mod calls;
mod equality;
mod forms;
mod machine;
mod objects;
mod prelude;
mod quote;
mod reader;
mod resolve;
mod scanner;
mod show;
mod slots;
mod syntax;
mod types;
mod unbound;

use std::sync::Arc;

use self::machine::Machine;
use self::syntax::Program;
use super::{Guest, Purpose, evaluator};
use crate::compile::with_stack;
use crate::syntax::{Diagnostic, Source};
use crate::value::{Handle, Resource, Value};
use crate::vm::Routine;

/// The deepest nesting of source, and of a type that a value is checked against. Only these are recursed over.
const MAX_NESTING: usize = 1000;

pub(super) struct Glisp;

impl Resource for Arc<Program> {
    fn kind(&self) -> &'static str {
        "program"
    }
}

impl Guest for Glisp {
    fn name(&self) -> &'static str {
        "glisp"
    }

    fn endings(&self) -> &'static [&'static str] {
        &[".glisp"]
    }

    fn read(&self, source: &Arc<Source>) -> Result<Value, Diagnostic> {
        Ok(Value::Handle(Handle::new(Arc::new(resolve::resolve(reader::read(source)?)))))
    }

    fn start(&self, program: &Value, purpose: Purpose) -> Box<dyn Routine> {
        let program = if let Value::Handle(handle) = program { handle.get::<Arc<Program>>() } else { None };
        let machine = Machine::of_program(program.expect("`read` made it").clone(), purpose);
        evaluator::run(machine, |callee, arguments| Box::new(Machine::of_call(callee, arguments)))
    }

    fn convert(&self, source: &Arc<Source>) -> Result<String, Diagnostic> {
        self.read(source)?;
        Err(Diagnostic::new("NotJSON", "a Glisp program has no JSON form")
            .hint("`jaspr eval` prints its value as JSON"))
    }

    fn can_print(&self) -> bool {
        true
    }
}
