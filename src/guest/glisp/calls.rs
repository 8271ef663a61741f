//! Calls: matching arguments to parameters, and what each kind of value does when it is called.

use std::ops::Range;
use std::sync::Arc;

use smallvec::{SmallVec, smallvec};

use super::activation::{Activation, Cells, Content, Operand};
use super::machine::{Frame, Gathering, Goal, Next, Outcome, Scope, Step};
use super::objects::{Closure, Function, is_function};
use super::prelude::{Body, Builtin, Traversal, Want, check_count, number, vector};
use super::show::preview;
use super::slots::{Check, mismatch, passes_plainly};
use super::syntax::{Item, Kind, NodeId, Predefined};
use super::types::{Simple, Type, as_simple, field_value, plain};
use crate::guest::evaluator::held;
use crate::value::{Array, Error, Value};

/// What is called only once its arguments have values.
pub(super) enum Callee {
    Builtin(&'static Builtin),
    Jaspr(Value),
    /// A vector or a record.
    Container(Value),
}

/// Which of a call's arguments a parameter gets.
#[derive(Clone)]
enum Binding {
    Nothing,
    One(usize),
    Several(Range<usize>),
}

/// A `map`, `filter` or `reduce` that waits for its function's value for the element before `position`.
pub(super) struct Traversing {
    traversal: Traversal,
    function: Value,
    elements: Array,
    position: usize,
    results: Array,
}

impl<'a> Step<'a> {
    pub(super) fn begin_call(&mut self, call: NodeId, items: &[Item], scope: Scope) -> Outcome {
        let (head, arguments) = (items[0].node, &items[1..]);
        if !arguments.iter().any(Item::is_spread) {
            let (base, written) =
                (self.state.operands.len(), arguments.iter().map(|item| Operand::Delayed(item.node)));
            let node = &self.program[head];
            if let (Kind::Global(name, Some(Predefined::Function(builtin))), None) = (&node.kind, node.cell)
                && self.definition(name).is_none()
            {
                if let Some(value) = self.of_two_numbers(builtin, arguments, &scope) {
                    return Ok(Next::Return(value));
                }
                self.state.operands.extend(written);
                let goal = Goal::Call(Callee::Builtin(builtin), Some(call));
                return self.gather(Gathering { base, scope: Some(scope), goal }, base);
            }
            if let Some(callee) = self.at_hand(head, &scope) {
                self.state.operands.extend(written);
                return self.call(&callee, base, Some(scope), Some(call));
            }
        }
        let spreads = arguments.iter().filter(|item| item.is_spread()).map(|item| item.node);
        self.form(call, scope, [head].into_iter().chain(spreads))
    }

    /// The value of arithmetic on two numbers that are at hand, which has nothing to arrange or to warn of.
    #[inline]
    fn of_two_numbers(&self, builtin: &Builtin, arguments: &[Item], scope: &Scope) -> Option<Value> {
        let [left, right] = arguments else { return None };
        let number = |item: &Item| item.is_plain().then(|| self.at_hand(item.node, scope))??.as_double();
        match builtin.body {
            Body::Binary(combine) | Body::Fold(_, combine) => {
                Some(combine(number(left)?, number(right)?).into())
            }
            Body::Order(holds) => Some(holds(&number(left)?, &number(right)?).into()),
            _ => None,
        }
    }

    /// `values` are those of the head and of each spread.
    pub(super) fn call_with_spreads(
        &mut self,
        call: NodeId,
        items: &[Item],
        scope: Scope,
        values: &[Value],
    ) -> Outcome {
        let (base, mut spreads) = (self.state.operands.len(), values[1..].iter());
        for item in &items[1..] {
            let Some(spread) = item.is_spread().then(|| spreads.next()).flatten() else {
                self.state.operands.push(Operand::Delayed(item.node));
                continue;
            };
            match plain(spread).as_array() {
                Some(elements) => {
                    check_count(self.state.operands.len() - base + elements.len())?;
                    self.state.operands.extend(elements.iter().cloned().map(Operand::Ready));
                }
                None => self.refuse_spread(item.place, "a vector", spread),
            }
        }
        self.call(&values[0], base, Some(scope), Some(call))
    }

    pub(super) fn apply(&mut self, callee: &Value, arguments: impl IntoIterator<Item = Value>) -> Outcome {
        let base = self.state.operands.len();
        self.state.operands.extend(arguments.into_iter().map(Operand::Ready));
        self.call(callee, base, None, None)
    }

