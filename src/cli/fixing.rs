//! `jaspr check --fix`: making the corrections that are sure.
//!
//! Invariant: a file is replaced in one step, and only if it still has the text that the corrections are for.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::Status;
use super::confining::Confining;
use super::console::Terminal;
use super::discovery::discover;
use super::input::name_of;
use super::printing::misuse;
use crate::library::replace_file;
use crate::module::{Program, read_document};
use crate::syntax::{Diagnostic, Edit, Source, Sources, edited};
use crate::tools::checking::warnings::{compatible_fixes, of_program};
use crate::vm::{Console, Stream};

/// A correction that overlaps another waits for the next pass, and one correction can uncover another.
const MAX_PASSES: usize = 16;

/// Gives the files that could not be changed, each with the reason.
pub(super) fn fix(paths: &[PathBuf], confining: &Confining) -> Result<Vec<(PathBuf, Diagnostic)>, Status> {
    let is_stream = |path: &&PathBuf| *path == "-" || (path.exists() && !path.is_file() && !path.is_dir());
    if let Some(stream) = paths.iter().find(is_stream) {
        let why = format!("--fix rewrites files, and {} is none", name_of(stream));
        return Err(misuse(&why, "give the path of a file or a folder"));
    }
    let mut failures = Vec::new();
    for _ in 0..MAX_PASSES {
        failures.clear();
        let programs = discover(paths, confining).into_iter().filter_map(|found| found.program.ok());
        if programs.map(|program| fix_program(&program, &mut failures)).sum::<usize>() == 0 {
            break;
        }
    }
    Ok(failures)
}

/// Gives the number of files that it changed.
fn fix_program(program: &Program, failures: &mut Vec<(PathBuf, Diagnostic)>) -> usize {
    let (warnings, mut changed) = (of_program(program), 0);
    let fixable = compatible_fixes(&warnings);
    for source in program.sources.all() {
        let (path, start, end) = (Path::new(source.name()), source.place(0), source.place(usize::MAX));
        let position = |place| fixable.partition_point(|warning| warning.report.place < place);
        let own = &fixable[position(start)..position(end)];
        if own.is_empty() {
            continue;
        }
        let mut edits: Vec<_> = own.iter().flat_map(|warning| warning.fix.iter().cloned()).collect();
        edits.sort_by_key(|edit| edit.span);
        match rewrite(path, &source, &edits) {
            Ok(false) => {}
            Ok(true) => {
                let line = |report: &Diagnostic| {
                    let place = format!("{}:{}", source.name(), source.line_of(report.place));
                    format!("fixed {} at {}\n", report.kind, place.replace(char::is_control, " "))
                };
                let lines: String = own.iter().map(|warning| line(&warning.report)).collect();
                // With standard error gone there is nobody left to tell.
                let _ = Terminal.write_line(Stream::Error, &lines);
                changed += 1;
            }
            Err(cause) => {
                let error =
                    Diagnostic::new("WriteFailed", format!("could not fix {}: {cause}", source.name()));
                failures.push((path.to_owned(), error.hint("it is unchanged; make its corrections by hand")));
            }
        }
    }
    changed
}

/// False if the file has changed since `source` was read, as it has if another program imports it too.
fn rewrite(path: &Path, source: &Arc<Source>, edits: &[Edit]) -> std::io::Result<bool> {
    // Reading a pipe again could wait for ever.
    if !path.is_file() {
        return Err(std::io::Error::other("it is not a plain file"));
    }
    let Some(bytes) = edited(&std::fs::read(path)?, source, edits) else { return Ok(false) };
    // A correction adds a level, which a form at the limit of nesting has no room for.
    let corrected = Sources::default().add_bytes(source.name(), &bytes);
    if let Err(error) = corrected.and_then(|corrected| read_document(&corrected)) {
        return Err(std::io::Error::other(format!("it would have a syntax error: {}", error.message)));
    }
    replace_file(path, &bytes).map(|()| true)
}
