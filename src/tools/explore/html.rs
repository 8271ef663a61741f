//! Stories as one web page: a lane for each fiber or host, a row for each effect, and an arrow for each message.
//!
//! The page has no script and loads nothing, and its policy forbids both. All text passes through [`Escaped`].

use std::fmt;
use std::io::{self, Write};

use hashbrown::HashMap;

use super::story::{Kind, Step, Story};
use super::timeline::{CUT_OFF_NOTE, Extent, RACE_NOTE, Row};
use crate::runtime::FiberId;

/// A browser lays out a table of this length in a second or so.
const EXTENT: Extent = Extent { whole: 4000, first: 1000, last: 2000, around_race: 200 };

/// With more lanes than this, a lane that has had its last step gives its column to a new one.
const ROOMY_LANES: usize = 16;

// In pixels. The style sheet is told the height.
const ROW_HEIGHT: usize = 26;
const LANE_WIDTH: usize = 26;

const STYLE: &str = include_str!("trace.css");

const ARROWHEAD: &str = "<svg width=\"0\" height=\"0\" aria-hidden=\"true\"><marker id=\"head\" viewBox=\"0 0 8 8\" \
    refX=\"13\" refY=\"4\" markerWidth=\"8\" markerHeight=\"8\" markerUnits=\"userSpaceOnUse\" orient=\"auto\">\
    <path d=\"M0 0 8 4 0 8z\"/></marker></svg>";

pub(super) fn write(stories: &[Story], output: &mut impl Write) -> io::Result<()> {
    writeln!(output, "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">")?;
    let policy = "default-src 'none'; style-src 'unsafe-inline'";
    writeln!(output, "<meta http-equiv=\"Content-Security-Policy\" content=\"{policy}\">")?;
    writeln!(
        output,
        "<title>Jaspr trace</title>\n<style>:root {{ --row: {ROW_HEIGHT}px }}\n{STYLE}</style>"
    )?;
    writeln!(output, "{ARROWHEAD}")?;
    stories.iter().try_for_each(|story| write_story(story, output))
}

fn write_story(story: &Story, output: &mut impl Write) -> io::Result<()> {
    writeln!(output, "<section>\n<h1>{}</h1>", Escaped(&story.title))?;
    if let Some(failure) = &story.failure {
        writeln!(output, "<pre class=\"failure\">{}</pre>", Escaped(failure))?;
    }
    let rows = EXTENT.rows(story.effects());
    let lanes = Lanes::of(&rows);
    writeln!(output, "<div class=\"run\">")?;
    lanes.draw(&rows, story, output)?;
    writeln!(output, "<table>\n<tr><th>time<th>who<th>what<th>source<th>where")?;
    for row in &rows {
        match row {
            Row::Step(step) => write_row(step, &step.time(), &step.who(), lanes.hue(step), output)?,
            Row::Gap(count) => writeln!(
                output,
                "<tr class=\"gap\"><td colspan=\"5\">{count} more; a trace for Perfetto has them all"
            )?,
        }
    }
    story.missed.iter().try_for_each(|step| write_row(step, "too late", "", 0, output))?;
    writeln!(output, "</table>\n</div>")?;
    let notes = [
        rows.is_empty().then(|| "the run had no effects".to_owned()),
        story.has_race().then(|| format!("★ {RACE_NOTE}")),
        (story.omitted > 0).then(|| format!("{} later steps were not recorded", story.omitted)),
        story.is_cut_off.then(|| CUT_OFF_NOTE.to_owned()),
    ];
    notes.iter().flatten().try_for_each(|note| writeln!(output, "<p>{note}</p>"))?;
    story.legend(&rows).iter().try_for_each(|line| writeln!(output, "<p>{}</p>", Escaped(line)))?;
    writeln!(output, "</section>")
}

fn write_row(step: &Step, time: &str, who: &str, hue: usize, output: &mut impl Write) -> io::Result<()> {
    let class = match step.kind {
        _ if step.is_raced => "raced",
        Kind::Threw | Kind::Fault => "fault",
        _ => "step",
    };
    let callers: String =
        step.callers.iter().map(|it| format!("called by {} at {}\n", it.excerpt, it.location)).collect();
    writeln!(
        output,
        "<tr class=\"{class}\" style=\"--hue:{hue}\"><td>{time}<td class=\"who\">{}<td class=\"what\">{}\
         <td title=\"{}\"><code>{}</code><td>{}",
        Escaped(who),
        Escaped(&step.text),
        Escaped(callers.trim_end()),
        Escaped(step.site.as_ref().map_or("", |site| &site.excerpt)),
        Escaped(&step.whereabouts()),
    )
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Owner<'a> {
    Host(&'a str),
    Fiber(FiberId),
}

impl Owner<'_> {
    fn of(step: &Step) -> Owner<'_> {
        step.host.as_deref().map_or(Owner::Fiber(step.fiber), Owner::Host)
    }
}

struct Lane<'a> {
    owner: Owner<'a>,
    first_row: usize,
    last_row: usize,
    column: usize,
}

struct Lanes<'a> {
    /// In the order of their first steps.
    all: Vec<Lane<'a>>,
    positions: HashMap<Owner<'a>, usize>,
    columns: usize,
}

fn steps<'a>(rows: &[Row<'a>]) -> impl Iterator<Item = (usize, &'a Step)> {
    rows.iter().enumerate().filter_map(|(row, it)| Some((row, it.step()?)))
}

/// The first row is the table's heading.
fn middle_of_row(row: usize) -> usize {
    (row + 1) * ROW_HEIGHT + ROW_HEIGHT / 2
}

