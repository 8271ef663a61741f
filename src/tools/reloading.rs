//! One reload, from reading the files to the switch. design/reloading.md has the overview.

use std::sync::Arc;
use std::time::Duration;

use hashbrown::HashSet;

use super::checking::check;
use crate::engine::job::{self, Gather, Job};
use crate::engine::{Engine, report};
use crate::library::list_actors;
use crate::module::{Change, Changeover, Definition, Program};
use crate::runtime::{Escape, Promise, Turn};
use crate::syntax::{Diagnostic, Sources};
use crate::value::{Place, Progress, Resolution, Text, Value};

/// The unfinished definitions that a report points at.
const LISTED_DEFINITIONS: usize = 10;

pub(crate) struct Reloaded {
    /// It has the files that were read, and holds their texts for the reports.
    pub(crate) sources: Arc<Sources>,
    /// After an error nothing has changed.
    pub(crate) outcome: Result<Vec<Change>, Vec<Diagnostic>>,
}

impl Engine {
    /// Makes what `link` reads the program's next version, after any reload that is under way. Its definitions get
    /// `limit` between them, in real time. To drop the future gives the reload up.
    pub(crate) async fn reload(
        &self,
        link: impl FnOnce(&Arc<Sources>) -> Result<Program, Diagnostic>,
        limit: Duration,
    ) -> Reloaded {
        let sources = Arc::new(self.sources().for_version());
        let attempt = async {
            // It outlives the changeover, whose end may change names too.
            #[cfg(feature = "jit")]
            let mut suspension = None;
            let changeover = self.modules.begin_changeover().await;
            let mut changeover =
                changeover.ok_or_else(|| vec![Diagnostic::new("", "the program cannot be reloaded")])?;
            let program = link(&sources).map_err(|error| vec![error])?;
            let mistakes = check(&program, limit).await.mistakes;
            if !mistakes.is_empty() {
                return Err(mistakes);
            } else if self.is_ending() {
                return Err(vec![ending()]);
            }
            self.check_durable_actors(&mut changeover, &program)?;
            #[cfg(feature = "jit")]
            suspension.get_or_insert_with(|| self.world.jit.suspend());
            let (definitions, mut changes) = changeover.stage(&program, &self.scheduler);
            self.switch(&changeover, definitions, &changes, limit).await.map_err(|error| vec![error])?;
            changes.retain(Change::is_worth_listing);
            Ok(changes)
        };
        let outcome = attempt.await;
        self.drop_unused_sources();
        Reloaded { sources, outcome }
    }

    fn is_ending(&self) -> bool {
        self.was_asked_to_stop() || self.world.root.scope().is_doomed()
    }

    /// Refuses a program that has another `version` for a durable actor that is running.
    fn check_durable_actors(
        &self,
        changeover: &mut Changeover,
        program: &Program,
    ) -> Result<(), Vec<Diagnostic>> {
        let actors = list_actors(&self.world);
        let durable = actors.iter().filter(|actor| actor.is_durable);
        let durable: Vec<_> =
            durable.filter_map(|it| Some((it.name.as_ref()?.as_str(), &*it.trace))).collect();
        let changed = changeover.changed_versions(program, &durable);
        let refusals: Vec<_> =
            changed.into_iter().map(|(name, place)| needs_migration(name).at(place)).collect();
        if refusals.is_empty() { Ok(()) } else { Err(refusals) }
    }

    /// The values that were being evaluated again when one threw from `trace`, each with the name to blame.
    fn explain_throw(
        &self,
        error: Diagnostic,
        trace: &[Place],
        changes: &[Change],
        values: &[(Text, Value)],
    ) -> Diagnostic {
        let definition =
            |place| Some((self.sources().locate(place)?.file, self.sources().definition_at(place)?));
        let traced: HashSet<_> = trace.iter().filter_map(|place| definition(*place)).collect();
        let is_traced = |place| definition(place).is_some_and(|it| traced.contains(&it));
        let mut suspects: HashSet<_> =
            values.iter().map(|(name, _)| name.place()).filter(|it| is_traced(*it)).collect();
        // A tail call leaves no trace of its caller.
        if !changes
            .iter()
            .any(|change| change.cause.as_ref().is_some_and(|(place, _)| suspects.contains(place)))
        {
            suspects = values
                .iter()
                .filter(|(_, value)| is_unfinished(value))
                .map(|(name, _)| name.place())
                .collect();
        }
        let notes = changes.iter().filter_map(|Change { name, cause, .. }| {
            let (_, cause) = cause.as_ref().filter(|(place, _)| suspects.contains(place))?;
            Some(format!("`{name}` was evaluated again because `{cause}` has changed"))
        });
        notes.take(LISTED_DEFINITIONS).fold(error, Diagnostic::note)
    }

