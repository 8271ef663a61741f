//! Child processes: `jaspr.os.run!`, `jaspr.os.spawn!` and `jaspr.os.kill!`.
//!
//! `child` starts and ends one, with its `family`. `inheritance` is what it must not get from us, `lifeline` kills
//! it if we die, and `registry` lists them all.
//!
//! Invariant: a child is reaped before the scope that started it is empty, unless SIGKILL does not end it.

mod child;
mod family;
mod inheritance;
mod lifeline;
pub(in crate::library) mod registry;

use std::future::pending;
use std::io;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{ExitStatus, Stdio};
use std::time::Duration;

use bytes::Bytes;
use rustix::process::{Pid, Signal};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt};
use tokio::process::{ChildStderr, ChildStdin, ChildStdout, Command};
use tokio::sync::watch;

use self::child::Child;
use super::chunks::{FramedReader, Framing};
use super::lines::{MAX_LINE_BYTES, not_text_after};
use super::os::signal_number;
use super::streams::{Endpoint, Reporter, Stop, Timing, serve};
use super::{REPLACED, Subject, operation, warn};
use crate::library::support::data::{data_of, record};
use crate::library::support::options::Options;
use crate::runtime::{Outstanding, Promise, Simulation};
use crate::syntax::Encoding;
use crate::value::memory::{allowance, check_fits, spawn_counted};
use crate::value::{Error, ErrorKind, MAX_ARRAY_LENGTH, MAX_STRING_BYTES, Value};
use crate::vm::{Call, IoTask, Native, NativeResult};

/// Shells add this to the number of the signal that ended a process.
const SIGNALLED: i32 = 128;

/// Time for a trap to remove its files, and well within the grace period of a program that is stopping.
const DEFAULT_GRACE: Duration = Duration::from_secs(2);

pub(in crate::library) static NATIVES: &[Native] = &[
    operation("jaspr.os.run!", 1, 2, run),
    operation("%spawn!", 2, 2, spawn),
    operation("jaspr.os.kill!", 2, 2, kill),
];

struct Process {
    child: Child,
    program: Subject,
    /// What the options say to write to `input`.
    given: Option<Bytes>,
    framing: Framing,
    input: Option<ChildStdin>,
    output: ChildStdout,
    errors: ChildStderr,
}

impl Process {
    fn start(call: &Call, function: &'static str) -> NativeResult<Process> {
        let argument = call.resolved(0)?;
        let words: Option<Vec<_>> =
            argument.as_array().and_then(|words| words.iter().map(Value::as_str).collect());
        let Some((program, arguments)) = words.as_deref().and_then(<[_]>::split_first) else {
            let why = format!(
                "`{function}` expected an array of one or more strings, found {}",
                argument.describe()
            );
            let hint = "no shell splits the command: write '[\"ls\" \"-l\"]";
            return Err(ErrorKind::BadArgs.because(why).hint(hint).into());
        };
        let options = Options::of(call, function, 1, &["stdin", "env", "cwd", "grace-ms", "binary"])?;
        let grace = options.milliseconds("grace-ms")?.map_or(DEFAULT_GRACE, |milliseconds| {
            Duration::try_from_secs_f64(milliseconds / 1e3).unwrap_or(Duration::MAX)
        });
        let given = options.get("stdin", "a string or bytes", |data| data_of(function, data).ok())?;
        let (directory, is_binary) = (options.string("cwd")?, options.boolean("binary")? == Some(true));
        let framing = if is_binary { Framing::Bytes } else { Framing::Lines { max_bytes: MAX_LINE_BYTES } };
        let mut command = Command::new(program);
        command.args(arguments).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        options.get("env", "an object of strings and nulls, with no `=` in a key", |variables| {
            variables.as_object()?.iter().try_for_each(|(name, value)| {
                match value.settled() {
                    Value::Null => command.env_remove(name.as_str()),
                    _ if name.as_str().contains('=') => return None,
                    value => command.env(name.as_str(), value.as_str()?),
                };
                Some(())
            })
        })?;
        if let Some(directory) = &directory {
            command.current_dir(directory);
        }
        Simulation::refuse("a child process")?;
        call.check_not_cancelled()?;
        let program = Subject::new("program", *program);
        let mut child = Child::start(command, grace).map_err(|cause| {
            match directory.filter(|directory| !Path::new(directory).is_dir()) {
                Some(missing) => {
                    Subject::new("path", missing).failed(ErrorKind::ReadFailed, "run a program in", &cause)
                }
                None => program.failed(ErrorKind::ReadFailed, "run", &cause),
            }
        })?;
        let (input, output, errors) = child.take_pipes().expect("all three were asked for");
        Ok(Process { child, program, given, framing, input: Some(input), output, errors })
    }
}

