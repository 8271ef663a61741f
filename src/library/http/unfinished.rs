//! The warning about a streamed body that can never end, because nobody but the server has its channel any more.

use std::convert::Infallible;
use std::time::Duration;

use hashbrown::HashSet;
use parking_lot::Mutex;

use crate::library::system::log::{Level, log};
use crate::runtime::Channel;
use crate::runtime::time::sleep;
use crate::value::{Place, Value};
use crate::vm::IoTask;

/// How often a silent body is looked at. A producer that is stuck itself lets go of the channel when it is freed.
const INTERVAL: Duration = Duration::from_secs(3);

/// The exchange, and its offer to receive.
const OWN_HOLDERS: usize = 2;

const HINT: &str = "nobody else has that channel; `close!` it after its last message";

/// The places at which such channels were made, so that each is logged once.
#[derive(Default)]
pub(super) struct UnfinishedBodies(Mutex<HashSet<Place>>);

impl UnfinishedBodies {
    /// To be polled beside the wait for the next message of `body`.
    pub(super) async fn watch(&self, body: &Channel, path: &Value, io_task: &IoTask) -> Infallible {
        loop {
            sleep(INTERVAL).await;
            // In this order, since a producer closes the channel before it lets go.
            if body.holder_count() <= OWN_HOLDERS && !body.is_closed() {
                break;
            }
        }
        if self.0.lock().insert(body.place()) {
            let IoTask { world, scheduler, .. } = io_task;
            let fields = [
                ("path", path.clone()),
                ("place", world.host.locate(body.place()).map(Value::from).unwrap_or_default()),
                ("waits", "to receive from the channel made at that place".into()),
                ("hint", HINT.into()),
            ];
            log(world, &**scheduler, Level::Warn, "a streamed response is stuck: it can never end", fields);
        }
        std::future::pending().await
    }
}
