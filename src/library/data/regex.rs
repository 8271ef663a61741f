//! `jaspr.regex`. A pattern is a plain string, compiled on first use and kept in a bounded cache.
//!
//! The regex crate never backtracks, so one search takes time in proportion to the text and the pattern.

use std::hash::BuildHasher;
use std::sync::{Arc, LazyLock};

use indexmap::IndexMap;
use parking_lot::Mutex;
use regex::{Captures, Regex, RegexBuilder};

use super::strings::{check_bytes, pieces};
use crate::value::{Array, Error, ErrorKind, Value, preview};
use crate::vm::{Call, Native, NativeResult};

/// More patterns than a program writes out, yet few enough that one which makes them up stays small.
const CACHED_PATTERNS: usize = 128;

/// The most memory that a compiled pattern may take, which also bounds the time to compile it.
const MAX_COMPILED_BYTES: usize = 10 << 20;

/// The longest pattern. It is parsed before its compiled size is known, and each class such as `\w`
/// takes kilobytes when parsed.
const MAX_PATTERN_BYTES: usize = 64 << 10;

static CACHE: LazyLock<Mutex<IndexMap<String, Arc<Regex>>>> = LazyLock::new(Mutex::default);

pub(in crate::library) static NATIVES: &[Native] = &Native::all_pure([
    Native::new("jaspr.regex.match?", 2, 2, |call| Ok(pattern(call)?.is_match(call.string(1)?).into()))
        .strict(),
    Native::new("jaspr.regex.find", 2, 2, find).strict(),
    Native::new("jaspr.regex.find-all", 2, 2, find_all).strict(),
    Native::new("jaspr.regex.replace", 3, 3, replace).strict(),
    Native::new("jaspr.regex.split", 2, 2, split).strict(),
]);

/// The first argument, compiled.
fn pattern(call: &Call) -> NativeResult<Arc<Regex>> {
    let source = call.string(0)?;
    if let Some(regex) = CACHE.lock().get(source) {
        return Ok(regex.clone());
    }
    let regex = Arc::new(compile(call, source)?);
    let mut cache = CACHE.lock();
    if cache.len() >= CACHED_PATTERNS {
        // Dropping the oldest would miss every time in a loop over one pattern too many.
        let arbitrary = cache.hasher().hash_one(source) as usize % CACHED_PATTERNS;
        cache.swap_remove_index(arbitrary);
    }
    cache.insert(source.to_owned(), regex.clone());
    Ok(regex)
}

fn compile(call: &Call, source: &str) -> Result<Regex, Error> {
    let too_large = |limit: String| {
        ErrorKind::LimitExceeded
            .because(format!(
                "`{}` expected a pattern {limit}, found {}",
                call.name(),
                call.argument(0).describe()
            ))
            .hint("use smaller counts in `{n}`, ASCII classes such as `[a-z]`, or several patterns")
    };
    if source.len() > MAX_PATTERN_BYTES {
        return Err(too_large(format!("of at most {MAX_PATTERN_BYTES} bytes")));
    }
    RegexBuilder::new(source).size_limit(MAX_COMPILED_BYTES).build().map_err(|error| match error {
        regex::Error::CompiledTooBig(limit) => too_large(format!("that compiles to at most {limit} bytes")),
        other => bad_pattern(call, source, &other),
    })
}

