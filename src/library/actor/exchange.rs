//! One `call!` or `cast!`, from the caller's side: finding the actor, posting the message and waiting for the reply.
//!
//! Most are over after their first step. For the others, since a native can wait only once, the page calls [`advance`]
//! until the exchange has its outcome. Only [`end`] throws: it is the last step, so the value of a `catch` stands in
//! for the whole call.

use std::sync::Arc;

use parking_lot::Mutex;
use smallvec::SmallVec;

use super::circles::{Circle, Noted};
use super::handle::{Actor, not_an_actor};
use super::letter::Letter;
use super::registry::Registry;
use crate::runtime::{Alternative, Event, Moment, Operation, Pacing, Promise};
use crate::value::{Array, Error, ErrorKind, Handle, Resource, Text, Value, preview};
use crate::vm::trace::Action;
use crate::vm::{Call, END, Interrupt, NativeResult, World};

/// The actors that the sentence about a circle names. The error's `circle` has them all.
const ACTORS_NAMED: usize = 12;

/// Only the fiber that makes the call ever locks it.
struct Shared(Mutex<Exchange>);

impl Resource for Shared {
    fn kind(&self) -> &'static str {
        "exchange"
    }
}

struct Exchange {
    message: Value,
    /// An actor or a name.
    target: Value,
    wants_reply: bool,
    limit_ms: f64,
    /// None until it first waits.
    deadline: Option<Moment>,
    /// Held while it waits for an actor to take the name.
    successor: Option<Arc<Promise>>,
    posting: Option<Posting>,
    outcome: Option<Result<Value, Error>>,
}

/// The message on its way to one actor. A call by name tries the next, if this one ends before it has the message.
struct Posting {
    actor: Value,
    letter: Letter,
    is_sent: bool,
    _noted: Option<Noted>,
}

impl Drop for Posting {
    fn drop(&mut self) {
        self.letter.abandon();
    }
}

impl Posting {
    fn actor(&self) -> &Actor {
        Actor::of(&self.actor).expect("a posting is to an actor")
    }

    /// What the call or the cast gives, if it has succeeded by now. The message has been sent.
    fn value(&self, call: &Call) -> Option<Value> {
        let letter = &*self.letter;
        let Some(reply) = &letter.reply else { return Some(Value::True) };
        let value = reply.value().filter(|_| !letter.has_failed())?;
        call.record(|| Action::Received {
            channel: (&letter.recipient.replies()).into(),
            message: preview(value),
        });
        Some(value.clone())
    }

    fn envelope(&self, message: &Value) -> Value {
        Array::take_from(&mut [message.clone(), self.letter.clone().into()]).into()
    }
}

/// What an exchange does next.
enum Next {
    End(Result<Value, Error>),
    /// The message is in the mailbox, and there was no wait for room.
    Sent,
    /// Either of these, or its deadline.
    Perform(Operation, Option<Promise>),
}

/// `(%begin-call! message target ms)` gives an exchange, whose message is sent if there was room.
pub(super) fn begin_call(call: &mut Call) -> NativeResult {
    let given = call.value(2)?;
    let limit = given.as_double().filter(|ms| *ms >= 0.0).ok_or_else(|| {
        let found = given.describe();
        ErrorKind::BadArgs
            .because(format!("`jaspr.actor.call!` expected a number of milliseconds from 0, found {found}"))
    });
    begin(call, true, limit)
}

/// `(%begin-cast! message target)` gives an exchange, whose message is sent if there was room.
pub(super) fn begin_cast(call: &mut Call) -> NativeResult {
    begin(call, false, Ok(f64::INFINITY))
}

fn begin(call: &mut Call, wants_reply: bool, limit: Result<f64, Error>) -> NativeResult {
    call.resolved(0)?;
    let target = call.value(1)?;
    let limit = match Actor::of(target).is_some() || target.as_str().is_some() {
        true => limit,
        false => {
            let function = if wants_reply { "jaspr.actor.call!" } else { "jaspr.actor.cast!" };
            Err(not_an_actor(function, target).hint("the message comes first"))
        }
    };
    let mut exchange = Exchange {
        message: call.take(0),
        target: call.take(1),
        wants_reply,
        limit_ms: *limit.as_ref().unwrap_or(&0.0),
        deadline: None,
        successor: None,
        posting: None,
        outcome: limit.err().map(Err),
    };
    // Whatever else comes of posting, `advance` will find it again.
    let is_sent = exchange.outcome.is_none() && matches!(exchange.post(call)?, Next::Sent);
    if is_sent {
        exchange.note_sent(call);
    }
    let exchange = Value::Handle(Handle::new(Shared(Mutex::new(exchange))));
    // The actor is now in this thread's queue, and most handlers have replied when the caller's turn comes again. Such
    // a call reads no clock and sets no timer.
    if is_sent && wants_reply && call.turn.pacing == Pacing::Patient {
        return Err(Interrupt::GiveWay(exchange));
    }
    Ok(exchange)
}

