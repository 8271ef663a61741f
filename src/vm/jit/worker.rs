//! Compiles variants, on a thread that lives for as long as there are any in the queue.

use std::any::Any;
use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, LazyLock};

use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::isa::{OwnedTargetIsa, TargetIsa};
use cranelift_codegen::settings::{self, Configurable};
use cranelift_codegen::{Context, ir};

use super::executable::{self, Executable};
use super::generation::Generation;
use super::translate::translate;
use super::variant::{Stage, Variant, VariantId};
use super::{Mode, mode};

/// How often one variant is compiled. After that it keeps the code that it has.
pub(super) const MAX_COMPILATIONS: u32 = 10;

/// The native stack that compiling on a fiber's thread makes sure of.
const STACK_BYTES: usize = 2 << 20;

#[derive(Default)]
pub(super) struct Queue {
    waiting: VecDeque<VariantId>,
    has_thread: bool,
}

/// The code of one variant, with all that it points at and that nothing else in its generation holds.
pub(super) struct Unit {
    code: Executable,
    _kept: Vec<Box<dyn Any + Send + Sync>>,
}

impl Unit {
    pub(super) fn size(&self) -> usize {
        self.code.size()
    }
}

fn host() -> Option<&'static dyn TargetIsa> {
    static HOST: LazyLock<Option<OwnedTargetIsa>> = LazyLock::new(|| {
        let mut flags = settings::builder();
        flags.set("opt_level", "speed").ok()?;
        flags.set("enable_verifier", if cfg!(debug_assertions) { "true" } else { "false" }).ok()?;
        cranelift_native::builder().ok()?.finish(settings::Flags::new(flags)).ok()
    });
    HOST.as_deref()
}

impl Generation {
    /// Has `variant` compiled from its feedback as that is by then.
    pub(super) fn request(self: &Arc<Self>, variant: &Variant) {
        if variant.is_queued.swap(true, Relaxed) {
            return;
        } else if mode() == Mode::Eager {
            return stacker::maybe_grow(STACK_BYTES, 2 * STACK_BYTES, || self.compile_with_callees(variant));
        }
        let mut queue = self.queue.lock();
        queue.waiting.push_back(variant.id);
        if !queue.has_thread {
            let (generation, thread) =
                (self.clone(), std::thread::Builder::new().name("jaspr-jit".to_owned()));
            queue.has_thread = thread.spawn(move || generation.work()).is_ok();
        }
    }

    fn work(&self) {
        loop {
            let mut queue = self.queue.lock();
            let next = queue.waiting.pop_front().filter(|_| !self.is_retired() && executable::is_allowed());
            queue.has_thread = next.is_some();
            drop(queue);
            let Some(variant) = next else { return };
            self.compile_with_callees(self.get(variant));
        }
    }

    /// Publishes them together, so that none runs before those that it calls.
    fn compile_with_callees(&self, first: &Variant) {
        let (mut wanted, mut entries) = (vec![first.id], Vec::new());
        while let Some(variant) =
            wanted.get(entries.len()).map(|id| self.get(*id)).filter(|_| !self.is_retired())
        {
            let (entry, callees) = self.compile(variant).unzip();
            entries.push(entry);
            for callee in callees.into_iter().flatten() {
                if self.get(callee).entry().is_none() && !wanted.contains(&callee) {
                    wanted.push(callee);
                }
            }
        }
        for (variant, entry) in wanted.into_iter().zip(entries).rev() {
            entry.inspect(|entry| self.get(variant).publish(*entry));
        }
        first.is_queued.store(false, Relaxed);
        if first.stage() == Stage::Queued && first.entry().is_some() {
            first.set_stage(Stage::Entered);
            first.prototype.heat.mark_compiled();
        }
    }

    /// Gives its entry, and the variants that it calls.
    fn compile(&self, variant: &Variant) -> Option<(usize, Vec<VariantId>)> {
        let host = host()?;
        let mut profiles = self.profiles.lock();
        let compilations = profiles.of(variant).compilations;
        if compilations >= MAX_COMPILATIONS {
            return None;
        }
        let runs_unvisited = mode() == Mode::Eager && compilations == 0;
        let translation = translate(self, &profiles, variant, host.default_call_conv(), runs_unvisited);
        let sources = translation.as_ref().map(|translation| translation.sources.clone());
        profiles.note_compilation(variant, sources.unwrap_or_default());
        drop(profiles);

        let translation = translation?;
        let code = assemble(translation.function, host)?;
        let entry = code.address();
        self.keep(Unit { code, _kept: translation.kept });
        Some((entry, translation.callees))
    }
}

fn assemble(function: ir::Function, host: &dyn TargetIsa) -> Option<Executable> {
    let mut context = Context::for_function(function);
    let compiled = context.compile(host, &mut ControlPlane::default());
    debug_assert!(compiled.is_ok(), "{:?}", compiled.as_ref().err().map(|error| &error.inner));
    // Only a processor that lacks an instruction for rounding needs a call that has to be linked.
    let compiled = compiled.ok().filter(|compiled| compiled.buffer.relocs().is_empty())?;
    Executable::new(compiled.code_buffer())
}
