//! A channel's buffered messages, in an async-channel queue.

use std::collections::VecDeque;

use async_channel::{Receiver, Sender};

use super::Visitor;
use crate::value::{Value, teardown};

/// A bounded queue allocates all its slots at once. Past this size the queue grows as it fills.
pub(super) const PREALLOCATED_SLOTS: usize = 4096;

#[derive(Default)]
pub(super) struct Buffer {
    /// Made for the first message that has to wait. A reply mostly finds its receiver there already, and a queue
    /// costs several times what the rest of a channel does.
    queue: Option<Queue>,
    length: usize,
    /// The messages that could be part of a cycle. The collector cannot look into the queue itself.
    #[expect(clippy::box_collection, reason = "one word, since there may be millions of channels")]
    visible: Option<Box<VecDeque<Value>>>,
}

/// In it, `None` stands for the first of [`Buffer::visible`].
type Queue = (Sender<Option<Value>>, Receiver<Option<Value>>);

impl Buffer {
    #[inline(always)]
    pub(super) fn len(&self) -> usize {
        self.length
    }

    /// Whether `message` would be the first that the collector has to know of.
    #[inline(always)]
    pub(super) fn would_first_show(&self, message: &Value) -> bool {
        !message.is_plain() && self.visible.is_none()
    }

    /// Unless `grows`, the queue has `capacity` slots, of which the caller has seen that one is free.
    #[inline(always)]
    pub(super) fn push(&mut self, message: Value, capacity: usize, grows: bool) {
        let entry = if message.is_plain() { Some(message) } else { self.make_visible(message) };
        let (entrance, _) = self.queue.get_or_insert_with(|| make_queue(capacity, grows));
        let has_entered = entrance.try_send(entry).is_ok();
        debug_assert!(has_entered, "a committed message must find room");
        self.length += 1;
    }

    #[inline(always)]
    pub(super) fn pop(&mut self) -> Option<Value> {
        self.length = self.length.checked_sub(1)?;
        let (_, exit) = self.queue.as_ref()?;
        exit.try_recv().ok()?.or_else(|| self.take_visible())
    }

    #[inline(never)]
    fn make_visible(&mut self, message: Value) -> Option<Value> {
        self.visible.get_or_insert_default().push_back(message);
        None
    }

    #[inline(never)]
    fn take_visible(&mut self) -> Option<Value> {
        let messages = self.visible.as_mut()?;
        if messages.len() == 1 && messages.capacity() > PREALLOCATED_SLOTS {
            messages.shrink_to_fit();
        }
        messages.pop_front()
    }

    pub(super) fn show_references(&self, visitor: &mut Visitor) {
        self.visible.iter().for_each(|messages| visitor.values(|start| messages.iter().skip(start)));
    }
}

#[cold]
fn make_queue(capacity: usize, grows: bool) -> Queue {
    if grows { async_channel::unbounded() } else { async_channel::bounded(capacity) }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        // A message may hold a channel that holds a message, to any depth.
        if let Some(messages) = self.visible.take() {
            teardown::release(messages);
        }
    }
}
