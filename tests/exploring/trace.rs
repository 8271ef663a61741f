//! `--trace`, as Chrome trace events and as a Mermaid diagram.

use serde_json::Value;

use crate::common::project::Project;
use crate::common::{Run, jaspr};

const EXCHANGE: &str =
    "(let {c: (chan! \"jobs\")} (par (seq (send! 1 c) (send! 2 c)) (+ (recv! c) (recv! c))))";

fn traced(name: &str, arguments: &[&str], input: &str) -> (Run, String) {
    let project = Project::new(&[]);
    let path = project.file(name, "");
    let run = jaspr(&[&["--trace", &path], arguments].concat(), input);
    (run, std::fs::read_to_string(path).unwrap())
}

fn events(trace: &str, phase: &str) -> Vec<Value> {
    let trace: Value = serde_json::from_str(trace).unwrap();
    trace["traceEvents"].as_array().unwrap().iter().filter(|event| event["ph"] == phase).cloned().collect()
}

#[test]
fn each_message_is_an_arrow_forwards_in_time_between_named_threads_on_both_schedulers() {
    for flags in [["--threads", "2"], ["--seed", "0"], ["--seed", "1"], ["--seed", "2"]] {
        for command in ["eval", "run"] {
            let (_, trace) = traced("arrows.json", &[command, flags[0], flags[1], "-"], EXCHANGE);
            let (starts, finishes, names) = (events(&trace, "s"), events(&trace, "f"), events(&trace, "M"));
            assert_eq!((starts.len(), finishes.len()), (2, 2), "{flags:?}\n{trace}");
            assert_eq!(events(&trace, "B").len(), events(&trace, "E").len());
            for start in starts {
                let finish = finishes.iter().find(|finish| finish["id"] == start["id"]).unwrap();
                assert!(start["ts"].as_f64() < finish["ts"].as_f64() && start["tid"] != finish["tid"]);
                let thread = names.iter().find(|name| name["tid"] == start["tid"]).unwrap();
                assert!(thread["args"]["name"].as_str().unwrap().contains("<stdin>:1:"));
            }
        }
    }
}

#[test]
fn a_file_that_ends_in_mmd_is_a_sequence_diagram() {
    let (run, diagram) = traced("exchange.mmd", &["eval", "--seed", "0", EXCHANGE], "");
    assert_eq!(run.output, "3\n");
    assert!(diagram.starts_with("sequenceDiagram\n    participant f1 as fiber 1"), "{diagram}");
    let arrows: Vec<_> =
        diagram.lines().filter_map(|line| line.split_once("->>")?.1.split_once(": ")).collect();
    assert_eq!([arrows[0].1, arrows[1].1], ["sent 1 on channel \"jobs\"", "sent 2 on channel \"jobs\""]);
}

#[test]
fn a_programs_text_stays_text() {
    let program = r#"(let {c: (chan! "a;b\n%%" 1)} (seq (send! "<b>#\"\n" c) (print! (recv! c))))"#;
    let (_, diagram) = traced("text.mmd", &["eval", program], "");
    for line in diagram.lines().skip(1) {
        assert!(
            ["    participant f", "    Note over f", "    f"].iter().any(|start| line.starts_with(start))
        );
        assert!(
            !line.contains(['<', '%']) && line.matches('#').count() == line.matches(';').count(),
            "{line}"
        );
    }
    let (_, trace) = traced("text.json", &["eval", program], "");
    assert!(events(&trace, "X").iter().any(|step| step["name"] == r#"printed "<b>#\"\n""#), "{trace}");
}

#[test]
fn a_trace_is_written_after_a_throw_a_deadlock_or_an_exit() {
    for (ending, status) in [("(throw 'oops)", 1), ("(never)", 3), ("(exit! 9)", 9)] {
        let (run, trace) = traced("ending.json", &["eval", &format!("(seq (close! (chan!)) {ending})")], "");
        assert_eq!((run.status, &events(&trace, "X")[0]["name"]), (status, &"closed channel 1".into()));
    }
}

#[test]
fn each_test_is_a_process() {
    for flags in [&["--seed", "0"][..], &["--real-time"], &["--explore", "3"]] {
        let (_, trace) = traced("tests.json", &[&["test", "examples/races/fixed"], flags].concat(), "");
        assert_eq!(events(&trace, "M").iter().filter(|event| event["name"] == "process_name").count(), 3);
    }
}

#[test]
fn a_file_that_cannot_be_written_is_refused_before_the_run() {
    let run = jaspr(&["eval", "--trace", "no/such/folder/trace.json", "(print! 'ran)"], "");
    assert_eq!((run.status, run.output.as_str()), (2, ""));
    assert!(run.errors.contains("no/such/folder/trace.json"));
}

#[test]
fn a_program_is_never_overwritten_by_its_trace() {
    let project = Project::new(&[]);
    let path = project.file("precious.jaspr", "{test.it: true}");
    assert_eq!(jaspr(&["test", "--trace", &path], "").status, 2);
    assert_eq!(std::fs::read_to_string(path).unwrap(), "{test.it: true}");
}

#[test]
fn tracing_does_not_change_what_a_seed_does() {
    let program = "(let {c: (chan!), r: (ref! 0)}
                     (do (map (fn n (seq (swap! inc r) (sleep n) (print! n) (send! n c))) '[1 1 1 2])
                         (resolve ([] (take! 4 c) (get! r) (seq (sleep 9) (jaspr.time.monotonic!))))))";
    for seed in ["0", "1", "2", "3", "4", "5"] {
        let arguments = ["eval", "--seed", seed, program];
        assert_eq!(traced("same.json", &arguments, "").0.output, jaspr(&arguments, "").output);
    }
}
