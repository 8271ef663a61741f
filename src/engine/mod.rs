//! An engine: one program's modules, fibers and scheduler, from its start to its end.

pub(crate) mod bindings;
#[cfg(test)]
mod invariants;
pub(crate) mod job;
mod overtime;
pub(crate) mod report;
mod simulated_ending;
mod stopping;
mod stuck;
#[cfg(test)]
mod tests;
mod whole_program;

use std::sync::Arc;
use std::time::Duration;

pub(crate) use overtime::Overtime;
pub(crate) use stopping::{Unfinished, longest_stop};
pub(crate) use whole_program::Ending;

use crate::library::Grants;
use crate::module::{Imports, Modules};
use crate::runtime::{Promise, Scheduler, Simulation, Turn, Until};
use crate::syntax::Sources;
use crate::vm::trace::Tracer;
use crate::vm::{Console, Limits, World};

/// How long cleanups get once a program is over, unless it is told otherwise.
pub(crate) const DEFAULT_GRACE: Duration = Duration::from_secs(10);

/// How long cancelled cleanups get to let go of what they hold. Only one in a long native needs more.
const LAST_MOMENTS: Duration = Duration::from_millis(200);

/// What an engine may reach and use. By default that is everything.
#[derive(Clone, Debug)]
pub(crate) struct Confinement {
    pub(crate) grants: Grants,
    pub(crate) imports: Imports,
    pub(crate) limits: Limits,
}

impl Default for Confinement {
    fn default() -> Confinement {
        Confinement { grants: Grants::ALL, imports: Imports::ANYWHERE, limits: Limits::default() }
    }
}

/// A clone is another handle on the same engine.
#[derive(Clone)]
pub(crate) struct Engine {
    pub(crate) modules: Arc<Modules>,
    pub(crate) world: Arc<World>,
    pub(crate) scheduler: Arc<dyn Scheduler>,
    pub(crate) grace: Duration,
    /// Fulfilled once the program has been wound up.
    over: Promise,
}

impl Engine {
    #[cfg(test)]
    pub(crate) fn new(scheduler: Arc<dyn Scheduler>, console: Box<dyn Console>) -> Engine {
        Engine::with_sources(scheduler, console, Arc::default(), Confinement::default())
    }

    /// An engine for programs that were linked with `sources`.
    pub(crate) fn with_sources(
        scheduler: Arc<dyn Scheduler>,
        console: Box<dyn Console>,
        sources: Arc<Sources>,
        Confinement { grants, imports, limits }: Confinement,
    ) -> Engine {
        let modules = Arc::new(Modules::new(sources, grants, imports));
        let world = World::new(modules.clone(), console, limits);
        world.parts.get_or(|| grants);
        Engine::of_parts(modules, Arc::new(world), scheduler)
    }

    /// The host of `world` answers from `modules`.
    pub(crate) fn of_parts(
        modules: Arc<Modules>,
        world: Arc<World>,
        scheduler: Arc<dyn Scheduler>,
    ) -> Engine {
        Engine { modules, world, scheduler, grace: DEFAULT_GRACE, over: Promise::pending() }
    }

    pub(crate) fn limits(&self) -> &Limits {
        &self.world.limits
    }

    pub(crate) fn sources(&self) -> &Sources {
        &self.modules.sources
    }

    /// Makes what would end the program, such as `exit!`, end only its [job](job::Job). It must come before
    /// anything runs.
    pub(crate) fn make_jobs_programs(&mut self) {
        Arc::get_mut(&mut self.world).expect("nothing has run yet").jobs_are_programs = true;
    }

    /// Cancels what is left, and gives cleanups their grace period.
    pub(crate) async fn shut_down(&self) {
        self.shut_down_within(self.grace).await;
    }

    /// False if cleanups had to be cut short.
    async fn shut_down_within(&self, grace: Duration) -> bool {
        let is_clean = self.cancel_all_within(grace).await;
        self.scheduler.simulation().into_iter().for_each(Simulation::end);
        is_clean
    }

    async fn cancel_all_within(&self, grace: Duration) -> bool {
        self.world.tracer.iter().for_each(Tracer::begin_shutdown);
        let root = self.world.root.scope();
        Turn::outside(&self.scheduler, |turn| root.cancel(&mut turn.ready));
        Turn::outside(&self.scheduler, |turn| self.scheduler.collector().rest(&mut turn.ready));
        let Some(emptied) = root.emptied() else { return true };
        self.until_idle_or(emptied.clone(), Some(grace)).await;
        let is_clean = !emptied.is_pending();
        if !is_clean {
            Turn::outside(&self.scheduler, |turn| root.cancel_despite_shields(&mut turn.ready));
            self.until_idle_or(emptied, Some(LAST_MOMENTS)).await;
        }
        is_clean
    }

    /// `limit` is on the scheduler's clock.
    pub(crate) async fn until_idle_or(&self, promise: Promise, limit: Option<Duration>) {
        let deadline = limit.map(|limit| self.scheduler.now().after(limit.as_secs_f64() * 1e3));
        self.scheduler.clone().until(Until { settled: vec![promise], deadline, ignores_timers: false }).await;
    }
}
