//! The rules of evaluation, as a machine with a stack of its own.
//!
//! A step either begins on an expression or hands a value to the innermost [`Frame`]. A form leaves no frame
//! while it evaluates the expression that gives its value, so a loop of tail calls takes no space.

use hashbrown::HashMap;

use super::builtins::{self, Action};
use super::forms::Pending;
use super::keys::{self, Operands, map_of_pair, normalize, only_pair, without_last};
use super::objects::{Callee, Closure};
use super::{print, raise};
use crate::guest::Purpose;
use crate::guest::evaluator::{Context, Environment, Evaluator, Frames, Stop, held};
use crate::value::{Array, Object, Place, Text, Value};

pub(super) struct Machine {
    next: Next,
    frames: Frames<Frame>,
    /// The arguments so far of all the calls in progress.
    values: Vec<Value>,
    place: Place,
    purpose: Purpose,
}

/// What the next step does.
pub(super) enum Next {
    Evaluate(Value, Environment),
    Return(Value),
    /// Applies a value to operands that were computed.
    Apply(Value, Array, Environment),
    /// Calls a value for Jaspr.
    Enter(Value, Array),
}

/// What waits for a value.
pub(super) enum Frame {
    /// The callee of these operands.
    Head(Operands, Environment),
    Argument(Gathering),
    /// The code that a macro gives, for its caller's environment.
    Expansion(Environment),
    Definition(Text, Environment),
    Form(Pending),
}

/// Operands that are evaluated one by one onto the stack of values.
pub(super) struct Gathering {
    operands: Operands,
    /// The last operand takes it along, so that deep recursion does not keep a scope for each level.
    environment: Option<Environment>,
    /// They are evaluated in a child, which has not been made because none has needed it yet.
    lacks_child: bool,
    count: u32,
    /// Without one they become an array.
    callee: Option<Callee>,
}

impl Evaluator for Machine {
    fn step(&mut self, context: &mut Context) -> Result<(), Stop> {
        self.next = match std::mem::replace(&mut self.next, Next::Return(Value::Null)) {
            Next::Evaluate(expression, environment) => self.evaluate(expression, environment, context),
            Next::Return(value) => self.deliver(value, context),
            Next::Apply(callee, operands, environment) => {
                self.apply_value(callee, Operands::by_position(operands, 0), environment, context)
            }
            Next::Enter(callee, arguments) => self.enter(callee, arguments, context),
        }?;
        Ok(())
    }

    fn answer(&mut self, value: Value) {
        self.next = Next::Return(value);
    }

    fn depth(&self) -> usize {
        self.frames.depth()
    }

    fn place(&self) -> Place {
        self.place
    }

    fn callers(&self) -> Box<dyn Iterator<Item = Place> + '_> {
        self.frames.callers()
    }
}

impl Machine {
    pub(super) fn of_program(program: Value, place: Place, purpose: Purpose) -> Machine {
        Machine { place, ..Machine::new(Next::Evaluate(program, Environment::new(None, [])), purpose) }
    }

    pub(super) fn of_call(callee: Value, arguments: Array) -> Machine {
        Machine::new(Next::Enter(callee, arguments), Purpose::Value)
    }

    fn new(next: Next, purpose: Purpose) -> Machine {
        Machine { next, frames: Frames::new(), values: Vec::new(), place: Place::NONE, purpose }
    }

    /// Evaluates `expression` for `frame`.
    #[inline]
    pub(super) fn wait(&mut self, frame: Frame, expression: Value, environment: Environment) -> Next {
        self.frames.push(frame, self.place);
        Next::Evaluate(expression, environment)
    }

    /// Says that what fails from here on is at `place`, if that is known.
    #[inline]
    pub(super) fn go_to(&mut self, place: Place) {
        self.place = place.or(self.place);
    }

    fn evaluate(
        &mut self,
        expression: Value,
        environment: Environment,
        context: &mut Context,
    ) -> Result<Next, Stop> {
        match expression {
            Value::Array(call) if !call.is_empty() => self.evaluate_call(call, environment, context),
            Value::Object(map) => self.evaluate_map(map, environment),
            atom => self.evaluate_atom(atom, &environment, context).map(Next::Return),
        }
    }

    #[inline]
    fn evaluate_atom(
        &mut self,
        atom: Value,
        environment: &Environment,
        context: &mut Context,
    ) -> Result<Value, Stop> {
        let Some(name) = atom.as_str().and_then(|string| string.strip_prefix('.')) else { return Ok(atom) };
        look_up(name, environment, context).inspect_err(|_| self.go_to(atom.place()))
    }

