//! Messages on standard input and output.
//!
//! The reader of `lsp_server` gives up at the first malformed message, and allocates whatever length a header claims.
//! This one answers such a message and goes on.

use std::io::{self, BufRead, BufReader, Read, Write};

use lsp_server::{ErrorCode, Message, Notification, Request, ResponseError};
use regex::{Captures, Regex};
use serde_json::{Value as Json, json};

use super::{failure, uris};
use crate::library::Blocking;

const LENGTH_HEADER: &str = "content-length:";

pub(super) enum Incoming {
    Request(Request),
    Notification(Notification),
    /// `id` is null if it has none that could be read.
    Malformed {
        id: Json,
        error: ResponseError,
    },
    End,
}

/// Until the input ends, or `deliver` gives false.
pub(super) fn read_all(mut deliver: impl FnMut(Incoming) -> bool) {
    let mut input = BufReader::new(Blocking(io::stdin()));
    while let Some(body) = read_body(&mut input) {
        if parse(&String::from_utf8_lossy(&body)).is_some_and(|incoming| !deliver(incoming)) {
            return;
        }
    }
    deliver(Incoming::End);
}

/// Passes over whatever is no header with a length, which is how it finds the next message after a wrong length.
fn read_body(input: &mut impl BufRead) -> Option<Vec<u8>> {
    let (mut line, mut length) = (Vec::new(), None);
    loop {
        line.clear();
        input.read_until(b'\n', &mut line).ok().filter(|count| *count > 0)?;
        let header = String::from_utf8_lossy(&line).trim().to_ascii_lowercase();
        if let Some((_, digits)) = header.rsplit_once(LENGTH_HEADER) {
            length = digits.trim().parse::<u64>().ok();
        } else if let Some(length) = length.filter(|_| header.is_empty()) {
            let mut body = Vec::new();
            input.take(length).read_to_end(&mut body).ok().filter(|count| *count as u64 == length)?;
            return Some(body);
        }
    }
}

/// None for a response, since the server waits for none.
fn parse(body: &str) -> Option<Incoming> {
    let parsed = serde_json::from_str(body).or_else(|_| serde_json::from_str(&without_lone_surrogates(body)));
    let mut message: Json = match parsed {
        Ok(message) => message,
        Err(cause) => {
            let error = failure(ErrorCode::ParseError, format!("this is not JSON: {cause}"));
            return Some(Incoming::Malformed { id: Json::Null, error });
        }
    };
    let invalid = |id: Option<Json>, why: &str| {
        let id = id.filter(|id| id.is_number() || id.is_string()).unwrap_or_default();
        Some(Incoming::Malformed { id, error: failure(ErrorCode::InvalidRequest, why) })
    };
    if let Some(Json::String(uri)) = message.pointer_mut("/params/textDocument/uri") {
        *uri = uris::mended(uri);
    }
    let mut take = |key: &str| message.get_mut(key).map(Json::take);
    let (id, params) = (take("id"), take("params").unwrap_or_default());
    match (take("method"), id) {
        (Some(Json::String(method)), None) => Some(Incoming::Notification(Notification { method, params })),
        (Some(Json::String(method)), Some(id)) => match serde_json::from_value(id.clone()) {
            Ok(id) => Some(Incoming::Request(Request { id, method, params })),
            Err(_) => invalid(Some(id), "an id is a string, or an integer of 32 bits"),
        },
        (None, Some(_)) if take("result").or_else(|| take("error")).is_some() => None,
        (_, id) => invalid(id, "a message is an object with a method"),
    }
}

/// A document in a JavaScript editor can hold half of a surrogate pair. U+FFFD has the same length there.
fn without_lone_surrogates(body: &str) -> String {
    let escape =
        Regex::new(r"(?i)\\ud[89ab]..\\ud[c-f]..|(\\ud[89a-f]..)|\\.").expect("the pattern is well formed");
    let mend = |found: &Captures| found.get(1).map_or(&found[0], |_| r"\ufffd").to_owned();
    escape.replace_all(body, mend).into_owned()
}

/// If the client has gone, its end of the input will say so.
fn send(bytes: &[u8]) {
    let mut output = Blocking(io::stdout());
    let _ = output.write_all(bytes).and_then(|()| output.flush());
}

pub(super) fn write(message: &Message) {
    let mut bytes = Vec::new();
    if message.write(&mut bytes).is_ok() {
        send(&bytes);
    }
}

pub(super) fn notify(method: &str, params: Json) {
    write(&Message::Notification(Notification { method: method.to_owned(), params }));
}

/// Answers a message whose id a [`Response`](lsp_server::Response) could not hold.
pub(super) fn refuse(id: &Json, error: &ResponseError) {
    let body = json!({"jsonrpc": "2.0", "id": id, "error": error}).to_string();
    send(format!("Content-Length: {}\r\n\r\n{body}", body.len()).as_bytes());
}
