//! Writing to a file: all at once, from a stream, or from another file.
//!
//! Invariant: whoever cancels a write to a plain file waits for the system call that is under way, so it cannot
//! land on top of a later one.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Read, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use parking_lot::Mutex;

use super::file::in_scope;
use super::lines::{LARGEST_READ, MARK_BYTES};
use super::replace::{Failure, NEW_FILE_MODE, Outcome, Replacement, sync_directory_of};
use super::{Subject, operation, warn};
use crate::library::support::data::data_of;
use crate::library::support::descriptors::{
    Blocking, descriptor_named, follow_links, open_to_read, open_to_write,
};
use crate::library::support::options::Options;
use crate::syntax::Encoding;
use crate::value::{Error, ErrorKind, Handle, Resource, Text, Value};
use crate::vm::{Call, IoTask, Native, NativeResult, Stream};

pub(in crate::library) static NATIVES: &[Native] = &[
    operation("%write-data!", 3, 3, |call| write_whole(call, Target::of_write(call, 1)?)),
    operation("%append-data!", 3, 3, |call| write_whole(call, Target::of_append(call, 1)?)),
    operation("%begin-write!", 2, 2, |call| begin(call, Target::of_write(call, 0)?)),
    operation("%begin-append!", 2, 2, |call| begin(call, Target::of_append(call, 0)?)),
    operation("jaspr.file.copy!", 2, 3, copy),
];

/// These need no grant, since they can only use a file that is open already.
pub(in crate::library) static OF_OPEN_FILES: &[Native] =
    &[operation("%write-piece!", 2, 2, write_piece), operation("%finish-writing!", 2, 2, finish)];

/// How much of a copy is made between two looks whether it is cancelled.
const COPY_STEP: usize = 1 << 20;

const IN_PLACE: &str = "the option {atomic: false} writes into the file itself, where a crash can tear it";

/// Waits until the lines that were printed to a stream have been written, where they are buffered.
static FLUSH_CONSOLE: OnceLock<fn(Stream) -> io::Result<()>> = OnceLock::new();

/// Makes what is written to `/dev/stdout` or `/dev/stderr` follow what was printed there.
#[cfg(feature = "cli")]
pub(crate) fn set_console_flush(flush: fn(Stream) -> io::Result<()>) {
    FLUSH_CONSOLE.get_or_init(|| flush);
}

#[derive(Clone, Copy, PartialEq)]
enum Manner {
    Replace,
    Overwrite,
    Append { syncs: bool },
}

/// What a call asks to write to.
#[derive(Clone)]
struct Target {
    function: &'static str,
    file: Subject,
    manner: Manner,
}

impl Target {
    /// The path is at `position`, and the options follow it.
    fn of_write(call: &Call, position: usize) -> NativeResult<Target> {
        Target::of_replacing(call, "jaspr.file.write!", position)
    }

    fn of_replacing(call: &Call, function: &'static str, position: usize) -> NativeResult<Target> {
        let file = Subject::path(call, function, position)?;
        let is_atomic = Options::of(call, function, position + 1, &["atomic"])?.boolean("atomic")?;
        let manner = if is_atomic == Some(false) { Manner::Overwrite } else { Manner::Replace };
        Ok(Target { function, file, manner })
    }

    fn of_append(call: &Call, position: usize) -> NativeResult<Target> {
        let function = "jaspr.file.append!";
        let file = Subject::path(call, function, position)?;
        let syncs = Options::of(call, function, position + 1, &["sync"])?.boolean("sync")? == Some(true);
        Ok(Target { function, file, manner: Manner::Append { syncs } })
    }

    fn path(&self) -> &Path {
        Path::new(&self.file.name)
    }

    fn failed(&self, failure: impl Into<Failure>) -> Error {
        let Failure { cause, obstacle } = failure.into();
        let verb = if let Manner::Append { .. } = self.manner { "append to" } else { "write" };
        let error = self.file.failed(ErrorKind::WriteFailed, verb, &cause);
        let Some(obstacle) = obstacle else { return error };
        let why = format!("{}; it cannot be replaced in one step, since {obstacle}", error.why());
        error.with("why", why).hint(IN_PLACE)
    }
}

/// Text is kept apart from bytes, since it takes the encoding of a file that it is added to.
enum Piece {
    Text(Text),
    Bytes(Bytes),
}

impl Piece {
    /// From the first argument.
    fn of(call: &Call, function: &str) -> NativeResult<Piece> {
        let value = call.resolved(0)?;
        let piece = Text::of(value)
            .map_or_else(|| data_of(function, value).map(Piece::Bytes), |it| Ok(Piece::Text(it)));
        Ok(piece.map_err(|error| error.hint("`to-json` or `str` makes a string of a value"))?)
    }

