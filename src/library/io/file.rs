//! `jaspr.file`. The system's calls block, so they run on tokio's threads for that.

use std::ffi::OsStr;
use std::fs::{self, File, OpenOptions};
use std::io::{self, Read, Write};
use std::path::Path;
use std::sync::{Arc, OnceLock};

use super::lines::{LineReader, MARK_BYTES, not_text_after};
use super::replace::{Failure, Outcome, replace};
use super::streams::{Endpoint, Reporter, Timing, serve};
use super::{Subject, operation, warn};
use crate::library::support::descriptors::{Blocking, descriptor_named, open_to_read, open_to_write};
use crate::library::support::options::Options;
use crate::syntax::{Encoding, decode, unify_line_ends};
use crate::value::memory::{allowance, check_fits, counted};
use crate::value::{Error, ErrorKind, MAX_STRING_BYTES, Text, Value, from_json};
use crate::vm::{Call, Native, NativeResult, Stream};

pub(in crate::library) static NATIVES: &[Native] = &[
    operation("jaspr.file.read!", 1, 1, |call| on_path(call, 0, |file| read_text(file).map(Value::from))),
    operation("jaspr.file.read-json!", 1, 1, |call| on_path(call, 0, read_json)),
    operation("%file-lines!", 1, 1, lines),
    operation("jaspr.file.write!", 2, 3, write),
    operation("jaspr.file.append!", 2, 2, append),
    operation("jaspr.file.exists?!", 1, 1, |call| on_path(call, 0, exists)),
    operation("jaspr.file.list!", 1, 1, |call| on_path(call, 0, list)),
    operation("jaspr.file.remove!", 1, 1, |call| on_path(call, 0, remove)),
    operation("jaspr.file.make-dir!", 1, 1, |call| {
        on_path(call, 0, |directory| {
            changed(directory, "make the directory", fs::create_dir_all(&directory.name))
        })
    }),
];

/// Waits until the lines that were printed to a stream have been written, where they are buffered.
static FLUSH_CONSOLE: OnceLock<fn(Stream) -> io::Result<()>> = OnceLock::new();

/// Makes what is written to `/dev/stdout` or `/dev/stderr` follow what was printed there.
#[cfg(feature = "cli")]
pub(crate) fn set_console_flush(flush: fn(Stream) -> io::Result<()>) {
    FLUSH_CONSOLE.get_or_init(|| flush);
}

/// Runs `work` where it may block.
pub(in crate::library) async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    match tokio::task::spawn_blocking(counted(work)).await {
        Ok(output) => output,
        Err(failure) if failure.is_panic() => std::panic::resume_unwind(failure.into_panic()),
        // The runtime is shutting down, and is about to drop this task too.
        Err(_) => std::future::pending().await,
    }
}

/// Makes the native's result that of `work` on the path at `position`.
fn on_path(
    call: &mut Call,
    position: usize,
    work: impl FnOnce(&Subject) -> Result<Value, Error> + Send + 'static,
) -> NativeResult {
    let file = Subject::path(call, call.name(), position)?;
    call.check_not_cancelled()?;
    Err(call.wait_outside(blocking(move || work(&file))))
}

fn changed(file: &Subject, verb: &str, result: io::Result<()>) -> Result<Value, Error> {
    result.map(|()| Value::Null).map_err(|cause| file.failed(ErrorKind::WriteFailed, verb, &cause))
}

fn read_text(file: &Subject) -> Result<String, Error> {
    let failed = |cause| file.failed(ErrorKind::ReadFailed, "read", &cause);
    let opened = open_to_read(Path::new(&file.name)).map_err(failed)?;
    let (size, limit) = (opened.metadata().map_err(failed)?.len(), MAX_STRING_BYTES.min(allowance()) as u64);
    let mut bytes = Vec::new();
    // A pipe or a device does not know its size.
    if size > limit
        || Blocking(opened).take(limit + 1).read_to_end(&mut bytes).map_err(failed)? as u64 > limit
    {
        check_fits(MAX_STRING_BYTES)?;
        let why = format!("{} is larger than the longest string, {limit} bytes", file.name);
        return Err(file
            .error(ErrorKind::LimitExceeded, why)
            .hint("`jaspr.file.lines!` reads a line at a time"));
    }
    let text = decode(&bytes).map_err(|fault| not_text_after(file, 0, &fault))?;
    Ok(if text.contains('\r') { unify_line_ends(&text).into_owned() } else { text })
}

fn read_json(file: &Subject) -> Result<Value, Error> {
    from_json(&read_text(file)?).map_err(|error| {
        let why = format!("{} has {}", file.name, error.why());
        error.with("why", why).with("path", file.name.as_str())
    })
}

fn lines(call: &mut Call) -> NativeResult {
    let file = Subject::path(call, "jaspr.file.lines!", 0)?;
    call.check_not_cancelled()?;
    let (endpoint, stream) = Endpoint::new(&file.name, call.place(), call.io_task());
    Err(call.wait_outside(async move {
        let path = file.name.clone();
        let opened = blocking(move || open_to_read(Path::new(&path))).await;
        let opened = opened.map_err(|cause| file.failed(ErrorKind::ReadFailed, "read", &cause))?;
        let (reporter, result) = Reporter::new(stream, endpoint.io_task.sibling());
        serve(endpoint.io_task.scheduler.clone(), async move {
            let mut reader = LineReader::of_document(tokio::fs::File::from_std(opened), file);
            endpoint.read_reporting(&mut reader, &reporter, Timing::OnDemand).await;
        });
        Ok(result)
    }))
}

