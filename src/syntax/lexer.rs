//! Splits text into tokens, skipping white space and comments.

use std::borrow::Cow;

use super::Diagnostic;
use super::characters::{Class, Prefix, Shape, classify, is_reserved};
use crate::value::Place;

/// Says that the text being read is, from `offset` on, a copy of the source from `place` on. A whole
/// file is one segment; code taken out of Markdown has one for each unbroken piece.
#[derive(Clone, Copy)]
pub(super) struct Segment {
    pub(super) offset: usize,
    pub(super) place: Place,
}

pub(super) enum Kind<'text> {
    /// An unquoted string, a number or a keyword, as it was written.
    Word(&'text str),
    /// A quoted string, with its escapes replaced.
    Quoted(Cow<'text, str>),
    Prefix(Prefix),
    /// An opening bracket, and the character that will close it.
    Open(Shape, char),
    OpenPrefix(Prefix, char),
    Close(char),
    Comma,
    Colon,
    End,
}

pub(super) struct Token<'text> {
    pub(super) kind: Kind<'text>,
    pub(super) start: usize,
    pub(super) end: usize,
}

pub(super) struct Lexer<'text> {
    text: &'text str,
    /// In order of offset. There are none if the text has no places.
    segments: &'text [Segment],
    offset: usize,
    token_start: usize,
    /// Whether an error says on which line it is.
    counts_lines: bool,
}

