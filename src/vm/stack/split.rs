//! Finding sites on a stack, and cutting the stack in two at one.
//!
//! The *inner* part is the site's computation: the frames above the site's frame, on a slice of that
//! frame. The *outer* part goes on after the site, with a promise for its value. Whichever is
//! smaller is moved to a new allocation, so a split costs no more than the smaller part.

use super::{Frame, Height, Stack, extent};
use crate::value::{Place, Value};
use crate::vm::{Site, SiteId, stubs};

#[derive(Clone, Copy)]
pub(crate) struct SplitPoint {
    frame: usize,
    id: SiteId,
    site: Site,
}

/// Where a stack was cut, by the heights that it had before.
pub(crate) struct Cut {
    /// All from here up went to the inner part.
    pub(crate) boundary: Height,
    /// What is height 0 in the inner part.
    pub(crate) inner_origin: Height,
}

impl SplitPoint {
    pub(crate) fn place(self) -> Place {
        self.site.place
    }

    pub(crate) fn is_eager(self) -> bool {
        self.site.eager
    }
}

impl Stack {
    fn point(&self, frame: usize, id: SiteId) -> SplitPoint {
        SplitPoint { frame, id, site: self.frames[frame].prototype().site(id) }
    }

    /// The innermost site that the executing instruction is in, in any frame.
    #[inline]
    pub(crate) fn youngest_site(&mut self) -> Option<SplitPoint> {
        let mut position = self.frames.len() - 1;
        loop {
            let frame = &self.frames[position];
            if let Some(site) = frame.annotation().site {
                return Some(self.point(position, site));
            } else if position == self.floor || frame.is_clean() {
                self.frames[position..].iter_mut().for_each(Frame::mark_clean);
                return None;
            }
            position -= 1;
        }
    }

    /// The outermost site that has a call in progress, and whether that very call was already in
    /// progress when this was last asked.
    pub(crate) fn oldest_site(&mut self) -> Option<(SplitPoint, bool)> {
        let last_clean = self.floor + self.frames[self.floor + 1..].partition_point(Frame::is_clean);
        for position in last_clean..self.frames.len() - 1 {
            if let Some(innermost) = self.frames[position].annotation().site {
                let mut point = self.point(position, innermost);
                while let Some(parent) = point.site.parent {
                    point = self.point(position, parent);
                }
                return Some((point, self.frames[position + 1].replace_seen(true)));
            }
            self.frames[position + 1].mark_clean();
        }
        None
    }

    /// The register that takes the site's value. All that the site has set up lies there or above.
    fn boundary(&self, point: SplitPoint) -> usize {
        self.frames[point.frame].base() + point.site.result.index()
    }

