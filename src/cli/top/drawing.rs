//! The screen: a heading, figures with their history, tables, and the keys.
//!
//! Invariant: all text that came from the program passes through [`harmless`].

use std::time::Duration;

use ratatui::Frame;
use ratatui::layout::{Constraint, Rect};
use ratatui::style::{Style, Stylize};
use ratatui::text::{Line, Span};
use ratatui::widgets::{Row, Sparkline, Table as Grid};
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use super::view::{Rates, TABLES, View};
use crate::tools::inspect::span;
use crate::tools::survey::{Figures, Table, Tables};

/// What is this much older than it should be is said to be old.
const LATE: Duration = Duration::from_secs(2);

/// The columns for the text of a figure. Its history has the rest, if that is enough to show a trend.
const FIGURE_COLUMNS: u16 = 58;
const LEAST_HISTORY_COLUMNS: u16 = 10;

/// A shorter screen has only the figures that fit, or only the chosen table.
const FIGURE_LINES: u16 = 4;

/// A table's title and the names of its columns.
const HEADING_LINES: usize = 2;

/// Between two columns of a table.
const SPACING: u16 = 2;

const KEYS: &str = "q quit   Tab or 1-4 one table   0 all   ↑↓ scroll   Space pause";

type Rate = fn(&Rates) -> f64;