/// `(%value-at-hand exchange)` gives the value if it is there already, and otherwise what `%end?` is true of.
pub(super) fn value_at_hand(call: &mut Call) -> NativeResult {
    let exchange = call.resource::<Shared>(0, "an exchange")?.0.lock();
    let posting = exchange.posting.as_ref().filter(|posting| posting.is_sent);
    Ok(posting.and_then(|posting| posting.value(call)).unwrap_or(Value::Native(&END)))
}

/// `(%advance-exchange! exchange was-sent)` gives null once there is an outcome. Otherwise it waits, and gives what to
/// call it with next.
pub(super) fn advance(call: &mut Call) -> NativeResult {
    let mut was_sent = matches!(call.value(1)?, Value::True);
    let Value::Handle(handle) = call.take(0) else { return Ok(Value::Null) };
    let Some(Shared(exchange)) = handle.get() else { return Ok(Value::Null) };
    let exchange = &mut *exchange.lock();
    while exchange.outcome.is_none() {
        if std::mem::take(&mut was_sent) {
            exchange.note_sent(call);
        }
        let next = match &exchange.posting {
            Some(posting) if posting.is_sent => await_reply(posting, call),
            _ => exchange.post(call)?,
        };
        match next {
            Next::End(outcome) => (exchange.outcome, exchange.posting) = (Some(outcome), None),
            Next::Sent => was_sent = true,
            Next::Perform(operation, otherwise) => was_sent = exchange.perform(operation, otherwise, call)?,
        }
    }
    Ok(Value::Null)
}

/// `(%end-exchange exchange)` gives or throws the outcome.
pub(super) fn end(call: &mut Call) -> NativeResult {
    let outcome = call.resource::<Shared>(0, "an exchange")?.0.lock().outcome.take();
    Ok(outcome.unwrap_or(Ok(Value::Null))?)
}

impl Exchange {
    fn note_sent(&mut self, call: &Call) {
        let Some(posting) = &mut self.posting else { return };
        posting.is_sent = true;
        let message = || preview(&self.message);
        call.record(|| Action::Sent { channel: (&posting.actor().mailbox).into(), message: message() });
    }

    /// Whether a message was sent. The time allowed begins with the first wait.
    fn perform(
        &mut self,
        operation: Operation,
        otherwise: Option<Promise>,
        call: &mut Call,
    ) -> NativeResult<bool> {
        let mut operations = SmallVec::<[_; 3]>::new();
        operations.push((Alternative(0), operation));
        operations.extend(otherwise.map(|promise| (Alternative(1), Operation::Await(promise))));
        if self.limit_ms.is_finite() {
            let now = call.turn.now();
            if self.deadline.is_some_and(|deadline| deadline <= now) {
                (self.outcome, self.posting) = (Some(Err(self.timeout(call.world()))), None);
                return Ok(false);
            }
            let deadline = *self.deadline.get_or_insert(now.after(self.limit_ms));
            operations.push((Alternative(2), Operation::Expire(deadline)));
        }
        Ok(call.send_or_wait(&mut operations)?.is_truthy())
    }

