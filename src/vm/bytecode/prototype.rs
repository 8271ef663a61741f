//! Compiled functions, without their captures.
//!
//! A *site* is a range of instructions that computes one argument, where the code after it could go on
//! with a promise in place of the value. Sites are a side table, and cost nothing until a fiber splits.
//! Then the part that stays behind runs a *slice*: the site's instructions alone, ending the fiber.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicPtr};
use std::sync::{Arc, OnceLock};

use crate::syntax::Source;
use crate::value::{Layout, Place, PositionCache, Text, Value, teardown};
use crate::vm::{GlobalId, Index, Instruction, Register, SelectTable, Slot, WorldId};

pub(crate) struct Prototype {
    code: Code,
    pub(crate) signature: Signature,
    pub(crate) tables: Tables,
    /// The code as data, for the function's `$code`.
    pub(crate) source: Value,
    slices: Box<[OnceLock<Box<Slice>>]>,
    /// Unless it throws, it always ends in a tail call.
    pub(in crate::vm) never_returns_itself: bool,
    armed: OnceLock<Box<Prototype>>,
    /// The last lazy task that it began needed a fiber after all.
    pub(in crate::vm) starts_eagerly: AtomicBool,
    #[cfg(feature = "jit")]
    pub(in crate::vm) heat: crate::vm::jit::Heat,
}

