//! From the bytes of a file, as editors and shells really save them, to text.

use std::borrow::Cow;

/// How much of a file is looked at to tell UTF-16 without a byte-order mark from UTF-8.
const SAMPLE_BYTES: usize = 512;

/// Why some bytes are not text.
#[derive(Debug)]
pub(crate) struct DecodeError {
    /// The text that came before the fault.
    pub(crate) before: String,
    pub(crate) message: String,
}

impl DecodeError {
    pub(crate) const HINT: &str = "save the file as UTF-8";
}

/// Decodes UTF-8, or UTF-16 that has a byte-order mark. The mark is dropped; line ends stay as they are.
pub(crate) fn decode(bytes: &[u8]) -> Result<String, DecodeError> {
    let refuse = |encoding: &str| {
        let message = format!("expected UTF-8, or UTF-16 with a byte-order mark, found {encoding}");
        Err(DecodeError { before: String::new(), message })
    };
    match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => refuse("UTF-32"),
        [0xEF, 0xBB, 0xBF, rest @ ..] => decode_utf8(rest),
        [0xFF, 0xFE, rest @ ..] => decode_utf16(rest, u16::from_le_bytes),
        [0xFE, 0xFF, rest @ ..] => decode_utf16(rest, u16::from_be_bytes),
        [1..=0x7F, 0, 0, 0, ..] | [0, 0, 0, 1..=0x7F, ..] => refuse("what looks like UTF-32"),
        _ if looks_like_utf16(bytes) => refuse("what looks like UTF-16 without one"),
        _ => decode_utf8(bytes),
    }
}

/// In UTF-16 every ASCII character has a zero byte, always on the same side.
fn looks_like_utf16(bytes: &[u8]) -> bool {
    let (units, _) = bytes[..bytes.len().min(SAMPLE_BYTES)].as_chunks::<2>();
    let ascii = |side: usize| units.iter().filter(|unit| unit[side] == 0 && unit[1 - side] != 0).count();
    bytes.len().is_multiple_of(2) && ascii(0).max(ascii(1)) * 2 > units.len()
}

fn decode_utf8(bytes: &[u8]) -> Result<String, DecodeError> {
    let Some(chunk) = bytes.utf8_chunks().next() else { return Ok(String::new()) };
    let before = chunk.valid().to_owned();
    match chunk.invalid().first() {
        None => Ok(before),
        Some(byte) => Err(DecodeError {
            before,
            message: format!("the text is not valid UTF-8: found the byte 0x{byte:02X}"),
        }),
    }
}

fn decode_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, DecodeError> {
    let (units, odd_byte) = bytes.as_chunks::<2>();
    let mut text = String::with_capacity(units.len());
    let fault = |before, fault: &str| DecodeError {
        before,
        message: format!("the text is not valid UTF-16: {fault}"),
    };
    for character in char::decode_utf16(units.iter().copied().map(unit)) {
        match character {
            Ok(character) => text.push(character),
            Err(_) => return Err(fault(text, "found half of a surrogate pair")),
        }
    }
    if odd_byte.is_empty() { Ok(text) } else { Err(fault(text, "it ends in the middle of a character")) }
}

/// The text without a leading byte-order mark, and with every CRLF and lone CR made LF.
pub(super) fn normalise(text: &str) -> Cow<'_, str> {
    let text = text.strip_prefix('\u{FEFF}').unwrap_or(text);
    if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n").into() } else { text.into() }
}
