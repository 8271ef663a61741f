//! Whether a call can work, as far as the text of the callee and of the arguments tells.

use crate::compile::analyze::{arguments_of, unquoted};
use crate::compile::pattern::{Pattern, parse_parameters};
use crate::compile::tree::{Kind, NodeId, Tree};
use crate::compile::with_stack;
use crate::value::{Error, ErrorKind, Value, View, equal};
use crate::vm::operators::{ONE_BODY_HINT, describe_arities};
use crate::vm::{GlobalId, Native, not_callable, wrong_count};

/// What is known of a value before the program runs.
#[derive(Clone)]
pub(super) enum Known {
    Constant(Value),
    /// A function, by its expanded code.
    Function(Value),
    SameAs(GlobalId),
}

impl Known {
    pub(super) fn is_function(&self) -> bool {
        matches!(self, Known::Function(_) | Known::Constant(Value::Native(_)))
    }

    /// The error that a call with `arguments` is sure to throw. `name` is what a sentence calls the callee.
    pub(super) fn refusal(&self, name: &str, arguments: &[NodeId], tree: &Tree) -> Option<Error> {
        let count = arguments.len();
        match self {
            Known::Function(code) => no_clause(name, &clauses(code)?, arguments, tree),
            Known::Constant(callee) => match callee.view() {
                View::Native(native) => (!native.accepts(count)).then(|| wrong_count(native, count)),
                View::Integer(_) | View::Double(_) | View::String(_) if count == 1 => None,
                View::Array(array) if array.is_empty() => None,
                View::Object(object) if object.is_empty() => None,
                _ => (!callee.is_function()).then(|| not_callable(callee, count)),
            },
            Known::SameAs(_) => None,
        }
    }
}

struct Clause {
    parameters: Vec<Pattern>,
    takes_more: bool,
}

impl Clause {
    fn arity(&self) -> (usize, usize) {
        (self.parameters.len(), if self.takes_more { Native::MANY } else { self.parameters.len() })
    }

    fn takes(&self, count: usize) -> bool {
        count == self.parameters.len() || (self.takes_more && count > self.parameters.len())
    }
}

/// Those of a `fn`, or one for a function that begins by binding its arguments, as a `fn-` does.
fn clauses(code: &Value) -> Option<Vec<Clause>> {
    if let Some(parts) = arguments_of(code, "$clauses") {
        let clause =
            |patterns| match parse_parameters(&unquoted(patterns).ok()?.as_array()?.to_vec()).ok()?.pattern {
                Pattern::Array { elements, rest } => {
                    Some(Clause { parameters: elements, takes_more: rest.is_some() })
                }
                _ => None,
            };
        return parts.iter().step_by(2).map(clause).collect();
    }
    let parts = arguments_of(code, "$let")?;
    let is_argument =
        |position: usize, form: &Value| equal(form, &vec![position.into(), "$args".into()].into());
    let bindings = parts.first()?.as_object()?.iter().enumerate();
    let parameters = bindings.take_while(|(position, (_, form))| is_argument(*position, form));
    Some(vec![Clause { parameters: parameters.map(|_| Pattern::Anything).collect(), takes_more: true }])
}

fn no_clause(name: &str, clauses: &[Clause], arguments: &[NodeId], tree: &Tree) -> Option<Error> {
    let mut candidates = clauses.iter().filter(|clause| clause.takes(arguments.len())).peekable();
    if candidates.peek().is_some() {
        let fits = |clause: &Clause| {
            clause.parameters.iter().zip(arguments).all(|(pattern, node)| may_match(pattern, *node, tree))
        };
        return (!candidates.any(fits)).then(|| {
            ErrorKind::BadArgs
                .because(format!("no clause of {name} matches these arguments"))
                .hint("compare the literal values, lengths and keys here with the function's patterns")
        });
    }
    let wanted = describe_arities(clauses.iter().map(Clause::arity).collect());
    let why = format!("{name} takes {wanted}, but was given {}", arguments.len());
    let error = ErrorKind::BadArgs.because(why);
    let is_suspect =
        clauses.iter().any(|clause| clause.parameters.last().is_some_and(Pattern::looks_like_call));
    Some(if is_suspect { error.hint(ONE_BODY_HINT) } else { error })
}

fn may_match(pattern: &Pattern, node: NodeId, tree: &Tree) -> bool {
    with_stack(|| match (pattern, &tree[node].kind) {
        (Pattern::Anything | Pattern::Name(_), _) => true,
        (_, Kind::Constant(value)) => matches(pattern, value),
        (Pattern::Array { elements, rest }, Kind::Array(parts)) => {
            (parts.len() == elements.len() || (rest.is_some() && parts.len() > elements.len()))
                && elements.iter().zip(parts).all(|(pattern, part)| may_match(pattern, *part, tree))
        }
        (Pattern::Object(entries), Kind::Object(keys, parts)) => entries.iter().all(|(key, pattern)| {
            keys.iter().position(|given| given == key).is_some_and(|at| may_match(pattern, parts[at], tree))
        }),
        (Pattern::Literal(value), Kind::Array(_)) => value.as_array().is_some(),
        (Pattern::Literal(value), Kind::Object(..)) => value.as_object().is_some(),
        (Pattern::Object(_), Kind::Function(_)) => true,
        (_, Kind::Array(_) | Kind::Object(..) | Kind::Function(_)) => false,
        _ => true,
    })
}

pub(super) fn matches(pattern: &Pattern, value: &Value) -> bool {
    with_stack(|| match pattern {
        Pattern::Anything | Pattern::Name(_) => true,
        Pattern::Literal(literal) => equal(literal, value),
        Pattern::Array { elements, rest } => value.as_array().is_some_and(|array| {
            (array.len() == elements.len() || (rest.is_some() && array.len() > elements.len()))
                && elements.iter().zip(array.iter()).all(|(pattern, element)| matches(pattern, element))
        }),
        Pattern::Object(entries) => value.to_object().is_some_and(|object| {
            entries.iter().all(|(key, pattern)| object.get(key).is_some_and(|part| matches(pattern, part)))
        }),
    })
}
