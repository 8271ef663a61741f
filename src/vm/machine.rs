//! A fiber that runs bytecode: how it begins, takes a turn and ends.

use std::sync::Arc;

use thin_vec::ThinVec;

use super::holding::{EndlessLoop, Witness};
use super::interpreter::{Exit, Unwatched, interpret};
use super::observation::effects::Observation;
use super::observation::profiler::{self, Rationing};
use super::stack::{Calls, Height, Stack};
use super::suspend::{Blocked, Pace};
use super::trace::{Action, Record};
use super::{Instruction, Interrupt, Routine, World};
use crate::runtime::{
    Context, Fiber, FiberId, LastWords, Membership, Outcome, Promise, Remains, Stake, Turn, Visitor, Wait,
    WaitReport,
};
use crate::value::{Place, Value};

/// The calls that a fiber remembers from before it began. A fixed number, so that a loop that starts
/// each turn in a new fiber keeps no growing history.
const INHERITED_PLACES: usize = 6;

pub(crate) struct Machine {
    pub(super) stack: Stack,
    pub(super) core: Core,
    /// While the fiber runs, it is in the task-local too.
    pub(super) context: Context,
    /// For each `catch`, handler and `let-dynamic` in progress: where on the stack it began, and the
    /// context before it.
    pub(super) outer_contexts: ThinVec<(Height, Context)>,
    pub(super) result: Promise,
    pub(super) blocked: Option<Blocked>,
    /// The scheduler counts its wait as outstanding I/O.
    pub(super) waits_outside: bool,
    pub(super) pace: Pace,
}

// Programs park fibers by the million, and the allocator's next size is a quarter larger.
const _: () = assert!(size_of::<Machine>() <= 256);

/// The part of a fiber that natives can see.
pub(super) struct Core {
    pub(super) world: Arc<World>,
    pub(super) member: Membership,
    pub(super) id: FiberId,
    pub(super) began: Place,
    pub(super) origin: Origin,
    pub(super) extras: Option<Box<Extras>>,
    pub(super) attention: Attention,
    /// How many [lazy tasks](super::lazy_tasks) are on its stack. Between turns it has at most a `timeout`.
    pub(super) lazy_tasks: u16,
    /// How many [messages](super::lazy_timeouts) those have sent or received.
    pub(super) lazy_exchanges: u8,
}

/// What few fibers have, and the others should have no room for.
#[derive(Default)]
pub(super) struct Extras {
    pub(super) observation: Observation,
    /// The race in which its value is a branch.
    pub(super) stake: Option<Stake>,
    pub(super) endless: Option<Box<EndlessLoop>>,
    /// Is told what it does, on behalf of a loop that may be held back.
    pub(super) witness: Option<Witness>,
}

/// Which of a fiber's effects leave the interpreter's quickest path.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Attention {
    None,
    LastExchanges,
    All,
}

/// The innermost calls that led to a fiber's beginning.
#[derive(Clone, Copy, Default)]
pub(super) struct Origin([Place; INHERITED_PLACES]);

impl FromIterator<Place> for Origin {
    fn from_iter<I: IntoIterator<Item = Place>>(places: I) -> Origin {
        let mut origin = Origin::default();
        origin.0.iter_mut().zip(places).for_each(|(slot, place)| *slot = place);
        origin
    }
}

impl Origin {
    pub(super) fn places(self) -> impl Iterator<Item = Place> {
        self.0.into_iter().filter(|place| place.is_known())
    }
}

impl Core {
    pub(super) fn stake(&self) -> Option<&Stake> {
        self.extras.as_ref()?.stake.as_ref()
    }

    pub(super) fn witness(&self) -> Option<&Witness> {
        self.extras.as_ref()?.witness.as_ref()
    }

    /// Changes the extras, and the attention with them.
    pub(super) fn change_extras(&mut self, change: impl FnOnce(&mut Extras)) {
        let extras = self.extras.get_or_insert_default();
        change(extras);
        self.attention = match (&extras.witness, &self.world.tracer, &extras.stake) {
            (None, None, None) => Attention::None,
            (None, None, Some(_)) => Attention::LastExchanges,
            _ => Attention::All,
        };
    }

    /// The chain of calls in the user's code, the innermost first, across fibers.
    pub(super) fn trace<'a>(&self, calls: Calls<'a>) -> impl Iterator<Item = Place> + use<'a> {
        calls.places().chain(self.origin.places())
    }
}

/// What a fiber does after an instruction.
pub(super) enum Flow {
    Continue,
    /// Its offers stand, and `blocked` says what for.
    Park,
    /// The scheduler is to choose who goes on.
    Yield,
    /// It goes on after the fibers that are ready.
    GiveWay,
    Finish(Value),
    Cancel,
}

