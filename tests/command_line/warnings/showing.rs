//! When warnings are shown, and how they are hidden.

use serde_json::json;

use super::{assert_quiet, warnings_of};
use crate::common::project::{Project, assert_has};
use crate::common::{command, jaspr};

const HARMLESS: &str = "(do (sleep 1) (inc 1))";
const FATAL: &str = "((fn n (let {n: (inc n)} n)) 1)";

/// All that a command writes when both of its output streams are a terminal. `input` comes through a pipe.
fn on_a_terminal(arguments: &str, input: &str) -> String {
    let mut shell = std::process::Command::new("sh");
    shell
        .args(["-c", &format!("printf %s \"$1\" | \"$0\" {arguments}")])
        .arg(command().get_program())
        .arg(input);
    shell.env("NO_COLOR", "1");
    rexpect::session::spawn_command(shell, Some(60_000)).unwrap().exp_eof().unwrap()
}

#[test]
fn check_fails_on_them_only_when_asked() {
    let outcome = |option: &str| {
        let run = jaspr(&["check", option, "-"], HARMLESS);
        (run.status, run.output.contains("warning[Unordered]"))
    };
    assert_eq!(
        ["--format=text", "--deny-warnings", "--no-warnings"].map(outcome),
        [(0, true), (1, true), (0, false)]
    );
    assert_eq!(jaspr(&["check", "--deny-warnings", "-"], "(inc 1)").status, 0);
    assert_eq!(jaspr(&["--no-warnings", "check", "--deny-warnings", "-"], HARMLESS).status, 2);
}

#[test]
fn json_has_their_severity_and_their_correction() {
    let expected = json!({
        "file": "<stdin>", "line": 1, "column": 1, "severity": "warning", "kind": "Unordered",
        "message": "`do` starts its steps at once, so nothing waits for `(sleep 1)`",
        "hint": "`seq` starts each step when the one before has ended: (seq (sleep 1) (inc 1))",
        "related": [], "fixable": true,
    });
    assert_eq!(warnings_of(HARMLESS), [expected]);
}

#[test]
fn test_shows_each_once_and_fails_on_them_only_when_asked() {
    let user = "$import: [\"./util.jaspr\"], test.two: (= two 2)";
    let project =
        Project::new(&[("a.jaspr", user), ("b.jaspr", user), ("util.jaspr", &format!("two: {HARMLESS}"))]);
    let outcome = |option: &str| {
        let run = project.jaspr(&["test", option]);
        assert_eq!(run.output, "2 passed, 0 failed\n");
        (run.status, run.errors.matches("warning[Unordered]").count())
    };
    assert_eq!(["--threads=1", "--deny-warnings", "--no-warnings"].map(outcome), [(0, 1), (1, 1), (0, 0)]);
}

#[test]
fn a_piped_run_shows_them_only_beside_a_failure() {
    for subcommand in ["run", "eval"] {
        let run = jaspr(&[subcommand, "-"], HARMLESS);
        assert_eq!((run.status, run.errors.as_str()), (0, ""));
        let run = jaspr(&[subcommand, "-"], format!("(seq {HARMLESS} (exit! 4))"));
        assert_eq!((run.status, run.errors.as_str()), (4, ""));
        let run = jaspr(&[subcommand, "-"], format!("(throw {HARMLESS})"));
        assert_eq!((run.status, run.errors.matches("warning[Unordered]").count()), (1, 1));
        let run = jaspr(&[subcommand, "-"], FATAL);
        assert_has(&run.errors, &["error[Deadlock]", "warning[WaitsForItself]"]);
        assert_eq!((run.status, run.output.as_str()), (3, ""));
        let run = jaspr(&[subcommand, "--no-warnings", "-"], FATAL);
        assert_eq!((run.status, run.errors.contains("warning")), (3, false));
    }
}

