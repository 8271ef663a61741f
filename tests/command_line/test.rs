//! `jaspr test`.

use crate::common::Run;
use crate::common::project::{Project, assert_has};

#[track_caller]
fn assert_tally(run: &Run, passed: usize, failed: usize, status: i32) {
    let tally = format!("{passed} passed, {failed} failed");
    assert_eq!(
        (run.output.lines().last(), run.status),
        (Some(&*tally), status),
        "{}{}",
        run.output,
        run.errors
    );
}

fn test(module: &str, options: &[&str]) -> Run {
    Project::new(&[("t.jaspr", module)]).jaspr(&[&["test", "t.jaspr"], options].concat())
}

#[test]
fn a_test_passes_if_it_is_truthy_and_main_does_not_run() {
    let run = test("test.yes: 1\ntest.no: []\n$main: (exit! 5)", &[]);
    assert_tally(&run, 1, 1, 1);
    assert_has(&run.output, &["FAILED t.jaspr:2:1 test.no", "expected a truthy value, found []"]);
}

#[test]
fn each_test_has_fresh_definitions_in_every_module() {
    let project = Project::new(&[
        ("t.jaspr", "$import: [state.jaspr] test.a: (close! c) test.b: (close! c)"),
        ("state.jaspr", "c: (chan!) test.not-asked-for: false"),
    ]);
    assert_tally(&project.jaspr(&["test", "t.jaspr"]), 2, 0, 0);
}

#[test]
fn expected_is_shown_against_actual() {
    let run = test("test.a: (= (+ 1 1) 3)\ntest.b: (= 'x (str 'y))\nleft: 1 test.c: (= left 1)", &[]);
    assert_tally(&run, 1, 2, 1);
    assert_has(&run.output, &["expected: 3", "actual: 2", "expected: x", "actual: y"]);
    let run = Project::new(&[("t.md", "Text\n\n>     (+ 1 1) ;= 2\n>     (+ 1 2) ;= 4\n")]).jaspr(&["test"]);
    assert_tally(&run, 1, 1, 1);
    assert_has(&run.output, &["t.md:4:7", "expected: 4", "actual: 3"]);
}

#[test]
fn the_first_difference_of_long_values_is_pointed_out() {
    let run = test("test.a: (= {k: (range 100)} {k: (range 99)})", &[]);
    assert_has(&run.output, &["first difference is at [k, 99]: expected nothing, found 99"]);
}

#[test]
fn a_modules_own_equality_is_the_one_that_counts() {
    assert_tally(&test("=: (fn _ _ true) test.a: (= 1 2)", &[]), 1, 0, 0);
}

