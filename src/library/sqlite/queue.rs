//! The jobs that wait for a database's thread.
//!
//! Each open transaction has a *lane* of its own, and the thread serves only the innermost. So no job falls inside a
//! transaction that it was not meant for.
//!
//! Invariant: the program counts as waiting for the world outside only while the thread has something to do. A job
//! that waits behind a transaction waits for other fibers, so a deadlock there is reported like any other.
//!
//! A seeded run is *in lockstep* with a database in memory: whoever hands over a job stands still until the thread
//! rests again, so the run replays. A job that takes long is left to go on as real I/O, and so can be cancelled.

use std::collections::VecDeque;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Arc, LazyLock, Weak};
use std::task::{Poll, Waker};

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::failure::failure;
use super::worker::Session;
use crate::runtime::{Host, HostPart, Outstanding, Promise, Ready, Scheduler};
use crate::value::{Error, ErrorKind, Value, teardown};

/// Open databases in one process. Each has a thread.
const MAX_DATABASES: usize = 4096;

static OPEN: LazyLock<Arc<Register>> = LazyLock::new(Arc::default);

/// The open databases of the process, or of a simulated host.
#[derive(Default)]
struct Register(Mutex<Vec<Weak<Queue>>>);

impl HostPart for Register {}

#[derive(Clone, Default)]
pub(super) struct Flag(Arc<AtomicBool>);

impl Flag {
    pub(super) fn set(&self, value: bool) {
        self.0.store(value, Release);
    }

    pub(super) fn is_set(&self) -> bool {
        self.0.load(Acquire)
    }
}

/// A change that shares its transaction, and so its sync, with others.
pub(in crate::library) trait GroupedWrite: Send + Sync {
    /// Fixes what is to be written. False if that is nothing.
    fn seal(&self) -> bool;

    /// Makes the change in one statement, so that a failure leaves no part of it.
    fn write(&self, session: &Session) -> Result<(), Error>;

    /// Follows each `seal` that gave true.
    fn conclude(&self, outcome: Result<(), Error>, ready: &mut Ready);
}

/// A simulation may set it back, and call it again.
pub(super) type Task = Box<dyn FnMut(&Session) -> Result<Value, Error> + Send>;

pub(super) enum Work {
    /// With the handle to answer with.
    Open(Value),
    Run(Task),
    Grouped(Arc<dyn GroupedWrite>),
    Begin(Arc<Lane>),
    Commit,
    RollBack,
    Close,
}

/// The fiber that waits for a job.
#[derive(Default)]
pub(super) struct Asker {
    pub(super) answer: Promise,
    pub(super) gone: Flag,
}

pub(super) struct Job {
    pub(super) work: Work,
    pub(super) asker: Option<Asker>,
}

impl Job {
    /// Whether it is to be skipped. A database that has begun to close must finish.
    pub(super) fn is_unwanted(&self) -> bool {
        match &self.work {
            Work::Close | Work::Open(_) => false,
            Work::Begin(lane) => lane.is_over(),
            _ => self.asker.as_ref().is_some_and(|asker| asker.gone.is_set()),
        }
    }
}

/// The identity of a transaction, or of the database outside all of them. Its flags change under the queue's lock.
#[derive(Default)]
pub(super) struct Lane {
    outer: Option<Arc<Lane>>,
    /// It takes no more jobs, but for a rollback.
    is_over: AtomicBool,
    is_given_up: AtomicBool,
}

impl Drop for Lane {
    fn drop(&mut self) {
        teardown::release(self.outer.take());
    }
}

impl Lane {
    pub(super) fn within(outer: Arc<Lane>) -> Lane {
        Lane { outer: Some(outer), is_over: AtomicBool::new(false), is_given_up: AtomicBool::new(false) }
    }

    pub(super) fn is_over(&self) -> bool {
        self.is_over.load(Acquire)
    }

    /// Whether its rollback has been asked for.
    pub(super) fn is_given_up(&self) -> bool {
        self.is_given_up.load(Acquire)
    }

    /// This lane, and then those around it.
    pub(super) fn outwards(self: &Arc<Lane>) -> impl Iterator<Item = &Arc<Lane>> {
        std::iter::successors(Some(self), |lane| lane.outer.as_ref())
    }
}

