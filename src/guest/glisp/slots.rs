//! What fits a type, what its default is, and what a slot of that type makes of a value.

use hashbrown::HashMap;

use super::equality::equal;
use super::objects::is_function;
use super::show::preview;
use super::types::{Simple, Type, as_simple, field_value, is_optional, is_unit, plain};
use super::{MAX_NESTING, with_stack};
use crate::guest::evaluator::{Context, held};
use crate::value::{Array, Error, ErrorKind, Object, Value, graph};

/// An answer that took more work than this is remembered, since shared parts could ask for it countless times.
const WORTH_REMEMBERING: usize = 64;

#[derive(Clone)]
enum Fit {
    No,
    AsItIs,
    As(Value),
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Question {
    Fit,
    Fields,
    Default,
}

/// One check of a value against a type. It recurses over the type, to a bounded depth.
pub(super) struct Check<'a> {
    context: &'a mut Context,
    /// What to warn of, each as the end of a sentence about the slot.
    pub(super) complaints: Vec<String>,
    /// The fields that lead to what is being checked.
    trail: Vec<String>,
    depth: usize,
    work: usize,
    answers: HashMap<(Question, Option<usize>, Option<usize>), Fit>,
}

/// Whether a slot of this type is known at a glance to leave `value` as it is, and not to warn.
#[inline]
pub(super) fn passes_plainly(value: &Value, wanted: &Value) -> bool {
    as_simple(wanted).is_some_and(|simple| simple.admits(value))
}

/// The end of a sentence about a slot that got the wrong value.
pub(super) fn mismatch(wanted: &str, found: &Value) -> String {
    format!("should be {wanted}, but is {}", preview(found))
}

impl<'a> Check<'a> {
    pub(super) fn new(context: &'a mut Context) -> Check<'a> {
        Check {
            context,
            complaints: Vec::new(),
            trail: Vec::new(),
            depth: 0,
            work: 0,
            answers: HashMap::new(),
        }
    }

    pub(super) fn fits(&mut self, value: &Value, wanted: &Value) -> Result<bool, Error> {
        Ok(!matches!(self.fit(value, wanted)?, Fit::No))
    }

    /// What comes out of a slot that `value` arrives at.
    pub(super) fn slot(&mut self, value: &Value, wanted: &Value, is_optional: bool) -> Result<Value, Error> {
        if let (Some(record), Some(fields)) = (plain(value).as_object(), plain(wanted).as_object()) {
            let checked = self.ask(Question::Fields, value, wanted, |check| check.fields(record, fields))?;
            return Ok(checked.applied_to(value));
        }
        match self.fit(value, wanted)? {
            Fit::No if is_optional && is_unit(value) => {}
            Fit::No => self.complain(mismatch(&preview(wanted), value)),
            _ if is_unit(value) => {}
            fit => return Ok(fit.applied_to(value)),
        }
        self.default(wanted)
    }

    fn complain(&mut self, complaint: String) {
        self.complaints.push(match self.trail.is_empty() {
            true => complaint,
            false => format!("has a field `{}` that {complaint}", self.trail.join(".")),
        });
    }

    fn fields(&mut self, record: &Object, fields: &Object) -> Result<Fit, Error> {
        let mut checked = Object::new();
        for (key, field) in fields.iter() {
            self.trail.push(key.as_str().to_owned());
            let value = match record.get(key) {
                Some(value) => self.slot(field_value(value), field_value(field), is_optional(field))?,
                None => {
                    if !is_optional(field) {
                        self.complain("is missing".into());
                    }
                    self.default(field_value(field))?
                }
            };
            self.trail.pop();
            checked.insert(key.clone(), value);
        }
        Ok(self.with_extras(checked, record))
    }

    fn with_extras(&mut self, mut checked: Object, record: &Object) -> Fit {
        self.count(record.len() + checked.len());
        for (key, value) in record.iter() {
            if checked.get(key).is_none() {
                checked.insert(key.clone(), value.clone());
            }
        }
        Fit::As(checked.into())
    }

    pub(super) fn default(&mut self, wanted: &Value) -> Result<Value, Error> {
        let fixed: Vec<&Value> = match (held(wanted), wanted.as_array()) {
            (Some(Type::Simple(simple)), _) => return Ok(simple.default()),
            (Some(Type::Defaulted { default, .. }), _) => return Ok(default.clone()),
            (Some(Type::Enum(members)), _) => return Ok(members[0].clone()),
            (Some(Type::Function(..) | Type::Optional(_)), _) => return Ok(Value::Null),
            (Some(Type::Vector(members)), _) => members[..members.len() - 1].iter().collect(),
            (None, members) => members.iter().flat_map(|members| members.iter()).collect(),
        };
        let default = self.ask(Question::Default, &Value::Null, wanted, |check| {
            check.count(wanted.as_object().map_or(fixed.len(), Object::len));
            Ok(Fit::As(match wanted.as_object() {
                Some(fields) => {
                    (fields.iter().map(|(key, field)| Ok((key.clone(), check.default(field_value(field))?))))
                        .collect::<Result<Object, Error>>()?
                        .into()
                }
                None => fixed
                    .into_iter()
                    .map(|member| check.default(member))
                    .collect::<Result<Array, _>>()?
                    .into(),
            }))
        })?;
        Ok(default.applied_to(&Value::Null))
    }

    fn fit(&mut self, value: &Value, wanted: &Value) -> Result<Fit, Error> {
        let (value, wanted) = (plain(value), plain(wanted));
        let does_fit = match held(wanted) {
            Some(Type::Simple(simple)) => simple.admits(value),
            Some(Type::Function(..)) => is_function(value),
            Some(Type::Enum(members)) => {
                self.count(members.len());
                members.iter().try_fold(false, |found, member| {
                    Ok::<_, Error>(found || equal(member, value, self.context)?)
                })?
            }
            _ => return self.ask(Question::Fit, value, wanted, |check| check.fit_container(value, wanted)),
        };
        Ok(if does_fit { Fit::AsItIs } else { Fit::No })
    }

    fn fit_container(&mut self, value: &Value, wanted: &Value) -> Result<Fit, Error> {
        match (value, wanted, held(wanted)) {
            (Value::Object(record), Value::Object(fields), _) => self.fit_record(record, fields),
            (Value::Array(elements), Value::Array(members), _) if elements.len() == members.len() => {
                self.fit_elements(elements, members.iter())
            }
            (Value::Array(elements), _, Some(Type::Vector(members)))
                if elements.len() + 1 >= members.len() =>
            {
                let (fixed, rest) = members.split_at(members.len() - 1);
                let rest = rest.iter().filter(|rest| as_simple(rest) != Some(Simple::Top));
                self.fit_elements(elements, fixed.iter().chain(rest.cycle()))
            }
            _ => Ok(Fit::No),
        }
    }

    fn fit_elements<'v>(
        &mut self,
        elements: &Array,
        members: impl Iterator<Item = &'v Value>,
    ) -> Result<Fit, Error> {
        let mut filled: Option<Array> = None;
        for (position, (element, member)) in elements.iter().zip(members).enumerate() {
            self.count(1);
            match self.fit(element, member)? {
                Fit::No => return Ok(Fit::No),
                Fit::AsItIs => {}
                Fit::As(element) => filled.get_or_insert_with(|| elements.clone()).set(position, element),
            }
        }
        Ok(filled.map_or(Fit::AsItIs, |filled| Fit::As(filled.into())))
    }

