//! `jaspr.url`: URLs and their queries, by the WHATWG URL Standard.

use std::slice;

use indexmap::IndexMap;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use url::{Host, ParseError, Url};

use super::scalar_text;
use crate::library::data::strings::{check_bytes, unary};
use crate::library::support::data::record;
use crate::library::support::parameters::check_length;
use crate::value::{Error, ErrorKind, Object, Value, preview};
use crate::vm::{Call, Native, NativeResult};

pub(in crate::library) static NATIVES: &[Native] = &[
    unary("jaspr.url.encode", encode),
    unary("jaspr.url.decode", decode),
    unary("jaspr.url.to-query", to_query),
    unary("jaspr.url.from-query", from_query),
    unary("jaspr.url.parse", parse),
    Native::new("jaspr.url.resolve", 2, 2, resolve).strict(),
];

/// All but what RFC 3986 calls unreserved.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// The longest URL, as in Chromium. The url crate counts in 32 bits.
const MAX_URL_BYTES: usize = 2 << 20;

fn encode(call: &mut Call) -> NativeResult {
    let text = scalar_text(call.value(0)?).ok_or_else(|| call.expected(0, "a string"))?;
    let pieces = utf8_percent_encode(&text, ESCAPED);
    check_bytes(call, pieces.clone().map(str::len).sum())?;
    Ok(pieces.collect::<String>().into())
}

fn decode(call: &mut Call) -> NativeResult {
    let text = call.string(0)?;
    let bad = |cause: &str, offset: usize| {
        let (index, shown) = (text[..offset].chars().count(), text[offset..].chars().take(3));
        let why =
            format!("`{}` found {:?} at index {index}, which {cause}", call.name(), String::from_iter(shown));
        ErrorKind::ParseFailed.because(why).with("index", index)
    };
    let is_escape = |offset: usize| {
        text.as_bytes().get(offset + 1..offset + 3).is_some_and(|pair| pair.iter().all(u8::is_ascii_hexdigit))
    };
    if let Some((offset, _)) = text.match_indices('%').find(|(offset, _)| !is_escape(*offset)) {
        return Err(bad("is no escape", offset).hint("a percent sign itself is written %25").into());
    }
    let decoded = percent_decode_str(text).decode_utf8().map_err(|fault| {
        let after_byte = |offset: usize, _| offset + if text.as_bytes()[offset] == b'%' { 3 } else { 1 };
        bad("begins no character of UTF-8", (0..fault.valid_up_to()).fold(0, after_byte))
    })?;
    Ok((*decoded).into())
}

fn to_query(call: &mut Call) -> NativeResult {
    let fields = call.resolved(0)?.as_object().ok_or_else(|| call.expected(0, "an object"))?;
    let mut query = String::new();
    for (name, given) in fields.iter() {
        let values = given.as_array().map(|values| values.to_vec());
        for value in values.as_deref().unwrap_or(slice::from_ref(given)) {
            if matches!(value.settled(), Value::Null) {
                continue;
            }
            let text = scalar_text(value).ok_or_else(|| not_a_field(call, name.as_value(), value))?;
            let separator = if query.is_empty() { "" } else { "&" };
            let encoded = form_urlencoded::byte_serialize;
            let pair = encoded(name.as_str().as_bytes()).chain(["="]).chain(encoded(text.as_bytes()));
            for piece in std::iter::once(separator).chain(pair) {
                check_bytes(call, query.len() + piece.len())?;
                query.push_str(piece);
            }
        }
    }
    Ok(query.into())
}

fn not_a_field(call: &Call, name: &Value, found: &Value) -> Error {
    let (function, name, found) = (call.name(), preview(name), found.describe());
    ErrorKind::BadArgs
        .because(format!("`{function}` expected a string, a number or a boolean for `{name}`, found {found}"))
        .hint("a query does not nest; `to-json` makes a string of a value")
}

fn from_query(call: &mut Call) -> NativeResult {
    // Null is what `parse` gives for a URL without a query.
    let query = if matches!(call.value(0)?, Value::Null) { "" } else { call.string(0)? };
    let query = query.strip_prefix('?').unwrap_or(query);
    let mut fields: IndexMap<_, Vec<Value>> = IndexMap::new();
    for (count, (name, value)) in form_urlencoded::parse(query.as_bytes()).enumerate() {
        check_length(call.name(), count)?;
        fields.entry(name).or_default().push((*value).into());
    }
    let one_or_all =
        |mut values: Vec<Value>| if values.len() == 1 { values.remove(0) } else { values.into() };
    Ok(fields
        .into_iter()
        .map(|(name, values)| ((*name).into(), one_or_all(values)))
        .collect::<Object>()
        .into())
}

/// The argument as a URL, which may be relative if there is a `base`.
fn url(call: &Call, position: usize, base: Option<&Url>) -> NativeResult<Url> {
    let (name, text) = (call.name(), call.string(position)?);
    if text.len() > MAX_URL_BYTES {
        let why = format!("`{name}` expected a URL of at most {MAX_URL_BYTES} bytes, found {}", text.len());
        return Err(ErrorKind::LimitExceeded.because(why).into());
    }
    Url::options().base_url(base).parse(text).map_err(|cause| {
        let found = Value::from(without_secrets(text)).describe();
        let error =
            ErrorKind::ParseFailed.because(format!("`{name}` expected a URL, found {found}: {cause}"));
        match cause {
            ParseError::RelativeUrlWithoutBase => {
                error.hint("begin it with a scheme such as https://, or use `jaspr.url.resolve`")
            }
            _ if text.contains('@') => error.hint("write a user and a password with `jaspr.url.encode`"),
            _ => error,
        }
        .into()
    })
}

/// Leaves out the user, the password and the query. In a bad URL, anything before the last `@` may be a password.
fn without_secrets(url: &str) -> String {
    let (hidden, rest) = url.rsplit_once('@').map_or(("", url), |(_, rest)| ("…@", rest));
    match rest.split_once('?') {
        Some((path, _)) => format!("{hidden}{path}?…"),
        None if !hidden.is_empty() && url.contains('?') => "…".into(),
        None => format!("{hidden}{rest}"),
    }
}

fn parse(call: &mut Call) -> NativeResult {
    let url = url(call, 0, None)?;
    let optional = |text: Option<&str>| text.map_or(Value::Null, Value::from);
    let host = match url.host() {
        Some(Host::Ipv6(_)) => url.host_str().map(|host| host.trim_matches(['[', ']'])),
        _ => url.host_str(),
    };
    let mut parts = record([
        ("scheme", url.scheme().into()),
        ("host", optional(host)),
        ("port", url.port_or_known_default().map_or(Value::Null, |port| i64::from(port).into())),
        ("path", url.path().into()),
        ("query", optional(url.query())),
        ("fragment", optional(url.fragment())),
    ]);
    let user = Some(url.username()).filter(|user| !user.is_empty());
    for (key, text) in [("user", user), ("password", url.password())] {
        if let (Value::Object(parts), Some(text)) = (&mut parts, text) {
            // Escapes that are not UTF-8 stay as they are, so that nothing is lost.
            parts.insert(key.into(), (*percent_decode_str(text).decode_utf8().unwrap_or(text.into())).into());
        }
    }
    Ok(parts)
}

fn resolve(call: &mut Call) -> NativeResult {
    let base = url(call, 0, None)?;
    Ok(String::from(url(call, 1, Some(&base))?).into())
}
