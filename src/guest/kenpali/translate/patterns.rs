//! Patterns and parameter lists. They are *declared* as their scope begins, which also checks their shape,
//! and bound when their turn comes.

use super::{Translated, Translator, field, items, literal_text, name_of, pairs, type_of};
use crate::guest::kenpali::Mistake;
use crate::guest::kenpali::forms::{Stage, quote};
use crate::guest::kenpali::natives::display::preview;
use crate::value::{Array, Text, Value};

const SHAPES: &str = "a pattern is a `name`, `ignore`, `arrayPattern` with `names` or `objectPattern` with `entries`; \
                      `optional` and `rest` go only inside those and in parameter lists";

fn is_rest(node: &Value) -> bool {
    type_of(node) == "rest"
}

/// The pattern within an `optional`, and the default. Any other pattern as it is.
fn unwrap_optional(node: &Value) -> (&Value, Option<&Value>) {
    match (type_of(node), field(node, "name"), field(node, "defaultValue")) {
        ("optional", Some(pattern), Some(default)) => (pattern, Some(default)),
        _ => (node, None),
    }
}

/// The pattern within a `rest` among elements.
fn unwrap_rest(node: &Value) -> Option<&Value> {
    field(node, "name").filter(|_| is_rest(node))
}

/// What errors call a pattern: its name, or null.
fn label(pattern: &Value) -> Value {
    name_of(pattern).map(|name| name.plain().clone().into()).unwrap_or_default()
}

