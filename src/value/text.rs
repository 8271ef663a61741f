//! Strings.
//!
//! A string of up to eight bytes is always [`ShortText`], held in the value itself, and a longer one
//! is always [`LongText`]. The exception is a [`Symbol`]: a string of any length that came from source
//! code and remembers where. All three are the same to a program.

use std::hash::{Hash, Hasher};

use triomphe::Arc;

use super::{Mark, Place, Value};

/// Up to eight bytes of UTF-8, padded with 0xFF, which UTF-8 never contains.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct ShortText(u64);

impl ShortText {
    #[inline]
    fn new(string: &str) -> Option<ShortText> {
        let mut bytes = [0xFF; 8];
        bytes.get_mut(..string.len())?.copy_from_slice(string.as_bytes());
        Some(ShortText(u64::from_ne_bytes(bytes)))
    }

    #[inline]
    pub(crate) fn as_str(&self) -> &str {
        let padding = u64::from_le(self.0).leading_ones() as usize / 8;
        std::str::from_utf8(&bytemuck::bytes_of(&self.0)[..8 - padding]).unwrap_or_default()
    }
}

#[derive(Clone)]
pub(crate) struct LongText(Arc<String>);

impl LongText {
    #[inline]
    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }
}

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

    /// The same characters with this origin in place of any other.
    pub(crate) fn annotated(&self, place: Place, mark: Option<Mark>) -> Text {
        if !place.is_known() && mark.is_none() {
            return self.plain().clone();
        }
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
        match (&self.0, &other.0) {
            (Value::Short(left), Value::Short(right)) => left == right,
            _ => self.as_str() == other.as_str(),
        }
    }
}

impl Eq for Text {}

impl Hash for Text {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.as_str().hash(state);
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
        Text(
            ShortText::new(string)
                .map_or_else(|| Value::Long(LongText(Arc::new(string.into()))), Value::Short),
        )
    }
}

impl From<String> for Text {
    fn from(string: String) -> Text {
        Text(ShortText::new(&string).map_or_else(|| Value::Long(LongText(Arc::new(string))), Value::Short))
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
