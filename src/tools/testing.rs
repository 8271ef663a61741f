//! Running one test, in an engine of its own, on whatever scheduler the caller gives.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::engine::{Confinement, Ending, Engine, Overtime, report};
use crate::module::{Declared, Program, Test};
use crate::runtime::Scheduler;
use crate::syntax::Diagnostic;
use crate::value::{Array, Place, Value, equal};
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
    let sides = compared_sides(test, program);
    let form = sides.clone().map_or_else(|| test.form.clone(), |sides| comparison(sides, test.form.place()));
    let began = Instant::now();
    let job = engine.start(Declared { main: Some((form, test.place)), ..engine.modules.declare(program) });

    let judged = async {
        if job.settles_within(limits.time).await {
            let leaks =
                if checks.fails_leaks && job.value.value().is_some() { engine.leaks().await } else { None };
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
    TestRun { failure, printed: std::mem::take(&mut printed.lock()), trace: engine.take_trace() }
}

fn judge(actual: Value, expected: Option<&Value>) -> Option<Failure> {
    match expected {
        Some(expected) if equal(&actual, expected) => None,
        Some(expected) => Some(Failure::Unequal { expected: expected.clone(), actual }),
        None => (!actual.is_truthy()).then_some(Failure::Falsy(actual)),
    }
}

/// The actual and the expected side of a test that is a call of the library's `=`. The expected one is the
/// second, unless only the first is a literal.
fn compared_sides(test: &Test, program: &Program) -> Option<[Value; 2]> {
    let [head, first, second] = test.form.as_array()?.to_vec().try_into().ok()?;
    let is_literal = |form: &Value| match form.as_array().and_then(|call| call.get(0)) {
        Some(head) => head.as_str() == Some(""),
        None => form.as_str().is_none_or(str::is_empty),
    };
    let is_comparison = head.as_str() == Some("=") && !program.binds("=") && !program.binds("macro.=");
    (is_comparison && test.expected.is_none())
        .then(|| if is_literal(&first) && !is_literal(&second) { [second, first] } else { [first, second] })
}

/// A form whose value is null if the sides are equal, and otherwise an array of both.
fn comparison([actual, expected]: [Value; 2], place: Place) -> Value {
    let form = |parts: &[Value]| Value::from(Array::from(parts.to_vec()).with_place(place));
    let (array, left, right) = (Value::from(Array::new()), Value::from("left"), Value::from("right"));
    let pattern = form(&["".into(), form(&[left.clone(), right.clone()])]);
    let are_equal = form(&["$equals".into(), left.clone(), right.clone()]);
    let verdict = form(&["$if".into(), are_equal, Value::Null, form(&[array.clone(), left, right])]);
    form(&["$case".into(), form(&[array, actual, expected]), pattern, verdict])
}

fn unequal_sides(verdict: &Value) -> Option<Failure> {
    let [actual, expected] = verdict.as_array()?.to_vec().try_into().ok()?;
    Some(Failure::Unequal { expected, actual })
}
