//! The tokens of Kenpali Code.

use crate::value::{Value, from_json};

/// A mark comes before any that it begins with.
const MARKS: [&str; 20] =
    ["(", ")", "[", "]", "{", "}", ",", ";", ":", "=>", "=", "|.", "|", ".", "@", "!", "$", "**", "*", "/"];

pub(super) struct Token<'a> {
    pub(super) kind: Kind,
    pub(super) text: &'a str,
    pub(super) offset: usize,
}

pub(super) enum Kind {
    Word,
    Literal(Value),
    Mark,
    End,
    /// No rule accepts it. It has what to call it, unless that is its text, and a hint.
    Bad(Option<&'static str>, &'static str),
}

/// The last is the end of the text, or the first that is bad.
pub(super) fn tokens(text: &str) -> Vec<Token<'_>> {
    let (mut tokens, mut rest) = (Vec::<Token>::new(), text);
    while tokens.last().is_none_or(|last| !matches!(last.kind, Kind::End | Kind::Bad(..))) {
        let after_last = text.len() - rest.len();
        rest = skip_blanks(rest);
        let (kind, length) = token(rest);
        // The end is shown where something is missing, and not on a blank line below.
        let offset = if rest.is_empty() { after_last } else { text.len() - rest.len() };
        tokens.push(Token { kind, text: &rest[..length], offset });
        rest = &rest[length..];
    }
    tokens
}

fn skip_blanks(mut text: &str) -> &str {
    loop {
        text = text.trim_start_matches([' ', '\t', '\n']);
        if !text.starts_with("//") {
            return text;
        }
        text = text.split_once('\n').map_or("", |(_, below)| below);
    }
}

/// The token that `text` begins with, and its length.
fn token(text: &str) -> (Kind, usize) {
    let Some(first) = text.chars().next() else { return (Kind::End, 0) };
    match first {
        'a'..='z' | 'A'..='Z' => {
            let length = text.bytes().take_while(u8::is_ascii_alphanumeric).count();
            let kind = match &text[..length] {
                "null" => Kind::Literal(Value::Null),
                word @ ("true" | "false") => Kind::Literal((word == "true").into()),
                _ => Kind::Word,
            };
            (kind, length)
        }
        '"' => string(text),
        '`' => match text[1..].split_once('`') {
            Some((raw, _)) => (Kind::Literal(raw.into()), raw.len() + 2),
            None => (Kind::Bad(Some("a raw string that never ends"), "close it with a backtick"), 1),
        },
        _ if let Some(length) = number_length(text) => {
            let number = text[..length].parse::<f64>().ok().filter(|number| number.is_finite());
            let too_large = Kind::Bad(Some("a number that is too large"), "the largest is about 1.8e308");
            (number.map_or(too_large, |number| Kind::Literal(number.into())), length)
        }
        _ if let Some(mark) = MARKS.iter().find(|mark| text.starts_with(**mark)) => (Kind::Mark, mark.len()),
        _ => (Kind::Bad(None, advice(first)), first.len_utf8()),
    }
}

/// That of the longest JSON number that `text` begins with.
fn number_length(text: &str) -> Option<usize> {
    let after_digits = |start: usize| {
        let count = text[start..].bytes().take_while(u8::is_ascii_digit).count();
        (count > 0).then_some(start + count)
    };
    let after = |start: usize, marks: &[char]| text[start..].starts_with(marks).then_some(start + 1);
    let start = after(0, &['-']).unwrap_or(0);
    let whole = after(start, &['0']).or_else(|| after_digits(start))?;
    let fraction = after(whole, &['.']).and_then(after_digits).unwrap_or(whole);
    let exponent = after(fraction, &['e', 'E']).map(|start| after(start, &['+', '-']).unwrap_or(start));
    Some(exponent.and_then(after_digits).unwrap_or(fraction))
}

fn string(text: &str) -> (Kind, usize) {
    let (bytes, mut end) = (text.as_bytes(), 1);
    while let Some(&byte) = bytes.get(end).filter(|byte| !matches!(byte, b'"' | b'\n')) {
        end += if byte == b'\\' { 2 } else { 1 };
    }
    if bytes.get(end) != Some(&b'"') {
        let hint = "add the missing `\"`; a string of several lines goes between backticks";
        return (Kind::Bad(Some("a string that does not end on its line"), hint), 1);
    }
    let bad = Kind::Bad(
        Some("a string with an unknown escape or a control character"),
        "the escapes are those of JSON, and a string between backticks has none",
    );
    (from_json(&text[..=end]).map_or(bad, Kind::Literal), end + 1)
}

pub(super) const NO_OPERATORS: &str = "there are no operators: write `a | plus(b)`, and likewise `minus`, `times`, \
                                       `dividedBy`, `equals` and `isLessThan`";

/// For a character that begins no token.
fn advice(character: char) -> &'static str {
    match character {
        '_' => "a name has only letters and digits, as in `rowCount`",
        '+' | '-' | '<' | '>' | '%' | '&' | '^' | '?' => NO_OPERATORS,
        '\'' | '“' | '”' | '‘' | '’' => {
            "a string goes in straight double quotes, or between backticks"
        }
        '#' => "a comment starts with `//`",
        _ if character.is_ascii() => "it can stand only in a string or a comment",
        _ => "outside strings and comments, Kenpali Code is ASCII",
    }
}
