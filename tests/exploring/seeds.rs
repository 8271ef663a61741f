//! `--seed`: what replays, what seed 0 promises, what other seeds vary, and what they never do.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::common::project::assert_has;
use crate::common::{explore, jaspr};

const SEEDS: u64 = 200;

fn seeded(seed: u64, program: &str) -> String {
    let run = jaspr(&["eval", "--seed", &seed.to_string(), "-"], program);
    assert_eq!((run.status, run.errors.as_str()), (0, ""), "seed {seed}: {program}");
    run.output
}

/// Asserts that the seeds give all of these values, and nothing else.
#[track_caller]
fn assert_values(program: &str, expected: Value) {
    let outcomes = explore(SEEDS, program);
    assert!(outcomes.iter().all(|line| line["outcome"] == "value"), "{program}\n{outcomes:?}");
    let found: BTreeSet<_> = outcomes.iter().map(|line| line["value"].to_string()).collect();
    assert_eq!(found, expected.as_array().unwrap().iter().map(Value::to_string).collect(), "{program}");
}

/// Asserts that the seeds print in all of these orders, and in no other. Each line is one character.
#[track_caller]
fn assert_orders(program: &str, expected: &[&str]) {
    let order = |line: &Value| line["output"].as_str().unwrap().replace('\n', "");
    let found: BTreeSet<_> = explore(SEEDS, program).iter().map(order).collect();
    assert_eq!(found, expected.iter().map(|order| order.to_string()).collect(), "{program}");
}

