//! One YAML document as a value, by the core schema of YAML 1.2, with the places of arrays, strings and keys.
//!
//! An alias shares its anchor's value, so reading is linear. But whatever evaluates or prints the document
//! goes through each use in full, so what aliases stand for is bounded.

use hashbrown::HashMap;
use saphyr_parser::{Event, Marker, Parser, ScalarStyle, Tag};

use super::slips;
use crate::guest::Warnings;
use crate::syntax::{Diagnostic, Source};
use crate::value::{Array, Object, Place, Text, Value, preview};

const MAX_NESTING: usize = 1000;

/// What all the aliases of a document may stand for, counting one for each value and each byte of a scalar.
const MAX_ALIASED: usize = 10_000_000;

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
    let mut builder = Builder::default();
    for event in Parser::new_from_str(source.text()) {
        let (event, span) = event.map_err(|error| {
            let place = cursor.place(error.marker());
            match builder.open.last().filter(|_| place == source.place(source.text().len())) {
                Some(open) => fault("the text ends inside this value", "close every bracket").at(open.place),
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
                let is_item = builder.open.last().is_some_and(|open| open.node.value.as_array().is_some());
                check_unquoted(text, is_item, &cursor, warnings);
            }
        }
        builder
            .take(event, place)
            .map_err(|error| if error.place.is_known() { error } else { error.at(place) })?;
    }
    Ok(builder.document.unwrap_or_default())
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

fn fault(message: impl Into<String>, hint: &str) -> Diagnostic {
    Diagnostic::new("SyntaxError", message).hint(hint)
}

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

#[derive(Clone)]
struct Node {
    value: Value,
    /// In the units of [`MAX_ALIASED`].
    size: usize,
    nesting: usize,
}

/// A sequence or a mapping that has begun and not yet ended.
struct Open {
    node: Node,
    anchor: usize,
    place: Place,
    /// The key whose value comes next.
    key: Option<Text>,
}

#[derive(Default)]
struct Builder {
    open: Vec<Open>,
    /// By the parser's numbers, in which 0 is no anchor.
    anchors: HashMap<usize, Node>,
    aliased: usize,
    document: Option<Value>,
}

impl Builder {
    fn take(&mut self, event: Event, place: Place) -> Result<(), Diagnostic> {
        match event {
            Event::DocumentStart(_) if self.document.is_some() => Err(fault(
                "a second YAML document begins here",
                "a program is one document; list its steps under `-do:`",
            )),
            Event::Scalar(text, style, anchor, tag) => {
                let as_text = || Text::from(&*text).annotated(place, None).into();
                let value = scalar(&text, style, tag.as_deref())?.unwrap_or_else(as_text);
                let node = Node { value, size: 1 + text.len(), nesting: 0 };
                self.remember(anchor, &node);
                self.add(if self.wants_key() { Node { value: as_text(), ..node } } else { node }, place)
            }
            Event::Alias(anchor) => self.alias(anchor, place),
            Event::SequenceStart(anchor, tag) => {
                self.begin(Array::new().into(), "seq", anchor, tag.as_deref(), place)
            }
            Event::MappingStart(anchor, tag) => {
                self.begin(Object::new().into(), "map", anchor, tag.as_deref(), place)
            }
            Event::SequenceEnd | Event::MappingEnd => {
                let Some(Open { mut node, anchor, place, .. }) = self.open.pop() else { return Ok(()) };
                if let Value::Array(array) = node.value {
                    node.value = array.with_place(place).into();
                }
                self.remember(anchor, &node);
                self.add(node, place)
            }
            _ => Ok(()),
        }
    }

    fn wants_key(&self) -> bool {
        self.open.last().is_some_and(|open| open.key.is_none() && open.node.value.as_object().is_some())
    }

    fn remember(&mut self, anchor: usize, node: &Node) {
        if anchor != 0 {
            self.anchors.insert(anchor, node.clone());
        }
    }

    fn check_nesting(&self, further: usize) -> Result<(), Diagnostic> {
        if self.open.len() + further <= MAX_NESTING {
            return Ok(());
        }
        Err(fault(format!("the YAML is nested more than {MAX_NESTING} deep"), NESTING_HINT))
    }

    fn begin(
        &mut self,
        empty: Value,
        kind: &str,
        anchor: usize,
        tag: Option<&Tag>,
        place: Place,
    ) -> Result<(), Diagnostic> {
        if let Some(tag) = tag.filter(|tag| core_type(tag) != Some(kind) && !is_non_specific(tag)) {
            return Err(wrong_tag(tag));
        }
        self.check_nesting(1)?;
        self.open.push(Open { node: Node { value: empty, size: 1, nesting: 1 }, anchor, place, key: None });
        Ok(())
    }

    fn alias(&mut self, anchor: usize, place: Place) -> Result<(), Diagnostic> {
        let endless =
            || fault("this alias is inside the value that it stands for", "a value cannot contain itself");
        let node = self.anchors.get(&anchor).ok_or_else(endless)?.clone();
        self.check_nesting(node.nesting)?;
        self.aliased += node.size;
        if self.aliased > MAX_ALIASED {
            let message = format!("the aliases stand for more than {MAX_ALIASED} values and bytes");
            return Err(fault(message, "define the value once, as in `name=: value`, and use `.name`"));
        }
        self.add(node, place)
    }

    fn add(&mut self, node: Node, place: Place) -> Result<(), Diagnostic> {
        let Some(Open { node: parent, key, .. }) = self.open.last_mut() else {
            self.document = Some(node.value);
            return Ok(());
        };
        (parent.size, parent.nesting) = (parent.size + node.size, parent.nesting.max(node.nesting + 1));
        match (&mut parent.value, key.take()) {
            (Value::Array(array), _) => array.push_back(node.value),
            (Value::Object(object), Some(key)) => object.insert(key, node.value),
            (map, _) => *key = Some(new_key(node.value, map).map_err(|error| error.at(place))?),
        }
        Ok(())
    }
}

fn new_key(key: Value, map: &Value) -> Result<Text, Diagnostic> {
    let key = Text::try_from(key).map_err(|found| {
        fault(format!("expected a string as the key, found {}", found.describe()), "put the key in quotes")
    })?;
    if map.as_object().is_some_and(|map| map.get(&key).is_some()) {
        let message = format!("this map has the key `{}` twice", preview(key.as_value()));
        return Err(fault(
            message,
            "a keyword call can repeat a key in maps of its own, as in [and: a, and: b]",
        ));
    }
    Ok(key)
}

/// `str` for `!!str` and for its long form.
fn core_type(tag: &Tag) -> Option<&str> {
    if tag.is_yaml_core_schema() { Some(&tag.suffix) } else { tag.suffix.strip_prefix("tag:yaml.org,2002:") }
}

fn is_non_specific(tag: &Tag) -> bool {
    tag.handle.is_empty() && tag.suffix == "!"
}

fn wrong_tag(tag: &Tag) -> Diagnostic {
    let name = core_type(tag).map_or_else(|| tag.to_string(), |name| format!("!!{name}"));
    let hint = "the tags are !!null, !!bool, !!int, !!float, !!str, !!seq and !!map; put text that starts with `!` in quotes";
    fault(format!("this value cannot have the tag `{}`", name.escape_debug()), hint)
}

/// The value of a scalar, unless it is a string.
fn scalar(text: &str, style: ScalarStyle, tag: Option<&Tag>) -> Result<Option<Value>, Diagnostic> {
    let null = || matches!(text, "" | "~" | "null" | "Null" | "NULL").then_some(Value::Null);
    let boolean = || match text {
        "true" | "True" | "TRUE" => Some(Value::True),
        "false" | "False" | "FALSE" => Some(Value::False),
        _ => None,
    };
    let Some(tag) = tag else {
        let resolved =
            || null().or_else(boolean).or_else(|| integer(text).or_else(|| float(text)).map(Value::from));
        return Ok((style == ScalarStyle::Plain).then(resolved).flatten());
    };
    let value = match core_type(tag) {
        Some("str") => return Ok(None),
        None if is_non_specific(tag) => return Ok(None),
        Some("null") => null(),
        Some("bool") => boolean(),
        Some("int") => integer(text).map(Value::from),
        Some("float") => float(text).map(Value::from),
        _ => None,
    };
    value.map(Some).ok_or_else(|| wrong_tag(tag))
}

fn integer(text: &str) -> Option<f64> {
    let (digits, radix) = match text.split_at_checked(2) {
        Some(("0x", digits)) => (digits, 16),
        Some(("0o", digits)) => (digits, 8),
        _ => return text.parse().ok().filter(|_| unsigned(text).bytes().all(|byte| byte.is_ascii_digit())),
    };
    let add_digit = |sum: f64, digit: char| Some(sum * f64::from(radix) + f64::from(digit.to_digit(radix)?));
    let rough = digits.chars().try_fold(0.0, add_digit).filter(|_| !digits.is_empty())?;
    Some(u128::from_str_radix(digits, radix).map_or(rough, |exact| exact as f64))
}

fn float(text: &str) -> Option<f64> {
    match unsigned(text) {
        ".inf" | ".Inf" | ".INF" => {
            Some(if text.starts_with('-') { f64::NEG_INFINITY } else { f64::INFINITY })
        }
        _ if matches!(text, ".nan" | ".NaN" | ".NAN") => Some(f64::NAN),
        // Apart from its words for what is not finite, Rust's grammar is that of the schema.
        digits if digits.starts_with(|first: char| first.is_ascii_digit() || first == '.') => {
            text.parse().ok()
        }
        _ => None,
    }
}

fn unsigned(text: &str) -> &str {
    text.strip_prefix(['+', '-']).unwrap_or(text)
}
