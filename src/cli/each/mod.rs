//! `jaspr each`: an expression for each record of some files, on all cores and in order.
//!
//! A thread reads and cuts the input into records (`reading`, `scanning`). Runs of records are *shares*, each of which
//! is parsed, evaluated and printed by a job of its own (`share`). Only the earliest share writes to standard output,
//! and only its failure ends the command (`pipeline`), so the output is what one thread would have given.

mod pipeline;
mod reading;
mod scanning;
mod share;

use std::cell::Cell;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use self::pipeline::Pipeline;
use self::reading::Framing;
use self::share::{Format, OrderedConsole};
use super::Status;
use super::options::{Options, no_threads};
use super::printing::{Layout, misuse, refuse};
use super::session::Session;
use crate::engine::job::expression;
use crate::syntax::read;
use crate::tools::checking::warnings::of_expression;
use crate::value::{Array, Object, Place, Value};

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The expression, in which `it` is the record
    #[arg(value_name = "EXPR", allow_negative_numbers = true)]
    expression: String,
    /// Files of JSON values or JSON Lines, or - for standard input [default: standard input]
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    layout: Layout,
    /// Do nothing, since results are compact unless --pretty is given; for those used to jq
    #[arg(short = 'c', long = "compact-output", conflicts_with = "pretty")]
    _compact: bool,
    /// Print each element of a result that is an array as a result of its own
    #[arg(long)]
    spread: bool,
    /// Evaluate once, with an array of all the records
    #[arg(long, short)]
    slurp: bool,
    /// Take each line of plain text as a record
    #[arg(long)]
    lines: bool,
    /// Bind a name to a string
    #[arg(long = "arg", num_args = 2, value_names = ["NAME", "VALUE"], allow_hyphen_values = true)]
    bindings: Vec<String>,
}

pub(super) fn run(arguments: Arguments, options: &Options) -> Result<ExitCode, Status> {
    let name = &arguments.expression;
    if arguments.files.is_empty() && name != "it" && Path::new(name).is_file() {
        let hint = format!(
            "put the expression first, as in `jaspr each it {name}`; if this is the expression, add `-` to read standard input"
        );
        return Err(misuse(&format!("`{name}` is a file, so the expression seems to be missing"), &hint));
    }
    let after_dot = arguments.expression.trim().strip_prefix('.');
    if after_dot.is_some_and(|rest| !rest.starts_with(|next: char| next.is_ascii_digit())) {
        let hint = "the record is `it`, so jq's . is it, and its .user.name is ('name ('user it))";
        return Err(misuse("the expression looks like one for jq", hint));
    }
    let mut session = Session::with_console(options, Box::new(OrderedConsole))?;
    session.engine.make_jobs_programs();
    let (engine, sources) = (session.engine.clone(), session.engine.modules.sources.clone());
    let source =
        sources.add("<expression>", arguments.expression).map_err(|error| refuse(&error, &sources))?;
    let (body, place) = (read(&source).map_err(|error| refuse(&error, &sources))?, source.place(0));
    let form = function_of(body, place, &arguments.bindings)?;
    let module = engine.modules.declare_script(form.clone(), place).id;

    let framing = if arguments.lines { Framing::Lines } else { Framing::Json };
    let batches = reading::start(arguments.files, framing).map_err(no_threads)?;
    let format = Format { layout: arguments.layout, spreads: arguments.spread };
    let is_input_bad = Cell::new(false);
    let run = async {
        let pipeline = Pipeline::new(&engine, batches, format, arguments.slurp);
        pipeline.run(expression(form.clone(), place, module), &is_input_bad).await
    };
    let code = session.run_with(module, run, || of_expression(&form, &sources));
    Ok(if is_input_bad.get() { Status::BadInput.into() } else { code })
}

/// `(let {name: 'value …} (fn it body))`
fn function_of(body: Value, place: Place, bindings: &[String]) -> Result<Value, Status> {
    let call = |parts: Vec<Value>| Value::from(Array::from(parts).with_place(place));
    let mut names = Object::new();
    for [name, value] in bindings.as_chunks().0 {
        let is_of_name = |character: char| character.is_alphanumeric() || "-_?!".contains(character);
        if name == "it" || !name.starts_with(char::is_alphabetic) || !name.chars().all(is_of_name) {
            let hint = "write --arg NAME VALUE, with a name such as min-size, and not `it`";
            return Err(misuse(&format!("--arg cannot bind {name:?}"), hint));
        }
        names.insert(name.as_str().into(), vec!["".into(), value.as_str().into()].into());
    }
    let function = call(vec!["fn".into(), "it".into(), body]);
    Ok(if names.is_empty() { function } else { call(vec!["let".into(), names.into(), function]) })
}
