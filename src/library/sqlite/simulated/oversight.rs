//! What SQLite's callbacks see of a simulated job, and why they stop it.
//!
//! Invariant: SQLite opens no real file. Its connection uses the `memdb` file system, which only a URI could override.

use parking_lot::Mutex;
use rusqlite::hooks::{AuthAction, AuthContext, Authorization};
use rusqlite::{ErrorCode, ffi};

use super::super::database::IN_MEMORY;
use crate::value::{Error, ErrorKind};

/// The looks after which a statement fails, which take some ten seconds. It may be one that never ends.
const MAX_LOOKS: u32 = 1_000_000;

/// Why a job is to be tried again.
#[derive(Clone, Copy)]
pub(super) enum Setback {
    /// Another connection holds the lock for writing.
    Lock,
    /// It has run for so long that time must pass.
    Length,
    /// A script has stopped for work on files, which needs the whole connection.
    Errand,
}

/// The part of a statement that is about files, and so is not left to SQLite.
pub(super) enum Errand {
    /// SQLite has attached an empty database, which is to get the contents of this file.
    Attach(String),
    /// `vacuum into`
    Copy { path: String, schema: String },
}

#[derive(Default)]
pub(in crate::library::sqlite) struct Oversight(Mutex<Notes>);

#[derive(Default)]
struct Notes {
    /// The connection has been told to refuse all writes.
    is_locked_out: bool,
    /// The statements are our own.
    is_trusted: bool,
    has_stored: bool,
    attempt: Attempt,
}

#[derive(Default)]
struct Attempt {
    looks: u32,
    allowed_looks: u32,
    is_in_transaction: bool,
    /// To interrupt the statement would undo no more than the job has done.
    may_set_back: bool,
    /// The statement is past being prepared.
    is_running: bool,
    /// The parameter that an `attach` has for its path.
    path_parameter: Option<String>,
    /// The schema whose `data_version` was asked for last, by the program or by a virtual table.
    versioned_schema: Option<String>,
    /// That of the statement that was prepared last, which may never run.
    foreseen: Option<Errand>,
    errand: Option<Errand>,
    setback: Option<Setback>,
    refusal: Option<&'static str>,
}

/// An error as SQLite would report it.
pub(super) fn as_sqlite(code: i32, words: impl Into<String>) -> rusqlite::Error {
    rusqlite::Error::SqliteFailure(ffi::Error::new(code), Some(words.into()))
}

fn is_word(word: Option<&str>, keyword: &str) -> bool {
    word.is_some_and(|word| word.eq_ignore_ascii_case(keyword))
}

/// Whether `sql` is `attach ? as name`, in some spelling.
fn attaches_a_parameter(sql: &str) -> bool {
    let mut words = sql.split_ascii_whitespace().filter(|word| !is_word(Some(word), "database"));
    let is_parameter = |word: &str| {
        let name = word.strip_prefix(['?', ':', '@', '$']);
        name.is_some_and(|name| name.chars().all(|it| it.is_alphanumeric() || it == '_'))
    };
    is_word(words.next(), "attach") && words.next().is_some_and(is_parameter) && is_word(words.next(), "as")
}

/// The name in `vacuum name into …`.
fn schema_to_copy(sql: &str) -> String {
    let mut words = sql.split_ascii_whitespace().skip_while(|word| !is_word(Some(word), "vacuum")).skip(1);
    let name = words.next().filter(|_| is_word(words.next(), "into"));
    name.map_or("main", |name| name.trim_matches(['"', '`', '\'', '[', ']'])).to_owned()
}

impl Oversight {
    pub(super) fn begin_try(&self, allowed_looks: u32, depth: usize) {
        self.0.lock().attempt = Attempt { allowed_looks, is_in_transaction: depth > 0, ..Attempt::default() };
    }

    pub(super) fn take_setback(&self) -> Option<Setback> {
        self.0.lock().attempt.setback.take()
    }

    pub(super) fn take_errand(&self) -> Option<Errand> {
        self.0.lock().attempt.errand.take()
    }

    pub(super) fn take_versioned_schema(&self) -> Option<String> {
        self.0.lock().attempt.versioned_schema.take()
    }

    pub(super) fn note_stored(&self) {
        self.0.lock().has_stored = true;
    }

    pub(super) fn take_has_stored(&self) -> bool {
        std::mem::take(&mut self.0.lock().has_stored)
    }

    /// Whether that is a change.
    pub(super) fn set_locked_out(&self, is_locked_out: bool) -> bool {
        std::mem::replace(&mut self.0.lock().is_locked_out, is_locked_out) != is_locked_out
    }

    pub(super) fn trusting<T>(&self, work: impl FnOnce() -> T) -> T {
        self.0.lock().is_trusted = true;
        let output = work();
        self.0.lock().is_trusted = false;
        output
    }

    /// Comes before `sql` is prepared. `parameter` is its only one.
    pub(in crate::library::sqlite) fn announce(&self, sql: &str, parameter: &str) {
        self.0.lock().attempt.path_parameter = attaches_a_parameter(sql).then(|| parameter.to_owned());
    }

