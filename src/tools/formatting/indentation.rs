//! How far a line is indented, given the form that it is in and the part of that form that it begins with.

use hashbrown::HashSet;

use crate::syntax::{NodeId, NodeKind, Role, Shape, Source, Tree};

/// One level of indentation.
const STEP: u32 = 2;

/// Without a limit, many short lines that are aligned under the end of a long one would take quadratic space.
const MAX_INDENTATION: u32 = 200;

#[derive(Clone, Copy, PartialEq)]
enum Style {
    /// The top level of a file, or of a block of examples.
    Margin,
    /// An object or an array in square brackets, whose parts line up.
    Data,
    /// The arguments line up, but for a function that comes last and alone on its line.
    Call,
    /// The arguments always line up.
    Steps,
    /// What is not on the first line is one step in.
    Body,
    /// A subject, then patterns and results in turn.
    Cases,
    /// Patterns and values in turn, then a body.
    Bindings,
    /// Operations, patterns and bodies in turn.
    Select,
    Function {
        has_clauses: bool,
    },
}

/// What the rules need to know of a file.
pub(super) struct Rules<'a> {
    source: &'a Source,
    tree: &'a Tree,
    /// Those that the file defines.
    macros: HashSet<&'a str>,
}

/// A form that is open, as far as it has been laid out.
pub(super) struct Frame {
    pub(super) node: NodeId,
    style: Style,
    /// The column that a body is indented from.
    base: u32,
    /// The column just inside the opening bracket.
    inside: u32,
    /// The indentation of the line that it begins on.
    margin: u32,
    /// The columns of its first part, and of its second unless that begins a line.
    first: Option<u32>,
    second: Option<u32>,
    parts: usize,
    next_part: Option<NodeId>,
    /// Whether a part other than the first has begun a line.
    has_wrapped: bool,
    /// Whether its opening bracket ends a line.
    pub(super) is_block: bool,
}

/// Where a form begins.
pub(super) struct Start {
    pub(super) column: u32,
    pub(super) width: u32,
    pub(super) margin: u32,
    /// Whether it is on the line of its key, and that key begins the line.
    pub(super) follows_leading_key: bool,
}

impl<'a> Rules<'a> {
    pub(super) fn new(source: &'a Source, tree: &'a Tree) -> Rules<'a> {
        let keys = tree.within(Tree::CODE).filter(|node| tree[*node].role == Role::Key);
        let macros = keys.filter_map(|key| source.text()[tree[key].range()].strip_prefix("macro.")).collect();
        Rules { source, tree, macros }
    }

    fn word(&self, node: NodeId) -> Option<&'a str> {
        (self.tree[node].kind == NodeKind::Word).then(|| &self.source.text()[self.tree[node].range()])
    }

    fn head(&self, call: NodeId) -> Option<&'a str> {
        let is_call = self.tree[call].kind == NodeKind::Bracket(Shape::Round);
        self.word(self.tree.children(call).next().filter(|_| is_call)?)
    }

    fn is_dot(&self, node: NodeId) -> bool {
        self.word(node) == Some(".")
    }

    fn style(&self, node: NodeId) -> Style {
        match (self.tree[node].kind, self.head(node).unwrap_or_default()) {
            (NodeKind::Code | NodeKind::Examples, _) => Style::Margin,
            (_, "fn" | "fn-" | "fn*") => {
                Style::Function { has_clauses: self.tree.children(node).any(|part| self.is_dot(part)) }
            }
            (_, "let" | "closure" | "loop-as" | "unless" | "catch" | "timeout" | "comment") => Style::Body,
            (_, "case" | "case=" | "try" | "attempt") => Style::Cases,
            (_, "let*" | "seq-let" | "let-dynamic") => Style::Bindings,
            (_, "select") => Style::Select,
            (_, "if" | "and" | "or" | "seq" | "do" | "par" | "choice" | "finally") => Style::Steps,
            (_, head) if self.macros.contains(head) => Style::Body,
            (NodeKind::Bracket(Shape::Round), _) => Style::Call,
            _ => Style::Data,
        }
    }

    pub(super) fn open(&self, node: NodeId, start: &Start, outer: Option<&Frame>) -> Frame {
        // A definition that begins beside its name hangs from the name.
        let hangs = start.follows_leading_key
            && outer.is_some_and(|outer| outer.style == Style::Margin || outer.is_block);
        Frame {
            node,
            style: self.style(node),
            base: if hangs { start.margin } else { start.column },
            inside: start.column.saturating_add(start.width),
            margin: start.margin,
            first: None,
            second: None,
            parts: 0,
            next_part: self.tree.children(node).next(),
            has_wrapped: false,
            is_block: false,
        }
    }

    /// Notes that the next part of `frame` is in `column`.
    pub(super) fn place_part(&self, frame: &mut Frame, column: u32, begins_line: bool) {
        match frame.parts {
            0 => frame.first = Some(column),
            1 if !begins_line => frame.second = Some(column),
            _ => frame.has_wrapped |= begins_line,
        }
        frame.parts += 1;
        frame.next_part = frame.next_part.and_then(|part| self.tree.next_sibling(part));
    }

    /// That of a line that begins with the next part of `frame`, or with a comment before that part.
    pub(super) fn indentation(&self, frame: &Frame) -> u32 {
        let steps = |count: u32| frame.base.saturating_add(count * STEP);
        let further = |column: u32, is_further: bool| column.saturating_add(u32::from(is_further) * STEP);
        let (position, part) = (frame.parts, frame.next_part);
        let after = part.and_then(|part| self.tree.next_sibling(part));
        let is_value = part.is_some_and(|part| self.tree[part].role == Role::Value);
        let is_function = |part| matches!(self.head(part), Some("fn" | "fn-" | "fn*"));
        let column = match frame.style {
            Style::Margin => further(0, is_value),
            Style::Data if frame.is_block => further(frame.margin + STEP, is_value),
            Style::Data => further(frame.first.unwrap_or(frame.inside), is_value),
            _ if position == 0 => frame.inside,
            Style::Call if frame.second.is_none() && self.head(frame.node).is_none() => frame.inside,
            Style::Call if !frame.has_wrapped && after.is_none() && part.is_some_and(is_function) => steps(1),
            Style::Call | Style::Steps => frame.second.unwrap_or(steps(1)),
            Style::Body => steps(1),
            Style::Cases => further(steps(1), position > 1 && position % 2 == 1 && part.is_some()),
            Style::Bindings if after.is_none() => steps(1),
            Style::Bindings => further(frame.second.unwrap_or(steps(2)), position % 2 == 0),
            Style::Select => further(frame.second.unwrap_or(steps(1)), position % 3 != 1),
            Style::Function { .. } if part.is_none_or(|part| self.is_dot(part)) => steps(1),
            Style::Function { has_clauses: false } if after.is_none() => steps(1),
            Style::Function { has_clauses: false } => frame.second.unwrap_or(steps(2)),
            // The patterns come after a dot and a space, and the body is one step in from them.
            Style::Function { has_clauses: true } => {
                further(steps(2), after.is_none_or(|it| self.is_dot(it)))
            }
        };
        column.min(MAX_INDENTATION)
    }
}

impl Frame {
    /// That of a line that begins with its closing bracket.
    pub(super) fn closing_indentation(&self) -> u32 {
        if self.is_block { self.margin } else { self.base }.min(MAX_INDENTATION)
    }

    /// Notes that a line has ended inside it.
    pub(super) fn end_line(&mut self) {
        self.is_block |= self.style == Style::Data && self.parts == 0;
    }

    pub(super) fn has_parts(&self) -> bool {
        self.parts > 0
    }
}
