//! Mutable scopes of named values, each inside its parent. Fibers on several threads may share one.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use hashbrown::HashMap;
use parking_lot::Mutex;
use smallvec::SmallVec;

use super::{Context, Trace, Tracer};
use crate::value::{Text, Value, teardown};

/// Up to so many names are searched one by one.
const FEW: usize = 8;

/// A clone is the same environment.
#[derive(Clone)]
pub(crate) struct Environment(Arc<Scope>);

struct Scope {
    parent: Option<Environment>,
    /// Has the [`filter_bit`] of each name here, so that most searches pass by without locking.
    filter: AtomicU64,
    contents: Mutex<Contents>,
}

#[derive(Default)]
struct Contents {
    layer: Layer,
    is_suspect: bool,
}

/// Bindings, which hide those of the older layers. These are shared with copies, and never change.
/// Each is more than twice the size of the one over it, so there are few.
#[derive(Clone, Default)]
struct Layer {
    bindings: Bindings,
    older: Option<Arc<Layer>>,
}

#[derive(Clone)]
enum Bindings {
    Few(SmallVec<[(Text, Value); 2]>),
    Many(HashMap<Text, Value>),
}

#[inline]
fn filter_bit(name: &str) -> u64 {
    let byte = |byte: Option<&u8>| usize::from(byte.copied().unwrap_or(0));
    let bytes = name.as_bytes();
    1 << ((byte(bytes.first()) * 7 + byte(bytes.last()) * 3 + bytes.len()) % 64)
}

impl Environment {
    /// A scope with `bindings`, of which a later one replaces an earlier one of the same name.
    #[inline]
    pub(crate) fn new(
        parent: Option<Environment>,
        bindings: impl IntoIterator<Item = (Text, Value)>,
    ) -> Environment {
        let (mut layer, mut filter) = (Layer::default(), 0);
        for (name, value) in bindings {
            filter |= filter_bit(name.as_str());
            layer.bindings.insert(name, value);
        }
        Environment::of_layer(parent, filter, layer)
    }

    #[inline]
    fn of_layer(parent: Option<Environment>, filter: u64, layer: Layer) -> Environment {
        let contents = Mutex::new(Contents { layer, is_suspect: false });
        Environment(Arc::new(Scope { parent, filter: filter.into(), contents }))
    }

    /// An empty scope inside this one.
    #[inline]
    #[cfg(feature = "jspr")]
    pub(crate) fn child(&self) -> Environment {
        Environment::new(Some(self.clone()), [])
    }

    /// As good as a [`child`](Self::child) where a name may be defined again: if nothing else holds this
    /// scope, nothing can tell that it is used instead. That keeps chains short in a loop.
    #[inline]
    #[cfg(feature = "jspr")]
    pub(crate) fn into_child(self) -> Environment {
        if Arc::strong_count(&self.0) == 1 { self } else { Environment::new(Some(self), []) }
    }

    /// A scope with the same parent, and the bindings that this one has now. It shares them, so that a copy
    /// after each of many definitions does not take quadratic time and space.
    #[cfg(feature = "jspr")]
    pub(crate) fn copy(&self, context: &mut Context) -> Environment {
        let top = &mut self.0.contents.lock().layer;
        if top.bindings.len() > 0 {
            let mut frozen = std::mem::take(top);
            while let Some(older) =
                frozen.older.take_if(|older| older.bindings.len() <= 2 * frozen.bindings.len())
            {
                let newer = std::mem::replace(&mut frozen, Arc::unwrap_or_clone(older)).bindings;
                newer.for_each(|name, value| frozen.bindings.insert(name.clone(), value.clone()));
                context.charge_for(frozen.bindings.len());
            }
            top.older = Some(Arc::new(frozen));
        }
        Environment::of_layer(self.0.parent.clone(), self.0.filter.load(Relaxed), top.clone())
    }

    /// The value of `name` in the innermost scope that has it.
    #[inline]
    pub(crate) fn get(&self, name: &str, context: &mut Context) -> Option<Value> {
        let (bit, mut scope, mut passed) = (filter_bit(name), &*self.0, 0);
        let found = loop {
            if scope.filter.load(Relaxed) & bit != 0
                && let Some(value) = scope.contents.lock().layer.get(name)
            {
                break Some(value.clone());
            }
            let Some(parent) = &scope.parent else { break None };
            (scope, passed) = (&parent.0, passed + 1);
        };
        context.charge_for(passed);
        found
    }

