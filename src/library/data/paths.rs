//! Reading and changing a value deep inside another, by a path of keys and indexes.
//!
//! A change first follows the path without touching anything, which does all the waiting and finds every
//! error. Then it takes each container out of its parent, so that those not shared change in place.

use std::borrow::Cow;

use smallvec::SmallVec;

use crate::library::support::parameters::Parameter;
use crate::value::{Error, ErrorKind, Object, Text, Value, preview};
use crate::vm::{Call, Interrupt, Native, NativeResult, Primitive, Shortcut};

const MANY: usize = Native::MANY;

pub(in crate::library) static NATIVES: &[Native] = &Native::all_pure([
    Native::new("get", 1, MANY, |call| Path::of_arguments(call, 0)?.get(call))
        .strict()
        .quick()
        .with_shortcut(Shortcut::Two(|step, container| child(step, container)?.cloned()))
        .primitive(Primitive::Get),
    Native::new("get-or", 2, MANY, get_or).quick().with_shortcut(Shortcut::Three(
        |default, step, container| Some(child(step, container)?.unwrap_or(default).clone()),
    )),
    Native::new("has?", 1, MANY, |call| Ok(Path::of_arguments(call, 0)?.follow(call)?.is_ok().into()))
        .strict()
        .quick()
        .with_shortcut(Shortcut::Two(|step, container| Some(child(step, container)?.is_some().into()))),
    Native::new("put", 2, MANY, |call| {
        put_plainly(call).map_or_else(|| put(call, Path::of_arguments(call, 1)?), Ok)
    })
    .quick()
    .primitive(Primitive::Put),
    Native::new("delete", 2, MANY, delete).strict().quick(),
    Native::new("%updates-plainly?", 3, 3, |call| {
        Ok(updates_plainly(call.argument(0), call.argument(1), call.argument(2)).unwrap_or_default())
    })
    .quick()
    .with_shortcut(Shortcut::Three(updates_plainly)),
    // The other parts of `update`. Each takes its steps as an array, before the last argument.
    Native::new("%update-misuse", 3, 3, update_misuse).quick(),
    Native::new("%get-at", 2, 2, |call| Path::of_update(call)?.get(call)).quick(),
    Native::new("%put-at", 3, 3, |call| put(call, Path::of_update(call)?)).quick(),
]);

/// Paths of up to this many steps need no allocation.
const USUAL_STEPS: usize = 4;

/// What is at the end of a path of one step, if the step is of the kind that the container has.
#[inline]
fn child<'a>(step: &Value, container: &'a Value) -> Option<Option<&'a Value>> {
    match (step, container) {
        (Value::Integer(index), Value::Array(array)) => Some(array.get(usize::try_from(*index).ok()?)),
        (_, Value::Object(object)) => Some(object.get(&Text::of(step)?)),
        _ => None,
    }
}

enum Step {
    Key(Text),
    Index(i64),
}

impl Step {
    #[inline]
    fn of(name: &str, step: &Value) -> Result<Step, Error> {
        step.as_integer().map(Step::Index).or_else(|| Text::of(step).map(Step::Key)).ok_or_else(|| {
            let found = step.describe();
            ErrorKind::BadArgs
                .because(format!("`{name}` expected a string or a whole number as a step, found {found}"))
                .hint("each step is an argument of its own, and the array or object comes last")
        })
    }

