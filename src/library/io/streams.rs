//! Tasks that serve the outer ends of channels.
//!
//! The channels have no buffer, or a short one, so a source is read only as fast as the program takes from it. A
//! failure is thrown after all that came before it. A task holds exactly one handle on its channel, which
//! is how it can tell that the program has let go of the other end.
//!
//! To wake a task costs more than most lines do, so all the lines that are at hand cross in one [`Batch`]. Nothing
//! ever waits for a batch to fill.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::future::{pending, poll_fn};
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Wake, Waker};
use std::time::Duration;

use futures::task::AtomicWaker;
use parking_lot::Mutex;
use tokio::io::AsyncWriteExt;

use super::chunks::Framing;
use super::lines::Fault;
use super::sink::{SURE_ROOM, Sink, written_size};
use super::{REPLACED, warn};
use crate::library::support::data::data_of;
use crate::runtime::time::{sleep, timeout};
use crate::runtime::{
    Batch, Channel, Event, Operation, Outstanding, Promise, Scheduler, WaitReport, spawn, yield_now,
};
use crate::value::{Error, Place, Value, json_line, preview};
use crate::vm::IoTask;

/// How soon, and then how seldom, a waiting task looks whether the program still has its channel.
const FIRST_LOOK: Duration = Duration::from_millis(20);
const RAREST_LOOK: Duration = Duration::from_secs(2);

/// How a bad line waits for the program to ask for it: by giving way so many times, and then by looks from this
/// soon. A file may have thousands of them.
const YIELDS: usize = 16;
pub(super) const FIRST_LOOK_FOR_READER: Duration = Duration::from_millis(1);

/// How long a cancelled writer goes on with a line that it has accepted. Only a stuck reader needs more.
const LAST_WRITE: Duration = Duration::from_millis(100);

/// The most lines in a batch for the program. They come from one read, which bounds their bytes.
const BATCH_LINES: usize = 1024;

/// The waits between looks, without end.
pub(in crate::library) fn looks(first: Duration) -> impl Iterator<Item = Duration> {
    std::iter::successors(Some(first), |interval| Some(RAREST_LOOK.min(2 * *interval)))
}

/// Spawns a task that keeps the program alive from each wake until it has been polled. So the program
/// cannot end between a `send!` and the writer's taking it up, or a cancellation and the task's cleanup.
pub(in crate::library) fn serve(
    scheduler: Arc<dyn Scheduler>,
    task: impl Future<Output = ()> + Send + 'static,
) {
    let state = Mutex::new(Attention::Due(Outstanding::new(&scheduler)));
    let bell = Arc::new(Bell { scheduler, state, task: AtomicWaker::new() });
    spawn(async move {
        let (mut task, waker) = (pin!(task), Waker::from(bell.clone()));
        poll_fn(|context| {
            bell.task.register(context.waker());
            let _until_polled = bell.replace(Attention::Asleep);
            task.as_mut().poll(&mut Context::from_waker(&waker))
        })
        .await;
        bell.replace(Attention::Ended);
    });
}

struct Bell {
    scheduler: Arc<dyn Scheduler>,
    state: Mutex<Attention>,
    task: AtomicWaker,
}

enum Attention {
    Asleep,
    Due(Outstanding),
    Ended,
}

impl Bell {
    fn replace(&self, state: Attention) -> Option<Outstanding> {
        let old = std::mem::replace(&mut *self.state.lock(), state);
        if let Attention::Due(outstanding) = old { Some(outstanding) } else { None }
    }
}

impl Wake for Bell {
    fn wake(self: Arc<Self>) {
        let mut state = self.state.lock();
        if matches!(*state, Attention::Asleep) {
            *state = Attention::Due(Outstanding::new(&self.scheduler));
        }
        drop(state);
        self.task.wake();
    }
}

/// The name of a [`Reporter`]'s channel, which has no place, unlike any that a program makes.
const FAILURES: &str = "I/O failures";

/// Whether it is the wait of a [`Reporter`]'s fiber, which says nothing of what the program waits for.
pub(crate) fn only_reports_failures(wait: &WaitReport) -> bool {
    matches!(&wait.channels[..], [(_, channel)] if channel.name() == Some(FAILURES) && !channel.place().is_known())
}

/// Carries a task's failures to a fiber, `%opened`, which throws them where the stream was opened.
pub(in crate::library) struct Reporter(Endpoint);

