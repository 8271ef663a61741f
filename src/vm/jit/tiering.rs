//! When a call is watched, compiled, run as native code, or left to the interpreter for good.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::MutexGuard;
use smallvec::SmallVec;

use super::feedback::Profiles;
use super::generation::Generation;
use super::running::{Departure, Effort, Handover, MAX_FRAMES};
use super::snapshot::Reason;
use super::variant::{Flavor, MAX_ARGUMENTS, Stage, Variant, is_small_enough};
use super::watcher::{Ending, Profiler};
use super::worker::MAX_COMPILATIONS;
use super::{Mode, mode};
use crate::runtime::Turn;
use crate::value::Value;
use crate::vm::interpreter::{Exit, interpret};
use crate::vm::lazy_tasks::MAX_LAZY_TASKS;
use crate::vm::machine::{Flow, Machine, Stop};
use crate::vm::{Prototype, Signature};

/// The innermost calls that a heartbeat marks as warm.
const MARKED_CALLS: usize = 3;

/// Calls, or turns of its loop, before a warm function is watched.
const CALLS_BEFORE_WATCHING: u32 = 100;

/// The instructions that are watched before a variant is compiled, and after an exit.
const STEPS_BEFORE_COMPILING: u32 = 3000;
const STEPS_AFTER_EXIT: u32 = 500;

/// Entering native code and returning from it take about as long as interpreting so many instructions.
const CROSSING_COST: u32 = 20;

/// An exit counts as this many crossings, and each frame that it writes as one more.
const CROSSINGS_PER_EXIT: u32 = 6;

/// The debt at which the interpreter stops entering a variant.
const MAX_DEBT: i64 = 50_000;

/// Failed guards before a variant is compiled for the second time. Each further time takes twice as many.
const FAILURES_BEFORE_RECOMPILING: u32 = 16;

/// Reports of a rejected variant before it gets another chance. Each further chance takes four times as many.
const CALLS_BEFORE_RETRY: u32 = 64;

const GO_ON: Stop = Stop::Flow(Flow::Continue);

impl Machine {
    /// Has the JIT's say in what follows a stretch of the interpreter.
    #[inline(always)]
    pub(in crate::vm) fn consult_jit(&mut self, mut stop: Stop, turn: &mut Turn) -> Stop {
        if matches!(stop, Stop::Flow(Flow::Continue)) && self.stack.has_entered_hot_function() {
            stop = self.offer_call(turn);
        }
        if matches!(stop, Stop::Heartbeat) {
            self.mark_hot_functions(turn);
        }
        stop
    }

    #[inline(never)]
    fn mark_hot_functions(&mut self, turn: &mut Turn) {
        if self.is_unobserved(turn) && self.core.world.jit.is_due() {
            // The runtime's own stubs and slices have no source, and are never called.
            let functions = self.stack.innermost_prototypes().filter(|it| !matches!(it.source, Value::Null));
            functions.take(MARKED_CALLS).for_each(|prototype| prototype.heat.warm());
        }
        turn.native_code.take_if(|kept| kept.downcast_ref().is_none_or(Generation::is_retired));
    }

    #[inline(never)]
    fn offer_call(&mut self, turn: &mut Turn) -> Stop {
        let world = &self.core.world;
        let kept = turn.native_code.take().and_then(|kept| kept.downcast::<Generation>().ok());
        let generation = kept
            .filter(|generation| generation.engine == world.id && !generation.is_retired())
            .or_else(|| self.is_unobserved(turn).then(|| world.jit.generation(world.id)).flatten());
        let Some(generation) = generation else {
            self.stack.top().prototype.heat.cool();
            return GO_ON;
        };
        let stop = match self.variant_of_call(&generation) {
            Some(variant) if variant.stage() == Stage::Entered && mode() == Mode::Usual => {
                self.run_natively(&generation, variant, turn)
            }
            Some(variant) if mode() == Mode::Eager => self.compile_eagerly(&generation, variant, turn),
            Some(variant) => self.warm_up(&generation, variant, turn),
            None => {
                self.stack.top().prototype.heat.cool_unless_compiled();
                GO_ON
            }
        };
        turn.native_code = Some(generation);
        stop
    }

