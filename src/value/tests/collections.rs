//! Arrays and objects behave like `Vec` and `IndexMap`, whichever old versions are still in use.

use indexmap::{IndexMap, IndexSet};
use proptest::prelude::*;

use super::seeded;
use crate::value::{Array, Layout, Object, Place, Set, Text, Value};

fn array_of(integers: impl IntoIterator<Item = i64>) -> Array {
    integers.into_iter().map(Value::from).collect()
}

fn integers(array: &Array) -> Vec<i64> {
    array.iter().map(|element| element.as_integer().unwrap()).collect()
}

fn key(number: usize) -> Text {
    match number % 3 {
        0 => format!("k{number}").into(),
        1 => format!("the same start, {number}, the same end").into(),
        _ => Text::from(format!("s{number}")).annotated(Place(7), None),
    }
}

/// An operation, two operands, and what to do with versions before it.
pub(super) fn steps() -> impl Strategy<Value = Vec<(u8, usize, usize, u8)>> {
    prop::collection::vec((0..10u8, 0..100_000usize, 0..100_000usize, 0..12u8), 0..150)
}

/// Keeps the current version, goes back to an old one, forgets the old ones, or does nothing.
pub(super) fn shuffle_versions<T: Clone>(choice: u8, index: usize, current: &mut T, kept: &mut Vec<T>) {
    match choice {
        0..=2 => kept.push(current.clone()),
        3 if !kept.is_empty() => *current = kept.swap_remove(index % kept.len()),
        4 => kept.truncate(index % 3),
        _ => {}
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn every_version_of_an_array_matches_a_vec(
        length in prop_oneof![0..8i64, 0..300i64, 0..6000i64],
        steps in steps(),
    ) {
        let mut current = (array_of(0..length), Vec::from_iter(0..length));
        let mut kept = Vec::new();
        for (operation, x, y, versions) in steps {
            shuffle_versions(versions, y, &mut current, &mut kept);
            let (array, model) = &mut current;
            let (index, number) = (x % (model.len() + 1), y as i64);
            let mut slice = |start: usize, end: usize| {
                *array = std::mem::take(array).slice(start..end);
                *model = model.iter().copied().take(end).skip(start).collect();
            };
            match operation {
                0 => slice(x % 3, usize::MAX),
                1 => slice(index / 4, index * 2),
                2 => { array.push_back(number.into()); model.push(number) }
                3 => { array.push_front(number.into()); model.insert(0, number) }
                4 => {
                    let taken = array.take_element(index).and_then(|taken| taken.as_integer());
                    array.set(index, number.into());
                    prop_assert_eq!(taken, model.get_mut(index).map(|slot| std::mem::replace(slot, number)));
                }
                5 => {
                    let removed = array.remove(index).and_then(|removed| removed.as_integer());
                    prop_assert_eq!(removed, (index < model.len()).then(|| model.remove(index)));
                }
                6 => { array.append(array_of(0..number % 7)); model.extend(0..number % 7) }
                7 => *array = std::mem::take(array).slice(0..model.len()).with_place(Place(3)),
                8 if model.pop().is_some() => *array = std::mem::take(array).slice(0..model.len()),
                _ if !kept.is_empty() && model.len() < 8000 => {
                    let (other, other_model) = &kept[x % kept.len()];
                    array.append(other.clone());
                    model.extend(other_model);
                }
                _ => {}
            }
            prop_assert_eq!(array.len(), model.len());
            prop_assert_eq!(array.get(index).and_then(Value::as_integer), model.get(index).copied());
        }
        for (array, model) in kept.iter().chain([&current]) {
            prop_assert_eq!(&integers(array), model);
            prop_assert!(array.iter().rev().filter_map(Value::as_integer).eq(model.iter().rev().copied()));
        }
    }

    #[test]
    fn every_version_of_a_set_matches_an_index_set(length in 0..300i64, steps in steps()) {
        let mut current = (array_of((0..length).chain(0..3)), Vec::from_iter((0..length).chain(0..3)));
        let mut kept = Vec::new();
        for (operation, x, y, versions) in steps {
            shuffle_versions(versions, y, &mut current, &mut kept);
            let (array, model) = &mut current;
            let number = x as i64 % 400;
            if operation == 0 {
                array.push_back(number.into());
                model.push(number);
                continue;
            }
            let (mut set, _) = Set::of(std::mem::take(array));
            if operation < 5 { set.push_front(number.into()) } else { set.push_back(number.into()) }
            model.insert(if operation < 5 { 0 } else { model.len() }, number);
            (*array, *model) = (set.into(), IndexSet::<i64>::from_iter(model.drain(..)).into_iter().collect());
        }
        for (array, model) in kept.iter().chain([&current]) {
            prop_assert_eq!(&integers(array), model);
        }
    }

    #[test]
    fn every_version_of_an_object_matches_an_index_map(size in prop_oneof![0..6usize, 0..90usize, 0..1500usize], steps in steps()) {
        let layout = Layout::new((0..size).map(key).collect());
        let model: IndexMap<Text, i64> = (0..size).map(|number| (key(number), 0)).collect();
        let mut current = (Object::take_from(&layout, &mut vec![Value::Integer(0); size]), model);
        let mut kept = Vec::new();
        for (operation, x, y, versions) in steps {
            // Long runs without sharing are what turn a tree back into a table.
            shuffle_versions(if size % 2 == 0 || y % 16 == 0 { versions } else { u8::MAX }, y, &mut current, &mut kept);
            let (object, model) = &mut current;
            let (key, number) = (key(x % (size + 9)), y as i64);
            if operation == 9 {
                let earlier: IndexMap<_, _> = (0..y % 4).map(|step| (self::key((x + 7 * step) % (size + 9)), number)).collect();
                let mut merged: Object = earlier.iter().map(|(key, &number)| (key.clone(), number.into())).collect();
                merged.merge(std::mem::take(object));
                (*object, *model) = (merged, earlier.into_iter().chain(std::mem::take(model)).collect());
            } else if operation < 4 {
                object.remove(&key);
                model.shift_remove(&key);
            } else {
                if operation == 5 {
                    prop_assert_eq!(object.take_value(&key).and_then(|taken| taken.as_integer()), model.get(&key).copied());
                }
                object.insert(key.clone(), number.into());
                model.insert(key, number);
            }
        }
        for (object, model) in kept.iter().chain([&current]) {
            prop_assert_eq!((object.len(), object.iter().len()), (model.len(), model.len()));
            let entries = object.iter().map(|(key, value)| (key, key.place(), value.as_integer()));
            prop_assert!(entries.eq(model.iter().map(|(key, &number)| (key, key.place(), Some(number)))));
            for key in (0..size + 9).map(key) {
                prop_assert_eq!(object.get_str(key.as_str()).and_then(Value::as_integer), model.get(&key).copied());
            }
        }
    }
}

#[test]
fn an_unshared_queue_is_changed_in_place() {
    let mut queue = array_of(0..1000);
    let identity = queue.identity();
    for next in 1000..200_000 {
        queue = queue.slice(1..usize::MAX);
        queue.push_back(Value::Integer(next));
    }
    assert_eq!(queue.identity(), identity);
    assert_eq!(integers(&queue), Vec::from_iter(199_000..200_000));
}

#[test]
fn many_versions_can_be_made_from_one_long_array() {
    let original = array_of(0..1_000_000);
    for index in 1..20_000 {
        let mut version = original.clone().slice(index..usize::MAX);
        version.set(500, Value::Null);
        version.push_front(Value::True);
        version.append(array_of(0..2));
        assert_eq!(version.len(), 1_000_003 - index);
        assert_eq!(version.get(1).unwrap().as_integer(), Some(index as i64));
    }
    assert_eq!(integers(&original), Vec::from_iter(0..1_000_000));
}

#[test]
fn an_array_can_be_cut_and_joined_without_end() {
    for length in [300, 5000, 70_000] {
        let mut array = array_of(0..length as i64);
        let mut model = integers(&array);
        for turn in 0..3000 {
            let (first, second) = (turn * 7919 % length / 2, length / 2 + turn * 104_729 % length / 2);
            let mut shuffled = array.clone().slice(second..length);
            shuffled.append(array.clone().slice(first..second));
            shuffled.append(array.clone().slice(0..first));
            array = shuffled;
            model = [&model[second..], &model[first..second], &model[..first]].concat();
            assert_eq!(array.get(first).unwrap().as_integer(), Some(model[first]));
        }
        assert_eq!(integers(&array), model);
    }
}

#[test]
fn an_array_doubled_to_the_limit_shares_its_halves() {
    let mut array = array_of(0..4);
    while array.len() < crate::value::MAX_ARRAY_LENGTH {
        array.append(array.clone());
    }
    assert_eq!(array.get(123_456_789).unwrap().as_integer(), Some(1));
}

#[test]
fn many_versions_can_be_made_from_one_large_object() {
    let mut original: Object = (0..100_000).map(|number| (key(number), number.into())).collect();
    for number in 0..20_000 {
        let mut version = original.clone();
        version.remove(&key(number));
        version.insert("new".into(), Value::Null);
        assert_eq!(version.len(), 100_000);
        drop(version);
        original.insert(key(number), Value::Null);
    }
    (0..99_999).for_each(|number| original.remove(&key(number)));
    assert_eq!(format!("{:?}", Value::from(original)), "{k99999: 99999}");
}

#[test]
fn records_that_gain_the_same_key_keep_their_own_origins() {
    let layout = Layout::new(vec!["a".into()]);
    for place in [Place(1), Place(2), Place::NONE, Place(1)] {
        let mut record = Object::take_from(&layout, &mut [Value::Null]);
        record.insert(Text::from("b").annotated(place, None), Value::Null);
        assert_eq!(record.iter().last().unwrap().0.place(), place);
    }
}

#[test]
fn chunks_can_be_added_to_either_end_of_a_shared_array() {
    let chunk = array_of(0..200);
    let mut array = Array::new();
    for _ in 0..2000 {
        let mut longer = chunk.clone();
        longer.append(array.clone());
        longer.append(chunk.clone());
        array = longer;
    }
    assert!(integers(&array).into_iter().eq((0..200).cycle().take(800_000)));
}
