//! Forms, URL-encoded or multipart (RFC 7578): reading the one in a request, and writing one for the client.
//!
//! Invariant: no name or value can change where a field ends.

use std::convert::Infallible;

use futures::{FutureExt, stream};
use hyper::HeaderMap;
use hyper::body::Bytes;
use hyper::header::{CONTENT_TYPE, HeaderValue};
use indexmap::IndexMap;
use percent_encoding::percent_decode;

use super::client::REQUEST;
use super::decoding::exact_text;
use super::file::type_of;
use super::message::{Content, check_only, header_in, outgoing_headers};
use super::server::DEFAULT_BODY_BYTES;
use crate::library::io::file::blocking;
use crate::library::support::data::{data_of, record};
use crate::library::support::options::Options;
use crate::runtime::Host;
use crate::runtime::{Channel, Event, Operation};
use crate::value::{Error, ErrorKind, Object, Value, to_json};
use crate::vm::{Call, IoTask, NativeResult};

const FORM: &str = "jaspr.http.form";

/// A field of two bytes takes about a hundred once it is read.
const MAX_FIELDS: usize = 10_000;

const URL_ENCODED: &str = "application/x-www-form-urlencoded";

/// How browsers write what would end a name, or its header.
const ESCAPES: [(&str, &str); 3] = [("\"", "%22"), ("\r", "%0D"), ("\n", "%0A")];

/// A longer body is read where it holds up no other work.
const MOST_BYTES_IN_PLACE: usize = 256 << 10;

pub(super) fn read(call: &mut Call) -> NativeResult {
    let request = call.resolved(0)?;
    let field =
        |key| request.as_object()?.get_str(key).map(Value::settled).filter(|it| !matches!(it, Value::Null));
    let headers = field("headers").ok_or_else(|| call.expected(0, "a request"))?;
    let kind = header_in(headers, "content-type").unwrap_or_default().to_owned();
    // `body` is decompressed and in UTF-8, but only `bytes` has a file that is not text.
    let is_compressed = header_in(headers, "content-encoding").is_some();
    let body = match (field("bytes"), field("body")) {
        (Some(Value::Channel(channel)), _) => {
            call.check_not_cancelled()?;
            let (channel, io_task) = (channel.clone(), call.io_task());
            return Err(call.wait_outside(async move {
                let body = collect(&channel, &io_task).await?;
                blocking(move || parse(&kind, body)).await
            }));
        }
        (None, Some(Value::Channel(_))) => {
            let error =
                ErrorKind::BadArgs.because(format!("`{FORM}` cannot read a body that is a stream of lines"));
            return Err(error.hint("give `jaspr.http.serve!` the option `binary: true` too").into());
        }
        (Some(_), None) if is_compressed => return Err(malformed("it is compressed, and is not text").into()),
        (Some(bytes), _) if !is_compressed => data_of(FORM, bytes)?,
        (_, Some(body)) => data_of(FORM, body)?,
        _ => return Err(call.expected(0, "a request with a `body` or `bytes`").into()),
    };
    if body.len() <= MOST_BYTES_IN_PLACE {
        return Ok(parse(&kind, body)?);
    }
    Err(call.wait_outside(blocking(move || parse(&kind, body))))
}

async fn collect(channel: &Channel, io_task: &IoTask) -> Result<Bytes, Error> {
    let mut body = Vec::new();
    while body.len() <= DEFAULT_BODY_BYTES {
        match io_task.perform(Operation::Receive(channel.clone())).await {
            Event::Received(chunk) => body.extend_from_slice(&data_of(FORM, &chunk)?),
            Event::CutShort(canceller) => return Err(canceller.error(&io_task.world)),
            Event::Closed => return Ok(body.into()),
            // The scope is cancelled, and this is about to be dropped.
            _ => std::future::pending().await,
        }
    }
    let why = format!("`{FORM}` reads at most {DEFAULT_BODY_BYTES} bytes of a stream");
    Err(ErrorKind::LimitExceeded.because(why).hint("send a larger file as the whole body of a request"))
}

