//! Where the time goes: the stacks of running fibers, sampled by the clock.
//!
//! Only its own thread can look at a running fiber, and only at a *checkpoint*: the end of a turn, or of a call of a
//! native. A thread of the profiler's announces each moment of sampling a little ahead, and every running thread gives
//! its stack at its first checkpoint after that moment, with all the time since its last sample. So a long native gets
//! every moment that passed during it.
//!
//! Those alone would blame plain code on whichever native or wait follows it. So a native leaves the moments before its
//! call to the next checkpoint of another kind. And while a moment is near, a fiber runs a *ration* of instructions
//! at a time, and the end of each is a checkpoint too. A thread that misses the announcement, as on a busy machine,
//! makes up for it with a moment of its own soon after.
//!
//! The state is that of the process, so one recording covers all its engines.

#![cfg_attr(not(feature = "cli"), expect(dead_code, reason = "only the command records"))]

use std::cell::Cell;
use std::collections::BTreeMap;
use std::io;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rustix::time::{ClockId, clock_gettime};

use crate::runtime::{Outcome, Turn};
use crate::value::{Place, Text};
use crate::vm::interpreter::Watcher;
use crate::vm::machine::{Core, Flow};
use crate::vm::stack::{Calls, Cursor};
use crate::vm::{Call, Machine, NativeResult, Prototype, Title};

/// Between two moments. It varies, so that it cannot keep step with a program's own rhythm.
const PERIOD_MICROSECONDS: std::ops::Range<u64> = 5000..8000;

/// How far ahead a moment is announced: about a heartbeat, so that a new turn has begun by then. Its share of the
/// period bounds what the short rations can cost.
const NOTICE_MICROSECONDS: u64 = 120;

/// The instructions between two checkpoints while a moment is near.
const RATION: std::ops::RangeInclusive<i64> = 1..=1000;

/// A thread that took longer from one turn to the next was idle, or did other work.
const SWITCH_MICROSECONDS: u64 = 5;

/// Of a deeper stack, so many frames at each end are kept.
const END_FRAMES: usize = 64;

/// Stacks past so many are kept only as their innermost frame, which bounds a recording's memory.
const MAX_STACKS: usize = 20_000;

/// How the frames end that are not the program's own.
pub(crate) const LIBRARY: &str = "(library)";
pub(crate) const BUILT_IN: &str = "(built in)";

/// Microseconds by stack. A stack is its frames with `;` between them, the outermost first.
pub(crate) type Stacks = BTreeMap<String, u64>;

static IS_ON: AtomicBool = AtomicBool::new(false);

/// The moment that was announced last, and the one before it, in microseconds since [`EPOCH`].
static LATEST: AtomicU64 = AtomicU64::new(0);
static PREVIOUS: AtomicU64 = AtomicU64::new(0);

/// When the profiler was last turned on, which may have been in the middle of a turn.
static BEGAN: AtomicU64 = AtomicU64::new(0);

static EPOCH: LazyLock<Instant> = LazyLock::new(Instant::now);

static RECORDINGS: Mutex<Recordings> = Mutex::new(Recordings { open: Vec::new(), has_thread: false });

struct Recordings {
    open: Vec<Arc<Mutex<Stacks>>>,
    has_thread: bool,
}

