//! `jaspr.net`: TCP and Unix sockets, as channels of lines or of bytes.
//!
//! Invariant: nothing that a client does makes a listener throw or stop.

use std::io;
use std::os::unix::fs::FileTypeExt;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::io::AsyncRead;
use tokio::net::{TcpStream, UnixListener, UnixStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};

use super::chunks::{FramedReader, Framing};
use super::security::{ClientSecurity, Guard, ServerSecurity};
use super::sink::Sink;
use super::streams::{Endpoint, Reporter, Timing, serve};
use super::{Subject, operation, warn};
use crate::library::network::{self, Port};
use crate::library::support::data::record;
use crate::library::support::descriptors::allow_many_descriptors;
use crate::library::support::listening::{self, ACCEPT_PAUSE, Stream, bare_host};
use crate::library::support::options::Options;
use crate::runtime::time::{Instant, sleep, timeout};
use crate::runtime::{Channel, Event, Host, Operation, Promise};
use crate::value::{Error, ErrorKind, MAX_STRING_BYTES, Place, Value};
use crate::vm::{Call, IoTask, Native, NativeResult};

/// Together these bound the memory that strangers can make a server use.
const DEFAULT_MAX_LINE_BYTES: usize = 1 << 20;
const DEFAULT_MAX_CONNECTIONS: usize = 10_000;

/// A listener logs its troubles no more often than this, so that a flood does not fill the log.
const WARNING_INTERVAL: Duration = Duration::from_secs(1);

/// How long a finished connection discards input. To close with input unread resets the connection,
/// and the peer may then lose the last lines that were sent to it.
const LINGER: Duration = Duration::from_millis(250);

/// Once `out` is closed, a peer that reads nothing for this long loses the rest of the last line. Otherwise
/// it could hold the connection for ever.
const LAST_LINE_PATIENCE: Duration = Duration::from_secs(10);

pub(in crate::library) static NATIVES: &[Native] =
    &[operation("jaspr.net.listen!", 1, 1, listen), operation("%connect!", 1, 1, connect)];

enum Address {
    Tcp(String, u16),
    Unix(String),
}

impl Address {
    fn of(options: &Options, function: &str) -> NativeResult<Address> {
        match (options.string("host")?, options.whole("port", 0..=u16::MAX.into())?, options.string("path")?)
        {
            (host, Some(port), None) => Ok(Address::Tcp(host.unwrap_or("127.0.0.1".into()), port as u16)),
            (None, None, Some(path)) => Ok(Address::Unix(path)),
            _ => {
                let error =
                    ErrorKind::BadArgs.because(format!("`{function}` expected either a `port` or a `path`"));
                Err(error
                    .hint("write {port: 7000}, {host: \"::1\", port: 7000} or {path: \"app.sock\"}")
                    .into())
            }
        }
    }

    fn host(&self) -> &str {
        if let Address::Tcp(host, _) = self { host } else { "localhost" }
    }

    fn subject(&self) -> Subject {
        match self {
            Address::Tcp(host, port) => Subject::address(host, *port),
            Address::Unix(path) => Subject::new("path", path),
        }
    }
}

fn framing(options: &Options) -> Result<Framing, Error> {
    let max_bytes = options.whole("max-line-bytes", 1..=MAX_STRING_BYTES)?.unwrap_or(DEFAULT_MAX_LINE_BYTES);
    Ok(if options.boolean("binary")? == Some(true) { Framing::Bytes } else { Framing::Lines { max_bytes } })
}

pub(super) struct Socket {
    pub(super) input: Box<dyn AsyncRead + Send + Unpin>,
    pub(super) output: Box<dyn Sink>,
    pub(super) peer: String,
}

impl Socket {
    fn new(
        (input, output): (impl AsyncRead + Send + Unpin + 'static, impl Sink + 'static),
        peer: &str,
    ) -> Socket {
        Socket { input: Box::new(input), output: Box::new(output), peer: peer.into() }
    }

    fn tcp(stream: Stream, peer: &str) -> Socket {
        match stream {
            Stream::Real(stream) => Socket::new(stream.into_split(), peer),
            Stream::Simulated(stream) => Socket::new(stream.into_split(), peer),
        }
    }

    /// `is_secure` is as for [`listening::listen`].
    async fn connect(address: &Address, peer: &str, is_secure: bool) -> io::Result<Socket> {
        let Some(from) = Host::current() else {
            return Ok(match address {
                Address::Tcp(host, port) => {
                    Socket::tcp(Stream::real(TcpStream::connect((bare_host(host), *port)).await?), peer)
                }
                Address::Unix(path) => Socket::new(UnixStream::connect(path).await?.into_split(), peer),
            });
        };
        let port = match address {
            Address::Tcp(_, port) => Port::Tcp(*port),
            Address::Unix(path) => Port::Unix(path.clone()),
        };
        Ok(Socket::new(network::connect(&from, address.host(), port, is_secure).await?.into_split(), peer))
    }
}

