//! `jaspr.file.watch!`. It compares metadata at intervals, which works on every file system, and for a
//! file that is replaced or does not exist yet.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::disk::{self, FileTime, Metadata};
use super::file::{blocking, is_absence, name_as_text};
use super::replace::is_temporary;
use super::streams::{Endpoint, Reporter, serve};
use super::{Subject, operation};
use crate::library::support::data::record;
use crate::library::support::options::Options;
use crate::runtime::time::sleep;
use crate::value::{Error, ErrorKind, Value};
use crate::vm::{Call, Native, NativeResult};

const DEFAULT_INTERVAL_MS: usize = 100;

pub(in crate::library) static NATIVES: &[Native] = &[operation("%watch-file!", 2, 2, watch)];

/// Differs once a file has been written or replaced.
#[derive(PartialEq)]
pub(crate) struct Stamp {
    inode: u64,
    size: u64,
    changed: FileTime,
}

type Snapshot = BTreeMap<PathBuf, Stamp>;

impl From<Metadata> for Stamp {
    fn from(metadata: Metadata) -> Stamp {
        Stamp { inode: metadata.inode, size: metadata.size, changed: metadata.changed }
    }
}

impl From<std::fs::Metadata> for Stamp {
    fn from(real: std::fs::Metadata) -> Stamp {
        Metadata::from(real).into()
    }
}

/// The time between two looks at a file.
pub(super) fn interval(options: &Options) -> Result<Duration, Error> {
    let milliseconds = options.whole("interval-ms", 1..=usize::MAX)?.unwrap_or(DEFAULT_INTERVAL_MS);
    Ok(Duration::from_millis(milliseconds as u64))
}

fn watch(call: &mut Call) -> NativeResult {
    let function = "jaspr.file.watch!";
    let file = Subject::path(call, function, 0)?;
    let interval = interval(&Options::of(call, function, 1, &["interval-ms"])?)?;
    call.check_not_cancelled()?;
    let (endpoint, stream) = Endpoint::new(&file.name, call.place(), call.io_task());
    Err(call.wait_outside(async move {
        let first = snapshot(&file).await?;
        let (reporter, result) = Reporter::new(stream, endpoint.io_task.sibling());
        serve(endpoint.io_task.scheduler.clone(), async move {
            send_changes(&file, first, interval, &endpoint, &reporter).await;
        });
        Ok(result)
    }))
}

async fn send_changes(
    file: &Subject,
    mut old: Snapshot,
    interval: Duration,
    endpoint: &Endpoint,
    reporter: &Reporter,
) {
    let look_again = || async {
        sleep(interval).await;
        snapshot(file).await
    };
    // A path that cannot be looked at for a while is thrown once.
    let mut is_failing = false;
    while let Some(new) = endpoint.while_open(look_again()).await
        && !endpoint.channel.has_one_holder()
    {
        let was_failing = std::mem::replace(&mut is_failing, new.is_err());
        let news = match new {
            Ok(new) => changes(file, &std::mem::replace(&mut old, new), &old),
            Err(_) if was_failing => continue,
            Err(error) => vec![Err(error)],
        };
        for change in news {
            let goes_on = match change {
                Ok(change) => endpoint.send(&change).await.is_ok(),
                Err(error) => reporter.report(error, &endpoint.io_task).await,
            };
            if !goes_on {
                return;
            }
        }
    }
}

fn changes(file: &Subject, old: &Snapshot, new: &Snapshot) -> Vec<Result<Value, Error>> {
    let removed = old.keys().filter(|path| !new.contains_key(*path)).map(|path| (path, "removed"));
    let others = new.iter().filter_map(|(path, stamp)| match old.get(path) {
        None => Some((path, "created")),
        Some(before) => (before != stamp).then_some((path, "changed")),
    });
    let event = |(path, kind): (&PathBuf, &str)| {
        Ok(record([("path", name_as_text(path.as_os_str(), file)?), ("kind", kind.into())]))
    };
    removed.chain(others).map(event).collect()
}

async fn snapshot(file: &Subject) -> Result<Snapshot, Error> {
    let path = PathBuf::from(&file.name);
    match blocking(move || stamps(&path)).await {
        Err(cause) if is_absence(&cause) => Ok(Snapshot::new()),
        found => found.map_err(|cause| file.failed(ErrorKind::ReadFailed, "watch", &cause)),
    }
}

fn stamps(path: &Path) -> io::Result<Snapshot> {
    let metadata = disk::metadata(path)?;
    if !metadata.is_directory() {
        return Ok([(path.to_owned(), metadata.into())].into());
    }
    // An entry may be a link to nothing, or be gone by the time it is looked at.
    let stamp = |path: PathBuf| {
        let metadata = disk::metadata(&path).or_else(|_| disk::link_metadata(&path)).ok()?;
        Some((path, metadata.into()))
    };
    let paths = disk::list(path)?.into_iter().map(|entry| path.join(entry.name));
    Ok(paths.filter(|path| !is_temporary(path)).filter_map(stamp).collect())
}
