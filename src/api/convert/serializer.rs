//! From Rust's types to values, in the shapes that serde_json uses.

use serde::{Serialize, ser};

use super::{Fault, NEWTYPE, SLOT, Slot, descend};
use crate::api::engine::Owner;
use crate::value::{Object, Text, Value, View, number, preview};

pub(super) struct Serializer {
    /// The engine that the result is for. If it is none, the first that a part belongs to takes its place.
    pub(super) owner: Owner,
    depth: usize,
}

type Converted = Result<Value, Fault>;

impl Serializer {
    pub(super) fn new(owner: Owner) -> Serializer {
        Serializer { owner, depth: 0 }
    }

    fn part(&mut self, part: &(impl Serialize + ?Sized)) -> Converted {
        self.depth += 1;
        let value = descend(self.depth, Fault::new, || part.serialize(&mut *self));
        self.depth -= 1;
        value
    }

    fn open(&mut self, variant: Option<&'static str>) -> Result<Container<'_>, Fault> {
        Ok(Container { serializer: self, variant, keys: Vec::new(), values: Vec::new() })
    }
}

fn tagged(variant: Option<&str>, value: Value) -> Value {
    match variant {
        Some(variant) => [(variant.into(), value)].into_iter().collect::<Object>().into(),
        None => value,
    }
}

fn whole(integer: impl TryInto<i64> + std::fmt::Display + Copy) -> Converted {
    Ok(integer.try_into().map_or_else(|_| number::of_whole(integer), Value::Integer))
}

macro_rules! whole_numbers {
    ($($method:ident: $type:ty),*) => {$(
        fn $method(self, number: $type) -> Converted {
            whole(number)
        }
    )*};
}

impl<'a> ser::Serializer for &'a mut Serializer {
    type Ok = Value;
    type Error = Fault;
    type SerializeSeq = Container<'a>;
    type SerializeTuple = Container<'a>;
    type SerializeTupleStruct = Container<'a>;
    type SerializeTupleVariant = Container<'a>;
    type SerializeMap = Container<'a>;
    type SerializeStruct = Container<'a>;
    type SerializeStructVariant = Container<'a>;

    whole_numbers!(serialize_i8: i8, serialize_i16: i16, serialize_i32: i32, serialize_i64: i64, serialize_i128: i128);
    whole_numbers!(serialize_u8: u8, serialize_u16: u16, serialize_u32: u32, serialize_u64: u64, serialize_u128: u128);

    fn serialize_bool(self, boolean: bool) -> Converted {
        Ok(boolean.into())
    }

    fn serialize_f32(self, number: f32) -> Converted {
        Ok(f64::from(number).into())
    }

    fn serialize_f64(self, number: f64) -> Converted {
        Ok(number.into())
    }

    fn serialize_char(self, character: char) -> Converted {
        Ok(character.to_string().into())
    }

    fn serialize_str(self, string: &str) -> Converted {
        Ok(string.into())
    }

    fn serialize_bytes(self, bytes: &[u8]) -> Converted {
        self.collect_seq(bytes)
    }

    fn serialize_none(self) -> Converted {
        Ok(Value::Null)
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Converted {
        self.part(value)
    }

    fn serialize_unit(self) -> Converted {
        Ok(Value::Null)
    }

    fn serialize_unit_struct(self, _: &str) -> Converted {
        Ok(Value::Null)
    }

    fn serialize_unit_variant(self, _: &str, _: u32, variant: &str) -> Converted {
        Ok(variant.into())
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, name: &str, contents: &T) -> Converted {
        if name != NEWTYPE {
            return self.part(contents);
        }
        SLOT.set(Slot::Wanted);
        let data = contents.serialize(&mut *self);
        let Slot::Filled(value) = SLOT.take() else { return data };
        if self.owner.ptr_eq(&Owner::new()) {
            self.owner = value.owner.clone();
        }
        value.enter(&self.owner).map_err(|error| Fault::new(error.message()))
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &str,
        _: u32,
        variant: &str,
        value: &T,
    ) -> Converted {
        Ok(tagged(Some(variant), self.part(value)?))
    }

    fn serialize_seq(self, _: Option<usize>) -> Result<Container<'a>, Fault> {
        self.open(None)
    }

    fn serialize_tuple(self, _: usize) -> Result<Container<'a>, Fault> {
        self.open(None)
    }

    fn serialize_tuple_struct(self, _: &str, _: usize) -> Result<Container<'a>, Fault> {
        self.open(None)
    }

    fn serialize_tuple_variant(
        self,
        _: &str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Result<Container<'a>, Fault> {
        self.open(Some(variant))
    }

    fn serialize_map(self, _: Option<usize>) -> Result<Container<'a>, Fault> {
        self.open(None)
    }

    fn serialize_struct(self, _: &str, _: usize) -> Result<Container<'a>, Fault> {
        self.open(None)
    }

    fn serialize_struct_variant(
        self,
        _: &str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Result<Container<'a>, Fault> {
        self.open(Some(variant))
    }
}

/// An array or an object in the making.
pub(super) struct Container<'a> {
    serializer: &'a mut Serializer,
    variant: Option<&'static str>,
    keys: Vec<Text>,
    values: Vec<Value>,
}

impl Container<'_> {
    fn push(&mut self, value: &(impl Serialize + ?Sized)) -> Result<(), Fault> {
        let value = self.serializer.part(value).map_err(|fault| match self.keys.last() {
            Some(key) => fault.within(preview(key.as_value())),
            None => fault.within(self.values.len()),
        })?;
        self.values.push(value);
        Ok(())
    }

    fn into_object(self) -> Converted {
        Ok(tagged(self.variant, self.keys.into_iter().zip(self.values).collect::<Object>().into()))
    }
}

macro_rules! arrays {
    ($($kind:ident: $method:ident),*) => {$(
        impl ser::$kind for Container<'_> {
            type Ok = Value;
            type Error = Fault;

            fn $method<T: Serialize + ?Sized>(&mut self, element: &T) -> Result<(), Fault> {
                self.push(element)
            }

            fn end(self) -> Converted {
                Ok(tagged(self.variant, self.values.into()))
            }
        }
    )*};
}

arrays!(SerializeSeq: serialize_element, SerializeTuple: serialize_element);
arrays!(SerializeTupleStruct: serialize_field, SerializeTupleVariant: serialize_field);

macro_rules! records {
    ($($kind:ident),*) => {$(
        impl ser::$kind for Container<'_> {
            type Ok = Value;
            type Error = Fault;

            fn serialize_field<T: Serialize + ?Sized>(&mut self, key: &str, value: &T) -> Result<(), Fault> {
                self.keys.push(key.into());
                self.push(value)
            }

            fn end(self) -> Converted {
                self.into_object()
            }
        }
    )*};
}

records!(SerializeStruct, SerializeStructVariant);

impl ser::SerializeMap for Container<'_> {
    type Ok = Value;
    type Error = Fault;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Result<(), Fault> {
        let key = self.serializer.part(key)?;
        self.keys.push(match key.view() {
            View::String(string) => string.into(),
            View::Integer(integer) => integer.to_string().into(),
            _ if let Some(long) = key.as_long_integer() => long.as_str().into(),
            _ => {
                return Err(Fault::new(format!(
                    "expected a string or an integer as a key, found {}",
                    key.describe()
                )));
            }
        });
        Ok(())
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), Fault> {
        self.push(value)
    }

    fn end(self) -> Converted {
        self.into_object()
    }
}
