//! Printing a command's results and reports, and the exit status that goes with each.

use super::Status;
use super::console::Terminal;
use super::style::has_colour;
use crate::library::indented_json;
use crate::syntax::{Diagnostic, Sources};
use crate::value::{Value, json_line};
use crate::vm::{Console, Stream};

pub(super) fn report(diagnostic: &Diagnostic, sources: &Sources) {
    // With standard error gone there is nobody left to tell.
    let _ = Terminal
        .write_line(Stream::Error, &(diagnostic.render(sources, has_colour(&std::io::stderr())) + "\n"));
}

/// Prints a diagnostic that is a command's result.
pub(super) fn print_report(diagnostic: &Diagnostic, sources: &Sources) {
    print_line(&diagnostic.render(sources, has_colour(&std::io::stdout())));
}

/// For a command whose exit status still tells the result if nobody reads its output.
pub(super) fn print_line(line: &str) {
    let _ = Terminal.write_line(Stream::Output, &format!("{line}\n"));
}

/// Reports input that cannot be used.
pub(super) fn refuse(diagnostic: &Diagnostic, sources: &Sources) -> Status {
    report(diagnostic, sources);
    Status::BadInput
}

/// How results are printed.
#[derive(clap::Args, Clone, Copy, Default)]
pub(super) struct Layout {
    /// Print a result that is a string as it is, without quotes
    #[arg(long, short)]
    pub(super) raw: bool,
    /// Print JSON over several lines, indented
    #[arg(long)]
    pub(super) pretty: bool,
}

impl Layout {
    /// Prints a fully resolved value.
    pub(super) fn print(self, value: &Value) -> Status {
        let text = match value.as_str().filter(|_| self.raw) {
            Some(string) => Ok(string.to_owned()),
            None if self.pretty => json_line(value).and_then(|line| indented_json(&line)),
            None => json_line(value),
        };
        text.map_or_else(
            |error| fail(&Diagnostic::of_thrown(&error.into())),
            |text| print_text(&(text + "\n")),
        )
    }
}

/// Prints a fully resolved value as one line of JSON.
pub(super) fn print_json(value: &Value) -> Status {
    Layout::default().print(value)
}

/// Prints whole lines. It is no failure if their reader has seen enough.
pub(super) fn print_text(text: &str) -> Status {
    let failure = Terminal.write_line(Stream::Output, text).err();
    failure.as_ref().and_then(unwritten).map_or(Status::Success, |report| fail(&report))
}

/// None if the reader has only seen enough, as `head` does.
pub(super) fn unwritten(cause: &std::io::Error) -> Option<Diagnostic> {
    (cause.kind() != std::io::ErrorKind::BrokenPipe)
        .then(|| Diagnostic::new("WriteFailed", format!("could not write the result: {cause}")))
}

/// Reports a failure that has no place.
pub(super) fn fail(diagnostic: &Diagnostic) -> Status {
    report(diagnostic, &Sources::default());
    Status::Failure
}

pub(super) fn misuse(why: &str, hint: &str) -> Status {
    refuse(&Diagnostic::new("", why).hint(hint), &Sources::default())
}
