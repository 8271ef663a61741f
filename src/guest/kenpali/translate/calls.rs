//! Calls. One whose callee is known goes to its direct form, and the commonest core functions are no call at all.

use super::scopes::plain_parameters;
use super::{Translated, Translator, field, literal_text, local_name, type_of};
use crate::guest::kenpali::forms::{PIECE, quote};
use crate::guest::kenpali::library::signature;
use crate::guest::kenpali::signature::Signature;
use crate::value::{Text, Value};

/// The core functions that end in a `tail-call`, on every path.
const CHOOSERS: [&str; 4] = ["if", "ifs", "switch", "butIf"];

/// The body of a function node without parameters.
fn thunk_body(node: &Value) -> Option<&Value> {
    plain_parameters(node).filter(Vec::is_empty).and(field(node, "body"))
}

impl Translator<'_> {
    /// Whether the last thing that `node` does may be to call one of the program's functions.
    pub(super) fn may_end_in_call(&self, node: &Value) -> bool {
        let is_core = |name: &Text| self.is_unshadowed(name) && !CHOOSERS.contains(&name.as_str());
        match type_of(node) {
            "call" => !field(node, "callee").and_then(local_name).is_some_and(|name| is_core(&name)),
            kind => kind == "block",
        }
    }

    pub(super) fn call(&mut self, callee: &Value, positional: &[Value], named: &[[Value; 2]]) -> Translated {
        self.note_ignored_arguments(callee, positional, named);
        let keys: Option<Vec<_>> = named.iter().map(|[key, _]| literal_text(key)).collect();
        let is_plain = positional.len() + named.len() <= PIECE
            && positional.iter().all(|node| type_of(node) != "spread");
        if let Some((name, keys)) = local_name(callee).zip(keys).filter(|_| is_plain) {
            let named: Vec<_> = keys.into_iter().zip(named.iter().map(|[_, value]| value)).collect();
            if let Some((direct, signature)) = self.direct_form(&name) {
                return self.direct_call(callee, direct, &signature, positional, &named);
            } else if let Some(signature) = signature(name.as_str()).filter(|_| self.is_unshadowed(&name)) {
                if let Some(form) = self.in_line(name.as_str(), positional, &named) {
                    return form;
                } else if CHOOSERS.contains(&name.as_str()) {
                    let direct = self.library.choice(name.as_str());
                    let choice = self.direct_call(callee, direct, &signature, positional, &named)?;
                    return Ok(self.call_of_choice(choice));
                }
                let direct = self.library.direct(name.as_str());
                let is_native = direct.as_str().is_none();
                let call = self.direct_call(callee, direct, &signature, positional, &named)?;
                return Ok(if is_native { call } else { self.forms.returning_here(call) });
            }
        }
        let named_arguments =
            |this: &mut Self| if named.is_empty() { Ok(Value::Null) } else { this.object(named) };
        let operands = vec![self.expression(callee)?, self.array(positional)?, named_arguments(self)?];
        Ok(self.general_call(callee, operands))
    }

    /// The choosing is not in tail position, so that its errors have a place, but the call that it chooses is.
    fn call_of_choice(&mut self, choice: Value) -> Value {
        let mut stages = Vec::new();
        let choice = self.forms.bind(choice, &mut stages);
        let [function, arguments] =
            [0, 1].map(|part| self.forms.form([Value::Integer(part), choice.clone()]));
        let function = self.forms.bind(function, &mut stages);
        let call = self.forms.call(function, [arguments, Value::Null]);
        self.forms.after(stages, call)
    }

    /// `operands` are the function that `callee` gives, the positional arguments and the named ones.
    fn general_call(&mut self, callee: &Value, operands: Vec<Value>) -> Value {
        let mut stages = Vec::new();
        let mut atoms = self.forms.atoms(operands, &mut stages);
        let function = self.forms.call_native("%callable", [atoms.remove(0)]);
        let function = self.forms.bind(function, &mut stages);
        let mut call = self.forms.call(function, atoms);
        if local_name(callee).is_some_and(|name| self.is_unshadowed(&name)) {
            call = self.forms.returning_here(call);
        }
        self.forms.after(stages, call)
    }

    fn direct_call(
        &mut self,
        callee: &Value,
        direct: Value,
        signature: &Signature,
        positional: &[Value],
        named: &[(Text, &Value)],
    ) -> Translated {
        let operands = self.expressions(positional.iter().chain(named.iter().map(|(_, value)| *value)))?;
        if named.is_empty() && signature.is_exactly(operands.len()) {
            return Ok(self.forms.call(direct, operands));
        }
        let mut stages = Vec::new();
        let mut atoms = self.forms.atoms(operands, &mut stages);
        let named: Vec<_> =
            named.iter().map(|(key, _)| key.clone()).zip(atoms.split_off(positional.len())).collect();
        let call = match signature.arrange(&atoms, &named, &mut self.forms) {
            Some(operands) => self.forms.call(direct, operands),
            None => {
                let entries = named
                    .into_iter()
                    .map(|(key, value)| self.forms.call_native("%entry", [quote(key), value]))
                    .collect();
                let operands = vec![
                    self.expression(callee)?,
                    self.forms.array(atoms),
                    self.forms.joined("%merge", entries),
                ];
                self.general_call(callee, operands)
            }
        };
        Ok(self.forms.after(stages, call))
    }

    /// The form for a call of the core function `name`, if it needs no function to be made or called.
    fn in_line(&mut self, name: &str, positional: &[Value], named: &[(Text, &Value)]) -> Option<Translated> {
        let thunk = |wanted| thunk_body(named.iter().find(|(key, _)| key.as_str() == wanted)?.1);
        Some(match (name, positional, named.len()) {
            ("plus" | "times", [_, _], 0) => self.expressions(positional).map(|operands| {
                self.forms.call_native(if name == "plus" { "%add" } else { "%multiply" }, operands)
            }),
            ("if", [condition], 2) => self.conditional(condition, thunk("then")?, thunk("else")?),
            ("and" | "or", [first, thunks @ ..], 0) => {
                self.logic(name, first, thunks.iter().map(thunk_body).collect::<Option<_>>()?)
            }
            _ => return None,
        })
    }

    /// `node`, with the native `check` on its value unless that is sure to be a Boolean.
    fn boolean(&mut self, node: &Value, check: &str) -> Translated {
        let callee = field(node, "callee").filter(|_| type_of(node) == "call").and_then(local_name);
        let is_sure = callee.is_some_and(|name| {
            self.is_unshadowed(&name)
                && (name.as_str().starts_with("is")
                    || matches!(name.as_str(), "equals" | "not" | "and" | "or"))
        });
        let form = self.expression(node)?;
        Ok(if is_sure { form } else { self.forms.call_native(check, [form]) })
    }

    fn conditional(&mut self, condition: &Value, then: &Value, otherwise: &Value) -> Translated {
        let (test, then, otherwise) = (
            self.boolean(condition, "%condition")?,
            self.last_expression(then)?,
            self.last_expression(otherwise)?,
        );
        Ok(self.forms.conditional(test, then, otherwise))
    }

    /// `name` is `and` or `or`.
    fn logic(&mut self, name: &str, first: &Value, bodies: Vec<&Value>) -> Translated {
        let mut parts = vec![format!("${name}").into(), self.boolean(first, "%condition")?];
        for body in bodies {
            parts.push(self.boolean(body, "%verdict")?);
        }
        Ok(self.forms.form(parts))
    }
}
