//! The forms that bind names. Each parses its patterns before it adds a child, and gives None if it is malformed.

use super::Reader;
use crate::compile::pattern::{Parsed, Pattern, parse, parse_parameters};
use crate::compile::with_stack;
use crate::tools::checking::warnings::code::{Clause, Matching, NodeId, Origin, Shape};
use crate::value::{Object, Text, Value};

/// A clause whose body is yet to be read.
struct Unread<'a> {
    forms: &'a [Value],
    position: usize,
    parsed: Parsed,
    body: &'a Value,
}

/// The clauses whose patterns are at every `stride`th of `arguments`, from the one at `first`. Each body comes
/// right after its pattern.
fn every(stride: usize, first: usize, arguments: &[Value]) -> Option<Vec<Unread<'_>>> {
    let clause = |at: usize| {
        let (parsed, body) = (parse(&arguments[at]).ok()?, arguments.get(at + 1)?);
        Some(Unread { forms: &arguments[at..=at], position: at + 1, parsed, body })
    };
    (first..arguments.len()).step_by(stride).map(clause).collect()
}

/// Shows `visit` the position of each name in `pattern`, in order.
fn each_name(pattern: &Pattern, visit: &mut dyn FnMut(usize)) {
    with_stack(|| match pattern {
        Pattern::Name(position) => visit(*position),
        Pattern::Array { elements, rest } => {
            elements.iter().chain(rest.as_deref()).for_each(|part| each_name(part, visit));
        }
        Pattern::Object(entries) => entries.iter().for_each(|(_, part)| each_name(part, visit)),
        Pattern::Anything | Pattern::Literal(_) => {}
    })
}

/// Where each name of `parsed` gets its value, when that is matched to `subject`.
fn parts_of_subject(parsed: &Parsed, subject: NodeId) -> Vec<Origin> {
    let mut origins = vec![Origin::Part(subject, None); parsed.names.len()];
    match &parsed.pattern {
        Pattern::Name(position) => origins[*position] = Origin::Value(subject),
        Pattern::Object(entries) => entries.iter().for_each(|(key, part)| {
            each_name(part, &mut |position| origins[position] = Origin::Part(subject, Some(key.clone())));
        }),
        _ => {}
    }
    origins
}

fn parts_of_arguments(parsed: &Parsed) -> Vec<Origin> {
    let Pattern::Array { elements, .. } = &parsed.pattern else { return Vec::new() };
    let mut origins = vec![Origin::Arguments(elements.len()..usize::MAX); parsed.names.len()];
    for (at, parameter) in elements.iter().enumerate() {
        each_name(parameter, &mut |position| origins[position] = Origin::Arguments(at..at + 1));
    }
    origins
}

/// The parameters of a `fn-`, which ignores further arguments, or the one name of a `fn*`.
fn plain_parameters(forms: &[Value], is_array: bool) -> Option<Parsed> {
    let names: Vec<_> = forms.iter().map(Text::of).collect::<Option<_>>()?;
    let (elements, rest) = match is_array {
        true => (names.len() == 1).then_some((Vec::new(), Pattern::Name(0)))?,
        false => ((0..names.len()).map(Pattern::Name).collect(), Pattern::Anything),
    };
    Some(Parsed { pattern: Pattern::Array { elements, rest: Some(Box::new(rest)) }, names })
}

