//! Arithmetic in machine registers.
//!
//! Operations on whole numbers are exact wherever the result fits 64 bits, and a double may hold a whole number. The
//! two agree unless a result is from 2^53 to 2^63 in magnitude, so that is what operations on doubles guard against.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{InstBuilder, MemFlagsData};

use super::super::feedback::{EXACT_LIMIT, Seen};
use super::Translator;
use super::kinds::{Kind, Operand};
use super::state::{Form, Hold, Id, Ssa};
use crate::value::Value;
use crate::vm::Primitive;

/// The exponent field of 2^53, and how many more up to 2^63 there are.
const FIRST_INEXACT_EXPONENT: i64 = 1023 + 53;
const INEXACT_EXPONENTS: i64 = 11;

#[derive(Clone, Copy)]
pub(super) enum Operation {
    Add,
    Subtract,
    Multiply,
    Divide,
}

impl Translator<'_> {
    /// How to compute with `operands`, for a result that has been `seen` so. `Any` is for a helper.
    pub(super) fn arithmetic_kind(&self, operands: &[Operand], result: Seen) -> Kind {
        let seen = operands.iter().fold(result, |seen, operand| seen | operand.seen);
        let has_float = operands.iter().any(|it| matches!(self.state.entry(it.id).form, Form::Float(_)));
        match Kind::holding(seen) {
            Kind::Integer if has_float && !seen.has(Seen::INEXACT) => Kind::Float,
            kind @ (Kind::Integer | Kind::Float) => kind,
            _ => Kind::Any,
        }
    }

    fn whole(&mut self, integer: Ssa) -> Id {
        self.add(Form::Integer(integer), Hold::Free)
    }

    fn fractional(&mut self, float: Ssa) -> Id {
        self.add(Form::Float(float), Hold::Free)
    }

    /// Folds two or more operands from the left.
    pub(super) fn arithmetic(&mut self, operation: Operation, operands: &[Operand]) -> Option<Id> {
        let result = self.feedback().result;
        let seen = operands.iter().fold(result, |seen, operand| seen | operand.seen);
        let (first, rest) = operands.split_first().filter(|(_, rest)| !rest.is_empty())?;
        let kind = match (self.arithmetic_kind(operands, result), operation) {
            (Kind::Integer, Operation::Divide) if seen.has(Seen::INEXACT) => return None,
            (Kind::Integer, Operation::Divide) => Kind::Float,
            (Kind::Any, _) => return None,
            (kind, _) => kind,
        };
        Some(rest.iter().fold(first.id, |total, operand| match kind {
            Kind::Integer => self.on_integers(operation, total, operand.id),
            _ => self.on_floats(operation, total, operand.id, seen.has(Seen::HUGE)),
        }))
    }

    fn on_integers(&mut self, operation: Operation, left: Id, right: Id) -> Id {
        let (left, right) = (self.integer(left), self.integer(right));
        let (result, has_overflowed) = match operation {
            Operation::Add => self.at().ins().sadd_overflow(left, right),
            Operation::Subtract => self.at().ins().ssub_overflow(left, right),
            Operation::Multiply => self.at().ins().smul_overflow(left, right),
            Operation::Divide => unreachable!("division is done on doubles"),
        };
        self.guard_against(has_overflowed);
        self.whole(result)
    }

    fn on_floats(&mut self, operation: Operation, left: Id, right: Id, may_be_huge: bool) -> Id {
        // With one of these the interpreter works on doubles too.
        let has_double =
            [left, right].iter().any(|id| matches!(self.state.entry(*id).constant, Some(Value::Double(_))));
        let is_divisor_known = self.state.entry(right).constant.is_some();
        let (left, right) = (self.float(left), self.float(right));
        let result = match operation {
            Operation::Add => self.at().ins().fadd(left, right),
            Operation::Subtract => self.at().ins().fsub(left, right),
            Operation::Multiply => self.at().ins().fmul(left, right),
            // A whole quotient of two doubles is exact. Only here would the sign of a zero show, and a sum drops it.
            Operation::Divide => {
                let zero = self.at().ins().f64const(0.0);
                let divisor = if is_divisor_known { right } else { self.at().ins().fadd(right, zero) };
                let quotient = self.at().ins().fdiv(left, divisor);
                return self.fractional(quotient);
            }
        };
        if !has_double {
            self.guard_agreement(result, may_be_huge);
        }
        self.fractional(result)
    }

    /// Exits if whole operands could have given a more exact result. The quicker test exits for all that is larger too.
    fn guard_agreement(&mut self, result: Ssa, may_be_huge: bool) {
        let bits = self.at().ins().bitcast(I64, MemFlagsData::new(), result);
        let unsigned = self.at().ins().ishl_imm_u(bits, 1);
        let exponent = self.at().ins().ushr_imm_u(unsigned, i64::from(f64::MANTISSA_DIGITS));
        if may_be_huge {
            let above = self.plus(exponent, -FIRST_INEXACT_EXPONENT);
            self.guard_compare(IntCC::UnsignedGreaterThanOrEqual, above, INEXACT_EXPONENTS);
        } else {
            self.guard_compare(IntCC::UnsignedLessThan, exponent, FIRST_INEXACT_EXPONENT);
        }
    }

    pub(super) fn modulo(&mut self, dividend: Operand, divisor: Operand) -> Option<Id> {
        let is_positive = self.state.integer_constant(divisor.id).is_some_and(|divisor| divisor > 0);
        if !(dividend.seen | divisor.seen).is_only(Seen::INTEGERS) || divisor.seen.has(Seen::NEGATIVE) {
            return None;
        }
        let narrow = self
            .state
            .integer_constant(divisor.id)
            .and_then(|it| u32::try_from(it).ok())
            .filter(|it| *it > 1);
        let (left, right) = (self.integer(dividend.id), self.integer(divisor.id));
        if !is_positive {
            self.guard_compare(IntCC::SignedGreaterThan, right, 0);
        }
        let rest = if dividend.seen.has(Seen::NEGATIVE) {
            let rest = self.at().ins().srem(left, right);
            let (raised, is_negative) =
                (self.at().ins().iadd(rest, right), self.compare_with(IntCC::SignedLessThan, rest, 0));
            self.at().ins().select(is_negative, raised, rest)
        } else if let Some(divisor) = narrow.filter(|_| !dividend.seen.has(Seen::WIDE)) {
            // Two multiplications, from Lemire, Kaser and Kurz, "Faster Remainder by Direct Computation".
            self.guard_compare(IntCC::UnsignedLessThanOrEqual, left, u32::MAX.into());
            let inverse = self.word((u64::MAX / u64::from(divisor) + 1) as i64);
            let fraction = self.at().ins().imul(left, inverse);
            self.at().ins().umulhi(fraction, right)
        } else {
            self.guard_compare(IntCC::SignedGreaterThanOrEqual, left, 0);
            self.at().ins().urem(left, right)
        };
        Some(self.whole(rest))
    }

    /// A primitive of one number.
    pub(super) fn unary(&mut self, primitive: Primitive, operand: Operand) -> Option<Id> {
        Some(match (primitive, self.arithmetic_kind(&[operand], Seen::NOTHING)) {
            (Primitive::Floor, Kind::Integer) => {
                let integer = self.integer(operand.id);
                self.whole(integer)
            }
            (Primitive::Absolute, Kind::Integer) => {
                let integer = self.integer(operand.id);
                self.guard_compare(IntCC::NotEqual, integer, i64::MIN);
                let size = self.at().ins().iabs(integer);
                self.whole(size)
            }
            _ if !operand.seen.is_only(Seen::FLOATS) => return None,
            (Primitive::Floor, _) => {
                let float = self.float(operand.id);
                let floor = self.at().ins().floor(float);
                if self.feedback().result.is_only(Seen::INTEGERS) {
                    let integer = self.guard_whole(floor);
                    return Some(self.whole(integer));
                }
                self.fractional(floor)
            }
            (primitive, _) => {
                let float = self.float(operand.id);
                let is_root = matches!(primitive, Primitive::SquareRoot);
                let result = if is_root { self.at().ins().sqrt(float) } else { self.at().ins().fabs(float) };
                self.fractional(result)
            }
        })
    }

    pub(super) fn extreme(&mut self, is_least: bool, first: Operand, second: Operand) -> Option<Id> {
        match self.arithmetic_kind(&[first, second], Seen::NOTHING) {
            Kind::Integer => {
                let (first, second) = (self.integer(first.id), self.integer(second.id));
                let result = if is_least {
                    self.at().ins().smin(first, second)
                } else {
                    self.at().ins().smax(first, second)
                };
                Some(self.whole(result))
            }
            Kind::Float => {
                let (first, second) = (self.float(first.id), self.float(second.id));
                let has_order = self.at().ins().fcmp(FloatCC::Ordered, first, second);
                self.guard(has_order);
                let beyond = if is_least { FloatCC::LessThan } else { FloatCC::GreaterThan };
                let is_beyond = self.at().ins().fcmp(beyond, second, first);
                let result = self.at().ins().select(is_beyond, second, first);
                Some(self.fractional(result))
            }
            _ => None,
        }
    }

    pub(super) fn bitwise(&mut self, primitive: Primitive, left: Operand, right: Operand) -> Option<Id> {
        if !(left.seen | right.seen).is_only(Seen::INTEGERS) {
            return None;
        }
        let (left, right) = (self.integer(left.id), self.integer(right.id));
        if let Primitive::ShiftLeft | Primitive::ShiftRight = primitive {
            self.guard_compare(IntCC::UnsignedLessThan, right, i64::BITS.into());
        }
        let result = match primitive {
            Primitive::BitAnd => self.at().ins().band(left, right),
            Primitive::BitOr => self.at().ins().bor(left, right),
            Primitive::BitXor => self.at().ins().bxor(left, right),
            Primitive::ShiftLeft => self.at().ins().ishl(left, right),
            _ => self.at().ins().sshr(left, right),
        };
        Some(self.whole(result))
    }
}

const _: () = assert!(EXACT_LIMIT == 1 << (FIRST_INEXACT_EXPONENT - 1023));
