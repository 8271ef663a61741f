//! An evaluator's stack, with the places that a report of a throw needs.

use crate::value::Place;

pub(crate) struct Frames<F> {
    /// Each with the place of its form, and the `caller` of that.
    waiting: Vec<(F, Place, Place)>,
    /// The call of the function that is being evaluated.
    caller: Place,
}

impl<F> Frames<F> {
    pub(crate) fn new() -> Frames<F> {
        Frames { waiting: Vec::new(), caller: Place::NONE }
    }

    #[inline]
    pub(crate) fn depth(&self) -> usize {
        self.waiting.len()
    }

    /// `place` is that of the frame's form.
    #[inline]
    pub(crate) fn push(&mut self, frame: F, place: Place) {
        self.waiting.push((frame, place, self.caller));
    }

    /// Goes back to the function that pushed the frame.
    #[inline]
    pub(crate) fn pop(&mut self) -> Option<(F, Place)> {
        let (frame, place, caller) = self.waiting.pop()?;
        self.caller = caller;
        Some((frame, place))
    }

    /// Says that the body of the function which is called at `call` begins.
    #[inline]
    pub(crate) fn enter(&mut self, call: Place) {
        self.caller = call;
    }

    /// For [`Evaluator::callers`](super::Evaluator::callers).
    pub(crate) fn callers(&self) -> Box<dyn Iterator<Item = Place> + '_> {
        Box::new([self.caller].into_iter().chain(self.waiting.iter().rev().map(|(.., caller)| *caller)))
    }
}
