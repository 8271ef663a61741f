//! `jaspr attach`: the REPL's editor here, and its evaluation in a program that runs with `--control`.

pub(super) mod protocol;
mod server;

use std::io::{BufRead, BufReader, IsTerminal, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use protocol::{MAX_INPUT_BYTES, Reply, Request};
pub(super) use server::Control;
use tokio::sync::mpsc;

use super::Status;
use super::input::load;
use super::options::no_threads;
use super::printing::{fail, misuse, refuse, report};
use super::profiling::Picture;
use super::repl::{Editor, Inputs, Manner, Notation, Piped, Screen, command, is_farewell, unreadable};
use super::style::{Look, has_colour};
use super::units::parse_limit;
use crate::syntax::{Diagnostic, Sources, read};
use crate::tools::interactive::is_blank;
use crate::vm::{Console, Stream};

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The path that the program was given as --control
    socket: PathBuf,
    /// Evaluate one expression or command, such as :fibers, and print its value as `eval` does; - is standard input
    #[arg(long, value_name = "EXPR", allow_negative_numbers = true)]
    eval: Option<String>,
}

pub(super) fn run(arguments: Arguments) -> Result<ExitCode, Status> {
    if let Some(expression) = arguments.eval {
        return ask_once(&arguments.socket, checked(expression)?);
    }
    let screen = Screen::default();
    let (mut program, tokio) = (Program::connect(&arguments.socket, screen.clone())?, runtime()?);
    let unusable = |cause: &dyn std::error::Error| refuse(&unreadable(cause), &Sources::default());
    if std::io::stdin().is_terminal() {
        let editor = Editor::new(screen).map_err(|cause| unusable(&cause))?;
        editor.remark("Attached. Type :help for help, or :quit to leave the program running.");
        program.converse(editor, &tokio)?;
    } else {
        program.converse(Piped::new().map_err(|cause| unusable(&cause))?, &tokio)?;
    }
    Ok(Status::Success.into())
}

/// Gives the program at `socket` one input, and prints its answer.
pub(super) fn ask_once(socket: &Path, text: String) -> Result<ExitCode, Status> {
    let mut program = Program::connect(socket, Screen::default())?;
    let manner = Manner { notation: Notation::Json, look: Look::of_output() };
    let succeeded = runtime()?.block_on(program.ask(text, manner, &Piped::empty()))?;
    Ok(if succeeded { Status::Success } else { Status::Failure }.into())
}

pub(super) fn unreachable_program(socket: &Path, cause: &std::io::Error) -> Status {
    let hint = "the program must be running with `jaspr run --control SOCKET`, as the same user";
    misuse(&format!("could not attach to {}: {cause}", socket.display()), hint)
}

/// What follows `:profile`. The file is ours, since the program may be in another folder or a sandbox.
fn profile_of(arguments: Option<&str>) -> Result<(Duration, Picture), Status> {
    let misused = |why: &str| misuse(why, "write :profile 10 profile.svg");
    let (time, file) = (arguments.and_then(|arguments| arguments.split_once(char::is_whitespace)))
        .ok_or_else(|| misused("`:profile` takes a time and a file"))?;
    let time = parse_limit(time).map_err(|why| misused(&format!("`:profile` {why}, found {time:?}")))?;
    let file = file.trim();
    let unquoted = file.strip_prefix('"').and_then(|file| file.strip_suffix('"')).unwrap_or(file);
    Ok((time, Picture::open(":profile", Path::new(unquoted))?))
}

fn runtime() -> Result<tokio::runtime::Runtime, Status> {
    tokio::runtime::Builder::new_current_thread().build().map_err(no_threads)
}

/// The text that `--eval` stands for. A syntax error is bad input here, as it is for `jaspr eval`.
fn checked(expression: String) -> Result<String, Status> {
    let sources = &Sources::default();
    let source = match expression.as_str() {
        "-" => load(Path::new("-"), sources)?,
        _ => sources.add("<expression>", expression).map_err(|error| refuse(&error, sources))?,
    };
    if command(source.text()).is_none() {
        read(&source).map_err(|error| refuse(&error, sources))?;
    }
    Ok(source.text().to_owned())
}

