//! SQL with its parameters, and the rows that it gives.

use std::cell::Cell;

use bytes::Bytes;
use hashbrown::{HashMap, HashSet};
use rusqlite::Batch;
use rusqlite::fallible_iterator::FallibleIterator;
use rusqlite::types::ValueRef;

use super::failure::failure;
use super::worker::Session;
use crate::library::support::data::check_byte_count;
use crate::library::support::data::record;
use crate::library::support::parameters::check_length;
use crate::value::memory::check_fits;
use crate::value::{Error, Layout, Object, Text, Value, View};
use crate::vm::{Call, NativeResult};

/// What a row takes beside its cells, roughly.
const ROW_BYTES: usize = 64;

/// The characters that begin the name of a parameter in SQL.
const PREFIXES: [char; 3] = [':', '@', '$'];

enum Parameter {
    Null,
    Integer(i64),
    Real(f64),
    Text(Text),
    Blob(Bytes),
}

impl Parameter {
    /// A failure has a hint.
    fn of(value: &Value) -> Result<Parameter, &'static str> {
        Ok(match value.view() {
            View::Null => Parameter::Null,
            View::Boolean(truth) => Parameter::Integer(truth.into()),
            View::Integer(integer) => Parameter::Integer(integer),
            View::Double(_) if value.as_long_integer().is_some() => {
                return Err("SQLite would round a whole number of more than 64 bits: `str` keeps its digits");
            }
            View::Double(double) if double.is_nan() => return Err("SQLite would take NaN as null"),
            View::Double(double) => Parameter::Real(double),
            View::Array(array) => Parameter::Blob(array.to_bytes().map_err(|_| {
                "an array must be bytes; for a list, pass its `to-json` and write `in (select value from json_each(?))`"
            })?),
            _ => Parameter::Text(Text::of(value).ok_or("`to-json` makes a string of a value")?),
        })
    }

    fn for_binding(&self) -> ValueRef<'_> {
        match self {
            Parameter::Null => ValueRef::Null,
            Parameter::Integer(integer) => ValueRef::Integer(*integer),
            Parameter::Real(real) => ValueRef::Real(*real),
            Parameter::Text(text) => ValueRef::Text(text.as_str().as_bytes()),
            Parameter::Blob(bytes) => ValueRef::Blob(bytes),
        }
    }
}

pub(super) struct Statement {
    sql: Text,
    parameters: Vec<Parameter>,
    /// One for each parameter, if they came as an object.
    names: Option<Vec<Text>>,
    /// The rows that have been changed so far.
    changes: Cell<u64>,
    last_id: Cell<Option<i64>>,
    /// Where a script goes on if a simulation sets it back, and the changes up to there.
    resumption: Cell<(usize, u64)>,
}

impl Statement {
    /// From the first two arguments, for the database at `path`.
    pub(super) fn of(call: &Call, path: &str) -> NativeResult<Statement> {
        let (sql, given) = (call.text(0)?, call.resolved(1)?);
        let refuse = |cause, why: String| failure(path, cause, why).with("sql", sql.clone());
        if sql.as_str().contains('\0') {
            let why = "the SQL has a NUL character, at which SQLite would stop reading";
            return Err(refuse("BadStatement", why.to_owned()).hint("pass text as a parameter").into());
        }
        let (values, names): (Vec<_>, Option<Vec<_>>) = match given.view() {
            View::Array(array) => (array.to_vec(), None),
            View::Object(object) => {
                let (names, values) = object.iter().map(|(key, value)| (key.clone(), value.clone())).unzip();
                (values, Some(names))
            }
            _ => {
                let error = call.expected(1, "an array or an object of parameters");
                return Err(error.hint("write [] where there are none").into());
            }
        };
        let convert = |(position, value): (usize, &Value)| {
            Parameter::of(value).map_err(|hint| {
                let name =
                    names.as_ref().map_or((position + 1).to_string(), |all| format!("`{}`", all[position]));
                let wanted = "null, a boolean, a number, a string or bytes";
                let why = format!("expected {wanted} as parameter {name}, found {}", value.describe());
                refuse("BadParameters", why).hint(hint)
            })
        };
        let parameters = values.iter().enumerate().map(convert).collect::<Result<_, _>>()?;
        let (changes, last_id, resumption) = Default::default();
        Ok(Statement { sql, parameters, names, changes, last_id, resumption })
    }

    /// An object for each row.
    pub(super) fn query(&self, session: &Session) -> Result<Value, Error> {
        let mut rows = Value::from(Vec::new());
        self.for_each_prepared(session, false, |prepared| {
            rows = read_rows(prepared, session)?;
            if let Some(version) = session.simulated_data_version(prepared) {
                rows = vec![record([("data_version", version.into())])].into();
            }
            Ok(())
        })?;
        Ok(rows)
    }

