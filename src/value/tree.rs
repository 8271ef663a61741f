//! A persistent sequence: a B-tree in which each branch knows how many elements its children have.
//!
//! A clone shares every node, and a change copies only the shared nodes on its way from the root. Reading,
//! changing, adding and removing an element, slicing and joining all take logarithmic time.
//!
//! It is not a crate's because the collector must compare each node's reference count with the references that
//! it has found. `imbl` and its like keep their nodes private, so a cycle through one could never be freed.
//!
//! Invariant: all leaves are equally deep. No node is wider than [`WIDEST`], and none but the root is narrower
//! than [`NARROWEST`]. A root that is a branch has at least two children.

use std::ops::Range;

use triomphe::Arc;

use super::Value;
use crate::runtime::{Holder, Visitor};

/// A change to a shared tree copies a node on each level, and a narrower tree has more levels.
const WIDEST: usize = 32;
const NARROWEST: usize = WIDEST / 2;

#[derive(Clone)]
pub(super) struct Tree<T>(Arc<Node<T>>);

enum Node<T> {
    Leaf(Vec<T>),
    Branch(Vec<Child<T>>),
}

#[derive(Clone)]
struct Child<T> {
    /// The elements in this child and the ones before it.
    end: usize,
    node: Arc<Node<T>>,
}

#[derive(Clone, Copy)]
enum Side {
    Front,
    Back,
}

impl<T: Clone> Clone for Node<T> {
    /// A node is copied to be changed, and the change often adds one.
    fn clone(&self) -> Node<T> {
        fn with_room<I: Clone>(items: &[I]) -> Vec<I> {
            let mut copy = Vec::with_capacity(items.len() + 1);
            copy.extend_from_slice(items);
            copy
        }
        match self {
            Node::Leaf(elements) => Node::Leaf(with_room(elements)),
            Node::Branch(children) => Node::Branch(with_room(children)),
        }
    }
}

/// The elements before the child at `slot`.
fn start_of<T>(children: &[Child<T>], slot: usize) -> usize {
    slot.checked_sub(1).map_or(0, |previous| children[previous].end)
}

/// The slot of the child that has the element at `index`, or else of the last, and the index within that child.
fn locate<T>(children: &[Child<T>], index: usize) -> (usize, usize) {
    let slot = children[..children.len() - 1].partition_point(|child| child.end <= index);
    (slot, index - start_of(children, slot))
}

/// Takes off the children from `slot` on, as those of a branch of their own.
fn split_children<T>(children: &mut Vec<Child<T>>, slot: usize) -> Vec<Child<T>> {
    let start = start_of(children, slot);
    let mut later = children.split_off(slot);
    later.iter_mut().for_each(|child| child.end -= start);
    later
}

/// Changes the child at `slot`, and then restores its width and the counts.
fn edit_child<T: Clone>(children: &mut Vec<Child<T>>, mut slot: usize, change: impl FnOnce(&mut Node<T>)) {
    let node = Arc::make_mut(&mut children[slot].node);
    let before = node.len();
    change(node);
    let (after, is_narrow) = (node.len(), node.width() < NARROWEST);
    children[slot..].iter_mut().for_each(|child| child.end = child.end - before + after);
    if is_narrow {
        slot = slot.saturating_sub(1);
        let next = children.remove(slot + 1);
        children[slot].end = next.end;
        Arc::make_mut(&mut children[slot].node).absorb(Arc::unwrap_or_clone(next.node));
    }
    if children[slot].node.width() > WIDEST {
        let (half, end) = (Arc::make_mut(&mut children[slot].node).split(), children[slot].end);
        children[slot].end -= half.len();
        children.insert(slot + 1, Child { end, node: Arc::new(half) });
    }
}

impl<T> Node<T> {
    fn branch(nodes: impl IntoIterator<Item = Arc<Node<T>>>) -> Node<T> {
        let mut end = 0;
        let count = |node: Arc<Node<T>>| {
            end += node.len();
            Child { end, node }
        };
        Node::Branch(nodes.into_iter().map(count).collect())
    }

