//! The macro `loop-as`.
//!
//! A loop is a function with a parameter for each variable. When the body uses the loop's name only as
//! `(name {var: next})`, those calls become plain tail calls, and a turn builds no object. When it does
//! anything else with the name (passes it on, shadows it, gives it a computed object), the body is left
//! as it is and the name is bound to a function that takes the object apart.

use super::forms::{form, fresh_name, library_name, misuse, quoted};
use crate::value::{Array, Error, ErrorKind, Object, Text, Value};
use crate::vm::{Call, MacroCall, Native, NativeResult, World};

/// Nesting that the rewriting follows on the native stack. A deeper body is left as it is.
const MAX_REWRITTEN_DEPTH: usize = 128;

pub(in crate::library) static MACROS: &[Native] = &[Native::new_macro("loop-as", loop_as)];

pub(in crate::library) static NATIVES: &[Native] =
    &[Native::new("%next-turn", 3, 3, next_turn).strict().pure()];

fn loop_as(call: &MacroCall) -> Result<Value, Error> {
    let usage = || misuse(call, "write (loop-as name {variable: first-value} body)");
    let [name, variables, body] = call.arguments else { return Err(usage()) };
    let (name, variables) = Text::of(name).zip(variables.as_object()).ok_or_else(usage)?;
    let mut shape =
        Loop { name, variables, function: fresh_name(call.world), kept: Object::new(), world: call.world };

    let body = match shape.rewrite(body, Reading::Code, 0) {
        Ok(Some(body)) => shape.with_kept_values(body),
        Ok(None) | Err(Irregular) => shape.with_name_bound(body),
    };
    let parameters = variables.iter().map(|(variable, _)| variable.clone().into());
    let definition = form([library_name("fn-")].into_iter().chain(parameters).chain([body]));
    let bindings: Object = Text::of(&shape.function).map(|name| (name, definition)).into_iter().collect();
    let first_turn =
        form([shape.function].into_iter().chain(variables.iter().map(|(_, first)| first.clone())));
    Ok(form([library_name("let"), bindings.into(), first_turn]))
}

struct Loop<'a> {
    name: Text,
    variables: &'a Object,
    /// The name of the function that takes the variables in order.
    function: Value,
    /// For each variable that some call leaves out, a second name, which the body cannot shadow.
    kept: Object,
    world: &'a World,
}

/// The body uses the loop's name in a way that cannot be rewritten.
struct Irregular;

#[derive(Clone, Copy, PartialEq)]
enum Reading {
    Code,
    /// Inside a syntax quote, where a call may be code or data.
    Template,
}

impl Loop<'_> {
    /// `code` with its calls of the loop made positional; none if it has no such call.
    fn rewrite(&mut self, code: &Value, reading: Reading, depth: usize) -> Result<Option<Value>, Irregular> {
        if depth > MAX_REWRITTEN_DEPTH || code.as_str() == Some(self.name.as_str()) {
            Err(Irregular)
        } else if let Some(elements) = code.as_array() {
            Ok(self.rewrite_call(elements, reading, depth)?.map(|call| call.with_place(code.place()).into()))
        } else if let Some(entries) = code.as_object() {
            let mut changed: Option<Object> = None;
            for (key, value) in entries.iter() {
                if *key == self.name {
                    return Err(Irregular);
                } else if let Some(value) = self.rewrite(value, reading, depth + 1)? {
                    changed.get_or_insert_with(|| entries.clone()).insert(key.clone(), value);
                }
            }
            Ok(changed.map(Value::from))
        } else {
            Ok(None)
        }
    }

    fn rewrite_call(
        &mut self,
        call: &Array,
        reading: Reading,
        depth: usize,
    ) -> Result<Option<Array>, Irregular> {
        let reading = match call.get(0).and_then(Text::of) {
            Some(head) if reading == Reading::Code && call.len() == 2 => match head.as_str() {
                "" => return Ok(None),
                "$syntax-quote" => Reading::Template,
                _ if head == self.name && head.mark() == self.name.mark() => {
                    let changes = call.get(1).and_then(Value::as_object).ok_or(Irregular)?;
                    return self.positional_call(changes, depth).map(Some);
                }
                _ => reading,
            },
            _ => reading,
        };
        let mut changed: Option<Array> = None;
        for (position, element) in call.iter().enumerate() {
            if let Some(element) = self.rewrite(element, reading, depth + 1)? {
                changed.get_or_insert_with(|| call.clone()).set(position, element);
            }
        }
        Ok(changed)
    }

    fn positional_call(&mut self, changes: &Object, depth: usize) -> Result<Array, Irregular> {
        if changes.iter().any(|(key, _)| self.variables.get(key).is_none()) {
            return Err(Irregular);
        }
        let mut call = vec![self.function.clone()];
        for (variable, _) in self.variables.iter() {
            call.push(match changes.get(variable) {
                Some(next) => self.rewrite(next, Reading::Code, depth + 1)?.unwrap_or_else(|| next.clone()),
                None => self.keep(variable),
            });
        }
        Ok(call.into())
    }

    fn keep(&mut self, variable: &Text) -> Value {
        let name = self.kept.get(variable).cloned().unwrap_or_else(|| fresh_name(self.world));
        self.kept.insert(variable.clone(), name.clone());
        name
    }

    fn with_kept_values(&self, body: Value) -> Value {
        let bindings = self.kept.iter().flat_map(|(variable, name)| [name.clone(), variable.clone().into()]);
        form([library_name("let*")].into_iter().chain(bindings).chain([body]))
    }

    fn with_name_bound(&self, body: &Value) -> Value {
        let changes = fresh_name(self.world);
        let current: Object =
            self.variables.iter().map(|(variable, _)| (variable.clone(), variable.clone().into())).collect();
        let arguments =
            form([library_name("%next-turn"), quoted(self.name.clone()), current.into(), changes.clone()]);
        let next_turn = form([library_name("apply"), self.function.clone(), arguments]);
        let recur = form([library_name("fn"), changes, next_turn]);
        form([library_name("let*"), self.name.clone().into(), recur, body.clone()])
    }
}

/// `(%next-turn name current changes)` gives the values of a loop's variables for its next turn.
fn next_turn(call: &mut Call) -> NativeResult {
    let (name, current, changes) = (call.string(0)?, call.object(1)?, call.value(2)?);
    let Some(changes) = changes.as_object() else {
        let why = format!("the loop `{name}` expected an object, found {}", changes.describe());
        return Err(ErrorKind::BadArgs
            .because(why)
            .hint(format!("write ({name} {{variable: next-value}})"))
            .into());
    };
    if let Some((stranger, _)) = changes.iter().find(|(key, _)| current.get(key).is_none()) {
        let error = ErrorKind::BadArgs.because(format!("the loop `{name}` has no variable `{stranger}`"));
        return Err(error.hint("give every variable a first value in `loop-as`").into());
    }
    Ok(form(current.iter().map(|(variable, value)| changes.get(variable).unwrap_or(value).clone())))
}
