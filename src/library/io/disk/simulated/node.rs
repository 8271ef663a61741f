//! A file, directory, link or device of a simulated disk, apart from its names.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::{fs, io};

use parking_lot::Mutex;
use rustix::fs::{Access, AtFlags, CWD, accessat};

use super::super::{FileTime, Kind, Metadata};
use crate::value::teardown;

const OWNER_MAY_WRITE: u32 = 0o200;

/// It lives as long as it has a name, is open, or a crash could bring it back.
pub(super) type Shared = Arc<Mutex<Node>>;

pub(super) struct Node {
    pub(super) metadata: Metadata,
    /// The real one that it began as. For a link, where it leads.
    pub(super) origin: Option<PathBuf>,
    /// Its latest name.
    pub(super) name: OsString,
    /// The directory of that name. None for the root, and for a file that has never had a name.
    pub(super) parent: Option<std::sync::Weak<Mutex<Node>>>,
    /// Of a directory: the names that have been looked at or changed. None hides a real one.
    pub(super) entries: BTreeMap<OsString, Option<Shared>>,
    /// Of a directory: `entries` has all that the real one has.
    pub(super) is_listed: bool,
    pub(super) contents: Contents,
    /// The oldest first.
    pub(super) unsynced: Vec<Edit>,
}

/// Directories can be nested to any depth.
impl Drop for Node {
    fn drop(&mut self) {
        std::mem::take(&mut self.entries).into_values().for_each(teardown::release);
    }
}

/// The first bytes of the real file, which are never copied, and then those that the simulation has written.
///
/// Invariant: no write begins among the real bytes, since a file is either added to or emptied first.
#[derive(Default)]
pub(super) struct Contents {
    pub(super) real_bytes: u64,
    pub(super) written: Vec<u8>,
}

/// A change to a file's bytes, with what it takes to undo it.
pub(super) struct Edit {
    /// Its place among all the changes to the disk.
    pub(super) moment: FileTime,
    modified_before: FileTime,
    pub(super) kind: EditKind,
}

pub(super) enum EditKind {
    /// Its positions are in [`Contents::written`].
    Write {
        start: usize,
        count: usize,
        length_before: usize,
        overwritten: Vec<u8>,
    },
    Emptying(Contents),
}

impl Node {
    pub(super) fn new(metadata: Metadata, origin: Option<PathBuf>) -> Shared {
        let contents = Contents { real_bytes: metadata.size, written: Vec::new() };
        let (name, entries, unsynced) = Default::default();
        let is_listed = origin.is_none();
        Arc::new(Mutex::new(Node {
            metadata,
            origin,
            name,
            parent: None,
            entries,
            is_listed,
            contents,
            unsynced,
        }))
    }

    pub(super) fn check_writable(&self) -> io::Result<()> {
        match &self.origin {
            Some(real) => Ok(accessat(CWD, real, Access::WRITE_OK, AtFlags::EACCESS)?),
            None if self.metadata.mode & OWNER_MAY_WRITE != 0 || rustix::process::geteuid().is_root() => {
                Ok(())
            }
            None => Err(rustix::io::Errno::ACCESS.into()),
        }
    }

    pub(super) fn link_target(&self) -> Option<PathBuf> {
        self.origin.clone().filter(|_| self.metadata.kind == Kind::Link)
    }

    /// `real` is the file at its origin.
    pub(super) fn read_at(
        &self,
        buffer: &mut [u8],
        offset: u64,
        real: Option<&fs::File>,
    ) -> io::Result<usize> {
        let Contents { real_bytes, written } = &self.contents;
        match (offset.checked_sub(*real_bytes), real) {
            (Some(start), _) => {
                io::Read::read(&mut written.get(start as usize..).unwrap_or_default(), buffer)
            }
            (None, Some(real)) => {
                let count = (real_bytes - offset).min(buffer.len() as u64);
                real.read_at(&mut buffer[..count as usize], offset)
            }
            (None, None) => Err(rustix::io::Errno::BADF.into()),
        }
    }

    pub(super) fn write_at(&mut self, bytes: &[u8], offset: u64, now: FileTime) {
        let Contents { real_bytes, written } = &mut self.contents;
        let (start, length_before) = (offset.saturating_sub(*real_bytes) as usize, written.len());
        if start > length_before {
            written.resize(start, 0);
        }
        let (inside, beyond) = bytes.split_at(bytes.len().min(written.len() - start));
        let overwritten = written[start..][..inside.len()].to_vec();
        written[start..][..inside.len()].copy_from_slice(inside);
        written.extend_from_slice(beyond);
        self.note(EditKind::Write { start, count: bytes.len(), length_before, overwritten }, now);
    }

    pub(super) fn empty(&mut self, now: FileTime) {
        match std::mem::take(&mut self.contents) {
            old if old.real_bytes == 0 && old.written.is_empty() => self.touch(now),
            old => self.note(EditKind::Emptying(old), now),
        }
    }

    /// In one step that no crash can tear or undo.
    #[cfg(feature = "sqlite")]
    pub(super) fn store(&mut self, bytes: &[u8], now: FileTime) {
        self.contents.real_bytes = 0;
        bytes.clone_into(&mut self.contents.written);
        self.unsynced.clear();
        self.touch(now);
    }

    fn note(&mut self, kind: EditKind, moment: FileTime) {
        self.unsynced.push(Edit { moment, modified_before: self.metadata.modified, kind });
        self.touch(moment);
    }

    fn touch(&mut self, moment: FileTime) {
        let Node { metadata, contents, .. } = self;
        metadata.size = contents.real_bytes + contents.written.len() as u64;
        (metadata.modified, metadata.changed) = (moment, moment);
    }

    /// Undoes the latest edit, but for the first `kept` bytes of a write.
    pub(super) fn undo(&mut self, kept: usize) {
        let Some(Edit { moment, modified_before, kind }) = self.unsynced.pop() else { return };
        match kind {
            EditKind::Emptying(old) => self.contents = old,
            EditKind::Write { start, length_before, overwritten, .. } => {
                let written = &mut self.contents.written;
                if let Some(lost) = overwritten.get(kept..) {
                    written[start + kept..][..lost.len()].copy_from_slice(lost);
                }
                written.truncate(if kept == 0 { length_before } else { length_before.max(start + kept) });
            }
        }
        self.touch(if kept == 0 { modified_before } else { moment });
    }
}
