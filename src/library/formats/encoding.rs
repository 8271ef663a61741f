//! `jaspr.encoding`: bytes as hex, as base64 and as text, and text as HTML.

use base64::engine::general_purpose::{GeneralPurpose, GeneralPurposeConfig, STANDARD, URL_SAFE_NO_PAD};
use base64::engine::{DecodePaddingMode, Engine};
use bytes::Bytes;

use super::charsets;
use crate::library::data::strings::{check_bytes, unary};
use crate::library::lengthy::compute;
use crate::library::support::data::{bytes, check_byte_count, data};
use crate::value::memory::check_fits;
use crate::value::{Error, ErrorKind};
use crate::vm::{Call, Native, NativeResult};

pub(in crate::library) static NATIVES: &[Native] = &[
    unary("jaspr.encoding.to-hex", |call| encode(call, |count| 2 * count, hex::encode)),
    unary("jaspr.encoding.to-base64", |call| encode(call, base64_length, |data| STANDARD.encode(data))),
    unary("jaspr.encoding.to-base64-url", |call| {
        encode(call, base64_length, |data| URL_SAFE_NO_PAD.encode(data))
    }),
    unary("jaspr.encoding.from-hex", |call| read(call, "hex", from_hex)),
    unary("jaspr.encoding.from-base64", |call| read(call, "base64", from_base64)),
    Native::new("jaspr.encoding.decode", 2, 2, decode).strict(),
    unary("jaspr.encoding.escape-html", escape_html),
];

const ANY_PADDING: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

fn base64_length(count: usize) -> usize {
    4 * count.div_ceil(3)
}

fn encode(call: &mut Call, length: fn(usize) -> usize, write: fn(Bytes) -> String) -> NativeResult {
    let data = data(call, 0)?;
    check_bytes(call, length(data.len()))?;
    compute(call, data.len(), move |_| Ok(write(data).into()))
}

/// Why a text is not in its encoding, and the index of the character at fault.
struct Fault {
    cause: String,
    index: usize,
}

/// The text is left out of errors, since it is often a key.
fn read(call: &mut Call, encoding: &'static str, decode: fn(&str) -> Result<Vec<u8>, Fault>) -> NativeResult {
    let (name, text) = (call.name(), call.text(0)?);
    compute(call, text.as_str().len(), move |_| {
        let bytes = decode(text.as_str()).map_err(|fault| not_encoded(name, encoding, fault))?;
        check_byte_count(name, bytes.len())?;
        Ok(Bytes::from(bytes).into())
    })
}

fn not_encoded(function: &str, encoding: &str, Fault { cause, index }: Fault) -> Error {
    let why = format!("`{function}` expected {encoding}, but {cause} at index {index}");
    ErrorKind::ParseFailed.because(why).with("index", index)
}

/// The characters of `text` but for white space, if they all belong.
fn digits(text: &str, belongs: fn(u8) -> bool) -> Result<Vec<u8>, Fault> {
    match text.bytes().position(|byte| !belongs(byte) && !byte.is_ascii_whitespace()) {
        // All before it is ASCII, so its offset is its index.
        Some(index) => Err(Fault {
            cause: format!("found {:?}", text[index..].chars().next().unwrap_or_default()),
            index,
        }),
        None => Ok(text.bytes().filter(|byte| !byte.is_ascii_whitespace()).collect()),
    }
}

fn cut_short(text: &str) -> Fault {
    Fault { cause: "the text ends in the middle of a byte".into(), index: text.len() }
}

fn from_hex(text: &str) -> Result<Vec<u8>, Fault> {
    hex::decode(digits(text, |byte| byte.is_ascii_hexdigit())?).map_err(|_| cut_short(text))
}

fn from_base64(text: &str) -> Result<Vec<u8>, Fault> {
    let mut digits = digits(text, |byte| byte.is_ascii_alphanumeric() || b"+/-_=".contains(&byte))?;
    for digit in &mut digits {
        *digit = match *digit {
            b'-' => b'+',
            b'_' => b'/',
            other => other,
        };
    }
    ANY_PADDING.decode(digits).map_err(|fault| match fault {
        base64::DecodeError::InvalidByte(..) | base64::DecodeError::InvalidPadding => {
            Fault { cause: "found padding where none belongs".into(), index: text.find('=').unwrap_or(0) }
        }
        _ => cut_short(text),
    })
}

fn decode(call: &mut Call) -> NativeResult {
    let charset = call.value(0)?.as_str().and_then(charsets::named);
    let charset = charset.ok_or_else(|| call.expected(0, charsets::WANTED))?;
    let (name, bytes) = (call.name(), bytes(call, 1)?);
    // Plain "utf-16" stands for either order, which the mark tells.
    let is_utf16 = |charset| [encoding_rs::UTF_16LE, encoding_rs::UTF_16BE].contains(&charset);
    let marked = encoding_rs::Encoding::for_bom(&bytes).map(|(marked, _)| marked);
    let charset = marked.filter(|marked| is_utf16(*marked) && is_utf16(charset)).unwrap_or(charset);
    compute(call, bytes.len(), move |_| {
        let mut text = String::with_capacity(bytes.len());
        let mut decoder = charset.new_decoder_with_bom_removal();
        charsets::decode_onto(&mut text, &mut decoder, &mut &bytes[..], true).map_err(|from_end| {
            let index = bytes.len().saturating_sub(from_end);
            let cause = format!("the bytes from 0x{:02X} on make no character", bytes[index]);
            not_encoded(name, charset.name(), Fault { cause, index })
        })?;
        check_fits(text.len())?;
        Ok(text.into())
    })
}

fn entity(byte: u8) -> Option<&'static str> {
    Some(match byte {
        b'&' => "&amp;",
        b'<' => "&lt;",
        b'>' => "&gt;",
        b'"' => "&quot;",
        b'\'' => "&#39;",
        _ => return None,
    })
}

fn escape_html(call: &mut Call) -> NativeResult {
    let text = super::scalar_text(call.value(0)?).ok_or_else(|| call.expected(0, "a string"))?;
    let length = text.bytes().map(|byte| entity(byte).map_or(1, str::len)).sum();
    check_bytes(call, length)?;
    let (mut escaped, mut copied) = (String::with_capacity(length), 0);
    for (offset, entity) in
        text.bytes().enumerate().filter_map(|(offset, byte)| Some((offset, entity(byte)?)))
    {
        escaped.extend([&text[copied..offset], entity]);
        copied = offset + 1;
    }
    Ok((escaped + &text[copied..]).into())
}
