//! The states of a durable actor that are on their way to the disk, and the replies that wait for them.
//!
//! The actor does not wait for a commit. It goes on with its mailbox, and each state replaces the one before in the
//! *next* batch, until the database's thread seals that batch and writes it.
//!
//! Invariant: no reply is given before the state that its handler left, or a later one, is on the disk.

use std::sync::Arc;

use parking_lot::Mutex;

use super::letter::Letter;
use super::settings::Settings;
use super::table::{self, Row};
use crate::library::sqlite::{Database, GroupedWrite, Session};
use crate::runtime::{Promise, Ready, Variable};
use crate::value::limits::MAX_JSON_DEPTH;
use crate::value::{Error, ErrorKind, Text, Value, from_json, to_json};
use crate::vm::{Call, NativeResult};

pub(super) struct Journal {
    database: Arc<Database>,
    name: Text,
    version: i64,
    can_migrate: bool,
    resumes: bool,
    /// The replies that may wait for the disk, before the actor waits too.
    most_held: usize,
    /// What others may see of the state.
    published: Variable,
    books: Mutex<Books>,
}

#[derive(Clone, Default)]
struct Snapshot {
    state: Value,
    /// None if the state is not stored as it is.
    json: Option<Arc<String>>,
}

struct Batch {
    snapshot: Snapshot,
    replies: Vec<(Letter, Value)>,
}

#[derive(Default)]
struct Books {
    saved: Snapshot,
    /// That of the stored row, or 0 if there is none.
    revision: i64,
    writing: Option<Batch>,
    next: Option<Batch>,
    /// The database has this journal in its queue.
    is_queued: bool,
    /// A save has failed, so the state that the actor was working from is void.
    loss: Option<Error>,
    /// The same, until it has been thrown or logged.
    unreported: Option<Error>,
    is_closed: bool,
    /// Fulfilled when a save ends.
    progress: Option<Promise>,
    /// Fulfilled when a save fails, or the journal is closed.
    alarm: Option<Promise>,
}

impl Books {
    fn batches(&self) -> impl Iterator<Item = &Batch> {
        self.next.iter().chain(&self.writing)
    }

    fn latest(&self) -> &Snapshot {
        self.batches().next().map_or(&self.saved, |batch| &batch.snapshot)
    }

    fn check_no_loss(&self) -> Result<(), Error> {
        self.loss.clone().map_or(Ok(()), Err)
    }
}

/// Has the native called again once `signal` is given. The caller holds the lock, so it cannot be missed.
fn wait_for(signal: &mut Option<Promise>, call: &Call) -> NativeResult<()> {
    call.wait(&Value::Promise(signal.get_or_insert_default().clone())).map(drop)
}

fn give(signal: Option<Promise>, ready: &mut Ready) {
    signal.into_iter().for_each(|signal| signal.fulfil(Value::Null, ready));
}

impl Journal {
    /// None unless the actor is durable. `published` holds the state that it was started with.
    pub(super) fn new(settings: &Settings, published: Variable) -> Option<Arc<Journal>> {
        Some(Arc::new(Journal {
            database: settings.store.clone()?,
            name: settings.name.clone()?,
            version: settings.version,
            can_migrate: settings.migrate.is_function(),
            resumes: settings.resumes,
            most_held: settings.mailbox,
            published,
            books: Mutex::default(),
        }))
    }

    /// The job comes after the saves of any earlier actor of this name, so it finds the last of them.
    pub(super) fn load(self: Arc<Journal>, call: &Call) -> NativeResult {
        self.database.clone().run(call, move |session| {
            let Some(Row { version, revision, json }) = table::read(session, self.name.as_str())? else {
                return Ok(vec![self.published.get()].into());
            };
            self.check_version(version)?;
            let state = from_json(&json).map_err(|error| {
                let why = format!(
                    "the state of the actor {:?} in {} has {}",
                    self.name.as_str(),
                    session.path(),
                    error.why()
                );
                self.blamed(error.with("why", why))
            })?;
            let books = &mut *self.books.lock();
            books.revision = revision;
            if version < self.version {
                return Ok(vec![version.into(), state].into());
            }
            books.saved = Snapshot { state: state.clone(), json: Some(Arc::new(json)) };
            Ok(vec![state].into())
        })
    }

