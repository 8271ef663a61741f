//! Calling anything that can be called: functions of each kind, constructors and indexes.

use std::cell::Cell;

use super::machine::{Core, Flow, Machine};
use super::natives::interface::{fully, top_level};
use super::stack::{Calls, Cursor, MAX_DEPTH, Overflow, assign};
use super::{Call, Callee, Interrupt, Intrinsic, Native, NativeResult, Register, operators};
use crate::runtime::Turn;
use crate::value::{Error, ErrorKind, Function, Value, View};

/// The fuel for compiling a function that is written as data.
const COMPILE_FUEL: i64 = 64;

/// How a value is called.
enum Callable {
    Function(Function),
    Native(&'static Native),
    Index,
}

impl Core {
    /// Whether a call of a native that is not pure is only that.
    #[inline(always)]
    pub(super) fn calls_plainly(&self, native: &Native, turn: &Turn) -> bool {
        self.lazy_tasks == 0
            && !matches!(native.intrinsic, Some(Intrinsic::Start(_)))
            && !(native.effect.is_some() && self.is_observed(turn))
    }
}

impl Machine {
    /// Calls a native with the `count` registers from `first` on, which are as many as it accepts.
    pub(super) fn call_native(
        &mut self,
        native: &'static Native,
        first: Register,
        count: usize,
        turn: &mut Turn,
    ) -> Flow {
        if self.core.lazy_tasks > 0 && !self.may_call_lazily(native, first) {
            return self.promote_before_instruction();
        }
        let top = self.stack.top();
        let arguments = &mut top.registers[first.index()..][..count];
        if native.effect.is_some() && self.core.is_observed(turn) {
            let arguments = arguments.to_vec();
            return self.call_observed(native, arguments, turn);
        }
        let mut interrupt = None;
        let value = run_native(native, arguments, &self.core, top.calls, turn, &mut interrupt);
        self.conclude(interrupt.map_or(Ok(value.unwrap_or_default()), Err), turn)
    }

    /// Calls a native with copies of its arguments, which the executing instruction can make again.
    pub(super) fn call_native_with(
        &mut self,
        native: &'static Native,
        arguments: &mut [Value],
        turn: &mut Turn,
    ) -> Flow {
        if self.core.lazy_tasks > 0 && !native.is_pure {
            return self.promote_before_instruction();
        }
        if native.effect.is_some() && self.core.is_observed(turn) {
            return self.call_observed(native, arguments.to_vec(), turn);
        }
        let result = new_call(native, arguments, &self.core, self.stack.calls(), turn).run();
        self.conclude(result, turn)
    }

    pub(super) fn call(
        &mut self,
        callee: Callee,
        base: Register,
        count: u32,
        tail: bool,
        turn: &mut Turn,
    ) -> Flow {
        let cursor = Cursor::new(&mut self.stack);
        let function = match callee {
            Callee::Member(member) => cursor.member(member).map(Value::Function),
            Callee::Global(link) if let Some(slot) = cursor.slot(link) => Some(slot.callee()),
            Callee::Global(link) if cursor.global(link).is_none() => {
                Some(cursor.fill_link(link, &self.core.world))
            }
            _ => cursor.callee(callee).cloned(),
        };
        drop(cursor);
        let function = function.unwrap_or_default();
        // Every call through a slot comes here, and cores would contend for the count of another clone.
        if let Value::Function(function) = function {
            return self.enter(function, base, count, tail, turn);
        }
        match self.callable(&function, count as usize, turn) {
            Ok(Callable::Function(function)) => self.enter(function, base, count, tail, turn),
            Ok(Callable::Native(native)) => self.call_native(native, base.plus(1), count as usize, turn),
            Ok(Callable::Index) => {
                let result = operators::index(function.settled(), self.stack.register(base.plus(1)));
                self.conclude(result, turn)
            }
            Err(interrupt) => self.interrupt(interrupt, turn),
        }
    }

    pub(super) fn apply(&mut self, base: Register, tail: bool, turn: &mut Turn) -> Flow {
        let function = self.stack.register(base).clone();
        let array = top_level(self.stack.register(base.plus(1))).and_then(|arguments| {
            let why = || format!("`apply` expected an array as argument 2, found {}", arguments.describe());
            Ok(arguments.as_array().ok_or_else(|| ErrorKind::BadArgs.because(why()))?.clone())
        });
        let prepared = array.and_then(|array| Ok((self.callable(&function, array.len(), turn)?, array)));
        match prepared {
            Ok((Callable::Function(function), array)) => {
                *self.stack.register(base.plus(1)) = Value::Null;
                self.stack.spread(base.plus(1), array.iter().cloned());
                turn.fuel -= array.len() as i64 / 8;
                self.enter(function, base, array.len() as u32, tail, turn)
            }
            Ok((Callable::Native(native), array)) => self.call_native_with(native, &mut array.to_vec(), turn),
            Ok((Callable::Index, array)) => {
                let result = operators::index(function.settled(), array.get(0).unwrap_or(&Value::Null));
                self.conclude(result, turn)
            }
            Err(interrupt) => self.interrupt(interrupt, turn),
        }
    }

