//! Running a program's macros and checks, and nothing else of it.
//!
//! A definition is evaluated only once running code needs its value. What would reach the world outside
//! throws instead, what is printed is dropped, and the clock is virtual. Each job and each definition has a
//! cancel scope of its own, so that its throw or its endless loop ends no other.

use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;

use hashbrown::HashMap;
use parking_lot::Mutex;

use super::callee::Known;
use super::form::Summary;
use crate::engine::Engine;
use crate::engine::job::{self, Job};
use crate::library::Grants;
use crate::module::{Definition, Modules};
use crate::runtime::{Escape, Promise, Schedule, Scheduler, Seeded, Trap, Turn, Until};
use crate::value::{Error, ErrorKind, Function, ModuleId, Object, Place, Value};
use crate::vm::{
    Binding, Console, GlobalId, Host, Limits, Native, ResolvedCall, Routine, Step, Stream, World,
};

static EXIT: Native = Native::new("exit!", 0, 1, Grants::refuse);

/// Why a job has no value.
pub(super) enum Halt {
    Threw {
        value: Value,
        trace: Vec<Place>,
    },
    /// With the reason.
    Refused(String),
    /// It needs a local, or a definition that has failed.
    NeedsUnknown,
    Blocked,
    OutOfTime,
}

impl Halt {
    fn of_escape(escape: &Escape) -> Halt {
        let Escape::Throw { value, trace } = escape else { return Halt::NeedsUnknown };
        let part = |key| value.as_object()?.get_str(key)?.as_str();
        match part("err") {
            Some(kind)
                if kind == ErrorKind::NotAllowed.name()
                    && let Some(name) = part("name") =>
            {
                Halt::Refused(format!(
                    "it calls `{name}`, and nothing may have a side effect before the program runs"
                ))
            }
            Some(kind) if kind == ErrorKind::Cancelled.name() => Halt::NeedsUnknown,
            _ => Halt::Threw { value: value.clone(), trace: trace.clone() },
        }
    }
}

pub(super) struct Sandbox {
    engine: Engine,
    host: Arc<Sealed>,
}

struct Sealed {
    modules: Arc<Modules>,
    scheduler: Arc<dyn Scheduler>,
    world: OnceLock<Weak<World>>,
    unstarted: Mutex<HashMap<GlobalId, Definition>>,
    /// The definitions that have begun, each with its place, until they are reported to have failed.
    started: Mutex<Vec<(Place, Trap)>>,
}

pub(super) struct Mute;

impl Console for Mute {
    fn write_line(&self, _: Stream, _: &str) -> std::io::Result<()> {
        Ok(())
    }
}

impl Sandbox {
    /// `modules` has no grants.
    pub(super) fn new(modules: Modules) -> Sandbox {
        let scheduler = Seeded::new(&Schedule::default());
        let (world, unstarted, started) = Default::default();
        let host = Arc::new(Sealed { modules: Arc::new(modules), scheduler, world, unstarted, started });
        let world = World::new(host.clone(), Box::new(Mute), Limits::default());
        let mut engine = host.engine(Arc::new(world));
        engine.make_jobs_programs();
        host.world.get_or_init(|| Arc::downgrade(&engine.world));
        Sandbox { engine, host }
    }

    pub(super) fn world(&self) -> &World {
        &self.engine.world
    }

    /// Keeps `definition` until its value is needed.
    pub(super) fn hold(&self, definition: Definition) -> Option<GlobalId> {
        let id = global_named(&self.host.modules, definition.module, definition.name.as_str())?;
        self.host.unstarted.lock().insert(id, definition);
        Some(id)
    }

    /// That of a function of the library.
    pub(super) fn library_summary(&self, id: GlobalId) -> Option<Summary> {
        let name = self.host.modules.library_name(id)?.into();
        let Value::Function(function) = self.host.modules.global(id, self.world()).value()? else {
            return None;
        };
        Some(Summary {
            module: ModuleId::LIBRARY,
            name,
            known: Some(Known::Function(function.code().clone())),
        })
    }

