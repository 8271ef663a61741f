//! From the bytes of a body to its text: undoing its compression, and reading its character set.

use std::io::{self, Read};

use encoding_rs::{Encoding, UTF_8};
use flate2::bufread::{DeflateDecoder, GzDecoder, ZlibDecoder};
use hyper::body::Bytes;
use hyper::header::{
    CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_RANGE, CONTENT_TYPE, HeaderMap, HeaderName, HeaderValue,
    TRANSFER_ENCODING,
};

use super::message::Unread;
use crate::library::io::file::blocking;
use crate::syntax;
use crate::value::{MAX_STRING_BYTES, Value};

/// Each layer may take the work of a whole body, and no peer has a use for more.
const MAX_CODINGS: usize = 4;

pub(super) struct Decoded {
    pub(super) text: String,
    /// A coding or character set that the headers name, and that was not applied.
    pub(super) unknown: Option<String>,
    /// Why some bytes became U+FFFD.
    pub(super) replaced: Option<String>,
}

#[derive(Clone, Copy)]
pub(super) enum Coding {
    Gzip,
    Deflate,
}

/// One item of a header that lists codings.
pub(super) enum Listed {
    Identity,
    Chunked,
    Compression(Coding),
    Unknown(Vec<u8>),
}

pub(super) fn listed_in(headers: &HeaderMap, header: HeaderName) -> impl DoubleEndedIterator<Item = Listed> {
    let names =
        headers.get_all(header).into_iter().flat_map(|line| line.as_bytes().split(|byte| *byte == b','));
    names.map(|name| match &*name.trim_ascii().to_ascii_lowercase() {
        b"" | b"identity" => Listed::Identity,
        b"chunked" => Listed::Chunked,
        b"gzip" | b"x-gzip" => Listed::Compression(Coding::Gzip),
        b"deflate" => Listed::Compression(Coding::Deflate),
        other => Listed::Unknown(other.into()),
    })
}

/// `limit` applies to the bytes as they are once decompressed. The headers that described them as compressed are
/// removed, so that the rest can be passed on with the text.
pub(super) async fn decode_body(
    mut bytes: Vec<u8>,
    headers: &mut HeaderMap,
    limit: usize,
) -> Result<Decoded, Unread<io::Error>> {
    // A response to HEAD has the headers of a body that it lacks.
    if bytes.is_empty() {
        return Ok(Decoded { text: String::new(), unknown: None, replaced: None });
    }
    let codings = codings(headers);
    if let Some(codings) = codings.clone().ok().filter(|codings| !codings.is_empty()) {
        let undo = move || codings.iter().rev().try_fold(bytes, |bytes, coding| coding.undo(&bytes, limit));
        bytes = blocking(undo).await?;
        headers.remove(CONTENT_ENCODING);
        headers.remove(CONTENT_LENGTH);
    }
    let decoded = as_text(&bytes, charset(headers));
    if decoded.text.len() > MAX_STRING_BYTES {
        return Err(Unread::TooLarge);
    }
    Ok(Decoded { unknown: codings.err().or(decoded.unknown), ..decoded })
}

/// `body` and `bytes`, for a program that takes bytes. The headers stay as they are, since the bytes do.
pub(super) async fn text_and_bytes(mut bytes: Vec<u8>, headers: &HeaderMap, limit: usize) -> [Value; 2] {
    bytes.shrink_to_fit();
    let bytes = Bytes::from(bytes);
    let plain = match codings(headers) {
        Ok(codings) if codings.is_empty() || bytes.is_empty() => Some(bytes.clone()),
        Ok(codings) => {
            let undo = move |bytes: Bytes, coding: &Coding| coding.undo(&bytes, limit).ok().map(Bytes::from);
            let bytes = bytes.clone();
            blocking(move || codings.iter().rev().try_fold(bytes, undo)).await
        }
        Err(_) => None,
    };
    [plain.and_then(|plain| exact_text(&plain, headers)).map(Value::from).unwrap_or_default(), bytes.into()]
}

/// None unless every byte is part of the text.
pub(super) fn exact_text(bytes: &[u8], headers: &HeaderMap) -> Option<String> {
    let (encoding, mark_bytes) = Encoding::for_bom(bytes).unwrap_or((encoding_of(headers), 0));
    let text = encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark_bytes..])?;
    let is_misread = (encoding == UTF_8 || mark_bytes > 0) && syntax::Encoding::detect(bytes).is_err();
    (!is_misread && text.len() <= MAX_STRING_BYTES).then(|| text.into_owned())
}

/// UTF-8, unless the headers name another that is known.
pub(super) fn encoding_of(headers: &HeaderMap) -> &'static Encoding {
    charset(headers).and_then(labelled_encoding).unwrap_or(UTF_8)
}

fn labelled_encoding(label: &[u8]) -> Option<&'static Encoding> {
    // Browsers read ASCII as windows-1252, but a program that says so and sends more means UTF-8.
    let is_ascii = [&b"us-ascii"[..], b"ascii"].iter().any(|name| label.eq_ignore_ascii_case(name));
    if is_ascii { Some(UTF_8) } else { Encoding::for_label_no_replacement(label) }
}

