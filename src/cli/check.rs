//! `jaspr check`.

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use hashbrown::HashSet;
use serde_json::json;

use super::Status;
use super::console::Terminal;
use super::discovery::{Found, discover_in};
use super::fixing::fix;
use super::guest_findings;
use super::input::name_of;
use super::language::Choice;
use super::options::Options;
use super::printing::{print_line, print_report, report};
use super::style::has_colour;
use super::units::parse_limit;
use super::warnings::Denial;
use crate::module::Program;
use crate::syntax::{Diagnostic, Sources};
use crate::tools::checking::warnings::{Warning, of_program};
use crate::tools::checking::{Findings, check};
use crate::value::Place;
use crate::vm::{Console, Stream};

/// Those of one program that are shown. A report takes time in proportion to its line, which may be the whole file.
pub(super) const MAX_WARNINGS: usize = 1000;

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
    /// Rewrite the files to correct the warnings that have one sure fix
    #[arg(long)]
    fix: bool,
    #[command(flatten)]
    denial: Denial,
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
    Warning {
        has_fix: bool,
    },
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
    /// The warnings that `--fix` would correct.
    fixable: usize,
}

pub(super) fn run(arguments: Arguments, options: &Options) -> Result<ExitCode, Status> {
    let tokio = options.tokio(true)?;
    let mut printer = Printer {
        format: arguments.format,
        seen: HashSet::new(),
        entries: Vec::new(),
        worst: Severity::Note,
        fixable: 0,
    };
    let denies_warnings = arguments.denial.applies(options)?;
    let language = arguments.language.given();
    let is_jaspr = language.0.is_none();
    if arguments.fix && is_jaspr {
        for (path, error) in fix(&arguments.paths, &options.confining)? {
            printer.add(Severity::BadInput, &error, &path, &Sources::default());
        }
    }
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
                if is_jaspr && !options.no_warnings {
                    printer.add_warnings(&program, &path);
                }
            }
            Err(error) if matches!(error.kind.as_str(), "BadModule" | "BadName") => {
                printer.add(Severity::Mistake, &error, &path, &sources);
            }
            Err(error) => printer.add(Severity::BadInput, &error, &path, &sources),
        }
    }
    if printer.format == Format::Json {
        print_line(&serde_json::Value::from(printer.entries).to_string());
    } else if printer.fixable > 0 && !arguments.fix {
        let plural = if printer.fixable == 1 { "" } else { "s" };
        print_line(&format!("`jaspr check --fix` can correct {} warning{plural}", printer.fixable));
    }
    Ok(ExitCode::from(match printer.worst {
        Severity::Warning { .. } if denies_warnings => Status::Failure,
        Severity::Note | Severity::Warning { .. } => Status::Success,
        Severity::Mistake => Status::Failure,
        Severity::BadInput => Status::BadInput,
    }))
}

impl Printer {
    fn add_warnings(&mut self, program: &Program, path: &Path) {
        let warnings = of_program(program);
        for Warning { report, fix, .. } in warnings.iter().take(MAX_WARNINGS) {
            self.add(Severity::Warning { has_fix: !fix.is_empty() }, report, path, &program.sources);
        }
        if let Some(next) = warnings.get(MAX_WARNINGS) {
            let why = format!("only the first {MAX_WARNINGS} of {} warnings are shown", warnings.len());
            let note = Diagnostic::new("NotChecked", why).at(next.report.place);
            self.add(Severity::Note, &note, path, &program.sources);
        }
    }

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
        self.fixable += usize::from(severity == Severity::Warning { has_fix: true });
        match (self.format, severity) {
            (Format::Json, _) => self.entries.push(entry(severity, finding, path, sources)),
            (Format::Text, Severity::BadInput) => report(finding, sources),
            (Format::Text, Severity::Mistake) => {
                print_report(finding, sources);
                print_line("");
            }
            (Format::Text, Severity::Warning { .. }) => {
                print_line(&(finding.render_warning(sources, has_colour(&std::io::stdout())) + "\n"));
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
    entry["severity"] = match severity {
        Severity::Note => "note",
        Severity::Warning { .. } => "warning",
        Severity::Mistake | Severity::BadInput => "error",
    }
    .into();
    entry["kind"] = finding.kind.as_str().into();
    entry["hint"] = finding.hint.as_deref().into();
    entry["related"] = finding.related.iter().map(|(place, label)| placed(*place, label)).collect();
    if let Severity::Warning { has_fix } = severity {
        entry["fixable"] = has_fix.into();
    }
    entry
}
