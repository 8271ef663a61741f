//! Expanding, compiling and running forms: the ways in to the compiler, and the natives behind `$eval`.

use super::analyze::Analyzer;
use super::expand::Expander;
use super::generate::generate;
use super::{Environment, Usage, names};
use crate::value::{Error, ErrorKind, Function, ModuleId, Object, Place, Text, Value};
use crate::vm::{Call, Interrupt, Native, NativeResult, Routine, Step, World};

/// The fuel for compiling a small form. A large one is charged by its length as well.
const COMPILE_FUEL: i64 = 64;

/// Scopes of code that is compiled within code that was compiled within … Finding a name passes them all.
/// As deep as source can nest.
const MAX_SCOPES: usize = 1000;

/// What runs for the expanded `form` of the definition `name`, or of a main expression: the function itself, if
/// all that the form does is to make one.
pub(crate) fn compile_form(
    form: &Value,
    name: Option<&Text>,
    place: Place,
    environment: &Environment,
    world: &World,
) -> Compiled {
    match code_of_function(form) {
        Some(code) => Compiled::Function(compile_function(code, name, place, environment, world)),
        None => Compiled::Expression(compile_expression(form, place, environment, world)),
    }
}

pub(crate) enum Compiled {
    /// The form's value.
    Function(Function),
    /// A function of no arguments that computes it.
    Expression(Function),
}

/// A function of no arguments that evaluates `code`, which is expanded and fully resolved.
fn compile_expression(code: &Value, place: Place, environment: &Environment, world: &World) -> Function {
    let mut analyzer = Analyzer::new(environment, place, world);
    let function = analyzer.outermost_expression(code);
    generate(&analyzer.finish(), function, world)
}

/// The function with `code` as its code. Within it, `name` means the function itself.
fn compile_function(
    code: &Value,
    name: Option<&Text>,
    place: Place,
    environment: &Environment,
    world: &World,
) -> Function {
    let mut analyzer = Analyzer::new(environment, place, world);
    let function = analyzer.outermost_function(code, name);
    generate(&analyzer.finish(), function, world)
}

/// The code of `form`, if all that it does is to make a function.
fn code_of_function(form: &Value) -> Option<&Value> {
    let form = form.as_array().filter(|form| form.len() == 4)?;
    let is_empty = |position| form.get(position).and_then(Value::as_object).is_some_and(Object::is_empty);
    form.get(2)
        .filter(|_| form.get(0).and_then(Value::as_str) == Some("$closure") && is_empty(1) && is_empty(3))
}

/// Compiles a function that is written as data, whose code is fully resolved.
pub(crate) fn compile_data(function: &Object, world: &World) -> Result<Function, Error> {
    let part = |key| function.get_str(key).unwrap_or(&Value::Null);
    let contexts = part("$closure")
        .as_object()
        .filter(|contexts| contexts.iter().all(|(_, names)| names.as_object().is_some()));
    let contexts = contexts.ok_or_else(|| {
        ErrorKind::NotCallable
            .because(format!(
                "the `$closure` of a function is an object of objects, found {}",
                part("$closure").describe()
            ))
            .hint("as in {$closure: {value: {x: 1}}, $code: x}")
    })?;
    Ok(compile_function(part("$code"), None, Place::NONE, &Environment::of_contexts(contexts), world))
}

/// Expands a definition of the library on the spot. None unless it uses only macros written in Rust, and uses them
/// rightly.
pub(crate) fn expand_library_form(form: Value, world: &World) -> Option<Value> {
    let mut expander = Expander::new(form, Place::NONE, Environment::of_module(ModuleId::LIBRARY));
    expander.can_pause = false;
    if let Step::Done(expanded) = expander.resume(Value::Null, world) { Some(expanded) } else { None }
}

/// None unless the definition is a function.
pub(crate) fn compile_library_function(name: &str, expanded: &Value, world: &World) -> Option<Function> {
    let environment = Environment::of_module(ModuleId::LIBRARY);
    Some(compile_function(code_of_function(expanded)?, Some(&name.into()), Place::NONE, &environment, world))
}

/// Expands and evaluates a form: as the definition of `name`, or without one as a program's main value, which
/// is fully resolved first.
pub(crate) struct Evaluation {
    expander: Expander,
    name: Option<Text>,
    place: Place,
    stage: Stage,
}

