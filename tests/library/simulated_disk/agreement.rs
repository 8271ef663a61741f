//! The simulated disk gives what the real one gives, and leaves the real one alone.

use std::os::unix::fs::symlink;

use fastrand::Rng;
use serde_json::json;

use super::{only_outcome, program};
use crate::common::project::{Project, assert_has};

/// `DISK_SEEDS=1000` tries more.
const QUICK_SEEDS: u64 = 6;

const OPERATIONS: usize = 120;

/// Files, folders, hard links, and links to each, to nothing and in a circle.
fn furnished() -> Project {
    let project = Project::new(&[("a", "one\n"), ("d/a", "two\n"), ("d/d/b", "three")]);
    std::fs::hard_link(project.0.join("a"), project.0.join("d/b")).unwrap();
    for (target, link) in [("d", "l"), ("../a", "d/l"), ("b", "m"), ("m", "d/m"), ("../d/", "d/d/l")] {
        symlink(target, project.0.join(link)).unwrap();
    }
    project
}

/// It has no `..`, and nothing here makes a link, but one that is moved may lead a level or two up.
fn path(random: &mut Rng) -> String {
    let names = ["a", "b", "c", "d", "d", "d", "l", "m", "."];
    let depth = [1, 1, 1, 2, 2, 3][random.usize(..6)];
    let parts: Vec<_> = (0..depth).map(|_| names[random.usize(..names.len())]).collect();
    format!("{:?}", parts.join("/") + if random.u8(..12) == 0 { "/" } else { "" })
}

fn operation(random: &mut Rng, number: usize) -> String {
    let (one, other, text) = (path(random), path(random), format!("\"{number}\\n\""));
    match random.u8(..20) {
        0 => format!("(jaspr.file.write! {text} {one})"),
        1 => format!("(jaspr.file.write! {text} {one} {{atomic: false}})"),
        2 => format!("(jaspr.file.write! (map! str (upto! 3)) {one})"),
        3 => format!("(jaspr.file.append! {text} {one} {{sync: {}}})", random.bool()),
        4 => format!("(jaspr.file.copy! {one} {other} {{atomic: {}}})", random.bool()),
        5..8 => format!("(jaspr.file.rename! {one} {other})"),
        8..11 => format!("(jaspr.file.make-dir! {one})"),
        11 => format!("(jaspr.file.remove! {one})"),
        12 => format!("(jaspr.file.remove! {one} {{recursive: {}}})", random.bool()),
        13 | 14 => format!("(jaspr.file.read! {one})"),
        15 => format!("(collect! (jaspr.file.lines! {one}))"),
        16 => format!("(jaspr.file.list! {one})"),
        17 => format!("(jaspr.file.glob! (str {one} \"/*\"))"),
        _ => format!("(case (jaspr.file.stat! {one}) {{kind: 'file, size}} size {{kind}} kind _ null)"),
    }
}

#[test]
fn random_operations_have_the_results_and_errors_of_a_real_disk() {
    for seed in 0..std::env::var("DISK_SEEDS").map_or(QUICK_SEEDS, |count| count.parse().unwrap()) {
        let mut random = Rng::with_seed(seed);
        let mut operations: Vec<_> = (0..OPERATIONS).map(|number| operation(&mut random, number)).collect();
        operations.push(
            r#"(map (fn p ([] p (try (jaspr.file.read! p) {cause} cause))) (jaspr.file.glob! "**"))"#.into(),
        );
        let steps =
            operations.iter().map(|it| format!("(print! ([] (try {it} {{err, why}} ([] err why))))\n"));
        let source = format!("(seq {})", steps.collect::<String>());

        // The folder is deep enough within another that no link leads out of that.
        let (outer, inner) = (Project::new(&[("x/y/z", "")]), furnished());
        let project = Project(outer.0.join("x/y/inner"));
        std::fs::rename(&inner.0, &project.0).unwrap();
        let (simulated, real) = (project.simulate(&[], &source), project.jaspr(&["eval", &source]));
        assert_eq!((simulated.status, real.status), (0, 0), "{}{}", simulated.errors, real.errors);
        for ((operation, simulated), real) in
            operations.iter().zip(simulated.output.lines()).zip(real.output.lines())
        {
            assert_eq!(simulated, real, "seed {seed}: {operation}");
        }
    }
}

