//! `jaspr check`.

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use hashbrown::HashSet;
use serde_json::json;

use super::Status;
use super::console::Terminal;
use super::discovery::{Found, discover_in};
use super::guest_findings;
use super::input::name_of;
use super::language::Choice;
use super::options::Options;
use super::printing::{print_line, print_report, report};
use super::units::parse_limit;
use crate::syntax::{Diagnostic, Sources};
use crate::tools::checking::{Findings, check};
use crate::value::Place;
use crate::vm::{Console, Stream};

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Files and folders to check, or - for standard input
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    language: Choice,
    /// How to print what is found
    #[arg(long, value_enum, default_value_t = Format::Text)]
    format: Format,
    /// Seconds that the macros of one definition get, and each call of a `check.` function
    #[arg(long, value_name = "SECONDS", value_parser = parse_limit, default_value = "3")]
    timeout: Duration,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Format {
    Text,
    /// One array of objects, on one line
    Json,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Severity {
    /// Something was left unchecked, or is only doubtful.
    Note,
    Mistake,
    /// A file could not be read.
    BadInput,
}

/// What makes two findings one: the canonical path, the line and column, and the message.
type Identity = (PathBuf, Option<(usize, usize)>, String);

struct Printer {
    format: Format,
    /// A module that several programs import is reported on once.
    seen: HashSet<Identity>,
    entries: Vec<serde_json::Value>,
    worst: Severity,
}

pub(super) fn run(arguments: Arguments, options: &Options) -> Result<ExitCode, Status> {
    let tokio = options.tokio(true)?;
    let mut printer = Printer {
        format: arguments.format,
        seen: HashSet::new(),
        entries: Vec::new(),
        worst: Severity::Note,
    };
    let language = arguments.language.given();
    let (found, passed_over) = discover_in(language, &arguments.paths, &options.confining);
    for (path, note) in guest_findings::unchecked(passed_over, &found) {
        printer.add(Severity::Note, &note, &path, &Sources::default());
    }
    if found.is_empty() {
        let name = language.0.map_or("Jaspr", |guest| guest.name());
        let endings = language
            .0
            .map_or(".jaspr files and literate Markdown".into(), |guest| guest.endings().join(", "));
        let error = Diagnostic::new("ReadFailed", format!("no {name} files were found"))
            .hint(format!("a folder is searched for {endings}; name any other file"));
        printer.add(Severity::BadInput, &error, &arguments.paths[0], &Sources::default());
    }
    for Found { path, sources, program } in found {
        match program {
            Ok(program) => {
                let Findings { mut mistakes, mut gaps } = tokio.block_on(check(&program, arguments.timeout));
                let (guest_mistakes, guest_notes) = guest_findings::of(&sources, language);
                mistakes.extend(guest_mistakes);
                gaps.extend(guest_notes);
                mistakes.iter().for_each(|mistake| printer.add(Severity::Mistake, mistake, &path, &sources));
                gaps.iter().for_each(|gap| printer.add(Severity::Note, gap, &path, &sources));
            }
            Err(error) if matches!(error.kind.as_str(), "BadModule" | "BadName") => {
                printer.add(Severity::Mistake, &error, &path, &sources);
            }
            Err(error) => printer.add(Severity::BadInput, &error, &path, &sources),
        }
    }
    if printer.format == Format::Json {
        print_line(&serde_json::Value::from(printer.entries).to_string());
    }
    Ok(ExitCode::from(match printer.worst {
        Severity::Note => Status::Success,
        Severity::Mistake => Status::Failure,
        Severity::BadInput => Status::BadInput,
    }))
}

impl Printer {
    /// `path` is the file that was being checked.
    fn add(&mut self, severity: Severity, finding: &Diagnostic, path: &Path, sources: &Sources) {
        let location = sources.locate(finding.place);
        let file = location.as_ref().map_or(path, |location| Path::new(&location.file));
        let identity = file.canonicalize().unwrap_or_else(|_| file.to_owned());
        let position = location.as_ref().map(|location| (location.line, location.column));
        if !self.seen.insert((identity, position, finding.message.clone())) {
            return;
        }
        self.worst = self.worst.max(severity);
        match (self.format, severity) {
            (Format::Json, _) => self.entries.push(entry(severity, finding, path, sources)),
            (Format::Text, Severity::BadInput) => report(finding, sources),
            (Format::Text, Severity::Mistake) => {
                print_report(finding, sources);
                print_line("");
            }
            (Format::Text, Severity::Note) => {
                let place =
                    location.map_or_else(|| name_of(path).into_owned(), |location| location.to_string());
                let line = format!("note: {place}: {}", finding.message).replace(char::is_control, " ");
                // With standard error gone there is nobody left to tell.
                let _ = Terminal.write_line(Stream::Error, &(line + "\n"));
            }
        }
    }
}

fn entry(severity: Severity, finding: &Diagnostic, path: &Path, sources: &Sources) -> serde_json::Value {
    let placed = |place: Place, message: &str| {
        let location = sources.locate(place);
        json!({
            "file": location.as_ref().map_or_else(|| name_of(path), |location| location.file.as_str().into()),
            "line": location.as_ref().map(|location| location.line),
            "column": location.as_ref().map(|location| location.column),
            "message": message,
        })
    };
    let mut entry = placed(finding.place, &finding.message);
    entry["severity"] = if severity == Severity::Note { "note" } else { "error" }.into();
    entry["kind"] = finding.kind.as_str().into();
    entry["hint"] = finding.hint.as_deref().into();
    entry["related"] = finding.related.iter().map(|(place, label)| placed(*place, label)).collect();
    entry
}
