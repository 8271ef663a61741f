//! Functions written in Rust, and what they can ask of the fiber that calls them.
//!
//! A native never blocks. When it needs a value that is still pending, the accessor it asked gives an
//! [`Interrupt`]; the fiber waits, and then calls the native *again from the start*. So a native must do
//! all its asking before it takes an argument or has any effect.

use std::borrow::Cow;
use std::cell::Cell;

use crate::runtime::{Canceller, Channel, Promise, Turn, Visitor, Wait};
use crate::value::{
    Array, Error, ErrorKind, Mark, Object, Place, Progress, Resolution, Resource, Tag, Text, Value, View,
};
use crate::vm::holding::Deed;
use crate::vm::machine::Core;
use crate::vm::stack::Calls;
use crate::vm::tasks::TaskKind;
use crate::vm::{Relation, Routine, Shortcut, Verb, World};

/// Elements, or bytes, that a native gets through in about the time of one call.
const ELEMENTS_PER_CALL: usize = 8;

/// The fuel for looking all through a container, beyond that for its length. Its true size is not known.
const DEEP_WALK_FUEL: i64 = 32;

pub(crate) type NativeResult<T = Value> = Result<T, Interrupt>;

#[derive(Clone, Copy)]
pub(crate) struct Native {
    pub(crate) name: &'static str,
    pub(crate) fewest: usize,
    pub(crate) most: usize,
    pub(crate) is_strict: bool,
    pub(in crate::vm) is_quick: bool,
    pub(in crate::vm) is_pure: bool,
    pub(crate) intrinsic: Option<Intrinsic>,
    pub(in crate::vm) effect: Option<Effect>,
    pub(crate) shortcut: Shortcut,
    pub(in crate::vm) run: fn(&mut Call) -> NativeResult,
}

/// What the compiler may know of a native.
#[derive(Clone, Copy)]
pub(crate) enum Intrinsic {
    Add,
    Subtract,
    Multiply,
    Modulo,
    Increment,
    Decrement,
    Relation(Relation),
    Not,
    /// Gives the length of an array.
    Length,
    /// Adds its other arguments to the end of its first, an array.
    Append,
    /// Native code has instructions for its usual cases.
    #[cfg_attr(not(feature = "jit"), expect(dead_code))]
    Primitive(Primitive),
    /// It starts a task, which may begin on the caller's stack.
    Start(TaskKind),
    /// It can be one of the operations of a `select`.
    Operation(Verb),
    /// A macro that the expander can run on the spot.
    Macro(fn(&MacroCall) -> Result<Value, Error>),
}

#[derive(Clone, Copy)]
pub(crate) enum Primitive {
    Divide,
    SquareRoot,
    Floor,
    Absolute,
    Minimum,
    Maximum,
    BitAnd,
    BitOr,
    BitXor,
    ShiftLeft,
    ShiftRight,
    IsNull,
    IsEmptyArray,
    First,
    Rest,
    Get,
    Put,
    Resolve,
    /// Is false of anything but a task.
    HasThrown,
    /// Gives anything but a task as it is.
    TaskValue,
    /// Takes a name, a list of parameters and their arguments, and gives null if those fit. The function says whether
    /// the parameter at a position takes every value with a tag, or every value at all.
    #[cfg_attr(not(feature = "jit"), expect(dead_code))]
    ArgumentCheck(fn(&Array, usize, Option<Tag>) -> bool),
}

/// What a native does that other fibers can notice. The first argument is the channel or ref, if any.
#[derive(Clone, Copy)]
pub(crate) enum Effect {
    Close,
    /// Gives the value that it read.
    Read,
    /// Gives the value that it wrote.
    Write,
    Print,
    /// Its order matters, but traces have no line for it, or it is an [`Intrinsic::Operation`].
    Other,
}

/// One use of a macro that is written in Rust.
pub(crate) struct MacroCall<'a> {
    pub(crate) name: &'static str,
    /// The unevaluated arguments, fully resolved.
    pub(crate) arguments: &'a [Value],
    /// The mark on the macro's name. A name that the macro binds for its user to use must get it too.
    pub(crate) mark: Option<Mark>,
    pub(crate) world: &'a World,
}

