//! A `jaspr` process that runs while a test talks to it.

use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, ChildStdin, Command, Stdio};
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::time::{Duration, Instant};

use super::{Run, command};

/// The longest wait for anything. Only a test that fails waits this long.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Jaspr code for a stream that ends when the program is told to stop, as that of any listener does.
pub const STOPPING: &str = "('connections (jaspr.net.listen! {port: 0}))";

/// Waits until `is_so` holds. `what` completes "waited in vain until".
#[track_caller]
pub fn wait_until(what: &str, mut is_so: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !is_so() {
        assert!(Instant::now() < deadline, "waited in vain until {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// Whether the process has ended. A zombie that its new parent has not reaped yet has.
pub fn is_gone(id: &str) -> bool {
    let state = std::fs::read_to_string(format!("/proc/{id}/stat")).unwrap_or_default();
    state.contains(") Z ")
        || !Command::new("sh").args(["-c", "kill -0 $0 2>&-", id]).status().unwrap().success()
}

/// It is killed when this is dropped. Its standard input stays open until then, or until `close_input`.
pub struct Daemon {
    child: Child,
    input: Option<ChildStdin>,
    output: Receiver<String>,
    errors: Receiver<String>,
}

impl Daemon {
    /// Starts `jaspr` with these arguments, in the project's root.
    pub fn start(arguments: &[&str]) -> Daemon {
        Daemon::of(command().args(arguments))
    }

    /// For a command with its own folder or environment.
    pub fn of(command: &mut Command) -> Daemon {
        let mut child =
            command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let (output, errors) =
            (lines_of(child.stdout.take().unwrap()), lines_of(child.stderr.take().unwrap()));
        Daemon { input: child.stdin.take(), child, output, errors }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// The next line of standard output, without its end.
    #[track_caller]
    pub fn line(&self) -> String {
        match self.output.recv_timeout(PATIENCE) {
            Ok(line) => line,
            Err(cause) => {
                panic!("no line ({cause}); errors:\n{}", rest(&self.errors, Duration::from_secs(1)))
            }
        }
    }

    /// The next line of standard output that has `phrase`. Those before it are dropped.
    #[track_caller]
    pub fn line_with(&self, phrase: &str) -> String {
        find(&self.output, &self.errors, phrase)
    }

    /// The same, of standard error.
    #[track_caller]
    pub fn error_with(&self, phrase: &str) -> String {
        find(&self.errors, &self.output, phrase)
    }

    /// The number that ends the next line of standard output, as in `listening on 4312`.
    #[track_caller]
    pub fn port(&self) -> u16 {
        let line = self.line();
        let digits = line.rsplit(|character: char| !character.is_ascii_digit()).next().unwrap();
        digits.parse().unwrap_or_else(|_| panic!("no port ends {line:?}"))
    }

    pub fn write(&mut self, input: impl AsRef<[u8]>) {
        self.input.as_mut().unwrap().write_all(input.as_ref()).unwrap();
    }

    pub fn close_input(&mut self) {
        self.input = None;
    }

    /// `name` is as in `TERM`.
    pub fn signal(&self, name: &str) {
        let script = format!("kill -s {name} {}", self.id());
        assert!(Command::new("sh").args(["-c", &script]).status().unwrap().success());
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    /// Waits for its end, and gives the lines that were not taken. The status after a signal is 128 plus
    /// the signal's number.
    #[track_caller]
    pub fn finish(mut self) -> Run {
        wait_until("the process ended", || !self.is_running());
        let status = self.child.wait().unwrap();
        let run = Run {
            status: status.code().unwrap_or_else(|| 128 + status.signal().unwrap()),
            output: rest(&self.output, PATIENCE),
            errors: rest(&self.errors, PATIENCE),
        };
        assert!(!run.errors.contains("panicked at"), "{}", run.errors);
        run
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn lines_of(pipe: impl Read + Send + 'static) -> Receiver<String> {
    let (sender, receiver) = channel();
    std::thread::spawn(move || {
        let mut lines = BufReader::new(pipe).split(b'\n').map_while(Result::ok);
        lines.try_for_each(|line| sender.send(String::from_utf8_lossy(&line).into_owned()))
    });
    receiver
}

#[track_caller]
fn find(lines: &Receiver<String>, other: &Receiver<String>, phrase: &str) -> String {
    let (deadline, mut dropped) = (Instant::now() + PATIENCE, String::new());
    loop {
        match next_before(deadline, lines) {
            Ok(line) if line.contains(phrase) => return line,
            Ok(line) => dropped += &(line + "\n"),
            Err(cause) => {
                panic!("no {phrase:?} ({cause}) in:\n{dropped}{}", rest(other, Duration::from_secs(1)))
            }
        }
    }
}

fn next_before(deadline: Instant, lines: &Receiver<String>) -> Result<String, RecvTimeoutError> {
    lines.recv_timeout(deadline.checked_duration_since(Instant::now()).ok_or(RecvTimeoutError::Timeout)?)
}

fn rest(lines: &Receiver<String>, patience: Duration) -> String {
    let deadline = Instant::now() + patience;
    std::iter::from_fn(|| next_before(deadline, lines).ok()).map(|line| line + "\n").collect()
}
