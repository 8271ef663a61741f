//! The control socket's file, which the process removes however it ends, short of being killed.

use std::fs;
use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use rustix::fs::Mode;
use rustix::process::umask;

use crate::syntax::Diagnostic;

static FILE: OnceLock<(PathBuf, Option<(u64, u64)>)> = OnceLock::new();

fn identity(path: &Path) -> Option<(u64, u64)> {
    fs::symlink_metadata(path).ok().map(|file| (file.dev(), file.ino()))
}

/// Listens at `path`, for its owner only. No program may be running yet, since the umask is the whole process's.
pub(in crate::cli) fn listen(path: &Path) -> Result<UnixListener, Diagnostic> {
    let refusal = |why: &dyn std::fmt::Display, hint: &str| {
        Diagnostic::new("", format!("could not open the control socket {}: {why}", path.display())).hint(hint)
    };
    match fs::symlink_metadata(path) {
        Ok(file) if !file.file_type().is_socket() => {
            return Err(refusal(&"something else has that name", "choose another path"));
        }
        Ok(_) => match UnixStream::connect(path) {
            Ok(_) => {
                return Err(refusal(
                    &"a running program has it",
                    "stop that program, or choose another path",
                ));
            }
            // Its process was killed. If it cannot be removed, binding says so.
            Err(cause) if cause.kind() == ErrorKind::ConnectionRefused => drop(fs::remove_file(path)),
            Err(_) => {}
        },
        Err(_) => {}
    }
    // Changing the mode afterwards would leave a moment in which anyone could connect.
    let usual = umask(Mode::XUSR | Mode::RWXG | Mode::RWXO);
    let bound = UnixListener::bind(path);
    umask(usual);
    let listener = bound.map_err(|cause: io::Error| {
        refusal(&cause, "give a path of under 100 bytes, in a folder that you can write to")
    })?;
    FILE.get_or_init(|| (path.to_owned(), identity(path)));
    Ok(listener)
}

/// A file that another process has put there since is left alone.
pub(super) fn remove() {
    if let Some((path, _)) = FILE.get().filter(|(path, ours)| identity(path) == *ours) {
        let _ = fs::remove_file(path);
    }
}
