//! What all the fibers of one engine share, and the seam through which the VM calls the layers above it.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU64};

use super::observation::stack_sampler::StackSampler;
use super::outside::in_flight::Tally;
use super::parts::Parts;
use super::trace::Tracer;
use super::{Limits, Reload, Routine, Slot, Uses};
use crate::runtime::{Channel, Context, FiberId, Promise, Scope, Trap};
use crate::syntax::Source;
use crate::value::memory::Meter;
use crate::value::{Array, Error, ErrorKind, Function, ModuleId, Object, Place, Text, Value};

/// A top-level definition of some module of the engine.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct GlobalId(pub(crate) u32);

/// Tells an engine from every other in the process.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct WorldId(u64);

/// What a top-level name means.
#[derive(Clone)]
pub(crate) enum Binding {
    Constant(Value),
    Global(GlobalId),
    /// One of the program's own names, if the program can be reloaded.
    Slot(Slot),
}

/// What a fiber runs, where that is written, and the promise that it fulfils.
pub(crate) type Work = (Box<dyn Routine>, Place, Promise);

/// Modules and the compiler, as far as running code needs them.
pub(crate) trait Host: Send + Sync {
    /// The value of a definition. The host keeps this very promise for as long as it lives.
    fn global(&self, id: GlobalId, world: &World) -> &Promise;

    /// What `name` means at the top level of `module`. Macros are looked up as `macro.name`.
    fn lookup(&self, module: ModuleId, name: &str) -> Option<Binding>;

    /// Whether this is a macro of the library that gives way to any value of its name.
    fn macro_yields(&self, binding: &Binding) -> bool;

    /// The name that a definition has where it is written.
    fn global_name(&self, id: GlobalId) -> &str;

    /// Every name that [`lookup`](Self::lookup) knows in `module`, for suggesting a near one.
    fn names(&self, module: ModuleId) -> Vec<String>;

    /// `file:line:column`, for a log line.
    fn locate(&self, place: Place) -> Option<String>;

    /// The name of the top-level definition that `place` is in, for a profile.
    fn definition_at(&self, _place: Place) -> Option<String> {
        None
    }

    /// The name of the source that was read first, for a usage line.
    #[cfg(feature = "flags")]
    fn main_source(&self) -> Option<String> {
        None
    }

    /// The text at `place`, if it is dropped once no code holds it.
    fn source_to_hold(&self, _place: Place) -> Option<std::sync::Arc<Source>> {
        None
    }

    /// The definitions of the program in a file, made afresh, and then its main expression. `path` is written at `place`.
    fn load_program(&self, _path: Text, _place: Place, _arguments: Array) -> Result<Vec<Work>, Error> {
        Err(ErrorKind::NotAllowed.because("no other program can be run from here"))
    }

    /// Compiles a fully resolved function that is written as data.
    fn compile_data(&self, function: &Object, world: &World) -> Result<Function, Error>;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stream {
    Output,
    Error,
}

/// Where printed lines go.
pub(crate) trait Console: Send + Sync {
    /// Writes `line`, which ends in a newline, in one piece.
    fn write_line(&self, stream: Stream, line: &str) -> std::io::Result<()>;

