//! Values from the events of a YAML parser, by the core schema of YAML 1.2.
//!
//! An alias shares its anchor's value, so reading is linear. But whatever evaluates or prints the document
//! goes through each use in full, so what aliases stand for is bounded.

use hashbrown::HashMap;
use saphyr_parser::{Event, ScalarStyle, Tag};

use super::Diagnostic;
use crate::value::{Array, Object, Place, Text, Value, number, preview};

const MAX_NESTING: usize = 1000;

/// What all the aliases of a text may stand for, counting one for each value and each byte of a scalar.
const MAX_ALIASED: usize = 10_000_000;

/// Where the readers of YAML differ.
pub(crate) struct Dialect {
    /// A whole number keeps all its digits, and a number beyond the doubles is refused. Otherwise both are rounded.
    pub(crate) has_exact_numbers: bool,
    /// The key `<<` brings in the entries of other maps, as in YAML 1.1.
    pub(crate) merges_keys: bool,
    pub(crate) nesting_hint: &'static str,
    pub(crate) alias_hint: &'static str,
    pub(crate) repeated_key_hint: &'static str,
    /// None if there may be several documents.
    pub(crate) second_document_hint: Option<&'static str>,
}

pub(crate) fn fault(message: impl Into<String>, hint: &str) -> Diagnostic {
    Diagnostic::new("SyntaxError", message).hint(hint)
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
    key: Option<Key>,
    /// What `<<` has brought in.
    inherited: Option<Object>,
}

enum Key {
    Name(Text),
    Merge,
}

pub(crate) struct Builder {
    dialect: &'static Dialect,
    open: Vec<Open>,
    /// By the parser's numbers, in which 0 is no anchor.
    anchors: HashMap<usize, Node>,
    aliased: usize,
    /// Those that are complete.
    pub(crate) documents: Vec<Value>,
}

impl Builder {
    pub(crate) fn new(dialect: &'static Dialect) -> Builder {
        Builder { dialect, open: Vec::new(), anchors: HashMap::new(), aliased: 0, documents: Vec::new() }
    }

    /// The sequence or mapping that is being read, and where it begins.
    #[cfg(feature = "jspr")]
    pub(crate) fn innermost(&self) -> Option<(&Value, Place)> {
        self.open.last().map(|open| (&open.node.value, open.place))
    }

    /// `place` is given to what `event` begins.
    pub(crate) fn take(&mut self, event: Event, place: Place) -> Result<(), Diagnostic> {
        match event {
            Event::DocumentStart(_) if !self.documents.is_empty() => {
                match self.dialect.second_document_hint {
                    Some(hint) => Err(fault("a second YAML document begins here", hint)),
                    None => Ok(()),
                }
            }
            Event::Scalar(text, ScalarStyle::Plain, _, None)
                if text == "<<" && self.dialect.merges_keys && self.wants_key() =>
            {
                self.expect_merge()
            }
            Event::Scalar(text, style, anchor, tag) => {
                let as_text = || Text::from(&*text).annotated(place, None).into();
                let mut value = scalar(&text, style, tag.as_deref())?.unwrap_or_else(as_text);
                if self.dialect.has_exact_numbers && !self.wants_key() {
                    value = exact(value, &text)?;
                }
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
                let Some(Open { mut node, anchor, place, inherited, .. }) = self.open.pop() else {
                    return Ok(());
                };
                node.value = match (node.value, inherited) {
                    (Value::Array(array), _) => array.with_place(place).into(),
                    (Value::Object(own), Some(mut all)) => {
                        all.merge(own);
                        all.into()
                    }
                    (value, _) => value,
                };
                self.remember(anchor, &node);
                self.add(node, place)
            }
            _ => Ok(()),
        }
    }

    fn wants_key(&self) -> bool {
        self.open.last().is_some_and(|open| open.key.is_none() && open.node.value.as_object().is_some())
    }

