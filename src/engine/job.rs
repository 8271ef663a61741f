//! One evaluation in an engine: its fibers, its value, and the trap that takes what they throw.
//!
//! A whole program is one job, under the engine's own trap. In an engine that keeps running, each job has a
//! cancel scope and a trap of its own, so that it can fail or be cancelled alone.

use std::time::Duration;

use super::{Engine, report};
use crate::compile::{Environment, Evaluation};
use crate::module::Definition;
use crate::runtime::{Context, Promise, Trap, Turn, Until};
use crate::syntax::Diagnostic;
use crate::value::{ModuleId, Place, Value};
pub(crate) use crate::vm::Work;
use crate::vm::{Machine, Routine, Step, World};

/// Evaluates `form`, and resolves its value fully.
pub(crate) fn expression(form: Value, place: Place, module: ModuleId) -> Work {
    (Box::new(Evaluation::new(form, None, place, Environment::of_module(module))), place, Promise::pending())
}

pub(crate) fn definition(Definition { module, name, form, value, reloadable }: Definition) -> Work {
    let (place, (filling, usage)) = (name.place(), reloadable.unzip());
    let evaluation = Evaluation::new(form, Some(name), place, Environment::of_definition(module, usage));
    match filling {
        Some(filling) => (filling.after(evaluation), place, value),
        None => (Box::new(evaluation), place, value),
    }
}

#[derive(Clone)]
pub(crate) struct Job {
    pub(crate) engine: Engine,
    pub(crate) trap: Trap,
    pub(crate) value: Promise,
}

impl Job {
    /// Starts a fiber for each piece of `work`, of which there is at least one. The last gives the job's value.
    /// `prepare` may add to the fibers' context.
    pub(crate) fn start(engine: &Engine, work: Vec<Work>, prepare: impl FnOnce(Context) -> Context) -> Job {
        Job::start_under(Trap::new(engine.world.root.scope().child()), engine, work, prepare)
    }

    pub(super) fn start_under(
        trap: Trap,
        engine: &Engine,
        work: Vec<Work>,
        prepare: impl FnOnce(Context) -> Context,
    ) -> Job {
        let context = prepare(Context::root(trap.clone()));
        let value = work.last().map(|(_, _, value)| value.clone()).unwrap_or_default();
        let job = Job::awaiting(value, trap, engine);
        // All join the scope before any runs, since a scope that has emptied takes no more members.
        Turn::outside(&engine.scheduler, |turn| {
            for (routine, place, result) in work {
                Machine::start(routine.context_within(&context), &engine.world, routine, place, result, turn);
            }
        });
        job
    }

    /// A job whose fibers the caller is about to start.
    pub(crate) fn awaiting(value: Promise, trap: Trap, engine: &Engine) -> Job {
        value.mark_as_needed();
        engine.log_stuck_fibers();
        Job { engine: engine.clone(), trap, value }
    }

    /// Runs until the value is settled, the job or the program throws or exits, or nothing can run.
    pub(crate) async fn until_over_or_idle(&self) {
        let settled = [self.trap.sprung(), self.engine.world.root.sprung(), &self.value].map(Promise::clone);
        self.engine.scheduler.clone().until(Until { settled: settled.into(), ..Until::default() }).await;
    }

    /// As [`until_over_or_idle`](Self::until_over_or_idle). False if `limit`, which is real time on any
    /// scheduler, comes first.
    pub(crate) async fn settles_within(&self, limit: Duration) -> bool {
        !limit.is_zero() && tokio::time::timeout(limit, self.until_over_or_idle()).await.is_ok()
    }

    pub(crate) fn deadlock(&self) -> Diagnostic {
        let mut fibers = self.trap.scope().waiting_fibers();
        // The fiber that only gathers definitions is nowhere in the input.
        if fibers.iter().any(|fiber| !fiber.trace.is_empty()) {
            fibers.retain(|fiber| !fiber.trace.is_empty());
        }
        report::deadlock(fibers, self.engine.sources(), &*self.engine.scheduler)
    }

    pub(crate) fn cancel(&self) {
        Turn::outside(&self.engine.scheduler, |turn| self.trap.scope().cancel(&mut turn.ready));
    }

    /// Gives the cleanups of a cancelled job the grace period, unless `impatience` comes first.
    pub(crate) async fn clean_up(&self, impatience: impl Future<Output = ()>) {
        let Job { engine, trap, .. } = self;
        let Some(emptied) = trap.scope().emptied() else { return };
        tokio::select! {
            () = engine.until_idle_or(emptied, Some(engine.grace)) => {}
            () = impatience => {}
        }
        self.abort();
    }

    /// Cancels the job and its cleanups too.
    pub(crate) fn abort(&self) {
        Turn::outside(&self.engine.scheduler, |turn| {
            self.trap.scope().cancel_despite_shields(&mut turn.ready)
        });
    }
}

/// Gives a value once that is fully resolved.
pub(crate) struct Gather(pub(crate) Option<Value>);

impl Routine for Gather {
    fn resume(&mut self, answer: Value, _: &World) -> Step {
        self.0.take().map_or(Step::Done(answer), |value| Step::resolve(value, Place::NONE))
    }
}
