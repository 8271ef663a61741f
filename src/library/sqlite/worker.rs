//! A database's thread, which alone has the connection.
//!
//! Invariant: between jobs SQLite is in a transaction only if a lane is open for it. The other way round it may
//! not hold, since some failures make SQLite roll back by itself. Every job in an open lane then fails.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rusqlite::config::DbConfig;
use rusqlite::hooks::{Action, AuthAction, AuthContext, Authorization};
use rusqlite::limits::Limit;
use rusqlite::{Connection, ErrorCode, MAIN_DB, OpenFlags};

use super::database::IN_MEMORY;
use super::failure::{failure, reported};
use super::names::guarded;
use super::queue::{Asker, Flag, GroupedWrite, Job, Queue, Task, Work};
use super::simulated::{self, Images, Oversight};
use crate::runtime::{Host, Promise, Turn};
use crate::value::memory::{allowance, counted};
use crate::value::{Error, ErrorKind, Value};

/// SQLite's instructions between two looks at whether the statement is still wanted.
const INSTRUCTIONS_PER_LOOK: i32 = 1000;

/// The looks for which a seeded run stands still. It is a count and not a time, so every machine agrees.
const LOOKS_IN_LOCKSTEP: u32 = 10_000;

/// Answers are given together, since each delivery wakes a thread. They are kept back for about so long.
const DELIVERY_PERIOD: Duration = Duration::from_micros(200);

/// The longest sleep between two tries for a lock.
pub(super) const LONGEST_NAP: Duration = Duration::from_millis(10);

const CACHED_STATEMENTS: usize = 64;

/// SQLite's default size of a page.
const PAGE_BYTES: usize = 4096;

pub(super) struct Settings {
    pub(super) is_read_only: bool,
    /// How long to wait for a lock that another connection holds.
    pub(super) patience: Duration,
}

/// What SQLite's callbacks share with the thread.
struct Watch {
    queue: Arc<Queue>,
    /// Of the fiber that waits for the running job.
    gone: Mutex<Option<Flag>>,
    /// Only a [`Task`] is interrupted as it runs: half a commit would help nobody.
    is_in_task: AtomicBool,
    is_in_transaction: AtomicBool,
    /// Since the thread last rested.
    looks: AtomicU32,
    undelivered: Mutex<Vec<(Promise, Value)>>,
    has_uncacheable_statement: AtomicBool,
    /// The row that was inserted last before the statement, and whether the statement has inserted it again.
    last_insert: Mutex<(i64, bool)>,
    /// Only in a simulation.
    oversight: Option<Arc<Oversight>>,
}

impl Watch {
    fn deliver(&self) {
        let answers = std::mem::take(&mut *self.undelivered.lock());
        if !answers.is_empty() {
            Turn::outside(&self.queue.scheduler, |turn| {
                answers.into_iter().for_each(|(promise, answer)| promise.fulfil(answer, &mut turn.ready));
            });
        }
    }

    fn is_unwanted(&self) -> bool {
        self.queue.is_shut.load(Acquire) || self.gone.lock().as_ref().is_some_and(Flag::is_set)
    }

    /// True to interrupt the statement.
    fn look(&self) -> bool {
        if let Some(oversight) = &self.oversight {
            return oversight.look();
        }
        self.deliver();
        if self.looks.fetch_add(1, Relaxed) == LOOKS_IN_LOCKSTEP {
            self.queue.note_slow();
        }
        self.is_in_task.load(Relaxed) && self.is_unwanted()
    }

    /// Sleeps, and says whether to try for the lock again.
    fn nap(&self, tries: i32, began: Instant, patience: Duration) -> bool {
        self.deliver();
        self.queue.note_slow();
        let left = patience.saturating_sub(began.elapsed());
        let goes_on = !left.is_zero() && !self.is_unwanted();
        if goes_on {
            let nap = LONGEST_NAP.min(Duration::from_millis(u64::from(tries.unsigned_abs()) + 1));
            std::thread::sleep(nap.min(left));
        }
        goes_on
    }