/// In the order in which they were applied. The error describes one that cannot be undone.
pub(super) fn codings(headers: &HeaderMap) -> Result<Vec<Coding>, String> {
    let mut codings = Vec::new();
    for listed in listed_in(headers, CONTENT_ENCODING).chain(listed_in(headers, TRANSFER_ENCODING)) {
        match listed {
            Listed::Identity | Listed::Chunked => {}
            Listed::Compression(coding) => codings.push(coding),
            Listed::Unknown(name) => return Err(format!("the coding {}", name.escape_ascii())),
        }
    }
    match codings.len() {
        1.. if is_part(headers) => Err("a part of a compressed body".into()),
        ..=MAX_CODINGS => Ok(codings),
        count => Err(format!("{count} layers of compression")),
    }
}

fn is_part(headers: &HeaderMap) -> bool {
    let is_whole = |range: &str| {
        let (last, length) = range.strip_prefix("bytes 0-")?.split_once('/')?;
        Some(last.parse::<u64>().ok()?.checked_add(1)? == length.parse::<u64>().ok()?)
    };
    headers.get(CONTENT_RANGE).is_some_and(|range| range.to_str().ok().and_then(is_whole) != Some(true))
}

impl Coding {
    fn undo(self, bytes: &[u8], limit: usize) -> Result<Vec<u8>, Unread<io::Error>> {
        let (name, decoder): (_, Box<dyn Read>) = match (self, bytes) {
            (Coding::Gzip, _) => ("gzip", Box::new(GzipMembers(GzDecoder::new(bytes)))),
            (Coding::Deflate, &[method, check, ..])
                if method & 0x0F == 8 && u16::from_be_bytes([method, check]).is_multiple_of(31) =>
            {
                ("deflate", Box::new(ZlibDecoder::new(bytes)))
            }
            // Some servers leave out the zlib wrapper that RFC 9110 asks for.
            (Coding::Deflate, _) => ("deflate", Box::new(DeflateDecoder::new(bytes))),
        };
        let mut plain = Vec::new();
        match decoder.take(limit as u64 + 1).read_to_end(&mut plain) {
            Ok(count) if count > limit => Err(Unread::TooLarge),
            Ok(_) => Ok(plain),
            Err(cause) => {
                let why = format!("the body is not valid {name}: {cause}");
                Err(Unread::Broken(io::Error::new(io::ErrorKind::InvalidData, why)))
            }
        }
    }
}

/// Like `gzip` itself, it takes zeros after the last member for padding.
struct GzipMembers<'a>(GzDecoder<&'a [u8]>);

impl Read for GzipMembers<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let (count, rest) = (self.0.read(buffer)?, *self.0.get_ref());
            if count > 0 || buffer.is_empty() || rest.iter().all(|byte| *byte == 0) {
                return Ok(count);
            }
            self.0 = GzDecoder::new(rest);
        }
    }
}

/// Text is sent as UTF-8, so a `charset` that would have it read as other text is replaced. A header that is passed
/// on with a decoded body has one. `body` is None for a stream.
pub(super) fn correct_charset(headers: &mut HeaderMap, body: Option<&[u8]>) {
    let Some(label) = charset(headers) else { return };
    let reads_alike = || {
        body.is_some_and(<[u8]>::is_ascii)
            && Encoding::for_label(label).is_none_or(Encoding::is_ascii_compatible)
    };
    if Encoding::for_label(label) == Some(UTF_8) || reads_alike() {
        return;
    }
    let line = headers[CONTENT_TYPE].as_bytes();
    let start = label.as_ptr().addr() - line.as_ptr().addr();
    if let Ok(line) =
        HeaderValue::from_bytes(&[&line[..start], b"utf-8", &line[start + label.len()..]].concat())
    {
        headers.insert(CONTENT_TYPE, line);
    }
}

fn charset(headers: &HeaderMap) -> Option<&[u8]> {
    let mut is_quoted = false;
    let mut is_escaped = false;
    let is_separator = |byte: &u8| {
        is_quoted ^= *byte == b'"' && !is_escaped;
        is_escaped = is_quoted && *byte == b'\\' && !is_escaped;
        *byte == b';' && !is_quoted
    };
    headers.get(CONTENT_TYPE)?.as_bytes().split(is_separator).skip(1).find_map(|parameter| {
        let (name, value) = parameter.trim_ascii().split_at_checked("charset=".len())?;
        let value = value.strip_prefix(b"\"").and_then(|value| value.strip_suffix(b"\"")).unwrap_or(value);
        (name.eq_ignore_ascii_case(b"charset=") && !value.is_empty()).then_some(value)
    })
}

/// A byte-order mark overrules the label, as it does in browsers.
fn as_text(bytes: &[u8], label: Option<&[u8]>) -> Decoded {
    let labelled = label.map(|label| {
        labelled_encoding(label).ok_or_else(|| format!("the character set {}", label.escape_ascii()))
    });
    let (encoding, mark_bytes, unknown) = match (Encoding::for_bom(bytes), labelled) {
        (Some((encoding, mark_bytes)), _) => (encoding, mark_bytes, None),
        (None, Some(Ok(encoding))) => (encoding, 0, None),
        (None, labelled) => (UTF_8, 0, labelled.and_then(Result::err)),
    };
    let lenient = || encoding.decode_without_bom_handling(&bytes[mark_bytes..]);
    let (text, replaced) = if encoding == UTF_8 || mark_bytes > 0 {
        // This also tells of UTF-32, and of UTF-16 that has no mark.
        match syntax::decode(bytes) {
            Ok(text) => (text, None),
            Err(fault) => (lenient().0.into_owned(), Some(fault.message)),
        }
    } else {
        let (text, has_replaced) = lenient();
        (text.into_owned(), has_replaced.then(|| format!("the text is not valid {}", encoding.name())))
    };
    Decoded { text, unknown, replaced }
}
