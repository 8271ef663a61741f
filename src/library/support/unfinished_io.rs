//! The warning about I/O that a handler left running, and that the end of its request cancels.

use crate::library::system::log::{Level, log};
use crate::value::Value;
use crate::vm::{HandlerCall, IoTask};

const MESSAGE: &str = "a request ended, and cancelled I/O that its handler had not finished";

const HINT: &str = "wait for it before the handler gives its value, as with `seq`, or pass it to a fiber that began outside the handler";

/// For a handler that has answered, right before it is cancelled. Each place is logged once, with the
/// `fields` of the first request that meets it.
pub(in crate::library) fn warn_of_unfinished_io(
    handler_call: &HandlerCall,
    io_task: &IoTask,
    fields: &[(&str, &Value)],
) {
    let IoTask { world, scheduler, .. } = io_task;
    for place in handler_call.unfinished_io() {
        if world.places_of_unfinished_io.lock().insert(place) {
            let place = world.host.locate(place).map(|place| ("place", place.into()));
            let fields = fields.iter().map(|(key, value)| (*key, (*value).clone()));
            log(
                world,
                &**scheduler,
                Level::Warn,
                MESSAGE,
                fields.chain(place).chain([("hint", HINT.into())]),
            );
        }
    }
}
