//! Guira's tokens. Ends of lines come out only where they mean something: outside brackets.

use dashu_int::UBig;

use super::data::GRAINS;
use super::number::{Literal, Number};
use crate::value::{Error, Value};

/// Why a text cannot be read.
pub(super) struct Mistake {
    pub(super) offset: usize,
    pub(super) why: String,
    pub(super) hint: &'static str,
    /// The text is well formed, but asks for too much.
    pub(super) is_limit: bool,
}

impl Mistake {
    pub(super) fn new(offset: usize, why: impl Into<String>, hint: &'static str) -> Mistake {
        Mistake { offset, why: why.into(), hint, is_limit: false }
    }
}

pub(super) enum Token<'a> {
    Name(&'a str),
    /// A number or a string.
    Constant(Value),
    /// With the name that it stands for.
    Grain(&'static str),
    Open,
    Close,
    Colon,
    Dot,
    Backslash,
    /// The next line that is not blank begins at this column.
    Line(usize),
    End,
}

pub(super) struct Lexer<'a> {
    text: &'a str,
    offset: usize,
    brackets: usize,
    /// Where the line began, until its first token has been announced.
    line_start: Option<usize>,
    /// What making the numbers took.
    pub(super) work: usize,
}

fn begins_name(byte: u8) -> bool {
    byte.is_ascii_alphabetic() || b"_<>?=-+*/%$".contains(&byte)
}

impl<'a> Lexer<'a> {
    pub(super) fn new(text: &'a str) -> Lexer<'a> {
        Lexer { text, offset: 0, brackets: 0, line_start: Some(0), work: 0 }
    }

    /// The next token and its offset.
    pub(super) fn next(&mut self) -> Result<(Token<'a>, usize), Mistake> {
        self.skip_blanks()?;
        let start = self.offset;
        let Some(first) = self.text[start..].chars().next() else { return Ok((Token::End, start)) };
        if let Some(line_start) = self.line_start.take() {
            return Ok((Token::Line(start - line_start), start));
        }
        let token = match first {
            '"' => Token::Constant(self.string()?),
            '~' | '0'..='9' => Token::Constant(self.number()?),
            _ if first.is_ascii() && begins_name(first as u8) => {
                Token::Name(self.take_while(|byte| begins_name(byte) || byte.is_ascii_digit()))
            }
            _ => self.punctuation(first)?,
        };
        Ok((token, start))
    }

    fn punctuation(&mut self, mark: char) -> Result<Token<'a>, Mistake> {
        let token = match mark {
            '[' => {
                self.brackets += 1;
                Token::Open
            }
            ']' => {
                self.brackets = self.brackets.saturating_sub(1);
                Token::Close
            }
            ':' => Token::Colon,
            '.' => Token::Dot,
            '\\' => Token::Backslash,
            _ => Token::Grain(GRAINS.iter().find(|grain| grain.0 == mark).ok_or_else(|| self.stray(mark))?.1),
        };
        self.offset += 1;
        Ok(token)
    }

    fn stray(&self, character: char) -> Mistake {
        let hint = match character {
            '(' | ')' | '{' | '}' => "lists are written with `[` and `]`",
            _ => "a name is made of ASCII letters, digits and _ < > ? = - + * / % $",
        };
        Mistake::new(self.offset, format!("unexpected character {character:?}"), hint)
    }

    fn skip_blanks(&mut self) -> Result<(), Mistake> {
        loop {
            match self.byte(0) {
                Some(b' ' | b'\r') => self.offset += 1,
                Some(b'#') => _ = self.take_while(|byte| byte != b'\n'),
                Some(b'\n') => {
                    self.offset += 1;
                    self.line_start = (self.brackets == 0).then_some(self.offset);
                }
                Some(b'\t') => {
                    let why = "a tab may stand only in a string or a comment";
                    return Err(Mistake::new(self.offset, why, "use spaces"));
                }
                _ => return Ok(()),
            }
        }
    }

    fn byte(&self, ahead: usize) -> Option<u8> {
        self.text.as_bytes().get(self.offset + ahead).copied()
    }

