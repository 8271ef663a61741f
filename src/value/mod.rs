//! The values that Jaspr programs compute with, and that their code is made of.
//!
//! A [`Value`] is two machine words, a tag and a payload, so that it travels in registers. Every
//! payload is one integer or one pointer: that is why booleans are two variants and doubles are kept
//! as bits. Code that is not on a hot path matches on the friendlier [`View`].
//!
//! Values are immutable to the program. Promises, channels and compiled code are defined by the
//! layers that give them behaviour; this layer only holds them.

mod array;
mod characters;
pub(crate) mod compare;
mod contents;
mod error;
mod function;
#[cfg(feature = "_evaluator")]
pub(crate) mod graph;
mod handle;
pub(crate) mod json;
mod json_faults;
pub(crate) mod limits;
mod long_integer;
pub(crate) mod memory;
pub(crate) mod number;
mod object;
mod place;
pub(crate) mod print;
mod resolve;
mod span;
pub(crate) mod teardown;
#[cfg(test)]
mod tests;
mod text;
mod tree;
mod walk;
#[cfg(feature = "jit")]
pub(crate) mod words;

pub(crate) use array::{Array, Set, byte_of};
pub(crate) use characters::{LongText, ShortText};
pub(crate) use compare::{Hashed, compare, equal};
pub(crate) use error::{Error, ErrorKind};
pub(crate) use function::{Closure, Function};
pub(crate) use handle::{Handle, Resource};
pub(crate) use json::{from_json, to_json};
pub(crate) use limits::{MAX_ARRAY_LENGTH, MAX_STRING_BYTES};
pub(crate) use long_integer::LongInteger;
pub(crate) use object::{Layout, LayoutCache, Object, PositionCache};
pub(crate) use place::{Mark, ModuleId, Place, TemplateId};
#[cfg(feature = "cli")]
pub(crate) use print::write_json;
pub(crate) use print::{json_line, notation, preview, write_notation};
pub(crate) use resolve::{Progress, Resolution};
pub(crate) use text::{Symbol, Text};

use self::contents::Contents;
use crate::runtime::{Channel, Promise, Visitor};
use crate::vm::Native;

