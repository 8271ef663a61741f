//! Tests that end in a call of the library's `=`, rewritten so that a failure can show both sides.

use super::Failure;
use crate::module::{Program, Test};
use crate::value::{Array, Place, Value};

/// The library's macros whose value is that of their last form.
const SEQUENCES: &[&str] = &["seq", "par", "do", "timeout", "let-dynamic"];
const BINDERS: &[&str] = &["let", "let*", "seq-let"];

/// A form for `test` whose value is null if the sides are equal, and otherwise an array of both.
pub(super) fn showing_sides(test: &Test, program: &Program) -> Option<Value> {
    if test.expected.is_some() {
        return None;
    }
    // The forms on the way to the comparison, each with the position of the next.
    let (mut around, mut form) = (Vec::new(), &test.form);
    loop {
        let call = form.as_array()?;
        let head = call.get(0)?.as_str()?;
        if program.binds(head) || program.binds(&format!("macro.{head}")) {
            return None;
        }
        let position = match head {
            "=" | "eq?" => break,
            "finally" => 1,
            _ if SEQUENCES.contains(&head) || (BINDERS.contains(&head) && !may_rebind(call)) => {
                call.len() - 1
            }
            _ => return None,
        };
        around.push((call, position));
        form = call.get(position)?;
    }
    let innermost = comparison(sides(form)?, form.place());
    Some(around.into_iter().rfold(innermost, |inner, (call, position)| {
        let mut parts = call.to_vec();
        parts[position] = inner;
        Array::from(parts).with_place(call.place()).into()
    }))
}

/// Whether a binding form could give `=`, or a macro, another meaning in its body.
fn may_rebind(binder: &Array) -> bool {
    let is_special = |name: &str| matches!(name, "=" | "eq?" | "value.=") || name.starts_with("macro.");
    if binder.get(0).and_then(Value::as_str) == Some("let") {
        let bindings = binder.get(1).and_then(Value::as_object);
        return bindings.is_none_or(|bindings| bindings.iter().any(|(name, _)| is_special(name.as_str())));
    }
    let mut patterns: Vec<_> = binder.iter().take(binder.len() - 1).skip(1).step_by(2).collect();
    while let Some(pattern) = patterns.pop() {
        if pattern.as_str().is_some_and(is_special) {
            return true;
        }
        patterns.extend(pattern.as_array().into_iter().flat_map(Array::iter));
        patterns
            .extend(pattern.as_object().into_iter().flat_map(|fields| fields.iter().map(|(_, part)| part)));
    }
    false
}

/// The actual side and the expected one, which is the second unless only the first is a literal.
fn sides(call: &Value) -> Option<[Value; 2]> {
    let [_, first, second] = call.as_array()?.to_vec().try_into().ok()?;
    let is_literal = |form: &Value| match form.as_array().and_then(|call| call.get(0)) {
        Some(head) => head.as_str() == Some(""),
        None => form.as_str().is_none_or(str::is_empty),
    };
    Some(if is_literal(&first) && !is_literal(&second) { [second, first] } else { [first, second] })
}

fn comparison([actual, expected]: [Value; 2], place: Place) -> Value {
    let form = |parts: &[Value]| Value::from(Array::from(parts.to_vec()).with_place(place));
    let (array, left, right) = (Value::from(Array::new()), Value::from("left"), Value::from("right"));
    let pattern = form(&["".into(), form(&[left.clone(), right.clone()])]);
    let are_equal = form(&["$equals".into(), left.clone(), right.clone()]);
    let verdict = form(&["$if".into(), are_equal, Value::Null, form(&[array.clone(), left, right])]);
    form(&["$case".into(), form(&[array, actual, expected]), pattern, verdict])
}

/// `verdict` is the value of a form from [`showing_sides`].
pub(super) fn unequal_sides(verdict: &Value) -> Option<Failure> {
    let [actual, expected] = verdict.as_array()?.to_vec().try_into().ok()?;
    Some(Failure::Unequal { expected, actual })
}
