//! Strings.
//!
//! A string of up to eight bytes is always [`ShortText`], held in the value itself, and a longer one is always
//! [`LongText`](super::LongText). The exception is a [`Symbol`]: a string of any length that came from source code
//! and remembers where. All three are the same to a program.

use std::hash::{Hash, Hasher};
use std::ops::Range;

use triomphe::Arc;

use super::characters::{SMALLEST_SPAN, count_characters, scan_to};
use super::{Mark, Place, ShortText, Value};

/// A string with its place in the source and, if a syntax quote produced it, that quote's mark.
#[derive(Clone)]
pub(crate) struct Symbol(Arc<SymbolData>);

struct SymbolData {
    /// Never a symbol itself.
    text: Text,
    place: Place,
    mark: Option<Mark>,
}

impl Symbol {
    pub(crate) fn as_str(&self) -> &str {
        self.0.text.as_str()
    }

    pub(crate) fn place(&self) -> Place {
        self.0.place
    }
}

/// A value that is known to be a string. Equality and hashing look at the characters alone.
#[derive(Clone)]
pub(crate) struct Text(Value);

impl Text {
    /// The value as text, if it is a string.
    #[inline]
    pub(crate) fn of(value: &Value) -> Option<Text> {
        let value = value.settled();
        matches!(value, Value::Short(_) | Value::Long(_) | Value::Symbol(_)).then(|| Text(value.clone()))
    }

    #[inline]
    pub(crate) fn as_str(&self) -> &str {
        self.0.as_str().unwrap_or_default()
    }

    #[inline]
    pub(crate) fn as_value(&self) -> &Value {
        &self.0
    }

    /// Whether every character is one byte, found without reading a long string.
    #[inline]
    pub(crate) fn is_ascii(&self) -> bool {
        self.characters() == self.as_str().len()
    }

    /// The number of code points, found without reading a long string.
    #[inline]
    pub(crate) fn characters(&self) -> usize {
        match &self.plain().0 {
            Value::Long(text) => text.characters(),
            _ => count_characters(self.as_str()),
        }
    }

    /// The byte at which the code point at `position` begins, or the end if there is none. However
    /// many positions are looked up, a long string is read through at most once.
    #[inline]
    pub(crate) fn offset_of(&self, position: usize) -> usize {
        match &self.plain().0 {
            _ if self.is_ascii() => position.min(self.as_str().len()),
            Value::Long(text) => text.offset_of(position),
            _ => scan_to(self.as_str(), position),
        }
    }

    /// The code points at `positions`, which are in range, and how many bytes were copied for them.
    #[inline]
    pub(crate) fn slice(&self, positions: Range<usize>) -> (Text, usize) {
        let bytes = self.offset_of(positions.start)..self.offset_of(positions.end);
        match &self.plain().0 {
            Value::Long(text) if let Some(part) = text.share(positions, bytes.clone()) => {
                (Text(Value::Long(part)), 0)
            }
            _ => (self.as_str()[bytes.clone()].into(), bytes.len()),
        }
    }

    /// Whether a part of so many bytes is better added to than copied, to make text of `total` bytes.
    #[inline]
    pub(crate) fn is_worth_extending(part: usize, total: usize) -> bool {
        part >= SMALLEST_SPAN && part >= total / 2
    }

    /// Appends, and gives how many of the bytes that it had were copied. The result has no origin.
    ///
    /// A loop that adds to its latest text copies each byte a bounded number of times, whoever holds the older ones.
    #[inline]
    pub(crate) fn push_str(&mut self, suffix: &str) -> usize {
        match &mut self.0 {
            Value::Long(text) => text.push_str(suffix),
            Value::Short(text) if let Some(joined) = text.followed_by(suffix) => {
                *text = joined;
                0
            }
            _ => self.surround("", suffix),
        }
    }

