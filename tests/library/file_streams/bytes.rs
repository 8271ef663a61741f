//! Reading and writing bytes, whole and as streams.

use super::{contents, utf16, value_in};
use crate::common::daemon::{Daemon, wait_until};
use crate::common::project::{Project, assert_has};
use crate::common::{assert_fails, command};

fn every_byte(count: usize) -> Vec<u8> {
    [0xFF, 0xFE, b'\r', b'\n'].into_iter().chain((0..count).map(|n| (n * 7 % 256) as u8)).collect()
}

#[test]
fn bytes_are_unchanged_on_the_way_in_and_out() {
    let (project, bytes) = (Project::new(&[]), every_byte(200_000));
    project.write("in", &bytes);
    let program = "(seq-let bytes (jaspr.file.read-bytes! 'in)
        (seq (jaspr.file.write! bytes 'whole) (jaspr.file.write! bytes 'direct {atomic: false})
             (jaspr.file.write! (jaspr.file.chunks! 'in) 'streamed)
             (jaspr.file.append! (slice 0 2 bytes) 'added {sync: true})
             (jaspr.file.append! (stream-of! (slice 2 9 bytes) [] (slice 9 (len bytes) bytes)) 'added {sync: true})
             (map len (collect! (jaspr.file.chunks! 'in)))))";
    assert_eq!(value_in(&project, program), "[65536,65536,65536,3396]");
    for name in ["whole", "direct", "streamed", "added"] {
        assert!(contents(&project, name) == bytes, "{name}");
    }
}

#[test]
fn a_stream_may_mix_strings_and_bytes_or_be_empty() {
    let project = Project::new(&[("empty", "old")]);
    project.write("wide", utf16("\u{FEFF}a"));
    let program = r#"(seq (jaspr.file.write! (stream-of! "é" '[0 255] "\r\n") 'mixed) (jaspr.file.write! (empty-stream!) 'empty)
        (jaspr.file.write! (map! (fn n (str n "\n")) (upto! 30000)) 'many) (jaspr.file.append! (stream-of! "b" '[99 0]) 'wide))"#;
    value_in(&project, program);
    assert_eq!(contents(&project, "mixed"), b"\xC3\xA9\0\xFF\r\n");
    assert_eq!(contents(&project, "empty"), b"");
    assert_eq!(contents(&project, "wide"), utf16("\u{FEFF}abc"));
    assert!(
        contents(&project, "many") == (0..30000).map(|n| format!("{n}\n")).collect::<String>().as_bytes()
    );
}

#[test]
fn a_stream_that_does_not_reach_its_end_leaves_the_old_file() {
    let large = "(join \"\" (repeat 'abcd 50000))";
    let failing = format!("(map! (fn n (if (< n 2) {large} (throw {{err: 'Broken}}))) (upto! 3))");
    let cut_short = "(try (forever! 'a) _ null)";
    for (program, outcome) in [
        (format!("(try (jaspr.file.write! {failing} 'f) {{err}} err)"), "\"Broken\""),
        (format!("(catch 'err (jaspr.file.write! {cut_short} 'f))"), "\"Cancelled\""),
        (format!("(catch 'err (jaspr.file.write! (stream-of! {large} 5 'b) 'f))"), "\"BadArgs\""),
        (
            format!(
                "(try (timeout 50 (jaspr.file.write! (chain! (stream-of! {large}) (chan!)) 'f)) {{err}} err)"
            ),
            "\"Timeout\"",
        ),
        ("(try (jaspr.file.write! (jaspr.file.chunks! \".\") 'f) {err} err)".into(), "\"ReadFailed\""),
        (
            "(try (jaspr.file.write! (catch id (jaspr.file.chunks! \".\")) 'f) {cause} cause)".into(),
            "\"UnexpectedEof\"",
        ),
        (
            "(seq-let box (chan!) taken (chan!)
                      _ (do (choice (seq (send! (jaspr.file.follow! 'f) box) (never)) (recv! taken)) null)
                      lines (recv! box)
               (seq (send! 1 taken) (try (jaspr.file.write! lines 'f) {cause} cause)))"
                .into(),
            "\"UnexpectedEof\"",
        ),
    ] {
        let project = Project::new(&[("f", "old")]);
        assert_eq!(value_in(&project, &program), outcome);
        assert_eq!(
            value_in(&project, "([] (jaspr.file.read! 'f) (jaspr.file.list! \".\"))"),
            r#"["old",["f"]]"#
        );
    }
    let project = Project::new(&[("f", "old")]);
    for (stream, status) in [(&*failing, 1), ("(jaspr.file.chunks! \".\")", 1), ("(chan!)", 3)] {
        assert_eq!(project.eval_in_both_worlds(&format!("(jaspr.file.write! {stream} 'f)")).status, status);
        assert_eq!(contents(&project, "f"), b"old");
    }
}

#[test]
fn a_write_that_fails_closes_its_stream() {
    let program = "(seq-let c (forever! 'a) ([] (seq-let cause (try (jaspr.file.write! c 'none/f) {cause} cause) ([] cause (closed? c)))))";
    assert_eq!(value_in(&Project::new(&[]), program), r#"[["NotFound",true]]"#);
}

#[test]
fn each_message_is_appended_as_it_comes() {
    let project = Project::new(&[]);
    let mut writer = Daemon::of(
        command().current_dir(&project.0).args(["eval", "(jaspr.file.append! (jaspr.os.stdin!) 'log)"]),
    );
    writer.write("first\n");
    wait_until("it was written", || {
        std::fs::read(project.0.join("log")).is_ok_and(|bytes| bytes == b"first")
    });
    writer.close_input();
    assert_eq!(writer.finish().status, 0);
}

#[test]
fn a_file_larger_than_the_memory_limit_goes_through_a_stream() {
    let project = Project::new(&[]);
    std::fs::File::create(project.0.join("large")).unwrap().set_len(48 << 20).unwrap();
    let run = |program| project.jaspr(&["eval", "--max-memory", "32M", program]);
    let copied =
        run("(seq (jaspr.file.write! (jaspr.file.chunks! 'large) 'copy) ('size (jaspr.file.stat! 'copy)))");
    assert_eq!(copied.output, "50331648\n", "{}", copied.errors);
    assert_has(&run("(jaspr.file.read-bytes! 'large)").errors, &["LimitExceeded", "32 MiB"]);
}

#[test]
fn what_is_not_data_is_refused_by_name() {
    assert_fails(
        "(jaspr.file.write! '[1 256] \"/dev/null\")",
        1,
        &["`jaspr.file.write!`", "at index 1", "to-json"],
    );
    assert_fails(
        "(jaspr.file.append! {a: 1} \"/dev/null\")",
        1,
        &["`jaspr.file.append!`", "a string or bytes"],
    );
    assert_fails("(jaspr.file.append! 'a \"/dev/null\" {flush: true})", 1, &["no option `flush`", "{sync}"]);
}

#[test]
fn a_sandbox_withholds_every_way_to_a_file() {
    let project = Project::new(&[("f", "1\n")]);
    for call in [
        "read-bytes! 'f",
        "chunks! 'f",
        "json-lines! 'f",
        "follow! 'f",
        "write! 'x 'f",
        "write! (stream-of! 'x) 'f",
        "append! (stream-of! 'x) 'f",
        "stat! 'f",
        "rename! 'f 'g",
        "copy! 'f 'g",
        "glob! \"*\"",
        "temp-dir!",
    ] {
        let run = project.jaspr(&["eval", "--sandbox", &format!("(jaspr.file.{call})")]);
        let name = call.split(' ').next().unwrap();
        assert_has(&run.errors, &[&format!("`jaspr.file.{name}` is not allowed")]);
    }
    assert_eq!(contents(&project, "f"), b"1\n");
}
