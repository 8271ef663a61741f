//! Databases in files, and the lives of their handles.

use super::{assert_value, program};
use crate::common::project::{Project, assert_has};

#[track_caller]
fn output(project: &Project, program: &str) -> String {
    let run = project.eval_in_both_worlds(program);
    assert_eq!((run.status, run.errors.as_str()), (0, ""), "{program}");
    run.output.trim().to_owned()
}

#[test]
fn changes_are_synced_and_a_finished_program_leaves_one_file() {
    let source = r#"db: (jaspr.sqlite.open! "a.db")
                    $main: (jaspr.sqlite.execute! "create table t (n); insert into t values (7)" [] db)"#;
    let project = Project::new(&[("main.jaspr", source)]);
    assert_eq!(project.jaspr(&["run", "main.jaspr"]).status, 0);
    assert!(!project.0.join("a.db-wal").exists());
    let body = r#"([] (all! db) (query! "select * from pragma_journal_mode, pragma_synchronous" [] db))"#;
    let run = project.jaspr(&["eval", &program("a.db", body)]);
    assert_eq!(run.output.trim(), r#"[[7],[{"journal_mode":"wal","synchronous":2}]]"#);
    let seeded = project.jaspr(&["eval", "--seed", "5", &program("a.db", "(seq (add! 8 db) (all! db))")]);
    assert_eq!(seeded.output, "[7,8]\n");
}

#[test]
fn a_file_that_cannot_be_opened_is_named_and_left_alone() {
    let text = "This is not a database, though it is long enough to be taken for one. ".repeat(3);
    let project = Project::new(&[("notes.txt", &text)]);
    for (arguments, cause) in [
        (r#""missing/a.db""#, "CannotOpen"),
        (r#""notes.txt""#, "NotADatabase"),
        (r#""absent.db" {read-only: true}"#, "CannotOpen"),
    ] {
        let run = project.eval_in_both_worlds(&format!("(jaspr.sqlite.open! {arguments})"));
        assert_has(&run.errors, &["SqlFailed", cause, arguments.split('"').nth(1).unwrap()]);
    }
    assert_eq!(std::fs::read_to_string(project.0.join("notes.txt")).unwrap(), text);
    assert_has(
        &project.eval_in_both_worlds(r#"(jaspr.sqlite.open! "a.db" {readonly: true})"#).errors,
        &["BadArgs"],
    );
}

#[test]
fn a_path_is_never_read_as_a_url() {
    let project = Project::new(&[]);
    output(&project, &program("file:a?mode=memory", "(add! 1 db)"));
    assert!(project.0.join("file:a?mode=memory").exists());
}

#[test]
fn a_column_name_that_is_not_utf8_is_an_error() {
    let project = Project::new(&[]);
    output(&project, &program("a.db", r#"(execute! "create table u (cafXYZ)" [] db)"#));
    let mut bytes = std::fs::read(project.0.join("a.db")).unwrap();
    let position = bytes.windows(3).position(|window| window == b"XYZ").unwrap();
    bytes[position] = 0xe9;
    project.write("a.db", bytes);
    let run = project.eval_in_both_worlds(&program("a.db", r#"(query! "select * from u" [] db)"#));
    assert_has(&run.errors, &["SqlFailed", "BadData"]);
    let attaching = r#"(seq (execute! "attach 'a.db' as other" [] db)
                            ([] (cause! (fn (query! "select * from other.u" [] db))) (all! db)))"#;
    let run = project.eval_in_both_worlds(&program("b.db", attaching));
    assert!(run.status == 0 && run.output.ends_with("\",[]]\n"), "{}{}", run.output, run.errors);
}

#[test]
fn a_reader_reads_beside_a_transaction_and_cannot_write() {
    let body = r#"(seq-let reader (jaspr.sqlite.open! "a.db" {read-only: true}) _ (add! 1 db)
                    ([] (transaction! (fn tx (seq (add! 2 tx) (transaction! all! reader))) db) (cause! (fn (add! 3 reader)))))"#;
    assert_eq!(output(&Project::new(&[]), &program("a.db", body)), r#"[[1],"ReadOnly"]"#);
}

#[test]
fn a_wait_for_another_connection_ends_by_its_commit_by_busy_ms_or_by_a_cancellation() {
    let body = r#"(seq-let patient (jaspr.sqlite.open! "a.db" {busy-ms: 1e9})
                           hasty (jaspr.sqlite.open! "a.db" {busy-ms: 5})
                           done (chan! 1)
                           during (transaction! (fn tx
                             (seq-let busy (cause! (fn (add! 1 hasty)))
                                      cancelled (try (timeout 20 (add! 2 patient)) {err} err)
                                      seen (all! patient)
                               (do (send! (add! 3 patient) done) (seq (sleep 20) ([] busy cancelled seen))))) db)
                    (seq (recv! done) ([] during (all! db))))"#;
    assert_eq!(output(&Project::new(&[]), &program("a.db", body)), r#"[["DatabaseBusy","Timeout",[]],[3]]"#);
}

#[test]
fn a_handle_outlasts_the_try_that_opened_it_until_it_is_closed() {
    assert_value(
        r#"(seq-let other (try (jaspr.sqlite.open! ":memory:") _ null)
                    rows (query! "select 1 as n" [] other)
                    _ (seq (jaspr.sqlite.close! other) (jaspr.sqlite.close! other))
             ([] rows (cause! (fn (all! other))) (cause! (fn (transaction! all! other)))))"#,
        r#"[[{"n": 1}], "Closed", "Closed"]"#,
    );
}

/// Only 4,096 can be open at once.
#[test]
fn a_database_that_nothing_holds_is_closed() {
    let program =
        r#"(let {go: (fn 0 'done . n (seq (jaspr.sqlite.open! ":memory:") (go (dec n))))} (go 4500))"#;
    assert_eq!(output(&Project::new(&[]), program), "\"done\"");
}
