//! Which registers may still be read, before each instruction of a function. Native code keeps only those.

use crate::vm::{Code, Register};

/// The most instructions in a function that is compiled.
const MAX_INSTRUCTIONS: usize = 2000;

/// Bit 0, for the running function, is always set.
#[derive(Clone, Copy)]
pub(super) struct Live(u128);

impl Live {
    pub(super) fn has(self, register: usize) -> bool {
        self.0 >> register & 1 == 1
    }
}

pub(super) fn is_small_enough(code: &Code) -> bool {
    code.size <= u128::BITS && code.instructions.len() <= MAX_INSTRUCTIONS
}

/// For code that [is small enough](is_small_enough). All its jumps go forwards, so one pass from the end will do.
pub(super) fn live_before_each(code: &Code) -> Vec<Live> {
    let bit = |register: Register| 1u128 << register.index();
    let mut before = vec![Live(1); code.instructions.len() + 1];
    for (position, instruction) in code.instructions.iter().enumerate().rev() {
        let effects = instruction.effects();
        let mut live = if effects.ends { 1 } else { before[position + 1].0 };
        live |= effects.jump.map_or(0, |offset| before[offset.target(position)].0);
        live &= !effects.result.map_or(0, bit);
        before[position] = Live(effects.reads().fold(live, |live, register| live | bit(register)));
    }
    before
}