    /// The value of `name` in this very scope.
    #[cfg(feature = "guira")]
    pub(crate) fn get_here(&self, name: &str) -> Option<Value> {
        self.0.contents.lock().layer.get(name).cloned()
    }

    /// The innermost scope that has `name`.
    #[cfg(feature = "guira")]
    pub(crate) fn scope_of(&self, name: &str, context: &mut Context) -> Option<&Environment> {
        let scopes = std::iter::successors(Some(self), |scope| scope.0.parent.as_ref());
        scopes.inspect(|_| context.owed += 1).find(|scope| scope.get_here(name).is_some())
    }

    /// Every name that can be seen from here, in an order that is the same in each run.
    #[cfg(any(feature = "glisp", feature = "guira"))]
    pub(crate) fn names(&self, context: &mut Context) -> Vec<Text> {
        let mut names = Vec::new();
        for scope in std::iter::successors(Some(self), |scope| scope.0.parent.as_ref()) {
            let contents = scope.0.contents.lock();
            for layer in std::iter::successors(Some(&contents.layer), |layer| layer.older.as_deref()) {
                layer.bindings.for_each(|name, _| names.push(name.clone()));
            }
        }
        names.sort_unstable_by(|a, b| a.as_str().cmp(b.as_str()));
        context.owed += names.len();
        names
    }

    /// Binds `name` in this very scope, in place of any value that it had there.
    pub(crate) fn define(&self, name: Text, value: Value, context: &Context) {
        let mut contents = self.0.contents.lock();
        let may_lead_back = matches!(value, Value::Handle(_) | Value::Array(_) | Value::Object(_));
        if may_lead_back && !std::mem::replace(&mut contents.is_suspect, true) {
            context.suspect(&self.0);
        }
        self.0.filter.fetch_or(filter_bit(name.as_str()), Relaxed);
        contents.layer.bindings.insert(name, value);
    }

    #[cfg(feature = "jspr")]
    pub(crate) fn is(&self, other: &Environment) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Layer {
    #[inline]
    fn get(&self, name: &str) -> Option<&Value> {
        let mut layer = self;
        loop {
            if let Some(value) = layer.bindings.get(name) {
                return Some(value);
            }
            layer = layer.older.as_ref()?;
        }
    }
}

impl Default for Bindings {
    #[inline]
    fn default() -> Bindings {
        Bindings::Few(SmallVec::new())
    }
}

impl Bindings {
    #[cfg(feature = "jspr")]
    fn len(&self) -> usize {
        match self {
            Bindings::Few(few) => few.len(),
            Bindings::Many(many) => many.len(),
        }
    }

    #[inline]
    fn get(&self, name: &str) -> Option<&Value> {
        match self {
            Bindings::Few(few) => {
                few.iter().find(|(known, _)| known.as_str() == name).map(|(_, value)| value)
            }
            Bindings::Many(many) => many.get(&Text::from(name)),
        }
    }

    #[inline]
    fn insert(&mut self, name: Text, value: Value) {
        match self {
            Bindings::Few(few) => match few.iter().position(|(known, _)| *known == name) {
                Some(position) => few[position].1 = value,
                None if few.len() < FEW => few.push((name, value)),
                None => *self = Bindings::Many(few.drain(..).chain([(name, value)]).collect()),
            },
            Bindings::Many(many) => drop(many.insert(name, value)),
        }
    }

    fn for_each(&self, mut visit: impl FnMut(&Text, &Value)) {
        match self {
            Bindings::Few(few) => few.iter().for_each(|(name, value)| visit(name, value)),
            Bindings::Many(many) => many.iter().for_each(|(name, value)| visit(name, value)),
        }
    }
}

impl Trace for Environment {
    fn trace(&self, tracer: &mut Tracer) {
        self.0.trace(tracer);
    }
}

impl Trace for Scope {
    fn trace(&self, tracer: &mut Tracer) {
        self.parent.trace(tracer);
        self.contents.lock().layer.trace(tracer);
    }

    fn sever(&self) {
        let layer = std::mem::take(&mut self.contents.lock().layer);
        drop(layer);
    }
}

impl Trace for Layer {
    fn trace(&self, tracer: &mut Tracer) {
        self.bindings.for_each(|_, value| value.trace(tracer));
        self.older.trace(tracer);
    }
}

/// Values see to their own depth.
impl Drop for Scope {
    #[inline]
    fn drop(&mut self) {
        teardown::release(self.parent.take());
    }
}