    fn expect_merge(&mut self) -> Result<(), Diagnostic> {
        if let Some(open) = self.open.last_mut() {
            if open.inherited.is_some() {
                return Err(fault(
                    "this map has the key `<<` twice",
                    "merge several maps as in `<<: [*a, *b]`",
                ));
            }
            open.key = Some(Key::Merge);
        }
        Ok(())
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
        Err(fault(format!("the YAML is nested more than {MAX_NESTING} deep"), self.dialect.nesting_hint))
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
        let node = Node { value: empty, size: 1, nesting: 1 };
        self.open.push(Open { node, anchor, place, key: None, inherited: None });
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
            return Err(fault(message, self.dialect.alias_hint));
        }
        self.add(node, place)
    }

    fn add(&mut self, node: Node, place: Place) -> Result<(), Diagnostic> {
        let Some(Open { node: parent, key, inherited, .. }) = self.open.last_mut() else {
            self.documents.push(node.value);
            return Ok(());
        };
        (parent.size, parent.nesting) = (parent.size + node.size, parent.nesting.max(node.nesting + 1));
        match (&mut parent.value, key.take()) {
            (Value::Array(array), _) => array.push_back(node.value),
            (Value::Object(object), Some(Key::Name(key))) => object.insert(key, node.value),
            (_, Some(Key::Merge)) => *inherited = Some(merged(&node.value)?),
            (map, _) => {
                let name = new_key(node.value, map, self.dialect).map_err(|error| error.at(place))?;
                *key = Some(Key::Name(name));
            }
        }
        Ok(())
    }
}

/// The entries of a map, or of a sequence of maps, in which the earlier win.
fn merged(source: &Value) -> Result<Object, Diagnostic> {
    let mut all = Object::new();
    for map in source.as_array().map_or_else(|| vec![source.clone()], Array::to_vec) {
        let entries = map.as_object().ok_or_else(|| {
            let message = format!("expected a map to merge, found {}", map.describe());
            fault(
                message,
                "write `<<: *name` or `<<: [*a, *b]`; if `<<` is an ordinary key, put it in quotes",
            )
        })?;
        for (key, value) in entries.iter() {
            if all.get(key).is_none() {
                all.insert(key.clone(), value.clone());
            }
        }
    }
    Ok(all)
}

fn new_key(key: Value, map: &Value, dialect: &Dialect) -> Result<Text, Diagnostic> {
    let key = Text::try_from(key).map_err(|found| {
        fault(format!("expected a string as the key, found {}", found.describe()), "put the key in quotes")
    })?;
    if map.as_object().is_some_and(|map| map.get(&key).is_some()) {
        let message = format!("this map has the key `{}` twice", preview(key.as_value()));
        return Err(fault(message, dialect.repeated_key_hint));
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

/// If `value` is a number that was rounded from `text`, the number with all its digits.
fn exact(value: Value, text: &str) -> Result<Value, Diagnostic> {
    if value.as_double().is_none() {
        return Ok(value);
    }
    let whole = match prefixed(text) {
        Some((digits, radix)) => u128::from_str_radix(digits, radix).ok().map(number::of_whole),
        None => match number::parse(text) {
            Err(number::ParseError::NotANumber) => Some(value),
            read => read.ok(),
        },
    };
    whole.ok_or_else(|| fault("this number is too large", "if it is a string, put it in quotes"))
}

/// The digits and the radix of a number that is not decimal.
fn prefixed(text: &str) -> Option<(&str, u32)> {
    match text.split_at_checked(2)? {
        ("0x", digits) => Some((digits, 16)),
        ("0o", digits) => Some((digits, 8)),
        _ => None,
    }
}

fn integer(text: &str) -> Option<f64> {
    let Some((digits, radix)) = prefixed(text) else {
        return text.parse().ok().filter(|_| unsigned(text).bytes().all(|byte| byte.is_ascii_digit()));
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
