//! `jaspr.actor`. Most programs here run on threads and under many seeds. `ACTOR_SEEDS=10000` raises their number.

mod circles;
mod durable;
mod failures;
mod hints;
mod inspecting;
mod messages;
mod names;

use serde_json::{Value, json};

use crate::common::{Run, eval_on_each_thread_count, explore, jaspr};

const QUICK_SEEDS: u64 = 60;

/// `body` with short names. `counter` is a handler, and `failure!` gives the parts of an error that say why.
fn program(body: &str) -> String {
    format!(
        r#"(seq-let start! jaspr.actor.start! call! jaspr.actor.call! cast! jaspr.actor.cast! stop! jaspr.actor.stop!
                    ended jaspr.actor.ended state! jaspr.actor.state!
                    counter (fn _ 'boom (throw 'bad) . n 'read {{reply: n}} . n by {{state: (+ n by), reply: (+ n by)}})
                    failure! (fn f (try (f) {{err: 'ActorFailed, cause: 'Threw, error}} ([] 'Threw error) {{cause}} cause {{err}} err))
                    ignoring! (fn f (catch (fn _ null) (f)))
             {body})"#
    )
}

#[track_caller]
fn assert_gives(run: &Run, expected: &Value) {
    let value = serde_json::from_str::<Value>(&run.output).ok();
    assert_eq!((run.status, value.as_ref()), (0, Some(expected)), "{}", run.errors);
}

/// For a program that relies on the virtual clock.
#[track_caller]
fn assert_under_seeds(body: &str, expected: Value) {
    let seeds = std::env::var("ACTOR_SEEDS").map_or(QUICK_SEEDS, |count| count.parse().unwrap());
    let only = json!({"outcome": "value", "value": expected, "output": "", "runs": seeds, "seed": 0});
    assert_eq!(explore(seeds, &program(body)), [only], "{body}");
}

#[track_caller]
fn assert_always(body: &str, expected: Value) {
    eval_on_each_thread_count(&program(body)).iter().for_each(|run| assert_gives(run, &expected));
    assert_under_seeds(body, expected);
}

fn run(options: &[&str], body: &str) -> Run {
    jaspr(&[&["eval"], options, &["-"]].concat(), program(body))
}
