//! `jaspr.file.follow!`, with the test as the writer of a log.

use std::fs::{self, File, OpenOptions};
use std::io::Write;

use super::{utf16, value_in};
use crate::common::command;
use crate::common::daemon::{Daemon, wait_until};
use crate::common::project::Project;

/// Prints each line of `log`. A line on standard input closes the stream.
fn follow(project: &Project, options: &str) -> Daemon {
    let program = format!(
        "(seq-let lines (jaspr.file.follow! 'log {options})
           (seq (print! 'ready) (par (for-each! print! lines) (seq (recv! (jaspr.os.stdin!)) (close! lines)))
                (print! 'closed) (recv! (jaspr.os.stdin!))))"
    );
    let follower = Daemon::of(command().current_dir(&project.0).args(["eval", &program]));
    assert_eq!(follower.line(), "ready");
    follower
}

fn open(project: &Project) -> File {
    OpenOptions::new().append(true).create(true).open(project.0.join("log")).unwrap()
}

fn add(project: &Project, bytes: impl AsRef<[u8]>) {
    open(project).write_all(bytes.as_ref()).unwrap();
}

fn rotate(project: &Project, name: &str) {
    fs::rename(project.0.join("log"), project.0.join(name)).unwrap();
}

#[track_caller]
fn assert_next(follower: &Daemon, lines: &[&str]) {
    assert_eq!(lines.iter().map(|_| follower.line()).collect::<Vec<_>>(), lines);
}

#[test]
fn it_begins_with_the_line_that_is_being_written_or_at_the_start() {
    for encode in [|text: &str| text.as_bytes().to_vec(), utf16] {
        let project = Project::new(&[]);
        add(&project, encode("\u{FEFF}old\r\nhalf"));
        let (from_end, from_start) = (follow(&project, ""), follow(&project, "{from: 'start}"));
        assert_next(&from_start, &["old"]);
        add(&project, encode(" é\r\n\r\nnew\r\n"));
        assert_next(&from_end, &["half é", "", "new"]);
        assert_next(&from_start, &["half é", "", "new"]);
    }
}

#[test]
fn a_file_may_come_late_and_be_removed_and_come_again() {
    let project = Project::new(&[]);
    let follower = follow(&project, "");
    add(&project, "a\nunfinished");
    assert_next(&follower, &["a"]);
    fs::remove_file(project.0.join("log")).unwrap();
    add(&project, "b\n");
    assert_next(&follower, &["unfinished", "b"]);
}

#[test]
fn a_renamed_file_is_read_to_its_end_before_the_new_one() {
    let project = Project::new(&[]);
    let (mut old, follower) = (open(&project), follow(&project, ""));
    rotate(&project, "log.1");
    let mut new = open(&project);
    old.write_all(b"late\n").unwrap();
    assert_next(&follower, &["late"]);
    old.write_all(b"last\n").unwrap();
    new.write_all(b"first\n").unwrap();
    assert_next(&follower, &["last", "first"]);
}

#[test]
fn a_second_writer_that_keeps_the_old_file_loses_nothing_and_starves_nobody() {
    let project = Project::new(&[]);
    let (mut old, follower) = (open(&project), follow(&project, ""));
    rotate(&project, "log.1");
    add(&project, "new\n");
    loop {
        old.write_all(b"old\n").unwrap();
        if follower.line() == "new" {
            break;
        }
    }
    assert_next(&follower, &["old"]);
}

#[test]
fn truncation_is_noticed_even_if_the_file_has_grown_past_the_offset() {
    let project = Project::new(&[("log", "")]);
    let follower = follow(&project, "");
    for text in ["one\ntwo\n", "3\n", "4\n", "a line that is longer than all before\n"] {
        project.write("log", text);
        assert_next(&follower, &text.lines().collect::<Vec<_>>());
    }
}

#[test]
fn the_hole_left_by_a_writer_that_does_not_append_is_no_line() {
    let project = Project::new(&[]);
    let (mut writer, follower) = (File::create(project.0.join("log")).unwrap(), follow(&project, ""));
    let long = "x".repeat(300_000);
    writeln!(writer, "{long}").unwrap();
    assert!(follower.line() == long);
    writer.set_len(0).unwrap();
    writer.write_all(b"after\n").unwrap();
    assert_next(&follower, &["after"]);
}

#[test]
fn trouble_with_the_file_is_logged_and_outlived() {
    let project = Project::new(&[]);
    let follower = follow(&project, "");
    add(&project, b"caf\xE9\n");
    assert_next(&follower, &["caf\u{FFFD}"]);
    follower.error_with("not UTF-8");
    rotate(&project, "log.1");
    fs::create_dir(project.0.join("log")).unwrap();
    follower.error_with("could not follow log: Is a directory");
    fs::remove_dir(project.0.join("log")).unwrap();
    add(&project, [utf16("\u{FEFF}"), vec![0, 0xD8], utf16("\nfine\n")].concat());
    assert_next(&follower, &["fine"]);
    follower.error_with("not valid UTF-16");
}

#[test]
#[cfg(target_os = "linux")]
fn old_files_are_closed_in_time_and_the_last_with_the_stream() {
    let project = Project::new(&[]);
    let mut follower = follow(&project, "");
    let descriptors = format!("/proc/{}/fd", follower.id());
    let open_logs = || {
        let links = fs::read_dir(&descriptors).unwrap().filter_map(|it| fs::read_link(it.ok()?.path()).ok());
        links.filter(|path| path.starts_with(project.0.canonicalize().unwrap())).count()
    };
    add(&project, "a\n");
    assert_next(&follower, &["a"]);
    rotate(&project, "log.1");
    add(&project, "b\n");
    assert_next(&follower, &["b"]);
    wait_until("the old file was closed", || open_logs() == 1);
    follower.write("\n");
    assert_next(&follower, &["closed"]);
    wait_until("the file was closed", || open_logs() == 0);
}

#[test]
fn it_can_be_cancelled_and_refuses_what_is_no_file() {
    let program = r#"([] (try (timeout 20 (recv! (jaspr.file.follow! 'log))) {err} err)
        (try (jaspr.file.follow! ".") {cause} cause) (try (jaspr.file.follow! "/dev/null") {cause} cause)
        (try (jaspr.file.follow! 'log {from: 'begin}) {err} err))"#;
    assert_eq!(
        value_in(&Project::new(&[]), program),
        r#"["Timeout","IsADirectory","InvalidInput","BadArgs"]"#
    );
}
