//! What travels with a message: the way back to its caller, and how far its handling has come.

use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};

use super::handle::Identity;
use super::registry::Registry;
use crate::runtime::{Context, Promise, Ready, Visitor};
use crate::value::{Handle, Resource, Value};

/// A handle that holds [`Contents`].
#[derive(Clone)]
pub(super) struct Letter(Handle);

pub(super) struct Contents {
    pub(super) recipient: Arc<Identity>,
    /// None for a cast. Nobody need be waiting for it, so a late reply harms nobody.
    pub(super) reply: Option<Promise>,
    is_handled: AtomicBool,
    /// The reply is an error.
    has_failed: AtomicBool,
    is_abandoned: AtomicBool,
}

impl Resource for Contents {
    fn kind(&self) -> &'static str {
        if self.reply.is_some() { "call" } else { "cast" }
    }

    fn show_references(&self, visitor: &mut Visitor) {
        self.reply.iter().for_each(|reply| visitor.promise(reply));
    }
}

impl Deref for Letter {
    type Target = Contents;

    fn deref(&self) -> &Contents {
        self.0.get().expect("a letter has its contents")
    }
}

impl From<Letter> for Value {
    fn from(letter: Letter) -> Value {
        Value::Handle(letter.0)
    }
}

impl Letter {
    pub(super) fn new(recipient: Arc<Identity>, wants_reply: bool) -> Letter {
        let (is_handled, has_failed, is_abandoned) = Default::default();
        let reply = wants_reply.then(Promise::pending);
        Letter(Handle::new(Contents { recipient, reply, is_handled, has_failed, is_abandoned }))
    }

    pub(super) fn of(value: &Value) -> Option<Letter> {
        match value.settled() {
            Value::Handle(handle) if handle.get::<Contents>().is_some() => Some(Letter(handle.clone())),
            _ => None,
        }
    }

    /// The one whose handler the running fiber is part of, unless that handler has finished.
    pub(super) fn in_hand(registry: &Registry) -> Option<Letter> {
        Context::current()
            .dynamic(registry.variable)
            .and_then(Letter::of)
            .filter(|letter| !letter.is_handled())
    }
}

impl Contents {
    /// Whether its handler has finished. Its reply then comes whatever happens to the actor.
    pub(super) fn is_handled(&self) -> bool {
        self.is_handled.load(Acquire)
    }

    pub(super) fn mark_handled(&self) {
        self.is_handled.store(true, Release);
    }

    pub(super) fn has_failed(&self) -> bool {
        self.has_failed.load(Acquire)
    }

    pub(super) fn abandon(&self) {
        self.is_abandoned.store(true, Release);
    }

    pub(super) fn is_awaited(&self) -> bool {
        self.reply.is_some() && !self.is_abandoned.load(Acquire)
    }

    pub(super) fn answer(&self, answer: Result<Value, Value>, ready: &mut Ready) {
        self.mark_handled();
        if let Some(reply) = self.reply.clone() {
            self.has_failed.store(answer.is_err(), Release);
            reply.fulfil(answer.unwrap_or_else(|error| error), ready);
        }
    }
}
