//! Finding the mistakes in a program without running it.
//!
//! Every form is expanded and surveyed first, and judged once all the definitions are known. A macro call
//! that fails is reported and replaced by a form of which nothing is known, so the rest is still checked.

mod sandbox;

use std::time::{Duration, Instant};

use hashbrown::HashMap;

use self::sandbox::{Halt, Sandbox};
use crate::compile::{Checker, Environment, Evaluation, Expander, FollowUp, Locals, Outline, Survey};
use crate::library::Grants;
use crate::module::{Imports, Modules, Program};
use crate::runtime::{Promise, Ready};
use crate::syntax::{Diagnostic, Duplicate};
use crate::value::{Array, ErrorKind, ModuleId, Place, Text, Value, equal, preview};
use crate::vm::{Step, operators};

/// Mistakes in one program. Finding a near name for each is what takes the time.
const MAX_MISTAKES: usize = 1000;

/// Local macros within local macros, as deep as when the program runs.
const MAX_NESTING: usize = 1000;

#[derive(Default)]
pub(crate) struct Findings {
    /// In the order of their places.
    pub(crate) mistakes: Vec<Diagnostic>,
    /// What could not be checked, and why.
    pub(crate) gaps: Vec<Diagnostic>,
}

/// A form to check.
struct Unit {
    form: Value,
    place: Place,
    module: ModuleId,
    locals: Locals,
    is_test: bool,
    nesting: usize,
}

struct Inspection {
    sandbox: Sandbox,
    limit: Duration,
    /// The macros and checks that ran out of time, which are not called again.
    endless: Vec<Value>,
    surveys: Vec<Survey>,
    findings: Findings,
}

/// Checks `program` with all that it imports. The macros of one definition get `limit` between them, in
/// real time, and so does each call of a check.
pub(crate) async fn check(program: &Program, limit: Duration) -> Findings {
    let modules = Modules::new(program.sources.clone(), Grants::NONE, Imports::ANYWHERE);
    let declared = modules.declare(program);
    let sandbox = Sandbox::new(modules);
    let unit = |form, place, module, is_test| Unit {
        form,
        place,
        module,
        locals: Locals::default(),
        is_test,
        nesting: 0,
    };
    let mut units = Vec::new();
    for definition in declared.definitions {
        let (name, unit) = (
            definition.name.clone(),
            unit(definition.form.clone(), definition.name.place(), definition.module, false),
        );
        units.push((unit, sandbox.hold(definition).zip(Some(name))));
    }
    units.extend(declared.main.map(|(form, place)| (unit(form, place, declared.id, false), None)));
    units.extend(
        program.tests.iter().map(|test| (unit(test.form.clone(), test.place, declared.id, true), None)),
    );

    let (endless, surveys, findings) = Default::default();
    let mut inspection = Inspection { sandbox, limit, endless, surveys, findings };
    let mut outlines = HashMap::new();
    for (unit, global) in units {
        let (module, first) = (unit.module, inspection.surveys.len());
        inspection.survey(unit).await;
        let known = inspection.surveys.get(first).and_then(Survey::value);
        outlines.extend(global.map(|(id, name)| (id, Outline { module, name, known })));
    }

    let Inspection { sandbox, surveys, mut findings, .. } = inspection;
    let outline = |id| outlines.get(&id).cloned().or_else(|| sandbox.library_outline(id));
    let surveyed = surveys.iter().flat_map(|survey| survey.mistakes(&outline, &sandbox.world));
    // What a survey says of a place comes first, since it names the cause.
    let all = program.duplicates.iter().map(duplicate).chain(surveyed).chain(findings.mistakes);
    findings.mistakes = all.take(MAX_MISTAKES + 1).collect();
    if findings.mistakes.len() > MAX_MISTAKES {
        let place = findings.mistakes.swap_remove(MAX_MISTAKES).place;
        findings.gaps.push(gap(format!("the check stopped here, after {MAX_MISTAKES} mistakes"), place));
    }
    findings.mistakes.sort_by_key(|mistake| mistake.place);
    findings.mistakes.dedup_by(|later, first| first.kind == "HiddenByMacro" && later.place == first.place);
    findings
}

