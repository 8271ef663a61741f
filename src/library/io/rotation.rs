//! The bytes that are added to whichever file has a certain path. All of this blocks.
//!
//! It looks at the path and reads, as `watch` does, which works on every file system. A file that loses the path
//! stays open for a while, since its writer learns of that late.
//!
//! Invariant: a *generation* is the bytes of one file from one start, in order. Truncation begins another.

use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::disk::{self, File, Kind, Metadata};
use super::file::is_absence;
use super::lines::{LARGEST_READ, MARK_BYTES, MAX_LINE_BYTES};
use crate::runtime::time::Instant;
use crate::syntax::Encoding;

/// How long a new file waits for the last lines of the one that it replaced, so that they keep their order.
const HOLD: Duration = Duration::from_millis(500);

/// How long a replaced file must be quiet before it is closed.
const LINGER: Duration = Duration::from_secs(5);

/// With more files open than this, the oldest is closed as soon as it has been read to its end.
const MAX_LINGERING: usize = 16;

/// The bytes before the offset that are read again each time. A file that was truncated and has grown past the
/// offset shows it only by these.
const OVERLAP: usize = 1 << 10;

pub(super) type Generation = u64;

pub(super) enum News {
    Bytes(Generation, Vec<u8>),
    End(Generation),
}

pub(super) struct Rotation {
    path: PathBuf,
    /// The oldest first.
    files: Vec<OpenFile>,
    generations: Generation,
}

struct OpenFile {
    file: File,
    identity: (u64, u64),
    generation: Generation,
    offset: u64,
    /// The last bytes before the offset.
    overlap: Vec<u8>,
    /// Goes before the next bytes: the byte-order mark of a file that is not read from its start.
    mark: Vec<u8>,
    has_begun: bool,
    last_growth: Instant,
    is_at_path: bool,
    /// Since when its writer has been known to use another file.
    replaced_since: Option<Instant>,
}

fn check_plain(metadata: Metadata) -> io::Result<Metadata> {
    match metadata.kind {
        Kind::File => Ok(metadata),
        Kind::Directory => Err(rustix::io::Errno::ISDIR.into()),
        _ => Err(io::Error::new(io::ErrorKind::InvalidInput, "it is not a plain file")),
    }
}

impl Rotation {
    /// Unless it is `from_start`, the first bytes are those of the line that is being written now.
    pub(super) fn open(path: PathBuf, from_start: bool) -> io::Result<Rotation> {
        let mut rotation = Rotation { path, files: Vec::new(), generations: 0 };
        rotation.look_at_path()?;
        if !from_start {
            rotation.files.iter_mut().try_for_each(OpenFile::go_to_last_line)?;
        }
        Ok(rotation)
    }

    /// Opens the file that has the path now, and notes which others it has replaced.
    pub(super) fn look_at_path(&mut self) -> io::Result<()> {
        let current = self.open_current();
        let at_path = current.as_ref().ok().map(Metadata::identity);
        let (now, count) = (Instant::now(), self.files.len());
        // A new file is often made long before the writer turns to it.
        let mut is_later_in_use = current.as_ref().is_ok_and(|current| current.size > 0);
        for (position, open) in self.files.iter_mut().enumerate().rev() {
            open.is_at_path = at_path == Some(open.identity);
            if open.is_at_path {
                open.replaced_since = None;
                continue;
            }
            let metadata = open.file.metadata();
            if is_later_in_use || position + 2 < count || metadata.as_ref().is_ok_and(|it| it.links == 0) {
                open.replaced_since.get_or_insert(now);
            }
            is_later_in_use |= metadata.is_ok_and(|metadata| metadata.size > 0);
        }
        match current {
            Err(cause) if !is_absence(&cause) => Err(cause),
            _ => Ok(()),
        }
    }

    fn open_current(&mut self) -> io::Result<Metadata> {
        let is_open =
            |metadata: &Metadata| self.files.iter().any(|open| open.identity == metadata.identity());
        let metadata = check_plain(disk::metadata(&self.path)?)?;
        if is_open(&metadata) {
            return Ok(metadata);
        }
        let (file, metadata) = open_plain(&self.path)?;
        if !is_open(&metadata) {
            self.generations += 1;
            self.files.push(OpenFile::new(file, metadata.identity(), self.generations));
        }
        Ok(metadata)
    }

    /// Whether there may be news after a while even if no file changes.
    pub(super) fn is_lingering(&self) -> bool {
        self.files.iter().any(|open| open.replaced_since.is_some())
    }

