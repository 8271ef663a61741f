//! Printing a command's results and reports, and the exit status that goes with each.

use super::Status;
use super::console::Terminal;
use super::style::has_colour;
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

/// Prints a fully resolved value as one line of JSON.
pub(super) fn print_json(value: &Value) -> Status {
    json_line(value)
        .map_or_else(|error| fail(&Diagnostic::of_thrown(&error.into())), |line| print_text(&(line + "\n")))
}

/// Prints whole lines. It is no failure if their reader has seen enough.
pub(super) fn print_text(text: &str) -> Status {
    match Terminal.write_line(Stream::Output, text) {
        Err(cause) if cause.kind() != std::io::ErrorKind::BrokenPipe => {
            fail(&Diagnostic::new("WriteFailed", format!("could not write the result: {cause}")))
        }
        _ => Status::Success,
    }
}

/// Reports a failure that has no place.
pub(super) fn fail(diagnostic: &Diagnostic) -> Status {
    report(diagnostic, &Sources::default());
    Status::Failure
}

pub(super) fn misuse(why: &str, hint: &str) -> Status {
    refuse(&Diagnostic::new("", why).hint(hint), &Sources::default())
}
