//! `jaspr run --watch`: each version of the program that loads replaces the one before.
//!
//! A thread compares the metadata of the program's files at intervals, which works on every file system and
//! however an editor saves. `--reload` watches in the same way.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;

use super::Status;
use super::options::{Options, no_threads};
use super::printing::report;
use super::process::{self, remark};
use super::reload::Origin;
use super::session::Session;
use crate::library::Stamp;
use crate::module::Program;
use crate::syntax::{Diagnostic, Source, Sources};
use crate::tools::checking::check;
use crate::tools::checking::warnings::of_program;
use crate::tools::explore::local_runtime;
use crate::value::ErrorKind;

const INTERVAL: Duration = Duration::from_millis(100);

/// What the macros of one definition get when a new version is checked.
const MACRO_TIME: Duration = Duration::from_secs(1);

/// None for a file that is missing.
type Stamps = BTreeMap<PathBuf, Option<Stamp>>;

pub(super) fn run(origin: Origin, mut session: Session, options: &Options) -> Result<ExitCode, Status> {
    let mut watcher = Watcher { files: Files::new(&origin.file), origin };
    let (versions, mut latest) = watch::channel(watcher.load(watcher.files.snapshot()));
    let keep_watch = move || {
        loop {
            versions.send_replace(Some(watcher.next_version()));
        }
    };
    std::thread::Builder::new().name("watch".into()).spawn(keep_watch).map_err(no_threads)?;
    process::take_signals(options.grace());
    let code = loop {
        let version = latest.borrow_and_update().clone();
        let mut newer = latest.clone();
        if let Some(program) = version {
            session.renew(options, program.sources.clone());
            let replaced = async {
                let _ = newer.changed().await;
                remark("a source file has changed; restarting");
            };
            let module = session.engine.modules.declare(&program);
            let code = session.run_until(
                module,
                || of_program(&program),
                replaced,
                |result| session.language.finish_run(result),
            );
            if process::is_stopping() {
                break code;
            } else if !session.engine.was_asked_to_stop() {
                remark("the program has ended; waiting for a change");
            }
        }
        session.block_on(async {
            tokio::select! {
                _ = latest.changed() => {}
                () = process::until_stopping() => {}
            }
        });
        if process::is_stopping() {
            break ExitCode::SUCCESS;
        }
    };
    // The process is about to end, and joining a busy thread would only delay that.
    std::mem::forget(session);
    Ok(code)
}

struct Watcher {
    origin: Origin,
    files: Files,
}

/// Refuses a version with an unbound name, if that would cost a program that is running.
fn fit_to_replace(program: Program) -> Result<Program, Diagnostic> {
    let Some(tokio) = process::running().and_then(|_| local_runtime().ok()) else { return Ok(program) };
    let mut mistakes = tokio.block_on(check(&program, MACRO_TIME)).mistakes.into_iter();
    mistakes.find(|mistake| mistake.kind == ErrorKind::NoBinding.name()).map_or(Ok(program), Err)
}

impl Watcher {
    fn next_version(&mut self) -> Arc<Program> {
        loop {
            let known = self.files.until_changed();
            if let Some(program) = self.load(known) {
                return program;
            }
        }
    }

    fn load(&mut self, known: Stamps) -> Option<Arc<Program>> {
        let sources = Arc::<Sources>::default();
        let linked = self.origin.link(&sources).and_then(fit_to_replace);
        let is_news = self.files.update(known, &sources.all(), linked.as_ref().err());
        if let Err(error) = &linked
            && is_news
        {
            report(error, &sources);
            remark(match process::running() {
                Some(_) => "the new version does not load, so the old one goes on",
                None => "the program does not load; waiting for a change",
            });
        }
        linked.ok().map(Arc::new)
    }
}

/// The files of a program.
pub(super) struct Files {
    main: PathBuf,
    /// As they were when they were last read.
    stamps: Stamps,
    /// Why the last load could not read a file. That file is not among the stamps, so loading is tried again.
    unreadable: Option<String>,
}

fn stamp(path: PathBuf) -> (PathBuf, Option<Stamp>) {
    let stamp = std::fs::metadata(&path).ok().map(Stamp::from);
    (path, stamp)
}

impl Files {
    pub(super) fn new(main: &Path) -> Files {
        Files { main: main.to_owned(), stamps: [(main.to_owned(), None)].into(), unreadable: None }
    }

    /// It is taken before they are read, so that a change in between is seen next time.
    pub(super) fn snapshot(&self) -> Stamps {
        self.stamps.keys().cloned().map(stamp).collect()
    }

    /// Blocks until they should be loaded again, and gives a snapshot.
    pub(super) fn until_changed(&self) -> Stamps {
        loop {
            let before = self.snapshot();
            std::thread::sleep(INTERVAL);
            // Files that are still being written are left until they rest.
            if (before != self.stamps || self.unreadable.is_some()) && before == self.snapshot() {
                return before;
            }
        }
    }

    /// Takes note of a load that has `read` these after the snapshot `known`. False if its `error` is only that of
    /// the load before.
    pub(super) fn update(
        &mut self,
        mut known: Stamps,
        read: &[Arc<Source>],
        error: Option<&Diagnostic>,
    ) -> bool {
        let has_changed = known != self.stamps;
        let paths: BTreeSet<_> =
            read.iter().map(|source| source.name().into()).chain([self.main.clone()]).collect();
        self.stamps =
            paths.into_iter().map(|path| known.remove_entry(&path).unwrap_or_else(|| stamp(path))).collect();
        let unreadable = error.filter(|error| error.kind == "ReadFailed").map(|error| error.message.clone());
        let reported = std::mem::replace(&mut self.unreadable, unreadable);
        has_changed || reported != self.unreadable
    }
}
