//! What `serve!` and `work!` share: a handler that is called for each message, and the way to stop.
//!
//! A service takes messages until it is stopped, the program is asked to stop, or its scope is cancelled.
//! In the first two cases it finishes those that have reached it.

use std::sync::Arc;
use std::time::Duration;

use async_nats::{Message, Subscriber};
use futures::StreamExt;
use tokio::sync::{Semaphore, watch};
use tokio::task::JoinSet;
use tokio::time::timeout;

use super::arguments::connection;
use super::connection::Connection;
use crate::library::support::options::Options;
use crate::library::support::unfinished_io::warn_of_unfinished_io;
use crate::library::system::log::Level;
use crate::runtime::{Outstanding, Promise};
use crate::value::memory::spawn_counted;
use crate::value::{Handle, Place, Resource, Value};
use crate::vm::{Call, IoTask, NativeResult};

const MAX_CONCURRENCY: usize = 65_536;

/// Bounds the memory of messages that have stepped aside.
const MAX_ASIDE: usize = 256;

/// How long a service that is ending waits for the server at each step.
const PARTING_TIME: Duration = Duration::from_secs(1);

pub(super) struct Service {
    io_task: IoTask,
    /// Dropped after the I/O task. Otherwise a program that waits for that to leave its scope would look stuck.
    _outstanding: Outstanding,
    pub(super) connection: Connection,
    handler: Value,
    place: Place,
    pub(super) concurrency: usize,
    turns: Semaphore,
    /// The messages that are still being dealt with, but take up no room.
    aside: watch::Sender<usize>,
}

/// While this exists, the message whose task holds it leaves its room to another.
pub(super) struct Aside<'a>(&'a Service);

impl Drop for Aside<'_> {
    fn drop(&mut self) {
        self.0.aside.send_modify(|count| *count -= 1);
    }
}

/// Why a call of the handler has no value.
pub(super) enum Failure {
    /// With the place of the throw.
    Threw(Value, Option<String>),
    Cancelled,
}

/// Where a service's messages come from, and what becomes of each.
pub(super) trait Intake: Send + 'static {
    /// The next message, given that there is `room` for so many, which may be 0. Dropping the future loses none.
    fn next(&mut self, room: usize) -> impl Future<Output = Option<Message>> + Send;

    fn handle(&self, message: Message) -> impl Future<Output = ()> + Send + use<Self>;

    fn subscriber(&mut self) -> &mut Subscriber;
}

/// What a service's `stop` function holds.
struct Switch {
    asked: Promise,
    /// Fulfilled once no more messages are taken.
    deaf: Promise,
}

impl Resource for Switch {
    fn kind(&self) -> &'static str {
        "service"
    }
}

/// Gives a promise of null, for when the service takes no more.
pub(super) fn stop(call: &mut Call) -> NativeResult {
    let Switch { asked, deaf } = call.resource(0, "a service")?;
    let (asked, deaf) = (asked.clone(), deaf.clone());
    call.check_not_cancelled()?;
    asked.fulfil(Value::Null, &mut call.turn.ready);
    Ok(Value::Promise(deaf))
}

impl Service {
    /// For a call of `function` with options, a handler and a connection.
    pub(super) fn new(
        call: &Call,
        function: &str,
        options: &Options,
        default_concurrency: usize,
    ) -> NativeResult<Arc<Service>> {
        let concurrency = options.whole("concurrency", 1..=MAX_CONCURRENCY)?.unwrap_or(default_concurrency);
        let handler = call.value(1)?.clone();
        if !handler.is_function() {
            return Err(options.expected("a function", "handler", &handler).into());
        }
        let connection = connection(call, function)?;
        call.check_not_cancelled()?;
        Ok(Arc::new(Service {
            io_task: call.io_task(),
            _outstanding: Outstanding::new(&call.turn.scheduler),
            connection,
            handler,
            place: call.place(),
            concurrency,
            turns: Semaphore::new(concurrency),
            aside: watch::Sender::new(0),
        }))
    }

