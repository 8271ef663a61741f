//! A body that arrives, one item at a time: its bytes as they come, or the lines of its text.
//!
//! Invariant: no more is held than one piece from the socket and the longest line, however the body is compressed.

use std::error::Error as StdError;
use std::io::{self, Write};
use std::time::Duration;

use encoding_rs::Decoder;
use flate2::write::MultiGzDecoder;
use http_body_util::BodyExt;
use hyper::HeaderMap;
use hyper::body::{Body, Bytes};

use super::Reading;
use super::decoding::{Coding, codings, encoding_of};
use super::message::Unread;
use crate::runtime::consume_budget;
use crate::runtime::time::timeout;
use crate::value::Value;

/// How much compressed input is taken at once. It can grow a thousandfold.
const COMPRESSED_STEP: usize = 256;

/// The most bytes in one item. Each is a copy: a part of hyper's buffer would keep all of it, and make hyper
/// allocate another.
const ITEM_BYTES: usize = 64 << 10;

/// Why a body could not be read to its end.
pub(super) enum Fault {
    TooLarge,
    LongLine,
    Silent,
    Unsupported(String),
    Broken(Box<dyn StdError + Send + Sync>),
}

impl<Cause: StdError + Send + Sync + 'static> From<Unread<Cause>> for Fault {
    fn from(unread: Unread<Cause>) -> Fault {
        match unread {
            Unread::TooLarge => Fault::TooLarge,
            Unread::Broken(cause) => Fault::Broken(cause.into()),
        }
    }
}

pub(super) struct Items<B> {
    chunks: Chunks<B>,
    /// Bytes that have come, and are in no item yet.
    rest: Bytes,
    /// None if the items are bytes.
    lines: Option<Lines>,
}

impl<B: Body<Data = Bytes, Error: StdError + Send + Sync + 'static> + Unpin> Items<B> {
    /// `patience` is for each wait, since a stream may rightly last for ever.
    pub(super) fn new(
        body: B,
        headers: &HeaderMap,
        reading: Reading,
        patience: Duration,
    ) -> Result<Items<B>, Fault> {
        if body.size_hint().lower() > reading.body_bytes as u64 {
            return Err(Fault::TooLarge);
        }
        let lines = if reading.is_binary || body.is_end_stream() {
            None
        } else {
            Some(Lines::new(headers, reading)?)
        };
        Ok(Items {
            chunks: Chunks { body, allowed: reading.body_bytes, patience },
            rest: Bytes::new(),
            lines,
        })
    }

    /// Whether any bytes so far have become U+FFFD.
    pub(super) fn has_replaced(&self) -> bool {
        self.lines.as_ref().is_some_and(|lines| lines.has_replaced)
    }

    async fn next_bytes(&mut self) -> Result<Option<Value>, Fault> {
        if self.rest.is_empty() {
            let Some(chunk) = self.chunks.next().await? else { return Ok(None) };
            self.rest = chunk;
        }
        let item = Bytes::copy_from_slice(&self.rest[..self.rest.len().min(ITEM_BYTES)]);
        self.rest = self.rest.slice(item.len()..);
        Ok(Some(item.into()))
    }

    pub(super) async fn next(&mut self) -> Result<Option<Value>, Fault> {
        let Some(lines) = &mut self.lines else { return self.next_bytes().await };
        loop {
            // One piece may hold a great many lines.
            consume_budget().await;
            if let line @ Some(_) = lines.take()? {
                return Ok(line);
            } else if lines.has_ended {
                return Ok(None);
            }
            if lines.input.is_empty() {
                lines.input = self.chunks.next().await?.unwrap_or_default();
            }
            lines.decode()?;
        }
    }
}

struct Chunks<B> {
    body: B,
    /// How many more bytes may come.
    allowed: usize,
    patience: Duration,
}