    #[inline]
    fn child<'v>(&self, container: &'v Value) -> Option<Cow<'v, Value>> {
        match self {
            Step::Key(key) => match container.to_object()? {
                Cow::Borrowed(object) => object.get(key).map(Cow::Borrowed),
                Cow::Owned(object) => object.get(key).cloned().map(Cow::Owned),
            },
            Step::Index(index) => {
                let array = container.as_array()?;
                array.get(array.index_of(*index)).map(Cow::Borrowed)
            }
        }
    }

    /// Moves the child out of `container`. A missing one is an empty object, for `put` to fill.
    fn take_child(&self, container: &mut Value) -> Value {
        let child = match (self, editable(container)) {
            (Step::Key(key), Value::Object(object)) => object.take_value(key),
            (Step::Index(index), Value::Array(array)) => array.take_element(array.index_of(*index)),
            _ => None,
        };
        child.unwrap_or_else(|| Object::new().into())
    }

    /// Replaces the child, or with `None` removes it.
    fn set_child(self, container: &mut Value, child: Option<Value>) {
        match (self, editable(container), child) {
            (Step::Key(key), Value::Object(object), Some(child)) => object.insert(key, child),
            (Step::Key(key), Value::Object(object), None) => object.remove(&key),
            (Step::Index(index), Value::Array(array), Some(child)) => {
                array.set(array.index_of(index), child);
            }
            (Step::Index(index), Value::Array(array), None) => drop(array.remove(array.index_of(index))),
            _ => {}
        }
    }
}

/// Turns a function into the object that it is to a program.
fn editable(container: &mut Value) -> &mut Value {
    if let Some(Cow::Owned(object)) = container.to_object() {
        *container = object.into();
    }
    container
}

/// Steps into the last argument of a call.
struct Path {
    /// Of the public function, for errors.
    name: &'static str,
    steps: SmallVec<[Step; USUAL_STEPS]>,
}

/// Where a path breaks off: `container` has nothing for the step at `depth`.
struct Gap<'v> {
    depth: usize,
    container: Cow<'v, Value>,
}

impl Path {
    #[inline]
    fn new<'v>(
        call: &Call,
        name: &'static str,
        steps: impl Iterator<Item = &'v Value> + Clone,
    ) -> NativeResult<Path> {
        call.wait_for_each(steps.clone())?;
        let mut path = Path { name, steps: SmallVec::new() };
        for step in steps {
            path.steps.push(Step::of(name, step)?);
        }
        Ok(path)
    }

    #[inline]
    fn of_arguments(call: &Call, first: usize) -> NativeResult<Path> {
        Path::new(call, call.name(), (first..call.count() - 1).map(|position| call.argument(position)))
    }

    fn of_update(call: &Call) -> NativeResult<Path> {
        Path::new(call, "update", call.array(call.count() - 2)?.iter())
    }

    /// Waits for each container on the way, but not for the value at the end.
    #[inline]
    fn follow<'c>(&self, call: &'c Call) -> NativeResult<Result<Cow<'c, Value>, Gap<'c>>> {
        let mut container = Cow::Borrowed(call.argument(call.count() - 1));
        for (depth, step) in self.steps.iter().enumerate() {
            call.wait(&container)?;
            let child = match &container {
                Cow::Borrowed(container) => step.child(container),
                Cow::Owned(container) => step.child(container).map(|child| Cow::Owned(child.into_owned())),
            };
            let Some(child) = child else { return Ok(Err(Gap { depth, container })) };
            container = child;
        }
        Ok(Ok(container))
    }

    fn get(&self, call: &Call) -> NativeResult {
        self.follow(call)?.map(Cow::into_owned).map_err(|gap| self.missing(gap.depth, &gap.container).into())
    }

    #[cold]
    fn missing(&self, depth: usize, container: &Value) -> Error {
        let (noun, step) = match &self.steps[depth] {
            Step::Key(key) => ("key", key.as_value().clone()),
            Step::Index(index) => ("index", Value::Integer(*index)),
        };
        let (name, shown, found) = (self.name, preview(&step), container.describe());
        if container.as_array().is_none() && container.to_object().is_none() {
            let why =
                format!("`{name}` expected an array or an object for the {noun} {shown}, found {found}");
            return ErrorKind::BadArgs.because(why);
        }
        let error = ErrorKind::NoKey.because(format!("`{name}` found no {noun} {shown} in {found}"));
        error.with("key", step).with("in", container.clone()).hint(match name {
            "put" => "`put` adds keys to objects; `snoc` adds an element to an array",
            _ => "`get-or` gives a default for what is missing, and `has?` tests for it",
        })
    }

    /// `root` with the end of this path, which has been followed, replaced or with `None` removed.
    fn replace(mut self, mut root: Value, mut replacement: Option<Value>) -> Value {
        let mut containers = SmallVec::<[Value; USUAL_STEPS]>::new();
        for step in &self.steps[..self.steps.len().saturating_sub(1)] {
            let child = step.take_child(&mut root);
            containers.push(std::mem::replace(&mut root, child));
        }
        containers.push(root);
        while let (Some(step), Some(mut container)) = (self.steps.pop(), containers.pop()) {
            step.set_child(&mut container, replacement);
            replacement = Some(container);
        }
        replacement.unwrap_or_default()
    }
}