fn text_to_write(call: &Call) -> NativeResult<Text> {
    let text = Text::of(call.value(0)?);
    Ok(text
        .ok_or_else(|| call.expected(0, "a string").hint("`to-json` or `str` makes a string of a value"))?)
}

const IN_PLACE: &str = "the option {atomic: false} writes into the file itself, where a crash can tear it";

fn write(call: &mut Call) -> NativeResult {
    let (text, file) = (text_to_write(call)?, Subject::path(call, call.name(), 1)?);
    let is_atomic = Options::of(call, call.name(), 2, &["atomic"])?.boolean("atomic")?.unwrap_or(true);
    call.check_not_cancelled()?;
    let io_task = call.io_task();
    Err(call.wait_outside(async move {
        // Dropped with this future, which is how the thread learns of a cancellation.
        let wanted = Arc::new(());
        let still_wanted = Arc::downgrade(&wanted);
        blocking(move || {
            let (path, bytes) = (Path::new(&file.name), text.as_str().as_bytes());
            if !is_plain(path) {
                // A device or a pipe cannot be replaced, and may block for ever, so nobody waits for it.
                drop(io_task);
                return changed(&file, "write", add_to(path, bytes));
            }
            // Whoever cancels waits for the I/O task, so this write cannot land on top of a later one.
            let result = match is_atomic {
                true => replace(path, bytes, || still_wanted.strong_count() > 0),
                false => overwrite(path, bytes).map(|()| Outcome::Alike).map_err(Failure::from),
            };
            if let Ok(Outcome::WithOtherOwner) = result {
                let why = format!("only root could keep those of {}; {IN_PLACE}", file.name);
                warn(&io_task, "a file's owner or group has changed", &why);
            }
            drop(io_task);
            result.map(|_| Value::Null).map_err(|Failure { cause, obstacle }| {
                let error = file.failed(ErrorKind::WriteFailed, "write", &cause);
                let Some(obstacle) = obstacle else { return error };
                let why = format!("{}; it cannot be replaced in one step, since {obstacle}", error.why());
                error.with("why", why).hint(IN_PLACE)
            })
        })
        .await
    }))
}

fn overwrite(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let mut file = File::create(path)?;
    file.write_all(bytes)?;
    match file.sync_all() {
        // The file is on no disk, like those under /sys.
        Err(cause) if cause.kind() == io::ErrorKind::InvalidInput => Ok(()),
        synced => synced,
    }
}

fn append(call: &mut Call) -> NativeResult {
    let text = text_to_write(call)?;
    on_path(call, 1, move |file| {
        let path = Path::new(&file.name);
        let bytes = encoding_of(path).unwrap_or(Encoding::Utf8).encode(text.as_str());
        changed(file, "append to", add_to(path, &bytes))
    })
}

fn add_to(path: &Path, bytes: &[u8]) -> io::Result<()> {
    match (descriptor_named(path), FLUSH_CONSOLE.get()) {
        (Some(1), Some(flush)) => flush(Stream::Output)?,
        (Some(2), Some(flush)) => flush(Stream::Error)?,
        _ => {}
    }
    Blocking(open_to_write(path, OpenOptions::new().append(true).create(true))?).write_all(bytes)
}

/// None unless it is a plain file that can be read: to read a pipe would take from it.
fn encoding_of(path: &Path) -> Option<Encoding> {
    let mut start = Vec::new();
    File::open(Some(path).filter(|path| is_plain(path))?)
        .ok()?
        .take(MARK_BYTES as u64)
        .read_to_end(&mut start)
        .ok()?;
    Some(Encoding::detect(&start).ok()?.0)
}

/// Whether `path` is a file or nothing yet, and not a device, a pipe or a name for an open descriptor.
fn is_plain(path: &Path) -> bool {
    !path.starts_with("/proc")
        && descriptor_named(path).is_none()
        && fs::metadata(path).ok().is_none_or(|metadata| metadata.is_file())
}

pub(super) fn is_absence(cause: &io::Error) -> bool {
    matches!(cause.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory)
}

fn exists(file: &Subject) -> Result<Value, Error> {
    match fs::metadata(&file.name) {
        Err(cause) if !is_absence(&cause) => Err(file.failed(ErrorKind::ReadFailed, "look for", &cause)),
        found => Ok(found.is_ok().into()),
    }
}

fn list(directory: &Subject) -> Result<Value, Error> {
    let name = |entry: io::Result<fs::DirEntry>| Ok(entry?.file_name());
    let names: io::Result<Vec<_>> =
        fs::read_dir(&directory.name).and_then(|entries| entries.map(name).collect());
    let mut names = names.map_err(|cause| directory.failed(ErrorKind::ReadFailed, "list", &cause))?;
    names.sort_unstable();
    Ok(Value::Array(names.iter().map(|name| name_as_text(name, directory)).collect::<Result<_, _>>()?))
}

/// With U+FFFD in it, the name would be that of no file.
pub(super) fn name_as_text(name: &OsStr, directory: &Subject) -> Result<Value, Error> {
    name.to_str().map(Value::from).ok_or_else(|| {
        let why = format!("the name {name:?} in {} is not valid UTF-8", directory.name);
        directory.error(ErrorKind::ReadFailed, why).hint("rename the file")
    })
}

fn remove(file: &Subject) -> Result<Value, Error> {
    let is_directory = fs::symlink_metadata(&file.name).is_ok_and(|metadata| metadata.is_dir());
    match if is_directory { fs::remove_dir(&file.name) } else { fs::remove_file(&file.name) } {
        Err(cause) if !is_absence(&cause) => Err(file.failed(ErrorKind::WriteFailed, "remove", &cause)),
        removed => Ok(removed.is_ok().into()),
    }
}
