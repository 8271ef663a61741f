//! The job of one input, with a handler for the throws that nothing catches.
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
use crate::engine::job::{Job, Work};
use crate::engine::report;
use crate::runtime::{Context, DynamicId, Handler, Promise};
use crate::syntax::Diagnostic;
use crate::value::{Handle, Resource, Value};
use crate::vm::{Interrupt, Native};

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

pub(super) struct InputJob {
    job: Job,
    mailbox: Arc<Mailbox>,
    is_attached: bool,
}

impl InputJob {
    pub(super) fn start(conversation: &Conversation, work: Vec<Work>, resumes: bool) -> InputJob {
        let mailbox = Arc::new(Mailbox {
            throws: Mutex::new(resumes.then(VecDeque::new)),
            arrived: Notify::new(),
            is_answered: AtomicBool::new(false),
            has_reported: AtomicBool::new(false),
            report: conversation.report.clone(),
        });
        let job = Job::start(conversation.engine, work, |context| {
            let context = context
                .with_handler(Handler::Function(Value::Native(&HANDLER)))
                .with_dynamic(MAILBOX, Value::Handle(Handle::new(mailbox.clone())));
            conversation.attachment.map(|attachment| attachment.admit(&context)).unwrap_or(context)
        });
        InputJob { job, mailbox, is_attached: conversation.attachment.is_some() }
    }

    /// Waits for the next thing to happen. Dropping the future loses nothing.
    pub(super) async fn next_event(&self) -> Event {
        let Job { engine, trap, value } = &self.job;
        loop {
            let is_stuck = tokio::select! {
                biased;
                () = self.mailbox.arrived.notified() => false,
                () = self.job.until_over_or_idle() => true,
            };
            // An attached user whose input has made the program end is still told its value.
            let has_ended = engine.world.root.escape().is_some() && (!self.is_attached || value.is_pending());
            if value.is_cancelled() || trap.escape().is_some() || has_ended {
                return Event::Cancelled;
            }
            let mut throws = self.mailbox.throws.lock();
            if let Some(throw) = throws.as_mut().and_then(VecDeque::pop_front) {
                // Others may be waiting behind it.
                self.mailbox.arrived.notify_one();
                return Event::Threw(throw);
            } else if let Some(value) = value.value() {
                self.mailbox.is_answered.store(true, Relaxed);
                *throws = None;
                return Event::Finished(value.clone());
            } else if is_stuck {
                return Event::Deadlocked(self.job.deadlock());
            }
        }
    }

    /// Cancels the job's fibers. Their cleanups get the grace period, unless `impatience` comes first.
    pub(super) async fn cancel(self, impatience: impl Future<Output = ()>) {
        self.job.cancel();
        *self.mailbox.throws.lock() = None;
        self.job.clean_up(impatience).await;
    }
}
