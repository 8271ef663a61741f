//! A guest's own objects, and how they look from Jaspr.
//!
//! Invariant: Jaspr holds no such object, nor any container of one, but through an [`Export`]. So only
//! evaluators move references about among them, which the collector of cycles relies on.

use std::any::Any;
use std::sync::{Arc, LazyLock};

use super::{Driver, Realm, State, Trace};
use crate::value::graph::replace_leaves;
use crate::value::{Function, Handle, Resource, Value};
use crate::vm::{
    Annotation, Code, Index, Instruction, Interrupt, Native, Prototype, Register, Signature, Tables,
};

/// A guest's value of a kind that Jaspr lacks. It is equal only to itself.
pub(crate) trait Opaque: Trace + Any {
    /// One lower-case word, such as `closure`.
    fn kind(&self) -> &'static str;

    /// Whether Jaspr gets it as a function.
    fn is_callable(&self) -> bool;
}

struct Held(Box<dyn Opaque>);

impl Resource for Held {
    fn kind(&self) -> &'static str {
        self.0.kind()
    }
}

/// `object` as a value. However deeply such values nest, dropping them does not recurse.
pub(crate) fn hold(object: impl Opaque) -> Value {
    Value::Handle(Handle::new(Held(Box::new(object))))
}

/// The object that [`hold`] made `value` of, if it is a `T`.
#[inline]
pub(crate) fn held<T: Opaque>(value: &Value) -> Option<&T> {
    let object: &dyn Any = opaque(value)?;
    object.downcast_ref()
}

#[inline]
pub(super) fn opaque(value: &Value) -> Option<&dyn Opaque> {
    let Value::Handle(handle) = value else { return None };
    handle.get::<Held>().map(|held| &*held.0)
}

/// An object in Jaspr's hands.
struct Export {
    object: Value,
    /// Comes last, so that it outlives the object.
    realm: Arc<Realm>,
}

impl Resource for Export {
    fn kind(&self) -> &'static str {
        opaque(&self.object).map_or("handle", Opaque::kind)
    }

    fn is_state(&self) -> bool {
        false
    }
}

/// `value` as Jaspr may have it, and the steps that this took.
pub(super) fn export(value: &Value, realm: &Arc<Realm>) -> (Value, usize) {
    replace_leaves(value, |leaf| {
        let is_callable = opaque(leaf)?.is_callable();
        let export = Value::Handle(Handle::new(Export { object: leaf.clone(), realm: realm.clone() }));
        Some(match is_callable {
            true => Value::Function(Function::new(ENTRANCE.clone(), [export].into_iter().collect())),
            false => export,
        })
    })
}

/// Undoes [`export`] for one object. That of another realm stays as it is, and is called as Jaspr would.
pub(super) fn reclaim(value: Value, realm: &Arc<Realm>) -> Value {
    let wrapper = match &value {
        Value::Function(Function(closure)) if triomphe::Arc::ptr_eq(&closure.prototype, &ENTRANCE) => {
            closure.captures.first()
        }
        other => Some(other),
    };
    let Some(Value::Handle(handle)) = wrapper else { return value };
    match handle.get::<Export>() {
        Some(export) if Arc::ptr_eq(&export.realm, realm) => export.object.clone(),
        _ => value,
    }
}

static ENTER: Native = Native::new("$call-guest", 2, 2, |call| {
    call.resolved(1)?;
    let arguments = call.take_array(1)?;
    let Export { object, realm } = call.resource(0, "a guest's function")?;
    Err(Interrupt::Run(Driver::start(State::Called(object.clone(), arguments), realm.clone())))
})
.strict();

/// The code of every exported function, whose one capture is its [`Export`].
static ENTRANCE: LazyLock<triomphe::Arc<Prototype>> = LazyLock::new(|| {
    let signature = Signature { parameters: 0, exact: Signature::NEVER_EXACT, packs: true };
    let base: Register = signature.array_register().plus(1);
    let size = base.index() as u32 + 2;
    let instructions = vec![
        Instruction::Capture { to: base, capture: Index(0) },
        Instruction::Move { to: base.plus(1), from: signature.array_register() },
        Instruction::Native { count: 2, base, native: &ENTER },
        Instruction::Return { from: base, size },
    ];
    let annotations = vec![Annotation::default(); instructions.len()];
    let code = Code { instructions, annotations, size, ..Code::default() };
    let tables = Tables { capture_names: [Some("guest".into())].into(), ..Tables::default() };
    let quoted = Value::from(vec!["".into(), Value::Native(&ENTER)]);
    let source = vec![quoted, "guest".into(), "$args".into()].into();
    triomphe::Arc::new(Prototype::new(code, signature, tables, source))
});
