//! Reading and changing arrays and objects, whether they are made or virtual.

use std::sync::Arc;

use cranelift_codegen::ir::InstBuilder;
use cranelift_codegen::ir::condcodes::IntCC;

use super::super::feedback::Seen;
use super::super::snapshot::Composite;
use super::emitting::helper;
use super::kinds::Operand;
use super::state::{Form, Hold, Id, Interior, Ssa};
use super::{Next, Translator};
use crate::value::{Array, Layout, MAX_ARRAY_LENGTH, Tag, Text, Value};
use crate::vm::Register;

impl Translator<'_> {
    /// The parts of a virtual value, if `is_wanted` holds for its kind.
    fn parts_of(&self, id: Id, is_wanted: fn(&Composite) -> bool) -> Option<Vec<Id>> {
        if let Form::Virtual(composite, parts) = self.state.form(id) {
            is_wanted(&composite).then_some(parts)
        } else {
            None
        }
    }

    fn virtual_elements(&self, id: Id) -> Option<Vec<Id>> {
        self.parts_of(id, |composite| matches!(composite, Composite::Array))
    }

    pub(super) fn known_length(&self, id: Id) -> Option<usize> {
        let constant = self.state.entry(id).constant.as_ref().and_then(Value::as_array);
        self.virtual_elements(id).map(|elements| elements.len()).or(constant.map(Array::len))
    }

    /// An array that is made, and how many of its elements `id` leaves out.
    fn whole_of(&mut self, id: Id) -> (Id, Ssa) {
        match self.parts_of(id, |composite| matches!(composite, Composite::Suffix)) {
            Some(parts) => (parts[0], self.integer(parts[1])),
            None => (id, self.word(0)),
        }
    }

    pub(super) fn length_at(&mut self, array: Ssa) -> Ssa {
        self.load(array, Array::LENGTH_OFFSET)
    }

    pub(super) fn length(&mut self, id: Id) -> Ssa {
        if let Some(length) = self.known_length(id) {
            return self.word(length as i64);
        }
        let (whole, skipped) = self.whole_of(id);
        let array = self.payload(whole, Tag::Array);
        let length = self.length_at(array);
        self.at().ins().isub(length, skipped)
    }

    /// Guards that the array has an element at `index`, and gives its position from the start.
    fn position_in(&mut self, array: Id, index: Id, may_be_negative: bool) -> Ssa {
        let is_negative = self.state.integer_constant(index).map(|index| index < 0);
        let (mut position, length) = (self.integer(index), self.length(array));
        if is_negative.unwrap_or(may_be_negative) {
            let (from_end, is_negative) = (
                self.at().ins().iadd(position, length),
                self.compare_with(IntCC::SignedLessThan, position, 0),
            );
            position = self.at().ins().select(is_negative, from_end, position);
        }
        let is_inside = self.compare(IntCC::UnsignedLessThan, position, length);
        self.guard(is_inside);
        position
    }

    /// The instruction's result is the element.
    pub(super) fn element(&mut self, array: Id, index: Id, may_be_negative: bool) -> Id {
        let known = self.virtual_elements(array).zip(self.state.integer_constant(index)).and_then(
            |(elements, index)| {
                elements
                    .get(
                        usize::try_from(if index < 0 { index + elements.len() as i64 } else { index })
                            .ok()?,
                    )
                    .copied()
            },
        );
        let element = known.unwrap_or_else(|| {
            let position = self.position_in(array, index, may_be_negative);
            self.load_element(array, position)
        });
        self.expect(element, self.feedback().result)
    }

    /// `position` is in range.
    fn load_element(&mut self, array: Id, position: Ssa) -> Id {
        let (whole, skipped) = self.whole_of(array);
        let (array, position) = (self.payload(whole, Tag::Array), self.at().ins().iadd(position, skipped));
        let (first, size) =
            (self.load(array, Array::FIRST_OFFSET), self.word(Translator::words_bytes(1) as i64));
        let offset = self.at().ins().imul(position, size);
        let address = self.at().ins().iadd(first, offset);
        let [address] =
            self.unless(first, [address], true, |it| it.invoke(helper!(element), &[array, position]));
        self.load_value(address, 0, self.state.hold_within(whole))
    }

    /// Guards the length.
    pub(super) fn elements_of_exactly(&mut self, array: Id, count: usize) -> Vec<Id> {
        let length = self.length(array);
        self.guard_compare(IntCC::Equal, length, count as i64);
        let load = |position| {
            let position = self.word(position as i64);
            self.load_element(array, position)
        };
        (0..count).map(load).collect()
    }

    /// The array without its first `count` elements, or without any if it has fewer.
    pub(super) fn rest(&mut self, array: Id, count: usize) -> Id {
        let (composite, parts) = if let Some(elements) = self.virtual_elements(array) {
            (Composite::Array, elements.into_iter().skip(count).collect())
        } else {
            let (whole, skipped) = self.whole_of(array);
            let (payload, skipped) = (self.payload(whole, Tag::Array), self.plus(skipped, count as i64));
            let length = self.length_at(payload);
            let skipped = self.at().ins().smin(skipped, length);
            (Composite::Suffix, vec![whole, self.add(Form::Integer(skipped), Hold::Free)])
        };
        self.add(Form::Virtual(Arc::new(composite), parts), Hold::Free)
    }

    pub(super) fn append(&mut self, array: Id, element: Id, result: Register) -> Next {
        let length = self.length(array);
        self.guard_compare(IntCC::UnsignedLessThan, length, MAX_ARRAY_LENGTH as i64);
        self.change_array(helper!(append), array, None, element, result)
    }

    pub(super) fn put(&mut self, element: Id, index: Operand, array: Id, result: Register) -> Next {
        let position = self.position_in(array, index.id, index.seen.has(Seen::NEGATIVE));
        self.change_array(helper!(put), array, Some(position), element, result)
    }

    fn change_array(
        &mut self,
        helper: usize,
        array: Id,
        position: Option<Ssa>,
        element: Id,
        result: Register,
    ) -> Next {
        let words = self.hand_over_words(&[array, element], |it| it.move_past(result));
        let arguments: Vec<_> =
            [words[0].1].into_iter().chain(position).chain([words[1].0, words[1].1]).collect();
        let [changed] = self.invoke(helper, &arguments);
        let changed = self.add(Form::Tagged(Tag::Array, changed), Hold::Owned);
        self.set(result, changed)
    }

    /// Guards that the object has one of `layouts`, which are alike. Gives the first, and the address of the values.
    pub(super) fn find_fields(&mut self, object: Id, layouts: &[Layout]) -> (Layout, Ssa) {
        if let Some(Interior::Fields(layout, address)) = &self.state.entry(object).interior
            && layout.is_like(&layouts[0])
        {
            return (layout.clone(), *address);
        }
        let payload = self.payload(object, Tag::Object);
        let [found, address] = self.invoke(helper!(record), &[payload]);
        let mut is_known = self.compare_with(IntCC::Equal, found, layouts[0].identity() as i64);
        for layout in &layouts[1..] {
            let is_this = self.compare_with(IntCC::Equal, found, layout.identity() as i64);
            is_known = self.at().ins().bor(is_known, is_this);
        }
        self.guard(is_known);
        self.state.entry_mut(object).interior = Some(Interior::Fields(layouts[0].clone(), address));
        (layouts[0].clone(), address)
    }

    /// The layout of the instruction's first operand, if that is known or is worth a guard.
    pub(super) fn layout_of(&mut self, object: Id) -> Option<Layout> {
        let entry = self.state.entry(object);
        match (&entry.form, &entry.interior) {
            (Form::Virtual(composite, _), _) if let Composite::Object(layout) = &**composite => {
                Some(layout.clone())
            }
            (_, Some(Interior::Fields(layout, _))) => Some(layout.clone()),
            (Form::Tagged(Tag::Object, _), _) => {
                Some(self.find_fields(object, self.feedback().layouts.alike()?).0)
            }
            _ => None,
        }
    }

    /// The address of the value, or null.
    pub(super) fn find_field(&mut self, container: Id, key: Id) -> Ssa {
        let ((tag, payload), (key_tag, key)) = (self.lend(container), self.lend(key));
        let [address] = self.invoke(helper!(field), &[tag, payload, key_tag, key]);
        address
    }

    fn load_field(&mut self, object: Id, key: Id) -> Id {
        let address = self.find_field(object, key);
        self.guard(address);
        self.load_value(address, 0, self.state.hold_within(object))
    }

    /// What is at the end of a path. None unless each step has been of one kind, and the container an array or object.
    pub(super) fn follow(&mut self, steps: &[Operand], container: Operand) -> Option<Id> {
        let is_of_one_kind =
            |step: &Operand| step.seen.is_only(Seen::INTEGERS) || !step.seen.has(Seen::INTEGERS);
        if !steps.iter().all(is_of_one_kind) || !container.seen.is_only(Seen::ARRAYS | Seen::OBJECTS) {
            return None;
        }
        let end = steps.iter().fold(container.id, |container, step| {
            // Nothing has been seen of what is on the way, so any of it may be a promise.
            let child = if step.seen.has(Seen::INTEGERS) {
                let position = self.position_in(container, step.id, step.seen.has(Seen::NEGATIVE));
                self.load_element(container, position)
            } else {
                self.load_field(container, step.id)
            };
            self.expect(child, Seen::PROMISES)
        });
        Some(self.expect(end, self.feedback().result))
    }

    /// The instruction's result is the value.
    fn field(&mut self, object: Id, key: Id) -> Id {
        let value = self.load_field(object, key);
        self.expect(value, self.feedback().result)
    }

    /// The same, for a key that is a constant.
    pub(super) fn named_field(&mut self, object: Id, key: &Text) -> Id {
        let Some(position) = self.layout_of(object).and_then(|layout| layout.position(key)) else {
            let key = self.constant(key.as_value());
            return self.field(object, key);
        };
        let entry = self.state.entry(object);
        let value = match entry.interior.as_ref().map(Interior::address) {
            Some(address) => self.load_value(address, position, self.state.hold_within(object)),
            None => entry.form.parts()[position],
        };
        self.expect(value, self.feedback().result)
    }

    /// What is at `key`, which has been `seen` so. None unless the container has been of one kind.
    pub(super) fn index(&mut self, key: Id, seen: Seen, container: Operand) -> Option<Id> {
        if container.seen.is_only(Seen::ARRAYS) && seen.without(Seen::PROMISES).is_only(Seen::INTEGERS) {
            Some(self.element(container.id, key, seen.has(Seen::NEGATIVE)))
        } else {
            container.seen.is_only(Seen::OBJECTS).then(|| self.field(container.id, key))
        }
    }
}
