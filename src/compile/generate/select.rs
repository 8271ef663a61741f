//! One wait on several alternatives, and what follows from the one that wins.

use super::assembler::Label;
use super::{Generator, Position};
use crate::compile::pattern::Pattern;
use crate::compile::tree::{Alternative, Kind, Operand};
use crate::runtime;
use crate::value::Value;
use crate::vm::{Index, Instruction, Register, Relation, SelectArm, SelectTable, Verb, tasks};

impl Generator<'_> {
    pub(super) fn select(&mut self, alternatives: &[Alternative], position: Position) {
        let (result, winner) = (self.code.allocate(), self.code.allocate());
        let index = self.code.select();
        let mut table = self.push_alternatives(alternatives, index);
        let count = (self.code.first_free().index() - result.index()) as u32;
        self.code.emit(Instruction::Select { base: result, count, table: index });
        let after_select = self.code.position();

        for &(alternative, task) in &table.rivals {
            let mut has_won = Label::default();
            self.unless_winner(Relation::Unequal, winner, alternative.0, &mut has_won);
            let done = self.push_native_of(&tasks::STOP, task);
            self.code.free_from(done);
            self.code.place_label(has_won);
        }

        self.code.free_from(winner.plus(1));
        let mut end = Label::default();
        let all_have_arms = alternatives.iter().all(|alternative| alternative.arm.is_some());
        for (number, arm) in (0..)
            .zip(alternatives)
            .filter_map(|(number, alternative)| Some((number, alternative.arm.as_ref()?)))
        {
            let mut another = Label::default();
            if !all_have_arms || number as usize + 1 < alternatives.len() {
                self.unless_winner(Relation::Equal, winner, number, &mut another);
            }
            self.match_arms(result, std::slice::from_ref(arm), result, position, &mut end);
            self.leave_branch(position, &mut end);
            self.code.place_label(another);
        }
        self.code.place_label(end);
        table.length_of_arms = self.code.position() - after_select;
        *self.code.select_table(index) = table;
        if position == Position::Tail {
            self.code.emit_return(result);
        }
    }

    /// Whether the operation's result is the value of the whole, if it wins.
    fn passes_result(&self, alternative: &Alternative) -> bool {
        alternative.arm.as_ref().is_none_or(|arm| match (&arm.pattern, &self.tree[arm.body].kind) {
            (Pattern::Name(name), Kind::Variable(variable)) => arm.variables[*name] == *variable,
            _ => false,
        })
    }

    fn unless_winner(&mut self, relation: Relation, left: Register, number: u32, otherwise: &mut Label) {
        self.code.jump_to(otherwise, |offset| Instruction::JumpUnlessInteger {
            relation,
            left,
            right: number as i32,
            offset,
        });
    }

    fn push_alternatives(&mut self, alternatives: &[Alternative], index: Index) -> SelectTable {
        let mut table = SelectTable::default();
        for (number, alternative) in (0..).map(runtime::Alternative).zip(alternatives) {
            let mut started = table.rivals.len();
            table.passing |= u64::from(self.passes_result(alternative)).checked_shl(number.0).unwrap_or(0);
            for operand in &alternative.operands {
                if let Operand::Task(thunk) = operand {
                    let task = self.push(*thunk);
                    let rival = Index(table.rivals.len() as u32);
                    self.code.emit(Instruction::StartRival { task, table: index, rival });
                    table.rivals.push((number, task));
                }
            }
            table.arms.push(SelectArm { verb: alternative.verb, operands: self.code.first_free() });
            if let (Verb::Expire, [Operand::Inline(limit)]) = (alternative.verb, &alternative.operands[..]) {
                table.limit = self.register_of(*limit);
            }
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
