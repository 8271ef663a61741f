//! What the command line says of any guest's run.

use std::io::Read;

use rexpect::process::PtyProcess;

use crate::common::command;
use crate::common::project::{Project, assert_has};

#[test]
fn a_trace_has_no_call_that_the_program_did_not_make() {
    for (file, text) in [
        ("a.guira", "let a 1\nprint a\n+ a gone\n"),
        ("a.jspr", "-do:\n  - a=: 1\n  - [len, .a]\n"),
        ("a.glisp", "1\n(range 0 1e18)\n"),
        ("a.kpc", "a = 1;\na | first\n"),
        ("b.kpc", "a = 1;\ngone\n"),
        ("a.kpj", "{\"type\": \"array\", \"elements\": [\n{\"type\": \"name\", \"name\": \"gone\"}]}"),
    ] {
        let main = format!("$import: {{it: \"./{file}\"}}\n$main: (print! it.value)");
        let project = Project::new(&[(file, text), ("main.jaspr", &main)]);
        for arguments in [["run", file], ["eval", file], ["run", "main.jaspr"]] {
            let run = project.jaspr(&arguments);
            assert_eq!(run.status, 1, "{}", run.errors);
            assert_has(&run.errors, &[&format!("{file}:{}:", text.lines().count())]);
            assert!(!run.errors.contains(&format!("{file}:1:1")), "{arguments:?}\n{}", run.errors);
        }
    }
}

fn run_at_terminal(file: &str) -> String {
    let mut command = command();
    command.arg(file);
    let process = PtyProcess::new(command).unwrap();
    let mut screen = Vec::new();
    // A terminal whose program has ended gives an error in place of its end.
    let _ = process.get_file_handle().unwrap().read_to_end(&mut screen);
    String::from_utf8(screen).unwrap()
}

#[test]
fn a_run_that_prints_nothing_says_so_only_at_a_terminal() {
    let project = Project::new(&[]);
    for (file, text) in [("silent.guira", "+ 1 2"), ("silent.glisp", "(+ 1 2)")] {
        assert_has(&run_at_terminal(&project.file(file, text)), &["printed nothing", "`jaspr eval FILE`"]);
        let piped = project.jaspr(&[file]);
        assert_eq!((piped.status, piped.output + &piped.errors), (0, String::new()));
    }
    for (file, text) in [("loud.guira", "print 3"), ("loud.glisp", "(print 3)"), ("value.kpc", "3")] {
        assert_eq!(run_at_terminal(&project.file(file, text)).trim_end(), "3");
    }
    assert_eq!(run_at_terminal(&project.file("own.jaspr", "$main: 3")), "");
}

#[test]
fn a_trace_has_the_calls_in_progress_and_none_that_has_returned() {
    for (file, text) in [
        (
            "a.guira",
            "let inner [function x [+ x gone]]\n\
             let outer [function x [+ [fine x] [+ 1\n[inner x]]]]\n\
             let fine [function x x]\n\
             + 1 [outer 1]\n",
        ),
        (
            "a.jspr",
            "[do, [fine=: [lambda, [x], .x], inner=: [lambda, [x], [add, .x, .gone]],\n  \
             outer=: [lambda, [x], [add, [fine, .x], [add, 1,\n  [inner, .x]]]],\n  \
             [fine, 1],\n  \
             [add, 1, [outer, 1]]]]\n",
        ),
    ] {
        let main = format!("$import: {{it: \"./{file}\"}}\n$main: (print! it.value)");
        let project = Project::new(&[(file, text), ("main.jaspr", &main)]);
        for program in [file, "main.jaspr"] {
            let run = project.jaspr(&[program]);
            let start = format!("called from {file}:");
            let lines: Vec<_> =
                run.errors.split(&start).skip(1).filter_map(|rest| rest.split(':').next()).collect();
            assert_eq!((run.status, lines), (1, vec!["3", "5"]), "{}", run.errors);
        }
    }
}

#[test]
fn a_trace_goes_on_into_jaspr_and_a_handler_still_gets_the_error() {
    let import = "$import: {it: \"./it.guira\"}\n$main:";
    let project = Project::new(&[
        ("it.guira", "let inner [function x [+ x gone]]\nfunction x [+ 1 [inner x]]"),
        ("main.jaspr", &format!("{import} (print! (it.value 1))")),
        ("caught.jaspr", &format!("{import} (print! (try (it.value 1) error ('err error)))")),
    ]);
    assert_has(
        &project.jaspr(&["main.jaspr"]).errors,
        &["called from it.guira:2:", "called from main.jaspr:2:"],
    );
    assert_eq!(project.jaspr(&["caught.jaspr"]).output, "NoBinding\n");
}