/// Instructions with what is known of each.
#[derive(Clone, Default)]
pub(crate) struct Code {
    pub(crate) instructions: Vec<Instruction>,
    pub(crate) annotations: Vec<Annotation>,
    /// In the order in which they begin, the outer before the inner.
    pub(crate) sites: Vec<Site>,
    /// The registers of a frame.
    pub(crate) size: u32,
    /// Where a call begins that has [`Signature::exact`] arguments. Other calls begin at 0.
    pub(crate) exact_entry: u32,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Annotation {
    pub(crate) place: Place,
    /// The innermost site that the instruction is in.
    pub(crate) site: Option<SiteId>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct SiteId(pub(crate) u32);

#[derive(Clone, Copy)]
pub(crate) struct Site {
    pub(crate) start: u32,
    pub(crate) end: u32,
    /// Takes the value. The site writes to no register below it, and those above it are its own.
    pub(crate) result: Register,
    pub(crate) parent: Option<SiteId>,
    pub(crate) place: Place,
    /// The program asked for concurrency in so many words, so a split is never put off.
    pub(crate) eager: bool,
}

/// How a function takes its arguments.
///
/// A call with any number but the `exact` one pads or cuts the arguments to `parameters` registers, and
/// puts their number in the next one and, if the function `packs`, the array of all in the one after.
#[derive(Clone, Copy)]
pub(crate) struct Signature {
    pub(crate) parameters: u32,
    /// [`Signature::NEVER_EXACT`] if the body reads the number or the array.
    pub(crate) exact: u32,
    pub(crate) packs: bool,
}

impl Signature {
    pub(crate) const NEVER_EXACT: u32 = u32::MAX;
    pub(in crate::vm) const NONE: Signature = Signature { parameters: 0, exact: 0, packs: false };

    pub(crate) fn count_register(self) -> Register {
        Register::new(self.parameters as usize + 1)
    }

    pub(crate) fn array_register(self) -> Register {
        self.count_register().plus(1)
    }
}

/// What instructions refer to by index. Slices share these with their prototype.
#[derive(Clone, Default)]
pub(crate) struct Tables {
    pub(crate) constants: Arc<[Value]>,
    pub(crate) keys: Arc<[(Text, PositionCache)]>,
    pub(crate) links: Arc<[Link]>,
    pub(crate) layouts: Arc<[Layout]>,
    pub(crate) selects: Arc<[SelectTable]>,
    pub(crate) children: Arc<[triomphe::Arc<Prototype>]>,
    /// The members of the group that this function leads, after itself.
    pub(crate) followers: Arc<[triomphe::Arc<Prototype>]>,
    /// The name of each capture, where it has one. One named `$fields` is the function's further keys.
    pub(crate) capture_names: Arc<[Option<Text>]>,
    pub(crate) title: Title,
    /// The text that its places are in, which a reload would otherwise drop.
    pub(crate) _text: Option<Arc<Source>>,
}

/// What a profile calls some code. That of the library has no place.
#[derive(Clone, Default)]
pub(crate) struct Title {
    /// None unless it is a function.
    pub(crate) name: Option<Text>,
    pub(crate) place: Place,
}

/// A use of a top-level definition. It holds no reference to a global, so those that use each other are no cycle.
///
/// Invariant: compiled code runs only in the engine that compiled it. `cache` points into that engine's
/// definitions without counting, and a global means nothing in another. Engines share source text and plain data,
/// but each has links of its own, and the embedding API refuses to carry a function across.
pub(crate) struct Link {
    pub(in crate::vm) target: Target,
    pub(in crate::vm) engine: WorldId,
    /// The value, once it is known. It belongs to the engine, which outlives every fiber. That of a
    /// slot is never cached.
    pub(in crate::vm) cache: AtomicPtr<Value>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) enum Target {
    Global(GlobalId),
    Slot(Slot),
}

impl Link {
    pub(crate) fn new(target: Target, engine: WorldId) -> Link {
        Link { target, engine, cache: AtomicPtr::default() }
    }

    /// Whether a use of it could be the first, which starts the definition's evaluation.
    pub(in crate::vm) fn may_start_evaluation(&self) -> bool {
        self.slot().is_none() && self.cache.load(Relaxed).is_null()
    }

    #[inline(always)]
    pub(in crate::vm) fn slot(&self) -> Option<&Slot> {
        if let Target::Slot(slot) = &self.target { Some(slot) } else { None }
    }
}

pub(in crate::vm) struct Slice {
    pub(in crate::vm) prototype: Prototype,
    /// The registers below the site's result that it reads.
    pub(in crate::vm) inputs: Vec<Register>,
}

impl Prototype {
    /// Panics if the code could make the interpreter leave its frame or its instructions: that would be
    /// a fault in the compiler, and the unchecked accesses in `stack` rely on there being none.
    pub(crate) fn new(code: Code, signature: Signature, tables: Tables, source: Value) -> Prototype {
        code.verify(signature);
        Prototype::of_verified(code, signature, tables, source)
    }

    fn of_verified(code: Code, signature: Signature, tables: Tables, source: Value) -> Prototype {
        let slices = code.sites.iter().map(|_| OnceLock::new()).collect();
        let never_returns_itself = code.never_returns_itself();
        Prototype {
            code,
            signature,
            tables,
            source,
            slices,
            never_returns_itself,
            armed: OnceLock::new(),
            starts_eagerly: AtomicBool::new(false),
            #[cfg(feature = "jit")]
            heat: Default::default(),
        }
    }

    #[inline(always)]
    pub(in crate::vm) fn code(&self) -> &Code {
        &self.code
    }

    pub(in crate::vm) fn can_run_in(&self, engine: WorldId) -> bool {
        self.tables.links.first().is_none_or(|link| link.engine == engine)
    }

    /// A copy for `engine`, in which each global is replaced as `rename` says. Its constants must be plain data and
    /// natives, and it must use no slot.
    pub(crate) fn relinked(
        &self,
        engine: WorldId,
        rename: &mut impl FnMut(GlobalId) -> GlobalId,
    ) -> triomphe::Arc<Prototype> {
        let mut tables = self.tables.clone();
        let relink = |link: &Link| match link.target {
            Target::Global(id) => Link::new(Target::Global(rename(id)), engine),
            Target::Slot(_) => unreachable!("a slot belongs to one engine"),
        };
        tables.links = self.tables.links.iter().map(relink).collect();
        for inner in [&mut tables.children, &mut tables.followers].into_iter().filter(|it| !it.is_empty()) {
            *inner = inner.iter().map(|prototype| prototype.relinked(engine, rename)).collect();
        }
        triomphe::Arc::new(Prototype::of_verified(
            self.code.clone(),
            self.signature,
            tables,
            self.source.clone(),
        ))
    }

    pub(in crate::vm) fn site(&self, site: SiteId) -> Site {
        self.code.sites[site.0 as usize]
    }

    pub(in crate::vm) fn slice(&self, site: SiteId) -> &Slice {
        self.slices[site.0 as usize].get_or_init(|| Box::new(self.cut(site)))
    }

    /// The same code, with a `Hold` in place of each tail call. `member` finds this one's position in its group.
    pub(in crate::vm) fn armed(&self, member: impl FnOnce() -> Index) -> &Prototype {
        self.armed.get_or_init(|| {
            let (mut code, hold) = (self.code.clone(), Instruction::Hold { member: member() });
            code.instructions.iter_mut().filter(|old| old.is_tail_call()).for_each(|call| *call = hold);
            Box::new(Prototype::new(code, self.signature, self.tables.clone(), Value::Null))
        })
    }

    fn cut(&self, root: SiteId) -> Slice {
        let Site { start, end, result, .. } = self.site(root);
        let range = start as usize..end as usize;
        let renumber = |site: Option<SiteId>| Some(SiteId(site?.0.checked_sub(root.0 + 1)?));

        let mut instructions = self.code.instructions[range.clone()].to_vec();
        let mut inputs: Vec<Register> = Vec::new();
        for instruction in &instructions {
            inputs.extend(instruction.effects().reads().filter(|register| *register < result));
        }
        inputs.sort_unstable();
        inputs.dedup();
        instructions.push(Instruction::Finish { from: result });

        let annotations = self.code.annotations[range].iter();
        let annotations = annotations.map(|old| Annotation { site: renumber(old.site), ..*old });
        let inner_sites = self.code.sites[root.0 as usize + 1..].iter().take_while(|site| site.start < end);
        let shifted = |site: &Site| Site {
            start: site.start - start,
            end: site.end - start,
            parent: renumber(site.parent),
            ..*site
        };
        let code = Code {
            instructions,
            annotations: annotations.chain([Annotation::default()]).collect(),
            sites: inner_sites.map(shifted).collect(),
            size: self.code.size,
            exact_entry: 0,
        };
        Slice { prototype: Prototype::new(code, Signature::NONE, self.tables.clone(), Value::Null), inputs }
    }
}

impl Code {
    fn verify(&self, signature: Signature) {
        let length = self.instructions.len();
        let is_operand = |register: Register| (1..self.size as usize).contains(&register.index());
        assert!(self.annotations.len() == length && (self.exact_entry as usize) < length);
        assert!(is_operand(if signature.packs {
            signature.array_register()
        } else {
            signature.count_register()
        }));
        assert!(self.sites.iter().all(|site| is_operand(site.result) && (site.end as usize) < length));
        let mut is_in_site = vec![false; length];
        for site in self.sites.iter().filter(|site| site.parent.is_none()) {
            is_in_site[site.start as usize..site.end as usize].fill(true);
        }
        for (position, instruction) in self.instructions.iter().enumerate() {
            let effects = instruction.effects();
            assert!(effects.reads().chain(effects.result).all(is_operand));
            assert!(effects.jump.is_none_or(|offset| offset.target(position) < length));
            assert!(effects.ends || position + 1 < length);
            // A slice is the bottom frame of its fiber, which has no frame to return to.
            assert!(!(is_in_site[position] && instruction.leaves_frame()), "a site leaves its frame");
            match *instruction {
                Instruction::Return { size, .. } => assert!(size <= self.size),
                Instruction::Loop { parameters, changed, base, size } => {
                    assert!(
                        size <= self.size
                            && usize::from(parameters) < base.index()
                            && u32::from(changed) >> parameters == 0
                    )
                }
                // The callee's frame must leave the function that it borrows alone.
                Instruction::Call { base, function, .. } => assert!(function <= base),
                _ => {}
            }
        }
    }
}

impl Drop for Prototype {
    fn drop(&mut self) {
        teardown::release(std::mem::take(&mut self.tables));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Code whose first instruction is a site.
    fn with_site(first: Instruction) -> Prototype {
        let result = Register::new(1);
        let site = Site { start: 0, end: 1, result, parent: None, place: Place::NONE, eager: false };
        let code = Code {
            instructions: vec![first, Instruction::Return { from: result, size: 2 }],
            annotations: vec![Annotation::default(); 2],
            sites: vec![site],
            size: 2,
            exact_entry: 0,
        };
        Prototype::new(code, Signature::NONE, Tables::default(), Value::Null)
    }

    #[test]
    #[should_panic = "a site leaves its frame"]
    fn a_site_that_returns_is_refused() {
        with_site(Instruction::Return { from: Register::new(1), size: 2 });
    }

    #[test]
    #[should_panic = "a site leaves its frame"]
    fn a_site_with_a_tail_call_is_refused() {
        with_site(Instruction::Call {
            tail: true,
            base: Register::new(1),
            count: 0,
            function: Register::new(1),
        });
    }
}