    #[inline]
    fn variant_of_call<'g>(&self, generation: &'g Generation) -> Option<&'g Variant> {
        let running = self.stack.running();
        let prototype = running.closure?.member_with(running.prototype)?;
        let count = count_arguments(prototype, running.registers)?;
        let flavor = match running.registers.get(prototype.signature.array_register().index()) {
            Some(Value::Array(packed)) if prototype.signature.packs => {
                Flavor::of(&packed.iter().cloned().collect::<SmallVec<[Value; 4]>>())
            }
            _ => Flavor::of(&running.registers[1..=count.min(prototype.signature.parameters as usize)]),
        };
        generation.variant(prototype, count, flavor)
    }

    /// For a variant that is not entered.
    fn warm_up(&mut self, generation: &Arc<Generation>, variant: &Variant, turn: &mut Turn) -> Stop {
        let (stage, visits) = (variant.stage(), variant.visits.fetch_add(1, Relaxed));
        if stage == Stage::Warming {
            return if visits < CALLS_BEFORE_WATCHING {
                GO_ON
            } else {
                self.assess(generation, variant, turn)
            };
        }
        let patience = CALLS_BEFORE_RETRY << (2 * variant.rejections.load(Relaxed).min(12));
        if stage == Stage::Rejected && visits >= patience {
            variant.set_stage(if variant.entry().is_some() { Stage::Entered } else { Stage::Warming });
        } else if variant.flavor == Flavor::NO_FUNCTIONS && stage == Stage::Rejected {
            variant.prototype.heat.cool();
        } else {
            variant.prototype.heat.cool_unless_compiled();
        }
        GO_ON
    }

    /// Watches the call, and once enough have been watched decides whether native code would gain anything.
    fn assess(&mut self, generation: &Arc<Generation>, variant: &Variant, turn: &mut Turn) -> Stop {
        let Some(mut profiles) = lock_profiles(generation) else { return GO_ON };
        let (stop, steps, ending) =
            self.watch(generation, &mut profiles, &[variant], STEPS_BEFORE_COMPILING, turn);
        let profile = profiles.of(variant);
        profile.steps += steps;
        profile.crossings += match ending {
            Ending::Satisfied => 0,
            Ending::Returned => 1,
            Ending::Left => CROSSINGS_PER_EXIT,
        };
        let (steps, cost) = (profile.steps, profile.crossings * CROSSING_COST);
        if steps.max(cost) >= STEPS_BEFORE_COMPILING {
            (profile.steps, profile.crossings) = (0, 0);
            drop(profiles);
            if steps > cost {
                variant.set_stage(Stage::Queued);
                generation.request(variant);
            } else {
                reject(variant);
            }
        }
        stop
    }

    /// The first call runs code that is made with no feedback, the second is watched, and the rest run what that gives.
    fn compile_eagerly(&mut self, generation: &Arc<Generation>, variant: &Variant, turn: &mut Turn) -> Stop {
        if variant.visits.fetch_add(1, Relaxed) == 1 {
            let (stop, ..) =
                self.watch(generation, &mut generation.profiles.lock(), &[variant], STEPS_AFTER_EXIT, turn);
            generation.request(variant);
            return stop;
        } else if variant.entry().is_none() {
            generation.request(variant);
        }
        if variant.entry().is_some() { self.run_natively(generation, variant, turn) } else { GO_ON }
    }

    /// Interprets under a profiler. The innermost frames run `variants`. Also gives how many instructions it saw.
    fn watch(
        &mut self,
        generation: &Generation,
        profiles: &mut Profiles,
        variants: &[&Variant],
        allowance: u32,
        turn: &mut Turn,
    ) -> (Stop, u32, Ending) {
        let mut profiler =
            Profiler::new(generation, profiles, variants, self.stack.running().depth, allowance);
        loop {
            let mut interrupt = None;
            let stop = match interpret(&mut self.stack, &self.core, turn, &mut interrupt, &mut profiler) {
                Exit::Paused => GO_ON,
                exit => match self.follow_up(exit, interrupt, turn) {
                    Stop::Flow(Flow::Continue) => continue,
                    stop => stop,
                },
            };
            return (stop, profiler.steps, profiler.ending);
        }
    }

    #[inline]
    fn run_natively(&mut self, generation: &Arc<Generation>, variant: &Variant, turn: &mut Turn) -> Stop {
        // Near a limit the interpreter takes over, and so meets the limit at the very call that it always did.
        if !self.stack.has_room_for(MAX_FRAMES, u128::BITS as usize) || self.core.lazy_tasks >= MAX_LAZY_TASKS
        {
            return GO_ON;
        }
        variant.prototype.heat.mark_compiled();
        let arguments = take_arguments(variant, self.stack.top().registers);
        let leader = self.stack.running().closure.expect("a variant is that of a function");
        let call = Handover { variant, leader, arguments, core: &self.core, calls: self.stack.calls() };
        match generation.run(call, turn) {
            (Ok(value), Effort { work, is_used_up }) => {
                self.stack.return_with(value);
                settle_account(variant, CROSSING_COST, work);
                if is_used_up || turn.fuel <= 0 { Stop::Heartbeat } else { GO_ON }
            }
            (Err(departure), effort) => self.take_over(departure, effort, generation, variant, turn),
        }
    }

    /// Goes on from an exit of the code that was entered for `entered`.
    #[inline(never)]
    fn take_over(
        &mut self,
        Departure { unwound, interrupt, missing }: Departure,
        Effort { work, is_used_up }: Effort,
        generation: &Arc<Generation>,
        entered: &Variant,
        turn: &mut Turn,
    ) -> Stop {
        let (unit, reason) = (generation.get(unwound.snapshots[0].unit), unwound.snapshots[0].reason);
        let variants = self.restore(unwound, generation);
        let is_heartbeat = is_used_up && interrupt.is_none();
        let crossings = variants.len() as u32 + if is_heartbeat { 0 } else { CROSSINGS_PER_EXIT };
        // A profiler gives out fuel in small rations, which is no fault of the code's.
        if !(is_heartbeat && generation.is_profiled) {
            settle_account(entered, crossings * CROSSING_COST, work);
        }
        match reason {
            _ if is_heartbeat => return Stop::Heartbeat,
            Reason::Interrupt => return self.follow_up(Exit::Interrupt, interrupt, turn),
            Reason::Depth | Reason::Callee => return GO_ON,
            Reason::Guard | Reason::Unpacking(_) => {}
        }

        // Some exits come again and again, and have nothing new to show.
        let failures = unit.failures.fetch_add(1, Relaxed).wrapping_add(1);
        let is_worth_a_look =
            failures <= 4 || failures.is_power_of_two() || failures % 1024 == 0 || mode() == Mode::Eager;
        let Some(mut profiles) = is_worth_a_look.then(|| lock_profiles(generation)).flatten() else {
            return GO_ON;
        };
        let (stop, ..) = self.watch(generation, &mut profiles, &variants, STEPS_AFTER_EXIT, turn);
        let compilations = profiles.of(unit).compilations;
        let is_due = match mode() {
            Mode::Eager => true,
            _ => failures >= FAILURES_BEFORE_RECOMPILING << compilations.saturating_sub(1).min(4),
        };
        if let Reason::Unpacking(looping) = reason
            && is_due
        {
            profiles.of(generation.get(looping)).cannot_unpack = true;
            profiles.note_change(generation.get(looping));
        }
        let is_stale = is_due && compilations < MAX_COMPILATIONS && profiles.is_stale(unit.id);
        let missing = missing.filter(|missing| profiles.get(*missing).is_some());
        drop(profiles);
        let wanted =
            missing.map(|missing| generation.get(missing)).into_iter().chain(is_stale.then_some(unit));
        for variant in wanted {
            generation.request(variant);
        }
        stop
    }
}

