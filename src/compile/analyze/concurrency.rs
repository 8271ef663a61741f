//! `choice`, `select` and `timeout`, which all become one wait on several alternatives.
//!
//! A branch that is directly a channel operation or a sleep is performed by the waiting fiber itself,
//! which is how exactly one takes effect. Any other branch is a task, whose value is waited for.

use super::Analyzer;
use crate::compile::tree::{Alternative, Kind, NodeId, Operand};
use crate::value::{Error, ErrorKind, Value, View, preview};
use crate::vm::{Intrinsic, Native, Verb};

/// How deep an operand is looked into for calls. A deeper one is treated as if it had some.
const SIMPLE_DEPTH: usize = 4;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Race {
    /// Operands are ordinary arguments, which run to their end.
    OperationsOnly,
    /// All that a losing branch began is cancelled, its operands too.
    AnyBranch,
}

impl Analyzer<'_> {
    pub(super) fn choice(&mut self, branches: &[Value]) -> Kind {
        Kind::Select(branches.iter().map(|branch| self.alternative(branch, Race::AnyBranch)).collect())
    }

    /// `branch 'pattern body`, any number of times.
    pub(super) fn race(&mut self, arguments: &[Value], race: Race) -> Result<Kind, Error> {
        let clause = |clause: &[Value]| {
            let [branch, pattern, body] = clause else {
                return Err(
                    ErrorKind::BadArgs.because("`$select` takes operations, patterns and bodies in threes")
                );
            };
            let alternative = self.alternative(branch, race);
            if race == Race::OperationsOnly && alternative.verb == Verb::Await {
                let why = format!(
                    "`select` expected a call of `recv!`, `next!`, `send!` or `sleep`, found {}",
                    preview(branch)
                );
                return Err(ErrorKind::BadArgs.because(why).hint("`choice` takes any expression"));
            }
            Ok(Alternative { arm: Some(self.quoted_arm(pattern, body)?), ..alternative })
        };
        arguments.chunks(3).map(clause).collect::<Result<_, _>>().map(Kind::Select)
    }

    fn alternative(&mut self, branch: &Value, race: Race) -> Alternative {
        let uses_before = self.argument_uses();
        let node = self.expression(branch);
        let (verb, operands) = match &self.tree[node].kind {
            Kind::Native(Native { intrinsic: Some(Intrinsic::Operation(verb)), .. }, operands) => {
                (*verb, operands.clone())
            }
            _ => (Verb::Await, vec![node]),
        };
        let operand = |operand| {
            if verb != Verb::Await && (race == Race::OperationsOnly || self.is_simple(operand, SIMPLE_DEPTH))
            {
                return Operand::Inline(operand);
            }
            // A task that ended with a pending value would look finished, with nothing left to cancel.
            let body = self.tree.node(Kind::Force(operand), self.tree[operand].place);
            Operand::Task(self.thunk(body, uses_before))
        };
        Alternative { verb, operands: operands.into_iter().map(operand).collect(), arm: None }
    }

    /// Whether `node` calls no function, so that there is nothing in it to cancel.
    fn is_simple(&self, node: NodeId, depth: usize) -> bool {
        let parts = match &self.tree[node].kind {
            _ if self.tree[node].is_inert => return true,
            Kind::Array(parts) | Kind::Object(_, parts) => parts,
            Kind::Native(Native { intrinsic: Some(intrinsic), .. }, parts)
                if !matches!(intrinsic, Intrinsic::Operation(_)) =>
            {
                parts
            }
            Kind::Call(index, parts)
                if matches!(
                    self.tree.constant(*index).map(Value::view),
                    Some(View::Integer(_) | View::String(_))
                ) =>
            {
                parts
            }
            _ => return false,
        };
        depth > 0 && parts.iter().all(|part| self.is_simple(*part, depth - 1))
    }
}
