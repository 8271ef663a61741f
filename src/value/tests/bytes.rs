//! A packed array behaves like any other, and stays packed for as long as it holds only bytes.

use bytes::Bytes;
use proptest::prelude::*;

use super::collections::{shuffle_versions, steps};
use super::seeded;
use crate::value::{Array, Value, equal};

fn packed(bytes: Vec<u8>) -> Array {
    Value::from(Bytes::from(bytes)).as_array().unwrap().clone()
}

fn pattern(length: usize) -> Vec<u8> {
    (0..length).map(|index| (index % 251) as u8).collect()
}

fn numbers(bytes: &[u8]) -> Vec<i64> {
    bytes.iter().copied().map(i64::from).collect()
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn every_version_of_packed_bytes_matches_a_vec(
        length in prop_oneof![0..8usize, 0..1500usize, 0..12_000usize],
        steps in steps(),
        bound in prop_oneof![Just(256usize), Just(280)],
    ) {
        let mut current = (packed(pattern(length)), numbers(&pattern(length)));
        let mut kept = Vec::new();
        for (operation, x, y, versions) in steps {
            shuffle_versions(versions, y, &mut current, &mut kept);
            let (array, model) = &mut current;
            let (index, number) = (x % (model.len() + 1), (y % bound) as i64);
            let mut slice = |start: usize, end: usize| {
                *array = std::mem::take(array).slice(start..end);
                *model = model.iter().copied().take(end).skip(start).collect();
            };
            match operation {
                0 => slice(x % 3, usize::MAX),
                1 => slice(index / (1 + y % 4), index + y % 5000),
                2 => { array.push_back(number.into()); model.push(number) }
                3 => { array.push_front(number.into()); model.insert(0, number) }
                4 | 5 => {
                    let taken = array.take_element(index).and_then(|taken| taken.as_integer());
                    array.set(index, number.into());
                    prop_assert_eq!(taken, model.get_mut(index).map(|slot| std::mem::replace(slot, number)));
                }
                6 => {
                    let removed = array.remove(index).and_then(|removed| removed.as_integer());
                    prop_assert_eq!(removed, (index < model.len()).then(|| model.remove(index)));
                }
                7 => { array.append([number.into()].into_iter().collect()); model.push(number) }
                8 => { array.append(packed(pattern(y % 3000))); model.extend(numbers(&pattern(y % 3000))) }
                _ if !kept.is_empty() && model.len() < 20_000 => {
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
            prop_assert!(array.iter().filter_map(Value::as_integer).eq(model.iter().copied()));
            prop_assert!(array.iter().rev().filter_map(Value::as_integer).eq(model.iter().rev().copied()));
            let bytes: Option<Vec<u8>> = model.iter().map(|number| u8::try_from(*number).ok()).collect();
            prop_assert_eq!(array.to_bytes().ok().map(Vec::from), bytes);
            prop_assert!(array.is_packed() || bound > 256);
            prop_assert_eq!(equal(&array.clone().into(), &current.0.clone().into()), *model == current.1);
        }
    }
}

#[test]
fn a_long_slice_shares_its_buffer_and_a_short_one_lets_go_of_it() {
    let whole = packed(pattern(1 << 20));
    let buffer = whole.to_bytes().ok().unwrap().as_ptr_range();
    let start_of = |range| whole.clone().slice(range).to_bytes().ok().unwrap().as_ptr();
    assert!(buffer.contains(&start_of(10..500_000)));
    assert!(!buffer.contains(&start_of(10..100)));
}

#[test]
fn changes_to_shared_bytes_do_not_copy_them_all() {
    let mut array = packed(vec![0; 50_000_000]);
    for index in 0..20_000 {
        let old = array.clone();
        array.set(index * 2000, 1_i64.into());
        array.append(packed(vec![2; 100]));
        array.push_front(3_i64.into());
        array = array.slice(1..usize::MAX);
        assert_eq!(old.get(index * 2000).and_then(Value::as_integer), Some(0));
    }
    let bytes = array.to_bytes().ok().unwrap();
    assert_eq!(bytes.iter().map(|byte| u64::from(*byte)).sum::<u64>(), 20_000 * 201);
}