    fn fit_record(&mut self, record: &Object, fields: &Object) -> Result<Fit, Error> {
        let (mut checked, mut is_changed) = (Object::new(), false);
        for (key, field) in fields.iter() {
            self.count(1);
            let given =
                record.get(key).map(field_value).filter(|value| !(is_optional(field) && is_unit(value)));
            let fit = match given {
                Some(value) => self.fit(value, field_value(field))?,
                None if is_optional(field) => Fit::As(self.default(field_value(field))?),
                None => Fit::No,
            };
            match fit {
                Fit::No => return Ok(Fit::No),
                Fit::AsItIs => {}
                Fit::As(_) => is_changed = true,
            }
            checked.insert(key.clone(), fit.applied_to(given.unwrap_or(&Value::Null)));
        }
        Ok(if is_changed { self.with_extras(checked, record) } else { Fit::AsItIs })
    }

    fn count(&mut self, parts: usize) {
        self.work += parts;
        self.context.charge_for(8 * parts);
    }

    /// Goes one level into a type.
    fn ask(
        &mut self,
        question: Question,
        value: &Value,
        wanted: &Value,
        answer: impl FnOnce(&mut Self) -> Result<Fit, Error>,
    ) -> Result<Fit, Error> {
        let (key, before) = ((question, graph::identity(value), graph::identity(wanted)), self.work);
        if let Some(known) = self.answers.get(&key) {
            return Ok(known.clone());
        }
        if self.depth == MAX_NESTING {
            return Err(
                ErrorKind::LimitExceeded.because(format!("a type is nested more than {MAX_NESTING} deep"))
            );
        }
        self.depth += 1;
        let fit = with_stack(|| answer(self))?;
        self.depth -= 1;
        if self.work - before > WORTH_REMEMBERING {
            self.answers.insert(key, fit.clone());
        }
        Ok(fit)
    }
}

impl Fit {
    fn applied_to(self, value: &Value) -> Value {
        if let Fit::As(changed) = self { changed } else { value.clone() }
    }
}
