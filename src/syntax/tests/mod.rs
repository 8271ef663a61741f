//! Tests of reading and reporting, and the helpers that they share.

mod files;
mod literate;
pub(crate) mod properties;
mod reading;
mod reports;

use super::{Diagnostic, Sources, read};
use crate::value::{Place, Value, json_line};

fn json(value: &Value) -> serde_json::Value {
    let line = json_line(value).expect("what was read can be printed");
    serde_json::from_str(&line).expect("what was read is JSON")
}

/// Reads `text` as the file `t.jaspr`.
fn read_text(text: &str) -> (Sources, Result<Value, Diagnostic>) {
    let sources = Sources::default();
    let form = sources.add("t.jaspr", text.to_owned()).and_then(|source| read(&source));
    (sources, form)
}

/// `line:column`.
fn position(sources: &Sources, place: Place) -> String {
    let location = sources.locate(place).expect("the place is known");
    format!("{}:{}", location.line, location.column)
}

#[track_caller]
fn assert_error(sources: &Sources, error: Option<Diagnostic>, at: &str, message: &str) {
    let error = error.unwrap_or_else(|| panic!("expected the error `{message}`"));
    let report = error.render(sources, false);
    assert!(error.message.contains(message) && error.hint.is_some(), "{report}");
    assert_eq!(position(sources, error.place), at, "{report}");
}
