//! `jaspr top`: a live view of a program that runs with `--control`.
//!
//! One thread asks the program (`asking`) and one reads the keyboard (`keys`), so that neither can hold up the other.
//! The main thread keeps what they tell (`view`) and draws it (`drawing`) on the terminal (`terminal`).

mod asking;
mod drawing;
mod keys;
mod terminal;
mod view;

use std::io::{self, IsTerminal, Read};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::Duration;

use ratatui::crossterm::event::KeyCode;
use signal_hook::consts::SIGWINCH;

use self::keys::keys_of;
use self::terminal::Screen;
use self::view::View;
use super::Status;
use super::attach::unreachable_program;
use super::options::no_threads;
use super::printing::{fail, misuse};
use super::units::parse_limit;
use crate::library::Blocking;
use crate::syntax::Diagnostic;
use crate::tools::survey::Survey;
use crate::vm::set_signal_fallback;

/// The screen is drawn at least this often, since it tells how old its figures are.
const REDRAW: Duration = Duration::from_secs(1);

/// More often than this, nobody could read it.
const SHORTEST_INTERVAL: Duration = Duration::from_millis(100);

const CTRL_C: char = '\x03';
const CTRL_D: char = '\x04';
const CTRL_L: char = '\x0C';
const CTRL_Z: char = '\x1A';

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The path that the program was given as --control
    socket: PathBuf,
    /// Seconds between two looks at the program
    #[arg(long, value_name = "SECONDS", default_value = "1", value_parser = parse_limit)]
    interval: Duration,
}

enum News {
    Survey(Box<Survey>),
    /// Why there is no program to ask.
    Lost(String),
    Key(KeyCode),
    NoMoreKeys,
    Resized,
}

pub(super) fn run(Arguments { socket, interval }: Arguments) -> Result<ExitCode, Status> {
    let connection = UnixStream::connect(&socket).map_err(|cause| unreachable_program(&socket, &cause))?;
    if !io::stdout().is_terminal() || !io::stdin().is_terminal() {
        let hint = "in a script, use `jaspr attach SOCKET --eval :stats`, or :fibers, :channels or :actors";
        return Err(misuse("`jaspr top` needs a terminal", hint));
    }
    let interval = interval.max(SHORTEST_INTERVAL);
    let ((sender, news), view) = (mpsc::sync_channel(64), View::new(socket.display().to_string(), interval));
    let keys = sender.clone();
    let ask = move || asking::keep_asking(connection, &socket, interval, &sender);
    std::thread::Builder::new().spawn(ask).map_err(no_threads)?;
    let shown = Screen::open().and_then(|screen| {
        let resizes = keys.clone();
        // If there is no room for this, other news has the screen drawn at its new size.
        set_signal_fallback(&[SIGWINCH], move |_| drop(resizes.try_send(News::Resized)))?;
        std::thread::Builder::new().spawn(move || read_keys(&keys))?;
        show(screen, view, &news)
    });
    shown.map_err(|cause| {
        fail(&Diagnostic::new("WriteFailed", format!("could not use the terminal: {cause}")))
    })?;
    Ok(Status::Success.into())
}

fn show(mut screen: Screen, mut view: View, news: &Receiver<News>) -> io::Result<()> {
    loop {
        screen.draw(|frame| drawing::draw(&mut view, frame))?;
        for news in news.recv_timeout(REDRAW).into_iter().chain(news.try_iter()) {
            match news {
                News::Survey(survey) => view.update(*survey),
                News::Lost(why) => view.lose(why),
                News::Key(KeyCode::Char('q' | CTRL_C | CTRL_D)) | News::NoMoreKeys => return Ok(()),
                News::Key(KeyCode::Char(CTRL_Z)) => screen.suspend()?,
                News::Key(KeyCode::Char(CTRL_L)) | News::Resized => screen.forget()?,
                News::Key(key) => view.press(key),
            }
        }
    }
}

fn read_keys(news: &SyncSender<News>) -> Option<()> {
    let mut bytes = [0; 1024];
    while let Ok(count @ 1..) = Blocking(io::stdin()).read(&mut bytes) {
        keys_of(&bytes[..count]).try_for_each(|key| news.send(News::Key(key))).ok()?;
    }
    news.send(News::NoMoreKeys).ok()
}