impl Reporter {
    /// Also gives the argument for `%opened`, which gives the program `value`.
    pub(in crate::library) fn new(value: Value, io_task: IoTask) -> (Reporter, Value) {
        let channel = Channel::new(Some(FAILURES.into()), 0, Place::NONE);
        let argument = vec![value, Value::Channel(channel.clone())].into();
        (Reporter(Endpoint { channel, io_task }), argument)
    }

    /// Whether `failure` was thrown. It waits until the throw returns or the scope is cancelled, so that the
    /// stream neither goes on nor seems to end meanwhile. `io_task` is that of the stream.
    pub(in crate::library) async fn report(&self, failure: Error, io_task: &IoTask) -> bool {
        let is_thrown = io_task.send(failure.into(), &self.0.channel).await;
        // The fiber takes this only when it is ready for another.
        io_task.send(Value::Null, &self.0.channel).await;
        is_thrown
    }
}

/// Where the messages of a stream come from: lines, records or chunks.
pub(super) trait Messages: Send {
    /// None at the end.
    fn next(&mut self) -> impl Future<Output = Result<Option<Value>, Fault>> + Send;

    /// The next, if that takes no waiting.
    fn next_if_read(&mut self) -> Option<Result<Value, Fault>> {
        None
    }

    /// Takes back the last that was given, which matters if another stream may go on from here.
    fn give_back(&mut self, _: Result<Value, Fault>) {}

    /// Where the first bytes were that became U+FFFD, once.
    fn take_replaced(&mut self) -> Option<Error> {
        None
    }
}

/// When a failure to read is thrown.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Timing {
    AtOnce,
    /// When the program asks for the line that it stands for. Any sooner, it could cancel the work on the line before.
    OnDemand,
}

/// The task's end of a channel, which is closed when this is dropped, or cut short if a `try` is the cause.
pub(in crate::library) struct Endpoint {
    pub(in crate::library) channel: Channel,
    pub(in crate::library) io_task: IoTask,
}

/// Why an [`Endpoint`] stopped passing lines to the program.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::library) enum Stop {
    Exhausted,
    /// The channel was closed, or the scope cancelled.
    Refused,
    Abandoned,
}

impl Drop for Endpoint {
    fn drop(&mut self) {
        self.close();
    }
}

impl Endpoint {
    /// Also gives the program's end.
    pub(in crate::library) fn new(name: &str, place: Place, io_task: IoTask) -> (Endpoint, Value) {
        Endpoint::with_buffer(name, 0, place, io_task)
    }

    pub(super) fn with_buffer(
        name: &str,
        capacity: usize,
        place: Place,
        io_task: IoTask,
    ) -> (Endpoint, Value) {
        Endpoint::of(Channel::to_outside(name.into(), capacity, place), io_task)
    }

    /// For [`write_messages`](Self::write_messages). A `send!` of what cannot be written throws.
    pub(super) fn for_writing(
        name: &str,
        framing: Framing,
        place: Place,
        io_task: IoTask,
    ) -> (Endpoint, Value) {
        if framing != Framing::Bytes {
            return Endpoint::new(name, place, io_task);
        }
        let check = |message: &Value| data_of("send!", message).map(drop);
        Endpoint::of(Channel::checked(name.into(), 0, place, Box::new(check)), io_task)
    }

    fn of(channel: Channel, io_task: IoTask) -> (Endpoint, Value) {
        (Endpoint { channel: channel.clone(), io_task }, Value::Channel(channel))
    }

    pub(in crate::library) fn close(&self) {
        let scope = self.io_task.context.scope();
        if scope.is_doomed() {
            self.channel.note_failure();
        }
        self.io_task.act(|turn| match scope.cancelled_by() {
            Some(canceller) => self.channel.cut_short(canceller, &mut turn.ready),
            None => _ = self.channel.close(&mut turn.ready),
        });
    }

    /// None if the channel is closed, or the scope cancelled, first.
    pub(in crate::library) async fn while_open<T>(&self, future: impl Future<Output = T>) -> Option<T> {
        self.io_task.unless_stopped(&[self.channel.closing()], future).await
    }

    /// Ends once the program has let go of the channel. No operation of this task may be waiting on it.
    pub(in crate::library) async fn abandoned(&self) {
        for interval in looks(FIRST_LOOK) {
            sleep(interval).await;
            if self.channel.has_one_holder() {
                return;
            }
        }
    }

