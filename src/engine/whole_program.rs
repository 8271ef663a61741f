//! Running one program as all that its engine does, from its definitions to its ending.

use std::sync::Arc;
use std::time::Instant;

use hashbrown::HashSet;

use super::job::{self, Job};
use super::overtime::Overtime;
use super::{Engine, Unfinished, report};
use crate::module::Declared;
use crate::runtime::{Escape, Promise, Simulation, Until};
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
        let tracer = Tracer::default();
        if let Some(simulation) = self.scheduler.simulation() {
            let tracer = tracer.clone();
            simulation.observe(move |note| tracer.add_note(note));
        }
        Arc::get_mut(&mut self.world).expect("nothing has run yet").tracer = Some(tracer);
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
        let (began, job) = (Instant::now(), self.start(module));
        let settled = vec![self.world.root.sprung().clone(), self.world.draining.clone()];
        let run = async {
            match self.scheduler.simulation() {
                Some(simulation) => self.run_simulated(simulation, &job.value, settled).await,
                None => self.scheduler.clone().until(Until { settled, ..Until::default() }).await,
            }
            self.conclude(&job.value).await
        };
        job.within_time_limit(began, run).await.unwrap_or_else(|Overtime { value, trace }| {
            self.mark_as_over();
            (Ending::Throw(report::uncaught(&value, &trace)), Unfinished::default())
        })
    }

    pub(crate) fn deadlock(&self) -> Diagnostic {
        report::deadlock(self.world.root.scope().waiting_fibers(), self.sources(), &*self.scheduler)
    }

    /// Lets all that can run without the help of a timer do so, and reports on the fibers that are left.
    pub(crate) async fn leaks(&self) -> Option<Diagnostic> {
        let (settled, deadline) =
            (vec![self.world.root.sprung().clone()], self.scheduler.now().after(SETTLING_MS));
        self.scheduler.clone().until(Until { settled, deadline: Some(deadline), ignores_timers: true }).await;
        // A simulated host is meant to go on until the end.
        let mut of_hosts = HashSet::new();
        for host in self.scheduler.simulation().into_iter().flat_map(Simulation::hosts) {
            host.scope().inspect(|scope| scope.for_each_wait(|wait| _ = of_hosts.insert(wait.fiber)));
        }
        let mut waiting = self.world.root.scope().waiting_fibers();
        waiting.retain(|wait| !of_hosts.contains(&wait.fiber));
        (self.world.live_fibers() > of_hosts.len() as u64 || !waiting.is_empty())
            .then(|| report::leaks(waiting, self.sources()))
    }

    /// Ends the program as it stands.
    pub(crate) async fn conclude(&self, main: &Promise) -> (Ending, Unfinished) {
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

    /// Starts the module's definitions and its main expression, which gives the job's value.
    pub(crate) fn start(&self, module: Declared) -> Job {
        let (form, place) = module.main.unwrap_or_default();
        let definitions = module.definitions.into_iter().map(job::definition);
        let work = definitions.chain([job::expression(form, place, module.id)]).collect();
        Job::start_under(self.world.root.clone(), self, work, |context| context)
    }
}
