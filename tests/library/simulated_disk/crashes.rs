//! What a crash keeps of files, and what a failing disk does to them.

use serde_json::{Value, json};

use super::{only_outcome, outcomes, program};
use crate::common::project::{Project, assert_has};

/// What `f`, which at first holds "old", can hold after `writing` and a crash.
#[track_caller]
fn contents(crash: &str, writing: &str) -> Value {
    outcomes(&Project::new(&[("f", "old")]), 200, &format!("({crash} (fn {writing}) (fn (read! 'f)))"))
}

#[test]
fn a_crash_keeps_what_was_synced_and_any_prefix_of_the_rest() {
    let writing = "(seq (append! 'a 'f) (append! 'b 'f {sync: true}) (append! 'cd 'f) (append! 'e 'f))";
    assert_eq!(contents("after-crash!", writing), json!(["oldab", "oldabc", "oldabcd", "oldabcde"]));
}

#[test]
fn a_crash_can_tear_a_write_in_place_but_not_an_atomic_one() {
    assert_eq!(contents("across-crash!", "(write! 'ab 'f {atomic: false})"), json!(["", "a", "ab", "old"]));
    assert_eq!(contents("across-crash!", "(write! 'ab 'f)"), json!(["ab", "old"]));
}

#[test]
fn a_durable_write_that_has_given_its_value_is_kept() {
    let body = "(after-crash!
                  (fn (seq (jaspr.file.make-dir! 'd/e) (append! 'x 'd/e/a {sync: true}) (write! 'x 'b {atomic: false})
                           (write! 'x 'c) (jaspr.file.copy! 'c 'f) (jaspr.file.rename! 'c 'd/c)))
                  (fn (map read! '[d/e/a b c f d/c])))";
    assert_eq!(outcomes(&Project::new(&[]), 40, body), json!([["x", "x", null, "x", "x"]]));
}

#[test]
fn a_rename_does_not_make_the_bytes_durable_and_a_removal_can_be_lost() {
    let renaming = "(seq (append! 'ab 'new) (jaspr.file.rename! 'new 'f))";
    assert_eq!(contents("after-crash!", renaming), json!(["", "a", "ab"]));
    assert_eq!(
        contents("after-crash!", "(seq (jaspr.file.remove! 'f) (append! 'a 'f))"),
        json!(["", "a", "old", null])
    );
}

#[test]
fn the_prefix_is_one_of_the_changes_to_all_files() {
    let body = "(after-crash! (fn (seq (append! 'a 'f) (append! 'b 'g) (append! 'c 'f))) (fn (str (read! 'f) (read! 'g))))";
    assert_eq!(outcomes(&Project::new(&[("f", ""), ("g", "")]), 60, body), json!(["", "a", "ab", "acb"]));
}

#[test]
fn a_reader_can_come_between_the_steps_of_a_write() {
    let seen = |options| format!("(1 (resolve ([] (write! 'new 'f {options}) (read! 'f))))");
    let project = Project::new(&[("f", "old")]);
    assert_eq!(outcomes(&project, 200, &seen("{atomic: false}")), json!(["", "new", "old"]));
    assert_eq!(outcomes(&project, 200, &seen("{}")), json!(["new", "old"]));
}

#[test]
fn a_disk_error_fails_every_kind_of_write_and_no_read() {
    let body = "(seq (faults! {disk-error: 1})
                     (seq-let errors (resolve (map (fn f (try (f) {err, why} ([] err (ends-with? \"Input/output error\" why))))
                                       ([] (fn (write! 'x 'f)) (fn (jaspr.file.copy! 'f 'g)) (fn (jaspr.file.rename! 'f 'g))
                                           (fn (jaspr.file.remove! 'f)) (fn (jaspr.file.make-dir! 'd)) jaspr.file.temp-dir!)))
                       ([] errors (read! 'f) (jaspr.file.list! \".\"))))";
    let errors = vec![json!(["WriteFailed", true]); 6];
    assert_eq!(only_outcome(&Project::new(&[("f", "old")]), body), json!([errors, "old", ["f"]]));
}

#[test]
fn an_append_that_fails_may_have_written_any_part() {
    let body = "(seq (faults! {disk-error: 0.7}) (seq-let ok (try (seq (append! 'ab 'f) true) _ false) ([] ok (read! 'f))))";
    let expected = json!([[false, ""], [false, "a"], [false, "ab"], [true, "ab"]]);
    assert_eq!(outcomes(&Project::new(&[]), 80, body), expected);
}

#[test]
fn a_report_shows_the_least_loss_that_fails() {
    let body = r#"(after-crash! (fn (append! "paid 10\n" 'ledger)) (fn (= (read! 'ledger) "paid 10\n")))"#;
    let project = Project::new(&[("ledger.jaspr", &format!("test.kept: {}", program(body)))]);
    let run = project.jaspr(&["test", "--simulate", "--explore=50", "ledger.jaspr"]);
    assert_eq!(run.status, 1);
    assert_has(&run.output, &["crashed", "lost 1 byte of ledger"]);
}
