//! Inputs from a pipe or a file: no prompts, and nobody to ask.

use std::io::{BufRead, BufReader, Cursor, Read};

use super::{Inputs, needs_more};
use crate::library::Blocking;
use crate::syntax::{Encoding, decode};
use crate::tools::interactive::User;

/// Up to this many bytes, an input is read afresh after each line to see if it is whole. That is quadratic,
/// so a longer one is read only when its brackets seem to balance.
const SHORT_INPUT_BYTES: usize = 8 << 10;

pub(in crate::cli) struct Piped {
    source: Box<dyn BufRead>,
    /// The last line ended in CR, so an LF that comes next belongs to it.
    is_after_return: bool,
    lines_read: usize,
}

impl Piped {
    /// For an input that was given some other way.
    pub(in crate::cli) fn empty() -> Piped {
        Piped::of(std::io::empty())
    }

    pub(in crate::cli) fn new() -> std::io::Result<Piped> {
        let mut input = BufReader::new(Blocking(std::io::stdin().lock()));
        // These begin the byte-order marks of UTF-16, and no text in UTF-8.
        if !matches!(input.fill_buf()?, [0xFE | 0xFF, ..]) {
            return Ok(Piped::of(input));
        }
        let mut bytes = Vec::new();
        input.read_to_end(&mut bytes)?;
        let text = decode(&bytes).map_err(|error| std::io::Error::other(error.message))?;
        Ok(Piped::of(Cursor::new(text)))
    }

    fn of(source: impl BufRead + 'static) -> Piped {
        Piped { source: Box::new(source), is_after_return: false, lines_read: 0 }
    }

    /// The next line, with LF for whichever end it has. It is empty once there are no more.
    fn line(&mut self) -> std::io::Result<String> {
        let mut line = Vec::new();
        for byte in self.source.by_ref().bytes() {
            let byte = byte?;
            match (byte, std::mem::replace(&mut self.is_after_return, byte == b'\r')) {
                (b'\n', true) => {}
                (b'\n' | b'\r', _) => {
                    line.push(b'\n');
                    break;
                }
                _ => line.push(byte),
            }
        }
        self.lines_read += 1;
        Encoding::Utf8.decode(&line).map_err(|fault| {
            let (line, column) = (self.lines_read, fault.before.chars().count() + 1);
            let why = format!("<stdin>:{line}:{column}: {}", fault.message);
            std::io::Error::new(std::io::ErrorKind::InvalidData, why)
        })
    }
}

impl Inputs for Piped {
    fn next(&mut self, _: impl FnOnce() -> Vec<String>) -> Option<std::io::Result<String>> {
        let (mut text, mut open) = (String::new(), 0);
        loop {
            match self.line() {
                Ok(line) if line.is_empty() => return (!text.is_empty()).then_some(Ok(text)),
                Ok(line) => {
                    open += brackets_opened(&line);
                    text += &line;
                }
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