thread_local! {
    /// The last moment that this thread has answered for.
    static ANSWERED: Cell<u64> = const { Cell::new(0) };
    /// The time of moments that it learnt of at a native or a wait, which had nothing to do with them.
    static OWED: Cell<u64> = const { Cell::new(0) };
    /// The running time until that is blamed on a stack, if it outlasts its turn.
    static UNTIL_REPAID: Cell<u64> = const { Cell::new(0) };
    /// When it last read the clock.
    static LOOKED: Cell<u64> = const { Cell::new(0) };
    static IS_RATIONED: Cell<bool> = const { Cell::new(false) };
    /// What is left of the ration.
    static INSTRUCTIONS_LEFT: Cell<i64> = const { Cell::new(0) };
    /// It is running native code, whose calls are not on the fiber's stack.
    static IS_IN_NATIVE_CODE: Cell<bool> = const { Cell::new(false) };
    /// A native that such code called, with its time. The next checkpoint has the calls that led to it.
    static UNPLACED: Cell<Option<(&'static str, u64)>> = const { Cell::new(None) };
}

#[inline(always)]
pub(in crate::vm) fn is_on() -> bool {
    IS_ON.load(Relaxed)
}

/// The instructions until the next checkpoint, if a moment is near.
#[inline(always)]
pub(in crate::vm) fn ration() -> Option<i64> {
    (is_on() && IS_RATIONED.get()).then(|| INSTRUCTIONS_LEFT.get())
}

/// Pauses the interpreter at the end of a ration.
pub(in crate::vm) struct Rationing;

impl Watcher for Rationing {
    const SEES_ALL: bool = false;

    fn goes_on(&mut self, _: &Cursor) -> bool {
        INSTRUCTIONS_LEFT.replace(INSTRUCTIONS_LEFT.get() - 1) > 0
    }
}

#[cfg(feature = "jit")]
pub(in crate::vm) fn note_native_code(is_running: bool) {
    IS_IN_NATIVE_CODE.set(is_running);
}

fn now() -> u64 {
    EPOCH.elapsed().as_micros() as u64
}

fn processor_time() -> Duration {
    clock_gettime(ClockId::ProcessCPUTime).try_into().unwrap_or_default()
}

/// It gathers samples until it is dropped.
pub(crate) struct Recording {
    stacks: Arc<Mutex<Stacks>>,
    processor_time: Duration,
}

impl Recording {
    pub(crate) fn start() -> io::Result<Recording> {
        let (stacks, mut recordings) = (Arc::<Mutex<Stacks>>::default(), RECORDINGS.lock());
        if !recordings.has_thread {
            let began = now();
            [&BEGAN, &PREVIOUS, &LATEST].into_iter().for_each(|moment| moment.store(began, Release));
            std::thread::Builder::new().name("profiler".into()).spawn(announce_moments)?;
            recordings.has_thread = true;
        }
        recordings.open.push(stacks.clone());
        IS_ON.store(true, Relaxed);
        Ok(Recording { stacks, processor_time: processor_time() })
    }

    /// What it has so far, with a frame for the processor time that no fiber has answered for.
    pub(crate) fn stacks(&self) -> Stacks {
        let mut stacks = self.stacks.lock().clone();
        let spent = processor_time().saturating_sub(self.processor_time).as_micros() as u64;
        if let Some(rest @ 1..) = spent.checked_sub(stacks.values().sum()) {
            stacks.insert("(outside fibers)".into(), rest);
        }
        stacks
    }
}

impl Drop for Recording {
    fn drop(&mut self) {
        let open = &mut RECORDINGS.lock().open;
        open.retain(|stacks| !Arc::ptr_eq(stacks, &self.stacks));
        IS_ON.store(!open.is_empty(), Relaxed);
    }
}

fn announce_moments() {
    loop {
        std::thread::sleep(Duration::from_micros(fastrand::u64(PERIOD_MICROSECONDS)));
        let mut recordings = RECORDINGS.lock();
        if recordings.open.is_empty() {
            recordings.has_thread = false;
            return;
        }
        PREVIOUS.store(LATEST.load(Relaxed), Release);
        LATEST.store(now() + NOTICE_MICROSECONDS, Release);
    }
}

#[inline(always)]
fn is_moment_near_or_past() -> bool {
    LATEST.load(Relaxed) != ANSWERED.get()
}

/// Answers for the moments that have passed, and gives the time that they stand for.
fn take_time() -> u64 {
    let (latest, now) = (LATEST.load(Acquire), now());
    let passed = if latest <= now { latest } else { PREVIOUS.load(Acquire).min(now) };
    LOOKED.set(now);
    let answered = ANSWERED.get().max(BEGAN.load(Acquire));
    ANSWERED.set(answered.max(passed));
    passed.saturating_sub(answered)
}

#[inline(always)]
fn put_off_sample() {
    #[cold]
    fn owe() {
        if let time @ 1.. = take_time() {
            OWED.set(OWED.get() + time);
            UNTIL_REPAID.set(fastrand::u64(..2 * NOTICE_MICROSECONDS));
        }
    }
    if is_moment_near_or_past() {
        owe();
    }
}

#[inline(always)]
fn checkpoint(core: &Core, calls: Calls, native: Option<&str>, owed: u64) {
    #[inline(never)]
    fn look(core: &Core, calls: Calls, native: Option<&str>, owed: u64) {
        if let time @ 1.. = take_time() + owed {
            record(&stack_of(core, calls, native), time);
        }
    }
    if owed > 0 || is_moment_near_or_past() {
        look(core, calls, native, owed);
    }
}

fn record(stack: &str, microseconds: u64) {
    for stacks in &RECORDINGS.lock().open {
        let stacks = &mut *stacks.lock();
        let key = match stacks.len() < MAX_STACKS || stacks.contains_key(stack) {
            true => stack.to_owned(),
            false => format!("…;{}", stack.rsplit(';').next().unwrap_or_default()),
        };
        *stacks.entry(key).or_default() += microseconds;
    }
}

/// It begins with the definitions that started the fiber. A function that calls itself has one frame, however deep it is.
fn stack_of(core: &Core, calls: Calls, native: Option<&str>) -> String {
    let depth = calls.prototypes().len();
    let outer = calls.prototypes().take(depth.saturating_sub(END_FRAMES).min(END_FRAMES));
    let inner = calls.prototypes().rev().take(END_FRAMES).rev();
    let mut origin: Vec<_> = core.origin.places().collect();
    origin.reverse();
    let mut frames: Vec<_> = (origin.into_iter().filter_map(|place| label(None, place, core)))
        .chain(labels(outer, core))
        .chain((depth > 2 * END_FRAMES).then(|| "…".to_owned()))
        .chain(labels(inner, core))
        .chain(native.map(|name| format!("{name} {BUILT_IN}")))
        .map(|frame| frame.replace(|character: char| character == ';' || character.is_control(), "\u{FFFD}"))
        .collect();
    frames.dedup();
    if frames.is_empty() { "(runtime)".into() } else { frames.join(";") }
}

fn labels<'a>(prototypes: impl Iterator<Item = &'a Prototype>, core: &Core) -> impl Iterator<Item = String> {
    let mut titles: Vec<_> = prototypes.map(|prototype| &prototype.tables.title).collect();
    titles.dedup_by_key(|title| (title.name.clone(), title.place));
    titles
        .into_iter()
        .filter_map(|Title { name, place }| label(name.as_ref().map(Text::as_str), *place, core))
}

