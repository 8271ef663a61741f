//! Data as other programs write it: encodings, URLs, CSV, TOML and YAML.

mod charsets;
pub(super) mod config;
pub(super) mod csv;
pub(super) mod encoding;
pub(super) mod gzip;
pub(super) mod url;

use std::borrow::Cow;

use crate::value::{Value, View, notation};

/// A string as it is, and a number or a boolean as it is printed.
fn scalar_text(value: &Value) -> Option<Cow<'_, str>> {
    match value.view() {
        View::String(text) => Some(text.into()),
        View::Boolean(_) | View::Integer(_) | View::Double(_) => notation(value).ok().map(Cow::from),
        _ => None,
    }
}
