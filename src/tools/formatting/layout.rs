//! The line and the column of each token.
//!
//! Tokens on a line are one space apart, unless the author has padded them into a column with a neighbouring line.
//! Whether a column still stands is known only once the lines are indented. So a passage is laid out with all its
//! padding, and again without the padding that lined up with nothing, until none is left to drop. What comes out
//! therefore has nothing to drop either, which is why formatting twice changes nothing.

use hashbrown::HashMap;
use unicode_width::UnicodeWidthStr;

use super::indentation::{Frame, Rules, Start};
use crate::syntax::{Block, NodeId, NodeKind, Passage, Prefix, Role, Shape, Source, Token, TokenKind, Tree};

/// Dropping padding can knock a later column out of line. After so many layouts all padding goes, to keep this linear.
const MAX_LAYOUTS: usize = 8;

#[derive(Clone, Copy)]
pub(super) struct Placement {
    /// The line ends before the token: two make a blank line.
    pub(super) breaks: u8,
    /// After the line ends, or after the token before.
    pub(super) spaces: u32,
    line: u32,
    column: u32,
    /// How many forms are around it. None for a comment, which lines up with comments at any depth.
    depth: Option<u16>,
}

pub(super) struct Layout<'a> {
    source: &'a Source,
    tree: &'a Tree,
    blocks: &'a [Block],
    rules: Rules<'a>,
}

/// How far one layout has come.
struct Cursor {
    /// The root first.
    frames: Vec<Frame>,
    /// The one that began last.
    node: NodeId,
    line: u32,
    column: u32,
    /// The indentation of this line.
    margin: u32,
    /// The form that this line begins with.
    leader: Option<NodeId>,
    /// Line ends that were written before a comma or a colon, and belong after it.
    postponed: u8,
}

