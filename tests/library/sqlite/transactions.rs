//! `transaction!`.

use super::{assert_value, program};
use crate::common::{self, seeded};

#[test]
fn it_commits_once_its_value_is_fully_resolved() {
    assert_value(
        "(seq-let value (transaction! (fn tx {later: (seq (sleep 2) ('changes (add! 1 tx)))}) db) ([] value (all! db)))",
        r#"[{"later": 1}, [1]]"#,
    );
}

#[test]
fn a_throw_a_cancellation_and_a_failed_commit_roll_it_back() {
    assert_value(
        r#"(seq-let thrown (try (transaction! (fn tx (seq (add! 1 tx) (throw 'no))) db) error error)
                    reached (chan!)
                    _ (choice (transaction! (fn tx (seq (add! 2 tx) (send! 1 reached) (never))) db) (recv! reached))
                    _ (execute! "create table child (n references t (n) deferrable initially deferred)" [] db)
                    refused (cause! (fn (transaction! (fn tx (par (add! 3 tx) (execute! "insert into child values (9)" [] tx))) db)))
                    _ (add! 4 db)
             ([] thrown refused (all! db)))"#,
        r#"["no", "ConstraintViolation", [4]]"#,
    );
}

#[test]
fn one_that_is_cancelled_at_any_moment_is_whole_or_absent_and_holds_nobody_up() {
    assert_value(
        "(seq (for-each (fn n (choice (transaction! (fn tx (seq (add! n tx) (add! (- 0 n) tx))) db) (seq (all! db) null)))
                        '[1 2 3 4])
              (reduce + 0 (all! db)))",
        "0",
    );
}

#[test]
fn a_catch_outside_stands_in_for_the_whole_transaction_and_can_use_the_database() {
    assert_value(
        "(catch (fn _ (all! db)) (transaction! (fn tx (seq (add! 1 tx) (throw 'no) (add! 2 tx))) db))",
        "[]",
    );
}

#[test]
fn other_fibers_statements_never_fall_inside_it() {
    assert_value(
        "(seq (par (try (transaction! (fn tx (seq (add! 1 tx) (sleep 2) (throw 'no))) db) _ null)
                   (for-each (fn n (add! n db)) '[2 3]) (seq (sleep 1) (add! 4 db)))
              (all! db))",
        "[2, 3, 4]",
    );
    assert_value(
        r#"(seq (add! 0 db)
                (for-each (fn _ (transaction! (fn tx (execute! "update t set n = ?" ([] (inc (0 (all! tx)))) tx)) db)) (range 20))
                (all! db))"#,
        "[20]",
    );
}