const EVERYTHING_ARBITRARY: &str = "
    (let {c: (chan!), f: (fn x x), g: (fn x ([] x))}
      (do (map (fn n (seq (sleep (jaspr.random.integer! 3)) (print! n (gensym!)) (send! n c))) (range 6))
          ([] (take! 6 c) (jaspr.random.float!) (jaspr.random.uuid!) (jaspr.random.shuffle! (range 9))
              (jaspr.time.now!) (jaspr.time.monotonic!) (gensym!) (sort ([] g c f (chan! \"other\"))))))";

#[test]
fn a_seed_gives_the_same_bytes_each_time_and_other_seeds_give_others() {
    let outputs: Vec<_> = (0..6).map(|seed| seeded(seed, EVERYTHING_ARBITRARY)).collect();
    for (seed, output) in (0..).zip(&outputs) {
        assert_eq!(&seeded(seed, EVERYTHING_ARBITRARY), output);
    }
    assert_eq!(outputs.iter().collect::<BTreeSet<_>>().len(), outputs.len());
}

#[test]
fn the_virtual_clock_starts_in_2000_and_skips_sleeps() {
    let program = "(seq (sleep 864000000) (jaspr.time.to-iso (jaspr.time.now!)))";
    for seed in 0..3 {
        assert!(seeded(seed, program).starts_with("\"2000-01-11T00:00:00"));
    }
}

#[test]
fn a_busy_fiber_loses_to_a_timer() {
    let program = "(let {spin: (fn n (spin (inc n)))} (choice (spin 0) (seq (sleep 2) 'timer)))";
    assert_values(program, json!(["timer"]));
}

#[test]
fn a_short_computation_beats_its_timeout() {
    assert_values("(timeout 100 (reduce + 0 (range 1000)))", json!([499500]));
}

#[test]
fn seed_0_runs_from_left_to_right() {
    let count = "(loop-as next {n: 0} (if (< n 5000) (next {n: (inc n)}) n))";
    for program in [
        "(par (print! 1) (print! 2) (print! 3))",
        "([] ([] (print! 1) (print! 2)) {a: (print! 3)})",
        "(let {a: (print! 1), b: (print! 2)} (print! 3))",
        "(par (try (print! 1) _ null) (print! 2) (print! 3))",
        "(par (print! 1) (try (par (print! 2) (throw 'x)) _ null) (seq (sleep 1) (print! 3)))",
        "(par (timeout 9 (print! 1)) (finally (print! 2) null) (print! 3))",
        "(map print! '[1 2 3])",
        "(map (fn n (try (print! n) _ null)) '[1 2 3])",
        "(map (fn n (seq (sleep 5) (print! n))) '[1 2 3])",
        &format!("(par (seq {count} (print! 1)) (seq {count} (print! 2)) (print! 3))"),
    ] {
        assert!(seeded(0, program).starts_with("1\n2\n3\n"), "{program}\n{}", seeded(0, program));
    }
    assert_eq!(seeded(0, "(choice 'left 'right)"), "\"left\"\n");
    assert_eq!(seeded(0, "(select (send! 1 (chan! 1)) _ 'left (send! 1 (chan! 1)) _ 'right)"), "\"left\"\n");
}

#[test]
fn arguments_and_bindings_start_in_any_order() {
    let all = ["123", "132", "213", "231", "312", "321"];
    assert_orders("([] (print! 1) (print! 2) (print! 3))", &all);
    assert_orders("{a: (print! 1), b: (print! 2), c: (print! 3)}", &all);
    assert_orders("(let {a: (print! 1), b: (print! 2)} (print! 3))", &all);
    assert_orders("((fn a b (print! 3)) (print! 1) (print! 2))", &all);
    assert_orders("(map print! '[1 2 3])", &all);
    assert_orders("(+ (seq (print! 1) 1) (seq (print! 2) 2))", &["12", "21"]);
    assert_orders("(= (print! 1) (print! 2))", &["12", "21"]);
}

#[test]
fn fibers_interleave_at_each_print_but_a_seq_keeps_its_order() {
    let program = "(par (seq (print! 1) (print! 2)) (seq (print! 'a) (print! 'b)))";
    assert_orders(program, &["12ab", "1a2b", "1ab2", "a12b", "a1b2", "ab12"]);
}

#[test]
fn either_side_of_a_rendezvous_may_go_on_first() {
    let program = "(let {c: (chan!)} (par (seq (send! 1 c) (print! 's)) (seq (recv! c) (print! 'r))))";
    assert_orders(program, &["sr", "rs"]);
}

#[test]
fn an_update_can_be_lost_unless_it_is_a_swap() {
    let twice = |update| format!("(let {{r: (ref! 0)}} (seq (par {update} {update}) (get! r)))");
    assert_values(&twice("(set! (inc (get! r)) r)"), json!([1, 2]));
    assert_values(&twice("(swap! inc r)"), json!([2]));
}

#[test]
fn any_ready_operation_of_a_select_may_win_and_only_one_does() {
    let program = "(let {a: (chan! 1), b: (chan! 1)}
                     (seq (select (send! 1 a) _ null (send! 2 b) _ null)
                          (par (close! a) (close! b))
                          ([] (collect! a) (collect! b))))";
    assert_values(program, json!([[[1], []], [[], [2]]]));
}

#[test]
fn timers_of_one_millisecond_race_and_others_keep_their_order() {
    let sleeps =
        |first, second| format!("(par (seq (sleep {first}) (print! 1)) (seq (sleep {second}) (print! 2)))");
    assert_orders(&sleeps(10, 10), &["12", "21"]);
    assert_orders(&sleeps(11, 10), &["21"]);
    assert_values("(select (sleep 5) _ 1 (sleep 5) _ 2 (sleep 6) _ 3)", json!([1, 2]));
    assert_values("(choice (seq (sleep 5) 1) (seq (sleep 5) 2) (seq (sleep 6) 3))", json!([1, 2]));
}

#[test]
fn any_branch_of_a_choice_and_any_throw_may_come_first() {
    assert_values("(choice (inc 0) (inc 1))", json!([1, 2]));
    assert_values("(try (par (throw 1) (throw 2)) n n)", json!([1, 2]));
}

#[test]
fn a_close_races_with_sends_and_with_looks() {
    assert_values("(let {c: (chan! 1)} (do (close! c) (send! 1 c)))", json!([true, false]));
    assert_values("(let {c: (chan!)} (do (close! c) (closed? c)))", json!([true, false]));
}

#[test]
fn messages_keep_their_order_and_arrive_once() {
    let program = "(let {c: (chan! 1)} (do (seq (send-all! '[1 2 3] c) (close! c)) (collect! c)))";
    assert_values(program, json!([[1, 2, 3]]));
    let program = "(let {c: (chan!)} (do (send! 1 c) (send! 2 c) (sort ([] (recv! c) (recv! c)))))";
    assert_values(program, json!([[1, 2]]));
}

#[test]
fn waiters_are_served_in_order() {
    let program = "(let {c: (chan!)}
                     (do (seq (sleep 5) (send! 1 c) (send! 2 c)) ([] (seq (sleep 2) (recv! c)) (recv! c))))";
    assert_values(program, json!([[2, 1]]));
}

#[test]
fn a_send_is_delivered_exactly_if_it_beat_its_timer() {
    let program = "(let {c: (chan!)}
                     ([] (choice (send! 1 c) (sleep 5)) (seq (sleep 5) (choice (recv! c) (sleep 5)))))";
    assert_values(program, json!([[true, 1], [null, null]]));
}

#[test]
fn a_cleanup_runs_once_and_before_its_canceller_goes_on() {
    let program = "(seq (choice (finally (never) (print! 1)) (seq (sleep 1) null)) (print! 2))";
    assert_orders(program, &["12"]);
    assert_orders("(seq (finally (print! 1) (print! 2)) (print! 3))", &["123"]);
}

#[test]
fn a_fiber_that_spins_on_a_ref_starves_no_writer() {
    let program = "(let {r: (ref! false), wait: (fn- (if (get! r) 'seen (wait)))} (do (set! true r) (wait)))";
    assert_values(program, json!(["seen"]));
}

#[test]
fn a_run_that_uses_up_its_calls_fails() {
    let run = jaspr(&["eval", "--seed", "1", "--max-calls", "5000", "(let {f: (fn- (f))} (f))"], "");
    assert_eq!(run.status, 1);
    assert!(run.errors.contains("LimitExceeded") && run.errors.contains("--max-calls"), "{}", run.errors);
}

#[cfg(feature = "http")]
#[test]
fn real_io_gets_real_time_and_a_note_that_it_may_not_replay() {
    let exchange = r#"(seq-let {port, stop} (jaspr.http.serve! {} (fn _ (seq (sleep 20) {status: 201})))
                               {status} (timeout 60000 (jaspr.http.get! (str "http://127.0.0.1:" port)))
                        (seq (stop) status))"#;
    for seed in ["0", "1", "2"] {
        let run = jaspr(&["eval", "--seed", seed, exchange], "");
        assert_eq!((run.status, run.output.as_str()), (0, "201\n"), "{}", run.errors);
        assert!(run.errors.contains("may not replay"), "{}", run.errors);
    }
    for (status, tally) in [(201, "1 passed, 0 failed"), (404, "0 passed, 1 failed")] {
        let run = jaspr(&["test", "--explore", "3", "-"], format!("test.it: (= {exchange} {status})"));
        crate::common::project::assert_has(&run.output, &["may not replay", tally]);
    }
}

#[test]
fn the_clock_counts_the_calls_before_it_is_read() {
    let program = "(let {burn: (fn n (if (= n 0) 0 (burn (dec n)))), clock!: jaspr.time.monotonic!}
        (seq-let a (clock!) _ (burn 30000) b (clock!) _ (sleep 5) c (clock!) _ (burn 20000) d (jaspr.time.now!)
          ([] (floor (- b a)) (floor (- c b)) (- d 946684800000))))";
    for seed in [0, 1] {
        assert_eq!(seeded(seed, program), "[3,5,10]\n", "seed {seed}");
    }
}

#[test]
fn switches_that_the_run_has_no_use_for_get_a_warning() {
    let program = "(par (print! 1) (print! 2) (jaspr.random.integer! 5) true)";
    for (command, input) in [("eval", program.to_owned()), ("test", format!("test.it: {program}"))] {
        let errors = |list| jaspr(&[command, "--switches", list, "-"], &input).errors;
        for stale in ["999:7", "0:70", "r0:5", "r1:1", "d0:5", "f0:1"] {
            assert_has(&errors(stale), &["warning: ", stale]);
        }
        for fitting in ["none", "0:1", "r0:4", "r0:0", "s0:0"] {
            assert_eq!(errors(fitting), "", "{fitting}");
        }
    }
}
