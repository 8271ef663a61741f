//! A durable actor never gets a handler that is meant for another `version` of its state.

use super::Service;
use crate::common::project::assert_has;

const COMMON: &str = r#"$import: {a: jaspr.actor, s: jaspr.supervisor}
    db: (jaspr.sqlite.open! "state.db")
    handle: (fn n _ {reply: {version: 10}})
    "#;

#[track_caller]
fn assert_refused(service: &Service, actor: &str) {
    let run = service.try_to_reload();
    assert_eq!((run.status, run.output.as_str()), (1, ""));
    assert_has(&run.errors, &[&format!("durable actor {actor:?}"), "`remove!`", "nothing was reloaded"]);
    assert_eq!(run.errors.matches("durable actor").count(), 1, "{}", run.errors);
}

#[test]
fn a_new_version_is_refused_while_the_actor_runs_and_migrates_once_it_is_started_again() {
    let service = Service::idle(&format!(
        r#"{COMMON}
        child: (fn (a.start! 7 handle {{name: "account", store: db}}))
        other: (fn (a.start! 0 handle {{name: "other", store: db}}))
        tree: (s.start! {{}} {{child, other}})"#
    ));
    service.value(r#"([] (a.call! 0 "account") (a.call! 0 "other"))"#);
    assert_eq!(service.change("version: 10", "version: 11")[0], "replaced handle");
    service.edit("main.jaspr", "version: 11", "version: 12");
    service.edit("main.jaspr", r#""account","#, r#""account", version: 2, migrate: (fn 1 n {cents: n}),"#);
    assert_refused(&service, "account");
    assert_eq!(service.value(r#"(a.call! 0 "account")"#), r#"{"version":11}"#);
    service.value(r#"(s.remove! "child" tree)"#);
    service.reload();
    let restart = r#"(seq (s.add! "child" child tree) (a.call! 0 "account") (a.state! "account"))"#;
    assert_eq!(service.value(restart), r#"{"cents":7}"#);
    service.change("version: 12", "version: 13");
    service.reload();
    service.edit("main.jaspr", "version: 2", "version: 3");
    assert_refused(&service, "account");
}

#[test]
fn a_version_is_found_wherever_it_is_written() {
    for start in [
        r#"it: (a.start! 0 handle {name: "it", store: db, version: 5}) $main: UP"#,
        r#"$main: (seq (a.start! 0 handle {name: "it", store: db, version: 5}) UP)"#,
        r#"shape: 5 it: (a.start! 0 handle {name: "it", store: db, version: shape}) $main: UP"#,
        r#"options: {name: 'it, store: db, version: (inc shape)} shape: 5
           child: (fn (a.start! 0 handle options)) $main: (do (s.supervise! {} {child}) UP)"#,
        r#"begin: (fn more (a.start! 0 handle (merge {name: "it", store: db} more)))
           it: (begin {version: 5}) $main: UP"#,
    ] {
        let up = r#"(seq (a.call! 0 "it") (print! "ready") (sleep 1e9))"#;
        let service = Service::of(&format!("{COMMON}{}", start.replace("UP", up)));
        assert_eq!(service.change("{reply:", "{state: n, reply:")[0], "replaced handle");
        service.edit("main.jaspr", ": 5", ": 6");
        assert_refused(&service, "it");
    }
}
