//! Reading files, and changing their names. The system's calls block, so they run on tokio's threads for that.

use std::collections::VecDeque;
use std::ffi::OsStr;
use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;

use super::chunks::ChunkReader;
use super::disk::{self, File, Kind, Metadata, Removal, Temporary, sync_directory_of};
use super::lines::{LineReader, not_text_after, still_packed};
use super::records::{BUFFERED_RECORDS, OnError, RecordReader};
use super::source::{FileSource, GZIP_MAGIC, Packing};
use super::streams::{Endpoint, Reporter, Timing, serve};
use super::{Subject, operation};
use crate::library::support::data::record;
use crate::library::support::options::Options;
use crate::runtime::{Context, Simulation, yield_now};
use crate::syntax::{decode, unify_line_ends};
use crate::value::memory::{allowance, check_fits, counted};
use crate::value::{Error, ErrorKind, MAX_ARRAY_LENGTH, MAX_STRING_BYTES, Value, from_json};
use crate::vm::{Call, IoTask, Native, NativeResult, World};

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
        let is_recursive = is_recursive == Some(true);
        changing_path(call, |file| remove(file, is_recursive))
    }),
    operation("jaspr.file.rename!", 2, 2, |call| {
        let to = Subject::path(call, call.name(), 1)?;
        changing_path(call, |from| rename(from, to.name))
    }),
    operation("jaspr.file.make-dir!", 1, 1, |call| changing_path(call, make_directory)),
    operation("jaspr.file.temp-dir!", 0, 0, temporary_directory),
];

/// Runs `work` where it may block. In a simulation nothing does, and it is one step of the scheduler.
pub(in crate::library) async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    if Simulation::current().is_some() {
        yield_now().await;
        return work();
    }
    match tokio::task::spawn_blocking(counted(work)).await {
        Ok(output) => output,
        Err(failure) if failure.is_panic() => std::panic::resume_unwind(failure.into_panic()),
        // The runtime is shutting down, and is about to drop this task too.
        Err(_) => std::future::pending().await,
    }
}

/// The fiber that some work on the disk is for.
pub(super) struct Caller {
    /// A canceller waits for it, unless it is taken away.
    pub(super) io_task: Option<IoTask>,
    pub(super) world: Arc<World>,
    context: Context,
}

impl Caller {
    pub(super) fn wants_result(&self) -> bool {
        !self.context.scope().is_doomed()
    }
}