    fn post(&mut self, call: &mut Call) -> NativeResult<Next> {
        self.posting = None;
        call.check_not_cancelled()?;
        let (world, registry) = (call.world(), Registry::of(call.world()));
        let actor = match Text::of(&self.target).map(|name| registry.recipient(&name)) {
            None => self.target.clone(),
            Some(Ok(actor)) => actor,
            Some(Err(_)) if !self.wants_reply => return Ok(Next::End(Ok(Value::False))),
            Some(Err(successor)) => {
                let successor = Promise::clone(self.successor.insert(successor));
                return Ok(Next::Perform(Operation::Await(successor), None));
            }
        };
        let Some(found) = Actor::of(&actor) else { unreachable!("the target was checked") };
        // One that was found by its name a moment ago is left to fail the send, after which the name is tried again.
        if self.target.as_str().is_none() && !found.takes_messages() {
            return Ok(Next::End(if self.wants_reply {
                Err(found.refusal(world))
            } else {
                Ok(Value::False)
            }));
        }
        let (letter, in_hand) =
            (Letter::new(found.identity.clone(), self.wants_reply), Letter::in_hand(registry));
        let _noted = match in_hand {
            Some(in_hand) if self.wants_reply => {
                match registry.calls.note(in_hand, letter.clone(), found.life().clone()) {
                    Ok(noted) => Some(noted),
                    Err(circle) => return Ok(Next::End(Err(call_cycle(&circle, world)))),
                }
            }
            // The mailbox is looked at again, since it is sure to stay full only once its actor waits for the caster.
            Some(in_hand)
                if found.is_full()
                    && let Some(circle) = registry.calls.circle(&in_hand, &found.identity)
                    && found.is_full() =>
            {
                let hint = "the cast would wait for room in a full mailbox: raise the option `mailbox`";
                return Ok(Next::End(Err(call_cycle(&circle, world).hint(hint))));
            }
            _ => None,
        };
        let posting = self.posting.insert(Posting { actor, letter, is_sent: false, _noted });
        let (actor, mut envelope) = (posting.actor(), posting.envelope(&self.message));
        Ok(match actor.mailbox.try_send(&mut envelope, &mut call.turn.ready) {
            Some(Event::Sent) => Next::Sent,
            _ => Next::Perform(Operation::Send(actor.mailbox.clone(), envelope), Some(actor.life().clone())),
        })
    }

    #[cold]
    fn timeout(&self, world: &World) -> Error {
        let ms = self.limit_ms;
        let Some(posting) = &self.posting else {
            let why =
                format!("no actor was named {:?} for {ms} ms", self.target.as_str().unwrap_or_default());
            let error = ErrorKind::Timeout.because(why).with("actor", self.target.clone());
            let is_name = |name: Text| Registry::of(world).latest(&name).is_some();
            let is_swapped =
                Actor::of(&self.message).is_some() || Text::of(self.message.settled()).is_some_and(is_name);
            return error.hint(match is_swapped {
                true => "the message comes first, and the actor second: (jaspr.actor.call! message actor)",
                false => "a call by name waits for an actor to be started with that `name`",
            });
        };
        let actor = &posting.letter.recipient;
        let (what, hint) = match posting.is_sent {
            true => (
                "gave no reply",
                "it may still handle the message; a third argument sets the milliseconds to wait",
            ),
            false => ("had no room in its mailbox", "it will not get the message"),
        };
        let why = format!("{} {what} within {ms} ms", actor.describe(world));
        ErrorKind::Timeout.because(why).with("actor", actor.label(world)).hint(hint)
    }
}

fn await_reply(posting: &Posting, call: &Call) -> Next {
    let letter = &*posting.letter;
    let Some(reply) = &letter.reply else { return Next::End(Ok(Value::True)) };
    if let Some(value) = reply.value() {
        return Next::End(posting.value(call).ok_or_else(|| letter.recipient.threw(call.world(), value)));
    }
    // Its life is read first: an actor handles a letter before it ends, or never.
    match (posting.actor().life().is_pending(), letter.is_handled()) {
        (_, true) => Next::Perform(Operation::Await(reply.clone()), None),
        (true, false) => Next::Perform(Operation::Await(reply.clone()), Some(posting.actor().life().clone())),
        (false, false) => Next::End(Err(posting.actor().refusal(call.world()))),
    }
}

#[cold]
fn call_cycle(circle: &Circle, world: &World) -> Error {
    let mut named: Vec<_> = circle.iter().take(ACTORS_NAMED).map(|actor| actor.describe(world)).collect();
    named.extend((circle.len() > ACTORS_NAMED).then(|| format!("{} more", circle.len() - ACTORS_NAMED)));
    let why = format!("actors would wait for each other in a circle: {}", named.join(" -> "));
    let labels: Vec<_> = circle.iter().map(|actor| actor.label(world)).collect();
    let hint = "an actor handles one message at a time: use `jaspr.actor.cast!` for one of the steps";
    ErrorKind::CallCycle.because(why).with("circle", labels).hint(hint)
}
