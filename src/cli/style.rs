//! Colour and width, for text that a person reads.

use std::fmt::Display;
use std::io::IsTerminal;

use anstyle::{AnsiColor, Style};

pub(super) const STRONG: Style = Style::new().bold();
pub(super) const FAINT: Style = Style::new().dimmed();
pub(super) const CODE: Style = AnsiColor::Cyan.on_default();

/// For output that is not a terminal.
const DEFAULT_WIDTH: usize = 80;

/// Whether `stream` is a terminal whose user wants colour.
pub(super) fn has_colour(stream: &impl IsTerminal) -> bool {
    stream.is_terminal()
        && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
        && std::env::var_os("TERM").is_none_or(|terminal| terminal != "dumb")
}

/// What a stream can show.
#[derive(Clone, Copy)]
pub(super) struct Look {
    pub(super) colour: bool,
    pub(super) width: usize,
}

impl Look {
    pub(super) fn of_output() -> Look {
        let output = std::io::stdout();
        let size = terminal_size::terminal_size_of(&output);
        Look { colour: has_colour(&output), width: size.map_or(DEFAULT_WIDTH, |(width, _)| width.0.into()) }
    }

    pub(super) fn paint(self, style: Style, text: impl Display) -> String {
        if self.colour { format!("{style}{text}{style:#}") } else { text.to_string() }
    }
}
