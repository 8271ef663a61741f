//! Which of the library's macros give way to a program's own names.
//!
//! A macro wins over a value at the head of a call, so a new one would break each program that has a function
//! of its name. Only those of the first release do win. Every later one yields to any binding of its name.

#[cfg(test)]
mod tests;

use crate::library::is_private;

/// Never to be added to.
#[rustfmt::skip]
static FIRST_MACROS: &[&str] = &[
    "closure", "let", "fn*", "fn-", "fn", "if", "and", "or", "case", "let*", "seq-let", "macroexpand", "eval",
    "context-get", "catch", "let-dynamic", "seq", "par", "do", "choice", "select", "timeout", "try", "finally",
    "unless", "\\", "\\x", "\\y", "\\z", "\\xy", "->", "->>", "\\->", "\\->>", "case=", "any=?", "assert",
    "comment", "loop-as",
];

/// `name` is a macro's own, and not that of an alias.
pub(crate) fn macro_yields(name: &str) -> bool {
    !FIRST_MACROS.contains(&name) && !is_private(name)
}
