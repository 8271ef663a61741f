//! Quasiquotes, and the syntax trees that they give.
//!
//! A tree can be shown, compared and put in another tree, and nothing else. So it is kept as its text in one
//! fixed layout, with the values that were put in it between the pieces.

use super::show::{self, Piece};
use super::syntax::{Item, Kind, Label, Literal, NodeId, Program};
use super::types::{field_label, field_value, plain};
use super::with_stack;
use crate::guest::evaluator::{Opaque, Trace, Tracer};
use crate::value::{Place, Value, View};

pub(super) struct Template(Vec<Part>);

enum Part {
    Text(String),
    Open(char),
    Close(char),
    /// A space, if there turns out to be an item on each side.
    Gap,
    Hole(NodeId, Filling),
}

#[derive(Clone, Copy)]
enum Filling {
    Value,
    Elements,
    Fields,
}

pub(super) struct Tree(pub(super) Vec<Piece>);

impl Trace for Tree {
    fn trace(&self, tracer: &mut Tracer) {
        for piece in &self.0 {
            if let Piece::Value(value) = piece {
                value.trace(tracer);
            }
        }
    }
}

impl Opaque for Tree {
    fn kind(&self) -> &'static str {
        "tree"
    }

    fn is_callable(&self) -> bool {
        false
    }
}

impl Template {
    pub(super) fn of(program: &Program, quoted: NodeId) -> Template {
        let mut writer = Writer { program, parts: Vec::new(), inner_quotes: 0 };
        writer.node(quoted);
        Template(writer.parts)
    }

    /// The expressions to evaluate, in order.
    pub(super) fn holes(&self) -> impl Iterator<Item = NodeId> {
        self.0.iter().filter_map(|part| if let Part::Hole(node, _) = part { Some(*node) } else { None })
    }

    /// The tree, given the value of each hole. `refuse` is told of each splice that is not what was wanted.
    pub(super) fn fill(
        &self,
        program: &Program,
        values: &[Value],
        mut refuse: impl FnMut(Place, &str, &Value),
    ) -> Tree {
        let (mut tree, mut values) = (Builder::default(), values.iter());
        for part in &self.0 {
            match part {
                Part::Text(text) => tree.add(text.clone().into()),
                Part::Open(bracket) => {
                    tree.add(bracket.to_string().into());
                    tree.follows_item = false;
                }
                Part::Close(bracket) => {
                    tree.owes_space = false;
                    tree.add(bracket.to_string().into());
                }
                Part::Gap => tree.gap(),
                Part::Hole(node, filling) => {
                    let value = values.next().unwrap_or(&Value::Null);
                    if let Err(wanted) = tree.insert(value, *filling) {
                        refuse(program[*node].place, wanted, value);
                    }
                }
            }
        }
        Tree(tree.pieces)
    }
}

#[derive(Default)]
struct Builder {
    pieces: Vec<Piece>,
    follows_item: bool,
    owes_space: bool,
}

impl Builder {
    fn gap(&mut self) {
        self.owes_space = self.follows_item;
    }

    fn add(&mut self, piece: Piece) {
        if std::mem::take(&mut self.owes_space) {
            self.add(" ".into());
        }
        self.follows_item = true;
        match (self.pieces.last_mut(), piece) {
            (Some(Piece::Text(last)), Piece::Text(text)) => last.to_mut().push_str(&text),
            (_, piece) => self.pieces.push(piece),
        }
    }

    fn insert(&mut self, value: &Value, filling: Filling) -> Result<(), &'static str> {
        match (filling, plain(value).view()) {
            (Filling::Value, _) => self.add(Piece::Value(value.clone())),
            (Filling::Elements, View::Array(elements)) => elements.iter().for_each(|element| {
                self.gap();
                self.add(Piece::Value(element.clone()));
            }),
            (Filling::Fields, View::Object(fields)) => fields.iter().for_each(|(key, field)| {
                self.gap();
                self.add(field_label(key, field).into());
                self.add(Piece::Value(field_value(field).clone()));
            }),
            (Filling::Elements, _) => return Err("a vector"),
            (Filling::Fields, _) => return Err("a record"),
        }
        Ok(())
    }
}

