//! A source as it is written: all its tokens, and the forms that they make, for tools that work on the text.
//!
//! Any text has a tree. If the reader accepts the text, the tree has the reader's forms. If not, it is a guess, in
//! which a mistake spoils only the definition that it is in: a key at the margin closes all that is still open.
//!
//! Nodes are numbered in the order in which they begin, so nothing here recurses.

use std::borrow::Cow;
use std::ops::{Index, Range};

use unicode_normalization::UnicodeNormalization;

use super::Source;
use super::characters::{Prefix, Shape, is_reserved};
use super::lexer::{Kind, Lexer, Segment};
use super::literate::extract_code;
use super::reader::MAX_NESTING;
use super::tokens::{Scanner, TokenKind};
use crate::value::number;

/// How many open forms a closing bracket of another kind may close on the way to its own.
const MAX_FORGOTTEN_CLOSERS: usize = 8;

#[derive(Clone, Copy)]
pub(crate) struct Token {
    pub(crate) kind: TokenKind,
    start: u32,
    end: u32,
}

impl Token {
    /// Bytes of the source.
    pub(crate) fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct NodeId(u32);

impl NodeId {
    /// The node that begins next.
    pub(crate) fn next(self) -> NodeId {
        NodeId(self.0 + 1)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum NodeKind {
    /// Around the file's one form, or around its entries if it has no braces.
    Code,
    /// Around a block of examples.
    Examples,
    Word,
    Quoted,
    Bracket(Shape),
    Prefix(Prefix),
    Faulty,
}

/// What a form is to the one around it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Element,
    Key,
    Value,
    /// A key without a colon, which is its own value.
    LoneKey,
    /// The data after `;=`.
    Expected,
}

pub(crate) struct Node {
    pub(crate) kind: NodeKind,
    pub(crate) role: Role,
    /// Whether a quoted string here is also quoted in the Lisp sense.
    pub(crate) in_parentheses: bool,
    /// False if its closing bracket is missing. It then reaches as far as the code that follows it.
    pub(crate) is_closed: bool,
    pub(crate) parent: Option<NodeId>,
    /// The first node that is not inside it.
    after: NodeId,
    start: u32,
    end: u32,
}

impl Node {
    /// Bytes of the source.
    pub(crate) fn range(&self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

/// Code that is read in one go: a plain file, the module of a literate one, or a block of examples.
pub(crate) struct Passage {
    pub(crate) root: NodeId,
    pub(crate) tokens: Range<usize>,
}

#[derive(Default)]
pub(crate) struct Tree {
    pub(crate) tokens: Vec<Token>,
    nodes: Vec<Node>,
    /// The first is the file's own code, and its root is [`Tree::CODE`].
    pub(crate) passages: Vec<Passage>,
}

impl Index<NodeId> for Tree {
    type Output = Node;

    fn index(&self, id: NodeId) -> &Node {
        &self.nodes[id.0 as usize]
    }
}

impl Tree {
    pub(crate) const CODE: NodeId = NodeId(0);

    /// `is_sound` says whether the reader accepts `source`.
    pub(crate) fn of(source: &Source, is_literate: bool, is_sound: bool) -> Tree {
        let mut builder = Builder { source, tree: Tree::default(), open: Vec::new(), next_role: None };
        if is_literate {
            let (module, examples) = extract_code(source);
            builder.passage(NodeKind::Code, &module.text, &module.segments, is_sound);
            for block in &examples {
                builder.passage(NodeKind::Examples, &block.text, &block.segments, true);
            }
        } else {
            let whole = Segment { offset: 0, place: source.place(0) };
            builder.passage(NodeKind::Code, source.text(), &[whole], is_sound);
        }
        builder.tree
    }

    pub(crate) fn children(&self, parent: NodeId) -> impl Iterator<Item = NodeId> + Clone {
        let inside = move |id: NodeId| Some(id).filter(|id| *id < self[parent].after);
        std::iter::successors(inside(parent.next()), move |child| inside(self[*child].after))
    }

    pub(crate) fn next_sibling(&self, id: NodeId) -> Option<NodeId> {
        let (next, parent) = (self[id].after, self[id].parent?);
        (next < self[parent].after).then_some(next)
    }

    /// `id` and all that is inside it.
    pub(crate) fn within(&self, id: NodeId) -> impl Iterator<Item = NodeId> + use<> {
        (id.0..self[id].after.0).map(NodeId)
    }

    /// `id` and the forms around it, the innermost first.
    pub(crate) fn around(&self, id: NodeId) -> impl Iterator<Item = NodeId> {
        std::iter::successors(Some(id), |id| self[*id].parent)
    }

    /// The keys of an object, each with its value unless that is missing.
    pub(crate) fn entries(&self, object: NodeId) -> impl Iterator<Item = (NodeId, Option<NodeId>)> {
        self.children(object).filter_map(|child| match self[child].role {
            Role::Key => Some((child, self.next_sibling(child).filter(|it| self[*it].role == Role::Value))),
            Role::LoneKey => Some((child, Some(child))),
            _ => None,
        })
    }

    /// The innermost form that `offset` is inside, which it is not if it is at either end.
    pub(crate) fn enclosing(&self, offset: usize) -> Option<NodeId> {
        let is_around = |node: &Node| {
            node.range().start < offset && offset < node.range().end + usize::from(!node.is_closed)
        };
        // A form of a literate module can reach across blocks of examples, which come later here.
        let forms = self.nodes.iter().enumerate().filter(|(_, node)| node.parent.is_some());
        forms.rev().find(|(_, node)| is_around(node)).map(|(position, _)| NodeId(position as u32))
    }

    /// The form that begins at `offset`.
    pub(crate) fn beginning_at(&self, offset: usize) -> Option<NodeId> {
        self.passages.iter().find_map(|passage| {
            let forms = &self.nodes[passage.root.next().0 as usize..self[passage.root].after.0 as usize];
            let position = forms.binary_search_by_key(&offset, |node| node.range().start).ok()?;
            Some(NodeId(passage.root.next().0 + position as u32))
        })
    }

    /// The characters of a word or a quoted string, as a key would have them.
    pub(crate) fn text<'a>(&self, id: NodeId, source: &'a Source) -> Option<Cow<'a, str>> {
        let written = &source.text()[self[id].range()];
        match self[id].kind {
            NodeKind::Word if written.is_ascii() => Some(written.into()),
            NodeKind::Word => Some(written.nfkc().collect::<String>().into()),
            NodeKind::Quoted => match Lexer::new(written, &[]).next().ok()?.kind {
                Kind::Quoted(text) => Some(text),
                _ => None,
            },
            _ => None,
        }
    }

