//! What the guests that are evaluators share.
//!
//! Such a guest writes an [`Evaluator`]: a machine with a stack of its own, which does a little at each
//! `step`. [`run`] makes a [`Routine`] of it. That takes the steps in slices and pays the fiber's fuel for
//! them, so the guest is preempted, cancelled and held to the limits like Jaspr code, and it refuses a stack
//! deeper than [`MAX_DEPTH`].
//!
//! A guest's values are [`Value`]s. Those that Jaspr lacks, such as closures, are [`Opaque`] objects, made
//! with [`hold`] and recognised with [`held`]. Jaspr never sees one bare: `boundary` wraps each that leaves,
//! a callable one as a Jaspr function, and whatever comes in is fully resolved first.
//!
//! An [`Environment`] binds names. Anything that can lead to one implements [`Trace`], so that `cycles` can
//! free a closure that is stored in the environment that it captured.

mod boundary;
mod callers;
mod cycles;
mod environment;
#[cfg(any(feature = "guira", feature = "jspr"))]
mod frames;

use std::sync::Arc;

pub(crate) use self::boundary::{Opaque, held, hold};
use self::cycles::Collector;
pub(crate) use self::cycles::{Trace, Tracer};
pub(crate) use self::environment::Environment;
#[cfg(any(feature = "guira", feature = "jspr"))]
pub(crate) use self::frames::Frames;
use crate::value::{Array, ErrorKind, Place, Value};
use crate::vm::{Native, Routine, Step, World};

/// The most frames on an evaluator's stack. Recursion without end takes some hundreds of megabytes to get here.
const MAX_DEPTH: usize = 2_000_000;

/// The work between two payments, in steps: a quarter of a heartbeat.
const SLICE: usize = 1024;

/// Work that may stay unpaid when the evaluator stops, since the call that it then makes costs fuel too.
const NEGLIGIBLE: usize = 16;

/// Elements, or bytes, that can be gone through in about the time of one step.
const ELEMENTS_PER_STEP: usize = 8;

/// One evaluation in a guest language.
pub(crate) trait Evaluator: Send {
    /// Does a bounded amount of work, or else [charges](Context::charge_for) for what it did.
    fn step(&mut self, context: &mut Context) -> Result<(), Stop>;

    /// Takes the fully resolved value of the call that it stopped for.
    fn answer(&mut self, value: Value);

    /// The frames on its stack.
    fn depth(&self) -> usize;

    /// The form that it is working on, for reports.
    fn place(&self) -> Place;

    /// For the form that it is working on and then for each frame, the innermost first, the call of the function
    /// that the form is in.
    fn callers(&self) -> Box<dyn Iterator<Item = Place> + '_> {
        Box::new(std::iter::empty())
    }
}

/// Why an evaluator takes no further step.
pub(crate) enum Stop {
    Done(Value),
    /// It is over. If a Jaspr handler answers the throw, that answer is the result of the whole evaluation.
    Throw(Value),
    /// It wants the value of a call of a Jaspr function.
    Call {
        function: Value,
        arguments: Array,
    },
}

/// Begins a call from Jaspr of a [callable](Opaque::is_callable) object, with fully resolved arguments.
pub(crate) type Enter = fn(callee: Value, arguments: Array) -> Box<dyn Evaluator>;

/// One run of a guest's program, with all the later calls of the functions that it gave.
struct Realm {
    enter: Enter,
    collector: Collector,
}

/// What a step may use.
pub(crate) struct Context {
    realm: Arc<Realm>,
    /// Steps' worth of work that the fiber has not paid for.
    owed: usize,
}

impl Context {
    /// Counts the work of going through so many elements or bytes.
    #[inline]
    pub(crate) fn charge_for(&mut self, size: usize) {
        self.owed += size / ELEMENTS_PER_STEP;
    }

    /// Notes that `changed` now holds something that may lead back to it. Once for each is enough.
    pub(crate) fn suspect(&self, changed: &Arc<impl Trace>) {
        self.realm.collector.suspect(changed);
    }

    /// The guest's own object, if `value` is what Jaspr was given for one, and otherwise `value`.
    /// Arguments and answers have been through this, but not the elements of one.
    pub(crate) fn reclaim(&self, value: Value) -> Value {
        boundary::reclaim(value, &self.realm)
    }

