//! One evaluation in an engine that keeps running: fibers with a cancel scope and a trap of their own, so
//! that they can fail or be cancelled alone.

use super::{Engine, report};
use crate::runtime::{Context, Promise, Trap, Turn, Until};
use crate::syntax::Diagnostic;
use crate::value::{Place, Value};
use crate::vm::{Machine, Routine, Step, World};

/// What a fiber runs, where that is written, and the promise that it fulfils.
pub(crate) type Work = (Box<dyn Routine>, Place, Promise);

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
        let trap = Trap::new(engine.world.root.scope().child());
        let context = prepare(Context::root(trap.clone()));
        let value = work.last().map(|(_, _, value)| value.clone()).unwrap_or_default();
        // All join the scope before any runs, since a scope that has emptied takes no more members.
        Turn::outside(&engine.scheduler, |turn| {
            for (routine, place, result) in work {
                Machine::start_in(context.clone(), &engine.world, routine, place, result, turn);
            }
        });
        Job { engine: engine.clone(), trap, value }
    }

    /// Runs until the value is settled, the job or the program throws or exits, or nothing can run.
    pub(crate) async fn until_over_or_idle(&self) {
        let settled = [self.trap.sprung(), self.engine.world.root.sprung(), &self.value].map(Promise::clone);
        self.engine.scheduler.clone().until(Until { settled: settled.into(), ..Until::default() }).await;
    }

    pub(crate) fn deadlock(&self) -> Diagnostic {
        let mut fibers = self.trap.scope().waiting_fibers();
        // The fiber that only gathers definitions is nowhere in the input.
        if fibers.iter().any(|fiber| !fiber.trace.is_empty()) {
            fibers.retain(|fiber| !fiber.trace.is_empty());
        }
        report::deadlock(fibers, self.engine.sources())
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
        Turn::outside(&engine.scheduler, |turn| trap.scope().cancel_despite_shields(&mut turn.ready));
    }
}

/// Gives a value once that is fully resolved.
pub(crate) struct Gather(pub(crate) Option<Value>);

impl Routine for Gather {
    fn resume(&mut self, answer: Value, _: &World) -> Step {
        self.0.take().map_or(Step::Done(answer), |value| Step::resolve(value, Place::NONE))
    }
}
