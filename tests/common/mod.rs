//! Running the `jaspr` binary as a user does.

// Each suite is a crate of its own, and uses only some of these.
#![allow(dead_code)]

pub mod cases;
pub mod client;
pub mod daemon;
pub mod http;
pub mod nats;
pub mod project;
pub mod seeded;

use std::io::Write;
use std::process::{Command, Stdio};

pub struct Run {
    pub status: i32,
    pub output: String,
    pub errors: String,
}

/// `JASPR_BINARY`, a whole path, puts another build to the test.
pub fn command() -> Command {
    let binary = std::env::var_os("JASPR_BINARY").unwrap_or(env!("CARGO_BIN_EXE_jaspr").into());
    let mut command = Command::new(binary);
    command.current_dir(env!("CARGO_MANIFEST_DIR"));
    command
}

/// Runs `jaspr` with these arguments and this standard input.
pub fn jaspr(arguments: &[&str], input: impl AsRef<[u8]>) -> Run {
    finish(command().args(arguments), input)
}

/// Runs `command` to its end, with this standard input.
pub fn finish(command: &mut Command, input: impl AsRef<[u8]>) -> Run {
    let mut child =
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    // It may end without reading its input.
    let _ = child.stdin.take().unwrap().write_all(input.as_ref());
    let done = child.wait_with_output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    let run = Run {
        status: done.status.code().unwrap_or(-1),
        output: text(done.stdout),
        errors: text(done.stderr),
    };
    assert!(!run.errors.contains("panicked at"), "{}", run.errors);
    run
}

/// Evaluates `program` on one thread and on several.
pub fn eval_on_each_thread_count(program: &str) -> [Run; 2] {
    ["1", "4"].map(|threads| jaspr(&["eval", "--threads", threads, "-"], program))
}

/// The same. A program that has its own server, and so needs no peer, also runs on the simulated network.
fn eval_in_each_world(program: &str) -> impl Iterator<Item = Run> {
    let has_any = |names: &[&str]| names.iter().any(|name| program.contains(name));
    let is_its_own_peer = has_any(&["http.serve!", "net.listen!"])
        && has_any(&["http.get!", "http.request!", "http.websocket!", "net.connect!"]);
    let seeds = ["0", "1"].into_iter().filter(move |_| is_its_own_peer);
    let simulated = seeds.map(move |seed| jaspr(&["eval", "--simulate", "--seed", seed, "-"], program));
    eval_on_each_thread_count(program).into_iter().chain(simulated)
}

/// The distinct outcomes of `program` under so many seeds.
#[track_caller]
pub fn explore(seeds: u64, program: &str) -> Vec<serde_json::Value> {
    let run = jaspr(&["eval", "--explore", &seeds.to_string(), "-"], program);
    assert_eq!(run.status, 0, "{program}\n{}", run.errors);
    run.output.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// Asserts that `program` prints these lines and then has the value `expected`, which is JSON.
#[track_caller]
pub fn assert_prints(program: &str, lines: &[&str], expected: &str) {
    let parse = |json: &str| {
        serde_json::from_str::<serde_json::Value>(json).unwrap_or_else(|_| panic!("not JSON: {json}"))
    };
    for run in eval_in_each_world(program) {
        assert_eq!((run.status, run.errors.as_str()), (0, ""), "{program}");
        let mut printed: Vec<_> = run.output.lines().collect();
        assert_eq!(printed.pop().map(parse), Some(parse(expected)), "{program}");
        assert_eq!(printed, lines, "{program}");
    }
}

/// Asserts that the value of `program` is `expected`, which is JSON.
#[track_caller]
pub fn assert_value(program: &str, expected: &str) {
    assert_prints(program, &[], expected);
}

/// Asserts that `program` ends with this status, and a report that has each of `phrases`.
#[track_caller]
pub fn assert_fails(program: &str, status: i32, phrases: &[&str]) {
    for run in eval_in_each_world(program) {
        assert_eq!(run.status, status, "{program}\n{}{}", run.output, run.errors);
        for phrase in phrases {
            assert!(run.errors.contains(phrase), "{program}\nwanted {phrase:?} in:\n{}", run.errors);
        }
    }
}

/// Asserts that `program` ends with an uncaught error of this type.
#[track_caller]
pub fn assert_throws(program: &str, kind: &str) {
    assert_fails(program, 1, &[&format!("error[{kind}]")]);
}

/// A Python that has the clients which are not ours.
pub fn python() -> String {
    std::env::var("TEST_PYTHON").unwrap_or("python3".into())
}
