//! Macro expansion, as a state machine with a stack of its own.
//!
//! Macros written in Rust run on the spot. For any other the expander stops and asks for the call, so a
//! macro can block, throw and be preempted like other code.

use super::binders::{Binders, bound_after};
use super::written::{OpenCalls, WrittenCall};
use super::{Environment, MAX_CODE_DEPTH, max_nodes, template, too_deep, too_large};
use crate::value::{Array, Error, ErrorKind, ModuleId, Object, Place, Text, Value, View};
use crate::vm::{Intrinsic, MacroCall, Step, World};

/// Macro calls on one form before it is taken not to settle.
const MAX_STEPS: u32 = 10_000;

/// Forms between two chances for the fiber to be preempted.
const FORMS_PER_PAUSE: u32 = 256;

pub(crate) struct Expander {
    environment: Environment,
    /// The forms whose parts are being expanded, the outermost first.
    open: Vec<Open>,
    binders: Binders,
    /// What the next answer is for.
    awaiting: Awaiting,
    /// The innermost known place at or around the current form.
    place: Place,
    /// Macro calls on the current form so far.
    steps: u32,
    /// Parts of all the forms that have been opened.
    size: usize,
    pub(super) can_pause: bool,
    /// Set if calls are to be labelled.
    calls: Option<OpenCalls>,
}

enum Awaiting {
    /// Nothing: go on with this form.
    Pause(Value),
    /// The form to expand, which may not be resolved yet.
    Form,
    /// The value of the macro that this form calls.
    Macro(Array),
    /// A handler's value, which stands for the form's whole expansion.
    Replacement,
}

struct Open {
    form: Value,
    /// Its elements or values. The first `done` are expanded.
    parts: Vec<Value>,
    done: usize,
    place: Place,
}

enum Progress {
    /// Expand this in place of the current form.
    Again(Value),
    Expanded(Value),
    Ask(Awaiting, Step),
}

/// Whether the bindings of a `$closure` define macros, so that its code can only be expanded when it runs.
pub(super) fn defines_macros(bindings: &Value) -> bool {
    bindings
        .as_object()
        .is_some_and(|bindings| bindings.iter().any(|(key, _)| key.as_str().starts_with("macro.")))
}

impl Expander {
    pub(crate) fn new(form: Value, place: Place, environment: Environment) -> Expander {
        Expander {
            environment,
            open: Vec::new(),
            binders: Binders::default(),
            awaiting: Awaiting::Pause(form),
            place,
            steps: 0,
            size: 0,
            can_pause: true,
            calls: None,
        }
    }

    /// Keeps each call as it was written, for `jaspr check`.
    pub(crate) fn labelling_calls(self) -> Expander {
        Expander { calls: Some(OpenCalls::default()), ..self }
    }

    /// Makes the next answer stand for the whole expansion of the current form.
    pub(crate) fn give_up_on_form(&mut self) {
        self.awaiting = Awaiting::Replacement;
    }

    pub(super) fn environment(&self) -> &Environment {
        &self.environment
    }

    /// Goes on as a routine does. It is done with the expanded form.
    pub(crate) fn resume(&mut self, answer: Value, world: &World) -> Step {
        let mut progress = match std::mem::replace(&mut self.awaiting, Awaiting::Form) {
            Awaiting::Pause(form) => Progress::Again(form),
            awaiting if !answer.is_known_resolved() => {
                Progress::Ask(awaiting, Step::resolve(answer, self.place))
            }
            Awaiting::Form => Progress::Again(answer),
            Awaiting::Macro(form) => self.call_macro(answer, form, world),
            Awaiting::Replacement => Progress::Expanded(answer),
        };
        let mut forms = 0;
        loop {
            progress = match progress {
                Progress::Again(form) if self.can_pause && forms == FORMS_PER_PAUSE => {
                    Progress::Ask(Awaiting::Pause(form), Step::resolve(Value::Null, self.place))
                }
                Progress::Again(form) => {
                    forms += 1;
                    self.visit(form.into_settled(), world)
                }
                Progress::Expanded(form) => {
                    let form = match &mut self.calls {
                        Some(calls) => calls.label(self.open.len(), form),
                        None => form,
                    };
                    let Some(open) = self.open.last_mut() else { return Step::Done(form) };
                    open.parts[open.done] = form;
                    open.done += 1;
                    self.next_part()
                }
                Progress::Ask(awaiting, step) => {
                    self.awaiting = awaiting;
                    return step;
                }
            };
        }
    }

    fn visit(&mut self, form: Value, world: &World) -> Progress {
        if !form.is_known_resolved() {
            return Progress::Ask(Awaiting::Form, Step::resolve(form, self.place));
        }
        self.place = form.place().or(self.place);
        match form.view() {
            View::Array(array) if !array.is_empty() => self.visit_call(array, world),
            View::Object(object) if !object.is_empty() && object.get_str("$closure").is_none() => {
                let values = object.iter().map(|(_, value)| value.clone()).collect();
                self.descend(form, values)
            }
            _ if is_closure(&form) => self.fail(closure_as_code("expanded")),
            _ => Progress::Expanded(form),
        }
    }

