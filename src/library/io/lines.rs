//! Lines from bytes that arrive in pieces.
//!
//! Invariants: the lines do not depend on where the pieces were cut, and dropping a call of
//! [`LineReader::next`] loses nothing.

use std::io;

use tokio::io::{AsyncRead, AsyncReadExt};

use super::Subject;
use crate::syntax::{DecodeError, Encoding, unify_line_ends};
use crate::value::memory::check_fits;
use crate::value::{Error, ErrorKind, Value};

/// The longest line of a file or pipe. It holds any likely JSON record, and refuses an endless one soon.
pub(super) const MAX_LINE_BYTES: usize = 256 << 20;

/// The first read is small, because a server has thousands of quiet connections. A full one doubles the next.
const SMALLEST_READ: usize = 1 << 10;
pub(super) const LARGEST_READ: usize = 64 << 10;

/// The longest byte-order mark.
pub(super) const MARK_BYTES: usize = 4;

pub(super) trait ByteSource: Send {
    /// Appends some bytes and counts them; none at the end. Dropping the future loses none.
    fn read_more(&mut self, bytes: &mut Vec<u8>) -> impl Future<Output = io::Result<usize>> + Send;
}

impl<R: AsyncRead + Unpin + Send> ByteSource for R {
    async fn read_more(&mut self, bytes: &mut Vec<u8>) -> io::Result<usize> {
        self.read_buf(bytes).await
    }
}

pub(super) struct LineReader<S> {
    pub(super) source: S,
    subject: Subject,
    /// None until enough has come to tell.
    encoding: Option<Encoding>,
    max_line_bytes: usize,
    read_size: usize,
    undecoded: Vec<u8>,
    /// The next line begins at `start`, and has no end before `searched`.
    text: String,
    start: usize,
    searched: usize,
    is_after_return: bool,
    lines_given: usize,
    /// Nothing follows `text`, for this reason.
    end: Option<Result<(), DecodeError>>,
    /// Where the first bytes were that became U+FFFD, until that is reported.
    pub(super) replaced: Option<Error>,
    has_replaced: bool,
    /// A line that was given and could not be delivered.
    pub(super) returned: Option<Value>,
}

impl<S: ByteSource> LineReader<S> {
    /// For a file as someone saved it: its encoding is detected, and bytes that are not text are an error.
    pub(super) fn of_document(source: S, subject: Subject) -> LineReader<S> {
        LineReader { encoding: None, ..LineReader::of_messages(source, subject, MAX_LINE_BYTES) }
    }

    /// For what another program says: UTF-8, with U+FFFD for bytes that are not.
    pub(super) fn of_messages(source: S, subject: Subject, max_line_bytes: usize) -> LineReader<S> {
        LineReader {
            source,
            subject,
            encoding: Some(Encoding::LenientUtf8),
            max_line_bytes,
            read_size: SMALLEST_READ,
            undecoded: Vec::new(),
            text: String::new(),
            start: 0,
            searched: 0,
            is_after_return: false,
            lines_given: 0,
            end: None,
            replaced: None,
            has_replaced: false,
            returned: None,
        }
    }

    /// The next line without its end, which is LF, CRLF or CR.
    pub(super) async fn next(&mut self) -> Result<Option<Value>, Error> {
        loop {
            if let Some(line) = self.next_if_read() {
                return Ok(Some(line));
            }
            let line = &self.text[self.start..self.searched];
            match &self.end {
                _ if line.len() > self.max_line_bytes => return Err(self.too_long()),
                None => {
                    check_fits(line.len())?;
                    self.read().await?
                }
                Some(Err(fault)) => return Err(not_text(&self.subject, self.lines_given, line, fault)),
                Some(Ok(())) if line.is_empty() => return Ok(None),
                Some(Ok(())) => self.text.push('\n'),
            }
        }
    }

    /// The next line, if it has come with its end and is within the limit.
    pub(super) fn next_if_read(&mut self) -> Option<Value> {
        self.returned.take().or_else(|| {
            let line_end = self.text[self.searched..].find('\n').map(|distance| self.searched + distance);
            self.searched = line_end.unwrap_or(self.text.len());
            let line = Some(&self.text[self.start..line_end?])
                .filter(|line| line.len() <= self.max_line_bytes)?
                .into();
            self.searched += 1;
            self.start = self.searched;
            self.lines_given += 1;
            Some(line)
        })
    }

    fn too_long(&self) -> Error {
        let (line, name, limit) = (self.lines_given + 1, &self.subject.name, self.max_line_bytes);
        let why = format!("line {line} from {name} is longer than the limit of {limit} bytes");
        self.subject.error(ErrorKind::LimitExceeded, why)
    }