impl Native {
    /// For `most`, when there is no limit.
    pub(crate) const MANY: usize = usize::MAX;

    pub(crate) const fn new(
        name: &'static str,
        fewest: usize,
        most: usize,
        run: fn(&mut Call) -> NativeResult,
    ) -> Native {
        let (intrinsic, effect, shortcut) = (None, None, Shortcut::None);
        let (is_strict, is_quick, is_pure) = (false, false, false);
        Native { name, fewest, most, is_strict, is_quick, is_pure, intrinsic, effect, shortcut, run }
    }

    /// A function of one value, for which `compute` always has an answer.
    pub(crate) const fn of_any_value(name: &'static str, compute: fn(&Value) -> Option<Value>) -> Native {
        let run = |call: &mut Call| Ok(call.native.shortcut.of_one(call.value(0)?).unwrap_or_default());
        Native::new(name, 1, 1, run).strict().quick().with_shortcut(Shortcut::One(compute))
    }

    /// A function of one or two numbers, for which `compute` has an answer unless one is no number.
    pub(crate) const fn of_numbers(name: &'static str, compute: Shortcut) -> Native {
        let count = if let Shortcut::One(_) = compute { 1 } else { 2 };
        let run = |call: &mut Call| {
            (0..call.count()).try_for_each(|position| call.number(position).map(drop))?;
            Ok(call.native.shortcut.consume(call.arguments).unwrap_or_default())
        };
        Native::new(name, count, count, run).strict().quick().with_shortcut(compute)
    }

    /// A native that has one is [pure](Self::pure).
    pub(crate) const fn with_shortcut(self, shortcut: Shortcut) -> Native {
        Native { shortcut, ..self.pure() }
    }

    /// A macro. Called as a function, it gives its expansion.
    pub(crate) const fn new_macro(
        name: &'static str,
        expand: fn(&MacroCall) -> Result<Value, Error>,
    ) -> Native {
        Native::new(name, 0, Native::MANY, call_macro).known_as(Intrinsic::Macro(expand))
    }

    /// Says that it can do nothing until every argument is resolved, so a fiber need not split to call it.
    pub(crate) const fn strict(self) -> Native {
        Native { is_strict: true, ..self }
    }

    /// Says that its time does not grow with the size of its arguments or result. Others are charged fuel
    /// by those sizes, so that a loop of slow natives still reaches its heartbeats.
    pub(crate) const fn quick(self) -> Native {
        Native { is_quick: true, ..self }
    }

    /// Says that it has no effect, and asks nothing of its fiber: not its place, context or scope. It can then be
    /// called from native code, and from a task that has no fiber yet.
    pub(crate) const fn pure(self) -> Native {
        Native { is_pure: true, ..self }
    }

    pub(crate) const fn all_pure<const COUNT: usize>(mut natives: [Native; COUNT]) -> [Native; COUNT] {
        let mut position = 0;
        while position < COUNT {
            natives[position].is_pure = true;
            position += 1;
        }
        natives
    }

    /// Says that the order of its calls matters, so that a seeded scheduler varies it.
    pub(crate) const fn with_effect(self, effect: Effect) -> Native {
        Native { effect: Some(effect), ..self }
    }

    pub(crate) const fn known_as(self, intrinsic: Intrinsic) -> Native {
        Native { intrinsic: Some(intrinsic), ..self }
    }

    pub(crate) const fn primitive(self, primitive: Primitive) -> Native {
        self.known_as(Intrinsic::Primitive(primitive))
    }

    pub(crate) fn accepts(&self, count: usize) -> bool {
        (self.fewest..=self.most).contains(&count)
    }
}

fn call_macro(call: &mut Call) -> NativeResult {
    call.resolve_all()?;
    let Some(Intrinsic::Macro(expand)) = call.native.intrinsic else { return Ok(Value::Null) };
    Ok(expand(&MacroCall {
        name: call.native.name,
        arguments: call.arguments,
        mark: None,
        world: call.world(),
    })?)
}

