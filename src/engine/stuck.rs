//! The warning about a fiber that nothing can wake and that somebody waits for.

use std::sync::Arc;

use super::Engine;
use super::report::{describe_wait, desertion};
use crate::library::{Level, log};
use crate::runtime::WaitReport;
use crate::value::Value;

const HINT_FOR_A_CHANNEL: &str =
    "no fiber that can run has that channel; pass it to the other side, close it, or wait with a `timeout`";

const HINT_FOR_A_VALUE: &str = "the value depends on itself: the bindings of a `let` see themselves and those of \
    `let*` do not, and the function of a `swap!` must not write to the same ref";

impl Engine {
    /// The scheduler's collector gets weak references, since the engine owns it.
    pub(super) fn log_stuck_fibers(&self) {
        self.scheduler.collector().on_stuck(|| {
            let (world, modules) = (Arc::downgrade(&self.world), Arc::downgrade(&self.modules));
            let scheduler = Arc::downgrade(&self.scheduler);
            move |fiber: WaitReport| {
                let (Some(world), Some(modules), Some(scheduler)) =
                    (world.upgrade(), modules.upgrade(), scheduler.upgrade())
                else {
                    return;
                };
                let place = world.host.locate(fiber.place().or(fiber.began));
                let hint = if fiber.channels.is_empty() { HINT_FOR_A_VALUE } else { HINT_FOR_A_CHANNEL };
                let deserted = desertion(&fiber).and_then(|(canceller, _)| {
                    let (form, place) = (canceller.name(), world.host.locate(canceller.place)?);
                    Some(format!(
                        "the `{form}` at {place} cancelled a fiber that had that channel; {}",
                        canceller.hint()
                    ))
                });
                let fields = [
                    ("place", place.map(Value::from).unwrap_or_default()),
                    ("waits", describe_wait(&fiber, &modules.sources).into()),
                    ("hint", deserted.as_deref().unwrap_or(hint).into()),
                ];
                log(&world, &*scheduler, Level::Warn, "a fiber is stuck: nothing can ever wake it", fields);
            }
        });
    }
}
