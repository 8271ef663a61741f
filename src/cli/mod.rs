//! The command line.
//!
//! Each subcommand has a file or a folder of its name. They share `options`, `input`, `printing` and `session`, which
//! runs a program; `console` and `process` are the streams and the signals around it.

mod attach;
mod check;
mod completions;
mod confining;
mod console;
mod convert;
mod discovery;
mod doc;
mod each;
mod eval;
mod fixing;
mod fmt;
mod guest_findings;
mod input;
mod language;
mod lsp;
mod options;
mod output_file;
mod printing;
mod process;
mod profiling;
mod reload;
mod repl;
mod run;
mod runner;
mod scheduling;
mod session;
mod style;
mod test;
mod top;
mod units;
mod verdict;
mod warnings;
mod watch;

use std::ffi::OsString;
use std::path::Path;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

/// Runs Jaspr: a Lisp whose code and data are JSON, and in which every argument is evaluated concurrently.
#[derive(Parser)]
#[command(name = "jaspr", version, after_help = "`jaspr FILE [ARG…]` is short for `jaspr run FILE [ARG…]`.")]
struct Arguments {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    options: options::Options,
}

#[derive(Subcommand)]
enum Command {
    /// Run a module's `$main`, or a script
    Run(run::Arguments),
    /// Evaluate an expression, and print its value as JSON, or in Jaspr notation where JSON has none
    Eval(eval::Arguments),
    /// Evaluate an expression for each JSON record of files or standard input
    Each(each::Arguments),
    /// Run the `test.` definitions and literate examples in files and folders
    Test(test::Arguments),
    /// Report mistakes in files and folders, without running `$main`
    Check(check::Arguments),
    /// Format files and folders in the one style
    Fmt(fmt::Arguments),
    /// Serve an editor, by the Language Server Protocol
    Lsp(lsp::Arguments),
    /// Print a source file as JSON, or list its bytecode
    Convert(convert::Arguments),
    /// Evaluate interactively; this is what `jaspr` alone does
    Repl,
    /// Open a REPL inside a program that runs with --control
    Attach(attach::Arguments),
    /// Load changed files into a program that runs with --control
    Reload(reload::Arguments),
    /// Watch a program that runs with --control: its fibers, channels, requests and memory
    Top(top::Arguments),
    /// Show the documentation of a name or a module
    Doc(doc::Arguments),
    /// Print a script that completes `jaspr` commands in a shell
    Completions(completions::Arguments),
}

/// The exit statuses, apart from those that a program chooses.
#[derive(Clone, Copy)]
enum Status {
    Success = 0,
    /// An uncaught throw.
    Failure = 1,
    /// Bad usage, an unreadable file or a syntax error.
    BadInput = 2,
    Deadlock = 3,
    /// A panic. It is `EX_SOFTWARE` of sysexits.h.
    InternalError = 70,
}

impl From<Status> for ExitCode {
    fn from(status: Status) -> ExitCode {
        ExitCode::from(status as u8)
    }
}

/// Does what the process's arguments say.
pub fn main() -> ExitCode {
    process::end_on_panic();
    process::settle_in();
    let Arguments { command, options } =
        Arguments::parse_from(with_implied_run(std::env::args_os().collect()));
    options.confining.max_memory.into_iter().for_each(process::watch_memory);
    if let Some(Err(status)) = options.profile.as_deref().map(profiling::begin) {
        return process::finish(status.into());
    }
    let result = match command.unwrap_or(Command::Repl) {
        ref command
            if options.scheduling.simulate
                && !matches!(command, Command::Run(_) | Command::Eval(_) | Command::Test(_)) =>
        {
            Err(printing::misuse("--simulate is for run, eval and test", "leave it out"))
        }
        Command::Run(arguments) => run::run(arguments, &options),
        Command::Eval(arguments) => eval::run(arguments, &options),
        Command::Each(arguments) => each::run(arguments, &options),
        Command::Test(arguments) => test::run(arguments, &options),
        Command::Check(arguments) => check::run(arguments, &options),
        Command::Fmt(arguments) => fmt::run(arguments),
        Command::Lsp(arguments) => lsp::run(arguments, &options),
        Command::Convert(arguments) => convert::run(arguments, &options),
        Command::Repl if options.confining.time_limit.is_some() => Err(printing::misuse(
            "--time-limit is for run, eval and test",
            "in the REPL, Ctrl-C stops an input",
        )),
        Command::Repl => repl::run(&options),
        Command::Attach(arguments) => attach::run(arguments),
        Command::Reload(arguments) => reload::run(arguments),
        Command::Top(arguments) => top::run(arguments),
        Command::Doc(arguments) => doc::run(arguments),
        Command::Completions(arguments) => completions::run(arguments, Arguments::command()),
    };
    #[cfg(feature = "sqlite")]
    crate::library::close_all_databases();
    process::finish(result.unwrap_or_else(ExitCode::from))
}

/// Puts in `run` if the first word that is no option is not a subcommand.
fn with_implied_run(mut words: Vec<OsString>) -> Vec<OsString> {
    let command = Arguments::command();
    let takes_value = |word: &str| {
        let option = command
            .get_arguments()
            .chain(command.find_subcommand("run").into_iter().flat_map(|run| run.get_arguments()))
            .find(|option| option.get_long().is_some_and(|long| word.strip_prefix("--") == Some(long)));
        option.is_some_and(|option| option.get_action().takes_values())
    };
    let mut position = 1;
    while let Some(word) = words.get(position).map(|word| word.to_string_lossy()) {
        if word == "-" || !word.starts_with('-') {
            let is_command = word == "help" || command.find_subcommand(&*word).is_some();
            let rest = &words[position + 1..];
            let is_file = match &*word {
                "reload" | "top" => reload::is_meant_as_file(&word, rest),
                // Version 0.1.0 ran a file of this name.
                "each" => Path::new("each").is_file(),
                "fmt" => input::is_meant_as_program("fmt", rest, "--check"),
                "lsp" => input::is_meant_as_program("lsp", rest, "--stdio"),
                _ => !is_command,
            };
            if is_file {
                words.insert(1, "run".into());
            }
            break;
        }
        position += 1 + usize::from(takes_value(&word));
    }
    words
}
