//! The examples in README.md and in every page under docs/ do what the page says.
//!
//! A new page is found by itself. An example runs if it is written in one of these ways:
//!
//! - A `jaspr` block inside a block quote: each form is truthy, or equals the data after its `;=`. The
//!   page's other `jaspr` blocks are one module, which the examples see. It must load, and
//!   check.rs wants `jaspr check` to find nothing in it. The pages on sockets, HTTP, files and SQLite also run
//!   under `--simulate`, and those on simulation only so.
//! - A `console` block: a line that begins with `$ ` is a command for `sh`, and the lines after it are what
//!   it prints, on both streams. A line of `…` stands for any lines, and `…` in a line for any text. The
//!   commands of a page share a new folder that has a copy of `examples`. `$ cd FOLDER` holds for the rest
//!   of the page, and `$ cat FILE` makes FILE of the lines shown if it is not there, but never an example. A
//!   command must end by itself, and succeed unless it shows some output.
//! - A `text` block that begins with `jaspr> `: its inputs are piped to a REPL under seed 0, which must
//!   print the values shown. One that resumes a throw needs a terminal, and belongs in repl.rs.
//!
//! Any other block, such as `sh`, is not run.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use pulldown_cmark::{CodeBlockKind, Event, Parser, Tag, TagEnd};

use crate::common::jaspr;
use crate::common::project::Project;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

fn pages() -> Vec<PathBuf> {
    let (mut pages, mut folders) =
        (vec![Path::new(ROOT).join("README.md")], vec![Path::new(ROOT).join("docs")]);
    while let Some(folder) = folders.pop() {
        for path in folder.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
            if path.is_dir() {
                folders.push(path);
            } else if path.extension().is_some_and(|end| end == "md") {
                pages.push(path);
            }
        }
    }
    pages
}

/// The text of each block of `page` that is fenced with `language`.
fn blocks(page: &Path, language: &str) -> Vec<String> {
    let (text, mut blocks, mut is_wanted) = (std::fs::read_to_string(page).unwrap(), Vec::new(), false);
    for event in Parser::new(&text) {
        match event {
            Event::Start(Tag::CodeBlock(CodeBlockKind::Fenced(info))) if *info == *language => {
                is_wanted = true;
                blocks.push(String::new());
            }
            Event::End(TagEnd::CodeBlock) => is_wanted = false,
            Event::Text(text) if is_wanted => blocks.last_mut().unwrap().push_str(&text),
            _ => {}
        }
    }
    blocks
}

/// Each input of a transcript, with the lines that follow it.
fn exchanges<'a>(transcript: &'a str, prompt: &str) -> Vec<(&'a str, Vec<&'a str>)> {
    let mut exchanges: Vec<(_, Vec<_>)> = Vec::new();
    for line in transcript.lines() {
        match line.strip_prefix(prompt) {
            Some(input) => exchanges.push((input, Vec::new())),
            None => exchanges.last_mut().expect("a transcript begins with a prompt").1.push(line),
        }
    }
    exchanges
}

fn is_as_shown(printed: &str, shown: &[&str]) -> bool {
    let line = |line: &&str| match line.trim_end() {
        "…" => "(.*\n)*".to_owned(),
        line => regex::escape(line).replace('…', ".*") + " *\n",
    };
    let pattern = format!("^{}\n*$", shown.iter().map(line).collect::<String>());
    regex::Regex::new(&pattern).unwrap().is_match(&format!("{printed}\n"))
}

/// A page that shows an example which is missing is wrong, and nothing is written outside the page's folder.
fn may_be_made(file: &Path, project: &Project) -> bool {
    let (own, folder) = (project.0.canonicalize().unwrap(), file.parent().unwrap().canonicalize());
    folder.is_ok_and(|folder| folder.starts_with(&own) && !folder.starts_with(own.join("examples")))
}

#[test]
fn a_transcript_makes_files_only_in_its_own_folder() {
    let project = Project::new(&[]);
    std::fs::create_dir(project.0.join("examples")).unwrap();
    let files =
        ["new", "examples/../new", "examples/new", "../new", concat!(env!("CARGO_MANIFEST_DIR"), "/new")];
    assert_eq!(
        files.map(|file| may_be_made(&project.0.join(file), &project)),
        [true, true, false, false, false]
    );
}

