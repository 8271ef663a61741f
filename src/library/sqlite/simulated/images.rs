//! The files of a simulated connection. SQLite works on a private copy of each, which is loaded again when the file
//! has changed, and stored whole after each commit.
//!
//! So, as in WAL mode, a reader sees the last commit whatever a writer is doing. A job is one step of the scheduler, so
//! the lock for writing matters only while a transaction stays open between jobs.
//!
//! Invariant: a job that has committed is stored before any other step, or else undone.

use std::collections::BTreeSet;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock};

use parking_lot::Mutex;
use rusqlite::{Connection, MAIN_DB, OpenFlags, TransactionState, ffi};

use super::super::database::IN_MEMORY;
use super::oversight::{Errand, Oversight, as_sqlite};
use super::{functions, wal};
use crate::library::io::disk::simulated::{Disk, File};
use crate::library::io::disk::{FileTime, follow_links};
use crate::runtime::{Host, HostPart};

/// What SQLite gives a new file.
const FILE_MODE: u32 = 0o644;

/// In a database's header: the two bytes that are 2 in WAL mode, which a copy in memory cannot be in.
const FORMAT_VERSIONS: std::ops::Range<usize> = 18..20;

/// In a database's header: a number that each commit changes.
const CHANGE_COUNTER: std::ops::Range<usize> = 24..28;

/// How a rollback journal begins while the database is half changed.
const JOURNAL_MAGIC: [u8; 4] = [0xd9, 0xd5, 0x05, 0xf9];

/// As much as `memdb` holds.
const MAX_BYTES: u64 = 1 << 30;

/// The pragmas that a connection sets for one file, and that SQLite forgets when it is given another copy.
const SETTINGS: [&str; 5] =
    ["cache_size", "journal_size_limit", "max_page_count", "secure_delete", "synchronous"];

/// A database with no tables, which an empty file stands for.
static BLANK: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let make = || {
        let mut connection = Connection::open_in_memory()?;
        connection.execute_batch("pragma user_version = 0")?;
        connection.serialize(MAIN_DB).map(|bytes| bytes.to_vec())
    };
    make().unwrap_or_default()
});

/// The inodes of the files that some connection is writing to.
#[derive(Default)]
struct Locks(Mutex<BTreeSet<u64>>);

impl HostPart for Locks {}

pub(in crate::library::sqlite) struct Images {
    pub(in crate::library::sqlite) oversight: Arc<Oversight>,
    disk: Disk,
    locks: Arc<Locks>,
    is_read_only: bool,
    /// The program's own `pragma query_only`, while the connection is locked out.
    was_query_only: bool,
    /// The main one first, unless that is in memory.
    all: Vec<Image>,
}

struct Image {
    schema: String,
    path: PathBuf,
    file: File,
    is_read_only: bool,
    /// When the file was modified as of the copy. None if the copy is void.
    loaded: Option<FileTime>,
    counter: Vec<u8>,
    /// How often the copy has been replaced.
    reloads: i64,
    /// The copy has commits from a write-ahead log beside the file.
    has_log: bool,
    holds_lock: bool,
}

impl Drop for Images {
    fn drop(&mut self) {
        self.all.iter_mut().for_each(|image| image.set_lock(false, &self.locks));
    }
}

/// In the words that a real connection has for its main file, or for another.
fn cannot_open(schema: &str, path: &Path) -> rusqlite::Error {
    let noun = if schema == "main" { "database file" } else { "database" };
    as_sqlite(ffi::SQLITE_CANTOPEN, format!("unable to open {noun}: {}", path.display()))
}

fn cannot_write(_: io::Error) -> rusqlite::Error {
    as_sqlite(ffi::SQLITE_IOERR_WRITE, "disk I/O error")
}

fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut path = path.as_os_str().to_owned();
    path.push(suffix);
    path.into()
}

fn bytes_of(file: &mut File) -> io::Result<Vec<u8>> {
    let size = file.metadata().size;
    if size > MAX_BYTES {
        return Err(io::ErrorKind::FileTooLarge.into());
    }
    let mut bytes = vec![0; size as usize];
    file.rewind();
    file.read_exact(&mut bytes).map(|()| bytes)
}

impl Images {
    /// Also gives the connection. There is a simulation.
    pub(in crate::library::sqlite) fn connect(
        path: &str,
        flags: OpenFlags,
        oversight: Arc<Oversight>,
    ) -> rusqlite::Result<(Connection, Images)> {
        let (host, disk) = Host::current().zip(Disk::current()).expect("only a simulation has an oversight");
        let mut connection = Connection::open_with_flags_and_vfs(IN_MEMORY, flags, c"memdb")?;
        functions::install(&connection, host.random_bits())?;
        let is_read_only = flags.contains(OpenFlags::SQLITE_OPEN_READ_ONLY);
        let mut images = Images {
            oversight,
            disk,
            locks: host.part(),
            is_read_only,
            was_query_only: false,
            all: Vec::new(),
        };
        if path != IN_MEMORY {
            images.add("main", Path::new(path), &mut connection)?;
        }
        Ok((connection, images))
    }

