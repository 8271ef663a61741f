//! `run`, `eval` and `convert`, their options and their exit statuses.

use std::path::Path;

use crate::common::{Run, jaspr};

/// Writes a file, and gives its path.
fn file(name: &str, contents: impl AsRef<[u8]>) -> String {
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    std::fs::write(&path, contents).unwrap();
    path.to_str().unwrap().to_owned()
}

#[track_caller]
fn assert_success(run: Run, output: &str) {
    assert_eq!((run.status, run.output.as_str(), run.errors.as_str()), (0, output, ""));
}

#[track_caller]
fn assert_failure(run: Run, status: i32, phrase: &str) {
    assert_eq!((run.status, run.output.as_str()), (status, ""), "{}", run.errors);
    assert!(run.errors.contains(phrase), "wanted {phrase:?} in:\n{}", run.errors);
}

#[test]
fn run_evaluates_the_main_of_a_module_with_or_without_the_word() {
    let path = file("greeting.jaspr", "#!/usr/bin/env jaspr\n$main: (print! greeting)\ngreeting: 'hello");
    for arguments in [&["run", &path][..], &[&path], &["--threads", "1", &path]] {
        assert_success(jaspr(arguments, ""), "hello\n");
    }
}

#[test]
fn the_value_of_a_script_is_not_printed() {
    assert_success(jaspr(&["run", "-"], "(seq (print! 1) 2)"), "1\n");
}

#[test]
fn what_follows_the_file_belongs_to_the_program() {
    assert_success(jaspr(&["run", "-", "input.txt", "--unknown"], "(print! 1)"), "1\n");
}

#[test]
fn a_module_without_a_main_cannot_be_run() {
    assert_failure(jaspr(&["run", "-"], "n: 1"), 2, "$main");
}

#[test]
fn eval_prints_one_line_of_json_once_the_program_has_ended() {
    let program = r#"(do (seq (sleep 2) (print! 'first)) {text: "a\nb", n: '[1 2.5]})"#;
    assert_success(jaspr(&["eval", program], ""), "first\n{\"text\":\"a\\nb\",\"n\":[1,2.5]}\n");
}

#[test]
fn eval_prints_what_json_lacks_in_jaspr_notation() {
    assert_success(jaspr(&["eval", "([] NaN Infinity -Infinity)"], ""), "[NaN,Infinity,-Infinity]\n");
}

#[test]
fn eval_takes_a_negative_number_for_an_expression() {
    assert_success(jaspr(&["eval", "-5"], ""), "-5\n");
}

#[test]
fn convert_prints_the_source_as_json_and_runs_nothing() {
    assert_success(
        jaspr(&["convert", "-"], "$main: (print! \"hi\") ; greet"),
        "{\"$main\":[\"print!\",[\"\",\"hi\"]]}\n",
    );
}

#[test]
fn a_file_saved_as_utf_16_with_crlf_runs() {
    let bytes: Vec<u8> =
        "\u{feff}; é\r\n(print! \"é\")\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_success(jaspr(&[&file("utf-16.jaspr", bytes)], ""), "é\n");
}

#[test]
fn an_uncaught_throw_is_status_1_and_names_the_file() {
    let path = file("throws.jaspr", "$main:\n  (throw 1)");
    assert_failure(jaspr(&[&path], ""), 1, &format!("{path}:2:3"));
}

#[test]
fn bad_usage_an_unreadable_file_and_a_syntax_error_are_status_2() {
    assert_failure(jaspr(&["eval"], ""), 2, "EXPR");
    assert_failure(jaspr(&["eval", "--threads", "0", "1"], ""), 2, "--threads");
    assert_failure(jaspr(&["eval", "--grace", "soon", "1"], ""), 2, "expected a time");
    assert_failure(jaspr(&["no-such-file.jaspr"], ""), 2, "no-such-file.jaspr");
    assert_failure(jaspr(&["run", "-"], "(print! 1"), 2, "<stdin>:1:1");
    assert_failure(jaspr(&["convert", "-"], "[1, 2 3]"), 2, "error[SyntaxError]");
}

#[test]
fn a_deadlock_is_status_3() {
    assert_failure(jaspr(&["eval", "(never)"], ""), 3, "deadlock");
}

#[test]
fn a_program_chooses_its_own_status_and_its_cleanups_still_run() {
    assert_failure(jaspr(&["eval", "(try (finally (exit! 7) (eprint! 'cleaned)) _ 0)"], ""), 7, "cleaned");
}

#[test]
fn the_grace_period_cuts_a_cleanup_short() {
    let run =
        jaspr(&["eval", "--grace", "20ms", "(finally (throw 'stop) (seq (sleep 60000) (print! 'late)))"], "");
    assert_failure(run, 1, "the program threw stop");
}

#[test]
fn a_seed_repeats_its_schedule_on_a_virtual_clock() {
    let program = "(seq (sleep 86400000) (for-each print! (range 20)))";
    let first = jaspr(&["eval", "--seed", "5", program], "");
    assert_eq!(first.output.lines().count(), 21);
    assert_success(jaspr(&["eval", "--seed", "5", program], ""), &first.output);
}
