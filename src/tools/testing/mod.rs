//! Running one test, in an engine of its own, on whatever scheduler the caller gives.

mod comparison;
mod definitions;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use self::comparison::{showing_sides, unequal_sides};
use self::definitions::Definitions;
use crate::engine::{Confinement, Ending, Engine, Overtime, report};
use crate::module::{Declared, Program, Test};
use crate::runtime::{Scheduler, Sightings};
use crate::syntax::Diagnostic;
use crate::value::{Place, Value, equal};
use crate::vm::trace::Trace;
use crate::vm::{Console, Stream};

/// How much of a test's latest output is kept, since one that prints in a loop would fill the memory.
const KEPT_BYTES: usize = 32 << 10;

/// What each run of a test gets.
pub(crate) struct TestLimits {
    pub(crate) confinement: Confinement,
    /// Real time, on any scheduler.
    pub(crate) time: Duration,
    pub(crate) grace: Duration,
}

/// What is looked at beside a test's value.
#[derive(Clone, Copy, Default)]
pub(crate) struct TestChecks {
    pub(crate) is_traced: bool,
    pub(crate) fails_leaks: bool,
}

/// What came of one run of a test.
pub(crate) struct TestRun {
    pub(crate) failure: Option<Failure>,
    pub(crate) printed: Printed,
    pub(crate) trace: Option<Trace>,
}

/// Its values are fully resolved.
pub(crate) enum Failure {
    Unequal {
        expected: Value,
        actual: Value,
    },
    Falsy(Value),
    Throw(Diagnostic),
    Deadlock(Diagnostic),
    Leak(Diagnostic),
    Exit(u8),
    /// Past the engine's time limit.
    Overtime(Diagnostic),
    /// With the places where fibers waited, and what for.
    OutOfTime(Vec<(Place, String)>),
    /// Every run passed, but none had what a `jaspr.sim.sometimes!` asks for.
    Unseen(Diagnostic),
}

impl Failure {
    /// Whether both are of one kind, and if they are throws, of one type.
    pub(crate) fn is_like(&self, other: &Failure) -> bool {
        match (self, other) {
            (Failure::Throw(one), Failure::Throw(other)) => one.kind == other.kind,
            _ => std::mem::discriminant(self) == std::mem::discriminant(other),
        }
    }
}

/// The latest lines on both streams, each with its line end.
#[derive(Default)]
pub(crate) struct Printed {
    pub(crate) lines: VecDeque<String>,
    pub(crate) earlier_lines: usize,
    bytes: usize,
}

impl Console for Arc<Mutex<Printed>> {
    fn write_line(&self, _: Stream, line: &str) -> std::io::Result<()> {
        let kept = match line.len() > KEPT_BYTES {
            true => format!("{}…\n", &line[..line.floor_char_boundary(KEPT_BYTES / 2)]),
            false => line.to_owned(),
        };
        let mut printed = self.lock();
        printed.bytes += kept.len();
        printed.lines.push_back(kept);
        while printed.bytes > KEPT_BYTES {
            printed.bytes -= printed.lines.pop_front().map_or(0, |line| line.len());
            printed.earlier_lines += 1;
        }
        Ok(())
    }
}

/// Evaluates the program's definitions afresh, with `test` in place of `$main`. No other engine has used
/// `scheduler`.
pub(crate) async fn run_test(
    program: &Program,
    test: &Test,
    scheduler: Arc<dyn Scheduler>,
    limits: &TestLimits,
    checks: TestChecks,
) -> TestRun {
    let printed = Arc::new(Mutex::new(Printed::default()));
    let mut engine = Engine::with_sources(
        scheduler,
        Box::new(printed.clone()),
        program.sources.clone(),
        limits.confinement.clone(),
    );
    engine.grace = limits.grace.min(limits.time);
    if checks.is_traced {
        engine.begin_trace();
    }
    let sides = showing_sides(test, program);
    let main = Some((sides.as_ref().unwrap_or(&test.form).clone(), test.place));
    let began = Instant::now();
    let module = Declared { main, ..engine.modules.declare(program) };
    let (definitions, job) = Definitions::start(&mut engine, module);

    let judged = async {
        if job.settles_within(limits.time).await {
            let leaks = if checks.fails_leaks && job.value.value().is_some() {
                definitions.leaks().await
            } else {
                None
            };
            let failure = match engine.conclude(&job.value).await.0 {
                Ending::Value(value) if sides.is_some() => unequal_sides(&value),
                Ending::Value(value) => judge(value, test.expected.as_ref()),
                Ending::Exit(status) => Some(Failure::Exit(status)),
                Ending::Throw(report) => Some(Failure::Throw(report)),
                Ending::Deadlock(report) => Some(Failure::Deadlock(report)),
            };
            failure.or(leaks.map(Failure::Leak))
        } else {
            let waits = engine.deadlock().related.clone();
            // On a virtual clock, cleanups that compute could take longer than their grace period says.
            let _ = tokio::time::timeout(limits.time.saturating_mul(2), engine.shut_down()).await;
            Some(Failure::OutOfTime(waits))
        }
    };
    let failure = job.within_time_limit(began, judged).await.unwrap_or_else(|Overtime { value, trace }| {
        Some(Failure::Overtime(report::uncaught(&value, &trace)))
    });
    let failure = definitions.judge(failure);
    TestRun { failure, printed: std::mem::take(&mut printed.lock()), trace: engine.take_trace() }
}

/// The calls of `jaspr.sim.sometimes!` that are written in the test itself, so that one which no run reaches is missed.
pub(crate) fn expected_sightings(test: &Test) -> Sightings {
    let (mut sightings, mut forms) = (Sightings::default(), vec![&test.form]);
    while let Some(form) = forms.pop() {
        forms.extend(form.as_object().into_iter().flat_map(|fields| fields.iter().map(|(_, part)| part)));
        let Some(call) = form.as_array().filter(|_| quoted(form).is_none()) else { continue };
        match call.get(0).and_then(Value::as_str) {
            Some("comment" | "$syntax-quote") => continue,
            Some("jaspr.sim.sometimes!")
                if let Some(label) = call.get(1).and_then(|it| quoted(it)?.as_str()) =>
            {
                sightings.note(label, form.place(), false);
            }
            _ => {}
        }
        forms.extend(call.iter());
    }
    sightings
}

fn quoted(form: &Value) -> Option<&Value> {
    form.as_array().filter(|call| call.get(0).and_then(Value::as_str) == Some(""))?.get(1)
}

fn judge(actual: Value, expected: Option<&Value>) -> Option<Failure> {
    match expected {
        Some(expected) if equal(&actual, expected) => None,
        Some(expected) => Some(Failure::Unequal { expected: expected.clone(), actual }),
        None => (!actual.is_truthy()).then_some(Failure::Falsy(actual)),
    }
}
