//! Writing to a file: all at once, from a stream, or from another file.
//!
//! Invariant: whoever cancels a write to a plain file waits for the system call that is under way, so it cannot
//! land on top of a later one.

use std::io::{self, Read};
use std::path::Path;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use parking_lot::Mutex;

use super::disk::{self, File, Opening, descriptor_named, follow_links, sync_directory_of};
use super::file::{Caller, in_scope};
use super::lines::{LARGEST_READ, MARK_BYTES};
use super::replace::{Failure, NEW_FILE_MODE, Outcome, Replacement};
use super::{Subject, operation, warn};
use crate::library::support::data::data_of;
use crate::library::support::options::Options;
use crate::runtime::Simulation;
use crate::syntax::Encoding;
use crate::value::{Error, ErrorKind, Handle, Resource, Text, Value};
use crate::vm::{Call, Native, NativeResult, Stream};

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
        self.file.as_path()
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
    /// In a simulation, what a name for standard output or error stands for.
    Console(Stream),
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
    /// Takes the caller's task away if the file may block for ever, so that nobody waits for it.
    async fn open(target: Target, new_mode: u32, caller: &mut Caller) -> Result<Writer, Error> {
        let (path, mut encoding) = (target.path(), Encoding::Utf8);
        let open = async {
            Ok::<_, Failure>(match target.manner {
                _ if !is_plain(path) => {
                    caller.io_task = None;
                    match Simulation::current().and_then(|_| console_stream(path)) {
                        Some(stream) => Destination::Console(stream),
                        None => Destination::Special(File::open_to_write(path, Opening::Special).await?),
                    }
                }
                Manner::Replace => {
                    Destination::Replacement(Box::new(Replacement::begin(path, new_mode).await?))
                }
                Manner::Overwrite => {
                    Destination::Plain(File::open_to_write(path, Opening::Overwrite(new_mode)).await?)
                }
                Manner::Append { .. } => {
                    encoding = encoding_of(path).unwrap_or(Encoding::Utf8);
                    Destination::Plain(File::open_to_write(path, Opening::Append).await?)
                }
            })
        };
        let destination = open.await.map_err(|failure| target.failed(failure))?;
        Ok(Writer { target, destination, encoding, gathered: Vec::new() })
    }

    async fn write(&mut self, piece: &Piece, caller: &Caller) -> Result<(), Error> {
        match piece {
            Piece::Text(text) => self.write_bytes(&self.encoding.encode(text.as_str()), caller).await,
            Piece::Bytes(bytes) => self.write_bytes(bytes, caller).await,
        }
    }

    async fn write_bytes(&mut self, bytes: &[u8], caller: &Caller) -> Result<(), Error> {
        let write = async {
            match &mut self.destination {
                Destination::Replacement(replacement) if self.gathered.is_empty() => {
                    replacement.file().write_all(bytes).await
                }
                Destination::Replacement(replacement) => {
                    replacement.file().write_all(&std::mem::take(&mut self.gathered)).await?;
                    if bytes.is_empty() { Ok(()) } else { replacement.file().write_all(bytes).await }
                }
                Destination::Plain(file) => file.write_all(bytes).await,
                Destination::Special(file) => {
                    flush_console(self.target.path())?;
                    file.write_all(bytes).await
                }
                Destination::Console(stream) => {
                    caller.world.console.write_line(*stream, &String::from_utf8_lossy(bytes))
                }
            }
        };
        write.await.map_err(|cause| self.target.failed(cause))
    }

    /// A file is not replaced if the caller has been cancelled by then.
    async fn finish(mut self, caller: &Caller) -> Result<Value, Error> {
        if !self.gathered.is_empty() {
            self.write_bytes(&[], caller).await?;
        }
        let Writer { target, destination, .. } = self;
        match destination {
            Destination::Replacement(replacement) => {
                let outcome = replacement.finish(|| caller.wants_result()).await;
                let outcome = outcome.map_err(|failure| target.failed(failure))?;
                if let (Outcome::WithOtherOwner, Some(io_task)) = (outcome, &caller.io_task) {
                    let why = format!("only root could keep those of {}; {IN_PLACE}", target.file.name);
                    warn(io_task, "a file's owner or group has changed", &why);
                }
            }
            Destination::Plain(file) if target.manner != (Manner::Append { syncs: false }) => {
                sync(&file, target.path()).await.map_err(|cause| target.failed(cause))?
            }
            Destination::Plain(_) | Destination::Special(_) | Destination::Console(_) => {}
        }
        Ok(Value::Null)
    }
}

