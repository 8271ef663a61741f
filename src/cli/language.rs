//! `--lang`: which language a program is in, and what becomes of a guest's result.

use std::path::Path;
use std::sync::Arc;

use clap::builder::{PossibleValuesParser, TypedValueParser};

use super::Status;
use super::console::{Terminal, take_has_printed};
use super::printing::print_text;
use crate::guest::{self, GUESTS, Guest, Purpose};
use crate::syntax::{Diagnostic, Source, Sources};
use crate::value::Value;
use crate::vm::{Console, Stream};

#[derive(clap::Args)]
pub(super) struct Choice {
    /// The language of the source [default: by the file's ending, or else jaspr]
    #[arg(long, value_name = "NAME", value_parser = parser())]
    lang: Option<Language>,
}

/// Jaspr, or a guest.
#[derive(Clone, Copy, Default)]
pub(super) struct Language(pub(super) Option<&'static dyn Guest>);

fn parser() -> impl TypedValueParser<Value = Language> {
    let names = ["jaspr"].into_iter().chain(GUESTS.iter().map(|guest| guest.name()));
    PossibleValuesParser::new(names).map(|name| Language(guest::named(&name)))
}

impl Choice {
    /// Jaspr, unless `--lang` names a guest.
    pub(super) fn given(&self) -> Language {
        self.lang.unwrap_or_default()
    }

    pub(super) fn of_file(&self, file: &Path) -> Language {
        self.lang.unwrap_or_else(|| Language(guest::of_file(&file.to_string_lossy())))
    }
}

impl Language {
    /// What `jaspr run` does with the result.
    pub(super) fn purpose_of_run(self) -> Purpose {
        if self.0.is_some_and(|guest| !guest.can_print()) { Purpose::Print } else { Purpose::Value }
    }

    /// The form that runs `source`, if this is a guest.
    pub(super) fn guest_form(
        self,
        source: &Arc<Source>,
        purpose: Purpose,
    ) -> Option<Result<Value, Diagnostic>> {
        self.0.map(|guest| guest::as_form(guest, source, purpose))
    }

    /// Ends a `jaspr run` whose program gave `result`.
    pub(super) fn finish_run(self, result: &Value) -> Status {
        if self.purpose_of_run() == Purpose::Print {
            return print_guest_result(result);
        }
        if self.0.is_some() && !take_has_printed() && Terminal.is_terminal(Stream::Error) {
            let note = "note: the program printed nothing; `jaspr eval FILE` shows its value\n";
            // With standard error gone there is nobody left to tell.
            let _ = Terminal.write_line(Stream::Error, note);
        }
        Status::Success
    }

    /// `report` of an uncaught throw of `thrown`, in the words of the guest in whose file that happened.
    pub(super) fn reword(self, report: &Diagnostic, thrown: Option<&Value>, sources: &Sources) -> Diagnostic {
        let site = sources.find(report.place);
        let site = site.as_ref().map(|(source, offset)| (&**source, *offset));
        let guest = self.0.or_else(|| guest::of_file(site?.0.name()));
        match guest.zip(thrown).and_then(|(guest, thrown)| guest.describe(thrown, site)) {
            Some(reworded) => {
                let place = reworded.place.or(report.place);
                reworded.at(place).chain(report.chain.clone())
            }
            None => report.clone(),
        }
    }
}

/// Prints what a run for [`Purpose::Print`] gave.
pub(super) fn print_guest_result(line: &Value) -> Status {
    print_text(&format!("{}\n", line.as_str().unwrap_or_default()))
}