    fn evaluate_call(
        &mut self,
        call: Array,
        environment: Environment,
        context: &mut Context,
    ) -> Result<Next, Stop> {
        self.go_to(call.place());
        let head = call.get(0).unwrap_or(&Value::Null);
        if let Some(name) = head.as_str() {
            let callee = find_callee(name, &environment, context)?;
            let operands = Operands::by_position(call, 1);
            return self.apply_found(callee, operands, environment, context);
        }
        if head.as_object().and_then(only_pair).is_some() {
            let (operands, name) = Operands::by_keyword(&call)?;
            context.charge_for(call.len());
            let callee = find_callee(name.as_str(), &environment, context)?;
            let callee = callee.map_err(|value| raise("invalid-apply", [&value, &call.into()]))?;
            return self.apply(callee, operands, environment, context);
        }
        let head = head.clone();
        let frame = Frame::Head(Operands::by_position(call, 1), environment.clone());
        Ok(self.wait(frame, head, environment))
    }

    fn evaluate_map(&mut self, map: Object, environment: Environment) -> Result<Next, Stop> {
        self.go_to(map.iter().next().map_or(Place::NONE, |(key, _)| key.place()));
        let bare = || raise("invalid-bare-map", [&map.clone().into()]);
        let (key, expression) = only_pair(&map).ok_or_else(bare)?;
        let (key, expression) = normalize(key, expression)?;
        if let Some(name) = key.as_str().strip_prefix('-') {
            Ok(Next::Evaluate(Array::from_iter([map_of_pair(name.into(), expression)]).into(), environment))
        } else if key.as_str().ends_with('=') {
            Ok(self.wait(Frame::Definition(without_last(&key), environment.clone()), expression, environment))
        } else {
            Err(bare())
        }
    }

    fn deliver(&mut self, value: Value, context: &mut Context) -> Result<Next, Stop> {
        let Some((frame, place)) = self.frames.pop() else { return Err(self.finish(value)) };
        self.place = place;
        match frame {
            Frame::Head(operands, environment) => self.apply_value(value, operands, environment, context),
            Frame::Argument(gathering) => {
                self.values.push(value);
                self.gather(gathering, context)
            }
            Frame::Expansion(environment) => Ok(Next::Evaluate(value, environment)),
            Frame::Definition(name, environment) => {
                environment.define(name, value.clone(), context);
                Ok(Next::Return(value))
            }
            Frame::Form(pending) => self.resume_form(pending, value, context),
        }
    }

    fn finish(&self, value: Value) -> Stop {
        match self.purpose {
            Purpose::Value => Stop::Done(value),
            Purpose::Print => {
                print(&value).map_or_else(|error| Stop::Throw(error.into()), |line| Stop::Done(line.into()))
            }
        }
    }

    fn apply_value(
        &mut self,
        callee: Value,
        operands: Operands,
        environment: Environment,
        context: &mut Context,
    ) -> Result<Next, Stop> {
        self.apply_found(Callee::of(callee), operands, environment, context)
    }

    #[inline]
    fn apply_found(
        &mut self,
        callee: Result<Callee, Value>,
        operands: Operands,
        environment: Environment,
        context: &mut Context,
    ) -> Result<Next, Stop> {
        match callee {
            Ok(callee) => self.apply(callee, operands, environment, context),
            Err(value) => Err(raise("invalid-apply", [&value, &operands.show()])),
        }
    }

    fn apply(
        &mut self,
        callee: Callee,
        mut operands: Operands,
        environment: Environment,
        context: &mut Context,
    ) -> Result<Next, Stop> {
        context.charge_for(operands.len());
        let mut lacks_child = true;
        match &callee {
            Callee::Builtin(builtin) => match builtin.action {
                Action::Form(form) => {
                    let keys = operands.keys.take();
                    let operands = builtin.arrange(operands, keys.as_ref())?;
                    return self.begin_form(form, builtin, operands, environment, context);
                }
                Action::Connective(connective) => return Ok(self.connect(connective, operands, environment)),
                Action::Function(_) => {}
            },
            Callee::Closure(value) => {
                operands = self.prepare_closure(value, operands, &environment)?;
                lacks_child = operands.keys.is_none();
            }
            Callee::Foreign(_) => {}
        }
        let (count, environment) = (operands.len() as u32, Some(environment));
        self.gather(Gathering { operands, environment, lacks_child, count, callee: Some(callee) }, context)
    }

    /// Does what comes before the arguments of a closure are evaluated.
    #[inline]
    fn prepare_closure(
        &mut self,
        value: &Value,
        operands: Operands,
        caller: &Environment,
    ) -> Result<Operands, Stop> {
        let closure = closure_of(value);
        if closure.parameters.len() != operands.len() {
            return Err(invalid_application(value, &operands.show()));
        }
        if closure.is_macro {
            self.frames.push(Frame::Expansion(caller.clone()), self.place);
        }
        Ok(operands)
    }

