//! The reduced search against brute force and against seeds, on generated programs.
//!
//! `EXHAUSTIVE_PROGRAMS=1000 cargo test --lib exhaustive` tries more of them.

use std::collections::BTreeSet;
use std::sync::Arc;

use fastrand::Rng;
use parking_lot::Mutex;
use tokio::runtime::Runtime;

use super::Exhaustive;
use crate::engine::{Ending, Engine};
use crate::runtime::{Schedule, Seeded};
use crate::syntax::read;
use crate::tools::explore::local_runtime;
use crate::value::{Place, preview};
use crate::vm::{Console, Stream};

/// Each gives a value that shows how it went. Together they have every kind of conflict.
const OPERATIONS: &[&str] = &[
    "(get! r)",
    "(get! s)",
    "(set! N r)",
    "(set! N s)",
    "(swap! inc r)",
    "(print! N)",
    "(send! N c)",
    "(send! N b)",
    "(recv! c)",
    "(recv! b)",
    "('done (next! b))",
    "(close! b)",
    "(close! c)",
    "(closed? b)",
    "(sleep 0)",
    "(sleep 1)",
    "(sleep 0.002)",
    "(throw N)",
    "(jaspr.random.integer! 2)",
    "(jaspr.time.now!)",
    "(jaspr.sim.settle!)",
    "(select (recv! c) x x (recv! b) x (- x))",
    "(select (send! N c) _ 'c (send! N b) _ 'b)",
    "(select (recv! c) x x (sleep 0) _ 'none)",
    "(select (recv! b) x x (sleep 1) _ 'late)",
    "(select (send! N c) x x (sleep 1) _ 'late)",
];

/// `A` and `B` stand for smaller expressions.
const FORMS: &[&str] = &[
    "(seq-let x A y B ([] x y))",
    "(seq-let x A y B ([] x y))",
    "([] A B)",
    "(do A B)",
    "(choice A B)",
    "(choice (seq null A) B)",
    "(try (timeout 1 A) _ 'late)",
    "(try (timeout 0 (seq null A)) _ 'late)",
    "(try (do A B) _ 'caught)",
    "(attempt (do A B) _ 'caught)",
    "(finally A B)",
    "(if (= A 0) B 'other)",
];

const WITH_ACTOR: &[&str] = &[
    "(jaspr.actor.call! N a)",
    "(jaspr.actor.cast! N a)",
    "(jaspr.actor.state! a)",
    "(jaspr.actor.stop! a)",
    "(try (jaspr.actor.call! N a 0) _ 'late)",
    "(get! r)",
];

struct Writer {
    random: Rng,
    /// A few for each program, so that they often meet.
    operations: Vec<&'static str>,
    numbers: u32,
}

