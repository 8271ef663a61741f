//! Warnings: a file for each kind, then when they are shown, `--fix`, and their cost.

mod binds_anything;
mod closed_by_try;
mod fixing;
mod quote_in_data;
mod quoted_name;
mod runs_ahead;
mod showing;
mod sizes;
mod unordered;
mod waits_for_itself;

use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::common::project::Project;
use crate::common::{Run, jaspr};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

const KINDS: [&str; 7] =
    ["QuotedName", "QuoteInData", "BindsAnything", "WaitsForItself", "Unordered", "ClosedByTry", "RunsAhead"];

/// The warnings in the output of `check --format=json`.
fn warnings_in(run: &Run) -> Vec<Value> {
    let findings: Vec<Value> = serde_json::from_str(&run.output).expect(&run.errors);
    findings.into_iter().filter(|finding| finding["severity"] == "warning").collect()
}

/// It has no syntax error, since that would end the check.
fn warnings_of(program: &str) -> Vec<Value> {
    let run = jaspr(&["check", "--timeout=120", "--format=json", "-"], program);
    assert!(matches!(run.status, 0 | 1), "{}\n{}", run.output, run.errors);
    warnings_in(&run)
}

/// Asserts that `fault` finds nothing wrong with any case, and otherwise lists all that it finds.
#[track_caller]
fn assert_all<T>(cases: &[T], fault: impl Fn(&T) -> Option<String>) {
    let faults: Vec<_> = cases.iter().filter_map(fault).collect();
    assert!(faults.is_empty(), "{}", faults.join("\n\n"));
}

fn summary(program: &str, warnings: &[Value]) -> String {
    let line =
        |it: &Value| format!("\n    {} {} {} {}", it["kind"], it["fixable"], it["message"], it["hint"]);
    program.to_owned() + &warnings.iter().map(line).collect::<String>()
}

#[track_caller]
fn assert_quiet(programs: &[&str]) {
    assert_all(programs, |program| {
        Some(warnings_of(program)).filter(|found| !found.is_empty()).map(|found| summary(program, &found))
    });
}

/// Asserts that each program has one warning, which `--fix` leaves alone and whose hint has the text beside it.
#[track_caller]
fn assert_advises(kind: &str, cases: &[(&str, &str)]) {
    assert_all(cases, |(program, advice)| {
        let found = warnings_of(program);
        let is_right = matches!(found.as_slice(), [only]
            if only["kind"] == kind && only["fixable"] == false && only["hint"].as_str().unwrap().contains(advice));
        (!is_right).then(|| summary(program, &found))
    });
}

/// Asserts that each program has only warnings of `kind`, and that `--fix` makes it the one beside it, which has none.
#[track_caller]
fn assert_fixes(kind: &str, cases: &[(&str, &str)]) {
    assert_all(cases, |(program, corrected)| {
        let (found, project) = (warnings_of(program), Project::new(&[("main.jaspr", program)]));
        let left = warnings_in(&project.jaspr(&["check", "--fix", "--format=json", "main.jaspr"]));
        let fixed = std::fs::read_to_string(project.0.join("main.jaspr")).unwrap();
        let is_right = found.iter().all(|it| it["kind"] == kind) && fixed == *corrected && left.is_empty();
        (!is_right).then(|| format!("{}\n  became {}", summary(program, &found), summary(&fixed, &left)))
    });
}

fn golden_folder() -> PathBuf {
    Path::new(ROOT).join("tests/command_line/warnings/golden")
}

/// `UPDATE_GOLDEN=1` rewrites the files.
#[test]
fn each_kind_is_rendered_as_its_golden_file_has_it() {
    for kind in KINDS {
        let (name, golden) = (format!("{kind}.jaspr"), golden_folder().join(format!("{kind}.txt")));
        let project =
            Project::new(&[(&name, &std::fs::read_to_string(golden_folder().join(&name)).unwrap())]);
        let run = project.jaspr(&["check", &name]);
        if std::env::var_os("UPDATE_GOLDEN").is_some() {
            std::fs::write(&golden, &run.output).unwrap();
        }
        assert_eq!((run.status, run.errors.as_str()), (0, ""), "{}", run.output);
        assert!(run.output.starts_with(&format!("warning[{kind}]")), "{}", run.output);
        assert_eq!(run.output, std::fs::read_to_string(golden).unwrap());
    }
}

#[test]
fn the_projects_own_code_has_none() {
    // A program may not define a name such as `jaspr.file.lines!`, so the library's pages are checked as copies.
    let (pages, full_name) = (Project::new(&[]), regex::Regex::new(r"(?m)^(%?)jaspr\.\w+\.").unwrap());
    for page in Path::new(ROOT).join("src/library/pages").read_dir().unwrap().map(Result::unwrap) {
        let text = std::fs::read_to_string(page.path()).unwrap();
        pages.write(page.file_name().to_str().unwrap(), &*full_name.replace_all(&text, "${1}own-"));
    }
    let paths = ["README.md", "docs", "examples", "benches", pages.0.to_str().unwrap()];
    let run = jaspr(&[&["check", "--timeout=120", "--format=json"], &paths[..]].concat(), "");
    assert_eq!(warnings_in(&run), Vec::<Value>::new());
    // These would have ended the check of a file before its search.
    let has_stopped = ["\"BadName\"", "\"BadModule\""].iter().any(|kind| run.output.contains(kind));
    assert!(matches!(run.status, 0 | 1) && !has_stopped, "{}", run.output);
}

#[test]
fn the_table_of_common_mistakes_links_each_kind_to_its_fix() {
    let page = |name: &str| std::fs::read_to_string(Path::new(ROOT).join("docs").join(name)).unwrap();
    for kind in KINDS {
        assert!(page("mistakes.md").contains(&format!("(warnings.md#{})", kind.to_lowercase())), "{kind}");
        assert!(page("warnings.md").contains(&format!("\n## `{kind}`\n")), "{kind}");
    }
}
