//! Finds the last use of each register, so that a value is moved there and can then be changed in place.
//!
//! All jumps go forwards, so one pass from the end is enough.

use crate::vm::{Instruction, Register};

/// A set of the first 128 registers. Any later one counts as always live, which is safe and keeps the
/// pass linear.
#[derive(Clone, Copy, Default)]
struct Live(u128);

impl Live {
    fn bit(register: Register) -> u128 {
        1u128.checked_shl(register.index() as u32).unwrap_or(0)
    }

    fn lacks(self, register: Register) -> bool {
        !self.0 & Live::bit(register) != 0
    }
}

pub(super) fn move_at_last_use(instructions: &mut [Instruction]) {
    let mut before = vec![Live::default(); instructions.len() + 1];
    for (position, instruction) in instructions.iter_mut().enumerate().rev() {
        let effects = instruction.effects();
        let mut live = if effects.ends { Live::default() } else { before[position + 1] };
        live.0 |= effects.jump.map_or(0, |offset| before[offset.target(position)].0);
        live.0 &= !effects.result.map_or(0, Live::bit);
        match instruction {
            Instruction::Copy { to, from } if live.lacks(*from) => {
                *instruction = Instruction::Move { to: *to, from: *from }
            }
            Instruction::Element { last_use, from, .. }
            | Instruction::Field { last_use, from, .. }
            | Instruction::Rest { last_use, from, .. } => *last_use = live.lacks(*from),
            // When these succeed they skip the copy, and so must let go in its place.
            Instruction::TryIndex { last_use, from, .. }
            | Instruction::TryShortcut { last_use, from, .. } => {
                *last_use = effects.jump.is_some_and(|offset| before[offset.target(position)].lacks(*from))
            }
            Instruction::Send { last_use, message, channel, .. } => {
                *last_use = live.lacks(*message) && message != channel
            }
            _ => {}
        }
        before[position] = Live(effects.reads().fold(live.0, |live, register| live | Live::bit(register)));
    }
}
