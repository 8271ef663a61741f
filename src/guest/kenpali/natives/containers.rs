//! The instances that hold other values: variables, sets, maps and mutable arrays.

use std::collections::BTreeMap;

use hashbrown::HashMap;
use parking_lot::Mutex;

use super::access::position_in;
use super::collections::check_length;
use super::errors::{bad_element, missing_property, object, out_of_bounds, wrong_argument};
use super::instances::Invocation;
use super::{handle, quick, sized};
use crate::value::{Array, Hashed, Object, Resource, Value};
use crate::vm::{Call, Native, NativeResult};

pub(super) static NATIVES: &[Native] = &[
    quick("%new-variable", 1, |call| Ok(container("Var", Contents::Value(call.take(0))))),
    quick("%new-array", 1, |call| Ok(container("MutableArray", Contents::Elements(call.take_array(0)?)))),
    // These take an array, and whether the result is mutable.
    sized("%new-set", 2, |call| {
        let mut table = Table::default();
        call.array(0)?.iter().try_for_each(|element| table.slot(element).map(drop))?;
        Ok(container(if call.argument(1).is_truthy() { "MutableSet" } else { "Set" }, Contents::Table(table)))
    }),
    sized("%new-map", 2, |call| {
        let table = table_of_pairs(call, |slot, value| *slot = value)?;
        Ok(container(if call.argument(1).is_truthy() { "MutableMap" } else { "Map" }, Contents::Table(table)))
    }),
    sized("%group", 1, |call| {
        let gather = |slot: &mut Value, value| match slot {
            Value::Array(values) => values.push_back(value),
            _ => *slot = vec![value].into(),
        };
        Ok(table_of_pairs(call, gather)?.entries())
    }),
];

/// The methods of each class, but for `display`.
const METHODS: [(&str, &[&str]); 6] = [
    ("Var", &["get", "set"]),
    ("Set", &["size", "elements", "has"]),
    ("MutableSet", &["size", "elements", "has", "add", "remove", "clear"]),
    ("Map", &["size", "keys", "values", "entries", "has", "at"]),
    ("MutableMap", &["size", "keys", "values", "entries", "has", "at", "set", "storeAt", "remove", "clear"]),
    ("MutableArray", &["size", "elements", "at", "pop", "append", "set", "storeAt", "clear"]),
];

pub(super) struct Container {
    pub(super) class: &'static str,
    contents: Mutex<Contents>,
}

enum Contents {
    Value(Value),
    Elements(Array),
    /// The values of a set are null.
    Table(Table),
}

/// Entries in the order of their insertion, of which any can be removed quickly.
#[derive(Default)]
struct Table {
    serials: HashMap<Hashed, Serial>,
    entries: BTreeMap<Serial, [Value; 2]>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Serial(u64);

impl Resource for Container {
    fn kind(&self) -> &'static str {
        if self.class == "Var" { "variable" } else { "collection" }
    }

    fn is_state(&self) -> bool {
        false
    }
}

fn container(class: &'static str, contents: Contents) -> Value {
    handle(Container { class, contents: Mutex::new(contents) })
}

/// `store` puts the value of each pair of the first argument in the slot of its key.
fn table_of_pairs(call: &Call, store: impl Fn(&mut Value, Value)) -> NativeResult<Table> {
    let mut table = Table::default();
    for (position, pair) in call.array(0)?.iter().enumerate() {
        let (key, value) = (pair.as_array().and_then(|pair| pair.get(0).zip(pair.get(1))))
            .ok_or_else(|| bad_element(call.argument(0), position, "a key and a value in an Array"))?;
        store(table.slot(key)?, value.clone());
    }
    Ok(table)
}

impl Table {
    fn get(&self, key: &Value) -> Option<&Value> {
        Some(&self.entries.get(self.serials.get(&Hashed::new(key.clone()))?)?[1])
    }

    /// The value of `key`, which is null if the key is new.
    fn slot(&mut self, key: &Value) -> NativeResult<&mut Value> {
        check_length(self.entries.len() + 1)?;
        let next = Serial(self.entries.last_key_value().map_or(0, |(Serial(last), _)| last + 1));
        let serial = *self.serials.entry(Hashed::new(key.clone())).or_insert(next);
        Ok(&mut self.entries.entry(serial).or_insert_with(|| [key.clone(), Value::Null])[1])
    }

