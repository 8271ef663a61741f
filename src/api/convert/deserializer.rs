//! From values to Rust's types.

use serde::de::value::MapAccessDeserializer;
use serde::de::{self, DeserializeSeed, IntoDeserializer, Visitor};
use serde::forward_to_deserialize_any;

use super::{Fault, NEWTYPE, SLOT, Slot, check_size, descend, long_integer, not_data};
use crate::api::{self, engine::Owner};
use crate::value::{LongInteger, Object, Text, Value, View, preview};

#[derive(Clone, Copy)]
pub(super) struct Deserializer<'a> {
    value: &'a Value,
    owner: &'a Owner,
    depth: usize,
    /// It is within a container whose size has been checked.
    is_measured: bool,
    /// It is an object's key, so it may be the text of an integer.
    is_key: bool,
}

impl<'a> Deserializer<'a> {
    pub(super) fn new(value: &'a api::Value) -> Deserializer<'a> {
        Deserializer { value: &value.inner, owner: &value.owner, depth: 0, is_measured: false, is_key: false }
    }

    fn part<'de, S: DeserializeSeed<'de>>(self, value: &'a Value, seed: S) -> Result<S::Value, Fault> {
        Deserializer { value, is_measured: true, ..self }.deeper(|part| seed.deserialize(part))
    }

    /// A Rust type can recurse through options and newtypes alone, so those count as levels too.
    fn deeper<T>(self, level: impl FnOnce(Self) -> Result<T, Fault>) -> Result<T, Fault> {
        let depth = self.depth + 1;
        descend(depth, Fault::new, || level(Deserializer { depth, ..self }))
    }

    fn whole_number<'de, V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        let key = self.value.as_str().filter(|_| self.is_key);
        match key.or(self.value.as_long_integer().map(LongInteger::as_str)) {
            Some(digits) if let Ok(integer) = digits.parse() => visitor.visit_i64(integer),
            Some(digits) if let Ok(integer) = digits.parse() => visitor.visit_u64(integer),
            Some(digits) if let Ok(integer) = digits.parse() => visitor.visit_i128(integer),
            Some(digits) if let Ok(integer) = digits.parse() => visitor.visit_u128(integer),
            _ => de::Deserializer::deserialize_any(self, visitor),
        }
    }

    fn measure(self) -> Result<(), Fault> {
        if self.is_measured { Ok(()) } else { check_size(self.value).map_err(Fault::new) }
    }

    fn entries(self, object: &'a Object) -> Result<Entries<'a, impl Iterator<Item = Entry<'a>>>, Fault> {
        self.measure().map(|()| Entries { outer: self, rest: object.iter(), current: None })
    }
}

macro_rules! whole_numbers {
    ($($method:ident)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
            self.whole_number(visitor)
        }
    )*};
}

impl<'de> de::Deserializer<'de> for Deserializer<'_> {
    type Error = Fault;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        match self.value.view() {
            View::Null => visitor.visit_unit(),
            View::Boolean(boolean) => visitor.visit_bool(boolean),
            View::Integer(integer) => visitor.visit_i64(integer),
            // A type that takes anything, such as serde_json's `Value`, refuses 128 bits.
            _ if let Some(integer) = long_integer(self.value) => visitor.visit_u64(integer),
            View::Double(double) => visitor.visit_f64(double),
            View::String(string) => visitor.visit_str(string),
            View::Array(array) => {
                self.measure()?;
                let mut elements = Elements { outer: self, rest: array.iter(), taken: 0 };
                let converted = visitor.visit_seq(&mut elements)?;
                if elements.taken < array.len() {
                    return Err(Fault::new(format!(
                        "expected a length of {}, found {}",
                        elements.taken,
                        array.len()
                    )));
                }
                Ok(converted)
            }
            View::Object(object) => visitor.visit_map(self.entries(object)?),
            _ => Err(Fault::new(not_data(self.value))),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        match self.value.view() {
            View::Null => visitor.visit_none(),
            _ => self.deeper(|inner| visitor.visit_some(inner)),
        }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, name: &str, visitor: V) -> Result<V::Value, Fault> {
        if name != NEWTYPE {
            return self.deeper(|inner| visitor.visit_newtype_struct(inner));
        }
        SLOT.set(Slot::Filled(api::Value::of_engine(self.value.clone(), self.owner)));
        let value = visitor.visit_unit();
        SLOT.take();
        value
    }

    fn deserialize_enum<V: Visitor<'de>>(self, _: &str, _: &[&str], visitor: V) -> Result<V::Value, Fault> {
        match self.value.view() {
            View::String(variant) => visitor.visit_enum(variant.into_deserializer()),
            View::Object(object) if object.len() == 1 => {
                visitor.visit_enum(MapAccessDeserializer::new(self.entries(object)?))
            }
            _ => Err(Fault::new(format!(
                "expected a variant's name, or an object with that as its one key, found {}",
                self.value.describe()
            ))),
        }
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        visitor.visit_unit()
    }

    whole_numbers!(deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64 deserialize_i128);
    whole_numbers!(deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64 deserialize_u128);

    forward_to_deserialize_any! {
        bool f32 f64 char str string bytes byte_buf unit unit_struct seq tuple tuple_struct map struct identifier
    }
}

struct Elements<'a, I> {
    outer: Deserializer<'a>,
    rest: I,
    taken: usize,
}

impl<'de, 'a, I: Iterator<Item = &'a Value>> de::SeqAccess<'de> for Elements<'a, I> {
    type Error = Fault;

    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>, Fault> {
        let Some(element) = self.rest.next() else { return Ok(None) };
        self.taken += 1;
        self.outer.part(element, seed).map(Some).map_err(|fault| fault.within(self.taken - 1))
    }
}

type Entry<'a> = (&'a Text, &'a Value);

struct Entries<'a, I> {
    outer: Deserializer<'a>,
    rest: I,
    current: Option<Entry<'a>>,
}

impl<'de, 'a, I: Iterator<Item = Entry<'a>>> de::MapAccess<'de> for Entries<'a, I> {
    type Error = Fault;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>, Fault> {
        self.current = self.rest.next();
        let keys = Deserializer { is_key: true, ..self.outer };
        self.current.map(|(key, _)| keys.part(key.as_value(), seed)).transpose()
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Fault> {
        let (key, value) =
            self.current.take().ok_or_else(|| Fault::new("a value was asked for before its key"))?;
        self.outer.part(value, seed).map_err(|fault| fault.within(preview(key.as_value())))
    }
}
