//! Long text grows at either end without a copy, and no version of it ever changes.

use proptest::prelude::*;

use super::collections::{shuffle_versions, steps};
use super::seeded;
use crate::value::Text;

/// Some begin or end as others do, so that versions agree on part of what they add.
const PIECES: [&str; 8] =
    ["", "a", "ab", "ba", "é", "è", "😀😀😀😀😀😀😀😀😀😀", "the quick brown fox, añejo"];

fn assert_matches(text: &Text, model: &str, position: usize) {
    assert_eq!((text.as_str(), text.characters()), (model, model.chars().count()));
    let position = position % (text.characters() + 1);
    let offset = model.char_indices().nth(position).map_or(model.len(), |(offset, _)| offset);
    assert_eq!(text.offset_of(position), offset);
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn every_version_of_a_text_matches_a_string(start in "[aé𝄞]{400,2000}", steps in steps()) {
        let mut current = (Text::from(start.as_str()), start);
        let mut kept = Vec::new();
        for (operation, x, y, versions) in steps {
            shuffle_versions(versions, y, &mut current, &mut kept);
            let (text, model) = &mut current;
            let (before, after) = (PIECES[x % 8], PIECES[y % 8]);
            match operation {
                0..=2 => { text.push_str(after); model.push_str(after) }
                3..=4 => { text.surround(before, ""); model.insert_str(0, before) }
                5..=7 => { text.surround(before, after); *model = [before, model, after].concat() }
                _ => {
                    let end = text.characters().saturating_sub(y % 20);
                    let start = end.min(x % 20);
                    *text = text.slice(start..end).0;
                    *model = model.chars().take(end).skip(start).collect();
                }
            }
            assert_matches(text, model, x);
        }
        for (text, model) in kept {
            (0..3).for_each(|third| assert_matches(&text, &model, third * 331));
        }
    }
}

/// Runs `turn`, which gives the bytes that it copied, and asserts that those are few in all.
fn assert_copies_little(mut turn: impl FnMut(&mut Text) -> usize) {
    let mut text = Text::from("é".repeat(2000));
    let copied: usize = (0..50_000).map(|_| turn(&mut text)).sum();
    assert!(copied < 40 * text.as_str().len().max(100_000), "{copied}");
}

#[test]
fn text_grows_at_either_end_while_every_version_is_held() {
    for (before, after) in [("añ", ""), ("", "añ"), ("(", "€)")] {
        let mut versions = Vec::new();
        assert_copies_little(|text| {
            versions.push(text.clone());
            text.surround(before, after)
        });
    }
}

#[test]
fn text_grows_at_each_end_in_turn() {
    assert_copies_little(|text| text.surround("añ", "") + text.push_str("ñañaña"));
}

#[test]
fn a_version_that_is_gone_gives_its_room_back() {
    assert_copies_little(|text| {
        let for_question = text.clone().surround("¿", "?");
        let for_exclamation = text.clone().push_str("!");
        for_question + for_exclamation + text.surround("a", "ñ")
    });
}

#[test]
fn versions_share_an_addition_that_is_the_same() {
    let mut trials = Vec::new();
    assert_copies_little(|text| {
        let mut trial = text.clone();
        let copied = trial.push_str("añ") + text.push_str("añ");
        trials.push(trial);
        copied
    });
}

#[test]
fn a_window_slides_over_text_without_copying_it_each_time() {
    assert_copies_little(|text| {
        let (rest, copied) = text.slice(1..text.characters());
        *text = rest;
        copied + text.push_str("ñ")
    });
}

#[test]
fn threads_that_add_to_one_text_each_get_their_own() {
    let mut shared = Text::from("é".repeat(2000));
    shared.surround("<", ">");
    std::thread::scope(|threads| {
        for piece in &PIECES[1..5] {
            let shared = &shared;
            threads.spawn(move || {
                for position in 0..2000 {
                    let mut text = shared.clone();
                    text.surround(piece, piece);
                    assert_matches(&text, &[piece, shared.as_str(), piece].concat(), position);
                }
            });
        }
    });
}