    fn blamed(&self, error: Error) -> Error {
        error.with("actor", self.name.clone()).with("path", self.database.path())
    }

    fn check_version(&self, stored: i64) -> Result<(), Error> {
        let (cause, hint) = match stored {
            _ if stored > self.version => ("NewerVersion", "run the code that stored it, or later code"),
            _ if stored < self.version && !self.can_migrate => {
                ("NoMigration", "add the option `migrate`, a function of the stored version and state")
            }
            _ => return Ok(()),
        };
        let (name, path, wanted) = (self.name.as_str(), self.database.path(), self.version);
        let why =
            format!("the actor {name:?} has version {wanted}, and its state in {path} has version {stored}");
        Err(self.blamed(ErrorKind::ActorFailed.because(why).with("cause", cause).hint(hint)))
    }

    /// The state for the next message, which may not be on the disk yet.
    pub(super) fn working_state(&self, call: &Call) -> NativeResult {
        let books = &mut *self.books.lock();
        if self.resumes {
            books.loss = None;
        }
        books.check_no_loss()?;
        if books.batches().map(|batch| batch.replies.len()).sum::<usize>() >= self.most_held {
            wait_for(&mut books.progress, call)?;
        }
        Ok(books.latest().state.clone())
    }

    /// Takes the state that a handler left, if it gave one, and the reply that is to follow it.
    pub(super) fn enter(
        self: Arc<Journal>,
        state: Option<Value>,
        reply: Option<(Letter, Value)>,
        call: &mut Call,
    ) -> NativeResult<()> {
        let latest = self.books.lock().latest().clone();
        let state = state.filter(|state| latest.json.is_none() || !is_same_container(state, &latest.state));
        let snapshot = state.map(|state| self.snapshot_of(state, call)).transpose()?;
        let snapshot = snapshot.filter(|snapshot| snapshot.json != latest.json);

        let mut guard = self.books.lock();
        let books = &mut *guard;
        books.check_no_loss()?;
        let must_queue = snapshot.is_some() && !std::mem::replace(&mut books.is_queued, true);
        if let Some(snapshot) = snapshot {
            let replies = books.next.take().map(|batch| batch.replies).unwrap_or_default();
            books.next = Some(Batch { snapshot, replies });
        }
        match (reply, books.next.as_mut().or(books.writing.as_mut())) {
            (Some((letter, reply)), Some(batch)) => {
                letter.mark_handled();
                batch.replies.extend(letter.reply.is_some().then_some((letter, reply)));
            }
            (Some((letter, reply)), None) => letter.answer(Ok(reply), &mut call.turn.ready),
            (None, Some(_)) => {}
            (None, None) => drop(self.published.replace(latest.state, &mut call.turn.ready)),
        }
        drop(guard);
        if must_queue && let Err(error) = self.database.write_in_group(self.clone()) {
            self.books.lock().is_queued = false;
            self.conclude(Err(error), &mut call.turn.ready);
        }
        Ok(())
    }

    fn snapshot_of(&self, state: Value, call: &mut Call) -> Result<Snapshot, Error> {
        let unfit = |error: Error| {
            let why =
                format!("the state of the actor {:?} cannot be stored: {}", self.name.as_str(), error.why());
            self.blamed(error.with("why", why))
        };
        let json = to_json(&state).map_err(unfit)?;
        call.charge_for(json.len());
        if nests_too_deeply(&json) {
            let why =
                format!("it is nested deeper than {MAX_JSON_DEPTH} levels, and could not be read again");
            return Err(unfit(ErrorKind::LimitExceeded.because(why)));
        }
        Ok(Snapshot { state, json: Some(Arc::new(json)) })
    }

