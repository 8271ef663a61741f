//! Every token of a text, with its comments, whether or not the text can be read.

use std::ops::Range;

use super::characters::{Class, Prefix, Shape, classify};
use super::lexer::{Kind, Lexer};
use super::literate::{EXPECTATION, starts_with_expectation};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TokenKind {
    Word,
    Quoted,
    /// With the character that closes it, if it is the paired form.
    Prefix(Prefix, Option<char>),
    Open(Shape, char),
    Close(char),
    Comma,
    Colon,
    /// Without the white space at its end. A `#!` line is one too.
    LineComment,
    BlockComment,
    /// The `;=` after an example.
    Expectation,
    /// What the lexer refuses, such as a string that is never closed.
    Faulty,
}

impl TokenKind {
    pub(crate) fn is_comment(self) -> bool {
        matches!(self, TokenKind::LineComment | TokenKind::BlockComment)
    }
}

pub(super) struct Scanner<'text> {
    lexer: Lexer<'text>,
    may_have_shebang: bool,
}

impl<'text> Scanner<'text> {
    pub(super) fn new(text: &'text str, may_have_shebang: bool) -> Scanner<'text> {
        Scanner { lexer: Lexer::new(text, &[]).without_lines(), may_have_shebang }
    }

    /// `;=` is a token only where an example has just ended. Anywhere else it begins a comment.
    pub(super) fn next(&mut self, follows_example: bool) -> Option<(TokenKind, Range<usize>)> {
        let lexer = &mut self.lexer;
        let is_shebang = std::mem::take(&mut self.may_have_shebang) && lexer.rest().starts_with("#!");
        let is_token = |rest: &str| !rest.starts_with(|first| classify(first) == Class::Space);
        lexer.skip_blanks_until(is_token).ok()?;
        let (start, rest) = (lexer.offset(), lexer.rest());
        let kind = if follows_example && starts_with_expectation(rest) {
            lexer.eat(EXPECTATION);
            TokenKind::Expectation
        } else if is_shebang || rest.starts_with("//") || classify(rest.chars().next()?) == Class::Semicolon {
            lexer.skip_line();
            let comment = rest[..lexer.offset() - start].trim_end();
            return Some((TokenKind::LineComment, start..start + comment.len()));
        } else if rest.starts_with("/*") {
            lexer.skip_block_comment().map_or(TokenKind::Faulty, |()| TokenKind::BlockComment)
        } else {
            match lexer.next().map(|token| token.kind) {
                Ok(Kind::Word(_)) => TokenKind::Word,
                Ok(Kind::Quoted(_)) => TokenKind::Quoted,
                Ok(Kind::Prefix(prefix)) => TokenKind::Prefix(prefix, None),
                Ok(Kind::OpenPrefix(prefix, closer)) => TokenKind::Prefix(prefix, Some(closer)),
                Ok(Kind::Open(shape, closer)) => TokenKind::Open(shape, closer),
                Ok(Kind::Close(closer)) => TokenKind::Close(closer),
                Ok(Kind::Comma) => TokenKind::Comma,
                Ok(Kind::Colon) => TokenKind::Colon,
                Ok(Kind::End) => return None,
                Err(_) => {
                    // After a bad escape, the rest of the string is no code.
                    if rest.starts_with(|first| matches!(classify(first), Class::Quote(_))) {
                        lexer.skip_line();
                    }
                    TokenKind::Faulty
                }
            }
        };
        Some((kind, start..lexer.offset()))
    }
}
