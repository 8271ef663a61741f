//! `jaspr each`, and the options that it shares with `jaspr eval`.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crate::common::daemon::Daemon;
use crate::common::project::{Project, assert_has};
use crate::common::{Run, command, jaspr};

const SCHEDULES: [&str; 3] = ["--threads=1", "--threads=4", "--seed=1"];

/// The input is a file called `in`.
fn each(arguments: &[&str], input: impl AsRef<[u8]>) -> [Run; 3] {
    let project = Project::new(&[]);
    project.write("in", input);
    SCHEDULES.map(|schedule| project.jaspr(&[&["each", schedule], arguments, &["in"]].concat()))
}

#[track_caller]
fn assert_gives(arguments: &[&str], input: impl AsRef<[u8]>, output: &str) {
    for run in each(arguments, input) {
        assert_eq!((run.status, run.errors.as_str(), run.output.as_str()), (0, "", output));
    }
}

#[track_caller]
fn assert_stops(arguments: &[&str], input: impl AsRef<[u8]>, output: &str, status: i32, phrases: &[&str]) {
    for run in each(arguments, input) {
        assert_eq!((run.status, run.output.as_str()), (status, output), "{}", run.errors);
        assert_has(&run.errors, phrases);
    }
}

fn numbers(range: std::ops::Range<usize>) -> String {
    range.map(|number| format!("{number}\n")).collect()
}

#[test]
fn values_may_share_a_line_or_take_many() {
    let input = "1 \"a b\"{\"k\":\n  [true,\n null]}[]\n\n null false 123456789012345678901234567890";
    assert_gives(
        &["it"],
        input,
        "1\n\"a b\"\n{\"k\":[true,null]}\n[]\nfalse\n123456789012345678901234567890\n",
    );
    assert_gives(&["it"], " \n", "");
    assert_gives(&["--slurp", "it"], "", "[]\n");
}

#[test]
fn results_and_printed_lines_keep_the_order_of_the_input() {
    let expression = "(seq (if (= 0 (mod it 500)) (sleep 5)) (print! (* 2 it)) (inc (* 2 it)))";
    assert_gives(&[expression], numbers(0..5000), &numbers(0..10_000));
    assert_gives(&["(do (seq (sleep 5) (print! it)) null)"], "7", "7\n");
}

#[test]
fn a_share_with_much_output_waits_its_turn() {
    let line = "x".repeat(400_000);
    let output: String = (0..40).map(|number| format!("{number}{line}\n")).collect();
    let expression = "(str it (join \"\" (repeat (join \"\" (repeat 'x 1000)) 400)))";
    assert!(each(&["--raw", expression], numbers(0..40)).iter().all(|run| run.output == output));
}

#[test]
fn records_may_be_longer_than_a_read() {
    let record = format!("[\n{}\"é\"]", "\"é\\\"]\",\n".repeat(100_000));
    assert_gives(&["(len it)"], record.repeat(2), "100001\n100001\n");
    assert_gives(&["--lines", "(len (to-bytes it))"], "é".repeat(400_000) + "\nab", "800000\n2\n");
}

