//! Which registers may still be read, at each instruction of a function.

use super::instruction::{Effects, Instruction, Register};

/// A set of the first [`Live::TRACKED`] registers. Any later one counts as always live, which is safe and keeps the
/// pass linear.
#[derive(Clone, Copy)]
pub(crate) struct Live(u128);

impl Live {
    pub(crate) const TRACKED: u32 = u128::BITS;

    /// Register 0 holds the running function.
    const ALWAYS: Live = Live(1);

    fn bit(register: Register) -> u128 {
        1u128.checked_shl(register.index() as u32).unwrap_or(0)
    }

    pub(crate) fn lacks(self, register: Register) -> bool {
        !self.0 & Live::bit(register) != 0
    }

    /// Before each instruction, and at the end. All jumps go forwards, so one pass from the end is enough.
    pub(crate) fn before_each(instructions: &[Instruction]) -> Vec<Live> {
        let mut before = vec![Live::ALWAYS; instructions.len() + 1];
        for (position, instruction) in instructions.iter().enumerate().rev() {
            let effects = instruction.effects();
            let Live(kept) = Live::across(&effects, position, &before);
            before[position] = Live(effects.reads().fold(kept, |live, it| live | Live::bit(it)));
        }
        before
    }

    /// The registers whose present values are read after the instruction at `position`.
    pub(crate) fn across(effects: &Effects, position: usize, before: &[Live]) -> Live {
        let Live(onward) = if effects.ends { Live::ALWAYS } else { before[position + 1] };
        let at_target = effects.jump.map_or(0, |offset| before[offset.target(position)].0);
        Live((onward | at_target) & !effects.result.map_or(0, Live::bit))
    }
}
