//! `jaspr repl`: the loop, its commands, and how replies are shown. Evaluation is the engine's.

mod editor;
mod piped;
mod pretty;
mod screen;

use std::io::IsTerminal;
use std::process::ExitCode;
use std::sync::Arc;

use editor::Editor;
use piped::Piped;
use screen::Screen;

use super::scheduling::misuse;
use super::session::{Options, Session, print_text, refuse};
use super::style::{Look, has_colour};
use super::{Status, doc};
use crate::engine::Engine;
use crate::engine::interactive::{Conversation, Reply, Reporter, Stop, User, is_blank, is_unfinished};
use crate::syntax::Diagnostic;
use crate::value::{Value, notation};
use crate::vm::{Console, Stream};

const COMMANDS: [&str; 3] = [":doc", ":help", ":quit"];

const HELP: &str = "\
(+ 1 2)              evaluate an expression; an unfinished one goes on over lines
name: expr           define a name, or a macro with macro.name
$import: {u: \"./util.jaspr\"}
                     import a module
:doc [NAME]          show the documentation of a name, group or module
:help                show this
:quit, Ctrl-D        cancel all fibers, run their cleanups and leave
Ctrl-C               cancel the evaluation, or clear the line
Tab, Up, Ctrl-R      complete a name, recall an input, search the history
";

/// Where inputs come from.
trait Inputs: User {
    /// The next whole input, which may not be text, or none at the end.
    fn next(&mut self, conversation: &Conversation) -> Option<std::io::Result<String>>;

    /// Says something that only a person at a terminal needs to hear.
    fn remark(&self, text: &str);
}

pub(super) fn run(options: &Options) -> Result<ExitCode, Status> {
    if options.scheduling.max_calls.is_some() {
        return Err(misuse(
            "--max-calls cannot be used with the REPL",
            "Ctrl-C stops an input that never ends",
        ));
    }
    let screen = Screen::default();
    let session = Session::with_console(options, Box::new(screen.clone()))?;
    let engine = &session.engine;
    let unusable = |cause: &dyn std::error::Error| refuse(&unreadable(cause), engine.sources());
    let status = if std::io::stdin().is_terminal() {
        let editor = Editor::new(screen.clone()).map_err(|cause| unusable(&cause))?;
        editor.remark(concat!(
            "Jaspr ",
            env!("CARGO_PKG_VERSION"),
            ". Type :help for help, or :quit to leave."
        ));
        session.block_on(converse(engine, editor, screen))
    } else {
        session.block_on(converse(engine, Piped::new().map_err(|cause| unusable(&cause))?, screen))
    };
    let traced = session.write_trace();
    // The process is about to end, and joining a busy thread would only delay that.
    std::mem::forget(session);
    traced.map(|()| status.into())
}

fn unreadable(cause: &dyn std::error::Error) -> Diagnostic {
    Diagnostic::new("ReadFailed", format!("could not read the input: {cause}"))
}

/// Answers inputs until they end, and gives the exit status.
async fn converse(engine: &Engine, mut inputs: impl Inputs, screen: Screen) -> u8 {
    let (modules, errors) = (engine.modules.clone(), screen.clone());
    let report: Reporter = Arc::new(move |diagnostic| {
        let text = diagnostic.render(&modules.sources, has_colour(&std::io::stderr()));
        // With standard error gone there is nobody left to tell.
        let _ = errors.write_line(Stream::Error, &(text + "\n"));
    });
    let mut conversation = Conversation::new(engine, report.clone());
    let mut status = Status::Success;
    while conversation.exit_status().is_none()
        && let Some(input) = inputs.next(&conversation)
        && conversation.exit_status().is_none()
    {
        let output = match input {
            Err(cause) => Err(unreadable(&cause).hint("give it as UTF-8")),
            Ok(text) => match command(&text) {
                Some((":quit" | ":q" | ":exit", _)) => break,
                Some((name, argument)) => obey(name, argument, &conversation),
                None if is_blank(&text) => continue,
                None => show(conversation.enter(&text, &mut inputs).await, &inputs),
            },
        };
        match output {
            Ok(text) if screen.write_line(Stream::Output, &text).is_ok() => {}
            Ok(text) => {
                // Nobody reads the answers any more. Trying again tells a closed pipe from a fault.
                status = print_text(&text);
                break;
            }
            Err(error) => report(&error),
        }
    }
    conversation.end_program(&inputs).await;
    conversation.exit_status().unwrap_or(status as u8)
}

/// The name and the argument of a command. No form begins with a colon.
fn command(text: &str) -> Option<(&str, Option<&str>)> {
    let text = Some(text.trim_start_matches('\u{FEFF}').trim()).filter(|text| text.starts_with(':'))?;
    Some(text.split_once(char::is_whitespace).map_or((text, None), |(name, rest)| (name, Some(rest.trim()))))
}

fn needs_more(text: &str) -> bool {
    command(text).is_none() && is_unfinished(text)
}

fn obey(command: &str, argument: Option<&str>, conversation: &Conversation) -> Result<String, Diagnostic> {
    match (command, argument) {
        (":help" | ":h" | ":?", None) => Ok(HELP.to_owned()),
        (":doc" | ":d" | ":help", name) => {
            let look = Look::of_output();
            let own = name.and_then(|name| doc::of_definition(name, conversation.entries(), look));
            own.map_or_else(|| doc::of_library(name, look), Ok)
        }
        _ => Err(Diagnostic::new("", format!("`{command}` is not a command"))
            .hint(format!("the commands are {}", COMMANDS.join(", ")))),
    }
}

/// The text for standard output.
fn show(reply: Reply, inputs: &impl Inputs) -> Result<String, Diagnostic> {
    match reply {
        Reply::Value(value) => return written(&value).map(|text| text + "\n"),
        Reply::Defined(keys) => {
            let names: Vec<_> = keys.into_iter().filter(|key| !key.starts_with('$')).collect();
            if !names.is_empty() {
                inputs.remark(&format!("defined {}", names.join(", ")));
            }
        }
        Reply::Stopped(Stop::Interrupted) => inputs.remark("\ninterrupted"),
        Reply::Stopped(Stop::Failed) => {}
    }
    Ok(String::new())
}

/// A program that reads the answers gets each one whole, on one line.
fn written(value: &Value) -> Result<String, Diagnostic> {
    if std::io::stdout().is_terminal() {
        return Ok(pretty::pretty(value, Look::of_output()));
    }
    notation(value).map_err(|error| Diagnostic::of_thrown(&error.into()))
}