    /// SQLite asks only as it prepares a statement, and some pragmas act only then. So neither kind is cached.
    fn authorize(&self, context: AuthContext) -> Authorization {
        let is_control =
            matches!(context.action, AuthAction::Transaction { .. } | AuthAction::Savepoint { .. });
        let simulated = self.oversight.as_ref().and_then(|oversight| oversight.authorize(&context));
        if is_control || simulated.is_some() || matches!(context.action, AuthAction::Pragma { .. }) {
            self.has_uncacheable_statement.store(true, Relaxed);
        }
        if is_control && self.is_in_task.load(Relaxed) && self.is_in_transaction.load(Relaxed) {
            Authorization::Deny
        } else {
            simulated.unwrap_or(Authorization::Allow)
        }
    }
}

/// An open connection, as a job sees it.
pub(in crate::library) struct Session {
    pub(in crate::library) connection: Connection,
    watch: Arc<Watch>,
    is_read_only: bool,
    /// Only in a simulation.
    images: Option<Images>,
}

impl Session {
    fn open(watch: &Arc<Watch>, settings: &Settings) -> rusqlite::Result<Session> {
        let path = &watch.queue.path;
        let access = match settings.is_read_only {
            true => OpenFlags::SQLITE_OPEN_READ_ONLY,
            false => OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_CREATE,
        };
        // SQLite would read such a name as a URL, with options in it.
        let file = if path.starts_with("file:") { format!("./{path}") } else { path.clone() };
        let flags = access | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        let (connection, images) = match watch.oversight.clone() {
            Some(oversight) => {
                Images::connect(&file, flags, oversight).map(|(it, images)| (it, Some(images)))?
            }
            None => (Connection::open_with_flags(file, flags)?, None),
        };
        let is_read_only = settings.is_read_only
            || connection.is_readonly(MAIN_DB)?
            || images.as_ref().is_some_and(Images::is_read_only);
        let mut session = Session { connection, watch: watch.clone(), is_read_only, images };
        session.install_callbacks(settings.patience)?;
        session.check_names()?;
        session.configure(settings.patience)?;
        session.install_authorizer()?;
        Ok(session)
    }

    fn install_callbacks(&mut self, patience: Duration) -> rusqlite::Result<()> {
        let [for_progress, for_locks, for_rows] = [(); 3].map(|()| self.watch.clone());
        let mut began = Instant::now();
        self.connection.progress_handler(INSTRUCTIONS_PER_LOOK, Some(move || for_progress.look()))?;
        self.connection.busy_handler(Some(move |tries| {
            if tries == 0 {
                began = Instant::now();
            }
            for_locks.nap(tries, began, patience)
        }))?;
        self.connection.update_hook(Some(move |action, _: &str, _: &str, row| {
            let (last, is_repeated) = &mut *for_rows.last_insert.lock();
            *is_repeated |= action == Action::SQLITE_INSERT && row == *last;
        }))
    }

    fn install_authorizer(&mut self) -> rusqlite::Result<()> {
        let watch = self.watch.clone();
        self.connection.authorizer(Some(move |context: AuthContext| watch.authorize(context)))
    }

    /// rusqlite panics at a name that is not UTF-8, which a file from another program can have. As the first read,
    /// this is also where a file that is no database shows itself.
    fn check_names(&self) -> rusqlite::Result<()> {
        let mut schema =
            self.connection.prepare("select name, sql from sqlite_schema where sql is not null")?;
        let mut entries = schema.query([])?;
        while let Some(entry) = entries.next()? {
            let name: String = entry.get(0)?;
            if entry.get_ref(1)?.as_str().is_err() {
                let mut columns = self.connection.prepare("select name from pragma_table_xinfo(?)")?;
                columns
                    .query_map([name], |column| column.get::<_, String>(0))?
                    .try_for_each(|it| it.map(drop))?;
            }
        }
        Ok(())
    }

