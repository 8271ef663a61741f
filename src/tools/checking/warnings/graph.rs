//! The cycles of a directed graph: its strongly connected components, by Tarjan's algorithm.

use std::hash::Hash;

use hashbrown::HashMap;

use crate::compile::with_stack;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct ComponentId(pub(super) usize);

pub(super) struct Component<Vertex> {
    pub(super) members: Vec<Vertex>,
    pub(super) is_cycle: bool,
}

pub(super) struct Components<Vertex> {
    /// Each comes after all that it leads to.
    pub(super) all: Vec<Component<Vertex>>,
    states: HashMap<Vertex, State>,
    unfinished: Vec<Vertex>,
}

#[derive(Clone, Copy)]
enum State {
    /// At this position among the unfinished.
    Open(usize),
    Finished(ComponentId),
}

impl<Vertex: Copy + Eq + Hash> Components<Vertex> {
    /// Those that can be reached from `roots`.
    pub(super) fn of(
        roots: impl Iterator<Item = Vertex>,
        successors: &dyn Fn(Vertex) -> Vec<Vertex>,
    ) -> Self {
        let mut components = Components { all: Vec::new(), states: HashMap::new(), unfinished: Vec::new() };
        for root in roots {
            components.visit(root, successors);
        }
        components
    }

    pub(super) fn id(&self, vertex: Vertex) -> Option<ComponentId> {
        if let State::Finished(id) = self.states.get(&vertex)? { Some(*id) } else { None }
    }

    /// The cycle that `vertex` is in.
    pub(super) fn cycle(&self, vertex: Vertex) -> Option<ComponentId> {
        self.id(vertex).filter(|id| self.all[id.0].is_cycle)
    }

    /// Gives the position of the earliest unfinished vertex that `vertex` leads to.
    fn visit(&mut self, vertex: Vertex, successors: &dyn Fn(Vertex) -> Vec<Vertex>) -> usize {
        match self.states.get(&vertex) {
            Some(State::Open(position)) => return *position,
            Some(State::Finished(_)) => return usize::MAX,
            None => {}
        }
        let position = self.unfinished.len();
        self.states.insert(vertex, State::Open(position));
        self.unfinished.push(vertex);
        let reached = successors(vertex).into_iter().map(|next| with_stack(|| self.visit(next, successors)));
        let earliest = reached.min().unwrap_or(usize::MAX);
        if earliest < position {
            return earliest;
        }
        let (members, id) = (self.unfinished.split_off(position), ComponentId(self.all.len()));
        self.states.extend(members.iter().map(|member| (*member, State::Finished(id))));
        self.all.push(Component { members, is_cycle: earliest == position });
        usize::MAX
    }
}

/// Answers about vertices, each worked out once. A question that leads back to itself has the default answer.
pub(super) struct Memo<Vertex, Answer>(std::cell::RefCell<HashMap<Vertex, Answer>>);

impl<Vertex, Answer> Default for Memo<Vertex, Answer> {
    fn default() -> Self {
        Memo(Default::default())
    }
}

impl<Vertex: Copy + Eq + Hash, Answer: Clone + Default> Memo<Vertex, Answer> {
    pub(super) fn get(&self, vertex: Vertex, work_out: impl FnOnce() -> Answer) -> Answer {
        if let Some(answer) = self.0.borrow().get(&vertex) {
            return answer.clone();
        }
        self.0.borrow_mut().insert(vertex, Answer::default());
        let answer = with_stack(work_out);
        self.0.borrow_mut().insert(vertex, answer.clone());
        answer
    }
}
