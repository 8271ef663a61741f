//! What a built-in error means, and what to try. The raised value says neither: it is only an array.

use super::slips::Names;
use super::{builtins, print};
use crate::compile::names::nearest;
use crate::value::{Text, Value};

const STEPS: &str = "a list is a call; to run its items as steps, put it under `-do:`";

/// The characters of a value that a sentence shows.
const SHOWN: usize = 60;

/// A sentence and a hint, if `raised` has the shape of a built-in error.
pub(super) fn explain(raised: &Value, names: &Names) -> Option<(String, String)> {
    let parts = raised.as_array().filter(|parts| parts.len() <= 4)?.to_vec();
    let (name, details) = parts.split_first()?;
    let (sentence, hint) = usual_explanation(name.as_str()?, details, names)?;
    let dotless = name_without_dot(name.as_str()?, details, names);
    let dot_hint = |name| format!("`{name}` is only a string: the value of the name is `.{name}`");
    Some((sentence, dotless.map_or(hint, dot_hint)))
}

/// The string that was refused, if the program has a name like it.
fn name_without_dot<'a>(error: &str, details: &[Value], names: &'a Names) -> Option<&'a str> {
    let refused = match (error, details) {
        ("invalid-args", [_, why]) => {
            let why = why.as_str()?;
            return names.all().find(|name| why.ends_with(&Value::from(*name).describe()));
        }
        ("invalid-join", both) => both,
        ("invalid-apply-func" | "invalid-elem-index", [first, _]) => std::slice::from_ref(first),
        ("invalid-elem-at" | "invalid-slice-from" | "invalid-slice-to", found) => found,
        (_, [.., found]) if form_of_condition(error).is_some() => std::slice::from_ref(found),
        _ => return None,
    };
    names.all().find(|name| refused.iter().any(|value| value.as_str() == Some(name)))
}

/// How a special form is written, where its keywords do not tell.
fn example_of(form: &str) -> Option<&'static str> {
    Some(match form {
        "cond" => "[cond, [[test, result], [true, otherwise]]], with all the clauses in one list",
        "do" => "[do, [step, step]]",
        "array" => "[list, [a, b]]",
        "map" => "[map, {key: value}]",
        "lambda" => "[lambda, [a, b], body]",
        "macro" => "[macro, [a, b], body]",
        _ => return None,
    })
}

fn usual_explanation(error: &str, details: &[Value], names: &Names) -> Option<(String, String)> {
    let needs = |form: &str, wanted: &str, found| format!("`{form}` needs {wanted}, found {}", show(found));
    let (sentence, hint) = match (error, details) {
        ("env-name-error", [name]) => return Some(unbound(name.as_str()?, names)),
        ("invalid-bare-map", [map]) => return bare_map(map),
        ("invalid-args", [name, why]) => {
            let (name, why) = (name.as_str()?, why.as_str()?);
            let usage = builtins::named(name)?.usage();
            let hint = format!("write it as {}", example_of(name).unwrap_or(&usage));
            return Some((format!("`{name}` {why}"), hint));
        }
        ("invalid-apply", [callee, _]) => (
            format!("{} cannot be called", show(callee)),
            "a list is a call: an array of data is written [list, [1, 2, 3]], and steps go under `-do:`",
        ),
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
        ("invalid-cond-condition", [found])
            if matches!(found.as_str(), Some("else" | "otherwise" | "default")) =>
        {
            (needs("cond", "true or false", found), "the clause for all other cases is [true, result]")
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

pub(super) fn show(value: &Value) -> String {
    let json = print(value).unwrap_or_default();
    json.char_indices().nth(SHOWN).map_or_else(|| json.clone(), |(end, _)| format!("{}…", &json[..end]))
}

fn unbound(name: &str, names: &Names) -> (String, String) {
    let is_defined_by_key = names.defined.iter().any(|defined| defined.as_str() == name);
    let known = names.all().filter(|known| *known != name).chain(builtins::NAMES.iter().copied());
    let hint = match usual_meaning(name).or_else(|| nearest(name, known)) {
        // The first step of a list was taken for the head of a keyword call.
        _ if name.ends_with('=') || name.starts_with('-') => STEPS.to_owned(),
        _ if name.contains(char::is_whitespace) => {
            "put commas between the items, as in [add, 1, 2]".to_owned()
        }
        _ if name.starts_with('.') => format!("the head of a call has no dot: write `{}`", &name[1..]),
        _ if is_defined_by_key => format!(
            "`{name}=:` defines it only for the later steps of its `do`; \
             for recursion use `let`, as in [let, {name}, [lambda, …]]"
        ),
        _ if names.all().any(|known| known == name) => {
            "it is bound elsewhere in the program, in a scope that does not reach here".to_owned()
        }
        Some(near) => format!("did you mean `{near}`?"),
        None => format!("define it first with `{name}=:`; an array of data is written [list, [a, b]]"),
    };
    (format!("`{name}` is not defined here"), hint)
}

/// The built-in that does what `name` does in other languages.
fn usual_meaning(name: &str) -> Option<&'static str> {
    Some(match name {
        "plus" => "add",
        "minus" | "subtract" => "sub",
        "times" | "multiply" => "mul",
        "divide" => "div",
        "<" => "lt",
        "<=" => "lte",
        ">" => "gt",
        ">=" => "gte",
        "length" | "count" | "size" => "len",
        "concat" | "append" => "join",
        "nth" | "get" => "elem",
        "fn" | "function" => "lambda",
        "def" | "define" => "let",
        "throw" => "raise",
        _ => return None,
    })
}

fn bare_map(map: &Value) -> Option<(String, String)> {
    let keys: Vec<_> = map.as_object()?.iter().map(|(key, _)| key).map(Text::as_str).collect();
    let is_step = |key: &&str| key.starts_with('-') || key.contains('=');
    let hint = match keys[..] {
        [] => "an empty map is written [map, {}]".to_owned(),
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