    fn visit_call(&mut self, form: &Array, world: &World) -> Progress {
        let head = form.get(0).and_then(Text::of);
        match head.as_ref().map(Text::as_str) {
            Some("") => Progress::Expanded(form.clone().into()),
            Some("$syntax-quote") => self.rewritten(template::build(form, self.environment.module(), world)),
            _ => match head.and_then(|head| self.macro_of_call(head, form, world)) {
                Some(function) if function.is_known_resolved() => {
                    self.call_macro(function, form.clone(), world)
                }
                Some(pending) => {
                    Progress::Ask(Awaiting::Macro(form.clone()), Step::resolve(pending, self.place))
                }
                None => self.descend(form.clone().into(), form.to_vec()),
            },
        }
    }

    fn macro_of_call(&mut self, head: Text, form: &Array, world: &World) -> Option<Value> {
        let found = self.environment.macro_named(&head, world);
        let found = found.filter(|found| !(world.host.macro_yields(found) && self.is_bound(&head, world)));
        let found = found.map(|binding| world.value_of(binding));
        if let Some(calls) = &mut self.calls {
            let call = WrittenCall { head, form: form.clone(), place: self.place, is_macro: found.is_some() };
            calls.begin(self.open.len(), call);
        }
        found
    }

    /// Whether the program has a binding of its own for `head`, which the library's own code cannot mean.
    fn is_bound(&mut self, head: &Text, world: &World) -> bool {
        for depth in self.binders.depth()..self.open.len() {
            let (Open { form, parts, done, .. }, inner) = (&self.open[depth], self.open.get(depth + 1));
            let names =
                form.as_array().and_then(|_| bound_after(&parts[..*done], inner.map(|open| &open.form)));
            self.binders.enter(names.unwrap_or_default());
        }
        let locals = self.binders.spelled_like(head).map(|name| (name, ()));
        head.mark().is_none_or(|mark| mark.module != ModuleId::LIBRARY)
            && self.environment.meaning(head, locals, world).is_some()
    }

    fn call_macro(&mut self, function: Value, form: Array, world: &World) -> Progress {
        let head = form.get(0).and_then(Text::of).unwrap_or_else(|| "".into());
        self.steps += 1;
        if self.steps > MAX_STEPS {
            let why = format!("the expansion of `{head}` has not settled after {MAX_STEPS} steps");
            return self.fail(
                ErrorKind::LimitExceeded
                    .because(why)
                    .hint("look for a macro that expands to a call of itself"),
            );
        } else if !function.is_function() {
            return self.fail(
                ErrorKind::NotCallable
                    .because(format!("the macro `{head}` is {}, not a function", function.describe())),
            );
        }
        if let View::Native(native) = function.view()
            && let Some(Intrinsic::Macro(expand)) = native.intrinsic
        {
            let arguments = &form.to_vec()[1..];
            return self.rewritten(expand(&MacroCall {
                name: native.name,
                arguments,
                mark: head.mark(),
                world,
            }));
        }
        Progress::Ask(
            Awaiting::Form,
            Step::Call { function, arguments: form.slice(1..usize::MAX), place: self.place },
        )
    }

    fn rewritten(&self, result: Result<Value, Error>) -> Progress {
        result.map_or_else(|error| self.fail(error), Progress::Again)
    }

    fn fail(&self, error: Error) -> Progress {
        Progress::Ask(Awaiting::Replacement, Step::throw(error, self.place))
    }

    fn descend(&mut self, form: Value, parts: Vec<Value>) -> Progress {
        self.size += parts.len();
        if self.open.len() >= MAX_CODE_DEPTH {
            return self.fail(too_deep());
        } else if self.size > max_nodes() {
            return self.fail(too_large());
        }
        self.open.push(Open { form, parts, done: 0, place: self.place });
        self.next_part()
    }

    /// Begins the next part of the innermost open form, or closes that form.
    fn next_part(&mut self) -> Progress {
        let Some(mut open) = self.open.pop() else { return Progress::Expanded(Value::Null) };
        self.binders.truncate(self.open.len());
        (self.place, self.steps) = (open.place, 0);
        let is_closure_form = open.form.as_array().is_some() && open.parts[0].as_str() == Some("$closure");
        if is_closure_form && open.done == 2 && defines_macros(&open.parts[1]) {
            open.done += 1;
        }
        if let Some(part) = open.parts.get_mut(open.done).map(Value::take) {
            self.open.push(open);
            return Progress::Again(part);
        }
        // What a macro built has no place of its own, and gets that of the macro's call.
        Progress::Expanded(match open.form.as_object() {
            Some(object) => {
                object.iter().map(|(key, _)| key.clone()).zip(open.parts).collect::<Object>().into()
            }
            None => Array::from(open.parts).with_place(open.place).into(),
        })
    }
}

pub(super) fn is_closure(form: &Value) -> bool {
    form.is_function() || form.as_object().is_some_and(|object| object.get_str("$closure").is_some())
}

pub(super) fn closure_as_code(verb: &str) -> Error {
    ErrorKind::EvalFailed
        .because(format!("a closure is not code, and cannot be {verb}"))
        .hint("quote it to use it as a value")
}
