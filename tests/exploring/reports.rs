//! What the report of a failure shows: its shrunk draws, its timeline and the race in it.

use crate::common::jaspr;
use crate::common::project::{Project, assert_has};
use crate::explore::assert_replays;
use crate::search::sample;

/// Both streams of `jaspr test`, which must fail.
fn report(flags: &[&str], module: &str) -> String {
    let run = jaspr(&[&["test", "--no-warnings", "-"], flags].concat(), module);
    assert_eq!(run.status, 1, "{module}\n{}{}", run.output, run.errors);
    run.output + &run.errors
}

fn explored(module: &str) -> String {
    report(&["--explore", "300"], module)
}

fn of_sample(name: &str) -> String {
    explored(&std::fs::read_to_string(sample(name)).unwrap())
}

#[track_caller]
fn assert_race(report: &str, first: &str, second: &str) {
    let marked: Vec<_> = report.lines().filter(|line| line.starts_with("    * ")).collect();
    assert!(marked.len() == 3 && marked[0].contains(first) && marked[1].contains(second), "{report}");
}

const NUMBERS: &str =
    "numbers!: (fn- (map (fn _ (jaspr.random.integer! 1000)) (range (jaspr.random.integer! 20))))\n";

#[test]
fn draws_shrink_to_the_smallest_input_that_fails() {
    for (test, smallest) in [
        ("(let {xs: (numbers!)} (= (if (any? (\\ >= _ 900) xs) xs []) []))", "actual: [900]\n"),
        ("(seq-let xs (resolve (numbers!)) (= xs (sort xs)))", "actual: [1, 0]\n"),
        ("(= (max 6 (jaspr.random.integer! 1000000)) 6)", "actual: 7\n"),
        ("(= (jaspr.random.pick! '[a a a b c d]) 'a)", "actual: b\n"),
        ("(= (jaspr.random.shuffle! '[1 2 3 4 5]) '[1 2 3 4 5])", "0 switches, 1 draw:"),
        ("(< (jaspr.random.float!) 0.75)", "drew 0.75 "),
        ("(< (jaspr.random.integer! 10000000000) 123)", "drew 123 "),
        ("(< (jaspr.random.integer! 9000000000000000000) 12345678901)", "drew 12345678901 "),
    ] {
        assert_has(&explored(&format!("{NUMBERS}test.it: {test}")), &[smallest]);
    }
}

#[test]
fn draws_and_switches_shrink_together_and_replay() {
    let module = "add!: (fn n r (set! (+ (get! r) n) r))
                  test.it: (seq-let r (ref! 0) a (jaspr.random.integer! 100) b (jaspr.random.integer! 100)
                             (seq (par (add! a r) (add! b r)) (= (get! r) (+ a b))))";
    assert_has(&explored(module), &["shrunk to 1 switch, 1 draw:", "expected: 1\n", "actual: 0\n"]);
    let project = Project::new(&[]);
    assert_replays(&jaspr(&["test", "--explore", "300", &project.file("it.jaspr", module)], ""));
}

