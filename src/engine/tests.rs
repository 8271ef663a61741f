//! Tests that need a hand on the engine: the library's pages, and schedules that a flag cannot ask for.

use proptest::prelude::*;

use super::*;
use crate::library;
use crate::runtime::Pool;
use crate::syntax::{read, read_literate};
use crate::value::Value;
use crate::value::{ModuleId, Place, equal, notation};
use crate::vm::{Host, Stream};

struct Silent;

impl Console for Silent {
    fn write_line(&self, _: Stream, _: &str) -> std::io::Result<()> {
        Ok(())
    }
}

struct Faulty;

impl Console for Faulty {
    fn write_line(&self, _: Stream, _: &str) -> std::io::Result<()> {
        panic!("out of order")
    }
}

#[test]
#[should_panic = "a fiber has panicked"]
fn a_panic_in_a_fiber_reaches_whoever_waits_for_the_program() {
    let tokio = tokio();
    let engine = Engine::new(Pool::new(tokio.handle().clone()), Box::new(Faulty));
    let _ = evaluate(&engine, vec![Value::from("print!")].into(), &tokio);
}

fn tokio() -> tokio::runtime::Runtime {
    tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build().unwrap()
}

fn evaluate(engine: &Engine, form: Value, tokio: &tokio::runtime::Runtime) -> Result<Value, String> {
    match tokio.block_on(engine.run(engine.modules.declare_script(form, Place::NONE))) {
        Ending::Value(value) => Ok(value),
        Ending::Exit(status) => Err(format!("exit {status}")),
        Ending::Throw(report) | Ending::Deadlock(report) => Err(report.render(engine.sources(), false)),
    }
}

/// The program's value in Jaspr notation, with a heartbeat after every `heartbeat` calls.
fn with_heartbeat(program: &str, heartbeat: i64, tokio: &tokio::runtime::Runtime) -> Result<String, String> {
    let engine = Engine::new(Pool::with_heartbeat(tokio.handle().clone(), heartbeat), Box::new(Silent));
    let form = read(&engine.sources().add("program", program.into()).unwrap()).unwrap();
    evaluate(&engine, form, tokio).map(|value| notation(&value).unwrap())
}

#[test]
fn every_library_definition_compiles() {
    let tokio = tokio();
    let engine = Engine::new(Pool::new(tokio.handle().clone()), Box::new(Silent));
    for name in library::names() {
        let binding = engine
            .modules
            .lookup(ModuleId::LIBRARY, &name)
            .unwrap_or_else(|| panic!("{name} is an alias of nothing"));
        assert!(engine.world.value_of(binding).is_known_resolved(), "{name}");
    }
}

