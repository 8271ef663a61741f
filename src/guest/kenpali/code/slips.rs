//! Hints for syntax errors that come from writing Kenpali Code as if it were another language.

use super::expectation::Wanted;
use super::lexer::{Kind, NO_OPERATORS, Token};

const CONDITIONAL: &str = "`if` is a function: write `if(test, then: $ a, else: $ b)`";

/// What to try, if the reading fails at `token` for a known reason. `earlier` are all the tokens before it.
pub(super) fn advice(earlier: &[Token], token: &Token, wanted: Wanted, text: &str) -> Option<&'static str> {
    let (before, ahead) = (earlier.last().map_or("", |before| before.text), &text[token.offset..]);
    let touches = earlier.last().is_some_and(|last| last.offset + last.text.len() == token.offset);
    let follows_value = earlier.last().is_some_and(ends_value);
    let is_word = matches!(token.kind, Kind::Word);
    let is_letter = |character: char| character.is_ascii_alphabetic();
    let is_digit = |character: char| character.is_ascii_digit();
    let next_is = |test: fn(char) -> bool| ahead.chars().nth(1).is_some_and(test);
    Some(match (before, token.text) {
        _ if ahead.starts_with("/*") || (before == "/" && touches && ahead.starts_with('*')) => {
            "a comment starts with `//`, and ends with its line"
        }
        _ if ahead.starts_with("->") => "a function is written `(n) => n`, and a step of a pipeline `x | f`",
        ("|", ">") if touches => "a step of a pipeline is written `x | f`",
        _ if ahead.starts_with("&&") || (before, token.text) == ("|", "|") => {
            "write `a | and($ b)` or `a | or($ b)`"
        }
        _ if ahead.starts_with("..") || (before, token.text) == (".", ".") => {
            "a spread or a rest is `*items`, or `**entries` in an object; a range is `1 | to(5)`"
        }
        (_, ".") if next_is(is_digit) && !follows_value => {
            "a number has a digit before its point, as in `0.5`"
        }
        (_, "-") if ahead.starts_with("-.") => "a number has a digit before its point, as in `-0.5`",
        (_, "-") if touches && before.starts_with(is_letter) && next_is(is_letter) => {
            "a name has only letters and digits, as in `rowCount`; to subtract, write `a | minus(b)`"
        }
        ("!", "=") => "there is no `!=`: write `a | equals(b) | not`",
        _ if let Kind::Bad(_, hint) = token.kind => hint,
        ("!", _) if matches!(token.kind, Kind::Word | Kind::Literal(_)) && is_prefix(earlier) => {
            "`!` comes after a value, and catches its error; to negate, write `not(x)`"
        }
        ("let" | "const" | "var" | "val", _) if is_word || (!touches && matches!(token.text, "[" | "{")) => {
            "a definition has no keyword: write `name = value;`"
        }
        ("def" | "fn" | "func" | "function" | "lambda", _) if is_word => {
            "a function is defined as in `f = (n) => n;`"
        }
        ("return", _) => "there is no `return`: the last expression is the result",
        ("if", _) | (_, "then" | "else") if !ahead[token.text.len()..].starts_with(':') => CONDITIONAL,
        (")", _)
            if (token.text == "{" || matches!(token.kind, Kind::Literal(_)))
                && callee_before(earlier) == Some("if") =>
        {
            CONDITIONAL
        }
        (_, "[") if touches && follows_value => {
            "an element is read with `@`, as in `a @ 1`, and the first is 1"
        }
        (_, "=" | ";") if wanted == Wanted::Colon => {
            "braces make an object, as in `{y: 1}`; a block goes in parentheses, as in `(y = 1; y)`"
        }
        ("," | "[" | "{" | "(", ",") => {
            "an item is missing before this comma: remove the comma, or write `null`"
        }
        (")", ".") => "after a call, a property is read with `|.`, as in `f(x) |.key`",
        (_, "=>") => "parameters go in parentheses, as in `(n) => n`, and so does a function in a pipeline",
        ("=", "=") | ("/", _) | (_, "*" | "**" | "/") => NO_OPERATORS,
        _ if touches && follows_value && ahead.starts_with('-') => NO_OPERATORS,
        _ => return None,
    })
}

/// Whether no value comes before the last of `tokens`.
fn is_prefix(tokens: &[Token]) -> bool {
    !tokens.iter().rev().nth(1).is_some_and(ends_value)
}

fn ends_value(token: &Token) -> bool {
    matches!(token.text, ")" | "]" | "}") || matches!(token.kind, Kind::Word | Kind::Literal(_))
}

/// The token before the parentheses that `tokens` end with.
fn callee_before<'a>(tokens: &[Token<'a>]) -> Option<&'a str> {
    let mut depth = 0;
    let opening = tokens.iter().rposition(|token| {
        depth += i32::from(token.text == ")") - i32::from(token.text == "(");
        depth == 0
    })?;
    Some(tokens[..opening].last()?.text)
}
