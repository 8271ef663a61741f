//! An open file of a simulated disk.

use std::fs::{self, OpenOptions};
use std::io::{self, Read};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::time::Duration;

use rustix::io::Errno;

use super::super::{Kind, Metadata, Removal};
use super::node::{Contents, Shared};
use super::{Disk, TemporaryName};

/// The most that a run may write to one file. It is all in memory, and an endless writer must not take that.
const MAX_WRITTEN_BYTES: u64 = 1 << 30;

/// From this size a write takes a nanosecond for each byte, so that a long copy can time out.
const LONG_WRITE_BYTES: usize = 1 << 20;

/// The most that is read of a file that does not know its size.
const MAX_GENERATED_BYTES: u64 = 64 << 20;

pub(in crate::library) struct File {
    disk: Disk,
    node: Shared,
    backing: Backing,
    position: u64,
    appends: bool,
}

enum Backing {
    /// With the real file, if it is read and has bytes of that.
    Memory(Option<fs::File>),
    Directory,
    /// `/dev/null`
    Null,
    /// `/dev/zero`
    Zeros,
    /// `/dev/full`
    Full,
    /// To use it would not replay, and may change the real world.
    Other,
}

pub(super) fn not_simulated() -> io::Error {
    io::Error::new(io::ErrorKind::Unsupported, "a device, a pipe or an open descriptor cannot be simulated")
}

fn backing_of(node: &Shared) -> Backing {
    let node = node.lock();
    match (node.metadata.kind, node.origin.as_deref().and_then(Path::to_str)) {
        (Kind::File, _) => Backing::Memory(None),
        (Kind::Directory, _) => Backing::Directory,
        (_, Some("/dev/null")) => Backing::Null,
        (_, Some("/dev/zero")) => Backing::Zeros,
        (_, Some("/dev/full")) => Backing::Full,
        _ => Backing::Other,
    }
}

/// The real file, if `node` still has bytes of it.
fn open_real(node: &Shared) -> io::Result<Option<fs::File>> {
    let node = &mut *node.lock();
    let Some(origin) = &node.origin else { return Ok(None) };
    let open = || OpenOptions::new().read(true).custom_flags(libc::O_NONBLOCK).open(origin);
    let is_untouched = node.contents.written.is_empty() && node.unsynced.is_empty();
    // These are made as they are read, and their sizes say nothing.
    if is_untouched && ["/proc", "/sys"].iter().any(|folder| origin.starts_with(folder)) {
        let mut written = Vec::new();
        open()?.take(MAX_GENERATED_BYTES).read_to_end(&mut written)?;
        node.contents = Contents { real_bytes: 0, written };
    }
    (node.contents.real_bytes > 0).then(open).transpose()
}

impl File {
    fn new(disk: &Disk, node: Shared, backing: Backing) -> File {
        File { disk: disk.clone(), node, backing, position: 0, appends: false }
    }

    pub(super) fn to_read(disk: &Disk, node: Shared) -> io::Result<File> {
        let backing = match backing_of(&node) {
            Backing::Memory(_) => Backing::Memory(open_real(&node)?),
            backing => backing,
        };
        Ok(File::new(disk, node, backing))
    }

    pub(super) fn to_write(disk: &Disk, node: Shared, appends: bool) -> io::Result<File> {
        match backing_of(&node) {
            Backing::Other => Err(not_simulated()),
            backing => Ok(File { appends, ..File::new(disk, node, backing) }),
        }
    }

    pub(in crate::library) fn metadata(&self) -> Metadata {
        self.node.lock().metadata
    }