    /// The arguments are values already, so only a special form takes them as code.
    fn enter(&mut self, callee: Value, arguments: Array, context: &mut Context) -> Result<Next, Stop> {
        let (mut operands, environment) = (Operands::by_position(arguments, 0), Environment::new(None, []));
        let callee = match Callee::of(callee) {
            Ok(Callee::Closure(value)) => {
                operands = self.prepare_closure(&value, operands, &environment)?;
                Callee::Closure(value)
            }
            Ok(Callee::Builtin(builtin)) if matches!(builtin.action, Action::Function(_)) => {
                Callee::Builtin(builtin)
            }
            other => return self.apply_found(other, operands, environment, context),
        };
        self.values.extend(operands);
        self.call(Some(callee), 0, None, context)
    }

    /// Evaluates `elements` in a child of `environment`, and makes an array of their values.
    pub(super) fn gather_array(
        &mut self,
        elements: Array,
        environment: Environment,
        context: &mut Context,
    ) -> Result<Next, Stop> {
        context.charge_for(elements.len());
        let (count, operands) = (elements.len() as u32, Operands::by_position(elements, 0));
        self.gather(
            Gathering { operands, environment: Some(environment), lacks_child: true, count, callee: None },
            context,
        )
    }

    fn gather(&mut self, mut gathering: Gathering, context: &mut Context) -> Result<Next, Stop> {
        while let Some(mut environment) = gathering.environment.take()
            && let Some(operand) = gathering.operands.next()
        {
            if !matches!(operand, Value::Array(_) | Value::Object(_)) {
                let value = self.evaluate_atom(operand, &environment, context)?;
                self.values.push(value);
                gathering.environment = Some(environment);
                continue;
            }
            if std::mem::take(&mut gathering.lacks_child) {
                environment = environment.into_child();
            }
            gathering.environment = (gathering.operands.len() > 0).then(|| environment.clone());
            return Ok(self.wait(Frame::Argument(gathering), operand, environment));
        }
        let first = self.values.len() - gathering.count as usize;
        self.call(gathering.callee, first, gathering.operands.keys.as_ref(), context)
    }

    /// Calls with the values from `first` on.
    fn call(
        &mut self,
        callee: Option<Callee>,
        first: usize,
        keys: Option<&Array>,
        context: &mut Context,
    ) -> Result<Next, Stop> {
        let arguments = self.values.drain(first..);
        match callee {
            Some(Callee::Builtin(builtin)) if let Action::Function(function) = builtin.action => {
                function.call(builtin, arguments, keys, context)
            }
            Some(Callee::Closure(value)) => {
                let closure = closure_of(&value);
                let (parent, names) =
                    (Some(closure.environment.clone()), closure.parameters.iter().filter_map(Text::of));
                let environment = match keys {
                    None => Environment::new(parent, names.zip(arguments)),
                    Some(keys) => match in_order(&closure.parameters, keys, arguments.as_slice()) {
                        Some(ordered) => Environment::new(parent, names.zip(ordered)),
                        None => return Err(invalid_application(&value, &keys::show(arguments, Some(keys)))),
                    },
                };
                self.frames.enter(self.place);
                Ok(Next::Evaluate(closure.body.clone(), environment))
            }
            Some(Callee::Foreign(function)) => Err(Stop::Call { function, arguments: arguments.collect() }),
            _ => Ok(Next::Return(arguments.collect::<Array>().into())),
        }
    }
}

pub(super) fn look_up(name: &str, environment: &Environment, context: &mut Context) -> Result<Value, Stop> {
    let found = environment.get(name, context).or_else(|| Some(builtins::named(name)?.value()));
    found.ok_or_else(|| unbound(name))
}

/// What `name` means, as a callee if it is one.
#[inline]
fn find_callee(
    name: &str,
    environment: &Environment,
    context: &mut Context,
) -> Result<Result<Callee, Value>, Stop> {
    match environment.get(name, context) {
        Some(value) => Ok(Callee::of(value)),
        None => {
            builtins::named(name).map(|builtin| Ok(Callee::Builtin(builtin))).ok_or_else(|| unbound(name))
        }
    }
}

#[cold]
fn unbound(name: &str) -> Stop {
    raise("env-name-error", [&name.into()])
}

#[inline]
fn closure_of(value: &Value) -> &Closure {
    held(value).expect("`Callee::of` has looked")
}

#[cold]
fn invalid_application(closure: &Value, arguments: &Value) -> Stop {
    raise("invalid-apply-args", [closure, &closure_of(closure).parameters.clone().into(), arguments])
}

/// The values of a keyword call in the order of the parameters, if it has one for each.
fn in_order(parameters: &Array, keys: &Array, values: &[Value]) -> Option<Vec<Value>> {
    let named: HashMap<_, _> = keys.iter().map(Value::as_str).zip(values).skip(1).collect();
    let others = parameters.iter().skip(1).map(|name| named.get(&name.as_str()).copied());
    [values.first()].into_iter().chain(others).map(Option::<&Value>::cloned).collect()
}
