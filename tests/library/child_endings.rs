//! How children end: when they are cancelled, and when the program is stopped or killed.

use std::os::unix::process::CommandExt;
use std::process::Command;

use crate::common::daemon::{Daemon, PATIENCE, is_gone, wait_until};
use crate::common::project::Project;
use crate::common::{assert_fails, command};

/// It prints and reads as it goes, so a pipe that was closed too soon would keep it from removing the lock.
const TRAPPING: &str =
    r#"'[sh -c "trap 'echo bye; echo bye >&2; rm lock; exit' TERM; (: > lock; exec cat); wait"]"#;
const WAITING: &str =
    r#"'[sh -c "trap 'sleep 0.1; echo bye; rm lock; exit' TERM; (: > lock; exec sleep 600) & wait"]"#;

/// It writes its id and that of its own child. Neither heeds SIGTERM.
const STUBBORN: &str = r#"'[sh -c "trap '' TERM; sleep 600 & echo $$ $! > new; mv new ids; wait"]"#;

const LONG_GRACE: &str = "{grace-ms: 600000}";

/// Runs `call` until a line of input cancels it, and then until the input ends.
fn cancellable(call: &str) -> String {
    format!(
        "(seq-let lines (jaspr.os.stdin!) (seq (print! (choice (seq {call} (never)) (recv! lines))) (collect! lines)))"
    )
}

fn start(project: &Project, command: &mut Command, call: &str, sign: &str) -> Daemon {
    let parent = Daemon::of(command.current_dir(&project.0).args(["eval", &cancellable(call)]));
    wait_until("the child started", || project.0.join(sign).exists());
    parent
}

fn cancel(parent: &mut Daemon) {
    parent.write("cancelled\n");
    assert_eq!(parent.line(), "cancelled");
}

fn wait_for_deaths(project: &Project) {
    for id in std::fs::read_to_string(project.0.join("ids")).unwrap().split_whitespace() {
        wait_until("the process ended", || is_gone(id));
    }
}

#[test]
fn a_child_runs_its_trap_when_it_is_cancelled_or_the_program_is_stopped() {
    for (function, script) in [("run!", WAITING), ("spawn!", WAITING), ("spawn!", TRAPPING)] {
        for (signal, status) in [("", 0), ("TERM", 0), ("INT", 130), ("HUP", 129)] {
            let (project, call) = (Project::new(&[]), format!("(jaspr.os.{function} {script} {LONG_GRACE})"));
            let mut parent = start(&project, command().arg("--grace=600s"), &call, "lock");
            if signal.is_empty() {
                cancel(&mut parent);
                parent.close_input();
            } else {
                parent.signal(signal);
            }
            assert_eq!(parent.finish().status, status, "{call} {signal}");
            assert!(!project.0.join("lock").exists(), "{call} {signal}");
        }
    }
}

#[test]
fn a_seeded_run_waits_for_the_trap_too() {
    let project = Project::new(&[]);
    let parent = start(
        &project,
        command().arg("--seed=1"),
        &format!("(jaspr.os.run! {WAITING} {LONG_GRACE})"),
        "lock",
    );
    parent.signal("TERM");
    assert_eq!(parent.finish().status, 0);
    assert!(!project.0.join("lock").exists());
}

#[test]
fn a_child_that_is_stopped_or_whose_parent_has_gone_still_gets_its_grace() {
    for script in [
        "trap 'rm lock; exit' TERM; (sleep 0.1; : > lock) & kill -STOP $$",
        "(trap 'sleep 0.2; rm lock; exit' TERM; (: > lock; exec sleep 600) & wait) >&- 2>&- &",
    ] {
        let (project, call) =
            (Project::new(&[]), format!("(jaspr.os.spawn! '[sh -c {script:?}] {LONG_GRACE})"));
        let mut parent = start(&project, &mut command(), &call, "lock");
        cancel(&mut parent);
        parent.close_input();
        parent.finish();
        assert!(!project.0.join("lock").exists(), "{script}");
    }
}