/// Any Jaspr value. The variants from `Long` on own a reference count; the others are plain bits.
#[derive(Clone, Default)]
#[repr(u64)]
pub(crate) enum Value {
    #[default]
    Null = Tag::Null as u64,
    False = Tag::False as u64,
    True = Tag::True as u64,
    Integer(i64) = Tag::Integer as u64,
    Double(Double) = Tag::Double as u64,
    Short(ShortText) = Tag::Short as u64,
    Native(&'static Native) = Tag::Native as u64,
    Long(LongText) = Tag::Long as u64,
    Symbol(Symbol) = Tag::Symbol as u64,
    LongInteger(LongInteger) = Tag::LongInteger as u64,
    Array(Array) = Tag::Array as u64,
    Object(Object) = Tag::Object as u64,
    Function(Function) = Tag::Function as u64,
    Channel(Channel) = Tag::Channel as u64,
    Handle(Handle) = Tag::Handle as u64,
    /// The result of another fiber. Its own value is never a promise.
    Promise(Promise) = Tag::Promise as u64,
}

/// The first word of a [`Value`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[repr(u64)]
pub(crate) enum Tag {
    Null,
    False,
    True,
    Integer,
    Double,
    Short,
    Native,
    Long,
    Symbol,
    LongInteger,
    Array,
    Object,
    Function,
    Channel,
    Handle,
    Promise,
}

/// The bits of an `f64`.
#[derive(Clone, Copy)]
pub(crate) struct Double(u64);

impl Double {
    #[inline(always)]
    pub(crate) fn get(self) -> f64 {
        f64::from_bits(self.0)
    }
}

/// A value by its meaning and not its representation.
#[derive(Clone, Copy)]
pub(crate) enum View<'a> {
    Null,
    Boolean(bool),
    Integer(i64),
    /// Also a [`LongInteger`], rounded. [`Value::as_long_integer`] has its digits.
    Double(f64),
    String(&'a str),
    Array(&'a Array),
    Object(&'a Object),
    Function(&'a Function),
    Native(&'static Native),
    Channel(&'a Channel),
    Handle(&'a Handle),
    /// A promise that is pending or was cancelled.
    Unresolved(&'a Promise),
}

impl Value {
    /// This value, or what it resolved to if it is a fulfilled promise.
    #[inline(always)]
    pub(crate) fn settled(&self) -> &Value {
        match self {
            Value::Promise(promise) => promise.value().unwrap_or(self),
            _ => self,
        }
    }

    /// [`settled`](Self::settled), by value.
    #[inline]
    pub(crate) fn into_settled(self) -> Value {
        if matches!(self, Value::Promise(_)) { self.settled().clone() } else { self }
    }

    #[inline]
    pub(crate) fn view(&self) -> View<'_> {
        match self.settled() {
            Value::Null => View::Null,
            Value::False => View::Boolean(false),
            Value::True => View::Boolean(true),
            Value::Integer(integer) => View::Integer(*integer),
            Value::Double(double) => View::Double(double.get()),
            Value::LongInteger(long) => View::Double(long.nearest()),
            Value::Short(text) => View::String(text.as_str()),
            Value::Long(text) => View::String(text.as_str()),
            Value::Symbol(symbol) => View::String(symbol.as_str()),
            Value::Array(array) => View::Array(array),
            Value::Object(object) => View::Object(object),
            Value::Function(function) => View::Function(function),
            Value::Native(native) => View::Native(native),
            Value::Channel(channel) => View::Channel(channel),
            Value::Handle(handle) => View::Handle(handle),
            Value::Promise(promise) => View::Unresolved(promise),
        }
    }

    /// Whether cloning or dropping this value touches a reference count.
    #[inline(always)]
    pub(crate) fn is_counted(&self) -> bool {
        !matches!(
            self,
            Value::Null
                | Value::False
                | Value::True
                | Value::Integer(_)
                | Value::Double(_)
                | Value::Short(_)
                | Value::Native(_)
        )
    }

    /// Takes the value and leaves null.
    #[inline(always)]
    pub(crate) fn take(&mut self) -> Value {
        std::mem::take(self)
    }

    /// Whether the value is known, without a walk, to hold no unresolved promise at any depth.
    #[inline]
    pub(crate) fn is_known_resolved(&self) -> bool {
        match self.settled() {
            Value::Array(array) => array.is_known_resolved(),
            Value::Object(object) => object.is_known_resolved(),
            Value::Promise(_) => false,
            _ => true,
        }
    }

    /// Whether the value is known, without a walk, to lead to no cycle. It reads through no promise.
    #[inline]
    pub(crate) fn is_plain(&self) -> bool {
        match self {
            Value::Array(array) => array.contents() == Contents::PLAIN,
            Value::Object(object) => object.contents() == Contents::PLAIN,
            Value::Function(_) | Value::Channel(_) | Value::Handle(_) | Value::Promise(_) => false,
            _ => true,
        }
    }

    /// Whether a gate that takes this value could be part of a cycle from then on.
    #[inline]
    pub(crate) fn may_close_cycle(&self) -> bool {
        match self {
            Value::Function(function) => !function.leader().0.captures.iter().all(Value::is_plain),
            value => !value.is_plain(),
        }
    }

    /// Shows the collector the reference that this value is, if it is not [plain](Self::is_plain).
    pub(crate) fn show_to(&self, visitor: &mut Visitor) {
        match self {
            Value::Array(array) => array.show_to(visitor),
            Value::Object(object) => object.show_to(visitor),
            Value::Function(function) => visitor.shared(&function.0),
            Value::Channel(channel) => visitor.channel(channel),
            Value::Handle(handle) => handle.show_to(visitor),
            Value::Promise(promise) => visitor.promise(promise),
            _ => {}
        }
    }

    /// The truth of a resolved value: all but `null`, `false`, `0`, `NaN`, `""`, `[]` and `{}`.
    #[inline]
    pub(crate) fn is_truthy(&self) -> bool {
        match self.view() {
            View::Null => false,
            View::Boolean(boolean) => boolean,
            View::Integer(integer) => integer != 0,
            View::Double(double) => double != 0.0 && !double.is_nan(),
            View::String(string) => !string.is_empty(),
            View::Array(array) => !array.is_empty(),
            View::Object(object) => !object.is_empty(),
            _ => true,
        }
    }

    #[inline]
    pub(crate) fn as_str(&self) -> Option<&str> {
        match self.settled() {
            Value::Short(text) => Some(text.as_str()),
            Value::Long(text) => Some(text.as_str()),
            Value::Symbol(symbol) => Some(symbol.as_str()),
            _ => None,
        }
    }

    #[inline]
    pub(crate) fn as_array(&self) -> Option<&Array> {
        match self.settled() {
            Value::Array(array) => Some(array),
            _ => None,
        }
    }

    #[inline]
    pub(crate) fn as_object(&self) -> Option<&Object> {
        match self.settled() {
            Value::Object(object) => Some(object),
            _ => None,
        }
    }

    /// The number as an integer, if it is whole and fits.
    #[inline]
    pub(crate) fn as_integer(&self) -> Option<i64> {
        match self.settled() {
            Value::Integer(integer) => Some(*integer),
            _ => None,
        }
    }

    /// The number as a double, rounded if need be.
    #[inline]
    pub(crate) fn as_double(&self) -> Option<f64> {
        match self.settled() {
            Value::Integer(integer) => Some(*integer as f64),
            Value::Double(double) => Some(double.get()),
            Value::LongInteger(long) => Some(long.nearest()),
            _ => None,
        }
    }

    #[inline]
    pub(crate) fn as_long_integer(&self) -> Option<&LongInteger> {
        match self.settled() {
            Value::LongInteger(long) => Some(long),
            _ => None,
        }
    }

    /// Where the reader found this form, for arrays and strings that came from source.
    pub(crate) fn place(&self) -> Place {
        match self.settled() {
            Value::Array(array) => array.place(),
            Value::Symbol(symbol) => symbol.place(),
            _ => Place::NONE,
        }
    }
}

impl From<bool> for Value {
    #[inline(always)]
    fn from(boolean: bool) -> Value {
        if boolean { Value::True } else { Value::False }
    }
}

impl From<i64> for Value {
    #[inline(always)]
    fn from(integer: i64) -> Value {
        Value::Integer(integer)
    }
}

impl From<usize> for Value {
    #[inline]
    fn from(count: usize) -> Value {
        i64::try_from(count).map_or_else(|_| Value::from(count as f64), Value::Integer)
    }
}

/// There is one number type, so a number has one representation: a whole double strictly inside the
/// 64-bit range becomes an `Integer` (negative zero becomes 0), and no `Double` equals an `Integer`
/// but -2^63, which stays a double because results that overflow downwards round to it.
impl From<f64> for Value {
    #[inline]
    fn from(double: f64) -> Value {
        let whole = double as i64;
        if whole as f64 == double && whole != i64::MAX && whole != i64::MIN {
            Value::Integer(whole)
        } else {
            Value::Double(Double(double.to_bits()))
        }
    }
}

impl From<Array> for Value {
    #[inline]
    fn from(array: Array) -> Value {
        Value::Array(array)
    }
}

impl From<Object> for Value {
    #[inline]
    fn from(object: Object) -> Value {
        Value::Object(object)
    }
}

impl From<Vec<Value>> for Value {
    fn from(elements: Vec<Value>) -> Value {
        Value::Array(Array::from(elements))
    }
}
