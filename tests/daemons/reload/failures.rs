//! A reload that fails changes nothing.

use super::{IDLE, Service};
use crate::common::daemon::{Daemon, wait_until};
use crate::common::jaspr;
use crate::common::project::assert_has;

#[test]
fn each_kind_of_failure_is_shown_and_leaves_the_program_as_it_was() {
    let service = Service::idle("f: (fn 1)\nn: 1");
    let failures = [
        ("n: (", "SyntaxError"),
        ("n: 2\n$import: [\"./missing.jaspr\"]", "there is no file missing.jaspr"),
        ("n: 2\ng: (fn (misspelt))", "`misspelt` is not bound"),
        ("n: 2\ng: (fn (f 1 2))", "takes 0 arguments"),
        ("n: (throw {err: 'Refused, why: '\"no\"})", "main.jaspr:2:4"),
        ("n: {deep: ([] (seq (sleep 1) (+ 1 (0 '[null]))))}", "`+` expected"),
        ("n: (exit! 7)", "a definition called `(exit! 7)`"),
    ];
    for (definitions, phrase) in failures {
        service.project.write("main.jaspr", format!("f: (fn 2)\n{definitions}{IDLE}"));
        let run = service.try_to_reload();
        assert_eq!((run.status, run.output.as_str()), (1, ""), "{definitions}");
        assert_has(&run.errors, &[phrase, "nothing was reloaded"]);
        assert_eq!(service.value("([] (f) n)"), "[1,1]");
    }
    service.project.write("main.jaspr", format!("f: (fn 2)\nn: 2{IDLE}"));
    assert_eq!(service.reload(), ["replaced f", "replaced n"]);
}

#[test]
fn a_value_that_throws_names_the_change_that_had_it_evaluated_again() {
    let service = Service::idle("rate: 1\nscale: (fn n (* n rate))\nprice: (scale 10)\ntotal: ([] price)");
    service.value("total");
    service.edit("main.jaspr", "rate: 1", "rate: (0 '[high])");
    let errors = service.try_to_reload().errors;
    assert_has(&errors, &["`price` was evaluated again because `rate` has changed"]);
    assert!(!errors.contains("`total`"), "{errors}");
}

#[test]
fn what_a_failed_reload_started_is_cancelled() {
    let service = Service::idle("begun: (chan!)");
    let new = "worker: (do (finally (seq (send! 1 begun) (sleep 1e9)) (print! \"tidy\")) 1)
        broken: (seq (recv! begun) (throw 'no))\nbegun:";
    service.edit("main.jaspr", "begun:", new);
    assert_eq!(service.try_to_reload().status, 1);
    assert_eq!(service.daemon.line(), "tidy");
    assert_has(&service.value(":fibers"), &["1 fiber:"]);
    assert_has(&service.try_to_evaluate("worker").errors, &["`worker` is not bound"]);
}

#[test]
fn a_definition_that_never_finishes_runs_out_of_time() {
    let service = Service::idle("spin: (fn (spin))\nn: 1");
    for endless in ["(spin)", "([] (recv! (chan!)))"] {
        service.project.write("main.jaspr", format!("spin: (fn (spin))\nn: {endless}{IDLE}"));
        let run = jaspr(&["reload", "--timeout=1", &service.socket], "");
        assert_eq!(run.status, 1);
        assert_has(&run.errors, &["had not finished after 1 s", "`n` has no value yet"]);
        assert_eq!(service.value("n"), "1");
    }
}

#[test]
fn a_reload_waits_for_the_one_before_it_which_is_given_up_when_its_client_leaves() {
    let service = Service::idle("n: 1");
    service.edit("main.jaspr", "n: 1", "n: (finally (seq (print! \"begun\") (sleep 1e9)) (print! \"tidy\"))");
    let first = Daemon::start(&["reload", "--timeout=600", &service.socket]);
    assert_eq!(service.daemon.line(), "begun");
    service.project.write("main.jaspr", format!("n: 3{IDLE}"));
    let second = Daemon::start(&["reload", &service.socket]);
    assert_eq!(service.value("n"), "1");
    drop(first);
    assert_eq!(service.daemon.line(), "tidy");
    assert_eq!(second.finish().output, "replaced n\n");
    assert_eq!(service.value("n"), "3");
}

#[test]
fn reloads_at_once_evaluate_a_change_once() {
    let service = Service::idle("runs: (ref! 0)\nn: 0");
    service.edit("main.jaspr", "n: 0", "n: (seq (sleep 20) (swap! inc runs))");
    let reloads: Vec<_> =
        (0..6).map(|_| Daemon::start(&["reload", "--timeout=60", &service.socket])).collect();
    let runs: Vec<_> = reloads.into_iter().map(Daemon::finish).collect();
    assert!(runs.iter().all(|run| run.status == 0));
    assert_eq!(runs.iter().filter(|run| run.output.contains("replaced n")).count(), 1);
    assert_eq!(service.value("([] n (get! runs))"), "[1,1]");
}

#[test]
fn a_program_stops_cleanly_in_the_middle_of_a_reload() {
    let service = Service::idle("n: 1");
    service.edit("main.jaspr", "n: 1", "n: (seq (print! \"begun\") (sleep 1e9))");
    let reload = Daemon::start(&["reload", "--timeout=600", &service.socket]);
    assert_eq!(service.daemon.line(), "begun");
    service.daemon.signal("TERM");
    assert_eq!((service.daemon.finish().status, reload.finish().status), (0, 1));
}

#[test]
fn what_cannot_be_reloaded_says_so() {
    let folder = tempfile::tempdir().unwrap();
    let socket = folder.path().join("control").to_str().unwrap().to_owned();
    assert_eq!(jaspr(&["reload", &socket], "").status, 2);
    assert_has(&jaspr(&["run", "--reload", "-"], "1").errors, &["--reload needs a file"]);
    assert_eq!(jaspr(&["run", "--reload", "--watch", "examples/prime-sieve.jaspr"], "").status, 2);
    assert_has(&jaspr(&["repl"], ":reload\n").errors, &["`:reload` is for a session of `jaspr attach`"]);

    let mut piped = Daemon::start(&["run", "--control", &socket, "-"]);
    piped.write(IDLE);
    piped.close_input();
    wait_until("it had a socket", || std::fs::exists(&socket).unwrap());
    let watched = Service::start(&[("main.jaspr", IDLE)], &["--watch"]);
    for run in [jaspr(&["reload", &socket], ""), watched.try_to_reload()] {
        assert_eq!(run.status, 1);
        assert_has(&run.errors, &["this program cannot be reloaded"]);
    }
}

#[test]
fn a_program_named_reload_still_runs() {
    let service = Service::idle("n: 1");
    service.project.write("reload", "(print! jaspr.os.args)");
    assert_eq!(service.project.jaspr(&["reload", "now"]).output, "[now]\n");
    assert_eq!(service.project.jaspr(&["reload", &service.socket]).output, "no definition has changed\n");
}
