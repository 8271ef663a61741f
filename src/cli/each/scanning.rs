//! Where the JSON values in a text begin and end, found without parsing them, so that they can be parsed in parallel.
//!
//! It judges nothing. But a record that was cut off must not swallow the rest of an endless input, so a record also
//! ends where it can no longer be JSON for want of a comma or a closing quote. The parser then says what is wrong.
//!
//! Invariant: the records do not depend on the pieces in which the text comes.

use std::ops::Range;

#[derive(Default)]
pub(super) struct Scanner {
    /// How far it has looked.
    position: usize,
    /// Where the unfinished record begins.
    start: Option<usize>,
    depth: usize,
    token: Token,
    /// Whether a value has ended, and no comma or colon has followed.
    is_after_value: bool,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Token {
    #[default]
    None,
    String,
    /// A string, right after a backslash.
    Escape,
    /// A number, a literal, or nonsense.
    Word,
}

/// Files that were joined bring theirs along.
const BYTE_ORDER_MARK: &[u8] = "\u{FEFF}".as_bytes();

fn ends_word(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t' | b'\n' | b'"' | b',' | b':' | b'[' | b']' | b'{' | b'}')
}

impl Scanner {
    /// Adds the records that have ended since the last call. `text` is as it was then, with more at its end. Its
    /// line ends are LF.
    pub(super) fn scan(&mut self, text: &str, records: &mut Vec<Range<usize>>) {
        let bytes = text.as_bytes();
        while self.position < bytes.len() {
            if self.step(bytes) {
                records.extend(self.start.map(|start| start..self.position));
                *self = Scanner { position: self.position, ..Scanner::default() };
            }
        }
    }

    /// Moves past a token, or as much of it as there is. True if the record ends there.
    #[inline(always)]
    fn step(&mut self, bytes: &[u8]) -> bool {
        let rest = &bytes[self.position..];
        match self.token {
            Token::None => self.begin_token(rest),
            Token::Escape => {
                (self.position, self.token) = (self.position + 1, Token::String);
                rest[0] == b'\n'
            }
            Token::String => {
                let distance = memchr::memchr3(b'"', b'\\', b'\n', rest);
                self.position += distance.map_or(rest.len(), |distance| distance + 1);
                match distance.map(|distance| rest[distance]) {
                    Some(b'"') => self.end_value(),
                    Some(b'\\') => {
                        self.token = Token::Escape;
                        false
                    }
                    line_end => line_end.is_some(),
                }
            }
            Token::Word => {
                let distance = rest.iter().position(|byte| ends_word(*byte));
                self.position += distance.unwrap_or(rest.len());
                distance.is_some() && self.end_value()
            }
        }
    }

    #[inline(always)]
    fn begin_token(&mut self, rest: &[u8]) -> bool {
        let (byte, here) = (rest[0], self.position);
        self.position += 1;
        if matches!(byte, b' ' | b'\t' | b'\n') {
            return false;
        } else if self.start.is_none() && rest.starts_with(BYTE_ORDER_MARK) {
            self.position = here + BYTE_ORDER_MARK.len();
            return false;
        }
        self.start.get_or_insert(here);
        match byte {
            b',' | b':' => !std::mem::take(&mut self.is_after_value),
            b']' | b'}' => {
                (self.depth, self.is_after_value) = (self.depth.saturating_sub(1), true);
                self.depth == 0
            }
            b'[' | b'{' => {
                self.depth += 1;
                self.is_after_value
            }
            _ => {
                self.token = if byte == b'"' { Token::String } else { Token::Word };
                false
            }
        }
    }

    #[inline(always)]
    fn end_value(&mut self) -> bool {
        self.token = Token::None;
        std::mem::replace(&mut self.is_after_value, true) || self.depth == 0
    }

    /// Where the text begins that is still needed.
    pub(super) fn unfinished(&self) -> usize {
        self.start.unwrap_or(self.position)
    }

    /// Says that the text before [`unfinished`](Self::unfinished) has been taken away.
    pub(super) fn drop_finished(&mut self) {
        self.position -= self.unfinished();
        self.start = self.start.map(|_| 0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[track_caller]
    fn assert_records(text: &str, expected: &[&str]) {
        for size in 1..=text.len() {
            let (mut scanner, mut records) = (Scanner::default(), Vec::new());
            for end in (size..text.len() + size).step_by(size) {
                scanner.scan(&text[..text.floor_char_boundary(end)], &mut records);
            }
            let records: Vec<_> = records.into_iter().map(|record| &text[record]).collect();
            assert_eq!(records, expected, "pieces of {size}");
        }
    }

    #[test]
    fn values_are_found_wherever_the_text_is_cut() {
        let values =
            ["1", r#""é\"}\\""#, "{\"a\": [1,\n {}, \"]\"],\n\"b\": null}", "[]", "[[]]", "-2e3", "true"];
        assert_records(&(values.join(" \n\u{FEFF}") + "\n"), &values);
        assert_records(r#"{}[1]"a""b"2{}"#, &["{}", "[1]", "\"a\"", "\"b\"", "2", "{}"]);
    }

    #[test]
    fn a_record_that_was_cut_off_ends_soon() {
        assert_records("{\"a\":1\n{", &["{\"a\":1\n{"]);
        assert_records("{\"a\":\n{}\n[", &["{\"a\":\n{}\n["]);
        assert_records("[1\né\n", &["[1\né"]);
        assert_records("{\"a\n", &["{\"a\n"]);
        assert_records("\"a\\\n", &["\"a\\\n"]);
        assert_records(",]", &[",", "]"]);
    }
}
