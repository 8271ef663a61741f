//! What a fiber inherits from the place where it began: handlers, dynamic variables and cancel scope.
//!
//! A context is immutable, so a new fiber takes it by reference. The running fiber's context is in a
//! tokio task-local. tokio passes that on to nobody; a fiber puts its own there for each turn.

use std::cell::RefCell;
use std::sync::OnceLock;

use triomphe::Arc;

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

struct Dynamics(Vec<(DynamicId, Value)>);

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
    /// From `try`, and at the root of a program: the throw does not return.
    Trap(Trap),
}

/// Invariant: the outermost handler is a trap.
struct HandlerStack {
    innermost: Handler,
    outer: Option<Arc<HandlerStack>>,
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

    /// Gives `task` the task-local in which fibers can run.
    pub(super) fn carried_by<F: Future>(task: F) -> impl Future<Output = F::Output> {
        CURRENT.scope(RefCell::new(None), task)
    }

    /// Exchanges the task's context with `other`.
    #[inline]
    pub(crate) fn exchange(other: Option<Context>) -> Option<Context> {
        CURRENT.with(|current| current.replace(other))
    }

    /// The context of the running fiber.
    pub(crate) fn current() -> Context {
        CURRENT.with(|current| current.borrow().clone()).expect("a running fiber has a context")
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
        &self.0.handlers.innermost
    }

    /// The trap of the whole program, or of the job that this context is in.
    pub(crate) fn outermost_trap(&self) -> &Trap {
        let stacks = std::iter::successors(Some(&self.0.handlers), |stack| stack.outer.as_ref());
        match stacks.last().map(|stack| &stack.innermost) {
            Some(Handler::Trap(trap)) => trap,
            _ => unreachable!("the outermost handler is a trap"),
        }
    }

    pub(crate) fn with_handler(&self, innermost: Handler) -> Context {
        let outer = Some(self.0.handlers.clone());
        self.changed(|parts| parts.handlers = Arc::new(HandlerStack { innermost, outer }))
    }

    /// The context in which the innermost handler runs: it is never its own handler.
    pub(crate) fn without_handler(&self) -> Context {
        let outer = self.0.handlers.outer.as_ref().unwrap_or(&self.0.handlers);
        self.changed(|parts| parts.handlers = outer.clone())
    }

    fn dynamics(&self) -> impl Iterator<Item = &(DynamicId, Value)> {
        self.0.dynamics.iter().flat_map(|dynamics| dynamics.0.iter())
    }

    pub(crate) fn dynamic(&self, variable: DynamicId) -> Option<&Value> {
        self.dynamics().find(|(bound, _)| *bound == variable).map(|(_, value)| value)
    }

    pub(crate) fn with_dynamic(&self, variable: DynamicId, value: Value) -> Context {
        let others = self.dynamics().filter(|(bound, _)| *bound != variable).cloned();
        let dynamics = Arc::new(Dynamics(others.chain([(variable, value)]).collect()));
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
    escape: OnceLock<Escape>,
    sprung: Promise,
}

impl Holder for TrapState {
    fn show_references(&self, visitor: &mut Visitor) {
        visitor.scope(&self.scope);
    }
}

impl Trap {
    pub(crate) fn new(scope: Scope) -> Trap {
        Trap(Arc::new(TrapState { scope, escape: OnceLock::new(), sprung: Promise::pending() }))
    }

    pub(crate) fn scope(&self) -> &Scope {
        &self.0.scope
    }

    pub(crate) fn escape(&self) -> Option<&Escape> {
        self.0.escape.get()
    }

    pub(crate) fn show_to(&self, visitor: &mut Visitor) {
        visitor.shared(&self.0);
    }

    /// Fulfilled once there is an escape.
    pub(crate) fn sprung(&self) -> &Promise {
        &self.0.sprung
    }

    /// Ends the scope on behalf of a fiber in `from`, which is cancelled with the rest.
    pub(crate) fn spring(&self, escape: Escape, from: &Scope, ready: &mut Ready) {
        let _ = self.0.escape.set(escape);
        from.unwind_to(&self.0.scope, ready);
        self.0.sprung.clone().fulfil(Value::Null, ready);
    }
}
