//! The tokens of Glisp. What a character means depends on what it touches, so the reader asks for each kind.

use crate::syntax::{Diagnostic, Source};
use crate::value::{Place, Value};

pub(super) type Read<T> = Result<T, Diagnostic>;

#[derive(Clone, Copy)]
pub(super) struct Scanner<'a> {
    source: &'a Source,
    offset: usize,
}

pub(super) fn error(place: Place, message: impl Into<String>) -> Diagnostic {
    Diagnostic::new("SyntaxError", message).at(place)
}

fn is_in_word(character: char) -> bool {
    character.is_ascii_alphanumeric() || "+-*<>&|%_!$".contains(character)
}

fn starts_number(text: &str) -> bool {
    text.strip_prefix('-').unwrap_or(text).starts_with(|first: char| first.is_ascii_digit())
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

const COMPARISONS: [&str; 4] = ["<=", ">=", "==", "!="];

/// Whether `word` can name a binding, a field or a parameter.
pub(super) fn is_identifier(word: &str) -> bool {
    let is_reserved = matches!(word, "" | "_" | "!" | "%" | "|>" | "true" | "false");
    COMPARISONS.contains(&word) || !is_reserved && !starts_number(word) && word.chars().all(is_in_word)
}

impl<'a> Scanner<'a> {
    pub(super) fn new(source: &'a Source) -> Scanner<'a> {
        Scanner { source, offset: 0 }
    }

    pub(super) fn rest(&self) -> &'a str {
        &self.source.text()[self.offset..]
    }

    pub(super) fn peek(&self) -> Option<char> {
        self.rest().chars().next()
    }

    pub(super) fn place(&self) -> Place {
        self.source.place(self.offset)
    }

    pub(super) fn eat(&mut self, text: &str) -> bool {
        let is_next = self.rest().starts_with(text);
        self.offset += if is_next { text.len() } else { 0 };
        is_next
    }

    fn take_while(&mut self, is_wanted: impl Fn(char) -> bool) -> &'a str {
        let rest = self.rest();
        let length = rest.find(|character| !is_wanted(character)).unwrap_or(rest.len());
        self.offset += length;
        &rest[..length]
    }

    /// Skips whitespace and comments.
    pub(super) fn skip_space(&mut self) {
        self.take_while(char::is_whitespace);
        while self.eat(";") {
            self.take_while(|character| character != '\n');
            self.take_while(char::is_whitespace);
        }
    }

    /// Whether an element may end here.
    pub(super) fn is_at_boundary(&self) -> bool {
        self.peek().is_none_or(|next| next.is_whitespace() || ";)]}".contains(next))
    }

    pub(super) fn expect_boundary(&self) -> Read<()> {
        if self.is_at_boundary() { Ok(()) } else { Err(self.unexpected("whitespace between two elements")) }
    }

    pub(super) fn unexpected(&self, wanted: &str) -> Diagnostic {
        let found = match self.peek() {
            None => "the end of the text".into(),
            Some(next) if next.is_whitespace() => "whitespace".into(),
            Some(next) if next.is_ascii_graphic() => format!("`{next}`"),
            Some(next) => format!("`{next}` (U+{:04X})", u32::from(next)),
        };
        let error = error(self.place(), format!("expected {wanted}, found {found}"));
        match self.peek() {
            Some(',') => error.hint("Glisp has no commas"),
            Some('=') => {
                error.hint("`name = value` belongs in a let-block or a call; at the top level use `def`")
            }
            Some('\'' | '“' | '”' | '‘' | '’') => {
                error.hint("a string goes in straight double quotes")
            }
            Some('#') => error.hint("a comment starts with `;`"),
            Some(next) if !next.is_ascii() => error.hint("outside strings and comments, Glisp is ASCII"),
            _ => error,
        }
    }

    /// A name or a reserved word. It is empty if none is next.
    pub(super) fn word(&mut self) -> &'a str {
        COMPARISONS.into_iter().find(|word| self.eat(word)).unwrap_or_else(|| self.take_while(is_in_word))
    }

    pub(super) fn is_at_number(&self) -> bool {
        starts_number(self.rest())
    }

    pub(super) fn number(&mut self) -> Read<Value> {
        let place = self.place();
        let token = self.take_while(|character| is_in_word(character) || character == '.');
        let fraction_has_digits = token
            .split_once('.')
            .is_none_or(|(_, after)| after.starts_with(|next: char| next.is_ascii_digit()));
        token.parse::<f64>().ok().filter(|_| fraction_has_digits).map(Value::from).ok_or_else(|| {
            error(place, format!("`{token}` is not a number"))
                .hint("numbers look like 42, -3.14 and 1e-5, and a name cannot start with a digit")
        })
    }

    /// The name or the index after an accessor's dot or in a path.
    pub(super) fn key(&mut self) -> Read<Value> {
        let start = *self;
        match self.word() {
            word if is_identifier(word) => Ok(word.into()),
            word => (word.parse::<f64>().ok().filter(|_| is_digits(word)).map(Value::from))
                .ok_or_else(|| start.unexpected("a name or an index")),
        }
    }

    pub(super) fn path(&mut self) -> Read<&'a str> {
        let start = *self;
        loop {
            if !self.eat("..") && !self.eat(".") {
                self.key()?;
            }
            if !self.eat("/") {
                return Ok(&start.rest()[..self.offset - start.offset]);
            }
        }
    }

    pub(super) fn string(&mut self) -> Read<Value> {
        let (opening, mut string) = (self.place(), String::new());
        self.eat("\"");
        loop {
            string.push_str(self.take_while(|character| !matches!(character, '"' | '\\')));
            if self.eat("\"") {
                return Ok(string.into());
            }
            if self.peek().is_none() {
                return Err(error(opening, "this string is never closed").hint("end it with `\"`"));
            }
            string.push(self.escape()?);
        }
    }

    fn escape(&mut self) -> Read<char> {
        let place = self.place();
        let simple = [("\\n", '\n'), ("\\r", '\r'), ("\\t", '\t'), ("\\\"", '"'), ("\\\\", '\\')];
        if let Some((_, character)) = simple.into_iter().find(|(escape, _)| self.eat(escape)) {
            return Ok(character);
        }
        let first = self.code_unit().ok_or_else(|| {
            error(place, "this is not an escape").hint(r#"the escapes are \n, \r, \t, \", \\ and \uXXXX"#)
        })?;
        let second = (0xD800..0xDC00).contains(&first).then(|| self.code_unit()).flatten();
        char::decode_utf16([first].into_iter().chain(second)).next().and_then(Result::ok).ok_or_else(|| {
            error(place, "this is half of a surrogate pair")
                .hint("write both halves, or the character itself")
        })
    }

    fn code_unit(&mut self) -> Option<u16> {
        let digits = self.rest().strip_prefix("\\u")?.get(..4)?;
        let unit = u16::from_str_radix(digits, 16).ok().filter(|_| !digits.starts_with('+'))?;
        self.offset += "\\u".len() + digits.len();
        Some(unit)
    }
}