    /// The places that the inner part will lose from its trace, the innermost first.
    pub(crate) fn places_outside(&self, point: SplitPoint) -> impl Iterator<Item = Place> + '_ {
        let outer = super::Calls { frames: &self.frames[self.floor..=point.frame], inherited_depth: 0 };
        let keeps_own_place =
            !self.is_last_call(point) && self.frames[point.frame].annotation().place.is_known();
        outer.places().skip(usize::from(keeps_own_place))
    }

    /// Whether all that is left of the site is the call in progress. Then its frame is not needed.
    fn is_last_call(&self, point: SplitPoint) -> bool {
        self.frames[point.frame].position() == point.site.end as usize
            && self.frames.get(point.frame + 1).is_some_and(|callee| callee.base() == self.boundary(point))
    }

    /// Leaves the inner part here, and gives the outer part with `promise` as the site's value.
    pub(crate) fn split(&mut self, point: SplitPoint, promise: Value) -> (Stack, Cut) {
        let mut outer_top = self.frames[point.frame];
        let boundary = self.boundary(point);
        let (inner_bottom, lower_registers) = self.detach(point);
        outer_top.go_to(point.site.end as usize);
        let cut =
            Cut { boundary: self.height_of(boundary), inner_origin: self.height_of(inner_bottom.base()) };

        let inner_size = self.frames.last().map_or(0, Frame::end).saturating_sub(inner_bottom.base());
        let inner_is_smaller = self.frames.len() - point.frame <= point.frame - self.floor + 2
            || inner_size < outer_top.end() - outer_top.base();
        let (mut outer, origin) = if inner_is_smaller {
            self.move_inner_out(point.frame, inner_bottom, boundary)
        } else {
            (self.move_outer_out(point.frame, inner_bottom, boundary), 0)
        };
        for (slot, value) in lower_registers {
            self.registers[slot - origin] = value;
        }
        outer.frame_mut().next = outer_top.next;
        *outer.register(point.site.result) = promise;
        self.drop_dead_space();
        (outer, cut)
    }

    /// The bottom frame of the inner part, and what it needs in its registers below the boundary.
    fn detach(&mut self, point: SplitPoint) -> (Frame, Vec<(usize, Value)>) {
        let frame = self.frames[point.frame];
        let owner = |frame: &Frame| frame.leader().map_or(Value::Null, Value::Function);
        let is_last_call = self.is_last_call(point);
        if let Some(callee) = self.frames.get_mut(point.frame + 1) {
            callee.replace_seen(false);
            // It may have borrowed its function from the outer part (invariant 1).
            self.registers[callee.base()] = owner(callee);
            if is_last_call {
                return (Frame::of_stub(&stubs::FINISH, callee.base() - 1), Vec::new());
            }
        }
        let slice = frame.prototype().slice(point.id);
        let mut bottom = Frame::new((&slice.prototype).into(), frame.closure, frame.base());
        bottom.go_to(frame.position() - point.site.start as usize);
        let inputs = slice.inputs.iter().map(|input| frame.base() + input.index());
        let inputs = inputs.map(|slot| (slot, self.registers[slot].clone()));
        (bottom, inputs.chain([(frame.base(), owner(&frame))]).collect())
    }

    /// Gives the outer part, which keeps the allocation, and the slot at which the inner part began.
    fn move_inner_out(&mut self, cut: usize, bottom: Frame, boundary: usize) -> (Stack, usize) {
        let origin = bottom.base();
        let above = &self.frames[cut + 1..];
        let end = extent(above).max(bottom.end());
        let frames = [&bottom].into_iter().chain(above).map(|frame| frame.lowered(origin)).collect();
        let mut registers = Vec::with_capacity(end - origin);
        registers.resize(boundary - origin, Value::Null);
        registers.extend(self.registers[boundary..end].iter_mut().map(Value::take));
        self.frames.truncate(cut + 1);
        let inner = Stack { registers, frames, floor: 0, room: 0, inherited_depth: self.inherited_depth };
        (std::mem::replace(self, inner), origin)
    }

    /// Gives the outer part, and leaves dead space where it was.
    fn move_outer_out(&mut self, cut: usize, bottom: Frame, boundary: usize) -> Stack {
        let origin = self.frames[self.floor].base();
        let below = &self.frames[self.floor..=cut];
        let mut registers = Vec::with_capacity(extent(below) - origin);
        registers.extend(self.registers[origin..boundary].iter_mut().map(Value::take));
        registers.resize(extent(below) - origin, Value::Null);
        let frames = below.iter().map(|frame| frame.lowered(origin)).collect();
        (self.frames[cut], self.floor) = (bottom, cut);
        Stack { registers, frames, floor: 0, room: 0, inherited_depth: self.inherited_depth }
    }

    /// Moves the frames down once more of them are dead than alive.
    fn drop_dead_space(&mut self) {
        if self.floor * 2 < self.frames.len() {
            return;
        }
        let origin = self.frames[self.floor].base();
        self.frames.drain(..self.floor);
        self.registers.drain(..origin);
        self.frames.iter_mut().for_each(|frame| *frame = frame.lowered(origin));
        (self.floor, self.room) = (0, 0);
    }
}
