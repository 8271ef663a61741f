//! The answer to one input, as text: a command's output, or what evaluation gave.

use super::pretty::pretty;
use super::statistics::statistics;
use crate::cli::doc;
use crate::cli::style::Look;
use crate::syntax::Diagnostic;
use crate::tools::interactive::{Conversation, Reply, Stop, User};
use crate::value::{Value, json_line, notation};

pub(super) const COMMANDS: [&str; 9] =
    [":actors", ":channels", ":doc", ":fibers", ":help", ":profile", ":quit", ":reload", ":stats"];

const HELP: &str = "\
(+ 1 2)              evaluate an expression; an unfinished one goes on over lines
name: expr           define a name, or a macro with macro.name
$import: {u: \"./util.jaspr\"}
                     import a module
:doc [NAME]          show the documentation of a name, group or module
:fibers              show where each fiber began, where it waits and for how long
:channels            show what channels hold, and how many fibers wait on them
:actors              show each actor, and how many messages wait for it
:stats               show figures about the program and its process
:profile SECONDS FILE
                     write a flame graph of the program that this is attached to
:reload [SECONDS]    load the changed files into the program that this is attached to
:help                show this
:quit, Ctrl-D        cancel the fibers begun here, run their cleanups and leave
Ctrl-C               cancel the evaluation, or clear the line
Tab, Up, Ctrl-R      complete a name, recall an input, search the history
";

#[derive(Clone, Copy, PartialEq)]
pub(in crate::cli) enum Notation {
    Json,
    /// Whole, on one line, for a program to read.
    Line,
    Pretty,
}

/// How answers are written.
#[derive(Clone, Copy)]
pub(in crate::cli) struct Manner {
    pub(in crate::cli) notation: Notation,
    pub(in crate::cli) look: Look,
}

impl Manner {
    pub(in crate::cli) fn of_output() -> Manner {
        let is_terminal = std::io::IsTerminal::is_terminal(&std::io::stdout());
        Manner {
            notation: if is_terminal { Notation::Pretty } else { Notation::Line },
            look: Look::of_output(),
        }
    }

    fn write(self, value: &Value) -> Result<String, Diagnostic> {
        let text = match self.notation {
            Notation::Json => json_line(value),
            Notation::Line => notation(value),
            Notation::Pretty => Ok(pretty(value, self.look)),
        };
        text.map(|text| text + "\n").map_err(|error| Diagnostic::of_thrown(&error.into()))
    }
}

#[derive(Default)]
pub(in crate::cli) struct Answer {
    /// For standard output.
    pub(in crate::cli) output: String,
    /// For a person at a terminal.
    pub(in crate::cli) remark: Option<String>,
    pub(in crate::cli) succeeded: bool,
}

impl Answer {
    pub(in crate::cli) fn interrupted() -> Answer {
        Answer { remark: Some("\ninterrupted".to_owned()), ..Answer::default() }
    }
}

/// The name and the argument of a command. No form begins with a colon.
pub(in crate::cli) fn command(text: &str) -> Option<(&str, Option<&str>)> {
    let text = Some(text.trim_start_matches('\u{FEFF}').trim()).filter(|text| text.starts_with(':'))?;
    Some(text.split_once(char::is_whitespace).map_or((text, None), |(name, rest)| (name, Some(rest.trim()))))
}

pub(in crate::cli) fn is_farewell(text: &str) -> bool {
    matches!(command(text), Some((":quit" | ":q" | ":exit", _)))
}

/// Errors go to the conversation's reporter.
pub(in crate::cli) async fn answer(
    text: &str,
    conversation: &mut Conversation<'_>,
    user: &mut impl User,
    manner: Manner,
) -> Answer {
    let output = match command(text) {
        Some((name, argument)) => obey(name, argument, conversation, manner.look),
        None => match conversation.enter(text, user).await {
            Reply::Value(value) => manner.write(&value),
            Reply::Defined(keys) => {
                let names: Vec<_> = keys.into_iter().filter(|key| !key.starts_with('$')).collect();
                let remark = (!names.is_empty()).then(|| format!("defined {}", names.join(", ")));
                return Answer { output: String::new(), remark, succeeded: true };
            }
            Reply::Stopped(Stop::Interrupted) => return Answer::interrupted(),
            Reply::Stopped(Stop::Failed) => return Answer::default(),
        },
    };
    output.map_or_else(
        |error| {
            conversation.fail(&error);
            Answer::default()
        },
        |output| Answer { output, remark: None, succeeded: true },
    )
}

fn obey(
    command: &str,
    argument: Option<&str>,
    conversation: &Conversation,
    look: Look,
) -> Result<String, Diagnostic> {
    let engine = conversation.engine();
    match (command, argument) {
        (":help" | ":h" | ":?", None) => Ok(HELP.to_owned()),
        (":doc" | ":d" | ":help", name) => {
            let own = name.and_then(|name| doc::of_definition(name, conversation.entries(), look));
            own.map_or_else(|| doc::of_library(name, look), Ok)
        }
        (":fibers", None) => Ok(engine.fiber_tree()),
        (":channels", None) => Ok(engine.channel_list(conversation.module())),
        (":actors", None) => Ok(engine.actor_list()),
        (":stats", None) => Ok(statistics(engine)),
        // An attached session answers it before it comes here.
        (":reload", _) => Err(Diagnostic::new("", "`:reload` is for a session of `jaspr attach`")
            .hint("to load a changed module here, import it again")),
        (":profile", _) => Err(Diagnostic::new("", "`:profile` is for a session of `jaspr attach`")
            .hint("to profile all that is evaluated here, start with `jaspr --profile FILE.svg`")),
        (_, Some(_)) if COMMANDS.contains(&command) => {
            Err(Diagnostic::new("", format!("`{command}` takes no argument")))
        }
        _ => Err(Diagnostic::new("", format!("`{command}` is not a command"))
            .hint(format!("the commands are {}", COMMANDS.join(", ")))),
    }
}
