//! The process around a running program: its signals, and how it ends.
//!
//! The first SIGTERM or SIGINT asks the engine to stop, and starts a thread that ends the process if the engine
//! overstays. A second one ends it at once. Neither needs a worker thread, or anyone to read the output.

mod last_resort;
mod readiness;
mod socket_file;
mod starting;
mod watchdog;

use std::ffi::c_int;
use std::io::ErrorKind::BrokenPipe;
use std::process::ExitCode;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

pub(super) use last_resort::end_on_panic;
use last_resort::{end_at_once, end_with_message};
use parking_lot::Mutex;
use signal_hook::consts::{SIGALRM, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2};
pub(super) use socket_file::listen;
pub(super) use starting::settle_in;
use tokio::runtime::Handle;
use tokio::sync::Notify;
pub(super) use watchdog::{watch_memory, watch_time};

use super::console::{Buffered, flush, release_writers};
use super::printing::fail;
use super::{Status, profiling};
use crate::engine::{Ending, Engine, Unfinished, longest_stop};
use crate::library::{end_all_children, may_have_lost_messages};
use crate::syntax::Diagnostic;
use crate::value::ModuleId;
use crate::vm::{Console, Stream, has_default_action, set_signal_fallback};

/// For reports and output, once the engine has had all its time.
const TIME_TO_EXIT: Duration = Duration::from_millis(500);

/// A second signal this soon may be the first one again: `timeout` signals its child, and then its whole group.
const ECHO: Duration = Duration::from_millis(50);

/// What the program still gets after such a signal.
const TIME_AFTER_ECHO: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub(super) struct Running {
    pub(super) engine: Engine,
    /// That of the file which was run.
    pub(super) module: ModuleId,
    pub(super) tokio: Handle,
}

static RUNNING: Mutex<Option<Running>> = Mutex::new(None);

/// The signal that asked the process to stop.
static STOP: OnceLock<c_int> = OnceLock::new();
static STOP_HEARD: Notify = Notify::const_new();

pub(super) fn running() -> Option<Running> {
    RUNNING.lock().clone()
}

/// From now on the program is stopped gracefully.
pub(super) fn take_signals(grace: Duration) {
    let first = OnceLock::new();
    let taken = set_signal_fallback(&[SIGTERM, SIGINT, SIGQUIT], move |signal| match signal {
        SIGQUIT => drop(std::thread::Builder::new().spawn(print_fibers)),
        _ if STOP.set(signal).is_ok() => {
            first.get_or_init(Instant::now);
            release_writers();
            STOP_HEARD.notify_waiters();
            let why =
                "the grace period is over, with output that nobody has read or a call that has not returned";
            end_after(longest_stop(grace).saturating_add(TIME_TO_EXIT), signal, why);
        }
        _ if STOP.get() == Some(&signal) && first.get().is_some_and(|first| first.elapsed() < ECHO) => {
            end_after(TIME_AFTER_ECHO, signal, "a second signal has cut the cleanups short");
        }
        _ => end_at_once(killed_by(signal)),
    });
    if let Err(cause) = taken.and_then(|()| end_children_first(&[])) {
        remark(&format!("a signal will end this program without its cleanups: {cause}"));
    }
}

/// For a command that does not stop gracefully: from now on its children still do.
pub(super) fn take_fatal_signals(is_interrupt_fatal: bool) {
    // Without this, they are killed when the process dies.
    let _ = end_children_first(if is_interrupt_fatal { &[SIGTERM, SIGINT] } else { &[SIGTERM] });
}

/// A signal that is ignored, as under `nohup`, stays so.
fn end_children_first(further_signals: &[c_int]) -> std::io::Result<()> {
    let signals = [SIGHUP, SIGUSR1, SIGUSR2, SIGALRM].into_iter().chain(further_signals.iter().copied());
    let fatal: Vec<_> = signals.filter(|signal| has_default_action(*signal)).collect();
    set_signal_fallback(&fatal, die_after_children)
}

/// Gives `signal` its default action, once the children have had SIGTERM and their grace.
fn die_after_children(signal: c_int) {
    let die = move || {
        socket_file::remove();
        profiling::end_in_haste();
        let _ = signal_hook::low_level::emulate_default_handler(signal);
    };
    let ending = std::thread::Builder::new().spawn(move || {
        end_all_children();
        die()
    });
    if ending.is_err() {
        die()
    }
}