    pub(super) fn until_saved(&self, call: &Call) -> NativeResult<()> {
        let books = &mut *self.books.lock();
        if books.batches().next().is_some() {
            wait_for(&mut books.progress, call)?;
        }
        Ok(books.check_no_loss()?)
    }

    /// Waits for a save to fail. That is thrown, unless the actor resumes. None once the journal is closed.
    pub(super) fn next_failure(&self, call: &Call) -> NativeResult<Option<Error>> {
        let books = &mut *self.books.lock();
        match books.unreported.take() {
            Some(error) if !self.resumes => Err(error.into()),
            None if !books.is_closed => wait_for(&mut books.alarm, call).map(|()| None),
            failure => Ok(failure),
        }
    }

    /// Waits for the last save.
    pub(super) fn close(&self, call: &mut Call) -> NativeResult<()> {
        match self.until_saved(call) {
            Err(crate::vm::Interrupt::Throw(_)) if self.resumes => {}
            outcome => outcome?,
        }
        let books = &mut *self.books.lock();
        books.is_closed = true;
        give(books.alarm.take(), &mut call.turn.ready);
        Ok(())
    }
}

impl GroupedWrite for Journal {
    fn seal(&self) -> bool {
        let books = &mut *self.books.lock();
        (books.is_queued, books.writing) = (false, books.next.take());
        books.writing.is_some()
    }

    fn write(&self, session: &Session) -> Result<(), Error> {
        let books = self.books.lock();
        let json = books.writing.as_ref().and_then(|batch| batch.snapshot.json.clone()).unwrap_or_default();
        let row = Row { version: self.version, revision: books.revision + 1, json: json.as_str() };
        drop(books);
        table::write(session, self.name.as_str(), &row)
    }

    fn conclude(&self, outcome: Result<(), Error>, ready: &mut Ready) {
        let outcome = outcome.map_err(|error| self.blamed(error));
        let mut books = self.books.lock();
        let mut batches = [books.writing.take(), None];
        match (&outcome, &batches[0]) {
            (Ok(()), Some(Batch { snapshot, .. })) => {
                (books.saved, books.revision) = (snapshot.clone(), books.revision + 1);
                self.published.replace(snapshot.state.clone(), ready);
            }
            (Ok(()), None) => {}
            // The next batch was built on the state that is lost.
            (Err(error), _) => {
                batches[1] = books.next.take();
                (books.loss, books.unreported) = (Some(error.clone()), Some(error.clone()));
            }
        }
        let signals = [books.progress.take(), books.alarm.take_if(|_| outcome.is_err())];
        drop(books);
        for (letter, reply) in batches.into_iter().flatten().flat_map(|batch| batch.replies) {
            letter.answer(outcome.clone().map(|()| reply).map_err(Value::from), ready);
        }
        signals.into_iter().for_each(|signal| give(signal, ready));
    }
}

/// Whether a handler has given back the very state that it was given, which then need not be printed to compare it.
fn is_same_container(one: &Value, other: &Value) -> bool {
    match (one, other) {
        (Value::Object(one), Value::Object(other)) => one.identity() == other.identity(),
        (Value::Array(one), Value::Array(other)) => one.identity() == other.identity(),
        _ => false,
    }
}

/// `to_json` prints any depth, and `from_json` does not read it.
fn nests_too_deeply(json: &str) -> bool {
    let (mut depth, mut is_in_string, mut is_escaped) = (0, false, false);
    memchr::memchr2_iter(b'[', b'{', json.as_bytes()).nth(MAX_JSON_DEPTH).is_some()
        && json.bytes().any(|byte| {
            is_in_string ^= byte == b'"' && !is_escaped;
            is_escaped = byte == b'\\' && !is_escaped;
            match byte {
                b'[' | b'{' if !is_in_string => depth += 1,
                b']' | b'}' if !is_in_string => depth -= 1,
                _ => {}
            }
            depth > MAX_JSON_DEPTH
        })
}