    /// Calls `callee` with the operands from `base` on.
    fn call(&mut self, callee: &Value, base: usize, scope: Option<Scope>, call: Option<NodeId>) -> Outcome {
        self.context.charge_for(self.state.operands.len() - base);
        let (callee, call) = match held(callee) {
            Some(Function::Closure(closure)) => return self.enter(closure, base, scope, call),
            Some(Function::Builtin(builtin, _)) => (Callee::Builtin(builtin), call),
            None if is_function(callee) => {
                let count = self.state.operands.len() - base - self.keywords(call).len();
                self.drop_all_but(count, base, call);
                (Callee::Jaspr(callee.clone()), None)
            }
            None if matches!(plain(callee), Value::Array(_) | Value::Object(_)) => {
                self.drop_all_but(1, base, call);
                (Callee::Container(plain(callee).clone()), None)
            }
            None => return self.refuse_call(callee, base, scope),
        };
        self.gather(Gathering { base, scope, goal: Goal::Call(callee, call) }, base)
    }

    fn refuse_call(&mut self, callee: &Value, base: usize, scope: Option<Scope>) -> Outcome {
        let argument = match self.state.operands.split_off(base).first() {
            Some(Operand::Ready(value)) => Some(value.clone()),
            Some(Operand::Delayed(node)) => scope.and_then(|scope| self.at_hand(*node, &scope)),
            None => None,
        };
        // A failure gives `()`, and has been reported where it happened.
        if self.state.has_warned && matches!(callee, Value::Null) {
            return Ok(Next::Return(Value::Null));
        }
        let (shown, argument) = (preview(callee), argument.as_ref().map_or_else(|| "value".into(), preview));
        self.fail(match held::<Type>(callee) {
            Some(_) => format!("a type cannot be called: to coerce, write (@ {shown} {argument})"),
            None => format!("{shown} cannot be called: it is not a function, a vector or a record"),
        })
    }

    /// The keyword arguments of a call, which are its last.
    #[inline]
    fn keywords(&self, call: Option<NodeId>) -> &'a [Item] {
        let items = call.map_or(&[][..], |call| self.items(call));
        &items[items.iter().rposition(|item| item.name().is_none()).map_or(0, |last| last + 1)..]
    }

    /// Keeps at most `count` positional arguments, for a callee that has no keywords.
    fn drop_all_but(&mut self, count: usize, base: usize, call: Option<NodeId>) {
        let given = self.state.operands.len() - base;
        self.bind(count, false, |_| None, given, call);
        self.state.operands.truncate(base + count.min(given - self.keywords(call).len()));
    }

    /// Shares `given` arguments out among so many parameters, and warns of those that are dropped.
    #[inline]
    fn bind(
        &mut self,
        parameters: usize,
        is_variadic: bool,
        find: impl Fn(&str) -> Option<usize>,
        given: usize,
        call: Option<NodeId>,
    ) -> SmallVec<[Binding; 4]> {
        let keywords = self.keywords(call);
        let (positional, fixed) = (given - keywords.len(), parameters - usize::from(is_variadic));
        let mut bindings: SmallVec<[Binding; 4]> = smallvec![Binding::Nothing; parameters];
        (0..fixed.min(positional)).for_each(|position| bindings[position] = Binding::One(position));
        if positional > fixed && is_variadic {
            bindings[fixed] = Binding::Several(fixed..positional);
        } else if positional > fixed {
            self.warn(format!("this call has {positional} arguments for {fixed}, so the surplus is dropped"));
        }
        for (position, item) in (positional..).zip(keywords) {
            let name = item.name().map_or("", |name| name.as_str());
            let complaint = match find(name) {
                None => "is not a parameter, so it is dropped",
                Some(parameter) if parameter < positional => "is given twice: the positional argument wins",
                Some(parameter) => {
                    match std::mem::replace(&mut bindings[parameter], Binding::One(position)) {
                        Binding::Nothing => continue,
                        _ => "is given twice: the last one wins",
                    }
                }
            };
            self.warn_at(item.place, format!("`{name}` {complaint}"));
        }
        bindings
    }

    fn warn_of_missing(&mut self, name: &str) {
        self.warn(format!("the argument `{name}` is missing, so it gets its default"));
    }

