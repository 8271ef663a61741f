//! Starting a server, accepting its connections, and stopping it.
//!
//! One task owns the listener and the tasks of all connections. They share one [`IoTask`], so whoever
//! cancels the scope that called `serve!` waits until every socket is closed.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use hyper::StatusCode;
use tokio::sync::watch;

use super::unfinished::UnfinishedBodies;
use super::websocket::Settings;
use super::{Reading, connection, http2, time_limit};
use crate::library::support::data::record;
use crate::library::support::listening::{ACCEPT_PAUSE, Listener, Stream, listen};
use crate::library::support::options::Options;
use crate::library::support::tls::server::{Acceptor, Identity};
use crate::library::system::log::{Level, log};
use crate::runtime::time::{Instant, sleep, timeout};
use crate::runtime::{Host, Outstanding, Promise, TaskSet};
use crate::value::{Error, Handle, Layout, Place, Resource, Value};
use crate::vm::{Call, IoTask, NativeResult};

pub(super) const SERVE: &str = "jaspr.http.serve!";

const OPTIONS: &[&str] = &[
    "port",
    "host",
    "tls",
    "binary",
    "stream",
    "compress",
    "max-connections",
    "max-streams",
    "max-header-bytes",
    "max-body-bytes",
    "max-line-bytes",
    "max-message-bytes",
    "header-timeout-ms",
    "body-timeout-ms",
    "idle-timeout-ms",
    "stop-timeout-ms",
    "ping-interval-ms",
];

pub(super) const DEFAULT_BODY_BYTES: usize = 16 << 20;

/// hyper buffers about 400 KiB of a request's head at most.
const LARGEST_HEADER_LIMIT: usize = 256 << 10;

/// Connections past the limit that are being told so. Any more are closed without a word.
const MAX_REFUSALS: usize = 512;

/// The least time between two log lines about such errors.
const ACCEPT_LOG_INTERVAL: Duration = Duration::from_secs(10);

pub(super) struct Limits {
    connections: usize,
    pub(super) streams: u32,
    pub(super) header_bytes: usize,
    pub(super) header_time: Duration,
    pub(super) body_time: Duration,
    pub(super) idle_time: Duration,
    stop_time: Duration,
}

impl Limits {
    fn of(options: &Options) -> Result<Limits, Error> {
        let time =
            |key, seconds| Ok::<_, Error>(time_limit(options, key)?.unwrap_or(Duration::from_secs(seconds)));
        Ok(Limits {
            connections: options.whole("max-connections", 1..=i32::MAX as usize)?.unwrap_or(16_384),
            streams: options.whole("max-streams", 1..=10_000)?.unwrap_or(100) as u32,
            header_bytes: options.whole("max-header-bytes", 1..=LARGEST_HEADER_LIMIT)?.unwrap_or(32 << 10),
            header_time: time("header-timeout-ms", 10)?,
            body_time: time("body-timeout-ms", 60)?,
            // Longer than load balancers keep an idle connection, so that they are the ones to close it.
            idle_time: time("idle-timeout-ms", 620)?,
            stop_time: time("stop-timeout-ms", 10)?,
        })
    }
}

/// What the connections of one server share.
pub(super) struct Server {
    pub(super) io_task: IoTask,
    /// Dropped after the I/O task. Otherwise a program that waits for that to leave its scope would look stuck.
    _outstanding: Outstanding,
    tokio: tokio::runtime::Handle,
    /// Under `--simulate`, where it runs.
    pub(super) host: Option<Host>,
    pub(super) handler: Value,
    /// Where `serve!` was called.
    pub(super) place: Place,
    pub(super) limits: Limits,
    pub(super) reading: Reading,
    pub(super) compresses: bool,
    pub(super) websockets: Settings,
    pub(super) tls: Option<Acceptor>,
    pub(super) request_layout: Layout,
    pub(super) unfinished_bodies: UnfinishedBodies,
}

impl Server {
    /// It may be called as a task is dropped, when no runtime is current.
    pub(super) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        match &self.host {
            None => drop(self.tokio.spawn(task)),
            Some(host) => host.spawn(task),
        }
    }

    /// Logs an error at the innermost known place of `trace`, or else where the server was started.
    pub(super) fn log<'a>(
        &self,
        message: &str,
        fields: impl IntoIterator<Item = (&'a str, Value)>,
        trace: &[Place],
    ) {
        let IoTask { world, scheduler, .. } = &self.io_task;
        let place = trace.iter().chain([&self.place]).find_map(|place| world.host.locate(*place));
        let fields = fields.into_iter().chain(place.map(|place| ("place", place.into())));
        log(world, &**scheduler, Level::Error, message, fields);
    }
}

/// What a server's `stop` function holds.
#[derive(Clone, Default)]
struct Switch {
    asked: Promise,
    /// Fulfilled once the port is free.
    deaf: Promise,
}

impl Resource for Switch {
    fn kind(&self) -> &'static str {
        "server"
    }
}