/// Who made a connection, which decides where its failure goes.
enum Origin {
    Dialled(Reporter),
    Accepted(OwnedSemaphorePermit),
}

struct Connection {
    socket: Socket,
    framing: Framing,
    incoming: Endpoint,
    outgoing: Endpoint,
}

impl Connection {
    /// Also gives the connection as the program sees it.
    fn new(socket: Socket, framing: Framing, place: Place, io_task: &IoTask) -> (Connection, Value) {
        let (incoming, input) = Endpoint::new("in", place, io_task.sibling());
        let (outgoing, output) = Endpoint::for_writing("out", framing, place, io_task.sibling());
        let value = record([("in", input), ("out", output), ("peer", socket.peer.as_str().into())]);
        (Connection { socket, framing, incoming, outgoing }, value)
    }

    async fn converse(self, origin: Origin) {
        let Connection { socket, framing, incoming, outgoing } = self;
        let io_task = incoming.io_task.sibling();
        let mut reader = FramedReader::new(socket.input, Subject::new("address", socket.peer), framing);
        let (reading, reading_ended) = watch::channel(());
        let broken = tokio::sync::Notify::new();
        let read = async {
            let (has_failed, permit) = match origin {
                Origin::Dialled(reporter) => {
                    (incoming.read_reporting(&mut reader, &reporter, Timing::AtOnce).await.is_none(), None)
                }
                Origin::Accepted(permit) => {
                    let fault = incoming.read_lines(&mut reader).await.err();
                    if let Some(fault) = &fault {
                        incoming.channel.note_failure();
                        warn(&io_task, "dropped a connection", fault.error.why());
                    }
                    (fault.is_some(), Some(permit))
                }
            };
            drop((incoming, reading));
            if has_failed {
                broken.notify_one();
            }
            permit
        };
        // A program that only reads has no use for `out`, and does not mean to tell the peer anything by that.
        let may_look = || {
            let mut reading_ended = reading_ended.clone();
            async move { reading_ended.changed().await }
        };
        let write = async {
            let mut output = socket.output;
            let messages = outgoing.write_messages(&mut *output, framing, LAST_LINE_PATIENCE, may_look);
            tokio::select! { biased; () = messages => {}, () = broken.notified() => {} }
        };
        let (_permit, ()) = tokio::join!(read, write);
        let mut nowhere = tokio::io::sink();
        let discard = timeout(LINGER, tokio::io::copy(reader.source(), &mut nowhere));
        io_task.unless_stopped(&[], discard).await;
    }
}

fn connect(call: &mut Call) -> NativeResult {
    let function = "jaspr.net.connect!";
    let options =
        Options::of(call, function, 0, &["host", "port", "path", "max-line-bytes", "binary", "tls"])?;
    let (address, framing) = (Address::of(&options, function)?, framing(&options)?);
    let security = ClientSecurity::of(&options, function, call.world())?;
    call.check_not_cancelled()?;
    let (io_task, place) = (call.io_task(), call.place());
    Err(call.wait_outside(async move {
        let subject = address.subject();
        let socket = Socket::connect(&address, &subject.name, security.is_wanted()).await;
        let socket = socket.map_err(|cause| subject.failed(ErrorKind::ReadFailed, "connect to", &cause))?;
        let socket = security.secure(socket, address.host(), &subject).await?;
        let (connection, value) = Connection::new(socket, framing, place, &io_task);
        let (reporter, result) = Reporter::new(value, io_task.sibling());
        serve(io_task.scheduler.clone(), connection.converse(Origin::Dialled(reporter)));
        Ok(result)
    }))
}

enum Listener {
    Tcp(listening::Listener),
    Unix(UnixListener, String),
    SimulatedUnix(network::Listener, String),
}

impl Listener {
    /// Also gives the port, or null.
    async fn bind(address: &Address, is_secure: bool) -> Result<(Listener, Value), Error> {
        match address {
            Address::Tcp(host, port) => {
                let (listener, port) = listening::listen(host, *port, is_secure).await?;
                Ok((Listener::Tcp(listener), i64::from(port).into()))
            }
            Address::Unix(path) => match Listener::bind_unix(path, is_secure).await {
                Ok(listener) => Ok((listener, Value::Null)),
                Err(cause) => Err(address.subject().failed(ErrorKind::ReadFailed, "listen on", &cause)),
            },
        }
    }

    async fn bind_unix(path: &str, is_secure: bool) -> io::Result<Listener> {
        if let Some(host) = Host::current() {
            let listener = network::Listener::bind(&host, "localhost", Port::Unix(path.into()), is_secure)?;
            return Ok(Listener::SimulatedUnix(listener, path.into()));
        }
        allow_many_descriptors();
        // A process that was killed leaves its socket behind.
        if std::fs::symlink_metadata(path).is_ok_and(|metadata| metadata.file_type().is_socket())
            && UnixStream::connect(path)
                .await
                .is_err_and(|cause| cause.kind() == io::ErrorKind::ConnectionRefused)
        {
            std::fs::remove_file(path)?;
        }
        Ok(Listener::Unix(UnixListener::bind(path)?, path.into()))
    }