/// A fiber does not wait for the compiler's thread, nor for another fiber.
fn lock_profiles(generation: &Generation) -> Option<MutexGuard<'_, Profiles>> {
    if mode() == Mode::Eager { Some(generation.profiles.lock()) } else { generation.profiles.try_lock() }
}

fn reject(variant: &Variant) {
    variant.rejections.fetch_add(1, Relaxed);
    variant.set_stage(Stage::Rejected);
    variant.prototype.heat.cool();
}

/// Sets the cost of entering and leaving native code against the work that it did. It writes nothing while all is well.
#[inline]
fn settle_account(variant: &Variant, cost: u32, work: i64) {
    let old = variant.debt.load(Relaxed);
    let new = (old + i64::from(cost)).saturating_sub(work).max(0);
    // One that only ever returns loses little, and may gain much with other arguments.
    if new == old || (old == 0 && cost <= CROSSING_COST) {
        return;
    }
    variant.debt.store(new, Relaxed);
    if new > MAX_DEBT && mode() == Mode::Usual {
        if variant.is_queued.load(Relaxed) { variant.set_stage(Stage::Queued) } else { reject(variant) }
    }
}

/// How many arguments the call in `registers` had. None if native code cannot take it.
#[inline]
fn count_arguments(prototype: &Prototype, registers: &[Value]) -> Option<usize> {
    let count = match prototype.signature.exact {
        Signature::NEVER_EXACT => {
            registers[prototype.signature.count_register().index()].as_integer()? as usize
        }
        exact => exact as usize,
    };
    (count <= MAX_ARGUMENTS && is_small_enough(prototype.code())).then_some(count)
}

/// The arguments as the caller gave them. Those that the function has no way to read are null.
#[inline]
fn take_arguments(variant: &Variant, registers: &mut [Value]) -> SmallVec<[Value; 8]> {
    let signature = variant.prototype.signature;
    let parameters = registers[1..=signature.parameters as usize].iter_mut();
    let mut arguments: SmallVec<_> = parameters.map(|register| register.take().into_settled()).collect();
    if signature.packs {
        let packed = registers[signature.array_register().index()].take();
        arguments.extend(
            packed.as_array().into_iter().flat_map(|packed| packed.iter()).skip(arguments.len()).cloned(),
        );
    }
    arguments.resize(variant.count, Value::Null);
    arguments
}
