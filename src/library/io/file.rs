//! Reading files, and changing their names. The system's calls block, so they run on tokio's threads for that.

use std::collections::VecDeque;
use std::ffi::OsStr;
use std::fs::{self, Permissions};
use std::io::{self, Read};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;

use bytes::Bytes;

use super::chunks::ChunkReader;
use super::lines::{LineReader, not_text_after, still_packed};
use super::records::{BUFFERED_RECORDS, OnError, RecordReader};
use super::replace::sync_directory_of;
use super::source::{FileSource, GZIP_MAGIC, Packing};
use super::streams::{Endpoint, Reporter, Timing, serve};
use super::{Subject, operation};
use crate::library::support::data::record;
use crate::library::support::descriptors::{Blocking, open_to_read};
use crate::library::support::options::Options;
use crate::syntax::{decode, unify_line_ends};
use crate::value::memory::{allowance, check_fits, counted};
use crate::value::{Error, ErrorKind, MAX_ARRAY_LENGTH, MAX_STRING_BYTES, Value, from_json};
use crate::vm::{Call, IoTask, Native, NativeResult};

pub(in crate::library) static NATIVES: &[Native] = &[
    operation("jaspr.file.read!", 1, 1, |call| on_path(call, |file| read_text(file).map(Value::from))),
    operation("jaspr.file.read-json!", 1, 1, |call| on_path(call, read_json)),
    operation("jaspr.file.read-bytes!", 1, 1, |call| on_path(call, read_bytes)),
    operation("%file-lines!", 2, 2, |call| stream(call, "jaspr.file.lines!", Content::Lines)),
    operation("%file-chunks!", 2, 2, |call| stream(call, "jaspr.file.chunks!", Content::Chunks)),
    operation("%file-records!", 2, 2, |call| stream(call, "jaspr.file.json-lines!", Content::Records)),
    operation("jaspr.file.exists?!", 1, 1, |call| on_path(call, |file| Ok(look_for(file)?.is_some().into()))),
    operation("jaspr.file.stat!", 1, 1, |call| on_path(call, stat)),
    operation("jaspr.file.list!", 1, 1, |call| on_path(call, list)),
    operation("jaspr.file.remove!", 1, 2, |call| {
        let is_recursive = Options::of(call, call.name(), 1, &["recursive"])?.boolean("recursive")?;
        on_path(call, if is_recursive == Some(true) { remove_all } else { remove })
    }),
    operation("jaspr.file.rename!", 2, 2, |call| {
        let to = Subject::path(call, call.name(), 1)?;
        on_path(call, move |from| rename(from, &to.name))
    }),
    operation("jaspr.file.make-dir!", 1, 1, |call| {
        on_path(call, |directory| {
            let made = fs::create_dir_all(&directory.name).map(|()| Value::Null);
            made.map_err(|cause| directory.failed(ErrorKind::WriteFailed, "make the directory", &cause))
        })
    }),
    operation("jaspr.file.temp-dir!", 0, 0, temporary_directory),
];

/// Runs `work` where it may block.
pub(in crate::library) async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    match tokio::task::spawn_blocking(counted(work)).await {
        Ok(output) => output,
        Err(failure) if failure.is_panic() => std::panic::resume_unwind(failure.into_panic()),
        // The runtime is shutting down, and is about to drop this task too.
        Err(_) => std::future::pending().await,
    }
}

/// Makes the native's result that of `work`, which may block. It gets an I/O task, for which a canceller waits unless
/// it is taken away, and a way to ask whether the result is still wanted.
pub(super) fn in_scope(
    call: &Call,
    work: impl FnOnce(&mut Option<IoTask>, &dyn Fn() -> bool) -> Result<Value, Error> + Send + 'static,
) -> NativeResult {
    call.check_not_cancelled()?;
    let io_task = call.io_task();
    let context = io_task.context.clone();
    let is_wanted = move || !context.scope().is_doomed();
    Err(call.wait_outside(async move {
        let work = move || Some(work(&mut Some(io_task), &is_wanted)).filter(|_| is_wanted());
        match blocking(work).await {
            Some(result) => result,
            // The work may have stopped halfway, and the cancellation is on its way here too.
            None => std::future::pending().await,
        }
    }))
}