    pub(in crate::library::sqlite) fn has_file(&self) -> bool {
        !self.all.is_empty()
    }

    /// Whether its main file cannot be written.
    pub(in crate::library::sqlite) fn is_read_only(&self) -> bool {
        self.all.first().is_some_and(|image| image.is_read_only)
    }

    pub(in crate::library::sqlite) fn has_attached_files(&self) -> bool {
        self.all.last().is_some_and(|image| image.schema != "main")
    }

    /// The right answer to the statement that has just run, if that was `pragma data_version` of a file. SQLite's own
    /// begins anew with each copy.
    pub(in crate::library::sqlite) fn data_version(&self) -> Option<i64> {
        let schema = self.oversight.take_versioned_schema()?;
        self.all
            .iter()
            .find(|image| image.schema.eq_ignore_ascii_case(&schema))
            .map(|image| image.reloads + 1)
    }

    /// Whether another connection holds a lock that this one needs to write.
    pub(in crate::library::sqlite) fn is_locked_out(&self) -> bool {
        let locks = self.locks.0.lock();
        self.all
            .iter()
            .any(|it| !it.is_read_only && !it.holds_lock && locks.contains(&it.file.metadata().inode))
    }

    fn add(&mut self, schema: &str, path: &Path, connection: &mut Connection) -> rusqlite::Result<()> {
        let is_read_only = self.is_read_only || self.disk.create_durably(path, FILE_MODE).is_err();
        let file = self.disk.open(path).ok().filter(|file| file.metadata().is_file());
        let (file, path) = file.zip(follow_links(path).ok()).ok_or_else(|| cannot_open(schema, path))?;
        let mut start = [0; JOURNAL_MAGIC.len()];
        let journal =
            self.disk.open(&with_suffix(&path, "-journal")).and_then(|mut it| it.read_exact(&mut start));
        if journal.is_ok() && start == JOURNAL_MAGIC {
            let words =
                "it has a journal to roll back, which cannot be simulated; open it once without --simulate";
            return Err(as_sqlite(ffi::SQLITE_CANTOPEN, words));
        }
        let (schema, (loaded, counter, reloads, has_log, holds_lock)) =
            (schema.to_owned(), Default::default());
        let mut image =
            Image { schema, path, file, is_read_only, loaded, counter, reloads, has_log, holds_lock };
        // A real one gets its first page as it is put in WAL mode.
        if image.file.metadata().size == 0 && !is_read_only {
            image.file.store(&BLANK).map_err(cannot_write)?;
        }
        self.oversight.trusting(|| image.load(connection, &self.disk))?;
        self.all.push(image);
        Ok(())
    }

    /// Comes before each job that is in no transaction.
    pub(in crate::library::sqlite) fn refresh(
        &mut self,
        connection: &mut Connection,
    ) -> rusqlite::Result<()> {
        for image in self.all.iter_mut().filter(|it| it.loaded != Some(it.file.metadata().modified)) {
            self.oversight.trusting(|| image.reload(connection, &self.disk))?;
        }
        let is_locked_out = self.is_locked_out();
        if self.oversight.set_locked_out(is_locked_out) {
            if is_locked_out {
                self.was_query_only = connection.pragma_query_value(None, "query_only", |row| row.get(0))?;
            }
            connection.pragma_update(None, "query_only", is_locked_out || self.was_query_only)?;
        }
        Ok(())
    }

    /// Comes after each job. It takes or releases the locks, and stores what has been committed.
    pub(in crate::library::sqlite) fn settle(&mut self, connection: &mut Connection) -> rusqlite::Result<()> {
        let mut outcome = Ok(());
        for image in &mut self.all {
            let state = connection.transaction_state(Some(&*image.schema));
            image.set_lock(state == Ok(TransactionState::Write), &self.locks);
            // One that has been detached has no state.
            if state == Ok(TransactionState::None) {
                let stored = image.store_if_changed(connection, &self.disk);
                outcome = outcome
                    .and(stored.map(|is_stored| is_stored.then(|| self.oversight.note_stored())).map(drop));
            }
        }
        if self.has_attached_files() {
            self.all.retain(|image| connection.is_readonly(&*image.schema).is_ok());
        }
        let outcome = outcome.and(match self.oversight.take_errand() {
            None => Ok(()),
            Some(Errand::Attach(path)) => self.attach(&path, connection),
            Some(Errand::Copy { path, schema }) => self.copy(&schema, Path::new(&path), connection),
        });
        // A job that has failed here is not to be tried again.
        outcome.inspect_err(|_| _ = self.oversight.take_setback())
    }