/// Gives `{port, switch}` once the port is bound.
pub(super) fn serve(call: &mut Call) -> NativeResult {
    let options = Options::of(call, SERVE, 0, OPTIONS)?;
    let handler = call.value(1)?.clone();
    if !handler.is_function() {
        return Err(options.expected("a function", "handler", &handler).into());
    }
    let host = options.string("host")?.unwrap_or_else(|| "127.0.0.1".into());
    let port = options.whole("port", 0..=u16::MAX.into())?.unwrap_or(0) as u16;
    let limits = Limits::of(&options)?;
    let (reading, websockets) = (Reading::of(&options, DEFAULT_BODY_BYTES)?, Settings::of(&options)?);
    let compresses = options.boolean("compress")?.unwrap_or(false);
    let identity = Identity::of(&options, SERVE, call.world())?;
    let keys = ["method", "path", "query", "headers", "body", "peer"].into_iter();
    call.check_not_cancelled()?;
    let mut server = Server {
        io_task: call.io_task(),
        _outstanding: Outstanding::new(&call.turn.scheduler),
        tokio: tokio::runtime::Handle::current(),
        host: Host::current(),
        handler,
        place: call.place(),
        limits,
        reading,
        compresses,
        websockets,
        tls: None,
        request_layout: Layout::new(
            keys.chain(reading.is_binary.then_some("bytes")).map(Into::into).collect(),
        ),
        unfinished_bodies: UnfinishedBodies::default(),
    };
    Err(call.wait_outside(async move {
        let is_secure = identity.is_some();
        if let Some(identity) = identity.filter(|_| server.host.is_none()) {
            server.tls = Some(Acceptor::new(identity, &[http2::PROTOCOL, "http/1.1"]).await?);
        }
        let (listener, port) = listen(&host, port, is_secure).await?;
        let (server, switch) = (Arc::new(server), Switch::default());
        server.spawn(run(server.clone(), listener, switch.clone()));
        Ok(record([("port", i64::from(port).into()), ("switch", Value::Handle(Handle::new(switch)))]))
    }))
}

/// Gives a promise of null, for when the port is free.
pub(super) fn stop(call: &mut Call) -> NativeResult {
    let switch = call.resource::<Switch>(0, "a server")?.clone();
    call.check_not_cancelled()?;
    switch.asked.fulfil(Value::Null, &mut call.turn.ready);
    Ok(Value::Promise(switch.deaf))
}

async fn run(server: Arc<Server>, listener: Listener, switch: Switch) {
    let (io_task, closing) = (&server.io_task, watch::Sender::new(false));
    let mut connections = TaskSet::new();
    let stops = [switch.asked, io_task.world.draining.clone()];
    io_task.unless_stopped(&stops, accept(&server, listener, &mut connections, &closing)).await;
    io_task.act(|turn| switch.deaf.fulfil(Value::Null, &mut turn.ready));
    closing.send_replace(true);

    // A shutdown has a grace period of its own, at whose end the scope is cancelled.
    let patience = if io_task.world.draining.is_pending() { server.limits.stop_time } else { Duration::MAX };
    let finished = async { while connections.join_next().await.is_some() {} };
    io_task.unless_stopped(&[], timeout(patience, finished)).await;
    connections.shutdown().await;
}

/// Never ends.
async fn accept(
    server: &Arc<Server>,
    listener: Listener,
    connections: &mut TaskSet,
    closing: &watch::Sender<bool>,
) {
    let mut refusals = TaskSet::new();
    let mut last_logged: Option<Instant> = None;
    loop {
        let accepted = tokio::select! {
            // Connections that have ended are counted out first.
            biased;
            Some(_) = connections.join_next() => continue,
            Some(_) = refusals.join_next() => continue,
            accepted = listener.accept() => accepted,
        };
        match accepted {
            Ok((stream, peer)) if connections.len() < server.limits.connections => {
                let (server, closing) = (server.clone(), closing.subscribe());
                match stream {
                    Stream::Real(stream) => {
                        connections.spawn(connection::serve(server, stream, peer, closing))
                    }
                    Stream::Simulated(stream) => {
                        connections.spawn(connection::serve_plain(server, stream, peer, closing))
                    }
                }
            }
            Ok((stream, _)) if refusals.len() < MAX_REFUSALS => match stream {
                Stream::Real(stream) => refusals.spawn(connection::refuse(server.clone(), stream)),
                Stream::Simulated(stream) => {
                    refusals.spawn(connection::dismiss(stream, Some(StatusCode::SERVICE_UNAVAILABLE)))
                }
            },
            Ok(_) => {}
            Err(cause) if cause.kind() == io::ErrorKind::ConnectionAborted => {}
            Err(cause) => {
                if last_logged.is_none_or(|then| then.elapsed() > ACCEPT_LOG_INTERVAL) {
                    last_logged = Some(Instant::now());
                    server.log("could not accept a connection", [("error", cause.to_string().into())], &[]);
                }
                sleep(ACCEPT_PAUSE).await;
            }
        }
    }
}
