//! A program in YAML: one document, with the places of arrays, strings and keys, and warnings of likely slips.

use saphyr_parser::{Event, Marker, Parser, ScalarStyle};

use super::slips;
use crate::guest::Warnings;
use crate::syntax::yaml::{Builder, Dialect, fault};
use crate::syntax::{Diagnostic, Source};
use crate::value::{Place, Value};

static PROGRAM: Dialect = Dialect {
    has_exact_numbers: false,
    merges_keys: false,
    nesting_hint: NESTING_HINT,
    alias_hint: "define the value once, as in `name=: value`, and use `.name`",
    repeated_key_hint: "a keyword call can repeat a key in maps of its own, as in [and: a, and: b]",
    second_document_hint: Some("a program is one document; list its steps under `-do:`"),
};

/// The value of the one document in `source`, or null if it has none.
pub(super) fn read(source: &Source, warnings: &mut Warnings) -> Result<Value, Diagnostic> {
    let comment = |marks| Some(foreign_comment().at(source.place(opening_comment(source.text(), marks)?)));
    match comment(&["//", "/*", ";"][..]) {
        Some(error) => Err(error),
        // A string may well begin with dashes, so they are an error only if the rest does not read.
        None => read_document(source, warnings).map_err(|error| comment(&["-- "]).unwrap_or(error)),
    }
}

fn read_document(source: &Source, warnings: &mut Warnings) -> Result<Value, Diagnostic> {
    let mut cursor = Cursor { source, line: 1, column: 0, offset: 0 };
    let mut builder = Builder::new(&PROGRAM);
    for event in Parser::new_from_str(source.text()) {
        let (event, span) = event.map_err(|error| {
            let place = cursor.place(error.marker());
            match builder.innermost().filter(|_| place == source.place(source.text().len())) {
                Some((_, start)) => fault("the text ends inside this value", "close every bracket").at(start),
                None => match slips::comment_near(source.text(), cursor.offset) {
                    Some(offset) => foreign_comment().at(source.place(offset)),
                    None => explain(error.info()).at(place),
                },
            }
        })?;
        let place = cursor.place(&span.start);
        if let Event::Scalar(text, ScalarStyle::Plain, _, tag) = &event {
            if span.end.line() > span.start.line() && (text.starts_with("// ") || text.starts_with("/* ")) {
                return Err(foreign_comment().at(place));
            } else if tag.is_none() {
                let is_item = builder.innermost().is_some_and(|(open, _)| open.as_array().is_some());
                check_unquoted(text, is_item, &cursor, warnings);
            }
        }
        builder
            .take(event, place)
            .map_err(|error| if error.place.is_known() { error } else { error.at(place) })?;
    }
    Ok(builder.documents.pop().unwrap_or_default())
}

/// Warns if `string`, which begins at the cursor, was hardly meant as one.
fn check_unquoted(string: &str, is_item: bool, cursor: &Cursor, warnings: &mut Warnings) {
    let (source, shown) = (cursor.source, || super::explanation::show(&string.into()));
    if let Some(word) = slips::comment_in(string) {
        warnings.add(|| {
            let offset = cursor.offset + source.text()[cursor.offset..].find(word).unwrap_or(0);
            (
                source.place(offset),
                format!("this is no comment, but part of the string {}; {COMMENT_HINT}", shown()),
            )
        });
    } else if is_item && slips::lacks_commas(string) {
        warnings.add(|| {
            let advice = "put commas between items; if this is a string, put it in quotes";
            (source.place(cursor.offset), format!("this is the one string {}; {advice}", shown()))
        });
    }
}

/// Where another language's comment comes before the program. YAML would take both for one string.
fn opening_comment(text: &str, marks: &[&str]) -> Option<usize> {
    let mut rest = text.trim_start();
    while rest.starts_with('#') || rest.starts_with("---\n") {
        rest = rest.split_once('\n')?.1.trim_start();
    }
    marks.iter().any(|mark| rest.starts_with(mark)).then_some(text.len() - rest.len())
}

fn foreign_comment() -> Diagnostic {
    fault("this is not a comment in JSON or in YAML", COMMENT_HINT)
}

const COMMENT_HINT: &str = "a comment starts with `#`; if this is a string, put it in quotes";
const NESTING_HINT: &str = "give the inner parts names of their own";

/// A fault that the parser has put in these words.
fn explain(message: &str) -> Diagnostic {
    match message {
        "recursion limit exceeded" => fault("brackets are nested more than 255 deep", NESTING_HINT),
        _ if message.contains("cannot start with '-'") => {
            fault(message, "put it in quotes, as in [\"-\", 5, 2]")
        }
        _ if message.contains("expected ','") || message.contains("trailing content") => {
            fault(message, "put commas between the items, and close every bracket")
        }
        _ => fault(message, "a program is JSON or YAML: check the brackets, the quotes and the indentation"),
    }
}

/// Turns lines and columns into places. Each is near the one before, so moving there is cheap.
struct Cursor<'a> {
    source: &'a Source,
    line: usize,
    column: usize,
    offset: usize,
}

impl Cursor<'_> {
    fn place(&mut self, marker: &Marker) -> Place {
        let text = self.source.text();
        let line_start = |end: usize| text[..end].rfind('\n').map_or(0, |newline| newline + 1);
        while self.line > marker.line().max(1) {
            (self.line, self.column, self.offset) =
                (self.line - 1, 0, line_start(line_start(self.offset) - 1));
        }
        while self.line < marker.line() {
            let Some(newline) = text[self.offset..].find('\n') else { return self.source.place(text.len()) };
            (self.line, self.column, self.offset) = (self.line + 1, 0, self.offset + newline + 1);
        }
        for passed in text[..self.offset].chars().rev().take(self.column.saturating_sub(marker.col())) {
            (self.column, self.offset) = (self.column - 1, self.offset - passed.len_utf8());
        }
        let ahead = text[self.offset..].chars().take_while(|next| *next != '\n');
        for passed in ahead.take(marker.col() - self.column) {
            (self.column, self.offset) = (self.column + 1, self.offset + passed.len_utf8());
        }
        self.source.place(self.offset)
    }
}
