//! Descriptors that the process was started with, in whatever state they are, and the limit on their number.
//!
//! An inherited descriptor shares its flags with other processes, so we never change them.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, FromRawFd, RawFd};
use std::path::{Path, PathBuf};

use parking_lot::{RwLock, RwLockReadGuard};
use rlimit::Resource;
use rustix::event::{PollFd, PollFlags, poll};
use rustix::fs::{OFlags, fcntl_getfl};
use rustix::io::Errno;

/// As many symbolic links as Linux follows.
pub(in crate::library) const MAX_LINKS: usize = 40;

/// Reads and writes that wait, even if another process has made the descriptor non-blocking.
pub(crate) struct Blocking<T>(pub(crate) T);

impl<T: AsFd> Blocking<T> {
    fn retry<R>(
        &mut self,
        readiness: PollFlags,
        mut attempt: impl FnMut(&mut T) -> io::Result<R>,
    ) -> io::Result<R> {
        loop {
            match attempt(&mut self.0) {
                Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => {
                    match poll(&mut [PollFd::new(&self.0, readiness)], None) {
                        Ok(_) | Err(Errno::INTR) => {}
                        Err(cause) => return Err(cause.into()),
                    }
                }
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                result => return result,
            }
        }
    }
}

impl<T: AsFd + Read> Read for Blocking<T> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.retry(PollFlags::IN, |source| source.read(buffer))
    }
}

impl<T: AsFd + Write> Write for Blocking<T> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.retry(PollFlags::OUT, |target| target.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.retry(PollFlags::OUT, Write::flush)
    }
}

/// `path`, and then where each symbolic link leads. The last need not exist.
pub(in crate::library) fn link_chain(
    path: &Path,
    read_link: fn(&Path) -> io::Result<PathBuf>,
) -> impl Iterator<Item = PathBuf> {
    let follow = move |link: &PathBuf| Some(link.parent()?.join(read_link(link).ok()?));
    std::iter::successors(Some(path.to_owned()), follow).take(MAX_LINKS + 1)
}

/// The descriptor that `path` is a name for, as `/dev/stdout` or a link to that is.
pub(crate) fn descriptor_named(path: &Path) -> Option<RawFd> {
    link_chain(path, |link| fs::read_link(link)).find_map(|path| descriptor_at(&path))
}

/// The same, without following links.
pub(in crate::library) fn descriptor_at(path: &Path) -> Option<RawFd> {
    match path.to_str()? {
        "/dev/stdin" => Some(0),
        "/dev/stdout" => Some(1),
        "/dev/stderr" => Some(2),
        path => path.strip_prefix("/dev/fd/").or(path.strip_prefix("/proc/self/fd/"))?.parse().ok(),
    }
}

/// A copy of the descriptor that `path` names, if the process was started with it.
fn inherited(path: &Path) -> Option<File> {
    let number = descriptor_named(path)?;
    // SAFETY: these calls touch no memory, and fail on a number that is not open. Ours all close on `exec`, so
    // one that does not has no owner in this process. The copy is new, and so is ours alone.
    unsafe {
        let copy =
            (libc::fcntl(number, libc::F_GETFD) == 0).then(|| libc::fcntl(number, libc::F_DUPFD_CLOEXEC, 0));
        copy.filter(|copy| *copy >= 0).map(|copy| File::from_raw_fd(copy))
    }
}

/// A socket, or another user's pipe, cannot be opened by its name under `/dev`. The file may be non-blocking.
pub(crate) fn open_to_read(path: &Path) -> io::Result<File> {
    File::open(path).or_else(|cause| inherited(path).ok_or(cause))
}

/// An inherited descriptor is not opened anew even if it could be, since the two would have a position each,
/// and write over each other. The file may be non-blocking.
pub(crate) fn open_to_write(path: &Path, options: &OpenOptions) -> io::Result<File> {
    let is_writable = |file: &File| fcntl_getfl(file).is_ok_and(|flags| flags.intersects(OFlags::RWMODE));
    inherited(path).filter(is_writable).map_or_else(|| options.open(path), Ok)
}

/// The soft limit on descriptors as it was before we raised it.
static FIRST_LIMIT: RwLock<Option<u64>> = RwLock::new(None);

/// The usual soft limit is 1,024. If it cannot be raised, the program makes do with it.
pub(in crate::library) fn allow_many_descriptors() {
    let mut first = FIRST_LIMIT.write();
    if let Ok((soft, _)) = Resource::NOFILE.get()
        && rlimit::increase_nofile_limit(u64::MAX).is_ok_and(|raised| raised > soft)
    {
        first.get_or_insert(soft);
    }
}

/// None if the limit has not been raised. It will not be while the guard is held.
pub(in crate::library) fn first_descriptor_limit() -> RwLockReadGuard<'static, Option<u64>> {
    FIRST_LIMIT.read()
}
