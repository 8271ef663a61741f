//! `jaspr.sqlite`: databases in a file or in memory.
//!
//! SQLite's calls block, so each database has a thread of its own (`worker`), which fibers hand their jobs to
//! (`queue`). Under `--simulate` a task takes the thread's place (`simulated`). The control flow of `transaction!` is on
//! the module's page. design/actors.md gives the reasons.

mod database;
mod failure;
mod names;
mod queue;
mod simulated;
mod statement;
mod worker;

use std::sync::Arc;
use std::time::Duration;

pub(in crate::library) use self::database::Database;
use self::database::{Access, Transaction};
#[cfg(feature = "cli")]
pub(crate) use self::names::is_over_a_name;
pub(in crate::library) use self::queue::GroupedWrite;
use self::queue::Work;
#[cfg(feature = "cli")]
pub(crate) use self::queue::close_all_databases;
use self::statement::Statement;
pub(in crate::library) use self::worker::Session;
use self::worker::Settings;
use super::io::operation;
use super::support::options::Options;
use crate::value::{Error, Handle, Value};
use crate::vm::{Call, Dynamic, Native, NativeResult};

/// How long a statement waits for a lock that another connection holds.
const DEFAULT_BUSY_MS: f64 = 5000.0;

pub(in crate::library) static NATIVES: &[Native] = &[
    operation("jaspr.sqlite.open!", 1, 2, open),
    operation("jaspr.sqlite.query!", 3, 3, |call| run(call, Statement::query)),
    operation("jaspr.sqlite.execute!", 3, 3, |call| run(call, Statement::execute)),
    operation("jaspr.sqlite.close!", 1, 1, close),
    Native::new("%new-transaction", 1, 1, |call| {
        let outer = Access::of(call.value(0)?, "jaspr.sqlite.transaction!")?;
        Ok(Value::Handle(Handle::new(Transaction::within(outer))))
    })
    .strict()
    .quick(),
    Native::new("%variable-of-transaction", 1, 1, |call| {
        let id = transaction(call)?.access().database.variable;
        Ok(Value::Handle(Handle::new(Dynamic { id, default: Value::Null })))
    })
    .strict()
    .quick(),
    Native::new("%lend-transaction", 1, 1, |call| Ok(Value::Handle(Handle::new(transaction(call)?.lend()))))
        .strict()
        .quick(),
    // Its value is how often the function's handle has been used, or null if nothing holds that any more.
    operation("%uses-of-transaction!", 1, 1, |call| {
        Ok(transaction(call)?.uses_of_loan().map(Value::from).unwrap_or_default())
    }),
    operation("%catch-up-with!", 1, 1, |call| {
        transaction(call)?.access().ask(call, Work::Run(Box::new(|_| Ok(Value::Null))))
    }),
    operation("%begin-transaction!", 1, 1, |call| {
        let transaction = transaction(call)?;
        transaction.outer().ask(call, Work::Begin(transaction.access().lane.clone()))
    }),
    operation("%commit-transaction!", 1, 1, |call| transaction(call)?.access().ask(call, Work::Commit)),
    operation("%end-transaction!", 1, 1, |call| {
        transaction(call)?.roll_back();
        Ok(Value::Null)
    }),
];

fn transaction<'a>(call: &'a Call) -> NativeResult<&'a Transaction> {
    call.resource(0, "a transaction")
}

fn open(call: &mut Call) -> NativeResult {
    let path = call.value(0)?.as_str().filter(|path| !path.is_empty() && !path.contains('\0'));
    let path = path.ok_or_else(|| call.expected(0, "a path or \":memory:\""))?;
    let options = Options::of(call, call.name(), 1, &["read-only", "busy-ms"])?;
    let busy_ms = options.milliseconds("busy-ms")?.unwrap_or(DEFAULT_BUSY_MS);
    let settings = Settings {
        is_read_only: options.boolean("read-only")?.unwrap_or(false),
        patience: Duration::try_from_secs_f64(busy_ms / 1e3).unwrap_or(Duration::MAX),
    };
    call.check_not_cancelled()?;
    let database = Database::start(path, settings, call)?;
    let handle = Value::Handle(Handle::new(database.clone()));
    Access::outermost(&database).ask(call, Work::Open(handle))
}

fn run(call: &mut Call, perform: fn(&Statement, &Session) -> Result<Value, Error>) -> NativeResult {
    call.wait_for_all()?;
    let access = Access::of(call.value(2)?, call.name())?;
    let statement = Statement::of(call, access.database.path())?;
    access.ask(call, Work::Run(Box::new(move |session| perform(&statement, session))))
}

fn close(call: &mut Call) -> NativeResult {
    let database: &Arc<Database> = call.resource(0, "a database")?;
    if database.is_closed() {
        return Ok(Value::Null);
    }
    Access::outermost(database).ask(call, Work::Close)
}