/// Why a stretch of instructions has ended.
pub(super) enum Stop {
    Flow(Flow),
    /// Or, if there is fuel left, the end of a profiler's ration.
    Heartbeat,
}

impl Machine {
    /// Starts a fiber with the scope and the handlers of `context` that runs `routine`, and fulfils `result`.
    pub(crate) fn start(
        context: Context,
        world: &Arc<World>,
        routine: Box<dyn Routine>,
        place: Place,
        result: Promise,
        turn: &mut Turn,
    ) {
        let mut fiber =
            Machine::new(world, Stack::of_routine(routine, 0), context, Origin::default(), result);
        fiber.core.began = place;
        fiber.launch(None, turn);
    }

    /// Makes a fiber that was not split off another ready to run.
    pub(super) fn launch(mut self: Box<Self>, parent: Option<FiberId>, turn: &mut Turn) {
        self.record(turn, || Some(Action::Began { parent }));
        self.pace.is_task = parent.is_some();
        turn.ready.start(self);
    }

    pub(super) fn new(
        world: &Arc<World>,
        stack: Stack,
        context: Context,
        origin: Origin,
        result: Promise,
    ) -> Box<Machine> {
        let (id, began) = (world.begin_fiber(), origin.places().next().unwrap_or(Place::NONE));
        let (member, attention) =
            (context.scope().join(), if world.tracer.is_some() { Attention::All } else { Attention::None });
        Box::new(Machine {
            stack,
            core: Core {
                world: world.clone(),
                member,
                id,
                began,
                origin,
                extras: None,
                attention,
                lazy_tasks: 0,
                lazy_exchanges: 0,
            },
            context,
            outer_contexts: ThinVec::new(),
            result,
            blocked: None,
            waits_outside: false,
            pace: Pace::default(),
        })
    }

    /// Runs until something other than the next instruction is due; `Continue` then means a heartbeat.
    pub(super) fn advance(&mut self, outcome: Option<Outcome>, turn: &mut Turn) -> Flow {
        let mut flow = match outcome {
            Some(outcome) => self.wake(outcome, turn),
            None => {
                self.postponed_throw().map_or(Flow::Continue, |(value, trace)| self.throw(value, trace, turn))
            }
        };
        if self.core.member.waiter.is_cancelled() && matches!(flow, Flow::Continue) {
            return Flow::Cancel;
        }
        while let Flow::Continue = flow {
            debug_assert!(self.stack.top().prototype.can_run_in(self.core.world.id));
            let mut interrupt = None;
            let (stack, core) = (&mut self.stack, &self.core);
            let exit = match profiler::ration().filter(|_| turn.fuel > 0) {
                None => interpret(stack, core, turn, &mut interrupt, &mut Unwatched),
                Some(_) => interpret(stack, core, turn, &mut interrupt, &mut Rationing),
            };
            let stop = self.follow_up(exit, interrupt, turn);
            #[cfg(feature = "jit")]
            let stop = self.consult_jit(stop, turn);
            match stop {
                Stop::Flow(next) => flow = next,
                // Only a fiber can split or be preempted.
                Stop::Heartbeat
                    if self.core.lazy_tasks > 0 && (turn.fuel <= 0 || profiler::ration().is_none()) =>
                {
                    self.promote_lazy_tasks()
                }
                Stop::Heartbeat => break,
            }
        }
        flow
    }

    /// Does what the inner loop has left.
    #[inline(always)]
    pub(super) fn follow_up(&mut self, exit: Exit, interrupt: Option<Interrupt>, turn: &mut Turn) -> Stop {
        match exit {
            Exit::Interrupt => {
                Stop::Flow(interrupt.map_or(Flow::Continue, |interrupt| self.interrupt(interrupt, turn)))
            }
            Exit::Heartbeat | Exit::Paused => Stop::Heartbeat,
            Exit::General => {
                let fuel = turn.fuel;
                match self.execute(turn) {
                    // Only what costs fuel leads to a heartbeat, so that none comes between the start
                    // of a `choice`'s branches and its wait for them.
                    Flow::Continue if turn.fuel <= 0 && turn.fuel < fuel => Stop::Heartbeat,
                    flow => Stop::Flow(flow),
                }
            }
            #[cfg(feature = "jit")]
            Exit::Entered => Stop::Flow(Flow::Continue),
        }
    }

