//! `jaspr lsp`. In the text of a document, `|` marks the cursor.

mod client;
mod diagnostics;
mod navigation;
mod protocol;
mod renaming;

use std::process::Command;

use crate::common::project::Project;
use crate::common::{command, python};

#[test]
#[ignore = "needs pygls in the Python that TEST_PYTHON names"]
fn a_client_that_is_not_ours_gets_every_kind_of_answer() {
    let (project, mut client) = (Project::new(&[]), Command::new(python()));
    client.arg("tests/command_line/lsp/foreign.py").arg(command().get_program()).arg(&project.0);
    assert!(client.status().unwrap().success());
}