    fn attach(&mut self, path: &str, connection: &mut Connection) -> rusqlite::Result<()> {
        let Some(schema) = (2..).map_while(|index| connection.db_name(index).ok()).last() else {
            return Ok(());
        };
        let quoted = format!("\"{}\"", schema.replace('"', "\"\""));
        let check = format!("pragma {quoted}.schema_version");
        self.add(&schema, Path::new(path), connection)
            .and_then(|()| connection.execute_batch(&check))
            .or_else(|error| {
                self.all.retain(|image| image.schema != schema);
                connection.execute_batch(&format!("detach {quoted}")).and(Err(error))
            })
    }

    fn copy(&mut self, schema: &str, path: &Path, connection: &mut Connection) -> rusqlite::Result<()> {
        let created = self.disk.create_durably(path, FILE_MODE).and_then(|()| self.disk.open(path));
        let file = created.map_err(|_| cannot_open("copy", path))?;
        if file.metadata().size > 0 {
            return Err(as_sqlite(ffi::SQLITE_ERROR, "output file already exists"));
        }
        self.disk.check_health(path).map_err(cannot_write)?;
        // One in memory that has no page yet has no image either.
        let is_blank =
            connection.pragma_query_value(Some(schema), "page_count", |row| row.get::<_, i64>(0))? == 0;
        let stored = if is_blank { file.store(&BLANK) } else { file.store(&connection.serialize(schema)?) };
        stored.map(|()| self.oversight.note_stored()).map_err(cannot_write)
    }
}

impl Image {
    fn set_lock(&mut self, holds: bool, locks: &Locks) {
        if std::mem::replace(&mut self.holds_lock, holds) != holds {
            let (locks, inode) = (&mut *locks.0.lock(), self.file.metadata().inode);
            _ = if holds { locks.insert(inode) } else { locks.remove(&inode) };
        }
    }

    fn reload(&mut self, connection: &mut Connection, disk: &Disk) -> rusqlite::Result<()> {
        let read = |connection: &Connection, schema: &str| {
            SETTINGS.map(|name| {
                connection.pragma_query_value(Some(schema), name, |row| row.get::<_, i64>(0)).ok()
            })
        };
        let before = read(connection, &self.schema);
        self.load(connection, disk)?;
        self.reloads += 1;
        let (schema, after) = (Some(&*self.schema), read(connection, &self.schema));
        for (name, (before, after)) in SETTINGS.into_iter().zip(before.into_iter().zip(after)) {
            match before.zip(after).filter(|(before, after)| before != after) {
                Some((2, _)) if name == "secure_delete" => connection.pragma_update(schema, name, "fast")?,
                Some((value, _)) => connection.pragma_update(schema, name, value)?,
                None => {}
            }
        }
        Ok(())
    }

    fn load(&mut self, connection: &mut Connection, disk: &Disk) -> rusqlite::Result<()> {
        let unread = |cause: io::Error| as_sqlite(ffi::SQLITE_IOERR_READ, cause.to_string());
        let mut bytes = bytes_of(&mut self.file).map_err(unread)?;
        let log = disk.open(&with_suffix(&self.path, "-wal")).and_then(|mut log| bytes_of(&mut log));
        self.has_log = log.is_ok_and(|log| wal::apply(&log, &mut bytes, MAX_BYTES));
        if bytes.is_empty() {
            bytes.clone_from(&BLANK);
        }
        bytes
            .get_mut(FORMAT_VERSIONS)
            .filter(|versions| *versions == [2, 2])
            .into_iter()
            .for_each(|it| it.fill(1));
        self.counter = bytes.get(CHANGE_COUNTER).unwrap_or_default().to_vec();
        // They refer to the schema of the copy that is replaced.
        connection.flush_prepared_statement_cache();
        connection.deserialize_read_exact(&*self.schema, &bytes[..], bytes.len(), self.is_read_only)?;
        self.loaded = Some(self.file.metadata().modified);
        Ok(())
    }

    fn store_if_changed(&mut self, connection: &mut Connection, disk: &Disk) -> rusqlite::Result<bool> {
        let bytes = connection.serialize(&*self.schema)?;
        let counter = bytes.get(CHANGE_COUNTER).unwrap_or_default();
        if self.loaded.is_none() || counter == self.counter {
            return Ok(false);
        }
        // A failure leaves the copy void, so the next job finds the file as it was.
        (self.loaded, self.counter) = (None, counter.to_vec());
        disk.check_health(&self.path).and_then(|()| self.file.store(&bytes)).map_err(cannot_write)?;
        if std::mem::take(&mut self.has_log) {
            let _is_gone_already = disk.remove_durably(&with_suffix(&self.path, "-wal"));
        }
        self.loaded = Some(self.file.metadata().modified);
        Ok(true)
    }
}
