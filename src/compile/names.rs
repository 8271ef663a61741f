//! Which strings can be bound as names, and what to say of one that is not bound.

use crate::value::{Error, ErrorKind, Text};

/// The names of a module that a hint lists.
const LISTED_MEMBERS: usize = 20;

/// The name under which a key of `let` is looked up: without `value.`, but with `macro.` or `check.`.
pub(super) fn bound_name(key: &Text) -> Result<Text, Error> {
    let (context, name) = match key.as_str().split_once('.') {
        Some((context, name)) if !context.is_empty() => (context, name),
        _ => ("", key.as_str()),
    };
    if !matches!(context, "" | "value" | "macro" | "check") {
        return Err(bad_name(key, &format!("`{context}` is not a context"))
            .hint("the contexts are `value`, `macro` and `check`"));
    }
    check_name(name).map_err(|reason| bad_name(key, reason))?;
    Ok(if context == "value" { Text::from(name).annotated(key.place(), key.mark()) } else { key.clone() })
}

/// Why `name`, which has no context, cannot be bound.
pub(crate) fn check_name(name: &str) -> Result<(), &'static str> {
    match name.chars().next() {
        None => Err("it is empty"),
        Some('$') => Err("names that begin with `$` are reserved"),
        _ if name.contains('.') => Err("a dot only separates a context or a module from a name"),
        _ => Ok(()),
    }
}

pub(crate) fn bad_name(name: &Text, reason: &str) -> Error {
    ErrorKind::BadName
        .because(format!("`{name}` cannot be bound: {reason}"))
        .with("name", name.plain().clone())
}

/// The candidate that `name` is most likely a slip for.
pub(crate) fn nearest<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let length = name.chars().count();
    let allowed = (length / 3).clamp(usize::from(length > 2), 3);
    let distance = |candidate: &str| {
        if candidate.trim_end_matches(['!', '?']).eq_ignore_ascii_case(name.trim_end_matches(['!', '?'])) {
            0
        } else if candidate.len().abs_diff(name.len()) > 4 * allowed {
            usize::MAX
        } else {
            strsim::osa_distance(name, candidate)
        }
    };
    let scored = candidates.into_iter().map(|candidate| (distance(candidate), candidate));
    scored
        .filter(|(distance, _)| *distance <= allowed)
        .min_by_key(|(distance, _)| *distance)
        .map(|(_, name)| name)
}

/// What to say of a name that means something elsewhere, or in other languages.
fn advice_for(name: &str) -> Option<&'static str> {
    Some(match name {
        "$args" | "$self" => "it is bound only inside a function",
        "def" | "define" | "defn" | "defun" => {
            "a definition is a key of a module, `name: value`, or of a `let`"
        }
        "lambda" | "function" => "a function is written (fn parameter … body)",
        "cond" | "when" | "else" => "`if` takes any number of cases: (if test then … else)",
        "spawn" | "go" | "async" => "every argument is a fiber already: (do background result)",
        "begin" | "progn" => "`seq` runs steps in order",
        "nil" | "undefined" | "None" => "the empty value is `null`",
        _ => return None,
    })
}

/// The error for `name`, given the names that are in scope.
pub(crate) fn unbound(name: &str, in_scope: &[String]) -> Error {
    let error = ErrorKind::NoBinding.because(format!("`{name}` is not bound")).with("name", name);
    let usable = in_scope.iter().filter(|name| !name.contains('~') && !name.starts_with("check."));
    let usable = usable.map(|name| name.trim_start_matches("macro."));
    let is_macro = in_scope.iter().any(|bound| bound.strip_prefix("macro.") == Some(name));
    let is_qualified = |bound: &&str| bound.rsplit_once('.').is_some_and(|(_, member)| member == name);
    error.hint(if is_macro {
        format!(
            "`{name}` is a macro, so it can only begin a call, and only in code that is expanded; \
             `eval` does not expand, and the macros of a `let` apply to its body alone"
        )
    } else if let Some((object, key)) =
        name.split_once('.').filter(|(object, _)| in_scope.iter().any(|bound| bound == object))
    {
        format!("a dot does not look into a value; write (get '{} {object})", key.replace('.', " '"))
    } else if let Some(advice) = advice_for(name) {
        advice.to_owned()
    } else if let Some(near) = usable.clone().find(is_qualified).or_else(|| nearest(name, usable.clone())) {
        format!("did you mean `{near}`?")
    } else if let Some((module, member)) = name.rsplit_once('.').filter(|(module, _)| !module.is_empty()) {
        let members = usable.filter_map(|bound| bound.strip_prefix(module)?.strip_prefix('.'));
        match members.take(LISTED_MEMBERS + 1).collect::<Vec<_>>().as_mut_slice() {
            [] => format!("no module is imported as `{module}`; if this is text, write ' before it"),
            members => {
                members.iter_mut().skip(LISTED_MEMBERS).for_each(|last| *last = "…");
                format!("`{module}` does not export `{member}`; it has {}", members.join(", "))
            }
        }
    } else {
        "a string in code is a name, unless it has ' before it or is in quotes inside parentheses".to_owned()
    })
}