#[test]
fn the_options_shape_the_input_and_the_output() {
    assert_gives(&["--raw", "it"], r#""a\tb" ["c"]"#, "a\tb\n[\"c\"]\n");
    assert_gives(
        &["--pretty", "it"],
        r#"{"a":[1,{}],"b":[]}"#,
        "{\n  \"a\": [\n    1,\n    {}\n  ],\n  \"b\": []\n}\n",
    );
    assert_gives(&["--spread", "it"], "[1,null,[2]] [] 3", "1\n[2]\n3\n");
    assert_gives(&["--lines", "it"], "a\r\n\n {", "\"a\"\n\"\"\n\" {\"\n");
    assert_gives(&["--lines", "--slurp", "it"], "a\nb\n", "[\"a\",\"b\"]\n");
    assert_gives(&["--arg", "a", "-1", "--arg", "len", "(x)", "([] a len it)"], "0", "[\"-1\",\"(x)\",0]\n");
    assert_stops(&["--arg", "it", "1", "it"], "0", "", 2, &["--arg cannot bind \"it\""]);
}

#[test]
fn a_return_ends_a_line_only_in_a_file_without_line_feeds() {
    assert_gives(&["--lines", "it"], "a\rb\nc\r\r\n\rd", "\"a\\rb\"\n\"c\\r\"\n\"\\rd\"\n");
    assert_gives(&["--lines", "it"], "a\r\rb\r", "\"a\"\n\"\"\n\"b\"\n");
    let line = "x".repeat(400_000);
    assert_gives(&["--lines", "(len (to-bytes it))"], format!("a\r{line}\nb"), "400002\n1\n");
    assert_gives(
        &["--lines", "(len (to-bytes it))"],
        format!("{line}\r").repeat(5) + "\nb",
        &("400000\n".repeat(5) + "1\n"),
    );
}

#[test]
fn a_line_that_is_not_utf8_is_read_with_a_warning() {
    for end in ["\n", "\r\n", "\r"] {
        let long = "x".repeat(300_000);
        let input = [&b"a"[..], b"\xE9b\xFF", b"", &[b"\xFF", long.as_bytes()].concat(), b"c\xC3"]
            .join(end.as_bytes());
        for run in each(&["--lines", "--raw", "it"], input) {
            assert!(
                run.status == 0
                    && run.output == format!("a\n\u{FFFD}b\u{FFFD}\n\n\u{FFFD}{long}\nc\u{FFFD}\n")
            );
            assert_has(&run.errors, &["in:2 has", "in:4 has", "in:5 has", "not valid UTF-8"]);
            assert_eq!(run.errors.matches("warning").count(), 3);
        }
    }
}

#[test]
fn slips_on_the_command_line_get_a_hint_or_do_no_harm() {
    let project = Project::new(&[("log.jsonl", "1"), ("it", ""), ("7", "")]);
    for file in ["log.jsonl", "./log.jsonl"] {
        let run = project.jaspr(&["each", file]);
        assert_eq!(run.status, 2);
        assert_has(&run.errors, &["expression seems to be missing", &format!("jaspr each it {file}")]);
    }
    assert_eq!(project.jaspr(&["each", "it"]).status, 0);
    assert_eq!(project.jaspr(&["each", "7", "log.jsonl"]).output, "7\n");
    assert_gives(&["-rc", "it"], "[1, 2]", "[1,2]\n");
}

#[test]
fn a_parse_error_has_one_place() {
    for run in each(&["it"], "1\n2 [\"\\q\"]") {
        assert_has(&run.errors, &["ParseFailed", "in:2:", "hint: the escapes are"]);
        assert!(!run.errors.contains("line:") && !run.errors.contains("column:"), "{}", run.errors);
    }
}

#[test]
fn files_are_read_in_turn_and_no_record_spans_two() {
    let project = Project::new(&[("a", "1"), ("b", "2\n{")]);
    let (a, b) = (project.0.join("a"), project.0.join("b"));
    let run = jaspr(&["each", "it", a.to_str().unwrap(), "-", b.to_str().unwrap(), a.to_str().unwrap()], "5");
    assert_eq!((run.status, run.output.as_str()), (2, "1\n5\n2\n"));
    assert_has(&run.errors, &["b:2:1", "`}` is missing"]);
    let run = project.jaspr(&["each", "it", "a", "absent"]);
    assert_eq!((run.status, run.output.as_str()), (2, "1\n"));
    assert_has(&run.errors, &["could not read absent"]);
}

#[test]
fn a_mark_utf16_and_crlf_change_nothing() {
    let text = "\u{FEFF}{\"é\":\r\n\"😀\"}\r\n\u{FEFF}2\r\n";
    let utf16 = |unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
    for bytes in [text.as_bytes().to_vec(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
        assert_gives(&["it"], bytes, "{\"é\":\"😀\"}\n2\n");
    }
}

#[test]
fn bad_input_is_named_by_file_line_and_column_after_the_results_before_it() {
    let good = numbers(0..3000);
    for (bad, phrases) in [
        (&b"[] {\"a\":1,}\n7\n"[..], &["in:3001:11", "trailing comma"][..]),
        (b"[] {\"a\":1\n{\"a\":2}\n", &["in:3002:1", "the record begins at in:3001"]),
        (b"[] {\"a\":\"cut\n{\"a\":2}\n", &["in:3001:13", "line end"]),
        (b"[] oops\n", &["in:3001:4", "--lines"]),
        (b"[] \"caf\xE9\"\n", &["in:3001:8", "0xE9"]),
    ] {
        assert_stops(&["it"], [good.as_bytes(), bad].concat(), &format!("{good}[]\n"), 2, phrases);
    }
    assert_stops(&["--slurp", "it"], "1\n]", "", 2, &["in:2:1"]);
    assert_stops(&["it"], b"\x1F\x8B\x08\0\0", "", 2, &["gzip", "zcat"]);
    assert_stops(&["it"], "[".repeat(1_000_000), "", 2, &["nesting is deeper"]);
}

#[test]
fn the_earliest_failure_ends_the_command_and_names_its_record() {
    let (input, output) = (numbers(0..3000), numbers(0..2000));
    let after =
        |failure: &str| format!("(if (< it 2000) it (= it 2000) (seq (sleep 20) {failure}) (exit! 9))");
    assert_stops(
        &[&after("(0 it)")],
        &input,
        &output,
        1,
        &["the record at in:2001: 2000", "<expression>:1:"],
    );
    assert_stops(&[&after("inc")], &input, &output, 1, &["NotJSON", "in:2001"]);
    assert_stops(&[&after("(recv! (chan!))")], &input, &output, 3, &["deadlock", "in:2001"]);
    assert_stops(&[&after("(exit! 4)")], &input, &output, 4, &[]);
    assert_stops(&["."], &input, "", 2, &["the record is `it`"]);
    assert_stops(&["(inc"], &input, "", 2, &["<expression>:1:"]);
}

#[test]
fn the_sandbox_and_the_limits_hold() {
    assert_stops(
        &["--sandbox", "(if (= it 1) it (jaspr.file.read! \"in\"))"],
        "1 2",
        "1\n",
        1,
        &["jaspr.file.read!"],
    );
    let spin = "(let {spin: (fn (spin))} (spin))";
    assert_stops(&["--time-limit=300", spin], "1", "", 1, &["time limit"]);
    let grow = "(let {grow: (fn xs (grow (snoc xs (range 1000))))} (grow []))";
    assert_stops(&["--max-memory=20M", grow], "1", "", 1, &["memory", "in:1"]);
    assert_stops(
        &["--max-fibers=50", "(map (fn _ (sleep 1000)) (range 500))"],
        "1",
        "",
        1,
        &["more than 50 fibers"],
    );
    assert_stops(
        &["--max-memory=8M", "--slurp", "(len it)"],
        "[1,2,3,4]\n".repeat(300_000),
        "",
        1,
        &["--slurp"],
    );
}

#[test]
fn each_record_of_a_slow_pipe_is_answered_at_once_until_a_signal() {
    for schedule in SCHEDULES {
        let mut filter = Daemon::start(&["each", schedule, "it"]);
        for (input, output) in [("1\n", "1"), ("{\"a\":\n2}", "{\"a\":2}"), ("\"b\"", "\"b\"")] {
            filter.write(input);
            assert_eq!(filter.line(), output);
        }
        filter.signal("TERM");
        assert_eq!(filter.finish().status, 143);
    }
}

#[test]
fn a_torn_record_of_an_endless_input_is_reported_without_waiting_for_the_end() {
    let mut filter = Daemon::start(&["each", "it"]);
    filter.write("{\"a\":[1,\n{\"a\":2}\n{\"a\":3}\n");
    filter.error_with("the record begins at <stdin>:1");
    assert_eq!(filter.finish().status, 2);
}

#[test]
fn input_is_read_only_as_fast_as_the_output_is_taken_and_a_closed_pipe_ends_it_quietly() {
    const MOST_BYTES: usize = 32 << 20;
    let mut filter = command();
    filter
        .args(["each", "--threads=2", "it"])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    let mut filter = filter.spawn().unwrap();
    let (mut input, written) = (filter.stdin.take().unwrap(), Arc::new(AtomicUsize::new(0)));
    let (count, record) = (written.clone(), format!("{:?}\n", "x".repeat(1000)));
    let writer = std::thread::spawn(move || {
        while input.write_all(record.as_bytes()).is_ok()
            && count.fetch_add(record.len(), Relaxed) < MOST_BYTES
        {}
    });
    let mut output = BufReader::new(filter.stdout.take().unwrap());
    output.read_line(&mut String::new()).unwrap();
    let mut before = 0;
    while std::mem::replace(&mut before, written.load(Relaxed)) != before {
        std::thread::sleep(Duration::from_millis(200));
    }
    assert!(before < MOST_BYTES / 4, "{before} bytes were read");
    drop(output);
    let done = filter.wait_with_output().unwrap();
    assert_eq!((done.status.code(), done.stderr), (Some(0), Vec::new()));
    writer.join().unwrap();
}

#[test]
fn a_program_in_a_file_called_each_or_top_still_runs() {
    let project = Project::new(&[("each", "(print! jaspr.os.args)"), ("top", "(print! 'top)")]);
    assert_eq!(project.jaspr(&["each", "it"]).output, "[it]\n");
    assert_eq!(project.jaspr(&["top", "x"]).output, "top\n");
}

#[test]
fn eval_prints_its_value_raw_or_indented_or_not_at_all() {
    let eval = |arguments: &[&str]| jaspr(&[&["eval"], arguments].concat(), "").output;
    assert_eq!(eval(&["--raw", "(str \"a\" 1)"]), "a1\n");
    assert_eq!(eval(&["--raw", "null"]), "null\n");
    assert_eq!(eval(&["--pretty", "{a: ([] NaN)}"]), "{\n  \"a\": [\n    NaN\n  ]\n}\n");
    assert_eq!(eval(&["--pretty", "inc"]), "{\n  $closure: {...},\n  $code: inc\n}\n");
    assert_eq!(
        eval(&["--pretty", "([] (chan!) \" a, b\")"]),
        "[\n  {\n    $chan: null\n  },\n  \" a, b\"\n]\n"
    );
    assert_eq!(eval(&["--quiet", "(seq (print! 1) 2)"]), "1\n");
    assert_eq!(eval(&["-1"]), "-1\n");
    #[cfg(feature = "kenpali")]
    assert_eq!(eval(&["--lang=kenpali-code", "--pretty", "[1]"]), "[\n  1\n]\n");
    assert_eq!(jaspr(&["eval", "--quiet", "(0 1)"], "").status, 1);
}
