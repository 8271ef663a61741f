//! Replacing a file's contents in one step.
//!
//! Invariant: at every moment, and after a crash, the path has all of the old bytes or all of the new.

use std::fs::{self, File, Metadata, Permissions};
use std::io::{self, Seek, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use rustix::fs::{Access, AtFlags, CWD, accessat};
use tempfile::{Builder, NamedTempFile, TempPath};

use super::attributes::{copy_attributes, copy_owner};
use crate::library::support::descriptors::follow_links;

/// What a new file asks for, before the umask takes its share.
pub(super) const NEW_FILE_MODE: u32 = 0o666;

/// What a replacement has until it is given the permissions of the old file.
const PRIVATE_MODE: u32 = 0o600;

const TEMPORARY_PREFIX: &str = ".jaspr-write-";

/// Whether `path` is where a replacement is being prepared.
pub(super) fn is_temporary(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(TEMPORARY_PREFIX.as_bytes()))
}

pub(super) enum Outcome {
    Alike,
    WithOtherOwner,
}

pub(super) struct Failure {
    pub(super) cause: io::Error,
    /// What is in the way of replacing the file, if it would not be in the way of writing into it.
    pub(super) obstacle: Option<String>,
}

impl From<io::Error> for Failure {
    fn from(cause: io::Error) -> Failure {
        Failure { cause, obstacle: None }
    }
}

/// A whole replacement, for a caller that is no fiber.
pub(crate) fn replace_file(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let replace = || {
        let replacement = Replacement::begin(path, NEW_FILE_MODE)?;
        replacement.file().write_all(bytes)?;
        replacement.finish(|| true)
    };
    replace().map(drop).map_err(|failure| failure.cause)
}

fn directory_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Makes a new name durable. Some file systems refuse it, and the name is there by now.
pub(super) fn sync_directory_of(path: &Path) {
    let _ = File::open(directory_of(path)).and_then(|directory| directory.sync_all());
}

/// The next contents of a file. To drop it leaves the file as it is.
pub(super) struct Replacement {
    plan: Plan,
    file: File,
    /// Where the system allows, the file is filled before it has a name, so that a crash leaves no litter.
    name: Option<TempPath>,
}

struct Plan {
    target: PathBuf,
    old: Option<Metadata>,
    mode: u32,
}

impl Replacement {
    /// `new_mode` is for a file that does not exist yet.
    pub(super) fn begin(path: &Path, new_mode: u32) -> Result<Replacement, Failure> {
        let target = follow_links(path)?;
        let old = fs::metadata(&target).ok();
        let plan = Plan { mode: if old.is_some() { PRIVATE_MODE } else { new_mode }, target, old };
        // A rename would not ask whether the file is read-only. And an error from `tempfile` would name the
        // temporary file, so the usual ones are found here.
        let check = |path| accessat(CWD, path, Access::WRITE_OK, AtFlags::EACCESS).map_err(io::Error::from);
        if plan.old.is_some() {
            check(&*plan.target)?;
        }
        check(plan.directory()).map_err(|cause| plan.explain(cause))?;
        let (file, name) = match plan.create_unnamed() {
            Some(file) => (file, None),
            None => plan.create_named().map(|(file, name)| (file, Some(name)))?,
        };
        Ok(Replacement { plan, file, name })
    }

    pub(super) fn file(&self) -> &File {
        &self.file
    }

    /// Leaves the file as it is if `is_wanted` turns false while the bytes go to the disk.
    pub(super) fn finish(self, is_wanted: impl Fn() -> bool) -> Result<Outcome, Failure> {
        let Replacement { mut plan, mut file, name } = self;
        // A stream may have taken hours, in which the file was made or given other permissions.
        plan.old = fs::metadata(&plan.target).ok().filter(Metadata::is_file).or(plan.old);
        let mut outcome = plan.complete(&file)?;
        let name = match name.or_else(|| plan.give_name(&file)) {
            Some(name) => name,
            None => {
                let (mut named, name) = plan.create_named()?;
                file.rewind()?;
                io::copy(&mut file, &mut named)?;
                outcome = plan.complete(&named)?;
                name
            }
        };
        if !is_wanted() {
            return Ok(Outcome::Alike);
        }
        name.persist(&plan.target).map_err(|failure| plan.explain(failure.error))?;
        sync_directory_of(&plan.target);
        Ok(outcome)
    }
}

impl Plan {
    fn directory(&self) -> &Path {
        directory_of(&self.target)
    }

    fn explain(&self, cause: io::Error) -> Failure {
        let obstacle = match cause.kind() {
            io::ErrorKind::ResourceBusy | io::ErrorKind::CrossesDevices => Some("it is mounted by itself"),
            io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem => {
                Some("its directory does not allow that")
            }
            _ => None,
        };
        Failure { cause, obstacle: obstacle.filter(|_| self.old.is_some()).map(String::from) }
    }

    /// Gives a file that has its bytes all else that the old one has, and waits for the disk.
    fn complete(&self, file: &File) -> Result<Outcome, Failure> {
        let mut outcome = Outcome::Alike;
        if let Some(old) = &self.old {
            if !copy_owner(old, file) {
                outcome = Outcome::WithOtherOwner;
            }
            copy_attributes(&self.target, old, file)?;
        }
        file.sync_all()?;
        Ok(outcome)
    }

    fn create_named(&self) -> Result<(File, TempPath), Failure> {
        let mut names = Builder::new();
        let named = names.prefix(TEMPORARY_PREFIX).permissions(Permissions::from_mode(self.mode));
        named
            .tempfile_in(self.directory())
            .map(NamedTempFile::into_parts)
            .map_err(|cause| self.explain(cause))
    }
}

/// Each gives None if the system cannot.
#[cfg(target_os = "linux")]
impl Plan {
    fn create_unnamed(&self) -> Option<File> {
        use rustix::fs::{Mode, OFlags, open};

        let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
        open(self.directory(), flags, Mode::from_raw_mode(self.mode)).map(File::from).ok()
    }

    fn give_name(&self, file: &File) -> Option<TempPath> {
        use std::os::fd::AsRawFd;

        let unnamed = format!("/proc/self/fd/{}", file.as_raw_fd());
        let link = |name: &Path| Ok(rustix::fs::linkat(CWD, &unnamed, CWD, name, AtFlags::SYMLINK_FOLLOW)?);
        let named = Builder::new().prefix(TEMPORARY_PREFIX).make_in(self.directory(), link);
        named.ok().map(NamedTempFile::into_temp_path)
    }
}

#[cfg(not(target_os = "linux"))]
impl Plan {
    fn create_unnamed(&self) -> Option<File> {
        None
    }

    fn give_name(&self, _: &File) -> Option<TempPath> {
        None
    }
}
