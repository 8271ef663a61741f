//! Reloading in place: `jaspr reload`, the program's side of that and of `:reload`, and `jaspr run --reload`.

use std::ffi::OsString;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use super::confining::Confining;
use super::language::Language;
use super::options::no_threads;
use super::printing::report;
use super::process::{self, Running, remark};
use super::run::link_runnable;
use super::units::parse_limit;
use super::watch::Files;
use super::{Status, attach};
use crate::engine::Engine;
use crate::module::{Change, Program, Reason, Verdict};
use crate::syntax::{Diagnostic, Sources};
use crate::tools::reloading::Reloaded;

/// What the definitions of a reload get, unless it is told otherwise.
const DEFAULT_LIMIT: Duration = Duration::from_secs(10);

/// The mistakes of one version that are shown.
const SHOWN_ERRORS: usize = 20;

/// As the main thread has, which read the first version.
const STACK_BYTES: usize = 8 << 20;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The path that the program was given as --control
    socket: PathBuf,
    /// Seconds that the new definitions get to come to their values [default: 10]
    #[arg(long, value_name = "SECONDS", value_parser = parse_limit)]
    timeout: Option<Duration>,
}

pub(super) fn run(Arguments { socket, timeout }: Arguments) -> Result<ExitCode, Status> {
    let limit = timeout.map(|limit| format!(" {}", limit.as_secs_f64())).unwrap_or_default();
    attach::ask_once(&socket, format!(":reload{limit}"))
}

/// Version 0.1.0 took `jaspr COMMAND` to run a file of that name, and so it does unless it is given a socket.
pub(super) fn is_meant_as_file(command: &str, rest: &[OsString]) -> bool {
    let is_socket = |word| std::fs::metadata(word).is_ok_and(|file| file.file_type().is_socket());
    Path::new(command).is_file() && !rest.iter().any(is_socket)
}

/// Where a program's versions come from.
#[derive(Clone)]
pub(super) struct Origin {
    pub(super) file: PathBuf,
    pub(super) language: Language,
    pub(super) confining: Confining,
}

impl Origin {
    pub(super) fn link(&self, sources: &Arc<Sources>) -> Result<Program, Diagnostic> {
        link_runnable(&self.file, self.language, sources, &self.confining)
    }

    /// Answers `:reload`, whose argument is `limit`, with its report. None if it has told `show` why not.
    pub(super) async fn obey(
        origin: Option<&Origin>,
        engine: &Engine,
        limit: Option<&str>,
        show: impl Fn(&Diagnostic),
    ) -> Option<String> {
        let limit = limit.map_or(Ok(DEFAULT_LIMIT), parse_limit);
        let limit =
            limit.map_err(|why| show(&Diagnostic::new("", format!("`:reload` takes a time: {why}")))).ok()?;
        let Some(origin) = origin else {
            let hint = "it must have been read from a file, and --watch restarts it in place of reloading it";
            show(&Diagnostic::new("", "this program cannot be reloaded").hint(hint));
            return None;
        };
        let Reloaded { outcome, sources: _texts } =
            engine.reload(|sources| origin.link(sources), limit).await;
        outcome
            .map(|changes| describe(&changes))
            .map_err(|errors| explain(errors).for_each(|it| show(&it)))
            .ok()
    }

    /// From now on the running program is reloaded whenever one of its `files` has changed.
    pub(super) fn reload_on_change(self, mut files: Files) -> Result<(), Status> {
        let keep_watch = move || {
            loop {
                let known = files.until_changed();
                let Some(Running { engine, tokio, .. }) = process::running() else { continue };
                let Reloaded { sources, outcome } =
                    tokio.block_on(engine.reload(|sources| self.link(sources), DEFAULT_LIMIT));
                let error = outcome.as_ref().err().and_then(|errors| errors.first());
                let is_news = files.update(known, &sources.of_version(), error);
                match outcome {
                    Ok(changes) => remark(&format!("reloaded\n{}", describe(&changes).trim_end())),
                    Err(errors) if is_news => {
                        explain(errors).for_each(|error| report(&error, &sources));
                        remark("the new version does not load, so the old one goes on");
                    }
                    Err(_) => {}
                }
            }
        };
        let thread = std::thread::Builder::new().name("reload".into()).stack_size(STACK_BYTES);
        thread.spawn(keep_watch).map(drop).map_err(no_threads)
    }
}

/// The first of `errors`, of which the last says what has become of the reload.
fn explain(mut errors: Vec<Diagnostic>) -> impl Iterator<Item = Diagnostic> {
    let left_out = errors.len().saturating_sub(SHOWN_ERRORS);
    errors.truncate(SHOWN_ERRORS);
    let last = errors.pop().map(|last| match left_out {
        0 => last,
        _ => last.note(format!("`jaspr check` shows {left_out} more")),
    });
    errors.into_iter().chain(last.map(|last| last.note("nothing was reloaded")))
}

/// A line for each change. Those that need a restart come last, where they are seen.
fn describe(changes: &[Change]) -> String {
    let line = |change @ Change { name, file, verdict, .. }: &Change| {
        let inputs: Vec<_> = change.outdated_inputs().iter().map(|input| format!("`{input}`")).collect();
        let (rank, what, why) = match *verdict {
            Verdict::Replaced => (0, "replaced", String::new()),
            Verdict::Added => (1, "added", String::new()),
            Verdict::Removed { has_work_running: false } => (2, "removed", String::new()),
            Verdict::Removed { has_work_running: true } => {
                (4, "removed", format!(": {}", because(Reason::Running)))
            }
            Verdict::Kept { reason, has_new_text: false } if !inputs.is_empty() => {
                let inputs = inputs.join(", ");
                (
                    4,
                    "kept",
                    format!(": the change to {inputs} is NOT in effect here, since {}", because(reason)),
                )
            }
            Verdict::Kept { reason, has_new_text: false } => (3, "kept", format!(": {}", because(reason))),
            Verdict::Kept { reason, has_new_text: true } => {
                (4, "kept", format!(": its new text is NOT in effect, since {}", because(reason)))
            }
        };
        let file = file.as_ref().map(|file| format!(" in {file}")).unwrap_or_default();
        (rank, format!("{what:9}{name}{file}{why}").replace(char::is_control, " ") + "\n")
    };
    let mut lines: Vec<_> = changes.iter().map(line).collect();
    lines.sort_by_key(|(rank, _)| *rank);
    let is_idle = changes.iter().all(|it| matches!(it.verdict, Verdict::Kept { has_new_text: false, .. }));
    let heading = is_idle.then(|| "no definition has changed\n".to_owned());
    heading.into_iter().chain(lines.into_iter().map(|(_, line)| line)).collect()
}

fn because(reason: Reason) -> String {
    match reason {
        Reason::Holds(kind) if kind.starts_with(['a', 'e', 'i', 'o', 'u']) => format!("it holds an {kind}"),
        Reason::Holds("dynamic") => "it holds a dynamic variable".to_owned(),
        Reason::Holds(kind) => format!("it holds a {kind}"),
        Reason::Unfinished => "it is still being evaluated".to_owned(),
        Reason::Running => "what it started is still running".to_owned(),
        Reason::Main => "it does not run again".to_owned(),
    }
}
