//! Lines cross between a program and the outside many at a time, and no program can tell.

use std::io::Read;
use std::os::unix::net::UnixListener;

use crate::common::daemon::Daemon;
use crate::common::project::Project;
use crate::common::{assert_value, jaspr};

const SCHEDULES: [&str; 3] = ["--threads=1", "--threads=4", "--seed=1"];

fn numbers(count: usize) -> String {
    (0..count).map(|number| format!("{number}\n")).collect()
}

#[track_caller]
fn assert_gives(program: &str, input: &str, expected: &str) {
    for schedule in SCHEDULES {
        let run = jaspr(&["eval", schedule, program], input);
        assert_eq!(run.output, format!("{expected}\n"), "{schedule}\n{}", run.errors);
    }
}

#[test]
fn a_closed_stream_gives_no_more_lines_and_the_next_stream_has_them_all() {
    let program = "(seq-let in (jaspr.os.stdin!) first (recv! in) _ (close! in) {done} (next! in)
                            rest (collect! (jaspr.os.stdin!))
                     ([] first done (= rest (map str (range 1 3000)))))";
    assert_gives(program, &numbers(3000), "[\"0\",true,true]");
}

#[test]
fn a_stream_is_open_until_its_last_line_is_received() {
    let program = "(seq-let in (jaspr.os.stdin!) _ (recv! in) _ (sleep 30) ([] (closed? in)))";
    assert_gives(program, "a\nb\nc\n", "[false]");
}

#[test]
fn a_cancelled_stream_leaves_its_lines_to_the_next() {
    let program =
        "(collect! (map! (fn _ (try (seq-let line (recv! (jaspr.os.stdin!)) line) _ 'failed)) (upto! 4)))";
    assert_gives(program, &numbers(10), r#"["0","1","2","3"]"#);
}

#[test]
fn receivers_that_compete_and_race_get_each_line_once() {
    let program = "(seq-let in (jaspr.os.stdin!)
                     (let {drain: (fn got (seq-let {value, done} (choice (next! in) (next! in))
                                            (if done got (drain (snoc got (to-number value))))))}
                       (= (range 5000) (sort (cat (drain []) (drain []) (map to-number (collect! in)))))))";
    assert_gives(program, &numbers(5000), "true");
}

#[test]
fn a_bad_record_has_its_own_line_number_after_a_header_was_read_as_a_line() {
    let program = "(seq (recv! (jaspr.os.stdin!)) (try (collect! (jaspr.os.json-lines!)) {line} line))";
    assert_gives(program, "header\n1\noops\n2\n3\n", "3");
}

#[test]
fn a_child_gets_and_gives_every_message_in_order() {
    let program = "(seq-let {stdin, stdout} (jaspr.os.spawn! '[cat])
                     (let {message: (fn i (case (mod i 3) 0 (str i) 1 {i} _ (join \"\" (repeat 'x (mod i 900)))))
                           line: (fn i (let* it (message i) (if (string? it) it (to-json it))))}
                       (do (seq (for-each! (fn i (send! (message i) stdin)) (upto! 5000)) (close! stdin))
                           (= (collect! stdout) (map line (range 5000))))))";
    assert_value(program, "true");
}

#[test]
fn every_send_that_succeeded_before_an_exit_reaches_a_reader_that_had_stalled() {
    let project = Project::new(&[]);
    let path = project.0.join("s");
    let listener = UnixListener::bind(&path).unwrap();
    let program = format!(
        "(seq-let {{out}} (jaspr.net.connect! {{path: {path:?}}})
           (let {{flood: (fn i (if (choice (send! (str i) out) (seq (sleep 300) false)) (flood (inc i)) i))}}
             (seq (print! (flood 0)) (exit! 0))))"
    );
    let run = jaspr(&["eval", &program], "");
    let (sent, mut text): (usize, _) = (run.output.trim().parse().unwrap(), String::new());
    listener.accept().unwrap().0.read_to_string(&mut text).unwrap();
    // The last was taken while the socket was full.
    assert!(text == numbers(sent) || text == numbers(sent - 1), "{sent} sent, {} came", text.lines().count());
}

#[test]
fn each_line_of_a_slow_pipe_is_answered_before_the_next_comes() {
    let mut filter = Daemon::start(&["eval", "(for-each! print! (map! upper-case (jaspr.os.stdin!)))"]);
    filter.write(numbers(3000));
    filter.line_with("2999");
    for number in 0..200 {
        filter.write(format!("a{number}\n"));
        assert_eq!(filter.line(), format!("A{number}"));
    }
}