/// The other end of the socket.
struct Program {
    socket: UnixStream,
    /// What is printed is not among them: it is shown as it comes, at a prompt too.
    replies: mpsc::UnboundedReceiver<Result<Reply, std::io::Error>>,
}

impl Program {
    fn connect(path: &Path, screen: Screen) -> Result<Program, Status> {
        let connected = UnixStream::connect(path).and_then(|socket| Ok((socket.try_clone()?, socket)));
        let (incoming, socket) = connected.map_err(|cause| unreachable_program(path, &cause))?;
        let (sender, replies) = mpsc::unbounded_channel();
        let listen = move || {
            for reply in BufReader::new(incoming).lines().map_while(|line| Reply::parse(&line.ok()?)) {
                let news = match reply {
                    Reply::Printed(stream, text) => match screen.write_line(stream, &text) {
                        Err(cause) if stream == Stream::Output => Err(cause),
                        _ => continue,
                    },
                    reply => Ok(reply),
                };
                if sender.send(news).is_err() {
                    return;
                }
            }
        };
        std::thread::Builder::new().spawn(listen).map_err(no_threads)?;
        Ok(Program { socket, replies })
    }

    /// If the program has gone, the replies end.
    fn send(&mut self, request: &Request) {
        let _ = self.socket.write_all(request.line().as_bytes());
    }

    fn converse(&mut self, mut inputs: impl Inputs, tokio: &tokio::runtime::Runtime) -> Result<(), Status> {
        while let Some(input) = inputs.next(|| self.names()) {
            match input {
                Err(cause) => report(&unreadable(&cause).hint("give it as UTF-8"), &Sources::default()),
                Ok(text) if is_farewell(&text) => break,
                Ok(text) if is_blank(&text) => {}
                Ok(text) => drop(tokio.block_on(self.ask(text, Manner::of_output(), &inputs))?),
            }
        }
        Ok(())
    }

    fn names(&mut self) -> Vec<String> {
        self.send(&Request::Names);
        if let Some(Ok(Reply::Names(names))) = self.replies.blocking_recv() { names } else { Vec::new() }
    }

    /// Whether the input had a result. An error means that no more can be asked.
    async fn ask(&mut self, text: String, manner: Manner, user: &impl Inputs) -> Result<bool, Status> {
        if text.len() > MAX_INPUT_BYTES {
            let why = format!("the input is longer than {} MiB", MAX_INPUT_BYTES >> 20);
            fail(&Diagnostic::new("LimitExceeded", why).hint("put it in a file, and import or read that"));
            return Ok(false);
        }
        let mut picture = None;
        if let Some((":profile", arguments)) = command(&text) {
            let Ok((time, opened)) = profile_of(arguments) else { return Ok(false) };
            picture = Some(opened);
            self.send(&Request::Profile(time));
        } else {
            self.send(&Request::Input { text, manner, colours_errors: has_colour(&std::io::stderr()) });
        }
        loop {
            tokio::select! {
                () = user.interruption() => self.send(&Request::Interrupt),
                reply = self.replies.recv() => match reply {
                    Some(Ok(Reply::Done { succeeded })) => return Ok(succeeded),
                    Some(Ok(Reply::Remark(text))) => user.remark(&text),
                    Some(Ok(Reply::Profile(stacks))) => {
                        let written = picture.filter(|picture| picture.draw(&stacks).is_ok());
                        return Ok(written.inspect(|picture| user.remark(&format!("wrote {}", picture.name()))).is_some());
                    }
                    Some(Ok(Reply::Printed(..) | Reply::Names(_) | Reply::Survey(_))) => {}
                    // Whoever was reading has seen enough, as `head` does.
                    Some(Err(cause)) if cause.kind() == std::io::ErrorKind::BrokenPipe => return Err(Status::Success),
                    Some(Err(cause)) => {
                        return Err(fail(&Diagnostic::new("WriteFailed", format!("could not write the result: {cause}"))));
                    }
                    None => {
                        let error = Diagnostic::new("", "the session is over: the program has closed the connection");
                        return Err(fail(&error.hint("if it has restarted, attach again")));
                    }
                },
            }
        }
    }
}
