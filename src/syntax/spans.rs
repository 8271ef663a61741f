//! Where each form of a source ends, what it is written of, and the comments between forms.
//!
//! A value remembers only where it begins, and numbers and objects not even that. Tools that point at the text or
//! change it find the rest here, by scanning the source once more. The source has been read without an error.

use std::sync::Arc;

use hashbrown::HashMap;

use super::Source;
use super::characters::{Class, Shape, classify};
use super::extent::printable;
use super::lexer::{Kind, Lexer, Segment};
use super::literate::{EXPECTATION, extract_code, starts_with_expectation};
use crate::value::{Place, number};

/// The tokens that are shown from each end of a long stretch that an edit leaves alone.
const SHOWN_TOKENS: usize = 12;

/// The characters that are shown of one token.
const SHOWN_CHARACTERS: usize = 60;

/// The edits that are shown of one correction.
const SHOWN_EDITS: usize = 24;

/// The text from `start` up to, and without, `end`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Span {
    pub(crate) start: Place,
    pub(crate) end: Place,
}

impl Span {
    pub(crate) fn empty_at(place: Place) -> Span {
        Span { start: place, end: place }
    }

    pub(crate) fn contains(self, place: Place) -> bool {
        (self.start..self.end).contains(&place)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Edit {
    pub(crate) span: Span,
    /// What takes the span's place.
    pub(crate) text: String,
}

impl Edit {
    pub(crate) fn replace(span: Span, text: impl Into<String>) -> Edit {
        Edit { span, text: text.into() }
    }

    pub(crate) fn insert(place: Place, text: impl Into<String>) -> Edit {
        Edit::replace(Span::empty_at(place), text)
    }
}

/// One form as it is written.
#[derive(Clone)]
pub(crate) struct Written {
    pub(crate) span: Span,
    /// Its first and its last token: the brackets, if it has any.
    pub(crate) opener: Span,
    pub(crate) closer: Span,
    /// Where the form around it begins.
    pub(crate) parent: Option<Place>,
    /// Where its elements begin, or its keys and values.
    pub(crate) parts: Vec<Place>,
    /// The commas and colons between them.
    pub(crate) punctuation: Vec<Span>,
}

/// One line of a comment.
pub(crate) struct Comment {
    pub(crate) place: Place,
    pub(crate) text: String,
    /// Where the next token begins, unless there is code before the comment on its line.
    pub(crate) precedes: Option<Place>,
}

pub(crate) struct Spans {
    source: Arc<Source>,
    /// In order.
    tokens: Vec<Span>,
    forms: HashMap<Place, Written>,
    pub(crate) comments: Vec<Comment>,
    /// Whether every token is one that JSON has.
    pub(crate) is_json: bool,
}

impl Source {
    /// Whether a string in quotation marks begins at `place`.
    pub(crate) fn has_quotation_mark_at(&self, place: Place) -> bool {
        matches!(self.class_at(place), Some(Class::Quote(_)))
    }

    pub(crate) fn has_parenthesis_at(&self, place: Place) -> bool {
        matches!(self.class_at(place), Some(Class::Open(Shape::Round, _)))
    }

    fn class_at(&self, place: Place) -> Option<Class> {
        self.text().get(self.offset_of(place)..)?.chars().next().map(classify)
    }

    pub(crate) fn offset_of(&self, place: Place) -> usize {
        place.0.saturating_sub(self.place(0).0) as usize
    }

    /// From 1.
    pub(crate) fn line_of(&self, place: Place) -> usize {
        self.line_at(self.offset_of(place)).0
    }
}

impl Spans {
    pub(crate) fn of(source: Arc<Source>, is_literate: bool) -> Spans {
        let (tokens, forms, comments) = Default::default();
        let mut spans = Spans { source: source.clone(), tokens, forms, comments, is_json: true };
        if is_literate {
            let (module, examples) = extract_code(&source);
            spans.scan(&module.text, &module.segments, false);
            examples.iter().for_each(|block| spans.scan(&block.text, &block.segments, true));
            spans.tokens.sort_unstable();
        } else {
            spans.scan(source.text(), &[Segment { offset: 0, place: source.place(0) }], false);
        }
        spans
    }

    fn scan(&mut self, text: &str, segments: &[Segment], has_examples: bool) {
        let mut lexer = Lexer::new(text, segments);
        // The forms that have begun, each with whether it is a prefix that ends with its one part.
        let mut open: Vec<(Written, bool)> = Vec::new();
        if lexer.eat("#!") {
            lexer.skip_line();
        }
        loop {
            let gap = lexer.offset();
            if has_examples
                && open.is_empty()
                && lexer.skip_blanks_until(starts_with_expectation).is_ok()
                && starts_with_expectation(lexer.rest())
            {
                lexer.eat(EXPECTATION);
            }
            let Ok(token) = lexer.next() else { return };
            self.note_comments(&lexer, text, gap..token.start);
            if matches!(token.kind, Kind::End) {
                return;
            }
            let span = Span { start: lexer.place(token.start), end: Place(lexer.place(token.end - 1).0 + 1) };
            self.tokens.push(span);
            self.is_json &= is_json_token(&token.kind);
            let parent = open.last().map(|(form, _)| form.span.start);
            let (parts, punctuation) = Default::default();
            let begun = Written { span, opener: span, closer: span, parent, parts, punctuation };
            let mut ended = None;
            match token.kind {
                Kind::Open(..) | Kind::OpenPrefix(..) => open.push((begun, false)),
                Kind::Prefix(_) => open.push((begun, true)),
                Kind::Comma | Kind::Colon => {
                    open.last_mut().into_iter().for_each(|(form, _)| form.punctuation.push(span));
                }
                Kind::Close(_) => ended = open.pop().map(|(form, _)| form),
                Kind::Word(_) | Kind::Quoted(_) | Kind::End => ended = Some(begun),
            }
            while let Some(mut form) = ended {
                (form.span.end, form.closer) = (span.end, span);
                open.last_mut().into_iter().for_each(|(parent, _)| parent.parts.push(form.span.start));
                self.forms.insert(form.span.start, form);
                ended = open.pop_if(|(_, is_prefix)| *is_prefix).map(|(form, _)| form);
            }
        }
    }

    /// `gap` is what lies before a token.
    fn note_comments(&mut self, lexer: &Lexer, text: &str, gap: std::ops::Range<usize>) {
        let mut offset = gap.start;
        for line in text[gap.clone()].split('\n') {
            if !line.trim().is_empty() {
                let precedes = (offset > gap.start || offset == 0).then(|| lexer.place(gap.end));
                self.comments.push(Comment { place: lexer.place(offset), text: line.to_owned(), precedes });
            }
            offset += line.len() + 1;
        }
    }

    pub(crate) fn source(&self) -> &Arc<Source> {
        &self.source
    }

    /// The form that begins at `place`.
    pub(crate) fn form(&self, place: Place) -> Option<&Written> {
        self.forms.get(&place)
    }

    pub(crate) fn text(&self, span: Span) -> &str {
        &self.source.text()[self.source.offset_of(span.start)..self.source.offset_of(span.end)]
    }

    /// The form at `place`, and its value too if it is a key.
    pub(crate) fn entry(&self, place: Place) -> Option<Span> {
        let form = self.form(place)?.span;
        let after = &self.tokens[self.tokens.partition_point(|token| token.start < form.end)..];
        Some(match after {
            [colon, value, ..] if matches!(self.source.class_at(colon.start), Some(Class::Colon)) => {
                Span { start: place, end: self.form(value.start)?.span.end }
            }
            _ => form,
        })
    }

    /// Whether the form at `place` is a key that stands for its own value.
    pub(crate) fn is_lone_key(&self, place: Place) -> bool {
        let class = |position: usize| self.source.class_at(self.tokens.get(position)?.start);
        let position = self.tokens.partition_point(|token| token.start < place);
        let is_in_braces =
            |parent| matches!(self.source.class_at(parent), Some(Class::Open(Shape::Curly, _)));
        self.form(place).and_then(|form| form.parent).is_some_and(is_in_braces)
            && ![position - 1, position + 1].iter().any(|beside| matches!(class(*beside), Some(Class::Colon)))
    }

    /// `span` as `edits` leave it, for a person: on one line, without comments, and short. `edits` are in order,
    /// and each begins and ends between tokens.
    pub(crate) fn rewritten(&self, span: Span, edits: &[Edit]) -> String {
        let (mut shown, mut from) = (String::new(), span.start);
        let within = edits.iter().filter(|edit| span.start <= edit.span.start && edit.span.end <= span.end);
        for (count, edit) in within.enumerate() {
            if count == SHOWN_EDITS {
                return super::secrets::masked(&shown) + " …";
            }
            self.show(Span { start: from, end: edit.span.start }, &mut shown);
            let words: Vec<_> = edit.text.split('\n').map(str::trim_ascii_start).skip(1).collect();
            let first = edit.text.split('\n').next().unwrap_or_default();
            shown.extend([vec![first], words].concat().join(" ").chars().map(printable));
            from = edit.span.end;
        }
        self.show(Span { start: from, end: span.end }, &mut shown);
        super::secrets::masked(&shown)
    }

    fn show(&self, stretch: Span, shown: &mut String) {
        let position = |place| self.tokens.partition_point(|token| token.start < place);
        let tokens = self.tokens.get(position(stretch.start)..position(stretch.end)).unwrap_or_default();
        let (first, last) = match tokens.len() {
            count if count > 3 * SHOWN_TOKENS => (&tokens[..SHOWN_TOKENS], &tokens[count - SHOWN_TOKENS..]),
            _ => (tokens, &[][..]),
        };
        let mut end = stretch.start;
        for (count, token) in first.iter().chain(last).enumerate() {
            if count == first.len() {
                shown.push_str(" … ");
            } else if token.start > end {
                shown.push(' ');
            }
            let text = super::secrets::masked(self.text(*token));
            let mut characters = text.chars().map(printable);
            shown.extend(characters.by_ref().take(SHOWN_CHARACTERS));
            shown.extend(characters.next_back().into_iter().flat_map(|closer| ['…', closer]));
            end = token.end;
        }
        if stretch.end > end {
            shown.push(' ');
        }
    }
}

fn is_json_token(kind: &Kind) -> bool {
    match kind {
        Kind::Word(word) => matches!(*word, "null" | "true" | "false") || number::parse(word).is_ok(),
        Kind::Open(Shape::Round, _) | Kind::Prefix(_) | Kind::OpenPrefix(..) => false,
        _ => true,
    }
}
