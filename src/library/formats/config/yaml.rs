//! YAML documents as data.

use saphyr_parser::{Marker, Parser, ScanError};

use super::{invalid, position_after, with_pasting_hint};
use crate::library::lengthy::Cancellation;
use crate::syntax::yaml::{Builder, Dialect};
use crate::value::{Error, Place, Value};

const ONE_DOCUMENT: Dialect = Dialect {
    has_exact_numbers: true,
    merges_keys: true,
    nesting_hint: "make the data flatter",
    alias_hint: "use fewer aliases within what other aliases stand for",
    repeated_key_hint: "remove one of them",
    second_document_hint: Some("the option {all: true} gives an array of all the documents"),
};

const ALL_DOCUMENTS: Dialect = Dialect { second_document_hint: None, ..ONE_DOCUMENT };

/// The one document, or null if there is none; or an array of them all.
pub(super) fn read(text: &str, wants_all: bool, cancellation: &Cancellation) -> Result<Value, Error> {
    // The parser takes this character for the end of the text.
    if let Some((before, _)) = text.split_once('\0') {
        return Err(invalid("YAML", position_after(before), "found the character U+0000"));
    }
    let mut builder = Builder::new(if wants_all { &ALL_DOCUMENTS } else { &ONE_DOCUMENT });
    for event in Parser::new_from_str(text) {
        cancellation.check()?;
        let (event, span) = event.map_err(|error| explain(text, &error))?;
        builder.take(event, Place::NONE).map_err(|fault| {
            fault.hint.iter().fold(invalid("YAML", position(&span.start), &fault.message), Error::hint)
        })?;
    }
    Ok(if wants_all { builder.documents.into() } else { builder.documents.pop().unwrap_or_default() })
}

fn position(marker: &Marker) -> (usize, usize) {
    (marker.line().max(1), marker.col() + 1)
}

fn explain(text: &str, error: &ScanError) -> Error {
    let (line, column) = position(error.marker());
    let content = text.lines().nth(line - 1).unwrap_or_default();
    let (cause, hint) = match error.info() {
        "recursion limit exceeded" => ("brackets are nested more than 255 deep", ONE_DOCUMENT.nesting_hint),
        cause if content.trim_start_matches(' ').starts_with('\t') => (cause, "indent with spaces, not tabs"),
        cause => (
            cause,
            "check the indentation, and put a string in quotes if it has `: ` or begins with a symbol",
        ),
    };
    with_pasting_hint(invalid("YAML", (line, column), cause), text, line).add_hint(hint)
}
