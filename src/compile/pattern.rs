//! Patterns, parsed. `case`, `fn`, `let*`, `try` and `select` all take the same ones.

use hashbrown::HashSet;

use super::names::{bad_name, check_name};
use super::tree::plain_data;
use super::with_stack;
use crate::value::{Error, ErrorKind, Text, Value, View, preview};
use crate::vm::operators::ONE_BODY_HINT;

/// As deep as source can nest. It also keeps the drop of a pattern shallow.
const MAX_DEPTH: usize = 1000;

pub(crate) enum Pattern {
    Anything,
    /// Binds the name at this position among the [`Parsed::names`].
    Name(usize),
    Literal(Value),
    Array {
        elements: Vec<Pattern>,
        rest: Option<Box<Pattern>>,
    },
    Object(Vec<(Text, Pattern)>),
}

pub(crate) struct Parsed {
    pub(crate) pattern: Pattern,
    pub(crate) names: Vec<Text>,
}

impl Pattern {
    /// Whether it matches without looking at the value, and so without waiting for it.
    pub(crate) fn is_irrefutable(&self) -> bool {
        matches!(self, Pattern::Anything | Pattern::Name(_))
    }

    /// Whether it may have been meant as a first body, or as a list of parameters.
    pub(crate) fn looks_like_call(&self) -> bool {
        matches!(self, Pattern::Array { elements, .. } if matches!(elements.first(), Some(Pattern::Name(_))))
    }
}

pub(crate) fn parse(form: &Value) -> Result<Parsed, Error> {
    let mut parser = Parser::default();
    Ok(Parsed { pattern: parser.pattern(form, 0)?, names: parser.names })
}

/// The patterns of one clause of a function, as an array pattern.
pub(crate) fn parse_parameters(forms: &[Value]) -> Result<Parsed, Error> {
    let mut parser = Parser::default();
    let pattern = parser.elements(forms, 0).map_err(|error| match forms {
        // The last is at fault only for repeating a parameter, as a body would.
        [others @ .., last]
            if parse(last).is_ok_and(|last| last.pattern.looks_like_call())
                && Parser::default().elements(others, 0).is_ok() =>
        {
            error.hint(ONE_BODY_HINT)
        }
        _ => error,
    })?;
    Ok(Parsed { pattern, names: parser.names })
}

#[derive(Default)]
struct Parser {
    names: Vec<Text>,
    seen: HashSet<Text>,
}

fn is_ellipsis(form: &Value) -> bool {
    matches!(form.as_str(), Some("..." | "…"))
}

fn bad_pattern(form: &Value, reason: &str) -> Error {
    ErrorKind::BadPattern
        .because(format!("{} is not a pattern: {reason}", preview(form)))
        .with("pattern", plain_data(form))
}

impl Parser {
    fn pattern(&mut self, form: &Value, depth: usize) -> Result<Pattern, Error> {
        if depth > MAX_DEPTH {
            return Err(bad_pattern(form, &format!("it nests more than {MAX_DEPTH} deep")));
        }
        with_stack(|| match (form.view(), Text::of(form)) {
            (View::String("_"), _) => Ok(Pattern::Anything),
            (View::String(""), _) => Ok(Pattern::Literal("".into())),
            (_, Some(name)) => self.name(name),
            (View::Array(array), _) if array.get(0).and_then(Value::as_str) == Some("") => match array.get(1)
            {
                Some(quoted) if array.len() == 2 => Ok(Pattern::Literal(plain_data(quoted))),
                _ => Err(bad_pattern(form, "a quote takes one form").hint(
                    "an array that begins with \"\" is a quote; to match an empty string there, write '\"\"",
                )),
            },
            (View::Array(array), _) => self.elements(&array.to_vec(), depth),
            (View::Object(object), _) => {
                let entry =
                    |(key, value): (&Text, _)| Ok((key.plain().clone(), self.pattern(value, depth + 1)?));
                object.iter().map(entry).collect::<Result<_, _>>().map(Pattern::Object)
            }
            (View::Null | View::Boolean(_) | View::Integer(_) | View::Double(_), _) => {
                Ok(Pattern::Literal(form.clone()))
            }
            _ => Err(bad_pattern(form, "it is not JSON")),
        })
    }

    fn elements(&mut self, forms: &[Value], depth: usize) -> Result<Pattern, Error> {
        let (fixed, rest) = match forms.iter().position(is_ellipsis) {
            None => (forms, None),
            Some(position) if position + 2 == forms.len() => (&forms[..position], forms.last()),
            Some(_) => {
                let error =
                    bad_pattern(&forms.to_vec().into(), "`...` must come before exactly one, last, pattern");
                return Err(error.hint("as in [first second ... rest]"));
            }
        };
        let elements = fixed.iter().map(|form| self.pattern(form, depth + 1)).collect::<Result<_, _>>()?;
        let rest = rest.map(|form| self.pattern(form, depth + 1)).transpose()?.map(Box::new);
        Ok(Pattern::Array { elements, rest })
    }

    fn name(&mut self, name: Text) -> Result<Pattern, Error> {
        match check_name(name.as_str()) {
            Err(reason) if name.as_str().starts_with('$') => return Err(bad_name(&name, reason)),
            Err(reason) => {
                return Err(bad_pattern(name.as_value(), reason).hint("quote a string to match it"));
            }
            Ok(()) => {}
        }
        if !self.seen.insert(name.clone()) {
            let error = ErrorKind::BadPattern.because(format!("`{name}` is bound twice in one pattern"));
            return Err(
                error.hint("use two names and compare them with `=`, or `_` for a value that is not needed")
            );
        }
        self.names.push(name);
        Ok(Pattern::Name(self.names.len() - 1))
    }
}