fn malformed(why: &str) -> Error {
    ErrorKind::ParseFailed.because(format!("`{FORM}` could not read the body: {why}"))
}

fn parse(kind: &str, body: Bytes) -> Result<Value, Error> {
    let mut fields = Fields::default();
    match &*kind.split(';').next().unwrap_or_default().trim().to_ascii_lowercase() {
        "" if body.is_empty() => {}
        URL_ENCODED => {
            if percent_decode(&body).decode_utf8().is_err() {
                return Err(malformed("it is not valid UTF-8").hint("serve the form's page as UTF-8"));
            }
            let text = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&body);
            form_urlencoded::parse(text)
                .try_for_each(|(name, value)| fields.add(name.into(), value.as_ref().into()))?;
        }
        // The body is all there, so nothing waits.
        "multipart/form-data" => parse_parts(kind, body, &mut fields)
            .now_or_never()
            .unwrap_or_else(|| Err(malformed("it is cut short")))?,
        _ => {
            let error = malformed(&format!("its `content-type` is {kind:?}"));
            return Err(error.hint(format!("a form is {URL_ENCODED} or multipart/form-data")));
        }
    }
    let entry = |(name, mut values): (String, Vec<Value>)| {
        (name.as_str().into(), if values.len() == 1 { values.remove(0) } else { values.into() })
    };
    Ok(fields.by_name.into_iter().map(entry).collect::<Object>().into())
}

async fn parse_parts(kind: &str, body: Bytes, fields: &mut Fields) -> Result<(), Error> {
    let fault = |cause: multer::Error| malformed(&cause.to_string());
    let boundary = multer::parse_boundary(kind).map_err(fault)?;
    let mut parts = multer::Multipart::new(stream::iter([Ok::<_, Infallible>(body)]), boundary);
    let unescaped =
        |name: &str| ESCAPES.iter().fold(name.to_owned(), |name, (plain, code)| name.replace(code, plain));
    while let Some(part) = parts.next_field().await.map_err(fault)? {
        let name = part.name().map(unescaped).ok_or_else(|| malformed("a part has no name"))?;
        let (file_name, headers) = (part.file_name().map(unescaped), part.headers().clone());
        let bytes = part.bytes().await.map_err(fault)?;
        let value = match (file_name, headers.get(CONTENT_TYPE).and_then(|kind| kind.to_str().ok())) {
            // This is what a browser sends when no file was chosen.
            (Some(file_name), _) if file_name.is_empty() && bytes.is_empty() => Value::Null,
            (Some(file_name), kind) => record([
                ("name", last_name(&file_name).into()),
                ("type", kind.unwrap_or("application/octet-stream").into()),
                ("bytes", bytes.into()),
            ]),
            (None, _) => {
                let why = || malformed(&format!("the field {name:?} is neither text nor a file"));
                exact_text(&bytes, &headers).ok_or_else(why)?.into()
            }
        };
        fields.add(name, value)?;
    }
    Ok(())
}

/// Without the folders that a client may put before it, so it leads nowhere if it is used as a path.
fn last_name(path: &str) -> &str {
    path.rsplit(['/', '\\', '\0']).next().filter(|name| !matches!(*name, "." | "..")).unwrap_or_default()
}

#[derive(Default)]
struct Fields {
    by_name: IndexMap<String, Vec<Value>>,
    count: usize,
}

impl Fields {
    /// Null counts towards the limit, and is left out.
    fn add(&mut self, name: String, value: Value) -> Result<(), Error> {
        self.count += 1;
        if self.count > MAX_FIELDS {
            return Err(
                ErrorKind::LimitExceeded.because(format!("`{FORM}` found more than {MAX_FIELDS} fields"))
            );
        }
        if !matches!(value, Value::Null) {
            self.by_name.entry(name).or_default().push(value);
        }
        Ok(())
    }
}

enum Field {
    Text(String),
    File { name: String, kind: HeaderValue, bytes: Bytes },
}

