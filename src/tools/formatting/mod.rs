//! `jaspr fmt`: the one style of Jaspr source.
//!
//! The author chooses where lines break, and the formatter chooses the rest of the white space. `layout` puts each token
//! on a line and in a column, by the rules in `indentation`, and this file turns that into edits.
//!
//! Invariant: an edit changes only white space between two tokens. The result is scanned again to make sure.

mod indentation;
mod layout;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::path::Path;

use self::layout::{Layout, Placement};
use crate::module::{is_markdown, read_document};
use crate::syntax::{Block, Diagnostic, Edit, Source, Sources, Span, Token, TokenKind, Tree, code_blocks};

/// The edits that format `source`, in order. There are none if it is formatted already.
pub(crate) fn format(source: &Source) -> Result<Vec<Edit>, Diagnostic> {
    let is_literate = is_markdown(Path::new(source.name()));
    let tree = Tree::of(source, is_literate, true);
    // A file that has only comments so far is no program, but it is no mistake either.
    if tree.tokens.iter().any(|token| !token.kind.is_comment()) {
        read_document(source)?;
    }
    let whole = || vec![Block { bytes: 0..source.text().len(), margin: Some(String::new()) }];
    let blocks = if is_literate { code_blocks(source) } else { whole() };
    let layout = Layout::new(source, &tree, &blocks);
    let mut editor = Editor { source, is_literate, edits: Vec::new() };
    for passage in &tree.passages {
        let tokens = &tree.tokens[passage.tokens.clone()];
        let (placements, mut first) = (layout.of(passage), 0);
        let block_of = |token: &Token| layout.block_at(token.range().start);
        for run in tokens.chunk_by(|token, next| block_of(token) == block_of(next)) {
            if let Some(Block { bytes, margin: Some(margin) }) = blocks.get(block_of(&run[0]))
                // A string or a comment may run on from one block into the next.
                && tokens[..first].last().is_none_or(|earlier| earlier.range().end <= bytes.start)
            {
                editor.block(run, &placements[first..], margin);
            }
            first += run.len();
        }
    }
    let mut edits = editor.edits;
    if !is_literate && tree.tokens.is_empty() && !source.text().is_empty() {
        edits.push(Edit::replace(Span { start: source.place(0), end: source.place(usize::MAX) }, ""));
    }
    edits.sort_by_key(|edit| edit.span);
    if !edits.is_empty() && !keeps_tokens(source, &tree, &edits, is_literate) {
        let why = format!("formatting {} would change what it means", source.name());
        return Err(Diagnostic::new("NotFormatted", why).hint(
            "look for a line of code that begins like a Markdown fence, and join it to the line before",
        ));
    }
    Ok(edits)
}

/// The text of `source` after `edits`, which are in order.
pub(crate) fn with_edits(source: &Source, edits: &[Edit]) -> String {
    let (mut text, mut from) = (String::new(), 0);
    for edit in edits {
        text.extend([&source.text()[from..source.offset_of(edit.span.start)], &edit.text]);
        from = source.offset_of(edit.span.end);
    }
    text + &source.text()[from..]
}

fn keeps_tokens(source: &Source, tree: &Tree, edits: &[Edit], is_literate: bool) -> bool {
    fn spelled<'a>(tree: &'a Tree, source: &'a Source) -> impl Iterator<Item = (TokenKind, &'a str)> {
        tree.tokens.iter().map(|token| (token.kind, &source.text()[token.range()]))
    }
    Sources::default().add(source.name(), with_edits(source, edits)).is_ok_and(|formatted| {
        let scanned = Tree::of(&formatted, is_literate, true);
        spelled(tree, source).eq(spelled(&scanned, &formatted))
    })
}

struct Editor<'a> {
    source: &'a Source,
    is_literate: bool,
    edits: Vec<Edit>,
}

impl Editor<'_> {
    /// `tokens` are those of one block, and there is at least one.
    fn block(&mut self, tokens: &[Token], placements: &[Placement], margin: &str) {
        let text = self.source.text();
        let (first, last) = (tokens[0].range(), tokens[tokens.len() - 1].range());
        let line_start = text[..first.start].rfind('\n').map_or(0, |end| end + 1);
        let code_start = if self.is_literate { line_start + margin.len() } else { 0 };
        // At the very start, a name that begins like this would become a `#!` line.
        let needs_space = tokens[0].kind == TokenKind::Word && text[first.clone()].starts_with("#!");
        let indentation = (placements[0].spaces as usize).max(needs_space.into());
        self.replace(code_start..first.start, &" ".repeat(indentation));

        let mut gap = String::new();
        for (pair, placement) in tokens.windows(2).zip(&placements[1..]) {
            gap.clear();
            match placement.breaks {
                0 => {}
                1 => gap.extend(["\n", margin]),
                _ => gap.extend(["\n", margin.trim_end(), "\n", margin]),
            }
            gap.extend(std::iter::repeat_n(' ', placement.spaces as usize));
            self.replace(pair[0].range().end..pair[1].range().start, &gap);
        }
        match self.is_literate {
            true => {
                self.replace(last.end..text[last.end..].find('\n').map_or(text.len(), |at| last.end + at), "")
            }
            false => self.replace(last.end..text.len(), "\n"),
        }
    }

    fn replace(&mut self, bytes: Range<usize>, text: &str) {
        if self.source.text().get(bytes.clone()).is_some_and(|written| written != text) {
            let span = Span { start: self.source.place(bytes.start), end: self.source.place(bytes.end) };
            self.edits.push(Edit::replace(span, text));
        }
    }
}