fn as_number(status: io::Result<ExitStatus>, program: &Subject) -> Result<Value, Error> {
    let status = status.map_err(|cause| program.failed(ErrorKind::ReadFailed, "wait for", &cause))?;
    Ok(i64::from(status.code().unwrap_or(SIGNALLED + status.signal().unwrap_or(0))).into())
}

/// A child is free not to read its input.
async fn feed(input: &mut Option<ChildStdin>, bytes: &[u8]) {
    if let Some(pipe) = input {
        let _ = pipe.write_all(bytes).await;
    }
    *input = None;
}

/// Output that the program has no use for must neither block the child nor end it with SIGPIPE.
async fn discard(pipe: &mut (impl AsyncRead + Unpin)) {
    let _ = tokio::io::copy(pipe, &mut tokio::io::sink()).await;
}

async fn capture(
    pipe: impl AsyncRead + Unpin,
    framing: Framing,
    program: &Subject,
    io_task: &IoTask,
) -> Result<Value, Error> {
    let (noun, limit, piece) = match framing {
        Framing::Lines { .. } => ("string", MAX_STRING_BYTES, "line"),
        Framing::Bytes => ("array", MAX_ARRAY_LENGTH, "piece"),
    };
    let (mut bytes, room) = (Vec::new(), limit.min(allowance()));
    let read = pipe.take(room as u64 + 1).read_to_end(&mut bytes).await;
    if read.map_err(|cause| program.failed(ErrorKind::ReadFailed, "read from", &cause))? > room {
        check_fits(limit)?;
        let why = format!("{} wrote more than the longest {noun}, {limit} bytes", program.name);
        return Err(program
            .error(ErrorKind::LimitExceeded, why)
            .hint(format!("`jaspr.os.spawn!` reads a {piece} at a time")));
    }
    if framing == Framing::Bytes {
        bytes.shrink_to_fit();
        return Ok(Bytes::from(bytes).into());
    }
    let text = Encoding::Utf8.decode(&bytes).unwrap_or_else(|fault| {
        warn(io_task, REPLACED, not_text_after(program, 0, &fault).why());
        String::from_utf8_lossy(&bytes).into_owned()
    });
    Ok(text.into())
}

fn run(call: &mut Call) -> NativeResult {
    let Process { mut child, program, given, framing, mut input, mut output, mut errors } =
        Process::start(call, call.name())?;
    let (io_task, outstanding) = (call.io_task(), Outstanding::new(&call.turn.scheduler));
    // A task of its own, since a future that is dropped cannot wait for the child to die.
    let task = spawn_counted(async move {
        let talk = async {
            let texts = async {
                let fed = async {
                    feed(&mut input, &given.unwrap_or_default()).await;
                    Ok(())
                };
                let stdout = capture(&mut output, framing, &program, &io_task);
                tokio::try_join!(fed, stdout, capture(&mut errors, framing, &program, &io_task))
            };
            let watch = async {
                child.outlast().await;
                pending().await
            };
            let ((), stdout, stderr) = tokio::select! { texts = texts => texts?, never = watch => never };
            let status = as_number(child.status().await, &program)?;
            child.let_go();
            Ok(record([("status", status), ("stdout", stdout), ("stderr", stderr)]))
        };
        let result = io_task.unless_stopped(&[], talk).await;
        let listen = async {
            tokio::join!(discard(&mut output), discard(&mut errors));
            pending().await
        };
        tokio::select! { biased; () = child.end(input) => {}, never = listen => never }
        drop((io_task, outstanding));
        result
    });
    Err(call.wait_outside(async move {
        match task.await {
            Ok(Some(result)) => result,
            // The cancellation is on its way here too.
            _ => pending().await,
        }
    }))
}

