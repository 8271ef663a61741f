//! Values to and from Rust's types, through serde.
//!
//! serde's data model has no functions or channels, so a [`Value`] passes as a newtype of a special name. Our
//! own serializer and deserializer know that name, and hand the value over beside serde, in a thread-local
//! slot that is empty again before any other code runs. To any other format it is a newtype around its data.

mod copy;
mod deserializer;
mod serializer;

use std::cell::Cell;
use std::fmt;
use std::str::FromStr;

pub(super) use copy::copy_data;
use serde::de::{self, DeserializeOwned};
use serde::ser::{self, SerializeMap, SerializeSeq};
use serde::{Deserialize, Serialize};

use super::engine::Owner;
use super::{Error, Result, Value};
use crate::value::limits::{MAX_JSON_DEPTH, MAX_STRING_BYTES};
use crate::value::print::least_length;
use crate::value::{self, View, json};

const NEWTYPE: &str = "$jaspr::Value";

/// Stack for one level of the host's own `Serialize` or `Deserialize`, which may be unoptimised.
const STACK_NEEDED: usize = 128 << 10;
const STACK_GROWTH: usize = 1 << 20;

#[derive(Default)]
enum Slot {
    #[default]
    Empty,
    Wanted,
    Filled(Value),
}

thread_local! {
    static SLOT: Cell<Slot> = const { Cell::new(Slot::Empty) };
}

/// The value belongs to the first engine that any part of it belongs to.
pub(super) fn to_value(value: &impl Serialize) -> Result<Value> {
    let mut serializer = serializer::Serializer::new(Owner::new());
    let inner = value.serialize(&mut serializer)?;
    Ok(Value { inner, owner: serializer.owner })
}

pub(super) fn into_engine(value: &impl Serialize, owner: &Owner) -> Result<value::Value> {
    Ok(value.serialize(&mut serializer::Serializer::new(owner.clone()))?)
}

pub(super) fn from_value<T: DeserializeOwned>(value: &Value) -> Result<T> {
    Ok(T::deserialize(deserializer::Deserializer::new(value))?)
}

/// Why a conversion failed. It is cheap, since serde makes and discards errors as it tries variants.
#[derive(Debug)]
struct Fault {
    message: String,
    /// The keys and positions that lead to the part, the innermost first.
    path: Vec<String>,
}

/// The innermost steps of a path that a message shows.
const SHOWN_STEPS: usize = 10;

impl Fault {
    fn new(message: impl fmt::Display) -> Fault {
        Fault { message: message.to_string(), path: Vec::new() }
    }

    fn within(mut self, step: impl fmt::Display) -> Fault {
        self.path.push(step.to_string());
        self
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.message)?;
        if !self.path.is_empty() {
            formatter.write_str(if self.path.len() > SHOWN_STEPS { ", at …" } else { ", at " })?;
        }
        self.path.iter().take(SHOWN_STEPS).rev().try_for_each(|step| write!(formatter, "[{step}]"))
    }
}

impl std::error::Error for Fault {}

impl ser::Error for Fault {
    fn custom<T: fmt::Display>(message: T) -> Fault {
        Fault::new(message)
    }
}

impl de::Error for Fault {
    fn custom<T: fmt::Display>(message: T) -> Fault {
        Fault::new(message)
    }
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Error {
        Error::conversion(fault)
    }
}

/// Runs the conversion of what is `depth` levels down. serde recurses, so depth is bounded and stack is added.
fn descend<T, E>(depth: usize, fault: fn(String) -> E, level: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
    if depth > MAX_JSON_DEPTH {
        return Err(fault(format!("nesting is deeper than {MAX_JSON_DEPTH} levels")));
    }
    stacker::maybe_grow(STACK_NEEDED, STACK_GROWTH, level)
}

/// Shared parts can make a small value stand for a tree that no memory would hold.
fn check_size(value: &value::Value) -> Result<(), String> {
    match least_length(value) {
        Some(length) if length <= MAX_STRING_BYTES as u64 => Ok(()),
        Some(_) => {
            Err(format!("this value is too large to convert: its text is over {MAX_STRING_BYTES} bytes"))
        }
        None => Err("this value contains itself, so it has no end".to_owned()),
    }
}

/// A whole number that is too long for an `i64`, if it fits a `T`.
fn long_integer<T: FromStr>(value: &value::Value) -> Option<T> {
    value.as_long_integer()?.as_str().parse().ok()
}

fn not_data(value: &value::Value) -> String {
    format!("expected plain data, found {}", value.describe())
}

impl Serialize for Value {
    fn serialize<S: ser::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_newtype_struct(NEWTYPE, &Contents(self))
    }
}

struct Contents<'a>(&'a Value);

impl Serialize for Contents<'_> {
    fn serialize<S: ser::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if let Slot::Wanted = SLOT.take() {
            SLOT.set(Slot::Filled(self.0.clone()));
            return serializer.serialize_unit();
        }
        check_size(&self.0.inner).map_err(ser::Error::custom)?;
        Data { value: &self.0.inner, depth: 0 }.serialize(serializer)
    }
}

struct Data<'a> {
    value: &'a value::Value,
    depth: usize,
}

impl Serialize for Data<'_> {
    fn serialize<S: ser::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let part = |value| Data { value, depth: self.depth + 1 };
        descend(self.depth, ser::Error::custom, || match self.value.view() {
            View::Null => serializer.serialize_unit(),
            View::Boolean(boolean) => serializer.serialize_bool(boolean),
            View::Integer(integer) => serializer.serialize_i64(integer),
            _ if let Some(integer) = long_integer(self.value) => serializer.serialize_u64(integer),
            // Many formats refuse 128 bits, so a longer one goes as a double.
            View::Double(double) => serializer.serialize_f64(double),
            View::String(string) => serializer.serialize_str(string),
            View::Array(array) => {
                let mut sequence = serializer.serialize_seq(Some(array.len()))?;
                array.iter().try_for_each(|element| sequence.serialize_element(&part(element)))?;
                sequence.end()
            }
            View::Object(object) => {
                let mut map = serializer.serialize_map(Some(object.len()))?;
                object.iter().try_for_each(|(key, value)| map.serialize_entry(key.as_str(), &part(value)))?;
                map.end()
            }
            _ => Err(ser::Error::custom(not_data(self.value))),
        })
    }
}

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: de::Deserializer<'de>>(deserializer: D) -> Result<Value, D::Error> {
        deserializer.deserialize_newtype_struct(NEWTYPE, ValueVisitor)
    }
}

struct ValueVisitor;

impl<'de> de::Visitor<'de> for ValueVisitor {
    type Value = Value;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a Jaspr value")
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(if let Slot::Filled(value) = SLOT.take() { value } else { Value::default() })
    }

    fn visit_newtype_struct<D: de::Deserializer<'de>>(self, deserializer: D) -> Result<Value, D::Error> {
        json::deserialize(deserializer).map(Value::of_data)
    }
}
