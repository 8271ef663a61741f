//! The seam between the library's file functions and a disk: the real one, or under `--simulate` the running host's.
//!
//! Each function is about one system call, and blocks. Those that change something are `async`, so that a simulation
//! can run other fibers, or crash the host, before each. On the real disk they never wait, and [`perform`] runs a
//! series of them on one blocking thread.
//!
//! Invariant: library code that runs for a program reaches no file but through here.

mod file;
mod metadata;
pub(in crate::library) mod simulated;
mod temporary;

use std::ffi::OsString;
use std::os::fd::RawFd;
use std::path::{Path, PathBuf};
use std::{fs, io};

use futures::FutureExt;
use rustix::fs::{Access, AtFlags, CWD, accessat};
use rustix::io::Errno;

pub(in crate::library) use self::file::{File, Opening};
pub(in crate::library) use self::metadata::{FileTime, Kind, Metadata};
use self::simulated::Disk;
pub(super) use self::temporary::Temporary;
use super::file::blocking;
use crate::library::support::descriptors::{MAX_LINKS, descriptor_at, link_chain};
use crate::runtime::Host;

/// Runs `work`, which may change the disk. Once begun it goes on to its end, even if this is dropped.
pub(super) async fn perform<T: Send + 'static>(work: impl Future<Output = T> + Send + 'static) -> T {
    let Some(host) = Host::current() else { return blocking(move || without_waiting(work)).await };
    let (sender, receiver) = futures::channel::oneshot::channel();
    host.spawn(Box::pin(work).map(|output| drop(sender.send(output))));
    match receiver.await {
        Ok(output) => output,
        // The host has crashed, and is about to drop this task too.
        Err(_) => std::future::pending().await,
    }
}

/// The output of work that waits only in a simulation.
pub(in crate::library) fn without_waiting<T>(work: impl Future<Output = T>) -> T {
    work.now_or_never().expect("nothing waits on a real disk")
}

/// A point at which a simulated host may crash, and others may run.
async fn after_step() -> Option<Disk> {
    let disk = Disk::current()?;
    disk.step().await;
    Some(disk)
}

/// Comes once before each operation that changes names, and fails it if `jaspr.sim.faults!` says so.
pub(super) fn check_health(path: &Path) -> io::Result<()> {
    Disk::current().map_or(Ok(()), |disk| disk.check_health(path))
}

pub(in crate::library) fn metadata(path: &Path) -> io::Result<Metadata> {
    Disk::current().map_or_else(|| fs::metadata(path).map(Metadata::from), |disk| disk.metadata(path))
}

/// That of a link itself, and not of where it leads.
pub(super) fn link_metadata(path: &Path) -> io::Result<Metadata> {
    Disk::current()
        .map_or_else(|| fs::symlink_metadata(path).map(Metadata::from), |disk| disk.link_metadata(path))
}

pub(in crate::library) fn is_directory(path: &Path) -> bool {
    metadata(path).is_ok_and(|metadata| metadata.is_directory())
}

fn read_link(path: &Path) -> io::Result<PathBuf> {
    Disk::current().map_or_else(|| fs::read_link(path), |disk| disk.read_link(path))
}

/// Unlike `canonicalize`, this follows a link to a file that does not exist yet.
pub(in crate::library) fn follow_links(path: &Path) -> io::Result<PathBuf> {
    let last = link_chain(path, read_link).last();
    Ok(last
        .filter(|target| !link_metadata(target).is_ok_and(|it| it.kind == Kind::Link))
        .ok_or(Errno::LOOP)?)
}

/// The descriptor that `path` is a name for, as `/dev/stdout` or a link to that is.
pub(super) fn descriptor_named(path: &Path) -> Option<RawFd> {
    link_chain(path, read_link).find_map(|path| descriptor_at(&path))
}

/// The path of a directory, with no link in it.
#[cfg(feature = "http")]
pub(in crate::library) fn canonical_directory(path: &Path) -> io::Result<PathBuf> {
    Disk::current().map_or_else(|| fs::canonicalize(path), |disk| disk.canonical_directory(path))
}

pub(super) fn check_writable(path: &Path) -> io::Result<()> {
    let real = || Ok(accessat(CWD, path, Access::WRITE_OK, AtFlags::EACCESS)?);
    Disk::current().map_or_else(real, |disk| disk.check_writable(path))
}

pub(super) struct Entry {
    pub(super) name: OsString,
    /// A link to one is not.
    pub(super) is_directory: bool,
}

/// In any order.
pub(super) fn list(directory: &Path) -> io::Result<Vec<Entry>> {
    let entry = |it: fs::DirEntry| Entry {
        name: it.file_name(),
        is_directory: it.file_type().is_ok_and(|it| it.is_dir()),
    };
    let real = || fs::read_dir(directory)?.map(|found| found.map(entry)).collect();
    Disk::current().map_or_else(real, |disk| disk.list(directory))
}

/// With all those above it that are missing.
pub(super) async fn make_directories(path: &Path) -> io::Result<()> {
    after_step().await.map_or_else(|| fs::create_dir_all(path), |disk| disk.make_directories(path))
}

#[derive(Clone, Copy)]
pub(super) enum Removal {
    File,
    EmptyDirectory,
    WholeDirectory,
}

pub(super) async fn remove(path: &Path, removal: Removal) -> io::Result<()> {
    match (after_step().await, removal) {
        (Some(disk), _) => disk.remove(path, removal),
        (None, Removal::File) => fs::remove_file(path),
        (None, Removal::EmptyDirectory) => fs::remove_dir(path),
        (None, Removal::WholeDirectory) => fs::remove_dir_all(path),
    }
}

pub(super) async fn rename(from: &Path, to: &Path) -> io::Result<()> {
    after_step().await.map_or_else(|| fs::rename(from, to), |disk| disk.rename(from, to))
}

pub(super) fn directory_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Makes a new name durable. Some file systems refuse it, and the name is there by now.
pub(super) async fn sync_directory_of(path: &Path) {
    match Disk::current() {
        Some(disk) => disk.sync_names().await,
        None => drop(fs::File::open(directory_of(path)).and_then(|directory| directory.sync_all())),
    }
}