    /// Whether the word at `id` is a number, a boolean or null.
    pub(crate) fn is_literal(&self, id: NodeId, source: &Source) -> bool {
        self[id].kind == NodeKind::Word && is_literal(&source.text()[self[id].range()])
    }
}

fn is_literal(word: &str) -> bool {
    matches!(word, "null" | "true" | "false")
        || !matches!(number::parse(word), Err(number::ParseError::NotANumber))
}

/// Whether `text`, written without quotation marks, reads as that very string.
pub(crate) fn is_plain_word(text: &str) -> bool {
    Scanner::new(text, true).next(false) == Some((TokenKind::Word, 0..text.len()))
        && !is_literal(text)
        && text.nfkc().eq(text.chars())
}

struct Open {
    node: NodeId,
    /// None for a root, and for a prefix that ends with its form.
    closer: Option<char>,
    last_child: Option<NodeId>,
}

struct Builder<'a> {
    source: &'a Source,
    tree: Tree,
    open: Vec<Open>,
    /// Set by a colon or by `;=`.
    next_role: Option<Role>,
}

impl Builder<'_> {
    fn passage(&mut self, kind: NodeKind, text: &str, segments: &[Segment], is_sound: bool) {
        let (source, places) = (self.source, Lexer::new(text, segments));
        let in_source = |offset| source.offset_of(places.place(offset));
        let start_of = |offset| source.text().floor_char_boundary(in_source(offset)) as u32;
        let end_of = |offset: usize| source.text().ceil_char_boundary(in_source(offset - 1) + 1) as u32;
        let first_token = self.tree.tokens.len();
        let root = self.begin(kind, start_of(0), None);
        let (starts, kept_open) = if is_sound { (vec![0], 1) } else { fresh_starts(text) };
        for (position, &start) in starts.iter().enumerate() {
            let end = starts.get(position + 1).copied().unwrap_or(text.len());
            let mut scanner = Scanner::new(&text[start..end], start == 0 && kind == NodeKind::Code);
            while let Some((kind, bytes)) = scanner.next(self.follows_example()) {
                let (from, to) = (start_of(start + bytes.start), end_of(start + bytes.end));
                self.add(Token { kind, start: from, end: to.max(from) });
            }
            let (level, end) = match end {
                0 => (0, 0),
                _ if end == text.len() => (0, end_of(end)),
                _ => (kept_open, start_of(end - 1)),
            };
            self.abandon(level, end);
        }
        self.tree.passages.push(Passage { root, tokens: first_token..self.tree.tokens.len() });
    }

    fn follows_example(&self) -> bool {
        let [Open { node, last_child: Some(last), .. }] = self.open[..] else { return false };
        self.tree[node].kind == NodeKind::Examples
            && self.tree[last].role == Role::Element
            && self.next_role.is_none()
    }

    fn node(&mut self, id: NodeId) -> &mut Node {
        &mut self.tree.nodes[id.0 as usize]
    }