impl<'a> Layout<'a> {
    /// The reader accepts `source`.
    pub(super) fn new(source: &'a Source, tree: &'a Tree, blocks: &'a [Block]) -> Layout<'a> {
        Layout { source, tree, blocks, rules: Rules::new(source, tree) }
    }

    /// The position of the block that holds `offset`.
    pub(super) fn block_at(&self, offset: usize) -> usize {
        self.blocks.partition_point(|block| block.bytes.end <= offset)
    }

    /// One for each token.
    pub(super) fn of(&self, passage: &Passage) -> Vec<Placement> {
        let mut may_pad = vec![true; passage.tokens.len()];
        for _ in 1..MAX_LAYOUTS {
            let placements = self.lay_out(passage, &may_pad);
            let stray = stray_padding(&placements);
            if stray.is_empty() {
                return placements;
            }
            stray.into_iter().for_each(|position| may_pad[position] = false);
        }
        self.lay_out(passage, &vec![false; may_pad.len()])
    }

    fn lay_out(&self, passage: &Passage, may_pad: &[bool]) -> Vec<Placement> {
        let origin = Start { column: 0, width: 0, margin: 0, follows_leading_key: false };
        let (frames, node) = (vec![self.rules.open(passage.root, &origin, None)], passage.root);
        let mut cursor = Cursor { frames, node, line: 0, column: 0, margin: 0, leader: None, postponed: 0 };
        let (mut placements, mut previous) = (Vec::with_capacity(may_pad.len()), None);
        for (token, may_pad) in self.tree.tokens[passage.tokens.clone()].iter().zip(may_pad) {
            let block_of = |token: &Token| self.block_at(token.range().start);
            let before = previous.replace(*token).filter(|before| block_of(before) == block_of(token));
            let breaks = before.map_or(2, |before| self.breaks(before, *token, &mut cursor));
            let spaces = match before {
                Some(before) if breaks == 0 => self.spaces(before, *token, *may_pad),
                _ => self.begin_line(*token, breaks, &mut cursor),
            };
            cursor.column = cursor.column.saturating_add(spaces);
            let depth = (!token.kind.is_comment() && token.kind != TokenKind::Expectation)
                .then_some(cursor.frames.len() as u16);
            placements.push(Placement { breaks, spaces, line: cursor.line, column: cursor.column, depth });
            self.pass(*token, breaks > 0, &mut cursor);
        }
        placements
    }

    fn gap(&self, before: Token, token: Token) -> &str {
        self.source.text().get(before.range().end..token.range().start).unwrap_or_default()
    }

    fn breaks(&self, before: Token, token: Token, cursor: &mut Cursor) -> u8 {
        let written = self.gap(before, token).matches('\n').take(2).count() as u8;
        let written = written.max(std::mem::take(&mut cursor.postponed));
        let frame = &cursor.frames[cursor.frames.len() - 1];
        match (before.kind, token.kind) {
            (TokenKind::LineComment, TokenKind::Close(_)) => 1,
            (TokenKind::LineComment, _) => written,
            (_, TokenKind::Comma | TokenKind::Colon) => {
                cursor.postponed = written;
                0
            }
            (_, TokenKind::Close(_)) => written.min((frame.is_block && frame.has_parts()).into()),
            (TokenKind::Open(Shape::Round, _) | TokenKind::Prefix(..), next) if !next.is_comment() => 0,
            (TokenKind::Open(..) | TokenKind::Prefix(..) | TokenKind::Colon, _) => written.min(1),
            _ => written,
        }
    }

    /// Between two tokens on a line.
    fn spaces(&self, before: Token, token: Token, may_pad: bool) -> u32 {
        let begins_with = |marks: [char; 3]| self.source.text()[token.range()].starts_with(marks);
        match (before.kind, token.kind) {
            (TokenKind::Prefix(Prefix::Unquote, None), _) if begins_with(['@', '\u{FF20}', '\u{FE6B}']) => 1,
            (TokenKind::Open(..) | TokenKind::Prefix(..), next) => (next == TokenKind::LineComment).into(),
            (_, TokenKind::Close(_) | TokenKind::Comma | TokenKind::Colon) => 0,
            _ => match self.gap(before, token) {
                gap if may_pad && gap.bytes().all(|byte| byte == b' ') => gap.len().max(1) as u32,
                _ => 1,
            },
        }
    }

    /// Gives the line's indentation.
    fn begin_line(&self, token: Token, breaks: u8, cursor: &mut Cursor) -> u32 {
        let last = cursor.frames.len() - 1;
        let frame = &mut cursor.frames[last];
        frame.end_line();
        cursor.margin = match token.kind {
            TokenKind::Close(_) => frame.closing_indentation(),
            _ => self.rules.indentation(frame),
        };
        (cursor.line, cursor.column, cursor.leader) = (cursor.line + u32::from(breaks), 0, None);
        cursor.margin
    }

    /// Moves `cursor` past `token`, and into or out of the forms that it begins or ends.
    fn pass(&self, token: Token, begins_line: bool, cursor: &mut Cursor) {
        let (text, column) = (&self.source.text()[token.range()], cursor.column);
        let width = |text: &str| if text.is_ascii() { text.len() } else { text.width() } as u32;
        match text.rsplit_once('\n') {
            None => cursor.column = column.saturating_add(width(text)),
            Some((earlier, last_line)) => {
                let margin =
                    self.blocks.get(self.block_at(token.range().start)).and_then(|it| it.margin.as_ref());
                cursor.column = width(last_line).saturating_sub(margin.map_or(0, |margin| width(margin)));
                cursor.line += earlier.split('\n').count() as u32;
            }
        }
        let opens = matches!(token.kind, TokenKind::Open(..) | TokenKind::Prefix(..));
        if opens || matches!(token.kind, TokenKind::Word | TokenKind::Quoted) {
            let (key, node, last) = (cursor.node, cursor.node.next(), cursor.frames.len() - 1);
            self.rules.place_part(&mut cursor.frames[last], column, begins_line);
            (cursor.node, cursor.leader) = (node, cursor.leader.or(begins_line.then_some(node)));
            if opens {
                let follows_leading_key = self.tree[node].role == Role::Value && cursor.leader == Some(key);
                let start = Start { column, width: width(text), margin: cursor.margin, follows_leading_key };
                cursor.frames.push(self.rules.open(node, &start, cursor.frames.last()));
                return;
            }
        }
        let has_ended = |frame: &mut Frame| {
            let node = &self.tree[frame.node];
            matches!(node.kind, NodeKind::Bracket(_) | NodeKind::Prefix(_))
                && node.range().end == token.range().end
        };
        while cursor.frames.pop_if(has_ended).is_some() {}
    }
}

/// The positions of the tokens whose padding makes no column. A column is of tokens at one depth on successive lines,
/// and one of them needs no padding. Comments need only each other.
fn stray_padding(placements: &[Placement]) -> Vec<usize> {
    let inner = || placements.iter().enumerate().filter(|(_, it)| it.breaks == 0 && it.spaces > 0);
    if inner().all(|(_, it)| it.spaces == 1) {
        return Vec::new();
    }
    // Each column's last line so far, and whether it stands.
    let mut columns: Vec<(u32, bool)> = Vec::new();
    let (mut latest, mut padded) = (HashMap::new(), Vec::new());
    for (position, &Placement { spaces, line, column, depth, .. }) in inner() {
        let above = latest.get(&(column, depth)).copied().filter(|at: &usize| columns[*at].0 + 1 == line);
        let own = above.unwrap_or_else(|| {
            latest.insert((column, depth), columns.len());
            columns.push((line, false));
            columns.len() - 1
        });
        columns[own] = (line, columns[own].1 || spaces == 1 || (depth.is_none() && above.is_some()));
        padded.extend((spaces > 1).then_some((position, own)));
    }
    padded.into_iter().filter(|(_, column)| !columns[*column].1).map(|(position, _)| position).collect()
}
