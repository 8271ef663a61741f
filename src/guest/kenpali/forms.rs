//! Building core forms that evaluate strictly from left to right.
//!
//! The core runs the operands of a call concurrently. So an operand that does any work is first bound by
//! `($case ($force operand) 'name …)`, at which no fiber splits, and the call gets only *atoms*.

use super::natives;
use crate::value::{Array, Object, Place, Text, Value};
use crate::vm::{Native, Shortcut};

/// Each operand that is bound nests the rest one level deeper, so long lists are built in pieces.
pub(super) const PIECE: usize = 32;

#[derive(Default)]
pub(super) struct Forms {
    names: usize,
    /// The place that new forms get.
    pub(super) place: Place,
    /// Whether the program keeps a trace of its calls, as `natives::traces` describes.
    pub(super) is_traced: bool,
}

/// One of the things that happen, in order, before a body.
pub(super) enum Stage {
    Bind(Text, Value),
    /// Functions that can call each other, by name.
    Functions(Object),
}

pub(super) fn quote(value: impl Into<Value>) -> Value {
    vec!["".into(), value.into()].into()
}

pub(super) fn native(name: &str) -> Value {
    quote(Value::Native(natives::named(name)))
}

fn head_of(form: &Value) -> Option<&Value> {
    form.as_array()?.get(0)
}

/// The value of a form that is quoted.
pub(super) fn constant(form: &Value) -> Option<&Value> {
    form.as_array().filter(|_| head_of(form).and_then(Value::as_str) == Some(""))?.get(1)
}

fn native_of(form: &Value) -> Option<&'static Native> {
    if let Value::Native(native) = constant(form)? { Some(native) } else { None }
}

/// Whether it neither does nor depends on anything, so that its turn makes no difference.
fn is_atom(form: &Value) -> bool {
    head_of(form).is_none_or(|head| matches!(head.as_str(), Some("" | "$closure")))
}

/// Whether it is over before a fiber could be preempted in it.
fn is_instant(form: &Value) -> bool {
    head_of(form).and_then(native_of).is_some_and(|native| !matches!(native.shortcut, Shortcut::None))
        && form.as_array().is_some_and(|call| call.iter().all(is_atom))
}

impl Forms {
    pub(super) fn fresh_name(&mut self) -> Text {
        self.names += 1;
        format!("v{}", self.names).into()
    }

    pub(super) fn form(&self, parts: impl IntoIterator<Item = Value>) -> Value {
        Array::from_iter(parts).with_place(self.place).into()
    }

    pub(super) fn conditional(&self, test: Value, then: Value, otherwise: Value) -> Value {
        self.form(["$if".into(), test, then, otherwise])
    }

    /// Keeps a call out of tail position, so that an error in code without places has its caller's.
    pub(super) fn returning_here(&self, call: Value) -> Value {
        self.form(["$force".into(), call])
    }

    pub(super) fn function(&self, parameters: impl IntoIterator<Item = Value>, body: Value) -> Value {
        self.closure([quote(Array::from_iter(parameters)), body])
    }

    /// A Kenpali function. Its `name` is the body of a second clause, which no call reaches.
    pub(super) fn named_function(&self, name: Value, parameters: [Value; 2], body: Value) -> Value {
        let parameters = quote(Array::from_iter(parameters));
        self.closure([parameters.clone(), body, parameters, quote(name)])
    }

    fn closure(&self, clauses: impl IntoIterator<Item = Value>) -> Value {
        let code = self.form(["$clauses".into()].into_iter().chain(clauses));
        self.form(["$closure".into(), Object::new().into(), code, Object::new().into()])
    }

    /// `body`, with the function `name` in the trace.
    pub(super) fn entering(&mut self, name: Value, body: Value) -> Value {
        if !self.is_traced {
            return body;
        }
        let entry = self.call_native("%enter", [quote(name)]);
        let entry = Stage::Bind(self.fresh_name(), entry);
        self.after(vec![entry], body)
    }