#[test]
fn shrinking_leaves_identities_distinct_and_survives_a_loop_that_draws_until_content() {
    let module = "other!: (fn n (seq-let m (jaspr.random.integer! 9) (if (= m n) (other! n) m)))
                  test.it: (seq (assert (not (= (jaspr.random.uuid!) (jaspr.random.uuid!))) 'same) (= (other! 0) 0))";
    assert_has(&explored(module), &["actual: 1\n"]);
}

#[test]
fn the_error_the_output_and_the_timeline_are_of_one_run() {
    let text = explored(
        "test.it: (seq-let n (jaspr.random.integer! 1000) (seq (print! 'n= n) (assert (< n 500) n)))",
    );
    assert_has(&text, &["the program threw 500", "    n=500\n", "drew 500 ", "threw 500  "]);
}

#[test]
fn a_test_that_never_ends_has_a_timeline() {
    let module = "poll!: (fn r (if (get! r) true (seq (sleep 5) (poll! r))))\ntest.it: (let {done: (ref! false)} (poll! done))";
    for flags in
        [&["--timeout", "0.3"][..], &["--timeout", "0.3", "--explore", "9"], &["--max-calls", "50000"]]
    {
        assert_has(&report(flags, module), &["timeline:", "read false from ref done", "had not ended"]);
    }
    let busy =
        report(&["--timeout", "0.3"], "spin: (fn n (spin (inc n)))\ntest.it: (seq (print! 'go) (spin 0))");
    assert_has(&busy, &["timed out", "printed \"go\"", "was cancelled"]);
}

#[test]
fn an_event_in_a_helper_has_its_caller_and_a_deadlock_its_waits() {
    let text = of_sample("bugs/cockroach-7504");
    assert_has(&text, &["<stdin>:3:14, from 8:15\n", "<stdin>:3:14, from 9:43\n"]);
    assert_race(&text, "sent true on channel \"lease\"", "waited to send on channel \"lease\"");
}

#[test]
fn the_two_operations_that_raced_are_marked() {
    assert_race(&of_sample("bugs/work-steal"), "to ref slots #1", "from ref slots #1");
    assert_race(&of_sample("bugs/reorder-10-ordered"), "read 0 from ref b", "too late");
    let timeout = std::fs::read_to_string("examples/races/bugs/timeout.jaspr").unwrap();
    assert_race(&explored(&timeout), "timed out after 50 ms", "finished");
    let etcd = std::fs::read_to_string(sample("bugs/etcd-3077")).unwrap();
    let text = report(&["--explore", "300", "--jitter", "2"], &etcd);
    assert_has(&text, &["shrunk to 0 switches, 1 delay:", "stalled for 1.0"]);
    assert_race(&text, "read null from ref node", "to ref node");
}

#[test]
fn a_failure_in_the_plain_order_has_a_race_only_if_another_order_passes() {
    let racy = explored("test.it: (let {r: (ref! 0)} (par (set! 1 r) (= (get! r) 0)))");
    assert_race(&racy, "wrote 1 to ref r", "read 1 from ref r");
    let certain = explored("test.it: (seq (par (print! 1) (print! 2)) false)");
    assert!(!certain.contains("raced") && !certain.contains("shrunk"), "{certain}");
}

#[test]
fn a_race_in_the_middle_of_a_long_run_is_not_cut_out() {
    let module = "pad!: (fn 0 _ null . n r (seq (get! r) (pad! (dec n) r)))
                  add!: (fn r (set! (inc (get! r)) r))
                  test.it: (let {total: (ref! 0), other: (ref! 0)}
                             (seq (pad! 100 other) (par (add! total) (add! total)) (pad! 100 other) (= (get! total) 2)))";
    let text = explored(module);
    assert_race(&text, "read 0 from ref total", "wrote 1 to ref total");
    assert_eq!(text.matches(" more; --trace").count(), 2, "{text}");
}

#[test]
fn refs_and_channels_are_named_by_their_bindings() {
    let module = "top: (ref! 0)
                  new-lock: (fn- (chan! 1))
                  look!: (fn parameter (get! parameter))
                  test.it: (let {bound: (ref! 1), record: {field: (ref! 2)}, lock: (new-lock), many: (map ref! '[3 4])}
                    (seq-let later (ref! 5)
                      (seq (get! top) (get! bound) (get! ('field record)) (send! 6 lock) (get! (1 many)) (get! (0 many))
                           (get! later) (look! (ref! 7)) (get! (ref! 8)) false)))";
    let names = [
        "0 from ref top ",
        "1 from ref bound ",
        "2 from ref field ",
        "3 from ref many #1 ",
        "4 from ref many #2 ",
    ];
    let others = ["5 from ref later ", "6 on channel lock ", "7 from ref parameter ", "8 from ref 1 "];
    let literate = format!("A page.\n\n```jaspr\n{module}\n```\n");
    let in_markdown = Project::new(&[("it.md", &literate)]).jaspr(&["test", "--seed", "0", "it.md"]).output;
    for text in [report(&["--seed", "0"], module), in_markdown] {
        assert_has(&text, &[&names[..], &others].concat());
    }
}

#[test]
fn a_timeline_has_virtual_times_and_io() {
    let text = report(&["--seed", "0"], "test.it: (seq (sleep 1500) (jaspr.file.exists?! \"no such file\"))");
    assert_has(
        &text,
        &["1500.0", " ms  fiber 1  slept for 1500 ms", "called jaspr.file.exists?! on \"no such file\""],
    );
}

#[test]
fn a_late_timer_has_a_line_even_if_the_run_ends_before_it_fires() {
    let module =
        "test.it: (let {reply: (chan!)} (do (seq (sleep 9) (send! 1 reply)) (timeout 10 (recv! reply))))";
    let text = report(&["--explore", "300", "--jitter", "2"], module);
    let line = text.lines().find(|line| line.contains("had its timer held back for 1.0"));
    assert_has(line.unwrap_or(&text), &["held back", "<stdin>:1:41"]);
}

#[test]
fn a_long_stretch_of_computing_is_one_line() {
    let module =
        "burn: (fn n (if (= n 0) 0 (burn (dec n))))\ntest.it: (seq (par (burn 30000) (burn 90)) false)";
    for seed in ["0", "1", "4"] {
        let text = report(&["--seed", seed], module);
        assert!(text.contains("computed for 3.0 ms") && text.matches("computed for").count() == 1, "{text}");
    }
}

#[test]
fn a_wait_has_the_name_and_the_callers_that_the_timeline_gives_it() {
    let module = "lock!: (fn l (send! 1 l))
both!: (fn a b (seq (lock! a) (lock! b) (recv! b) (recv! a)))
test.it: (let {left: (chan! 1), right: (chan! 1)} (par (both! left right) (both! right left)))";
    let waits =
        ["3:22 as `left`, called from 2:31, from 3:75\n", "3:40 as `right`, called from 2:31, from 3:56\n"];
    assert_has(&explored(module), &waits);
    let leak = report(&["--leaks"], "test.it: (let {idle: (chan!)} (do (recv! idle) true))");
    assert_has(&leak, &["as `idle`"]);
}

#[test]
fn a_settle_that_never_ends_says_what_it_waits_for() {
    let module = "spin!: (fn r (if (get! r) true (spin! r)))
                  test.it: (let {flag: (ref! false)} (do (spin! flag) (seq (jaspr.sim.settle!) (set! true flag))))";
    assert_has(&report(&["--timeout", "2"], module), &["a fiber waits until all others do"]);
}

#[test]
fn an_actor_is_named_by_its_binding_and_its_messages_are_the_programs() {
    let module = "test.it: (seq-let cell (jaspr.actor.start! 7 (fn s _ {reply: s})) (= (jaspr.actor.call! 'get cell) 0))";
    let lines = [
        "sent get on the mailbox of actor cell",
        "received get from the mailbox",
        "received 7 from the replies",
    ];
    for seed in ["0", "1"] {
        assert_has(&report(&["--seed", seed], module), &lines);
    }
}

#[test]
fn a_page_says_what_each_fiber_is() {
    let project = Project::new(&[("it.jaspr", "test.it: (par (seq (sleep 1) (print! 1)) false)")]);
    project.jaspr(&["test", "--trace", "run.html", "it.jaspr"]);
    let page = std::fs::read_to_string(project.0.join("run.html")).unwrap();
    assert_has(&page, &[" is (seq (sleep 1) (print! 1)), begun at it.jaspr:1:15</p>"]);
}

#[test]
fn a_long_timeline_keeps_its_faults_and_loses_the_inner_workings_of_the_library() {
    let module = r#"pad!: (fn 0 _ null . n permits (seq (recv! permits) (pad! (dec n) permits)))
        test.it: (seq-let permits (rate-limit! 1 10 (forever! true))
          (seq (jaspr.sim.host! "db" (fn- null)) (pad! 50 permits)
               (jaspr.sim.partition! "db" "main") (pad! 20 permits) (jaspr.sim.heal!) (pad! 20 permits)
               (jaspr.sim.crash! "db") (pad! 20 permits) (jaspr.sim.restart! "db") (pad! 20 permits)
               (jaspr.random.integer! 1) (pad! 50 permits) false))"#;
    let text = report(&["--simulate"], module);
    assert_has(
        &text,
        &["was cut off", "mended all cuts", "crashed", "restarted", "drew 0", "inside the library"],
    );
    assert!(!text.contains("sent true"), "{text}");
}

#[test]
fn a_draw_that_the_library_makes_has_a_line() {
    let module = "test.it: (jaspr.supervisor.retry! {attempts: 2, jitter: 0.5} (fn- (throw 'no)))";
    assert_has(&report(&["--seed", "1"], module), &["drew 0."]);
}
