//! Lines from bytes that arrive in pieces.
//!
//! Invariants: the lines do not depend on where the pieces were cut, a bad line costs no other, and dropping a
//! call of [`LineReader::next`] loses nothing.

use std::io;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt};

use super::Subject;
use super::source::{GZIP_HINT, GZIP_MAGIC};
use super::streams::Messages;
use crate::runtime::time::sleep;
use crate::syntax::{DecodeError, Encoding, unify_line_ends};
use crate::value::memory::check_fits;
use crate::value::{Error, ErrorKind, Value};

/// The longest line of a file or pipe. It holds any likely JSON record, and refuses an endless one soon.
pub(super) const MAX_LINE_BYTES: usize = 256 << 20;

/// The first read is small, because a server has thousands of quiet connections. A full one doubles the next.
pub(super) const SMALLEST_READ: usize = 1 << 10;
pub(super) const LARGEST_READ: usize = 64 << 10;

/// The longest byte-order mark.
pub(crate) const MARK_BYTES: usize = 4;

/// How long to wait before reading again from a file that is non-blocking, and had nothing.
const RETRY_PAUSE: Duration = Duration::from_millis(10);

/// What comes in place of a line.
pub(super) struct Fault {
    pub(super) error: Error,
    /// Otherwise only this line is lost.
    pub(super) ends_source: bool,
}

pub(super) trait ByteSource: Send {
    /// Appends some bytes and counts them; none at the end. Dropping the future loses none.
    fn read_more(&mut self, bytes: &mut Vec<u8>) -> impl Future<Output = io::Result<usize>> + Send;
}

impl<R: AsyncRead + Unpin + Send> ByteSource for R {
    async fn read_more(&mut self, bytes: &mut Vec<u8>) -> io::Result<usize> {
        self.read_buf(bytes).await
    }
}

/// Appends up to about `size` bytes and counts them, and makes `size` that of the next read.
pub(super) async fn read_some(
    source: &mut impl ByteSource,
    bytes: &mut Vec<u8>,
    size: &mut usize,
) -> io::Result<usize> {
    bytes.reserve(*size);
    let count = loop {
        match source.read_more(bytes).await {
            Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => sleep(RETRY_PAUSE).await,
            count => break count?,
        }
    };
    if count >= *size {
        *size = LARGEST_READ.min(2 * *size);
    }
    Ok(count)
}

pub(super) struct LineReader<S> {
    pub(super) source: S,
    subject: Subject,
    /// None until enough has come to tell.
    encoding: Option<Encoding>,
    /// Whether what is detected as UTF-8 may have bytes that are not.
    is_lenient: bool,
    max_line_bytes: usize,
    read_size: usize,
    undecoded: Vec<u8>,
    /// The next line begins at `start`, and has no end before `searched`.
    text: String,
    start: usize,
    searched: usize,
    is_after_return: bool,
    lines_given: usize,
    /// Why `undecoded` does not go on with the last line of `text`.
    bad_bytes: Option<DecodeError>,
    /// The rest of a bad line is being passed over.
    is_skipping: bool,
    /// There may be more text in `undecoded`.
    has_news: bool,
    is_exhausted: bool,
    /// Where the first bytes were that became U+FFFD, until that is reported.
    replaced: Option<Error>,
    has_replaced: bool,
    /// Lines that were given and could not be delivered, the earliest last.
    returned: Vec<Result<Value, Fault>>,
}

impl<S: ByteSource> LineReader<S> {
    /// For a file as someone saved it: its encoding is detected, and bytes that are not text are an error.
    pub(super) fn of_document(source: S, subject: Subject) -> LineReader<S> {
        LineReader { encoding: None, ..LineReader::of_messages(source, subject, MAX_LINE_BYTES) }
    }

    /// For a file that another program is writing: its encoding is detected, and bytes that are not UTF-8 become
    /// U+FFFD.
    pub(super) fn of_log(source: S, subject: Subject) -> LineReader<S> {
        LineReader { is_lenient: true, ..LineReader::of_document(source, subject) }
    }

    /// For what another program says: UTF-8, with U+FFFD for bytes that are not.
    pub(super) fn of_messages(source: S, subject: Subject, max_line_bytes: usize) -> LineReader<S> {
        LineReader {
            source,
            subject,
            encoding: Some(Encoding::LenientUtf8),
            is_lenient: false,
            max_line_bytes,
            read_size: SMALLEST_READ,
            undecoded: Vec::new(),
            text: String::new(),
            start: 0,
            searched: 0,
            is_after_return: false,
            lines_given: 0,
            bad_bytes: None,
            is_skipping: false,
            has_news: false,
            is_exhausted: false,
            replaced: None,
            has_replaced: false,
            returned: Vec::new(),
        }
    }

