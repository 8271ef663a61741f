//! Finding what each name and path stands for.
//!
//! Both depend on the source alone. And within one call of a function, each node of its body is evaluated
//! at most once. So a binding and the target of a path are the same thing: a node with a cell in the
//! activation of the function around it. A let-block needs nothing when the program runs.

use hashbrown::HashMap;

use super::quote::Template;
use super::syntax::{CellId, Form, Item, Kind, Literal, NodeId, Predefined, Program};
use super::types::Simple;
use super::{prelude, with_stack};
use crate::value::Text;

/// A bracket around the node that is being resolved.
#[derive(Clone, Copy)]
struct Level {
    node: NodeId,
    /// The bodies of functions that the bracket is in.
    depth: usize,
    /// It is a function, and what is being resolved is in its body.
    is_entered: bool,
}

impl Level {
    fn inner_depth(self) -> usize {
        self.depth + usize::from(self.is_entered)
    }
}

struct Resolver<'a> {
    program: &'a Program,
    /// What paths go through.
    levels: Vec<Level>,
    /// What names are sought in.
    scopes: Vec<Level>,
    /// The cells so far of the program, and of each function that has been entered.
    counts: Vec<u32>,
    cells: HashMap<NodeId, CellId>,
    sizes: Vec<(NodeId, u32)>,
    meanings: Vec<(NodeId, Kind)>,
    enclosing: HashMap<NodeId, NodeId>,
}

pub(super) fn resolve(mut program: Program) -> Program {
    let (levels, scopes, cells, sizes, meanings, enclosing) = Default::default();
    let mut resolver =
        Resolver { program: &program, levels, scopes, counts: vec![0], cells, sizes, meanings, enclosing };
    program.expressions.iter().for_each(|expression| resolver.visit(*expression));
    let Resolver { counts, cells, sizes, meanings, enclosing, .. } = resolver;
    for (id, cell) in cells {
        program.nodes[id.0 as usize].cell = Some(cell);
    }
    for (id, size) in sizes {
        if let Kind::Function(literal) = &mut program.nodes[id.0 as usize].kind {
            literal.cells = size;
        }
    }
    for (id, meaning) in meanings {
        program.nodes[id.0 as usize].kind = meaning;
    }
    Program { cells: counts[0], named: HashMap::new(), enclosing, ..program }
}

