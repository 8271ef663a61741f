//! `jaspr.os.flags`.

use crate::common::project::{Project, assert_has};
use crate::common::{Run, assert_fails, assert_value, jaspr};

const SETTINGS: &str = r#"flags: (jaspr.os.flags
  {port: {default: 80, short: "p", help: "Where to listen"}, host: {short: "h"}, name: {default: "x"},
   verbose: {default: false, short: "v"}, color: {default: true, short: "c"}, tag: {default: []}, size: {default: '[1]}}
  jaspr.os.args)
$export: [flags]"#;

fn serve(words: &[&str]) -> Run {
    let main = "$import: {settings: \"./settings.jaspr\"}\n$main: (print! (to-json settings.flags))";
    let project = Project::new(&[("bin/serve.jaspr", main), ("bin/settings.jaspr", SETTINGS)]);
    project.jaspr(&[&["run", "bin/serve.jaspr"], words].concat())
}

#[test]
fn each_value_has_the_type_of_its_default() {
    for (words, expected) in [
        (
            "",
            r#"{"port":80,"host":null,"name":"x","verbose":false,"color":true,"tag":[],"size":[1],"rest":[]}"#,
        ),
        ("--port 1", r#""port":1,"#),
        ("--port -1.5e-3", r#""port":-0.0015,"#),
        ("-p9007199254740993", r#""port":9007199254740993,"#),
        ("-h 007 --name -5", r#""host":"007","name":"-5","#),
        ("--name=", r#""name":"","#),
        ("-vc a", r#""verbose":true,"color":true,"tag":[],"size":[1],"rest":["a"]"#),
        ("-vp 2", r#""port":2,"host":null,"name":"x","verbose":true"#),
        ("--no-color", r#""color":false"#),
        ("--color=false --verbose=true", r#""verbose":true,"color":false"#),
        ("--no-color --color -v --no-verbose", r#""verbose":false,"color":true"#),
        ("--tag a --size 2 --tag 3 --size -4", r#""tag":["a","3"],"size":[2,-4]"#),
        ("a -v -3 - -- --port -v", r#""rest":["a","-3","-","--port","-v"]"#),
        ("-- --help", r#""rest":["--help"]"#),
    ] {
        let run = serve(&words.split_whitespace().collect::<Vec<_>>());
        assert_eq!((run.status, run.errors.as_str()), (0, ""), "{words}");
        assert_has(&run.output, &[expected]);
    }
}

#[test]
fn help_goes_to_standard_output_and_names_the_script() {
    let run = serve(&["--help"]);
    assert_eq!((run.status, run.errors.as_str()), (0, ""));
    let phrases =
        ["Usage: serve.jaspr [OPTIONS]", "-p, --port <PORT>", "Where to listen [default: 80]", "--no-color"];
    assert_has(&run.output, &phrases);
    assert!(!run.output.contains("\"rest\""), "{}", run.output);
}

#[test]
fn bad_usage_goes_to_standard_error_with_status_2() {
    for (words, phrase) in [
        (&["--prot", "1"][..], "a similar argument exists: '--port'"),
        (&["--port", "many"], "invalid value 'many' for '--port <PORT>': expected a number"),
        (&["--port", "NaN"], "expected a number"),
        (&["--port"], "a value is required"),
        (&["--name", "--verbose"], "a value is required"),
        (&["--verbose=maybe"], "invalid value 'maybe'"),
        (&["-p1", "-p2"], "cannot be used multiple times"),
    ] {
        let run = serve(words);
        assert_eq!((run.status, run.output.as_str()), (2, ""), "{words:?}");
        assert_has(&run.errors, &[phrase]);
    }
}

#[test]
fn a_bad_specification_is_an_error() {
    for (specification, phrase) in [
        ("{a: {short: 'x}, b: {short: 'x}}", "on both `a` and `b`"),
        ("{help: {}}", "answered already"),
        ("{rest: {}}", "no flags"),
        ("{\"\": {}}", "one word"),
        ("{\"a=b\": {}}", "one word"),
        ("{\"--a\": {}}", "without its dashes"),
        ("{a: {short: \"-\"}}", "one letter or digit"),
        ("{a: {short: 'ab}}", "for the flag `a`"),
        ("{a: {default: '[1 b]}}", "an array of strings or of numbers"),
        ("{a: {defualt: 1}}", "no key `defualt`"),
        ("{a: 80}", "{default: 80"),
        ("[]", "expected an object"),
    ] {
        assert_fails(&format!("(jaspr.os.flags {specification} [])"), 1, &["BadArgs", phrase]);
    }
    assert_fails("(jaspr.os.flags {} '[1])", 1, &["an array of strings"]);
}

#[test]
fn names_that_clap_has_a_use_for_still_work() {
    assert_value(
        r#"(jaspr.os.flags {version: {default: false, short: 'V}, a: {default: true}, no-a: {default: 1}, é: {default: false, short: "1"}}
                           '["-V" "--no-a" "2" "-1"])"#,
        r#"{"version": true, "a": true, "no-a": 2, "é": true, "rest": []}"#,
    );
}

#[test]
fn bad_usage_runs_cleanups_and_ends_only_its_own_test() {
    let run = jaspr(&["eval", "--sandbox", "(finally (jaspr.os.flags {} '[\"--x\"]) (print! 'cleaned))"], "");
    assert_eq!((run.status, run.output.as_str()), (2, "cleaned\n"), "{}", run.errors);
    let project = Project::new(&[("t.jaspr", "test.a: (jaspr.os.flags {} '[\"--x\"])\ntest.b: true")]);
    assert_has(&project.jaspr(&["test", "t.jaspr"]).output, &["1 passed", "1 failed"]);
}

#[test]
fn a_required_flag_must_be_given() {
    let read = |words: &str| format!("(jaspr.os.flags {{port: {{required: true, default: 0}}}} '[{words}])");
    assert_value(&read(r#""--port=1""#), r#"{"port":1,"rest":[]}"#);
    assert_fails(&read(""), 2, &["required", "--port <PORT>"]);
    let help = jaspr(&["eval", &read(r#""--help""#)], "");
    assert!(help.status == 0 && help.output.contains("[required]") && !help.output.contains("default"));
    assert_fails(
        "(jaspr.os.flags {v: {required: true, default: false}} [])",
        1,
        &["cannot require a switch"],
    );
}
