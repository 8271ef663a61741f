//! Simulated machines, and the process that runs on each.
//!
//! A *machine* has a name, and parts such as a disk, which outlive a crash. A [`Host`] is one life of a machine, from a
//! start to a crash. Fibers carry theirs as a dynamic variable, and all others belong to the main host.

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use fastrand::Rng;
use foldhash::fast::FixedState;
use indexmap::IndexMap;
use parking_lot::Mutex;

use super::time::VirtualSleep;
use super::{Cause, Faults, Note, NoteKind, Simulation};
use crate::runtime::{ChoiceKind, Context, DynamicId, Moment, Ready, Scope};
use crate::value::{Handle, Resource, Value};

/// The name of the host that the program itself runs on.
pub(crate) const MAIN_HOST: &str = "main";

const HOST: DynamicId = DynamicId(u64::MAX - 3);

/// What the library keeps for each machine, by its type.
pub(crate) trait HostPart: Any + Send + Sync {
    /// `host` is no longer alive. Its fibers are cancelled and its tasks dropped right after this.
    fn crash(&self, _host: &Host) {}
}

#[derive(Clone)]
pub(crate) struct Host(Arc<Life>);

struct Life {
    simulation: Arc<Simulation>,
    machine: Arc<Machine>,
    /// No other life of any machine has it. The main host's is 0.
    number: u64,
    /// None for the main host.
    scope: Option<Scope>,
    is_alive: AtomicBool,
}

struct Machine {
    name: Arc<str>,
    number: u32,
    parts: Mutex<Vec<Arc<dyn HostPart>>>,
}

#[derive(Default)]
pub(super) struct Machines {
    /// The latest life of each, in the order in which they first began. The main host is the first.
    hosts: IndexMap<Arc<str>, Host, FixedState>,
    lives: u64,
}

impl Machines {
    fn begin(&mut self, simulation: &Arc<Simulation>, name: &str, scope: Option<Scope>) -> Host {
        let new = || Machine { name: name.into(), number: self.hosts.len() as u32, parts: Mutex::default() };
        let machine = self.hosts.get(name).map_or_else(|| Arc::new(new()), |last| last.0.machine.clone());
        let (simulation, number, is_alive) = (simulation.clone(), self.lives, AtomicBool::new(true));
        let host = Host(Arc::new(Life { simulation, machine, number, scope, is_alive }));
        self.lives += 1;
        self.hosts.insert(host.0.machine.name.clone(), host.clone());
        host
    }

    fn main(&mut self, simulation: &Arc<Simulation>) -> Host {
        self.hosts
            .get_index(0)
            .map(|(_, main)| main.clone())
            .unwrap_or_else(|| self.begin(simulation, MAIN_HOST, None))
    }

    pub(super) fn dismantle(self) {
        for host in self.hosts.values() {
            let parts = std::mem::take(&mut *host.0.machine.parts.lock());
            drop(parts);
        }
    }
}

impl Simulation {
    pub(crate) fn main_host(self: &Arc<Self>) -> Host {
        self.machines.lock().main(self)
    }

    /// The latest life of a machine, which may have crashed.
    pub(crate) fn host(self: &Arc<Self>, name: &str) -> Option<Host> {
        self.main_host();
        self.machines.lock().hosts.get(name).cloned()
    }

    /// The latest life of each machine, by its [number](Host::machine_number).
    pub(crate) fn hosts(self: &Arc<Self>) -> Vec<Host> {
        self.main_host();
        self.machines.lock().hosts.values().cloned().collect()
    }

    /// Begins a life of the machine `name`, which is new or has crashed. Its fibers are to be in `scope`.
    pub(crate) fn begin_host(self: &Arc<Self>, name: &str, scope: Scope) -> Host {
        self.main_host();
        self.machines.lock().begin(self, name, Some(scope))
    }
}

impl Resource for Host {
    fn kind(&self) -> &'static str {
        "host"
    }
}

impl Host {
    /// That of the running fiber or I/O task. None in the real world.
    #[inline]
    pub(crate) fn current() -> Option<Host> {
        Simulation::current().map(|simulation| Host::running_in(&simulation))
    }

    /// That of a fiber with this context, which need not be running. None in the real world.
    pub(crate) fn of(context: &Context) -> Option<Host> {
        Simulation::current()
            .map(|simulation| Host::named_in(context).unwrap_or_else(|| simulation.main_host()))
    }

    fn named_in(context: &Context) -> Option<Host> {
        match context.dynamic(HOST)? {
            Value::Handle(handle) => handle.get::<Host>().cloned(),
            _ => None,
        }
    }

    fn running_in(simulation: &Arc<Simulation>) -> Host {
        let of_fiber = || Host::named_in(&Context::of_running_fiber()?);
        let of_task = simulation.tasks.running().map(|task| task.host.clone());
        of_task.or_else(of_fiber).unwrap_or_else(|| simulation.main_host())
    }