impl Resolver<'_> {
    fn depth(&self) -> usize {
        self.counts.len() - 1
    }

    fn visit(&mut self, id: NodeId) {
        if let Some(meaning) = with_stack(|| self.meaning(id)) {
            self.meanings.push((id, meaning));
        }
    }

    /// Visits the node's parts, and gives what is to replace it.
    fn meaning(&mut self, id: NodeId) -> Option<Kind> {
        let (program, level) = (self.program, Level { node: id, depth: self.depth(), is_entered: false });
        let nodes = |items: &[Item]| items.iter().map(|item| item.node).collect::<Vec<_>>();
        match &program[id].kind {
            Kind::Name(name) => return Some(self.look_up(name, id)),
            Kind::Path(path) => {
                let failure = |why| Kind::Failure(format!("the path `{path}` {why}"));
                return Some(self.follow(path).unwrap_or_else(failure));
            }
            Kind::Quote(quoted) => {
                let template = Template::of(program, *quoted);
                template.holes().for_each(|hole| self.visit(hole));
                return Some(Kind::Template(template));
            }
            Kind::Call(form, items) => {
                if *form == Some(Form::Define) {
                    self.share(items[2].node, level.depth);
                }
                self.visit_within(level, nodes(&items[usize::from(form.is_some())..]));
            }
            Kind::Vector(items) | Kind::Record(items) => self.visit_within(level, nodes(items)),
            Kind::Block(items, body) => {
                self.note_scope_of(id);
                self.scopes.push(level);
                self.visit_within(level, nodes(items).into_iter().chain(*body));
                self.scopes.pop();
            }
            Kind::Function(literal) => self.visit_function(level, literal),
            Kind::Access(target, _) => self.visit(*target),
            Kind::Metadata { record, target } => {
                [record, target].into_iter().for_each(|part| self.visit(*part))
            }
            _ => {}
        }
        None
    }

    fn visit_within(&mut self, level: Level, parts: impl IntoIterator<Item = NodeId>) {
        self.levels.push(level);
        parts.into_iter().for_each(|part| self.visit(part));
        self.levels.pop();
    }

    fn visit_function(&mut self, level: Level, literal: &Literal) {
        self.note_scope_of(level.node);
        self.scopes.push(level);
        self.visit_within(level, literal.types.iter().copied());
        self.scopes.pop();
        let (Some(body), level) = (literal.body, Level { is_entered: true, ..level }) else { return };
        self.scopes.push(level);
        self.counts.push(literal.parameters.len() as u32);
        if literal.is_partial {
            self.visit(body)
        } else {
            self.visit_within(level, [body])
        }
        self.sizes.extend(self.counts.pop().map(|count| (level.node, count)));
        self.scopes.pop();
    }

    /// Gives `target`, which is in so many functions, a cell.
    fn share(&mut self, target: NodeId, depth: usize) -> Kind {
        if self.program[target].cell.is_none() {
            self.cells.entry(target).or_insert_with(|| {
                self.counts[depth] += 1;
                CellId(self.counts[depth] - 1)
            });
        }
        Kind::Reference { outward: (self.depth() - depth) as u32, target }
    }

    fn named(&self, node: NodeId, name: &str) -> Option<NodeId> {
        self.program.named.get(&(node, Text::from(name))).copied()
    }

    fn look_up(&mut self, name: &Text, id: NodeId) -> Kind {
        for scope in self.scopes.iter().rev() {
            let generics = match &self.program[scope.node].kind {
                Kind::Function(literal) => Some(&literal.generics),
                _ => None,
            };
            if (scope.is_entered || generics.is_none())
                && let Some(target) = self.named(scope.node, name.as_str())
            {
                return self.share(target, scope.inner_depth());
            }
            if generics.is_some_and(|generics| generics.contains(name)) {
                return Kind::Constant(Simple::Top.into());
            }
        }
        let predefined = prelude::find(name.as_str()).or_else(|| self.field_around(name, id));
        if predefined.is_none() {
            self.note_scope_of(id);
        }
        Kind::Global(name.clone(), predefined)
    }

    fn note_scope_of(&mut self, id: NodeId) {
        self.enclosing.extend(self.scopes.last().map(|scope| (id, scope.node)));
    }

    /// The innermost field that the name at `id` may have been meant for. It is none that has the name inside.
    fn field_around(&self, name: &Text, id: NodeId) -> Option<Predefined> {
        let mut inner = id;
        let outward = self.levels.iter().rev().position(|level| {
            let inner = std::mem::replace(&mut inner, level.node);
            matches!(self.program[level.node].kind, Kind::Record(_))
                && self.named(level.node, name.as_str()).is_some_and(|field| field != inner)
        });
        outward.map(|outward| Predefined::Field { outward })
    }

    fn follow(&mut self, path: &str) -> Result<Kind, String> {
        let outside = || "leaves its top-level expression".to_owned();
        let (mut position, mut descent) = (self.levels.len().checked_sub(1).ok_or_else(outside)?, Vec::new());
        for segment in path.split('/') {
            match segment {
                "." => {}
                ".." if descent.pop().is_some() => {}
                ".." => position = position.checked_sub(1).ok_or_else(outside)?,
                _ => {
                    let level = self.levels[position];
                    let child = match descent.last() {
                        None if level.is_entered => self.named(level.node, segment),
                        last => self.child(last.copied().unwrap_or(level.node), segment),
                    };
                    descent.push(child.ok_or_else(|| format!("finds no `{segment}` written there"))?);
                }
            }
        }
        let level = self.levels[position];
        Ok(match descent.last() {
            Some(target) => self.share(*target, level.inner_depth()),
            None => self.share(level.node, level.depth),
        })
    }

    fn child(&self, mut parent: NodeId, segment: &str) -> Option<NodeId> {
        while let Kind::Metadata { target, .. } = self.program[parent].kind {
            parent = target;
        }
        let index = segment.parse::<usize>().ok().filter(|_| !segment.starts_with('+'));
        match (&self.program[parent].kind, index) {
            (Kind::Call(Some(_), _), Some(0)) => None,
            (Kind::Call(_, items) | Kind::Vector(items), Some(index)) => {
                items.get(index).filter(|item| item.is_plain()).map(|item| item.node)
            }
            (Kind::Call(..) | Kind::Record(_) | Kind::Block(..), None) => self.named(parent, segment),
            _ => None,
        }
    }
}
