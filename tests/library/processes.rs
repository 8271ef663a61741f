//! `jaspr.os`: arguments, the environment, signals and child processes.

use crate::common::daemon::{Daemon, is_gone, wait_until};
use crate::common::project::Project;
use crate::common::{assert_fails, assert_value, command};

#[test]
fn a_program_gets_the_words_after_its_file() {
    let project =
        Project::new(&[("echo.jaspr", "$import: {jaspr.os: [args]}\n$main: (print! (to-json args))")]);
    assert_eq!(project.jaspr(&["echo.jaspr"]).output, "[]\n");
    for words in [["é b", "--seed", "1"], ["--help", "-x", ""], ["--threads", "many", "--"]] {
        let run = project.jaspr(&[&["run", "--threads", "1", "echo.jaspr"], &words[..]].concat());
        assert_eq!(run.output.trim_end(), serde_json::to_string(&words).unwrap(), "{}", run.errors);
    }
}

#[test]
fn the_environment_is_read_and_passed_on_with_changes() {
    let program = r#"([] (jaspr.os.env! 'KEPT)
        ('stdout (jaspr.os.run! '[sh -c "echo $KEPT $ADDED $DROPPED; pwd"] {env: {ADDED: 'b, DROPPED: null}, cwd: '/})))"#;
    let run = Daemon::of(command().env("KEPT", "é").env("DROPPED", "c").args(["eval", program])).finish();
    assert_eq!(run.output, "[\"é\",\"é b\\n/\\n\"]\n");
}

#[test]
fn run_gives_the_status_and_both_outputs() {
    assert_value(
        r#"(jaspr.os.run! '[sh -c "echo out; echo err >&2; exit 3"])"#,
        r#"{"status": 3, "stdout": "out\n", "stderr": "err\n"}"#,
    );
    assert_value(r#"('status (jaspr.os.run! '[sh -c "kill -9 $$"]))"#, "137");
    assert_value(r#"('stdout (jaspr.os.run! '[echo "$HOME; *"]))"#, r#""$HOME; *\n""#);
}

#[test]
fn input_and_output_larger_than_a_pipe_do_not_jam() {
    assert_value(
        r#"(chars ('stdout (jaspr.os.run! '[cat] {stdin: (join "" (repeat 'abcd 250000))})))"#,
        "1000000",
    );
    assert_value(r#"(seq-let {status} (jaspr.os.spawn! '[seq "200000"]) status)"#, "0");
    assert_value(r#"(count! ('stdout (jaspr.os.spawn! '[sh -c "seq 200000 >&2; seq 3"])))"#, "3");
}

#[test]
fn mistakes_in_starting_a_program_are_explained() {
    assert_fails("(jaspr.os.run! '[no-such-program])", 1, &["ReadFailed", "could not run no-such-program"]);
    assert_fails(r#"(jaspr.os.run! "ls -l")"#, 1, &["BadArgs", "no shell splits"]);
    assert_fails("(jaspr.os.run! '[ls] {cwd: 'nowhere})", 1, &["could not run a program in nowhere"]);
    assert_fails("(jaspr.os.run! '[ls] {dir: 'a})", 1, &["no option `dir`", "stdin, env, cwd"]);
}

#[test]
fn cancelling_kills_the_child_and_its_children() {
    let script = r#"'[sh -c "sleep 600 & echo $$ $! > started; mv started ids; wait"]"#;
    for call in [format!("(jaspr.os.run! {script})"), format!("('status (jaspr.os.spawn! {script}))")] {
        let project = Project::new(&[]);
        let program = format!(
            "(seq-let lines (jaspr.os.stdin!) (seq (print! (choice {call} (recv! lines))) (collect! lines)))"
        );
        let mut parent = Daemon::of(command().current_dir(&project.0).args(["eval", &program]));
        wait_until("the child started", || project.0.join("ids").exists());
        parent.write("cancelled\n");
        assert_eq!(parent.line(), "cancelled");
        for id in std::fs::read_to_string(project.0.join("ids")).unwrap().split_whitespace() {
            wait_until("the process was killed", || is_gone(id));
        }
        assert!(parent.is_running());
    }
}

#[test]
fn a_child_does_not_outlive_a_program_that_throws_or_exits() {
    for ending in ["(throw 'over)", "(exit! 0)"] {
        let program =
            format!(r#"(seq-let {{pid}} (jaspr.os.spawn! '[sleep "600"]) (seq (print! pid) {ending}))"#);
        assert!(is_gone(Daemon::start(&["eval", &program]).finish().output.trim()));
    }
}

#[test]
fn a_spawned_child_answers_line_by_line() {
    let program = "(seq-let {stdin, stdout, status} (jaspr.os.spawn! '[cat])
        a (seq (send! {n: 1} stdin) (recv! stdout))
        b (seq (send! \"two\nlines\" stdin) (recv! stdout))
        (seq (close! stdin) ([] a b status)))";
    assert_value(program, r#"["{\"n\":1}", "two\\nlines", 0]"#);
}

#[test]
fn signals_arrive_by_name_until_the_stream_is_closed() {
    let program = "(seq-let signals (jaspr.os.signals! 'SIGHUP 'SIGTERM)
        (seq (print! 'ready) (print! (recv! signals)) (print! (recv! signals)) 'ended))";
    let daemon = Daemon::start(&["eval", program]);
    assert_eq!(daemon.line(), "ready");
    for name in ["HUP", "TERM"] {
        daemon.signal(name);
        assert_eq!(daemon.line(), format!("SIG{name}"));
    }
    assert_eq!(daemon.finish().output, "\"ended\"\n");
    assert_fails("(jaspr.os.signals! 'SIGKILL)", 1, &["SIGKILL", "cannot be handled"]);
    assert_fails("(jaspr.os.signals! 'HUP)", 1, &["such as \"SIGHUP\""]);
}