    fn enter(
        &mut self,
        closure: &Arc<Closure>,
        base: usize,
        scope: Option<Scope>,
        call: Option<NodeId>,
    ) -> Outcome {
        let (literal, place) = (closure.literal(), self.state.place);
        let parameters = &literal.parameters;
        let find = |name: &str| parameters.iter().rposition(|parameter| parameter.name.as_str() == name);
        let is_variadic = parameters.last().is_some_and(|last| last.is_variadic);
        let bindings = self.bind(parameters.len(), is_variadic, find, self.state.operands.len() - base, call);
        let mut cells = Cells::new();
        for ((binding, parameter), wanted) in bindings.into_iter().zip(parameters.iter()).zip(&closure.types)
        {
            let given = |value, place| match !parameter.is_variadic && passes_plainly(&value, wanted) {
                true => Content::Known(value),
                false => Content::Unchecked(value, place),
            };
            let content = match binding {
                Binding::Nothing if parameter.is_variadic => Content::Known(Array::new().into()),
                Binding::Nothing => {
                    if !parameter.is_optional {
                        self.warn_of_missing(parameter.name.as_str());
                    }
                    Content::Known(Check::new(self.context).default(wanted)?)
                }
                Binding::Several(range) => {
                    Content::Several(self.state.operands[base..][range].into(), scope.clone(), place)
                }
                Binding::One(position) => match (&self.state.operands[base + position], &scope) {
                    (Operand::Ready(value), _) => given(value.clone(), place),
                    (Operand::Delayed(node), Some(scope)) => match self.at_hand(*node, scope) {
                        Some(value) => given(value, self.program[*node].place),
                        None => Content::Delayed(*node, scope.clone()),
                    },
                    (Operand::Delayed(_), None) => unreachable!("what is delayed has a scope"),
                },
            };
            cells.push(content.into());
        }
        self.state.operands.truncate(base);
        self.context.charge_for(literal.cells as usize);
        let activation = Activation::new(Some(closure.clone()), cells, literal.cells);
        self.state.backlog = activation.backlog;
        if !self.is_checked_anyway(closure) {
            self.push(Frame::Result(closure.clone()));
        }
        Ok(Next::Evaluate(literal.body.expect("a closure has a body"), activation))
    }

    /// Whether the result of this call needs no frame, which lets a loop of tail calls take no space.
    #[inline]
    fn is_checked_anyway(&self, closure: &Arc<Closure>) -> bool {
        let simple = as_simple(closure.result());
        let Some((Frame::Result(caller), _)) = self.state.frames.last() else {
            return simple == Some(Simple::Top);
        };
        Arc::ptr_eq(caller, closure)
            || simple.is_some_and(|ours| ours == Simple::Top || simple == as_simple(caller.result()))
    }

    /// Puts an argument through the slot of the parameter at `position`.
    pub(super) fn admit(&mut self, closure: &Closure, position: usize, value: Value) -> Result<Value, Error> {
        let (parameter, wanted) = (&closure.literal().parameters[position], &closure.types[position]);
        let name = parameter.name.as_str();
        if !parameter.is_variadic {
            return self.pass(value, wanted, parameter.is_optional, || format!("the argument `{name}`"));
        }
        let (elements, subject) = (self.as_rest(name, &value), || format!("an element of `{name}`"));
        self.context.charge_for(elements.len());
        let passed =
            elements.iter().map(|element| self.pass(element.clone(), wanted, parameter.is_optional, subject));
        Ok(passed.collect::<Result<Array, _>>()?.into())
    }

    /// The elements of what a variadic parameter was given as a whole.
    fn as_rest(&mut self, name: &str, value: &Value) -> Array {
        if !Want::Vector.admits(value) {
            self.warn(format!("the argument `{name}` {}", mismatch("a vector", value)));
        }
        vector(value)
    }

    pub(super) fn call_with_values(
        &mut self,
        callee: Callee,
        values: &mut [Value],
        call: Option<NodeId>,
    ) -> Outcome {
        match callee {
            Callee::Jaspr(function) => Ok(Next::Leave(function, Array::take_from(values))),
            Callee::Container(container) => self.index(&container, values.first().unwrap_or(&Value::Null)),
            Callee::Builtin(builtin) => {
                let builtin = builtin.suited_to(&values[..values.len() - self.keywords(call).len()]);
                let (count, given) = (builtin.parameters.len(), values.len());
                let is_in_order = if builtin.is_variadic { given + 1 >= count } else { given == count };
                if is_in_order && self.keywords(call).is_empty() {
                    return self.run_builtin(builtin, values);
                }
                let mut arranged = self.arrange(builtin, values, call);
                self.run_builtin(builtin, &mut arranged)
            }
        }
    }