#[test]
fn a_terminal_gets_them_once_before_the_program_starts() {
    for arguments in ["run -", "-", "eval -", "eval --explore 2 -", "repl"] {
        let program = format!("(seq (print! (* 111 111)) (throw {HARMLESS}))");
        let shown = on_a_terminal(arguments, &program);
        assert_eq!(shown.matches("warning[Unordered]").count(), 1, "{arguments}: {shown}");
        assert!(shown.find("warning[") < shown.find("12321"), "{arguments}: {shown}");
        assert!(!on_a_terminal(&format!("--no-warnings {arguments}"), &program).contains("warning"));
    }
}

#[test]
fn a_piped_repl_shows_those_of_earlier_definitions_when_an_input_fails() {
    let definitions = format!("f: (fn n (let {{n: (inc n)}} n))\n{HARMLESS}\nconfig: {{op: \"max\"}}\n");
    assert_eq!(jaspr(&["repl"], &definitions).errors, "");
    let errors = jaspr(&["repl"], definitions + "(f 1)\n(f 2)\n").errors;
    let count = |kind| errors.matches(&format!("warning[{kind}]")).count();
    assert_eq!(["WaitsForItself", "QuotedName", "Unordered"].map(count), [1, 1, 0], "{errors}");
}

#[test]
fn the_repl_knows_its_earlier_definitions() {
    let shown = on_a_terminal("repl", "nap!: (fn (sleep 1))\n(do (nap!) (inc 1))\n");
    assert_has(&shown, &["warning[Unordered]", "<input 2>:1:1"]);
    let shown = on_a_terminal("repl", "a: 1\na: (inc a)\nb: (inc a)\nf: (fn (inc a))\na: (+ b (f))\na\n");
    assert_eq!(shown.trim(), "6");
}

#[test]
fn a_run_shows_only_the_first_few() {
    let errors = jaspr(&["eval", "-"], format!("(throw (+ {}))", HARMLESS.repeat(25))).errors;
    assert_eq!(errors.matches("warning[").count(), 20);
    assert_has(&errors, &["the first 20 of 25 warnings"]);
}

#[test]
fn a_comment_allows_one_kind_on_its_line_or_in_the_next_form() {
    assert_quiet(&[
        "f: (do (sleep 1) (inc 1)) ; allow Unordered",
        "f: (do (sleep 1) ; allow Unordered: the timer keeps the program alive\n (inc 1))",
        "f: (do (sleep 1)\n (inc 1)) // allow Unordered",
        "; allow Unordered\nf:\n (fn\n (do (sleep 1) (inc 1)))",
        "#!/usr/bin/env jaspr\n;; allow QuoteInData, Unordered\n; more\n(do (sleep 1)\n (id '{a: \"b\"}))",
        "(fn n\n ; allow WaitsForItself\n (let {a: 1\n n: (inc n)} n))",
        "f: (do (inc 0)\n (sleep 1) ; allow unordered\n (inc 1))",
        "f: (do (inc 0)\n ; allow Unordered\n (sleep 1)\n (inc 1))",
        "f: (do (sleep 1) /* allow Unordered */ (inc 1))",
    ]);
    for program in [
        "f: (do (sleep 1) (inc 1)) ; allow QuotedName",
        "f: (do (sleep 1) (inc 1)) ; do not allow Unordered",
        "f: (do (sleep 1) (str \"; allow Unordered\"))",
        "; allow Unordered\nf: (do (sleep 1) (inc 1))\ng: (do (sleep 1) (inc 1))",
        "f: 1 ; allow Unordered\ng: (do (sleep 1) (inc 1))",
    ] {
        assert_eq!(warnings_of(program).len(), 1, "{program}");
    }
}

#[test]
fn they_are_found_through_imports_and_templates() {
    let project = Project::new(&[
        ("util.jaspr", "open!: (fn p (jaspr.file.lines! p)), macro.when: (fn c x `(if ~c ~x))"),
        ("main.jaspr", "$import: {u: \"./util.jaspr\"}, $main: (try (u.when 1 (u.open! 'f)) _ 0)"),
    ]);
    assert_has(&project.jaspr(&["check", "main.jaspr"]).output, &["warning[ClosedByTry]", "util.jaspr:1:14"]);
}