    fn len(&self) -> usize {
        match self {
            Node::Leaf(elements) => elements.len(),
            Node::Branch(children) => start_of(children, children.len()),
        }
    }

    fn width(&self) -> usize {
        match self {
            Node::Leaf(elements) => elements.len(),
            Node::Branch(children) => children.len(),
        }
    }

    fn height(&self) -> usize {
        match self {
            Node::Leaf(_) => 0,
            Node::Branch(children) => children[0].node.height() + 1,
        }
    }

    fn first(&self) -> Option<&T> {
        match self {
            Node::Leaf(elements) => elements.first(),
            Node::Branch(children) => children[0].node.first(),
        }
    }

    /// The leaf that has the element at `index`, or else the last, and the index within that leaf.
    fn leaf(&self, index: usize) -> (&[T], usize) {
        match self {
            Node::Leaf(elements) => (elements, index),
            Node::Branch(children) => {
                let (slot, index) = locate(children, index);
                children[slot].node.leaf(index)
            }
        }
    }

    /// Takes off the later half.
    fn split(&mut self) -> Node<T> {
        let middle = self.width() / 2;
        match self {
            Node::Leaf(elements) => {
                let later = elements.split_off(middle);
                elements.shrink_to_fit();
                Node::Leaf(later)
            }
            Node::Branch(children) => Node::Branch(split_children(children, middle)),
        }
    }

    /// Takes over the contents of the node that comes next on its level.
    fn absorb(&mut self, next: Node<T>) {
        let start = self.len();
        match (self, next) {
            (Node::Leaf(elements), Node::Leaf(later)) => elements.extend(later),
            (Node::Branch(children), Node::Branch(later)) => {
                children.extend(later.into_iter().map(|child| Child { end: start + child.end, ..child }));
            }
            _ => unreachable!("all leaves are equally deep"),
        }
    }
}

impl<T: Clone> Node<T> {
    fn get_mut(&mut self, index: usize) -> Option<&mut T> {
        match self {
            Node::Leaf(elements) => elements.get_mut(index),
            Node::Branch(children) => {
                let (slot, index) = locate(children, index);
                Arc::make_mut(&mut children[slot].node).get_mut(index)
            }
        }
    }

    /// Lets `change` add or remove an element of what [`leaf`](Self::leaf) gives.
    fn edit_leaf(&mut self, index: usize, change: impl FnOnce(&mut Vec<T>, usize)) {
        match self {
            Node::Leaf(elements) => change(elements, index),
            Node::Branch(children) => {
                let (slot, index) = locate(children, index);
                edit_child(children, slot, |child| child.edit_leaf(index, change));
            }
        }
    }

    /// Adds the contents of a node that is so many `levels` less high.
    fn graft(&mut self, side: Side, levels: usize, other: Node<T>) {
        match (self, side) {
            (Node::Branch(children), _) if levels > 0 => {
                let slot = if let Side::Front = side { 0 } else { children.len() - 1 };
                edit_child(children, slot, |child| child.graft(side, levels - 1, other));
            }
            (this, Side::Back) => this.absorb(other),
            (this, Side::Front) => {
                let later = std::mem::replace(this, other);
                this.absorb(later);
            }
        }
    }

    fn move_onto(node: Arc<Node<T>>, target: &mut Vec<T>) {
        match Arc::unwrap_or_clone(node) {
            Node::Leaf(elements) => target.extend(elements),
            Node::Branch(children) => {
                children.into_iter().for_each(|child| Node::move_onto(child.node, target))
            }
        }
    }
}

impl<T: Clone> Tree<T> {
    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn get(&self, index: usize) -> Option<&T> {
        let (elements, index) = self.0.leaf(index);
        elements.get(index)
    }

    pub(super) fn get_mut(&mut self, index: usize) -> Option<&mut T> {
        Arc::make_mut(&mut self.0).get_mut(index)
    }

    pub(super) fn first(&self) -> Option<&T> {
        self.0.first()
    }

    pub(super) fn last(&self) -> Option<&T> {
        self.get(self.len().checked_sub(1)?)
    }

