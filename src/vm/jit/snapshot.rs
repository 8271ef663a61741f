//! How to turn what native code has at one exit into frames of the interpreter.

use std::sync::Arc;

use smallvec::SmallVec;

use super::generation::Generation;
use super::variant::{Variant, VariantId};
use crate::value::{Array, Function, Layout, Object, Place, Tag, Value};
use crate::vm::machine::Machine;
use crate::vm::stack::Footing;
use crate::vm::{Prototype, Register, stubs};

/// A kind of value that native code keeps as its parts, and makes only when it must.
pub(super) enum Composite {
    Array,
    Object(Layout),
    Closure(triomphe::Arc<Prototype>),
    /// The parts are an array, and how many of its first elements to leave out.
    Suffix,
}

impl Composite {
    /// Leaves nothing in `parts` that needs dropping.
    #[inline]
    pub(super) fn build(&self, parts: &mut [Value]) -> Value {
        match (self, parts) {
            (Composite::Object(layout), parts) => Object::take_from(layout, parts).into(),
            (Composite::Closure(prototype), parts) => {
                Value::Function(Function::new(prototype.clone(), parts.iter_mut().map(Value::take).collect()))
            }
            (Composite::Suffix, [whole, Value::Integer(skipped)]) => match whole.take() {
                Value::Array(array) if *skipped > 0 => array.slice(*skipped as usize..usize::MAX).into(),
                whole => whole,
            },
            (_, parts) => Array::take_from(parts).into(),
        }
    }

    /// Whether one may stand for the other. A closure has an identity, and so is like no other.
    pub(super) fn is_like(&self, other: &Composite) -> bool {
        match (self, other) {
            (Composite::Array, Composite::Array) | (Composite::Suffix, Composite::Suffix) => true,
            (Composite::Object(own), Composite::Object(other)) => own.is_like(other),
            _ => false,
        }
    }

    pub(super) fn tag(&self) -> Tag {
        match self {
            Composite::Array | Composite::Suffix => Tag::Array,
            Composite::Object(_) => Tag::Object,
            Composite::Closure(_) => Tag::Function,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reason {
    /// Something was not as the feedback said, or else the fuel has run out.
    Guard,
    /// The same, for the parts of a value that the loop of this variant keeps apart.
    Unpacking(VariantId),
    /// The native stack is as deep as it may get.
    Depth,
    /// A native has thrown, or must wait.
    Interrupt,
    /// The native code that was called here has exited.
    Callee,
}

/// Where a value that is not a composite comes from. All but a constant take the next words that the exit wrote.
pub(super) enum Leaf {
    Constant(Value),
    Float,
    /// Only the tag.
    Boolean,
    Words {
        known_tag: Option<Tag>,
        is_owned: bool,
    },
}

/// A value's position among the leaves and then the composites.
#[derive(Clone, Copy)]
pub(super) struct Node(pub(super) u32);

/// Where the frame after this one goes.
#[derive(Clone, Copy)]
pub(super) enum Onward {
    Above(Footing),
    /// In this one's stead, by a tail call at the place.
    Instead(Place),
}

pub(super) struct FrameImage {
    pub(super) variant: VariantId,
    /// That of its next instruction.
    pub(super) position: usize,
    pub(super) registers: Vec<(Register, Node)>,
    pub(super) onward: Onward,
}

pub(super) struct Snapshot {
    /// The variant whose code has the exit.
    pub(super) unit: VariantId,
    pub(super) reason: Reason,
    pub(super) leaves: Vec<Leaf>,
    /// Each after its parts.
    pub(super) composites: Vec<(Arc<Composite>, Vec<Node>)>,
    /// How often each node is used. The last use moves it, so that what was unshared stays so.
    pub(super) uses: Vec<u32>,
    /// The outermost first.
    pub(super) frames: Vec<FrameImage>,
}

/// The native calls that have exited, the innermost first, with the leaves of each.
#[derive(Default)]
pub(super) struct Unwound<'a> {
    pub(super) snapshots: Vec<&'a Snapshot>,
    pub(super) leaves: Vec<Value>,
}

impl Machine {
    /// Writes the frames from the running one on. Gives the variant of each.
    pub(super) fn restore<'a>(
        &mut self,
        mut unwound: Unwound,
        generation: &'a Generation,
    ) -> Vec<&'a Variant> {
        let (mut footing, mut entered_from) = (Footing::InPlace, Place::NONE);
        let (mut variants, mut nodes) = (Vec::new(), Vec::new());
        for snapshot in unwound.snapshots.into_iter().rev() {
            let leaves = unwound.leaves.drain(unwound.leaves.len() - snapshot.leaves.len()..);
            nodes.clear();
            nodes.extend(leaves.zip(snapshot.uses.iter().copied()));
            for (composite, parts) in &snapshot.composites {
                let mut parts: SmallVec<[Value; 8]> =
                    parts.iter().map(|part| use_node(&mut nodes, *part)).collect();
                nodes.push((composite.build(&mut parts), snapshot.uses[nodes.len()]));
            }
            for frame in &snapshot.frames {
                match frame.onward {
                    Onward::Instead(place) => entered_from = place.or(entered_from),
                    Onward::Above(next) => {
                        let variant = generation.get(frame.variant);
                        let registers =
                            frame.registers.iter().map(|(to, node)| (*to, use_node(&mut nodes, *node)));
                        self.restore_frame(footing, variant, registers);
                        self.stack.resume_at(frame.position, entered_from);
                        variants.push(variant);
                        (footing, entered_from) = (next, Place::NONE);
                    }
                }
            }
        }
        variants
    }

    /// The registers come in order, so those of a function begin with the function itself.
    fn restore_frame(
        &mut self,
        footing: Footing,
        variant: &Variant,
        mut registers: impl Iterator<Item = (Register, Value)>,
    ) {
        let is_stub = |stub: &&triomphe::Arc<Prototype>| triomphe::Arc::ptr_eq(stub, &variant.prototype);
        if let Some(stub) = [&*stubs::LAZY, &*stubs::LAZY_GUARD].into_iter().find(is_stub) {
            self.stack.push_stub(stub, []);
            self.core.lazy_tasks += 1;
        } else {
            let Some((_, Value::Function(leader))) = registers.next() else {
                unreachable!("a call has its function")
            };
            self.stack.reopen(footing, leader, &variant.prototype);
        }
        registers.for_each(|(register, value)| *self.stack.register(register) = value);
    }
}

fn use_node(nodes: &mut [(Value, u32)], node: Node) -> Value {
    let (value, uses_left) = &mut nodes[node.0 as usize];
    *uses_left -= 1;
    if *uses_left == 0 { value.take() } else { value.clone() }
}