    /// The next line without its end, which is LF, CRLF or CR.
    pub(super) async fn next(&mut self) -> Result<Option<Value>, Fault> {
        loop {
            if let Some(line) = self.next_if_read() {
                return line.map(Some);
            }
            let line = &self.text[self.start..];
            if line.len() > self.max_line_bytes {
                return Err(self.skip_line(self.too_long()));
            } else if let Some(fault) = &self.bad_bytes {
                return Err(self.skip_line(not_text(&self.subject, self.lines_given, line, fault)));
            } else if self.has_news || !self.is_exhausted {
                self.advance().await.map_err(|error| self.give_up(error))?;
            } else if line.is_empty() {
                return Ok(None);
            } else {
                self.text.push('\n');
            }
        }
    }

    /// The next line, if it has come with its end.
    pub(super) fn next_if_read(&mut self) -> Option<Result<Value, Fault>> {
        self.returned.pop().or_else(|| {
            let unsearched = &self.text.as_bytes()[self.searched..];
            let line_end = memchr::memchr(b'\n', unsearched).map(|distance| self.searched + distance);
            self.searched = line_end.unwrap_or(self.text.len());
            let line = match &self.text[self.start..line_end?] {
                line if line.len() <= self.max_line_bytes => Ok(line.into()),
                _ => Err(Fault { error: self.too_long(), ends_source: false }),
            };
            self.searched += 1;
            self.start = self.searched;
            self.lines_given += 1;
            Some(line)
        })
    }

    pub(super) fn name(&self) -> &str {
        &self.subject.name
    }

    /// That of the line that was given last.
    pub(super) fn line_number(&self) -> usize {
        self.lines_given - self.returned.len()
    }

    fn too_long(&self) -> Error {
        let (line, name, limit) = (self.lines_given + 1, &self.subject.name, self.max_line_bytes);
        let why = format!("line {line} from {name} is longer than the limit of {limit} bytes");
        self.subject.error(ErrorKind::LimitExceeded, why).with("line", line)
    }

    /// Drops the line that `text` ends with, and what is still to come of it.
    fn skip_line(&mut self, error: Error) -> Fault {
        self.text.truncate(self.start);
        (self.searched, self.bad_bytes, self.is_skipping, self.has_news) = (self.start, None, true, true);
        self.lines_given += 1;
        Fault { error, ends_source: false }
    }

    fn give_up(&mut self, error: Error) -> Fault {
        (self.text, self.start, self.searched) = Default::default();
        (self.undecoded, self.has_news, self.is_exhausted) = (Vec::new(), false, true);
        Fault { error, ends_source: true }
    }

    /// Adds to `text`, from bytes that have come already if there are any.
    async fn advance(&mut self) -> Result<(), Error> {
        self.text.drain(..self.start);
        self.searched -= std::mem::take(&mut self.start);
        if self.text.is_empty() {
            self.text.shrink_to(2 * LARGEST_READ);
        }
        if !std::mem::take(&mut self.has_news) {
            check_fits(self.text.len())?;
            self.read().await.map_err(|cause| self.subject.failed(ErrorKind::ReadFailed, "read", &cause))?;
        }
        if self.encoding.is_none() && !self.is_lenient && self.undecoded.starts_with(&GZIP_MAGIC) {
            return Err(still_packed(&self.subject));
        }
        let encoding = self.encoding().map_err(|fault| not_text(&self.subject, 0, "", &fault))?;
        encoding.into_iter().for_each(|encoding| self.decode(encoding));
        Ok(())
    }

    async fn read(&mut self) -> io::Result<()> {
        self.is_exhausted = read_some(&mut self.source, &mut self.undecoded, &mut self.read_size).await? == 0;
        Ok(())
    }

    /// None until enough has come to tell.
    fn encoding(&mut self) -> Result<Option<Encoding>, DecodeError> {
        let bytes = &mut self.undecoded;
        // A short first line may be a whole answer to a prompt.
        if self.encoding.is_none()
            && (bytes.len() >= MARK_BYTES || self.is_exhausted || bytes.contains(&b'\n'))
        {
            let (encoding, mark_bytes) = Encoding::detect(bytes)?;
            bytes.drain(..mark_bytes);
            let is_lenient = self.is_lenient && matches!(encoding, Encoding::Utf8);
            self.encoding = Some(if is_lenient { Encoding::LenientUtf8 } else { encoding });
        }
        Ok(self.encoding)
    }