    /// `form`, which is not in tail position, and so must leave the trace as it found it.
    pub(super) fn unwinding(&mut self, form: Value) -> Value {
        if !self.is_traced {
            return form;
        }
        let mark = self.call_native("%call-begins", []);
        self.call_native("%call-ends", [mark, form])
    }

    /// `body`, with the atom `trace` as the trace of its calls.
    pub(super) fn with_trace(&self, trace: Value, body: Value) -> Value {
        if !self.is_traced {
            return body;
        }
        self.form(["$let-dynamic".into(), quote(natives::traces::VARIABLE.clone()), trace, body])
    }

    pub(super) fn after(&self, stages: Vec<Stage>, body: Value) -> Value {
        stages.into_iter().rfold(body, |body, stage| match stage {
            Stage::Bind(name, value) => {
                let value = if is_atom(&value) { value } else { self.returning_here(value) };
                self.form(["$case".into(), value, quote(name), body])
            }
            Stage::Functions(functions) => self.form(["$let".into(), functions.into(), body]),
        })
    }

    /// A name for the value of `form`.
    pub(super) fn bind(&mut self, form: Value, stages: &mut Vec<Stage>) -> Value {
        if form.as_str().is_some() {
            return form;
        }
        let name = self.fresh_name();
        stages.push(Stage::Bind(name.clone(), form));
        name.into()
    }

    /// An atom for each of `operands`.
    pub(super) fn atoms(&mut self, operands: Vec<Value>, stages: &mut Vec<Stage>) -> Vec<Value> {
        operands.into_iter().map(|form| if is_atom(&form) { form } else { self.bind(form, stages) }).collect()
    }

    /// `callee` is an atom.
    pub(super) fn call(&mut self, callee: Value, operands: impl IntoIterator<Item = Value>) -> Value {
        let (mut operands, mut stages) = (Vec::from_iter(operands), Vec::new());
        // A strict native waits for its last busy operand where it stands.
        let is_strict = native_of(&callee).is_some_and(|native| native.is_strict);
        let last_busy = operands.iter().rposition(|operand| !is_atom(operand));
        let in_line = last_busy.filter(|last| is_strict || is_instant(&operands[*last]));
        let rest = operands.split_off(in_line.unwrap_or(operands.len()));
        let atoms = self.atoms(operands, &mut stages);
        self.after(stages, self.form([callee].into_iter().chain(atoms).chain(rest)))
    }

    pub(super) fn call_native(&mut self, name: &str, operands: impl IntoIterator<Item = Value>) -> Value {
        self.call(native(name), operands)
    }

    pub(super) fn array(&mut self, elements: Vec<Value>) -> Value {
        if let Some(values) = elements.iter().map(|form| constant(form).cloned()).collect::<Option<Array>>() {
            return quote(values);
        } else if elements.len() <= PIECE {
            return self.call(Array::new().into(), elements);
        }
        let pieces = elements.chunks(PIECE).map(|piece| self.array(piece.to_vec())).collect();
        self.joined("%concatenate", pieces)
    }

    /// `entries` are at most a [`PIECE`], and none has the key `$closure`, which would make this no code.
    pub(super) fn object(&mut self, entries: Vec<(Text, Value)>) -> Value {
        let known = entries.iter().map(|(key, form)| Some((key.clone(), constant(form)?.clone())));
        if let Some(object) = known.collect::<Option<Object>>() {
            return quote(object);
        }
        let ((keys, values), mut stages): ((Vec<_>, _), _) = (entries.into_iter().unzip(), Vec::new());
        let object: Object = keys.into_iter().zip(self.atoms(values, &mut stages)).collect();
        self.after(stages, object.into())
    }

    /// What the native `joiner` makes of an array of `pieces`, or the only one.
    pub(super) fn joined(&mut self, joiner: &str, mut pieces: Vec<Value>) -> Value {
        if pieces.len() == 1 {
            return pieces.remove(0);
        }
        let pieces = self.array(pieces);
        self.call_native(joiner, [pieces])
    }
}