    /// `{changes, last-id}`, for the whole of a script.
    pub(super) fn execute(&self, session: &Session) -> Result<Value, Error> {
        let (connection, changes) = (&session.connection, &self.changes);
        changes.set(self.resumption.get().1);
        let (outcome, last_id) = session.noting_last_insert(|| {
            self.for_each_prepared(session, self.parameters.is_empty(), |prepared| {
                let (before, mut rows) = (connection.total_changes(), prepared.raw_query());
                while rows.next().map_err(|error| not_run(session, &error))?.is_some() {}
                // After a statement that changes no rows, SQLite's figure is still that of the one before.
                if connection.total_changes() != before {
                    changes.update(|earlier| earlier + connection.changes());
                }
                Ok(())
            })
        });
        let last_id = last_id.or(self.last_id.get());
        self.last_id.set(last_id);
        let entries = [
            ("changes", changes.get().cast_signed().into()),
            ("last-id", last_id.map_or(Value::Null, Value::from)),
        ];
        outcome.map(|()| record(entries))
    }

    /// Calls `run` with each statement of the SQL, with its parameters bound. Only a script may have several.
    fn for_each_prepared(
        &self,
        session: &Session,
        may_be_script: bool,
        mut run: impl FnMut(&mut rusqlite::Statement) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let mut bind_and_run = |prepared: &mut rusqlite::Statement| {
            self.bind(prepared, session)?;
            match session.oversight() {
                Some(oversight) => oversight.oversee(prepared, session.connection.is_autocommit(), &mut run),
                None => run(prepared),
            }
        };
        let sql = self.sql.as_str().trim_end_matches(|last: char| last == ';' || last.is_ascii_whitespace());
        if let (Some(oversight), [Parameter::Text(only)]) = (session.oversight(), &self.parameters[..]) {
            oversight.announce(sql, only.as_str());
        }
        // The cache would prepare all the later statements too, recursively, before the first has run.
        let outcome = match sql.contains(';') {
            true => self.run_uncached(sql, may_be_script, session, &mut bind_and_run),
            false => run_cached(sql, may_be_script, session, &mut bind_and_run),
        };
        outcome.map_err(|error| {
            let is_written =
                |name: &&Text| PREFIXES.iter().any(|prefix| sql.contains(&format!("{prefix}{name}")));
            match self.names.iter().flatten().filter(|name| name.as_str().contains('-')).find(is_written) {
                Some(name) => {
                    error.hint(format!("SQL reads the `-` in `{name}` as a minus; name it with `_`"))
                }
                None => error,
            }
            .with("sql", self.sql.clone())
        })
    }

    fn run_uncached(&self, sql: &str, may_be_script: bool, session: &Session, run: Run) -> Result<(), Error> {
        // Without the NUL, SQLite copies all the rest of a script for each statement in it.
        let (terminated, mut done) = (format!("{sql}\0"), self.resumption.get().0);
        let mut batch = Batch::new(&session.connection, &terminated[done..]);
        let Some(mut prepared) = batch.next().map_err(|error| not_run(session, &error))? else {
            return no_statement(may_be_script, session);
        };
        if !may_be_script && !matches!(batch.next(), Ok(None)) {
            let error = session.refused("SeveralStatements", "expected one statement, and the SQL has more");
            return Err(error.hint("only `jaspr.sqlite.execute!` runs a script, and only without parameters"));
        }
        loop {
            run(&mut prepared)?;
            // A statement of a script has no parameters, so this is its text.
            if let Some(text) =
                session.oversight().filter(|_| may_be_script).and_then(|_| prepared.expanded_sql())
            {
                done += sql[done..].find(&text).map_or(0, |start| start + text.len());
                if session.can_resume_here() {
                    self.resumption.set((done, self.changes.get()));
                }
            }
            // A short statement is over before SQLite looks for an interruption.
            if session.is_unwanted() || (may_be_script && session.stops_script()) {
                return Err(session.refused("OperationInterrupted", "the script was cancelled"));
            }
            match batch.next().map_err(|error| not_run(session, &error))? {
                Some(next) => prepared = next,
                None => return Ok(()),
            }
        }
    }

    fn bind(&self, prepared: &mut rusqlite::Statement, session: &Session) -> Result<(), Error> {
        let refuse = |why: String| session.refused("BadParameters", why);
        let (wanted, given) = (prepared.parameter_count(), self.parameters.len());
        let positions = match &self.names {
            Some(names) => positions_by_name(prepared, names).map_err(refuse)?,
            None if wanted == given => (0..given).collect(),
            None => {
                let noun = if wanted == 1 { "parameter" } else { "parameters" };
                return Err(refuse(format!("the statement takes {wanted} {noun}, and was given {given}")));
            }
        };
        positions.into_iter().zip(1..).try_for_each(|(position, index): (usize, usize)| {
            let bound = prepared.raw_bind_parameter(index, self.parameters[position].for_binding());
            bound.map_err(|error| not_run(session, &error))
        })
    }
}