    /// Gives `{switch}`.
    pub(super) fn start(self: Arc<Self>, intake: impl Intake) -> Value {
        let (asked, deaf) = (Promise::pending(), Promise::pending());
        spawn_counted(self.run(intake, Switch { asked: asked.clone(), deaf: deaf.clone() }));
        crate::library::support::data::record([(
            "switch",
            Value::Handle(Handle::new(Switch { asked, deaf })),
        )])
    }

    async fn run(self: Arc<Self>, mut intake: impl Intake, switch: Switch) {
        let (io_task, mut tasks) = (&self.io_task, JoinSet::new());
        let begin = |task, tasks: &mut JoinSet<()>| {
            let in_flight = io_task.world.in_flight();
            tasks.spawn(async move {
                let () = task.await;
                drop(in_flight);
            });
        };
        let take = async {
            let mut aside = self.aside.subscribe();
            loop {
                let room = (self.concurrency + *aside.borrow_and_update()).saturating_sub(tasks.len());
                tokio::select! {
                    biased;
                    Some(_) = tasks.join_next() => {}
                    message = intake.next(room) => match message {
                        Some(message) => begin(intake.handle(message), &mut tasks),
                        None => break,
                    },
                    _ = aside.changed() => {}
                }
            }
        };
        io_task.unless_stopped(&[switch.asked, io_task.world.draining.clone()], take).await;

        let in_flight = io_task.world.in_flight();
        // What is on its way here would be lost in unsubscribing.
        self.let_server_catch_up().await;
        if matches!(timeout(PARTING_TIME, intake.subscriber().unsubscribe()).await, Ok(Ok(()))) {
            while let Some(message) = intake.subscriber().next().await {
                begin(intake.handle(message), &mut tasks);
            }
        }
        drop(in_flight);
        self.let_server_catch_up().await;
        io_task.act(|turn| switch.deaf.fulfil(Value::Null, &mut turn.ready));

        let mut finished = std::pin::pin!(async { while tasks.join_next().await.is_some() {} });
        if io_task.unless_stopped(&[], &mut finished).await.is_none() {
            // Handlers that were cancelled are reported to their callers, or their jobs given back.
            let _ = timeout(PARTING_TIME, finished).await;
        }
        self.let_server_catch_up().await;
    }

    /// None if too many have stepped aside already.
    pub(super) fn step_aside(&self) -> Option<Aside<'_>> {
        let take_place = |count: &mut usize| (*count < MAX_ASIDE).then(|| *count += 1).is_some();
        self.aside.send_if_modified(take_place).then(|| Aside(self))
    }

    async fn let_server_catch_up(&self) {
        if self.connection.is_up() {
            let _ = timeout(PARTING_TIME, self.connection.round_trip()).await;
        }
    }

    /// The handler's value, fully resolved, once all that it left running has been cancelled and has ended.
    pub(super) async fn call(&self, argument: Value) -> Result<Value, Failure> {
        let _turn = self.turns.acquire().await;
        if self.io_task.context.scope().is_doomed() {
            return Err(Failure::Cancelled);
        }
        let handler_call = self.io_task.start_handler_call(self.handler.clone(), argument, self.place);
        let value = handler_call.value().await.cloned();
        if value.is_some() {
            warn_of_unfinished_io(&handler_call, &self.io_task, &[]);
        }
        if let Some(ending) = handler_call.cancel() {
            ending.await;
        }
        let Some((thrown, trace)) = handler_call.thrown() else { return value.ok_or(Failure::Cancelled) };
        let place =
            trace.iter().chain([&self.place]).find_map(|place| self.io_task.world.host.locate(*place));
        Err(Failure::Threw(thrown.clone(), place))
    }

    pub(super) fn log<'a>(
        &self,
        level: Level,
        message: &str,
        fields: impl IntoIterator<Item = (&'a str, Value)>,
    ) {
        self.connection.events.log(level, message, fields);
    }
}