#[test]
fn the_examples_on_the_library_pages_hold_at_any_heartbeat() {
    let tokio = tokio();
    let mut failures = Vec::new();
    // The examples of `jaspr.nats` need a server, and tests/daemons/nats runs them with one.
    // Those of `jaspr.sim` need a seed, and the tests of the manual give them one.
    for (name, page) in library::PAGES.iter().filter(|(name, _)| !["jaspr.nats", "jaspr.sim"].contains(name))
    {
        let sources = Sources::default();
        let literate = read_literate(&sources.add(name, page.to_string()).unwrap());
        for example in literate.unwrap_or_else(|error| panic!("{}", error.render(&sources, false))).examples {
            for heartbeat in [2, 4096] {
                let engine =
                    Engine::new(Pool::with_heartbeat(tokio.handle().clone(), heartbeat), Box::new(Silent));
                engine.sources().add(name, page.to_string()).unwrap();
                match (evaluate(&engine, example.form.clone(), &tokio), &example.expected) {
                    (Ok(value), Some(expected)) if equal(&value, expected) => {}
                    (Ok(value), None) if value.is_truthy() => {}
                    (result, _) => {
                        failures.push(format!("{}: {result:?}", sources.locate(example.place).unwrap()))
                    }
                }
            }
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

/// Pure expressions of whole numbers over the variables `a` and `b`, in every shape that a stack can be
/// split in. `slow` and `tree` make calls that outlast a heartbeat.
fn pure_expression() -> impl Strategy<Value = String> {
    let leaf =
        prop_oneof![(-9..10i32).prop_map(|number| number.to_string()), Just("a".into()), Just("b".into())];
    let shapes = prop::sample::select(vec![
        "(+ X Y)",
        "(mod (* X Y) 1009)",
        "(- (slow X) (slow Y) Z)",
        "(tree (mod X 6))",
        "(if (< X Y) Z (slow a))",
        "(or (and X Y) Z)",
        "(let {a: (slow 3), c: X} (+ a c Y))",
        "(let {c: (+ d 1), d: X} (* c Y))",
        "(let* a X b Y Z)",
        "(seq-let a X (seq Y Z))",
        "(par X (do Y Z))",
        "((fn a b X) Y Z)",
        "((fn- a X) Y Z)",
        "((fn a 0 . a ... more (+ X (len more))) Y Z)",
        "(apply (fn* all (+ (1 all) X)) ([] Y Z))",
        "(case ([] X Y) [0 b] b [a ... _] (+ a Z))",
        "(case {k: X, other: Y} {k: 1} 0 {k: a} Z)",
        "(sum (map (fn a X) ([] Y Z)))",
        "(reduce (fn a b X) Y ([] Z 1))",
        "(catch (fn e (+ e X)) (+ Y (throw Z)))",
        "(+ (catch (fn _ 1) (slow X)) (catch (fn _ Y) ('missing {k: Z})))",
        "(try (+ X (throw Y)) e (+ e Z))",
        "(let-dynamic depth X (+ (slow Y) (get-dynamic depth)))",
        "(+ (get-dynamic depth) (let-dynamic depth X Y) (get-dynamic depth))",
        "(let {up: (fn 0 X . n (+ (down (dec n)) 1)), down: (fn 0 Y . n (up (dec n)))} (up (mod Z 7)))",
        "(finally X Y)",
        "(choice X)",
        "(+ (eval '(+ a b)) X)",
    ]);
    leaf.prop_recursive(4, 40, 3, move |part| {
        (shapes.clone(), part.clone(), part.clone(), part)
            .prop_map(|(shape, x, y, z)| shape.replace('X', &x).replace('Y', &y).replace('Z', &z))
    })
}

#[test]
fn a_pure_program_has_one_value_however_it_is_split() {
    let tokio = tokio();
    let config = ProptestConfig {
        cases: 400,
        rng_seed: proptest::test_runner::RngSeed::Fixed(2),
        failure_persistence: None,
        ..Default::default()
    };
    proptest!(config, |(expression in pure_expression())| {
        let program = format!(
            "(let {{a: 2, b: 5, depth: (dynamic! 0),
                    count: (fn 0 x x . n x (count (dec n) x)), slow: (fn x (count 5 x)),
                    tree: (fn n (if (< n 2) n (+ (tree (- n 1)) (tree (- n 2)))))}}
               {expression})"
        );
        let unsplit = with_heartbeat(&program, i64::MAX, &tokio);
        prop_assert!(unsplit.is_ok(), "{:?}", unsplit);
        for heartbeat in [1, 2, 3, 7] {
            prop_assert_eq!(&with_heartbeat(&program, heartbeat, &tokio), &unsplit, "heartbeat {}", heartbeat);
        }
    });
}

#[test]
fn a_finished_program_leaves_no_fiber_and_no_hold_on_its_engine() {
    let tokio = tokio();
    let engine = Engine::new(Pool::new(tokio.handle().clone()), Box::new(Silent));
    let program = "(let {c: (chan!)} (do (recv! c) (finally (never) (sleep 1)) (choice (never) (never)) 1))";
    let form = read(&engine.sources().add("program", program.into()).unwrap()).unwrap();
    assert!(evaluate(&engine, form, &tokio).is_ok());
    tokio.block_on(engine.scheduler.clone().until(Default::default()));
    assert!(engine.world.root.scope().emptied().is_none());
    assert_eq!(Arc::strong_count(&engine.world), 1);
}
