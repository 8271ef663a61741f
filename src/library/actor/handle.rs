//! An actor as others hold it.
//!
//! Whether it has ended, and how, is read from the task that serves it. So a cancellation needs no cleanup to reach
//! the callers, and an idle actor owes the collector nothing.

use std::sync::{Arc, OnceLock};

use super::letter::Letter;
use super::registry::Registry;
use super::settings::{START, Settings};
use crate::runtime::{Alternative, Channel, Operation, Promise, Variable, Visitor};
use crate::syntax::Source;
use crate::value::{Error, ErrorKind, Handle, Place, Resource, Text, Value, preview};
use crate::vm::{Call, Interrupt, NativeResult, World, tasks};

/// The calls behind a `start!` that a reload looks at.
const STARTERS_KEPT: usize = 256;

/// What errors, traces and lists say of an actor. It holds nothing that the collector must see.
pub(super) struct Identity {
    pub(super) serial: u64,
    pub(super) name: Option<Text>,
    /// Where it was started.
    pub(super) place: Place,
    /// The calls that led there, with their texts. Empty unless it is durable and the program can be reloaded.
    #[cfg_attr(not(feature = "cli"), expect(dead_code, reason = "only the command reloads"))]
    pub(super) trace: Box<[(Place, Arc<Source>)]>,
    /// Stands for its replies in a trace. Nothing is sent on it.
    replies: OnceLock<Channel>,
}

impl Identity {
    /// Its name, or else where it was started.
    pub(super) fn label(&self, world: &World) -> Value {
        match (&self.name, world.host.locate(self.place)) {
            (Some(name), _) => name.clone().into(),
            (None, Some(location)) => format!("the actor started at {location}").into(),
            (None, None) => "an actor".into(),
        }
    }

    /// The same, as part of a sentence.
    pub(super) fn describe(&self, world: &World) -> String {
        let label = self.label(world);
        let label = label.as_str().unwrap_or_default();
        if self.name.is_some() { format!("the actor {label:?}") } else { label.to_owned() }
    }

    /// `what` follows the actor in the sentence, as "has been stopped" does.
    pub(super) fn failure(&self, world: &World, cause: &str, what: &str) -> Error {
        let why = format!("{} {what}", self.describe(world));
        ErrorKind::ActorFailed.because(why).with("actor", self.label(world)).with("cause", cause)
    }

    pub(super) fn threw(&self, world: &World, error: &Value) -> Error {
        self.failure(world, "Threw", &format!("failed: {}", reason(error))).with("error", error.clone())
    }

    fn channel_name(&self, role: &str) -> Text {
        let whose = self.name.as_ref().map_or_else(|| "an actor".to_owned(), Text::to_string);
        format!("{role} of {whose}").into()
    }

    pub(super) fn replies(&self) -> Channel {
        self.replies.get_or_init(|| Channel::new(Some(self.channel_name("replies")), 0, self.place)).clone()
    }
}

/// What was thrown, as part of a sentence.
pub(super) fn reason(error: &Value) -> String {
    let why = error.as_object().and_then(|error| error.get_str("why")?.as_str().map(String::from));
    why.unwrap_or_else(|| preview(error))
}

pub(super) struct Actor {
    pub(super) identity: Arc<Identity>,
    /// Each message in it is `[message letter]`. It is closed by `stop!`.
    pub(super) mailbox: Channel,
    /// As the last message left it. For a durable actor, as it is on the disk.
    pub(super) state: Variable,
    /// Fulfilled with the task that serves it, before anyone else has the actor.
    pub(super) task: Promise,
    /// Fulfilled once it has its state.
    pub(super) started: Promise,
}

impl Resource for Actor {
    fn kind(&self) -> &'static str {
        "actor"
    }

    fn show_references(&self, visitor: &mut Visitor) {
        visitor.channel(&self.mailbox);
        visitor.variable(&self.state);
        visitor.promise(&self.task);
        visitor.promise(&self.started);
    }
}

impl Actor {
    pub(super) fn of(value: &Value) -> Option<&Actor> {
        if let Value::Handle(handle) = value.settled() { handle.get() } else { None }
    }

    fn outcome(&self) -> (&Promise, Option<&Value>) {
        self.task.value().and_then(tasks::outcome_of).expect("an actor has its task before it is known")
    }

    /// Pending while it lives, fulfilled once it has stopped, and cancelled if it threw or was cancelled.
    pub(super) fn life(&self) -> &Promise {
        self.outcome().0
    }

    pub(super) fn takes_messages(&self) -> bool {
        self.life().is_pending() && !self.mailbox.is_closed()
    }

    pub(super) fn is_full(&self) -> bool {
        self.mailbox.buffered() == self.mailbox.capacity()
    }

    /// None unless it has ended, and not by `stop!`.
    fn error(&self, world: &World) -> Option<Value> {
        let cancelled =
            || ErrorKind::Cancelled.because(format!("{} was cancelled", self.identity.describe(world)));
        self.life().is_cancelled().then(|| self.outcome().1.cloned().unwrap_or_else(|| cancelled().into()))
    }

