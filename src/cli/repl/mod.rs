//! `jaspr repl`: the loop over inputs. Evaluation is the engine's, and `jaspr attach` shares the rest.

mod answer;
mod editor;
mod piped;
mod pretty;
mod screen;
mod statistics;

use std::io::IsTerminal;
use std::process::ExitCode;
use std::sync::Arc;

use answer::COMMANDS;
pub(super) use answer::{Answer, Manner, Notation, answer, command, is_farewell};
pub(super) use editor::Editor;
pub(super) use piped::Piped;
pub(super) use screen::Screen;

use super::Status;
use super::options::Options;
use super::printing::{misuse, print_text, refuse};
use super::process::take_fatal_signals;
use super::session::Session;
use super::style::has_colour;
use super::warnings::{self, Moment};
use crate::engine::Engine;
use crate::syntax::Diagnostic;
use crate::tools::interactive::{Conversation, Reporter, User, Warner, is_blank, is_unfinished};
use crate::vm::{Console, Stream};

/// Where inputs come from.
pub(super) trait Inputs: User {
    /// The next whole input, which may not be text, or none at the end. `names` are for completion.
    fn next(&mut self, names: impl FnOnce() -> Vec<String>) -> Option<std::io::Result<String>>;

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
    let is_at_terminal = std::io::stdin().is_terminal();
    take_fatal_signals(!is_at_terminal);
    let status = if is_at_terminal {
        let editor = Editor::new(screen.clone()).map_err(|cause| unusable(&cause))?;
        editor.remark(concat!(
            "Jaspr ",
            env!("CARGO_PKG_VERSION"),
            ". Type :help for help, or :quit to leave."
        ));
        session.block_on(converse(engine, editor, screen, options))
    } else {
        session.block_on(converse(engine, Piped::new().map_err(|cause| unusable(&cause))?, screen, options))
    };
    let traced = session.write_trace();
    // The process is about to end, and joining a busy thread would only delay that.
    std::mem::forget(session);
    traced.map(|()| status.into())
}

pub(super) fn unreadable(cause: &dyn std::error::Error) -> Diagnostic {
    Diagnostic::new("ReadFailed", format!("could not read the input: {cause}"))
}

/// Answers inputs until they end, and gives the exit status.
async fn converse(engine: &Engine, mut inputs: impl Inputs, screen: Screen, options: &Options) -> u8 {
    let (modules, errors) = (engine.modules.clone(), screen.clone());
    let report: Reporter = Arc::new(move |diagnostic| {
        let text = diagnostic.render(&modules.sources, has_colour(&std::io::stderr()));
        // With standard error gone there is nobody left to tell.
        let _ = errors.write_line(Stream::Error, &(text + "\n"));
    });
    let (modules, errors, moment) = (engine.modules.clone(), screen.clone(), Moment::of(options));
    let warner = (moment != Moment::Never).then(|| Warner {
        is_eager: moment == Moment::Start,
        show: Arc::new(move |found| {
            let _ = errors.write_line(Stream::Error, &warnings::describe(found, &modules.sources));
        }),
    });
    let mut conversation = Conversation::new(engine, report.clone(), warner);
    let mut status = Status::Success;
    while conversation.exit_status().is_none()
        && let Some(input) = inputs.next(|| conversation.names())
        && conversation.exit_status().is_none()
    {
        match input {
            Err(cause) => report(&unreadable(&cause).hint("give it as UTF-8")),
            Ok(text) if is_farewell(&text) => break,
            Ok(text) if is_blank(&text) => {}
            Ok(text) => {
                let Answer { output, remark, .. } =
                    answer(&text, &mut conversation, &mut inputs, Manner::of_output()).await;
                remark.iter().for_each(|remark| inputs.remark(remark));
                if screen.write_line(Stream::Output, &output).is_err() {
                    // Nobody reads the answers any more. Trying again tells a closed pipe from a fault.
                    status = print_text(&output);
                    break;
                }
            }
        }
    }
    conversation.end_program(&inputs).await;
    conversation.exit_status().unwrap_or(status as u8)
}

fn needs_more(text: &str) -> bool {
    command(text).is_none() && is_unfinished(text)
}