/// Makes the native's result that of `work` on the path that is its first argument.
fn on_path(
    call: &mut Call,
    work: impl FnOnce(&Subject) -> Result<Value, Error> + Send + 'static,
) -> NativeResult {
    let file = Subject::path(call, call.name(), 0)?;
    call.check_not_cancelled()?;
    Err(call.wait_outside(blocking(move || work(&file))))
}

/// `noun` is what holds at most `limit` bytes, and `hint` says how to read more.
fn read_whole(file: &Subject, noun: &str, limit: usize, hint: &str) -> Result<Vec<u8>, Error> {
    let failed = |cause| file.failed(ErrorKind::ReadFailed, "read", &cause);
    let opened = open_to_read(Path::new(&file.name)).map_err(failed)?;
    let (size, room) = (opened.metadata().map_err(failed)?.len(), limit.min(allowance()) as u64);
    let mut bytes = Vec::with_capacity(if size > room { 0 } else { size as usize });
    // A pipe or a device does not know its size.
    if size > room || Blocking(opened).take(room + 1).read_to_end(&mut bytes).map_err(failed)? as u64 > room {
        check_fits(limit)?;
        let why = format!("{} is larger than the longest {noun}, {limit} bytes", file.name);
        return Err(file.error(ErrorKind::LimitExceeded, why).hint(hint));
    }
    Ok(bytes)
}

fn read_bytes(file: &Subject) -> Result<Value, Error> {
    let bytes = read_whole(file, "array", MAX_ARRAY_LENGTH, "`jaspr.file.chunks!` reads a piece at a time")?;
    Ok(Bytes::from(bytes).into())
}

