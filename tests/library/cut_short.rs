//! What a `try` cancels on its way out never looks like a clean end, and `attempt` keeps it.

use crate::common::project::{Project, assert_has};
use crate::common::{self, jaspr, seeded};

const REPORT: &[&str] = &["error[Cancelled]", "cut short by the `try` at <stdin>:2:1", "write `attempt`"];

/// Each gives a stream of at least one message.
const STAGES: &[&str] = &[
    "(upto! 3)",
    "(stream-of! 1)",
    "(map! inc (upto! 3))",
    "(filter! id (iterate! inc 0))",
    "(chain! (upto! 1) (upto! 1))",
    "(zip! (upto! 2) (upto! 2))",
    "(buffer! 4 (upto! 2))",
    "(combine! ([] (upto! 2)))",
    "(par-map! 2 inc (upto! 3))",
    "(0 (fork! 1 (upto! 3)))",
    "(0 (round-robin! 1 (upto! 3)))",
    "(jaspr.time.ticks! 1)",
    "(timeout 60000 (upto! 3))",
    "(attempt (upto! 3))",
    "(finally (upto! 3) null)",
];

#[test]
fn every_stage_throws_after_a_try_and_goes_on_after_an_attempt() {
    for stage in STAGES {
        seeded::assert_fails(&format!("(collect!\n(try {stage} _ null))"), 1, REPORT);
        let kept = format!("(seq-let s (attempt {stage} _ null) first (take! 1 s) _ (close! s) (len first))");
        seeded::assert_value(&kept, "1");
    }
}

#[test]
fn every_way_of_reading_throws() {
    for read in [
        "(recv! s)",
        "(next! s)",
        "(take! 1 s)",
        "(select (recv! s) x x (sleep 60000) _ null)",
        "(choice (next! s) (never))",
        "(timeout 60000 (recv! s))",
        "(collect! (map! inc s))",
        "(collect! (chunk! 2 s))",
        "(for-each! + s (upto! 2))",
        "(seq (try (next! s) _ null) (next! s))",
    ] {
        seeded::assert_fails(&format!("(seq-let s\n(try (upto! 3)) {read})"), 1, REPORT);
    }
}

#[test]
fn a_reader_that_is_waiting_already_throws_too() {
    let program = "(let {c: (chan!), got: (chan!)}
        (par (BODY (seq (send! (chain! (upto! 1) (chan!)) c) (recv! got) (sleep 1) LAST) _ null)
             (seq-let s (recv! c) (seq (recv! s) (send! 1 got) (collect! s)))))";
    for (form, last) in [("try", "null"), ("try", "(throw 'no)"), ("attempt", "(throw 'no)")] {
        let program = program.replace("BODY", form).replace("LAST", last);
        seeded::assert_fails(&program, 1, &[&format!("cut short by the `{form}` at <stdin>:2:14")]);
    }
}

#[test]
fn a_loop_of_the_library_ends_once_a_handler_has_returned() {
    let program = r#"(catch (fn {err} (print! err)) (collect! (try (upto! 3))))"#;
    seeded::assert_prints(program, &["Cancelled"], "[]");
}

#[test]
fn a_stream_that_had_ended_or_was_made_outside_is_unharmed() {
    seeded::assert_value("(collect! (try (seq-let s (upto! 3) (seq (close! s) s))))", "[]");
    seeded::assert_value("(seq-let s (upto! 3) (seq (try (recv! s)) (collect! s)))", "[1,2]");
    seeded::assert_value("(try (seq-let s (map! inc (upto! 9)) (take! 2 s)))", "[1,2]");
}

#[test]
fn streams_that_are_let_go_of_inside_a_try_are_freed() {
    let program =
        "(let {go: (fn 0 0 . n (seq (resolve (take! 2 (iterate! inc 0))) (go (dec n))))} (try (go 150000)))";
    let run = jaspr(&["eval", "--max-memory=30M", "-"], program);
    assert_eq!((run.status, run.errors.as_str()), (0, ""));
}

#[test]
fn files_processes_and_sockets_throw_after_a_try_and_go_on_after_an_attempt() {
    let project = Project::new(&[]);
    let path = project.file("lines.txt", "hello\n");
    let greeter = "(seq-let {port, connections} (jaspr.net.listen! {port: 0})
                     (do (seq (send! 'hello ('out (recv! connections))) (close! connections)) port))";
    for open in [
        format!("(jaspr.file.lines! {path:?})"),
        "('stdout (jaspr.os.spawn! '[echo hello]))".into(),
        "('in (jaspr.net.connect! {port}))".into(),
    ] {
        let port = if open.contains("port") { greeter.replace('\n', "") } else { "0".into() };
        let program = |form| format!("(seq-let port {port} (take! 1\n({form} {open} _ null)))");
        common::assert_fails(&program("try"), 1, REPORT);
        common::assert_value(&program("attempt"), r#"["hello"]"#);
    }
    for open in [
        "('connections (jaspr.net.listen! {port: 0}))".into(),
        "(jaspr.os.signals! 'SIGHUP)".into(),
        format!("(jaspr.file.watch! {path:?})"),
    ] {
        common::assert_fails(&format!("(next!\n(try {open}))"), 1, REPORT);
    }
    let run = jaspr(&["eval", "(collect! (try (jaspr.os.stdin!)))"], "hello\n");
    assert_has(&run.errors, &["cut short by the `try`"]);
}

#[test]
fn a_deadlock_on_an_actor_names_the_try_that_ended_it() {
    let actors = "count: (fn n inbox (seq (recv! inbox) (count (inc n) inbox)))
                  late: (fn {inbox} (seq (sleep 60000) (recv! inbox))) shared: (chan! \"inbox\")";
    let label = "this `try` cancelled a fiber that had the channel \"inbox\"";
    for start in [
        "(seq-let c (chan! \"inbox\") (do (count 0 c) c))",
        "(seq-let c (chan! \"inbox\") (do (late {inbox: c}) c))",
        "(seq shared (do (count 0 shared) (seq (send! 1 shared) shared)))",
    ] {
        let program = |form| format!("(let {{{actors}}} (send! 1\n({form} {start} _ null)))");
        seeded::assert_fails(&program("try"), 3, &[label, "<stdin>:3:1", "write `attempt`"]);
    }
    let kept = format!("(let {{{actors}}} (send! 1 (attempt (do (count 0 shared) shared))))");
    seeded::assert_value(&kept, "true");
}

#[test]
fn a_deadlock_that_no_try_caused_names_none() {
    for program in [
        "(seq-let c (chan! 1) (seq (try (send! 1 c)) (send! 2 c)))",
        "(seq-let c (chan!) (seq (try (choice (seq (recv! c) 1) (sleep 1))) (recv! c)))",
        "(seq-let c (chan!) (seq (try (do (recv! (chan!)) 1)) (recv! c)))",
    ] {
        let run = jaspr(&["eval", "-"], program);
        assert!(run.status == 3 && !run.errors.contains("`try`"), "{program}\n{}", run.errors);
    }
}
