//! Text from bytes in a named character set. The names and tables are those of the WHATWG Encoding Standard.

use encoding_rs::{Decoder, DecoderResult, Encoding};

pub(super) const WANTED: &str =
    r#"a character set such as "utf-8", "utf-16le", "windows-1252" or "shift_jis""#;

/// Also by the spellings of other languages, such as `latin-1`, `utf_8` and `utf16le`.
pub(super) fn named(name: &str) -> Option<&'static Encoding> {
    let lower = name.to_ascii_lowercase();
    let respelled =
        [lower.replace('_', "-"), lower.replace(['-', '_'], ""), lower.replace("utf16", "utf-16")];
    std::iter::once(&lower)
        .chain(&respelled)
        .find_map(|name| Encoding::for_label_no_replacement(name.as_bytes()))
}

/// Adds to `text` as far as `bytes` are sound, and moves past what it has used. If they are not, gives how far before
/// their end the fault begins, which may be in bytes that the decoder was given earlier.
pub(super) fn decode_onto(
    text: &mut String,
    decoder: &mut Decoder,
    bytes: &mut &[u8],
    are_last: bool,
) -> Result<(), usize> {
    // Decoding straight into `text` would touch all of its spare capacity at each call.
    let mut room = String::with_capacity(4096);
    loop {
        room.clear();
        let (result, used) = decoder.decode_to_string_without_replacement(bytes, &mut room, are_last);
        text.push_str(&room);
        *bytes = &bytes[used..];
        match result {
            DecoderResult::InputEmpty => return Ok(()),
            DecoderResult::OutputFull => {}
            DecoderResult::Malformed(bad, after) => return Err(usize::from(bad + after) + bytes.len()),
        }
    }
}
