//! Child processes: `jaspr.os.run!` and `jaspr.os.spawn!`.
//!
//! Invariant: a child is reaped before the scope that started it is empty.

use std::io::{self, IsTerminal};
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{ExitStatus, Stdio};
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process_group};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt};
use tokio::process::{Child, ChildStderr, ChildStdin, ChildStdout, Command};

use super::lines::{LineReader, MAX_LINE_BYTES, not_text_after};
use super::streams::{Endpoint, Reporter, Stop, record, serve};
use super::{REPLACED, Subject, operation, warn};
use crate::library::support::options::Options;
use crate::runtime::{Outstanding, Promise};
use crate::syntax::Encoding;
use crate::value::memory::{allowance, check_fits, spawn_counted};
use crate::value::{Error, ErrorKind, MAX_STRING_BYTES, Value};
use crate::vm::{Call, IoTask, Native, NativeResult};

/// Shells add this to the number of the signal that ended a process.
const SIGNALLED: i32 = 128;

pub(in crate::library) static NATIVES: &[Native] =
    &[operation("jaspr.os.run!", 1, 2, run), operation("%spawn!", 2, 2, spawn)];

struct Process {
    child: Child,
    program: Subject,
    leads_group: bool,
}

struct Pipes {
    /// What the options say to write to `input`.
    given: Option<String>,
    input: ChildStdin,
    output: ChildStdout,
    errors: ChildStderr,
}

impl Process {
    fn start(call: &Call, function: &'static str) -> NativeResult<(Process, Pipes)> {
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
        let options = Options::of(call, function, 1, &["stdin", "env", "cwd"])?;
        let (given, directory) = (options.string("stdin")?, options.string("cwd")?);
        let mut command = Command::new(program);
        command.args(arguments).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        options.get("env", "an object of strings and nulls", |variables| {
            variables.as_object()?.iter().try_for_each(|(name, value)| {
                match value.settled() {
                    Value::Null => command.env_remove(name.as_str()),
                    value => command.env(name.as_str(), value.as_str()?),
                };
                Some(())
            })
        })?;
        if let Some(directory) = &directory {
            command.current_dir(directory);
        }
        // In a group of its own, the child's children can be killed with it. But there it could not ask
        // for a password at the terminal.
        let leads_group = !io::stdin().is_terminal();
        if leads_group {
            command.process_group(0);
        }
        call.check_not_cancelled()?;
        let program = Subject::new("program", *program);
        let mut child = command.kill_on_drop(true).spawn().map_err(|cause| {
            match directory.filter(|directory| !Path::new(directory).is_dir()) {
                Some(missing) => {
                    Subject::new("path", missing).failed(ErrorKind::ReadFailed, "run a program in", &cause)
                }
                None => program.failed(ErrorKind::ReadFailed, "run", &cause),
            }
        })?;
        let pipes = child.stdin.take().zip(child.stdout.take()).zip(child.stderr.take());
        let ((input, output), errors) = pipes.expect("all three were asked for");
        Ok((Process { child, program, leads_group }, Pipes { given, input, output, errors }))
    }

    async fn status(&mut self) -> Result<Value, Error> {
        let number = |status: ExitStatus| status.code().unwrap_or(SIGNALLED + status.signal().unwrap_or(0));
        let status = self.child.wait().await;
        let status =
            status.map_err(|cause| self.program.failed(ErrorKind::ReadFailed, "wait for", &cause))?;
        Ok(i64::from(number(status)).into())
    }

    /// Does nothing to a child that has been reaped, whose id may be another's by now.
    async fn kill(mut self) {
        let Some(id) = self.child.id() else { return };
        // These fail only if there is nothing left that we may kill.
        if let Some(group) = Pid::from_raw(id as i32).filter(|_| self.leads_group) {
            let _ = kill_process_group(group, Signal::KILL);
        }
        let _ = self.child.kill().await;
    }
}

/// A child is free not to read its input.
async fn feed(mut input: ChildStdin, text: String) {
    let _ = input.write_all(text.as_bytes()).await;
}

