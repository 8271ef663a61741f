//! Responses in gzip, for a server with `compress: true` and a client that accepts it.

use std::io::{self, Write};

use flate2::Compression;
use flate2::write::GzEncoder;
use futures::{StreamExt, TryStreamExt, stream};
use hyper::body::{Body, Bytes};
use hyper::header::{
    ACCEPT_RANGES, CACHE_CONTROL, CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_RANGE, CONTENT_TYPE, ETAG,
    HeaderMap, HeaderName, HeaderValue, VARY,
};
use hyper::{Response, StatusCode};

use super::message::lists;
use super::request::Head;
use super::response::{Payload, plain};
use crate::library::io::file::blocking;

/// A shorter body would gain less than gzip's own header and ours cost.
const LEAST_BYTES: u64 = 256;

/// More than this takes long enough to hold up the other work of a thread.
const MOST_BYTES_IN_PLACE: usize = 16 << 10;

/// Nearly as small as the highest level gives, in a third of the time.
const LEVEL: Compression = Compression::new(4);

/// Words in the names of types that are compressed already, or that may be.
const DENSE: [&str; 14] = [
    "image/",
    "audio/",
    "video/",
    "woff",
    "zip",
    "compress",
    "zstd",
    "x-xz",
    "rar",
    "archive",
    "/pdf",
    "octet-stream",
    "officedocument",
    "opendocument",
];

pub(super) async fn compress(response: Response<Payload>, request: &Head) -> Response<Payload> {
    if !is_worth_it(&response) {
        return response;
    }
    let (mut parts, payload) = response.into_parts();
    let headers = &mut parts.headers;
    if !has(headers, VARY, "accept-encoding") && !has(headers, VARY, "*") {
        headers.append(VARY, HeaderValue::from_static("accept-encoding"));
    }
    if !request.header("accept-encoding").is_some_and(accepts_gzip) {
        return Response::from_parts(parts, payload);
    }
    // A strong tag promises the very same bytes, and ranges are of those.
    let strong = headers.get(ETAG).filter(|tag| !tag.as_bytes().starts_with(b"W/"));
    if let Some(Ok(weak)) = strong.map(|tag| HeaderValue::from_bytes(&[b"W/", tag.as_bytes()].concat())) {
        headers.insert(ETAG, weak);
    }
    headers.remove(ACCEPT_RANGES);
    headers.remove(CONTENT_LENGTH);
    if parts.status == StatusCode::NOT_MODIFIED {
        return Response::from_parts(parts, payload);
    }
    headers.insert(CONTENT_ENCODING, HeaderValue::from_static("gzip"));
    let encoder = Box::new(GzEncoder::new(Vec::new(), LEVEL));
    let payload = match payload {
        Payload::Whole(bytes) => match encode(encoder, bytes, GzEncoder::try_finish).await {
            Ok((bytes, _)) => Payload::Whole(bytes),
            Err(_) => return plain(StatusCode::INTERNAL_SERVER_ERROR),
        },
        Payload::Stream(chunks) => {
            let encoded = stream::try_unfold(Some((chunks, encoder)), async |state| {
                let Some((mut chunks, encoder)) = state else { return Ok(None) };
                Ok::<_, io::Error>(Some(match chunks.try_next().await? {
                    // Flushed, since the client may be waiting for this very item.
                    Some(chunk) => {
                        let (bytes, encoder) = encode(encoder, chunk, GzEncoder::flush).await?;
                        (bytes, Some((chunks, encoder)))
                    }
                    None => (encoder.finish()?.into(), None),
                }))
            });
            Payload::Stream(encoded.boxed())
        }
    };
    Response::from_parts(parts, payload)
}

type Encoder = GzEncoder<Vec<u8>>;

async fn encode(
    mut encoder: Box<Encoder>,
    bytes: Bytes,
    end: fn(&mut Encoder) -> io::Result<()>,
) -> io::Result<(Bytes, Box<Encoder>)> {
    let is_short = bytes.len() <= MOST_BYTES_IN_PLACE;
    let work = move || {
        encoder.write_all(&bytes)?;
        end(&mut encoder)?;
        Ok((std::mem::take(encoder.get_mut()).into(), encoder))
    };
    if is_short { work() } else { blocking(work).await }
}

/// A 304 is judged as the response that it stands for.
fn is_worth_it(response: &Response<Payload>) -> bool {
    let headers = response.headers();
    let text = |name| headers.get(name).and_then(|value| value.to_str().ok());
    let length =
        text(CONTENT_LENGTH).and_then(|length| length.parse().ok()).or(response.body().size_hint().exact());
    let is_loose = |kind: &str| {
        let kind = kind.split(';').next().unwrap_or_default().to_ascii_lowercase();
        kind.starts_with("text/")
            || kind.ends_with("xml")
            || kind.ends_with("json")
            || !DENSE.iter().any(|word| kind.contains(word))
    };
    length.is_none_or(|length| length >= LEAST_BYTES)
        && !matches!(response.status(), StatusCode::NO_CONTENT | StatusCode::PARTIAL_CONTENT)
        && !headers.contains_key(CONTENT_ENCODING)
        && !headers.contains_key(CONTENT_RANGE)
        && !has(headers, CACHE_CONTROL, "no-transform")
        && text(CONTENT_TYPE).is_some_and(is_loose)
}

fn has(headers: &HeaderMap, name: HeaderName, word: &str) -> bool {
    headers.get_all(name).iter().any(|line| line.to_str().is_ok_and(|line| lists(line, word)))
}

/// RFC 9110, section 12.5.3, has the rules. A weight that cannot be read counts as 0.
fn accepts_gzip(header: &str) -> bool {
    let weight_of = |names: &[&str]| {
        header.split(',').find_map(|item| {
            let (name, weight) = item.split_once(';').unwrap_or((item, "q=1"));
            let weight = || weight.trim().strip_prefix(['q', 'Q'])?.strip_prefix('=')?.parse::<f32>().ok();
            names.iter().any(|known| name.trim().eq_ignore_ascii_case(known)).then(|| weight().unwrap_or(0.0))
        })
    };
    let gzip = weight_of(&["gzip", "x-gzip"]).or_else(|| weight_of(&["*"])).unwrap_or(0.0);
    gzip > 0.0 && gzip >= weight_of(&["identity"]).unwrap_or(0.0)
}
