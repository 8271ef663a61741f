//! Inputs from a terminal: line editing, history, completion and Ctrl-C.

use std::borrow::Cow;
use std::path::PathBuf;
use std::sync::Arc;

use futures::FutureExt;
use rustyline::completion::Completer;
use rustyline::error::ReadlineError;
use rustyline::highlight::Highlighter;
use rustyline::hint::Hinter;
use rustyline::history::FileHistory;
use rustyline::validate::{ValidationContext, ValidationResult, Validator};
use rustyline::{Behavior, ColorMode, CompletionType, Config, Context, Helper};
use tokio::sync::Notify;

use super::screen::Screen;
use super::{COMMANDS, Inputs, needs_more};
use crate::cli::style::{FAINT, Look, STRONG};
use crate::syntax::is_reserved;
use crate::tools::interactive::{User, is_blank};
use crate::tools::reference::{self, without_context};
use crate::vm::{Console, Stream};

const HISTORY_ENTRIES: usize = 5000;

pub(in crate::cli) struct Editor {
    lines: rustyline::Editor<Assistant, FileHistory>,
    screen: Screen,
    history: Option<PathBuf>,
    interrupted: Arc<Notify>,
}

impl Editor {
    pub(in crate::cli) fn new(screen: Screen) -> rustyline::Result<Editor> {
        let config = Config::builder()
            .behavior(Behavior::PreferTerm)
            .completion_type(CompletionType::List)
            .color_mode(if Look::of_output().colour { ColorMode::Enabled } else { ColorMode::Disabled })
            .max_history_size(HISTORY_ENTRIES)?;
        let mut lines = rustyline::Editor::with_config(config.build())?;
        lines.set_helper(Some(Assistant::default()));
        // A terminal too simple for editing has no printer, and no line to redraw either.
        if let Ok(printer) = lines.create_external_printer() {
            screen.connect(printer);
        }
        let history = history_file();
        if let Some(file) = &history {
            let _ = lines.load_history(file);
        }
        let interrupted = Arc::new(Notify::new());
        let listeners = interrupted.clone();
        ctrlc::set_handler(move || listeners.notify_one()).map_err(std::io::Error::other)?;
        Ok(Editor { lines, screen, history, interrupted })
    }

    fn read(&mut self, prompt: &str) -> rustyline::Result<String> {
        let text = self.screen.while_editing(|| self.lines.readline(prompt))?;
        // A Ctrl-C is kept until an evaluation listens for it, so one that came too late for the last must go.
        self.interrupted.notified().now_or_never();
        // History is a convenience, and a home that cannot be written to is no reason to complain.
        if let (Ok(true), Some(file)) = (self.lines.add_history_entry(text.trim_end()), &self.history) {
            let _ = file.parent().map(std::fs::create_dir_all);
            let _ = self.lines.append_history(file);
        }
        Ok(text)
    }
}

fn history_file() -> Option<PathBuf> {
    let state = std::env::var_os("XDG_STATE_HOME").map(PathBuf::from).filter(|folder| folder.is_absolute());
    Some(state.or_else(|| Some(std::env::home_dir()?.join(".local/state")))?.join("jaspr/history"))
}

impl Inputs for Editor {
    fn next(&mut self, names: impl FnOnce() -> Vec<String>) -> Option<std::io::Result<String>> {
        self.lines.set_helper(Some(Assistant { names: names() }));
        match self.read("jaspr> ") {
            Ok(text) => Some(Ok(text)),
            Err(ReadlineError::Interrupted) => Some(Ok(String::new())),
            Err(ReadlineError::Io(cause)) if cause.kind() == std::io::ErrorKind::InvalidData => {
                Some(Err(cause))
            }
            Err(_) => None,
        }
    }

    fn remark(&self, text: &str) {
        let look = Look { colour: crate::cli::style::has_colour(&std::io::stderr()), ..Look::of_output() };
        let _ = self.screen.write_line(Stream::Error, &(look.paint(FAINT, text) + "\n"));
    }
}

impl User for Editor {
    fn resumes(&self) -> bool {
        true
    }

    async fn resumption(&mut self) -> Option<String> {
        self.remark("Give a value to resume with, or press Enter to cancel.");
        self.read("resume> ").ok().filter(|text| !is_blank(text) && super::command(text).is_none())
    }

    async fn interruption(&self) {
        self.interrupted.notified().await;
    }
}

/// What the editor knows of Jaspr.
#[derive(Default)]
struct Assistant {
    names: Vec<String>,
}

impl Helper for Assistant {}

impl Hinter for Assistant {
    type Hint = String;
}

impl Highlighter for Assistant {
    fn highlight_prompt<'b, 's: 'b, 'p: 'b>(&'s self, prompt: &'p str, _: bool) -> Cow<'b, str> {
        Look::of_output().paint(STRONG, prompt).into()
    }
}

impl Validator for Assistant {
    fn validate(&self, context: &mut ValidationContext) -> rustyline::Result<ValidationResult> {
        Ok(if needs_more(context.input()) {
            ValidationResult::Incomplete
        } else {
            ValidationResult::Valid(None)
        })
    }
}

impl Completer for Assistant {
    type Candidate = String;

    fn complete(&self, line: &str, cursor: usize, _: &Context) -> rustyline::Result<(usize, Vec<String>)> {
        let before = line[..cursor].trim_start();
        let mut word = before.rsplit(|character: char| character.is_whitespace() || is_reserved(character));
        let mut word = word.next().unwrap_or_default();
        let mut candidates: Vec<_> = self.names.iter().map(|name| without_context(name)).collect();
        if before.starts_with(':') && !before.contains(char::is_whitespace) {
            (word, candidates) = (before, COMMANDS.into());
        } else if before.starts_with(':') {
            candidates.extend(reference::pages().iter().map(|page| page.name));
        }
        candidates.retain(|candidate| candidate.starts_with(word));
        candidates.sort_unstable();
        candidates.dedup();
        Ok((cursor - word.len(), candidates.into_iter().map(String::from).collect()))
    }
}
