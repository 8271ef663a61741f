//! A tree behaves like a `Vec` and stays balanced, whichever old versions are still in use.

use proptest::prelude::*;

use super::collections::{shuffle_versions, steps};
use super::seeded;
use crate::value::tree::Tree;

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn every_version_of_a_tree_matches_a_vec(
        length in prop_oneof![0..70usize, 1000..1100usize, 0..40_000usize],
        steps in steps(),
    ) {
        let mut current = (Tree::from_iter(0..length), Vec::from_iter(0..length));
        let mut kept = Vec::new();
        for (operation, x, y, versions) in steps {
            shuffle_versions(versions, y, &mut current, &mut kept);
            let (tree, model) = &mut current;
            let index = x % (model.len() + 1);
            let range = index..index + y % (model.len() - index + 1);
            match operation {
                0 => (*tree, *model) = (std::mem::take(tree).slice(range.clone()), model[range].to_vec()),
                1 => (0..y % 40).for_each(|element| { tree.push_back(element); model.push(element) }),
                2 => (0..y % 40).for_each(|element| { tree.push_front(element); model.insert(0, element) }),
                3 => model.drain(index..range.end.min(index + 40)).for_each(|_| tree.remove(index)),
                4 => tree.get_mut(index).into_iter().chain(model.get_mut(index)).for_each(|slot| *slot = y),
                5 if model.len() < 40_000 => {
                    *tree = tree.clone().slice(range.clone()).followed_by(std::mem::take(tree));
                    *model = [&model[range], model].concat();
                }
                6 if model.len() < 40_000 => {
                    *tree = tree.clone().followed_by(tree.clone().slice(range.clone()));
                    model.extend_from_within(range);
                }
                7 => {
                    let (mut ours, mut theirs) = (tree.iter(range.clone()), model[range].iter());
                    for _ in 0..70 {
                        prop_assert_eq!((ours.next(), ours.next_back()), (theirs.next(), theirs.next_back()));
                        prop_assert_eq!(ours.size_hint(), theirs.size_hint());
                    }
                }
                _ => {}
            }
            tree.assert_balanced();
            prop_assert_eq!((tree.first(), tree.get(index), tree.last()), (model.first(), model.get(index), model.last()));
        }
        for (tree, model) in kept.into_iter().chain([current]) {
            prop_assert!(tree.iter(0..tree.len()).eq(&model));
            prop_assert_eq!(tree.into_vec(), model);
        }
    }
}

#[test]
fn a_tree_stays_balanced_as_it_fills_and_empties() {
    let mut tree = Tree::default();
    for key in 0..20_000 {
        tree.push_back(2 * key);
        tree.push_front(-2 * key - 2);
    }
    for turn in 0..40_000 {
        let key = turn * 7919 % 40_000 * 2 - 40_000;
        let (index, _) = tree.search(key, |key| *key).unwrap();
        assert_eq!(tree.get(index), Some(&key));
        tree.remove(index);
        assert_eq!(tree.search(key, |key| *key), None);
        if turn % 100 == 0 {
            tree.assert_balanced();
        }
    }
    assert_eq!(tree.len(), 0);
}
