//! Compiled functions with the values they captured.
//!
//! Functions that one `let` defines in terms of each other form a *group*. The first member owns the
//! captures of all, and the others point at it. Members reach each other through the running closure
//! and never capture each other, so a local recursive function is not a reference cycle.

use smallvec::SmallVec;
use triomphe::Arc;

use super::{Value, teardown};
use crate::runtime::{Holder, Visitor};
use crate::vm::Prototype;

#[derive(Clone)]
pub(crate) struct Function(pub(crate) Arc<Closure>);

pub(crate) struct Closure {
    pub(crate) prototype: Arc<Prototype>,
    pub(crate) captures: SmallVec<[Value; 2]>,
    /// The first member of the group, unless this is it.
    leader: Option<Function>,
}

impl Function {
    pub(crate) fn new(prototype: Arc<Prototype>, captures: SmallVec<[Value; 2]>) -> Function {
        Function(Arc::new(Closure { prototype, captures, leader: None }))
    }

    /// The member at `position` in the group that this function leads.
    pub(crate) fn member(self, position: usize) -> Function {
        if position == 0 {
            return self;
        }
        let prototype = self.0.member_prototype(position).clone();
        Function(Arc::new(Closure { prototype, captures: SmallVec::new(), leader: Some(self) }))
    }

    /// The function that holds this one's captures.
    #[inline(always)]
    pub(crate) fn leader(&self) -> &Function {
        self.0.leader.as_ref().unwrap_or(self)
    }

    /// Distinguishes this function from every other that is alive. A forwarder has that of the one it stands for.
    pub(crate) fn identity(&self) -> (usize, usize) {
        match self.forwarded() {
            Some(Value::Function(target)) => target.identity(),
            Some(Value::Native(native)) => (std::ptr::from_ref(native).addr(), 0),
            _ => (self.leader().0.as_ptr().addr(), self.0.prototype.as_ptr().addr()),
        }
    }

    /// The function's code, after macro expansion.
    pub(crate) fn code(&self) -> &Value {
        self.as_forwarder().map_or(&self.0.prototype.source, |(_, code)| code)
    }
}

impl Closure {
    /// The code of the member at `position` in the group that this closure leads.
    #[inline(always)]
    pub(crate) fn member_prototype(&self, position: usize) -> &Arc<Prototype> {
        if position == 0 { &self.prototype } else { &self.prototype.tables.followers[position - 1] }
    }
}

/// What native code reads without a call. Offsets are from the payload of a function's value.
#[cfg(feature = "jit")]
impl Closure {
    pub(crate) const PROTOTYPE_OFFSET: usize =
        super::words::COUNT_BYTES + std::mem::offset_of!(Closure, prototype);
    /// There lies the payload of the leader's value, or 0.
    pub(crate) const LEADER_OFFSET: usize = super::words::COUNT_BYTES + std::mem::offset_of!(Closure, leader);

    /// The counted reference to `prototype`, if that is the code of a member of the group that this closure leads.
    #[inline]
    pub(crate) fn member_with(&self, prototype: &Prototype) -> Option<&Arc<Prototype>> {
        let mut members = std::iter::once(&self.prototype).chain(self.prototype.tables.followers.iter());
        members.find(|member| std::ptr::eq(&***member, prototype))
    }
}

impl Holder for Closure {
    fn show_references(&self, visitor: &mut Visitor) {
        visitor.slice(&self.captures);
        self.leader.iter().for_each(|leader| visitor.shared(&leader.0));
    }
}

impl Drop for Closure {
    fn drop(&mut self) {
        if self.captures.iter().any(Value::is_counted) {
            teardown::release(std::mem::take(&mut self.captures));
        }
    }
}