fn duplicate(Duplicate { key, overridden, place }: &Duplicate) -> Diagnostic {
    Diagnostic::new("Duplicate", format!("duplicate definition: `{key}` is defined twice"))
        .at(*place)
        .related(*overridden, "this one is never used")
        .hint("remove or rename one; the clauses of a function go in one `fn`, with dots between them")
}

fn gap(why: String, place: Place) -> Diagnostic {
    Diagnostic::new("NotChecked", why).at(place)
}

/// A value that only a run could give. Code that needs it throws `Cancelled`.
fn unknown_value() -> Value {
    let promise = Promise::pending();
    promise.clone().cancel(&mut Ready::default());
    Value::Promise(promise)
}

impl Inspection {
    /// Surveys `unit`, and after it the parts of it that are under local macros.
    async fn survey(&mut self, unit: Unit) {
        let (mut waiting, deadline) = (vec![unit], Instant::now().checked_add(self.limit));
        while let Some(unit) = waiting.pop() {
            let Some(form) = self.expand(&unit, deadline).await else { continue };
            let mut survey =
                Survey::of(&form, unit.place, unit.module, &unit.locals, unit.is_test, &self.sandbox.world);
            for (place, follow_up) in survey.take_follow_ups() {
                match follow_up {
                    FollowUp::Expand { form, locals } if unit.nesting < MAX_NESTING => {
                        waiting.push(Unit { form, place, locals, nesting: unit.nesting + 1, ..unit });
                    }
                    FollowUp::Expand { .. } => {
                        let why = format!("local macros nest more than {MAX_NESTING} deep");
                        self.findings
                            .mistakes
                            .push(Diagnostic::new(ErrorKind::LimitExceeded.name(), why).at(place));
                        waiting.clear();
                    }
                    FollowUp::Check { name, function, arguments } => {
                        self.run_check(&name, function, arguments, unit.module, place).await;
                    }
                }
            }
            self.surveys.push(survey);
        }
    }

    /// None if the expansion has no end.
    async fn expand(&mut self, unit: &Unit, deadline: Option<Instant>) -> Option<Value> {
        let environment = self.environment(unit.module, &unit.locals).await;
        let mut expander = Expander::new(unit.form.clone(), unit.place, environment).labelling_calls();
        let mut answer = Value::Null;
        loop {
            let (function, arguments, place) = match expander.resume(answer, &self.sandbox.world) {
                Step::Done(form) => return Some(form),
                Step::Call { function, arguments, place } => (function, arguments, place),
            };
            let outcome = if matches!(function, Value::Native(native) if std::ptr::eq(native, &operators::THROW))
            {
                let mistake = Diagnostic::of_thrown(arguments.get(0)?).at(place);
                let is_endless = mistake.kind == ErrorKind::LimitExceeded.name();
                self.findings.mistakes.push(mistake);
                if is_endless {
                    return None;
                }
                None
            } else {
                let left = deadline.map_or(self.limit, |end| end.saturating_duration_since(Instant::now()));
                let is_out_of_time = left.is_zero();
                let outcome = self.call("this macro", function, arguments, place, left).await;
                if is_out_of_time {
                    return None;
                }
                outcome
            };
            answer = outcome.unwrap_or_else(|| {
                expander.give_up_on_form();
                vec!["$seq".into(), Value::Null].into()
            });
        }
    }

    /// A scope with the macros among `locals`. The other locals are bound, but unknown.
    async fn environment(&mut self, module: ModuleId, locals: &Locals) -> Environment {
        let mut macros = Vec::new();
        for (name, form) in locals.0.iter().filter(|(name, _)| name.as_str().starts_with("macro.")) {
            let value = match form {
                Some(form) => self.evaluate(form.clone(), name.place(), module, locals).await,
                None => None,
            };
            macros.push((name.clone(), value.unwrap_or_else(unknown_value)));
        }
        Environment::of_module(module).extended(macros)
    }

