//! The lazy values of one call of a function, or of a program's top level.
//!
//! Fibers on several threads may want the same cell, and one may be cancelled while it computes it. So none
//! waits for another: a cell keeps its recipe until it has a value, and the first value to arrive stays.

use std::num::NonZeroU64;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use parking_lot::Mutex;
use smallvec::SmallVec;

use super::objects::Closure;
use super::syntax::{CellId, NodeId};
use crate::guest::evaluator::{Context, Trace, Tracer};
use crate::value::{Place, Value, teardown};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct MachineId(NonZeroU64);

impl MachineId {
    pub(super) fn new() -> MachineId {
        static COUNT: AtomicU64 = AtomicU64::new(0);
        MachineId(NonZeroU64::MIN.saturating_add(COUNT.fetch_add(1, Relaxed)))
    }
}

#[derive(Clone)]
pub(super) enum Operand {
    Ready(Value),
    Delayed(NodeId),
}

#[derive(Clone)]
pub(super) enum Content {
    /// The node that the cell is for has not been evaluated.
    Unevaluated,
    /// An argument that has not been through its slot.
    Unchecked(Value, Place),
    /// An argument, and the caller's activation.
    Delayed(NodeId, Arc<Activation>),
    /// The arguments of a variadic parameter.
    Several(Box<[Operand]>, Option<Arc<Activation>>, Place),
    Known(Value),
}

impl Content {
    fn caller(&self) -> Option<&Arc<Activation>> {
        match self {
            Content::Delayed(_, caller) | Content::Several(_, Some(caller), _) => Some(caller),
            _ => None,
        }
    }
}

pub(super) struct Cell {
    content: Content,
    /// The first that began to compute it.
    claimant: Option<MachineId>,
}

impl From<Content> for Cell {
    #[inline]
    fn from(content: Content) -> Cell {
        Cell { content, claimant: None }
    }
}

pub(super) type Cells = SmallVec<[Cell; 2]>;

pub(super) struct Activation {
    pub(super) closure: Option<Arc<Closure>>,
    cells: Mutex<Cells>,
    /// How many callers in a row were kept for arguments that had not been evaluated, when this was made.
    pub(super) backlog: u32,
    is_suspect: AtomicBool,
}

impl Activation {
    /// An activation with `size` cells, of which the first are given.
    #[inline]
    pub(super) fn new(closure: Option<Arc<Closure>>, mut cells: Cells, size: u32) -> Arc<Activation> {
        let caller = cells.iter().find_map(|cell| cell.content.caller());
        let backlog = caller.filter(|caller| caller.keeps_caller()).map_or(0, |caller| caller.backlog + 1);
        cells.resize_with(size as usize, || Content::Unevaluated.into());
        Arc::new(Activation { closure, cells: Mutex::new(cells), backlog, is_suspect: false.into() })
    }

    fn keeps_caller(&self) -> bool {
        let parameters = self.closure.as_ref().map_or(0, |closure| closure.types.len() - 1);
        self.cells.lock().iter().take(parameters).any(|cell| cell.content.caller().is_some())
    }

    /// The activation that is so many functions further out.
    #[inline]
    pub(super) fn outward(self: &Arc<Self>, functions: u32) -> &Arc<Activation> {
        (0..functions).fold(self, |inner, _| inner.closure.as_ref().map_or(inner, |closure| &closure.outer))
    }

    #[inline]
    pub(super) fn known(&self, cell: CellId) -> Option<Value> {
        if let Content::Known(value) = &self.cells.lock()[cell.0 as usize].content {
            Some(value.clone())
        } else {
            None
        }
    }

    /// What a cell holds, and who had claimed it before.
    #[inline]
    pub(super) fn claim(&self, cell: CellId, machine: MachineId) -> (Content, Option<MachineId>) {
        let cell = &mut self.cells.lock()[cell.0 as usize];
        let before = cell.claimant;
        cell.claimant = before.or(Some(machine));
        (cell.content.clone(), before)
    }

    /// Gives a cell its value, unless it has one, and returns the one that it then has.
    #[inline]
    pub(super) fn settle(self: &Arc<Self>, cell: CellId, value: Value, context: &Context) -> Value {
        let may_lead_back = matches!(value, Value::Handle(_) | Value::Array(_) | Value::Object(_));
        if may_lead_back && !self.is_suspect.swap(true, Relaxed) {
            context.suspect(self);
        }
        let mut cells = self.cells.lock();
        let recipe = match &mut cells[cell.0 as usize].content {
            Content::Known(first) => return first.clone(),
            content => std::mem::replace(content, Content::Known(value.clone())),
        };
        drop(cells);
        drop(recipe);
        value
    }
}

impl Trace for Activation {
    fn trace(&self, tracer: &mut Tracer) {
        self.closure.trace(tracer);
        for Cell { content, .. } in self.cells.lock().iter() {
            content.caller().into_iter().for_each(|caller| caller.trace(tracer));
            match content {
                Content::Unchecked(value, _) | Content::Known(value) => value.trace(tracer),
                Content::Several(operands, ..) => operands.iter().for_each(|operand| {
                    if let Operand::Ready(value) = operand {
                        value.trace(tracer);
                    }
                }),
                Content::Unevaluated | Content::Delayed(..) => {}
            }
        }
    }

    fn sever(&self) {
        let cells = std::mem::take(&mut *self.cells.lock());
        drop(cells);
    }
}

impl Drop for Activation {
    #[inline]
    fn drop(&mut self) {
        teardown::release((self.closure.take(), std::mem::take(self.cells.get_mut())));
    }
}
