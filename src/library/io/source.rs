//! The bytes of a file for a stream, as they are or unpacked from gzip.

use std::io::{self, Read};

use futures::future::BoxFuture;

use super::disk::File;
use super::file::blocking;
use super::lines::{ByteSource, LARGEST_READ};
use crate::library::support::options::Options;
use crate::value::Error;

pub(crate) const GZIP_MAGIC: [u8; 2] = [0x1F, 0x8B];

pub(in crate::library) const GZIP_HINT: &str = "`jaspr.file.lines!`, `jaspr.file.json-lines!` and `jaspr.csv.rows!` unpack a file with the option {gzip: true}, and `jaspr.encoding.gunzip` unpacks bytes";

type Reader = Box<dyn Read + Send>;

#[derive(Clone, Copy)]
pub(in crate::library) enum Packing {
    Plain,
    #[cfg(feature = "formats")]
    Gzip,
}

impl Packing {
    pub(in crate::library) fn of(options: &Options) -> Result<Packing, Error> {
        match options.boolean("gzip")? {
            #[cfg(feature = "formats")]
            Some(true) => Ok(Packing::Gzip),
            None | Some(false) => Ok(Packing::Plain),
            #[cfg(not(feature = "formats"))]
            Some(true) => Err(crate::value::ErrorKind::BadArgs
                .because("the option `gzip` needs a build with the feature `formats`")),
        }
    }
}

/// It reads only when it is asked. A read that was dropped is taken up by the next.
pub(in crate::library) struct FileSource(BoxFuture<'static, (Reader, io::Result<Vec<u8>>)>);

impl FileSource {
    pub(in crate::library) fn new(file: File, packing: Packing) -> FileSource {
        FileSource::before_read(match packing {
            Packing::Plain => Box::new(file),
            #[cfg(feature = "formats")]
            Packing::Gzip => Box::new(crate::library::formats::gzip::Unpacker::new(file)),
        })
    }

    fn before_read(mut reader: Reader) -> FileSource {
        FileSource(Box::pin(blocking(move || {
            let mut piece = vec![0; LARGEST_READ];
            let read = reader.read(&mut piece).map(|count| piece.truncate(count));
            (reader, read.map(|()| piece))
        })))
    }

    /// Empty at the end.
    pub(in crate::library) async fn next_piece(&mut self) -> io::Result<Vec<u8>> {
        let (reader, piece) = (&mut self.0).await;
        *self = FileSource::before_read(reader);
        piece
    }
}

impl ByteSource for FileSource {
    async fn read_more(&mut self, bytes: &mut Vec<u8>) -> io::Result<usize> {
        let piece = self.next_piece().await?;
        bytes.extend_from_slice(&piece);
        Ok(piece.len())
    }
}
