//! `jaspr.sim`: what a test can ask of the seeded scheduler.

use crate::runtime::{Alternative, Operation};
use crate::value::ErrorKind;
use crate::vm::{Call, Effect, Native, NativeResult};

pub(in crate::library) static NATIVES: &[Native] = &[
    Native::new("%settle!", 0, 0, settle).with_effect(Effect::Other).quick(),
    Native::new("jaspr.sim.sometimes!", 2, 2, sometimes).strict().quick(),
];

fn settle(call: &mut Call) -> NativeResult {
    let Some(quiet) = call.turn.scheduler.quiet() else {
        let error = ErrorKind::NotAllowed.because("`jaspr.sim.settle!` needs a seeded run");
        return Err(error.hint("run it with `jaspr test` and without --real-time, or give --seed 0").into());
    };
    call.send_or_wait(&mut [(Alternative::ONLY, Operation::Await(quiet))])
}

fn sometimes(call: &mut Call) -> NativeResult {
    let (label, holds) = (call.string(0)?, call.value(1)?.is_truthy());
    call.turn.scheduler.note_sometimes(label, call.place(), holds);
    Ok(call.take(1))
}
