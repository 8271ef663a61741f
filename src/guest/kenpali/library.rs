//! The core functions and the translator's helpers: core.jaspr and schemas.jaspr, of which a program gets what it uses.

use std::sync::LazyLock;

use indexmap::IndexSet;

use super::forms::{Forms, Stage, native, quote};
use super::natives::traces::FunctionName;
use super::natives::types::{type_named, type_names};
use super::signature::{Parameter, Signature, Takes};
use crate::syntax::read_plain;
use crate::value::{Object, Place, Text, Value, View};

static DEFINITIONS: LazyLock<Object> = LazyLock::new(|| {
    let text = concat!(include_str!("core.jaspr"), include_str!("schemas.jaspr"));
    read_plain(text).ok().as_ref().and_then(Value::as_object).expect("the library is a module").clone()
});

/// The definitions that a program uses.
#[derive(Default)]
pub(super) struct Library {
    direct: IndexSet<Text>,
    general: IndexSet<Text>,
    /// Whether the definition that is being made is a [`choice`](Self::choice).
    is_choosing: bool,
}

const CHOICE: &str = "-as-choice";

/// The parameters and the body of the core function `name`. A helper is none.
fn core_function(name: &str) -> Option<(&'static Object, &'static Value)> {
    let definition = DEFINITIONS.get_str(name)?.as_array()?;
    Some((definition.get(0)?.as_object()?, definition.get(1)?))
}

pub(super) fn core_names() -> impl Iterator<Item = &'static str> {
    DEFINITIONS
        .iter()
        .map(|(name, _)| name.as_str())
        .filter(|name| core_function(name).is_some())
        .chain(type_names())
}

pub(super) fn signature(name: &str) -> Option<Signature> {
    let parameter = |(written, kind): (&Text, &Value)| {
        let takes = match (written.as_str().starts_with('*'), written.as_str().ends_with(':')) {
            (false, false) => Takes::Positional,
            (true, false) => Takes::OtherPositionals,
            (false, true) => Takes::Named,
            (true, true) => Takes::AllNamed,
        };
        let default = kind
            .as_array()
            .and_then(|pair| pair.get(1))
            .map(|default| quote(default.as_str().and_then(type_named).unwrap_or(default.clone())));
        Parameter { name: written.as_str().trim_matches(['*', ':']).into(), takes, default }
    };
    Some(Signature(core_function(name)?.0.iter().map(parameter).collect()))
}

fn general_name(name: &str) -> Text {
    format!("{name}-as-value").into()
}

impl Library {
    /// The atom for a helper, or for the direct form of a core function.
    pub(super) fn direct(&mut self, name: &str) -> Value {
        if let Some(alias) = core_function(name).and_then(|(_, body)| body.as_str()?.strip_prefix('%')) {
            return native(&format!("%{alias}"));
        }
        self.direct.insert(name.into());
        name.into()
    }

    /// The atom for a direct form that gives the function and arguments of its `tail-call`, and does not make it.
    pub(super) fn choice(&mut self, name: &str) -> Value {
        self.direct(&format!("{name}{CHOICE}"))
    }

    /// The atom for a core function as a value.
    pub(super) fn general(&mut self, name: &str) -> Value {
        self.general.insert(name.into());
        general_name(name).into()
    }

    /// `body`, in the scope of all that has been asked for and all that this needs in turn.
    pub(super) fn around(mut self, body: Value, forms: &mut Forms) -> Value {
        forms.place = Place::NONE;
        let mut functions = Object::new();
        for name in std::mem::take(&mut self.general) {
            let direct = self.direct(name.as_str());
            if let Some(signature) = signature(name.as_str()) {
                let general =
                    signature.general_form(FunctionName::value(None, name.clone()), false, direct, forms);
                functions.insert(general_name(name.as_str()), general);
            }
        }
        let mut done = 0;
        while let Some(name) = self.direct.get_index(done).cloned() {
            functions.insert(name.clone(), self.definition(name.as_str(), forms));
            done += 1;
        }
        forms.after(vec![Stage::Functions(functions)], body)
    }

    fn definition(&mut self, name: &str, forms: &mut Forms) -> Value {
        self.is_choosing = name.ends_with(CHOICE);
        let name = name.strip_suffix(CHOICE).unwrap_or(name);
        let Some(((types, body), Signature(parameters))) = core_function(name).zip(signature(name)) else {
            return self.strict(DEFINITIONS.get_str(name).expect("the translator names a helper"), forms);
        };
        let mut checks = Vec::new();
        for ((_, kind), Parameter { name, takes, .. }) in types.iter().zip(&parameters) {
            let kind = kind.as_array().and_then(|pair| pair.get(0)).unwrap_or(kind);
            if kind.as_str() != Some("Any") {
                let check = if *takes == Takes::OtherPositionals { "%check-each" } else { "%check-argument" };
                let check = forms.call_native(check, [name.clone().into(), quote(kind.clone())]);
                forms.bind(check, &mut checks);
            }
        }
        let body = self.strict(body, forms);
        forms.function(
            parameters.into_iter().map(|parameter| parameter.name.into()),
            forms.after(checks, body),
        )
    }

    /// The core form for code in core.jaspr, whose header describes it.
    fn strict(&mut self, code: &Value, forms: &mut Forms) -> Value {
        let parts = match code.view() {
            View::String(name) if name.starts_with('%') => return native(name),
            View::String(name) if DEFINITIONS.get_str(name).is_some() => return self.direct(name),
            View::String(name) if let Some(class) = type_named(name) => return quote(class),
            View::Array(parts) if parts.get(0).is_some_and(|head| head.as_str() != Some("")) => {
                parts.to_vec()
            }
            _ => return code.clone(),
        };
        let mut all = |codes: &[Value], forms: &mut Forms| -> Vec<_> {
            codes.iter().map(|code| self.strict(code, forms)).collect()
        };
        match (parts[0].as_str(), &parts[1..]) {
            (Some("fn"), [parameters @ .., body]) => {
                let body = self.strict(body, forms);
                forms.function(parameters.to_vec(), body)
            }
            (Some("let"), [bindings @ .., body]) => {
                let bind = |[name, value]: &[Value; 2]| {
                    Some(Stage::Bind(Text::of(name)?, self.strict(value, forms)))
                };
                let stages = bindings.as_chunks().0.iter().filter_map(bind).collect();
                let body = self.strict(body, forms);
                forms.after(stages, body)
            }
            (Some("if"), [clauses @ .., otherwise]) => {
                let (clauses, otherwise) = (all(clauses, forms), self.strict(otherwise, forms));
                clauses.as_chunks().0.iter().rfold(otherwise, |otherwise, [test, then]| {
                    forms.conditional(test.clone(), then.clone(), otherwise)
                })
            }
            (Some("list"), elements) => {
                let elements = all(elements, forms);
                forms.array(elements)
            }
            (Some(head @ ("call" | "tail-call")), [function, arguments @ ..]) => {
                let arguments = all(arguments, forms);
                let arguments = forms.array(arguments);
                if head == "tail-call" && self.is_choosing {
                    return forms.array(vec![function.clone(), arguments]);
                }
                let call = forms.call(function.clone(), [arguments, Value::Null]);
                if head == "call" { forms.unwinding(call) } else { call }
            }
            (Some("unwinding"), [call]) => {
                let call = self.strict(call, forms);
                forms.unwinding(call)
            }
            (Some("with-trace"), [trace, body]) => {
                let body = self.strict(body, forms);
                forms.with_trace(trace.clone(), body)
            }
            _ => {
                let mut parts = all(&parts, forms);
                forms.call(parts.remove(0), parts)
            }
        }
    }
}
