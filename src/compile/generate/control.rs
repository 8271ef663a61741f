//! Conditions, and the forms that order their parts or refuse to.

use super::assembler::Label;
use super::{Generator, Position};
use crate::compile::tree::{Kind, NodeId};
use crate::compile::with_stack;
use crate::vm::{Instruction, Intrinsic, Native};

impl Generator<'_> {
    pub(super) fn conditional(&mut self, test: NodeId, then: NodeId, otherwise: NodeId, position: Position) {
        let (mut is_false, mut end) = (Label::default(), Label::default());
        self.jump_if(false, test, &mut is_false);
        self.expression(then, position);
        self.leave_branch(position, &mut end);
        self.code.place_label(is_false);
        self.expression(otherwise, position);
        self.code.place_label(end);
    }

    /// A branch in tail position has returned already.
    pub(super) fn leave_branch(&mut self, position: Position, end: &mut Label) {
        if position == Position::Value {
            self.code.go_to(end);
        }
    }

    /// Jumps to `target` if `test` has this `truth`.
    fn jump_if(&mut self, truth: bool, test: NodeId, target: &mut Label) {
        let (tree, first_free) = (self.tree, self.code.first_free());
        let outer_place = std::mem::replace(&mut self.code.place, tree[test].place);
        with_stack(|| match &tree[test].kind {
            Kind::Native(Native { intrinsic: Some(Intrinsic::Not), .. }, operands) if operands.len() == 1 => {
                self.jump_if(!truth, operands[0], target)
            }
            Kind::FirstWithTruth(deciding, parts) if *deciding == truth => {
                parts.iter().for_each(|part| self.jump_if(truth, *part, target))
            }
            Kind::FirstWithTruth(..) => self.jump_by_opposite(truth, test, target),
            Kind::Native(Native { intrinsic: Some(Intrinsic::Relation(relation)), .. }, operands)
                if operands.len() == 2 =>
            {
                let relation = *relation;
                if truth {
                    self.jump_by_opposite(truth, test, target);
                } else if let Some(right) = self.immediate(operands[1]) {
                    let left = self.operand(operands[0]);
                    self.code.jump_to(target, |offset| Instruction::JumpUnlessInteger {
                        relation,
                        left,
                        right,
                        offset,
                    });
                } else {
                    let (left, right) = self.operands(operands[0], operands[1]);
                    self.code.jump_to(target, |offset| Instruction::JumpUnless {
                        relation,
                        left,
                        right,
                        offset,
                    });
                }
            }
            _ => {
                let test = self.operand(test);
                self.code.jump_to(target, |offset| Instruction::JumpIf { truth, test, offset });
            }
        });
        self.code.place = outer_place;
        self.code.free_from(first_free);
    }

    fn jump_by_opposite(&mut self, truth: bool, test: NodeId, target: &mut Label) {
        let mut opposite = Label::default();
        self.jump_if(!truth, test, &mut opposite);
        self.code.go_to(target);
        self.code.place_label(opposite);
    }

    pub(super) fn first_with_truth(&mut self, truth: bool, parts: &[NodeId], position: Position) {
        let Some((last, others)) = parts.split_last() else { return };
        let (test, mut decided) = (self.code.first_free(), Label::default());
        for part in others {
            self.expression(*part, Position::Value);
            self.code.jump_to(&mut decided, |offset| Instruction::JumpIf { truth, test, offset });
        }
        self.expression(*last, position);
        self.code.place_label(decided);
        if position == Position::Tail {
            self.code.emit_return(test);
        }
    }

    pub(super) fn sequence(&mut self, parts: &[NodeId], position: Position) {
        self.all_but_last(parts, position, |this, part| {
            let subject = this.operand(part);
            this.wait_for(part, Instruction::Await { subject });
        });
    }

    pub(super) fn without_waiting(&mut self, parts: &[NodeId], position: Position) {
        self.all_but_last(parts, position, |this, part| {
            this.push_concurrently(part, true);
        });
    }

    fn all_but_last(&mut self, parts: &[NodeId], position: Position, each: impl Fn(&mut Self, NodeId)) {
        let Some((last, others)) = parts.split_last() else { return };
        let first_free = self.code.first_free();
        for part in others {
            each(self, *part);
            self.code.free_from(first_free);
        }
        self.expression(*last, position);
    }

    pub(super) fn waiting_for_all(&mut self, parts: &[NodeId]) {
        let Some((last, others)) = parts.split_last() else { return };
        let to = self.code.first_free();
        let registers: Vec<_> = others.iter().map(|part| self.push_concurrently(*part, true)).collect();
        let from = self.push(*last);
        // Any site may have split off, and left a promise.
        for (part, subject) in others.iter().zip(registers) {
            self.emit_at(*part, Instruction::Force { subject });
        }
        self.wait_for(*last, Instruction::Force { subject: from });
        self.code.emit(Instruction::Move { to, from });
    }

    /// Emits the wait for the value of `node`, which is not a site, unless that cannot be pending.
    fn wait_for(&mut self, node: NodeId, wait: Instruction) {
        let kind = &self.tree[node].kind;
        if !matches!(kind, Kind::Native(Native { intrinsic: Some(Intrinsic::Operation(_)), .. }, _)) {
            self.emit_at(node, wait);
        }
    }

    fn emit_at(&mut self, node: NodeId, instruction: Instruction) {
        let outer_place = std::mem::replace(&mut self.code.place, self.tree[node].place);
        self.code.emit(instruction);
        self.code.place = outer_place;
    }
}
