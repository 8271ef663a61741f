//! One `call!` or `cast!`, from the caller's side: finding the actor, posting the message and waiting for the reply.
//!
//! A native can wait only once, so the page calls [`advance`] until the exchange has its outcome. Only [`end`] throws:
//! it is the last step, so the value of a `catch` stands in for the whole call.

use std::sync::Arc;

use parking_lot::Mutex;
use smallvec::SmallVec;

use super::circles::{Circle, Noted};
use super::handle::{Actor, not_an_actor};
use super::letter::Letter;
use super::registry::Registry;
use crate::runtime::{Alternative, Moment, Operation, Promise};
use crate::value::{Array, Error, ErrorKind, Handle, Resource, Text, Value, preview};
use crate::vm::trace::Action;
use crate::vm::{Call, NativeResult, World};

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
    /// The moment, and the milliseconds that were allowed.
    deadline: Option<(Moment, f64)>,
    has_waited: bool,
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

    fn envelope(&self, message: &Value) -> Value {
        Array::take_from(&mut [message.clone(), self.letter.clone().into()]).into()
    }

    fn send(&self, message: &Value) -> Operation {
        Operation::Send(self.actor().mailbox.clone(), self.envelope(message))
    }
}

/// What an exchange does next.
enum Next {
    End(Result<Value, Error>),
    /// Either of these, or its deadline.
    Perform(Operation, Option<Promise>),
}

/// `(%new-call message target ms)` gives an exchange.
pub(super) fn new_call(call: &mut Call) -> NativeResult {
    let given = call.value(2)?;
    let limit = given.as_double().filter(|ms| *ms >= 0.0).ok_or_else(|| {
        let found = given.describe();
        ErrorKind::BadArgs
            .because(format!("`jaspr.actor.call!` expected a number of milliseconds from 0, found {found}"))
    });
    new_exchange(call, true, limit)
}

/// `(%new-cast message target)` gives an exchange.
pub(super) fn new_cast(call: &mut Call) -> NativeResult {
    new_exchange(call, false, Ok(f64::INFINITY))
}

fn new_exchange(call: &mut Call, wants_reply: bool, limit: Result<f64, Error>) -> NativeResult {
    let (message, target) = (call.resolved(0)?, call.value(1)?);
    let limit = match Actor::of(target).is_some() || target.as_str().is_some() {
        true => limit,
        false => {
            let error =
                not_an_actor(if wants_reply { "jaspr.actor.call!" } else { "jaspr.actor.cast!" }, target);
            Err(error.hint("the message comes first"))
        }
    };
    let (message, target) = (message.clone(), target.clone());
    let deadline =
        limit.as_ref().ok().filter(|ms| ms.is_finite()).map(|ms| (call.turn.now().after(*ms), *ms));
    let (successor, posting, outcome) = (None, None, limit.err().map(Err));
    let exchange =
        Exchange { message, target, wants_reply, deadline, has_waited: false, successor, posting, outcome };
    Ok(Value::Handle(Handle::new(Shared(Mutex::new(exchange)))))
}

