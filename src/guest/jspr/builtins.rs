//! The names that every program starts with, and how a call's arguments are matched to what each takes.
//!
//! They are in no environment: a name that no scope has is looked for here.

use std::cmp::Ordering;
use std::sync::OnceLock;

use super::forms::{Connective, Form};
use super::functions::{self, Function};
use super::raise;
use crate::guest::evaluator::{Stop, hold};
use crate::value::{Array, Value};

pub(super) struct Builtin {
    name: &'static str,
    fewest: usize,
    /// The keyword of each parameter. That of the first is the name under which it is called.
    keywords: &'static [&'static str],
    pub(super) action: Action,
    /// Made once, so that it is equal to itself.
    value: OnceLock<Value>,
}

#[derive(Clone, Copy)]
pub(super) enum Action {
    Form(Form),
    /// A special form with any number of operands.
    Connective(Connective),
    Function(Function),
}

/// The arguments of a call, in the order of the parameters.
pub(super) type Arguments = [Option<Value>; 3];

macro_rules! builtins {
    ($($name:literal $(| $alias:literal)* => $fewest:literal, $keywords:expr, $action:expr;)*) => {
        pub(super) const NAMES: &[&str] = &[$($name, $($alias,)*)*];

        #[inline]
        pub(super) fn named(name: &str) -> Option<&'static Builtin> {
            match name {
                $($name $(| $alias)* => {
                    static BUILTIN: Builtin = Builtin {
                        name: $name,
                        fewest: $fewest,
                        keywords: &$keywords,
                        action: $action,
                        value: OnceLock::new(),
                    };
                    Some(&BUILTIN)
                })*
                _ => None,
            }
        }
    };
}

const fn arithmetic(compute: fn(f64, f64) -> Option<f64>) -> Action {
    Action::Function(Function::Arithmetic(compute))
}

const fn order(holds: fn(Ordering) -> bool) -> Action {
    Action::Function(Function::Order(holds))
}

builtins! {
    "quote" => 1, [""], Action::Form(Form::Quote);
    "do" => 1, [""], Action::Form(Form::Do);
    "array" | "list" => 1, [""], Action::Form(Form::Array);
    "map" => 1, [""], Action::Form(Form::Map);
    "let" => 2, ["", "be"], Action::Form(Form::Let);
    "ref" => 1, [""], Action::Form(Form::Ref);
    "if" => 2, ["", "then", "else"], Action::Form(Form::If);
    "cond" => 1, [""], Action::Form(Form::Cond);
    "and" => 0, [], Action::Connective(Connective::And);
    "or" => 0, [], Action::Connective(Connective::Or);
    "xor" => 0, [], Action::Connective(Connective::Xor { has_true: false });
    "assert" => 1, [""], Action::Form(Form::Assert);
    "lambda" => 2, ["", "is"], Action::Form(Form::Closure { is_macro: false });
    "macro" => 2, ["", "is"], Action::Form(Form::Closure { is_macro: true });
    "apply" => 2, ["", "with"], Action::Form(Form::Apply);
    "__env__" => 0, [], Action::Form(Form::Environment);
    "id" => 1, [""], Action::Function(Function::Id);
    "raise" => 1, [""], Action::Function(Function::Raise);
    "eval" => 1, ["", "with"], Action::Function(Function::Eval);
    "add" | "+" => 2, ["", "and"], arithmetic(|left, right| Some(left + right));
    "sub" | "-" => 2, ["", "minus"], arithmetic(|left, right| Some(left - right));
    "mul" | "*" => 2, ["", "by"], arithmetic(|left, right| Some(left * right));
    "div" | "/" => 2, ["", "by"], arithmetic(|left, right| (right != 0.0).then(|| left / right));
    "floordiv" | "//" => 2, ["", "by"], arithmetic(functions::floor_divide);
    "eq" | "=" | "==" => 2, ["", "and"], Action::Function(Function::Equality(true));
    "neq" | "!=" | "=!" | "<>" => 2, ["", "and"], Action::Function(Function::Equality(false));
    "lt" => 2, ["", "than"], order(Ordering::is_lt);
    "lte" => 2, ["", "than"], order(Ordering::is_le);
    "gt" => 2, ["", "than"], order(Ordering::is_gt);
    "gte" => 2, ["", "than"], order(Ordering::is_ge);
    "join" => 0, [], Action::Function(Function::Join);
    "len" => 1, [""], Action::Function(Function::Length);
    "elem" => 2, ["", "at"], Action::Function(Function::Element);
    "slice" => 1, ["", "from", "to"], Action::Function(Function::Slice);
}

impl Builtin {
    pub(super) fn value(&'static self) -> Value {
        self.value.get_or_init(|| hold(self)).clone()
    }

    /// A call of it by keyword, for a hint.
    pub(super) fn usage(&self) -> String {
        let pair = |(position, keyword): (usize, &&str)| {
            let optional = if position < self.fewest { "" } else { " (optional)" };
            format!("{}: …{optional}", if position == 0 { self.name } else { keyword })
        };
        let pairs: Vec<_> = self.keywords.iter().enumerate().map(pair).collect();
        format!("[{}]", if pairs.is_empty() { self.name.to_owned() } else { pairs.join(", ") })
    }

    /// Every argument that is required is there in the result.
    #[inline]
    pub(super) fn arrange(
        &self,
        values: impl ExactSizeIterator<Item = Value>,
        keys: Option<&Array>,
    ) -> Result<Arguments, Stop> {
        if !(self.fewest..=self.keywords.len()).contains(&values.len()) {
            return Err(self.wrong_count(values.len()));
        }
        let mut arguments = Arguments::default();
        for (position, value) in values.enumerate() {
            let slot = match keys.filter(|_| position > 0).and_then(|keys| keys.get(position)?.as_str()) {
                Some(key) => self.slot_of(key, &arguments)?,
                None => position,
            };
            arguments[slot] = Some(value);
        }
        match arguments[..self.fewest].iter().position(Option::is_none) {
            Some(missing) => Err(self.refuse(format!("needs the keyword `{}`", self.keywords[missing]))),
            None => Ok(arguments),
        }
    }

    fn slot_of(&self, key: &str, arguments: &Arguments) -> Result<usize, Stop> {
        match (1..self.keywords.len()).find(|slot| self.keywords[*slot] == key) {
            Some(slot) if arguments[slot].is_none() => Ok(slot),
            Some(_) => Err(self.refuse(format!("was given the keyword `{key}` twice"))),
            None => {
                Err(self
                    .refuse(format!("has no keyword `{key}`, only `{}`", self.keywords[1..].join("` and `"))))
            }
        }
    }

    #[cold]
    fn wrong_count(&self, given: usize) -> Stop {
        let wanted = crate::vm::operators::describe_arity(self.fewest, self.keywords.len());
        self.refuse(format!("takes {wanted}, but was given {given}"))
    }

    #[cold]
    fn refuse(&self, why: String) -> Stop {
        invalid_arguments(self.name, why)
    }

    /// For an argument that is not what was `wanted`, such as "a number".
    #[cold]
    pub(super) fn expected(&self, wanted: &str, found: &Value) -> Stop {
        expected(self.name, wanted, found)
    }
}

#[cold]
pub(super) fn expected(name: &str, wanted: &str, found: &Value) -> Stop {
    invalid_arguments(name, format!("expected {wanted}, found {}", found.describe()))
}

fn invalid_arguments(name: &str, why: String) -> Stop {
    raise("invalid-args", [&name.into(), &why.into()])
}