    fn as_bytes(&self) -> &[u8] {
        match self {
            Piece::Text(text) => text.as_str().as_bytes(),
            Piece::Bytes(bytes) => bytes,
        }
    }
}

enum Destination {
    Replacement(Box<Replacement>),
    Plain(File),
    /// A device, a pipe or a name for an open descriptor. It cannot be replaced, and may block for ever.
    Special(File),
}

/// All its methods block. To drop it unfinished leaves a file that was to be replaced as it is.
struct Writer {
    target: Target,
    destination: Destination,
    encoding: Encoding,
    /// Short pieces of a replacement, which nobody can see yet and so need not be written at once.
    gathered: Vec<u8>,
}

impl Writer {
    /// Takes `io_task` away if the file may block for ever, so that nobody waits for it.
    fn open(target: Target, new_mode: u32, io_task: &mut Option<IoTask>) -> Result<Writer, Error> {
        let (path, mut encoding, mut adding) = (target.path(), Encoding::Utf8, OpenOptions::new());
        adding.append(true).create(true);
        let mut open = || {
            Ok::<_, Failure>(match target.manner {
                _ if !is_plain(path) => {
                    *io_task = None;
                    Destination::Special(open_to_write(path, &adding)?)
                }
                Manner::Replace => Destination::Replacement(Box::new(Replacement::begin(path, new_mode)?)),
                Manner::Overwrite => Destination::Plain(
                    OpenOptions::new().write(true).create(true).truncate(true).mode(new_mode).open(path)?,
                ),
                Manner::Append { .. } => {
                    encoding = encoding_of(path).unwrap_or(Encoding::Utf8);
                    Destination::Plain(adding.open(path)?)
                }
            })
        };
        let destination = open().map_err(|failure| target.failed(failure))?;
        Ok(Writer { target, destination, encoding, gathered: Vec::new() })
    }

    fn write(&mut self, piece: &Piece) -> Result<(), Error> {
        match piece {
            Piece::Text(text) => self.write_bytes(&self.encoding.encode(text.as_str())),
            Piece::Bytes(bytes) => self.write_bytes(bytes),
        }
    }

    fn write_bytes(&mut self, bytes: &[u8]) -> Result<(), Error> {
        let written = match &mut self.destination {
            Destination::Replacement(replacement) => {
                let mut file = replacement.file();
                file.write_all(&std::mem::take(&mut self.gathered)).and_then(|()| file.write_all(bytes))
            }
            Destination::Plain(file) => file.write_all(bytes),
            Destination::Special(file) => {
                flush_console(self.target.path()).and_then(|()| Blocking(file).write_all(bytes))
            }
        };
        written.map_err(|cause| self.target.failed(cause))
    }

    /// `is_wanted` is asked right before a file is replaced.
    fn finish(mut self, io_task: Option<&IoTask>, is_wanted: impl Fn() -> bool) -> Result<Value, Error> {
        if !self.gathered.is_empty() {
            self.write_bytes(&[])?;
        }
        let Writer { target, destination, .. } = self;
        match destination {
            Destination::Replacement(replacement) => {
                let outcome = replacement.finish(is_wanted).map_err(|failure| target.failed(failure))?;
                if let (Outcome::WithOtherOwner, Some(io_task)) = (outcome, io_task) {
                    let why = format!("only root could keep those of {}; {IN_PLACE}", target.file.name);
                    warn(io_task, "a file's owner or group has changed", &why);
                }
            }
            Destination::Plain(file) if target.manner != (Manner::Append { syncs: false }) => {
                sync(&file, target.path()).map_err(|cause| target.failed(cause))?
            }
            Destination::Plain(_) | Destination::Special(_) => {}
        }
        Ok(Value::Null)
    }
}

fn flush_console(path: &Path) -> io::Result<()> {
    match (descriptor_named(path), FLUSH_CONSOLE.get()) {
        (Some(1), Some(flush)) => flush(Stream::Output),
        (Some(2), Some(flush)) => flush(Stream::Error),
        _ => Ok(()),
    }
}

/// The directory too, since the file may be new: made by this call, or by one that did not wait for the disk.
fn sync(file: &File, path: &Path) -> io::Result<()> {
    match file.sync_all() {
        // The file is on no disk, like those under /sys.
        Err(cause) if cause.kind() == io::ErrorKind::InvalidInput => return Ok(()),
        synced => synced?,
    }
    follow_links(path).map(|target| sync_directory_of(&target))
}