    /// Makes `value` the result of the executing instruction, which did not compute it itself.
    #[inline]
    pub(super) fn complete(&mut self, value: Value) {
        let instruction = self.stack.instruction();
        if let Instruction::Receive { to, .. } | Instruction::Send { to, .. } = instruction {
            return super::stack::assign(self.stack.register(to), value);
        }
        let effects = instruction.effects();
        let jumps = match instruction {
            Instruction::JumpIf { truth, .. } => value.is_truthy() == truth,
            Instruction::JumpUnless { .. } | Instruction::JumpUnlessInteger { .. } => !value.is_truthy(),
            // A pattern does not match a value that it could not look at.
            _ => true,
        };
        if let Some(offset) = effects.jump.filter(|_| jumps) {
            self.stack.jump(offset);
        } else if let Some(result) = effects.result {
            *self.stack.register(result) = value;
        }
    }

    /// Ends the fiber. Without a value it was cancelled.
    fn end(self, value: Option<Value>, turn: &mut Turn) {
        self.record(turn, || Some(if value.is_some() { Action::Ended } else { Action::Cancelled }));
        if value.is_none() {
            self.desert_held_channels();
        }
        // Its references go first: a promise that only the stack still held need not be followed.
        drop(self.stack);
        match value {
            Some(value) => self.result.fulfil(value, &mut turn.ready),
            None => self.result.cancel(&mut turn.ready),
        }
        self.core.world.end_fiber();
        self.core.member.leave(&mut turn.ready);
    }
}

impl Fiber for Machine {
    fn id(&self) -> FiberId {
        self.core.id
    }

    fn run(mut self: Box<Self>, outcome: Option<Outcome>, turn: &mut Turn) {
        self.context.enter();
        let fuel = turn.fuel;
        let flow = match self.core.world.has_tight_limits {
            _ if profiler::is_on() => self.advance_profiled(outcome, turn),
            true => self.advance_within_limits(outcome, turn),
            false => self.advance(outcome, turn),
        };
        self.record_computing(fuel - turn.fuel, turn);
        match flow {
            Flow::Continue => self.heartbeat(turn),
            Flow::Park => {
                self.pace.last_effort = (fuel - turn.fuel).clamp(0, u8::MAX.into()) as u8;
                self.park(turn)
            }
            Flow::Yield => self.yield_turn(turn),
            Flow::GiveWay => self.give_way(turn),
            Flow::Finish(value) => self.end(Some(value), turn),
            Flow::Cancel => self.end(None, turn),
        }
    }

    fn split(self: Box<Self>, turn: &mut Turn) {
        self.lose_patience(turn);
    }

    fn note_delay(&self, now: crate::runtime::Moment, nanoseconds: i64) {
        self.record_delay(now, nanoseconds);
    }

    fn last_effort(&self) -> u8 {
        self.pace.last_effort
    }

    fn wait(&self) -> Option<&Wait> {
        self.blocked.as_ref().map(|blocked| &blocked.wait)
    }

    fn report(&self) -> Option<WaitReport> {
        Some(self.blocked.as_ref()?.report(&self.core, self.stack.calls()))
    }

    fn show_references(&self, visitor: &mut Visitor) {
        let Some(blocked) = self.blocked.as_ref().filter(|blocked| !blocked.wait.is_sure_to_be_held()) else {
            return visitor.is_alive();
        };
        // `(never)` is there on purpose, and a limit on fibers is how a host stops a loop that starts such waits.
        if blocked.wait.needs_no_fiber() && self.core.world.limits.has_own_fiber_limit() {
            return visitor.is_alive();
        }
        blocked.show_references(visitor);
        visitor.promise_to_settle(&self.result);
        self.core.member.show_references(visitor);
        self.context.show_to(visitor);
        let outer_contexts = |start| self.outer_contexts.iter().skip(start);
        visitor.each(outer_contexts, |visitor, (_, context)| context.show_to(visitor));
        self.stack.show_references(visitor);
        if let Some(Extras { observation, stake, endless, witness }) = self.core.extras.as_deref() {
            observation.show_references(visitor);
            stake.iter().for_each(|stake| stake.show_to(visitor));
            endless.iter().for_each(|endless| endless.show_references(visitor));
            witness.iter().for_each(|witness| witness.show_to(visitor));
        }
    }

    fn free(self: Box<Self>) -> Box<Remains> {
        let report = self.report().expect("only a fiber that waits is freed");
        self.wait().into_iter().for_each(Wait::give_up);
        let Core { world, member, id, .. } = self.core;
        world.end_fiber();
        let place = report.place();
        let last_words = world.tracer.is_some().then(|| -> LastWords {
            Box::new(move |turn| {
                let record = Record::new(id, turn.now(), [place], Action::Cancelled);
                if let Some(tracer) = &world.tracer {
                    tracer.add(record);
                }
            })
        });
        Remains::new(member, report, last_words)
    }
}