/// Why an instruction has no result yet.
pub(crate) enum Interrupt {
    Throw(Value),
    /// A throw that happened elsewhere first, with its trace.
    Rethrow(Value, Vec<Place>),
    /// Try again when this is available.
    Need(Dependency),
    /// The result is that of an operation whose offers stand.
    Perform(Verb, Wait),
    /// The result is that of a routine.
    Run(Box<dyn Routine>),
    /// The operation found its stream cut short.
    CutShort(Verb, Canceller),
    /// The result is this, once the fibers that are ready have had a turn. It is not for a seeded scheduler.
    GiveWay(Value),
    /// The fiber is cancelled, and ends here.
    Cancelled,
}

impl From<Error> for Interrupt {
    fn from(error: Error) -> Interrupt {
        Interrupt::Throw(error.into())
    }
}

/// What a fiber must wait for before it tries an instruction again.
pub(crate) struct Dependency {
    /// Is pending.
    pub(in crate::vm) first: Promise,
    pub(in crate::vm) more: Further,
}

pub(in crate::vm) enum Further {
    Nothing,
    /// The promise belongs to a task of this fiber's own, so a deadlock report leaves this fiber out.
    OwnTask,
    Each(Box<std::vec::IntoIter<Promise>>),
    Within(Box<Resolution>),
}

impl Dependency {
    pub(in crate::vm) fn show_references(&self, visitor: &mut Visitor) {
        visitor.promise(&self.first);
        match &self.more {
            Further::Nothing | Further::OwnTask => {}
            Further::Each(promises) => visitor
                .each(|start| promises.as_slice().iter().skip(start), |visitor, it| visitor.promise(it)),
            Further::Within(resolution) => resolution.show_references(visitor),
        }
    }

    /// What is left once `first` is settled. After a cancelled promise, nothing: the next try will throw.
    pub(in crate::vm) fn next(mut self) -> Option<Dependency> {
        self.first.value()?;
        self.first = match &mut self.more {
            Further::Nothing | Further::OwnTask => None,
            Further::Each(promises) => promises.find(|promise| promise.value().is_none()),
            Further::Within(resolution) => match resolution.advance() {
                Progress::Waiting(promise) => Some(promise),
                Progress::Done | Progress::Cyclic => None,
            },
        }?;
        Some(self)
    }
}

#[cold]
fn need(first: &Promise, more: Further) -> Interrupt {
    if first.is_cancelled() {
        let error = ErrorKind::Cancelled.because("the fiber that was computing this value was cancelled");
        return error
            .hint("resolve a value before it leaves the `choice`, `timeout` or `try` that began it")
            .into();
    }
    Interrupt::Need(Dependency { first: first.clone(), more })
}

/// The value, once its top level is known.
#[inline]
pub(in crate::vm) fn top_level(value: &Value) -> NativeResult<&Value> {
    match value.settled() {
        Value::Promise(promise) => Err(need(promise, Further::Nothing)),
        value => Ok(value),
    }
}

/// The value, once all within it is known.
#[inline]
pub(in crate::vm) fn fully(value: &Value) -> NativeResult<&Value> {
    if !value.is_known_resolved() {
        walk(value)?;
    }
    Ok(value.settled())
}

fn walk(value: &Value) -> NativeResult<()> {
    let mut resolution = Resolution::new(value);
    match resolution.advance() {
        Progress::Done => Ok(()),
        Progress::Waiting(promise) => Err(need(&promise, Further::Within(Box::new(resolution)))),
        Progress::Cyclic => {
            let error = ErrorKind::LimitExceeded.because("this value contains itself, so it has no end");
            Err(error.hint("the bindings of a `let` see themselves; `let*` binds in order").into())
        }
    }
}

