//! Headers and bodies, between Jaspr values and the wire.
//!
//! Invariant: no text of a program's can change where a header or a message ends.

use std::pin::pin;

use http_body_util::BodyExt;
use hyper::body::{Body, Bytes};
use hyper::header::{
    CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE, COOKIE, HeaderMap, HeaderName, HeaderValue, SET_COOKIE,
    TRANSFER_ENCODING,
};

use super::decoding::{correct_charset, exact_text};
use crate::library::support::data::data_of;
use crate::library::support::options::Options;
use crate::runtime::Channel;
use crate::value::{Error, Layout, Object, Value, to_json};

/// Far more than any peer accepts, and far fewer than a `HeaderMap` can hold.
const MAX_HEADER_LINES: usize = 1000;

/// Once a peer has sent this much, room is made for all that it announced. Growing by steps would leave copies behind.
const EARNEST_BYTES: usize = 1 << 20;

pub(super) const PLAIN_TEXT: HeaderValue = HeaderValue::from_static("text/plain; charset=utf-8");
const JSON: HeaderValue = HeaderValue::from_static("application/json");
pub(super) const OCTETS: HeaderValue = HeaderValue::from_static("application/octet-stream");

/// The keys that say what a message carries.
const CONTENT_KEYS: [&str; 6] = ["body", "json", "bytes", "form", "file", "websocket"];

pub(super) enum Content {
    Nothing,
    Whole(Bytes),
    /// Of strings, and of other values as lines of JSON.
    Text(Channel),
    /// Of bytes and strings.
    Data(Channel),
}

/// Refuses any content but that under the keys `allowed`.
pub(super) fn check_only(fields: &Options, allowed: &[&str]) -> Result<(), Error> {
    let others = CONTENT_KEYS.iter().filter(|key| !allowed.contains(key));
    match others.filter_map(|key| Some((key, fields.value(key)?))).next() {
        Some((key, found)) => Err(fields.expected(&format!("nothing, beside `{}`,", allowed[0]), key, found)),
        None => Ok(()),
    }
}

/// What the `headers`, `body`, `json` and `bytes` fields of `function` say to send.
pub(super) fn outgoing(fields: &Options, function: &str) -> Result<(HeaderMap, Content), Error> {
    let mut headers = outgoing_headers(fields)?;
    if let Some(given) = fields.value("bytes") {
        let content = outgoing_bytes(given, fields, &headers, function)?;
        headers.entry(CONTENT_TYPE).or_insert(OCTETS);
        return Ok((headers, content));
    }
    let (content, kind) = match (fields.value("body"), fields.nullable("json")) {
        (None, None) => return Ok((headers, Content::Nothing)),
        (None, Some(json)) => (Content::Whole(to_json(json)?.into()), JSON),
        (Some(body), Some(json)) if !matches!(json, Value::Null) => {
            return Err(fields.expected("nothing, beside `json`,", "body", body));
        }
        (Some(Value::Channel(channel)), _) => (Content::Text(channel.clone()), PLAIN_TEXT),
        (Some(body), _) => {
            let hint = "data goes under the key `json`, and bytes under `bytes`";
            let misfit = || fields.expected("a string", "body", body).hint(hint);
            (Content::Whole(body.as_str().ok_or_else(misfit)?.to_owned().into()), PLAIN_TEXT)
        }
    };
    correct_charset(&mut headers, if let Content::Whole(bytes) = &content { Some(bytes) } else { None });
    headers.entry(CONTENT_TYPE).or_insert(kind);
    Ok((headers, content))
}

/// A message that came in can be passed on as it is, so there may be a `body` too, if it says the same.
fn outgoing_bytes(
    given: &Value,
    fields: &Options,
    headers: &HeaderMap,
    function: &str,
) -> Result<Content, Error> {
    let content = match given {
        Value::Channel(channel) => Content::Data(channel.clone()),
        _ if given.as_array().is_some() || given.as_str().is_some() => {
            Content::Whole(data_of(function, given)?)
        }
        _ => return Err(fields.expected("bytes, or a channel of them,", "bytes", given)),
    };
    let says_the_same = fields.value("body").is_some_and(|body| match (&content, body) {
        (Content::Data(bytes), Value::Channel(body)) => bytes.identity() == body.identity(),
        (Content::Whole(bytes), body) => body.as_str().is_some_and(|body| {
            headers.contains_key(CONTENT_ENCODING)
                || exact_text(bytes, headers).is_some_and(|text| text == body)
        }),
        _ => false,
    });
    check_only(fields, if says_the_same { &["bytes", "body"] } else { &["bytes"] }).map(|()| content)
}

