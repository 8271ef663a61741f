//! The tables that hold the states of durable actors. They are a stored format, which docs/actors.md describes: what
//! one release wrote, every later one must read.

use rusqlite::OptionalExtension;

use crate::library::sqlite::Session;
use crate::value::{Error, ErrorKind};

const FORMAT: i64 = 1;

/// It does nothing if another connection has made them meanwhile.
const CREATE: &str = "
    begin immediate;
    create table if not exists jaspr_formats (name text primary key, version integer not null) strict;
    create table if not exists jaspr_actors (
        name text primary key, version integer not null, revision integer not null, state text not null
    ) strict;
    insert or ignore into jaspr_formats values ('actors', 1);
    commit";

const WRITE: &str = "
    insert into jaspr_actors (name, version, revision, state) values (?1, ?2, ?3, ?4)
    on conflict (name) do update set version = ?2, revision = ?3, state = ?4 where revision = ?3 - 1";

pub(super) struct Row<Json> {
    /// The program's own, for its state.
    pub(super) version: i64,
    /// Counts the saves, so that two writers of one row notice each other.
    pub(super) revision: i64,
    pub(super) json: Json,
}

fn stored_format(session: &Session) -> rusqlite::Result<Option<i64>> {
    let has_table = "select 1 from sqlite_schema where name = 'jaspr_formats'";
    if !session.connection.prepare_cached(has_table)?.exists([])? {
        return Ok(None);
    }
    let format = "select version from jaspr_formats where name = 'actors'";
    session.connection.prepare_cached(format)?.query_row([], |row| row.get(0)).optional()
}

/// Makes the tables if they are not there.
pub(super) fn read(session: &Session, name: &str) -> Result<Option<Row<String>>, Error> {
    let failed = |error| session.failed(&format!("load the actor {name:?} from"), &error).with("actor", name);
    let mut format = stored_format(session).map_err(failed)?;
    if format.is_none() {
        format =
            session.connection.execute_batch(CREATE).and_then(|()| stored_format(session)).map_err(failed)?;
    }
    if let Some(format) = format.filter(|format| *format != FORMAT) {
        let path = session.path();
        let why = format!(
            "{path} stores actors in format {format}, and this release of jaspr knows format {FORMAT}"
        );
        let error = ErrorKind::ActorFailed.because(why).with("cause", "UnknownFormat");
        return Err(error.with("actor", name).with("path", path).hint("open it with a later release"));
    }
    let read = "select version, revision, state from jaspr_actors where name = ?";
    let row =
        |row: &rusqlite::Row| Ok(Row { version: row.get(0)?, revision: row.get(1)?, json: row.get(2)? });
    session
        .connection
        .prepare_cached(read)
        .and_then(|mut read| read.query_row([name], row))
        .optional()
        .map_err(failed)
}

pub(super) fn write(session: &Session, name: &str, row: &Row<&str>) -> Result<(), Error> {
    let prepared = session.connection.prepare_cached(WRITE);
    match prepared.and_then(|mut write| write.execute((name, row.version, row.revision, row.json))) {
        Ok(0) => {
            let why =
                format!("another writer has changed the state of the actor {name:?} in {}", session.path());
            Err(session.refused("Conflict", why).hint("only one process at a time may run a durable actor"))
        }
        Ok(_) => Ok(()),
        Err(error) => Err(session.failed(&format!("save the actor {name:?} in"), &error)),
    }
}
