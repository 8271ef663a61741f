//! Questions about where control and values go in compiled code. All its jumps but a stub's go forwards.

use crate::vm::{Code, Instruction, Native, Register, operators};

/// Where an instruction may pass control, within its frame.
pub(in crate::vm) enum Onward {
    To([Option<usize>; 2]),
    TailCall,
    /// The function has no clause or pattern for its arguments.
    Fails,
    Returns,
}

impl Code {
    pub(in crate::vm) fn onward(&self, position: usize) -> Onward {
        let fails =
            |native| [&operators::NO_CLAUSE, &operators::NO_MATCH].map(std::ptr::from_ref).contains(&native);
        match self.instructions[position] {
            Instruction::Native { native, .. } if fails(std::ptr::from_ref::<Native>(native)) => {
                Onward::Fails
            }
            instruction if instruction.is_tail_call() => Onward::TailCall,
            instruction => {
                let effects = instruction.effects();
                match [(!effects.ends).then_some(position + 1), effects.jump.map(|it| it.target(position))] {
                    [None, None] => Onward::Returns,
                    positions => Onward::To(positions),
                }
            }
        }
    }

    pub(super) fn never_returns_itself(&self) -> bool {
        let (mut is_reached, mut has_tail_call) = (vec![false; self.instructions.len()], false);
        (is_reached[0], is_reached[self.exact_entry as usize]) = (true, true);
        for position in 0..self.instructions.len() {
            match is_reached[position].then(|| self.onward(position)) {
                Some(Onward::To(next)) => next.into_iter().flatten().for_each(|next| is_reached[next] = true),
                Some(Onward::TailCall) => has_tail_call = true,
                Some(Onward::Returns) => return false,
                Some(Onward::Fails) | None => {}
            }
        }
        has_tail_call
    }

    /// Whether all that the code does from `position` on is to give the fully resolved value in `register`.
    pub(in crate::vm) fn only_gives(&self, mut position: usize, mut register: Register) -> bool {
        use Instruction::*;
        loop {
            position = match self.instructions[position] {
                Return { from, .. } | Finish { from } => return from == register,
                Move { to, from } | Copy { to, from } if from == register => {
                    register = to;
                    position + 1
                }
                Await { subject } | Force { subject } if subject == register => position + 1,
                Native { base, native, .. }
                    if base == register && std::ptr::eq(native, &operators::RESOLVE) =>
                {
                    position + 1
                }
                PopContext => position + 1,
                Jump { offset } if offset.0 >= 0 => offset.target(position),
                _ => return false,
            };
        }
    }
}