/// The status of a program that has ended with `code`, which must not be success if its messages may be lost.
pub(super) fn own_up_to_losses(code: ExitCode) -> ExitCode {
    if !may_have_lost_messages() {
        return code;
    }
    remark("some messages that `send!` accepted may not have reached the NATS server");
    if code == ExitCode::SUCCESS { Status::Failure.into() } else { code }
}

/// As shells report it.
fn killed_by(signal: c_int) -> u8 {
    128 + signal as u8
}

fn print_fibers() {
    if let Some(Running { engine, .. }) = running() {
        let _ = Buffered.write_line(Stream::Error, &engine.fiber_tree());
    }
}

fn end_after(time: Duration, signal: c_int, why: &'static str) {
    // Without the thread, another signal still works.
    let _ = std::thread::Builder::new().spawn(move || {
        std::thread::sleep(time);
        end_with_message(killed_by(signal), format!("jaspr: {why}"))
    });
}

pub(super) fn is_stopping() -> bool {
    STOP.get().is_some()
}

pub(super) async fn until_stopping() {
    let heard = STOP_HEARD.notified();
    if !is_stopping() {
        heard.await;
    }
}

/// The status of a command that a signal has stopped before it could finish.
pub(super) fn stop_status() -> u8 {
    killed_by(*STOP.get().unwrap_or(&SIGTERM))
}

/// Awaits `run`, which runs the program in `module`. A signal asks it to stop, and so does `stop`.
pub(super) async fn supervise(
    engine: &Engine,
    module: ModuleId,
    run: impl Future<Output = (Ending, Unfinished)>,
    stop: impl Future<Output = ()>,
) -> Ending {
    *RUNNING.lock() = Some(Running { engine: engine.clone(), module, tokio: Handle::current() });
    let attend = async {
        let announce = async {
            readiness::report_when_ready(engine).await;
            std::future::pending().await
        };
        tokio::select! {
            () = until_stopping() => readiness::report("STOPPING=1"),
            () = stop => {}
            () = announce => {}
        }
        engine.ask_to_stop();
        std::future::pending().await
    };
    let (ending, unfinished) = tokio::select! {
        // The program must have begun before anything waits for it to be idle.
        biased;
        ended = run => ended,
        never = attend => never,
    };
    *RUNNING.lock() = None;
    if !engine.was_asked_to_stop() {
        return ending;
    }
    let Some(what) = describe(unfinished) else { return ending };
    remark(&format!("the grace period of {:?} was too short for {what}; --grace sets it", engine.grace));
    match (ending, STOP.get()) {
        (Ending::Value(_) | Ending::Exit(0), Some(signal)) => Ending::Exit(killed_by(*signal)),
        (ending, _) => ending,
    }
}

fn describe(Unfinished { in_flight, cleanups }: Unfinished) -> Option<String> {
    let requests = (in_flight > 0).then(|| format!("the requests in flight ({in_flight})"));
    let parts: Vec<_> = requests.into_iter().chain(cleanups.then(|| "the cleanups".to_owned())).collect();
    (!parts.is_empty()).then(|| parts.join(" and "))
}

/// Tells the operator something that is not the program's to say.
pub(super) fn remark(text: &str) {
    // With standard error gone there is nobody left to tell.
    let _ = Buffered.write_line(Stream::Error, &format!("jaspr: {text}\n"));
}

/// The last thing that a command does. Gives the exit status, which is `code` unless that hides something.
pub(super) fn finish(code: ExitCode) -> ExitCode {
    socket_file::remove();
    let failure = flush(Stream::Output).err().filter(|cause| cause.kind() != BrokenPipe).map(|cause| {
        fail(&Diagnostic::new("WriteFailed", format!("could not write the last of the output: {cause}")))
    });
    let failure = profiling::end().err().or(failure);
    let _ = flush(Stream::Error);
    match failure {
        _ if code != ExitCode::SUCCESS => code,
        Some(status) => status.into(),
        None if STOP.get() == Some(&SIGINT) => killed_by(SIGINT).into(),
        None => code,
    }
}
