//! `jaspr.encoding.gzip` and `gunzip`, and unpacking a file as it is read.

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

/// Every member, as `cat a.gz b.gz` makes several. Zeros may follow the last, as on a tape.
fn unpack(packed: &[u8], limit: usize, cancellation: &Cancellation) -> Result<Vec<u8>, Error> {
    let (mut rest, mut unpacked) = (packed, Vec::new());
    let bad = |cause: &str, rest: &[u8]| {
        let index = packed.len() - rest.len();
        let why = format!("`{GUNZIP}` expected gzip data, but {cause} at index {index}");
        ErrorKind::ParseFailed.because(why).with("index", index)
    };
    loop {
        if !may_be_gzip(rest) {
            return Err(bad("found no gzip header", rest));
        }
        let mut member = GzDecoder::new(rest);
        loop {
            cancellation.check()?;
            match member.by_ref().take(STEP_BYTES).read_to_end(&mut unpacked) {
                Ok(0) => break,
                Ok(_) if unpacked.len() > limit => return Err(too_large(limit)),
                Ok(_) => check_byte_count(GUNZIP, unpacked.len())?,
                Err(cause) if cause.kind() == io::ErrorKind::UnexpectedEof => {
                    return Err(bad("it is cut short", member.get_ref()));
                }
                Err(cause) => return Err(bad(&format!("it is damaged ({cause})"), member.get_ref())),
            };
        }
        rest = member.into_inner();
        if rest.iter().all(|byte| *byte == 0) {
            return Ok(unpacked);
        }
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

/// Reads what [`unpack`] would give, a piece at a time.
pub(in crate::library) struct Unpacker<R>(Stage<R>);

enum Stage<R> {
    BeforeMember(BufReader<R>),
    InMember(Box<GzDecoder<BufReader<R>>>),
    Ended,
}

impl<R: Read> Unpacker<R> {
    pub(in crate::library) fn new(packed: R) -> Unpacker<R> {
        Unpacker(Stage::BeforeMember(BufReader::new(packed)))
    }
}

impl<R: Read> Read for Unpacker<R> {
    fn read(&mut self, room: &mut [u8]) -> io::Result<usize> {
        loop {
            match std::mem::replace(&mut self.0, Stage::Ended) {
                Stage::Ended => return Ok(0),
                Stage::BeforeMember(mut packed) => {
                    if !may_be_gzip(packed.fill_buf()?) {
                        return Err(no_header());
                    }
                    self.0 = Stage::InMember(Box::new(GzDecoder::new(packed)));
                }
                Stage::InMember(mut member) => {
                    let count = member.read(room).map_err(explained)?;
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

fn after_member<R: Read>(mut packed: BufReader<R>) -> io::Result<Stage<R>> {
    if packed.fill_buf()?.first().is_some_and(|byte| *byte != 0) {
        return Ok(Stage::BeforeMember(packed));
    }
    match packed.bytes().find(|byte| !matches!(byte, Ok(0))).transpose()? {
        None => Ok(Stage::Ended),
        Some(_) => Err(no_header()),
    }
}

fn no_header() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, "expected gzip data, but found no gzip header")
}

fn explained(cause: io::Error) -> io::Error {
    match cause.kind() {
        _ if cause.raw_os_error().is_some() => cause,
        kind @ io::ErrorKind::UnexpectedEof => io::Error::new(kind, "the gzip data is cut short"),
        _ => io::Error::new(io::ErrorKind::InvalidData, format!("the gzip data is damaged ({cause})")),
    }
}