/// Code with no `name` goes by the definition that it is in. None for such code of the library or the runtime.
fn label(name: Option<&str>, place: Place, core: &Core) -> Option<String> {
    let Some(location) = core.world.host.locate(place) else {
        return name.map(|name| format!("{name} {LIBRARY}"));
    };
    let (line, _column) = location.rsplit_once(':')?;
    let definition = core.world.host.definition_at(place);
    Some(match name.filter(|name| definition.as_deref() != Some(name)) {
        Some(inner) => format!("{inner} ({line})"),
        None => format!("{} ({})", definition.as_deref().unwrap_or("top level"), line.rsplit_once(':')?.0),
    })
}

impl Machine {
    /// As [`advance`](Self::advance), with the same heartbeats.
    #[inline(always)]
    pub(in crate::vm) fn advance_profiled(&mut self, outcome: Option<Outcome>, turn: &mut Turn) -> Flow {
        if is_moment_near_or_past() || OWED.get() > 0 || self.core.world.has_tight_limits {
            return self.advance_alertly(outcome, turn);
        }
        let flow = self.advance(outcome, turn);
        if is_moment_near_or_past() || UNPLACED.get().is_some() {
            self.end_stretch(&flow, false, None, turn);
        }
        flow
    }

    #[inline(never)]
    fn advance_alertly(&mut self, mut outcome: Option<Outcome>, turn: &mut Turn) -> Flow {
        if is_moment_near_or_past() {
            let (looked, time) = (LOOKED.get(), take_time());
            // To switch to a fiber is a cost of its wait.
            if time > 0 && LOOKED.get() - looked <= SWITCH_MICROSECONDS {
                record(&stack_of(&self.core, self.stack.calls(), None), time);
            }
        }
        loop {
            let making_up_since = (OWED.get() > 0).then(now);
            let is_alert = making_up_since.is_some() || is_moment_near_or_past();
            // A fiber would notice its cancellation sooner, which must not change a seeded run.
            IS_RATIONED.set(is_alert && !turn.scheduler.is_seeded());
            INSTRUCTIONS_LEFT.set(fastrand::i64(RATION));
            let flow = match self.core.world.has_tight_limits {
                true => self.advance_within_limits(outcome.take(), turn),
                false => self.advance(outcome.take(), turn),
            };
            let was_rationed = IS_RATIONED.take();
            self.end_stretch(&flow, is_alert, making_up_since, turn);
            if !(matches!(flow, Flow::Continue) && was_rationed && turn.fuel > 0) {
                return flow;
            }
        }
    }