    fn configure(&self, patience: Duration) -> rusqlite::Result<()> {
        let Session { connection, watch, is_read_only, images } = self;
        connection.set_prepared_statement_cache_capacity(CACHED_STATEMENTS);
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_DEFENSIVE, true)?;
        // Otherwise a misspelt name in double quotes is read as a string.
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_DQS_DML, false)?;
        // SQLite's own memory is not counted, so what grows with the data is bounded here.
        if allowance() < usize::MAX {
            connection.set_limit(Limit::SQLITE_LIMIT_LENGTH, allowance().try_into().unwrap_or(i32::MAX))?;
        }
        if self.path() == IN_MEMORY {
            let pages = u32::try_from(allowance() / PAGE_BYTES).unwrap_or(u32::MAX - 1);
            return connection.pragma_update(None, "max_page_count", pages.max(1));
        }
        if *is_read_only {
            return Ok(());
        }
        // Where two connections change the mode at once, SQLite fails one of them without waiting.
        let (began, mut tries) = (Instant::now(), 0);
        while images.is_none()
            && let Err(error) = connection.pragma_update(None, "journal_mode", "wal")
        {
            if error.sqlite_error_code() != Some(ErrorCode::DatabaseBusy)
                || !watch.nap(tries, began, patience)
            {
                return Err(error);
            }
            tries = tries.saturating_add(1);
        }
        connection.execute_batch("pragma synchronous = full; pragma fullfsync = on")
    }

    pub(in crate::library) fn path(&self) -> &str {
        &self.watch.queue.path
    }

    /// `action` is what could not be done, such as "save the actor in".
    pub(in crate::library) fn failed(&self, action: &str, error: &rusqlite::Error) -> Error {
        let Some(oversight) = self.oversight() else { return reported(self.path(), action, error) };
        let translated =
            || reported(self.path(), action, oversight.translate(error).as_ref().unwrap_or(error));
        oversight.take_refusal().map_or_else(translated, |refusal| refusal.with("path", self.path()))
    }

    pub(super) fn oversight(&self) -> Option<&Oversight> {
        self.watch.oversight.as_deref()
    }

    /// What a simulation answers in place of SQLite, if `prepared` has just run and is `pragma data_version`.
    pub(super) fn simulated_data_version(&self, prepared: &rusqlite::Statement) -> Option<i64> {
        let version = self.images.as_ref()?.data_version()?;
        // A query of a full-text table asks for it too. Such a one has a `select`.
        let is_query = prepared.expanded_sql()?.to_ascii_lowercase().contains("select");
        (!is_query && prepared.column_names().eq(["data_version"])).then_some(version)
    }

    /// Whether a script that is set back can go on from here, since no failure would undo what it has done so far.
    pub(super) fn can_resume_here(&self) -> bool {
        self.images.is_some()
            && (self.watch.is_in_transaction.load(Relaxed) || self.connection.is_autocommit())
    }

    /// Whether a simulation stops a script here, and has it go on afterwards.
    pub(super) fn stops_script(&self) -> bool {
        let stops = |images: &Images| images.oversight.stops_script(images.has_attached_files());
        self.connection.is_autocommit() && self.images.as_ref().is_some_and(stops)
    }

    /// Has a simulated connection catch up with its files, unless it is in a transaction.
    fn refresh(&mut self, depth: usize) -> Result<(), Error> {
        let Some(images) = self.images.as_mut().filter(|_| depth == 0) else { return Ok(()) };
        images.refresh(&mut self.connection).map_err(|error| self.failed("read", &error))
    }

    /// Has a simulated connection's files catch up with it.
    fn settle(&mut self, action: &str) -> Result<(), Error> {
        let Some(images) = &mut self.images else { return Ok(()) };
        images.settle(&mut self.connection).map_err(|error| self.failed(action, &error))
    }

    /// A failure that SQLite itself does not see as one.
    pub(in crate::library) fn refused(&self, cause: &str, why: impl Into<String>) -> Error {
        failure(self.path(), cause, why)
    }

    /// Whether the fiber that waits for the running job has been cancelled.
    pub(super) fn is_unwanted(&self) -> bool {
        self.watch.is_unwanted()
    }

    /// Whether a statement that must not be cached has been prepared since this was last asked.
    pub(super) fn has_met_uncacheable_statement(&self) -> bool {
        self.watch.has_uncacheable_statement.swap(false, Relaxed)
    }

    /// Also gives the row that `action` inserted last. SQLite's own figure would be another fiber's if there is none.
    pub(super) fn noting_last_insert<T>(&self, action: impl FnOnce() -> T) -> (T, Option<i64>) {
        let before = self.connection.last_insert_rowid();
        *self.watch.last_insert.lock() = (before, false);
        let output = action();
        let after = self.connection.last_insert_rowid();
        (output, (after != before || self.watch.last_insert.lock().1).then_some(after))
    }

    fn control(&self, sql: &str, action: &str) -> Result<(), Error> {
        self.connection.execute_batch(sql).map_err(|error| self.failed(action, &error).with("sql", sql))
    }

    /// True if there was a transaction.
    fn roll_back_all(&self) -> bool {
        let is_open = !self.connection.is_autocommit();
        if is_open {
            // With no statement running, SQLite ends the transaction even where it reports a fault of the disk.
            let _ = self.connection.execute_batch("rollback");
        }
        is_open
    }

    fn check_not_rolled_back(&self, depth: usize) -> Result<(), Error> {
        if depth == 0 || !self.connection.is_autocommit() {
            return Ok(());
        }
        let why = format!(
            "SQLite rolled this transaction on {} back when an earlier statement failed",
            self.path()
        );
        Err(self.refused("RolledBack", why).hint(
            "a change that is cancelled, a full disk and `or rollback` each undo the whole transaction: begin it again",
        ))
    }

    /// It takes the lock for writing at once, since SQLite cannot wait for that later.
    fn begin(&mut self, depth: usize) -> Result<(), Error> {
        self.check_not_rolled_back(depth)?;
        self.refresh(depth)?;
        let sql = match depth {
            0 if self.is_read_only => "begin",
            0 => "begin immediate",
            _ => "savepoint jaspr",
        };
        self.control(sql, "begin a transaction on")?;
        self.settle("begin a transaction on")
    }

    fn commit(&mut self, depth: usize) -> Result<(), Error> {
        self.check_not_rolled_back(depth)?;
        let sql = if depth == 1 { "commit" } else { "release jaspr" };
        self.control(sql, "commit to").inspect_err(|_| self.roll_back(depth))?;
        self.settle("commit to").map_err(|error| error.with("sql", sql))
    }

    fn roll_back(&mut self, depth: usize) {
        if depth == 1 || self.connection.execute_batch("rollback to jaspr; release jaspr").is_err() {
            self.roll_back_all();
        }
        let _has_nothing_to_store = self.settle("roll back");
    }

    fn run(&mut self, task: &mut Task, depth: usize) -> Result<Value, Error> {
        self.check_not_rolled_back(depth)?;
        self.refresh(depth)?;
        self.watch.is_in_transaction.store(depth > 0, Relaxed);
        self.watch.is_in_task.store(true, Relaxed);
        let result = guarded(|| task(self)).unwrap_or_else(|| {
            Err(self.refused("BadData", format!("{} has a name that is not UTF-8", self.path())))
        });
        self.watch.is_in_task.store(false, Relaxed);
        let was_left_open = depth == 0 && self.roll_back_all();
        self.settle("run SQL on")?;
        if was_left_open && result.is_ok() {
            let why = format!("the SQL left a transaction open on {}, and it was rolled back", self.path());
            let hint = "other fibers' statements would fall inside it: use `jaspr.sqlite.transaction!`";
            return Err(self.refused("TransactionLeftOpen", why).hint(hint));
        }
        result
    }

    /// A write that fails takes the others with it only if SQLite ends the transaction.
    fn write_group(&mut self, mut group: Vec<Arc<dyn GroupedWrite>>) {
        group.retain(|write| write.seal());
        if group.is_empty() {
            return;
        }
        let (mut whole, mut outcomes) = (self.begin(0), Vec::with_capacity(group.len()));
        for write in &group {
            let outcome = whole.clone().and_then(|()| write.write(self));
            if self.connection.is_autocommit() {
                whole = whole.and(outcome.clone());
            }
            outcomes.push(outcome);
        }
        let whole = whole.and_then(|()| self.commit(1));
        // SQLite may have ended the transaction by itself.
        let _has_nothing_to_store = self.settle("commit to");
        Turn::outside(&self.watch.queue.scheduler, |turn| {
            for (write, outcome) in group.iter().zip(outcomes) {
                write.conclude(outcome.and(whole.clone()), &mut turn.ready);
            }
        });
    }
}

