//! Scopes as run-time values, for code that is expanded or compiled while the program runs.
//!
//! This is also where hygiene is decided. A name with a mark came from a syntax quote. It means a local
//! that the same quote bound, or else a top-level binding of the module that the quote was written in,
//! and only failing both what it would mean without the mark.

use crate::value::{Handle, ModuleId, Object, Resource, Text, Value};
use crate::vm::{Binding, World};

#[derive(Clone)]
pub(crate) struct Environment(Handle);

struct Scope {
    /// None for a function written as data, which sees no module whatever marks its names have.
    module: Option<ModuleId>,
    /// The innermost last. Macros are named `macro.name`.
    locals: Vec<(Text, Value)>,
    outer: Option<Environment>,
}

impl Resource for Scope {
    fn kind(&self) -> &'static str {
        "scope"
    }
}

/// What a name means, where `Local` is one that the caller knows and the environment does not.
pub(super) enum Meaning<Local> {
    Local(Local),
    Bound(Binding),
}

impl Environment {
    /// The top level of a module.
    pub(crate) fn of_module(module: ModuleId) -> Environment {
        Environment(Handle::new(Scope { module: Some(module), locals: Vec::new(), outer: None }))
    }

    /// The `$closure` of a function written as data: objects of names, by context.
    pub(super) fn of_contexts(contexts: &Object) -> Environment {
        let mut locals = Vec::new();
        for (context, names) in contexts.iter() {
            for (name, value) in names.as_object().iter().flat_map(|names| names.iter()) {
                let name = if context.as_str() == "value" {
                    name.plain().clone()
                } else {
                    format!("{context}.{name}").into()
                };
                locals.push((name, value.clone()));
            }
        }
        Environment(Handle::new(Scope { module: None, locals, outer: None }))
    }

    pub(crate) fn extended(&self, locals: Vec<(Text, Value)>) -> Environment {
        Environment(Handle::new(Scope { module: self.module(), locals, outer: Some(self.clone()) }))
    }

    pub(super) fn from_value(value: &Value) -> Option<Environment> {
        let Value::Handle(handle) = value.settled() else { return None };
        handle.get::<Scope>().map(|_| Environment(handle.clone()))
    }

    pub(super) fn to_value(&self) -> Value {
        Value::Handle(self.0.clone())
    }

    fn scope(&self) -> &Scope {
        self.0.get().expect("an environment is made of a scope")
    }

    pub(super) fn module(&self) -> Option<ModuleId> {
        self.scope().module
    }

    /// The innermost first.
    fn scopes(&self) -> impl Iterator<Item = &Scope> {
        std::iter::successors(Some(self.scope()), |scope| scope.outer.as_ref().map(Environment::scope))
    }

    pub(super) fn depth(&self) -> usize {
        self.scopes().count()
    }

    /// The innermost first.
    fn locals(&self) -> impl Iterator<Item = &(Text, Value)> {
        self.scopes().flat_map(|scope| scope.locals.iter().rev())
    }

    /// What `name` means. `inner` has the locals of that spelling that the caller knows, the innermost first.
    pub(super) fn meaning<'a, Local>(
        &self,
        name: &Text,
        inner: impl Iterator<Item = (&'a Text, Local)> + Clone,
        world: &World,
    ) -> Option<Meaning<Local>> {
        let local = |accepts: &dyn Fn(&Text) -> bool| {
            let inner =
                inner.clone().find(|(bound, _)| accepts(bound)).map(|(_, local)| Meaning::Local(local));
            inner.or_else(|| {
                let (_, value) = self.locals().find(|(bound, _)| bound == name && accepts(bound))?;
                Some(Meaning::Bound(Binding::Constant(value.clone())))
            })
        };
        let top_level = |module| world.host.lookup(module, name.as_str()).map(Meaning::Bound);
        let hygienic = name.mark().filter(|_| self.module().is_some());
        hygienic
            .and_then(|mark| local(&|bound| bound.mark() == Some(mark)).or_else(|| top_level(mark.module)))
            .or_else(|| local(&|_| true))
            .or_else(|| top_level(self.module()?))
    }

    fn binding(&self, name: &Text, world: &World) -> Option<Binding> {
        match self.meaning::<std::convert::Infallible>(name, std::iter::empty(), world)? {
            Meaning::Bound(binding) => Some(binding),
        }
    }

    /// The value of `name`, which may be pending.
    pub(super) fn value(&self, name: &Text, world: &World) -> Option<Value> {
        Some(world.value_of(self.binding(name, world)?))
    }

    /// The macro that `head` names at the head of a call.
    pub(super) fn macro_named(&self, head: &Text, world: &World) -> Option<Binding> {
        let name = Text::from(format!("macro.{head}")).annotated(head.place(), head.mark());
        let found = self.binding(&name, world)?;
        // Where the quote was written the name is a function, and a macro of the use site must not take it.
        let means_function = head.mark().is_some_and(|mark| {
            world.host.lookup(mark.module, head.as_str()).is_some()
                && world.host.lookup(mark.module, name.as_str()).is_none()
                && !self.locals().any(|(bound, _)| *bound == name && bound.mark() == Some(mark))
        });
        (!means_function).then_some(found)
    }

    /// Every name in scope, the innermost first.
    pub(super) fn names(&self, world: &World) -> Vec<String> {
        let top_level = self.module().map(|module| world.host.names(module)).unwrap_or_default();
        self.locals().map(|(name, _)| name.to_string()).chain(top_level).collect()
    }
}
