//! The pieces that macros written in Rust build their expansions from.
//!
//! An expansion is hygienic if every name in it is the user's, a [`library_name`] or a [`fresh_name`].

use crate::value::{Error, ErrorKind, Mark, ModuleId, Place, TemplateId, Text, Value};
use crate::vm::{MacroCall, World};

/// A name that means what it does in the library, whatever the user's code binds.
pub(in crate::library) fn library_name(name: &str) -> Value {
    let mark = Mark { module: ModuleId::LIBRARY, template: TemplateId(0) };
    Text::from(name).annotated(Place::NONE, Some(mark)).into()
}

/// A name that is used nowhere else: `~` ends an unquoted string, so no source code spells it by chance.
pub(in crate::library) fn fresh_name(world: &World) -> Value {
    format!("t~{}", world.next_serial()).into()
}

/// The form that evaluates to `value`.
pub(in crate::library) fn quoted(value: impl Into<Value>) -> Value {
    form(["".into(), value.into()])
}

pub(in crate::library) fn form(elements: impl IntoIterator<Item = Value>) -> Value {
    Value::Array(elements.into_iter().collect())
}

/// Says that the macro's arguments do not have the shape of `usage`.
pub(in crate::library) fn misuse(call: &MacroCall, usage: &str) -> Error {
    let count = call.arguments.len();
    let arguments = match count {
        0 => "no arguments".to_owned(),
        1 => "this argument".to_owned(),
        _ => format!("these {count} arguments"),
    };
    ErrorKind::BadArgs.because(format!("`{}` cannot be used with {arguments}", call.name)).hint(usage)
}