#[derive(Clone, Copy)]
enum Column {
    Number(&'static str),
    /// Its end matters most.
    Place(&'static str),
    /// It is the last, and has the room that is left. Its two ends matter most.
    Text(&'static str),
}

struct Panel<'a> {
    title: &'static str,
    columns: &'static [Column],
    table: &'a Table,
}

fn panels(tables: &Tables) -> [Panel<'_>; TABLES] {
    use Column::{Number, Place, Text};
    let panel = |title, columns, table| Panel { title, columns, table };
    [
        panel("1 Fibers", &[Number("count"), Number("longest"), Place("at"), Text("doing")], &tables.fibers),
        panel(
            "2 Channels",
            &[Number("holds"), Number("of"), Number("senders"), Number("receivers"), Text("channel")],
            &tables.channels,
        ),
        panel(
            "3 Mailboxes",
            &[Number("holds"), Number("of"), Number("handled"), Number("busy"), Text("actor")],
            &tables.mailboxes,
        ),
        panel("4 Stuck fibers", &[Number("count"), Place("at"), Text("waiting")], &tables.stuck),
    ]
}

/// With an escape in place of each character that a terminal would obey, or that would reorder the line.
fn harmless(text: &str) -> String {
    let mut shown = String::new();
    for character in text.chars() {
        match character {
            '\u{200E}' | '\u{200F}' | '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}' => {
                shown.extend(character.escape_default())
            }
            _ if character.is_control() => shown.extend(character.escape_default()),
            _ => shown.push(character),
        }
    }
    shown
}

pub(super) fn draw(view: &mut View, frame: &mut Frame) {
    let mut rest = frame.area();
    frame.render_widget(heading(view), take_lines(&mut rest, 1));
    if rest.height > 2 * FIGURE_LINES {
        rest.height -= 1;
        frame.render_widget(KEYS.dim(), Rect { y: rest.bottom(), height: 1, ..rest });
    }
    if view.chosen.is_none() || rest.height > 3 * FIGURE_LINES {
        view.figures
            .iter()
            .for_each(|(figures, _)| draw_figures(figures, view, take_lines(&mut rest, FIGURE_LINES), frame));
    }
    let Some((tables, _)) = &view.tables else { return };
    let panels = panels(tables);
    if let Some(panel) = view.chosen.map(|chosen| &panels[chosen]) {
        let room = usize::from(rest.height).saturating_sub(HEADING_LINES);
        view.scrolled = view.scrolled.min(panel.table.rows.len().saturating_sub(room));
        return draw_panel(panel, view.scrolled, rest, frame);
    }
    for (panel, lines) in panels.iter().zip(share_lines(&panels, rest.height.into())) {
        draw_panel(panel, 0, take_lines(&mut rest, lines as u16), frame);
    }
}

fn take_lines(area: &mut Rect, lines: u16) -> Rect {
    let taken = Rect { height: lines.min(area.height), ..*area };
    (area.y, area.height) = (taken.bottom(), area.height - taken.height);
    taken
}

/// Each table that has rows gets them in turn, until the screen is full.
fn share_lines(panels: &[Panel; TABLES], lines: usize) -> [usize; TABLES] {
    let (mut shares, mut room) = ([0; TABLES], lines);
    for row in 0..lines {
        for (share, _) in shares.iter_mut().zip(panels).filter(|(_, panel)| row < panel.table.rows.len()) {
            let wanted = if *share == 0 { HEADING_LINES + 1 } else { 1 };
            if let Some(left) = room.checked_sub(wanted) {
                (*share, room) = (*share + wanted, left);
            }
        }
    }
    shares
}

/// What needs attention comes first, since a narrow screen cuts off the end.
fn heading(view: &View) -> Line<'static> {
    let silence = view.heard.elapsed();
    let age = view
        .tables
        .as_ref()
        .map(|(_, then)| then.elapsed())
        .filter(|age| *age > view.interval.saturating_add(LATE));
    let state = match &view.trouble {
        Some(why) => format!("{}; trying again  ", harmless(why)).red().bold(),
        None if silence > view.interval.saturating_add(LATE) => {
            format!("no answer for {}  ", span(silence)).red().bold()
        }
        None if view.is_paused => "paused  ".yellow().bold(),
        None => Span::default(),
    };
    let process = view
        .figures
        .iter()
        .map(|(figures, _)| format!("process {}, up {}  ", figures.process, span(figures.uptime)).bold());
    let age = age.map(|age| format!("tables {} old  ", span(age)).yellow());
    [state].into_iter().chain(process).chain(age).chain([harmless(&view.socket).dim()]).collect()
}

fn draw_figures(figures: &Figures, view: &View, mut area: Rect, frame: &mut Frame) {
    // A rate takes two surveys, and a program may end after the first.
    let rate = |of: Rate, lead: &str, unit: &str| {
        view.history.back().map(|rates| format!("{lead}{:.0}{unit}", of(rates))).unwrap_or_default()
    };
    let known = |figure: Option<String>| figure.unwrap_or("-".into());
    let processor = format!(
        "{}{} in all, {} threads",
        rate(|rates| rates.processor * 100.0, "", "%, "),
        span(figures.processor_time),
        known(figures.threads.map(|count| count.to_string()))
    );
    let memory = format!(
        "{} MiB, {} open descriptors",
        known(figures.resident_bytes.map(|bytes| format!("{:.1}", bytes as f64 / f64::from(1 << 20)))),
        known(figures.descriptors.map(|count| count.to_string()))
    );
    let fibers = format!(
        "{} alive, {} stuck{}",
        figures.fibers,
        figures.fibers_stuck,
        rate(|rates| rates.fibers_begun, ", ", " begun a second")
    );
    let requests = format!(
        "{} in flight{}, {} in all",
        figures.requests_in_flight,
        rate(|rates| rates.requests, ", ", " a second"),
        figures.requests
    );
    // A history is drawn to at least this scale, so that the noise of an idle program stays flat.
    let lines: [(_, _, Rate, u64); FIGURE_LINES as usize] = [
        ("processor", processor, |rates| rates.processor * 100.0, 100),
        ("memory", memory, |rates| rates.resident_bytes as f64, 1),
        ("fibers", fibers, |rates| rates.fibers_begun, 10),
        ("requests", requests, |rates| rates.requests, 10),
    ];
    for (name, text, of, least_scale) in lines {
        let line = take_lines(&mut area, 1);
        frame.render_widget(Line::from(vec![format!("{name:10}").cyan(), text.into()]), line);
        if let Some(width @ LEAST_HISTORY_COLUMNS..) = line.width.checked_sub(FIGURE_COLUMNS) {
            let latest = view.history.iter().skip(view.history.len().saturating_sub(width.into()));
            let values: Vec<_> = latest.map(|rates| of(rates).round() as u64).collect();
            let scale = values.iter().copied().fold(least_scale, u64::max);
            frame.render_widget(
                Sparkline::default().data(values).max(scale).green(),
                Rect { x: line.x + FIGURE_COLUMNS, width, ..line },
            );
        }
    }
}

fn draw_panel(Panel { title, columns, table }: &Panel, first: usize, mut area: Rect, frame: &mut Frame) {
    let room = usize::from(area.height).saturating_sub(HEADING_LINES);
    let shown = table.rows.iter().skip(first).take(room);
    let rows: Vec<Vec<_>> = shown.map(|row| row.iter().map(|cell| harmless(cell)).collect()).collect();
    let extent = match rows.len() {
        _ if table.length == 0 => ": none".to_owned(),
        count if count == table.length || count == 0 => String::new(),
        count => format!(": rows {} to {} of {}", first + 1, first + count, table.length),
    };
    frame.render_widget(Line::from(format!("{title}{extent}")).bold().reversed(), take_lines(&mut area, 1));

    let longest_place = usize::from(area.width) * 2 / 5;
    let widths: Vec<_> = (columns.iter().enumerate())
        .map(|(position, column)| {
            let widest =
                rows.iter().filter_map(|row| row.get(position)).map(|cell| cell.width()).max().unwrap_or(0);
            match column {
                Column::Number(name) => Constraint::Length(widest.max(name.len()) as u16),
                Column::Place(name) => Constraint::Length(widest.min(longest_place).max(name.len()) as u16),
                Column::Text(_) => Constraint::Fill(1),
            }
        })
        .collect();
    let taken = |width: &Constraint| {
        if let Constraint::Length(width) = width { usize::from(*width) + usize::from(SPACING) } else { 0 }
    };
    let longest_text = usize::from(area.width).saturating_sub(widths.iter().map(taken).sum());
    let row = |cells: Vec<String>| {
        Row::new(cells.into_iter().zip(*columns).map(|(cell, column)| match column {
            Column::Number(_) => Line::from(cell).right_aligned(),
            Column::Place(_) => Line::from(ending(cell, longest_place)),
            Column::Text(_) => Line::from(both_ends(cell, longest_text)),
        }))
    };
    let names = columns
        .iter()
        .map(|(Column::Number(name) | Column::Place(name) | Column::Text(name))| (*name).to_owned());
    let header = row(names.collect()).style(Style::new().cyan());
    frame.render_widget(
        Grid::new(rows.into_iter().map(row), widths).header(header).column_spacing(SPACING),
        area,
    );
}

/// As much of the start and the end of `text` as fits in `width`.
fn both_ends(text: String, width: usize) -> String {
    if text.width() <= width {
        return text;
    }
    let mut used = 0;
    let fits = |character: &char| {
        used += character.width().unwrap_or(0);
        used <= width * 2 / 5
    };
    let start: String = text.chars().take_while(fits).collect();
    let end = ending(text, width - start.width());
    start + &end
}

/// As much of the end of `text` as fits in `width`.
fn ending(text: String, width: usize) -> String {
    if text.width() <= width {
        return text;
    }
    let mut used = "…".width();
    let fits = |character: &char| {
        used += character.width().unwrap_or(0);
        used <= width
    };
    let kept: Vec<_> = text.chars().rev().take_while(fits).collect();
    ['…'].into_iter().chain(kept.into_iter().rev()).collect()
}
