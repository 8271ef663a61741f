//! How `eval` and `check` find guests' files.

use crate::common::jaspr;
use crate::common::project::{Project, assert_has};

#[test]
fn eval_tells_a_missing_file_from_an_expression() {
    let project = Project::new(&[("my rule.kpc", "7"), ("rule.yml", "8")]);
    for arguments in
        [&["missing.kpc"][..], &["--lang", "jspr", "missing.jspr"], &["--explore=2", "../a-b/c.GUIRA"]]
    {
        let run = project.jaspr(&[&["eval"], arguments].concat());
        assert_eq!((run.status, run.output.as_str()), (2, ""), "{}", run.errors);
        assert_has(&run.errors, &[&format!("could not read {}", arguments.last().unwrap())]);
    }
    for arguments in
        [&["my rule.kpc"][..], &["7 // a.kpc"], &["--lang", "kenpali-code", "a = {kpc: 7}; a.kpc"]]
    {
        let run = project.jaspr(&[&["eval"], arguments].concat());
        assert_eq!((run.output.as_str(), run.errors.as_str()), ("7\n", ""));
    }
    let run = project.jaspr(&["eval", "--lang", "jspr", "rule.yml"]);
    assert_eq!(run.output, "\"rule.yml\"\n");
    assert_has(&run.errors, &["taken as an expression", "`- < rule.yml`"]);
}

#[test]
fn check_says_which_guests_it_skipped() {
    let project = Project::new(&[
        ("main.jaspr", "$import: {used: \"./used.guira\"}\n$main: used.value"),
        ("used.guira", "+ 1 2"),
        ("rules/broken.kpc", "1 | plsu"),
        ("rules/unread.glisp", "(+ 1"),
    ]);
    let run = project.jaspr(&["check", "."]);
    assert_eq!((run.status, run.output.as_str(), run.errors.lines().count()), (0, "", 2), "{}", run.errors);
    assert_has(
        &run.errors,
        &["rules/broken.kpc: skipped", "`--lang kenpali-code`", "rules/unread.glisp: skipped"],
    );

    let named = project.jaspr(&["check", ".", "rules/broken.kpc"]);
    assert_eq!((named.status, named.errors.matches("skipped").count()), (1, 1), "{}", named.errors);
    let only_guests = project.jaspr(&["check", "rules"]);
    assert_eq!(only_guests.status, 2);
    assert_has(&only_guests.errors, &["broken.kpc: skipped", "no Jaspr files"]);
    assert!(!project.jaspr(&["test", "."]).errors.contains("skipped"));
}

#[test]
fn check_takes_a_language_and_says_how_much_it_checked() {
    let project = Project::new(&[("a.kpc", "1 | plsu"), ("a.jaspr", "(gone"), ("a.guira", "+ 1 gone")]);
    let run = project.jaspr(&["check", "--lang", "kenpali-code", "."]);
    assert_eq!(run.status, 1, "{}", run.errors);
    assert_has(&run.output, &["a.kpc:1:5", "`plus`"]);
    assert_has(&project.jaspr(&["check", "--lang", "glisp", "."]).errors, &["no glisp files", ".glisp"]);
    let run = project.jaspr(&["check", "a.guira"]);
    assert_eq!(run.status, 0);
    assert_has(&run.errors, &["a.guira: only the syntax"]);
    for (language, text, status) in
        [("kenpali-code", "1 | up", 0), ("kenpali-code", "gone", 1), ("glisp", "(+ 1", 2)]
    {
        assert_eq!(jaspr(&["check", "--lang", language, "-"], text).status, status, "{text}");
    }
}