    /// None if there is nothing to tell yet.
    pub(super) fn read(&mut self) -> io::Result<Option<News>> {
        let is_crowded = self.files.len() > MAX_LINGERING;
        for (position, open) in self.files.iter_mut().enumerate() {
            let (generation, replaced_for) =
                (open.generation, open.replaced_since.map(|since| since.elapsed()));
            let is_over = match open.read() {
                Ok(Some(bytes)) if bytes.is_empty() => replaced_for.is_some_and(|time| {
                    is_crowded
                        || time.min(open.last_growth.elapsed())
                            >= if open.ends_a_line() { LINGER } else { HOLD }
                }),
                Ok(Some(bytes)) => return Ok(Some(News::Bytes(generation, bytes))),
                Ok(None) => {
                    self.generations += 1;
                    open.start_again(self.generations);
                    return Ok(Some(News::End(generation)));
                }
                // It would be in the way of the new one for ever, as on a network where it has been removed.
                Err(_) if replaced_for.is_some_and(|time| time >= LINGER) => true,
                Err(cause) => return Err(cause),
            };
            if is_over {
                self.files.remove(position);
                return Ok(Some(News::End(generation)));
            } else if !open.is_at_path && replaced_for.is_none_or(|time| time < HOLD) {
                // A later file that was empty at the last look may have lines by now, and they must wait too.
                break;
            }
        }
        Ok(None)
    }
}

fn open_plain(path: &Path) -> io::Result<(File, Metadata)> {
    // A pipe may have just taken the path.
    let file = File::open_at_once(path)?;
    let metadata = check_plain(file.metadata()?)?;
    Ok((file, metadata))
}

impl OpenFile {
    fn new(file: File, identity: (u64, u64), generation: Generation) -> OpenFile {
        let (overlap, mark, last_growth) = (Vec::new(), Vec::new(), Instant::now());
        OpenFile {
            file,
            identity,
            generation,
            offset: 0,
            overlap,
            mark,
            has_begun: false,
            last_growth,
            is_at_path: true,
            replaced_since: None,
        }
    }

    fn start_again(&mut self, generation: Generation) {
        (self.generation, self.offset, self.has_begun) = (generation, 0, false);
        (self.overlap, self.mark) = Default::default();
    }

    /// Fewer only at the end of the file.
    fn bytes_at(&self, offset: u64, count: usize) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; count];
        let filled = self.file.fill_at(&mut bytes, offset)?;
        bytes.truncate(filled);
        Ok(bytes)
    }

    fn go_to_last_line(&mut self) -> io::Result<()> {
        let mut mark = self.bytes_at(0, MARK_BYTES)?;
        let (encoding, mark_bytes) = Encoding::detect(&mark).unwrap_or((Encoding::Utf8, 0));
        let line_ends = [encoding.encode("\n"), encoding.encode("\r")];
        let (unit, size) = (line_ends[0].len(), self.file.metadata()?.size);
        let (mut start, mut found) = (size - size % unit as u64, None);
        // A line that begins further back than this is too long anyway.
        while found.is_none() && start > 0 && size - start <= MAX_LINE_BYTES as u64 {
            let count = start.min(LARGEST_READ as u64);
            start -= count;
            let bytes = self.bytes_at(start, count as usize)?;
            found = bytes.chunks_exact(unit).rposition(|it| line_ends.iter().any(|end| **end == *it));
        }
        self.offset = start + found.map_or(0, |position| (position + 1) * unit) as u64;
        if self.offset > 0 {
            let count = self.offset.min(OVERLAP as u64);
            self.overlap = self.bytes_at(self.offset - count, count as usize)?;
            mark.truncate(mark_bytes);
            (self.mark, self.has_begun) = (mark, true);
        }
        Ok(())
    }

    /// The next bytes, of which there may be none. None if the file has been truncated.
    fn read(&mut self) -> io::Result<Option<Vec<u8>>> {
        loop {
            let known = self.overlap.len();
            let unread = self.file.metadata()?.size.saturating_sub(self.offset).min(LARGEST_READ as u64);
            // One read, so that no truncation comes between the overlap and what follows it.
            let bytes = self.bytes_at(self.offset - known as u64, known + unread as usize)?;
            let Some(mut fresh) = bytes.strip_prefix(&*self.overlap) else { return Ok(None) };
            if fresh.is_empty() {
                return Ok(Some(Vec::new()));
            }
            self.offset += fresh.len() as u64;
            (self.overlap, self.last_growth) =
                (bytes[bytes.len().saturating_sub(OVERLAP)..].into(), Instant::now());
            // A writer that does not append keeps its offset when the file is truncated, and so leaves a hole.
            if !self.has_begun {
                fresh = &fresh[fresh.iter().take_while(|byte| **byte == 0).count()..];
                self.has_begun = !fresh.is_empty();
            }
            if self.has_begun {
                return Ok(Some([&std::mem::take(&mut self.mark), fresh].concat()));
            }
            self.skip_hole();
        }
    }

    /// A hole may be many gigabytes long. If the system cannot tell where it ends, it is read.
    fn skip_hole(&mut self) {
        self.offset = self.file.end_of_hole(self.offset).unwrap_or(self.offset);
    }

    fn ends_a_line(&self) -> bool {
        matches!(self.overlap[..], [] | [.., b'\n' | b'\r'] | [.., b'\n' | b'\r', 0])
    }
}
