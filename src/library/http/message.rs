//! Headers and bodies, between Jaspr values and the wire.
//!
//! Invariant: no text of a program's can change where a header or a message ends.

use std::pin::pin;

use http_body_util::BodyExt;
use hyper::body::{Body, Bytes};
use hyper::header::{
    CONTENT_LENGTH, CONTENT_TYPE, COOKIE, HeaderMap, HeaderName, HeaderValue, SET_COOKIE, TRANSFER_ENCODING,
};

use super::decoding::correct_charset;
use crate::library::support::options::Options;
use crate::runtime::Channel;
use crate::value::{Error, Layout, Object, Value, to_json};

/// Far more than any peer accepts, and far fewer than a `HeaderMap` can hold.
const MAX_HEADER_LINES: usize = 1000;

pub(super) const PLAIN_TEXT: HeaderValue = HeaderValue::from_static("text/plain; charset=utf-8");
const JSON: HeaderValue = HeaderValue::from_static("application/json");

pub(super) enum Content {
    Nothing,
    Whole(Bytes),
    Stream(Channel),
}

/// What the `headers`, `body` and `json` fields say to send.
pub(super) fn outgoing(fields: &Options) -> Result<(HeaderMap, Content), Error> {
    let mut headers = outgoing_headers(fields)?;
    let (content, kind) = match (fields.value("body"), fields.nullable("json")) {
        (None, None) => return Ok((headers, Content::Nothing)),
        (None, Some(json)) => (Content::Whole(to_json(json)?.into()), JSON),
        (Some(body), Some(json)) if !matches!(json, Value::Null) => {
            return Err(fields.expected("nothing, beside `json`,", "body", body));
        }
        (Some(Value::Channel(channel)), _) => (Content::Stream(channel.clone()), PLAIN_TEXT),
        (Some(body), _) => {
            let misfit = || fields.expected("a string", "body", body).hint("data goes under the key `json`");
            (Content::Whole(body.as_str().ok_or_else(misfit)?.to_owned().into()), PLAIN_TEXT)
        }
    };
    correct_charset(&mut headers, if let Content::Whole(bytes) = &content { Some(bytes) } else { None });
    headers.entry(CONTENT_TYPE).or_insert(kind);
    Ok((headers, content))
}

fn outgoing_headers(fields: &Options) -> Result<HeaderMap, Error> {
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

impl<Cause> Unread<Cause> {
    pub(super) fn map<Other>(self, convert: impl FnOnce(Cause) -> Other) -> Unread<Other> {
        match self {
            Unread::TooLarge => Unread::TooLarge,
            Unread::Broken(cause) => Unread::Broken(convert(cause)),
        }
    }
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
        bytes.extend_from_slice(&data);
    }
    Ok(bytes)
}
