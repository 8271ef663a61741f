//! What is known of the program, and which part of it the user has chosen to see.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use ratatui::crossterm::event::KeyCode;

use crate::tools::survey::{Figures, Survey, Tables};

/// The tables, any of which can have the screen to itself.
pub(super) const TABLES: usize = 4;

/// More than a screen is wide.
const REMEMBERED_RATES: usize = 256;

const PAGE_ROWS: usize = 10;

/// What happened between two surveys, by the second.
#[derive(Clone, Copy)]
pub(super) struct Rates {
    /// In cores.
    pub(super) processor: f64,
    pub(super) fibers_begun: f64,
    pub(super) requests: f64,
    pub(super) resident_bytes: u64,
}

pub(super) struct View {
    pub(super) socket: String,
    pub(super) interval: Duration,
    /// Each with when it came.
    pub(super) figures: Option<(Figures, Instant)>,
    pub(super) tables: Option<(Tables, Instant)>,
    /// The latest last.
    pub(super) history: VecDeque<Rates>,
    /// Why the program cannot be asked.
    pub(super) trouble: Option<String>,
    /// When it last answered, even during a pause.
    pub(super) heard: Instant,
    pub(super) chosen: Option<usize>,
    /// The rows of the chosen table that are above the screen.
    pub(super) scrolled: usize,
    pub(super) is_paused: bool,
}

impl View {
    pub(super) fn new(socket: String, interval: Duration) -> View {
        let (figures, tables, history, trouble, chosen, scrolled, is_paused) = Default::default();
        View {
            socket,
            interval,
            figures,
            tables,
            history,
            trouble,
            heard: Instant::now(),
            chosen,
            scrolled,
            is_paused,
        }
    }

    pub(super) fn update(&mut self, Survey { figures, tables }: Survey) {
        self.heard = Instant::now();
        if self.trouble.take().is_some() {
            // It is another program now, or the same one begun again.
            (self.figures, self.is_paused) = (None, false);
            self.history.clear();
        } else if self.is_paused {
            return;
        }
        if let Some((before, then)) = self.figures.replace((figures, self.heard)) {
            let seconds = (self.heard - then).as_secs_f64().max(1e-3);
            self.history.push_back(Rates {
                processor: figures.processor_time.saturating_sub(before.processor_time).as_secs_f64()
                    / seconds,
                fibers_begun: figures.fibers_begun.saturating_sub(before.fibers_begun) as f64 / seconds,
                requests: figures.requests.saturating_sub(before.requests) as f64 / seconds,
                resident_bytes: figures.resident_bytes.unwrap_or(0),
            });
            self.history.drain(..self.history.len().saturating_sub(REMEMBERED_RATES));
        }
        if let Some(tables) = tables {
            self.tables = Some((tables, self.heard));
        }
    }

    pub(super) fn lose(&mut self, why: String) {
        self.trouble = Some(why);
    }

    pub(super) fn press(&mut self, key: KeyCode) {
        let (chosen, scrolled) = (self.chosen, self.scrolled);
        (self.chosen, self.scrolled) = match key {
            KeyCode::Tab => {
                (chosen.map_or(Some(0), |table| Some(table + 1).filter(|next| *next < TABLES)), 0)
            }
            KeyCode::Char(digit @ '1'..='4') => (Some(digit as usize - '1' as usize), 0),
            KeyCode::Char('0') | KeyCode::Esc => (None, 0),
            KeyCode::Down | KeyCode::Char('j') => (chosen.or(Some(0)), scrolled.saturating_add(1)),
            KeyCode::PageDown => (chosen.or(Some(0)), scrolled.saturating_add(PAGE_ROWS)),
            KeyCode::End => (chosen.or(Some(0)), usize::MAX),
            KeyCode::Up | KeyCode::Char('k') => (chosen, scrolled.saturating_sub(1)),
            KeyCode::PageUp => (chosen, scrolled.saturating_sub(PAGE_ROWS)),
            KeyCode::Home => (chosen, 0),
            _ => (chosen, scrolled),
        };
        self.is_paused ^= key == KeyCode::Char(' ');
    }
}
