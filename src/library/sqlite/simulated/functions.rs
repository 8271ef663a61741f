//! Stand-ins for SQL's functions of chance and time, so that a simulated run replays.
//!
//! A function of time passes its arguments to SQLite's own, on a connection that has no stand-ins, with the virtual
//! time in place of `'now'`.

use std::cell::RefCell;
use std::time::UNIX_EPOCH;

use fastrand::Rng;
use rusqlite::functions::{Context, FunctionFlags};
use rusqlite::limits::Limit;
use rusqlite::types::{Value, ValueRef};
use rusqlite::{Connection, ffi, params_from_iter};

use super::oversight::as_sqlite;
use crate::runtime::time::system_time;
use crate::value::memory::allowance;

const ANY_NUMBER: i32 = -1;

/// A name, its number of arguments, the function that does its work, and which arguments are times.
const OF_TIME: [(&str, i32, &str, &[usize]); 10] = [
    ("date", ANY_NUMBER, "date", &[0]),
    ("time", ANY_NUMBER, "time", &[0]),
    ("datetime", ANY_NUMBER, "datetime", &[0]),
    ("julianday", ANY_NUMBER, "julianday", &[0]),
    ("unixepoch", ANY_NUMBER, "unixepoch", &[0]),
    ("strftime", ANY_NUMBER, "strftime", &[1]),
    ("timediff", 2, "timediff", &[0, 1]),
    ("current_date", 0, "date", &[0]),
    ("current_time", 0, "time", &[0]),
    ("current_timestamp", 0, "datetime", &[0]),
];

thread_local! {
    static PLAIN: RefCell<Option<Connection>> = const { RefCell::new(None) };
}

pub(super) fn install(connection: &Connection, seed: u64) -> rusqlite::Result<()> {
    let harmless = FunctionFlags::SQLITE_UTF8 | FunctionFlags::SQLITE_INNOCUOUS;
    for (name, count, function, times) in OF_TIME {
        // As SQLite's own are, so that an index or a generated column can use them.
        let flags = if count == 0 { harmless } else { harmless | FunctionFlags::SQLITE_DETERMINISTIC };
        connection.create_scalar_function(name, count, flags, move |call| of_time(function, times, call))?;
    }
    let mut for_numbers = Rng::with_seed(seed);
    let (for_blobs, for_numbers) = (RefCell::new(for_numbers.fork()), RefCell::new(for_numbers));
    // It has a negative, as SQLite's own does.
    connection.create_scalar_function("random", 0, harmless, move |_| {
        Ok(for_numbers.borrow_mut().i64(-i64::MAX..))
    })?;
    let longest = allowance().min(connection.limit(Limit::SQLITE_LIMIT_LENGTH)?.unsigned_abs() as usize);
    connection.create_scalar_function("randomblob", 1, harmless, move |call| {
        let length = match call.get_raw(0) {
            ValueRef::Integer(length) => length,
            _ => evaluate("select ifnull(cast(? as integer), 0)", vec![call.get(0)?])?,
        };
        let length = usize::try_from(length.max(1)).ok().filter(|length| *length <= longest);
        let mut bytes =
            vec![0; length.ok_or_else(|| as_sqlite(ffi::SQLITE_TOOBIG, "string or blob too big"))?];
        for_blobs.borrow_mut().fill(&mut bytes);
        Ok(bytes)
    })
}

fn of_time(function: &str, times: &[usize], call: &Context) -> rusqlite::Result<Value> {
    let mut arguments =
        (0..call.len()).map(|position| call.get(position)).collect::<Result<Vec<Value>, _>>()?;
    for &position in times {
        let is = |word: &str| match call.len() > position {
            true => {
                call.get_raw(position).as_bytes().is_ok_and(|it| it.eq_ignore_ascii_case(word.as_bytes()))
            }
            false => false,
        };
        if is("now") {
            arguments[position] = now();
        } else if position == arguments.len() || (times.len() == 1 && (is("subsec") || is("subsecond"))) {
            arguments.insert(position, now());
        }
    }
    evaluate(&format!("select {function}({})", vec!["?"; arguments.len()].join(", ")), arguments)
}

fn now() -> Value {
    let milliseconds = system_time().duration_since(UNIX_EPOCH).unwrap_or_default().as_millis();
    let time = jiff::Timestamp::from_millisecond(milliseconds as i64);
    time.map_or(Value::Null, |time| Value::Text(time.to_string()))
}

fn evaluate<T: rusqlite::types::FromSql>(sql: &str, arguments: Vec<Value>) -> rusqlite::Result<T> {
    PLAIN.with_borrow_mut(|plain| {
        let connection = match plain {
            Some(connection) => connection,
            None => plain.insert(Connection::open_in_memory()?),
        };
        connection.prepare_cached(sql)?.query_row(params_from_iter(arguments), |row| row.get(0))
    })
}