impl Writer {
    fn new(seed: u64, all: &[&'static str]) -> Writer {
        let mut random = Rng::with_seed(seed);
        Writer { operations: random.choose_multiple(all.iter().copied(), 4), random, numbers: 0 }
    }

    fn expression(&mut self, depth: u32) -> String {
        if depth == 0 {
            self.numbers += 1;
            return self.operations[self.random.usize(..self.operations.len())]
                .replace('N', &self.numbers.to_string());
        }
        let (form, other_depth) = (FORMS[self.random.usize(..FORMS.len())], self.random.u32(..depth));
        form.replace('A', &self.expression(depth - 1)).replace('B', &self.expression(other_depth))
    }

    /// A fiber for each depth.
    fn program(&mut self, depths: &[u32]) -> String {
        let fibers: Vec<_> = depths.iter().map(|depth| self.expression(*depth)).collect();
        let body = format!("([] {})", fibers.join(" "));
        let actor = "a (jaspr.actor.start! 0 (fn state n {state: n, reply: (seq (set! n r) state)}))";
        let actor = if body.contains("jaspr.actor") { actor } else { "" };
        format!("(seq-let r (ref! 0) s (ref! 0) c (chan!) b (chan! 1) {actor} {body})")
    }
}

#[derive(Clone, Default)]
struct Output(Arc<Mutex<String>>);

impl Console for Output {
    fn write_line(&self, stream: Stream, line: &str) -> std::io::Result<()> {
        self.0.lock().push_str(if stream == Stream::Output { line } else { "" });
        Ok(())
    }
}

fn outcome(program: &str, scheduler: Arc<Seeded>, tokio: &Runtime) -> String {
    let output = Output::default();
    let engine = Engine::new(scheduler, Box::new(output.clone()));
    let form = read(&engine.sources().add("generated", program.to_owned()).unwrap()).unwrap();
    let ending = match tokio.block_on(engine.run(engine.modules.declare_script(form, Place::NONE))) {
        Ending::Value(value) => crate::value::notation(&value).unwrap(),
        Ending::Throw(report) => {
            assert!(
                !["NoBinding", "NotCallable", "NoMatch"].contains(&&*report.kind),
                "{program}: {}",
                report.message
            );
            format!("threw {}", preview(engine.thrown().unwrap()))
        }
        Ending::Deadlock(_) => "deadlock".to_owned(),
        Ending::Exit(status) => format!("exit {status}"),
    };
    format!("{ending} after {:?}", output.0.lock())
}

/// The outcomes, and the number of schedules if those are all that there are.
fn search(program: &str, reduces: bool, max_runs: u64, tokio: &Runtime) -> (BTreeSet<String>, Option<u64>) {
    let mut outcomes = BTreeSet::new();
    let coverage = Exhaustive { seed: 0, max_runs, reduces }.find(|scheduler, _| {
        outcomes.insert(outcome(program, scheduler, tokio));
        None::<()>
    });
    let coverage = coverage.expect("nothing counts as a failure");
    (outcomes, coverage.gap.is_none().then_some(coverage.schedules))
}

fn programs(default: u64) -> std::ops::Range<u64> {
    0..std::env::var("EXHAUSTIVE_PROGRAMS").map_or(default, |count| count.parse().unwrap())
}

#[test]
fn the_reduced_search_has_the_outcomes_of_brute_force_in_fewer_schedules() {
    let (tokio, mut compared, mut totals) = (local_runtime().unwrap(), 0, (0, 0));
    for seed in programs(100) {
        let depths: &[u32] = [&[0, 0][..], &[1, 0], &[1, 0], &[0, 0, 0]][seed as usize % 4];
        let program = Writer::new(seed, OPERATIONS).program(depths);
        let (reduced, Some(few)) = search(&program, true, 300, &tokio) else { continue };
        let (all, count) = search(&program, false, 1500, &tokio);
        assert!(all.is_subset(&reduced), "{program}\nmissed {:?}", all.difference(&reduced));
        if let Some(many) = count {
            assert!(all == reduced && few <= many, "{program}");
            (compared, totals) = (compared + 1, (totals.0 + few, totals.1 + many));
        }
    }
    println!("{compared} programs had {} schedules, reduced to {}", totals.1, totals.0);
    assert!(
        compared >= programs(100).count() / 3 && totals.0 * 3 < totals.1,
        "{compared} programs, {totals:?}"
    );
}

/// For programs that are too large for brute force.
fn assert_no_seed_finds_more(operations: &[&'static str], shapes: &[&[u32]], count: u64) {
    let (tokio, mut proved) = (local_runtime().unwrap(), 0);
    for seed in programs(count) {
        let program = Writer::new(seed, operations).program(shapes[seed as usize % shapes.len()]);
        let (reduced, Some(_)) = search(&program, true, 600, &tokio) else { continue };
        for schedule in (1..=100).map(Schedule::of_seed) {
            let sampled = outcome(&program, Seeded::new(&schedule), &tokio);
            assert!(reduced.contains(&sampled), "{program}\nmissed {sampled} of seed {}", schedule.seed);
        }
        proved += 1;
    }
    println!("{proved} programs were searched to the end");
    assert!(proved >= programs(count).count() / 4, "only {proved} programs were searched to the end");
}

#[test]
fn no_seed_has_an_outcome_that_a_finished_search_missed() {
    assert_no_seed_finds_more(OPERATIONS, &[&[1, 1], &[2, 0], &[1, 0, 0], &[2, 1]], 60);
}

#[test]
fn nor_does_one_with_actors() {
    assert_no_seed_finds_more(WITH_ACTOR, &[&[0], &[0], &[0, 0]], 9);
}

#[test]
fn steps_that_do_not_conflict_are_tried_in_one_order() {
    let (tokio, refs) = (local_runtime().unwrap(), "r (ref! 0) s (ref! 0) t (ref! 0)");
    let count = |body: &str| search(&format!("(seq-let {refs} {body})"), true, 1000, &tokio).1;
    assert_eq!(count("(par (swap! inc r) (swap! inc s) (swap! inc t))"), Some(1));
    assert_eq!(count("(par (get! r) (get! r) (get! r))"), Some(1));
    assert_eq!(count("(par (print! 1) (print! 2) (print! 3))"), Some(6));
    assert_eq!(count("(+ (jaspr.random.integer! 3) (jaspr.random.integer! 5))"), Some(15));
    assert_eq!(
        count("(select (send! 1 (chan! 1)) _ 1 (recv! (chan!)) _ 2 (send! 1 (chan! 1)) _ 3)"),
        Some(2)
    );
}
