//! Files of cases, each a command with its standard input and what it must give.
//!
//! | line | meaning |
//! | --- | --- |
//! | `@ eval -` | the arguments of the cases that follow |
//! | `--- name` | begins a case, whose unmarked lines are its standard input |
//! | `>> text` | the next line of standard output |
//! | `=> json` | the last line of standard output, as a JSON value |
//! | `~~ text` | standard output has this text somewhere, and may have anything else |
//! | `!! status text` | the exit status, and text that standard error has |
//! | `%% text` | a remark |
//!
//! Without a `!!` line, the status must be 0 and standard error empty.

use std::path::Path;

use serde_json::Value;

use super::command;
use super::daemon::Daemon;

#[derive(Default)]
struct Case<'a> {
    name: &'a str,
    arguments: Vec<String>,
    input: Vec<&'a str>,
    lines: Vec<&'a str>,
    value: Option<Value>,
    phrases: Vec<&'a str>,
    ending: Option<(i32, &'a str)>,
}

/// Asserts that every case in `text` holds in `folder`, with `options` after its subcommand.
#[track_caller]
pub fn assert_cases_hold(text: &str, folder: &Path, options: &[&str]) {
    let cases = parse(text);
    assert!(!cases.is_empty(), "there are no cases");
    // A case that fails prints why, and the rest still run.
    let fails = |case: &&Case| std::panic::catch_unwind(|| case.assert_holds(folder, options)).is_err();
    let failed: Vec<_> = cases.iter().filter(fails).map(|case| case.name).collect();
    assert!(failed.is_empty(), "these cases failed with the options {options:?}: {failed:#?}");
}

fn parse(text: &str) -> Vec<Case<'_>> {
    let (mut cases, mut arguments) = (Vec::<Case>::new(), Vec::new());
    for line in text.lines() {
        let (mark, rest) = line.split_once(' ').unwrap_or((line, ""));
        match (mark, cases.last_mut()) {
            ("%%", _) => {}
            ("@", _) => arguments = shlex::split(rest).unwrap_or_else(|| panic!("bad quoting in {line}")),
            ("---", _) => cases.push(Case { name: rest, arguments: arguments.clone(), ..Case::default() }),
            (_, None) => assert_eq!(line, "", "a line comes before the first case"),
            (">>", Some(case)) => case.lines.push(rest),
            ("=>", Some(case)) => case.value = Some(serde_json::from_str(rest).expect(line)),
            ("~~", Some(case)) => case.phrases.push(rest),
            ("!!", Some(case)) => {
                let (status, phrase) = rest.split_once(' ').unwrap_or((rest, ""));
                case.ending = Some((status.parse().expect(line), phrase));
            }
            (_, Some(case)) => case.input.push(line),
        }
    }
    cases
}

impl Case<'_> {
    fn assert_holds(&self, folder: &Path, options: &[&str]) {
        let Case { name, arguments, lines, value, phrases, ending, .. } = self;
        let expects_lines = !lines.is_empty() || value.is_some();
        assert!(expects_lines || !phrases.is_empty() || ending.is_some(), "{name}: it expects nothing");

        let (subcommand, rest) = arguments.split_at(arguments.len().min(1));
        let mut process = Daemon::of(command().current_dir(folder).args(subcommand).args(options).args(rest));
        let input = self.input.join("\n");
        if !input.trim_end().is_empty() {
            process.write(format!("{}\n", input.trim_end()));
        }
        process.close_input();
        let run = process.finish();

        let report = format!("{name}\n{}{}", run.output, run.errors);
        match *ending {
            Some((status, phrase)) => {
                assert_eq!(run.status, status, "{report}");
                assert!(run.errors.contains(phrase), "wanted {phrase:?}: {report}");
            }
            None => assert_eq!((run.status, run.errors.as_str()), (0, ""), "{report}"),
        }
        for phrase in phrases {
            assert!(run.output.contains(phrase), "wanted {phrase:?}: {report}");
        }
        if expects_lines || phrases.is_empty() {
            let mut printed: Vec<_> = run.output.lines().collect();
            if value.is_some() {
                assert_eq!(
                    &printed.pop().and_then(|last| serde_json::from_str(last).ok()),
                    value,
                    "{report}"
                );
            }
            assert_eq!(&printed, lines, "{report}");
        }
    }
}