type Run<'a> = &'a mut dyn FnMut(&mut rusqlite::Statement) -> Result<(), Error>;

fn not_run(session: &Session, error: &rusqlite::Error) -> Error {
    session.failed("run SQL on", error)
}

fn no_statement(may_be_script: bool, session: &Session) -> Result<(), Error> {
    if may_be_script { Ok(()) } else { Err(session.refused("BadStatement", "the SQL has no statement")) }
}

fn run_cached(sql: &str, may_be_script: bool, session: &Session, run: Run) -> Result<(), Error> {
    session.has_met_uncacheable_statement();
    let mut prepared = match session.connection.prepare_cached(sql) {
        Err(rusqlite::Error::Empty) => return no_statement(may_be_script, session),
        prepared => prepared.map_err(|error| not_run(session, &error))?,
    };
    let is_uncacheable = session.has_met_uncacheable_statement();
    let outcome = run(&mut prepared);
    if is_uncacheable {
        prepared.discard();
    }
    outcome
}

/// For each parameter of the statement, the position of its name. A name may be given with its prefix or without.
fn positions_by_name(prepared: &rusqlite::Statement, names: &[Text]) -> Result<Vec<usize>, String> {
    let known: HashMap<_, _> = names.iter().map(Text::as_str).zip(0..).collect();
    let position = |index| {
        let name = prepared.parameter_name(index).filter(|name| name.starts_with(PREFIXES));
        let name =
            name.ok_or(format!("parameter {index} has no name, so the parameters must be an array"))?;
        let position = known.get(&name[1..]).or_else(|| known.get(name));
        position.copied().ok_or_else(|| format!("the parameter `{name}` was given no value"))
    };
    let positions: Vec<usize> = (1..=prepared.parameter_count()).map(position).collect::<Result<_, _>>()?;
    let used: HashSet<_> = positions.iter().copied().collect();
    match (0..names.len()).find(|position| !used.contains(position)) {
        Some(unused) => Err(format!("the statement has no parameter `{}`", names[unused])),
        None => Ok(positions),
    }
}

fn column_names(prepared: &rusqlite::Statement, session: &Session) -> Result<Vec<Text>, Error> {
    let mut seen = HashSet::new();
    match prepared.column_names().find(|name| !seen.insert(*name)) {
        Some(name) => Err(session
            .refused("DuplicateColumn", format!("two columns are named `{name}`, and a row has room for one"))
            .hint("rename one with `as`")),
        None => Ok(prepared.column_names().map(Text::from).collect()),
    }
}

fn read_rows(prepared: &mut rusqlite::Statement, session: &Session) -> Result<Value, Error> {
    let (mut names, mut layout) = (column_names(prepared, session)?, Layout::default());
    let (mut objects, mut cells, mut size) = (Vec::new(), Vec::new(), 0_usize);
    let mut rows = prepared.raw_query();
    while let Some(row) = rows.next().map_err(|error| not_run(session, &error))? {
        // The first step prepares a statement again if the schema has changed, and its columns with it.
        if objects.is_empty() {
            names = column_names(row.as_ref(), session)?;
            layout = Layout::new(names.clone());
        }
        cells.clear();
        for (column, name) in names.iter().enumerate() {
            let cell = row.get_ref(column).map_err(|error| not_run(session, &error))?;
            size += size_of::<Value>() + cell.as_bytes().map_or(0, <[u8]>::len);
            check_fits(size)?;
            cells.push(value_of(cell, name, session)?);
        }
        size += ROW_BYTES;
        check_length("jaspr.sqlite.query!", objects.len() + 1)?;
        objects.push(Object::take_from(&layout, &mut cells).into());
    }
    Ok(objects.into())
}

fn value_of(cell: ValueRef, column: &Text, session: &Session) -> Result<Value, Error> {
    Ok(match cell {
        ValueRef::Null => Value::Null,
        ValueRef::Integer(integer) => integer.into(),
        ValueRef::Real(real) => real.into(),
        ValueRef::Blob(bytes) => {
            check_byte_count("jaspr.sqlite.query!", bytes.len())?;
            Bytes::copy_from_slice(bytes).into()
        }
        ValueRef::Text(bytes) => str::from_utf8(bytes).map(Value::from).map_err(|_| {
            let error =
                session.refused("BadData", format!("the column `{column}` has text that is not UTF-8"));
            error.hint("`cast(… as blob)` gives its bytes")
        })?,
    })
}
