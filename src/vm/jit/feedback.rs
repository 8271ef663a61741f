//! What the watcher has seen of each variant. It only ever grows, so compiling again comes to an end.
//!
//! Each `note` says whether it told anything new.

use std::ops::BitOr;

use hashbrown::HashMap;
use smallvec::SmallVec;

use super::variant::{Variant, VariantId};
use crate::value::{Layout, Tag, Value};
use crate::vm::Native;

/// Up to this magnitude every whole number is a double.
pub(super) const EXACT_LIMIT: i64 = 1 << 53;

/// An instruction's operands from the last of these on share one record.
pub(super) const OPERANDS: usize = 5;

/// The most layouts that native code compares an object's with.
const MAX_LAYOUTS: usize = 3;

/// A set of kinds of value: a bit for each tag, and a few more for the ranges of numbers.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Seen(u32);

impl Seen {
    pub(super) const NOTHING: Seen = Seen(0);
    pub(super) const ANYTHING: Seen = Seen(u32::MAX);
    pub(super) const NEGATIVE: Seen = Seen(1 << 16);
    /// A whole number that is negative or needs more than 32 bits.
    pub(super) const WIDE: Seen = Seen(1 << 17);
    /// A whole number beyond [`EXACT_LIMIT`].
    pub(super) const INEXACT: Seen = Seen(1 << 18);
    /// A double beyond that, or NaN.
    pub(super) const HUGE: Seen = Seen(1 << 19);

    const EXACT_INTEGERS: Seen = Seen::tag(Tag::Integer).with(Seen::NEGATIVE).with(Seen::WIDE);
    pub(super) const INTEGERS: Seen = Seen::EXACT_INTEGERS.with(Seen::INEXACT);
    /// The numbers that a double holds exactly.
    pub(super) const FLOATS: Seen = Seen::EXACT_INTEGERS.with(Seen::tag(Tag::Double)).with(Seen::HUGE);
    pub(super) const BOOLEANS: Seen = Seen::tag(Tag::False).with(Seen::tag(Tag::True));
    pub(super) const ARRAYS: Seen = Seen::tag(Tag::Array);
    pub(super) const OBJECTS: Seen = Seen::tag(Tag::Object);
    pub(super) const PROMISES: Seen = Seen::tag(Tag::Promise);

    pub(super) const fn tag(tag: Tag) -> Seen {
        Seen(1 << tag as u32)
    }

    pub(super) const fn with(self, other: Seen) -> Seen {
        Seen(self.0 | other.0)
    }

    pub(super) const fn without(self, other: Seen) -> Seen {
        Seen(self.0 & !other.0)
    }

    pub(super) const fn among(self, other: Seen) -> Seen {
        Seen(self.0 & other.0)
    }

    pub(super) fn has(self, other: Seen) -> bool {
        self.0 & other.0 != 0
    }

    /// Whether there is something in it, and nothing but `kinds`.
    pub(super) fn is_only(self, kinds: Seen) -> bool {
        self != Seen::NOTHING && self.without(kinds) == Seen::NOTHING
    }

    /// A promise that is fulfilled counts as its value too.
    fn of(value: &Value) -> Seen {
        let unless = |is_so: bool, kind: Seen| if is_so { Seen::NOTHING } else { kind };
        let range = match value.settled() {
            Value::Integer(integer) => {
                unless(*integer >= 0, Seen::NEGATIVE)
                    | unless(u32::try_from(*integer).is_ok(), Seen::WIDE)
                    | unless((-EXACT_LIMIT..EXACT_LIMIT).contains(integer), Seen::INEXACT)
            }
            Value::Double(double) => unless(double.get().abs() < EXACT_LIMIT as f64, Seen::HUGE),
            _ => Seen::NOTHING,
        };
        Seen::tag(value.tag()) | Seen::tag(value.settled().tag()) | range
    }

    pub(super) fn note(&mut self, value: &Value) -> bool {
        let wider = *self | Seen::of(value);
        std::mem::replace(self, wider) != wider
    }
}

impl BitOr for Seen {
    type Output = Seen;

    fn bitor(self, other: Seen) -> Seen {
        self.with(other)
    }
}

/// The layouts of the objects at one place, for as long as they all have the same keys.
#[derive(Clone, Default)]
pub(super) struct Layouts {
    alike: SmallVec<[Layout; MAX_LAYOUTS]>,
    are_various: bool,
}

impl Layouts {
    /// None if there were none, or too many.
    pub(super) fn alike(&self) -> Option<&[Layout]> {
        (!self.are_various && !self.alike.is_empty()).then_some(&self.alike)
    }

