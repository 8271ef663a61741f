//! JSON Lines, from a file and from standard input.

use super::{utf16, value_in};
use crate::common::daemon::Daemon;
use crate::common::project::{Project, assert_has};
use crate::common::{Run, assert_fails, jaspr};

/// Runs `program` with each of the two sources in place of `RECORDS`.
fn read_both_ways(bytes: impl AsRef<[u8]>, options: &str, program: &str) -> [Run; 2] {
    let project = Project::new(&[]);
    project.write("events.jsonl", &bytes);
    let with = |source: &str| program.replace("RECORDS", &format!("({source} {options})"));
    [
        project.eval_in_both_worlds(&with("jaspr.file.json-lines! 'events.jsonl")),
        jaspr(&["eval", &with("jaspr.os.json-lines!")], bytes),
    ]
}

#[test]
fn records_read_the_same_however_they_were_saved() {
    let text = "{\"a\": \"é😀\u{2028}\"}\n\n \t\nnull\nfalse\n\u{FEFF}[1]";
    let windows = format!("\u{FEFF}{}\r\n\r\n", text.replace('\n', "\r\n"));
    for bytes in [text.into(), utf16(&windows), windows.into_bytes()] {
        for run in read_both_ways(bytes, "", "(collect! RECORDS)") {
            let records: serde_json::Value = serde_json::from_str(&run.output).expect(&run.errors);
            assert_eq!(records, serde_json::json!([{"a": "é😀\u{2028}"}, null, false, [1]]));
        }
    }
}

#[test]
fn a_bad_record_is_thrown_after_the_work_on_all_before_it() {
    let text = format!("{}\n{{\"a\": oops}}\n2\n", "1\n".repeat(1000));
    let [file, input] = read_both_ways(&text, "", "(for-each! print! RECORDS)");
    for (run, name) in [(file, "events.jsonl"), (input, "<stdin>")] {
        assert_eq!((run.status, run.output), (1, "1\n".repeat(1000)));
        assert_has(&run.errors, &["ParseFailed", &format!("{name} has invalid JSON at line 1002, column 7")]);
    }
}

#[test]
fn the_error_holds_the_start_of_the_line_and_the_stream_can_go_on() {
    let text = format!("1\n{}\n2\n", "é".repeat(500));
    let program = "(collect! (catch (fn {line, text} (print! line \" \" text)) RECORDS))";
    for run in read_both_ways(text, "", program) {
        assert_eq!(run.output, format!("2 {}…\n[1,2]\n", "é".repeat(200)));
    }
}

#[test]
fn bad_records_are_logged_and_skipped_on_request() {
    for run in read_both_ways(b"1\n{\"cut\n\"\xE9\"\n2", "{on-error: 'skip}", "(collect! RECORDS)") {
        assert_eq!((run.status, run.output.as_str(), run.errors.lines().count()), (0, "[1,2]\n", 2));
        assert_has(&run.errors, &["skipped a bad record", r#""line":2,"text":"{\"cut""#, "not valid UTF-8"]);
    }
    assert_fails("(jaspr.os.json-lines! {on-error: 'ignore})", 1, &["\"throw\" or \"skip\""]);
}

#[test]
fn a_file_that_is_one_document_gets_a_hint() {
    for (text, status) in
        [("{\n  \"a\": 1\n}\n", 1), ("[{\"a\": 1},\n {\"a\": 2}]\n", 1), ("[{\"a\": 1}]\n", 0)]
    {
        for run in read_both_ways(text, "", "(collect! RECORDS)") {
            assert_eq!(run.status, status);
            assert_has(&run.errors, &["jaspr.file.read-json!"]);
        }
    }
}

#[test]
fn a_slow_pipe_gives_each_record_as_it_comes() {
    let mut reader =
        Daemon::start(&["eval", "(seq (for-each! print! (map! 'n (jaspr.os.json-lines!))) 'end)"]);
    for n in 0..3 {
        reader.write(format!("{{\"n\": {n}}}\n{{\"n\":"));
        assert_eq!(reader.line(), n.to_string());
        reader.write("9}\n");
        assert_eq!(reader.line(), "9");
    }
    reader.close_input();
    assert_eq!(reader.line(), "\"end\"");
}

#[test]
fn a_program_ends_though_its_input_stays_open() {
    let mut reader = Daemon::start(&["eval", "(recv! (jaspr.os.json-lines!))"]);
    reader.write("1\n2\n");
    assert_eq!(reader.finish().output, "1\n");
}

#[test]
fn what_was_read_ahead_goes_to_the_next_stream_of_standard_input() {
    let mixed = "(seq-let title (recv! (jaspr.os.stdin!)) first (recv! (jaspr.os.json-lines!)) _ (sleep 20)
                   ([] title first (collect! (jaspr.os.stdin!))))";
    let run = jaspr(&["eval", mixed], "title\n[1]\n1.50\n 2\nplain\n3\n");
    assert_eq!(run.output, "[\"title\",[1],[\"1.50\",\" 2\",\"plain\",\"3\"]]\n", "{}", run.errors);

    let numbers: String = (0..600).map(|n| format!("{n}\n")).collect();
    let one_by_one =
        "(= (range 600) (collect! (map! (fn _ (try (recv! (jaspr.os.json-lines!)) _ null)) (upto! 600))))";
    let shared = "(= (range 600) (sort (flat (map (fn n (seq (sleep n) (collect! (jaspr.os.json-lines!)))) (range 4)))))";
    for program in [one_by_one, shared] {
        for schedule in ["--threads=1", "--threads=4", "--seed=1"] {
            assert_eq!(
                jaspr(&["eval", schedule, program], &numbers).output,
                "true\n",
                "{schedule} {program}"
            );
        }
    }
}

#[test]
fn large_records_are_not_read_far_ahead() {
    let project = Project::new(&[]);
    project.write("large", format!("\"{}\"\n", "x".repeat(1 << 20)).repeat(48));
    let program = "(seq-let records (jaspr.file.json-lines! 'large) (seq (sleep 500) (count! records)))";
    let run = project.jaspr(&["eval", "--max-memory", "32M", program]);
    assert_eq!(run.output, "48\n", "{}", run.errors);
    assert_eq!(value_in(&project, "(attempt (jaspr.file.json-lines! 'none) {cause} cause)"), "\"NotFound\"");
}