    /// For a caller, once it takes no more messages.
    #[cold]
    pub(super) fn refusal(&self, world: &World) -> Error {
        match (self.error(world), self.outcome().1) {
            (None, _) => self.identity.failure(world, "Stopped", "has been stopped").with("error", Value::Null),
            (Some(error), Some(_)) => self.identity.threw(world, &error),
            (Some(error), None) => self.identity.failure(world, "Cancelled", "was cancelled").with("error", error).hint(
                "an actor ends when its supervisor removes it, restarts it or stops, and with the `try`, `timeout` or \
                 request that started it: for those, start it outside, or in an `attempt`",
            ),
        }
    }
}

#[cold]
pub(super) fn not_an_actor(function: &str, found: &Value) -> Error {
    ErrorKind::BadArgs
        .because(format!("`{function}` expected an actor or its name, found {}", found.describe()))
}

/// `(%new-actor state handler options)` gives an actor that nothing serves yet, or else the error to throw.
pub(super) fn new_actor(call: &mut Call) -> NativeResult {
    let (state, handler) = (call.resolved(0)?.clone(), call.value(1)?);
    if !handler.is_function() {
        let why = format!("`{START}` expected a function as `handler`, found {}", handler.describe());
        return Ok(ErrorKind::BadArgs.because(why).hint("the state comes first").into());
    }
    let settings = match Settings::of(call.resolved(2)?) {
        Ok(settings) => settings,
        Err(error) => return Ok(error.into()),
    };
    let (serial, place) = (call.world().next_serial(), call.place());
    let trace = if settings.is_durable() { call.trace() } else { Vec::new() };
    let with_text = |place| Some((place, call.world().host.source_to_hold(place)?));
    let trace = trace.into_iter().take(STARTERS_KEPT).filter_map(with_text).collect();
    let Settings { name, mailbox, .. } = settings;
    let identity = Arc::new(Identity { serial, name, place, trace, replies: OnceLock::new() });
    Ok(Value::Handle(Handle::new(Actor {
        mailbox: Channel::growing(identity.channel_name("mailbox"), mailbox, place),
        identity,
        state: Variable::new(state),
        task: Promise::pending(),
        started: Promise::pending(),
    })))
}

/// `(%assign-task! actor task)`
pub(super) fn assign_task(call: &mut Call) -> NativeResult {
    let (actor, task): (&Actor, _) = (call.resource(0, "an actor")?, call.value(1)?.clone());
    actor.task.clone().fulfil(task, &mut call.turn.ready);
    Ok(Value::Null)
}

/// `(%find-actor! actor-or-name function)` gives the actor that last had the name, or else the name.
pub(super) fn find(call: &mut Call) -> NativeResult {
    let target = call.value(0)?;
    match (Actor::of(target), Text::of(target)) {
        (Some(_), _) => Ok(target.clone()),
        (None, Some(name)) => Ok(Registry::of(call.world()).latest(&name).unwrap_or_else(|| name.into())),
        (None, None) => Err(not_an_actor(call.string(1)?, target).into()),
    }
}

/// `(%until-started! actor)` also ends if the actor does.
pub(super) fn until_started(call: &mut Call) -> NativeResult {
    let Some(actor) = Actor::of(call.value(0)?) else { return Ok(Value::Null) };
    let wait = |alternative, promise: &Promise| (Alternative(alternative), Operation::Await(promise.clone()));
    let mut waits = [wait(0, &actor.started), wait(1, actor.life())];
    call.send_or_wait(&mut waits)
}

pub(super) fn has_started(call: &mut Call) -> NativeResult {
    Ok((!call.resource::<Actor>(0, "an actor")?.started.is_pending()).into())
}

/// `(%state-of-actor! found)`
pub(super) fn state(call: &mut Call) -> NativeResult {
    let found = call.value(0)?;
    match (Actor::of(found), found.as_str()) {
        (Some(actor), _) if actor.started.is_pending() => Err(actor.refusal(call.world()).into()),
        (Some(actor), _) => Ok(actor.state.get()),
        (None, Some(name)) => {
            let error = ErrorKind::ActorFailed.because(format!("no actor is named {name:?}"));
            Err(error.with("actor", name).with("cause", "NotFound").into())
        }
        (None, None) => Ok(found.clone()),
    }
}

/// `(%close-mailbox! found)` gives the actor to wait for, or null if it is waiting for the caller.
pub(super) fn close_mailbox(call: &mut Call) -> NativeResult {
    let found = call.value(0)?.clone();
    let Some(actor) = Actor::of(&found) else { return Ok(found) };
    call.check_not_cancelled()?;
    actor.mailbox.close(&mut call.turn.ready);
    let registry = Registry::of(call.world());
    let waits_for_caller = Letter::in_hand(registry)
        .is_some_and(|letter| registry.calls.circle(&letter, &actor.identity).is_some());
    Ok(if waits_for_caller { Value::Null } else { found })
}

/// `(%ending-of-actor found)` gives null or the error, once it has ended.
pub(super) fn ending(call: &mut Call) -> NativeResult {
    let Some(actor) = Actor::of(call.value(0)?) else { return Ok(Value::Null) };
    match call.wait(&Value::Promise(actor.life().clone())) {
        Err(need @ Interrupt::Need(_)) => Err(need),
        _ => Ok(actor.error(call.world()).unwrap_or_default()),
    }
}