    pub(super) fn note(&mut self, value: &Value) -> bool {
        let Some(object) = value.as_object().filter(|_| !self.are_various) else { return false };
        match object.as_record() {
            Some((layout, _)) if self.alike.iter().any(|known| known.identity() == layout.identity()) => {
                return false;
            }
            Some((layout, _))
                if self.alike.len() < MAX_LAYOUTS && self.alike.iter().all(|known| known.is_like(layout)) =>
            {
                self.alike.push(layout.clone());
            }
            // Those that it has stay, since native code has their addresses.
            _ => self.are_various = true,
        }
        true
    }
}

/// What one instruction has called.
#[derive(Clone, Copy, Default)]
pub(super) enum Target {
    #[default]
    Unknown,
    Function {
        variant: VariantId,
        /// It is not the first member of its group.
        is_follower: bool,
    },
    /// More than one variant, of which this was the first.
    Functions(VariantId),
    Native(&'static Native),
    /// A number or a string.
    Index,
    Various,
}

impl Target {
    pub(super) fn note(&mut self, new: Target) -> bool {
        use Target::*;
        *self = match (*self, new) {
            (Unknown, new) => new,
            (Various, _) | (Index, Index) | (Functions(_), Function { .. }) => return false,
            (Function { variant: old, .. }, Function { variant, .. }) if old == variant => return false,
            (Function { variant, .. }, Function { .. }) => Functions(variant),
            (Native(old), Native(new)) if std::ptr::eq(old, new) => return false,
            _ => Various,
        };
        true
    }
}

/// What has been seen at one instruction.
#[derive(Clone, Default)]
pub(super) struct Feedback {
    pub(super) is_visited: bool,
    pub(super) operands: [Seen; OPERANDS],
    pub(super) callee: Seen,
    pub(super) result: Seen,
    /// Those of the first operand.
    pub(super) layouts: Layouts,
    pub(super) target: Target,
    /// The value of the top-level name that it uses. It is set once.
    pub(super) global: Option<Value>,
}

/// What has been seen in one parameter, at calls and at each turn of a loop.
#[derive(Clone, Default)]
pub(super) struct Parameter {
    pub(super) seen: Seen,
    pub(super) layouts: Layouts,
    /// The least and the greatest length of an array.
    pub(super) lengths: Option<(usize, usize)>,
}

impl Parameter {
    pub(super) fn note(&mut self, value: &Value) -> bool {
        if let Some(length) = value.as_array().map(|array| array.len()) {
            let (least, greatest) = self.lengths.unwrap_or((length, length));
            self.lengths = Some((least.min(length), greatest.max(length)));
        }
        self.seen.note(value) | self.layouts.note(value)
    }
}

/// Counts the changes to all feedback, so that code can tell whether it is older than some.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Revision(u64);

#[derive(Default)]
pub(super) struct Profile {
    pub(super) instructions: Vec<Feedback>,
    pub(super) parameters: Vec<Parameter>,
    /// Its loop was entered with an array or object that could not be taken apart as was hoped.
    pub(super) cannot_unpack: bool,
    /// How often its entry was reached, and how often that was by a turn of its loop.
    pub(super) arrivals: u64,
    pub(super) turns: u64,
    changed_at: Revision,
    /// Of the watched calls that began in it: the instructions that ran, and how often that began or ended.
    pub(super) steps: u32,
    pub(super) crossings: u32,
    pub(super) compilations: u32,
    compiled_at: Revision,
    /// The variants whose feedback its code was made from.
    sources: Vec<VariantId>,
}

impl Profile {
    pub(super) fn count_visited(&self) -> usize {
        self.instructions.iter().filter(|feedback| feedback.is_visited).count()
    }
}

#[derive(Default)]
pub(super) struct Profiles {
    by_variant: HashMap<VariantId, Profile>,
    revision: Revision,
}

impl Profiles {
    pub(super) fn get(&self, variant: VariantId) -> Option<&Profile> {
        self.by_variant.get(&variant)
    }

    pub(super) fn of(&mut self, variant: &Variant) -> &mut Profile {
        self.by_variant.entry(variant.id).or_insert_with(|| Profile {
            instructions: vec![Feedback::default(); variant.prototype.code().instructions.len()],
            parameters: vec![Parameter::default(); variant.prototype.signature.parameters as usize],
            ..Profile::default()
        })
    }

    pub(super) fn note_change(&mut self, variant: &Variant) {
        self.revision.0 += 1;
        self.of(variant).changed_at = self.revision;
    }

    pub(super) fn note_compilation(&mut self, variant: &Variant, sources: Vec<VariantId>) {
        let (revision, profile) = (self.revision, self.of(variant));
        (profile.compiled_at, profile.sources) = (revision, sources);
        profile.compilations += 1;
    }

    /// Whether compiling it again would give other code.
    pub(super) fn is_stale(&self, variant: VariantId) -> bool {
        self.get(variant).is_some_and(|profile| {
            let is_newer = |source| self.get(source).is_some_and(|it| it.changed_at > profile.compiled_at);
            profile.sources.iter().copied().any(is_newer)
        })
    }
}
