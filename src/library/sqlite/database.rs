//! The handles that a program holds, and how a fiber waits for a job that it has handed over.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::failure::failure;
use super::queue::{Asker, Flag, GroupedWrite, Job, Lane, Queue, Work};
use super::worker::{self, Session, Settings};
use crate::runtime::{Context, DynamicId, Host, Pacing};
use crate::value::{Error, ErrorKind, Resource, Value};
use crate::vm::{Answer, Call, Interrupt, NativeResult, Routine, Step, World};

pub(super) const IN_MEMORY: &str = ":memory:";

/// It is closed when the last of its handles, its transactions and its durable actors is gone.
pub(in crate::library) struct Database {
    queue: Arc<Queue>,
    /// The lane of the jobs that are in no transaction.
    lane: Arc<Lane>,
    /// Bound to the transaction, while the function of one runs.
    pub(super) variable: DynamicId,
}

impl Resource for Arc<Database> {
    fn kind(&self) -> &'static str {
        "database"
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        self.queue.submit_from_drop(&self.lane, Work::Close);
    }
}

impl Database {
    /// Starts its thread, whose first job must be [`Work::Open`].
    pub(super) fn start(path: &str, settings: Settings, call: &Call) -> Result<Arc<Database>, Error> {
        let is_in_lockstep =
            path == IN_MEMORY && call.turn.pacing != Pacing::Patient && Host::current().is_none();
        let lane = Arc::new(Lane::default());
        let queue = Queue::new(path, lane.clone(), call.turn.scheduler.clone(), is_in_lockstep)?;
        worker::spawn(queue.clone(), settings)?;
        Ok(Arc::new(Database { queue, lane, variable: DynamicId(call.world().next_serial()) }))
    }

    pub(in crate::library) fn of(value: &Value) -> Option<&Arc<Database>> {
        if let Value::Handle(handle) = value.settled() { handle.get() } else { None }
    }

    pub(in crate::library) fn path(&self) -> &str {
        &self.queue.path
    }

    pub(super) fn is_closed(&self) -> bool {
        self.lane.is_over()
    }

    /// Makes the native's result that of `job`, which runs on the database's thread, outside any transaction.
    /// In a simulation it may be called again after it has failed.
    pub(in crate::library) fn run(
        self: &Arc<Database>,
        call: &Call,
        job: impl FnMut(&Session) -> Result<Value, Error> + Send + 'static,
    ) -> NativeResult {
        Access::outermost(self).ask(call, Work::Run(Box::new(job)))
    }

    /// Has `write` committed together with all the others that are waiting by then.
    pub(in crate::library) fn write_in_group(&self, write: Arc<dyn GroupedWrite>) -> Result<(), Error> {
        self.queue.submit(&self.lane, Job { work: Work::Grouped(write), asker: None })
    }
}

/// A database, or one of its transactions.
#[derive(Clone)]
pub(super) struct Access {
    pub(super) database: Arc<Database>,
    pub(super) lane: Arc<Lane>,
    /// Keeps a [`Loan`] counted as held for as long as a statement or a savepoint that used it is under way.
    loan: Option<Arc<AtomicUsize>>,
}

impl Access {
    pub(super) fn outermost(database: &Arc<Database>) -> Access {
        Access { database: database.clone(), lane: database.lane.clone(), loan: None }
    }

    /// `function` is the one that was given `value`.
    pub(super) fn of(value: &Value, function: &str) -> Result<Access, Error> {
        Database::of(value).map(Access::outermost).or_else(|| Loan::use_of(value)).ok_or_else(|| {
            let why =
                format!("`{function}` expected a database or a transaction, found {}", value.describe());
            ErrorKind::BadArgs.because(why).hint("the handle comes last; `jaspr.sqlite.open!` gives one")
        })
    }

