//! SQLite on a simulated disk.

use serde_json::json;

use super::{only_outcome, outcomes, program};
use crate::common::command;
use crate::common::daemon::Daemon;
use crate::common::project::{Project, assert_has};

/// `body` with short names. `open!` makes a table `t` with the column `n`.
fn with_sql(body: &str) -> String {
    format!(
        r#"(seq-let sql! (fn text db (jaspr.sqlite.execute! text [] db))
                    row! (fn text db (values (0 (jaspr.sqlite.query! text [] db))))
                    open! (fn path (seq-let db (jaspr.sqlite.open! path) (seq (sql! "create table if not exists t (n)" db) db)))
                    add! (fn n db (jaspr.sqlite.execute! "insert into t values (?)" ([] n) db))
                    all! (fn db (map 'n (jaspr.sqlite.query! "select n from t order by n" [] db)))
             {body})"#
    )
}

/// Also in a simulation, which must give the same.
#[track_caller]
fn value_in(project: &Project, body: &str) -> String {
    let run = project.eval_in_both_worlds(&program(&with_sql(body)));
    assert_eq!((run.status, run.errors.as_str()), (0, ""), "{body}");
    run.output.trim_end().to_owned()
}

#[test]
fn a_commit_in_flight_is_whole_or_lost_and_an_acknowledged_one_is_kept() {
    let body = r#"(seq-let done (ref! false)
                           rows (across-crash!
                                  (fn (seq (jaspr.sqlite.transaction! (fn tx (seq (add! 1 tx) (add! 2 tx))) (open! "a.db")) (set! true done)))
                                  (fn (all! (open! "a.db"))))
                    ([] (get! done) rows))"#;
    let expected = json!([[false, [1, 2]], [false, []], [true, [1, 2]]]);
    assert_eq!(outcomes(&Project::new(&[]), 100, &with_sql(body)), expected);
}

#[test]
fn a_crash_undoes_an_open_transaction_and_frees_its_lock() {
    let body = r#"(after-crash! (fn (seq-let db (open! "a.db") begun (chan! 1)
                                      (do (jaspr.sqlite.transaction! (fn tx (seq (add! 1 tx) (send! null begun) (never))) db) (recv! begun))))
                                (fn (seq-let db (open! "a.db") (seq (add! 2 db) (all! db)))))"#;
    assert_eq!(only_outcome(&Project::new(&[]), &with_sql(body)), json!([2]));
}

#[test]
fn a_disk_error_fails_a_commit_and_leaves_no_part_of_it() {
    let body = r#"(seq-let db (open! "a.db")
                           _ (seq (add! 1 db) (faults! {disk-error: 1}))
                           alone (cause! (fn (add! 2 db)))
                           together (cause! (fn (jaspr.sqlite.transaction! (fn tx (seq (add! 3 tx) (add! 4 tx))) db)))
                           read (jaspr.sqlite.transaction! all! db)
                    (seq (faults! {}) (add! 5 db) ([] alone together read (all! (open! "a.db")))))"#;
    let expected = json!(["SystemIoFailure", "SystemIoFailure", [1], [1, 5]]);
    assert_eq!(only_outcome(&Project::new(&[]), &with_sql(body)), expected);
}

#[test]
fn a_durable_actor_loses_no_reply_to_crashes_and_disk_errors() {
    let body = r#"(seq-let start! (fn (jaspr.actor.start! 0 (fn n by {state: (+ n by), reply: (+ n by)})
                                         {name: 'sum, store: (open! "a.db"), on-error: 'resume}))
                           told (ref! 0)
                           add-one! (fn (try (set! (jaspr.actor.call! 1 'sum) told) {err: 'ActorFailed} null))
                           found (across-crash! (fn (seq (start!) (faults! {disk-error: 0.3}) (add-one!) (add-one!)))
                                                (fn (seq (faults! {}) (jaspr.actor.state! (start!)))))
                    (<= (get! told) found 2))"#;
    let run = Project::new(&[]).simulate(&["--explore=60"], &program(&with_sql(body)));
    assert!(
        run.output.lines().count() > 0 && run.output.lines().all(|it| it.contains(r#""value":true"#)),
        "{}",
        run.output
    );
}

#[test]
fn a_script_that_waits_for_a_lock_runs_each_statement_once() {
    let body = r#"(seq-let one (open! "a.db") other (open! "a.db") begun (chan! 1)
                           [_ {changes}] (resolve ([] (jaspr.sqlite.transaction! (fn tx (seq (add! 1 tx) (send! null begun) (sleep 30))) one)
                                                      (seq (recv! begun)
                                                           (sql! "select 1; /* ; */ begin; insert into t values (2); commit;; insert into t select count(*) + 1 from t" other))))
                    ([] changes (all! one)))"#;
    assert_eq!(value_in(&Project::new(&[]), body), "[2,[1,2,3]]");
}

