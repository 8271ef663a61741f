//! `jaspr.actor`: a state that one fiber keeps, and a mailbox.
//!
//! The mailbox is a channel, and the fiber is a task whose loop is on the module's page. The natives here are the steps
//! of that loop (`server`) and of a call (`exchange`). design/actors.md gives the reasons.

mod circles;
mod exchange;
mod handle;
#[cfg(feature = "sqlite")]
mod journal;
mod letter;
mod registry;
mod server;
mod settings;
#[cfg(feature = "sqlite")]
mod table;

#[cfg(feature = "cli")]
pub(crate) use self::registry::{ActorReport, list_actors};
use super::io::operation;
use crate::vm::{Call, Native, NativeResult};

/// Has no effect that another fiber could see.
const fn step(name: &'static str, count: usize, run: fn(&mut Call) -> NativeResult) -> Native {
    Native::new(name, count, count, run).strict().quick()
}

const fn effect(name: &'static str, count: usize, run: fn(&mut Call) -> NativeResult) -> Native {
    operation(name, count, count, run).quick()
}

pub(in crate::library) static NATIVES: &[Native] = &[
    step("jaspr.actor.actor?", 1, |call| Ok(handle::Actor::of(call.value(0)?).is_some().into())),
    step("%new-actor", 3, handle::new_actor),
    step("%assign-task!", 2, handle::assign_task),
    effect("%find-actor!", 2, handle::find),
    step("%until-started!", 1, handle::until_started),
    step("%has-started?", 1, handle::has_started),
    effect("%state-of-actor!", 1, handle::state),
    effect("%close-mailbox!", 1, handle::close_mailbox),
    step("%ending-of-actor", 1, handle::ending),
    effect("%begin-call!", 3, exchange::begin_call),
    effect("%begin-cast!", 2, exchange::begin_cast),
    step("%value-at-hand", 1, exchange::value_at_hand),
    effect("%advance-exchange!", 2, exchange::advance),
    step("%end-exchange", 1, exchange::end),
    effect("%open-server!", 2, server::open),
    effect("%announce-start!", 1, server::announce_start),
    step("%begin-message!", 1, server::begin_message),
    effect("%finish-message!", 3, server::finish_message),
    effect("%fail-message!", 3, server::fail_message),
    #[cfg(feature = "sqlite")]
    effect("%load-state!", 1, server::durable::load),
    #[cfg(feature = "sqlite")]
    step("%fail-migration", 3, server::durable::fail_migration),
    #[cfg(feature = "sqlite")]
    effect("%adopt-state!", 2, server::durable::adopt),
    #[cfg(feature = "sqlite")]
    step("%until-saved!", 1, server::durable::until_saved),
    #[cfg(feature = "sqlite")]
    step("%report-failed-save!", 1, server::durable::report_failure),
    #[cfg(feature = "sqlite")]
    step("%close-journal!", 1, server::durable::close),
];
