//! Replacing a file's contents in one step.
//!
//! Invariant: at every moment, and after a crash, the path has all of the old bytes or all of the new.

use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use rustix::fs::{Access, AtFlags, CWD, accessat};
use tempfile::{Builder, TempPath};

use super::attributes::{copy_attributes, copy_owner};
use crate::library::support::descriptors::follow_links;

/// What a new file asks for, before the umask takes its share.
const NEW_FILE_MODE: u32 = 0o666;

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

/// [`replace`], for a caller that is no fiber.
pub(crate) fn replace_file(path: &Path, bytes: &[u8]) -> io::Result<()> {
    replace(path, bytes, || true).map(drop).map_err(|failure| failure.cause)
}

/// Leaves the file as it is if `is_wanted` turns false while the bytes are being written.
pub(super) fn replace(path: &Path, bytes: &[u8], is_wanted: impl Fn() -> bool) -> Result<Outcome, Failure> {
    let target = follow_links(path)?;
    let directory = target.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let old = fs::metadata(&target).ok();
    let explain = |cause: io::Error| {
        let obstacle = match cause.kind() {
            io::ErrorKind::ResourceBusy | io::ErrorKind::CrossesDevices => Some("it is mounted by itself"),
            io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem => {
                Some("its directory does not allow that")
            }
            _ => None,
        };
        Failure { cause, obstacle: obstacle.filter(|_| old.is_some()).map(String::from) }
    };
    // A rename would not ask whether the file is read-only. And an error from `tempfile` would name the
    // temporary file, so the usual ones are found here.
    let check = |path| accessat(CWD, path, Access::WRITE_OK, AtFlags::EACCESS).map_err(io::Error::from);
    if old.is_some() {
        check(&*target)?;
    }
    check(directory).map_err(explain)?;
    let mut outcome = Outcome::Alike;
    let mut fill = |mut file: &File| -> Result<(), Failure> {
        file.write_all(bytes)?;
        if let Some(old) = &old {
            if !copy_owner(old, file) {
                outcome = Outcome::WithOtherOwner;
            }
            copy_attributes(&target, old, file)?;
        }
        Ok(file.sync_all()?)
    };
    let (mut names, mode) = (Builder::new(), if old.is_some() { PRIVATE_MODE } else { NEW_FILE_MODE });
    names.prefix(TEMPORARY_PREFIX);
    let temporary = match prepare_unnamed(&names, directory, mode, &mut fill)? {
        Some(temporary) => temporary,
        None => {
            let named =
                names.permissions(Permissions::from_mode(mode)).tempfile_in(directory).map_err(explain)?;
            fill(named.as_file())?;
            named.into_temp_path()
        }
    };
    if !is_wanted() {
        return Ok(Outcome::Alike);
    }
    temporary.persist(&target).map_err(|failure| explain(failure.error))?;
    // This makes the new name durable. Some file systems refuse it, and the file is replaced by now.
    let _ = File::open(directory).and_then(|directory| directory.sync_all());
    Ok(outcome)
}

/// Fills a file before it has a name, so that a crash meanwhile leaves no litter. None if the system cannot.
#[cfg(target_os = "linux")]
fn prepare_unnamed(
    names: &Builder,
    directory: &Path,
    mode: u32,
    fill: impl FnOnce(&File) -> Result<(), Failure>,
) -> Result<Option<TempPath>, Failure> {
    use rustix::fs::{Mode, OFlags, linkat, open};
    use std::os::fd::AsRawFd;

    let flags = OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC;
    let Ok(file) = open(directory, flags, Mode::from_raw_mode(mode)).map(File::from) else { return Ok(None) };
    fill(&file)?;
    let unnamed = format!("/proc/self/fd/{}", file.as_raw_fd());
    let link = |name: &Path| Ok(linkat(CWD, &unnamed, CWD, name, AtFlags::SYMLINK_FOLLOW)?);
    Ok(names.make_in(directory, link).ok().map(|named| named.into_temp_path()))
}

#[cfg(not(target_os = "linux"))]
fn prepare_unnamed(
    _: &Builder,
    _: &Path,
    _: u32,
    _: impl FnOnce(&File) -> Result<(), Failure>,
) -> Result<Option<TempPath>, Failure> {
    Ok(None)
}