    fn remove(&mut self, key: &Value) {
        if let Some(serial) = self.serials.remove(&Hashed::new(key.clone())) {
            self.entries.remove(&serial);
        }
    }

    fn list(&self, part: impl Fn(&[Value; 2]) -> Value) -> Value {
        self.entries.values().map(part).collect::<Array>().into()
    }

    fn keys(&self) -> Value {
        self.list(|[key, _]| key.clone())
    }

    fn entries(&self) -> Value {
        self.list(|entry| entry.to_vec().into())
    }
}

impl Container {
    pub(super) fn methods(&self) -> &'static [&'static str] {
        METHODS.iter().find(|(class, _)| *class == self.class).map_or(&[], |(_, methods)| methods)
    }

    pub(super) fn may_have_method(name: &str) -> bool {
        METHODS.iter().any(|(_, methods)| methods.contains(&name))
    }

    /// What `display` shows after the name of its class.
    pub(super) fn shown(&self) -> Object {
        object([match &*self.contents.lock() {
            Contents::Value(value) => ("value", value.clone()),
            Contents::Elements(elements) => ("elements", elements.clone().into()),
            Contents::Table(table) if self.class.ends_with("Set") => ("elements", table.keys()),
            Contents::Table(table) => ("entries", table.entries()),
        }])
    }

    /// The method is one of its own.
    pub(super) fn invoke(&self, invocation: &Invocation) -> NativeResult {
        match &mut *self.contents.lock() {
            Contents::Value(value) => {
                if invocation.method == "set" {
                    *value = invocation.argument(0, "value")?.clone();
                }
                Ok(value.clone())
            }
            Contents::Elements(elements) => invoke_on_array(elements, invocation),
            Contents::Table(table) => invoke_on_table(table, self.class.ends_with("Set"), invocation),
        }
    }
}

fn invoke_on_table(table: &mut Table, is_set: bool, invocation: &Invocation) -> NativeResult {
    let key = |position| invocation.argument(position, if is_set { "element" } else { "key" });
    match invocation.method {
        "size" => return Ok(table.entries.len().into()),
        "elements" | "keys" => return Ok(table.keys()),
        "values" => return Ok(table.list(|[_, value]| value.clone())),
        "entries" => return Ok(table.entries()),
        "has" => return Ok(table.get(key(0)?).is_some().into()),
        "at" => {
            let key = key(0)?;
            return invocation
                .or_default(table.get(key).cloned(), || missing_property(invocation.subject, key));
        }
        "add" => drop(table.slot(key(0)?)?),
        "set" | "storeAt" => {
            let at = usize::from(invocation.method == "storeAt");
            let (key, value) = (key(at)?, invocation.argument(1 - at, "value")?);
            *table.slot(key)? = value.clone();
        }
        "remove" => table.remove(key(0)?),
        _ => *table = Table::default(),
    }
    Ok(invocation.subject.clone())
}

fn invoke_on_array(elements: &mut Array, invocation: &Invocation) -> NativeResult {
    let length = elements.len();
    let beyond = |index: &Value| out_of_bounds(invocation.subject, &length.into(), index);
    let index = |position| {
        let index = invocation.argument(position, "index")?;
        index.as_double().map(|_| index).ok_or_else(|| wrong_argument(index, "Number"))
    };
    match invocation.method {
        "size" => return Ok(length.into()),
        "elements" => return Ok(elements.clone().into()),
        "at" => {
            let index = index(0)?;
            let found = position_in(length, index).and_then(|position| elements.get(position));
            return invocation.or_default(found.cloned(), || beyond(index));
        }
        "pop" => {
            invocation.default()?;
            let last = length.checked_sub(1).and_then(|last| elements.remove(last));
            return invocation.or_default(last, || beyond(&Value::Integer(-1)));
        }
        "append" => {
            check_length(length + 1)?;
            elements.push_back(invocation.argument(0, "element")?.clone());
        }
        "set" | "storeAt" => {
            let at = usize::from(invocation.method == "storeAt");
            let (index, element) = (index(at)?, invocation.argument(1 - at, "element")?);
            elements.set(position_in(length, index).ok_or_else(|| beyond(index))?, element.clone());
        }
        _ => *elements = Array::new(),
    }
    Ok(invocation.subject.clone())
}