    fn add(&mut self, token: Token) {
        self.tree.tokens.push(token);
        let (kind, closer) = match token.kind {
            TokenKind::Word => (NodeKind::Word, None),
            TokenKind::Quoted => (NodeKind::Quoted, None),
            TokenKind::Faulty => (NodeKind::Faulty, None),
            TokenKind::Open(..) | TokenKind::Prefix(..) if self.open.len() > MAX_NESTING + 1 => {
                (NodeKind::Faulty, None)
            }
            TokenKind::Open(shape, closer) => (NodeKind::Bracket(shape), Some(closer)),
            TokenKind::Prefix(prefix, closer) => (NodeKind::Prefix(prefix), closer),
            TokenKind::Close(closer) => return self.close(closer, token),
            TokenKind::Colon => return self.colon(),
            TokenKind::Expectation => return self.next_role = Some(Role::Expected),
            TokenKind::Comma => return self.next_role = None,
            TokenKind::LineComment | TokenKind::BlockComment => return,
        };
        self.begin(kind, token.start, closer);
        if matches!(kind, NodeKind::Word | NodeKind::Quoted | NodeKind::Faulty) {
            self.finish(token.end);
        }
    }

    fn begin(&mut self, kind: NodeKind, start: u32, closer: Option<char>) -> NodeId {
        let id = NodeId(self.tree.nodes.len() as u32);
        let parent = self.open.last_mut().map(|open| {
            open.last_child = Some(id);
            open.node
        });
        let outer = parent.map(|parent| &self.tree[parent]);
        let role = self.next_role.take().unwrap_or(match outer.map(|outer| outer.kind) {
            Some(NodeKind::Code | NodeKind::Bracket(Shape::Curly)) => Role::LoneKey,
            _ => Role::Element,
        });
        let in_parentheses = outer.is_some_and(|outer| match outer.kind {
            NodeKind::Bracket(Shape::Round) => true,
            NodeKind::Bracket(Shape::Square) => false,
            _ => outer.in_parentheses,
        });
        let (after, end) = (id.next(), start);
        self.tree.nodes.push(Node { kind, role, in_parentheses, is_closed: true, parent, after, start, end });
        self.open.push(Open { node: id, closer, last_child: None });
        id
    }

    fn colon(&mut self) {
        let Some(last) = self.open.last().and_then(|open| open.last_child) else { return };
        // What seemed the value of the key before is a key itself, if that value has yet to be written.
        if matches!(self.tree[last].role, Role::LoneKey | Role::Value) {
            self.node(last).role = Role::Key;
            self.next_role = Some(Role::Value);
        }
    }

    fn close(&mut self, closer: char, token: Token) {
        let mut candidates = self.open.iter().enumerate().rev().take(MAX_FORGOTTEN_CLOSERS);
        if let Some((level, _)) = candidates.find(|(_, open)| open.closer == Some(closer)) {
            self.abandon(level + 1, token.start);
            self.finish(token.end);
        }
    }

    /// Ends the innermost form, and the prefixes that were waiting for it.
    fn finish(&mut self, end: u32) {
        self.pop(end, true);
        while let Some(Open { node, closer: None, .. }) = self.open.last()
            && matches!(self.tree[*node].kind, NodeKind::Prefix(_))
        {
            self.pop(end, true);
        }
    }

    /// Ends all but the outermost `level` forms.
    fn abandon(&mut self, level: usize, end: u32) {
        self.next_role = None;
        while self.open.len() > level {
            self.pop(end, false);
        }
    }

    fn pop(&mut self, end: u32, is_closed: bool) {
        let after = NodeId(self.tree.nodes.len() as u32);
        if let Some(Open { node, .. }) = self.open.pop() {
            let node = self.node(node);
            (node.after, node.end, node.is_closed) = (after, end.max(node.start), is_closed);
        }
    }
}

/// Where the text begins, and each later line that seems to begin a definition. Also gives the levels that stay
/// open there: the root, and a module's braces.
fn fresh_starts(text: &str) -> (Vec<usize>, usize) {
    let mut scanner = Scanner::new(text, true);
    let first = std::iter::from_fn(|| scanner.next(false)).find(|(kind, _)| !kind.is_comment());
    let (kept_open, first_end) = match first {
        Some((TokenKind::Open(Shape::Curly, _), bytes)) => (2, bytes.end),
        Some((TokenKind::Word | TokenKind::Quoted, bytes)) => (1, bytes.start),
        _ => return (vec![0], 1),
    };
    let is_key = |entry: &str| {
        let name = entry.trim_start_matches('"');
        let rest = name.trim_start_matches(|character| !is_reserved(character));
        rest.len() < name.len() && !name.starts_with("//") && rest.trim_start_matches('"').starts_with(':')
    };
    // The column of the first key is the margin.
    let first_key = text.len() - text[first_end..].trim_start().len();
    let margin = first_key - text[..first_key].rfind('\n').map_or(0, |end| end + 1);
    let lines = text.match_indices('\n').map(|(end, _)| end + 1).filter(|start| *start > first_key);
    let begins_definition = |start: &usize| {
        let entry = text[*start..].trim_start_matches([' ', '\t']);
        text.len() - entry.len() - start <= margin && is_key(entry)
    };
    (std::iter::once(0).chain(lines.filter(begins_definition)).collect(), kept_open)
}
