//! All the variants, feedback and native code of an engine, which are freed together.
//!
//! Native code points at constants, at other functions and at other native code without counting references. The
//! generation holds all of those, and whoever runs its code holds the generation. Functions hold nothing of it, so
//! functions that call each other make no cycle.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use super::feedback::Profiles;
use super::variant::{Flavor, Variant, VariantId};
use super::worker::{Queue, Unit};
use crate::vm::observation::profiler;
use crate::vm::{Prototype, WorldId};

/// The size of the table of variants, as a power of two.
const TABLE_BITS: u32 = 13;

/// A program that goes on making hot functions, with `eval` say, starts a new generation at either of these.
const MAX_VARIANTS: usize = 3 << (TABLE_BITS - 2);
const MAX_CODE_BYTES: usize = 64 << 20;

pub(super) struct Generation {
    pub(super) engine: WorldId,
    /// Its code looks at the fuel around each call, so that a profile shows the functions that are inlined.
    pub(super) is_profiled: bool,
    is_retired: AtomicBool,
    /// A hash table with open addressing, which is only added to and so is read without a lock.
    variants: Box<[OnceLock<Box<Variant>>]>,
    variant_count: AtomicUsize,
    pub(super) profiles: Mutex<Profiles>,
    pub(super) queue: Mutex<Queue>,
    /// Code that has been replaced stays too, since another thread may be in it.
    units: Mutex<Vec<Unit>>,
    code_bytes: AtomicUsize,
}

impl Generation {
    pub(super) fn new(engine: WorldId) -> Arc<Generation> {
        let (is_retired, variant_count, profiles, queue, units, code_bytes) = Default::default();
        let variants = (0..1 << TABLE_BITS).map(|_| OnceLock::new()).collect();
        Arc::new(Generation {
            engine,
            is_profiled: profiler::is_on(),
            is_retired,
            variants,
            variant_count,
            profiles,
            queue,
            units,
            code_bytes,
        })
    }

    /// It also retires when a profile begins or ends.
    #[inline]
    pub(super) fn is_retired(&self) -> bool {
        if self.is_profiled != profiler::is_on() {
            self.retire();
        }
        self.is_retired.load(Acquire)
    }

    /// No fiber enters its code from now on. One that is in it leaves by its next heartbeat.
    pub(super) fn retire(&self) {
        if !self.is_retired.swap(true, Release) && super::mode() == super::Mode::Usual {
            self.variants.iter().filter_map(OnceLock::get).for_each(|variant| variant.prototype.heat.cool());
        }
    }

    pub(super) fn get(&self, id: VariantId) -> &Variant {
        self.variants[id.0 as usize].get().expect("an id is that of a variant")
    }

    /// Makes the variant if it is new. None if there is no room for it.
    #[inline]
    pub(super) fn variant(
        &self,
        prototype: &triomphe::Arc<Prototype>,
        count: usize,
        flavor: Flavor,
    ) -> Option<&Variant> {
        let key = prototype.as_ptr().addr() as u64 ^ flavor.0.rotate_left(17) ^ count as u64;
        let first = (key.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> (u64::BITS - TABLE_BITS)) as usize;
        for position in (first..first + self.variants.len()).map(|position| position % (1 << TABLE_BITS)) {
            let variant = match self.variants[position].get() {
                Some(variant) => variant,
                None => {
                    self.add(Variant::new(VariantId(position as u32), prototype.clone(), count, flavor))?
                }
            };
            if triomphe::Arc::ptr_eq(&variant.prototype, prototype)
                && (variant.count, variant.flavor) == (count, flavor)
            {
                return Some(variant);
            }
        }
        None
    }

    /// Gives the one that is in its position, which another thread may have filled first.
    #[cold]
    fn add(&self, variant: Variant) -> Option<&Variant> {
        if self.variant_count.fetch_add(1, Relaxed) >= MAX_VARIANTS {
            self.retire();
            return None;
        }
        Some(self.variants[variant.id.0 as usize].get_or_init(|| Box::new(variant)))
    }

    pub(super) fn keep(&self, unit: Unit) {
        if self.code_bytes.fetch_add(unit.size(), Relaxed) > MAX_CODE_BYTES {
            self.retire();
        }
        self.units.lock().push(unit);
    }
}
