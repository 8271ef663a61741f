//! A thrown value as a diagnostic.

use super::Diagnostic;
use crate::value::{Value, notation, preview};

/// Characters of one thrown value that a report shows.
const SHOWN_CHARACTERS: usize = 2000;

impl Diagnostic {
    /// An object with a string `err` gives the type, its `why` the sentence, its `hint` the hint and its
    /// other keys notes. Any other value is shown whole.
    pub(crate) fn of_thrown(value: &Value) -> Diagnostic {
        let Some((error, kind)) =
            value.as_object().and_then(|error| Some((error, error.get_str("err")?.as_str()?)))
        else {
            return Diagnostic::new("Uncaught", format!("the program threw {}", show(value)));
        };
        let sentence =
            |key| error.get_str(key).map(|text| text.as_str().map_or_else(|| show(text), String::from));
        let why = sentence("why").unwrap_or_else(|| "the program threw this error".to_owned());
        let details = error.iter().filter(|(key, _)| !matches!(key.as_str(), "err" | "why" | "hint"));
        // The runtime's own sentences quote their details already.
        let is_news = |detail: &Value| !why.contains(detail.as_str().unwrap_or(&preview(detail)));
        let notes: Vec<_> = details.filter(|(_, detail)| is_news(detail) || !is_built_in(kind)).collect();
        let diagnostic = Diagnostic::new(kind, why.clone());
        let diagnostic = notes.into_iter().fold(diagnostic, |diagnostic, (key, detail)| {
            diagnostic.note(format!("{key}: {}", show(detail)))
        });
        sentence("hint").into_iter().fold(diagnostic, Diagnostic::hint)
    }
}

fn is_built_in(kind: &str) -> bool {
    matches!(
        kind,
        "NoBinding"
            | "NoKey"
            | "NoMatch"
            | "NotCallable"
            | "BadArgs"
            | "BadName"
            | "BadPattern"
            | "NoPrimitive"
            | "Timeout"
    )
}

fn show(value: &Value) -> String {
    let whole = value.is_known_resolved().then(|| notation(value).ok()).flatten();
    whole.filter(|text| text.chars().count() <= SHOWN_CHARACTERS).unwrap_or_else(|| preview(value))
}
