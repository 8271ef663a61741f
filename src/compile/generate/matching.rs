//! Patterns, as direct tests on registers. A name becomes another name for the register that has its value.

use super::assembler::Label;
use super::{Generator, Location, Position};
use crate::compile::pattern::Pattern;
use crate::compile::tree::{Arm, Kind, NodeId};
use crate::compile::with_stack;
use crate::vm::{Instruction, Register, operators};

impl Generator<'_> {
    pub(super) fn case(&mut self, subject: NodeId, arms: &[Arm], position: Position) {
        let (result, mut end) = (self.code.first_free(), Label::default());
        let can_go_on = arms.first().is_some_and(|arm| arm.pattern.is_irrefutable())
            && !matches!(self.tree[subject].kind, Kind::Force(_));
        let subject = if can_go_on { self.concurrent_operand(subject) } else { self.operand(subject) };
        self.match_arms(subject, arms, result, position, &mut end);
        self.code.place_label(end);
    }

    /// Runs the first arm that matches, or throws. The value goes to `result`, and control to `end` or on.
    pub(super) fn match_arms(
        &mut self,
        subject: Register,
        arms: &[Arm],
        result: Register,
        position: Position,
        end: &mut Label,
    ) {
        let first_free = self.code.first_free();
        for arm in arms {
            let mut next = Label::default();
            self.match_pattern(&arm.pattern, subject, arm, &mut next);
            self.finish_in(result, arm.body, position);
            self.code.free_from(first_free);
            if !next.is_used() {
                return;
            }
            self.leave_branch(position, end);
            self.code.place_label(next);
        }
        let from = self.push_native_of(&operators::NO_MATCH, subject);
        match position {
            Position::Value => self.code.emit(Instruction::Move { to: result, from }),
            Position::Tail => self.code.emit_return(from),
        }
        self.code.free_from(first_free);
    }

    /// Goes to `next` unless `subject` matches `pattern`, which is part of `arm`'s.
    pub(super) fn match_pattern(
        &mut self,
        pattern: &Pattern,
        subject: Register,
        arm: &Arm,
        next: &mut Label,
    ) {
        match pattern {
            Pattern::Anything => {}
            Pattern::Name(name) => {
                self.locations.insert(arm.variables[*name], Location::Register(subject));
            }
            Pattern::Literal(literal) => {
                match literal.as_integer().and_then(|integer| integer.try_into().ok()) {
                    Some(value) => {
                        self.code.jump_to(next, |offset| Instruction::MatchInteger { subject, value, offset })
                    }
                    None => {
                        let constant = self.code.constant(literal.clone());
                        self.code.jump_to(next, |offset| Instruction::MatchConstant {
                            subject,
                            constant,
                            offset,
                        });
                    }
                }
            }
            Pattern::Array { elements, rest } => {
                let (or_more, length) = (rest.is_some(), elements.len() as u32);
                self.code.jump_to(next, |offset| Instruction::MatchArray {
                    or_more,
                    subject,
                    length,
                    offset,
                });
                for (position, element) in (0..).zip(elements) {
                    self.match_part(element, arm, next, |to| Instruction::Element {
                        last_use: false,
                        to,
                        from: subject,
                        position,
                    });
                }
                if let Some(rest) = rest {
                    self.match_rest(rest, subject, elements.len(), arm, next);
                }
            }
            Pattern::Object(entries) => {
                if entries.is_empty() {
                    self.code.jump_to(next, |offset| Instruction::MatchObject { subject, offset });
                }
                // All keys first, so that no value is waited for in an object that cannot match.
                let keys: Vec<_> = entries.iter().map(|(key, _)| self.code.key(key)).collect();
                for &key in &keys {
                    self.code.jump_to(next, |offset| Instruction::MatchKey { subject, key, offset });
                }
                for (key, (_, value)) in keys.into_iter().zip(entries) {
                    self.match_part(value, arm, next, |to| Instruction::Field {
                        last_use: false,
                        to,
                        from: subject,
                        key,
                    });
                }
            }
        }
    }

    pub(super) fn match_rest(
        &mut self,
        rest: &Pattern,
        from: Register,
        skip: usize,
        arm: &Arm,
        next: &mut Label,
    ) {
        self.match_part(rest, arm, next, |to| Instruction::Rest {
            last_use: false,
            to,
            from,
            skip: skip as u32,
        });
    }

    /// Matches the part of a value that `extract` puts in a new register.
    fn match_part(
        &mut self,
        pattern: &Pattern,
        arm: &Arm,
        next: &mut Label,
        extract: impl FnOnce(Register) -> Instruction,
    ) {
        if !matches!(pattern, Pattern::Anything) {
            let part = self.code.allocate();
            self.code.emit(extract(part));
            with_stack(|| self.match_pattern(pattern, part, arm, next));
        }
    }
}
