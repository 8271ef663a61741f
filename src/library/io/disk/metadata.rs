//! What either disk tells of a file.

use std::fs;
use std::os::unix::fs::MetadataExt;

const NANOSECONDS_PER_SECOND: i128 = 1_000_000_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::library) enum Kind {
    File,
    Directory,
    Link,
    /// A device, a pipe or a socket.
    Other,
}

/// Nanoseconds since 1970 began.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::library) struct FileTime(pub(in crate::library) i128);

impl FileTime {
    fn new(seconds: i64, nanoseconds: i64) -> FileTime {
        FileTime(i128::from(seconds) * NANOSECONDS_PER_SECOND + i128::from(nanoseconds))
    }

    pub(in crate::library) fn milliseconds(self) -> i64 {
        self.0.div_euclid(1_000_000).clamp(i64::MIN.into(), i64::MAX.into()) as i64
    }

    /// Whole seconds, and the nanoseconds after them.
    #[cfg(feature = "http")]
    pub(in crate::library) fn parts(self) -> (i64, u32) {
        (self.0.div_euclid(NANOSECONDS_PER_SECOND) as i64, self.0.rem_euclid(NANOSECONDS_PER_SECOND) as u32)
    }
}

#[derive(Clone, Copy)]
pub(in crate::library) struct Metadata {
    pub(in crate::library) kind: Kind,
    pub(in crate::library) size: u64,
    pub(in crate::library) mode: u32,
    /// The user and the group.
    pub(in crate::library) owner: (u32, u32),
    pub(in crate::library) device: u64,
    pub(in crate::library) inode: u64,
    /// The names that it has.
    pub(in crate::library) links: u64,
    pub(in crate::library) modified: FileTime,
    /// A change of name or permissions moves this too.
    pub(in crate::library) changed: FileTime,
}

impl Metadata {
    pub(in crate::library) fn is_file(&self) -> bool {
        self.kind == Kind::File
    }

    pub(in crate::library) fn is_directory(&self) -> bool {
        self.kind == Kind::Directory
    }

    pub(in crate::library) fn identity(&self) -> (u64, u64) {
        (self.device, self.inode)
    }
}

impl From<fs::Metadata> for Metadata {
    fn from(real: fs::Metadata) -> Metadata {
        Metadata {
            kind: match real.file_type() {
                kind if kind.is_file() => Kind::File,
                kind if kind.is_dir() => Kind::Directory,
                kind if kind.is_symlink() => Kind::Link,
                _ => Kind::Other,
            },
            size: real.len(),
            mode: real.mode(),
            owner: (real.uid(), real.gid()),
            device: real.dev(),
            inode: real.ino(),
            links: real.nlink(),
            modified: FileTime::new(real.mtime(), real.mtime_nsec()),
            changed: FileTime::new(real.ctime(), real.ctime_nsec()),
        }
    }
}