impl Field {
    fn of(name: &str, value: &Value, options: &Options) -> Result<Field, Error> {
        if value.as_object().is_none() {
            let is_plain = value.as_double().is_some() || matches!(value, Value::True | Value::False);
            return Ok(Field::Text(match value.as_str() {
                Some(text) => text.into(),
                None if is_plain => to_json(value)?,
                None => {
                    return Err(options.expected(
                        "text, a number or a file {name, type, bytes}",
                        name,
                        value,
                    ));
                }
            }));
        }
        let file = Options::within(value, REQUEST, "file key", &["name", "type", "bytes"])?;
        let bytes =
            file.value("bytes").ok_or_else(|| file.expected("a file's contents", "bytes", &Value::Null))?;
        let name = file.string("name")?.unwrap_or_else(|| name.into());
        let kind = file.get("type", "one line of text", |kind| kind.as_str()?.parse().ok())?;
        Ok(Field::File {
            kind: kind.unwrap_or_else(|| type_of(&name)),
            name,
            bytes: data_of(REQUEST, bytes)?,
        })
    }

    fn content(&self) -> &[u8] {
        match self {
            Field::Text(text) => text.as_bytes(),
            Field::File { bytes, .. } => bytes,
        }
    }
}

/// What the `form` of a request says to send. `options` is the whole request.
pub(super) fn outgoing(form: &Value, options: &Options) -> Result<(HeaderMap, Content), Error> {
    check_only(options, &["form"])?;
    let mut fields = Vec::new();
    for (name, given) in form.as_object().ok_or_else(|| options.expected("an object", "form", form))?.iter() {
        let mut add = |value: &Value| {
            Field::of(name.as_str(), value.settled(), options)
                .map(|field| fields.push((name.as_str(), field)))
        };
        match given.settled() {
            Value::Null => {}
            Value::Array(values) => values.iter().try_for_each(add)?,
            value => add(value)?,
        }
    }
    let texts: Option<Vec<_>> = fields
        .iter()
        .map(|(name, field)| if let Field::Text(text) = field { Some((name, text)) } else { None })
        .collect();
    let mut headers = outgoing_headers(options)?;
    let Some(texts) = texts else {
        let (boundary, body) = write_parts(&fields);
        // A given type would lack the boundary.
        headers.extend(
            format!("multipart/form-data; boundary={boundary}").parse().map(|kind| (CONTENT_TYPE, kind)),
        );
        return Ok((headers, Content::Whole(body.into())));
    };
    headers.entry(CONTENT_TYPE).or_insert(HeaderValue::from_static(URL_ENCODED));
    Ok((
        headers,
        Content::Whole(form_urlencoded::Serializer::new(String::new()).extend_pairs(texts).finish().into()),
    ))
}

/// Gives the boundary too.
fn write_parts(fields: &[(&str, Field)]) -> (String, Vec<u8>) {
    let boundary = loop {
        let boundary = format!(
            "jaspr{:032x}",
            Host::current().map_or_else(|| fastrand::u128(..), |host| host.random_bits().into())
        );
        if fields
            .iter()
            .all(|(_, field)| memchr::memmem::find(field.content(), boundary.as_bytes()).is_none())
        {
            break boundary;
        }
    };
    let quoted = |name: &str| {
        let name = ESCAPES.iter().fold(name.to_owned(), |name, (plain, code)| name.replace(plain, code));
        // Many servers would take the closing quote after a backslash for part of the name.
        name.strip_suffix('\\').map_or_else(|| format!("\"{name}\""), |name| format!("\"{name}%5C\""))
    };
    let mut body = Vec::new();
    for (name, field) in fields {
        body.extend(format!("--{boundary}\r\nContent-Disposition: form-data; name={}", quoted(name)).bytes());
        if let Field::File { name, kind, .. } = field {
            body.extend(format!("; filename={}\r\nContent-Type: ", quoted(name)).bytes());
            body.extend(kind.as_bytes());
        }
        [b"\r\n\r\n", field.content(), b"\r\n"].iter().for_each(|part| body.extend_from_slice(part));
    }
    body.extend(format!("--{boundary}--\r\n").bytes());
    (boundary, body)
}
