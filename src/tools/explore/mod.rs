//! Running a program under many schedules, and telling what happened in one.
//!
//! `sweep` runs seeds, and `exhaustive` every schedule. For a failing run, `shrink` finds a simpler one. Its
//! [`Story`], in which `race` marks what raced, is put in a form of their own by `timeline`, `html`, `chrome` and
//! `mermaid`.
//! design/testing.md has the overview.

mod allowance;
mod chrome;
mod exhaustive;
mod html;
mod junit;
mod mermaid;
mod names;
mod outcomes;
mod race;
mod shrink;
mod story;
mod sweep;
mod timeline;

use std::io::{self, Write};
use std::path::Path;

pub(crate) use allowance::{Allowance, rounds};
pub(crate) use exhaustive::{Coverage, Exhaustive, Gap};
pub(crate) use junit::{Case, write_junit};
pub(crate) use outcomes::{Outcome, Outcomes};
pub(crate) use shrink::{Shrinker, Verdict};
pub(crate) use story::Story;
pub(crate) use sweep::{Sweep, local_runtime};

/// Writes stories in the format that `path` asks for.
pub(crate) fn write_trace(stories: &[Story], path: &Path, output: &mut impl Write) -> io::Result<()> {
    let ends_in = |ending: &str| path.extension().is_some_and(|it| it.eq_ignore_ascii_case(ending));
    if ends_in("mmd") {
        mermaid::write(stories, output)
    } else if ends_in("html") || ends_in("htm") {
        html::write(stories, output)
    } else {
        chrome::write(stories, output)
    }
}
