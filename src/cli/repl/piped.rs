//! Inputs from a pipe or a file: no prompts, and nobody to ask.

use std::io::{BufRead, Cursor, Read};

use super::{Inputs, needs_more};
use crate::engine::interactive::User;
use crate::syntax::decode;

/// Up to this many bytes, an input is read afresh after each line to see if it is whole. That is quadratic,
/// so a longer one is read only when its brackets seem to balance.
const SHORT_INPUT_BYTES: usize = 8 << 10;

pub(in crate::cli) struct Piped(Box<dyn BufRead>);

impl Piped {
    /// For an input that was given some other way.
    pub(in crate::cli) fn empty() -> Piped {
        Piped(Box::new(std::io::empty()))
    }

    pub(in crate::cli) fn new() -> std::io::Result<Piped> {
        let mut input = std::io::stdin().lock();
        // These begin the byte-order marks of UTF-16, and no text in UTF-8.
        if !matches!(input.fill_buf()?, [0xFE | 0xFF, ..]) {
            return Ok(Piped(Box::new(input)));
        }
        let mut bytes = Vec::new();
        input.read_to_end(&mut bytes)?;
        let text = decode(&bytes).map_err(|error| std::io::Error::other(error.message))?;
        Ok(Piped(Box::new(Cursor::new(text))))
    }
}

impl Inputs for Piped {
    fn next(&mut self, _: impl FnOnce() -> Vec<String>) -> Option<std::io::Result<String>> {
        let (mut text, mut open) = (String::new(), 0);
        loop {
            let start = text.len();
            match self.0.read_line(&mut text) {
                Ok(0) => return (start > 0).then_some(Ok(text)),
                Ok(_) => open += brackets_opened(&text[start..]),
                Err(cause) => return (cause.kind() == std::io::ErrorKind::InvalidData).then_some(Err(cause)),
            }
            if (text.len() <= SHORT_INPUT_BYTES || open <= 0) && !needs_more(&text) {
                return Some(Ok(text));
            }
        }
    }

    fn remark(&self, _: &str) {}
}

/// How many more ASCII brackets a line opens than it closes, outside its strings and `;` comment.
fn brackets_opened(line: &str) -> isize {
    let (mut open, mut is_in_string, mut bytes) = (0, false, line.bytes());
    while let Some(byte) = bytes.next() {
        match (byte, is_in_string) {
            (b'"', _) => is_in_string = !is_in_string,
            (b'\\', true) => drop(bytes.next()),
            (b'(' | b'[' | b'{', false) => open += 1,
            (b')' | b']' | b'}', false) => open -= 1,
            (b';', false) => break,
            _ => {}
        }
    }
    open
}

impl User for Piped {
    async fn interruption(&self) {
        std::future::pending().await
    }
}
