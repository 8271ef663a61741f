//! One wait on several alternatives, and what follows from the one that wins.

use super::assembler::Label;
use super::{Generator, Position};
use crate::compile::tree::{Alternative, Operand};
use crate::runtime;
use crate::value::Value;
use crate::vm::{Instruction, Register, Relation, SelectArm, SelectTable, tasks};

impl Generator<'_> {
    pub(super) fn select(&mut self, alternatives: &[Alternative], position: Position) {
        let (result, winner) = (self.code.allocate(), self.code.allocate());
        let table = self.push_alternatives(alternatives);
        let rivals = table.rivals.clone();
        let count = (self.code.first_free().index() - result.index()) as u32;
        let table = self.code.select(table);
        self.code.emit(Instruction::Select { base: result, count, table });

        for (alternative, task) in rivals {
            let mut has_won = Label::default();
            self.unless_winner(Relation::Unequal, winner, alternative.0, &mut has_won);
            let done = self.push_native_of(&tasks::STOP, task);
            self.code.free_from(done);
            self.code.place_label(has_won);
        }

        self.code.free_from(winner.plus(1));
        let mut end = Label::default();
        for (number, arm) in (0..)
            .zip(alternatives)
            .filter_map(|(number, alternative)| Some((number, alternative.arm.as_ref()?)))
        {
            let mut another = Label::default();
            self.unless_winner(Relation::Equal, winner, number, &mut another);
            self.match_arms(result, std::slice::from_ref(arm), result, position, &mut end);
            self.leave_branch(position, &mut end);
            self.code.place_label(another);
        }
        self.code.place_label(end);
        if position == Position::Tail {
            self.code.emit_return(result);
        }
    }

    fn unless_winner(&mut self, relation: Relation, left: Register, number: u32, otherwise: &mut Label) {
        self.code.jump_to(otherwise, |offset| Instruction::JumpUnlessInteger {
            relation,
            left,
            right: number as i32,
            offset,
        });
    }

    fn push_alternatives(&mut self, alternatives: &[Alternative]) -> SelectTable {
        let mut table = SelectTable { arms: Vec::new(), rivals: Vec::new() };
        for (number, alternative) in (0..).map(runtime::Alternative).zip(alternatives) {
            let mut started = table.rivals.len();
            for operand in &alternative.operands {
                if let Operand::Task(thunk) = operand {
                    let task = self.push(*thunk);
                    self.code.emit_native(&tasks::START, task);
                    table.rivals.push((number, task));
                }
            }
            table.arms.push(SelectArm { verb: alternative.verb, operands: self.code.first_free() });
            for operand in &alternative.operands {
                match operand {
                    Operand::Inline(node) => self.push_concurrently(*node, true),
                    Operand::Task(_) => {
                        started += 1;
                        self.push_native_of(&tasks::RESULT, table.rivals[started - 1].1)
                    }
                };
            }
            for _ in alternative.operands.len()..alternative.verb.registers() {
                self.push_constant(Value::Null);
            }
        }
        table
    }
}
