//! The program's side of `jaspr attach`.
//!
//! Sessions have threads of their own, so `:fibers` answers however the workers are held up, and a client that
//! stops reading holds up nothing but its own session.

use std::cell::LazyCell;
use std::io::{self, BufRead, BufReader, Read};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::thread;
use std::time::{Duration, Instant};

use futures::FutureExt;
use tokio::sync::{Notify, mpsc};

use super::protocol::{MAX_REQUEST_BYTES, Reply, Request};
use crate::cli::Status;
use crate::cli::console::BackgroundWriter;
use crate::cli::options::no_threads;
use crate::cli::printing::refuse;
use crate::cli::process::{self, Running};
use crate::cli::reload::Origin;
use crate::cli::repl::{Answer, answer, command};
use crate::engine::Engine;
use crate::syntax::{Diagnostic, Sources};
use crate::tools::interactive::{Attachment, Conversation, Reporter, User};
use crate::vm::{Console, Recording, Stream};

const MAX_SESSIONS: usize = 32;

/// What a session's fibers can print ahead of its client. Holding them up would hold up a worker thread.
const MAX_UNREAD_BYTES: usize = 16 << 20;

/// As the main thread has, on which the REPL runs.
const STACK_BYTES: usize = 8 << 20;

/// How long the end of the process waits for the answer to an input, which may be what ended the program.
const LAST_ANSWER: Duration = Duration::from_millis(250);

/// Before looking again for a program that is about to start, a free descriptor or a last answer.
const RETRY: Duration = Duration::from_millis(20);

/// How often a session looks for a program before it gives up.
const TRIES: usize = 50;

/// A session upgrades this while it answers.
type Answering = Weak<()>;

/// An open control socket.
pub(in crate::cli) struct Control(Arc<()>);

impl Control {
    /// Without an `origin`, the program cannot be reloaded.
    pub(in crate::cli) fn open(path: &Path, origin: Option<Origin>) -> Result<Control, Status> {
        let listener = process::listen(path).map_err(|error| refuse(&error, &Sources::default()))?;
        let control = Control(Arc::default());
        let answering = Arc::downgrade(&control.0);
        let accept = move || {
            let mut sessions: Vec<thread::JoinHandle<_>> = Vec::new();
            loop {
                let Ok((socket, _)) = listener.accept() else {
                    thread::sleep(RETRY);
                    continue;
                };
                let (client, answering, origin) = (Client::new(socket), answering.clone(), origin.clone());
                sessions.retain(|session| !session.is_finished());
                if sessions.len() >= MAX_SESSIONS {
                    client.turn_away(&format!("the program has {MAX_SESSIONS} sessions attached already"));
                    continue;
                }
                let session = thread::Builder::new().name("attached".into()).stack_size(STACK_BYTES);
                sessions.extend(session.spawn(move || serve(&client, &answering, origin.as_ref())));
            }
        };
        thread::Builder::new().name("control".into()).spawn(accept).map_err(no_threads)?;
        Ok(control)
    }
}

impl Drop for Control {
    fn drop(&mut self) {
        let deadline = Instant::now() + LAST_ANSWER;
        while Arc::strong_count(&self.0) > 1 && Instant::now() < deadline {
            thread::sleep(RETRY);
        }
    }
}

struct Client {
    socket: Arc<UnixStream>,
    writer: Arc<BackgroundWriter>,
    colours_errors: AtomicBool,
    interrupted: Notify,
}

impl Client {
    fn new(socket: UnixStream) -> Arc<Client> {
        let socket = Arc::new(socket);
        let writer = BackgroundWriter::new(socket.clone(), 0, usize::MAX);
        Arc::new(Client { socket, writer, colours_errors: false.into(), interrupted: Notify::new() })
    }

    /// If the client has gone, the thread that reads its requests finds that out.
    fn send(&self, reply: &Reply) {
        let _ = self.writer.write(reply.line().as_bytes());
    }

    fn report(&self, diagnostic: &Diagnostic, sources: &Sources) {
        let text = diagnostic.render(sources, self.colours_errors.load(Relaxed));
        self.send(&Reply::Printed(Stream::Error, text + "\n"));
    }

    fn turn_away(&self, why: &str) {
        self.report(&Diagnostic::new("", why).hint("try again later"), &Sources::default());
        let _ = self.writer.flush();
    }

    /// Ends when the client leaves or breaks the protocol.
    fn read_requests(&self, requests: &mpsc::Sender<Request>) -> Option<()> {
        let mut reader = BufReader::new(&*self.socket);
        loop {
            let mut line = String::new();
            reader.by_ref().take(MAX_REQUEST_BYTES).read_line(&mut line).ok()?;
            match Request::parse(&line)? {
                Request::Interrupt => self.interrupted.notify_one(),
                request => {
                    // An interruption is kept until it is listened for, so one that came too late must go.
                    self.interrupted.notified().now_or_never();
                    requests.try_send(request).ok()?
                }
            }
        }
    }
}

