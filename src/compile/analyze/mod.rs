//! Analysis: from an expanded form to a tree, with every name resolved.

mod bindings;
mod concurrency;
mod functions;
mod notes;
mod scope;
mod special;

use hashbrown::HashMap;

pub(crate) use self::functions::{arguments_of, unquoted};
pub(crate) use self::notes::{Checker, FollowUp, Locals, Note};
use super::expand::{closure_as_code, is_closure};
use super::tree::{Body, FunctionId, Kind, NodeId, Tree, plain_data};
use super::written::labelled;
use super::{Environment, MAX_CODE_DEPTH, max_nodes, too_deep, too_large, with_stack};
use crate::value::{Array, Error, Object, Place, Text, Value, View};
use crate::vm::{Intrinsic, Native, World, operators};

/// A form with more parts than this has a frame too large to copy for each part that becomes a fiber.
const WIDE: usize = 256;

/// `(position $args)` is a register up to this position.
const MAX_PARAMETERS: i64 = 256;

pub(crate) struct Analyzer<'a> {
    tree: Tree,
    environment: &'a Environment,
    world: &'a World,
    /// The locals in scope, the innermost last, and their positions there by spelling.
    locals: Vec<scope::Local>,
    spellings: HashMap<Text, Vec<usize>>,
    /// The `let`s whose bindings are being analysed.
    open_lets: Vec<bindings::OpenLet>,
    /// The function that `$args` and `$self` belong to.
    function: Option<FunctionId>,
    place: Place,
    depth: usize,
    /// Set when the analysis is for `jaspr check`.
    notebook: Option<notes::Notebook>,
}