fn middle_of_column(column: usize) -> usize {
    column * LANE_WIDTH + LANE_WIDTH / 2
}

/// Three characters, among which is the last if the name ends in a number or a letter of its own, as `node-2` does.
fn abbreviation(name: &str) -> String {
    let word = name.rsplit(' ').next().unwrap_or(name);
    let mut backwards = word.chars().rev();
    match (backwards.next(), backwards.next()) {
        (Some(last), Some(before))
            if word.chars().count() > 3 && (last.is_ascii_digit() || "-_.".contains(before)) =>
        {
            word.chars().take(2).chain([last]).collect()
        }
        _ => word.chars().take(3).collect(),
    }
}

/// Steps of about the golden angle keep neighbours apart.
fn hue_of_lane(position: usize) -> usize {
    (210 + position * 137) % 360
}

impl<'a> Lanes<'a> {
    fn of(rows: &[Row<'a>]) -> Lanes<'a> {
        let (mut all, mut positions) = (Vec::<Lane>::new(), HashMap::new());
        for (row, step) in steps(rows) {
            for owner in step.from.as_deref().map(Owner::Host).into_iter().chain([Owner::of(step)]) {
                let column = all.len();
                let position = *positions.entry(owner).or_insert(column);
                all.extend((position == column).then_some(Lane {
                    owner,
                    first_row: row,
                    last_row: row,
                    column,
                }));
                all[position].last_row = row;
            }
        }
        // For each column, the last row that it is needed for.
        let (mut ends, is_crowded) = (Vec::<usize>::new(), all.len() > ROOMY_LANES);
        for lane in &mut all {
            let free = ends.iter().position(|end| is_crowded && end + 1 < lane.first_row);
            lane.column = free.unwrap_or(ends.len());
            ends.resize(ends.len().max(lane.column + 1), 0);
            ends[lane.column] = lane.last_row;
        }
        Lanes { columns: ends.len(), all, positions }
    }

    fn hue(&self, step: &Step) -> usize {
        hue_of_lane(self.positions[&Owner::of(step)])
    }

    fn point(&self, row: usize, step: &Step) -> (usize, usize) {
        (middle_of_column(self.all[self.positions[&Owner::of(step)]].column), middle_of_row(row))
    }

    fn draw(&self, rows: &[Row], story: &Story, output: &mut impl Write) -> io::Result<()> {
        let (width, height) = (self.columns * LANE_WIDTH, (rows.len() + 1) * ROW_HEIGHT);
        writeln!(output, "<svg class=\"lanes\" width=\"{width}\" height=\"{height}\">")?;
        let is_roomy = self.all.len() <= ROOMY_LANES;
        for (position, lane) in self.all.iter().enumerate() {
            let (x, hue) = (middle_of_column(lane.column), hue_of_lane(position));
            let (name, label) = match lane.owner {
                Owner::Host(host) => (host.to_owned(), abbreviation(host)),
                Owner::Fiber(fiber) => (story.name(fiber), fiber.0.to_string()),
            };
            write!(output, "<g class=\"lane\" style=\"--hue:{hue}\"><title>{}</title>", Escaped(&name))?;
            if is_roomy {
                write!(output, "<text x=\"{x}\" y=\"{}\">{}</text>", ROW_HEIGHT * 2 / 3, Escaped(&label))?;
                write!(output, "<path class=\"guide\" d=\"M{x} {ROW_HEIGHT}V{height}\"/>")?;
            }
            writeln!(
                output,
                "<path d=\"M{x} {}V{}\"/></g>",
                middle_of_row(lane.first_row),
                middle_of_row(lane.last_row)
            )?;
        }
        let mut sends = HashMap::new();
        for (row, step) in steps(rows) {
            let (x, y) = self.point(row, step);
            match step.kind {
                Kind::Sent(Some(delivery)) => drop(sends.insert(delivery.number, (x, y))),
                Kind::Received(Some(delivery))
                    if let Some((from_x, from_y)) = sends.remove(&delivery.number) =>
                {
                    // Within one lane, it bows out to be seen.
                    let bend = if from_x == x { x + LANE_WIDTH * 3 / 4 } else { from_x.midpoint(x) };
                    let middle = from_y.midpoint(y);
                    writeln!(
                        output,
                        "<path class=\"message\" d=\"M{from_x} {from_y}Q{bend} {middle} {x} {y}\"/>"
                    )?;
                }
                _ => {}
            }
            let sender = step.from.as_deref().map(|from| &self.all[self.positions[&Owner::Host(from)]]);
            if let Some(from_x) = sender.map(|lane| middle_of_column(lane.column)).filter(|it| *it != x) {
                writeln!(output, "<path class=\"message\" d=\"M{from_x} {y}H{x}\"/>")?;
            }
        }
        for (row, step) in steps(rows) {
            let ((x, y), hue) = (self.point(row, step), self.hue(step));
            let class = if step.is_raced { " class=\"raced\"" } else { "" };
            writeln!(output, "<circle{class} style=\"--hue:{hue}\" cx=\"{x}\" cy=\"{y}\" r=\"4.5\"/>")?;
        }
        writeln!(output, "</svg>")
    }
}

/// Text that is safe in an element and in a quoted attribute.
struct Escaped<'a>(&'a str);

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|character| match character {
            '&' | '<' | '>' | '"' | '\'' => write!(formatter, "&#{};", u32::from(character)),
            _ if character.is_control() && character != '\n' => {
                write!(formatter, "{}", character.escape_default())
            }
            _ => write!(formatter, "{character}"),
        })
    }
}