    /// The value of a local macro or check.
    async fn evaluate(
        &mut self,
        form: Value,
        place: Place,
        module: ModuleId,
        locals: &Locals,
    ) -> Option<Value> {
        let names = locals.0.iter().map(|(name, _)| name.clone()).chain(["$args".into(), "$self".into()]);
        let values =
            names.filter(|name| !name.as_str().starts_with("macro.")).map(|name| (name, unknown_value()));
        let evaluation =
            Evaluation::new(form, None, place, Environment::of_module(module).extended(values.collect()));
        let outcome = self.sandbox.run(Box::new(evaluation), self.limit).await;
        self.conclude("this binding", place, outcome)
    }

    async fn run_check(
        &mut self,
        name: &Text,
        function: Checker,
        arguments: Array,
        module: ModuleId,
        place: Place,
    ) {
        let subject = format!("`check.{name}`");
        let function = match function {
            Checker::Local { form, locals } => self.evaluate(form, place, module, &locals).await,
            Checker::TopLevel(binding) => {
                let value = vec![self.sandbox.world.value_of(binding)].into();
                self.call(&subject, Value::Native(&operators::RESOLVE), value, place, self.limit).await
            }
        };
        let Some(function) = function else { return };
        let verdict = self.call(&subject, function, arguments, place, self.limit).await;
        let Some(verdict) = verdict.filter(Value::is_truthy) else { return };
        let message = verdict.as_str().map_or_else(
            || format!("{subject} should give null or a string, but gave {}", preview(&verdict)),
            String::from,
        );
        self.findings
            .mistakes
            .push(Diagnostic::new("Check", message).at(place).note(format!("{subject} says so")));
    }

    /// None if the call failed, which has then been reported.
    async fn call(
        &mut self,
        subject: &str,
        function: Value,
        arguments: Array,
        place: Place,
        limit: Duration,
    ) -> Option<Value> {
        if self.endless.iter().any(|endless| equal(endless, &function)) {
            return None;
        }
        let outcome =
            self.sandbox.call(Step::Call { function: function.clone(), arguments, place }, limit).await;
        if matches!((&outcome, &function), (Err(Halt::OutOfTime), Value::Function(_))) {
            self.endless.push(function);
        }
        self.conclude(subject, place, outcome)
    }

    fn conclude(&mut self, subject: &str, place: Place, outcome: Result<Value, Halt>) -> Option<Value> {
        let halt = match outcome {
            Ok(value) => return Some(value),
            Err(halt) => halt,
        };
        for (place, halt) in self.sandbox.failed_definitions() {
            self.report("this definition", place, halt);
        }
        self.report(subject, place, halt);
        None
    }

    fn report(&mut self, subject: &str, place: Place, halt: Halt) {
        let mistake = match halt {
            Halt::NeedsUnknown => return,
            Halt::Refused(why) => {
                return self.findings.gaps.push(gap(format!("{subject} was not run: {why}"), place));
            }
            Halt::Threw { value, trace } => {
                let report = Diagnostic::of_thrown(&value);
                match trace.first().filter(|origin| **origin != place) {
                    // The survey of the code that has the name reports it in the same words.
                    Some(origin) if report.kind == ErrorKind::NoBinding.name() => {
                        return self.findings.mistakes.push(report.at(*origin));
                    }
                    Some(origin) => report.related(*origin, "thrown here"),
                    None => report,
                }
                .note(format!("{subject} threw this while the program was checked"))
            }
            Halt::Blocked => Diagnostic::new("Deadlock", format!("{subject} waits for ever"))
                .hint("it may wait on a channel that nothing uses, or a macro's own code may use that macro"),
            Halt::OutOfTime => {
                let why = format!("{subject} had not finished after {} s", self.limit.as_secs_f64());
                Diagnostic::new("Timeout", why)
                    .hint("look for a loop that never ends, or give it longer with --timeout")
            }
        };
        self.findings.mistakes.push(mistake.at(place));
    }
}