#[test]
fn a_long_statement_is_run_once_however_often_it_gives_way() {
    let long = "with recursive up (n) as (select 1 union all select n + 1 from up limit 100000) select count(*) from up";
    let body = format!(
        r#"(seq-let db (open! "a.db") script "insert into t values (1); insert into t {long}; {long}"
                    alone (sql! script db) within (jaspr.sqlite.transaction! (fn tx (sql! script tx)) db)
             ([] alone within (all! db)))"#
    );
    let expected = r#"[{"changes":2,"last-id":2},{"changes":2,"last-id":4},[1,1,100000,100000]]"#;
    assert_eq!(value_in(&Project::new(&[]), &body), expected);
}

#[test]
fn attached_files_and_copies_are_on_the_simulated_disk() {
    let body = r#"(seq-let db (open! "a.db")
                    (seq (add! 1 db) (jaspr.sqlite.execute! "vacuum into ?" '[b.db] db) (sql! "vacuum" db)
                         (sql! "attach 'b.db' as b; insert into b.t values (2); vacuum b into 'c.db'; detach b; insert into t values (3)" db)
                         (jaspr.sqlite.execute! "attach ? as new" '[d.db] db) (sql! "create table new.t as select 4 as n" db)
                         (write! (join "" (repeat "no database " 20)) 'text)
                         (seq-let causes (resolve (map (fn text (cause! (fn (sql! text db))))
                                            '["vacuum into 'b.db'" "vacuum into 'none/b.db'" "attach 'none/b.db' as x" "attach 'text' as y"]))
                           ([] causes (map (fn path (all! (open! path))) '[a.db b.db c.db d.db])))))"#;
    let expected = r#"[["BadStatement","CannotOpen","CannotOpen","NotADatabase"],[[1,3],[1,2],[1,2],[4]]]"#;
    assert_eq!(value_in(&Project::new(&[]), body), expected);
}

#[test]
fn an_attach_that_does_not_run_opens_nothing() {
    let body = r#"(seq-let db (open! "a.db")
                           _ (sql! "attach 'b.db' as b; create table b.u as select 1; explain attach 'c.db' as c" db)
                           cause (cause! (fn (row! "attach 'd.db' as d; select 1" db)))
                    ([] cause (row! "select * from b.u" db) (jaspr.file.glob! "*.db")))"#;
    assert_eq!(value_in(&Project::new(&[]), body), r#"["SeveralStatements",[1],["a.db","b.db"]]"#);
}

#[test]
fn sql_that_could_reach_a_real_file_is_refused() {
    for sql in [
        "attach 'file:x?vfs=unix' as x",
        "attach 'file:' || 'x?vfs=unix' as x",
        "vacuum into 'file:' || 'x?vfs=unix'",
    ] {
        let body = format!(r#"(sql! "{sql}" (open! ":memory:"))"#);
        assert_has(
            &Project::new(&[]).simulate(&[], &program(&with_sql(&body))).errors,
            &["cannot be simulated"],
        );
    }
}

#[test]
fn a_database_is_a_file_like_any_other() {
    let body = r#"(seq-let db (open! "a.db")
                    (seq (add! 1 db) (jaspr.sqlite.close! db) (jaspr.file.copy! 'a.db 'b.db) (jaspr.file.remove! 'a.db)
                         (seq-let names (jaspr.file.list! ".") {size} (jaspr.file.stat! 'b.db)
                           ([] names size (all! (open! "a.db")) (all! (open! "b.db"))))))"#;
    assert_eq!(value_in(&Project::new(&[]), body), r#"[["b.db"],8192,[],[1]]"#);
}

#[test]
fn a_real_database_is_read_with_the_commits_in_its_log() {
    let project = Project::new(&[]);
    let writing = program(&with_sql(
        r#"(seq-let db (open! "a.db") (seq (add! 1 db) (add! 2 db) (print! 'ready) (sleep 1e9) db))"#,
    ));
    let writer = Daemon::of(command().current_dir(&project.0).args(["eval", &writing]));
    assert_eq!(writer.line(), "ready");
    drop(writer);
    assert!(project.0.join("a.db-wal").metadata().unwrap().len() > 0);
    let body =
        r#"(seq-let db (open! "a.db") before (all! db) (seq (add! 3 db) ([] before (all! (open! "a.db")))))"#;
    assert_eq!(value_in(&project, body), "[[1,2],[1,2,3]]");
}

#[test]
fn chance_follows_the_seed_and_now_is_the_virtual_time() {
    let body = r#"(seq-let db (open! ":memory:")
                    (seq (sleep 90500) (sql! "create table u (at default current_timestamp, day as (date(at))); insert into u default values" db)
                         ([] (row! "select at, day, time(), strftime('%M', 'NOW', '+1 minute'), unixepoch('subsec'), date('2024-02-29', '+1 day') from u" db)
                             (row! "select random(), hex(randomblob(8))" db))))"#;
    let run = |seed| -> serde_json::Value {
        serde_json::from_str(&Project::new(&[]).simulate(&[seed], &program(&with_sql(body))).output).unwrap()
    };
    let [one, again, other] = ["--seed=1", "--seed=1", "--seed=2"].map(run);
    assert_eq!(
        one[0],
        json!(["2000-01-01 00:01:30", "2000-01-01", "00:01:30", "02", 946684890.5, "2024-03-01"])
    );
    assert!(one == again && one[1][0] != other[1][0] && one[1][1] != other[1][1], "{one} {other}");
}

#[test]
fn the_data_version_changes_with_the_commits_of_other_connections_only() {
    let body = r#"(seq-let a (open! "a.db") b (open! "a.db") _ (sql! "attach 'c.db' as c" a)
                           versions! (fn (resolve (map (fn text (row! text a)) '["pragma data_version" "PRAGMA c.data_version;"])))
                           changes! (fn act (seq-let before (versions!) _ (act) after (versions!) ([] (/= (0 before) (0 after)) (/= (1 before) (1 after)))))
                           own (resolve (changes! (fn (add! 1 a))))
                           other (resolve (changes! (fn (add! 2 b))))
                           attached (resolve (changes! (fn (add! 3 (open! "c.db")))))
                           _ (sql! "create virtual table if not exists f using fts5(x); insert into f values ('hat')" a)
                    ([] own other attached (row! "select x as data_version from f('hat')" a)))"#;
    assert_eq!(value_in(&Project::new(&[]), body), r#"[[false,false],[true,false],[false,true],["hat"]]"#);
}

#[test]
fn the_data_version_is_refused_as_a_table() {
    let body = r#"(try (row! "select * from pragma_data_version" (open! "a.db")) {err} err)"#;
    assert_eq!(only_outcome(&Project::new(&[]), &with_sql(body)), json!("NotAllowed"));
}

#[test]
fn the_pragmas_of_a_connection_outlast_the_transactions_of_another() {
    let body = r#"(seq-let a (open! "a.db") b (open! "a.db")
                           _ (sql! "pragma cache_size = 77; pragma journal_size_limit = 9; pragma max_page_count = 500;
                                    pragma secure_delete = fast; pragma synchronous = 1; pragma query_only = 1" a)
                           _ (jaspr.sqlite.transaction! (fn tx (seq (add! 1 tx) (all! a))) b)
                    (map (fn name (0 (row! (str "pragma " name) a)))
                         '[cache_size journal_size_limit max_page_count secure_delete synchronous query_only fullfsync]))"#;
    assert_eq!(value_in(&Project::new(&[]), body), "[77,9,500,2,1,1,1]");
}
