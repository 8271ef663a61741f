//! Finds the last use of each register, so that a value is moved there and can then be changed in place.

use crate::vm::{Instruction, Live};

pub(super) fn move_at_last_use(instructions: &mut [Instruction]) {
    let before = Live::before_each(instructions);
    for (position, instruction) in instructions.iter_mut().enumerate() {
        let effects = instruction.effects();
        let live = Live::across(&effects, position, &before);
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
    }
}
