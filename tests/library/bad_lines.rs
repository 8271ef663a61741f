//! One bad item does not end a stream from outside.

use std::io::Write;
use std::net::TcpListener;

use crate::common::project::Project;
use crate::common::{assert_value, jaspr};

const INPUT: &[u8] = b"a\nb\xE9\r\n\xFF\nc\n\xC3";

#[test]
fn after_a_bad_line_the_next_read_of_standard_input_gives_the_next_line() {
    let program = "(collect! (map! (fn _ (try ('value (next! (jaspr.os.stdin!))) {line} line)) (upto! 6)))";
    for schedule in ["--threads=1", "--threads=4", "--seed=1"] {
        let run = jaspr(&["eval", schedule, program], INPUT);
        assert_eq!(run.output, "[\"a\",2,3,\"c\",5,null]\n", "{}", run.errors);
    }
}

#[test]
fn a_stream_goes_on_when_the_handler_of_a_bad_line_returns() {
    let project = Project::new(&[]);
    project.write("old.txt", INPUT);
    for source in ["(jaspr.os.stdin!)".into(), format!("(jaspr.file.lines! {:?})", project.0.join("old.txt"))]
    {
        let program =
            format!("(for-each! print! (catch (fn {{line, column}} (print! line \":\" column)) {source}))");
        assert_eq!(jaspr(&["eval", &program], INPUT).output, "a\n2:2\n3:1\nc\n5:1\nnull\n", "{source}");
    }
}

#[test]
fn thousands_of_bad_lines_are_each_thrown_once() {
    let program = "(seq-let bad (ref! 0) good (count! (catch (fn _ (swap! inc bad)) (jaspr.os.stdin!))) ([] good (get! bad)))";
    assert_eq!(jaspr(&["eval", program], b"caf\xE9\nok\n".repeat(3000)).output, "[3000,3000]\n");
}

#[test]
fn a_bad_line_that_nobody_had_asked_for_is_thrown_by_a_later_stream() {
    let program = "(seq-let a (try (seq-let line (recv! (jaspr.os.stdin!)) (seq (sleep 20) line)) _ 'early)
                            b (try (recv! (jaspr.os.stdin!)) {line} line)
                     ([] a b))";
    assert_eq!(jaspr(&["eval", program], INPUT).output, "[\"a\",2]\n");
}

#[test]
fn a_connection_goes_on_after_a_line_that_is_too_long() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    std::thread::spawn(move || {
        for stream in listener.incoming().take(2) {
            stream.unwrap().write_all(format!("a\n{}\nb\n", "x".repeat(100_000)).as_bytes()).unwrap();
        }
    });
    let program = format!(
        "(seq-let seen (ref! null)
                  lines (collect! ('in (catch (fn {{err}} (set! err seen)) (jaspr.net.connect! {{port: {port}, max-line-bytes: 9}}))))
           ([] lines (get! seen)))"
    );
    assert_value(&program, r#"[["a", "b"], "LimitExceeded"]"#);
}

#[test]
#[cfg(target_os = "linux")]
fn a_watch_goes_on_after_a_name_that_is_not_text() {
    let program = r#"(seq-let thrown (chan! 9) changes (catch (fn {err} (send! err thrown)) (jaspr.file.watch! "." {interval-ms: 1}))
        _ (jaspr.os.run! '[sh -c ": > $(printf 'caf\\351')"])
        ([] (seq-let err (recv! thrown) (seq (jaspr.file.write! 'x 'next) err)) ('path (recv! changes))))"#;
    let run = Project::new(&[]).jaspr(&["eval", program]);
    assert_eq!(run.output, "[\"ReadFailed\",\"./next\"]\n", "{}", run.errors);
}