#[test]
fn quoted_examples_hold() {
    let mut passed = 0;
    // tests/daemons/nats runs the pages that need a server.
    for page in pages().into_iter().filter(|page| !page.to_str().unwrap().ends_with("nats.md")) {
        let worlds: &[&[&str]] = match page.file_name().unwrap().to_str().unwrap() {
            "simulation.md" | "jaspr.sim.md" => &[&["--simulate"]],
            "http.md" | "web.md" | "jaspr.http.md" | "jaspr.net.md" => &[&[], &["--simulate"]],
            "actors.md" | "formats.md" | "logs.md" | "sqlite.md" => &[&[], &["--simulate"]],
            "jaspr.actor.md" | "jaspr.csv.md" | "jaspr.file.md" | "jaspr.sqlite.md" => {
                &[&[], &["--simulate"]]
            }
            _ => &[&[]],
        };
        for world in worlds {
            let run = Project::new(&[])
                .jaspr(&[&["test", "--timeout=120", page.to_str().unwrap()], *world].concat());
            let count =
                run.output.strip_suffix(" passed, 0 failed\n").and_then(|count| count.parse::<usize>().ok());
            passed +=
                count.unwrap_or_else(|| panic!("{} {world:?}\n{}{}", page.display(), run.output, run.errors));
        }
    }
    assert!(passed > 0);
}

#[test]
fn shell_transcripts_are_what_the_commands_print() {
    let binaries = Path::new(env!("CARGO_BIN_EXE_jaspr")).parent().unwrap();
    let search_path = format!("{}:{}", binaries.display(), std::env::var("PATH").unwrap());
    let mut commands = 0;
    for page in pages() {
        let (project, transcripts) = (Project::new(&[]), blocks(&page, "console"));
        if !transcripts.is_empty() {
            let mut copy = Command::new("cp");
            assert!(
                copy.arg("-RL")
                    .arg(Path::new(ROOT).join("examples"))
                    .arg(&project.0)
                    .status()
                    .unwrap()
                    .success()
            );
        }
        let mut folder = project.0.clone();
        for (command, shown) in transcripts.iter().flat_map(|transcript| exchanges(transcript, "$ ")) {
            if let Some(path) = command.strip_prefix("cd ").filter(|path| !path.contains(' ')) {
                folder.push(path);
                continue;
            } else if let Some(file) = command.strip_prefix("cat ")
                && !file.contains(' ')
                && !folder.join(file).exists()
            {
                assert!(may_be_made(&folder.join(file), &project), "{}: there is no {file}", page.display());
                std::fs::write(folder.join(file), shown.join("\n") + "\n").unwrap();
            }
            let mut shell = Command::new("sh");
            shell.args(["-c", &format!("exec 2>&1\n{command}")]).env("PATH", &search_path);
            let done = shell.current_dir(&folder).stdin(Stdio::null()).output().unwrap();
            let printed = String::from_utf8(done.stdout).unwrap();
            let holds = is_as_shown(&printed, &shown) && (done.status.success() || !shown.is_empty());
            assert!(holds, "{}\n$ {command}\n{printed}{}", page.display(), done.status);
            commands += 1;
        }
    }
    assert!(commands > 0);
}

#[test]
fn repl_transcripts_show_the_values_of_their_inputs() {
    let is_session = |block: &String| block.starts_with("jaspr> ") && !block.contains("\nresume> ");
    let sessions: Vec<_> = pages().iter().flat_map(|page| blocks(page, "text")).filter(is_session).collect();
    for session in &sessions {
        let (inputs, shown): (Vec<_>, Vec<_>) = exchanges(session, "jaspr> ").into_iter().unzip();
        // Only a terminal is told what was defined.
        let shown: Vec<_> = shown.concat().into_iter().filter(|line| !line.starts_with("defined ")).collect();
        // The last input lets background fibers finish before the end cancels them.
        let run = jaspr(&["repl", "--seed=0"], inputs.join("\n") + "\n(sleep 1000)\n");
        assert!(
            is_as_shown(&run.output, &[shown, vec!["null"]].concat()),
            "{session}\n{}{}",
            run.output,
            run.errors
        );
    }
    assert!(!sessions.is_empty());
}
