//! Parameters, rows, scripts and cancelling.

use super::{ENDLESS, assert_value, program};
use crate::common::project::assert_has;
use crate::common::{self, jaspr};

#[test]
fn values_come_back_as_they_were_stored() {
    assert_value(
        r#"(map (fn x (values (0 (query! "select ?1 as x, typeof(?1) as kind" ([] x) db))))
                '[null true 9223372036854775807 -9007199254740993 0.1 "" "a\u0000'; drop table t; --é" [] [0 255 10]])"#,
        r#"[[null, "null"], [1, "integer"], [9223372036854775807, "integer"], [-9007199254740993, "integer"],
            [0.1, "real"], ["", "text"], ["a\u0000'; drop table t; --é", "text"], [[], "blob"], [[0, 255, 10], "blob"]]"#,
    );
}

#[test]
fn parameters_are_found_by_name_with_or_without_a_prefix() {
    assert_value(
        r#"(query! "select :a as a, @b as b, $c as c, :a + 1 as again" {c: 3, a: 1, "@b": 2} db)"#,
        r#"[{"a": 1, "b": 2, "c": 3, "again": 2}]"#,
    );
}

#[test]
fn parameters_that_are_missing_left_over_or_unfit_are_refused() {
    for (arguments, phrase) in [
        (r#""select ?, ?" '[1]"#, "takes 2 parameters, and was given 1"),
        (r#""select 1" '[1]"#, "takes 0 parameters, and was given 1"),
        (r#""select :a" {}"#, "`:a` was given no value"),
        (r#""select :a" {a: 1, b: 2}"#, "no parameter `b`"),
        (r#""select ?" {a: 1}"#, "must be an array"),
        (r#""select ?" ([] {a: 1})"#, "`to-json`"),
        (r#""select :ids" {ids: '[1 300]}"#, "as parameter `ids`"),
        (r#""select ?" ([] NaN)"#, "NaN"),
        (r#""select ?" '[18446744073709551616]"#, "64 bits"),
    ] {
        let body = format!("(query! {arguments} db)");
        common::assert_fails(&program(":memory:", &body), 1, &["SqlFailed", "BadParameters", phrase]);
    }
    common::assert_throws(&program(":memory:", r#"(query! "select 1" db [])"#), "BadArgs");
}

#[test]
fn a_failure_has_its_cause_code_sql_and_path() {
    assert_value(
        "(seq (add! 1 db) (try (add! 1 db) {err, cause, code, sql, path} ([] err cause code sql path)))",
        r#"["SqlFailed", "ConstraintViolation", 2067, "insert into t values (?)", ":memory:"]"#,
    );
}

#[test]
fn what_a_row_cannot_hold_and_what_would_be_dropped_are_errors() {
    assert_value(
        r#"(map (fn sql (cause! (fn (query! sql [] db))))
                '["select 1 as a, 2 as a" "select * from t, t as u" "select cast(x'ff' as text)" "select 1; select 2"
                  "select 1\u0000, 2" "-- nothing" "selec" "select load_extension('x')" "select ';' as a; -- fine"])"#,
        r#"["DuplicateColumn", "DuplicateColumn", "BadData", "SeveralStatements", "BadStatement", "BadStatement",
            "BadStatement", "BadStatement", [{"a": ";"}]]"#,
    );
    assert_value(
        r#"(seq-let cause (cause! (fn (execute! "insert into t values (?); insert into t values (2)" '[1] db)))
             ([] cause (all! db)))"#,
        r#"["SeveralStatements", []]"#,
    );
}

#[test]
fn a_script_runs_each_statement_in_turn_however_many_it_has() {
    assert_value(
        r#"(execute! "create table u (a); create trigger copy after insert on u begin insert into t values (new.a); end;
                      insert into u values (5), (6); select * from t; create index by_a on u (a); -- done" [] db)"#,
        r#"{"changes": 2, "last-id": 2}"#,
    );
    let long = r#"('changes (execute! (join "" (map (fn n (str "insert into t values (" n ");")) (range 50000))) [] db))"#;
    common::assert_value(&program(":memory:", long), "50000");
}

#[test]
fn a_statement_never_reports_the_changes_or_the_row_of_an_earlier_one() {
    assert_value(
        r#"(seq-let _ (add! 1 db)
                    ignored (execute! "insert or ignore into t values (1)" [] db)
                    made (execute! "create table u (a)" [] db)
                    same-id (execute! "insert into u values (1)" [] db)
                    updated (execute! "update u set a = 2" [] db)
             (map values ([] ignored made same-id updated)))"#,
        "[[0, null], [0, null], [1, 1], [1, null]]",
    );
}

#[test]
fn a_repeated_query_sees_new_columns_and_a_repeated_pragma_acts_again() {
    assert_value(
        r#"(seq (add! 1 db) (query! "select * from t" [] db) (execute! "alter table t add m default 2" [] db)
                (execute! "pragma foreign_keys = off" [] db) (execute! "pragma foreign_keys = on" [] db)
                (execute! "pragma foreign_keys = off" [] db)
                (cat (query! "select * from t" [] db) (query! "pragma foreign_keys" [] db)))"#,
        r#"[{"n": 1, "m": 2}, {"foreign_keys": 0}]"#,
    );
}

#[test]
fn cancelling_interrupts_that_query_and_no_other() {
    let body = format!(
        "(seq-let stopped (try (timeout 20 (query! {ENDLESS} [] db)) {{err}} err)
                  _ (par (try (timeout 20 (query! {ENDLESS} [] db)) _ null) (for-each (fn n (add! n db)) (range 50)))
           ([] stopped (len (all! db))))"
    );
    let program = program(":memory:", &body);
    common::assert_value(&program, r#"["Timeout", 50]"#);
    for option in ["--seed=3", "--simulate"] {
        assert_eq!(jaspr(&["eval", option, &program], "").output, "[\"Timeout\",50]\n");
    }
}

#[test]
fn a_seed_replays_with_a_database_in_memory() {
    let body = r#"(seq (for-each (fn n (transaction! (fn tx (add! n tx)) db)) (range 8))
                       ([] (jaspr.time.monotonic!) (query! "select group_concat(n order by rowid) from t" [] db)))"#;
    let run = |seed: &str| jaspr(&["eval", "--seed", seed, &program(":memory:", body)], "");
    let (first, again, other) = (run("2"), run("2"), run("4"));
    assert_eq!((first.status, first.errors.as_str(), &first.output), (0, "", &again.output));
    assert_ne!(first.output, other.output);
}

#[test]
fn rows_and_tables_in_memory_obey_the_memory_limit() {
    let endless = "with recursive up (n) as (select 1 union all select n + 1 from up) select n from up";
    for (body, phrase) in [
        (format!(r#"(query! "{endless}" [] db)"#), "LimitExceeded"),
        (format!(r#"(execute! "insert into t {endless}" [] db)"#), "DiskFull"),
        (r#"(query! "select randomblob(500000000)" [] db)"#.to_owned(), "TooBig"),
    ] {
        let run = jaspr(&["eval", "--max-memory=16M", &program(":memory:", &body)], "");
        assert_eq!(run.status, 1);
        assert_has(&run.errors, &[phrase]);
    }
}

#[test]
fn a_sandbox_withholds_the_module() {
    let run = jaspr(&["eval", "--sandbox", r#"(jaspr.sqlite.open! ":memory:")"#], "");
    assert_has(&run.errors, &["NotAllowed", "jaspr.sqlite.open!"]);
}

#[test]
fn slips_in_names_are_not_read_as_something_else() {
    assert_value(r#"(cause! (fn (query! "select \"m\" from t" [] db)))"#, r#""BadStatement""#);
    assert_value(
        r#"(try (query! "select :first-name" {first-name: 1} db) {hint} hint)"#,
        r#""SQL reads the `-` in `first-name` as a minus; name it with `_`""#,
    );
}