    /// The element with the `wanted` key and its index, in a tree whose keys rise.
    pub(super) fn search<K: Ord>(&self, wanted: K, key: impl Fn(&T) -> K) -> Option<(usize, &T)> {
        let (mut node, mut start) = (&*self.0, 0);
        loop {
            match node {
                Node::Leaf(elements) => {
                    let index = elements.binary_search_by_key(&wanted, key).ok()?;
                    return Some((start + index, &elements[index]));
                }
                Node::Branch(children) => {
                    let is_reached =
                        |child: &Child<T>| child.node.first().is_some_and(|first| key(first) <= wanted);
                    let slot = children[1..].partition_point(is_reached);
                    (node, start) = (&children[slot].node, start + start_of(children, slot));
                }
            }
        }
    }

    /// The elements in `range`, which is within the tree.
    pub(super) fn iter(&self, range: Range<usize>) -> Iter<'_, T> {
        Iter { root: &self.0, front: [].iter(), middle: range, back: [].iter() }
    }

    pub(super) fn into_vec(self) -> Vec<T> {
        let mut elements = Vec::with_capacity(self.len());
        Node::move_onto(self.0, &mut elements);
        elements
    }

    pub(super) fn push_front(&mut self, element: T) {
        self.edit(|root| root.edit_leaf(0, |elements, _| elements.insert(0, element)));
    }

    pub(super) fn push_back(&mut self, element: T) {
        self.edit(|root| root.edit_leaf(root.len(), |elements, _| elements.push(element)));
    }

    /// There is an element at `index`.
    pub(super) fn remove(&mut self, index: usize) {
        self.edit(|root| root.edit_leaf(index, |elements, index| drop(elements.remove(index))));
    }

    pub(super) fn followed_by(self, later: Tree<T>) -> Tree<T> {
        let is_higher = (self.0.height(), self.len()) >= (later.0.height(), later.len());
        let (mut higher, side, lower) =
            if is_higher { (self, Side::Back, later) } else { (later, Side::Front, self) };
        if lower.len() > 0 {
            let levels = higher.0.height() - lower.0.height();
            higher.edit(|root| root.graft(side, levels, Arc::unwrap_or_clone(lower.0)));
        }
        higher
    }

    /// The elements in `range`, which is within the tree.
    pub(super) fn slice(self, range: Range<usize>) -> Tree<T> {
        self.before(range.end).starting_at(range.start)
    }

    fn before(mut self, end: usize) -> Tree<T> {
        match self.len() - end {
            0 => {}
            // A cut makes new nodes on each level, which taking one element off an end does not need.
            1 => self.remove(end),
            _ => match Arc::unwrap_or_clone(self.0) {
                Node::Leaf(mut elements) => {
                    elements.truncate(end);
                    return Tree(Arc::new(Node::Leaf(elements)));
                }
                Node::Branch(mut children) => {
                    let (slot, end) = locate(&children, end);
                    children.truncate(slot + 1);
                    let cut = Tree(children.remove(slot).node).before(end);
                    return Tree::of_children(children).followed_by(cut);
                }
            },
        }
        self
    }

    fn starting_at(mut self, start: usize) -> Tree<T> {
        match start {
            0 => {}
            1 => self.remove(0),
            _ => match Arc::unwrap_or_clone(self.0) {
                Node::Leaf(mut elements) => return Tree(Arc::new(Node::Leaf(elements.split_off(start)))),
                Node::Branch(mut children) => {
                    let (slot, start) = locate(&children, start);
                    let later = Tree::of_children(split_children(&mut children, slot + 1));
                    return Tree(children.remove(slot).node).starting_at(start).followed_by(later);
                }
            },
        }
        self
    }

    fn of_children(mut children: Vec<Child<T>>) -> Tree<T> {
        match children.len() {
            0 => Tree::default(),
            1 => Tree(children.remove(0).node),
            _ => Tree(Arc::new(Node::Branch(children))),
        }
    }

    /// Changes the root, and then adds or removes a level if its width calls for that.
    fn edit(&mut self, change: impl FnOnce(&mut Node<T>)) {
        let root = Arc::make_mut(&mut self.0);
        change(root);
        if root.width() > WIDEST {
            let half = Arc::new(root.split());
            self.0 = Arc::new(Node::branch([self.0.clone(), half]));
        } else if let Node::Branch(children) = root
            && children.len() == 1
        {
            self.0 = children.remove(0).node;
        }
    }
}