    fn take_while(&mut self, is_wanted: impl Fn(u8) -> bool) -> &'a str {
        let rest = &self.text[self.offset..];
        let length = rest.bytes().take_while(|byte| is_wanted(*byte)).count();
        self.offset += length;
        &rest[..length]
    }

    fn string(&mut self) -> Result<Value, Mistake> {
        let (start, mut string) = (self.offset, String::new());
        self.offset += 1;
        loop {
            string.push_str(self.take_while(|byte| !matches!(byte, b'"' | b'\\' | b'\n')));
            match (self.byte(0), self.byte(1)) {
                (Some(b'"'), _) => {
                    self.offset += 1;
                    return Ok(string.into());
                }
                (Some(b'\\'), Some(b'n')) => string.push('\n'),
                (Some(b'\\'), Some(byte @ (b'"' | b'\'' | b'\\'))) => string.push(byte.into()),
                (Some(b'\\'), _) => {
                    return Err(Mistake::new(
                        self.offset,
                        "unknown escape",
                        r#"the escapes are \n \" \' \\"#,
                    ));
                }
                _ => {
                    let hint = r#"end it with `"`, and write a line break as \n"#;
                    return Err(Mistake::new(start, "this string is not closed on its line", hint));
                }
            }
            self.offset += 2;
        }
    }

    /// The digits that come next, without their underscores.
    fn digits(&mut self, radix: u32) -> String {
        self.take_while(|byte| byte == b'_' || char::from(byte).is_digit(radix)).replace('_', "")
    }

    /// The decimal digits after `prefix`, if both come next.
    fn digits_after(&mut self, prefix: &str) -> Option<String> {
        self.text[self.offset..].strip_prefix(prefix)?.bytes().next().filter(u8::is_ascii_digit)?;
        self.offset += prefix.len();
        Some(self.digits(10))
    }

    fn number(&mut self) -> Result<Value, Mistake> {
        let start = self.offset;
        let too_large = |error: Error| Mistake {
            is_limit: true,
            ..Mistake::new(start, error.why(), "write a number with fewer digits or a smaller exponent")
        };
        let is_negative = self.byte(0) == Some(b'~');
        self.offset += usize::from(is_negative);
        let radix = match (self.byte(0), self.byte(1)) {
            (Some(b'0'), Some(b'x')) => 16,
            (Some(b'0'), Some(b'b')) => 2,
            (Some(b'0'..=b'9'), _) => 10,
            _ => return Err(Mistake::new(start, "`~` needs a digit after it", "minus seven is `~7`")),
        };
        self.offset += if radix == 10 { 0 } else { 2 };
        let mut digits = self.digits(radix);
        if digits.is_empty() || (is_negative && radix != 10) {
            let why = "a number in base 16 or 2 needs a digit, and takes no sign";
            return Err(Mistake::new(start, why, "write it like `0xff` or `0b101`"));
        }
        let (mut denominator, mut places, mut exponent) = (UBig::ONE, None, 0);
        if radix == 10 {
            if let Some(below) = self.digits_after("/") {
                denominator = Literal::magnitude(&below, 10).map_err(too_large)?;
            } else if let Some(fraction) = self.digits_after(".") {
                digits += &fraction;
                places = Some(fraction.len() as i64);
            }
            // One that does not fit is past the limit all the same.
            let size = |digits: String| i64::from(digits.parse().unwrap_or(u32::MAX));
            let positive = self.digits_after("e").map(size);
            exponent = positive.or_else(|| Some(-size(self.digits_after("e~")?))).unwrap_or(0);
        }
        if denominator.is_zero() {
            return Err(Mistake::new(start, "this ratio divides by zero", "give it another denominator"));
        }
        let magnitude = Literal::magnitude(&digits, radix).map_err(too_large)?;
        let literal = Literal { is_negative, magnitude, denominator, places, exponent };
        let number = Number::of_literal(literal).map_err(too_large)?;
        self.work += number.cost_with(&number);
        Ok(number.into())
    }
}