fn spawn(call: &mut Call) -> NativeResult {
    let Process { mut child, program, given, framing, mut input, output, errors } =
        Process::start(call, "jaspr.os.spawn!")?;
    let endpoint = |name| Endpoint::new(name, call.place(), call.io_task());
    let (to_input, stdin) = Endpoint::for_writing("stdin", framing, call.place(), call.io_task());
    let ((from_output, stdout), (from_errors, stderr)) = (endpoint("stdout"), endpoint("stderr"));
    child.set_token(from_output.channel.identity());
    let status = Promise::pending();
    let value = record([
        ("pid", i64::from(child.id().as_raw_pid()).into()),
        ("stdin", stdin),
        ("stdout", stdout),
        ("stderr", stderr),
        ("status", Value::Promise(status.clone())),
    ]);
    let (reporter, result) = Reporter::new(value, call.io_task());
    // A child whose output has been read to its end is as good as done, though its status may come a moment later.
    let io_task = call.io_task_until([status.clone(), from_output.channel.closing()]);
    let running = Outstanding::new(&call.turn.scheduler);
    serve(call.turn.scheduler.clone(), async move {
        let (alive, ended) = watch::channel(());
        let live = async {
            let talk = async {
                if let Some(bytes) = given {
                    drop(to_input);
                    feed(&mut input, &bytes).await
                } else if let Some(pipe) = &mut input {
                    to_input.write_messages(pipe, framing, Duration::MAX, || async {}).await;
                    input.take_if(|_| !io_task.context.scope().is_doomed());
                }
                pending().await
            };
            let ending = async {
                tokio::select! { status = child.status() => status, never = talk => never }
            };
            match io_task.unless_stopped(&[], ending).await {
                Some(ending) => {
                    let ending = as_number(ending, &program).unwrap_or_else(Value::from);
                    io_task.act(|turn| status.fulfil(ending, &mut turn.ready));
                    // What the child has left running belongs to the scope, but does not keep the program alive.
                    drop((running, input.take()));
                    io_task.unless_stopped(&[], child.outlast()).await;
                }
                None => io_task.act(|turn| status.cancel(&mut turn.ready)),
            }
            let _ending = Outstanding::new(&io_task.scheduler);
            child.end(input).await;
            drop((alive, io_task));
        };
        let listen = async {
            tokio::join!(
                relay(
                    FramedReader::new(output, program.clone(), framing),
                    from_output,
                    &reporter,
                    ended.clone()
                ),
                relay(FramedReader::new(errors, program.clone(), framing), from_errors, &reporter, ended)
            );
            drop(reporter);
        };
        tokio::join!(live, listen);
    });
    Ok(result)
}

/// The sender of `ended` is dropped once the child has ended.
async fn relay(
    mut reader: FramedReader<impl AsyncRead + Unpin + Send>,
    endpoint: Endpoint,
    reporter: &Reporter,
    mut ended: watch::Receiver<()>,
) {
    if endpoint.read_reporting(&mut reader, reporter, Timing::AtOnce).await == Some(Stop::Abandoned) {
        endpoint.while_open(discard(reader.source())).await;
    }
    endpoint.close();
    // A child may well print as it cleans up.
    if endpoint.io_task.context.scope().is_doomed() {
        tokio::select! { () = discard(reader.source()) => {}, _ = ended.changed() => {} }
    }
}

/// A child is known by its `stdout` as well as its `pid`, since a number may be another process's by now.
fn kill(call: &mut Call) -> NativeResult {
    let signal = Signal::from_named_raw(signal_number(call, 0)?);
    let signal = signal.ok_or_else(|| call.expected(0, "a signal that this system has"))?;
    let part = |key| {
        let part = call.value(1)?.as_object().and_then(|child| child.get_str(key));
        part.map(|part| call.wait(part)).transpose()
    };
    let id =
        part("pid")?.and_then(|id| Pid::from_raw(i32::try_from(id.as_integer()?).ok().filter(|id| *id > 0)?));
    let (Some(id), Some(Value::Channel(output))) = (id, part("stdout")?) else {
        let hint = "pass the whole result of `jaspr.os.spawn!`; other processes cannot be signalled";
        return Err(call.expected(1, "a child process").hint(hint).into());
    };
    call.check_not_cancelled()?;
    let process = Subject::new("program", format!("process {}", id.as_raw_pid()));
    let is_sent = registry::signal_child(id, output.identity(), signal);
    Ok(is_sent.map_err(|cause| process.failed(ErrorKind::WriteFailed, "signal", &cause))?.into())
}