    /// `context`, for a fiber of this host.
    pub(crate) fn adopt(&self, context: &Context) -> Context {
        context.with_dynamic(HOST, Value::Handle(Handle::new(self.clone())))
    }

    pub(crate) fn simulation(&self) -> &Arc<Simulation> {
        &self.0.simulation
    }

    pub(crate) fn name(&self) -> &Arc<str> {
        &self.0.machine.name
    }

    /// Machines are numbered from 0, which is the main host's, in the order in which they first began.
    pub(crate) fn machine_number(&self) -> u32 {
        self.0.machine.number
    }

    /// Tells this life from every other of any machine. The main host's is 0.
    pub(crate) fn life_number(&self) -> u64 {
        self.0.number
    }

    /// That of all its fibers. None for the main host.
    pub(crate) fn scope(&self) -> Option<&Scope> {
        self.0.scope.as_ref()
    }

    /// False from its crash on, for good: a restart makes another `Host`.
    pub(crate) fn is_alive(&self) -> bool {
        self.0.is_alive.load(Relaxed)
    }

    /// The machine's part of this type, which is the same in all its lives.
    pub(crate) fn part<T: HostPart + Default>(&self) -> Arc<T> {
        let parts = &mut *self.0.machine.parts.lock();
        let found =
            parts.iter().find_map(|part| (part.clone() as Arc<dyn Any + Send + Sync>).downcast().ok());
        found.unwrap_or_else(|| {
            let part = Arc::<T>::default();
            parts.push(part.clone());
            part
        })
    }

    /// Ends this life with no cleanups. It is not the main host, and no I/O task is running.
    pub(crate) fn crash(&self, ready: &mut Ready) {
        if !self.0.is_alive.swap(false, Relaxed) {
            return;
        }
        let parts = self.0.machine.parts.lock().clone();
        parts.iter().for_each(|part| part.crash(self));
        self.0.scope.iter().for_each(|scope| scope.cancel_despite_shields(ready));
        self.simulation().tasks.drop_all(|host| Arc::ptr_eq(&host.0, &self.0));
    }

    pub(crate) fn faults(&self) -> Faults {
        *self.simulation().faults.lock()
    }

    /// A recorded choice of a number below `options`, of which 0 means that nothing goes wrong.
    pub(crate) fn choose_fault(&self, options: u64, sample: impl FnOnce(&mut Rng) -> u64) -> u64 {
        self.simulation().choices.lock().choose(ChoiceKind::Fault, options, sample)
    }

    /// Whether something goes wrong that has this chance. What is certain is no choice, and so is not shrunk away.
    pub(crate) fn fails(&self, chance: f64) -> bool {
        chance >= 1.0 || (chance > 0.0 && self.choose_fault(2, |random| (random.f64() < chance).into()) == 1)
    }

    /// A recorded choice of a delay, up to the longest that [`faults`](Self::faults) allows.
    pub(crate) fn choose_delay(&self) -> Duration {
        let longest = u64::try_from(self.faults().delay.as_micros()).unwrap_or(u64::MAX - 1);
        if longest == 0 {
            return Duration::ZERO;
        }
        // Most bugs need one slow operation among quick ones.
        let sample = |random: &mut Rng| match random.u8(..8) {
            0..4 => 0,
            4 => longest,
            _ => random.u64(1..=longest),
        };
        Duration::from_micros(self.simulation().choices.lock().choose(
            ChoiceKind::Latency,
            longest + 1,
            sample,
        ))
    }

    /// Waits while an operation is under way.
    pub(crate) fn sleep(&self, duration: Duration) -> VirtualSleep {
        self.sleep_until(self.simulation().now().plus(duration))
    }

    pub(crate) fn sleep_until(&self, deadline: Moment) -> VirtualSleep {
        VirtualSleep::of_operation(self.simulation().clone(), deadline)
    }

    /// Bits that the seed decides, for names and keys. They are no recorded choice.
    pub(crate) fn random_bits(&self) -> u64 {
        self.simulation().choices.lock().bits()
    }

    /// Adds to the timeline, if there is one. The description goes on from the host's name, as `wrote "a.txt"` does.
    pub(crate) fn record_io(&self, description: impl FnOnce() -> String) {
        self.record(NoteKind::Io, None, description);
    }

    /// As [`record_io`](Self::record_io), for what was made to go wrong.
    pub(crate) fn record_fault(&self, description: impl FnOnce() -> String) {
        self.record(NoteKind::Fault, None, description);
    }

    /// Without a `cause`, it is that of the running task or fiber.
    pub(crate) fn record(
        &self,
        kind: NoteKind,
        cause: Option<&Arc<Cause>>,
        description: impl FnOnce() -> String,
    ) {
        let simulation = self.simulation();
        if let Some((observer, cause)) =
            simulation.observer.get().zip(cause.cloned().or_else(|| simulation.cause()))
        {
            let (host, at) = (self.name().clone(), simulation.now());
            observer(Note { host, cause, at, kind, description: description() });
        }
    }
}