impl Console for Client {
    fn write_line(&self, stream: Stream, line: &str) -> io::Result<()> {
        if self.writer.pending_bytes() > MAX_UNREAD_BYTES {
            return Err(io::Error::other(format!("`jaspr attach` is {} MiB behind", MAX_UNREAD_BYTES >> 20)));
        }
        self.send(&Reply::Printed(stream, line.to_owned()));
        Ok(())
    }
}

/// A throw is never left waiting for an answer, since its fiber may hold something that the program needs.
impl User for &Client {
    async fn interruption(&self) {
        self.interrupted.notified().await;
    }
}

fn serve(client: &Arc<Client>, answering: &Answering, origin: Option<&Origin>) {
    let running = (0..TRIES).find_map(|_| process::running().ok_or_else(|| thread::sleep(RETRY)).ok());
    let Some(Running { engine, module, tokio }) = running else {
        return client.turn_away("no program is running at the moment");
    };
    let ((sender, requests), has_left) = (mpsc::channel(1), Arc::new(Notify::new()));
    let (reader, leaving) = (client.clone(), has_left.clone());
    let read = move || {
        reader.read_requests(&sender);
        leaving.notify_one();
    };
    if thread::Builder::new().spawn(read).is_err() {
        return client.turn_away("the program could not start a thread");
    }
    let (modules, listener) = (engine.modules.clone(), client.clone());
    let report: Reporter = Arc::new(move |diagnostic| listener.report(diagnostic, &modules.sources));
    let attachment = Attachment::new(&engine, module, client.clone(), report);
    tokio.block_on(async {
        tokio::select! {
            () = converse(client, &attachment, requests, answering, origin) => {}
            () = attachment.keep_within_limits() => {}
            () = has_left.notified() => {}
        }
        let _ = client.socket.shutdown(Shutdown::Both);
        attachment.leave().await;
    });
    client.writer.dismiss();
}

async fn converse(
    mut client: &Client,
    attachment: &Attachment<'_>,
    mut requests: mpsc::Receiver<Request>,
    answering: &Answering,
    origin: Option<&Origin>,
) {
    // It takes a module for good, which a client that only reloads must not cost.
    let mut conversation = LazyCell::new(|| Conversation::of_attachment(attachment));
    loop {
        let request = tokio::select! {
            biased;
            () = attachment.until_program_ends() => return,
            request = requests.recv() => request,
        };
        let _answering = answering.upgrade();
        match request {
            Some(Request::Input { text, manner, colours_errors }) => {
                client.colours_errors.store(colours_errors, Relaxed);
                let Answer { output, remark, succeeded } = match command(&text) {
                    Some((":reload", limit)) => reload(client, attachment.engine, origin, limit).await,
                    _ => answer(&text, &mut conversation, &mut client, manner).await,
                };
                client.send(&Reply::Printed(Stream::Output, output));
                remark.into_iter().for_each(|remark| client.send(&Reply::Remark(remark)));
                client.send(&Reply::Done { succeeded });
            }
            Some(Request::Names) => client.send(&Reply::Names(conversation.names())),
            Some(Request::Profile(time)) => client.send(&profile(client, attachment, time).await),
            Some(Request::Survey { has_tables }) => client.send(&Reply::Survey(Box::new(
                attachment.engine.survey(has_tables.then_some(attachment.module)),
            ))),
            Some(Request::Interrupt) | None => return,
        }
        let _ = client.writer.flush();
    }
}

/// An interruption, or the program's end, gives what there is so far.
async fn profile(client: &Client, attachment: &Attachment<'_>, time: Duration) -> Reply {
    match Recording::start() {
        Ok(recording) => {
            tokio::select! {
                () = tokio::time::sleep(time) => {}
                () = client.interruption() => {}
                () = attachment.until_program_ends() => {}
            }
            Reply::Profile(recording.stacks())
        }
        Err(cause) => {
            client.report(
                &Diagnostic::new("", format!("the program could not start a thread: {cause}")),
                &Sources::default(),
            );
            Reply::Done { succeeded: false }
        }
    }
}

async fn reload(client: &Client, engine: &Engine, origin: Option<&Origin>, limit: Option<&str>) -> Answer {
    tokio::select! {
        report = Origin::obey(origin, engine, limit, |error| client.report(error, engine.sources())) => {
            Answer { succeeded: report.is_some(), output: report.unwrap_or_default(), remark: None }
        }
        () = client.interruption() => Answer::interrupted(),
    }
}
