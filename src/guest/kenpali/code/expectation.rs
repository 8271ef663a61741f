//! Syntax errors: what the readings that got farthest wanted there.

use super::lexer::{Kind, Token};
use super::slips;
use crate::syntax::{Diagnostic, Source};

/// Of those that are wanted at one token, the first names the error. So where a list may also close, the
/// error is that it does not, and not that an expression is missing.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Wanted {
    Name,
    Colon,
    ParametersEnd,
    StatementEnd,
    GroupEnd,
    ArrayEnd,
    ObjectEnd,
    ArgumentsEnd,
    Expression,
    Operand,
    End,
    Arrow,
    Assignment,
    Pattern,
}

#[derive(Clone, Copy)]
pub(super) struct Expectation {
    /// The position of the token.
    pub(super) position: usize,
    pub(super) wanted: Wanted,
    /// The position of the bracket that is to be closed.
    pub(super) opening: Option<usize>,
}

const COMMAS: &str = "put commas between the items, and close the bracket";

impl Wanted {
    /// The type of the error, what was wanted, and a hint.
    fn wording(self) -> [&'static str; 3] {
        match self {
            Wanted::Name => {
                ["expectedName", "a name", "any other key or index goes after `@`, as in `row @ 1`"]
            }
            Wanted::Colon => {
                ["missingKeyValueSeparator", "`:`", "an entry is `key: value`, or `name:` for `name: name`"]
            }
            Wanted::ParametersEnd => ["unclosedParameters", "`,` or `)`", COMMAS],
            Wanted::StatementEnd => {
                ["missingStatementSeparator", "`;`", "each definition ends in `;`, and the result comes last"]
            }
            Wanted::GroupEnd => ["unclosedGroup", "`)`", "close the bracket, or end the statement with `;`"],
            Wanted::ArrayEnd => ["unclosedArray", "`,` or `]`", COMMAS],
            Wanted::ObjectEnd => ["unclosedObject", "`,` or `}`", COMMAS],
            Wanted::ArgumentsEnd => ["unclosedArguments", "`,` or `)`", COMMAS],
            Wanted::Expression => [
                "expectedParameterList",
                "an expression",
                "a program, like a block, ends in its result, with no `;` after it",
            ],
            Wanted::Operand => [
                "expectedGroup",
                "a name, a literal or a bracket",
                "a function that is written after `|` or `@` needs parentheses around it",
            ],
            Wanted::End => ["unparsedInput", "the end of the program", "a statement ends in `;`"],
            Wanted::Arrow => ["expectedArrowFunction", "`=>`", "a function is written as in `(n = 1) => n`"],
            Wanted::Assignment => [
                "expectedAssignment",
                "`=`",
                "this is a pattern, so it belongs in a definition: `[a = 1] = b;`",
            ],
            Wanted::Pattern => ["expectedPattern", "a pattern", "a pattern is a name, `[…]` or `{…}`"],
        }
    }
}

impl Expectation {
    pub(super) fn report(self, tokens: &[Token], source: &Source) -> Diagnostic {
        let (token, [kind, wanted, hint]) = (&tokens[self.position], self.wanted.wording());
        let found = match token.kind {
            Kind::End => "the end of the text".to_owned(),
            Kind::Bad(Some(description), _) => description.to_owned(),
            Kind::Literal(ref value) if value.as_str().is_some() => "a string".to_owned(),
            Kind::Bad(None, _) if !token.text.bytes().all(|byte| byte.is_ascii_graphic()) => {
                format!("`{}`", token.text.escape_unicode())
            }
            _ => format!("`{:.40}`", token.text),
        };
        let hint = slips::advice(&tokens[..self.position], token, self.wanted, source.text()).unwrap_or(hint);
        let error = Diagnostic::new("SyntaxError", format!("{kind}: expected {wanted}, found {found}"));
        let error = error.at(source.place(token.offset)).hint(hint);
        match self.opening {
            Some(opening) => error.related(source.place(tokens[opening].offset), "this bracket is open"),
            None => error,
        }
    }
}
