//! jspr: a small language whose programs are JSON or YAML, with first-class special forms and environments.
//!
//! Any operand may turn out to be data, so nothing is compiled: `machine` walks the document itself. `keys`
//! has the rules for the keys of maps, `builtins` the names that every program starts with, and `forms` and
//! `functions` what those do. `explanation` puts errors into words. docs/jspr.md lists the rulings.

mod builtins;
mod explanation;
mod forms;
mod functions;
mod keys;
mod machine;
mod objects;
mod slips;
mod yaml;

use std::sync::Arc;

use self::machine::Machine;
use super::evaluator::{self, Stop};
use super::{Guest, Purpose, Warnings, json};
use crate::syntax::{Diagnostic, Source};
use crate::value::graph::replace_leaves;
use crate::value::{Array, Error, Handle, Place, Resource, Value, View, json_line};
use crate::vm::Routine;

pub(super) struct Jspr;

struct Program {
    document: Value,
    /// Where the text begins, for an error in what has no place of its own.
    start: Place,
    warnings: Warnings,
}

impl Resource for Program {
    fn kind(&self) -> &'static str {
        "program"
    }
}

impl Program {
    /// Of two failures, the one that got further is more likely to be about what was meant.
    fn read(source: &Source) -> Result<Program, Diagnostic> {
        let read_by = |reader: fn(&Source, &mut Warnings) -> Result<Value, Diagnostic>| {
            let mut warnings = Warnings::default();
            Ok(Program { document: reader(source, &mut warnings)?, start: source.place(0), warnings })
        };
        let is_json = source.name().to_ascii_lowercase().ends_with(".json");
        read_by(json::read).or_else(|as_json: Diagnostic| match (!is_json).then(|| read_by(yaml::read)) {
            None => Err(as_json),
            Some(Err(as_yaml)) if as_json.place > as_yaml.place => Err(as_json),
            Some(as_yaml) => as_yaml,
        })
    }

    fn of(program: &Value) -> &Program {
        let program = if let Value::Handle(handle) = program { handle.get() } else { None };
        program.expect("a guest is given what it has read")
    }
}

impl Guest for Jspr {
    fn name(&self) -> &'static str {
        "jspr"
    }

    fn endings(&self) -> &'static [&'static str] {
        &[".jspr", ".jspr.json", ".jspr.yml", ".jspr.yaml"]
    }

    fn read(&self, source: &Arc<Source>) -> Result<Value, Diagnostic> {
        Ok(Value::Handle(Handle::new(Program::read(source)?)))
    }

    fn start(&self, program: &Value, purpose: Purpose) -> Box<dyn Routine> {
        let Program { document, start, .. } = Program::of(program);
        evaluator::run(Machine::of_program(document.clone(), *start, purpose), |callee, arguments| {
            Box::new(Machine::of_call(callee, arguments))
        })
    }

    fn convert(&self, source: &Arc<Source>) -> Result<String, Diagnostic> {
        print(&Program::read(source)?.document).map_err(|error| Diagnostic::of_thrown(&error.into()))
    }

    fn warnings(&self, program: &Value) -> Vec<Diagnostic> {
        Program::of(program).warnings.0.clone()
    }

    fn describe(&self, thrown: &Value, site: Option<(&Source, usize)>) -> Option<Diagnostic> {
        let kind = thrown.as_object().and_then(|error| error.get_str("err")?.as_str());
        let is_limit = kind == Some(crate::value::ErrorKind::LimitExceeded.name());
        let report = Diagnostic::new("Raised", print(thrown).ok().filter(|_| !is_limit)?);
        let document =
            site.and_then(|(source, _)| Program::read(source).ok()).map(|program| program.document);
        let place = site.and_then(|(source, offset)| slips::empty_map(thrown, source, offset));
        let report = report.at(place.unwrap_or_default());
        Some(match explanation::explain(thrown, &slips::Names::of(&document.unwrap_or_default())) {
            Some((sentence, hint)) => report.note(sentence).hint(hint),
            None => report,
        })
    }
}

/// One line of JSON, with a string for what is no data, and null for a number that is not finite.
fn print(value: &Value) -> Result<String, Error> {
    let as_data = |leaf: &Value| match leaf.view() {
        View::Double(double) if !double.is_finite() => Some(Value::Null),
        View::Handle(handle) => Some(format!("<{}>", handle.kind()).into()),
        View::Function(_) | View::Native(_) => Some("<applicable>".into()),
        _ => None,
    };
    json_line(&replace_leaves(value, as_data).0)
}

/// Raises the built-in error `[name, details…]`.
#[cold]
fn raise<const COUNT: usize>(name: &str, details: [&Value; COUNT]) -> Stop {
    Stop::Throw([name.into()].into_iter().chain(details.into_iter().cloned()).collect::<Array>().into())
}
