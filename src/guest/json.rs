//! Strict JSON as source code: arrays, strings and keys carry their places, and numbers are 64-bit floats.
//!
//! An object has no place of its own: use that of a key. Open containers wait on a
//! stack of their own, never on the native stack.

use super::Warnings;
use crate::syntax::{Diagnostic, Source};
use crate::value::{Array, Object, Text, Value, from_json};

/// A syntax tree takes two or three levels of JSON for each of its own, so this is more than Jaspr's limit.
pub(super) const MAX_NESTING: usize = 10_000;

/// The one value in `source`. Of a key that an object repeats, the last value stands, with a warning.
pub(crate) fn read(source: &Source, warnings: &mut Warnings) -> Result<Value, Diagnostic> {
    let mut reader = Reader { source, text: source.text(), offset: 0, open: Vec::new(), warnings };
    loop {
        let mut finished = reader.begin()?;
        while let Some(value) = finished {
            let Some(open) = reader.open.last_mut() else {
                return if reader.peek().is_none() { Ok(value) } else { Err(reader.expected("the end")) };
            };
            open.values.push(value);
            finished = reader.after_item()?;
        }
    }
}

struct Reader<'a> {
    source: &'a Source,
    text: &'a str,
    offset: usize,
    open: Vec<Open>,
    warnings: &'a mut Warnings,
}

/// An array or object that has begun and not yet ended.
struct Open {
    start: usize,
    closer: u8,
    keys: Vec<Text>,
    values: Vec<Value>,
}

impl Reader<'_> {
    /// The next byte that is not blank.
    fn peek(&mut self) -> Option<u8> {
        let rest = self.text[self.offset..].trim_start_matches([' ', '\t', '\n']);
        self.offset = self.text.len() - rest.len();
        rest.bytes().next()
    }

    fn eat(&mut self, byte: u8) -> bool {
        let is_next = self.peek() == Some(byte);
        self.offset += usize::from(is_next);
        is_next
    }

    /// Begins a value, and gives it if that is all of it.
    fn begin(&mut self) -> Result<Option<Value>, Diagnostic> {
        let closer = match self.peek() {
            Some(b'[') => b']',
            Some(b'{') => b'}',
            Some(b'"') => return Ok(Some(self.string()?.into())),
            _ => return self.word().map(Some),
        };
        if self.open.len() == MAX_NESTING {
            let error = self.error(self.offset, format!("the JSON is nested more than {MAX_NESTING} deep"));
            return Err(error.hint("give the inner parts names of their own"));
        }
        self.open.push(Open { start: self.offset, closer, keys: Vec::new(), values: Vec::new() });
        self.offset += 1;
        if self.eat(closer) { Ok(self.close()) } else { self.before_item().map(|()| None) }
    }

    /// Reads the key and its colon, if the item is an entry.
    fn before_item(&mut self) -> Result<(), Diagnostic> {
        if self.closer() == b']' {
            return Ok(());
        } else if self.peek() != Some(b'"') {
            return Err(self.expected("a key in double quotes"));
        }
        let key = self.string()?;
        if let Some(open) = self.open.last_mut() {
            open.keys.push(key);
        }
        if self.eat(b':') { Ok(()) } else { Err(self.expected("`:`")) }
    }

    /// Gives the innermost container, if it ends here.
    fn after_item(&mut self) -> Result<Option<Value>, Diagnostic> {
        let closer = self.closer();
        if self.eat(b',') {
            self.before_item().map(|()| None)
        } else if self.eat(closer) {
            Ok(self.close())
        } else {
            Err(self.expected(&format!("`,` or `{}`", char::from(closer))))
        }
    }

    fn closer(&self) -> u8 {
        self.open.last().map_or(b']', |open| open.closer)
    }

    fn close(&mut self) -> Option<Value> {
        let Open { start, closer, keys, values } = self.open.pop()?;
        Some(match closer {
            b']' => Array::from(values).with_place(self.source.place(start)).into(),
            _ => self.object(keys, values).into(),
        })
    }

    fn object(&mut self, keys: Vec<Text>, values: Vec<Value>) -> Object {
        let mut object = Object::new();
        for (key, value) in keys.into_iter().zip(values) {
            if object.get(&key).is_some() {
                self.warnings.add(|| {
                    let shown = key.as_str().escape_debug().to_string();
                    (
                        key.place(),
                        format!("this object has the key `{shown:.60}` twice, and the last value stands"),
                    )
                });
            }
            object.insert(key, value);
        }
        object
    }

    fn string(&mut self) -> Result<Text, Diagnostic> {
        let (start, bytes) = (self.offset, self.text.as_bytes());
        let mut end = start + 1;
        while let Some(&byte) = bytes.get(end).filter(|byte| !matches!(byte, b'"' | b'\n')) {
            end += if byte == b'\\' { 2 } else { 1 };
        }
        if bytes.get(end) != Some(&b'"') {
            let error = self.error(start, "this string does not end on its line".into());
            return Err(error.hint("add the missing `\"`; a line end in a string is written `\\n`"));
        }
        self.offset = end + 1;
        let text = from_json(&self.text[start..=end]).ok().as_ref().and_then(Text::of).ok_or_else(|| {
            self.error(start, "this string has an unknown escape or a control character".into())
                .hint(r#"the escapes are \" \\ \/ \b \f \n \r \t and \u with four hexadecimal digits"#)
        })?;
        Ok(text.annotated(self.source.place(start), None))
    }

    fn word(&mut self) -> Result<Value, Diagnostic> {
        let rest = &self.text[self.offset..];
        let after =
            rest.trim_start_matches(|next: char| next.is_ascii_alphanumeric() || "+-.".contains(next));
        let word = &rest[..rest.len() - after.len()];
        let value = from_json(word).map_err(|_| self.bad_word(word))?;
        self.offset += word.len();
        Ok(value.as_double().map_or(value, Value::from))
    }

    fn error(&self, offset: usize, message: String) -> Diagnostic {
        Diagnostic::new("SyntaxError", message).at(self.source.place(offset))
    }

    #[cold]
    fn bad_word(&self, word: &str) -> Diagnostic {
        if !word.starts_with(|first: char| first.is_ascii_digit() || first == '-') {
            return self.expected("a JSON value");
        }
        self.error(self.offset, "this number is malformed, or too large".into())
            .hint("write it as in 7, -0.5 or 1e3, with no leading zeros; the largest is about 1.8e308")
    }

    #[cold]
    fn expected(&self, wanted: &str) -> Diagnostic {
        let Some(found) = self.text[self.offset..].chars().next() else {
            let start = self.open.last().map_or(self.offset, |open| open.start);
            let error = self.error(start, format!("expected {wanted}, found the end of the text"));
            return error.hint("a program is one JSON value, with every bracket closed");
        };
        self.error(self.offset, format!("expected {wanted}, found `{}`", found.escape_debug()))
            .hint("JSON has strings in double quotes, commas only between items, and no comments")
    }
}
