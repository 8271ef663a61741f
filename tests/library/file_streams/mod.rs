//! Bytes, JSON Lines, followed files and flags.

mod bytes;
mod children;
#[cfg(feature = "flags")]
mod flags;
mod following;
#[cfg(all(feature = "crypto", feature = "formats"))]
mod gzip;
mod json_lines;
mod names;

use crate::common::project::Project;

/// The value of a program that runs in `project` and logs nothing.
#[track_caller]
fn value_in(project: &Project, program: &str) -> String {
    let run = project.eval_in_both_worlds(program);
    assert_eq!((run.status, run.errors.as_str()), (0, ""), "{program}");
    run.output.trim_end().to_owned()
}

fn contents(project: &Project, path: &str) -> Vec<u8> {
    std::fs::read(project.0.join(path)).unwrap()
}

fn utf16(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}