struct Level {
    lane: Arc<Lane>,
    jobs: VecDeque<Job>,
}

#[derive(Default)]
struct State {
    /// The outermost first. It is empty once the thread has ended.
    levels: Vec<Level>,
    is_working: bool,
    /// The thread has worked for longer than a run stays in lockstep.
    is_slow: bool,
    outstanding: Option<Outstanding>,
    /// Of the task that serves a simulated database, while it rests.
    waker: Option<Waker>,
}

pub(super) struct Queue {
    pub(super) path: String,
    pub(super) scheduler: Arc<dyn Scheduler>,
    /// The process is ending, so whatever runs is interrupted.
    pub(super) is_shut: AtomicBool,
    is_in_lockstep: bool,
    register: Arc<Register>,
    state: Mutex<State>,
    has_work: Condvar,
    has_paused: Condvar,
}

impl Queue {
    pub(super) fn new(
        path: &str,
        lane: Arc<Lane>,
        scheduler: Arc<dyn Scheduler>,
        is_in_lockstep: bool,
    ) -> Result<Arc<Queue>, Error> {
        let register = Host::current().map_or_else(|| OPEN.clone(), |host| host.part());
        let open = &mut *register.0.lock();
        if open.len() >= MAX_DATABASES {
            let why = format!("could not open {path}: {MAX_DATABASES} databases are open already");
            let error = ErrorKind::LimitExceeded.because(why).with("path", path);
            return Err(error.hint("`jaspr.sqlite.close!` closes one"));
        }
        let levels = vec![Level { lane, jobs: VecDeque::new() }];
        let (is_shut, has_work, has_paused) = Default::default();
        let (path, state) = (path.to_owned(), Mutex::new(State { levels, ..State::default() }));
        let queue = Arc::new(Queue {
            path,
            scheduler,
            is_shut,
            is_in_lockstep,
            register: register.clone(),
            state,
            has_work,
            has_paused,
        });
        open.push(Arc::downgrade(&queue));
        Ok(queue)
    }

    pub(super) fn submit(&self, lane: &Arc<Lane>, job: Job) -> Result<(), Error> {
        self.enqueue(lane, job, true)
    }

    /// It never stands still, since whoever drops a handle may hold a lock that the thread needs.
    pub(super) fn submit_from_drop(&self, lane: &Arc<Lane>, work: Work) {
        let _has_ended_already = self.enqueue(lane, Job { work, asker: None }, false);
    }

    /// A job can hold the database's last handle, so none is dropped under the lock.
    fn enqueue(&self, lane: &Arc<Lane>, job: Job, may_stand_still: bool) -> Result<(), Error> {
        let mut unwanted = Vec::new();
        let mut state = self.state.lock();
        let is_admitted = match job.work {
            Work::RollBack => {
                lane.is_over.store(true, Release);
                !lane.is_given_up.swap(true, Release)
            }
            Work::Commit | Work::Close => !lane.is_over.swap(true, Release),
            _ => !lane.is_over(),
        };
        let position = state.levels.iter().rposition(|level| Arc::ptr_eq(&level.lane, lane));
        let Some(position) = position.filter(|_| is_admitted) else { return Err(self.refusal(lane)) };
        let (is_closing, jobs) = (matches!(job.work, Work::Close), &mut state.levels[position].jobs);
        // Those that were cancelled behind a long transaction go before the list grows, at constant amortised cost.
        if jobs.len() == jobs.capacity() {
            (unwanted, *jobs) = {
                let (unwanted, wanted): (Vec<_>, Vec<_>) = jobs.drain(..).partition(Job::is_unwanted);
                (unwanted, wanted.into())
            };
            jobs.reserve(jobs.len() + 1);
        }
        jobs.push_back(job);
        if position + 1 == state.levels.len() && !std::mem::replace(&mut state.is_working, true) {
            self.has_work.notify_one();
            state.waker.take().into_iter().for_each(Waker::wake);
            if self.is_in_lockstep && may_stand_still {
                self.has_paused.wait_while(&mut state, |state| state.is_working && !state.is_slow);
            }
            let is_unobservable = self.is_in_lockstep && is_closing;
            if state.is_working && !is_unobservable {
                state.outstanding = Some(Outstanding::new(&self.scheduler));
            }
        }
        drop(state);
        drop(unwanted);
        Ok(())
    }

