//! Functions, actions, and the run of a program that they belong to.

use std::sync::Arc;

use hashbrown::HashMap;
use parking_lot::Mutex;

use super::activation::Activation;
use super::prelude::Builtin;
use super::syntax::{Kind, Literal, NodeId, Program};
use crate::guest::evaluator::{Environment, Opaque, Trace, Tracer, held};
use crate::syntax::Diagnostic;
use crate::value::{Place, Text, Value, View};

/// A function that a daemon calls may go wrong at one place for months.
const WARNINGS_PER_PLACE: u8 = 10;

/// What one run of a program shares with all later calls of its functions.
pub(super) struct Run {
    pub(super) program: Arc<Program>,
    /// Binds a name to the [`Action::Define`] that was last run for it, or after `undef` to null.
    pub(super) globals: Environment,
    warnings: Mutex<HashMap<Place, u8>>,
    /// How often a name has been found unbound.
    pub(super) unbound_names: std::sync::atomic::AtomicUsize,
}

impl Run {
    pub(super) fn new(program: Arc<Program>) -> Run {
        Run {
            program,
            globals: Environment::new(None, []),
            warnings: Mutex::default(),
            unbound_names: 0.into(),
        }
    }

    /// The report of a warning, unless its place has had enough of them.
    pub(super) fn report(&self, place: Place, message: String) -> Option<String> {
        let mut warnings = self.warnings.lock();
        let count = warnings.entry(place).or_default();
        if *count == WARNINGS_PER_PLACE {
            return None;
        }
        *count += 1;
        let mut warning = Diagnostic::new("", message.replace('\n', " ")).at(place);
        if *count == WARNINGS_PER_PLACE {
            warning = warning.note("no more is said about this place");
        }
        Some(warning.render_as_warning(&self.program.source))
    }
}

pub(super) enum Function {
    Closure(Arc<Closure>),
    Builtin(&'static Builtin, Arc<Run>),
}

pub(super) struct Closure {
    pub(super) run: Arc<Run>,
    pub(super) node: NodeId,
    pub(super) outer: Arc<Activation>,
    /// One for each parameter, and then the result's.
    pub(super) types: Vec<Value>,
}

impl Closure {
    #[inline]
    pub(super) fn literal(&self) -> &Literal {
        let Kind::Function(literal) = &self.run.program[self.node].kind else {
            unreachable!("only a function literal makes a closure")
        };
        literal
    }

    #[inline]
    pub(super) fn result(&self) -> &Value {
        &self.types[self.types.len() - 1]
    }
}

impl Function {
    pub(super) fn identity(&self) -> usize {
        match self {
            Function::Closure(closure) => Arc::as_ptr(closure).addr(),
            Function::Builtin(builtin, _) => std::ptr::from_ref(*builtin).addr(),
        }
    }

    pub(super) fn run(&self) -> &Arc<Run> {
        match self {
            Function::Closure(closure) => &closure.run,
            Function::Builtin(_, run) => run,
        }
    }
}

/// Whether `value` is a function of Glisp's or of Jaspr's.
pub(super) fn is_function(value: &Value) -> bool {
    matches!(value.view(), View::Function(_) | View::Native(_)) || held::<Function>(value).is_some()
}

/// A value of the type `IO`.
pub(super) enum Action {
    Print(Value),
    Define(Text, NodeId, Arc<Activation>),
    Undefine(Text, Place),
}

impl Trace for Run {
    fn trace(&self, tracer: &mut Tracer) {
        self.globals.trace(tracer);
    }
}

impl Trace for Closure {
    fn trace(&self, tracer: &mut Tracer) {
        self.run.trace(tracer);
        self.outer.trace(tracer);
        self.types.iter().for_each(|part| part.trace(tracer));
    }
}

impl Trace for Function {
    fn trace(&self, tracer: &mut Tracer) {
        match self {
            Function::Closure(closure) => closure.trace(tracer),
            Function::Builtin(_, run) => run.trace(tracer),
        }
    }
}

impl Opaque for Function {
    fn kind(&self) -> &'static str {
        "function"
    }

    fn is_callable(&self) -> bool {
        true
    }
}

impl Trace for Action {
    fn trace(&self, tracer: &mut Tracer) {
        match self {
            Action::Print(value) => value.trace(tracer),
            Action::Define(_, _, activation) => activation.trace(tracer),
            Action::Undefine(..) => {}
        }
    }
}

impl Opaque for Action {
    fn kind(&self) -> &'static str {
        "action"
    }

    fn is_callable(&self) -> bool {
        false
    }
}
