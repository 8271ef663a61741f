//! Taking over the terminal, and giving it back as it was: at a return, a signal or a panic.

use std::io::{self, Stdout};
use std::time::Duration;

use parking_lot::Mutex;
use ratatui::backend::CrosstermBackend;
use ratatui::crossterm::cursor::Show;
use ratatui::crossterm::execute;
use ratatui::crossterm::style::ResetColor;
use ratatui::crossterm::terminal::{
    EnterAlternateScreen, LeaveAlternateScreen, disable_raw_mode, enable_raw_mode,
};
use ratatui::layout::Rect;
use ratatui::{Frame, Terminal};
use signal_hook::consts::{SIGALRM, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGTSTP, SIGUSR1, SIGUSR2};
use signal_hook::low_level::emulate_default_handler;

use crate::vm::set_signal_fallback;

/// Held while the screen is drawn, so that nothing is drawn after it has been given back.
static DRAWING: Mutex<()> = Mutex::new(());

/// How long a signal waits for a terminal that takes no output.
const PATIENCE: Duration = Duration::from_secs(1);

pub(super) struct Screen(Terminal<CrosstermBackend<Stdout>>);

fn take_over() -> io::Result<()> {
    enable_raw_mode()?;
    execute!(io::stdout(), EnterAlternateScreen)
}

/// A terminal that fails here has gone.
fn give_back() {
    let _ = disable_raw_mode();
    let _ = execute!(io::stdout(), ResetColor, LeaveAlternateScreen, Show);
}

impl Screen {
    pub(super) fn open() -> io::Result<Screen> {
        set_signal_fallback(&[SIGTERM, SIGINT, SIGHUP, SIGQUIT, SIGUSR1, SIGUSR2, SIGALRM], |signal| {
            let drawing = DRAWING.try_lock_for(PATIENCE);
            match drawing {
                Some(_) => give_back(),
                None => drop(disable_raw_mode()),
            }
            let _ = emulate_default_handler(signal);
        })?;
        let report = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            give_back();
            report(panic)
        }));
        let _drawing = DRAWING.lock();
        let mut screen = Screen(Terminal::new(CrosstermBackend::new(io::stdout()))?);
        take_over()?;
        screen.forget()?;
        Ok(screen)
    }

    pub(super) fn draw(&mut self, render: impl FnOnce(&mut Frame)) -> io::Result<()> {
        let _drawing = DRAWING.lock();
        self.0.draw(render).map(drop)
    }

    /// Makes the next drawing a whole one.
    pub(super) fn forget(&mut self) -> io::Result<()> {
        let size = self.0.size()?;
        self.0.resize(Rect::new(0, 0, size.width, size.height))
    }

    /// What Ctrl-Z does in a terminal that is not raw.
    pub(super) fn suspend(&mut self) -> io::Result<()> {
        give_back();
        emulate_default_handler(SIGTSTP)?;
        take_over()?;
        self.forget()
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        give_back();
    }
}