    async fn read(&mut self) -> Result<(), Error> {
        self.text.drain(..self.start);
        self.searched -= std::mem::take(&mut self.start);
        if self.text.is_empty() {
            self.text.shrink_to(2 * LARGEST_READ);
        }
        self.undecoded.reserve(self.read_size);
        let count = self.source.read_more(&mut self.undecoded).await;
        let count = count.map_err(|cause| self.subject.failed(ErrorKind::ReadFailed, "read", &cause))?;
        if count >= self.read_size {
            self.read_size = LARGEST_READ.min(2 * self.read_size);
        }
        match self.decode(count == 0) {
            Ok(text) => {
                self.append(&text);
                self.end = (count == 0).then_some(Ok(()));
            }
            Err(fault) => {
                self.append(&fault.before);
                self.end = Some(Err(fault));
            }
        }
        Ok(())
    }

    fn decode(&mut self, is_last: bool) -> Result<String, DecodeError> {
        let bytes = &mut self.undecoded;
        let encoding = match self.encoding {
            Some(encoding) => encoding,
            // A short first line may be a whole answer to a prompt.
            None if bytes.len() < MARK_BYTES && !is_last && !bytes.contains(&b'\n') => {
                return Ok(String::new());
            }
            None => {
                let (encoding, mark_bytes) = Encoding::detect(bytes)?;
                bytes.drain(..mark_bytes);
                *self.encoding.insert(encoding)
            }
        };
        let whole = if is_last { bytes.len() } else { encoding.whole_characters(bytes) };
        if matches!(encoding, Encoding::LenientUtf8)
            && !self.has_replaced
            && str::from_utf8(&bytes[..whole]).is_err()
            && let Err(mut fault) = Encoding::Utf8.decode(&bytes[..whole])
        {
            let fresh = fault.before.strip_prefix('\n').filter(|_| self.is_after_return);
            fault.before = self.text.clone() + fresh.unwrap_or(&fault.before);
            (self.replaced, self.has_replaced) =
                (Some(not_text_after(&self.subject, self.lines_given, &fault)), true);
        }
        encoding.decode(bytes.drain(..whole).as_slice())
    }

    fn append(&mut self, text: &str) {
        if !text.is_empty() {
            let follows_return = std::mem::replace(&mut self.is_after_return, text.ends_with('\r'));
            let fresh = text.strip_prefix('\n').filter(|_| follows_return).unwrap_or(text);
            self.text.push_str(&unify_line_ends(fresh));
        }
    }
}

/// The fault came after `lines_before` whole lines and then all the text that it has itself.
pub(super) fn not_text_after(subject: &Subject, lines_before: usize, fault: &DecodeError) -> Error {
    let before = unify_line_ends(&fault.before);
    let line_start = before.rsplit('\n').next().unwrap_or_default();
    not_text(subject, lines_before + before.matches('\n').count(), line_start, fault)
}

/// The fault came after `lines_before` whole lines and then `line_start`.
fn not_text(subject: &Subject, lines_before: usize, line_start: &str, fault: &DecodeError) -> Error {
    let (line, column) = (lines_before + 1, line_start.chars().count() + 1);
    let why = format!("could not read {}:{line}:{column}: {}", subject.name, fault.message);
    subject
        .error(ErrorKind::ReadFailed, why)
        .with("line", line)
        .with("column", column)
        .hint(DecodeError::HINT)
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Pieces<'a>(std::slice::Chunks<'a, u8>);

    impl ByteSource for Pieces<'_> {
        async fn read_more(&mut self, bytes: &mut Vec<u8>) -> io::Result<usize> {
            let piece = self.0.next().unwrap_or_default();
            bytes.extend(piece);
            Ok(piece.len())
        }
    }

    #[test]
    fn lines_do_not_depend_on_the_encoding_or_on_where_the_bytes_are_cut() {
        let text = "\u{FEFF}é😀\r\n\r\n\u{FEFF}b\rc\n€";
        let utf16 = |unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
        for bytes in [text.as_bytes().to_vec(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
            for size in 1..=bytes.len() {
                let mut reader =
                    LineReader::of_document(Pieces(bytes.chunks(size)), Subject::new("path", ""));
                let next = || tokio_test::block_on(reader.next()).ok()??.as_str().map(String::from);
                let lines: Vec<_> = std::iter::from_fn(next).collect();
                assert_eq!(lines, ["é😀", "", "\u{FEFF}b", "c", "€"], "pieces of {size}");
            }
        }
    }
}