#[test]
fn a_nested_one_is_a_savepoint() {
    assert_value(
        "(seq (transaction! (fn tx (par (add! 1 tx)
                                        (transaction! (fn inner (add! 2 inner)) tx)
                                        (try (transaction! (fn inner (seq (add! 3 inner) (throw 'no))) tx) _ null))) db)
              (try (transaction! (fn tx (seq (transaction! (fn inner (add! 4 inner)) tx) (throw 'no))) db) _ null)
              (all! db))",
        "[1, 2]",
    );
}

#[test]
fn an_outer_handle_inside_and_its_own_handle_afterwards_are_errors() {
    assert_value(
        "(map cause! ([] (fn (transaction! (fn _ (add! 1 db)) db))
                         (fn (transaction! (fn _ (transaction! (fn _ 1) db)) db))
                         (fn (transaction! (fn tx (transaction! (fn _ (all! tx)) tx)) db))
                         (fn (transaction! (fn _ (jaspr.sqlite.close! db)) db))
                         (fn (add! 1 (transaction! (fn tx tx) db)))))",
        r#"["InTransaction", "InTransaction", "InTransaction", "InTransaction", "TransactionEnded"]"#,
    );
}

#[test]
fn what_it_left_running_may_use_the_database_afterwards() {
    assert_value(
        "(seq-let go (chan!) done (chan!)
           (seq (transaction! (fn _ (do (seq (recv! go) (add! 1 db) (send! 1 done)) null)) db)
                (send! 1 go) (recv! done) (all! db)))",
        "[1]",
    );
}

#[test]
fn sql_can_neither_leave_one_open_nor_end_one() {
    assert_value(
        r#"(seq-let open (cause! (fn (execute! "begin; insert into t values (1)" [] db)))
                    broken (cause! (fn (execute! "begin; insert into t values (2); oops; commit" [] db)))
                    _ (execute! "begin; insert into t values (3); commit" [] db)
                    _ (cause! (fn (execute! "commit" [] db)))
                    ended (map (fn sql (cause! (fn (transaction! (fn tx (seq (add! 4 tx) (execute! sql [] tx))) db))))
                               '["commit" "rollback" "release jaspr"])
             ([] open broken ended (seq (resolve ended) (all! db))))"#,
        r#"["TransactionLeftOpen", "BadStatement",
            ["AuthorizationForStatementDenied", "AuthorizationForStatementDenied", "AuthorizationForStatementDenied"], [3]]"#,
    );
}

#[test]
fn after_sqlite_has_rolled_it_back_nothing_more_is_written() {
    assert_value(
        r#"(seq-let later (ref! null)
                    whole (cause! (fn (transaction! (fn tx
                            (seq (add! 1 tx)
                                 (cause! (fn (execute! "insert or rollback into t values (1)" [] tx)))
                                 (set! (cause! (fn (add! 2 tx))) later))) db)))
                    _ (add! 3 db)
             ([] (get! later) whole (all! db)))"#,
        r#"["RolledBack", "RolledBack", [3]]"#,
    );
}

#[test]
fn a_real_deadlock_through_one_is_reported() {
    let body = "(seq-let inside (chan!) done (chan!)
                  (par (transaction! (fn _ (seq (send! 1 inside) (recv! done))) db)
                       (seq (recv! inside) (add! 1 db) (send! 1 done))))";
    for run in common::eval_on_each_thread_count(&program(":memory:", body)) {
        assert!(run.errors.contains("Deadlock"), "{}", run.errors);
    }
    seeded::assert_throws(&program(":memory:", "(transaction! (fn _ 1) 5)"), "BadArgs");
}

#[test]
fn work_that_the_function_left_running_is_committed_whole_or_not_at_all() {
    let batches = |last: &str| {
        format!(
            "(seq-let save! (fn n tx (seq (add! n tx) (add! (if (= n 29) {last} (+ n 100)) tx)))
                      load! (fn tx (for-each! (fn batch (map (fn n (save! n tx)) batch)) (chunk! 10 (upto! 30))))
                      cause (cause! (fn (transaction! load! db)))
               ([] cause (len (all! db))))"
        )
    };
    assert_value(&batches("129"), "[null, 60]");
    assert_value(&batches("29"), r#"["ConstraintViolation", 0]"#);
    let unawaited = "(fn (transaction! (fn tx (seq (add! 1 tx) (do (add! 1 tx) null))) db))";
    assert_value(
        &format!("(seq-let cause (cause! {unawaited}) ([] cause (all! db)))"),
        r#"["ConstraintViolation", []]"#,
    );
    let behind = "(fn tx (do (for-each! (fn n (seq (sleep 1) (add! n tx))) (upto! 20)) 'early))";
    assert_value(
        &format!("(seq-let value (transaction! {behind} db) ([] value (len (all! db))))"),
        r#"["early", 20]"#,
    );
}

#[test]
fn a_fiber_that_holds_the_handle_and_waits_does_not_keep_the_transaction_open() {
    assert_value(
        "(seq-let go (chan!) late (chan!)
                  _ (transaction! (fn tx (do (seq (recv! go) (send! (cause! (fn (add! 2 tx))) late)) (add! 1 tx))) db)
           (seq (send! true go) ([] (recv! late) (all! db))))",
        r#"["TransactionEnded", [1]]"#,
    );
}