#[test]
fn a_child_that_ignores_sigterm_is_killed_after_its_grace() {
    for call in
        [format!("(jaspr.os.run! {STUBBORN})"), format!("(jaspr.os.spawn! {STUBBORN} {{grace-ms: 0}})")]
    {
        let project = Project::new(&[]);
        let mut parent = start(&project, &mut command(), &call, "ids");
        cancel(&mut parent);
        wait_for_deaths(&project);
        assert!(parent.is_running());
    }
    assert_fails(r#"(jaspr.os.run! '[pwd] {env: {"A=B": "C"}})"#, 1, &["BadArgs", "no `=` in a key"]);
    assert_fails("(jaspr.os.run! '[pwd] {grace-ms: -1})", 1, &["BadArgs", "`grace-ms`"]);
}

#[test]
fn what_a_child_left_running_ends_with_the_scope() {
    let leaving =
        |redirection: &str| format!(r#"'[sh -c "sleep 600 {redirection} & echo $! > new; mv new ids"]"#);
    for call in [
        format!("('status (jaspr.os.spawn! {}))", leaving("")),
        format!("('status (jaspr.os.spawn! {}))", leaving(">&- 2>&-")),
        format!("(jaspr.os.run! {})", leaving("")),
    ] {
        let project = Project::new(&[]);
        let mut parent = start(&project, &mut command(), &call, "ids");
        cancel(&mut parent);
        wait_for_deaths(&project);
    }
}

#[test]
fn a_run_that_has_finished_leaves_its_daemon_alone() {
    let program = r#"(print! ('stdout (jaspr.os.run! '[sh -c "sleep 60 >&- 2>&- & echo $!"])))"#;
    let output = Daemon::start(&["eval", program]).finish().output;
    let id = output.lines().next().unwrap();
    assert!(!is_gone(id));
    assert!(Command::new("sh").args(["-c", "kill $0", id]).status().unwrap().success());
}

#[test]
#[cfg(target_os = "linux")]
fn no_child_outlives_a_program_that_is_killed() {
    for (signal, grace) in
        [("KILL", LONG_GRACE), ("ABRT", LONG_GRACE), ("HUP", "{grace-ms: 10}"), ("TERM", LONG_GRACE)]
    {
        // A child is tied to us just after it starts, and its input is closed after that.
        let script = STUBBORN.replace("trap", "cat; trap");
        let (project, call) = (Project::new(&[]), format!("(jaspr.os.run! {script} {grace})"));
        let parent = start(&project, command().arg("--grace=100ms"), &call, "ids");
        parent.signal(signal);
        assert!(parent.finish().status > 128);
        wait_for_deaths(&project);
    }
}

#[test]
#[cfg(target_os = "linux")]
fn at_a_terminal_the_children_of_a_child_end_too() {
    // The second has ended by the time the ids are there.
    let orphaning = r#"'[sh -c "sh -c 'while kill -0 $0 2>&-; do sleep 0.01; done; echo $$ > new; mv new ids; exec sleep 600' $$ &"]"#;
    for call in [
        format!("(jaspr.os.run! {STUBBORN} {{grace-ms: 10}})"),
        format!("('status (jaspr.os.spawn! {orphaning}))"),
    ] {
        let (project, mut jaspr) = (Project::new(&[]), command());
        jaspr.current_dir(&project.0).args(["eval", &cancellable(&call)]);
        let mut terminal = rexpect::session::spawn_command(jaspr, Some(PATIENCE.as_millis() as u64)).unwrap();
        wait_until("the child started", || project.0.join("ids").exists());
        terminal.send_line("cancelled").unwrap();
        wait_for_deaths(&project);
    }
}

#[test]
fn a_child_of_a_test_or_a_session_runs_its_trap_too() {
    let call = format!("(jaspr.os.run! {WAITING} {LONG_GRACE})");
    for (subcommand, signal) in [("test", "INT"), ("test", "TERM"), ("repl", "INT"), ("repl", "HUP")] {
        let project = Project::new(&[("a.jaspr", &format!("test.waits: {call}"))]);
        let mut parent = Daemon::of(command().current_dir(&project.0).arg(subcommand));
        parent.write(format!("{call}\n"));
        wait_until("the child started", || project.0.join("lock").exists());
        parent.signal(signal);
        assert!(parent.finish().status > 128 && !project.0.join("lock").exists(), "{subcommand} {signal}");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn as_a_subreaper_or_pid_1_we_leave_no_zombies() {
    // The last child counts the zombies among our children, until there are none.
    let program = r#"
        (seq (for-each! (fn _ (try (timeout 50 (jaspr.os.run! '[sh -c "sleep 600; true"])) _ null)) (upto! 5))
             (jaspr.os.run! '[sh -c "setsid true & true &"])
             (print! (sum (map (fn n ('status (jaspr.os.run! ([] "sh" "-c" (str "true & exit " n))))) (range 40))))
             ('status (jaspr.os.run! '[sh -c "for _ in $(seq 500); do sleep 0.1;
                 grep -qs \") Z $PPID \" /proc/[0-9]*/stat || exit 0; done; exit 1"])))"#;
    let mut subreaper = command();
    // SAFETY: it makes one system call.
    unsafe {
        subreaper.pre_exec(|| Ok(rustix::process::set_child_subreaper(Some(rustix::process::getpid()))?))
    };
    let in_namespace = |program: &std::ffi::OsStr| {
        let mut unshare = Command::new("unshare");
        unshare.args(["--map-root-user", "--pid", "--kill-child", "--mount-proc"]).arg(program);
        unshare
    };
    let is_allowed = in_namespace("true".as_ref()).output().is_ok_and(|done| done.status.success());
    let first = is_allowed.then(|| in_namespace(subreaper.get_program()));
    for mut jaspr in first.into_iter().chain([subreaper]) {
        let run = Daemon::of(jaspr.args(["eval", program])).finish();
        assert_eq!(run.output, "780\n0\n", "{}", run.errors);
    }
}
