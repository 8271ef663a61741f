//! What a fiber inherits from the place where it began: handlers, dynamic variables and cancel scope.
//!
//! A context is immutable, so a new fiber takes it by reference. The running fiber's context is in a
//! tokio task-local. tokio passes that on to nobody; a fiber puts its own there for each turn.

use std::cell::RefCell;
use std::sync::OnceLock;

use smallvec::SmallVec;
use triomphe::Arc;

use super::sync::Mutex;
use super::{Holder, Promise, Ready, Scope, Visitor};
use crate::value::{Place, Value, teardown};

tokio::task_local! {
    static CURRENT: RefCell<Option<Context>>;
}

#[derive(Clone)]
pub(crate) struct Context(Arc<Parts>);

#[derive(Clone)]
struct Parts {
    scope: Scope,
    handlers: Arc<HandlerStack>,
    dynamics: Option<Arc<Dynamics>>,
}

/// An actor binds one for each message, and mostly no other is bound.
struct Dynamics(SmallVec<[(DynamicId, Value); 1]>);

impl Holder for Parts {
    fn show_references(&self, visitor: &mut Visitor) {
        visitor.scope(&self.scope);
        visitor.shared(&self.handlers);
        self.dynamics.iter().for_each(|dynamics| visitor.shared(dynamics));
    }
}

impl Holder for Dynamics {
    fn show_references(&self, visitor: &mut Visitor) {
        visitor.values(|start| self.0.iter().skip(start).map(|(_, value)| value));
    }
}

/// Tells one dynamic variable from the others of its engine.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct DynamicId(pub(crate) u64);

/// What a throw meets.
#[derive(Clone)]
pub(crate) enum Handler {
    /// From `catch`: it is called, and the throw gives its value.
    Function(Value),
    /// From `try` and `attempt`, and at the root of a program: the throw does not return.
    Trap(Trap),
}

/// Invariant: the outermost handler is a trap.
struct HandlerStack {
    innermost: Handler,
    /// None below a trap that can be lifted, which keeps the outer handlers itself.
    outer: Option<Arc<HandlerStack>>,
}

/// `stack` without the lifted traps on top of it.
#[inline]
fn in_force(mut stack: &Arc<HandlerStack>) -> &Arc<HandlerStack> {
    while let Handler::Trap(trap) = &stack.innermost
        && let Some(Fate::Lifted(outer)) = trap.0.fate.get()
    {
        stack = outer;
    }
    stack
}

impl HandlerStack {
    fn next(&self) -> Option<Arc<HandlerStack>> {
        self.outer.clone().or_else(|| {
            let Handler::Trap(Trap(trap)) = &self.innermost else { return None };
            // A lifting sets the fate before it takes these.
            let outer = trap.outer_until_lifted.lock().clone();
            outer.or_else(|| match trap.fate.get()? {
                Fate::Lifted(outer) => Some(outer.clone()),
                Fate::Sprung(_) => None,
            })
        })
    }
}

impl Holder for HandlerStack {
    fn show_references(&self, visitor: &mut Visitor) {
        match &self.innermost {
            Handler::Function(handler) => visitor.value(handler),
            Handler::Trap(trap) => trap.show_to(visitor),
        }
        self.outer.iter().for_each(|outer| visitor.shared(outer));
    }
}

impl Drop for HandlerStack {
    fn drop(&mut self) {
        teardown::release(self.outer.take());
    }
}

impl Context {
    /// The context of a program's first fibers.
    pub(crate) fn root(trap: Trap) -> Context {
        let scope = trap.scope().clone();
        let handlers = Arc::new(HandlerStack { innermost: Handler::Trap(trap), outer: None });
        Context(Arc::new(Parts { scope, handlers, dynamics: None }))
    }

    /// The context of the first fiber of a simulated host. Of this one it keeps only the dynamic variables.
    pub(crate) fn moved_to(&self, scope: Scope, trap: Trap) -> Context {
        let handlers = Arc::new(HandlerStack { innermost: Handler::Trap(trap), outer: None });
        self.changed(|parts| (parts.scope, parts.handlers) = (scope, handlers))
    }

    /// Gives `task` the task-local in which fibers can run.
    pub(super) fn carried_by<F: Future>(task: F) -> impl Future<Output = F::Output> {
        CURRENT.scope(RefCell::new(None), task)
    }

    /// Makes this the task's context, until another is entered. Fibers that take turns mostly share theirs.
    #[inline]
    pub(crate) fn enter(&self) {
        CURRENT.with(|current| {
            if current.borrow().as_ref().is_none_or(|entered| !Arc::ptr_eq(&entered.0, &self.0)) {
                current.replace(Some(self.clone()));
            }
        });
    }

    /// The context of the running fiber.
    pub(crate) fn current() -> Context {
        CURRENT.with(|current| current.borrow().clone()).expect("a running fiber has a context")
    }

    /// As [`current`](Self::current), for code that also runs outside any fiber.
    pub(crate) fn of_running_fiber() -> Option<Context> {
        CURRENT.try_with(|current| current.borrow().clone()).ok()?
    }

    pub(crate) fn show_to(&self, visitor: &mut Visitor) {
        visitor.shared(&self.0);
    }

    fn changed(&self, change: impl FnOnce(&mut Parts)) -> Context {
        let mut parts = Parts::clone(&self.0);
        change(&mut parts);
        Context(Arc::new(parts))
    }

    pub(crate) fn scope(&self) -> &Scope {
        &self.0.scope
    }

    pub(crate) fn with_scope(&self, scope: Scope) -> Context {
        self.changed(|parts| parts.scope = scope)
    }

    pub(crate) fn handler(&self) -> &Handler {
        &in_force(&self.0.handlers).innermost
    }