impl<B: Body<Data = Bytes, Error: StdError + Send + Sync + 'static> + Unpin> Chunks<B> {
    /// None of them is empty.
    async fn next(&mut self) -> Result<Option<Bytes>, Fault> {
        while let Some(frame) = timeout(self.patience, self.body.frame()).await.or(Err(Fault::Silent))? {
            let chunk = frame.map_err(Unread::Broken)?.into_data().unwrap_or_default();
            self.allowed = self.allowed.checked_sub(chunk.len()).ok_or(Fault::TooLarge)?;
            if !chunk.is_empty() {
                return Ok(Some(chunk));
            }
        }
        Ok(None)
    }
}

/// A line ends with LF, CRLF or CR, as in server-sent events.
struct Lines {
    input: Bytes,
    gzip: Option<Box<MultiGzDecoder<Vec<u8>>>>,
    /// How many more bytes may come of that.
    allowed: usize,
    decoder: Decoder,
    text: String,
    /// Where in `text` the next line begins, and up to where it is known to have no end.
    start: usize,
    searched: usize,
    is_after_return: bool,
    longest: usize,
    has_replaced: bool,
    has_ended: bool,
}

impl Lines {
    fn new(headers: &HeaderMap, reading: Reading) -> Result<Lines, Fault> {
        let gzip = match codings(headers).as_deref() {
            Ok([]) => None,
            Ok([Coding::Gzip]) => Some(Box::new(MultiGzDecoder::new(Vec::new()))),
            _ => {
                return Err(Fault::Unsupported(
                    "lines are read only from a body that is plain or in gzip".into(),
                ));
            }
        };
        Ok(Lines {
            input: Bytes::new(),
            gzip,
            allowed: reading.body_bytes,
            decoder: encoding_of(headers).new_decoder(),
            text: String::new(),
            start: 0,
            searched: 0,
            is_after_return: false,
            longest: reading.line_bytes,
            has_replaced: false,
            has_ended: false,
        })
    }

    /// None if the text so far has no whole line.
    fn take(&mut self) -> Result<Option<Value>, Fault> {
        let text = self.text.as_bytes();
        if self.start < text.len() && std::mem::take(&mut self.is_after_return) && text[self.start] == b'\n' {
            self.start += 1;
            self.searched = self.start;
        }
        let found =
            memchr::memchr2(b'\n', b'\r', &text[self.searched..]).map(|offset| self.searched + offset);
        let end = found.unwrap_or(text.len());
        if end - self.start > self.longest {
            return Err(Fault::LongLine);
        }
        self.searched = end;
        if found.is_none() && (!self.has_ended || self.start == end) {
            return Ok(None);
        }
        let line = self.text[self.start..end].into();
        self.is_after_return = text.get(end) == Some(&b'\r');
        self.start = text.len().min(end + 1);
        self.searched = self.start;
        Ok(Some(line))
    }

    /// Makes text of some of the input. If there is none, the body has ended.
    fn decode(&mut self) -> Result<(), Fault> {
        self.has_ended = self.input.is_empty();
        let plain = match &mut self.gzip {
            None => std::mem::take(&mut self.input),
            Some(gzip) => {
                let step = self.input.split_to(self.input.len().min(COMPRESSED_STEP));
                let result = if self.has_ended {
                    gzip.try_finish()
                } else {
                    gzip.write_all(&step).and_then(|()| gzip.flush())
                };
                result.map_err(|cause| {
                    let why = format!("the body is not valid gzip: {cause}");
                    Unread::Broken(io::Error::new(io::ErrorKind::InvalidData, why))
                })?;
                std::mem::take(gzip.get_mut()).into()
            }
        };
        self.allowed = self.allowed.checked_sub(plain.len()).ok_or(Fault::TooLarge)?;
        self.text.drain(..self.start);
        (self.start, self.searched) = (0, self.searched - self.start);
        self.text.reserve(self.decoder.max_utf8_buffer_length(plain.len()).ok_or(Fault::TooLarge)?);
        self.has_replaced |= self.decoder.decode_to_string(&plain, &mut self.text, self.has_ended).2;
        Ok(())
    }
}