/// Makes the native's result that of `work`, which may block, and may stop halfway if that is no longer wanted.
pub(super) fn in_scope<F: Future<Output = Result<Value, Error>> + Send + 'static>(
    call: &Call,
    work: impl FnOnce(Caller) -> F,
) -> NativeResult {
    call.check_not_cancelled()?;
    let io_task = call.io_task();
    let (world, context) = (io_task.world.clone(), io_task.context.clone());
    let work = work(Caller { io_task: Some(io_task), world, context: context.clone() });
    Err(call.wait_outside(async move {
        match disk::perform(work).await {
            // The cancellation is on its way here too.
            _ if context.scope().is_doomed() => std::future::pending().await,
            result => result,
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

/// The same, for work that changes the disk.
fn changing_path<F: Future<Output = Result<Value, Error>> + Send + 'static>(
    call: &mut Call,
    work: impl FnOnce(Subject) -> F,
) -> NativeResult {
    let file = Subject::path(call, call.name(), 0)?;
    call.check_not_cancelled()?;
    Err(call.wait_outside(disk::perform(work(file))))
}

/// `noun` is what holds at most `limit` bytes, and `hint` says how to read more.
fn read_whole(file: &Subject, noun: &str, limit: usize, hint: &str) -> Result<Vec<u8>, Error> {
    let failed = |cause| file.failed(ErrorKind::ReadFailed, "read", &cause);
    let opened = File::open(file.as_path()).map_err(failed)?;
    let (size, room) = (opened.metadata().map_err(failed)?.size, limit.min(allowance()) as u64);
    let mut bytes = Vec::with_capacity(if size > room { 0 } else { size as usize });
    // A pipe or a device does not know its size.
    if size > room || opened.take(room + 1).read_to_end(&mut bytes).map_err(failed)? as u64 > room {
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
        let opened = blocking(move || File::open(Path::new(&path))).await;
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

fn look_for(file: &Subject) -> Result<Option<Metadata>, Error> {
    match disk::metadata(file.as_path()) {
        Err(cause) if !is_absence(&cause) => Err(file.failed(ErrorKind::ReadFailed, "look for", &cause)),
        found => Ok(found.ok()),
    }
}

fn stat(file: &Subject) -> Result<Value, Error> {
    let Some(metadata) = look_for(file)? else { return Ok(Value::Null) };
    let kind = match metadata.kind {
        Kind::File => "file",
        Kind::Directory => "directory",
        Kind::Link | Kind::Other => "other",
    };
    let (size, modified) =
        (i64::try_from(metadata.size).unwrap_or(i64::MAX), metadata.modified.milliseconds());
    Ok(record([("kind", kind.into()), ("size", size.into()), ("modified", modified.into())]))
}

fn list(directory: &Subject) -> Result<Value, Error> {
    let entries = disk::list(directory.as_path());
    let entries = entries.map_err(|cause| directory.failed(ErrorKind::ReadFailed, "list", &cause))?;
    let mut names: Vec<_> = entries.into_iter().map(|entry| entry.name).collect();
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

async fn make_directory(directory: Subject) -> Result<Value, Error> {
    let failed = |cause| directory.failed(ErrorKind::WriteFailed, "make the directory", &cause);
    let path = directory.as_path();
    disk::check_health(path).map_err(failed)?;
    disk::make_directories(path).await.map(|()| Value::Null).map_err(failed)
}

async fn remove(file: Subject, is_recursive: bool) -> Result<Value, Error> {
    // With a slash at its end, the name of a link would stand for where it leads.
    let path = if is_recursive { file.name.trim_end_matches('/') } else { &file.name };
    // A path that is put together from a part that turns out empty is easily one of these.
    if is_recursive && matches!(path.rsplit('/').next(), Some("" | "." | "..")) {
        let why = format!("`jaspr.file.remove!` does not remove {} with all that is in it", file.name);
        return Err(file.error(ErrorKind::BadArgs, why).hint("end the path with the directory's own name"));
    }
    let (path, failed) = (Path::new(path), |cause| file.failed(ErrorKind::WriteFailed, "remove", &cause));
    let removal = match disk::link_metadata(path).is_ok_and(|metadata| metadata.is_directory()) {
        true if is_recursive => Removal::WholeDirectory,
        true => Removal::EmptyDirectory,
        false => Removal::File,
    };
    disk::check_health(path).map_err(failed)?;
    match disk::remove(path, removal).await {
        Err(cause) if !is_absence(&cause) => Err(failed(cause)),
        removed => Ok(removed.is_ok().into()),
    }
}

async fn rename(from: Subject, to: String) -> Result<Value, Error> {
    let to = to.as_str();
    let failed = |cause: io::Error| {
        let both = Subject::new("path", format!("{} to {to}", from.name));
        let error =
            both.failed(ErrorKind::WriteFailed, "rename", &cause).with("path", &*from.name).with("to", to);
        match cause.kind() {
            io::ErrorKind::CrossesDevices => error.hint(
                "they are on different file systems: use `jaspr.file.copy!`, and then `jaspr.file.remove!`",
            ),
            _ if is_absence(&cause) && disk::link_metadata(from.as_path()).is_ok() => {
                match Path::new(to)
                    .parent()
                    .filter(|folder| *folder != Path::new("") && !disk::is_directory(folder))
                {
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
    };
    let (from, to) = (from.as_path(), Path::new(to));
    disk::check_health(from).map_err(failed)?;
    disk::rename(from, to).await.map_err(failed)?;
    sync_directory_of(to).await;
    if from.parent() != to.parent() {
        sync_directory_of(from).await;
    }
    Ok(Value::Null)
}

fn temporary_directory(call: &mut Call) -> NativeResult {
    call.check_not_cancelled()?;
    Err(call.wait_outside(async {
        let path = std::env::temp_dir();
        let parent = Subject::new("path", path.to_string_lossy());
        let made = disk::perform(async move {
            disk::check_health(&path)?;
            Temporary::directory(&path, "jaspr-", 0o700).await
        });
        let made = made
            .await
            .map_err(|cause| parent.failed(ErrorKind::WriteFailed, "make a directory in", &cause))?;
        // Until it is kept, a cancellation or a failure removes it.
        let path = name_as_text(made.path().as_os_str(), &parent)?;
        made.keep();
        Ok(path)
    }))
}