    #[cold]
    fn refusal(&self, lane: &Lane) -> Error {
        let path = &self.path;
        match lane.outer {
            None => failure(path, "Closed", format!("the database {path} has been closed")),
            Some(_) => failure(path, "TransactionEnded", format!("this transaction on {path} has ended"))
                .hint("it may have been committed without this; make the value of its function wait for each statement"),
        }
    }

    /// The next job that can run, and the number of transactions that it is in. A `Begin` opens its lane.
    pub(super) fn take(&self) -> Option<(Job, usize)> {
        let mut unwanted = Vec::new();
        let levels = &mut self.state.lock().levels;
        let depth = levels.len().checked_sub(1)?;
        loop {
            let job = levels[depth].jobs.pop_front()?;
            if job.is_unwanted() {
                unwanted.push(job);
                continue;
            }
            if let Work::Begin(lane) = &job.work {
                levels.push(Level { lane: lane.clone(), jobs: VecDeque::new() });
            }
            return Some((job, depth));
        }
    }

    /// The grouped writes that wait outside all transactions.
    pub(super) fn take_group(&self) -> Vec<Arc<dyn GroupedWrite>> {
        let mut group = Vec::new();
        if let [outermost] = &mut self.state.lock().levels[..] {
            outermost.jobs.retain(|job| {
                let Work::Grouped(write) = &job.work else { return true };
                group.push(write.clone());
                false
            });
        }
        group
    }

    /// Goes back to the lane around the innermost transaction, which has ended.
    pub(super) fn close_lane(&self) {
        let _with_its_rollback = self.state.lock().levels.pop();
    }

    /// Blocks the database's thread until there is a job. It has woken all the fibers that it can.
    pub(super) fn rest(&self) {
        let mut state = self.state.lock();
        if state.levels.last().is_some_and(|level| level.jobs.is_empty()) {
            self.pause(&mut state);
            self.has_work.wait_while(&mut state, |state| !state.is_working);
        }
    }

    pub(super) fn has_work(&self) -> bool {
        self.state.lock().levels.last().is_some_and(|level| !level.jobs.is_empty())
    }

    /// As [`rest`](Self::rest), for the task of a simulated database.
    pub(super) async fn until_there_is_work(&self) {
        std::future::poll_fn(|context| {
            if self.has_work() {
                return Poll::Ready(());
            }
            let mut state = self.state.lock();
            self.pause(&mut state);
            state.waker = Some(context.waker().clone());
            Poll::Pending
        })
        .await
    }

    fn pause(&self, state: &mut MutexGuard<State>) {
        (state.is_working, state.is_slow, state.outstanding) = (false, false, None);
        self.has_paused.notify_all();
    }

    /// Lets a run that is in lockstep go on without the thread.
    pub(super) fn note_slow(&self) {
        if self.is_in_lockstep {
            self.state.lock().is_slow = true;
            self.has_paused.notify_all();
        }
    }

    /// For when the thread has ended, or could not begin.
    pub(super) fn retire(self: &Arc<Queue>) {
        self.register.0.lock().retain(|queue| queue.as_ptr() != Arc::as_ptr(self));
        let mut state = self.state.lock();
        let levels = std::mem::take(&mut state.levels);
        self.pause(&mut state);
        drop(state);
        drop(levels);
    }
}

/// For the end of the process. Closing moves the write-ahead log into the database, so that its one file is whole.
#[cfg(feature = "cli")]
pub(crate) fn close_all_databases() {
    /// What is left after this is safe in the log.
    const PATIENCE: std::time::Duration = std::time::Duration::from_secs(2);

    let open: Vec<_> = OPEN.0.lock().iter().filter_map(Weak::upgrade).collect();
    for queue in &open {
        queue.is_shut.store(true, Release);
        let mut state = queue.state.lock();
        state
            .levels
            .iter_mut()
            .for_each(|level| level.jobs.push_front(Job { work: Work::Close, asker: None }));
        state.is_working = true;
        queue.has_work.notify_one();
    }
    let deadline = std::time::Instant::now() + PATIENCE;
    for queue in &open {
        queue.has_paused.wait_while_until(
            &mut queue.state.lock(),
            |state| !state.levels.is_empty(),
            deadline,
        );
    }
}
