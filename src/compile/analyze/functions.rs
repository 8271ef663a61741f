//! `$closure`, and the functions that the compiler makes on its own account.

use super::{Analyzer, FollowUp, Note};
use crate::compile::evaluate::{COMPILE, EXPAND};
use crate::compile::expand::defines_macros;
use crate::compile::pattern::parse_parameters;
use crate::compile::tree::{Arm, Body, Definition, FunctionId, Kind, NodeId};
use crate::value::{Array, Error, ErrorKind, Object, Value};

fn is_empty_object(form: &Value) -> bool {
    form.as_object().is_some_and(Object::is_empty)
}

/// What follows the head of `form`, if that is `head`.
pub(crate) fn arguments_of(form: &Value, head: &str) -> Option<Vec<Value>> {
    let array = form.as_array().filter(|array| array.get(0).and_then(Value::as_str) == Some(head))?;
    Some(array.iter().skip(1).cloned().collect())
}

/// What is inside a quote. Patterns are quoted in primitives so that macros are not expanded in them.
pub(crate) fn unquoted(form: &Value) -> Result<Value, Error> {
    let inside =
        arguments_of(form, "").and_then(|mut arguments| arguments.pop().filter(|_| arguments.is_empty()));
    inside.ok_or_else(|| {
        ErrorKind::BadPattern
            .because(format!("a primitive takes its patterns quoted, found {}", form.describe()))
    })
}

impl Analyzer<'_> {
    pub(super) fn closure(
        &mut self,
        bindings: &Value,
        code: &Value,
        fields: &Value,
    ) -> Result<NodeId, Error> {
        self.with_bindings(bindings, |this| {
            if defines_macros(bindings) {
                return this.closure_with_macros(code, fields);
            }
            let function = this.tree.function(code.clone());
            this.function_body(function, code);
            let node = this.node(Kind::Function(function));
            if is_empty_object(fields) {
                return node;
            }
            let variable = this.tree.variable(Some("$fields".into()));
            this.tree[function].fields = Some(variable);
            let fields = this.expression(fields);
            let fields = this.node(Kind::Force(fields));
            this.node(Kind::Let(vec![Definition::Value(variable, fields)], node))
        })
    }

    /// The macros are values, so the code is expanded and compiled each time that the closure is made.
    fn closure_with_macros(&mut self, code: &Value, fields: &Value) -> NodeId {
        let scope = self.tree.variable(None);
        let definition = Definition::Value(scope, self.whole_scope());
        let [for_expanding, for_compiling] = [(); 2].map(|()| self.node(Kind::Variable(scope)));
        let form = Array::from(vec!["$closure".into(), Object::new().into(), code.clone(), fields.clone()]);
        let form = Value::from(form.with_place(self.place));
        self.note(|this| {
            Note::FollowUp(FollowUp::Expand { form: form.clone(), locals: this.locals_so_far() })
        });
        let form = self.constant(form);
        let expanded = self.node(Kind::Native(&EXPAND, vec![form, for_expanding]));
        let body = self.evaluate(expanded, for_compiling);
        self.node(Kind::Let(vec![definition], body))
    }

    pub(super) fn evaluate(&mut self, form: NodeId, scope: NodeId) -> NodeId {
        let compiled = self.node(Kind::Native(&COMPILE, vec![form, scope]));
        self.node(Kind::Call(compiled, Vec::new()))
    }

    /// `(($closure bindings code {}))`, which is what `let` expands to.
    pub(super) fn closure_on_the_spot(&mut self, head: &Value, arguments: &[Value]) -> Option<NodeId> {
        let parts = arguments.is_empty().then(|| arguments_of(head, "$closure"))??;
        let [bindings, code, fields] = parts.as_slice() else { return None };
        if !is_empty_object(fields) || defines_macros(bindings) {
            return None;
        }
        let block = self.with_bindings(bindings, |this| {
            let function = this.tree.function(code.clone());
            this.function_body(function, code);
            if !this.tree[function].uses_own && matches!(this.tree[function].body, Body::Expression(_)) {
                return this.node(Kind::Block(function));
            }
            let callee = this.node(Kind::Function(function));
            this.node(Kind::Call(callee, Vec::new()))
        });
        Some(block.unwrap_or_else(|error| self.fail(error)))
    }

    pub(super) fn function_body(&mut self, function: FunctionId, code: &Value) {
        let outer = self.function.replace(function);
        self.tree[function].body = match arguments_of(code, "$clauses").map(|clauses| self.clauses(&clauses))
        {
            Some(Ok(clauses)) => Body::Clauses(clauses),
            Some(Err(error)) => Body::Expression(self.fail(error)),
            None => Body::Expression(self.expression(code)),
        };
        self.function = outer;
    }

    /// `'[patterns] body`, any number of times.
    fn clauses(&mut self, forms: &[Value]) -> Result<Vec<Arm>, Error> {
        let malformed =
            || ErrorKind::BadArgs.because("`$clauses` takes a quoted array of patterns before each body");
        let clause = |clause: &[Value]| {
            let [patterns, body] = clause else { return Err(malformed()) };
            let parsed = parse_parameters(&unquoted(patterns)?.as_array().ok_or_else(malformed)?.to_vec())?;
            Ok(self.arm(parsed, body))
        };
        forms.chunks(2).map(clause).collect()
    }

    /// How many `(position $args)` the current function has so far.
    pub(super) fn argument_uses(&self) -> u32 {
        self.function.map_or(0, |function| self.tree[function].argument_uses)
    }

    /// A function that evaluates `body`, in which `$args` and `$self` keep their meaning. `uses_before` is
    /// [`argument_uses`](Self::argument_uses) from before `body` was analysed.
    pub(super) fn thunk(&mut self, body: NodeId, uses_before: u32) -> NodeId {
        if let Some(function) = self.function.filter(|_| self.argument_uses() > uses_before) {
            self.tree[function].uses_arguments = true;
        }
        let thunk = self.tree.function(Value::Null);
        self.tree[thunk].body = Body::Expression(body);
        self.node(Kind::Function(thunk))
    }
}