    /// Makes the native's result that of `work`.
    pub(super) fn ask(&self, call: &Call, work: Work) -> NativeResult {
        call.check_not_cancelled()?;
        self.check_not_enclosed()?;
        let asker = Asker::default();
        let routine = Asking {
            answer: Answer::new(asker.answer.clone()),
            gone: asker.gone.clone(),
            _loan: self.loan.clone(),
        };
        self.database.queue.submit(&self.lane, Job { work, asker: Some(asker) })?;
        Err(Interrupt::Run(Box::new(routine)))
    }

    /// A job waits for the transactions inside its lane, so the function of one of those must not wait for it.
    fn check_not_enclosed(&self) -> Result<(), Error> {
        let context = Context::current();
        let Some(enclosing) = context.dynamic(self.database.variable).and_then(Transaction::of) else {
            return Ok(());
        };
        let mut outwards = enclosing.access.lane.outwards().skip_while(|lane| lane.is_over()).skip(1);
        if !outwards.any(|lane| Arc::ptr_eq(lane, &self.lane)) {
            return Ok(());
        }
        let path = self.database.path();
        let why =
            format!("a transaction on {path} used an outer handle, which would wait for that transaction");
        Err(failure(path, "InTransaction", why)
            .hint("use the handle that `transaction!` passes to its function"))
    }
}

pub(super) struct Transaction {
    access: Access,
    outer: Access,
    /// How often its loan has been used. All other references are those of the loan.
    uses: Arc<AtomicUsize>,
}

/// The handle that a transaction's function gets. While a fiber holds it, more statements may come.
pub(super) struct Loan(Access);

impl Resource for Loan {
    fn kind(&self) -> &'static str {
        "transaction"
    }
}

impl Loan {
    fn use_of(value: &Value) -> Option<Access> {
        let Value::Handle(handle) = value.settled() else { return None };
        let Loan(access) = handle.get()?;
        access.loan.as_ref()?.fetch_add(1, Relaxed);
        Some(access.clone())
    }
}

impl Resource for Transaction {
    fn kind(&self) -> &'static str {
        "transaction"
    }
}

/// For one whose cleanup was cancelled too, as at the end of a grace period.
impl Drop for Transaction {
    fn drop(&mut self) {
        if !self.access.lane.is_given_up() {
            self.access.database.queue.submit_from_drop(&self.access.lane, Work::RollBack);
        }
    }
}

impl Transaction {
    /// One that has not begun.
    pub(super) fn within(outer: Access) -> Transaction {
        let lane = Arc::new(Lane::within(outer.lane.clone()));
        Transaction {
            access: Access { database: outer.database.clone(), lane, loan: None },
            outer,
            uses: Arc::default(),
        }
    }

    pub(super) fn lend(&self) -> Loan {
        Loan(Access { loan: Some(self.uses.clone()), ..self.access.clone() })
    }

    /// None once nothing holds the loan.
    pub(super) fn uses_of_loan(&self) -> Option<usize> {
        (Arc::strong_count(&self.uses) > 1).then(|| self.uses.load(Relaxed))
    }

    fn of(value: &Value) -> Option<&Transaction> {
        if let Value::Handle(handle) = value.settled() { handle.get() } else { None }
    }

    pub(super) fn access(&self) -> &Access {
        &self.access
    }

    pub(super) fn outer(&self) -> &Access {
        &self.outer
    }

    /// Does nothing to one that has been committed. Nobody need wait for it, since later jobs come after it.
    pub(super) fn roll_back(&self) {
        let job = Job { work: Work::RollBack, asker: None };
        let _has_ended_already = self.access.database.queue.submit(&self.access.lane, job);
    }
}

/// The routine of a fiber that waits for a job.
struct Asking {
    answer: Answer,
    gone: Flag,
    _loan: Option<Arc<AtomicUsize>>,
}

/// It is dropped with the stack of a fiber that is cancelled, which is how the job learns of that.
impl Drop for Asking {
    fn drop(&mut self) {
        self.gone.set(true);
    }
}

impl Routine for Asking {
    fn resume(&mut self, value: Value, world: &World) -> Step {
        self.answer.resume(value, world)
    }
}