    /// Has `run` run a statement of the program's.
    pub(in crate::library::sqlite) fn oversee(
        &self,
        prepared: &mut rusqlite::Statement,
        is_autocommit: bool,
        run: impl FnOnce(&mut rusqlite::Statement) -> Result<(), Error>,
    ) -> Result<(), Error> {
        {
            let attempt = &mut self.0.lock().attempt;
            if attempt.foreseen.take_if(|_| !is_autocommit).is_some() {
                return Err(not_simulated("`attach` inside a transaction"));
            }
            (attempt.is_running, attempt.may_set_back) =
                (true, !attempt.is_in_transaction || prepared.readonly());
        }
        let outcome = run(prepared);
        let attempt = &mut self.0.lock().attempt;
        (attempt.is_running, attempt.may_set_back) = (false, false);
        match attempt.foreseen.take() {
            Some(Errand::Copy { path, .. }) => {
                let schema = schema_to_copy(&prepared.expanded_sql().unwrap_or_default());
                attempt.errand = Some(Errand::Copy { path, schema });
                Ok(())
            }
            errand => outcome.map(|()| attempt.errand = errand.filter(|_| prepared.is_explain() == 0)),
        }
    }

    /// Whether a script must stop between two statements, and go on at its next try.
    pub(in crate::library::sqlite) fn stops_script(&self, has_attached_files: bool) -> bool {
        let attempt = &mut self.0.lock().attempt;
        // The next statement may detach one, whose changes must have been stored by then.
        let stops = attempt.errand.is_some() || has_attached_files;
        attempt.setback = stops.then_some(Setback::Errand);
        stops
    }

    /// True to interrupt the statement.
    pub(in crate::library::sqlite) fn look(&self) -> bool {
        let attempt = &mut self.0.lock().attempt;
        attempt.looks += 1;
        if attempt.looks > MAX_LOOKS {
            attempt.refusal = Some("a statement of more than a billion steps");
        } else if attempt.looks > attempt.allowed_looks && attempt.may_set_back {
            attempt.setback = Some(Setback::Length);
        } else {
            return false;
        }
        true
    }

    /// None if it is nothing to a simulation.
    pub(in crate::library::sqlite) fn authorize(&self, context: &AuthContext) -> Option<Authorization> {
        let path = match context.action {
            AuthAction::Attach { filename } => Some(filename),
            AuthAction::Unknown { code: ffi::SQLITE_ATTACH, .. } => None,
            // It would stop the counter by which a change is seen.
            AuthAction::Pragma { pragma_name, pragma_value: Some(_) }
                if is_word(Some(pragma_name), "locking_mode") =>
            {
                return Some(Authorization::Ignore);
            }
            AuthAction::Pragma { pragma_name, .. } if is_word(Some(pragma_name), "data_version") => {
                self.0.lock().attempt.versioned_schema =
                    Some(context.database_name.unwrap_or("main").to_owned());
                return None;
            }
            // Its answer could go into any expression, where it cannot be corrected.
            AuthAction::Read { table_name, .. } if is_word(Some(table_name), "pragma_data_version") => {
                self.0.lock().attempt.refusal = Some("`pragma_data_version`, unlike `pragma data_version`,");
                return Some(Authorization::Deny);
            }
            _ => return None,
        };
        let Notes { is_trusted, attempt, .. } = &mut *self.0.lock();
        match path.or(attempt.path_parameter.as_deref()).map(String::from) {
            _ if *is_trusted => return Some(Authorization::Allow),
            None => attempt.refusal = Some("`attach` of a path that is neither a string nor a parameter"),
            Some(path) if path.is_empty() || path == IN_MEMORY => return Some(Authorization::Allow),
            Some(path) if path.starts_with("file:") => {
                attempt.refusal = Some("a URI as the name of a database")
            }
            // `vacuum into` attaches its file as it runs.
            Some(path) if attempt.is_running => {
                attempt.foreseen = Some(Errand::Copy { path, schema: String::new() })
            }
            Some(path) => {
                attempt.foreseen = Some(Errand::Attach(path));
                return Some(Authorization::Allow);
            }
        }
        Some(Authorization::Deny)
    }

    /// What the simulation would not do, if that is why a statement has failed.
    pub(in crate::library::sqlite) fn take_refusal(&self) -> Option<Error> {
        self.0.lock().attempt.refusal.take().map(not_simulated)
    }

    /// What a real connection would have reported in place of `error`.
    pub(in crate::library::sqlite) fn translate(&self, error: &rusqlite::Error) -> Option<rusqlite::Error> {
        let notes = &mut *self.0.lock();
        (notes.is_locked_out && error.sqlite_error_code() == Some(ErrorCode::ReadOnly)).then(|| {
            notes.attempt.setback = Some(Setback::Lock);
            as_sqlite(ffi::SQLITE_BUSY, "database is locked")
        })
    }
}

fn not_simulated(what: &str) -> Error {
    ErrorKind::NotAllowed
        .because(format!("{what} cannot be simulated"))
        .hint("change the SQL, or leave out --simulate")
}
