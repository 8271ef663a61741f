//! Bytes as they arrive, for streams that are not cut into lines.

use bytes::Bytes;
use tokio::io::AsyncRead;

use super::Subject;
use super::lines::{ByteSource, Fault, LARGEST_READ, LineReader, SMALLEST_READ, read_some};
use super::streams::Messages;
use crate::value::{Error, ErrorKind, Value};

pub(super) struct ChunkReader<S> {
    source: S,
    subject: Subject,
    read_size: usize,
}

impl<S> ChunkReader<S> {
    /// For a source that is likely to have a whole chunk at hand.
    pub(super) fn of_file(source: S, subject: Subject) -> ChunkReader<S> {
        ChunkReader { source, subject, read_size: LARGEST_READ }
    }
}

impl<S: ByteSource> Messages for ChunkReader<S> {
    async fn next(&mut self) -> Result<Option<Value>, Fault> {
        let mut bytes = Vec::new();
        read_some(&mut self.source, &mut bytes, &mut self.read_size).await.map_err(|cause| Fault {
            error: self.subject.failed(ErrorKind::ReadFailed, "read", &cause),
            ends_source: true,
        })?;
        // A program may keep many short chunks.
        bytes.shrink_to_fit();
        Ok((!bytes.is_empty()).then(|| Bytes::from(bytes).into()))
    }
}

/// What the messages of a socket or a child's pipe are.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Framing {
    Lines { max_bytes: usize },
    Bytes,
}

/// Reads what another program says.
pub(super) enum FramedReader<S> {
    Lines(Box<LineReader<S>>),
    Bytes(ChunkReader<S>),
}

impl<S: AsyncRead + Unpin + Send> FramedReader<S> {
    pub(super) fn new(source: S, subject: Subject, framing: Framing) -> FramedReader<S> {
        match framing {
            Framing::Lines { max_bytes } => {
                FramedReader::Lines(Box::new(LineReader::of_messages(source, subject, max_bytes)))
            }
            Framing::Bytes => FramedReader::Bytes(ChunkReader { source, subject, read_size: SMALLEST_READ }),
        }
    }

    pub(super) fn source(&mut self) -> &mut S {
        match self {
            FramedReader::Lines(reader) => &mut reader.source,
            FramedReader::Bytes(reader) => &mut reader.source,
        }
    }
}

impl<S: ByteSource> Messages for FramedReader<S> {
    async fn next(&mut self) -> Result<Option<Value>, Fault> {
        match self {
            FramedReader::Lines(reader) => reader.next().await,
            FramedReader::Bytes(reader) => reader.next().await,
        }
    }

    fn next_if_read(&mut self) -> Option<Result<Value, Fault>> {
        if let FramedReader::Lines(reader) = self { reader.next_if_read() } else { None }
    }

    fn take_replaced(&mut self) -> Option<Error> {
        if let FramedReader::Lines(reader) = self { reader.take_replaced() } else { None }
    }
}
