//! The descriptors, signals and limits that the process starts with, and those that its children get.

use std::io::{Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::time::Duration;

use crate::common::daemon::Daemon;
use crate::common::project::{Project, assert_has};
use crate::common::{command, finish};

/// `jaspr`, started by a shell that runs `preparation` first.
fn after(preparation: &str) -> Command {
    let mut shell = Command::new("sh");
    shell.args(["-c", &format!("{preparation}; exec \"$0\" \"$@\"")]).arg(command().get_program());
    shell
}

/// Runs `jaspr` with one non-blocking socket as its input and output. The other end is slow both ways.
fn through_socket(arguments: &[&str], input: &str) -> String {
    let (mut ours, theirs) = UnixStream::pair().unwrap();
    theirs.set_nonblocking(true).unwrap();
    let end = || Stdio::from(OwnedFd::from(theirs.try_clone().unwrap()));
    let mut child = command().args(arguments).stdin(end()).stdout(end()).stderr(end()).spawn().unwrap();
    drop(theirs);
    let pause = || std::thread::sleep(Duration::from_millis(150));
    for piece in input.split_inclusive('\n') {
        pause();
        ours.write_all(piece.as_bytes()).unwrap();
    }
    ours.shutdown(std::net::Shutdown::Write).unwrap();
    pause();
    let mut output = String::new();
    ours.read_to_string(&mut output).unwrap();
    assert!(child.wait().unwrap().success(), "{arguments:?}: {output}");
    output
}

#[test]
fn input_that_is_a_non_blocking_socket_is_waited_for() {
    for (arguments, expected) in [
        (&["eval", "(collect! (jaspr.os.stdin!))"][..], "[\"(+ 1\",\"2)\"]\n"),
        (&["eval", r#"(collect! (jaspr.file.lines! "/dev/stdin"))"#], "[\"(+ 1\",\"2)\"]\n"),
        (&["eval", r#"(jaspr.file.read! "/dev/fd/0")"#], "\"(+ 1\\n2)\\n\"\n"),
        (&["eval", "-"], "3\n"),
        (&["convert", "/dev/stdin"], "[\"+\",1,2]\n"),
        (&["repl"], "3\n"),
    ] {
        let squeezed = |text: &str| text.split_whitespace().collect::<String>();
        assert_eq!(squeezed(&through_socket(arguments, "(+ 1\n2)\n")), squeezed(expected), "{arguments:?}");
    }
}

#[test]
fn output_that_is_a_non_blocking_socket_gets_everything() {
    let large = r#"(join "" (repeat "abcd" 250000))"#;
    for program in [
        large.to_owned(),
        format!("(print! {large})"),
        format!(r#"(jaspr.file.append! {large} "/dev/stdout")"#),
        format!(r#"(jaspr.file.write! {large} "/dev/stderr")"#),
    ] {
        assert_eq!(through_socket(&["eval", &program], "").matches("abcd").count(), 250_000, "{program}");
    }
}

#[test]
fn what_is_written_to_standard_output_by_name_keeps_its_place_among_printed_lines() {
    let project = Project::new(&[]);
    std::os::unix::fs::symlink("/dev/stdout", project.0.join("log")).unwrap();
    let program = r#"(seq (print! 1) (jaspr.file.append! "2\n" "/dev/stdout") (print! 3) (jaspr.file.write! "4\n" "log") 5)"#;
    finish(after("exec > out").current_dir(&project.0).args(["eval", program]), "");
    assert_eq!(std::fs::read_to_string(project.0.join("out")).unwrap(), "1\n2\n3\n4\n5\n");
}

#[test]
fn signals_that_were_blocked_or_ignored_do_not_keep_us_from_working() {
    let program = r#"(seq (print! ('status (jaspr.os.run! '[sh -c "exit 3"])))
                          (print! ('stdout (jaspr.os.run! '[grep SigBlk /proc/self/status])))
                          (finally (sleep 600000) (print! 'cleaned)))"#;
    let mut jaspr = command();
    // SAFETY: these are system calls on a set that lives on the stack.
    unsafe {
        jaspr.pre_exec(|| {
            let mut all = std::mem::zeroed();
            libc::sigfillset(&mut all);
            libc::sigprocmask(libc::SIG_SETMASK, &all, std::ptr::null_mut());
            libc::signal(libc::SIGCHLD, libc::SIG_IGN);
            libc::signal(libc::SIGTERM, libc::SIG_IGN);
            Ok(())
        })
    };
    let daemon = Daemon::of(jaspr.args(["eval", program]));
    assert_eq!([daemon.line(), daemon.line()], ["3", "SigBlk:\t0000000000000000"]);
    daemon.signal("TERM");
    assert_eq!(daemon.finish().status, 0);
}

#[test]
fn a_signal_that_was_ignored_is_so_again_once_nobody_listens() {
    let program = r#"(seq (try (seq (jaspr.os.signals! 'SIGHUP 'SIGPIPE) null) _ null)
                          (jaspr.os.run! '[sh -c "kill -HUP $PPID; kill -PIPE $PPID; sleep 0.3"])
                          'alive)"#;
    assert_eq!(finish(after("trap '' HUP").args(["eval", program]), "").output, "\"alive\"\n");
}

#[test]
fn a_child_gets_the_descriptors_signals_and_limits_that_we_were_given() {
    let report = "ulimit -Sn; ls /proc/self/fd; grep -E 'Sig(Ign|Blk)' /proc/self/status";
    let preparation = "ulimit -Sn 256; trap '' HUP";
    let given = finish(Command::new("sh").args(["-c", &format!("{preparation}; {report}")]), "").output;
    let program = format!(
        "(seq (jaspr.net.listen! {{port: 0}}) (jaspr.os.signals! 'SIGUSR1) (jaspr.os.spawn! '[cat])
              (jaspr.file.append! ('stdout (jaspr.os.run! '[sh -c {report:?}])) \"/dev/stdout\") (exit! 0))"
    );
    let run = finish(after(preparation).args(["eval", &program]), "");
    // The C library has signals of its own, above these.
    let usual = |report: &str| -> Vec<String> {
        let shorten =
            |line: &str| if line.starts_with("Sig") { line[line.len() - 7..].into() } else { line.into() };
        report.lines().map(shorten).collect()
    };
    assert_eq!(usual(&run.output), usual(&given), "{}", run.errors);
}

#[test]
fn more_children_can_run_than_the_soft_limit_on_descriptors_has_room_for() {
    let program = "(seq-let children (collect! (map! (fn _ (seq-let {stdin} (jaspr.os.spawn! '[cat]) stdin)) (upto! 40)))
                     (len (filter id (map close! children))))";
    let run = finish(after("ulimit -Sn 64").args(["eval", program]), "");
    assert_eq!(run.output, "40\n", "{}", run.errors);
}

#[test]
fn a_write_past_the_limit_on_file_size_throws() {
    let project = Project::new(&[("state", "old")]);
    let program = r#"(jaspr.file.write! (join "" (repeat "abcd" 10000)) "state")"#;
    let run = finish(after("ulimit -f 1").current_dir(&project.0).args(["eval", program]), "");
    assert_has(&run.errors, &["WriteFailed", "File too large"]);
    assert_eq!(std::fs::read_to_string(project.0.join("state")).unwrap(), "old");
}
