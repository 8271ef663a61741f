//! Diagnostics as text for a terminal.
//!
//! Every piece of a report may come from a user's program, so each is made printable and cut to a
//! bounded size before it is laid out.

use annotate_snippets::{Annotation, AnnotationKind, Group, Level, Renderer, Snippet};

use super::extent::{length_on_line, printable};
use super::{Diagnostic, Sources};
use crate::value::Place;

/// How many characters of a source line are shown before a place, and how many from it on.
const CHARACTERS_BEFORE: usize = 80;
const CHARACTERS_AFTER: usize = 100;

/// A message may quote a value of any size. About a screenful of it is shown.
const MESSAGE_CHARACTERS: usize = 4000;

/// How many lines are shown from each end of a long call chain.
const CHAIN_ENDS: usize = 10;

/// Wider than any line that is laid out, because lines are trimmed here.
const LAYOUT_WIDTH: usize = 4096;

/// annotate-snippets follows a path with a column that it counts in the line that it was given, which is
/// wrong for a trimmed line. So the path is the whole location and then this character, where the line
/// is cut afterwards. No printable text contains it.
const END_OF_LOCATION: char = '\u{FFFF}';

impl Diagnostic {
    /// The report, without a final line end.
    pub(crate) fn render(&self, sources: &Sources, colour: bool) -> String {
        self.render_at(Level::ERROR, sources, colour)
    }

    /// The report of code that is legal, and probably not what was meant.
    pub(crate) fn render_warning(&self, sources: &Sources, colour: bool) -> String {
        self.render_at(Level::WARNING, sources, colour)
    }

    /// The report of something in `source` that does not stop the program.
    pub(crate) fn render_as_warning(&self, source: &std::sync::Arc<super::Source>) -> String {
        self.render_warning(&Sources::of_one(source.clone()), false)
    }

    fn render_at(&self, level: Level, sources: &Sources, colour: bool) -> String {
        let mut title = level.primary_title(tidy(&self.message));
        if !self.kind.is_empty() {
            title = title.id(tidy(&self.kind).replace('\n', " "));
        }
        let mut group = Group::with_title(title);
        group = group.elements(snippet(sources, self.place, AnnotationKind::Primary, None));
        let mut unplaced = Vec::new();
        for (place, label) in &self.related {
            let shown = tidy(label).replace('\n', " ");
            match snippet(sources, *place, AnnotationKind::Context, Some(shown)) {
                Some(snippet) => group = group.element(snippet),
                None => unplaced.push(label),
            }
        }
        let chain = chain_lines(sources, &self.chain);
        let group = group
            .elements(chain.iter().map(|line| Level::NOTE.no_name().message(tidy(line))))
            .elements(unplaced.into_iter().chain(&self.notes).map(|note| Level::NOTE.message(tidy(note))))
            .elements(self.hint.iter().map(|hint| Level::HELP.with_name("hint").message(tidy(hint))));

        let renderer = if colour { Renderer::styled() } else { Renderer::plain() };
        let report = renderer.term_width(LAYOUT_WIDTH).render(&[group]);
        let lines =
            report.lines().map(|line| line.split_once(END_OF_LOCATION).map_or(line, |(kept, _)| kept));
        lines.collect::<Vec<_>>().join("\n")
    }
}

/// Printable text of bounded length that keeps its line ends.
fn tidy(text: &str) -> String {
    let mut characters =
        text.chars().map(|character| if character == '\n' { '\n' } else { printable(character) });
    let mut tidied: String = characters.by_ref().take(MESSAGE_CHARACTERS).collect();
    tidied.extend(characters.next().map(|_| '…'));
    tidied
}

/// The line that holds `place`, with the form there marked.
fn snippet(
    sources: &Sources,
    place: Place,
    kind: AnnotationKind,
    label: Option<String>,
) -> Option<Snippet<'static, Annotation<'static>>> {
    let (source, offset) = sources.find(place)?;
    let (number, line) = source.line_at(offset);
    let text = super::secrets::masked(&source.text()[line.clone()]);
    let (before, after) = text.split_at(offset - line.start);
    let from = before.char_indices().nth_back(CHARACTERS_BEFORE - 1).map_or(0, |(index, _)| index);
    let to = after.char_indices().nth(CHARACTERS_AFTER).map_or(after.len(), |(index, _)| index);
    let (form, rest) = after[..to].split_at(length_on_line(&after[..to]));

    let mut shown = String::from(if from > 0 { "…" } else { "" });
    let mut show = |text: &str| {
        shown.extend(
            text.chars().map(|character| if character == '\t' { '\t' } else { printable(character) }),
        );
        shown.len()
    };
    let marked = show(&before[from..])..show(form);
    show(rest);
    show(if to < after.len() { "…" } else { "" });

    let location = source.location(offset).to_string();
    let path: String = location.chars().map(printable).chain([END_OF_LOCATION]).collect();
    Some(Snippet::source(shown).line_start(number).path(path).annotation(kind.span(marked).label(label)))
}

/// One line for each run of calls from one place. The middle of a long chain is only counted.
fn chain_lines(sources: &Sources, chain: &[Place]) -> Vec<String> {
    let known: Vec<Place> = chain.iter().copied().filter(|place| place.is_known()).collect();
    let runs: Vec<&[Place]> = known.chunk_by(Place::eq).collect();
    let describe = |run: &&[Place]| {
        let place = run[0];
        let (location, excerpt) = (sources.locate(place)?, sources.excerpt(place)?);
        let within = sources.definition_at(place).map(|name| format!(" in `{name}`")).unwrap_or_default();
        let times = if run.len() > 1 { format!(" ({} times)", run.len()) } else { String::new() };
        Some(format!("called from {location}{within}: {excerpt}{times}"))
    };
    if runs.len() <= 2 * CHAIN_ENDS + 1 {
        return runs.iter().filter_map(describe).collect();
    }
    let (inner, rest) = runs.split_at(CHAIN_ENDS);
    let (middle, outer) = rest.split_at(rest.len() - CHAIN_ENDS);
    let left_out = format!("… {} more calls …", middle.iter().map(|run| run.len()).sum::<usize>());
    inner.iter().filter_map(describe).chain([left_out]).chain(outer.iter().filter_map(describe)).collect()
}