fn console_stream(path: &Path) -> Option<Stream> {
    match descriptor_named(path)? {
        1 => Some(Stream::Output),
        2 => Some(Stream::Error),
        _ => None,
    }
}

fn flush_console(path: &Path) -> io::Result<()> {
    console_stream(path).zip(FLUSH_CONSOLE.get()).map_or(Ok(()), |(stream, flush)| flush(stream))
}

/// The directory too, since the file may be new: made by this call, or by one that did not wait for the disk.
async fn sync(file: &File, path: &Path) -> io::Result<()> {
    match file.sync().await {
        // The file is on no disk, like those under /sys.
        Err(cause) if cause.kind() == io::ErrorKind::InvalidInput => return Ok(()),
        synced => synced?,
    }
    sync_directory_of(&follow_links(path)?).await;
    Ok(())
}

fn encoding_of(path: &Path) -> Option<Encoding> {
    let mut start = Vec::new();
    File::open_at_once(path).ok()?.take(MARK_BYTES as u64).read_to_end(&mut start).ok()?;
    Some(Encoding::detect(&start).ok()?.0)
}

/// Whether `path` is a file or nothing yet, and not a device, a pipe or a name for an open descriptor.
fn is_plain(path: &Path) -> bool {
    !path.starts_with("/proc")
        && descriptor_named(path).is_none()
        && disk::metadata(path).ok().is_none_or(|metadata| metadata.is_file())
}

fn write_whole(call: &Call, target: Target) -> NativeResult {
    let piece = Piece::of(call, target.function)?;
    in_scope(call, |mut caller| async move {
        let mut writer = Writer::open(target, NEW_FILE_MODE, &mut caller).await?;
        writer.write(&piece, &caller).await?;
        writer.finish(&caller).await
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
    in_scope(call, |mut caller| async move {
        let writer = Writer::open(target, NEW_FILE_MODE, &mut caller).await?;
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
    in_scope(call, |mut caller| async move {
        caller.io_task.take_if(|_| matches!(writer.destination, Destination::Special(_)));
        writer.write(&piece, &caller).await?;
        *slot.lock() = Some(writer);
        Ok(Value::Null)
    })
}

/// The second argument is the stream, which has ended.
fn finish(call: &mut Call) -> NativeResult {
    let has_failed = call.channel(1)?.has_failed();
    let writer = call.resource::<OpenFile>(0, "an open file")?.0.lock().take();
    let writer = writer.ok_or_else(|| call.expected(0, "an open file"))?;
    in_scope(call, |caller| async move {
        if has_failed {
            let why = "the source of the stream failed or was cancelled before its end";
            return Err(writer.target.failed(io::Error::new(io::ErrorKind::UnexpectedEof, why)));
        }
        writer.finish(&caller).await
    })
}

fn copy(call: &mut Call) -> NativeResult {
    let (from, target) = (Subject::path(call, call.name(), 0)?, Target::of_replacing(call, call.name(), 1)?);
    in_scope(call, |mut caller| async move {
        let unreadable = |cause| from.failed(ErrorKind::ReadFailed, "copy", &cause);
        let original = disk::metadata(from.as_path()).map_err(unreadable)?;
        if original.is_directory() {
            return Err(unreadable(rustix::io::Errno::ISDIR.into()).hint("copy its files one by one"));
        }
        if disk::metadata(target.path()).is_ok_and(|it| it.identity() == original.identity()) {
            return Ok(Value::Null);
        }
        // A pipe may block for ever.
        caller.io_task.take_if(|_| !original.is_file());
        let mut source = File::open(from.as_path()).map_err(unreadable)?;
        if !caller.wants_result() {
            return Ok(Value::Null);
        }
        let mode = if original.is_file() { original.mode & 0o777 } else { NEW_FILE_MODE };
        let mut writer = Writer::open(target, mode, &mut caller).await?;
        let mut buffer = vec![0; COPY_STEP];
        loop {
            match source.read(&mut buffer).map_err(unreadable)? {
                _ if !caller.wants_result() => return Ok(Value::Null),
                0 => return writer.finish(&caller).await,
                count => writer.write_bytes(&buffer[..count], &caller).await?,
            }
        }
    })
}