/// One call of a native. Positions count from 0, and are below [`count`](Self::count).
pub(crate) struct Call<'a> {
    pub(in crate::vm) native: &'static Native,
    pub(in crate::vm) arguments: &'a mut [Value],
    pub(in crate::vm) core: &'a Core,
    pub(in crate::vm) calls: Calls<'a>,
    pub(in crate::vm) extra_fuel: Cell<i64>,
    pub(crate) turn: &'a mut Turn,
}

impl Call<'_> {
    /// Runs the native, which accepts this many arguments, and charges fuel for it.
    #[inline(always)]
    pub(in crate::vm) fn run(mut self) -> NativeResult {
        if self.native.is_quick {
            return self.run_native();
        }
        let given: usize = self.arguments.iter().map(breadth).sum();
        let result = self.run_native();
        let size = given + result.as_ref().map_or(0, breadth);
        self.turn.fuel -= (size / ELEMENTS_PER_CALL) as i64 + self.extra_fuel.get();
        result
    }

    /// Charges fuel for so many elements or bytes, for a quick native that reads only part of a large value.
    #[inline]
    pub(crate) fn charge_for(&mut self, size: usize) {
        self.turn.fuel -= (size / ELEMENTS_PER_CALL) as i64;
    }

    pub(crate) fn name(&self) -> &'static str {
        self.native.name
    }

    #[inline]
    pub(crate) fn count(&self) -> usize {
        self.arguments.len()
    }

    pub(crate) fn world(&self) -> &World {
        &self.core.world
    }

    pub(crate) fn world_and_turn(&mut self) -> (&World, &mut Turn) {
        (&self.core.world, self.turn)
    }

    /// The innermost place in the user's code.
    pub(crate) fn place(&self) -> Place {
        debug_assert!(!self.native.is_pure);
        self.core.trace(self.calls).next().unwrap_or(Place::NONE)
    }

    /// That place, then the calls that led there.
    pub(crate) fn trace(&self) -> Vec<Place> {
        self.core.trace(self.calls).collect()
    }

    /// The turn, for drawing random numbers from it. A loop that does so may do something else on its next turn.
    pub(crate) fn turn_for_chance(&mut self) -> &mut Turn {
        self.core.witness().inspect(|witness| witness.note(Deed::Effect, &mut self.turn.ready));
        self.turn
    }

    /// To be asked right before an effect: a cancelled fiber has none.
    pub(crate) fn check_not_cancelled(&self) -> NativeResult<()> {
        if self.core.member.waiter.is_cancelled() { Err(Interrupt::Cancelled) } else { Ok(()) }
    }

    /// The argument as it is, which may be a pending promise.
    #[inline]
    pub(crate) fn argument(&self, position: usize) -> &Value {
        self.arguments[position].settled()
    }

    /// Moves the argument out, so that it can be changed in place if nothing else shares it.
    #[inline]
    pub(crate) fn take(&mut self, position: usize) -> Value {
        self.arguments[position].take().into_settled()
    }

    /// The argument, resolved.
    #[inline]
    pub(crate) fn value(&self, position: usize) -> NativeResult<&Value> {
        top_level(&self.arguments[position])
    }

    /// The argument, fully resolved.
    #[inline]
    pub(crate) fn resolved(&self, position: usize) -> NativeResult<&Value> {
        self.resolve(&self.arguments[position])
    }

    /// Any value, resolved.
    pub(crate) fn wait<'v>(&self, value: &'v Value) -> NativeResult<&'v Value> {
        top_level(value)
    }

    /// Any value, fully resolved.
    #[inline]
    pub(crate) fn resolve<'v>(&self, value: &'v Value) -> NativeResult<&'v Value> {
        if matches!(value.settled(), Value::Array(_) | Value::Object(_)) {
            self.extra_fuel.set(DEEP_WALK_FUEL);
        }
        fully(value)
    }

    /// Waits until each of `values` is resolved. Asking for them one by one would start the native again
    /// for each, which is quadratic.
    pub(crate) fn wait_for_each<'v>(&self, values: impl IntoIterator<Item = &'v Value>) -> NativeResult<()> {
        let mut unresolved = values.into_iter().filter_map(|value| match value.view() {
            View::Unresolved(promise) => Some(promise),
            _ => None,
        });
        let Some(first) = unresolved.next() else { return Ok(()) };
        Err(need(first, Further::Each(Box::new(unresolved.cloned().collect::<Vec<_>>().into_iter()))))
    }

    /// Waits until every argument is resolved.
    pub(crate) fn wait_for_all(&self) -> NativeResult<()> {
        self.wait_for_each(self.arguments.iter())
    }

    /// Waits until every argument is fully resolved.
    pub(crate) fn resolve_all(&self) -> NativeResult<()> {
        if !self.arguments.iter().all(Value::is_known_resolved) {
            walk(&self.arguments.to_vec().into())?;
        }
        (0..self.count()).try_for_each(|position| self.resolved(position).map(drop))
    }

    #[inline]
    fn typed<'s, T>(
        &'s self,
        position: usize,
        wanted: &str,
        as_type: impl FnOnce(&'s Value) -> Option<T>,
    ) -> NativeResult<T> {
        as_type(self.value(position)?).ok_or_else(|| self.expected(position, wanted).into())
    }

    #[inline]
    pub(crate) fn integer(&self, position: usize) -> NativeResult<i64> {
        self.typed(position, "a whole number", Value::as_integer)
    }

    #[inline]
    pub(crate) fn number(&self, position: usize) -> NativeResult<f64> {
        self.typed(position, "a number", Value::as_double)
    }

    #[inline]
    pub(crate) fn string(&self, position: usize) -> NativeResult<&str> {
        self.typed(position, "a string", Value::as_str)
    }

    #[inline]
    pub(crate) fn text(&self, position: usize) -> NativeResult<Text> {
        self.typed(position, "a string", Text::of)
    }

    /// Its elements may be pending.
    #[inline]
    pub(crate) fn array(&self, position: usize) -> NativeResult<&Array> {
        self.typed(position, "an array", Value::as_array)
    }

    /// Its values may be pending. A function is an object too.
    #[inline]
    pub(crate) fn object(&self, position: usize) -> NativeResult<Cow<'_, Object>> {
        self.typed(position, "an object", Value::to_object)
    }

    #[inline]
    pub(crate) fn channel(&self, position: usize) -> NativeResult<&Channel> {
        self.typed(position, "a channel", |value| {
            if let Value::Channel(channel) = value { Some(channel) } else { None }
        })
    }

    /// `wanted` names the resource with its article, such as "a ref".
    pub(crate) fn resource<T: Resource>(&self, position: usize, wanted: &str) -> NativeResult<&T> {
        self.typed(
            position,
            wanted,
            |value| if let Value::Handle(handle) = value { handle.get() } else { None },
        )
    }

    /// [`array`](Self::array) and [`take`](Self::take) in one.
    #[inline]
    pub(crate) fn take_array(&mut self, position: usize) -> NativeResult<Array> {
        self.array(position)?;
        Ok(if let Value::Array(array) = self.take(position) { array } else { Array::new() })
    }

    /// [`object`](Self::object) and [`take`](Self::take) in one.
    #[inline]
    pub(crate) fn take_object(&mut self, position: usize) -> NativeResult<Object> {
        if let Cow::Owned(object) = self.object(position)? {
            return Ok(object);
        }
        Ok(if let Value::Object(object) = self.take(position) { object } else { Object::new() })
    }

    /// A `BadArgs` that sets `wanted`, such as "a string", against the argument.
    #[cold]
    pub(crate) fn expected(&self, position: usize, wanted: &str) -> Error {
        let which = if self.count() > 1 { format!(" as argument {}", position + 1) } else { String::new() };
        let found = self.argument(position).describe();
        ErrorKind::BadArgs.because(format!("`{}` expected {wanted}{which}, found {found}", self.name()))
    }
}

fn breadth(value: &Value) -> usize {
    match value.settled() {
        Value::Array(array) => array.len(),
        Value::Object(object) => object.len(),
        Value::Long(text) => text.as_str().len(),
        _ => 0,
    }
}