fn get_or(call: &mut Call) -> NativeResult {
    let found = Path::of_arguments(call, 1)?.follow(call)?.ok().map(Cow::into_owned);
    Ok(found.unwrap_or_else(|| call.take(0)))
}

/// The usual case of `put`: every container on the way is there and resolved, and so is any element that is replaced.
fn put_plainly(call: &mut Call) -> Option<Value> {
    fn replace(call: &mut Call, step: usize, container: &mut Value) {
        let is_last = step + 2 == call.count();
        let changed = |call: &mut Call, child: Option<Value>| {
            let mut child = child.unwrap_or_default();
            replace(call, step + 1, &mut child);
            child
        };
        match (container, call.take(step)) {
            (Value::Array(array), Value::Integer(index)) => {
                let child =
                    if is_last { call.take(0) } else { changed(call, array.take_element(index as usize)) };
                array.set(index as usize, child);
            }
            (Value::Object(object), key) if let Some(key) = Text::of(&key) => {
                let child = if is_last { call.take(0) } else { changed(call, object.take_value(&key)) };
                object.insert(key, child);
            }
            _ => unreachable!("the path has been followed"),
        }
    }

    let last_step = call.count().checked_sub(2).filter(|steps| (1..=USUAL_STEPS).contains(steps))?;
    let innermost =
        (1..last_step).try_fold(call.argument(last_step + 1), |it, step| child(call.argument(step), it)?)?;
    if child(call.argument(last_step), innermost)?.is_none() && innermost.as_array().is_some() {
        return None;
    }
    let mut root = call.take(last_step + 1);
    replace(call, 1, &mut root);
    Some(root)
}

/// Whether `update` of one step has nothing to wait for or to report.
fn updates_plainly(function: &Value, step: &Value, container: &Value) -> Option<Value> {
    Some((Parameter::Callable.admits(function) && child(step, container).flatten().is_some()).into())
}

fn put(call: &mut Call, path: Path) -> NativeResult {
    if let Err(Gap { depth, container }) = path.follow(call)? {
        let first_index = path.steps[depth..].iter().position(|step| matches!(step, Step::Index(_)));
        if container.to_object().is_none() || first_index == Some(0) {
            return Err(path.missing(depth, &container).into());
        } else if let Some(further) = first_index {
            return Err(path.missing(depth + further, &Object::new().into()).into());
        }
    }
    Ok(path.replace(call.take(call.count() - 1), Some(call.take(0))))
}

fn delete(call: &mut Call) -> NativeResult {
    let path = Path::of_arguments(call, 0)?;
    let is_there = path.follow(call)?.is_ok();
    let root = call.take(call.count() - 1);
    Ok(if is_there { path.replace(root, None) } else { root })
}

/// `(%update-misuse f steps x)` gives the error for that `update`, or null if it is sound.
fn update_misuse(call: &mut Call) -> NativeResult {
    if !Parameter::Callable.admits(call.argument(0)) {
        let found = call.argument(0).describe();
        let why = format!("`update` expected a function or an index as argument 1, found {found}");
        return Ok(ErrorKind::BadArgs.because(why).hint("the order is (update f step… x)").into());
    }
    match Path::of_update(call).and_then(|path| path.get(call)) {
        Err(Interrupt::Throw(error)) => Ok(error),
        other => other.map(|_| Value::Null),
    }
}