    fn index(&mut self, container: &Value, key: &Value) -> Outcome {
        let found = match container {
            Value::Array(elements) => key.as_integer().and_then(|index| elements.get(index.try_into().ok()?)),
            _ => key.as_str().and_then(|key| container.as_object()?.get_str(key)),
        };
        let Some(found) = found else {
            let noun = if container.as_array().is_some() { "index" } else { "field" };
            return self.fail(format!("there is no {noun} {} in {}", preview(key), preview(container)));
        };
        Ok(Next::Return(field_value(found).clone()))
    }

    /// The arguments of a prelude function in the order of its parameters.
    fn arrange(&mut self, builtin: &Builtin, values: &[Value], call: Option<NodeId>) -> Vec<Value> {
        let (parameters, mut arranged) = (builtin.parameters, Vec::new());
        let find = |name: &str| parameters.iter().position(|(known, _)| *known == name);
        let bindings = self.bind(parameters.len(), builtin.is_variadic, find, values.len(), call);
        for (position, (binding, (name, want))) in bindings.into_iter().zip(parameters).enumerate() {
            let is_rest = builtin.is_variadic && position + 1 == parameters.len();
            match binding {
                Binding::Nothing if is_rest => {}
                Binding::Nothing => {
                    if !matches!(want, Want::End) {
                        self.warn_of_missing(name);
                    }
                    arranged.push(want.fallback().1);
                }
                Binding::One(given) if is_rest => self.as_rest(name, &values[given]).move_onto(&mut arranged),
                Binding::One(given) => arranged.push(values[given].clone()),
                Binding::Several(range) => arranged.extend_from_slice(&values[range]),
            }
        }
        arranged
    }

    fn run_builtin(&mut self, builtin: &Builtin, values: &mut [Value]) -> Outcome {
        for position in 0..values.len() {
            let (name, want) = match builtin.parameters[position.min(builtin.parameters.len() - 1)] {
                (name, Want::LikeFirst) if values[0].as_str().is_some() => (name, Want::String),
                parameter => parameter,
            };
            if !want.admits(&values[position]) {
                let (wanted, default) = want.fallback();
                let found = std::mem::replace(&mut values[position], default);
                self.warn(format!(
                    "the argument `{name}` of `{}` {}",
                    builtin.name,
                    mismatch(wanted, &found)
                ));
            }
        }
        Ok(Next::Return(match builtin.body {
            Body::Unary(function) => function(number(&values[0])).into(),
            Body::Binary(function) => function(number(&values[0]), number(&values[1])).into(),
            Body::Fold(neutral, combine) => match &*values {
                [first, rest @ ..] if !rest.is_empty() => {
                    rest.iter().map(number).fold(number(first), combine).into()
                }
                alone => alone.iter().map(number).fold(neutral, combine).into(),
            },
            Body::Order(holds) => {
                values.windows(2).all(|pair| holds(&number(&pair[0]), &number(&pair[1]))).into()
            }
            Body::General(function) => function(values, self.context)?,
            Body::Each(traversal) => {
                let mut take = |wanted| {
                    let position = builtin.parameters.iter().position(|(name, _)| *name == wanted);
                    position.map(|position| values[position].take()).unwrap_or_default()
                };
                let (function, elements, start) = (take("f"), vector(&take("xs")), take("init"));
                let traversing =
                    Traversing { traversal, function, elements, position: 0, results: Array::new() };
                // The first element waits for a step of its own, since the function may be one of these again.
                self.push(Frame::Traversal(Box::new(traversing)));
                start
            }
        }))
    }

    /// Takes the function's value for the last element, or at first what `reduce` starts from.
    pub(super) fn traverse(&mut self, mut traversing: Box<Traversing>, mut value: Value) -> Outcome {
        let Traversing { traversal, function, elements, position, results } = &mut *traversing;
        match (*traversal, position.checked_sub(1).and_then(|last| elements.get(last))) {
            (Traversal::Map, Some(_)) => results.push_back(value.take()),
            (Traversal::Filter, Some(last)) if matches!(value.settled(), Value::True) => {
                results.push_back(last.clone())
            }
            _ => {}
        }
        let so_far = matches!(traversal, Traversal::Reduce).then_some(value);
        let Some(element) = elements.get(*position).cloned() else {
            return Ok(Next::Return(so_far.unwrap_or_else(|| std::mem::take(results).into())));
        };
        *position += 1;
        let function = function.clone();
        self.push(Frame::Traversal(traversing));
        self.apply(&function, so_far.into_iter().chain([element]))
    }
}
