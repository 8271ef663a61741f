//! Which values are evaluated again, and which are kept.

use super::Service;
use crate::common::daemon::wait_until;
use crate::common::project::assert_has;

#[test]
fn a_value_is_evaluated_again_only_if_it_or_something_that_it_used_has_changed() {
    let service = Service::idle(
        "runs: (ref! [])
        note: (fn name value (seq (swap! (fn all (snoc all name)) runs) value))
        rate: 2
        scale: (fn n (* n rate))
        price: (note 'price (scale 10))
        total: (note 'total (+ price 1))
        apart: (note 'apart ([] NaN {a: 1, b: 2}))",
    );
    service.value("(seq total apart (set! [] runs))");
    let report = service.change("(note 'apart ([] NaN", "; Why.\n\n (note   'apart\n([] NaN");
    assert_eq!(report, ["no definition has changed", "kept runs: it holds a ref"]);
    assert_eq!(
        service.change("rate: 2", "rate: 3")[..3],
        ["replaced rate", "replaced price", "replaced total"]
    );
    assert_eq!(service.value("([] total (get! runs))"), r#"[31,["price","total"]]"#);
    assert_eq!(service.change("{a: 1, b: 2}", "{b: 2, a: 1}")[0], "replaced apart");
}

#[test]
fn a_value_that_holds_state_at_any_depth_is_kept_and_the_report_says_so() {
    let service = Service::idle(
        "start: 10
        hits: (ref! start)
        deep: {list: ([] 1 {jobs: (chan! 1)})}
        next-id: (let {last: (ref! 0)} (fn (swap! inc last)))
        by-macro: (let {own: (ref! 0), macro.bump: (fn `(swap! inc own))} (fn (bump)))
        first-id: (next-id)",
    );
    assert_eq!(service.value("(seq first-id ([] (swap! inc hits) (next-id) (by-macro)))"), "[11,2,1]");
    service.edit("main.jaspr", "start: 10", "start: 20");
    service.edit("main.jaspr", "\"ready\"", "\"steady\"");
    let expected = [
        "replaced start",
        "kept next-id: it holds a ref",
        "kept by-macro: it holds a ref",
        "kept hits: the change to `start` is NOT in effect here, since it holds a ref",
        "kept deep: its new text is NOT in effect, since it holds a channel",
        "kept $main: its new text is NOT in effect, since it does not run again",
    ];
    assert_eq!(service.change("1 {jobs", "2 {jobs"), expected);
    assert_eq!(service.reload(), expected[1..]);
    assert_eq!(
        service.value("([] (get! hits) (next-id) (by-macro) first-id (0 ('list deep)))"),
        "[11,3,2,1,1]"
    );
}

#[test]
fn a_definition_that_is_still_at_work_is_not_started_twice() {
    let service = Service::idle(
        "jobs: (chan!)
        finish: (fn n ([] n))
        result: (seq-let job (recv! jobs) (finish job))",
    );
    assert_has(&service.change("([] n)", "{n}").join("\n"), &["kept result: it is still being evaluated"]);
    assert_eq!(service.value("(do (send! 1 jobs) result)"), r#"{"n":1}"#);
}

#[test]
fn what_a_new_definition_starts_outlives_the_reload_and_is_the_programs_own() {
    let service = Service::idle("jobs: (chan!)");
    service.change("jobs:", "worker: (do (for-each! (fn job (print! (+ 1 job))) jobs) 'started)\njobs:");
    service.value("(send! 1 jobs)");
    assert_eq!(service.daemon.line(), "2");
    service.try_to_evaluate("(send! 'text jobs)");
    let run = service.daemon.finish();
    assert_eq!(run.status, 1);
    assert_has(&run.errors, &["main.jaspr:1:"]);
}

#[test]
fn a_new_value_sees_the_new_names_even_through_old_code_while_the_program_sees_the_old() {
    let service = Service::idle(
        "gate: (chan!)
        rate: 1
        reader: (ref! (fn rate))
        seen: 0",
    );
    service.edit("main.jaspr", "rate: 1", "rate: 2");
    service.edit("main.jaspr", "seen: 0", "seen: (seq (send! ((get! reader)) gate) (recv! gate))");
    std::thread::scope(|scope| {
        let socket = &service.socket;
        let reload = scope.spawn(move || crate::common::jaspr(&["reload", "--timeout=60", socket], ""));
        assert_eq!(
            service.value("(seq-let new (recv! gate) ([] new rate seen ((get! reader))))"),
            "[2,1,0,1]"
        );
        service.value("(send! 5 gate)");
        assert_eq!(reload.join().unwrap().status, 0);
    });
    assert_eq!(service.value("([] rate seen ((get! reader)))"), "[2,5,2]");
}

#[test]
fn state_survives_a_version_that_lacks_it() {
    let service = Service::idle("hits: (ref! 0)");
    service.value("(swap! inc hits)");
    assert_eq!(service.change("hits: (ref! 0)", "other: 1"), ["added other", "removed hits"]);
    service.change("other: 1", "hits: (ref! 0)");
    assert_eq!(service.value("(get! hits)"), "1");
}

#[test]
fn an_actor_keeps_its_state_and_takes_its_next_message_in_the_new_handler() {
    let service = Service::idle(
        "add: (fn total n {state: (+ total n), reply: (+ total n)})
        counter: (jaspr.actor.start! 0 add)",
    );
    assert_eq!(service.value("(jaspr.actor.call! 2 counter)"), "2");
    let report = service.change("reply: (+ total n)", "reply: {total: (+ total n)}");
    assert_eq!(report, ["replaced add", "kept counter: it holds an actor"]);
    assert_eq!(service.value("(jaspr.actor.call! 3 counter)"), r#"{"total":5}"#);
}

#[test]
fn a_value_whose_work_is_still_running_is_kept_until_that_has_ended() {
    let service = Service::idle(
        "jobs: (chan!)
        starts: (ref! 0)
        work: (fn (seq (recv! jobs) 'old))
        started: (seq (swap! inc starts) (attempt (do (work) null) _ null))",
    );
    service.value("started");
    assert_has(
        &service.change("'old", "'new").join("\n"),
        &["kept started: what it started is still running"],
    );
    assert_eq!(service.value("(get! starts)"), "1");
    service.value("(send! 1 jobs)");
    wait_until("it was evaluated again", || service.reload().contains(&"replaced started".to_owned()));
    assert_has(&service.reload().join("\n"), &["kept started: what it started is still running"]);
    assert_eq!(service.value("(get! starts)"), "2");
    let report = service.change("started:", "; started:");
    assert_eq!(report.last().unwrap(), "removed started: what it started is still running");
}

#[cfg(feature = "http")]
#[test]
fn a_new_handler_starts_no_second_server_actor_or_supervisor() {
    let service = Service::idle(
        r#"handle: (fn _ {json: 1} . _ _ {})
        port: ('port (jaspr.http.serve! {port: 0} handle))
        boot: (seq (jaspr.actor.start! 0 handle {name: "c"}) 'ok)
        child: (fn (seq (jaspr.actor.start! 0 handle {name: "k"}) null))
        tree: (jaspr.supervisor.supervise! {} {child})"#,
    );
    let port = service.value("(seq boot (resolve tree) port)");
    let kept = ["port", "boot", "tree"].map(|name| format!("kept {name}: what it started is still running"));
    assert_eq!(service.change("json: 1", "json: 2")[1..], kept);
    assert_eq!(service.value("port"), port);
    assert_eq!(crate::common::http::get(port.parse().unwrap(), "/").json(), 2);
}

#[test]
fn a_kept_value_that_was_made_from_an_older_value_is_reported_until_that_is_back() {
    let service = Service::of(
        r#"base: (fn 10)
        limit: (base)
        step: (fn 1)
        settings: {limit, hits: (ref! 0)}
        reader: (ref! (fn limit))
        jobs: {step, other: (fn (step))}
        $main: (seq jobs settings reader (print! "ready") (sleep 1e9))"#,
    );
    let stale =
        |report: Vec<String>| report.into_iter().filter(|line| line.contains("NOT")).collect::<Vec<_>>();
    let expected = ["kept settings: the change to `limit` is NOT in effect here, since it holds a ref"];
    assert_eq!(stale(service.change("(fn 10)", "(fn 20)")), expected);
    assert_eq!(stale(service.change("(fn 1)", "(fn 2)")), expected);
    assert_eq!(stale(service.change("(fn 20)", "(fn (+ 5 5))")).len() + stale(service.reload()).len(), 0);
    assert_eq!(
        stale(service.change("{step,", "{step, more: step,")),
        ["kept $main: the change to `jobs` is NOT in effect here, since it does not run again"]
    );
}
