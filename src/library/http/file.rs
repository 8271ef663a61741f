//! A file as a response: its type, its validators, conditional requests and ranges (RFC 9110, sections 13 and 14).

use std::io;
use std::ops::{Bound, Range};
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use futures::{StreamExt, stream};
use headers::{
    AcceptRanges, ContentLength, ContentRange, ETag, HeaderMapExt, IfMatch, IfModifiedSince, IfNoneMatch,
    IfRange, IfUnmodifiedSince, LastModified,
};
use hyper::body::Bytes;
use hyper::header::{CONTENT_TYPE, ETAG, HeaderMap, HeaderValue, LAST_MODIFIED};
use hyper::http::response::Parts;
use hyper::{Response, StatusCode};

use super::exchange::Exchange;
use super::folder::{is_absence, open_within};
use super::message::OCTETS;
use super::request::Head;
use super::response::{Payload, plain};
use super::server::SERVE;
use crate::library::io::Subject;
use crate::library::io::disk::{File, Metadata};
use crate::library::io::file::blocking;
use crate::library::support::file_access::check_file_access;
use crate::library::support::options::Options;
use crate::runtime::time::system_time;
use crate::value::{Error, ErrorKind, Value};
use crate::vm::World;

/// Large enough that handing each read to another thread costs little, and small enough for many downloads at once.
const CHUNK_BYTES: u64 = 128 << 10;

#[derive(Clone)]
pub(super) struct WantedFile {
    path: String,
    /// The folder that `path` is within, and may not lead out of.
    folder: Option<String>,
}

impl WantedFile {
    /// From the keys `file` and `folder` of a response.
    pub(super) fn of(fields: &Options, world: &World) -> Result<Option<WantedFile>, Error> {
        match (fields.string("file")?, fields.string("folder")?) {
            (None, None) => Ok(None),
            (None, Some(_)) => Err(fields.expected("a path within `folder`", "file", &Value::Null)),
            (Some(path), folder) => {
                check_file_access(world, SERVE, "file").map(|()| Some(WantedFile { path, folder }))
            }
        }
    }

    /// `parts` has the status and the headers that the handler gave, which overrule ours.
    pub(super) async fn respond(self, mut parts: Parts, exchange: Exchange) -> Response<Payload> {
        let wanted = self.clone();
        let (file, metadata) = match blocking(move || wanted.open()).await {
            Ok(Some(opened)) => opened,
            Ok(None) => return plain(StatusCode::NOT_FOUND),
            Err(cause) => {
                self.report(&cause, &exchange);
                return plain(StatusCode::INTERNAL_SERVER_ERROR);
            }
        };
        parts.headers.entry(CONTENT_TYPE).or_insert_with(|| type_of(&self.path));
        let (request, mut range) = (&exchange.head, 0..metadata.size);
        // A page that tells of an error, or the answer to a POST, is not what the URL stands for.
        if parts.status == StatusCode::OK && (request.has_method("GET") || request.has_method("HEAD")) {
            add_validators(&mut parts.headers, &metadata);
            match select(request, &parts.headers, metadata.size) {
                Selection::Whole => {}
                Selection::Part(part) => {
                    parts.status = StatusCode::PARTIAL_CONTENT;
                    let header = ContentRange::bytes(part.clone(), metadata.size);
                    header.into_iter().for_each(|header| parts.headers.typed_insert(header));
                    range = part;
                }
                Selection::Unchanged => parts.status = StatusCode::NOT_MODIFIED,
                Selection::Changed => return plain(StatusCode::PRECONDITION_FAILED),
                Selection::PastTheEnd => {
                    let mut response = plain(StatusCode::RANGE_NOT_SATISFIABLE);
                    response.headers_mut().typed_insert(ContentRange::unsatisfied_bytes(metadata.size));
                    return response;
                }
            }
        }
        parts.headers.typed_insert(ContentLength(range.end - range.start));
        Response::from_parts(parts, self.stream(file, range, exchange))
    }

    /// None unless it is a plain file.
    fn open(&self) -> io::Result<Option<(File, Metadata)>> {
        let file = match &self.folder {
            Some(folder) => open_within(folder, &self.path)?,
            None => match File::open_at_once(Path::new(&self.path)) {
                Err(cause) if is_absence(&cause) => None,
                opened => Some(opened?),
            },
        };
        let Some(file) = file else { return Ok(None) };
        let metadata = file.metadata()?;
        Ok(metadata.is_file().then_some((file, metadata)))
    }