    /// Whether a person is reading `stream`, and not a program.
    fn is_terminal(&self, _stream: Stream) -> bool {
        false
    }
}

pub(crate) struct World {
    pub(crate) id: WorldId,
    pub(crate) host: std::sync::Arc<dyn Host>,
    pub(crate) console: Box<dyn Console>,
    pub(crate) limits: Limits,
    pub(super) has_tight_limits: bool,
    pub(super) meter: Option<Meter>,
    pub(super) overran: AtomicBool,
    pub(super) narrow_escapes: AtomicU8,
    /// Catches what nothing else does. Its scope has every fiber below it.
    pub(crate) root: Trap,
    /// Whether each context's outermost trap stands for the program, in place of `root`.
    pub(crate) jobs_are_programs: bool,
    pub(crate) tracer: Option<Tracer>,
    /// Fulfilled when the program is asked to stop. Servers then accept no more.
    pub(crate) draining: Promise,
    /// Fulfilled when a program that is stopping will wait no longer for streams, which may have no end.
    pub(crate) hurrying: Promise,
    pub(super) tally: std::sync::Arc<Tally>,
    pub(crate) stack_sampler: StackSampler,
    fibers_begun: AtomicU64,
    fibers_ended: AtomicU64,
    serial: AtomicU64,
    /// The stream of lines that was last made of it.
    pub(crate) standard_input: parking_lot::Mutex<Option<Channel>>,
    /// Where a warning has said that the end of a request cancelled I/O.
    pub(crate) places_of_unfinished_io: parking_lot::Mutex<hashbrown::HashSet<Place>>,
    /// Kept only for a test.
    pub(crate) uses: Option<Uses>,
    pub(crate) parts: Parts,
    #[cfg(feature = "jit")]
    pub(crate) jit: super::jit::Jit,
}

impl World {
    pub(crate) fn new(host: std::sync::Arc<dyn Host>, console: Box<dyn Console>, limits: Limits) -> World {
        static WORLDS: AtomicU64 = AtomicU64::new(0);
        let (tracer, draining, tally, fibers_begun, fibers_ended, serial) = Default::default();
        World {
            id: WorldId(WORLDS.fetch_add(1, Relaxed)),
            host,
            console,
            limits,
            has_tight_limits: limits.are_tight(),
            meter: limits.memory.map(Meter::new),
            overran: AtomicBool::new(false),
            narrow_escapes: AtomicU8::new(0),
            root: Trap::new(Scope::default()),
            jobs_are_programs: false,
            tracer,
            draining,
            hurrying: Promise::pending(),
            tally,
            stack_sampler: StackSampler::default(),
            fibers_begun,
            fibers_ended,
            serial,
            standard_input: Default::default(),
            places_of_unfinished_io: Default::default(),
            uses: None,
            parts: Parts::default(),
            #[cfg(feature = "jit")]
            jit: super::jit::Jit::new(limits.allows_native_code),
        }
    }

    /// What a fiber in `context` springs to end its program, whatever handlers there are. Until a reload is
    /// committed, its fibers can only end the reload.
    pub(crate) fn program_of(&self, context: &Context) -> Trap {
        let program = || if self.jobs_are_programs { context.outermost_trap() } else { self.root.clone() };
        Reload::trap_of(context).unwrap_or_else(program)
    }

    /// Whether a reload that may yet fail began the running fiber.
    pub(crate) fn is_fiber_tentative() -> bool {
        Reload::trap_of(&Context::current()).is_some()
    }

    pub(super) fn begin_fiber(&self) -> FiberId {
        FiberId(self.fibers_begun.fetch_add(1, Relaxed) + 1)
    }

    pub(super) fn end_fiber(&self) {
        self.fibers_ended.fetch_add(1, Relaxed);
    }

    pub(crate) fn fibers_begun(&self) -> u64 {
        self.fibers_begun.load(Relaxed)
    }

    /// The fibers that have begun and not ended.
    pub(crate) fn live_fibers(&self) -> u64 {
        self.fibers_begun.load(Relaxed).saturating_sub(self.fibers_ended.load(Relaxed))
    }

    /// A number that this engine has not given before.
    pub(crate) fn next_serial(&self) -> u64 {
        self.serial.fetch_add(1, Relaxed) + 1
    }

    /// The value of a definition, on behalf of the running fiber.
    pub(super) fn use_global(&self, id: GlobalId) -> &Promise {
        let value = self.host.global(id, self);
        self.uses.iter().for_each(|uses| uses.note(value));
        value
    }

    /// The value of a binding, or a promise of it.
    pub(crate) fn value_of(&self, binding: Binding) -> Value {
        match binding {
            Binding::Constant(value) => value,
            Binding::Global(id) => Value::Promise(self.use_global(id).clone()).into_settled(),
            Binding::Slot(slot) => slot.value(),
        }
    }
}