struct Writer<'a> {
    program: &'a Program,
    parts: Vec<Part>,
    /// A `~` is a hole only where there is none of these.
    inner_quotes: usize,
}

impl Writer<'_> {
    fn text(&mut self, text: impl Into<String>) {
        self.parts.push(Part::Text(text.into()));
    }

    fn node(&mut self, id: NodeId) {
        with_stack(|| match &self.program[id].kind {
            Kind::Constant(value) => self.text(show::literal(value)),
            Kind::Name(name) => self.text(name.as_str()),
            Kind::Path(path) => self.text(path),
            Kind::Call(_, items) => self.bracket(['(', ')'], items, "=", None),
            Kind::Vector(items) => self.bracket(['[', ']'], items, "", None),
            Kind::Record(items) => self.bracket(['{', '}'], items, ": ", None),
            Kind::Block(items, body) => self.bracket(['{', '}'], items, " = ", *body),
            Kind::Function(literal) => self.function(literal),
            Kind::Access(target, keys) => {
                self.node(*target);
                for key in keys {
                    self.text(format!(".{}", key.as_str().map_or_else(|| show::literal(key), str::to_owned)));
                }
            }
            Kind::Metadata { record, target } => {
                self.prefixed("^", *record, self.inner_quotes);
                self.prefixed(" ", *target, self.inner_quotes);
            }
            Kind::Quote(inner) => self.prefixed("`", *inner, self.inner_quotes + 1),
            Kind::Unquote(inner) if self.inner_quotes == 0 => {
                self.parts.push(Part::Hole(*inner, Filling::Value))
            }
            Kind::Unquote(inner) => self.prefixed("~", *inner, self.inner_quotes - 1),
            _ => unreachable!("quotes are written before any node is replaced"),
        });
    }

    fn prefixed(&mut self, prefix: impl Into<String>, node: NodeId, inner_quotes: usize) {
        self.text(prefix);
        let outer = std::mem::replace(&mut self.inner_quotes, inner_quotes);
        self.node(node);
        self.inner_quotes = outer;
    }

    fn bracket(&mut self, [opening, closing]: [char; 2], items: &[Item], sign: &str, body: Option<NodeId>) {
        self.parts.push(Part::Open(opening));
        for item in items {
            match (&item.label, &self.program[item.node].kind) {
                (Label::Spread, Kind::Unquote(inner)) if self.inner_quotes == 0 => {
                    let filling = if opening == '{' { Filling::Fields } else { Filling::Elements };
                    self.parts.push(Part::Hole(*inner, filling));
                }
                (Label::Spread, _) => self.prefixed("...", item.node, self.inner_quotes),
                (Label::Plain, _) => self.node(item.node),
                (Label::Named { name, is_optional, .. }, _) => {
                    let label = format!("{}{}{sign}", name.as_str(), if *is_optional { "?" } else { "" });
                    self.prefixed(label, item.node, self.inner_quotes);
                }
            }
            self.parts.push(Part::Gap);
        }
        body.into_iter().for_each(|body| self.node(body));
        self.parts.push(Part::Close(closing));
    }

    fn function(&mut self, literal: &Literal) {
        self.text("(=> (");
        if !literal.generics.is_empty() {
            self.text(
                literal.generics.iter().map(|name| name.as_str()).collect::<Vec<_>>().join(" ") + ") (",
            );
        }
        for (label, node) in show::signature_labels(&literal.parameters).zip(&literal.types) {
            self.prefixed(label, *node, self.inner_quotes);
        }
        literal.body.into_iter().for_each(|body| self.prefixed(" ", body, self.inner_quotes));
        self.text(")");
    }
}