    /// The trap of the whole program, or of the job that this context is in.
    pub(crate) fn outermost_trap(&self) -> Trap {
        let stacks = std::iter::successors(Some(self.0.handlers.clone()), |stack| stack.next());
        match stacks.last().map(|stack| stack.innermost.clone()) {
            Some(Handler::Trap(trap)) => trap,
            _ => unreachable!("the outermost handler is a trap"),
        }
    }

    pub(crate) fn with_handler(&self, innermost: Handler) -> Context {
        let outer = Some(self.0.handlers.clone());
        self.changed(|parts| parts.handlers = Arc::new(HandlerStack { innermost, outer }))
    }

    /// As [`with_handler`](Self::with_handler), for a trap that may be [lifted](Trap::lift).
    pub(crate) fn with_liftable_trap(&self, trap: Trap) -> Context {
        *trap.0.outer_until_lifted.lock() = Some(self.0.handlers.clone());
        let handlers = Arc::new(HandlerStack { innermost: Handler::Trap(trap), outer: None });
        self.changed(|parts| parts.handlers = handlers)
    }

    /// The context in which the innermost handler runs: it is never its own handler.
    pub(crate) fn without_handler(&self) -> Context {
        let handlers = in_force(&self.0.handlers);
        let outer = handlers.outer.as_ref().unwrap_or(handlers);
        self.changed(|parts| parts.handlers = outer.clone())
    }

    fn dynamics(&self) -> impl Iterator<Item = &(DynamicId, Value)> {
        self.0.dynamics.iter().flat_map(|dynamics| dynamics.0.iter())
    }

    pub(crate) fn dynamic(&self, variable: DynamicId) -> Option<&Value> {
        self.dynamics().find(|(bound, _)| *bound == variable).map(|(_, value)| value)
    }

    pub(crate) fn with_dynamic(&self, variable: DynamicId, value: Value) -> Context {
        let mut bindings = SmallVec::from_buf([(variable, value)]);
        if let Some(outer) = &self.0.dynamics {
            bindings.extend(outer.0.iter().filter(|(bound, _)| *bound != variable).cloned());
        }
        let dynamics = Arc::new(Dynamics(bindings));
        self.changed(|parts| parts.dynamics = Some(dynamics))
    }
}

/// Why a scope was ended from within.
#[derive(Clone)]
pub(crate) enum Escape {
    /// `trace` has the place of the throw, then the calls that led there.
    Throw {
        value: Value,
        trace: Vec<Place>,
    },
    Exit(u8),
}

/// Records the first escape from a scope, and cancels the scope.
#[derive(Clone)]
pub(crate) struct Trap(Arc<TrapState>);

struct TrapState {
    scope: Scope,
    fate: OnceLock<Fate>,
    sprung: Promise,
    /// It changes, so the collector is not shown it.
    outer_until_lifted: Mutex<Option<Arc<HandlerStack>>>,
}

enum Fate {
    Sprung(Escape),
    /// Throws go to these handlers instead. Traps that were lifted before are left out, so that a loop leaves no
    /// chain of them.
    Lifted(Arc<HandlerStack>),
}

impl Holder for TrapState {
    fn show_references(&self, visitor: &mut Visitor) {
        visitor.scope(&self.scope);
        if let Some(Fate::Lifted(outer)) = self.fate.get() {
            visitor.shared(outer);
        }
    }
}

impl Drop for TrapState {
    fn drop(&mut self) {
        if let Some(outer) = self.outer_until_lifted.get_mut().take() {
            teardown::release(outer);
        }
        if let Some(Fate::Lifted(outer)) = self.fate.take() {
            teardown::release(outer);
        }
    }
}

impl Trap {
    pub(crate) fn new(scope: Scope) -> Trap {
        let (fate, sprung, outer_until_lifted) = Default::default();
        Trap(Arc::new(TrapState { scope, fate, sprung, outer_until_lifted }))
    }

    pub(crate) fn scope(&self) -> &Scope {
        &self.0.scope
    }

    /// Distinguishes this trap from every other that is alive.
    pub(crate) fn identity(&self) -> usize {
        self.0.as_ptr().addr()
    }

    pub(crate) fn escape(&self) -> Option<&Escape> {
        if let Fate::Sprung(escape) = self.0.fate.get()? { Some(escape) } else { None }
    }

    pub(crate) fn show_to(&self, visitor: &mut Visitor) {
        visitor.shared(&self.0);
    }

    /// Fulfilled once there is an escape.
    pub(crate) fn sprung(&self) -> &Promise {
        &self.0.sprung
    }

    /// Ends the scope on behalf of a fiber in `from`, which is cancelled with the rest. A trap that has been lifted
    /// does nothing, and gives the escape back.
    pub(crate) fn spring(&self, escape: Escape, from: &Scope, ready: &mut Ready) -> Option<Escape> {
        if let Err(Fate::Sprung(refused)) = self.0.fate.set(Fate::Sprung(escape))
            && self.escape().is_none()
        {
            return Some(refused);
        }
        from.unwind_to(&self.0.scope, ready);
        self.0.sprung.clone().fulfil(Value::Null, ready);
        None
    }

    /// Hands the fibers under it over to the handler and the scope outside. False if it has sprung, or is not
    /// [liftable](Context::with_liftable_trap).
    pub(crate) fn lift(&self, ready: &mut Ready) -> bool {
        let Some(outer) = self.0.outer_until_lifted.lock().clone() else { return false };
        let is_lifted = self.0.fate.set(Fate::Lifted(in_force(&outer).clone())).is_ok();
        if is_lifted {
            self.0.outer_until_lifted.lock().take();
            self.0.scope.release(ready);
        }
        is_lifted
    }
}