pub(super) fn spawn(queue: Arc<Queue>, settings: Settings) -> Result<(), Error> {
    let (gone, is_in_task, is_in_transaction, looks, undelivered, has_uncacheable_statement, last_insert) =
        Default::default();
    let host = Host::current();
    let oversight = host.as_ref().map(|_| Arc::<Oversight>::default());
    let watch = Arc::new(Watch {
        queue: queue.clone(),
        gone,
        is_in_task,
        is_in_transaction,
        looks,
        undelivered,
        has_uncacheable_statement,
        last_insert,
        oversight: oversight.clone(),
    });
    let worker = Worker { watch, settings, session: None };
    if let Some((host, oversight)) = host.zip(oversight) {
        simulated::spawn(worker, oversight, queue, host);
        return Ok(());
    }
    let thread = std::thread::Builder::new().name("jaspr-sqlite".to_owned());
    thread.spawn(counted(move || worker.serve())).map(drop).map_err(|cause| {
        queue.retire();
        let why = format!("could not start a thread for {}: {cause}", queue.path);
        ErrorKind::LimitExceeded.because(why).with("path", queue.path.as_str())
    })
}

pub(super) struct Worker {
    watch: Arc<Watch>,
    settings: Settings,
    session: Option<Session>,
}

impl Worker {
    fn serve(mut self) {
        let (watch, mut last_delivery) = (self.watch.clone(), Instant::now());
        loop {
            let Some((Job { mut work, asker }, depth)) = watch.queue.take() else {
                watch.deliver();
                watch.looks.store(0, Relaxed);
                watch.queue.rest();
                continue;
            };
            let is_last = matches!(work, Work::Close);
            self.note_asker(asker.as_ref());
            let result = self.perform(&mut work, depth);
            drop(work);
            self.answer(asker, result);
            if is_last || last_delivery.elapsed() >= DELIVERY_PERIOD {
                watch.deliver();
                last_delivery = Instant::now();
            }
            if is_last {
                return watch.queue.retire();
            }
        }
    }

