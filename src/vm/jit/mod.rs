//! Native code for hot functions, by Cranelift. design/native-code.md has the overview.
//!
//! A heartbeat marks the functions that it finds running. The interpreter then runs those under a [`watcher`], and a
//! thread [translates](translate) what was seen. Native code only computes: before an effect, a wait, a throw or
//! anything that was not seen, it *exits*, by writing its frames to the fiber's stack as the interpreter has them.
//!
//! Invariant: between two instructions of the interpreter no native frame is left. So nothing else in the runtime
//! knows of native code.

mod executable;
mod feedback;
mod generation;
mod heat;
mod helpers;
mod running;
mod snapshot;
mod tiering;
mod translate;
mod variant;
mod watcher;
mod worker;

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, LazyLock};

use parking_lot::Mutex;

use self::generation::Generation;
pub(super) use self::heat::Heat;
use super::WorldId;

/// An engine looks for hot code only after so many heartbeats, so that a short script never pays for it.
const HEARTBEATS_BEFORE_START: u32 = 8;

/// What `JASPR_JIT` asks for. It is for testing one program both ways.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Mode {
    Usual,
    Off,
    /// Each function is compiled at its first call, on the caller's thread.
    Eager,
}

/// A fuzzer runs one program at a time, and picks the mode for each.
#[cfg(fuzzing)]
pub(crate) static IS_EAGER: std::sync::atomic::AtomicBool = std::sync::atomic::AtomicBool::new(false);

fn mode() -> Mode {
    #[cfg(fuzzing)]
    if IS_EAGER.load(Relaxed) {
        return Mode::Eager;
    }
    static MODE: LazyLock<Mode> = LazyLock::new(|| match std::env::var("JASPR_JIT").as_deref() {
        Ok("off") => Mode::Off,
        Ok("eager") => Mode::Eager,
        _ => Mode::Usual,
    });
    *MODE
}

/// The native code of one engine.
pub(crate) struct Jit {
    is_on: bool,
    heartbeats: AtomicU32,
    current: Mutex<Current>,
}

#[derive(Default)]
struct Current {
    generation: Option<Arc<Generation>>,
    suspensions: usize,
}

/// While it lives, its engine runs no native code.
pub(crate) struct Suspension<'a>(&'a Jit);

impl Jit {
    pub(crate) fn new(is_wanted: bool) -> Jit {
        // On other processors new code would have to be announced to each core's instruction cache.
        Jit {
            is_on: is_wanted && cfg!(target_arch = "x86_64") && mode() != Mode::Off,
            heartbeats: AtomicU32::new(0),
            current: Mutex::default(),
        }
    }

    /// Frees all native code. That has the values of top-level names built in, which a reload is about to change.
    pub(crate) fn suspend(&self) -> Suspension<'_> {
        let mut current = self.current.lock();
        current.suspensions += 1;
        let generation = current.generation.take();
        drop(current);
        generation.inspect(|generation| generation.retire());
        Suspension(self)
    }

    /// Counts a heartbeat, and says whether to look for hot code at it.
    fn is_due(&self) -> bool {
        self.is_on
            && (self.heartbeats.load(Relaxed) >= HEARTBEATS_BEFORE_START
                || self.heartbeats.fetch_add(1, Relaxed) >= HEARTBEATS_BEFORE_START)
    }

    fn generation(&self, engine: WorldId) -> Option<Arc<Generation>> {
        if !self.is_on || !executable::is_allowed() {
            return None;
        }
        let mut current = self.current.lock();
        let retired = current.generation.take_if(|generation| generation.is_retired());
        let is_suspended = current.suspensions > 0;
        let generation = (!is_suspended)
            .then(|| current.generation.get_or_insert_with(|| Generation::new(engine)).clone());
        drop((current, retired));
        generation
    }
}

impl Drop for Suspension<'_> {
    fn drop(&mut self) {
        self.0.current.lock().suspensions -= 1;
    }
}

impl Drop for Jit {
    fn drop(&mut self) {
        self.current.get_mut().generation.iter().for_each(|generation| generation.retire());
    }
}
