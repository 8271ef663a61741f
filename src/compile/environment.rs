//! Scopes as run-time values, for code that is expanded or compiled while the program runs.
//!
//! This is also where hygiene is decided. A name with a mark came from a syntax quote. It means a local
//! that the same quote bound, or else a top-level binding of the module that the quote was written in,
//! and only failing both what it would mean without the mark.

use super::Usage;
use crate::value::{Handle, ModuleId, Object, Resource, Text, Value};
use crate::vm::{Binding, Slot, World};

#[derive(Clone)]
pub(crate) struct Environment(Handle);

struct Scope {
    /// None for a function written as data, which sees no module whatever marks its names have.
    module: Option<ModuleId>,
    /// The innermost last. Macros are named `macro.name`.
    locals: Vec<(Text, Value)>,
    outer: Option<Environment>,
    /// That of the definition which this is within, if the program can be reloaded.
    usage: Option<Usage>,
}

impl Resource for Scope {
    fn kind(&self) -> &'static str {
        "scope"
    }

    fn is_state(&self) -> bool {
        false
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
        Environment::of_definition(module, None)
    }

    /// The same, for a definition whose `usage` is told of each top-level name that is looked up.
    pub(crate) fn of_definition(module: ModuleId, usage: Option<Usage>) -> Environment {
        Environment(Handle::new(Scope { module: Some(module), locals: Vec::new(), outer: None, usage }))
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
        Environment(Handle::new(Scope { module: None, locals, outer: None, usage: None }))
    }

    pub(crate) fn extended(&self, locals: Vec<(Text, Value)>) -> Environment {
        let (module, usage) = (self.module(), self.usage().cloned());
        Environment(Handle::new(Scope { module, locals, outer: Some(self.clone()), usage }))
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

    pub(super) fn usage(&self) -> Option<&Usage> {
        self.scope().usage.as_ref()
    }

    fn top_level(&self, module: ModuleId, name: &str, world: &World) -> Option<Binding> {
        self.usage().into_iter().for_each(|usage| usage.note(module, name));
        world.host.lookup(module, name)
    }

    /// The slot of the definition `name`, if this is its scope and the program can be reloaded.
    pub(super) fn home_of(&self, name: &Text, world: &World) -> Option<Slot> {
        match self.usage().and_then(|_| world.host.lookup(self.module()?, name.as_str()))? {
            Binding::Slot(slot) => Some(slot),
            _ => None,
        }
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
        let top_level = |module| self.top_level(module, name.as_str(), world).map(Meaning::Bound);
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
            self.top_level(mark.module, head.as_str(), world).is_some()
                && self.top_level(mark.module, name.as_str(), world).is_none()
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
