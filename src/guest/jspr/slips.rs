//! Signs in a program's text that it does not say what was meant. YAML reads nearly anything as a string.

use crate::syntax::Source;
use crate::value::{Place, Text, Value};

/// The word in an unquoted string that would begin a comment in another language.
pub(super) fn comment_in(string: &str) -> Option<&str> {
    let has_words = string.contains(char::is_whitespace);
    let begins_comment = |word: &&str| match word.split_once("//") {
        Some(("", rest)) => has_words || (!rest.is_empty() && rest.chars().all(char::is_alphanumeric)),
        Some((before, "")) => has_words && !before.ends_with(':'),
        _ => has_words && (word.starts_with("/*") || matches!(*word, "--" | ";" | ";;")),
    };
    let is_enclosed =
        || string.split_once("/*").is_some_and(|(_, rest)| rest.ends_with("*/") && has_no_slash(rest));
    string.split_whitespace().find(begins_comment).or_else(|| is_enclosed().then_some("/*"))
}

/// Where another language's comment begins: at `offset`, or as the whole of that line or of the one before.
pub(super) fn comment_near(text: &str, offset: usize) -> Option<usize> {
    let line_start = |end: usize| text[..end].rfind('\n').map_or(0, |newline| newline + 1);
    let own_line = line_start(offset);
    let starts = [line_start(text[..own_line].trim_end().len()), own_line, offset];
    let mut rests = starts.into_iter().map(|start| text[start..].trim_start());
    let comment = rests.find(|rest| ["// ", "/*", "-- "].iter().any(|mark| rest.starts_with(mark)))?;
    Some(text.len() - comment.len())
}

/// Whether the `*/` at the end of `text` has its only slash, which tells a comment from a pattern of paths.
fn has_no_slash(text: &str) -> bool {
    text.matches('/').count() == 1
}

/// Whether an unquoted string is several numbers, names and the like with no commas between them.
pub(super) fn lacks_commas(string: &str) -> bool {
    let is_item = |word: &str| {
        let is_name = word.strip_prefix('.').is_some_and(|name| name.starts_with(char::is_alphabetic));
        is_name || matches!(word, "true" | "false" | "null") || word.parse().is_ok_and(f64::is_finite)
    };
    string.contains(char::is_whitespace) && string.split_whitespace().all(is_item)
}

/// The `{}` that was evaluated, if that is what was `raised`. With no key it has no place of its own, so this is
/// the first that is not data, from the form at `offset` on.
pub(super) fn empty_map(raised: &Value, source: &Source, offset: usize) -> Option<Place> {
    let (parts, text) = (raised.as_array()?, source.text());
    if parts.get(0)?.as_str()? != "invalid-bare-map" || !parts.get(1)?.as_object()?.is_empty() {
        return None;
    }
    let is_evaluated = |brace: &usize| {
        let before = text[..*brace].trim_end().strip_suffix([',', ':']).unwrap_or_default();
        let is_data =
            ["map", "quote", "'", ":"].iter().any(|mark| before.trim_end_matches('"').ends_with(mark));
        !is_data && text[brace + 1..].trim_start().starts_with('}')
    };
    let mut braces = text.get(offset..)?.match_indices('{').map(|(brace, _)| offset + brace);
    braces.find(is_evaluated).map(|brace| source.place(brace))
}

/// The names that a program binds, in any of its scopes.
#[derive(Default)]
pub(super) struct Names {
    /// By `name=:`.
    pub(super) defined: Vec<Text>,
    /// By `let`, `lambda` and `macro`.
    others: Vec<Text>,
}

impl Names {
    pub(super) fn of(document: &Value) -> Names {
        let (mut names, mut waiting) = (Names::default(), vec![document]);
        while let Some(value) = waiting.pop() {
            if let Some(call) = value.as_array() {
                if let Some((head, operand)) = call.get(0).and_then(Value::as_str).zip(call.get(1)) {
                    names.add_bound_by(head, operand);
                }
                waiting.extend(call.iter());
            }
            for (key, part) in value.as_object().into_iter().flat_map(|map| map.iter()) {
                let key = key.as_str().trim_end_matches(['\'', '`', '-', ':']);
                names.defined.extend(key.strip_suffix('=').map(Text::from));
                names.add_bound_by(key, part);
                waiting.push(part);
            }
        }
        names
    }

    fn add_bound_by(&mut self, form: &str, operand: &Value) {
        match (form, operand.as_array()) {
            ("let", _) => self.others.extend(Text::of(operand)),
            ("lambda" | "macro", Some(parameters)) => {
                self.others.extend(parameters.iter().filter_map(Text::of))
            }
            _ => {}
        }
    }

    pub(super) fn all(&self) -> impl Iterator<Item = &str> {
        self.defined.iter().chain(&self.others).map(Text::as_str)
    }
}
