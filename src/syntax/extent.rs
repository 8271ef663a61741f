//! The text of a form, for showing to a person.
//!
//! A place is only a form's first byte, so its end is found by scanning it again. Only a bounded
//! stretch is scanned, and it need not be well formed.

use std::ops::Range;

use super::Source;
use super::lexer::{Kind, Lexer};

/// Short enough to follow a location on one line of a terminal.
const EXCERPT_CHARACTERS: usize = 60;

/// How far a form is followed: room for an excerpt's worth of code among comments and indentation.
const SCAN_BYTES: usize = 2048;

/// The bytes of each token of the form that `text` starts with, and whether the form ends there.
fn tokens_of_form(text: &str) -> (Vec<Range<usize>>, bool) {
    let mut lexer = Lexer::new(text, &[]);
    let mut tokens = Vec::new();
    let mut depth = 0_usize;
    loop {
        let Ok(token) = lexer.next() else {
            // A string that runs past the stretch is shown as far as it goes.
            tokens.push(lexer.token_start()..text.len());
            return (tokens, false);
        };
        match token.kind {
            Kind::End => return (tokens, false),
            Kind::Open(..) | Kind::OpenPrefix(..) => depth += 1,
            Kind::Close(_) => depth = depth.saturating_sub(1),
            _ => {}
        }
        tokens.push(token.start..token.end);
        if depth == 0 && !matches!(token.kind, Kind::Prefix(_)) {
            return (tokens, true);
        }
    }
}

/// The length in bytes of as much of a form as is on `line`, which starts with it.
pub(super) fn length_on_line(line: &str) -> usize {
    match tokens_of_form(line).0.as_slice() {
        [first, ..] if first.start > 0 => 0,
        tokens => tokens.last().map_or(0, |last| last.end),
    }
}

/// The form at `offset` on one line, without its comments.
pub(super) fn excerpt(source: &Source, offset: usize) -> String {
    let text = source.text();
    let mut stretch = super::secrets::masked(&text[offset..text.floor_char_boundary(offset + SCAN_BYTES)]);
    if text[source.line_at(offset).1].trim_start().starts_with('>') {
        // The form is in a Markdown block quote, whose marks are not code.
        let lines: Vec<_> = stretch.lines().map(|line| line.trim_start_matches(['>', ' '])).collect();
        stretch = lines.join("\n");
    }
    let (tokens, is_whole) = tokens_of_form(&stretch);
    let mut excerpt = String::new();
    let mut end = 0;
    for token in tokens {
        if token.start > end {
            excerpt.push(' ');
        }
        end = token.end;
        excerpt.extend(stretch[token].chars().map(printable));
    }
    if !is_whole || excerpt.chars().count() > EXCERPT_CHARACTERS {
        excerpt = excerpt.chars().take(EXCERPT_CHARACTERS - 1).chain(['…']).collect();
    }
    excerpt
}

/// `character`, or a stand-in if it would move the cursor, command the terminal or reorder the line.
pub(super) fn printable(character: char) -> char {
    const CONTROL_PICTURES: u32 = 0x2400;
    match character {
        '\t' | '\n' | '\u{2028}' | '\u{2029}' => ' ',
        '\0'..='\x1F' => char::from_u32(CONTROL_PICTURES + u32::from(character)).unwrap_or(' '),
        '\x7F'..='\u{9F}' | '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}' | '\u{FFFF}' => {
            char::REPLACEMENT_CHARACTER
        }
        _ => character,
    }
}