    #[inline(never)]
    fn end_stretch(&self, flow: &Flow, is_alert: bool, making_up_since: Option<u64>, turn: &Turn) {
        if let Some((native, time)) = UNPLACED.take() {
            record(&stack_of(&self.core, self.stack.calls(), Some(native)), time);
        }
        // A heartbeat comes at a call, or in step with a loop, so it is a checkpoint only where there are no rations.
        if is_alert || (matches!(flow, Flow::Continue) && turn.scheduler.is_seeded()) {
            let left = making_up_since.map_or(0, |since| UNTIL_REPAID.get().saturating_sub(now() - since));
            UNTIL_REPAID.set(left);
            checkpoint(&self.core, self.stack.calls(), None, if left == 0 { OWED.take() } else { 0 });
        } else {
            put_off_sample();
        }
    }
}

impl Call<'_> {
    #[inline(always)]
    pub(in crate::vm) fn run_native(&mut self) -> NativeResult {
        if is_on() { self.run_profiled() } else { (self.native.run)(self) }
    }

    #[inline(never)]
    fn run_profiled(&mut self) -> NativeResult {
        /// A guard, so that the result is made where the caller wants it. To copy it would cost more than all the rest.
        struct SampledAfter<'a, 'b>(&'a mut Call<'b>);

        impl Drop for SampledAfter<'_, '_> {
            #[inline(always)]
            fn drop(&mut self) {
                if is_moment_near_or_past() {
                    self.0.give_sample();
                }
            }
        }

        put_off_sample();
        let call = SampledAfter(self);
        (call.0.native.run)(call.0)
    }

    #[cold]
    fn give_sample(&mut self) {
        if !IS_IN_NATIVE_CODE.get() {
            checkpoint(self.core, self.calls, Some(self.native.name), 0);
        } else if let time @ 1.. = take_time() {
            UNPLACED.set(Some((self.native.name, time)));
            // So the code exits, and writes its calls back.
            self.turn.fuel = self.turn.fuel.min(0);
        }
    }

    /// For work that the native hands to another thread.
    #[cfg(any(feature = "crypto", feature = "formats"))]
    pub(crate) fn profiled_elsewhere(&self) -> Elsewhere {
        Elsewhere(is_on().then(|| stack_of(self.core, self.calls, Some(self.native.name))))
    }
}

/// The stack of a call, if it is being profiled.
#[cfg(any(feature = "crypto", feature = "formats"))]
pub(crate) struct Elsewhere(Option<String>);

#[cfg(any(feature = "crypto", feature = "formats"))]
impl Elsewhere {
    pub(crate) fn time<T>(self, work: impl FnOnce() -> T) -> T {
        let Some(stack) = self.0 else { return work() };
        let (began, result) = (now(), work());
        record(&stack, now() - began);
        result
    }
}
