//! Says why a text is not JSON, and shows where.
//!
//! serde_json tells where it gave up and what it wanted. The text there usually tells more: most faults are habits
//! from JavaScript, Python or a configuration format.

use super::{Error, ErrorKind};

/// The characters that an error shows on each side of the fault.
const SHOWN_BEFORE: usize = 16;
const SHOWN_AFTER: usize = 24;

const WHITESPACE: [char; 4] = [' ', '\t', '\n', '\r'];

/// What is wrong, and what to try.
type Cause = (&'static str, &'static str);

pub(super) fn parse_failed(text: &str, error: &serde_json::Error) -> Error {
    let message = error.to_string();
    let complaint = message.rsplit_once(" at line ").map_or(&*message, |(complaint, _)| complaint);
    let line = error.line().max(1);
    let line_start: usize = text.split_inclusive('\n').take(line - 1).map(str::len).sum();
    // serde_json counts bytes, and people count characters.
    let characters = text[line_start..].char_indices();
    let column = characters.take_while(|&(offset, _)| offset < error.column()).count().max(1);

    let last_read = text.floor_char_boundary((line_start + error.column()).saturating_sub(1));
    let (offset, cause) = diagnose(text, if error.is_eof() { text.len() } else { last_read }, complaint);
    let complaint = match complaint.strip_prefix("EOF while parsing ") {
        Some("a list") => "the text ends inside an array, so a `]` is missing",
        Some("an object") => "the text ends inside an object, so a `}` is missing",
        Some("a string") => "the text ends inside a string",
        Some(_) => "the text ends where a value should follow",
        None => complaint,
    };
    let mut why =
        format!("invalid JSON at line {line}, column {column}: {}", cause.map_or(complaint, |it| it.0));
    if let Some(excerpt) = excerpt(text, offset) {
        why += &format!(", in `{excerpt}`");
    }
    let error = ErrorKind::ParseFailed.because(why).with("line", line).with("column", column);
    cause.into_iter().fold(error, |error, (_, hint)| error.hint(hint))
}

/// Where the offending text begins, and the cause if it is a known one. The parser stopped at `offset`.
fn diagnose(text: &str, offset: usize, complaint: &str) -> (usize, Option<Cause>) {
    let (before, rest) = text.split_at(offset);
    if ends_in_string(before) {
        return (offset, fault_in_string(complaint));
    }
    if complaint == "trailing comma" {
        let comma = before.trim_end_matches(WHITESPACE).len().saturating_sub(1);
        return (comma, Some(("JSON allows no trailing comma", "remove the comma after the last item")));
    }
    // The parser reads on into a word that begins like a number or a literal.
    let is_in_word = rest.starts_with(is_of_word)
        || rest.is_empty()
        || ["invalid number", "expected ident", "number out of range"].contains(&complaint);
    let start = if is_in_word { before.trim_end_matches(is_of_word).len() } else { offset };
    let (before, rest) = (text[..start].trim_end_matches(WHITESPACE), &text[start..]);
    let word = &rest[..rest.find(|next| !is_of_word(next)).unwrap_or(rest.len())];
    let begins_value = rest.starts_with(['"', '[', '{']) || is_value(word);
    let cause = match complaint {
        _ if before.is_empty() && rest.is_empty() => {
            Some(("the text is empty", "test for that before reading it"))
        }
        _ if let Some(cause) = foreign_sign(rest, before.is_empty()) => Some(cause),
        "key must be a string" if !word.is_empty() => {
            Some(("a key must be in double quotes", "write {\"key\": value}"))
        }
        "trailing characters" if rest.starts_with(',') => {
            Some(("a comma follows the value", "remove a trailing comma, or put several values in an array"))
        }
        "trailing characters" if begins_value => {
            Some(("a second value follows the first", "for JSON Lines, read each line by itself"))
        }
        "expected `,` or `]`" | "expected `,` or `}`" if begins_value => {
            Some(("a comma is missing", "put a comma between items"))
        }
        "expected value" if rest.starts_with(',') => {
            Some(("a value is missing before this comma", "remove the comma, or write null before it"))
        }
        "number out of range" => Some(("the number is too large for a double", "write it as a string")),
        _ if is_value(word) || complaint == "expected `:`" => None,
        _ => foreign_word(word, rest.len() == word.len()),
    };
    (start, cause)
}

fn is_of_word(character: char) -> bool {
    character.is_alphanumeric() || "+-._$".contains(character)
}