    /// None if the program lets go of the channel, which is looked into only once `may_look` is ready.
    pub(in crate::library) async fn perform<F: Future>(
        &self,
        operation: impl Fn() -> Operation,
        may_look: impl Fn() -> F,
    ) -> Option<Event> {
        for interval in looks(FIRST_LOOK) {
            // The wait is ended by a promise, since to drop it could lose a message.
            let look = Promise::pending();
            let wait = self.io_task.perform_any([operation(), Operation::Await(look.clone())]);
            let alarm = async {
                may_look().await;
                sleep(interval).await;
                self.io_task.act(|turn| look.fulfil(Value::Null, &mut turn.ready));
                pending().await
            };
            match tokio::select! { biased; event = wait => event, event = alarm => event } {
                Event::Ready if self.channel.has_one_holder() => break,
                Event::Ready => {}
                event => return Some(event),
            }
        }
        None
    }

    pub(in crate::library) async fn send(&self, message: &Value) -> Result<(), Stop> {
        if self.channel.buffered() < self.channel.capacity()
            && let Some(Event::Sent) =
                self.io_task.act(|turn| self.channel.try_send(&mut message.clone(), &mut turn.ready))
        {
            return Ok(());
        }
        match self.perform(|| Operation::Send(self.channel.clone(), message.clone()), || async {}).await {
            Some(Event::Sent) => Ok(()),
            Some(_) => Err(Stop::Refused),
            None => Err(Stop::Abandoned),
        }
    }

    /// Passes messages to the program. One that it does not take goes back to `reader`.
    pub(super) async fn read_lines(&self, reader: &mut impl Messages) -> Result<Stop, Fault> {
        loop {
            let line = match self.next_line(reader).await {
                Ok(line) => line?,
                Err(stop) => return Ok(stop),
            };
            reader.take_replaced().inspect(|fault| warn(&self.io_task, REPLACED, fault.why()));
            let Some(mut last) = line else { return Ok(Stop::Exhausted) };
            let (mut earlier, mut fault) = (VecDeque::new(), None);
            while self.channel.capacity() == 0 && earlier.len() < BATCH_LINES && fault.is_none() {
                match reader.next_if_read() {
                    Some(Ok(line)) => earlier.push_back(std::mem::replace(&mut last, line)),
                    Some(Err(found)) => fault = Some(found),
                    None => break,
                }
            }
            if let Err(stop) = self.send_all(&mut earlier, &last).await {
                let lines = std::iter::once(last).chain(earlier.into_iter().rev());
                fault.map(Err).into_iter().chain(lines.map(Ok)).for_each(|line| reader.give_back(line));
                return Ok(stop);
            }
            fault.map_or(Ok(()), Err)?;
        }
    }

    /// Leaves in `earlier` those that were not received.
    async fn send_all(&self, earlier: &mut VecDeque<Value>, last: &Value) -> Result<(), Stop> {
        if earlier.is_empty() {
            return self.send(last).await;
        }
        let batch = Batch::to_give(self.io_task.waiter(), std::mem::take(earlier));
        self.io_task.act(|turn| self.channel.begin_batch(batch, &mut turn.ready));
        let sent = self.send(last).await;
        *earlier = self.channel.end_batch();
        sent
    }

    /// As [`read_lines`](Self::read_lines), but failures are thrown, and the lines after a bad one follow. None
    /// if the source itself failed.
    pub(super) async fn read_reporting(
        &self,
        reader: &mut impl Messages,
        reporter: &Reporter,
        timing: Timing,
    ) -> Option<Stop> {
        loop {
            let fault = match self.read_lines(reader).await {
                Ok(stop) => return Some(stop),
                Err(fault) => fault,
            };
            let mut stop = if timing == Timing::OnDemand { self.until_asked().await.err() } else { None };
            if stop.is_none() && !reporter.report(fault.error.clone(), &self.io_task).await {
                stop = Some(Stop::Refused);
            }
            if stop.is_some() {
                reader.give_back(Err(fault));
                return stop;
            } else if fault.ends_source {
                self.channel.note_failure();
                return None;
            }
        }
    }

    pub(in crate::library) async fn until_asked(&self) -> Result<(), Stop> {
        for _ in (0..YIELDS).take_while(|_| !self.channel.has_receiver()) {
            yield_now().await;
        }
        for interval in looks(FIRST_LOOK_FOR_READER).take_while(|_| !self.channel.has_receiver()) {
            if self.channel.has_one_holder() {
                return Err(Stop::Abandoned);
            }
            self.while_open(sleep(interval)).await.ok_or(Stop::Refused)?;
        }
        Ok(())
    }

