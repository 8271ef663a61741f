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

const HOSTILE: &str = r#"
    "test.<i>it</i>": (let {jobs: (chan! "<img src=x>" 1), seen: (ref! 0)}
      (seq (par (send! "</table><script>document.title='broken'</script>" jobs)
                (seq (recv! jobs) (set! 1 seen))
                (seq-let n (get! seen) (assert (= n 0) "\" onmouseover=\"x")))
           true))"#;

#[test]
fn a_page_holds_a_programs_text_only_as_text_and_loads_nothing() {
    let (run, page) = traced("race.html", &["test", "--explore", "50", "-"], HOSTILE);
    assert_eq!(run.status, 1);
    assert!(page.starts_with("<!doctype html>") && page.contains("&#60;img src=x&#62;"), "{page}");
    for markup in ["<script", "<img", "<i>", "<link", "\" onmouseover", "http:", "https:"] {
        assert!(!page.contains(markup), "{markup} in {page}");
    }
    assert_eq!(
        (page.matches("class=\"message\"").count(), page.matches("<tr class=\"raced\"").count()),
        (1, 2)
    );
}

#[test]
fn the_fibers_of_a_named_actor_share_a_lane() {
    let program = "(seq-let r (ref! 0)
                            a (jaspr.actor.start! 0 (fn s _ {state: s, reply: (resolve ([] (get! r) (get! r)))}) {name: 'cell})
                     (jaspr.actor.call! 1 a))";
    let (_, page) = traced("actor.html", &["eval", "--seed", "1", program], "");
    assert_eq!(page.matches("<title>actor cell</title>").count(), 1, "{page}");
    assert_eq!(page.matches(" of actor cell<td class=\"what\">read 0").count(), 2, "{page}");
}

#[test]
fn a_page_of_a_long_run_keeps_both_ends() {
    let (_, page) = traced("long.html", &["eval", "--seed", "0", "(count! (upto! 3000))"], "");
    assert!(page.contains("sent 0 on") && page.contains("sent 2999 on") && page.contains("class=\"gap\""));
    assert!(page.matches("<tr").count() < 4000);
}

#[test]
#[ignore = "needs chromium, and playwright in the Python that TEST_PYTHON names"]
fn a_browser_shows_lanes_arrows_and_the_race_beside_their_rows() {
    let project = Project::new(&[]);
    let page = project.file("race.html", "");
    assert_eq!(jaspr(&["test", "--explore", "50", "--trace", &page, "-"], HOSTILE).status, 1);
    let screenshot = concat!(env!("CARGO_TARGET_TMPDIR"), "/trace.png");
    let mut browser = std::process::Command::new(crate::common::python());
    assert!(browser.args(["tests/exploring/trace.py", &page, screenshot]).status().unwrap().success());
}
