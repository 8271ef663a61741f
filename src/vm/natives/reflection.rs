//! Functions as data: the object that a compiled or native function is to a program.

use std::borrow::Cow;

use crate::value::{Function, Object, Text, Value};

impl Value {
    /// The value as an object, if it is an object or a function.
    #[inline]
    pub(crate) fn to_object(&self) -> Option<Cow<'_, Object>> {
        match self.settled() {
            Value::Object(object) => Some(Cow::Borrowed(object)),
            Value::Function(function) => Some(Cow::Owned(reflect(function))),
            Value::Native(native) => {
                let code = vec!["$apply".into(), native.name.into(), "$args".into()];
                let scope = [(native.name.into(), self.clone())].into_iter().collect();
                Some(Cow::Owned(function_object(scope, code.into())))
            }
            _ => None,
        }
    }

    /// Whether it is a function, compiled, native or written as data.
    pub(crate) fn is_function(&self) -> bool {
        match self.settled() {
            Value::Object(object) => {
                object.get_str("$closure").is_some() && object.get_str("$code").is_some()
            }
            other => matches!(other, Value::Function(_) | Value::Native(_)),
        }
    }
}

#[cold]
fn reflect(function: &Function) -> Object {
    if let Some(object) = function.forwarded().as_ref().and_then(Value::to_object) {
        return object.into_owned();
    }
    let leader = function.leader();
    let names = leader.0.prototype.tables.capture_names.iter();
    let mut scope = Object::new();
    let mut fields = None;
    for (name, value) in names.zip(&leader.0.captures) {
        match name {
            Some(name) if name.as_str() == "$fields" => fields = value.as_object(),
            Some(name) => scope.insert(name.clone(), value.clone()),
            None => {}
        }
    }
    let mut object = function_object(scope, function.code().clone());
    for (key, value) in fields.iter().flat_map(|fields| fields.iter()) {
        if object.get(key).is_none() {
            object.insert(key.clone(), value.clone());
        }
    }
    object
}

fn function_object(scope: Object, code: Value) -> Object {
    let contexts: Object =
        (!scope.is_empty()).then(|| (Text::from("value"), scope.into())).into_iter().collect();
    [("$closure".into(), contexts.into()), ("$code".into(), code)].into_iter().collect()
}