/// The regex crate's own message is a drawing of several lines. Its parser gives the cause and the place.
fn bad_pattern(call: &Call, source: &str, error: &regex::Error) -> Error {
    let (cause, offset) = match regex_syntax::parse(source) {
        Err(regex_syntax::Error::Parse(fault)) => (fault.kind().to_string(), fault.span().start.offset),
        Err(regex_syntax::Error::Translate(fault)) => (fault.kind().to_string(), fault.span().start.offset),
        _ => (error.to_string(), 0),
    };
    let column = source.char_indices().take_while(|&(start, _)| start < offset).count() + 1;
    let found = call.argument(0).describe();
    ErrorKind::ParseFailed
        .because(format!(
            "`{}` expected a regular expression, found {found}: {cause} at column {column}",
            call.name()
        ))
        .with("column", column)
        .hint(r#"to match a special character itself, put a backslash before it, doubled in a string: "\\(""#)
}

fn has_groups(regex: &Regex) -> bool {
    regex.captures_len() > 1
}

/// The whole match and then each group, which is null if it took no part.
fn groups(captures: Captures) -> Value {
    captures
        .iter()
        .map(|group| group.map_or(Value::Null, |group| group.as_str().into()))
        .collect::<Array>()
        .into()
}

fn find(call: &mut Call) -> NativeResult {
    let (regex, string) = (pattern(call)?, call.string(1)?);
    let found = if has_groups(&regex) {
        regex.captures(string).map(groups)
    } else {
        regex.find(string).map(|found| found.as_str().into())
    };
    Ok(found.unwrap_or_default())
}

fn find_all(call: &mut Call) -> NativeResult {
    let (regex, string) = (pattern(call)?, call.string(1)?);
    if has_groups(&regex) {
        pieces(call, string, |string| regex.captures_iter(string).map(groups))
    } else {
        pieces(call, string, |string| regex.find_iter(string).map(|found| found.as_str()))
    }
}

/// An empty match at either end divides nothing, so that the empty pattern gives the characters.
fn split(call: &mut Call) -> NativeResult {
    let regex = pattern(call)?;
    pieces(call, call.string(1)?, |string| {
        let end = string.len();
        let separators = regex.find_iter(string).map(|found| found.range());
        separators
            .filter(move |range| range.end > 0 && range.start < end)
            .chain(std::iter::once(end..end))
            .scan(0, move |start, separator| {
                Some(&string[std::mem::replace(start, separator.end)..separator.start])
            })
    })
}

/// A part of the replacement text.
enum Part<'a> {
    Literal(&'a str),
    Group(usize),
}

/// Reads `$1`, `$name`, `${…}` and `$$`. The regex crate would take `$1st` for a name, and put nothing
/// in place of a group that does not exist; both hide mistakes.
fn read_template<'t>(call: &Call, regex: &Regex, mut template: &'t str) -> Result<Vec<Part<'t>>, Error> {
    let mut parts = Vec::new();
    while let Some((literal, rest)) = template.split_once('$') {
        parts.push(Part::Literal(literal));
        let (reference, after) = split_reference(rest);
        if reference.is_empty() {
            parts.push(Part::Literal("$"));
            template = rest.strip_prefix('$').unwrap_or(rest);
            continue;
        }
        let numbered = reference.parse().ok().filter(|&group| group < regex.captures_len());
        let group = numbered.or_else(|| regex.capture_names().position(|name| name == Some(reference)));
        parts.push(Part::Group(group.ok_or_else(|| {
            let shown = preview(&reference.into());
            ErrorKind::BadArgs
                .because(format!(
                    "the replacement for `{}` names the group {shown}, which the pattern lacks",
                    call.name()
                ))
                .hint("write `$$` for a dollar sign, and `${name}` to end a name")
        })?));
        template = after;
    }
    parts.push(Part::Literal(template));
    Ok(parts)
}

/// The number or name that `text` begins with, which may be empty, and what follows it.
fn split_reference(text: &str) -> (&str, &str) {
    let leading = |text: &str, belongs: fn(char) -> bool| text.len() - text.trim_start_matches(belongs).len();
    let in_name = |character: char| character.is_alphanumeric() || character == '_';
    if let Some(inside) = text.strip_prefix('{') {
        let (name, rest) = inside.split_at(leading(inside, in_name));
        return rest.strip_prefix('}').map_or(("", text), |rest| (name, rest));
    }
    match leading(text, |character| character.is_ascii_digit()) {
        0 => text.split_at(leading(text, in_name)),
        digits => text.split_at(digits),
    }
}

fn replace(call: &mut Call) -> NativeResult {
    let (regex, template, string) = (pattern(call)?, call.string(1)?, call.string(2)?);
    let parts = read_template(call, &regex, template)?;
    let mut replaced = String::new();
    let mut append =
        |text: &str| check_bytes(call, replaced.len() + text.len()).map(|()| replaced.push_str(text));
    let mut copied = 0;
    for captures in regex.captures_iter(string) {
        let whole = captures.get_match();
        append(&string[copied..whole.start()])?;
        for part in &parts {
            append(match *part {
                Part::Literal(text) => text,
                Part::Group(group) => captures.get(group).map_or("", |group| group.as_str()),
            })?;
        }
        copied = whole.end();
    }
    append(&string[copied..])?;
    Ok(replaced.into())
}
