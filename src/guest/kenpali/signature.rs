//! The parameters of a function that has a direct form, and the two ways to fill them: by the translator,
//! where a call shows its arguments, or else at run time.

use super::forms::{Forms, constant, quote};
use super::natives::display::preview;
use super::natives::types::name_of_type;
use crate::value::{Text, Value};

/// The positional parameters come first.
pub(super) struct Signature(pub(super) Vec<Parameter>);

pub(super) struct Parameter {
    pub(super) name: Text,
    pub(super) takes: Takes,
    /// A constant form.
    pub(super) default: Option<Value>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Takes {
    Positional,
    OtherPositionals,
    Named,
    AllNamed,
}

impl Signature {
    /// As Kenpali Code would declare it: `join(strings, on: = "")`.
    pub(super) fn written(&self, function: &str) -> String {
        let written = |Parameter { name, takes, default }: &Parameter| {
            let parameter = match takes {
                Takes::Positional => name.to_string(),
                Takes::OtherPositionals => format!("*{name}"),
                Takes::Named => format!("{name}:"),
                Takes::AllNamed => format!("**{name}"),
            };
            let Some(default) = default.as_ref().and_then(constant) else { return parameter };
            format!("{parameter} = {}", name_of_type(default).map_or_else(|| preview(default), String::from))
        };
        format!("{function}({})", self.0.iter().map(written).collect::<Vec<_>>().join(", "))
    }

    /// Whether `count` positional arguments are its parameters just as they are.
    pub(super) fn is_exactly(&self, count: usize) -> bool {
        self.0.len() == count && self.0.iter().all(|parameter| parameter.takes == Takes::Positional)
    }

    /// The operands of the direct form, from atoms. None if that is left to run time.
    pub(super) fn arrange(
        &self,
        positional: &[Value],
        named: &[(Text, Value)],
        forms: &mut Forms,
    ) -> Option<Vec<Value>> {
        let operand = |(position, Parameter { name, takes, default }): (usize, &Parameter)| match takes {
            Takes::Positional => positional.get(position).or(default.as_ref()).cloned(),
            Takes::OtherPositionals => Some(forms.array(positional.get(position..)?.to_vec())),
            Takes::Named => {
                let given = named.iter().rfind(|(key, _)| key == name);
                given.map(|(_, value)| value).or(default.as_ref()).cloned()
            }
            Takes::AllNamed => None,
        };
        self.0.iter().enumerate().map(operand).collect()
    }

    /// The function as a value, which calls `direct`. Only one of the program's own `is_listed` in traces.
    pub(super) fn general_form(
        &self,
        name: Value,
        is_listed: bool,
        direct: Value,
        forms: &mut Forms,
    ) -> Value {
        let [positional, named] = [(); 2].map(|()| Value::from(forms.fresh_name()));
        let operand = |(position, Parameter { name, takes, default }): (usize, &Parameter)| {
            let (from, key, has) = match takes {
                Takes::Positional => (&positional, position.into(), "%has-element"),
                Takes::Named => (&named, quote(name.clone()), "%has-property"),
                Takes::OtherPositionals => {
                    return forms.call_native("%rest", [positional.clone(), position.into()]);
                }
                Takes::AllNamed => return forms.call_native("%others", [named.clone(), quote(Vec::new())]),
            };
            let given = forms.call_native("%argument", [from.clone(), key.clone(), quote(name.clone())]);
            let Some(default) = default else { return given };
            let is_given = forms.call_native(has, [from.clone(), key]);
            forms.conditional(is_given, given, default.clone())
        };
        let operands: Vec<_> = self.0.iter().enumerate().map(operand).collect();
        let mut body = forms.call(direct, operands);
        if let Some(last) = self.0.len().checked_sub(1).filter(|_| is_listed && forms.is_traced) {
            // A call that lacks an argument fails before the direct form can enter the trace.
            let has_all = forms.call_native("%has-element", [positional.clone(), last.into()]);
            let failing = forms.entering(name.clone(), body.clone());
            body = forms.conditional(has_all, body, failing);
        }
        forms.named_function(name, [positional, named], body)
    }
}
