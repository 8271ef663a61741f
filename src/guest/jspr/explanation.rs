//! What a built-in error means, and what to try. The raised value says neither: it is only an array.

use super::{builtins, print};
use crate::compile::names::nearest;
use crate::value::{Text, Value};

const STEPS: &str = "a list is a call; to run its items as steps, put it under `-do:`";

/// The characters of a value that a sentence shows.
const SHOWN: usize = 60;

/// A sentence and a hint, if `raised` has the shape of a built-in error. `text` is that of the program.
pub(super) fn explain(raised: &Value, text: &str) -> Option<(String, String)> {
    let parts = raised.as_array().filter(|parts| parts.len() <= 4)?.to_vec();
    let (name, details) = parts.split_first()?;
    let needs = |form: &str, wanted: &str, found| format!("`{form}` needs {wanted}, found {}", show(found));
    let (sentence, hint) = match (name.as_str()?, details) {
        ("env-name-error", [name]) => return Some(unbound(name.as_str()?, text)),
        ("invalid-bare-map", [map]) => return bare_map(map),
        ("invalid-args", [name, why]) => {
            let (name, why) = (name.as_str()?, why.as_str()?);
            let hint = format!("write it as {}", builtins::named(name)?.usage());
            return Some((format!("`{name}` {why}"), hint));
        }
        ("invalid-apply", [callee, _]) => (format!("{} cannot be called", show(callee)), STEPS),
        ("invalid-kw-apply", [_]) => {
            ("a call that begins with a keyword needs one for every argument".into(), STEPS)
        }
        ("invalid-apply-args", [_, parameters, given]) => (
            format!("the parameters are {}, and the call has {}", show(parameters), show(given)),
            "give one argument for each; in a keyword call, all but the first go by the parameters' names",
        ),
        ("invalid-apply-args", [_, found]) => {
            (needs("apply", "an array of arguments", found), "make one with [list, [a, b]]")
        }
        ("invalid-apply-func", [found, _]) => {
            (needs("apply", "something to call", found), "the value of a name has a dot, as in `.add`")
        }
        ("invalid-key-suffix", [key, _]) => (
            format!("the key {} ends in a mark that means nothing", show(key)),
            "a key ends in a letter, a digit, or one of = ' ` - :",
        ),
        ("invalid-array-quote" | "invalid-do-quote", [key, found]) => {
            (needs(key.as_str()?, "a list as its value", found), "write a list, or drop the key's last mark")
        }
        ("invalid-map-quote", [key, found]) => {
            (needs(key.as_str()?, "a map as its value", found), "write a map, or drop the key's last `:`")
        }
        ("invalid-do", [found]) => (needs("do", "a list of steps", found), "write it as [do, [step, step]]"),
        ("invalid-array", [found]) => (needs("list", "a list of items", found), "write it as [list, [a, b]]"),
        ("invalid-map", [found]) => (needs("map", "a map", found), "write it as [map, {key: value}]"),
        ("assertion-failed", [expression, _]) => {
            (format!("the assertion {} is false", show(expression)), "check the values that it uses")
        }
        (name, [.., found]) if let Some(form) = form_of_condition(name) => (
            needs(form, "true or false", found),
            "nothing else is a condition: compare it, as in [neq, .x, 0]",
        ),
        ("cond-no-match", []) => ("no test of this `cond` is true".into(), "end it with [true, result]"),
        ("division-by-zero", [dividend]) => {
            (format!("{} is divided by zero", show(dividend)), "test the divisor first, with `if`")
        }
        ("no-args-join", []) => ("`join` has nothing to join".into(), "give it strings, or arrays"),
        ("invalid-join", [left, right]) => (
            format!("{} and {} cannot be joined", show(left), show(right)),
            "`join` takes only strings or only arrays",
        ),
        ("invalid-len", [found]) => (needs("len", "a string, an array or a map", found), ARRAYS),
        ("invalid-elem-seq", [found]) => (needs("elem", "a string or an array", found), ARRAYS),
        ("invalid-slice-seq", [found]) => (needs("slice", "a string or an array", found), ARRAYS),
        ("invalid-elem-at", [found]) => (needs("elem", "a whole number", found), POSITIONS),
        ("invalid-slice-from" | "invalid-slice-to", [found]) => {
            (needs("slice", "a whole number", found), POSITIONS)
        }
        ("invalid-elem-index", [sequence, at]) => {
            (format!("{} has no element {}", show(sequence), show(at)), POSITIONS)
        }
        ("invalid-slice-range", [_, from, to]) => {
            (format!("the slice ends at {}, before it begins at {}", show(to), show(from)), POSITIONS)
        }
        _ => return None,
    };
    Some((sentence, hint.to_owned()))
}

const ARRAYS: &str =
    "an array is made with [list, [a, b]], and the value of a name has a dot, as in `.items`";
const POSITIONS: &str = "the first position is 0, and the last is -1";

fn form_of_condition(error: &str) -> Option<&str> {
    error.strip_prefix("invalid-")?.strip_suffix("-condition")
}

fn show(value: &Value) -> String {
    let json = print(value).unwrap_or_default();
    json.char_indices().nth(SHOWN).map_or_else(|| json.clone(), |(end, _)| format!("{}…", &json[..end]))
}

fn unbound(name: &str, text: &str) -> (String, String) {
    let is_defined_by_key = text.match_indices(&format!("{name}=")).any(|(start, _)| {
        !text[..start].ends_with(|before: char| before.is_alphanumeric() || "-_".contains(before))
    });
    let hint = match nearest(name, builtins::NAMES.iter().copied()) {
        // The first step of a list was taken for the head of a keyword call.
        _ if name.ends_with('=') || name.starts_with('-') => STEPS.to_owned(),
        _ if is_defined_by_key => format!(
            "`{name}=:` defines it only for the later steps of its `do`; \
             for recursion use `let`, as in [let, {name}, [lambda, …]]"
        ),
        Some(near) => format!("did you mean `{near}`?"),
        None => format!("define it first with `{name}=:`; an array of data is written [list, [a, b]]"),
    };
    (format!("`{name}` is not defined here"), hint)
}

fn bare_map(map: &Value) -> Option<(String, String)> {
    let keys: Vec<_> = map.as_object()?.iter().map(|(key, _)| key).map(Text::as_str).collect();
    let is_step = |key: &&str| key.starts_with('-') || key.contains('=');
    let hint = match keys[..] {
        [key] => {
            let name = key.trim_end_matches(['\'', '`', '-', ':']);
            let suffix = &key[name.len()..];
            format!(
                "`{name}={suffix}:` defines a name, `-{key}:` calls one, and [map, {{…}}] is a map of data"
            )
        }
        _ if keys.iter().any(is_step) => "each step is a map of its own: list them under `-do:`".to_owned(),
        _ => "a map of data is written [map, {key: value}], and a keyword call [f: a, key: b]".to_owned(),
    };
    Some(("a map on its own is neither a definition nor a call".to_owned(), hint))
}