impl<'text> Lexer<'text> {
    pub(super) fn new(text: &'text str, segments: &'text [Segment]) -> Lexer<'text> {
        Lexer { text, segments, offset: 0, token_start: 0, counts_lines: segments.is_empty() }
    }

    /// For a caller that goes on after errors, to whom counting the lines for each would be quadratic.
    pub(super) fn without_lines(self) -> Lexer<'text> {
        Lexer { counts_lines: false, ..self }
    }

    pub(super) fn offset(&self) -> usize {
        self.offset
    }

    /// Where the latest token or block comment began, even if it was faulty.
    pub(super) fn token_start(&self) -> usize {
        self.token_start
    }

    /// The text that has not been read yet.
    pub(super) fn rest(&self) -> &'text str {
        &self.text[self.offset..]
    }

    /// The text from the start of its line up to `offset`.
    pub(super) fn line_before(&self, offset: usize) -> &'text str {
        self.text[..offset].rsplit('\n').next().unwrap_or_default()
    }

    pub(super) fn character_at(&self, offset: usize) -> char {
        self.text[offset..].chars().next().unwrap_or(' ')
    }

    #[inline]
    pub(super) fn place(&self, offset: usize) -> Place {
        let earlier = &self.segments[..self.segments.partition_point(|segment| segment.offset <= offset)];
        earlier.last().map_or(Place::NONE, |segment| {
            Place(segment.place.0.saturating_add((offset - segment.offset) as u32))
        })
    }

    /// A syntax error at `offset`. In text that has no places, a note says where it is.
    #[cold]
    pub(super) fn error(&self, offset: usize, message: impl Into<String>) -> Diagnostic {
        let error = Diagnostic::syntax(message).at(self.place(offset));
        if !self.counts_lines {
            return error;
        }
        let line = self.text[..offset].split('\n').count();
        error.note(format!("at line {line}, column {}", self.line_before(offset).chars().count() + 1))
    }

    /// Passes over `text` if it comes next.
    pub(super) fn eat(&mut self, text: &str) -> bool {
        let is_next = self.rest().starts_with(text);
        if is_next {
            self.offset += text.len();
        }
        is_next
    }

    #[inline]
    fn peek(&self) -> Option<char> {
        self.rest().chars().next()
    }

    #[inline]
    fn advance(&mut self) -> Option<char> {
        self.peek().inspect(|character| self.offset += character.len_utf8())
    }

    pub(super) fn skip_line(&mut self) {
        self.offset += self.rest().find('\n').unwrap_or(self.rest().len());
    }

    /// Skips white space and comments, but none that `stop` picks out by the text from there on.
    #[inline]
    pub(super) fn skip_blanks_until(&mut self, stop: impl Fn(&str) -> bool) -> Result<(), Diagnostic> {
        while let Some(character) = self.peek().filter(|_| !stop(self.rest())) {
            match classify(character) {
                Class::Space => self.offset += character.len_utf8(),
                Class::Semicolon => self.skip_line(),
                Class::Word if self.rest().starts_with("//") => self.skip_line(),
                Class::Word if self.rest().starts_with("/*") => self.skip_block_comment()?,
                _ => break,
            }
        }
        Ok(())
    }

    pub(super) fn skip_block_comment(&mut self) -> Result<(), Diagnostic> {
        self.token_start = self.offset;
        let mut depth = 0_usize;
        loop {
            if self.eat("/*") {
                depth += 1;
            } else if self.eat("*/") {
                depth -= 1;
                if depth == 0 {
                    return Ok(());
                }
            } else if self.advance().is_none() {
                let error = self.error(self.token_start, "this comment is never closed");
                return Err(error.hint("comments nest, so each `/*` needs its own `*/`").incomplete(true));
            }
        }
    }

    pub(super) fn next(&mut self) -> Result<Token<'text>, Diagnostic> {
        self.skip_blanks_until(|_| false)?;
        let start = self.offset;
        self.token_start = start;
        let Some(character) = self.advance() else { return Ok(Token { kind: Kind::End, start, end: start }) };
        let kind = match classify(character) {
            Class::Word => {
                self.offset += self.rest().find(is_reserved).unwrap_or(self.rest().len());
                Kind::Word(&self.text[start..self.offset])
            }
            Class::Quote(closers) => Kind::Quoted(self.quoted(character, closers)?),
            Class::Prefix(Prefix::Unquote) if ["@", "\u{FF20}", "\u{FE6B}"].iter().any(|at| self.eat(at)) => {
                Kind::Prefix(Prefix::UnquoteSplicing)
            }
            Class::Prefix(prefix) => Kind::Prefix(prefix),
            Class::Open(shape, closer) => Kind::Open(shape, closer),
            Class::OpenPrefix(prefix, closer) => Kind::OpenPrefix(prefix, closer),
            Class::Close => Kind::Close(character),
            Class::Comma => Kind::Comma,
            Class::Colon => Kind::Colon,
            Class::EndQuote => {
                let error =
                    self.error(start, format!("found the closing quote `{character}` outside a string"));
                return Err(error.hint("remove it, or add the opening quote"));
            }
            Class::Control | Class::Space | Class::Semicolon => {
                let code = u32::from(character);
                let error =
                    self.error(start, format!("found the control character U+{code:04X} outside a string"));
                return Err(
                    error.hint(format!("remove it, or write it in a quoted string as `\\u{code:04x}`"))
                );
            }
        };
        Ok(Token { kind, start, end: self.offset })
    }

    /// The rest of a string that `opener` began. An opener that cannot also close the string nests.
    fn quoted(&mut self, opener: char, closers: &[char]) -> Result<Cow<'text, str>, Diagnostic> {
        let mut unescaped = String::new();
        let mut copied_to = self.offset;
        let mut depth = 0_usize;
        loop {
            let offset = self.offset;
            match self.advance() {
                Some('\\') if !self.rest().is_empty() => {
                    unescaped.push_str(&self.text[copied_to..offset]);
                    unescaped.push(self.escape(offset)?);
                    copied_to = self.offset;
                }
                Some(character) if closers.contains(&character) => {
                    if depth == 0 {
                        let tail = &self.text[copied_to..offset];
                        return Ok(if unescaped.is_empty() {
                            tail.into()
                        } else {
                            (unescaped + tail).into()
                        });
                    }
                    depth -= 1;
                }
                Some(character) => depth += usize::from(character == opener),
                None => {
                    let error = self.error(self.token_start, "this string is never closed");
                    return Err(error.hint(format!("end it with `{}`", closers[0])).incomplete(true));
                }
            }
        }
    }

    /// The character meant by the escape whose backslash, at `start`, has just been read.
    fn escape(&mut self, start: usize) -> Result<char, Diagnostic> {
        let letter = self.advance().unwrap_or('\\');
        Ok(match letter {
            'b' => '\x08',
            'f' => '\x0C',
            'n' => '\n',
            'r' => '\r',
            't' => '\t',
            'v' => '\x0B',
            'u' => self.unicode_escape(start)?,
            '\\' | '/' => letter,
            _ => match classify(letter) {
                Class::Quote(_) | Class::EndQuote | Class::Prefix(Prefix::Quote | Prefix::SyntaxQuote) => {
                    letter
                }
                class => {
                    let message = match class {
                        Class::Space => "expected an escape after `\\`, found white space".to_owned(),
                        _ => format!("`\\{letter}` is not an escape"),
                    };
                    let hint = r#"write `\\` for a backslash; the other escapes are \" \/ \b \f \n \r \t \v and \uXXXX"#;
                    return Err(self.error(start, message).hint(hint));
                }
            },
        })
    }

    fn unicode_escape(&mut self, start: usize) -> Result<char, Diagnostic> {
        let Some(first) = code_unit(self.rest()) else {
            let error = self.error(start, "expected four hexadecimal digits after `\\u`");
            let is_cut_short = self.rest().bytes().all(|byte| byte.is_ascii_hexdigit());
            return Err(error
                .hint(r"write it like `\u00e9`, or write `\\` for a backslash")
                .incomplete(is_cut_short));
        };
        self.offset += "XXXX".len();
        let second = self.rest().strip_prefix("\\u").and_then(code_unit);
        let decoded = char::decode_utf16(std::iter::once(first).chain(second)).next().and_then(Result::ok);
        let character = decoded.unwrap_or(char::REPLACEMENT_CHARACTER);
        if character.len_utf16() == 2 {
            self.offset += "\\uXXXX".len();
        }
        Ok(character)
    }
}

/// The value of the four hexadecimal digits that `text` starts with.
fn code_unit(text: &str) -> Option<u16> {
    text.get(..4)?.chars().try_fold(0, |unit, digit| Some(unit << 4 | digit.to_digit(16)? as u16))
}
