//! `jaspr.encoding.gzip` and `gunzip`, and unpacking a file as it is read.

use std::fmt;
use std::io::{self, BufRead, BufReader, Read, Write};

use bytes::Bytes;
use flate2::Compression;
use flate2::bufread::GzDecoder;
use flate2::write::GzEncoder;

use crate::library::io::source::GZIP_MAGIC;
use crate::library::lengthy::{Cancellation, compute};
use crate::library::support::data::{bytes, check_byte_count, data};
use crate::library::support::options::Options;
use crate::value::{Error, ErrorKind, MAX_ARRAY_LENGTH, Value};
use crate::vm::{Call, Native, NativeResult};

const GUNZIP: &str = "jaspr.encoding.gunzip";

/// What `gunzip` makes at most, unless it is told otherwise.
const DEFAULT_MAX_BYTES: usize = 128 << 20;

/// How much is unpacked between looks at the limit.
const STEP_BYTES: u64 = 64 << 10;

/// A guess at how many times larger data becomes, for judging the work. The most is about 1,000.
const EXPANSION: usize = 32;

pub(in crate::library) static NATIVES: &[Native] =
    &[Native::new("jaspr.encoding.gzip", 1, 1, gzip).strict(), Native::new(GUNZIP, 1, 2, gunzip).strict()];

fn gzip(call: &mut Call) -> NativeResult {
    let (name, data) = (call.name(), data(call, 0)?);
    let failed = move |cause: io::Error| ErrorKind::WriteFailed.because(format!("`{name}` failed: {cause}"));
    compute(call, data.len(), move |cancellation| {
        let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
        cancellation.in_pieces(&data, |piece| {
            encoder.write_all(piece).map_err(failed)?;
            check_byte_count(name, encoder.get_ref().len()).map(drop)
        })?;
        finished(name, encoder.finish().map_err(failed)?)
    })
}

fn finished(name: &str, mut bytes: Vec<u8>) -> Result<Value, Error> {
    check_byte_count(name, bytes.len())?;
    bytes.shrink_to_fit();
    Ok(Bytes::from(bytes).into())
}

fn gunzip(call: &mut Call) -> NativeResult {
    let packed = bytes(call, 0)?;
    let limit = Options::of(call, GUNZIP, 1, &["max-bytes"])?.whole("max-bytes", 0..=MAX_ARRAY_LENGTH)?;
    compute(call, packed.len().saturating_mul(EXPANSION), move |cancellation| {
        finished(GUNZIP, unpack(&packed, limit.unwrap_or(DEFAULT_MAX_BYTES), cancellation)?)
    })
}

fn unpack(packed: &[u8], limit: usize, cancellation: &Cancellation) -> Result<Vec<u8>, Error> {
    let (mut unpacker, mut unpacked) = (Unpacker::new(packed), Vec::new());
    loop {
        cancellation.check()?;
        match unpacker.by_ref().take(STEP_BYTES).read_to_end(&mut unpacked) {
            Ok(0) => return Ok(unpacked),
            Ok(_) if unpacked.len() > limit => return Err(too_large(limit)),
            Ok(_) => check_byte_count(GUNZIP, unpacked.len())?,
            Err(cause) => {
                let error = ErrorKind::ParseFailed.because(format!("`{GUNZIP}` {cause}"));
                return Err(error.with("index", cause.downcast().map_or(0, |Fault { index, .. }| index)));
            }
        };
    }
}

fn too_large(limit: usize) -> Error {
    ErrorKind::LimitExceeded
        .because(format!("`{GUNZIP}` would make more than {limit} bytes"))
        .hint(format!("the option `max-bytes` sets the limit, up to {MAX_ARRAY_LENGTH}"))
}

fn may_be_gzip(start: &[u8]) -> bool {
    GZIP_MAGIC.starts_with(&start[..start.len().min(GZIP_MAGIC.len())])
}

/// Reads every member, as `cat a.gz b.gz` makes several. Zeros may follow the last, as on a tape.
pub(in crate::library) struct Unpacker<R>(Stage<R>);

enum Stage<R> {
    BeforeMember(Packed<R>),
    InMember(Box<GzDecoder<Packed<R>>>),
    Ended,
}

type Packed<R> = BufReader<Counted<R>>;

struct Counted<R> {
    source: R,
    count: usize,
}

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, room: &mut [u8]) -> io::Result<usize> {
        self.source.read(room).inspect(|count| self.count += count)
    }
}

/// That of the next byte to be unpacked.
fn index_in<R>(packed: &Packed<R>) -> usize {
    packed.get_ref().count - packed.buffer().len()
}

impl<R: Read> Unpacker<R> {
    pub(in crate::library) fn new(source: R) -> Unpacker<R> {
        Unpacker(Stage::BeforeMember(BufReader::new(Counted { source, count: 0 })))
    }
}

impl<R: Read> Read for Unpacker<R> {
    fn read(&mut self, room: &mut [u8]) -> io::Result<usize> {
        loop {
            match std::mem::replace(&mut self.0, Stage::Ended) {
                Stage::Ended => return Ok(0),
                Stage::BeforeMember(mut packed) => {
                    if !may_be_gzip(packed.fill_buf()?) {
                        return Err(no_header(index_in(&packed)));
                    }
                    self.0 = Stage::InMember(Box::new(GzDecoder::new(packed)));
                }
                Stage::InMember(mut member) => {
                    let count =
                        member.read(room).map_err(|cause| explained(cause, index_in(member.get_ref())))?;
                    if count > 0 || room.is_empty() {
                        self.0 = Stage::InMember(member);
                        return Ok(count);
                    }
                    self.0 = after_member(member.into_inner())?;
                }
            }
        }
    }
}

fn after_member<R: Read>(mut packed: Packed<R>) -> io::Result<Stage<R>> {
    if packed.fill_buf()?.first().is_some_and(|byte| *byte != 0) {
        return Ok(Stage::BeforeMember(packed));
    }
    let index = index_in(&packed);
    match packed.bytes().find(|byte| !matches!(byte, Ok(0))).transpose()? {
        None => Ok(Stage::Ended),
        Some(_) => Err(no_header(index)),
    }
}

#[derive(Debug)]
struct Fault {
    cause: String,
    index: usize,
}

impl fmt::Display for Fault {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "expected gzip data, but {} at index {}", self.cause, self.index)
    }
}

impl std::error::Error for Fault {}

fn no_header(index: usize) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, Fault { cause: "found no gzip header".into(), index })
}

fn explained(cause: io::Error, index: usize) -> io::Error {
    let (kind, cause) = match cause.kind() {
        _ if cause.raw_os_error().is_some() => return cause,
        kind @ io::ErrorKind::UnexpectedEof => (kind, "it is cut short".into()),
        _ => (io::ErrorKind::InvalidData, format!("it is damaged ({cause})")),
    };
    io::Error::new(kind, Fault { cause, index })
}