fn encoding_of(path: &Path) -> Option<Encoding> {
    let mut start = Vec::new();
    File::open(path).ok()?.take(MARK_BYTES as u64).read_to_end(&mut start).ok()?;
    Some(Encoding::detect(&start).ok()?.0)
}

/// Whether `path` is a file or nothing yet, and not a device, a pipe or a name for an open descriptor.
fn is_plain(path: &Path) -> bool {
    !path.starts_with("/proc")
        && descriptor_named(path).is_none()
        && fs::metadata(path).ok().is_none_or(|metadata| metadata.is_file())
}

fn write_whole(call: &Call, target: Target) -> NativeResult {
    let piece = Piece::of(call, target.function)?;
    in_scope(call, move |io_task, is_wanted| {
        let mut writer = Writer::open(target, NEW_FILE_MODE, io_task)?;
        writer.write(&piece)?;
        writer.finish(io_task.as_ref(), is_wanted)
    })
}

/// A file that `%pour!` fills from a stream. It is empty while a piece is being written, and after a failure.
struct OpenFile(Arc<Mutex<Option<Writer>>>);

impl Resource for OpenFile {
    fn kind(&self) -> &'static str {
        "file"
    }
}

fn begin(call: &Call, target: Target) -> NativeResult {
    in_scope(call, move |io_task, _| {
        let writer = Writer::open(target, NEW_FILE_MODE, io_task)?;
        Ok(Value::Handle(Handle::new(OpenFile(Mutex::new(Some(writer)).into()))))
    })
}

fn write_piece(call: &mut Call) -> NativeResult {
    let slot = call.resource::<OpenFile>(1, "an open file")?.0.clone();
    let mut guard = slot.lock();
    let function = guard.as_ref().map_or(call.name(), |writer| writer.target.function);
    let piece = Piece::of(call, function)?;
    let mut writer = guard.take().ok_or_else(|| call.expected(1, "an open file"))?;
    if matches!(writer.destination, Destination::Replacement(_))
        && writer.gathered.len() + piece.as_bytes().len() < LARGEST_READ
    {
        writer.gathered.extend_from_slice(piece.as_bytes());
        *guard = Some(writer);
        return Ok(Value::Null);
    }
    drop(guard);
    in_scope(call, move |io_task, _| {
        io_task.take_if(|_| matches!(writer.destination, Destination::Special(_)));
        writer.write(&piece)?;
        *slot.lock() = Some(writer);
        Ok(Value::Null)
    })
}

/// The second argument is the stream, which has ended.
fn finish(call: &mut Call) -> NativeResult {
    let has_failed = call.channel(1)?.has_failed();
    let writer = call.resource::<OpenFile>(0, "an open file")?.0.lock().take();
    let writer = writer.ok_or_else(|| call.expected(0, "an open file"))?;
    in_scope(call, move |io_task, is_wanted| {
        if has_failed {
            let why = "the source of the stream failed or was cancelled before its end";
            return Err(writer.target.failed(io::Error::new(io::ErrorKind::UnexpectedEof, why)));
        }
        writer.finish(io_task.as_ref(), is_wanted)
    })
}

fn copy(call: &mut Call) -> NativeResult {
    let (from, target) = (Subject::path(call, call.name(), 0)?, Target::of_replacing(call, call.name(), 1)?);
    in_scope(call, move |io_task, is_wanted| {
        let unreadable = |cause| from.failed(ErrorKind::ReadFailed, "copy", &cause);
        let original = fs::metadata(&from.name).map_err(unreadable)?;
        if original.is_dir() {
            return Err(unreadable(rustix::io::Errno::ISDIR.into()).hint("copy its files one by one"));
        }
        if fs::metadata(target.path())
            .is_ok_and(|it| (it.dev(), it.ino()) == (original.dev(), original.ino()))
        {
            return Ok(Value::Null);
        }
        // A pipe may block for ever.
        io_task.take_if(|_| !original.is_file());
        let mut source = Blocking(open_to_read(Path::new(&from.name)).map_err(unreadable)?);
        if !is_wanted() {
            return Ok(Value::Null);
        }
        let mode = if original.is_file() { original.mode() & 0o777 } else { NEW_FILE_MODE };
        let (mut writer, mut buffer) = (Writer::open(target, mode, io_task)?, vec![0; COPY_STEP]);
        loop {
            match source.read(&mut buffer).map_err(unreadable)? {
                _ if !is_wanted() => return Ok(Value::Null),
                0 => return writer.finish(io_task.as_ref(), is_wanted),
                count => writer.write_bytes(&buffer[..count])?,
            }
        }
    })
}