    /// Evaluates `definitions`, and commits the reload if all come to a value.
    async fn switch(
        &self,
        changeover: &Changeover<'_>,
        definitions: Vec<Definition>,
        changes: &[Change],
        limit: Duration,
    ) -> Result<(), Diagnostic> {
        let values: Vec<_> =
            definitions.iter().map(|it| (it.name.clone(), Value::Promise(it.value.clone()))).collect();
        let all = Gather(Some(values.iter().map(|(_, value)| value.clone()).collect::<Vec<_>>().into()));
        let mut work: Vec<_> = definitions.into_iter().map(job::definition).collect();
        work.push((Box::new(all), Place::NONE, Promise::pending()));
        let reload = &changeover.reload;
        let job =
            Job::start(self, work, |context| reload.context(context.outermost_trap(), &self.world.root));
        let mut trial = Trial { job: &job, is_committed: false };

        let is_in_time = job.settles_within(limit).await;
        trial.is_committed = job.value.value().is_some()
            && !self.is_ending()
            && Turn::outside(&self.scheduler, |turn| reload.commit(&mut turn.ready));
        if trial.is_committed {
            return Ok(());
        }
        let error = match job.trap.escape() {
            Some(Escape::Throw { value, trace }) => {
                self.explain_throw(report::uncaught(value, trace), trace, changes, &values)
            }
            Some(Escape::Exit(status)) => {
                Diagnostic::new("", format!("a definition called `(exit! {status})`"))
            }
            None if self.is_ending() => ending(),
            None if is_in_time => job.deadlock(),
            None => out_of_time(&values, limit),
        };
        job.cancel();
        job.clean_up(tokio::time::sleep(self.grace)).await;
        Err(error)
    }

    /// Drops the texts of old versions that no code is from, and that no waiting fiber's report points into.
    pub(crate) fn drop_unused_sources(&self) {
        // A trace, and the report of the throw that ends the program, are made from places long afterwards.
        if self.world.tracer.is_some() || self.world.root.escape().is_some() {
            return;
        }
        let mut places = HashSet::new();
        self.world.root.scope().for_each_wait(|wait| {
            if !wait.is_freed {
                let channels = wait.channels.iter().map(|(_, channel)| channel.place());
                places.extend(wait.trace.iter().copied().chain([wait.began]).chain(channels));
            }
        });
        let _held: Vec<_> = places.into_iter().filter_map(|place| self.sources().find(place)).collect();
        self.sources().drop_unused();
    }
}

/// Cancels the job of a reload that ends in any way but a commit.
struct Trial<'a> {
    job: &'a Job,
    is_committed: bool,
}

impl Drop for Trial<'_> {
    fn drop(&mut self) {
        if !self.is_committed {
            self.job.cancel();
        }
    }
}

fn ending() -> Diagnostic {
    Diagnostic::new("Cancelled", "the program is ending")
}

fn needs_migration(actor: &str) -> Diagnostic {
    Diagnostic::new(
        "",
        format!("the new code changes the `version` of the durable actor {actor:?}, which is running"),
    )
    .note("a state is migrated only by `start!`, so the new handler would store it under the old version")
    .hint("stop the actor or `remove!` it from its supervisor, reload, and then start or `add!` it again")
}

fn out_of_time(values: &[(Text, Value)], limit: Duration) -> Diagnostic {
    let why = format!("the new definitions had not finished after {} s", limit.as_secs_f64());
    let unfinished = values.iter().filter(|(_, value)| is_unfinished(value)).take(LISTED_DEFINITIONS);
    unfinished
        .fold(Diagnostic::new("Timeout", why), |error, (name, _)| {
            error.related(name.place(), format!("`{name}` has no value yet"))
        })
        .hint("allow more time with `jaspr reload --timeout`; endless work written as (do (work) null) is started once and kept")
}

fn is_unfinished(value: &Value) -> bool {
    !matches!(Resolution::new(value).advance(), Progress::Done)
}
