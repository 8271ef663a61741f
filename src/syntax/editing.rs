//! Changing the bytes of a file by edits of the text that was read from it.
//!
//! Every byte outside the edits stays as it is, so the file keeps its encoding, byte-order mark and line ends.

use super::decode::Encoding;
use super::{Edit, Source};

/// `bytes` with `edits`, which are in order and do not overlap. None if `source` was not read from these bytes.
pub(crate) fn edited(bytes: &[u8], source: &Source, edits: &[Edit]) -> Option<Vec<u8>> {
    let (encoding, mark_bytes) = Encoding::detect(bytes).ok()?;
    let saved = encoding.decode(&bytes[mark_bytes..]).ok()?;
    if super::decode::normalise(&saved) != source.text() {
        return None;
    }
    // A second byte-order mark is no part of the source either.
    let mut rest = saved.strip_prefix('\u{FEFF}').unwrap_or(&saved);
    let (mut text, mut offset) = (saved[..saved.len() - rest.len()].to_owned(), 0);
    let line_end = line_end_of(&saved);
    for edit in edits {
        let (start, end) = (source.offset_of(edit.span.start), source.offset_of(edit.span.end));
        text.push_str(take(&mut rest, start - offset));
        take(&mut rest, end - start);
        text.push_str(&edit.text.replace('\n', line_end));
        offset = end;
    }
    text.push_str(rest);
    Some([&bytes[..mark_bytes], &encoding.encode(&text)].concat())
}

/// What ends the first line of `saved`, and so should end a line that is added to it.
pub(crate) fn line_end_of(saved: &str) -> &'static str {
    match &saved.as_bytes()[saved.find(['\r', '\n']).unwrap_or(saved.len())..] {
        [b'\r', b'\n', ..] => "\r\n",
        [b'\r', ..] => "\r",
        _ => "\n",
    }
}

/// Splits off the front of `saved` that is `length` bytes long once each CRLF is one byte.
fn take<'a>(saved: &mut &'a str, length: usize) -> &'a str {
    let step = |end: usize, _| end + if saved.as_bytes()[end..].starts_with(b"\r\n") { 2 } else { 1 };
    let (front, rest) = saved.split_at((0..length).fold(0, step));
    *saved = rest;
    front
}