    fn enter(&mut self, function: Function, base: Register, count: u32, tail: bool, turn: &mut Turn) -> Flow {
        *self.stack.register(base) = Value::Function(function);
        turn.fuel -= 1;
        match self.stack.call(base, count, tail) {
            Ok(()) => Flow::Continue,
            Err(Overflow) => self.throw(too_deep().into(), None, turn),
        }
    }

    #[inline]
    fn callable(&self, callee: &Value, count: usize, turn: &mut Turn) -> NativeResult<Callable> {
        let callee = top_level(callee)?;
        let native = match callee.view() {
            View::Function(function) => return Ok(Callable::Function(function.clone())),
            View::Native(native) => native,
            View::Array(array) if array.is_empty() => &operators::MAKE_ARRAY,
            View::Object(object) if object.is_empty() => &operators::MAKE_OBJECT,
            View::Integer(_) | View::Double(_) | View::String(_) if count == 1 => return Ok(Callable::Index),
            View::Object(object) if callee.is_function() => {
                // Its scope may hold pending values, but the names in it and the code must be known.
                fully(object.get_str("$code").unwrap_or(&Value::Null))?;
                let contexts = top_level(object.get_str("$closure").unwrap_or(&Value::Null))?.as_object();
                contexts
                    .iter()
                    .flat_map(|contexts| contexts.iter())
                    .try_for_each(|(_, names)| top_level(names).map(drop))?;
                turn.fuel -= COMPILE_FUEL;
                return Ok(Callable::Function(self.core.world.host.compile_data(object, &self.core.world)?));
            }
            _ => return Err(not_callable(callee, count).into()),
        };
        if native.accepts(count) {
            Ok(Callable::Native(native))
        } else {
            Err(wrong_count(native, count).into())
        }
    }
}

/// The native's value, or none and an `interrupt`.
#[inline(never)]
pub(super) fn run_native(
    native: &'static Native,
    arguments: &mut [Value],
    core: &Core,
    calls: Calls,
    turn: &mut Turn,
    interrupt: &mut Option<Interrupt>,
) -> Option<Value> {
    let value = set_aside(new_call(native, arguments, core, calls, turn).run(), interrupt)?;
    // An argument left behind would keep its value shared, and the next update would copy it.
    arguments.iter_mut().for_each(|argument| assign(argument, Value::Null));
    Some(value)
}

#[inline(always)]
pub(super) fn set_aside(result: NativeResult, interrupt: &mut Option<Interrupt>) -> Option<Value> {
    result.map_err(|reason| *interrupt = Some(reason)).ok()
}

#[inline]
pub(super) fn new_call<'a>(
    native: &'static Native,
    arguments: &'a mut [Value],
    core: &'a Core,
    calls: Calls<'a>,
    turn: &'a mut Turn,
) -> Call<'a> {
    Call { native, arguments, core, calls, extra_fuel: Cell::new(0), turn }
}

#[cold]
pub(super) fn too_deep() -> Error {
    let millions = MAX_DEPTH / 1_000_000;
    ErrorKind::LimitExceeded
        .because(format!("recursion went too deep: the limit is {millions} million calls, or 4 GiB of stack"))
        .hint("check that the recursion ends, or make the call in tail position, where it uses no stack")
}

#[cold]
pub(crate) fn wrong_count(native: &Native, count: usize) -> Error {
    let wanted = operators::describe_arity(native.fewest, native.most);
    ErrorKind::BadArgs.because(format!("`{}` takes {wanted}, but was given {count}", native.name))
}

#[cold]
pub(crate) fn not_callable(callee: &Value, count: usize) -> Error {
    let error = match callee.view() {
        View::Integer(_) | View::Double(_) | View::String(_) => ErrorKind::BadArgs.because(format!(
            "{} is an index when it is called, and takes 1 argument, but was given {count}",
            callee.describe()
        )),
        _ => ErrorKind::NotCallable.because(format!("{} cannot be called", callee.describe())),
    };
    let hint = operators::brackets_hint(callee);
    error.with("callee", callee.clone()).hint(match (callee.view(), count) {
        (View::Array(_), 1) => format!("an index comes first, as in (0 array); or else, {hint}"),
        (View::Object(_), 1) => format!("a key comes first, as in ('key object); or else, {hint}"),
        _ => hint,
    })
}
