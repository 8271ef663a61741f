//! The thread that does what `jaspr check` does, one program at a time.
//!
//! A macro may run for seconds, so an edit interrupts the check that is under way.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::{Sender, channel};
use std::time::Duration;

use hashbrown::HashSet;
use tokio::runtime::Runtime;
use tokio::sync::oneshot;

use super::Event;
use crate::cli::Status;
use crate::cli::confining::Confining;
use crate::cli::options::{Options, no_threads};
use crate::module::{Imports, Program, Unsaved, identity_of};
use crate::syntax::{Diagnostic, Source, Sources};
use crate::tools::checking::warnings::{Warning, of_program};
use crate::tools::checking::{Findings, check_unless};

/// As much as the main thread has, on which `jaspr check` runs.
const STACK_BYTES: usize = 8 << 20;

/// The program that begins with the file `root`.
pub(super) struct Job {
    pub(super) root: PathBuf,
    pub(super) unsaved: Unsaved,
}

#[derive(Default)]
pub(super) struct Report {
    pub(super) sources: Arc<Sources>,
    /// Each source, with the path that the workspace knows it by.
    pub(super) files: Vec<(PathBuf, Arc<Source>)>,
    /// What kept the program from being read and linked.
    pub(super) obstacle: Option<Diagnostic>,
    pub(super) findings: Findings,
    pub(super) warnings: Vec<Warning>,
}

impl Report {
    pub(super) fn may_depend_on(&self, path: &Path) -> bool {
        self.obstacle.is_some() || self.source_of(path).is_some()
    }

    pub(super) fn source_of(&self, path: &Path) -> Option<&Arc<Source>> {
        self.files.iter().find(|(known, _)| known == path).map(|(_, source)| source)
    }
}

#[derive(Clone, Copy)]
struct Settings {
    limit: Duration,
    confining: Confining,
    has_warnings: bool,
}

pub(super) struct Checker {
    jobs: Sender<(Job, oneshot::Receiver<()>)>,
    /// The URI of the document that is being checked.
    pub(super) current: Option<String>,
    /// To drop it interrupts that check.
    patience: Option<oneshot::Sender<()>>,
}

impl Checker {
    /// Each job is answered with one event.
    pub(super) fn start(
        events: Sender<Event>,
        limit: Duration,
        options: &Options,
    ) -> Result<Checker, Status> {
        let settings = Settings { limit, confining: options.confining, has_warnings: !options.no_warnings };
        let (tokio, (jobs, waiting)) = (options.tokio(true)?, channel());
        let work = move || {
            for (job, interruption) in waiting {
                let mut is_answered = false;
                settings.check(&job, interruption, &tokio, |report| {
                    is_answered = events.send(Event::Checked(Some(report))).is_ok();
                });
                if !is_answered && events.send(Event::Checked(None)).is_err() {
                    return;
                }
            }
        };
        std::thread::Builder::new()
            .name("checker".into())
            .stack_size(STACK_BYTES)
            .spawn(work)
            .map_err(no_threads)?;
        Ok(Checker { jobs, current: None, patience: None })
    }

    pub(super) fn begin(&mut self, document: String, job: Job) {
        let (patience, interruption) = oneshot::channel();
        if self.jobs.send((job, interruption)).is_ok() {
            (self.current, self.patience) = (Some(document), Some(patience));
        }
    }

    pub(super) fn interrupt(&mut self) {
        self.patience = None;
    }
}

impl Settings {
    fn link(self, Job { root, unsaved }: &Job) -> (Report, Option<Program>) {
        let (sources, path) = (Arc::<Sources>::default(), Some(root.as_path()).filter(|it| it.is_absolute()));
        let imports = Imports { unsaved: Some(unsaved.clone()), ..self.confining.imports(path) };
        let name = root.to_string_lossy();
        let unreadable =
            |cause| Err(Diagnostic::new("ReadFailed", format!("could not read {name}: {cause}")));
        let source = imports.read(root, &name, &sources).unwrap_or_else(unreadable);
        let program = source.and_then(|source| Program::link(source, path, &sources, &imports));
        let identified = |source: Arc<Source>| match source.name() {
            own if own == name => Some((root.clone(), source)),
            other => Some((identity_of(&Path::new(".").join(other))?, source)),
        };
        let files = sources.all().into_iter().filter_map(identified).collect();
        let obstacle = program.as_ref().err().cloned();
        (Report { sources, files, obstacle, ..Report::default() }, program.ok())
    }

    fn warnings(self, program: &Program) -> Vec<Warning> {
        if self.has_warnings { of_program(program) } else { Vec::new() }
    }

    /// Calls `answer` unless it is interrupted.
    fn check(
        self,
        job: &Job,
        interruption: oneshot::Receiver<()>,
        tokio: &Runtime,
        answer: impl FnOnce(Report),
    ) {
        let (report, program) = self.link(job);
        let Some(program) = program else { return answer(report) };
        // The two searches take about as long as each other, and share nothing but the program.
        std::thread::scope(|scope| {
            let search = || self.warnings(&program);
            let beside = std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, search);
            let conclude = |mut findings: Findings| {
                // Both a call and its expansion may be found wanting.
                let mut seen = HashSet::new();
                for list in [&mut findings.mistakes, &mut findings.gaps] {
                    list.retain(|finding| seen.insert((finding.place, finding.message.clone())));
                }
                let warnings = beside.ok().and_then(|thread| thread.join().ok()).unwrap_or_else(search);
                answer(Report { findings, warnings, ..report });
            };
            tokio.block_on(check_unless(async { _ = interruption.await }, &program, self.limit, conclude));
        });
    }
}
