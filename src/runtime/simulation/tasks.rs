//! Starting I/O tasks: on tokio in the real world, and under `--simulate` as entries of the seeded scheduler's agenda.
//!
//! A simulated task belongs to the host that started it, and is dropped where it stands if that crashes.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::task::{Context, Wake, Waker};

use futures::future::{BoxFuture, RemoteHandle};
use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt};
use parking_lot::Mutex;
use tokio::task::JoinSet;

use super::alarms::Firings;
use super::{Cause, Host, Simulation};
use crate::runtime::scheduler::requeue;
use crate::value::memory::{Meter, spawn_counted};

/// As tokio has it: the operations that never wait which a task may make in one turn.
const BUDGET: u64 = 128;

/// More than the steps of any one operation on a file.
const SITES_OF_STEPS: u64 = 8;

#[derive(Default)]
pub(super) struct Tasks {
    /// In the order in which they began.
    alive: Mutex<BTreeMap<u64, Arc<Task>>>,
    begun: AtomicU64,
    /// In that order too, and not in the order of waking: tokio's `watch` wakes its receivers in a random one.
    woken: Mutex<BTreeMap<u64, Arc<Task>>>,
    running: Mutex<Option<Arc<Task>>>,
    /// What the running task has used of its [`BUDGET`].
    consumed: AtomicU64,
}

pub(in crate::runtime) struct Task {
    number: u64,
    /// None while it is polled, and once it has ended.
    future: Mutex<Option<BoxFuture<'static, ()>>>,
    /// It is among the woken, or on the agenda.
    is_due: AtomicBool,
    /// Its calls of [`Host::step`].
    steps: AtomicU64,
    meter: Option<Meter>,
    pub(super) host: Host,
    pub(super) cause: Option<Arc<Cause>>,
    pub(super) firings: Mutex<Firings>,
}

/// Starts an I/O task, whose memory counts towards the engine that is running on this thread.
pub(crate) fn spawn(task: impl Future<Output = ()> + Send + 'static) {
    match Host::current() {
        None => drop(spawn_counted(task)),
        Some(host) => host.spawn(task),
    }
}

/// Lets other tasks and fibers run.
pub(crate) async fn yield_now() {
    if Simulation::current().is_some() { requeue().await } else { tokio::task::yield_now().await }
}

/// Lets others run now and then, for a loop that may never wait.
pub(crate) async fn consume_budget() {
    match Simulation::current().map(|simulation| simulation.tasks.consumed.fetch_add(1, Relaxed)) {
        None => tokio::task::consume_budget().await,
        Some(BUDGET..) => requeue().await,
        Some(_) => {}
    }
}

/// Tasks that end when this is dropped.
pub(crate) enum TaskSet {
    Real(JoinSet<()>),
    Simulated(FuturesUnordered<RemoteHandle<()>>),
}

impl TaskSet {
    pub(crate) fn new() -> TaskSet {
        match Simulation::current() {
            None => TaskSet::Real(JoinSet::new()),
            Some(_) => TaskSet::Simulated(FuturesUnordered::new()),
        }
    }

    pub(crate) fn len(&self) -> usize {
        match self {
            TaskSet::Real(tasks) => tasks.len(),
            TaskSet::Simulated(tasks) => tasks.len(),
        }
    }

    pub(crate) fn spawn(&mut self, task: impl Future<Output = ()> + Send + 'static) {
        match self {
            TaskSet::Real(tasks) => drop(tasks.spawn(task)),
            TaskSet::Simulated(tasks) => {
                let (task, handle) = task.boxed().remote_handle();
                spawn(task);
                tasks.push(handle);
            }
        }
    }

    /// Waits for one to end. None if there is none.
    pub(crate) async fn join_next(&mut self) -> Option<()> {
        match self {
            TaskSet::Real(tasks) => tasks.join_next().await.map(drop),
            TaskSet::Simulated(tasks) => tasks.next().await,
        }
    }

    pub(crate) async fn shutdown(&mut self) {
        match self {
            TaskSet::Real(tasks) => tasks.shutdown().await,
            TaskSet::Simulated(tasks) => tasks.clear(),
        }
    }
}

impl Host {
    /// Starts an I/O task that belongs to this host.
    pub(crate) fn spawn(&self, future: impl Future<Output = ()> + Send + 'static) {
        self.spawn_boxed(Box::pin(future));
    }

    /// Lets others run between two steps of an operation. Each step has a site of its own, so that a search which
    /// holds a site back can put a crash before any of them.
    pub(crate) async fn step(&self) {
        self.simulation().tasks.running().inspect(|task| _ = task.steps.fetch_add(1, Relaxed));
        requeue().await;
    }

    fn spawn_boxed(&self, future: BoxFuture<'static, ()>) {
        if !self.is_alive() {
            return;
        }
        let simulation = self.simulation();
        let task = Arc::new(Task {
            number: simulation.tasks.begun.fetch_add(1, Relaxed),
            future: Mutex::new(Some(future)),
            is_due: AtomicBool::new(false),
            steps: AtomicU64::new(0),
            meter: Meter::current(),
            host: self.clone(),
            cause: simulation.cause(),
            firings: Mutex::default(),
        });
        simulation.tasks.alive.lock().insert(task.number, task.clone());
        task.wake();
    }
}

impl Tasks {
    pub(super) fn running(&self) -> Option<Arc<Task>> {
        self.running.lock().clone()
    }

    /// Drops those of some hosts, and any that dropping them starts. None of them is running.
    pub(super) fn drop_all(&self, is_of: impl Fn(&Host) -> bool) {
        loop {
            let ended: Vec<_> = self.alive.lock().extract_if(.., |_, task| is_of(&task.host)).collect();
            if ended.is_empty() {
                return self.woken.lock().retain(|_, task| !is_of(&task.host));
            }
            for (_, task) in ended {
                task.is_due.store(true, Relaxed);
                let future = task.future.lock().take();
                self.on_behalf_of(&task, || drop(future));
            }
        }
    }

    fn on_behalf_of(&self, task: &Arc<Task>, work: impl FnOnce()) {
        let former = self.running.lock().replace(task.clone());
        match &task.meter {
            Some(meter) => meter.count(work),
            None => work(),
        }
        *self.running.lock() = former;
    }
}

impl Simulation {
    pub(in crate::runtime) fn next_woken(&self) -> Option<Arc<Task>> {
        self.tasks.woken.lock().pop_first().map(|(_, task)| task)
    }
}

impl Task {
    /// Tells the tasks of one machine from those of the others, and the steps of an operation from each other.
    pub(in crate::runtime) fn site(&self) -> u64 {
        u64::from(self.host.machine_number()) | (self.steps.load(Relaxed) % SITES_OF_STEPS) << u32::BITS
    }

    /// Polls it once.
    pub(in crate::runtime) fn run(self: Arc<Self>) {
        let Some(mut future) = self.future.lock().take() else { return };
        let (tasks, waker) = (&self.host.simulation().tasks, Waker::from(self.clone()));
        self.is_due.store(false, Relaxed);
        tasks.consumed.store(0, Relaxed);
        tasks.on_behalf_of(&self, || {
            if future.as_mut().poll(&mut Context::from_waker(&waker)).is_pending() {
                *self.future.lock() = Some(future);
            } else {
                self.is_due.store(true, Relaxed);
                tasks.alive.lock().remove(&self.number);
                drop(future);
            }
        });
    }
}

impl Wake for Task {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        if !self.is_due.swap(true, Relaxed) {
            self.host.simulation().tasks.woken.lock().insert(self.number, self.clone());
        }
    }
}