    fn stream(self, file: File, range: Range<u64>, exchange: Exchange) -> Payload {
        let state = (self, Arc::new(file), range, exchange);
        let chunks = stream::try_unfold(state, async |(wanted, file, Range { start, end }, exchange)| {
            let (count, shared) = (CHUNK_BYTES.min(end - start), file.clone());
            if count == 0 {
                return Ok(None);
            }
            // Made here, since the thread that allocates a block is the quickest to use it again.
            let mut chunk = vec![0; count as usize];
            let read = move || match shared.fill_at(&mut chunk, start)? == chunk.len() {
                true => Ok(Bytes::from(chunk)),
                false => {
                    Err(io::Error::new(io::ErrorKind::UnexpectedEof, "it became shorter as it was sent"))
                }
            };
            let chunk = blocking(read).await;
            let chunk = chunk.inspect_err(|cause| wanted.report(cause, &exchange))?;
            Ok::<_, io::Error>(Some((chunk, (wanted, file, start + count..end, exchange))))
        });
        Payload::Stream(chunks.boxed())
    }

    fn report(&self, cause: &io::Error, exchange: &Exchange) {
        let path = match &self.folder {
            Some(folder) => format!("{folder}/{}", self.path.trim_start_matches('/')),
            None => self.path.clone(),
        };
        let error = Subject::new("path", path).failed(ErrorKind::ReadFailed, "read", cause);
        exchange.head.report(exchange.server(), "a file could not be sent", &error.into(), &[]);
    }
}

/// By the extension of its name. Text is taken to be UTF-8; browsers let a byte-order mark overrule that.
pub(super) fn type_of(path: &str) -> HeaderValue {
    match mime_guess::from_path(Path::new(path)).first_raw() {
        Some(kind) if kind.starts_with("text/") => {
            format!("{kind}; charset=utf-8").try_into().unwrap_or(OCTETS)
        }
        kind => kind.map_or(OCTETS, HeaderValue::from_static),
    }
}

fn add_validators(headers: &mut HeaderMap, metadata: &Metadata) {
    let (seconds, nanoseconds) = metadata.modified.parts();
    // It has no inode in it, so that copies on several machines agree.
    let tag = format!("\"{:x}-{seconds:x}.{nanoseconds:x}\"", metadata.size);
    if let Ok(tag) = HeaderValue::try_from(tag) {
        headers.entry(ETAG).or_insert(tag);
    }
    if !headers.contains_key(LAST_MODIFIED) {
        // The header cannot hold a time before 1970, and may not hold one that is yet to come.
        let latest = system_time().duration_since(UNIX_EPOCH).unwrap_or_default();
        let modified = Duration::from_secs(seconds.try_into().unwrap_or(0));
        headers.typed_insert(LastModified::from(UNIX_EPOCH + modified.min(latest)));
    }
    headers.typed_insert(AcceptRanges::bytes());
}

enum Selection {
    Whole,
    Part(Range<u64>),
    PastTheEnd,
    /// The client has it already.
    Unchanged,
    /// It is no longer the one that the client asks for.
    Changed,
}

fn select(request: &Head, response: &HeaderMap, length: u64) -> Selection {
    let (tag, modified) = (response.typed_get::<ETag>(), response.typed_get::<LastModified>());
    let time = modified.map(SystemTime::from);
    let is_changed = match request.typed::<IfMatch>() {
        Some(wanted) => !wanted.is_any() && !tag.as_ref().is_some_and(|tag| wanted.precondition_passes(tag)),
        None => request
            .typed::<IfUnmodifiedSince>()
            .zip(time)
            .is_some_and(|(it, time)| !it.precondition_passes(time)),
    };
    let is_unchanged = match request.typed::<IfNoneMatch>() {
        Some(known) => tag.as_ref().is_some_and(|tag| !known.precondition_passes(tag)),
        None => request.typed::<IfModifiedSince>().zip(time).is_some_and(|(it, time)| !it.is_modified(time)),
    };
    // A date must be the very one: an older file may have been put back since.
    let is_same = |known: IfRange| {
        if request.header("if-range").is_some_and(|text| text.contains('"')) {
            return !known.is_modified(tag.as_ref(), None);
        }
        time.map(IfRange::date) == Some(known)
    };
    let may_be_part = request.header("if-range").is_none() || request.typed().is_some_and(is_same);
    match request.typed().filter(|_| may_be_part && request.has_method("GET")) {
        _ if is_changed => Selection::Changed,
        _ if is_unchanged => Selection::Unchanged,
        Some(range) => select_range(&range, length),
        None => Selection::Whole,
    }
}

/// A request for several ranges, or for a malformed one, gets the whole file.
fn select_range(range: &headers::Range, length: u64) -> Selection {
    let mut ranges = range.satisfiable_ranges(length);
    let part = match (ranges.next(), ranges.next()) {
        (Some((Bound::Included(first), Bound::Unbounded)), None) => first..length,
        (Some((Bound::Included(first), Bound::Included(last))), None) if first <= last => {
            first..length.min(last.saturating_add(1))
        }
        _ => return Selection::Whole,
    };
    if part.is_empty() { Selection::PastTheEnd } else { Selection::Part(part) }
}