    pub(in crate::library) fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        match &self.backing {
            Backing::Memory(real) => self.node.lock().read_at(buffer, offset, real.as_ref()),
            Backing::Directory => Err(Errno::ISDIR.into()),
            Backing::Null => Ok(0),
            Backing::Zeros | Backing::Full => io::repeat(0).read(buffer),
            Backing::Other => Err(not_simulated()),
        }
    }

    pub(in crate::library) async fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        match bytes.len() {
            count @ LONG_WRITE_BYTES.. => self.disk.host.sleep(Duration::from_nanos(count as u64)).await,
            _ => self.disk.step().await,
        }
        match self.backing {
            Backing::Memory(_) => {}
            Backing::Full if !bytes.is_empty() => return Err(Errno::NOSPC.into()),
            _ => return Ok(()),
        }
        let (name, options) = (self.node.lock().name.clone(), bytes.len() as u64 + 1);
        let Err(cause) =
            self.disk.check_health(if name.is_empty() { "a new file".as_ref() } else { name.as_ref() })
        else {
            return self.put(bytes);
        };
        // A disk can fail when it has taken any part of a write. Of a file with no name, nobody could tell.
        let sample = |random: &mut fastrand::Rng| if random.bool() { 0 } else { random.u64(..options) };
        let taken = if name.is_empty() { 0 } else { self.disk.host.choose_fault(options, sample) };
        self.put(&bytes[..taken as usize]).and(Err(cause))
    }

    fn put(&mut self, bytes: &[u8]) -> io::Result<()> {
        if bytes.is_empty() {
            return Ok(());
        }
        self.position = self.disk.with_tree(|tree| {
            let mut node = self.node.lock();
            let start = if self.appends { node.metadata.size } else { self.position };
            let end = start + bytes.len() as u64;
            if end.saturating_sub(node.contents.real_bytes) > MAX_WRITTEN_BYTES {
                return Err(Errno::NOSPC.into());
            }
            node.write_at(bytes, start, tree.tick());
            let has_had_name = node.parent.is_some();
            drop(node);
            if has_had_name {
                tree.unsynced.note_edited(&self.node);
            }
            Ok(end)
        })?;
        Ok(())
    }

    pub(in crate::library) async fn sync(&self) -> io::Result<()> {
        self.disk.slow_step().await;
        self.disk.with_tree(|tree| {
            tree.unsynced.sync_file(&self.node);
            Ok(())
        })
    }

    /// Makes these the file's bytes, in one step that no crash can tear or undo.
    #[cfg(feature = "sqlite")]
    pub(in crate::library) fn store(&self, bytes: &[u8]) -> io::Result<()> {
        self.disk.with_tree(|tree| {
            self.node.lock().store(bytes, tree.tick());
            Ok(())
        })
    }

    #[cfg(feature = "sqlite")]
    pub(in crate::library) fn rewind(&mut self) {
        self.position = 0;
    }

    /// For one that has none yet.
    pub(in crate::library) fn give_name(&self, parent: &Path, prefix: &str) -> io::Result<TemporaryName> {
        self.disk.name_anew(parent, prefix, Removal::File, |tree, spot| {
            tree.link(spot, &self.node);
            tree.unsynced.note_edited(&self.node);
            Ok(())
        })
    }
}

#[cfg(feature = "http")]
impl File {
    fn entry(&self, name: &std::ffi::OsStr) -> io::Result<Shared> {
        let Backing::Directory = self.backing else { return Err(Errno::NOTDIR.into()) };
        Ok(self.disk.with_tree(|tree| tree.entry(&self.node, name))?.ok_or(Errno::NOENT)?)
    }

    pub(in crate::library) fn open_entry(&self, name: &std::ffi::OsStr) -> io::Result<File> {
        let node = self.entry(name)?;
        let is_link = node.lock().metadata.kind == Kind::Link;
        if is_link { Err(Errno::LOOP.into()) } else { File::to_read(&self.disk, node) }
    }

    pub(in crate::library) fn link_target(&self, name: &std::ffi::OsStr) -> Option<std::path::PathBuf> {
        self.entry(name).ok()?.lock().link_target()
    }
}

impl Read for File {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.read_at(buffer, self.position).inspect(|count| self.position += *count as u64)
    }
}
