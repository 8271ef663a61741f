//! Finding the mistakes in a program without running it.
//!
//! Every form is expanded and analyzed first, and judged once all the definitions are known. A macro call
//! that fails is reported and replaced by a form of which nothing is known, so the rest is still checked.

mod bytecode;
mod callee;
mod form;
mod sandbox;
pub(crate) mod warnings;

use std::time::{Duration, Instant};

use hashbrown::HashMap;

pub(crate) use self::bytecode::list_bytecode;
use self::form::{AnalyzedForm, Summary};
use self::sandbox::{Halt, Sandbox};
use crate::compile::{Checker, Environment, Evaluation, Expander, FollowUp, Locals};
use crate::library::Grants;
use crate::module::{Imports, Modules, Program};
use crate::runtime::{Promise, Ready};
use crate::syntax::{Diagnostic, Duplicate};
use crate::value::{Array, ErrorKind, ModuleId, Place, Text, Value, equal, preview};
use crate::vm::{GlobalId, Step, operators};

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
    /// The definition whose whole form this is.
    definition: Option<(GlobalId, Text)>,
    locals: Locals,
    is_test: bool,
    nesting: usize,
}

struct Inspection {
    sandbox: Sandbox,
    limit: Duration,
    /// The macros and checks that ran out of time, which are not called again.
    endless: Vec<Value>,
    analyzed_forms: Vec<AnalyzedForm>,
    findings: Findings,
}

/// Checks `program` with all that it imports. The macros of one definition get `limit` between them, in
/// real time, and so does each call of a check.
pub(crate) async fn check(program: &Program, limit: Duration) -> Findings {
    let mut found = Findings::default();
    check_unless(std::future::pending(), program, limit, |findings| found = findings).await;
    found
}

/// [`check`], which gives up if `interruption` comes while code of the program runs. Otherwise `report` gets the
/// findings, before the time is spent to free what it took to find them.
pub(crate) async fn check_unless(
    interruption: impl Future<Output = ()>,
    program: &Program,
    limit: Duration,
    report: impl FnOnce(Findings),
) {
    let (mut inspection, _, units) = Inspection::of(program, limit);
    let mut summaries = HashMap::new();
    let analysis = async {
        for mut unit in units {
            let (module, definition, first) =
                (unit.module, unit.definition.take(), inspection.analyzed_forms.len());
            inspection.analyze(unit).await;
            let known = inspection.analyzed_forms.get(first).and_then(AnalyzedForm::value);
            summaries.extend(definition.map(|(id, name)| (id, Summary { module, name, known })));
        }
    };
    let is_interrupted = tokio::select! {
        () = analysis => false,
        () = interruption => true,
    };
    if is_interrupted {
        return inspection.sandbox.close().await;
    }

    let Inspection { sandbox, analyzed_forms, mut findings, .. } = inspection;
    let summary = |id| summaries.get(&id).cloned().or_else(|| sandbox.library_summary(id));
    let analyzed = analyzed_forms.iter().flat_map(|analyzed| analyzed.mistakes(&summary, sandbox.world()));
    // What analysis says of a place comes first, since it names the cause.
    let all = program.duplicates.iter().map(duplicate).chain(analyzed).chain(findings.mistakes);
    findings.mistakes = all.take(MAX_MISTAKES + 1).collect();
    if findings.mistakes.len() > MAX_MISTAKES {
        let place = findings.mistakes.swap_remove(MAX_MISTAKES).place;
        findings.gaps.push(gap(format!("the check stopped here, after {MAX_MISTAKES} mistakes"), place));
    }
    findings.mistakes.sort_by_key(|mistake| mistake.place);
    findings.mistakes.dedup_by(|later, first| first.kind == "HiddenByMacro" && later.place == first.place);
    report(findings);
    sandbox.close().await;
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
    /// With the program's own module, and the forms of all its modules.
    fn of(program: &Program, limit: Duration) -> (Inspection, ModuleId, Vec<Unit>) {
        let modules = Modules::new(program.sources.clone(), Grants::NONE, Imports::ANYWHERE);
        let declared = modules.declare(program);
        let sandbox = Sandbox::new(modules);
        let unit = |form, place, module, is_test| Unit {
            form,
            place,
            module,
            definition: None,
            locals: Locals::default(),
            is_test,
            nesting: 0,
        };
        let mut units = Vec::new();
        for definition in declared.definitions {
            let name = definition.name.clone();
            let unit = unit(definition.form.clone(), name.place(), definition.module, false);
            units.push(Unit { definition: sandbox.hold(definition).zip(Some(name)), ..unit });
        }
        units.extend(declared.main.map(|(form, place)| unit(form, place, declared.id, false)));
        units.extend(program.tests.iter().map(|test| unit(test.form.clone(), test.place, declared.id, true)));
        let (endless, analyzed_forms, findings) = Default::default();
        (Inspection { sandbox, limit, endless, analyzed_forms, findings }, declared.id, units)
    }

    /// For the macros of a definition that begins now.
    fn deadline(&self) -> Option<Instant> {
        Instant::now().checked_add(self.limit)
    }

    /// Analyzes `unit`, and after it the parts of it that are under local macros.
    async fn analyze(&mut self, unit: Unit) {
        let (mut waiting, deadline) = (vec![unit], self.deadline());
        while let Some(unit) = waiting.pop() {
            let environment = self.environment(unit.module, &unit.locals).await;
            let expander = Expander::new(unit.form.clone(), unit.place, environment).labelling_calls();
            let Some(form) = self.expand(expander, deadline).await else { continue };
            let mut analyzed = AnalyzedForm::of(
                &form,
                unit.place,
                unit.module,
                &unit.locals,
                unit.is_test,
                self.sandbox.world(),
            );
            for (place, follow_up) in analyzed.take_follow_ups() {
                match follow_up {
                    FollowUp::Expand { form, locals } if unit.nesting < MAX_NESTING => {
                        waiting.push(Unit {
                            form,
                            place,
                            definition: None,
                            locals,
                            nesting: unit.nesting + 1,
                            ..unit
                        });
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
            self.analyzed_forms.push(analyzed);
        }
    }

    /// None if the expansion has no end.
    async fn expand(&mut self, mut expander: Expander, deadline: Option<Instant>) -> Option<Value> {
        let mut answer = Value::Null;
        loop {
            let (function, arguments, place) = match expander.resume(answer, self.sandbox.world()) {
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
        let mut bindings = Vec::new();
        for (name, form) in &locals.0 {
            let value = match form.as_ref().filter(|_| name.as_str().starts_with("macro.")) {
                Some(form) => self.evaluate(form.clone(), name.place(), module, locals).await,
                None => None,
            };
            bindings.push((name.clone(), value.unwrap_or_else(unknown_value)));
        }
        Environment::of_module(module).extended(bindings)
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
                let value = vec![self.sandbox.world().value_of(binding)].into();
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
                    // The analysis of the code that has the name reports it in the same words.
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