    async fn next_line(&self, reader: &mut impl Messages) -> Result<Result<Option<Value>, Fault>, Stop> {
        // Most lines have been read already, and to watch for a stop would cost more than they do.
        if let Some(line) = reader.next_if_read() {
            return Ok(line.map(Some));
        }
        let next = async {
            tokio::select! { biased; line = reader.next() => Ok(line), () = self.abandoned() => Err(Stop::Abandoned) }
        };
        self.while_open(next).await.unwrap_or(Err(Stop::Refused))
    }

    /// Writes each message, until the channel is closed or `writer` fails, which the program
    /// learns from `send!`. Once `may_look` is ready, a channel that the program has let go of ends too.
    /// After the channel is closed, a `writer` that takes nothing for `patience` is given up.
    pub(super) async fn write_messages<F: Future>(
        self,
        writer: &mut dyn Sink,
        framing: Framing,
        patience: Duration,
        may_look: impl Fn() -> F,
    ) {
        let receive = || Operation::Receive(self.channel.clone());
        let mut is_behind = false;
        loop {
            // A batch is only what the system will take at once, so a cancellation loses none of it.
            let is_batch = is_behind && writer.has_room();
            if is_batch {
                let batch = Batch::to_take(self.io_task.waiter(), SURE_ROOM, written_size);
                self.io_task.act(|turn| self.channel.begin_batch(batch, &mut turn.ready));
            }
            let had_sender = self.channel.is_awaited();
            let event = self.perform(receive, &may_look).await;
            let later = if is_batch { self.channel.end_batch() } else { VecDeque::new() };
            let Some(Event::Received(first)) = event else { break };
            is_behind = had_sender || !later.is_empty();
            let bytes = match framing {
                Framing::Bytes if later.is_empty() => data_of("send!", &first),
                Framing::Bytes => (std::iter::once(&first).chain(&later))
                    .map(|message| data_of("send!", message))
                    .collect::<Result<Vec<_>, _>>()
                    .map(|pieces| pieces.concat().into()),
                Framing::Lines { .. } => {
                    Ok(std::iter::once(first).chain(later).map(as_line).collect::<String>().into())
                }
            };
            let Ok(bytes) = bytes else { return };
            if self.see_through(self.write_all(&bytes, writer, patience)).await != Some(true) {
                return;
            }
        }
        // This fails only if the other side has gone already. It waits only with TLS, which has a last word.
        self.see_through(timeout(patience, writer.shutdown())).await;
    }

    /// Keeps the program alive for `write`, and goes on with it for a moment after a cancellation.
    async fn see_through<T>(&self, write: impl Future<Output = T>) -> Option<T> {
        let (mut write, _in_hand) = (pin!(write), Outstanding::new(&self.io_task.scheduler));
        match self.io_task.unless_stopped(&[], &mut write).await {
            None => timeout(LAST_WRITE, write).await.ok(),
            written => written,
        }
    }

    /// Whether it could.
    async fn write_all(&self, mut bytes: &[u8], writer: &mut dyn Sink, patience: Duration) -> bool {
        while !bytes.is_empty() {
            match timeout(patience, writer.write(bytes)).await {
                Ok(Ok(count @ 1..)) => bytes = &bytes[count..],
                Err(_) if !self.channel.is_closed() => {}
                _ => return false,
            }
        }
        // TLS keeps what the socket did not take.
        loop {
            match timeout(patience, writer.flush()).await {
                Err(_) if !self.channel.is_closed() => {}
                flushed => return matches!(flushed, Ok(Ok(()))),
            }
        }
    }
}

/// Exactly one line, whatever the message holds.
fn as_line(message: Value) -> String {
    let json = || json_line(&message).unwrap_or_else(|_| preview(&message)).into();
    let text = message.as_str().map_or_else(json, Cow::from);
    let text = text.strip_suffix("\r\n").or_else(|| text.strip_suffix('\n')).unwrap_or(&text);
    match memchr::memchr2(b'\n', b'\r', text.as_bytes()) {
        Some(_) => text.replace('\n', "\\n").replace('\r', "\\r") + "\n",
        None => [text, "\n"].concat(),
    }
}
