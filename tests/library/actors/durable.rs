//! Actors with a `store`.

use serde_json::{Value, json};

use super::{assert_always, assert_gives, program};
use crate::common::project::Project;

/// `body` with `db`, open at `path`.
fn with_store(path: &str, body: &str) -> String {
    format!(
        r#"(seq-let db (jaspr.sqlite.open! "{path}")
                    sql! (fn text (jaspr.sqlite.execute! text [] db))
                    rows! (fn (map values (jaspr.sqlite.query! "select * from jaspr_actors order by name" [] db)))
                    durable! (fn state handler options (start! state handler (merge {{name: 'sum, store: db}} options)))
                    refusal! (fn options (attempt (durable! 0 counter options) {{cause}} cause {{err}} err))
                    refuse-13! (fn (sql! "create trigger no_13 before update on jaspr_actors when new.state = '13' begin select raise(abort, 'no'); end"))
                    why! (fn f (try (f) {{error: {{cause}}}} cause {{error: {{err}}}} err))
             {body})"#
    )
}

/// Also in a simulated file.
#[track_caller]
fn assert_in_memory(body: &str, expected: Value) {
    assert_gives(&Project::new(&[]).simulate(&["--seed=1"], &program(&with_store("a.db", body))), &expected);
    assert_always(&with_store(":memory:", body), expected);
}

fn fixture() -> String {
    format!("(sql! {})", json!(include_str!("format-1.sql")))
}

#[test]
fn a_later_run_goes_on_from_the_last_call_or_cast() {
    let project = Project::new(&[]);
    let body = "(seq (durable! 100 counter {}) (seq-let n (call! 1 'sum) (seq (cast! 10 'sum) n)))";
    for expected in [101, 112, 123] {
        assert_gives(&project.eval_in_both_worlds(&program(&with_store("a.db", body))), &json!(expected));
    }
}

#[test]
fn a_supervisor_restarts_it_from_its_stored_state_and_a_crash_fails_no_earlier_call() {
    assert_in_memory(
        "(do (jaspr.supervisor.supervise! {backoff-ms: 1} {sum: (fn (durable! 0 counter {}))})
             (seq-let replies (resolve (map (fn m (try (call! m 'sum) _ null)) '[1 1 boom 1]))
               (= (call! 'read 'sum) (len (filter number? replies)))))",
        json!(true),
    );
}

#[test]
fn the_first_format_is_read_and_written_as_documented() {
    assert_in_memory(
        &format!(
            "(seq {} (durable! 0 counter {{}}) (durable! 0 counter {{name: \"café\", version: 3}}) (durable! [] counter {{name: 'new}})
                  (call! 1 'sum) ([] (state! \"café\") (slice 1 (rows!))))",
            fixture()
        ),
        json!([{"hats": [7, null, 0.5], "id": 9_007_199_254_740_993_i64}, [["new", 1, 1, "[]"], ["sum", 1, 13, "42"]]]),
    );
}

#[test]
fn what_this_code_does_not_understand_is_refused_and_left_alone() {
    for (change, options, cause) in [
        ("update jaspr_formats set version = 2", "{}", "UnknownFormat"),
        ("update jaspr_actors set version = 2", "{migrate: (fn _ _ 0)}", "NewerVersion"),
        ("select 1", "{version: 2}", "NoMigration"),
        ("select 1", "{version: 2, migrate: (fn _ _ (throw {cause: 'Mine}))}", "MigrationFailed"),
        ("select 1", "{version: 2, migrate: (fn _ _ (chan!))}", "NotJSON"),
        ("update jaspr_actors set state = '{'", "{}", "ParseFailed"),
    ] {
        let body = format!(
            "(seq-let _ {} _ (sql! \"{change}\") before (resolve (rows!)) cause (refusal! {options}) ([] cause (= before (rows!))))",
            fixture()
        );
        assert_in_memory(&body, json!([cause, true]));
    }
}

#[test]
fn a_state_is_migrated_once_and_stored_before_the_start_is_over() {
    assert_in_memory(
        "(seq-let options {version: 3, migrate: (fn version n (+ (* 100 version) n))}
           (seq (stop! (durable! 5 counter {})) (stop! (durable! 0 counter options))
                ([] (state! (durable! 0 counter options)) (rows!))))",
        json!([105, [["sum", 3, 2, "105"]]]),
    );
}

#[test]
fn a_migration_that_fails_names_the_actor_and_the_stored_version() {
    for (migrate, error) in
        [("(fn 2 n n)", "BadArgs"), ("(fn _ _ {late: (seq (sleep 1) (throw {err: 'Mine}))})", "Mine")]
    {
        let body = format!(
            "(seq (stop! (durable! 5 counter {{}}))
                  (attempt (durable! 0 counter {{version: 3, migrate: {migrate}}})
                    {{actor, version, why, error: {{err}}}} ([] actor version err (starts-with? \"the actor \\\"sum\\\" could not migrate its state from version 1\" why))))"
        );
        assert_in_memory(&body, json!(["sum", 1, error, true]));
    }
}

#[test]
fn a_message_that_changes_nothing_writes_nothing() {
    assert_in_memory(
        "(seq (durable! {n: 1} (fn _ 'equal {state: {n: 1}} . state 'same {state} . _ _ {}) {})
              (for-each (fn message (call! message 'sum)) '[equal same none]) (rows!))",
        json!([["sum", 1, 1, "{\"n\":1}"]]),
    );
}

#[test]
fn nothing_reveals_a_state_before_it_is_committed_and_a_backlog_is_one_write() {
    assert_in_memory(
        "(seq-let handled (chan! 99)
                  _ (durable! 0 (fn n m (seq (send! m handled) (counter n m))) {})
                  during (jaspr.sqlite.transaction! (fn _
                           (seq (for-each (fn _ (cast! 1 'sum)) (range 20))
                                (seq-let read (failure! (fn (call! 'read 'sum 5)))
                                  (seq (for-each (fn _ (recv! handled)) (range 21)) ([] read (state! 'sum)))))) db)
           (seq-let after (call! 'read 'sum Infinity) ([] during after (rows!))))",
        json!([["Timeout", 0], 20, [["sum", 1, 2, "20"]]]),
    );
}

/// The log gains a page for each commit, and the transaction makes all the saves wait.
#[test]
fn the_states_of_many_actors_are_one_commit() {
    let body = r#"(seq-let handled (chan! 99)
                           actors (resolve (map (fn n (durable! 0 (fn n m (seq (send! m handled) (counter n m))) {name: (str n)})) (range 40)))
                           _ (sql! "pragma wal_checkpoint(truncate)")
                           _ (jaspr.sqlite.transaction! (fn _
                               (par (for-each (fn a (seq (cast! 1 a) (cast! 'read a))) actors) (for-each (fn _ (recv! handled)) (range 80)))) db)
                           sum (reduce + 0 (map (fn a (call! 'read a Infinity)) actors))
                    ([] sum ('log (0 (jaspr.sqlite.query! "pragma wal_checkpoint" [] db)))))"#;
    assert_gives(&Project::new(&[]).jaspr(&["eval", &program(&with_store("a.db", body))]), &json!([40, 1]));
}

#[test]
fn a_state_that_could_not_be_read_again_fails_only_its_own_call() {
    assert_in_memory(
        "(seq (durable! 0 (fn _ [state] {state} . n m (counter n m)) {on-error: 'resume})
              (seq-let errors (resolve (map (fn m (why! (fn (seq (call! m 'sum) 'ok))))
                                            ([] 1 ([] inc) 1 ([] NaN) ([] (reduce (fn x _ ([] x)) 0 (range 1001))) 1)))
                ([] errors (3 (0 (rows!))))))",
        json!([["ok", "NotJSON", "ok", "NotJSON", "LimitExceeded", "ok"], "3"]),
    );
}

#[test]
fn a_failed_commit_fails_the_call_and_loses_nothing_confirmed() {
    assert_in_memory(
        "(seq (durable! 0 counter {on-error: 'resume}) (durable! 0 counter {name: 'other}) (refuse-13!) (call! 5 'sum)
              (seq-let both (resolve ([] (why! (fn (call! 8 'sum))) (call! 2 'other)))
                ([] both (call! 1 'sum) (state! 'other))))",
        json!([["ConstraintViolation", 2], 6, 2]),
    );
    assert_in_memory(
        "(seq (ignoring! (fn (durable! 0 counter {}))) (refuse-13!) (call! 5 'sum) (cast! 8 'sum)
              (seq-let {cause} (ended 'sum) ([] cause (state! (durable! 0 counter {})))))",
        json!(["ConstraintViolation", 5]),
    );
}

#[test]
fn another_writer_of_its_row_and_a_closed_store_are_noticed() {
    for (disturbance, cause) in [
        ("(sql! \"update jaspr_actors set revision = 9\")", "Conflict"),
        ("(jaspr.sqlite.close! db)", "Closed"),
    ] {
        let body = format!(
            "(seq (ignoring! (fn (durable! 0 counter {{}}))) {disturbance} ([] (why! (fn (call! 1 'sum))) ('cause (ended 'sum))))"
        );
        assert_in_memory(&body, json!([cause, cause]));
    }
}