pub(super) fn outgoing_headers(fields: &Options) -> Result<HeaderMap, Error> {
    let mut headers = HeaderMap::new();
    for (key, given) in fields.get("headers", "an object", Value::as_object)?.iter().flat_map(|o| o.iter()) {
        let name = HeaderName::from_bytes(key.as_str().as_bytes()).map_err(|_| {
            fields.expected("names made of letters, digits and dashes", "headers", key.as_value())
        })?;
        // These are worked out from the body. A wrong one would pass part of it off as another message.
        if name == CONTENT_LENGTH || name == TRANSFER_ENCODING {
            continue;
        }
        let mut append = |value: &Value| {
            if headers.len() == MAX_HEADER_LINES {
                return Err(fields.expected(&format!("at most {MAX_HEADER_LINES} lines"), "headers", given));
            }
            let misfit = || fields.expected("a number or one line of text", name.as_str(), value);
            headers.append(&name, header_value(value).ok_or_else(misfit)?);
            Ok(())
        };
        match given.settled() {
            Value::Null => {}
            Value::Array(values) => values.iter().try_for_each(append)?,
            value => append(value)?,
        }
    }
    Ok(headers)
}

/// None for text with a control character other than tab.
fn header_value(value: &Value) -> Option<HeaderValue> {
    match value.as_str() {
        Some(text) => HeaderValue::from_bytes(text.as_bytes()).ok(),
        None => value.as_double().and_then(|_| to_json(value).ok()?.try_into().ok()),
    }
}

/// One header of an object of those that arrived.
pub(super) fn header_in<'a>(headers: &'a Value, name: &str) -> Option<&'a str> {
    headers.as_object()?.get_str(name)?.as_str()
}

/// Whether a header that is a list, such as `connection`, has `word`.
pub(super) fn lists(header: &str, word: &str) -> bool {
    header.split(',').any(|listed| listed.trim().eq_ignore_ascii_case(word))
}

/// Makes objects of headers. Successive messages of one peer mostly have the same names, and so share a layout.
#[derive(Default)]
pub(super) struct HeaderReader {
    names: Vec<HeaderName>,
    layout: Layout,
}

impl HeaderReader {
    pub(super) fn read(&mut self, headers: &HeaderMap) -> Value {
        if !headers.keys().eq(&self.names) {
            self.names = headers.keys().cloned().collect();
            self.layout = Layout::new(self.names.iter().map(|name| name.as_str().into()).collect());
        }
        let has_repeats = headers.len() > headers.keys_len();
        let mut values: Vec<_> = if has_repeats || headers.contains_key(SET_COOKIE) {
            self.names.iter().map(|name| joined(name, headers)).collect()
        } else {
            headers.values().map(|value| text(value.as_bytes())).collect()
        };
        Object::take_from(&self.layout, &mut values).into()
    }
}

fn joined(name: &HeaderName, headers: &HeaderMap) -> Value {
    let lines = headers.get_all(name).iter().map(HeaderValue::as_bytes);
    // A cookie's date has a comma in it, so these could not be told apart again.
    if name == SET_COOKIE {
        return lines.map(text).collect::<Vec<_>>().into();
    }
    let separator: &[u8] = if name == COOKIE { b"; " } else { b", " };
    text(&lines.collect::<Vec<_>>().join(separator))
}

/// A header that is not UTF-8 is in ISO 8859-1, HTTP's first character set, in which every byte has a meaning.
fn text(bytes: &[u8]) -> Value {
    match std::str::from_utf8(bytes) {
        Ok(text) => text.into(),
        Err(_) => bytes.iter().copied().map(char::from).collect::<String>().into(),
    }
}

pub(super) enum Unread<Cause> {
    TooLarge,
    Broken(Cause),
}

/// A whole body. One that is announced as too large is refused before any of it is read.
pub(super) async fn read_body<B: Body<Data = Bytes>>(
    body: B,
    limit: usize,
) -> Result<Vec<u8>, Unread<B::Error>> {
    let (mut body, mut bytes) = (pin!(body), Vec::new());
    if body.size_hint().lower() > limit as u64 {
        return Err(Unread::TooLarge);
    }
    while !body.is_end_stream()
        && let Some(frame) = body.frame().await
    {
        let Ok(data) = frame.map_err(Unread::Broken)?.into_data() else { continue };
        if bytes.len() + data.len() > limit {
            return Err(Unread::TooLarge);
        }
        if bytes.len() >= EARNEST_BYTES {
            bytes.reserve((data.len() + body.size_hint().lower() as usize).min(limit - bytes.len()));
        }
        bytes.extend_from_slice(&data);
    }
    Ok(bytes)
}
