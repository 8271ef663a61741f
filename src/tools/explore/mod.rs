//! Running a program under many schedules, and telling what happened in one.
//!
//! `sweep` runs the seeds. For a failing one, `explain` has `shrink` find a simpler schedule, and keeps the
//! [`Story`] of that run, which `timeline`, `chrome` and `mermaid` each put in their own form.
//! design/testing.md has the overview.

mod allowance;
mod chrome;
mod explain;
mod junit;
mod mermaid;
mod outcomes;
mod shrink;
mod story;
mod sweep;
mod timeline;

use std::io::{self, Write};
use std::path::Path;

pub(crate) use allowance::{Allowance, rounds};
pub(crate) use explain::{Replay, explain};
pub(crate) use junit::{Case, write_junit};
pub(crate) use outcomes::{Outcome, Outcomes};
pub(crate) use story::Story;
pub(crate) use sweep::{Sweep, local_runtime};

/// Writes stories in the format that `path` asks for.
pub(crate) fn write_trace(stories: &[Story], path: &Path, output: &mut impl Write) -> io::Result<()> {
    if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("mmd")) {
        mermaid::write(stories, output)
    } else {
        chrome::write(stories, output)
    }
}