/// `(%advance-exchange! exchange was-sent)` gives null once there is an outcome. Otherwise it waits, and gives what to
/// call it with next.
pub(super) fn advance(call: &mut Call) -> NativeResult {
    let mut was_sent = matches!(call.value(1)?, Value::True);
    let Value::Handle(handle) = call.value(0)?.clone() else { return Ok(Value::Null) };
    let Some(Shared(exchange)) = handle.get() else { return Ok(Value::Null) };
    let exchange = &mut *exchange.lock();
    while exchange.outcome.is_none() {
        if let Some(posting) = exchange.posting.as_mut().filter(|_| was_sent) {
            posting.is_sent = true;
            let channel = || posting.actor().mailbox.clone();
            call.record(|| Action::Sent {
                channel: channel(),
                message: preview(&posting.envelope(&exchange.message)),
            });
        }
        match exchange.next(call) {
            Next::End(outcome) => (exchange.outcome, exchange.posting) = (Some(outcome), None),
            Next::Perform(operation, otherwise) => {
                let timer = exchange.deadline.map(|(deadline, _)| Operation::Expire(deadline));
                let mut operations = SmallVec::<[_; 3]>::new();
                operations.push((Alternative(0), operation));
                operations.extend(otherwise.map(|promise| (Alternative(1), Operation::Await(promise))));
                operations.extend(timer.map(|timer| (Alternative(2), timer)));
                was_sent = call
                    .send_or_wait(&mut operations)
                    .inspect_err(|_| exchange.has_waited = true)?
                    .is_truthy();
            }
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
    fn next(&mut self, call: &Call) -> Next {
        let next = match &self.posting {
            Some(posting) if posting.is_sent => await_reply(posting, call),
            _ => self.post(call),
        };
        match (next, self.deadline) {
            (Next::Perform(..), Some((deadline, ms))) if self.has_waited && deadline <= call.turn.now() => {
                Next::End(Err(self.timeout(ms, call.world())))
            }
            (next, _) => next,
        }
    }

    fn post(&mut self, call: &Call) -> Next {
        self.posting = None;
        let registry = Registry::of(call.world());
        let actor = match Text::of(&self.target).map(|name| registry.recipient(&name)) {
            None => self.target.clone(),
            Some(Ok(actor)) => actor,
            Some(Err(_)) if !self.wants_reply => return Next::End(Ok(Value::False)),
            Some(Err(successor)) => {
                return Next::Perform(
                    Operation::Await(Promise::clone(self.successor.insert(successor))),
                    None,
                );
            }
        };
        let Some(found) = Actor::of(&actor) else { unreachable!("the target was checked") };
        let life = found.life().clone();
        // One that was found by its name a moment ago is left to fail the send, after which the name is tried again.
        if !found.takes_messages() && self.target.as_str().is_none() {
            return Next::End(if self.wants_reply {
                Err(found.refusal(call.world()))
            } else {
                Ok(Value::False)
            });
        }
        let (letter, in_hand) =
            (Letter::new(found.identity.clone(), self.wants_reply), Letter::in_hand(registry));
        let noted = in_hand.clone().filter(|_| self.wants_reply);
        let _noted =
            match noted.map(|in_hand| registry.calls.note(in_hand, letter.clone(), life.clone())).transpose()
            {
                Ok(noted) => noted,
                Err(circle) => return Next::End(Err(call_cycle(&circle, call.world()))),
            };
        let posting = self.posting.insert(Posting { actor, letter, is_sent: false, _noted });
        // A mailbox that is full stays so while its actor waits for the caster.
        if let Some(in_hand) = in_hand.filter(|_| !self.wants_reply)
            && let Some(circle) = registry.calls.circle(&in_hand, &posting.letter.recipient)
            && let mailbox = &posting.actor().mailbox
            && mailbox.buffered() == mailbox.capacity()
        {
            let hint = "the cast would wait for room in a full mailbox: raise the option `mailbox`";
            return Next::End(Err(call_cycle(&circle, call.world()).hint(hint)));
        }
        Next::Perform(posting.send(&self.message), Some(life))
    }

    #[cold]
    fn timeout(&self, ms: f64, world: &World) -> Error {
        let Some(posting) = &self.posting else {
            let why =
                format!("no actor was named {:?} for {ms} ms", self.target.as_str().unwrap_or_default());
            let error = ErrorKind::Timeout.because(why).with("actor", self.target.clone());
            return error.hint("a call by name waits for an actor to be started with that `name`");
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
    let Posting { letter, .. } = posting;
    let Some(reply) = &letter.reply else { return Next::End(Ok(Value::True)) };
    if let Some(value) = reply.value() {
        if letter.has_failed() {
            return Next::End(Err(letter.recipient.threw(call.world(), value)));
        }
        call.record(|| Action::Received { channel: letter.recipient.replies(), message: preview(value) });
        return Next::End(Ok(value.clone()));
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
