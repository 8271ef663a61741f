//! Running one program as all that its engine does, from its definitions to its ending.

use std::sync::Arc;
use std::time::Duration;

use super::{Engine, Unfinished, report};
use crate::compile::{Environment, start_evaluation};
use crate::module::{Declared, Definition};
use crate::runtime::{Escape, Promise, Turn, Until};
use crate::syntax::Diagnostic;
use crate::value::Value;
use crate::vm::trace::{Trace, Tracer};

/// How long fibers may go on computing after a test has its value, before they count as leaked.
const SETTLING_MS: f64 = 1000.0;

/// How a program ended.
pub(crate) enum Ending {
    /// The main value, fully resolved.
    Value(Value),
    Exit(u8),
    Throw(Diagnostic),
    Deadlock(Diagnostic),
}

impl Engine {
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

    /// The output of `run`, unless the time limit comes first and ends the program.
    pub(super) async fn within_time_limit<T>(&self, run: impl Future<Output = T>) -> Result<T, Diagnostic> {
        let Some(limit) = self.world.limits.time else { return Ok(run.await) };
        let began = tokio::time::Instant::now();
        match tokio::time::timeout(limit, run).await {
            // A long native can hold up the timer until the program has finished.
            Ok(output) if began.elapsed() <= limit => Ok(output),
            _ => {
                let (value, trace) = self.end_overtime(&self.world.root, limit).await;
                Turn::outside(&self.scheduler, |turn| self.over.clone().fulfil(Value::Null, &mut turn.ready));
                Err(report::uncaught(&value, &trace))
            }
        }
    }

    /// Runs until `value` is settled, the program throws or exits, or nothing can run. False if `limit`,
    /// which is real time on any scheduler, comes first.
    pub(super) async fn settles_within(&self, value: &Promise, limit: Duration) -> bool {
        let settled = vec![value.clone(), self.world.root.sprung().clone()];
        let run = self.scheduler.clone().until(Until { settled, ..Until::default() });
        tokio::time::timeout(limit, run).await.is_ok()
    }

    pub(super) fn deadlock(&self) -> Diagnostic {
        report::deadlock(self.world.root.scope().waiting_fibers(), self.sources())
    }

    /// Lets all that can run without the help of a timer do so, and reports on the fibers that are left.
    pub(super) async fn leaks(&self) -> Option<Diagnostic> {
        let (settled, deadline) =
            (vec![self.world.root.sprung().clone()], self.scheduler.now().after(SETTLING_MS));
        self.scheduler.clone().until(Until { settled, deadline: Some(deadline), ignores_timers: true }).await;
        (self.world.live_fibers() > 0)
            .then(|| report::leaks(self.world.root.scope().waiting_fibers(), self.sources()))
    }

    /// Ends the program as it stands.
    pub(super) async fn conclude(&self, main: &Promise) -> (Ending, Unfinished) {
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

    pub(super) fn start(&self, module: Declared) -> Promise {
        let (environment, main) = (Environment::of_module(module.id), Promise::pending());
        Turn::outside(&self.scheduler, |turn| {
            module.definitions.into_iter().for_each(|definition| self.start_definition(definition, turn));
            let (form, place) = module.main.unwrap_or_default();
            start_evaluation(form, None, place, environment, main.clone(), &self.world, turn);
        });
        main
    }

    pub(super) fn start_definition(
        &self,
        Definition { module, name, form, value }: Definition,
        turn: &mut Turn,
    ) {
        let place = name.place();
        start_evaluation(form, Some(name), place, Environment::of_module(module), value, &self.world, turn);
    }
}