    /// The value of a step that is a call, fully resolved.
    pub(super) async fn call(&self, step: Step, limit: Duration) -> Result<Value, Halt> {
        self.run(Box::new(ResolvedCall::new(step)), limit).await
    }

    /// `limit` is real time.
    pub(super) async fn run(&self, routine: Box<dyn Routine>, limit: Duration) -> Result<Value, Halt> {
        let job =
            Job::start(&self.engine, vec![(routine, Place::NONE, Promise::pending())], |context| context);
        let is_in_time = job.settles_within(limit).await;
        let outcome = match (job.value.value(), job.trap.escape()) {
            (_, Some(escape)) => Err(Halt::of_escape(escape)),
            (Some(value), None) => Ok(value.clone()),
            (None, None) if is_in_time => Err(Halt::Blocked),
            (None, None) => Err(Halt::OutOfTime),
        };
        job.abort();
        if matches!(outcome, Err(Halt::OutOfTime)) {
            // The loop may be in any of them.
            Turn::outside(&self.engine.scheduler, |turn| {
                let started = self.host.started.lock();
                started.iter().for_each(|(_, trap)| trap.scope().cancel_despite_shields(&mut turn.ready))
            });
            // There may be millions of cancelled fibers, whose ending must not use up the next job's time.
            self.engine.scheduler.clone().until(Until { ignores_timers: true, ..Until::default() }).await;
        }
        outcome
    }

    /// Ends the fibers that are left, which would otherwise keep the sandbox in memory.
    pub(super) async fn close(self) {
        let Engine { scheduler, world, .. } = &self.engine;
        Turn::outside(scheduler, |turn| world.root.scope().cancel_despite_shields(&mut turn.ready));
        scheduler.clone().until(Until { ignores_timers: true, ..Until::default() }).await;
    }

    /// The definitions that have thrown since this was last asked.
    pub(super) fn failed_definitions(&self) -> Vec<(Place, Halt)> {
        let mut started = self.host.started.lock();
        let failed = started.extract_if(.., |(_, trap)| trap.escape().is_some());
        failed.filter_map(|(place, trap)| Some((place, Halt::of_escape(trap.escape()?)))).collect()
    }
}

fn global_named(modules: &Modules, module: ModuleId, name: &str) -> Option<GlobalId> {
    if let Binding::Global(id) = modules.lookup(module, name)? { Some(id) } else { None }
}

impl Sealed {
    /// The host cannot keep one, since the engine keeps the host.
    fn engine(&self, world: Arc<World>) -> Engine {
        Engine::of_parts(self.modules.clone(), world, self.scheduler.clone())
    }
}

impl Host for Sealed {
    fn global(&self, id: GlobalId, world: &World) -> &Promise {
        let unstarted = self.unstarted.lock().remove(&id);
        if let Some(definition) = unstarted
            && let Some(world) = self.world.get().and_then(Weak::upgrade)
        {
            let place = definition.name.place();
            let job = Job::start(&self.engine(world), vec![job::definition(definition)], |context| context);
            self.started.lock().push((place, job.trap));
        }
        self.modules.global(id, world)
    }

    fn lookup(&self, module: ModuleId, name: &str) -> Option<Binding> {
        Some(match self.modules.lookup(module, name)? {
            Binding::Constant(Value::Native(native)) if native.name == EXIT.name => {
                Binding::Constant(Value::Native(&EXIT))
            }
            binding => binding,
        })
    }

    fn macro_yields(&self, binding: &Binding) -> bool {
        self.modules.macro_yields(binding)
    }

    fn global_name(&self, id: GlobalId) -> &str {
        self.modules.global_name(id)
    }

    fn names(&self, module: ModuleId) -> Vec<String> {
        self.modules.names(module)
    }

    fn locate(&self, place: Place) -> Option<String> {
        self.modules.locate(place)
    }

    fn compile_data(&self, function: &Object, world: &World) -> Result<Function, Error> {
        self.modules.compile_data(function, world)
    }
}
