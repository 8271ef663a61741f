//! CSV files as streams, and what `format` writes as `parse` reads it.

use proptest::collection::{btree_set, vec};
use proptest::prelude::*;
use serde_json::{Map, Value, json};

use crate::common::daemon::Daemon;
use crate::common::jaspr;
use crate::common::project::{Project, assert_has};

/// The value of `program`, in a folder where `t.csv` has `content`.
#[track_caller]
fn with_file(content: impl AsRef<[u8]>, options: &[&str], program: &str) -> Value {
    let project = Project::new(&[]);
    project.write("t.csv", content);
    let run = match options {
        [] => project.eval_in_both_worlds(program),
        _ => project.jaspr(&[&["eval"], options, &[program]].concat()),
    };
    serde_json::from_str(&run.output).unwrap_or_else(|_| panic!("{}", run.errors))
}

#[test]
fn a_file_reads_the_same_in_each_character_set() {
    let text = "name;price\r\ncafé;1,50 €\r\n";
    let utf16 = |unit: fn(u16) -> [u8; 2]| format!("\u{FEFF}{text}").encode_utf16().flat_map(unit).collect();
    let windows = b"name;price\r\ncaf\xE9;1,50 \x80\r\n".to_vec();
    for bytes in [
        text.into(),
        format!("\u{FEFF}{text}").into(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
        windows,
    ] {
        let rows = with_file(bytes, &[], r#"(collect! (jaspr.csv.rows! "t.csv"))"#);
        assert_eq!(rows, json!([{"name": "café", "price": "1,50 €"}]));
    }
}

#[test]
fn a_bad_row_is_thrown_in_its_turn_and_costs_no_other() {
    let program = r#"
        (seq-let faults (chan! 9)
                 rows (catch (fn {err, path, line} (send! ([] err path line) faults)) (collect! (jaspr.csv.rows! "t.csv")))
          ([] rows (recv! faults)))"#;
    let outcome = with_file("a,b\n1,2\n3\n4,5\n", &[], program);
    assert_eq!(outcome, json!([[{"a": "1", "b": "2"}, {"a": "4", "b": "5"}], ["ParseFailed", "t.csv", 3]]));
}

#[test]
fn only_an_unclosed_quote_costs_the_rest_and_it_says_so() {
    let content = b"a,b\n1,\xC3\xA9\n2,\"Bob\" Smith\n3,\xE9\n4,x\n5,\"open\n6,y\n";
    let unclosed = json!(["UnclosedQuote", 6, true]);
    for (on_error, faults) in [
        ("throw", json!([["TextAfterQuote", 3, false], ["BadBytes", 4, false], unclosed])),
        ("skip", json!([unclosed])),
    ] {
        let program = format!(
            r#"(seq-let faults (chan! 9)
                        note! (fn e (send! ([] ('cause e) ('line e) (has-key? "rest-unread" e)) faults))
                        rows (catch note! (collect! (jaspr.csv.rows! "t.csv" {{on-error: "{on_error}"}})))
                 (seq (close! faults) ([] (map (fn {{a}} a) rows) (collect! faults))))"#
        );
        assert_eq!(with_file(content, &[], &program), json!([["1", "4"], faults]));
    }
}

#[test]
fn parse_skips_and_logs_each_bad_row_whose_end_is_known() {
    let program = r#"
        (jaspr.csv.parse (cat (to-bytes "a,b\né,1\n2,\"Bob\" Smith\n3\n\"4\n") '[233] (to-bytes "\",4\n5,\"x\ny\"\n6,\"z\"!"))
                         {on-error: "skip"})"#;
    let run = jaspr(&["eval", program], "");
    assert_eq!(run.output.trim_end(), r#"[{"a":"é","b":"1"},{"a":"5","b":"x\ny"}]"#);
    assert_has(&run.errors, &["skipped a bad record", "line 3:", "line 4:", "line 6:", "line 9:"]);
}

#[test]
fn a_file_larger_than_the_memory_limit_is_read() {
    let content = format!("a,b\n{}", format!("1,{}\n", "x".repeat(2000)).repeat(10_000));
    let program = r#"(reduce! (fn n {a} (+ n (to-number a))) 0 (jaspr.csv.rows! "t.csv"))"#;
    assert_eq!(with_file(content, &["--max-memory", "8M"], program), json!(10_000));
}

#[test]
fn an_endless_record_is_refused() {
    let program = r#"(try (collect! (jaspr.csv.rows! "/dev/zero" {max-record-bytes: 2000000})) {err} err)"#;
    assert_eq!(with_file("", &[], program), json!("LimitExceeded"));
}

#[test]
fn a_missing_file_is_named() {
    let run = jaspr(&["eval", r#"(jaspr.csv.rows! "no-such.csv")"#], "");
    assert_has(&run.errors, &["ReadFailed", "no-such.csv"]);
}

#[test]
fn rows_of_a_pipe_come_as_they_are_written() {
    let mut daemon =
        Daemon::start(&["eval", r#"(for-each! (fn {b} (print! b)) (jaspr.csv.rows! "/dev/stdin"))"#]);
    daemon.write("a;b\n1;first\n");
    assert_eq!(daemon.line(), "first");
    daemon.write("2;second\n");
    assert_eq!(daemon.line(), "second");
    daemon.close_input();
    assert_eq!(daemon.finish().status, 0);
}

fn table() -> impl Strategy<Value = Value> {
    const CELL: &str = "([a1é,;\t\"'=+\\- \r\n\u{FEFF}]|sep=){0,3}";
    let names = btree_set(CELL.prop_filter("a column needs a name", |name| !name.is_empty()), 1..4);
    (names, vec(vec(CELL, 3), 1..4)).prop_map(|(names, rows)| {
        let row = |cells: Vec<String>| {
            names.iter().cloned().zip(cells.into_iter().map(Value::from)).collect::<Map<_, _>>()
        };
        rows.into_iter().map(row).collect()
    })
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 8, max_shrink_iters: 0, failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn what_is_written_reads_back(tables in vec(table(), 500)) {
        let program = r#"
            (map (fn rows (map (fn delimiter (try (jaspr.csv.parse (jaspr.csv.format rows {delimiter})) {why} why)) ([] "," ";" "\t")))
                 (jaspr.file.read-json! "t.csv"))"#;
        let read = with_file(json!(tables).to_string(), &[], program);
        for (index, table) in tables.iter().enumerate() {
            assert_eq!(read[index], json!([table, table, table]));
        }
    }
}