impl<'a> Analyzer<'a> {
    pub(crate) fn new(environment: &'a Environment, place: Place, world: &'a World) -> Analyzer<'a> {
        let (tree, locals, spellings, open_lets) = Default::default();
        Analyzer {
            tree,
            environment,
            world,
            locals,
            spellings,
            open_lets,
            function: None,
            place,
            depth: 0,
            notebook: None,
        }
    }

    pub(super) fn finish(self) -> Tree {
        self.tree
    }

    /// A function of no arguments with `form` as its body, in which `$args` and `$self` are the environment's.
    pub(super) fn outermost_expression(&mut self, form: &Value) -> FunctionId {
        let body = self.expression(form);
        let function = self.tree.function(form.clone());
        self.tree[function].body = Body::Expression(body);
        self.refuse_if_too_large(function)
    }

    pub(super) fn outermost_function(&mut self, code: &Value, name: Option<&Text>) -> FunctionId {
        let function = self.tree.function(code.clone());
        if let Some(name) = name {
            self.tree[function].name = Some(name.clone());
            match self.environment.home_of(name, self.world) {
                None => self.declare_as(name.plain().clone(), self.tree[function].own, None),
                home => self.tree[function].home = home,
            }
        }
        self.function_body(function, code);
        self.refuse_if_too_large(function)
    }

    fn refuse_if_too_large(&mut self, function: FunctionId) -> FunctionId {
        if self.tree.size() <= max_nodes() {
            return function;
        }
        self.tree = Tree::default();
        let body = self.fail(too_large());
        let refusal = self.tree.function(Value::Null);
        self.tree[refusal].body = Body::Expression(body);
        refusal
    }

    fn node(&mut self, kind: Kind) -> NodeId {
        self.tree.node(kind, self.place)
    }

    fn constant(&mut self, value: impl Into<Value>) -> NodeId {
        self.node(Kind::Constant(value.into()))
    }

    /// Code that throws `error`.
    fn fail(&mut self, error: Error) -> NodeId {
        self.note(|_| Note::Fault(error.clone()));
        let error = self.constant(error);
        self.node(Kind::Native(&operators::THROW, vec![error]))
    }

    fn expressions(&mut self, forms: &[Value]) -> Vec<NodeId> {
        forms.iter().map(|form| self.expression(form)).collect()
    }

    /// Expressions that are evaluated concurrently.
    fn concurrent_parts(&mut self, forms: &[Value]) -> Vec<NodeId> {
        forms.iter().map(|form| self.one_of(forms.len(), form)).collect()
    }

    /// One of `count` concurrent expressions. Among many, one that may wait gets a small frame of its own.
    fn one_of(&mut self, count: usize, form: &Value) -> NodeId {
        let uses_before = self.argument_uses();
        let node = self.expression(form);
        if count <= WIDE || self.tree[node].is_inert {
            return node;
        }
        let thunk = self.thunk(node, uses_before);
        self.tree.node(Kind::Call(thunk, Vec::new()), Place::NONE)
    }

    fn expression(&mut self, form: &Value) -> NodeId {
        if self.tree.size() > max_nodes() {
            return self.constant(Value::Null);
        } else if self.depth > MAX_CODE_DEPTH {
            return self.fail(too_deep());
        }
        let outer_place = self.place;
        self.place = form.place().or(outer_place);
        self.depth += 1;
        let node = with_stack(|| match (form.view(), Text::of(form)) {
            (View::String(""), _) => self.constant(""),
            (_, Some(name)) => self.name(&name),
            (View::Array(array), _) if !array.is_empty() => self.call(&array.to_vec()),
            _ if is_closure(form) => self.fail(closure_as_code("evaluated")),
            (View::Object(object), _) if !object.is_empty() => self.object(object),
            _ => self.constant(plain_data(form)),
        });
        self.depth -= 1;
        self.place = outer_place;
        node
    }

    fn object(&mut self, object: &Object) -> NodeId {
        // A mark stays, for an object that a macro builds as the bindings of a `let`.
        let keys: Vec<_> = object.iter().map(|(key, _)| key.annotated(Place::NONE, key.mark())).collect();
        let values: Vec<_> = object.iter().map(|(_, value)| self.one_of(object.len(), value)).collect();
        match self.constants(&values) {
            Some(values) => self.constant(keys.into_iter().zip(values).collect::<Object>()),
            None => self.node(Kind::Object(keys, values)),
        }
    }

    fn array(&mut self, elements: Vec<NodeId>) -> NodeId {
        match self.constants(&elements) {
            Some(elements) => self.constant(Array::from(elements)),
            None => self.node(Kind::Array(elements)),
        }
    }

    fn constants(&self, nodes: &[NodeId]) -> Option<Vec<Value>> {
        nodes.iter().map(|node| self.tree.constant(*node).cloned()).collect()
    }

    /// `forms` is not empty.
    fn call(&mut self, forms: &[Value]) -> NodeId {
        let (head, arguments) = (&forms[0], &forms[1..]);
        if let Some((calls, form)) = labelled(forms) {
            return self.labelled(calls, form);
        } else if let Some(name) = head.as_str().filter(|name| name.is_empty() || name.starts_with('$'))
            && !matches!(name, "$self" | "$args")
        {
            return self.special_form(name, arguments).unwrap_or_else(|error| self.fail(error));
        } else if let Some(node) =
            self.parameter(head, arguments).or_else(|| self.closure_on_the_spot(head, arguments))
        {
            return node;
        }
        let callee = self.expression(head);
        let arguments = self.concurrent_parts(arguments);
        self.note(|_| Note::Call { callee, arguments: arguments.clone() });
        match self.tree.constant(callee).map(Value::view) {
            Some(View::Native(native)) => self.call_native(native, arguments),
            Some(View::Array(array)) if array.is_empty() => self.array(arguments),
            _ => self.node(Kind::Call(callee, arguments)),
        }
    }

    fn call_native(&mut self, native: &'static Native, arguments: Vec<NodeId>) -> NodeId {
        if !native.accepts(arguments.len()) || arguments.len() > u16::MAX.into() {
            let callee = self.constant(Value::Native(native));
            self.note(|_| Note::Call { callee, arguments: arguments.clone() });
            return self.node(Kind::Call(callee, arguments));
        }
        // What an operation gives is fully resolved. Seeing it bare lets `timeout` wait on it directly.
        if std::ptr::eq(native, &operators::RESOLVE)
            && let Kind::Native(Native { intrinsic: Some(Intrinsic::Operation(_)), .. }, _) =
                self.tree[arguments[0]].kind
        {
            return arguments[0];
        }
        self.node(Kind::Native(native, arguments))
    }

    /// `(position $args)`.
    fn parameter(&mut self, head: &Value, arguments: &[Value]) -> Option<NodeId> {
        let position = head.as_integer().filter(|position| (0..MAX_PARAMETERS).contains(position))? as u32;
        let id = self.function.filter(|_| matches!(arguments, [only] if only.as_str() == Some("$args")))?;
        let function = &mut self.tree[id];
        function.argument_uses += 1;
        function.argument_limit = function.argument_limit.max(position + 1);
        Some(self.node(Kind::Argument(id, position)))
    }
}