fn read_text(file: &Subject) -> Result<String, Error> {
    let bytes = read_whole(file, "string", MAX_STRING_BYTES, "`jaspr.file.lines!` reads a line at a time")?;
    if bytes.starts_with(&GZIP_MAGIC) {
        return Err(still_packed(file));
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

/// What the messages of a file's stream are.
enum Content {
    Lines,
    Chunks,
    Records,
}

fn stream(call: &mut Call, function: &'static str, content: Content) -> NativeResult {
    let file = Subject::path(call, function, 0)?;
    let (known, capacity): (&[&str], _) = match content {
        Content::Records => (&["on-error", "gzip"], BUFFERED_RECORDS),
        Content::Lines | Content::Chunks => (&["gzip"], 0),
    };
    let options = Options::of(call, function, 1, known)?;
    let (on_error, packing) = (OnError::of(&options)?, Packing::of(&options)?);
    call.check_not_cancelled()?;
    let (endpoint, stream) = Endpoint::with_buffer(&file.name, capacity, call.place(), call.io_task());
    Err(call.wait_outside(async move {
        let path = file.name.clone();
        let opened = blocking(move || open_to_read(Path::new(&path))).await;
        let opened = opened.map_err(|cause| file.failed(ErrorKind::ReadFailed, "read", &cause))?;
        let (reporter, result) = Reporter::new(stream, endpoint.io_task.sibling());
        serve(endpoint.io_task.scheduler.clone(), async move {
            let (source, timing) = (FileSource::new(opened, packing), Timing::OnDemand);
            match content {
                Content::Lines => {
                    endpoint
                        .read_reporting(&mut LineReader::of_document(source, file), &reporter, timing)
                        .await
                }
                Content::Chunks => {
                    endpoint.read_reporting(&mut ChunkReader::of_file(source, file), &reporter, timing).await
                }
                Content::Records => {
                    let (mut lines, mut latest) = (LineReader::of_document(source, file), VecDeque::new());
                    let mut reader = RecordReader::new(&mut lines, &mut latest, &endpoint, on_error);
                    endpoint.read_reporting(&mut reader, &reporter, timing).await
                }
            };
        });
        Ok(result)
    }))
}

pub(super) fn is_absence(cause: &io::Error) -> bool {
    matches!(cause.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory)
}

fn look_for(file: &Subject) -> Result<Option<fs::Metadata>, Error> {
    match fs::metadata(&file.name) {
        Err(cause) if !is_absence(&cause) => Err(file.failed(ErrorKind::ReadFailed, "look for", &cause)),
        found => Ok(found.ok()),
    }
}

fn stat(file: &Subject) -> Result<Value, Error> {
    let Some(metadata) = look_for(file)? else { return Ok(Value::Null) };
    let kind = match metadata.file_type() {
        kind if kind.is_file() => "file",
        kind if kind.is_dir() => "directory",
        _ => "other",
    };
    let size = i64::try_from(metadata.len()).unwrap_or(i64::MAX);
    let modified = metadata.mtime().saturating_mul(1000).saturating_add(metadata.mtime_nsec() / 1_000_000);
    Ok(record([("kind", kind.into()), ("size", size.into()), ("modified", modified.into())]))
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
    remove_with(file, Path::new(&file.name), |directory| fs::remove_dir(directory))
}

fn remove_all(file: &Subject) -> Result<Value, Error> {
    // A path that is put together from a part that turns out empty is easily one of these.
    if matches!(file.name.trim_end_matches('/').rsplit('/').next(), Some("" | "." | "..")) {
        let why = format!("`jaspr.file.remove!` does not remove {} with all that is in it", file.name);
        return Err(file.error(ErrorKind::BadArgs, why).hint("end the path with the directory's own name"));
    }
    // With a slash at its end, the name of a link would stand for where it leads.
    remove_with(file, Path::new(file.name.trim_end_matches('/')), |directory| fs::remove_dir_all(directory))
}

fn remove_with(
    file: &Subject,
    path: &Path,
    remove_directory: fn(&Path) -> io::Result<()>,
) -> Result<Value, Error> {
    let is_directory = fs::symlink_metadata(path).is_ok_and(|metadata| metadata.is_dir());
    match if is_directory { remove_directory(path) } else { fs::remove_file(path) } {
        Err(cause) if !is_absence(&cause) => Err(file.failed(ErrorKind::WriteFailed, "remove", &cause)),
        removed => Ok(removed.is_ok().into()),
    }
}

fn rename(from: &Subject, to: &str) -> Result<Value, Error> {
    fs::rename(&from.name, to).map_err(|cause| {
        let both = Subject::new("path", format!("{} to {to}", from.name));
        let error =
            both.failed(ErrorKind::WriteFailed, "rename", &cause).with("path", &*from.name).with("to", to);
        match cause.kind() {
            io::ErrorKind::CrossesDevices => error.hint(
                "they are on different file systems: use `jaspr.file.copy!`, and then `jaspr.file.remove!`",
            ),
            _ if is_absence(&cause) && fs::symlink_metadata(&from.name).is_ok() => {
                match Path::new(to).parent().filter(|folder| *folder != Path::new("") && !folder.is_dir()) {
                    Some(folder) => {
                        let why = format!(
                            "could not rename {}: there is no directory {}",
                            both.name,
                            folder.display()
                        );
                        error.with("why", why).with("path", to).hint("`jaspr.file.make-dir!` makes it")
                    }
                    None => error,
                }
            }
            _ => error,
        }
    })?;
    let (from, to) = (Path::new(&from.name), Path::new(to));
    sync_directory_of(to);
    if from.parent() != to.parent() {
        sync_directory_of(from);
    }
    Ok(Value::Null)
}

fn temporary_directory(call: &mut Call) -> NativeResult {
    call.check_not_cancelled()?;
    Err(call.wait_outside(async {
        let parent = Subject::new("path", std::env::temp_dir().to_string_lossy());
        let make =
            || tempfile::Builder::new().prefix("jaspr-").permissions(Permissions::from_mode(0o700)).tempdir();
        let made = blocking(make).await;
        let made =
            made.map_err(|cause| parent.failed(ErrorKind::WriteFailed, "make a directory in", &cause))?;
        // Until it is kept, a cancellation or a failure removes it.
        let path = name_as_text(made.path().as_os_str(), &parent)?;
        let _ = made.keep();
        Ok(path)
    }))
}