fn is_value(word: &str) -> bool {
    serde_json::from_str::<serde::de::IgnoredAny>(word).is_ok()
}

/// `json` is sound as far as it goes.
fn ends_in_string(json: &str) -> bool {
    let (mut in_string, mut is_escaped) = (false, false);
    for byte in json.bytes() {
        in_string ^= byte == b'"' && !is_escaped;
        is_escaped = byte == b'\\' && !is_escaped;
    }
    in_string
}

fn fault_in_string(complaint: &str) -> Option<Cause> {
    if complaint.starts_with("control character") {
        let hint = r"write a line end as \n and a tab as \t, or add the closing quote";
        Some(("a string has a line end or another control character in it", hint))
    } else {
        let hint = r#"the escapes are \" \\ \/ \b \f \n \r \t, and \u with four hexadecimal digits"#;
        (complaint == "invalid escape").then_some(("a string has an unknown escape", hint))
    }
}

fn foreign_sign(rest: &str, is_first: bool) -> Option<Cause> {
    let quotes = "put strings and keys in plain double quotes";
    Some(match rest.chars().next()? {
        '/' if !rest.starts_with("//") && !rest.starts_with("/*") => return None,
        '/' | '#' => ("JSON has no comments", "remove the comment"),
        '\'' => ("JSON has no single quotes", quotes),
        '“' | '”' | '‘' | '’' => ("JSON has no curly quotes", quotes),
        '`' if rest.starts_with("```") => {
            ("the text has a Markdown fence", "pass only what is inside the fence")
        }
        '`' => ("JSON has no backquotes", quotes),
        '<' if is_first => {
            ("the text looks like HTML or XML", "if it is a response, look at its status first")
        }
        other if !WHITESPACE.contains(&other) && (other.is_whitespace() || is_invisible(other)) => {
            ("there is an invisible character outside a string", "remove it, or put a plain space there")
        }
        _ => return None,
    })
}

fn is_invisible(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{200B}'..='\u{200F}' | '\u{202A}'..='\u{202E}' | '\u{FEFF}')
}

/// `word` is no JSON value. If it `is_last`, it may be one that was cut off.
fn foreign_word(word: &str, is_last: bool) -> Option<Cause> {
    let unsigned = word.trim_start_matches(['-', '+']);
    let is_cut_off =
        || ["true", "false", "null"].iter().any(|it| it.starts_with(word)) || is_value(&format!("{word}0"));
    let is = |names: &[&str]| names.iter().any(|name| unsigned.eq_ignore_ascii_case(name));
    Some(match unsigned.chars().next()? {
        _ if is_last && is_cut_off() => return None,
        _ if is(&["nan"]) => ("JSON has no NaN", "write null or a string in its place"),
        _ if is(&["inf", "infinity"]) => ("JSON has no Infinity", "write null or a string in its place"),
        _ if is(&["undefined"]) => ("JSON has no undefined", "write null, or leave the key out"),
        _ if is(&["true", "false", "null", "none", "nil"]) => {
            ("JSON has no such word", "write true, false or null, in lower case")
        }
        '0'..='9' | '.' => (
            "this is not a JSON number",
            "write decimal digits, with no + or leading zero, and some on both sides of a point; or put it in double quotes",
        ),
        _ => ("a string must be in double quotes", "the only bare words are true, false and null"),
    })
}

/// The text around `offset`, on one line. None if there is only whitespace.
fn excerpt(text: &str, offset: usize) -> Option<String> {
    let offset =
        text.floor_char_boundary(offset.min(text.trim_end_matches(WHITESPACE).len().checked_sub(1)?));
    let is_line_end = |character| matches!(character, '\n' | '\r');
    let before = text[..offset].rsplit(is_line_end).next()?.trim_start_matches(WHITESPACE);
    let after = text[offset..].split(is_line_end).next()?;
    let start = before.char_indices().nth_back(SHOWN_BEFORE - 1).map_or(0, |(start, _)| start);
    let end = after.char_indices().nth(SHOWN_AFTER).map_or(after.len(), |(end, _)| end);
    let mut shown = String::from(if start > 0 { "…" } else { "" });
    for character in before[start..].chars().chain(after[..end].chars()) {
        match is_invisible(character) || (character.is_whitespace() && character != ' ') {
            true => shown.extend(character.escape_default()),
            false => shown.push(character),
        }
    }
    Some(shown + if end < after.len() { "…" } else { "" }).filter(|shown| !shown.is_empty())
}
