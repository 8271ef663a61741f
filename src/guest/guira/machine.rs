//! The rules of evaluation, as a machine with a stack of its own.
//!
//! A step begins on an expression, makes a call, or hands a value to the innermost [`Frame`]. Nothing leaves
//! a frame while it evaluates the expression that gives its value, so a loop of tail calls takes no space.

use super::crossing::{from_jaspr, to_jaspr};
use super::data::{Closure, Kind, NIL, Partial, list, marked, parts, truth};
use super::forms::Pending;
use super::intrinsics::{Form, Function, Intrinsic, MANY};
use super::jobs::Job;
use super::print::{Printer, Style, preview};
use super::throw;
use crate::compile::names::nearest;
use crate::guest::Purpose;
use crate::guest::evaluator::{Context, Environment, Evaluator, Frames, Stop, held, hold};
use crate::value::{Array, ErrorKind, Place, Text, Value};

/// The program's scope keeps the precision under this name, which no symbol can have.
pub(super) const PRECISION: &str = " precision";
pub(super) const FIRST_PRECISION: i64 = 8;

pub(super) struct Machine {
    next: Next,
    frames: Frames<Frame>,
    /// The arguments so far of all the calls in progress.
    pub(super) values: Vec<Value>,
    pub(super) place: Place,
    purpose: Purpose,
}

/// What the next step does.
pub(super) enum Next {
    Evaluate(Value, Environment),
    Return(Value),
    /// Calls with the values from this position on.
    Call(Callee, usize, Environment),
    /// Returns a value of Jaspr's.
    Answer(Value),
    /// Makes a call for Jaspr.
    Enter(Value, Array),
}

/// What waits for a value.
pub(super) enum Frame {
    /// The callee of this call.
    Head(Array, Environment),
    Argument(Gathering),
    Form(Pending, Environment),
    Job(Box<Job>, Environment),
}

/// A call whose arguments are put one by one on the stack of values.
pub(super) struct Gathering {
    callee: Callee,
    call: Array,
    /// The position in `call` of the next operand.
    next: usize,
    environment: Environment,
}

#[derive(Clone)]
pub(super) enum Callee {
    Intrinsic(Intrinsic),
    Closure {
        closure: Value,
        is_form: bool,
    },
    /// A [`Partial`], or a function of Jaspr's.
    Other(Value),
}

impl Callee {
    #[inline]
    pub(super) fn of(value: Value) -> Result<Callee, Stop> {
        if let Some(&Closure { is_form, .. }) = held(&value) {
            Ok(Callee::Closure { closure: value, is_form })
        } else if let Some(intrinsic) = held(&value) {
            Ok(Callee::Intrinsic(*intrinsic))
        } else if Kind::of(&value).is_function() {
            Ok(Callee::Other(value))
        } else {
            let why = format!("expected a function or a form to call, found {}", preview(&value));
            Err(throw(ErrorKind::NotCallable.because(why).hint("a list that is data needs a `'`")))
        }
    }

    #[inline]
    fn is_form(&self) -> bool {
        matches!(self, Callee::Intrinsic(Intrinsic::Form(_)) | Callee::Closure { is_form: true, .. })
    }
}

impl Evaluator for Machine {
    fn step(&mut self, context: &mut Context) -> Result<(), Stop> {
        self.next = match std::mem::replace(&mut self.next, Next::Return(NIL)) {
            Next::Evaluate(expression, environment) => self.evaluate(expression, environment, context),
            Next::Return(value) => self.deliver(value, context),
            Next::Call(callee, first, environment) => self.call(callee, first, environment, context),
            Next::Answer(value) => Ok(Next::Return(from_jaspr(&value, context))),
            Next::Enter(callee, arguments) => {
                self.values.extend(arguments.iter().map(|argument| from_jaspr(argument, context)));
                Ok(Next::Call(Callee::of(callee)?, 0, program_scope()))
            }
        }?;
        Ok(())
    }