    /// [`push_str`](Self::push_str), at both ends.
    pub(crate) fn surround(&mut self, before: &str, after: &str) -> usize {
        if let Value::Symbol(_) = self.0 {
            *self = self.plain().clone();
        }
        match &mut self.0 {
            Value::Long(text) => text.surround(before, after),
            _ => {
                let copied = self.as_str().len();
                *self = [before, self.as_str(), after].concat().into();
                copied
            }
        }
    }

    #[inline]
    pub(super) fn is_short(&self) -> bool {
        matches!(self.plain().0, Value::Short(_))
    }

    /// A word that equal texts share, at constant cost. No other text has that of a short text.
    #[inline]
    pub(super) fn fingerprint(&self) -> u64 {
        if let Value::Short(text) = &self.plain().0 {
            return text.bits();
        }
        let bytes = self.as_str().as_bytes();
        let word = |chunk: Option<&[u8; 8]>| chunk.copied().map_or(0, u64::from_le_bytes);
        let mixed = word(bytes.first_chunk()).rotate_left(29) ^ word(bytes.last_chunk()) ^ bytes.len() as u64;
        // 0xFE is neither UTF-8 nor padding.
        mixed << 8 | 0xFE
    }

    /// The same characters with this origin in place of any other.
    pub(crate) fn annotated(&self, place: Place, mark: Option<Mark>) -> Text {
        if !place.is_known() && mark.is_none() {
            return self.plain().clone();
        }
        self.to_symbol(place, mark)
    }

    /// Like [`annotated`](Self::annotated), but a [`Symbol`] even if there is no origin to remember.
    pub(crate) fn to_symbol(&self, place: Place, mark: Option<Mark>) -> Text {
        Text(Value::Symbol(Symbol(Arc::new(SymbolData { text: self.plain().clone(), place, mark }))))
    }

    /// The same characters with no origin.
    #[inline]
    pub(crate) fn plain(&self) -> &Text {
        match &self.0 {
            Value::Symbol(symbol) => &symbol.0.text,
            _ => self,
        }
    }

    pub(crate) fn place(&self) -> Place {
        self.0.place()
    }

    pub(crate) fn mark(&self) -> Option<Mark> {
        match &self.0 {
            Value::Symbol(symbol) => symbol.0.mark,
            _ => None,
        }
    }
}

impl PartialEq for Text {
    #[inline]
    fn eq(&self, other: &Text) -> bool {
        match (&self.plain().0, &other.plain().0) {
            (Value::Short(left), Value::Short(right)) => left == right,
            (Value::Long(left), Value::Long(right)) => left.as_str() == right.as_str(),
            _ => false,
        }
    }
}

impl Eq for Text {}

impl Hash for Text {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        match &self.plain().0 {
            Value::Short(text) => state.write_u64(text.bits()),
            _ => self.as_str().hash(state),
        }
    }
}

impl std::fmt::Debug for Text {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        std::fmt::Debug::fmt(self.as_str(), formatter)
    }
}

impl std::fmt::Display for Text {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(self.as_str())
    }
}

impl From<&str> for Text {
    #[inline]
    fn from(string: &str) -> Text {
        Text(ShortText::new(string).map_or_else(|| Value::Long(string.into()), Value::Short))
    }
}

impl From<String> for Text {
    fn from(string: String) -> Text {
        Text(ShortText::new(&string).map_or_else(|| Value::Long(string.into()), Value::Short))
    }
}

/// Gives the value back if it is not a string.
impl TryFrom<Value> for Text {
    type Error = Value;

    #[inline]
    fn try_from(value: Value) -> Result<Text, Value> {
        match value {
            Value::Short(_) | Value::Long(_) | Value::Symbol(_) => Ok(Text(value)),
            _ => Text::of(&value).ok_or(value),
        }
    }
}

impl From<Text> for Value {
    #[inline]
    fn from(text: Text) -> Value {
        text.0
    }
}

impl From<&str> for Value {
    #[inline]
    fn from(string: &str) -> Value {
        Text::from(string).0
    }
}

impl From<String> for Value {
    fn from(string: String) -> Value {
        Text::from(string).0
    }
}