async fn capture(pipe: impl AsyncRead + Unpin, program: &Subject, io_task: &IoTask) -> Result<Value, Error> {
    let mut bytes = Vec::new();
    let limit = MAX_STRING_BYTES.min(allowance());
    let read = pipe.take(limit as u64 + 1).read_to_end(&mut bytes).await;
    if read.map_err(|cause| program.failed(ErrorKind::ReadFailed, "read from", &cause))? > limit {
        check_fits(MAX_STRING_BYTES)?;
        let why = format!("{} wrote more than the longest string, {MAX_STRING_BYTES} bytes", program.name);
        return Err(program
            .error(ErrorKind::LimitExceeded, why)
            .hint("`jaspr.os.spawn!` reads a line at a time"));
    }
    let text = Encoding::Utf8.decode(&bytes).unwrap_or_else(|fault| {
        warn(io_task, REPLACED, not_text_after(program, 0, &fault).why());
        String::from_utf8_lossy(&bytes).into_owned()
    });
    Ok(text.into())
}

fn run(call: &mut Call) -> NativeResult {
    let (mut process, pipes) = Process::start(call, call.name())?;
    let (io_task, outstanding) = (call.io_task(), Outstanding::new(&call.turn.scheduler));
    // A task of its own, since a future that is dropped cannot wait for the child to die.
    let task = spawn_counted(async move {
        let talk = async {
            let fed = async {
                feed(pipes.input, pipes.given.unwrap_or_default()).await;
                Ok(())
            };
            let (output, errors) = (
                capture(pipes.output, &process.program, &io_task),
                capture(pipes.errors, &process.program, &io_task),
            );
            let ((), output, errors) = tokio::try_join!(fed, output, errors)?;
            Ok(record([("status", process.status().await?), ("stdout", output), ("stderr", errors)]))
        };
        let result = io_task.unless_stopped(&[], talk).await;
        process.kill().await;
        drop((io_task, outstanding));
        result
    });
    Err(call.wait_outside(async move {
        match task.await {
            Ok(Some(result)) => result,
            // The cancellation is on its way here too.
            _ => std::future::pending().await,
        }
    }))
}

fn spawn(call: &mut Call) -> NativeResult {
    let (mut process, pipes) = Process::start(call, "jaspr.os.spawn!")?;
    let endpoint = |name| Endpoint::new(name, call.place(), call.io_task());
    let ((input, stdin), (output, stdout), (errors, stderr)) =
        (endpoint("stdin"), endpoint("stdout"), endpoint("stderr"));
    let (status, id) = (Promise::pending(), i64::from(process.child.id().unwrap_or_default()));
    let value = record([
        ("pid", id.into()),
        ("stdin", stdin),
        ("stdout", stdout),
        ("stderr", stderr),
        ("status", Value::Promise(status.clone())),
    ]);
    let (reporter, result) = Reporter::new(value);
    let (io_task, running) = (call.io_task(), Outstanding::new(&call.turn.scheduler));
    let (program, reporting) = (process.program.clone(), call.io_task());
    serve(call.turn.scheduler.clone(), async move {
        let talk = async {
            match pipes.given {
                Some(text) => {
                    drop(input);
                    feed(pipes.input, text).await
                }
                None => input.write_lines(pipes.input, Duration::MAX, || async {}).await,
            }
            std::future::pending().await
        };
        let live = async {
            let ending = async {
                tokio::select! { status = process.status() => status, never = talk => never }
            };
            match io_task.unless_stopped(&[], ending).await {
                Some(ending) => {
                    io_task.act(|turn| status.fulfil(ending.unwrap_or_else(Value::from), &mut turn.ready))
                }
                None => io_task.act(|turn| status.cancel(&mut turn.ready)),
            }
            process.kill().await;
            drop(running);
        };
        let listen = async {
            let both = tokio::try_join!(
                relay(pipes.output, &output, &program),
                relay(pipes.errors, &errors, &program)
            );
            reporter.conclude(both.err(), &reporting).await;
            drop((output, errors));
        };
        tokio::join!(live, listen);
    });
    Ok(result)
}

/// Leaves the channel open if it fails.
async fn relay(
    pipe: impl AsyncRead + Unpin + Send,
    endpoint: &Endpoint,
    program: &Subject,
) -> Result<(), Error> {
    let mut reader = LineReader::of_messages(pipe, program.clone(), MAX_LINE_BYTES);
    // Output that the program has no use for must neither block the child nor end it with SIGPIPE.
    if endpoint.read_lines(&mut reader).await? == Stop::Abandoned {
        endpoint.while_open(tokio::io::copy(&mut reader.source, &mut tokio::io::sink())).await;
    }
    endpoint.close();
    Ok(())
}
