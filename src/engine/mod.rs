//! An engine: one program's modules, fibers and scheduler, from its start to its end.

mod checking;
#[cfg(feature = "cli")]
mod inspect;
#[cfg(feature = "cli")]
pub(crate) mod interactive;
pub(crate) mod job;
mod overtime;
pub(crate) mod report;
mod stopping;
mod testing;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::time::Duration;

pub(crate) use checking::{Findings, check};
pub(crate) use stopping::{Unfinished, longest_stop};
pub(crate) use testing::{Failure, Printed, Scrutiny, Terms, Trial, run_test};

use crate::compile::{Environment, start_evaluation};
use crate::library::Grants;
use crate::module::{Declared, Definition, Imports, Modules};
use crate::runtime::{Escape, Promise, Scheduler, Turn, Until};
use crate::syntax::{Diagnostic, Sources};
use crate::value::Value;
use crate::vm::trace::{Trace, Tracer};
use crate::vm::{Console, Limits, World};

/// How long cleanups get once a program is over, unless it is told otherwise.
pub(crate) const DEFAULT_GRACE: Duration = Duration::from_secs(10);

/// How long cancelled cleanups get to let go of what they hold. Only one in a long native needs more.
const LAST_MOMENTS: Duration = Duration::from_millis(200);

/// How long fibers may go on computing after a test has its value, before they count as leaked.
const SETTLING_MS: f64 = 1000.0;

/// What an engine may reach and use. By default that is everything.
#[derive(Clone, Debug)]
pub(crate) struct Confinement {
    pub(crate) grants: Grants,
    pub(crate) imports: Imports,
    pub(crate) limits: Limits,
}

impl Default for Confinement {
    fn default() -> Confinement {
        Confinement { grants: Grants::ALL, imports: Imports::Anywhere, limits: Limits::default() }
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

/// How a program ended.
pub(crate) enum Ending {
    /// The main value, fully resolved.
    Value(Value),
    Exit(u8),
    Throw(Diagnostic),
    Deadlock(Diagnostic),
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
        Engine {
            world: Arc::new(World::new(modules.clone(), console, limits)),
            modules,
            scheduler,
            grace: DEFAULT_GRACE,
            over: Promise::pending(),
        }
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

    /// Keeps a record of what fibers do. It must come before anything runs.
    pub(crate) fn begin_trace(&mut self) {
        Arc::get_mut(&mut self.world).expect("nothing has run yet").tracer = Some(Tracer::default());
    }

    /// What has been recorded since [`begin_trace`](Self::begin_trace).
    pub(crate) fn take_trace(&self) -> Option<Trace> {
        self.world.tracer.as_ref().map(Tracer::take)
    }

    /// The value of the throw that nothing caught, if there was one.
    pub(crate) fn thrown(&self) -> Option<&Value> {
        match self.world.root.escape()? {
            Escape::Throw { value, .. } => Some(value),
            Escape::Exit(_) => None,
        }
    }

    /// Runs the module's definitions and its main expression until the program ends.
    pub(crate) async fn run(&self, module: Declared) -> Ending {
        self.run_stoppable(module).await.0
    }

    /// As [`run`](Self::run). A program that is asked to stop before it has a value exits with 0.
    pub(crate) async fn run_stoppable(&self, module: Declared) -> (Ending, Unfinished) {
        let main = self.start(module);
        let settled = vec![self.world.root.sprung().clone(), self.world.draining.clone()];
        let run = async {
            self.scheduler.clone().until(Until { settled, ..Until::default() }).await;
            self.conclude(&main).await
        };
        self.within_time_limit(run)
            .await
            .unwrap_or_else(|error| (Ending::Throw(error), Unfinished::default()))
    }

    /// Runs until `value` is settled, the program throws or exits, or nothing can run. False if `limit`,
    /// which is real time on any scheduler, comes first.
    async fn settles_within(&self, value: &Promise, limit: Duration) -> bool {
        let settled = vec![value.clone(), self.world.root.sprung().clone()];
        let run = self.scheduler.clone().until(Until { settled, ..Until::default() });
        tokio::time::timeout(limit, run).await.is_ok()
    }

    fn deadlock(&self) -> Diagnostic {
        report::deadlock(self.world.root.scope().waiting_fibers(), self.sources())
    }

    /// Lets all that can run without the help of a timer do so, and reports on the fibers that are left.
    async fn leaks(&self) -> Option<Diagnostic> {
        let (settled, deadline) =
            (vec![self.world.root.sprung().clone()], self.scheduler.now().after(SETTLING_MS));
        self.scheduler.clone().until(Until { settled, deadline: Some(deadline), ignores_timers: true }).await;
        (self.world.live_fibers() > 0)
            .then(|| report::leaks(self.world.root.scope().waiting_fibers(), self.sources()))
    }

    /// Ends the program as it stands.
    async fn conclude(&self, main: &Promise) -> (Ending, Unfinished) {
        let ending = match main.value() {
            Some(value) => Ending::Value(value.clone()),
            None if self.world.root.escape().is_some() || self.was_asked_to_stop() => Ending::Exit(0),
            None => Ending::Deadlock(self.deadlock()),
        };
        let unfinished = self.wind_up().await;
        // A cleanup can still throw or exit, but that does not hide a deadlock.
        let ending = match (ending, self.world.root.escape()) {
            (ending @ Ending::Deadlock(_), _) | (ending, None) => ending,
            (_, Some(Escape::Exit(status))) => Ending::Exit(*status),
            (_, Some(Escape::Throw { value, trace })) => Ending::Throw(report::uncaught(value, trace)),
        };
        (ending, unfinished)
    }

    fn start(&self, module: Declared) -> Promise {
        let (environment, main) = (Environment::of_module(module.id), Promise::pending());
        Turn::outside(&self.scheduler, |turn| {
            module.definitions.into_iter().for_each(|definition| self.start_definition(definition, turn));
            let (form, place) = module.main.unwrap_or_default();
            start_evaluation(form, None, place, environment, main.clone(), &self.world, turn);
        });
        main
    }

    fn start_definition(&self, Definition { module, name, form, value }: Definition, turn: &mut Turn) {
        let place = name.place();
        start_evaluation(form, Some(name), place, Environment::of_module(module), value, &self.world, turn);
    }

    /// Cancels what is left, and gives cleanups their grace period.
    pub(crate) async fn shut_down(&self) {
        self.shut_down_within(self.grace).await;
    }

    /// False if cleanups had to be cut short.
    async fn shut_down_within(&self, grace: Duration) -> bool {
        self.world.tracer.iter().for_each(Tracer::begin_shutdown);
        let root = self.world.root.scope();
        Turn::outside(&self.scheduler, |turn| root.cancel(&mut turn.ready));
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
    async fn until_idle_or(&self, promise: Promise, limit: Option<Duration>) {
        let deadline = limit.map(|limit| self.scheduler.now().after(limit.as_secs_f64() * 1e3));
        self.scheduler.clone().until(Until { settled: vec![promise], deadline, ignores_timers: false }).await;
    }
}
