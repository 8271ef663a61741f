//! Files and directories with names that nothing else has.

use std::fs::Permissions;
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use tempfile::{Builder, TempDir, TempPath};

use super::simulated::{Disk, TemporaryName};
use super::{File, after_step};

/// Until it is kept or renamed, to drop it removes what it names.
pub(in crate::library) enum Temporary {
    File(TempPath),
    Directory(TempDir),
    Simulated(TemporaryName),
}

impl Temporary {
    pub(in crate::library) async fn directory(
        parent: &Path,
        prefix: &str,
        mode: u32,
    ) -> io::Result<Temporary> {
        let real =
            || Builder::new().prefix(prefix).permissions(Permissions::from_mode(mode)).tempdir_in(parent);
        match after_step().await {
            Some(disk) => disk.temporary_directory(parent, prefix, mode).map(Temporary::Simulated),
            None => real().map(Temporary::Directory),
        }
    }

    pub(in crate::library) async fn file(
        parent: &Path,
        prefix: &str,
        mode: u32,
    ) -> io::Result<(File, Temporary)> {
        if let Some(disk) = after_step().await {
            let file = disk.unnamed_file(parent, mode)?;
            return file.give_name(parent, prefix).map(|name| (file.into(), Temporary::Simulated(name)));
        }
        let named =
            Builder::new().prefix(prefix).permissions(Permissions::from_mode(mode)).tempfile_in(parent);
        let (file, name) = named?.into_parts();
        Ok((File::Real(file), Temporary::File(name)))
    }

    /// A file that a crash leaves nothing of. None if the system cannot make one.
    pub(in crate::library) fn unnamed_file(parent: &Path, mode: u32) -> Option<File> {
        match Disk::current() {
            Some(disk) => disk.unnamed_file(parent, mode).ok().map(File::from),
            None => unnamed::create(parent, mode).map(File::Real),
        }
    }

    /// For a file from [`unnamed_file`](Self::unnamed_file). None if the system cannot.
    pub(in crate::library) async fn name_of(file: &File, parent: &Path, prefix: &str) -> Option<Temporary> {
        after_step().await;
        match file {
            File::Real(file) => unnamed::give_name(file, parent, prefix).map(Temporary::File),
            File::Simulated(file) => file.give_name(parent, prefix).ok().map(Temporary::Simulated),
        }
    }

    pub(in crate::library) fn path(&self) -> &Path {
        match self {
            Temporary::File(name) => name,
            Temporary::Directory(directory) => directory.path(),
            Temporary::Simulated(name) => name.path(),
        }
    }

    pub(in crate::library) fn keep(self) {
        let _path: Option<PathBuf> = match self {
            Temporary::File(name) => name.keep().ok(),
            Temporary::Directory(directory) => Some(directory.keep()),
            Temporary::Simulated(name) => name.keep(),
        };
    }

    pub(in crate::library) async fn rename(self, to: &Path) -> io::Result<()> {
        super::rename(self.path(), to).await.map(|()| self.keep())
    }
}

#[cfg(target_os = "linux")]
mod unnamed {
    use std::fs::File;
    use std::os::fd::AsRawFd;
    use std::path::Path;

    use rustix::fs::{AtFlags, CWD, Mode, OFlags, linkat, open};
    use tempfile::{Builder, NamedTempFile, TempPath};

    pub(super) fn create(parent: &Path, mode: u32) -> Option<File> {
        let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
        open(parent, flags, Mode::from_raw_mode(mode)).map(File::from).ok()
    }

    pub(super) fn give_name(file: &File, parent: &Path, prefix: &str) -> Option<TempPath> {
        let unnamed = format!("/proc/self/fd/{}", file.as_raw_fd());
        let link = |name: &Path| Ok(linkat(CWD, &unnamed, CWD, name, AtFlags::SYMLINK_FOLLOW)?);
        Builder::new().prefix(prefix).make_in(parent, link).ok().map(NamedTempFile::into_temp_path)
    }
}

#[cfg(not(target_os = "linux"))]
mod unnamed {
    use std::fs::File;
    use std::path::Path;

    pub(super) fn create(_: &Path, _: u32) -> Option<File> {
        None
    }

    pub(super) fn give_name(_: &File, _: &Path, _: &str) -> Option<tempfile::TempPath> {
        None
    }
}
