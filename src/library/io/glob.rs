//! `jaspr.file.glob!`. The `glob` crate matches the names. Its walk is not used, since that follows links in circles,
//! passes over names that are not text, and cannot be stopped.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::io;
use std::path::{Path, PathBuf};

use glob::{MatchOptions, Pattern};
use hashbrown::HashSet;

use super::disk::{self, Entry};
use super::file::{in_scope, is_absence, name_as_text};
use super::{Subject, operation};
use crate::library::support::parameters::check_length;
use crate::value::memory::check_fits;
use crate::value::{Error, ErrorKind, Value};
use crate::vm::{Call, Native, NativeResult};

const FUNCTION: &str = "jaspr.file.glob!";

pub(in crate::library) static NATIVES: &[Native] = &[operation(FUNCTION, 1, 1, glob)];

/// As in a shell, only a dot matches the dot that hides a name.
const AS_IN_A_SHELL: MatchOptions =
    MatchOptions { case_sensitive: true, require_literal_separator: true, require_literal_leading_dot: true };

/// What a pattern has between two slashes.
enum Step {
    Name(String),
    Wildcard(Pattern),
    /// `**`: any number of directories, of which none is hidden or a link.
    Directories,
}

fn glob(call: &mut Call) -> NativeResult {
    let pattern = Subject::path(call, FUNCTION, 0)?;
    let steps = steps_of(&pattern.name)?;
    in_scope(call, |mut caller| async move {
        // It changes nothing, so nobody need wait for it.
        caller.io_task = None;
        let paths = search(&pattern.name, &steps, || caller.wants_result())?;
        let paths = paths.iter().map(|path| name_as_text(path, &pattern));
        Ok(Value::Array(paths.collect::<Result<_, _>>()?))
    })
}

fn steps_of(pattern: &str) -> Result<Vec<Step>, Error> {
    let refuse =
        |why: &str| ErrorKind::BadArgs.because(format!("`{FUNCTION}` cannot use {pattern:?}: {why}"));
    // Taken as a name, it would match nothing and say nothing.
    let mut braced = pattern.split('{').skip(1).filter_map(|rest| Some(rest.split_once('}')?.0));
    if braced.any(|inside| inside.contains(',') && !inside.starts_with(']')) {
        return Err(
            refuse("it has alternatives in braces").hint("use a pattern for each, or [{] for a brace")
        );
    }
    let step = |part: &str| match part {
        "**" => Ok(Step::Directories),
        _ if part.contains(['*', '?', '[']) => Pattern::new(part).map(Step::Wildcard).map_err(|fault| {
            refuse(fault.msg).hint("a pattern has *, ?, [a-z], [!a-z], and ** between slashes; [*] is a star")
        }),
        _ => Ok(Step::Name(part.into())),
    };
    let mut parts: Vec<_> = pattern.split('/').filter(|part| !part.is_empty()).collect();
    if parts.last() == Some(&"**") {
        parts.push("*");
    }
    parts.into_iter().map(step).collect()
}

/// `None` for a path that leads nowhere.
fn unless_absent<T>(result: io::Result<T>, verb: &str, path: &Path) -> Result<Option<T>, Error> {
    match result {
        Err(cause) if !is_absence(&cause) && cause.raw_os_error() != Some(libc::ELOOP) => {
            Err(Subject::new("path", path.to_string_lossy()).failed(ErrorKind::ReadFailed, verb, &cause))
        }
        result => Ok(result.ok()),
    }
}

fn search(pattern: &str, steps: &[Step], is_wanted: impl Fn() -> bool) -> Result<BTreeSet<OsString>, Error> {
    let mut waiting = vec![(PathBuf::from(if pattern.starts_with('/') { "/" } else { "" }), 0)];
    let (mut found, mut entered, mut bytes_held) = (BTreeSet::new(), HashSet::new(), 0);
    while let Some((path, position)) = waiting.pop().filter(|_| is_wanted()) {
        let wildcard = match steps.get(position) {
            Some(Step::Name(name)) => {
                waiting.push((path.join(name), position + 1));
                continue;
            }
            Some(Step::Wildcard(wildcard)) => Some(wildcard),
            // With several of these, there are many ways to one directory.
            Some(Step::Directories) if !entered.insert((path.clone(), position)) => continue,
            Some(Step::Directories) => {
                waiting.push((path.clone(), position + 1));
                None
            }
            None => {
                let is_there = unless_absent(disk::link_metadata(&path), "look for", &path)?.is_some();
                if is_there && (!pattern.ends_with('/') || disk::is_directory(&path)) {
                    bytes_held += path.as_os_str().len();
                    found.insert(path.into_os_string());
                    check_length(FUNCTION, found.len()).and(check_fits(bytes_held))?;
                }
                continue;
            }
        };
        let directory = if path.as_os_str().is_empty() { Path::new(".") } else { &path };
        let entries = unless_absent(disk::list(directory), "list", directory)?;
        for Entry { name, is_directory } in entries.into_iter().flatten() {
            // A name that is not text is refused later, if it is among the results.
            let text = name.to_string_lossy();
            let next = match wildcard {
                Some(wildcard) => wildcard.matches_with(&text, AS_IN_A_SHELL).then_some(position + 1),
                None => (!text.starts_with('.') && is_directory).then_some(position),
            };
            waiting.extend(next.map(|position| (path.join(&name), position)));
        }
    }
    Ok(found)
}