enum Stage {
    Expanding,
    Running,
    Resolving,
}

impl Evaluation {
    pub(crate) fn new(form: Value, name: Option<Text>, place: Place, environment: Environment) -> Evaluation {
        Evaluation { expander: Expander::new(form, place, environment), name, place, stage: Stage::Expanding }
    }

    /// False to the end for a form that only makes a function, and so has no effect.
    pub(crate) fn has_run_code(&self) -> bool {
        !matches!(self.stage, Stage::Expanding)
    }
}

impl Routine for Evaluation {
    fn resume(&mut self, answer: Value, world: &World) -> Step {
        match self.stage {
            Stage::Expanding => match self.expander.resume(answer, world) {
                Step::Done(form) => {
                    let (environment, place) = (self.expander.environment(), form.place().or(self.place));
                    match compile_form(&form, self.name.as_ref(), place, environment, world) {
                        Compiled::Function(function) => {
                            environment.usage().into_iter().for_each(Usage::note_function);
                            Step::Done(Value::Function(function))
                        }
                        Compiled::Expression(function) => {
                            self.stage = Stage::Running;
                            Step::call(Value::Function(function), [], Place::NONE)
                        }
                    }
                }
                request => request,
            },
            Stage::Running if self.name.is_none() => {
                self.stage = Stage::Resolving;
                Step::resolve(answer, self.place)
            }
            Stage::Running | Stage::Resolving => Step::Done(answer),
        }
    }
}

impl Routine for Expander {
    fn resume(&mut self, answer: Value, world: &World) -> Step {
        Expander::resume(self, answer, world)
    }
}

/// Compiled code passes its scope to these natives last. Only a handler's value can have replaced it.
fn environment(call: &Call) -> NativeResult<Environment> {
    let position = call.count() - 1;
    Ok(Environment::from_value(call.value(position)?).ok_or_else(|| call.expected(position, "a scope"))?)
}

/// Adds arrays of names and of their values to a scope.
pub(super) static EXTEND_SCOPE: Native = Native::new("$scope", 3, 3, |call| {
    let locals = call.array(0)?.iter().filter_map(Text::of).zip(call.array(1)?.iter().cloned());
    let outer = environment(call)?;
    if outer.depth() >= MAX_SCOPES {
        let why = format!("uses of `eval` and of local macros nest more than {MAX_SCOPES} deep");
        let hint =
            "look for code that evaluates itself, or a macro whose expansion contains a call of itself";
        return Err(ErrorKind::LimitExceeded.because(why).hint(hint).into());
    }
    Ok(outer.extended(locals.collect()).to_value())
});

/// A function that evaluates a form in a scope.
pub(super) static COMPILE: Native = Native::new("eval", 2, 2, |call| {
    let function = compile_expression(call.resolved(0)?, call.place(), &environment(call)?, call.world());
    call.turn.fuel -= COMPILE_FUEL;
    Ok(Value::Function(function))
})
.strict();

pub(super) static EXPAND: Native = Native::new("macroexpand", 2, 2, |call| {
    Err(Interrupt::Run(Box::new(Expander::new(call.resolved(0)?.clone(), Place::NONE, environment(call)?))))
})
.strict();

/// Looks up a name, given a context, the name and a scope.
pub(super) static LOOK_UP: Native = Native::new("context-get", 3, 3, |call| {
    let (context, name, environment) = (call.string(0)?, call.text(1)?, environment(call)?);
    let full_name = if context == "value" { name.clone() } else { Text::from(format!("{context}.{name}")) };
    environment.value(&full_name.annotated(Place::NONE, name.mark()), call.world()).ok_or_else(|| {
        let why = format!("`{name}` is not bound in the context `{context}`");
        ErrorKind::NoBinding.because(why).with("name", name.plain().clone()).into()
    })
})
.strict();

/// Throws for an unbound name, given it, the local names and a scope. The search for a near name waits
/// until now, since most such code is never reached or is there to be caught.
pub(super) static UNBOUND: Native = Native::new("$unbound", 3, 3, |call| {
    let mut in_scope: Vec<_> = call.array(1)?.iter().filter_map(Value::as_str).map(String::from).collect();
    in_scope.extend(environment(call)?.names(call.world()));
    call.turn.fuel -= in_scope.len() as i64;
    Err(names::unbound(call.string(0)?, &in_scope).into())
});