    pub(super) fn note_asker(&self, asker: Option<&Asker>) {
        *self.watch.gone.lock() = asker.map(|asker| asker.gone.clone());
    }

    /// The answer is kept until the next delivery.
    pub(super) fn answer(&self, asker: Option<Asker>, result: Result<Value, Error>) {
        if let Some(asker) = asker {
            let pair = vec![result.is_ok().into(), result.unwrap_or_else(Value::from)];
            self.watch.undelivered.lock().push((asker.answer, pair.into()));
        }
    }

    pub(super) fn deliver(&self) {
        self.watch.deliver();
    }

    pub(super) fn is_unwanted(&self) -> bool {
        self.watch.is_unwanted()
    }

    pub(super) fn patience(&self) -> Duration {
        self.settings.patience
    }

    /// None unless it is simulated and open.
    pub(super) fn images(&self) -> Option<&Images> {
        self.session.as_ref()?.images.as_ref()
    }

    pub(super) fn perform(&mut self, work: &mut Work, depth: usize) -> Result<Value, Error> {
        let queue = &self.watch.queue;
        match (work, &mut self.session) {
            (Work::Open(handle), _) => {
                let opened = Session::open(&self.watch, &self.settings);
                self.session = Some(opened.map_err(|error| reported(&queue.path, "open", &error))?);
                return Ok(std::mem::take(handle));
            }
            (Work::Close, _) => self.session = None,
            (_, None) => unreachable!("a database that did not open has no handle"),
            (Work::Run(task), Some(session)) => return session.run(task, depth),
            (Work::Grouped(first), Some(session)) => {
                self.watch.deliver();
                session.write_group([first.clone()].into_iter().chain(queue.take_group()).collect());
            }
            (Work::Begin(_), Some(session)) => session.begin(depth).inspect_err(|_| queue.close_lane())?,
            (Work::Commit, Some(session)) => {
                queue.close_lane();
                session.commit(depth)?;
            }
            (Work::RollBack, Some(session)) => {
                queue.close_lane();
                session.roll_back(depth);
            }
        }
        Ok(Value::Null)
    }
}
