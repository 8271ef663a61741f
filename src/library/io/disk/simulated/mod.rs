//! The disk of a simulated host. It is in memory, and the real disk shows through wherever it has not been changed.
//!
//! `tree` and `names` are the file system, `crash` is what a crash takes from it, and this file joins them to a host:
//! its clock, its faults and its timeline.

mod crash;
mod file;
mod names;
mod node;
mod tree;

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::UNIX_EPOCH;

use parking_lot::Mutex;
use rustix::io::Errno;

pub(in crate::library) use self::file::File;
use self::node::Shared;
use self::tree::{LastLink, Spot, Tree};
use super::{Entry, FileTime, Kind, Metadata, Opening, Removal};
use crate::runtime::{Host, HostPart, time};

/// As many as `tempfile` puts in a name.
const RANDOM_CHARACTERS: usize = 6;

/// None until it is first used.
#[derive(Default)]
struct Drive(Mutex<Option<Tree>>);

impl HostPart for Drive {
    fn crash(&self, host: &Host) {
        let Some(at_risk) = self.0.lock().as_mut().map(|tree| tree.unsynced.take()) else { return };
        let lost = match at_risk.units() {
            0 => 0,
            units => host.choose_fault(units + 1, |random| at_risk.sample(random)),
        };
        at_risk.lose(lost).into_iter().for_each(|losses| host.record_fault(|| format!("lost {losses}")));
    }
}

/// A machine's disk, as one life of that machine sees it.
#[derive(Clone)]
pub(in crate::library) struct Disk {
    host: Host,
    drive: Arc<Drive>,
}

impl Disk {
    /// None in the real world.
    pub(in crate::library) fn current() -> Option<Disk> {
        Host::current().map(|host| Disk { drive: host.part(), host })
    }

    /// It fails for a host that has crashed, so that nothing which is dropped then can tidy up.
    fn with_tree<T>(&self, work: impl FnOnce(&mut Tree) -> io::Result<T>) -> io::Result<T> {
        if !self.host.is_alive() {
            return Err(Errno::IO.into());
        }
        let now = time::system_time().duration_since(UNIX_EPOCH).unwrap_or_default();
        let now = FileTime(now.as_nanos().cast_signed());
        let beginning = || FileTime(now.0 - i128::from(self.host.simulation().now().0));
        let mut tree = self.drive.0.lock();
        let tree = tree.get_or_insert_with(|| Tree::new(beginning()));
        tree.catch_up(now);
        work(tree)
    }

    /// Lets other fibers run, and so crash the host.
    pub(super) async fn step(&self) {
        self.host.step().await;
    }

    /// The step before a sync, which alone waits for the hardware.
    pub(in crate::library) async fn slow_step(&self) {
        match self.host.choose_delay() {
            delay if delay.is_zero() => self.step().await,
            delay => self.host.sleep(delay).await,
        }
    }

    /// Fails with the chance of a disk error.
    pub(in crate::library) fn check_health(&self, path: &Path) -> io::Result<()> {
        if !self.host.fails(self.host.faults().disk_error) {
            return Ok(());
        }
        self.host.record_fault(|| format!("had a disk error on {}", path.display()));
        Err(Errno::IO.into())
    }

    pub(super) async fn sync_names(&self) {
        self.slow_step().await;
        let _has_crashed = self.with_tree(|tree| {
            tree.unsynced.sync_names();
            Ok(())
        });
    }

    pub(super) fn metadata(&self, path: &Path) -> io::Result<Metadata> {
        self.with_tree(|tree| Ok(tree.find(path)?.lock().metadata))
    }

    /// A slash at the end of `path` leads through a link all the same.
    fn find_link(&self, path: &Path) -> io::Result<Shared> {
        let last_link = if tree::ends_with_slash(path) { LastLink::Follow } else { LastLink::Keep };
        self.with_tree(|tree| tree.locate(path, last_link)?.found())
    }

    pub(super) fn link_metadata(&self, path: &Path) -> io::Result<Metadata> {
        Ok(self.find_link(path)?.lock().metadata)
    }

    pub(super) fn read_link(&self, path: &Path) -> io::Result<PathBuf> {
        Ok(self.find_link(path)?.lock().link_target().ok_or(Errno::INVAL)?)
    }

    #[cfg(feature = "http")]
    pub(super) fn canonical_directory(&self, path: &Path) -> io::Result<PathBuf> {
        self.with_tree(|tree| tree.find_directory(path).map(tree::path_of))
    }

    pub(super) fn check_writable(&self, path: &Path) -> io::Result<()> {
        self.with_tree(|tree| tree.find(path)?.lock().check_writable())
    }

    pub(super) fn list(&self, path: &Path) -> io::Result<Vec<Entry>> {
        let entries = self.with_tree(|tree| tree.find_directory(path).and_then(|it| tree.entries(&it)))?;
        let entry =
            |(name, node): (_, Shared)| Entry { name, is_directory: node.lock().metadata.is_directory() };
        Ok(entries.into_iter().map(entry).collect())
    }

