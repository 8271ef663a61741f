//! The fibers of one input: a cancel scope of their own, and a handler for the throws that nothing catches.
//!
//! While someone is there to resume it, a throw waits in a queue. At any other time it is reported and
//! cancels the job. It never reaches the engine's root, so it cannot end the program.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::{Conversation, Reporter};
use crate::engine::{Engine, report};
use crate::runtime::{Context, DynamicId, Handler, Promise, Trap, Turn, Until};
use crate::syntax::Diagnostic;
use crate::value::{Handle, Place, Resource, Value};
use crate::vm::{Interrupt, Machine, Native, Routine};

/// Throws that can wait at once. Nobody resumes more by hand, and a loop could make them without end.
const MAX_WAITING_THROWS: usize = 1000;

/// Where the handler finds its job. A program's own variables are numbered from 1.
const MAILBOX: DynamicId = DynamicId(0);

/// A throw whose fiber waits for a value to go on with.
pub(super) struct Throw {
    pub(super) diagnostic: Diagnostic,
    pub(super) answer: Promise,
}

/// What a job shares with its handler.
struct Mailbox {
    /// None when throws are not resumed.
    throws: Mutex<Option<VecDeque<Throw>>>,
    arrived: Notify,
    /// The input has had its reply, and what is left of it runs in the background.
    is_answered: AtomicBool,
    has_reported: AtomicBool,
    report: Reporter,
}

impl Resource for Arc<Mailbox> {
    fn kind(&self) -> &'static str {
        "mailbox"
    }
}

static HANDLER: Native = Native::new("repl", 1, 1, |call| {
    let (error, trace) = (call.value(0)?.clone(), call.trace());
    let context = Context::current();
    if let Some(Value::Handle(handle)) = context.dynamic(MAILBOX)
        && let Some(mailbox) = handle.get::<Arc<Mailbox>>()
        && let Some(answer) = mailbox.deliver(report::uncaught(&error, &trace))
    {
        return Ok(Value::Promise(answer));
    }
    Err(Interrupt::Rethrow(error, trace))
});

impl Mailbox {
    /// Gives the promise of a value to resume with, if there can be one.
    fn deliver(&self, diagnostic: Diagnostic) -> Option<Promise> {
        if let Some(throws) = self.throws.lock().as_mut().filter(|throws| throws.len() < MAX_WAITING_THROWS) {
            let answer = Promise::pending();
            throws.push_back(Throw { diagnostic, answer: answer.clone() });
            self.arrived.notify_one();
            return Some(answer);
        }
        if !self.has_reported.swap(true, Relaxed) {
            (self.report)(&match self.is_answered.load(Relaxed) {
                true => {
                    diagnostic.note("an earlier input began this fiber, and all its fibers are now cancelled")
                }
                false => diagnostic,
            });
        }
        None
    }
}

pub(super) enum Event {
    Finished(Value),
    Threw(Throw),
    /// A throw that has been reported, or the end of the program, has cancelled the job.
    Cancelled,
    Deadlocked(Diagnostic),
}

pub(super) struct Job<'engine> {
    engine: &'engine Engine,
    trap: Trap,
    mailbox: Arc<Mailbox>,
    value: Promise,
    is_visitors: bool,
}

/// What a fiber runs, where that is written, and the promise that it fulfils.
pub(super) type Work = (Box<dyn Routine>, Place, Promise);

impl<'engine> Job<'engine> {
    /// Starts a fiber for each piece of `work`, of which there is at least one. The last gives the job's value.
    pub(super) fn start(conversation: &Conversation<'engine>, work: Vec<Work>, resumes: bool) -> Self {
        let (engine, report) = (conversation.engine, conversation.report.clone());
        let mailbox = Arc::new(Mailbox {
            throws: Mutex::new(resumes.then(VecDeque::new)),
            arrived: Notify::new(),
            is_answered: AtomicBool::new(false),
            has_reported: AtomicBool::new(false),
            report,
        });
        let trap = Trap::new(engine.world.root.scope().child());
        let mut context = Context::root(trap.clone())
            .with_handler(Handler::Function(Value::Native(&HANDLER)))
            .with_dynamic(MAILBOX, Value::Handle(Handle::new(mailbox.clone())));
        if let Some(visit) = conversation.visit {
            context = visit.admit(&context);
        }
        let value = work.last().map(|(_, _, value)| value.clone()).unwrap_or_default();
        // All join the scope before any runs, since a scope that has emptied takes no more members.
        Turn::outside(&engine.scheduler, |turn| {
            for (routine, place, result) in work {
                Machine::start_in(context.clone(), &engine.world, routine, place, result, turn);
            }
        });
        Job { engine, trap, mailbox, value, is_visitors: conversation.visit.is_some() }
    }

    /// Waits for the next thing to happen. Dropping the future loses nothing.
    pub(super) async fn next_event(&self) -> Event {
        let traps = [&self.trap, &self.engine.world.root];
        loop {
            let ends = traps.iter().map(|trap| trap.sprung()).chain([&self.value]);
            let until = Until { settled: ends.cloned().collect(), ..Until::default() };
            let is_stuck = tokio::select! {
                biased;
                () = self.mailbox.arrived.notified() => false,
                () = self.engine.scheduler.clone().until(until) => true,
            };
            // A visitor whose input has made the program end is still told its value.
            let has_ended = traps[1].escape().is_some() && (!self.is_visitors || self.value.is_pending());
            if self.value.is_cancelled() || self.trap.escape().is_some() || has_ended {
                return Event::Cancelled;
            }
            let mut throws = self.mailbox.throws.lock();
            if let Some(throw) = throws.as_mut().and_then(VecDeque::pop_front) {
                // Others may be waiting behind it.
                self.mailbox.arrived.notify_one();
                return Event::Threw(throw);
            } else if let Some(value) = self.value.value() {
                self.mailbox.is_answered.store(true, Relaxed);
                *throws = None;
                return Event::Finished(value.clone());
            } else if is_stuck {
                return Event::Deadlocked(self.deadlock());
            }
        }
    }

    fn deadlock(&self) -> Diagnostic {
        let mut fibers = self.trap.scope().waiting_fibers();
        // The fiber that only gathers definitions is nowhere in the input.
        if fibers.iter().any(|fiber| !fiber.trace.is_empty()) {
            fibers.retain(|fiber| !fiber.trace.is_empty());
        }
        report::deadlock(fibers, self.engine.sources())
    }

    /// Cancels the job's fibers. Their cleanups get the grace period, unless `impatience` comes first.
    pub(super) async fn cancel(self, impatience: impl Future<Output = ()>) {
        let (scheduler, scope) = (&self.engine.scheduler, self.trap.scope());
        Turn::outside(scheduler, |turn| {
            scope.cancel(&mut turn.ready);
            *self.mailbox.throws.lock() = None;
        });
        let Some(emptied) = scope.emptied() else { return };
        tokio::select! {
            () = self.engine.until_idle_or(emptied, Some(self.engine.grace)) => {}
            () = impatience => {}
        }
        Turn::outside(scheduler, |turn| scope.cancel_despite_shields(&mut turn.ready));
    }
}
