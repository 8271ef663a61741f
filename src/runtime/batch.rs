//! Many exchanges with a Rust task for one wake-up of it, on a channel that has no buffer.
//!
//! A buffer would show: its messages outlast `close!` and a cancellation, and its room is there whether or not the task
//! can keep up. A *batch* is instead a series of offers that the task makes at once. To a fiber each exchange is an
//! ordinary rendezvous, and a batch is void as soon as the channel is closed or the task is cancelled.

use std::collections::VecDeque;

use super::Waiter;
use crate::value::Value;

/// The room that a message takes, if that is at most the second argument. It is called under a spin lock.
type Measure = fn(&Value, usize) -> Option<usize>;

pub(crate) struct Batch {
    task: Waiter,
    /// They are plain, so the collector need not see them.
    messages: VecDeque<Value>,
    /// None if the task is the sender.
    intake: Option<Intake>,
}

struct Intake {
    measure: Measure,
    room: usize,
}

impl Batch {
    /// Plain messages that receivers take before the one that `task` is about to send.
    pub(crate) fn to_give(task: Waiter, messages: VecDeque<Value>) -> Batch {
        Batch { task, messages, intake: None }
    }

    /// Room for the message that `task` is about to receive, and for those that are sent before it has woken.
    pub(crate) fn to_take(task: Waiter, room: usize, measure: Measure) -> Batch {
        Batch { task, messages: VecDeque::new(), intake: Some(Intake { measure, room }) }
    }

    pub(super) fn can_give(&self) -> bool {
        self.intake.is_none() && !self.messages.is_empty() && !self.task.is_cancelled()
    }

    pub(super) fn give(&mut self) -> Option<Value> {
        self.messages.pop_front()
    }

    /// Undoes [`give`](Self::give).
    pub(super) fn put_back(&mut self, message: Value) {
        self.messages.push_front(message);
    }

    /// Takes `message` if it can, and `wins` then agrees. The task is sure to find it, since it has been woken for the
    /// first, and looks here afterwards.
    pub(super) fn take(&mut self, message: &mut Value, wins: impl FnOnce() -> bool) -> bool {
        let Some(Intake { measure, room }) = &mut self.intake else { return false };
        let left = self.task.uncollected_message(|first| match self.messages.is_empty() {
            true => room.checked_sub(measure(first, *room)?),
            false => Some(*room),
        });
        let Some(left) = left.flatten().filter(|_| message.is_plain()) else { return false };
        match measure(message, left).and_then(|size| left.checked_sub(size)) {
            Some(left) if wins() => {
                *room = left;
                self.messages.push_back(message.take());
                true
            }
            _ => false,
        }
    }

    pub(super) fn into_messages(self) -> VecDeque<Value> {
        self.messages
    }
}