impl Reader<'_> {
    /// Names beyond `origins` have unknown ones.
    fn clause(
        &mut self,
        unread: Unread,
        origins: Vec<Origin>,
        body: impl FnOnce(&mut Self) -> NodeId,
    ) -> Clause {
        let Unread { forms, position, parsed: Parsed { pattern, names }, .. } = unread;
        self.scoped(|this| {
            let origins = origins.into_iter().chain(std::iter::repeat(Origin::Unknown));
            let variables = names.into_iter().zip(origins).map(|(name, origin)| this.declare(name, origin));
            let variables = variables.collect();
            Clause { forms: forms.to_vec(), position, pattern, variables, body: body(this) }
        })
    }

    fn plain_clause(&mut self, unread: Unread, origins: Vec<Origin>) -> Clause {
        let body = unread.body;
        self.clause(unread, origins, |this| this.expression(body))
    }

    pub(super) fn recursive_bindings(&mut self, bindings: &Object, body: &Value) -> Option<Shape> {
        Some(self.scoped(|this| {
            let variables: Vec<_> =
                bindings.iter().map(|(name, _)| this.declare(name.clone(), Origin::Unknown)).collect();
            for (variable, (_, form)) in variables.iter().zip(bindings.iter()) {
                let value = this.expression(form);
                this.define(*variable, value);
            }
            // The body of a `let` is a function of its own.
            this.declare("$self".into(), Origin::Unknown);
            this.expression(body);
            Shape::Let(variables)
        }))
    }

    pub(super) fn bindings_in_order(&mut self, arguments: &[Value], matching: Matching) -> Option<Shape> {
        let (body, pairs) = arguments.split_last().filter(|(_, pairs)| pairs.len().is_multiple_of(2))?;
        let mut bindings = every(2, 0, pairs)?.into_iter();
        Some(self.next_binding(&mut bindings, body, matching))
    }

    /// In `bindings`, what stands for a clause's body is the value that is bound.
    fn next_binding(
        &mut self,
        bindings: &mut std::vec::IntoIter<Unread>,
        body: &Value,
        matching: Matching,
    ) -> Shape {
        let Some(binding) = bindings.next() else {
            self.expression(body);
            return Shape::Seq;
        };
        let (form, subject) = (self.code[self.here()].form.clone(), self.expression(binding.body));
        let origins = parts_of_subject(&binding.parsed, subject);
        let clause = self.clause(binding, origins, |this| match bindings.len() {
            0 => this.expression(body),
            _ => this.node(&form, |this| this.next_binding(bindings, body, matching)),
        });
        Shape::Case(vec![clause], matching)
    }

    pub(super) fn function(&mut self, name: &str, arguments: &[Value]) -> Option<Shape> {
        let (mut clauses, mut position) = (Vec::new(), 1);
        for clause in arguments.split(|form| name == "fn" && form.as_str() == Some(".")) {
            let (body, forms) = clause.split_last()?;
            let parsed = if name == "fn" {
                parse_parameters(forms).ok()?
            } else {
                plain_parameters(forms, name == "fn*")?
            };
            clauses.push(Unread { forms, position, parsed, body });
            position += clause.len() + 1;
        }
        // Its children are to know that they are in a function.
        let function = self.here();
        self.code[function].shape = Shape::Function(Vec::new());
        Some(self.scoped(|this| {
            this.declare("$self".into(), Origin::Value(function));
            let read = |clause: Unread| {
                let origins = parts_of_arguments(&clause.parsed);
                this.plain_clause(clause, origins)
            };
            Shape::Function(clauses.into_iter().map(read).collect())
        }))
    }

    /// `case`, `try` or `attempt`.
    pub(super) fn subject_and_clauses(&mut self, name: &str, arguments: &[Value]) -> Option<Shape> {
        let clauses = every(2, 1, arguments)?;
        let subject = self.expression(arguments.first()?);
        let read = |clause: Unread| {
            let origins = if name == "case" { parts_of_subject(&clause.parsed, subject) } else { Vec::new() };
            self.plain_clause(clause, origins)
        };
        let clauses = clauses.into_iter().map(read).collect();
        Some(match name {
            "case" => Shape::Case(clauses, Matching::Case),
            _ => Shape::Try { clauses, cancels: name == "try" },
        })
    }

    pub(super) fn select(&mut self, arguments: &[Value]) -> Option<Shape> {
        let clauses = every(3, 1, arguments).filter(|_| arguments.len().is_multiple_of(3))?;
        let read = |clause: Unread| {
            self.expression(&arguments[clause.position - 2]);
            self.plain_clause(clause, Vec::new())
        };
        Some(Shape::Select(clauses.into_iter().map(read).collect()))
    }
}