    fn export(&mut self, value: &Value) -> Value {
        let (exported, steps) = boundary::export(value, &self.realm);
        self.charge_for(steps);
        exported
    }
}

/// One run of a program, which begins with `evaluator`.
pub(crate) fn run(evaluator: impl Evaluator + 'static, enter: Enter) -> Box<dyn Routine> {
    let realm = Arc::new(Realm { enter, collector: Collector::default() });
    Driver::start(State::Running(Box::new(evaluator)), realm)
}

struct Driver {
    state: State,
    /// What to ask of the fiber once the debt is paid.
    postponed: Option<Step>,
    /// Comes last, so that the realm outlives all that the evaluator holds, and finds it to be garbage.
    context: Context,
}

enum State {
    /// Jaspr has made this call.
    Called(Value, Array),
    Running(Box<dyn Evaluator>),
    /// For a function's value, which may be pending or hold what is.
    Waiting(Box<dyn Evaluator>),
    Over,
}

static PAY: Native = Native::new("$pay", 1, 1, |call| {
    call.turn.fuel -= call.integer(0)?;
    Ok(Value::Null)
})
.quick();

impl Driver {
    fn start(state: State, realm: Arc<Realm>) -> Box<dyn Routine> {
        Box::new(Driver { state, postponed: None, context: Context { realm, owed: 0 } })
    }

    /// Takes one slice of steps. Gives what the evaluator stopped for, if it did, and where it is.
    fn advance(&mut self, answer: Value) -> (Option<Step>, Place) {
        let context = &mut self.context;
        let mut evaluator = match std::mem::replace(&mut self.state, State::Over) {
            State::Over => return (Some(Step::Done(answer)), Place::NONE),
            State::Called(callee, arguments) => {
                let arguments = arguments.iter().map(|argument| context.reclaim(argument.clone()));
                (context.realm.enter)(callee, arguments.collect())
            }
            State::Running(evaluator) => evaluator,
            State::Waiting(evaluator) if !answer.is_known_resolved() => {
                let place = evaluator.place();
                self.state = State::Waiting(evaluator);
                return (Some(Step::resolve(answer, place)), place);
            }
            State::Waiting(mut evaluator) => {
                evaluator.answer(context.reclaim(answer.into_settled()));
                evaluator
            }
        };
        let stop = take_steps(&mut *evaluator, context).err();
        let place = evaluator.place();
        let step = match stop {
            None => {
                self.state = State::Running(evaluator);
                None
            }
            Some(Stop::Done(value)) => Some(Step::Done(context.export(&value))),
            Some(Stop::Throw(value)) => {
                Some(callers::throw(context.export(&value), place, evaluator.callers()))
            }
            Some(Stop::Call { function, arguments }) => {
                self.state = State::Waiting(evaluator);
                Some(Step::call(function, arguments.iter().map(|argument| context.export(argument)), place))
            }
        };
        (step, place)
    }
}

fn take_steps(evaluator: &mut dyn Evaluator, context: &mut Context) -> Result<(), Stop> {
    while context.owed < SLICE {
        context.owed += 1;
        evaluator.step(context)?;
    }
    if evaluator.depth() <= MAX_DEPTH {
        return Ok(());
    }
    let why = format!("recursion went too deep: a guest may have {MAX_DEPTH} forms in progress");
    Err(Stop::Throw(ErrorKind::LimitExceeded.because(why).hint("check that the recursion ends").into()))
}

impl Routine for Driver {
    fn resume(&mut self, answer: Value, _: &World) -> Step {
        if let Some(step) = self.postponed.take() {
            return step;
        }
        let (realm, owed_before) = (self.context.realm.clone(), self.context.owed);
        let (step, place) = realm.collector.hold_off(|| self.advance(answer));
        self.context.owed += realm.collector.collect_if_due(self.context.owed - owed_before);
        match step {
            Some(step) if self.context.owed <= NEGLIGIBLE => step,
            _ => {
                self.postponed = step;
                Step::call(Value::Native(&PAY), [std::mem::take(&mut self.context.owed).into()], place)
            }
        }
    }
}
