//! `jaspr eval`.

use std::path::Path;
use std::process::ExitCode;

use super::Status;
use super::session::{Options, Session, load, print_json, refuse};
use crate::syntax::read;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The expression, or - for standard input
    #[arg(value_name = "EXPR", allow_negative_numbers = true)]
    expression: String,
}

pub(super) fn run(arguments: Arguments, options: &Options) -> Result<ExitCode, Status> {
    let session = Session::new(options)?;
    let sources = session.engine.sources();
    let source = match arguments.expression.as_str() {
        "-" => load(Path::new("-"), sources)?,
        _ => sources.add("<expression>", arguments.expression).map_err(|error| refuse(&error, sources))?,
    };
    let form = read(&source).map_err(|error| refuse(&error, sources))?;
    let program = session.engine.modules.declare_script(form, source.place(0));
    Ok(session.run(program, print_json))
}
