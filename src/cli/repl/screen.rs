//! Printing while a line is being edited.
//!
//! Between prompts, lines go straight to their stream. At a prompt they go to the editor, which puts them
//! above the line. Its printer blocks whenever no line is being edited, so only a thread of its own calls it.

use std::sync::Arc;

use parking_lot::{Condvar, Mutex};
use rustyline::ExternalPrinter;

use crate::cli::console::Terminal;
use crate::vm::{Console, Stream};

/// Bytes that can wait for the editor before those who print are held up, as a slow terminal would hold them.
const BACKLOG_BYTES: usize = 16 << 10;

#[derive(Clone, Default)]
pub(in crate::cli) struct Screen(Arc<Shared>);

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    has_printer: bool,
    is_editing: bool,
    /// Empty unless a line is being edited.
    backlog: Vec<(Stream, String)>,
    backlog_bytes: usize,
}

impl State {
    fn take_backlog(&mut self) -> Vec<(Stream, String)> {
        self.backlog_bytes = 0;
        std::mem::take(&mut self.backlog)
    }
}

impl Screen {
    pub(super) fn connect(&self, mut printer: impl ExternalPrinter + Send + 'static) {
        let shared = self.0.clone();
        let forward = move || {
            loop {
                let mut state = shared.state.lock();
                shared.changed.wait_while(&mut state, |state| state.backlog.is_empty());
                let lines = state.take_backlog().into_iter().map(|(_, line)| line).collect();
                drop(state);
                shared.changed.notify_all();
                // If the terminal has gone, the editor finds that out for itself.
                let _ = printer.print(lines);
            }
        };
        self.0.state.lock().has_printer = std::thread::Builder::new().spawn(forward).is_ok();
    }

    pub(super) fn while_editing<T>(&self, edit: impl FnOnce() -> T) -> T {
        self.0.state.lock().is_editing = true;
        let result = edit();
        let mut state = self.0.state.lock();
        state.is_editing = false;
        for (stream, line) in state.take_backlog() {
            let _ = Terminal.write_line(stream, &line);
        }
        self.0.changed.notify_all();
        result
    }
}

impl Console for Screen {
    fn is_terminal(&self, stream: Stream) -> bool {
        Terminal.is_terminal(stream)
    }

    fn write_line(&self, stream: Stream, line: &str) -> std::io::Result<()> {
        let mut state = self.0.state.lock();
        self.0.changed.wait_while(&mut state, |state| state.backlog_bytes > BACKLOG_BYTES);
        if !(state.has_printer && state.is_editing && self.is_terminal(stream)) {
            return Terminal.write_line(stream, line);
        }
        state.backlog.push((stream, line.to_owned()));
        state.backlog_bytes += line.len();
        self.0.changed.notify_all();
        Ok(())
    }
}