#[test]
fn odd_paths_fail_as_they_really_do() {
    let long = "x".repeat(300);
    for path in [
        "d/../a",
        "d/d/..",
        "a/..",
        "l/../m",
        "c/../e",
        "a\\u0000",
        &long,
        &format!("{long}/a"),
        &"d/".repeat(2100),
    ] {
        let calls = ["(jaspr.file.read! p)", "(jaspr.file.list! p)", "(append! 'x p)", "(write! 'x p)"];
        let calls = calls.iter().chain(&[
            "(jaspr.file.make-dir! p)",
            "(jaspr.file.rename! 'd/a p)",
            "(jaspr.file.remove! p)",
        ]);
        let steps: String = calls.map(|call| format!("(print! (cause! (fn {call})))")).collect();
        assert_eq!(
            furnished()
                .eval_in_both_worlds(&program(&format!("(let {{p: \"{path}\"}} (seq {steps}))")))
                .status,
            0
        );
    }
}

#[test]
fn each_host_has_a_disk_of_its_own_over_the_real_one() {
    let body = r#"(seq-let out (chan! 2)
                           add! (fn name (jaspr.sim.host! name (fn (seq (append! name 'a) (send! (read! 'a) out)))))
                    (seq (jaspr.file.remove! 'a) (add! "x") (seq-let x (recv! out) (seq (add! "y") ([] x (recv! out) (read! 'a))))))"#;
    assert_eq!(only_outcome(&furnished(), body), json!(["one\nx", "one\ny", null]));
}

#[test]
fn times_are_virtual_and_temporary_names_follow_the_seed() {
    let body = "(seq (sleep 5000) (write! 'x 'f) ([] (map (fn p ('modified (jaspr.file.stat! p))) '[a f]) (jaspr.file.temp-dir!)))";
    let project = furnished();
    let [one, again] = [(); 2].map(|()| project.simulate(&["--seed=3"], &program(body)).output);
    let (times, folder): ([u64; 2], std::path::PathBuf) = serde_json::from_str(&one).unwrap();
    assert_eq!((times, &one), ([946_684_800_000, 946_684_805_000], &again));
    assert!(!folder.exists());
}

#[test]
fn a_file_is_followed_through_rotation_and_truncation() {
    let body = r#"(seq-let lines (jaspr.file.follow! 'log {from: 'start, interval-ms: 1})
                           a (recv! lines)
                           b (seq (jaspr.file.rename! 'log 'old) (append! "two\n" 'old) (append! "three\n" 'log) (recv! lines))
                           c (recv! lines)
                           d (seq (write! "4\n" 'log {atomic: false}) (recv! lines))
                    ([] a b c d))"#;
    assert_eq!(only_outcome(&Project::new(&[("log", "one\n")]), body), json!(["one", "two", "three", "4"]));
}

#[test]
fn a_long_copy_takes_time_and_can_be_cancelled() {
    let body = r#"(seq-let outcome (cause! (fn (timeout 5 (jaspr.file.copy! "/dev/zero" 'f)))) ([] outcome (read! 'f)))"#;
    assert_eq!(only_outcome(&Project::new(&[("f", "old")]), body), json!(["Timeout", "old"]));
}

#[test]
fn standard_output_and_the_plain_devices_work_and_others_are_refused() {
    let body = r#"(seq (print! 1) (write! "2\n" "/dev/stdout") (write! 'x "/dev/null")
                       ([] (read! "/dev/null") (cause! (fn (write! 'x "/dev/full"))) (starts-with? "Name:" (read! "/proc/self/status"))))"#;
    let project = Project::new(&[]);
    assert_eq!(project.eval_in_both_worlds(&program(body)).output, "1\n2\n[\"\",\"StorageFull\",true]\n");
    let (pipe, mode) = (project.0.join("pipe"), rustix::fs::Mode::RWXU);
    rustix::fs::mknodat(rustix::fs::CWD, &pipe, rustix::fs::FileType::Fifo, mode, 0).unwrap();
    for call in ["(read! 'pipe)", "(append! 'x 'pipe)", "(read! \"/dev/stdin\")", "(write! 'x \"/dev/fd/0\")"]
    {
        assert_has(&project.simulate(&[], &program(call)).errors, &["cannot be simulated"]);
    }
}
