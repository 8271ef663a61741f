//! What one turn of a loop has done, in all the fibers that it began.

use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::{AcqRel, Acquire};

use triomphe::Arc;

use crate::runtime::{Holder, Promise, Ready, Turn, Visitor};
use crate::value::Value;
use crate::vm::machine::Machine;
use crate::vm::{Effect, Interrupt, Intrinsic, Native, NativeResult, Verb};

/// Each says more about the turn than those before it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[repr(u8)]
pub(in crate::vm) enum Deed {
    /// It has only computed and waited.
    Nothing,
    /// It has read or changed something that another turn could find otherwise, such as a ref or the clock.
    Effect,
    Received,
    /// It has sent a message, or closed a channel.
    Sent,
}

#[derive(Clone, Default)]
pub(in crate::vm) struct Witness(Arc<Shared>);

#[derive(Default)]
struct Shared {
    greatest: AtomicU8,
    first_deed: Promise,
    first_exchange: Promise,
}

impl Holder for Shared {
    fn show_references(&self, visitor: &mut Visitor) {
        visitor.promise(&self.first_deed);
        visitor.promise(&self.first_exchange);
    }
}

impl Witness {
    pub(super) fn greatest_deed(&self) -> Deed {
        [Deed::Nothing, Deed::Effect, Deed::Received, Deed::Sent][usize::from(self.0.greatest.load(Acquire))]
    }

    /// A promise that is fulfilled when there is more to tell than `known`, if there can be.
    pub(super) fn news_after(&self, known: Deed) -> Option<&Promise> {
        match known {
            Deed::Nothing => Some(&self.0.first_deed),
            Deed::Effect => Some(&self.0.first_exchange),
            Deed::Received | Deed::Sent => None,
        }
    }

    pub(in crate::vm) fn note(&self, deed: Deed, ready: &mut Ready) {
        self.0.greatest.fetch_max(deed as u8, AcqRel);
        let told = [Deed::Nothing, Deed::Effect].into_iter().filter(|known| *known < deed);
        for promise in told.filter_map(|known| self.news_after(known)).filter(|promise| promise.is_pending())
        {
            promise.clone().fulfil(Value::Null, ready);
        }
    }

    pub(in crate::vm) fn show_to(&self, visitor: &mut Visitor) {
        visitor.shared(&self.0);
    }
}

impl Machine {
    /// Says what a call of a native with an effect came to.
    pub(in crate::vm) fn tell_witness(&mut self, native: &Native, result: &NativeResult, turn: &mut Turn) {
        let Some(witness) = self.core.witness() else { return };
        let deed = match (native.intrinsic, result) {
            (_, Err(Interrupt::Need(_) | Interrupt::Perform(..))) => Deed::Nothing,
            (Some(Intrinsic::Operation(Verb::Sleep | Verb::Expire)), _) => Deed::Nothing,
            (Some(Intrinsic::Operation(Verb::Send)), Ok(Value::True)) => Deed::Sent,
            (Some(Intrinsic::Operation(verb)), Ok(result)) if verb.has_received(result) => Deed::Received,
            (_, Ok(Value::True)) if matches!(native.effect, Some(Effect::Close)) => Deed::Sent,
            _ if native.effect.is_some() => Deed::Effect,
            _ => Deed::Nothing,
        };
        witness.note(deed, &mut turn.ready);
        let has_heard_enough = witness.greatest_deed() >= Deed::Received;
        // A sleep in an argument splits at once, so one that ends in the loop's fiber is the loop's own.
        if let (Some(Intrinsic::Operation(Verb::Sleep)), Ok(_), Some(endless)) =
            (native.intrinsic, result, self.endless())
        {
            endless.has_slept = true;
        }
        // This fiber may live long.
        if has_heard_enough {
            self.core.change_extras(|extras| extras.witness = None);
        }
    }
}
