//! Replacing a file's contents in one step.
//!
//! Invariant: at every moment, and after a crash, the path has all of the old bytes or all of the new.

use std::fs::{self, File, Metadata, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use rustix::fs::{Access, AtFlags, CWD, accessat};
use tempfile::{Builder, TempPath};

/// As many symbolic links as Linux follows.
const MAX_LINKS: usize = 40;

/// What a new file asks for, before the umask takes its share.
const NEW_FILE_MODE: u32 = 0o666;

const TEMPORARY_PREFIX: &str = ".jaspr-write-";

/// Whether `path` is where a replacement is being prepared.
pub(super) fn is_temporary(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(TEMPORARY_PREFIX.as_bytes()))
}

/// Leaves the file as it is if `is_wanted` turns false while the bytes are being written.
pub(super) fn replace(path: &Path, bytes: &[u8], is_wanted: impl Fn() -> bool) -> io::Result<()> {
    let target = follow_links(path)?;
    let directory = target.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let old = fs::metadata(&target).ok();
    // A rename would not ask whether the file is read-only. And an error from `tempfile` would name the
    // temporary file, so the usual ones are found here.
    for path in old.is_some().then_some(&*target).into_iter().chain([directory]) {
        accessat(CWD, path, Access::WRITE_OK, AtFlags::EACCESS)?;
    }
    let mode = old.as_ref().map_or(NEW_FILE_MODE, Metadata::mode);
    let fill = |mut file: &File| {
        if let Some(old) = &old {
            // Only root can give a file away. Others keep what they can.
            let _ = fchown(file, Some(old.uid()), Some(old.gid()))
                .or_else(|_| fchown(file, None, Some(old.gid())));
            file.set_permissions(old.permissions())?;
        }
        file.write_all(bytes)?;
        file.sync_all()
    };
    let mut names = Builder::new();
    names.prefix(TEMPORARY_PREFIX);
    let temporary = match prepare_unnamed(&names, directory, mode, fill)? {
        Some(temporary) => temporary,
        None => {
            let named = names.permissions(Permissions::from_mode(mode)).tempfile_in(directory)?;
            fill(named.as_file())?;
            named.into_temp_path()
        }
    };
    if is_wanted() {
        temporary.persist(&target)?;
        // This makes the new name durable. Some file systems refuse it, and the file is replaced by now.
        let _ = File::open(directory).and_then(|directory| directory.sync_all());
    }
    Ok(())
}

/// Fills a file before it has a name, so that a crash meanwhile leaves no litter. None if the system cannot.
#[cfg(target_os = "linux")]
fn prepare_unnamed(
    names: &Builder,
    directory: &Path,
    mode: u32,
    fill: impl Fn(&File) -> io::Result<()>,
) -> io::Result<Option<TempPath>> {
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
    _: impl Fn(&File) -> io::Result<()>,
) -> io::Result<Option<TempPath>> {
    Ok(None)
}

/// Unlike `canonicalize`, this follows a link to a file that does not exist yet.
fn follow_links(path: &Path) -> io::Result<PathBuf> {
    let mut path = path.to_owned();
    for _ in 0..MAX_LINKS {
        let Ok(target) = fs::read_link(&path) else { return Ok(path) };
        path.pop();
        path.push(target);
    }
    Err(io::Error::other("too many levels of symbolic links"))
}