    async fn accept(&self) -> io::Result<Socket> {
        match self {
            Listener::Tcp(listener) => {
                listener.accept().await.map(|(stream, peer)| Socket::tcp(stream, &peer.to_string()))
            }
            Listener::Unix(listener, path) => {
                listener.accept().await.map(|(stream, _)| Socket::new(stream.into_split(), path))
            }
            Listener::SimulatedUnix(listener, path) => {
                Ok(Socket::new(listener.accept().await.0.into_split(), path))
            }
        }
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        if let Listener::Unix(_, path) = self {
            // If it stays, the next listener removes it.
            let _ = std::fs::remove_file(path);
        }
    }
}

fn listen(call: &mut Call) -> NativeResult {
    let known = ["host", "port", "path", "max-line-bytes", "max-connections", "binary", "tls"];
    let options = Options::of(call, call.name(), 0, &known)?;
    let (address, framing) = (Address::of(&options, call.name())?, framing(&options)?);
    let max_connections =
        options.whole("max-connections", 1..=usize::MAX)?.unwrap_or(DEFAULT_MAX_CONNECTIONS);
    let security = ServerSecurity::of(&options, call.name(), call.world())?;
    call.check_not_cancelled()?;
    let (endpoint, connections) = Endpoint::new("connections", call.place(), call.io_task());
    Err(call.wait_outside(async move {
        let (is_secure, guard) = (security.is_wanted(), security.guard().await?);
        let (listener, port) = Listener::bind(&address, is_secure).await?;
        let (channel, last_warning) = (endpoint.channel.clone(), Mutex::new(None));
        let reception = Arc::new(Reception { channel, framing, guard, last_warning });
        serve(endpoint.io_task.scheduler.clone(), async move {
            reception.accept_all(listener, max_connections, &endpoint.io_task).await;
        });
        Ok(record([("port", port), ("connections", connections)]))
    }))
}

/// What a listener does with its clients until the program has them.
struct Reception {
    channel: Channel,
    framing: Framing,
    guard: Option<Guard>,
    last_warning: Mutex<Option<Instant>>,
}

impl Reception {
    fn stops(&self, io_task: &IoTask) -> [Promise; 2] {
        [self.channel.closing(), io_task.world.draining.clone()]
    }

    fn complain(&self, io_task: &IoTask, message: &str, why: &str) {
        let mut last_warning = self.last_warning.lock();
        if last_warning.is_none_or(|last| last.elapsed() >= WARNING_INTERVAL) {
            *last_warning = Some(Instant::now());
            drop(last_warning);
            warn(io_task, message, why);
        }
    }

    async fn accept_all(self: Arc<Self>, listener: Listener, max_connections: usize, io_task: &IoTask) {
        let stops = self.stops(io_task);
        let room = Arc::new(Semaphore::new(max_connections.min(Semaphore::MAX_PERMITS)));
        while let Some(accepted) = io_task.unless_stopped(&stops, listener.accept()).await {
            match (accepted, room.clone().try_acquire_owned(), &self.guard) {
                (Ok(socket), Ok(permit), None) => self.offer(socket, permit, io_task).await,
                // A task of its own, so that a client that is silent holds up no other.
                (Ok(socket), Ok(permit), Some(guard)) => serve(
                    io_task.scheduler.clone(),
                    self.clone().greet(guard.clone(), socket, permit, io_task.sibling()),
                ),
                (Ok(_), Err(_), _) => self.complain(
                    io_task,
                    "refused a connection",
                    &format!("`max-connections` is {max_connections}"),
                ),
                (Err(cause), ..) => {
                    self.complain(io_task, "could not accept a connection", &cause.to_string());
                    io_task.unless_stopped(&stops, sleep(ACCEPT_PAUSE)).await;
                }
            }
        }
    }

    async fn greet(
        self: Arc<Self>,
        guard: Guard,
        socket: Socket,
        permit: OwnedSemaphorePermit,
        io_task: IoTask,
    ) {
        let peer = socket.peer.clone();
        match io_task.unless_stopped(&self.stops(&io_task), guard.admit(socket, &io_task)).await {
            Some(Ok(socket)) => self.offer(socket, permit, &io_task).await,
            Some(Err(cause)) => {
                self.complain(&io_task, "a TLS handshake failed", &format!("{peer}: {cause}"))
            }
            None => {}
        }
    }

    async fn offer(&self, socket: Socket, permit: OwnedSemaphorePermit, io_task: &IoTask) {
        let (connection, value) = Connection::new(socket, self.framing, self.channel.place(), io_task);
        let draining = io_task.world.draining.clone();
        let offer = [Operation::Send(self.channel.clone(), value), Operation::Await(draining)];
        if let Event::Sent = io_task.perform_any(offer).await {
            serve(io_task.scheduler.clone(), connection.converse(Origin::Accepted(permit)));
        }
    }
}