    fn answer(&mut self, value: Value) {
        self.next = Next::Answer(value);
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

fn program_scope() -> Environment {
    Environment::new(None, [(PRECISION.into(), FIRST_PRECISION.into())])
}

impl Machine {
    pub(super) fn of_program(program: &Value, purpose: Purpose) -> Machine {
        let Value::Array(forms) = program else { return Machine::new(Next::Return(NIL), purpose) };
        let begin = Next::Call(Callee::Intrinsic(Intrinsic::Form(Form::Begin)), 0, program_scope());
        Machine { values: forms.to_vec(), ..Machine::new(begin, purpose) }
    }

    pub(super) fn of_call(callee: Value, arguments: Array) -> Machine {
        Machine::new(Next::Enter(callee, arguments), Purpose::Value)
    }

    fn new(next: Next, purpose: Purpose) -> Machine {
        Machine { next, frames: Frames::new(), values: Vec::new(), place: Place::NONE, purpose }
    }

    #[inline]
    pub(super) fn push(&mut self, frame: Frame) {
        self.frames.push(frame, self.place);
    }

    #[inline]
    fn go_to(&mut self, place: Place) {
        self.place = place.or(self.place);
    }

    fn evaluate(
        &mut self,
        expression: Value,
        environment: Environment,
        context: &mut Context,
    ) -> Result<Next, Stop> {
        let Value::Array(call) = expression else {
            return self.evaluate_atom(&expression, &environment, context).map(Next::Return);
        };
        self.go_to(call.place());
        let callee = match call.get(0).unwrap_or(&Value::Null) {
            head @ Value::Symbol(name) => match environment.get(name.as_str(), context) {
                Some(value) => Callee::of(value)?,
                None => match Intrinsic::named(name.as_str()) {
                    Some(intrinsic) => Callee::Intrinsic(intrinsic),
                    None => Callee::of(self.evaluate_atom(head, &environment, context)?)?,
                },
            },
            head => {
                let head = head.clone();
                self.push(Frame::Head(call, environment.clone()));
                return Ok(Next::Evaluate(head, environment));
            }
        };
        self.gather(Gathering { callee, call, next: 1, environment }, context)
    }

    /// The value of anything but a proper list.
    #[inline]
    pub(super) fn evaluate_atom(
        &mut self,
        atom: &Value,
        environment: &Environment,
        context: &mut Context,
    ) -> Result<Value, Stop> {
        match atom {
            Value::Symbol(symbol) => {
                let name = symbol.as_str();
                environment.get(name, context).or_else(|| built_in(name)).ok_or_else(|| {
                    self.go_to(symbol.place());
                    unbound(name, &environment.names(context))
                })
            }
            Value::Object(_) => {
                self.go_to(parts(atom).map_or(Place::NONE, |(items, _)| items.place()));
                let why = format!("a call cannot have a dotted tail, as {} has", preview(atom));
                Err(throw(ErrorKind::BadArgs.because(why).hint("`apply` passes the items of a list")))
            }
            _ => Ok(atom.clone()),
        }
    }

    fn deliver(&mut self, value: Value, context: &mut Context) -> Result<Next, Stop> {
        let Some((frame, place)) = self.frames.pop() else { return self.finish(value, context) };
        self.place = place;
        match frame {
            Frame::Head(call, environment) => {
                self.gather(Gathering { callee: Callee::of(value)?, call, next: 1, environment }, context)
            }
            Frame::Argument(gathering) => {
                self.values.push(value);
                self.gather(gathering, context)
            }
            Frame::Form(pending, environment) => self.resume_form(pending, value, environment, context),
            Frame::Job(job, environment) => self.advance_job(job, Some(value), environment, context),
        }
    }

    fn finish(&mut self, value: Value, context: &mut Context) -> Result<Next, Stop> {
        if std::mem::replace(&mut self.purpose, Purpose::Value) == Purpose::Value {
            return Err(Stop::Done(to_jaspr(&value, context)));
        }
        let (printer, values) = (Printer::new(Style::Json { marks_strings: false }), vec![value].into_iter());
        let job = Job::Write { function: Function::ToString, printer, separator: "".into(), values };
        self.advance_job(Box::new(job), None, program_scope(), context)
    }

    fn gather(&mut self, mut gathering: Gathering, context: &mut Context) -> Result<Next, Stop> {
        let is_form = gathering.callee.is_form();
        while let Some(operand) = gathering.call.get(gathering.next) {
            gathering.next += 1;
            let expression = match operand {
                _ if is_form && let Some(("form-unquote", inner)) = marked(operand) => inner.clone(),
                _ if is_form => {
                    self.values.push(operand.clone());
                    continue;
                }
                Value::Array(_) => operand.clone(),
                _ => {
                    let value = self.evaluate_atom(operand, &gathering.environment, context)?;
                    self.values.push(value);
                    continue;
                }
            };
            let environment = gathering.environment.clone();
            self.push(Frame::Argument(gathering));
            return Ok(Next::Evaluate(expression, environment));
        }
        context.charge_for(gathering.next);
        let first = self.values.len() + 1 - gathering.next;
        self.call(gathering.callee, first, gathering.environment, context)
    }

    /// Calls with the values from `first` on, and takes them off the stack.
    fn call(
        &mut self,
        callee: Callee,
        first: usize,
        environment: Environment,
        context: &mut Context,
    ) -> Result<Next, Stop> {
        let count = self.values.len() - first;
        match callee {
            Callee::Intrinsic(intrinsic) => {
                let entry = intrinsic.entry();
                if count < entry.fewest || count > entry.most {
                    return Err(miscount(&intrinsic.usage(), entry.fewest, entry.most, count));
                }
                match intrinsic {
                    Intrinsic::Form(form) => self.begin_form(form, first, environment, context),
                    Intrinsic::Function(function) => {
                        self.call_function(function, first, environment, context)
                    }
                }
            }
            Callee::Closure { closure, .. } => {
                let closure: &Closure = held(&closure).expect("`Callee::of` has looked");
                let fewest = closure.parameters.len();
                let most = if closure.rest.is_some() { MANY } else { fewest };
                if count < fewest || count > most {
                    let name = if closure.is_form { "the form" } else { "the function" };
                    let name = format!("{name} of {}", preview(&closure.parameter_list()));
                    return Err(miscount(&name, fewest, most, count));
                }
                let rest = closure
                    .rest
                    .clone()
                    .map(|name| (name, list(self.values.drain(first + fewest..).collect())));
                let bindings = closure.parameters.iter().cloned().zip(self.values.drain(first..)).chain(rest);
                self.frames.enter(self.place);
                Ok(Next::Evaluate(
                    closure.body.clone(),
                    Environment::new(Some(closure.environment.clone()), bindings),
                ))
            }
            Callee::Other(function) => match held::<Partial>(&function) {
                Some(_) if count != 1 => Err(miscount("a function that waits for its list", 1, 1, count)),
                Some(partial) => {
                    self.values.splice(first..first, partial.arguments.iter().cloned());
                    Ok(Next::Call(Callee::Intrinsic(partial.intrinsic), first, environment))
                }
                None => {
                    let arguments =
                        self.values.drain(first..).map(|value| to_jaspr(&value, context)).collect();
                    Err(Stop::Call { function, arguments })
                }
            },
        }
    }
}

/// The value of `name` in the scope of the intrinsics.
fn built_in(name: &str) -> Option<Value> {
    match name {
        "nil" | "false" | "true" => Some(truth(name == "true")),
        _ => Intrinsic::named(name).map(hold),
    }
}

#[cold]
fn unbound(name: &str, in_scope: &[Text]) -> Stop {
    let known = in_scope.iter().map(Text::as_str).filter(|known| *known != PRECISION);
    let known = known.chain(Intrinsic::NAMES.iter().copied()).chain(["nil", "true", "false"]);
    let near =
        usual_meaning(name).or_else(|| nearest(name, known)).map(|near| format!("did you mean `{near}`?"));
    let hint = match name.strip_prefix('-') {
        Some(digits) if digits.starts_with(|first: char| first.is_ascii_digit()) => "minus is written `~`",
        _ if matches!(name, "unquote" | "splice") => "`,` and `@` work only inside a quoted list",
        _ if name == "form-unquote" => "`;` works only on a direct argument of a form",
        _ if let Some(recipe) = recipe_for(name) => recipe,
        _ => near.as_deref().unwrap_or("bind it with `let` first, or quote it with `'`"),
    };
    throw(ErrorKind::NoBinding.because(format!("`{name}` is not defined")).with("name", name).hint(hint))
}

/// The intrinsic that does what `name` does in other Lisps.
fn usual_meaning(name: &str) -> Option<&'static str> {
    Some(match name {
        "abs" => "absolute",
        "expt" => "pow",
        "mod" | "modulo" => "remainder",
        "lambda" | "fn" => "function",
        "define" | "def" => "let",
        "cond" => "case",
        "car" | "first" => "head",
        "cdr" | "rest" => "tail",
        "do" | "progn" => "begin",
        "null?" | "empty?" => "nil?",
        "null" => "nil",
        "len" | "count" | "size" => "length",
        "display" | "println" => "print",
        "concat" | "string-append" => "concatenate",
        "substring" => "slice",
        "==" | "eq?" | "equal?" => "=",
        "!=" => "not=",
        "cons" => "pair",
        "reduce" => "fold",
        _ => return None,
    })
}

/// How to do without a function that other Lisps have. A near spelling would mislead: `sqrt` is no slip for `sort`.
fn recipe_for(name: &str) -> Option<&'static str> {
    Some(match name {
        "sqrt" => "a square root is [pow x 0.5]",
        "exp" => "a power is [pow base exponent]",
        "min" => "the least of a list is [head [sort numbers]]",
        "max" => "the greatest of a list is [last [sort numbers]]",
        "sum" => "the sum of a list is [fold + 0 numbers]",
        "floor" | "ceil" | "ceiling" | "truncate" => {
            "`round` is the only rounding: it gives the nearest integer"
        }
        "set" | "set!" => "a binding cannot change: give the new value a name of its own with `let`",
        _ => return None,
    })
}

#[cold]
fn miscount(callee: &str, fewest: usize, most: usize, count: usize) -> Stop {
    let wanted = match most {
        MANY => format!("at least {fewest}"),
        _ if most == fewest => fewest.to_string(),
        _ => format!("{fewest} to {most}"),
    };
    let plural = if fewest == 1 && matches!(most, 1 | MANY) { "" } else { "s" };
    throw(ErrorKind::BadArgs.because(format!("{callee} takes {wanted} argument{plural}, found {count}")))
}
