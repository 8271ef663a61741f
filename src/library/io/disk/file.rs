//! An open file of either disk.

use std::fs::{self, OpenOptions};
use std::io::{self, Read, Write};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::Path;

use super::simulated::{self, Disk};
use super::{Metadata, after_step};
use crate::library::support::descriptors::{Blocking, open_to_read, open_to_write};

/// How a file is opened to be written. It is made if it is not there.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::library) enum Opening {
    /// It is emptied. A new one gets this mode.
    Overwrite(u32),
    Append,
    /// For a device, a pipe or a name for an open descriptor.
    Special,
}

pub(in crate::library) enum File {
    Real(fs::File),
    Simulated(Box<simulated::File>),
}

impl From<simulated::File> for File {
    fn from(file: simulated::File) -> File {
        File::Simulated(Box::new(file))
    }
}

impl File {
    /// To be read from its start. It may be a pipe, a device or a name for an open descriptor.
    pub(in crate::library) fn open(path: &Path) -> io::Result<File> {
        Disk::current()
            .map_or_else(|| open_to_read(path).map(File::Real), |disk| disk.open_stream(path).map(File::from))
    }

    /// For what must be a plain file. It does not wait for a writer if that is a pipe.
    pub(in crate::library) fn open_at_once(path: &Path) -> io::Result<File> {
        let flags = libc::O_NONBLOCK | libc::O_NOCTTY;
        let real = || OpenOptions::new().read(true).custom_flags(flags).open(path).map(File::Real);
        Disk::current().map_or_else(real, |disk| disk.open(path).map(File::from))
    }

    pub(in crate::library) async fn open_to_write(path: &Path, opening: Opening) -> io::Result<File> {
        if let Some(disk) = after_step().await {
            return disk.open_to_write(path, opening).map(File::from);
        }
        let mut options = OpenOptions::new();
        options.create(true);
        Ok(File::Real(match opening {
            Opening::Overwrite(mode) => options.write(true).truncate(true).mode(mode).open(path)?,
            Opening::Append => options.append(true).open(path)?,
            Opening::Special => open_to_write(path, options.append(true))?,
        }))
    }

    pub(in crate::library) fn metadata(&self) -> io::Result<Metadata> {
        match self {
            File::Real(file) => file.metadata().map(Metadata::from),
            File::Simulated(file) => Ok(file.metadata()),
        }
    }

    pub(in crate::library) fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        match self {
            File::Real(file) => file.read_at(buffer, offset),
            File::Simulated(file) => file.read_at(buffer, offset),
        }
    }

    /// Fewer only at the end of the file.
    pub(in crate::library) fn fill_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let mut filled = 0;
        while filled < buffer.len() {
            match self.read_at(&mut buffer[filled..], offset + filled as u64) {
                Ok(0) => break,
                Ok(read) => filled += read,
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                Err(cause) => return Err(cause),
            }
        }
        Ok(filled)
    }

    /// Where the hole at `offset` ends. None if the system cannot tell.
    pub(in crate::library) fn end_of_hole(&self, offset: u64) -> Option<u64> {
        let File::Real(file) = self else { return None };
        rustix::fs::seek(file, rustix::fs::SeekFrom::Data(offset)).ok()
    }

    pub(in crate::library) async fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        match self {
            File::Real(file) => Blocking(file).write_all(bytes),
            File::Simulated(file) => file.write_all(bytes).await,
        }
    }

    /// Waits until the disk has its bytes. Its name is another matter.
    pub(in crate::library) async fn sync(&self) -> io::Result<()> {
        match self {
            File::Real(file) => file.sync_all(),
            File::Simulated(file) => file.sync().await,
        }
    }
}

/// Ways into a directory that the system cannot be led astray on.
#[cfg(feature = "http")]
impl File {
    const READING: rustix::fs::OFlags = {
        use rustix::fs::OFlags;
        OFlags::RDONLY.union(OFlags::CLOEXEC).union(OFlags::NONBLOCK).union(OFlags::NOCTTY)
    };

    pub(in crate::library) fn open_directory(path: &Path) -> io::Result<File> {
        use rustix::fs::{Mode, OFlags, open};

        let real = || Ok(File::Real(open(path, File::READING | OFlags::DIRECTORY, Mode::empty())?.into()));
        Disk::current().map_or_else(real, |disk| disk.open_directory(path).map(File::from))
    }

    /// As [`open_at_once`](Self::open_at_once), for a name in this directory. It fails on a link.
    pub(in crate::library) fn open_entry(&self, name: &std::ffi::OsStr) -> io::Result<File> {
        use rustix::fs::{Mode, OFlags, openat};

        Ok(match self {
            File::Real(directory) => {
                File::Real(openat(directory, name, File::READING | OFlags::NOFOLLOW, Mode::empty())?.into())
            }
            File::Simulated(directory) => directory.open_entry(name)?.into(),
        })
    }

    /// Where a name in this directory leads, if it is a link.
    pub(in crate::library) fn link_target(&self, name: &std::ffi::OsStr) -> Option<std::path::PathBuf> {
        use std::os::unix::ffi::OsStringExt;

        match self {
            File::Real(directory) => {
                let target = rustix::fs::readlinkat(directory, name, Vec::new()).ok()?;
                Some(std::ffi::OsString::from_vec(target.into_bytes()).into())
            }
            File::Simulated(directory) => directory.link_target(name),
        }
    }
}

impl Read for File {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            File::Real(file) => Blocking(file).read(buffer),
            File::Simulated(file) => file.read(buffer),
        }
    }
}
