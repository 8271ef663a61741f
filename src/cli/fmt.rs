//! `jaspr fmt`.
//!
//! Invariant: a file is replaced in one step, and only if it still has the bytes that were formatted.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use super::Status;
use super::console::Terminal;
use super::discovery::{Visit, is_jaspr, walk};
use super::input::{name_of, read_bytes};
use super::printing::{misuse, print_line, report};
use crate::guest;
use crate::library::{Blocking, replace_file};
use crate::syntax::{Diagnostic, Sources, edited};
use crate::tools::formatting::format;
use crate::vm::{Console, Stream};

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Files and folders to rewrite, or - to format standard input to standard output
    #[arg(value_name = "PATH", default_value = ".")]
    paths: Vec<PathBuf>,
    /// Change nothing; list the files that are not formatted, and exit with status 1 if there are any
    #[arg(long)]
    check: bool,
}

pub(super) fn run(arguments: Arguments) -> Result<ExitCode, Status> {
    let visits = walk(&arguments.paths, |entry| entry.is_dir() || is_jaspr(entry));
    if visits.is_empty() {
        let hint = "a folder is searched for .jaspr files and literate Markdown; name any other file";
        return Err(misuse("no Jaspr files were found", hint));
    }
    let (mut has_failed, mut has_differences) = (false, false);
    for Visit { path, failure, .. } in visits {
        let sources = Sources::default();
        match failure.map_or_else(|| format_file(&path, &sources, arguments.check), Err) {
            Ok(differs) => has_differences |= differs,
            Err(error) => {
                report(&error, &sources);
                has_failed = true;
            }
        }
    }
    Ok(ExitCode::from(match (has_failed, arguments.check && has_differences) {
        (true, _) => Status::BadInput,
        (false, true) => Status::Failure,
        (false, false) => Status::Success,
    }))
}

/// Gives whether it was not formatted before.
fn format_file(path: &Path, sources: &Sources, only_checks: bool) -> Result<bool, Diagnostic> {
    let (name, is_input) = (name_of(path), path == "-");
    let refusal = |why: String| Diagnostic::new("NotFormatted", why);
    if let Some(guest) = guest::of_file(&name) {
        return Err(refusal(format!("{name} is in {}, and only Jaspr is formatted", guest.name())));
    } else if !is_input && !only_checks && path.exists() && !path.is_file() {
        return Err(refusal(format!("{name} is not a plain file, so it cannot be rewritten"))
            .hint("`jaspr fmt -` formats standard input"));
    }
    let bytes = read_bytes(path)?;
    let source = sources.add_bytes(&name, &bytes)?;
    let edits = format(&source)?;
    let shown = name.replace(char::is_control, " ");
    if only_checks && !edits.is_empty() {
        print_line(&shown);
    } else if !only_checks && (is_input || !edits.is_empty()) {
        let write = || {
            let formatted =
                edited(&bytes, &source, &edits).ok_or_else(|| io::Error::other("it is not text"))?;
            if is_input { print(&formatted) } else { rewrite(path, &bytes, &formatted, &shown) }
        };
        write()
            .map_err(|cause| Diagnostic::new("WriteFailed", format!("could not format {name}: {cause}")))?;
    }
    Ok(!edits.is_empty())
}

fn print(formatted: &[u8]) -> io::Result<()> {
    let mut output = Blocking(io::stdout());
    match output.write_all(formatted).and_then(|()| output.flush()) {
        Err(cause) if cause.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        written => written,
    }
}

fn rewrite(path: &Path, old: &[u8], new: &[u8], shown: &str) -> io::Result<()> {
    if std::fs::read(path)? != old {
        return Err(io::Error::other("another program has just changed it"));
    } else if path.metadata()?.permissions().readonly() {
        // The system would not stop the superuser.
        return Err(io::Error::other("it is read-only"));
    }
    replace_file(path, new)?;
    // With standard error gone there is nobody left to tell.
    let _ = Terminal.write_line(Stream::Error, &format!("formatted {shown}\n"));
    Ok(())
}