    /// Drops undecoded bytes, up to and with the next line end.
    fn skip(&mut self, encoding: Encoding) {
        let (line_feed, carriage_return) = (encoding.encode("\n"), encoding.encode("\r"));
        let mut passed = 0;
        for unit in self.undecoded.chunks_exact(line_feed.len()) {
            passed += unit.len();
            if *unit == *line_feed || *unit == *carriage_return {
                (self.is_skipping, self.is_after_return) = (false, *unit == *carriage_return);
                break;
            }
        }
        self.undecoded.drain(..passed);
    }

    fn decode(&mut self, encoding: Encoding) {
        if self.is_skipping {
            self.skip(encoding);
            if self.is_skipping {
                return;
            }
        }
        let bytes = &self.undecoded;
        let whole = if self.is_exhausted { bytes.len() } else { encoding.whole_characters(bytes) };
        if matches!(encoding, Encoding::Utf8 | Encoding::LenientUtf8)
            && let Ok(text) = str::from_utf8(&bytes[..whole])
        {
            append_with_line_feeds(&mut self.text, text, &mut self.is_after_return);
            self.undecoded.drain(..whole);
            return;
        }
        if matches!(encoding, Encoding::LenientUtf8)
            && !self.has_replaced
            && let Err(mut fault) = Encoding::Utf8.decode(&bytes[..whole])
        {
            let fresh = fault.before.strip_prefix('\n').filter(|_| self.is_after_return);
            fault.before = self.text.clone() + fresh.unwrap_or(&fault.before);
            (self.replaced, self.has_replaced) =
                (Some(not_text_after(&self.subject, self.lines_given, &fault)), true);
        }
        let (text, used) = match encoding.decode(&bytes[..whole]) {
            Ok(text) => (text, whole),
            Err(mut fault) => {
                let text = std::mem::take(&mut fault.before);
                let used = encoding.encode(&text).len();
                self.bad_bytes = Some(fault);
                (text, used)
            }
        };
        self.undecoded.drain(..used);
        append_with_line_feeds(&mut self.text, &text, &mut self.is_after_return);
    }
}

/// Adds `more` with LF for each line end. A CRLF may have been cut in two.
pub(crate) fn append_with_line_feeds(text: &mut String, more: &str, is_after_return: &mut bool) {
    if !more.is_empty() {
        let follows_return = std::mem::replace(is_after_return, more.ends_with('\r'));
        let mut rest = more.strip_prefix('\n').filter(|_| follows_return).unwrap_or(more);
        while let Some(end) = memchr::memchr(b'\r', rest.as_bytes()) {
            text.extend([&rest[..end], "\n"]);
            rest = rest[end + 1..].strip_prefix('\n').unwrap_or(&rest[end + 1..]);
        }
        text.push_str(rest);
    }
}

impl<S: ByteSource> Messages for LineReader<S> {
    fn next(&mut self) -> impl Future<Output = Result<Option<Value>, Fault>> + Send {
        LineReader::next(self)
    }

    fn next_if_read(&mut self) -> Option<Result<Value, Fault>> {
        LineReader::next_if_read(self)
    }

    fn give_back(&mut self, line: Result<Value, Fault>) {
        self.returned.push(line);
    }

    fn take_replaced(&mut self) -> Option<Error> {
        self.replaced.take()
    }
}

pub(super) fn still_packed(subject: &Subject) -> Error {
    let cause = io::Error::new(io::ErrorKind::InvalidData, "this is gzip data, not text");
    subject.failed(ErrorKind::ReadFailed, "read", &cause).hint(GZIP_HINT)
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

    #[test]
    fn a_bad_line_costs_no_other_wherever_the_bytes_are_cut() {
        // Each `?` stands for something that is not text.
        let text = "\u{FEFF}a\r\nb?\r\n?\u{A00}\u{D0A}?\rc\ntoo long\r\ntoo long?\n\nd\n?";
        let utf8 = text.bytes().map(|byte| if byte == b'?' { 0xE9 } else { byte }).collect();
        let units = || text.encode_utf16().map(|unit| if unit == u16::from(b'?') { 0xD800 } else { unit });
        let utf16 = |bytes: fn(u16) -> [u8; 2]| units().flat_map(bytes).collect::<Vec<_>>();
        for bytes in [utf8, utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
            for size in 1..=bytes.len() {
                let mut reader =
                    LineReader::of_document(Pieces(bytes.chunks(size)), Subject::new("path", ""));
                reader.max_line_bytes = 4;
                let next = || match tokio_test::block_on(reader.next()) {
                    Ok(line) => line?.as_str().map(String::from),
                    Err(_) => Some(reader.lines_given.to_string()),
                };
                let lines: Vec<_> = std::iter::from_fn(next).collect();
                assert_eq!(lines, ["a", "2", "3", "c", "5", "6", "", "d", "9"], "pieces of {size}");
            }
        }
    }
}