/// An element that holds one value, and nothing else that could lead to a cycle.
pub(super) trait Element: Send + Sync + 'static {
    fn value(&self) -> &Value;
}

impl Element for Value {
    fn value(&self) -> &Value {
        self
    }
}

impl<T: Element> Tree<T> {
    pub(super) fn show_to(&self, visitor: &mut Visitor) {
        visitor.shared(&self.0);
    }
}

impl<T: Element> Holder for Node<T> {
    fn show_references(&self, visitor: &mut Visitor) {
        match self {
            Node::Leaf(elements) => visitor.values(|start| elements.iter().skip(start).map(T::value)),
            Node::Branch(children) => children.iter().for_each(|child| visitor.shared(&child.node)),
        }
    }
}

impl<T> Default for Tree<T> {
    fn default() -> Tree<T> {
        Tree(Arc::new(Node::Leaf(Vec::new())))
    }
}

impl<T> FromIterator<T> for Tree<T> {
    fn from_iter<I: IntoIterator<Item = T>>(elements: I) -> Tree<T> {
        /// Shares `items` out evenly among as few nodes as will hold them.
        fn level<I, T>(items: Vec<I>, node: impl Fn(Vec<I>) -> Node<T>) -> Vec<Arc<Node<T>>> {
            let (nodes, mut items) = (items.len().div_ceil(WIDEST), items.into_iter());
            let next = |nodes_left| {
                let width = items.len() / nodes_left;
                Arc::new(node(items.by_ref().take(width).collect()))
            };
            (1..=nodes).rev().map(next).collect()
        }
        let mut nodes = level(Vec::from_iter(elements), Node::Leaf);
        while nodes.len() > 1 {
            nodes = level(nodes, Node::branch);
        }
        nodes.pop().map_or_else(Tree::default, Tree)
    }
}

/// Goes down from the root once for each leaf.
#[derive(Clone)]
pub(super) struct Iter<'a, T> {
    root: &'a Node<T>,
    front: std::slice::Iter<'a, T>,
    /// The indexes of the elements between `front` and `back`.
    middle: Range<usize>,
    back: std::slice::Iter<'a, T>,
}

impl<'a, T> Iterator for Iter<'a, T> {
    type Item = &'a T;

    fn next(&mut self) -> Option<&'a T> {
        if self.front.len() == 0 && !self.middle.is_empty() {
            let (elements, index) = self.root.leaf(self.middle.start);
            self.front = elements[index..elements.len().min(index + self.middle.len())].iter();
            self.middle.start += self.front.len();
        }
        self.front.next().or_else(|| self.back.next())
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        let length = self.front.len() + self.middle.len() + self.back.len();
        (length, Some(length))
    }
}

impl<'a, T> DoubleEndedIterator for Iter<'a, T> {
    fn next_back(&mut self) -> Option<&'a T> {
        if self.back.len() == 0 && !self.middle.is_empty() {
            let (elements, index) = self.root.leaf(self.middle.end - 1);
            self.back = elements[(index + 1).saturating_sub(self.middle.len())..=index].iter();
            self.middle.end -= self.back.len();
        }
        self.back.next_back().or_else(|| self.front.next_back())
    }
}

#[cfg(test)]
impl<T> Tree<T> {
    /// Asserts the invariant, and that every count is right.
    pub(super) fn assert_balanced(&self) {
        fn check<T>(node: &Node<T>, narrowest: usize, height: usize) {
            assert!((narrowest..=WIDEST).contains(&node.width()) && node.height() == height);
            let Node::Branch(children) = node else { return };
            for (slot, child) in children.iter().enumerate() {
                assert_eq!(child.end, start_of(children, slot) + child.node.len());
                check(&child.node, NARROWEST, height - 1);
            }
        }
        check(&self.0, if self.0.height() == 0 { 0 } else { 2 }, self.0.height());
    }
}
