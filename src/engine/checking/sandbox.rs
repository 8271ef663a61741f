//! Running a program's macros and checks, and nothing else of it.
//!
//! A definition is evaluated only once running code needs its value. What would reach the world outside
//! throws instead, what is printed is dropped, and the clock is virtual. Each job and each definition has a
//! cancel scope of its own, so that its throw or its endless loop ends no other.

use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;

use hashbrown::HashMap;
use parking_lot::Mutex;

use crate::compile::{Environment, Evaluation, Known, Outline};
use crate::library::Grants;
use crate::module::{Definition, Modules};
use crate::runtime::{Context, Escape, Promise, Schedule, Scheduler, Scope, Seeded, Trap, Turn, Until};
use crate::value::{Error, ErrorKind, Function, ModuleId, Object, Place, Value};
use crate::vm::{Binding, Console, GlobalId, Host, Limits, Machine, Native, Routine, Step, Stream, World};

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
                Halt::Refused(format!("it calls `{name}`, and `jaspr check` has no side effects"))
            }
            Some(kind) if kind == ErrorKind::Cancelled.name() => Halt::NeedsUnknown,
            _ => Halt::Threw { value: value.clone(), trace: trace.clone() },
        }
    }
}

pub(super) struct Sandbox {
    pub(super) world: Arc<World>,
    host: Arc<Sealed>,
}

struct Sealed {
    modules: Modules,
    scheduler: Arc<dyn Scheduler>,
    world: OnceLock<Weak<World>>,
    unstarted: Mutex<HashMap<GlobalId, Definition>>,
    /// The definitions that have begun, each with its place, until they are reported to have failed.
    started: Mutex<Vec<(Place, Trap)>>,
}

struct Mute;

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
        let host = Arc::new(Sealed { modules, scheduler, world, unstarted, started });
        let world = Arc::new(World::new(host.clone(), Box::new(Mute), Limits::default()));
        host.world.get_or_init(|| Arc::downgrade(&world));
        Sandbox { world, host }
    }

    /// Keeps `definition` until its value is needed.
    pub(super) fn hold(&self, definition: Definition) -> Option<GlobalId> {
        let id = global_named(&self.host.modules, definition.module, definition.name.as_str())?;
        self.host.unstarted.lock().insert(id, definition);
        Some(id)
    }

    /// That of a function of the library.
    pub(super) fn library_outline(&self, id: GlobalId) -> Option<Outline> {
        let name = self.host.modules.library_name(id)?.into();
        let Value::Function(function) = self.host.modules.global(id, &self.world).value()? else {
            return None;
        };
        Some(Outline {
            module: ModuleId::LIBRARY,
            name,
            known: Some(Known::Function(function.code().clone())),
        })
    }

    /// The value of a step that is a call, fully resolved.
    pub(super) async fn call(&self, step: Step, limit: Duration) -> Result<Value, Halt> {
        self.run(Box::new(Resolved { call: Some(step), is_resolving: false }), limit).await
    }

    /// `limit` is real time.
    pub(super) async fn run(&self, routine: Box<dyn Routine>, limit: Duration) -> Result<Value, Halt> {
        let result = Promise::pending();
        let trap = self.host.start(routine, Place::NONE, result.clone(), &self.world);
        let until = Until { settled: vec![result.clone(), trap.sprung().clone()], ..Until::default() };
        let is_in_time = !limit.is_zero()
            && tokio::time::timeout(limit, self.host.scheduler.clone().until(until)).await.is_ok();
        let outcome = match (result.value(), trap.escape()) {
            (_, Some(escape)) => Err(Halt::of_escape(escape)),
            (Some(value), None) => Ok(value.clone()),
            (None, None) if is_in_time => Err(Halt::Blocked),
            (None, None) => Err(Halt::OutOfTime),
        };
        self.host.cancel(&trap);
        if matches!(outcome, Err(Halt::OutOfTime)) {
            // The loop may be in any of them.
            self.host.started.lock().iter().for_each(|(_, trap)| self.host.cancel(trap));
        }
        outcome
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
    fn start(&self, routine: Box<dyn Routine>, place: Place, result: Promise, world: &Arc<World>) -> Trap {
        let trap = Trap::new(Scope::default());
        let context = Context::root(trap.clone());
        Turn::outside(&self.scheduler, |turn| {
            Machine::start_in(context, world, routine, place, result, turn)
        });
        trap
    }

    fn cancel(&self, trap: &Trap) {
        Turn::outside(&self.scheduler, |turn| trap.scope().cancel_despite_shields(&mut turn.ready));
    }
}

impl Host for Sealed {
    fn global(&self, id: GlobalId, world: &World) -> &Promise {
        let unstarted = self.unstarted.lock().remove(&id);
        if let Some(Definition { module, name, form, value }) = unstarted
            && let Some(world) = self.world.get().and_then(Weak::upgrade)
        {
            let place = name.place();
            let evaluation = Evaluation::new(form, Some(name), place, Environment::of_module(module));
            let trap = self.start(Box::new(evaluation), place, value, &world);
            self.started.lock().push((place, trap));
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

/// Makes one call, and resolves its value.
struct Resolved {
    call: Option<Step>,
    is_resolving: bool,
}

impl Routine for Resolved {
    fn resume(&mut self, answer: Value, _: &World) -> Step {
        match self.call.take() {
            Some(call) => call,
            None if std::mem::replace(&mut self.is_resolving, true) => Step::Done(answer),
            None => Step::resolve(answer, Place::NONE),
        }
    }
}
