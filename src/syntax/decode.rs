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

#[derive(Clone, Copy)]
pub(crate) enum Encoding {
    Utf8,
    /// With U+FFFD for bytes that are not UTF-8. It is never detected.
    LenientUtf8,
    Utf16Little,
    Utf16Big,
}

/// Decodes UTF-8, or UTF-16 that has a byte-order mark. The mark is dropped; line ends stay as they are.
pub(crate) fn decode(bytes: &[u8]) -> Result<String, DecodeError> {
    let (encoding, mark_bytes) = Encoding::detect(bytes)?;
    encoding.decode(&bytes[mark_bytes..])
}

impl Encoding {
    /// The encoding of a text that begins with `bytes`, and the length of its byte-order mark.
    pub(crate) fn detect(bytes: &[u8]) -> Result<(Encoding, usize), DecodeError> {
        let refuse = |encoding: &str| {
            let message = format!("expected UTF-8, or UTF-16 with a byte-order mark, found {encoding}");
            Err(DecodeError { before: String::new(), message })
        };
        match bytes {
            [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => refuse("UTF-32"),
            [0xEF, 0xBB, 0xBF, ..] => Ok((Encoding::Utf8, 3)),
            [0xFF, 0xFE, ..] => Ok((Encoding::Utf16Little, 2)),
            [0xFE, 0xFF, ..] => Ok((Encoding::Utf16Big, 2)),
            [1..=0x7F, 0, 0, 0, ..] | [0, 0, 0, 1..=0x7F, ..] => refuse("what looks like UTF-32"),
            _ if looks_like_utf16(bytes) => refuse("what looks like UTF-16 without one"),
            _ => Ok((Encoding::Utf8, 0)),
        }
    }

    pub(crate) fn decode(self, bytes: &[u8]) -> Result<String, DecodeError> {
        match self {
            Encoding::Utf8 => decode_utf8(bytes),
            Encoding::LenientUtf8 => Ok(String::from_utf8_lossy(bytes).into_owned()),
            Encoding::Utf16Little => decode_utf16(bytes, u16::from_le_bytes),
            Encoding::Utf16Big => decode_utf16(bytes, u16::from_be_bytes),
        }
    }

    /// Without a byte-order mark.
    pub(crate) fn encode(self, text: &str) -> Cow<'_, [u8]> {
        match self {
            Encoding::Utf8 | Encoding::LenientUtf8 => text.as_bytes().into(),
            Encoding::Utf16Little => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            Encoding::Utf16Big => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        }
    }

    /// The length of `bytes` without a last character that more bytes could complete.
    pub(crate) fn whole_characters(self, bytes: &[u8]) -> usize {
        let of_utf16 = |unit: fn([u8; 2]) -> u16| {
            let (units, _) = bytes.as_chunks::<2>();
            let is_cut = units.last().is_some_and(|last| (0xD800..0xDC00).contains(&unit(*last)));
            2 * (units.len() - usize::from(is_cut))
        };
        let begins_cut_character = |start: &usize| {
            let fault = str::from_utf8(&bytes[*start..]).err();
            fault.is_some_and(|fault| fault.valid_up_to() == 0 && fault.error_len().is_none())
        };
        match self {
            Encoding::Utf8 | Encoding::LenientUtf8 => {
                (bytes.len().saturating_sub(3)..bytes.len()).find(begins_cut_character).unwrap_or(bytes.len())
            }
            Encoding::Utf16Little => of_utf16(u16::from_le_bytes),
            Encoding::Utf16Big => of_utf16(u16::from_be_bytes),
        }
    }
}

/// In UTF-16 every ASCII character has a zero byte, always on the same side.
fn looks_like_utf16(bytes: &[u8]) -> bool {
    let sample = &bytes[..bytes.len().min(SAMPLE_BYTES)];
    if memchr::memchr(0, sample).is_none() {
        return false;
    }
    let (units, _) = sample.as_chunks::<2>();
    let ascii = |side: usize| units.iter().filter(|unit| unit[side] == 0 && unit[1 - side] != 0).count();
    bytes.len().is_multiple_of(2) && ascii(0).max(ascii(1)) * 2 > units.len()
}

fn decode_utf8(bytes: &[u8]) -> Result<String, DecodeError> {
    str::from_utf8(bytes).map(str::to_owned).map_err(|fault| {
        let (valid, invalid) = bytes.split_at(fault.valid_up_to());
        DecodeError {
            before: String::from_utf8_lossy(valid).into_owned(),
            message: format!("the text is not valid UTF-8: found the byte 0x{:02X}", invalid[0]),
        }
    })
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
    unify_line_ends(text.strip_prefix('\u{FEFF}').unwrap_or(text))
}

pub(crate) fn unify_line_ends(text: &str) -> Cow<'_, str> {
    if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n").into() } else { text.into() }
}
