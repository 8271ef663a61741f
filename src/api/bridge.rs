//! Where the host meets an engine's scheduler.
//!
//! To the scheduler, a fiber that waits for the host is idle like any other. So that this is not taken for a
//! deadlock, the bridge knows which channels the host holds. The host wakes fibers only under the bridge's lock,
//! so whoever saw the engine idle and then finds the bridge unchanged knows that it is idle still.

use std::pin::pin;
use std::sync::Arc;

use futures::FutureExt;
use slab::Slab;
use tokio::runtime::Handle;
use tokio::sync::watch;

use crate::runtime::{Channel, Event, Operation, Scheduler, Turn, Until, Waiter, wait_for};

pub(super) struct Bridge {
    pub(super) runtime: Handle,
    scheduler: Arc<dyn Scheduler>,
    /// Fibers then run only while someone waits for the scheduler.
    is_seeded: bool,
    holdings: watch::Sender<Holdings>,
}

#[derive(Default)]
pub(super) struct Holdings {
    channels: Slab<Channel>,
    /// No fiber will run again.
    pub(super) is_over: bool,
}

impl Holdings {
    /// Whether a fiber waits for something that the host could do.
    pub(super) fn are_awaited(&self) -> bool {
        self.channels.iter().any(|(_, channel)| channel.is_awaited())
    }
}

/// The host's hold on one channel.
pub(super) struct Hold {
    pub(super) bridge: Arc<Bridge>,
    pub(super) channel: Channel,
    key: usize,
}

impl Bridge {
    pub(super) fn new(runtime: Handle, scheduler: Arc<dyn Scheduler>, is_seeded: bool) -> Arc<Bridge> {
        Arc::new(Bridge { runtime, scheduler, is_seeded, holdings: watch::Sender::default() })
    }

    pub(super) fn watch(&self) -> watch::Receiver<Holdings> {
        self.holdings.subscribe()
    }

    /// Does what may start or wake fibers.
    pub(super) fn act<T>(&self, action: impl FnOnce(&mut Holdings) -> T) -> T {
        let mut result = None;
        self.holdings.send_modify(|holdings| result = Some(action(holdings)));
        result.expect("`send_modify` calls its function")
    }

    pub(super) fn hold(self: &Arc<Bridge>, channel: Channel) -> Hold {
        let (key, is_over) =
            self.act(|holdings| (holdings.channels.insert(channel.clone()), holdings.is_over));
        if is_over {
            self.close(&channel);
        }
        Hold { bridge: self.clone(), channel, key }
    }

    pub(super) fn close(&self, channel: &Channel) {
        self.act(|_| Turn::outside(&self.scheduler, |turn| channel.close(&mut turn.ready)));
    }

    /// Ends all of the host's waits.
    pub(super) fn end(&self) {
        let channels = self.act(|holdings| {
            holdings.is_over = true;
            holdings.channels.clone()
        });
        channels.iter().for_each(|(_, channel)| self.close(channel));
    }

    /// Sends or receives as a fiber would.
    pub(super) async fn perform(self: Arc<Bridge>, operation: Operation) -> Event {
        let waiter = Waiter::default();
        waiter.mark_as_no_fiber();
        let mut wait = pin!(wait_for([operation], &waiter, &self.scheduler));
        if let Some(outcome) = self.act(|_| wait.as_mut().now_or_never()) {
            return outcome.event;
        }
        if !self.is_seeded {
            return wait.await.event;
        }
        let mut changes = self.watch();
        loop {
            let run = async {
                self.within_runtime(self.scheduler.clone().until(Until::default())).await;
                changes.changed().await
            };
            tokio::select! {
                biased;
                outcome = &mut wait => return outcome.event,
                _ = run => {}
            }
        }
    }

    /// Lets `future` use tokio's timers and tasks whichever executor polls it.
    pub(super) async fn within_runtime<T>(&self, future: impl Future<Output = T>) -> T {
        let mut future = pin!(future);
        std::future::poll_fn(|context| {
            let _entered = self.runtime.enter();
            future.as_mut().poll(context)
        })
        .await
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        self.bridge.act(|holdings| holdings.channels.remove(self.key));
    }
}