#[test]
fn a_throw_deadlock_exit_or_endless_loop_fails_that_test_alone() {
    let module = "spin: (fn (spin))
        test.throws: (throw 'oops)
        test.stuck: (recv! (chan! \"inbox\"))
        test.exits: (exit! 0)
        test.spins: (spin)
        test.spins-in-cleanup: (finally (spin) (spin))
        test.fine: true";
    for scheduler in [["--threads", "1"], ["--seed", "0"]] {
        let run = test(module, &[&["--timeout", "500ms"], &scheduler[..]].concat());
        assert_tally(&run, 1, 5, 1);
        assert_has(&run.output, &["oops", "deadlock", "inbox", "`exit!` with status 0", "timed out"]);
    }
}

#[test]
fn a_test_ends_when_its_value_is_fully_resolved() {
    let module = "spin: (fn (spin))  forever: (sleep 864000000)
        test.leaves-work: (do (spin) (never) true)
        test.late-part: ([] (seq (sleep 5) (throw 'late)))";
    assert_tally(&test(module, &[]), 1, 1, 1);
}

#[test]
fn only_a_failing_test_has_its_output_shown() {
    let run = test("test.a: (seq (print! 'quiet) 1) test.b: (seq (print! 'loud) (eprint! 'louder) 0)", &[]);
    assert_has(&run.output, &["    loud\n    louder\n"]);
    assert!(!run.output.contains("    quiet") && run.errors.is_empty(), "{}", run.output);
}

#[test]
fn of_much_output_the_end_is_kept() {
    let run = test("test.a: (seq (for-each-seq print! (range 100000)) false)", &[]);
    assert_has(&run.output, &["lines, and then:", "    99999\n"]);
    assert!(run.output.len() < 100_000);
}

#[test]
fn the_filter_takes_a_part_of_a_name_or_a_place() {
    let module = "test.adds: 1\ntest.adds-more: 1\ntest.other: 0";
    assert_tally(&test(module, &["--filter", "add"]), 2, 0, 0);
    assert_tally(&test(module, &["--filter", "test.adds-more"]), 1, 0, 0);
    assert_tally(&test(module, &["--filter", "t.jaspr:3"]), 0, 1, 1);
    assert_tally(&test(module, &["--filter", "jaspr"]), 0, 0, 1);
}

#[test]
fn finding_no_test_is_a_failure() {
    let run = test("x: 1", &[]);
    assert_tally(&run, 0, 0, 1);
    assert_has(&run.errors, &["no tests"]);
}

#[test]
fn a_file_that_does_not_load_is_one_failure_and_the_rest_go_on() {
    let project = Project::new(&[("a.jaspr", "test.a: ("), ("b.jaspr", "test.b: 1")]);
    let run = project.jaspr(&["test", "missing.jaspr", "."]);
    assert_tally(&run, 1, 2, 2);
    assert_has(&run.errors, &["a.jaspr:1:", "could not read missing.jaspr"]);
}

#[test]
fn a_folder_gives_each_test_once_and_nothing_foreign() {
    let project = Project::new(&[
        ("a-part.jaspr", "test.part: (= x 1)"),
        ("whole.jaspr", "$include: [a-part.jaspr] x: 1"),
        ("deep/er/doc.md", "```\nx: 2\n```\n\n> ```\n> x ;= 2\n> ```\n"),
        ("ring/a.jaspr", "$include: [b.jaspr] test.a: 1"),
        ("ring/b.jaspr", "$include: [a.jaspr] test.b: 1"),
        ("script.jaspr", "(exit! 1)"),
        ("README.md", "```\n$ make (all\n```\n"),
        (".hidden/t.jaspr", "test.a: 0"),
        ("target/t.jaspr", "test.a: 0"),
        ("data.json", "{\"test.a\": 0}"),
    ]);
    #[cfg(unix)]
    std::os::unix::fs::symlink("..", project.0.join("deep/up")).unwrap();
    assert_tally(&project.jaspr(&["test"]), 4, 0, 0);
    assert_tally(&project.jaspr(&["test", "deep/er", "deep/er/doc.md"]), 1, 0, 0);
}

#[test]
fn a_definition_fails_only_the_tests_that_use_it() {
    let module = r#"port: (to-number (0 jaspr.os.args))
        url: (str "http://localhost:" port)
        file: (case jaspr.os.args [file] file _ (exit! 2))
        settings: {retries: 3, name: (throw 'unnamed)}
        stuck: (recv! (chan!))
        next-port: (fn port (inc port))
        address: (fn is-local (if is-local "here" url))
        test.shadows: (= (next-port 1) 2)
        test.other-branch: (seq (sleep 5) (= (address true) "here"))
        test.direct: port
        test.through-others: (address false)
        test.caught: (try url _ true)
        test.exits: file
        test.part: ('name settings)"#;
    for options in [&["--leaks"][..], &["--explore", "10"], &["--real-time"]] {
        assert_tally(&test(module, options), 2, 5, 1);
    }
    for (name, cause) in [
        ("direct", "error[NoKey]"),
        ("through-others", "t.jaspr:1:18"),
        ("caught", "error[NoKey]"),
        ("exits", "`exit!` with status 2"),
        ("part", "unnamed"),
    ] {
        assert_has(&test(module, &["--filter", name]).output, &[cause]);
    }
}

#[test]
fn a_definition_that_no_test_names_still_runs_and_its_failure_explains_a_deadlock() {
    let module = "inbox: (chan!) outbox: (chan!)
        worker: (for-each! (fn n (send! (inc n) outbox)) inbox)
        test.served: (seq (send! 1 inbox) (= (recv! outbox) 2))
        test.crashed: (seq (send! null inbox) (recv! outbox))";
    let run = test(module, &[]);
    assert_tally(&run, 1, 1, 1);
    assert_has(&run.output, &["deadlock", "`worker` had ended: it threw BadArgs: `inc` expected a number"]);
}

#[test]
fn a_comparison_at_the_end_of_other_forms_shows_both_sides() {
    for form in [
        "(seq (sleep 1) (= (+ 1 1) 3))",
        "(eq? (+ 1 1) 3)",
        "(let {x: 1} (seq-let [y] ([] 1) (par null (= 3 (+ x y)))))",
        "(finally (timeout 50 (let* left 2 (do 1 (= left 3)))) null)",
    ] {
        assert_has(&test(&format!("test.a: {form}"), &[]).output, &["expected: 3", "actual: 2"]);
        assert_tally(&test(&format!("test.a: {}", form.replace('3', "2")), &[]), 1, 0, 0);
    }
    let rebound = "test.a: (let {=: +} (= 1 2)) test.b: (let* [=] ([] +) (seq (= 1 2)))
                   test.c: (let {macro.seq: (fn _ 1)} (seq (= 1 2))) test.d: (do (= 1 2)) macro.do: (fn _ 1)";
    assert_tally(&test(rebound, &[]), 4, 0, 0);
}
