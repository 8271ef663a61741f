//! One file, read as far as it can be.

use std::borrow::Cow;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use super::outline::Outline;
use crate::module::{is_markdown, read_document};
use crate::syntax::{NodeId, NodeKind, Prefix, Role, Shape, Source, Sources, TokenKind, Tree};

/// A form up to this long is shown as it is written.
const BRIEF_BYTES: usize = 60;

pub(crate) struct File {
    pub(crate) source: Arc<Source>,
    pub(super) tree: Tree,
    /// Whether the reader accepts it.
    pub(super) is_sound: bool,
    pub(super) outline: Outline,
    sources: Sources,
}

impl File {
    /// None if `text` is too long for a source.
    pub(super) fn new(path: &Path, text: &str) -> Option<File> {
        let sources = Sources::default();
        let source = sources.add(&path.to_string_lossy(), text.to_owned()).ok()?;
        let is_sound = read_document(&source).is_ok();
        let tree = Tree::of(&source, is_markdown(path), is_sound);
        let mut file = File { source, tree, is_sound, outline: Outline::default(), sources };
        file.outline = Outline::of(&file);
        Some(file)
    }

    /// The string that a word or a quoted string is as a key.
    pub(super) fn text(&self, node: NodeId) -> Option<Cow<'_, str>> {
        self.tree.text(node, &self.source)
    }

    /// The string that `node` is as a form, unless that is a quoted form.
    pub(super) fn name(&self, node: NodeId) -> Option<Cow<'_, str>> {
        self.text(node).filter(|_| !self.is_quoted_text(node) && !self.tree.is_literal(node, &self.source))
    }

    /// Whether `node` is a string in quotation marks inside parentheses.
    pub(super) fn is_quoted_text(&self, node: NodeId) -> bool {
        self.tree[node].kind == NodeKind::Quoted && self.tree[node].in_parentheses
    }

    pub(super) fn is_array(&self, node: NodeId) -> bool {
        matches!(self.tree[node].kind, NodeKind::Bracket(Shape::Round | Shape::Square))
    }

    pub(super) fn is_object(&self, node: NodeId) -> bool {
        self.tree[node].kind == NodeKind::Bracket(Shape::Curly)
    }

    /// The one form of a script stands where a key would, and is none.
    pub(super) fn is_lone_key(&self, node: NodeId) -> bool {
        let is_in_object = |parent| self.is_object(parent) || Some(parent) == self.outline.module;
        self.tree[node].role == Role::LoneKey && self.tree[node].parent.is_some_and(is_in_object)
    }

    /// The prefix of `node` and the form after it, whether it is written `'x` or `["", x]`.
    pub(super) fn prefixed(&self, node: NodeId) -> Option<(Prefix, NodeId)> {
        let mut parts = self.tree.children(node);
        if let NodeKind::Prefix(prefix) = self.tree[node].kind {
            return Some((prefix, parts.next()?));
        }
        let (head, inside) = (parts.next().filter(|_| self.is_array(node))?, parts.next()?);
        let head = self.name(head).filter(|_| parts.next().is_none())?;
        let prefixes = [Prefix::Quote, Prefix::SyntaxQuote, Prefix::Unquote, Prefix::UnquoteSplicing];
        Some((prefixes.into_iter().find(|prefix| prefix.head() == head)?, inside))
    }

    pub(super) fn written(&self, node: NodeId) -> &str {
        &self.source.text()[self.tree[node].range()]
    }

    /// Where `part` of the string at `node` is, unless escapes or normalisation have changed the string.
    pub(super) fn exactly(&self, node: NodeId, part: &Range<usize>) -> Option<Range<usize>> {
        let mut inside = self.written(node).chars();
        let mut start = self.tree[node].range().start;
        if self.tree[node].kind == NodeKind::Quoted {
            start += inside.next()?.len_utf8();
            inside.next_back();
        }
        (self.text(node)? == inside.as_str()).then(|| start + part.start..start + part.end)
    }

    /// `node` on one line, and short.
    pub(super) fn brief(&self, node: NodeId) -> Cow<'_, str> {
        match self.written(node) {
            written if written.len() <= BRIEF_BYTES && !written.contains('\n') => written.into(),
            _ => self
                .sources
                .excerpt(self.source.place(self.tree[node].range().start))
                .unwrap_or_default()
                .into(),
        }
    }

    /// The lines of comment that are directly above `node`, without their marks.
    pub(super) fn comment_above(&self, node: NodeId) -> String {
        let (text, mut start) = (self.source.text(), self.tree[node].range().start);
        let tokens = &self.tree.tokens[self.tree.passages[0].tokens.clone()];
        let mut lines = Vec::new();
        for token in tokens[..tokens.partition_point(|token| token.range().start < start)].iter().rev() {
            let Range { start: from, end } = token.range();
            let before = text[..from].trim_end_matches([' ', '\t']);
            if token.kind != TokenKind::LineComment
                || text[end..start].matches('\n').count() != 1
                || !(before.is_empty() || before.ends_with('\n'))
                || text[from..].starts_with("#!")
            {
                break;
            }
            let line = text[from..end].trim_start_matches([';', '/']);
            lines.push(line.strip_prefix(' ').unwrap_or(line));
            start = from;
        }
        lines.reverse();
        lines.join("\n")
    }

    /// The form that begins at `offset`, or else the character there.
    pub(crate) fn extent_at(&self, offset: usize) -> Range<usize> {
        let form = self.tree.beginning_at(offset).map(|node| &self.tree[node]).filter(|node| node.is_closed);
        form.map_or_else(|| offset..self.source.text().ceil_char_boundary(offset + 1), |node| node.range())
    }

    /// What puts `name` in place of the name `slip` at `offset`.
    pub(crate) fn respelling(&self, offset: usize, slip: &str, name: &str) -> Option<(Range<usize>, String)> {
        let node =
            self.tree.beginning_at(offset).filter(|node| self.name(*node).is_some_and(|it| it == slip))?;
        let value = self.spelled_like(node, name);
        let text = if self.is_lone_key(node) { format!("{}: {value}", self.written(node)) } else { value };
        Some((self.tree[node].range(), text))
    }

    /// `text` as a token, with quotation marks if `node` has them.
    pub(super) fn spelled_like(&self, node: NodeId, text: &str) -> String {
        match self.tree[node].kind {
            NodeKind::Quoted => serde_json::Value::from(text).to_string(),
            _ => text.to_owned(),
        }
    }
}