    pub(super) fn make_directories(&self, path: &Path) -> io::Result<()> {
        self.with_tree(|tree| tree.make_directories(path))
    }

    pub(super) fn remove(&self, path: &Path, removal: Removal) -> io::Result<()> {
        self.with_tree(|tree| match removal {
            Removal::File => tree.remove_file(path),
            Removal::EmptyDirectory => tree.remove_directory(path),
            Removal::WholeDirectory => tree.remove_directory_whole(path),
        })
    }

    pub(super) fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.with_tree(|tree| tree.rename(from, to))
    }

    pub(in crate::library) fn open(&self, path: &Path) -> io::Result<File> {
        File::to_read(self, self.with_tree(|tree| tree.find(path))?)
    }

    /// As [`open`](Self::open), where the real disk would take a name for an open descriptor.
    pub(super) fn open_stream(&self, path: &Path) -> io::Result<File> {
        super::descriptor_named(path).map_or_else(|| self.open(path), |_| Err(file::not_simulated()))
    }

    #[cfg(feature = "http")]
    pub(super) fn open_directory(&self, path: &Path) -> io::Result<File> {
        File::to_read(self, self.with_tree(|tree| tree.find_directory(path))?)
    }

    pub(super) fn open_to_write(&self, path: &Path, opening: Opening) -> io::Result<File> {
        if opening == Opening::Special && super::descriptor_named(path).is_some() {
            return Err(file::not_simulated());
        }
        let mode = if let Opening::Overwrite(mode) = opening { mode } else { 0o666 };
        self.with_tree(|tree| {
            let node = tree.find_to_write(path, mode)?;
            if opening == Opening::Overwrite(mode) && node.lock().metadata.is_file() {
                node.lock().empty(tree.tick());
                tree.unsynced.note_edited(&node);
            }
            File::to_write(self, node, opening != Opening::Overwrite(mode))
        })
    }

    pub(super) fn unnamed_file(&self, parent: &Path, mode: u32) -> io::Result<File> {
        let node = self
            .with_tree(|tree| tree.find_directory(parent).and_then(|it| tree.make(Kind::File, mode, &it)));
        File::to_write(self, node?, false)
    }

    pub(super) fn temporary_directory(
        &self,
        parent: &Path,
        prefix: &str,
        mode: u32,
    ) -> io::Result<TemporaryName> {
        self.name_anew(parent, prefix, Removal::WholeDirectory, |tree, spot| {
            tree.create(spot, Kind::Directory, mode).map(drop)
        })
    }

    /// Has `fill` put something at a name that is free.
    fn name_anew(
        &self,
        parent: &Path,
        prefix: &str,
        removal: Removal,
        fill: impl FnOnce(&mut Tree, &Spot) -> io::Result<()>,
    ) -> io::Result<TemporaryName> {
        let mut random = fastrand::Rng::with_seed(self.host.random_bits());
        let parent = std::path::absolute(parent)?;
        self.with_tree(|tree| {
            loop {
                let letters = std::iter::repeat_with(|| random.alphanumeric()).take(RANDOM_CHARACTERS);
                let path = parent.join(prefix.chars().chain(letters).collect::<String>());
                let spot = tree.locate(&path, LastLink::Keep)?;
                if spot.node.is_none() {
                    fill(tree, &spot)?;
                    return Ok(TemporaryName { disk: self.clone(), path: Some(path), removal });
                }
            }
        })
    }
}

/// What a database needs. It keeps its own copy of the bytes, and stores them whole.
#[cfg(feature = "sqlite")]
impl Disk {
    /// Makes an empty file that a crash keeps, unless there is one that can be written.
    pub(in crate::library) fn create_durably(&self, path: &Path, mode: u32) -> io::Result<()> {
        self.with_tree(|tree| {
            let is_new = tree.find(path).is_err();
            tree.find_to_write(path, mode)?;
            if is_new {
                tree.unsynced.sync_names();
            }
            Ok(())
        })
    }

    pub(in crate::library) fn remove_durably(&self, path: &Path) -> io::Result<()> {
        self.with_tree(|tree| tree.remove_file(path).map(|()| tree.unsynced.sync_names()))
    }
}

/// To drop it removes what it names.
pub(in crate::library) struct TemporaryName {
    disk: Disk,
    /// None once it is kept.
    path: Option<PathBuf>,
    removal: Removal,
}

impl TemporaryName {
    pub(super) fn path(&self) -> &Path {
        self.path.as_deref().unwrap_or(Path::new(""))
    }

    pub(super) fn keep(mut self) -> Option<PathBuf> {
        self.path.take()
    }
}

impl Drop for TemporaryName {
    fn drop(&mut self) {
        let _is_gone_already = self.path.as_ref().map(|path| self.disk.remove(path, self.removal));
    }
}