impl Translator<'_> {
    fn invalid(&self, pattern: &Value) -> Mistake {
        let why = format!("expected a pattern, found {}", preview(pattern));
        self.mistake("invalidPattern", why, ("pattern", pattern.clone()), SHAPES)
    }

    /// Adds the names that `pattern` binds to `spellings`.
    pub(super) fn declare(&mut self, pattern: &Value, spellings: &mut Vec<Text>) -> Translated<()> {
        self.at(pattern, |this| match type_of(pattern) {
            "ignore" => Ok(()),
            "arrayPattern" if let Some(elements) = items(pattern, "names") => {
                this.declare_elements(&elements, spellings)
            }
            "objectPattern" if let Some(entries) = pairs(pattern, "entries") => {
                this.declare_entries(&entries, spellings)
            }
            _ => name_of(pattern).map(|name| spellings.push(name)).ok_or_else(|| this.invalid(pattern)),
        })
    }

    pub(super) fn declare_elements(
        &mut self,
        elements: &[Value],
        spellings: &mut Vec<Text>,
    ) -> Translated<()> {
        self.check_one_rest(elements.iter().filter_map(unwrap_rest))?;
        let mut patterns =
            elements.iter().map(|element| unwrap_rest(element).unwrap_or(unwrap_optional(element).0));
        patterns.try_for_each(|pattern| self.declare(pattern, spellings))
    }

    pub(super) fn declare_entries(
        &mut self,
        entries: &[[Value; 2]],
        spellings: &mut Vec<Text>,
    ) -> Translated<()> {
        self.check_one_rest(entries.iter().filter(|[key, _]| is_rest(key)).map(|[_, pattern]| pattern))?;
        let mut patterns = entries
            .iter()
            .map(|[key, pattern]| if is_rest(key) { pattern } else { unwrap_optional(pattern).0 });
        patterns.try_for_each(|pattern| self.declare(pattern, spellings))
    }

    fn check_one_rest<'n>(&self, rests: impl Iterator<Item = &'n Value>) -> Translated<()> {
        let names: Array = rests.map(label).collect();
        if names.len() <= 1 {
            return Ok(());
        }
        let why = format!("only one rest pattern can take what is left, found {}", names.len());
        Err(self.mistake("overlappingRestPatterns", why, ("names", names.into()), "keep one of them"))
    }

    /// Binds a declared `pattern` to what the form `value` gives.
    pub(super) fn pattern(
        &mut self,
        pattern: &Value,
        value: Value,
        stages: &mut Vec<Stage>,
    ) -> Translated<()> {
        self.at(pattern, |this| {
            match (type_of(pattern), name_of(pattern)) {
                (_, Some(name)) => this.define(&name, value, stages),
                ("arrayPattern", _) => {
                    let checked = this.checked(value, "either(Array, Stream)");
                    let subject = this.forms.bind(checked, stages);
                    this.elements(&items(pattern, "names").unwrap_or_default(), &subject, false, stages)?;
                }
                ("objectPattern", _) => {
                    let value = this.forms.bind(value, stages);
                    let is_object = this.forms.call_native("%is-object", [value.clone()]);
                    let converted = this.call_helper("destructurable", [value.clone()]);
                    let subject =
                        this.forms.bind(this.forms.conditional(is_object, value, converted), stages);
                    this.entries(&pairs(pattern, "entries").unwrap_or_default(), &subject, false, stages)?;
                }
                _ => drop(this.forms.bind(value, stages)),
            }
            Ok(())
        })
    }

    /// `subject` names an array or stream, or with `are_parameters` the positional arguments.
    pub(super) fn elements(
        &mut self,
        elements: &[Value],
        subject: &Value,
        are_parameters: bool,
        stages: &mut Vec<Stage>,
    ) -> Translated<()> {
        let (mut cursor, mut position, mut may_be_stream) = (subject.clone(), 0, !are_parameters);
        for (done, element) in elements.iter().enumerate() {
            if may_be_stream && done > 0 {
                let tail = self.forms.call_native("%tail", [cursor]);
                cursor = self.forms.bind(tail, stages);
            }
            let here = [cursor.clone(), Value::Integer(position)];
            if let Some(pattern) = unwrap_rest(element) {
                let (mut rest, following) =
                    (self.forms.call_native("%rest", here), elements.len() - done - 1);
                if following > 0 {
                    let all = self.call_helper("spread", [rest]);
                    let halves = self.forms.call_native("%split-off", [all, following.into()]);
                    let halves = self.forms.bind(halves, stages);
                    let [front, back] =
                        [0, 1].map(|half| self.forms.form([Value::Integer(half), halves.clone()]));
                    (rest, cursor, position, may_be_stream) =
                        (front, self.forms.bind(back, stages), 0, false);
                }
                self.pattern(pattern, rest, stages)?;
                continue;
            }
            let name = quote(label(unwrap_optional(element).0));
            let (getter, for_error) = if are_parameters {
                ("%argument", vec![name])
            } else {
                ("%element", vec![subject.clone(), name])
            };
            self.part(element, ["%has-element", getter], here, for_error, stages)?;
            position += 1;
        }
        Ok(())
    }

    /// `subject` names an object, or with `are_parameters` the named arguments.
    pub(super) fn entries(
        &mut self,
        entries: &[[Value; 2]],
        subject: &Value,
        are_parameters: bool,
        stages: &mut Vec<Stage>,
    ) -> Translated<()> {
        let (mut keys, mut late_rest) = (Vec::new(), None);
        for (done, [key, pattern]) in entries.iter().enumerate() {
            if is_rest(key) {
                // It leaves out the later keys too, so it has to wait for any that are computed.
                let later = entries[done + 1..].iter().map(|[key, _]| literal_text(key).map(quote));
                match later.collect::<Option<Vec<_>>>() {
                    Some(later) => self.others(pattern, subject, [keys.clone(), later].concat(), stages)?,
                    None => late_rest = Some(pattern),
                }
                continue;
            }
            let key = self.key(key)?;
            let key = self.forms.atoms(vec![key], stages).remove(0);
            let (getter, for_error) =
                if are_parameters { ("%argument", vec![key.clone()]) } else { ("%index", Vec::new()) };
            self.part(pattern, ["%has-property", getter], [subject.clone(), key.clone()], for_error, stages)?;
            keys.push(key);
        }
        late_rest.map_or(Ok(()), |pattern| self.others(pattern, subject, keys, stages))
    }

    fn others(
        &mut self,
        pattern: &Value,
        subject: &Value,
        keys: Vec<Value>,
        stages: &mut Vec<Stage>,
    ) -> Translated<()> {
        let keys = self.forms.array(keys);
        let others = self.forms.call_native("%others", [subject.clone(), keys]);
        self.pattern(pattern, others, stages)
    }

    /// Binds a pattern that may be optional. The natives `tester` and `getter` look for its value `here`.
    fn part(
        &mut self,
        node: &Value,
        [tester, getter]: [&str; 2],
        here: [Value; 2],
        for_error: Vec<Value>,
        stages: &mut Vec<Stage>,
    ) -> Translated<()> {
        let (pattern, default) = unwrap_optional(node);
        let mut value =
            self.at(pattern, |this| this.forms.call_native(getter, here.iter().cloned().chain(for_error)));
        if let Some(default) = default {
            let (is_there, default) = (self.forms.call_native(tester, here), self.expression(default)?);
            value = self.forms.conditional(is_there, value, default);
        }
        self.pattern(pattern, value, stages)
    }
}
