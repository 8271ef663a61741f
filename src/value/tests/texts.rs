//! Strings, and values read from and written as text.

use proptest::prelude::*;

use super::{detail, json, seeded};
use crate::value::{Text, Value, equal, from_json, json_line, notation, preview, to_json};

fn documents() -> impl Strategy<Value = serde_json::Value> {
    let leaf = prop_oneof![
        any::<Option<bool>>().prop_map(serde_json::Value::from),
        any::<i64>().prop_map(serde_json::Value::from),
        (-4000..4000).prop_map(|number| (f64::from(number) + 0.1).into()),
        "(?s).{0,12}".prop_map(serde_json::Value::from),
    ];
    leaf.prop_recursive(4, 60, 6, |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..7).prop_map(serde_json::Value::from),
            prop::collection::vec(("[ab]|(?s).{0,10}", inner), 0..6).prop_map(serde_json::Value::from_iter),
        ]
    })
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn json_is_read_and_written_as_serde_json_does(document in documents()) {
        prop_assert_eq!(to_json(&json(&format!("{document:#}"))).unwrap(), document.to_string());
    }

    #[test]
    fn appending_to_text_matches_a_string(parts in prop::collection::vec(("[a-c]{0,5}|.{0,3}", any::<bool>()), 0..16)) {
        let (mut text, mut model, mut kept) = (Text::from(""), String::new(), Vec::new());
        for (part, keep) in parts {
            kept.extend(keep.then(|| (text.clone(), model.clone())));
            text.push_str(&part);
            model.push_str(&part);
        }
        for (text, model) in kept.into_iter().chain([(text, model)]) {
            prop_assert_eq!((text.as_str(), text.is_ascii()), (&*model, model.is_ascii()));
            prop_assert_eq!(text, Text::from(model));
        }
    }

    #[test]
    fn positions_stay_right_as_text_grows(parts in prop::collection::vec("[ab]{0,70}|[aé€😀]{0,150}", 0..6)) {
        let mut text = Text::from("");
        for part in parts {
            text.push_str(&part);
            let offsets: Vec<_> = text.as_str().char_indices().map(|(offset, _)| offset).collect();
            prop_assert_eq!(text.characters(), offsets.len());
            for position in 0..offsets.len() + 2 {
                let expected = offsets.get(position).copied().unwrap_or(text.as_str().len());
                prop_assert_eq!(text.offset_of(position), expected);
            }
        }
    }
}

#[test]
fn of_duplicate_json_keys_the_last_wins() {
    let value = json(r#"[{"a":1,"b":2,"a":3},{"a":4,"b":5,"a":6},{"a":7,"b":8}]"#);
    assert_eq!(notation(&value).unwrap(), "[{a: 3, b: 2}, {a: 6, b: 5}, {a: 7, b: 8}]");
}

#[test]
fn a_lone_surrogate_is_the_replacement_character() {
    let value = json(r#""\ud800 \udc00 \ud800\ud83d\ude00 \\ud800""#);
    assert_eq!(value.as_str(), Some("\u{FFFD} \u{FFFD} \u{FFFD}😀 \\ud800"));
}

#[test]
fn bad_json_is_refused_with_its_place() {
    for text in ["", "[1,]", "{a:1}", "01", "1 2", "NaN", "1e999", "\"\n\"", "\"\\", "\"\\é\\ud800"] {
        assert_eq!(detail(from_json(text).unwrap_err(), "err"), "ParseFailed", "{text}");
    }
    let error = from_json("[\n\"éé\", x]").unwrap_err();
    assert_eq!(
        detail(error, "why"),
        "invalid JSON at line 2, column 7: a string must be in double quotes, in `\"éé\", x]`"
    );
}

#[test]
fn bad_json_is_shown_with_its_cause() {
    for (text, ending) in [
        ("{\n  // port\n  \"a\": 1}", "JSON has no comments, in `// port`"),
        ("[1/* one */]", "JSON has no comments, in `[1/* one */]`"),
        ("1 # one", "JSON has no comments, in `1 # one`"),
        ("{\"a\": NaN}", "JSON has no NaN, in `{\"a\": NaN}`"),
        ("[nan]", "JSON has no NaN, in `[nan]`"),
        ("-Infinity", "JSON has no Infinity, in `-Infinity`"),
        ("[undefined]", "JSON has no undefined, in `[undefined]`"),
        ("[None]", "JSON has no such word, in `[None]`"),
        ("[1, 2,]", "JSON allows no trailing comma, in `[1, 2,]`"),
        ("{\r\n  \"a\": 1,\r\n}", "JSON allows no trailing comma, in `\"a\": 1,`"),
        ("{},", "a comma follows the value, in `{},`"),
        ("{'a': 1}", "JSON has no single quotes, in `{'a': 1}`"),
        ("[\"it's\", 'b']", "JSON has no single quotes, in `[\"it's\", 'b']`"),
        ("[“a”]", "JSON has no curly quotes, in `[“a”]`"),
        ("{a: 1}", "a key must be in double quotes, in `{a: 1}`"),
        ("[trust]", "a string must be in double quotes, in `[trust]`"),
        ("[1 2]", "a comma is missing, in `[1 2]`"),
        ("[1,,2]", "a value is missing before this comma, in `[1,,2]`"),
        ("{}\n{\"b\": 2}", "a second value follows the first, in `{\"b\": 2}`"),
        ("[007]", "this is not a JSON number, in `[007]`"),
        ("[0x1F]", "this is not a JSON number, in `[0x1F]`"),
        ("[1.]", "this is not a JSON number, in `[1.]`"),
        ("[+1]", "this is not a JSON number, in `[+1]`"),
        ("[1e999]", "the number is too large for a double, in `[1e999]`"),
        ("[\u{a0}1]", "an invisible character outside a string, in `[\\u{a0}1]`"),
        ("<html>", "the text looks like HTML or XML, in `<html>`"),
        ("\"// a\nb\"", "another control character in it, in `\"// a`"),
        ("\"it\\'s NaN\"", "a string has an unknown escape, in `\"it\\'s NaN\"`"),
        (" \n", "the text is empty"),
        ("[1, tr", "the text ends where a value should follow, in `[1, tr`"),
        ("[1, 2\n", "the text ends inside an array, so a `]` is missing, in `[1, 2`"),
        ("{\"a\" 1}", "expected `:`, in `{\"a\" 1}`"),
    ] {
        let why = detail(from_json(text).unwrap_err(), "why");
        assert!(why.ends_with(ending), "{text}: {why}");
    }
}

#[test]
fn of_long_bad_json_only_the_part_around_the_fault_is_shown() {
    let text = format!("[{0}NaN,{0}0]", "\"é\",".repeat(1000));
    let why = detail(from_json(&text).unwrap_err(), "why");
    assert!(why.ends_with(&format!("`…{}NaN,{}…`", "\"é\",".repeat(4), "\"é\",".repeat(5))), "{why}");
}

#[test]
fn json_nests_a_thousand_deep_on_a_small_stack() {
    let nested = |depth| "[{\"a\":".repeat(depth) + "1" + &"}]".repeat(depth);
    let thread = std::thread::Builder::new().stack_size(256 << 10).spawn(move || {
        assert_eq!(to_json(&json(&nested(500))).unwrap(), nested(500));
        let error = from_json(&format!("[{}]", nested(500))).unwrap_err();
        let ending = r#"nesting is deeper than 1000 levels, in `…a":[{"a":[{"a":[{"a":1}]}]}]}]}]}]}]}]}]…`"#;
        assert!(detail(error, "why").ends_with(ending));
    });
    thread.unwrap().join().unwrap();
}

#[test]
fn only_json_line_writes_what_json_cannot() {
    let value = Value::from(vec!["a".into(), f64::NAN.into(), f64::NEG_INFINITY.into()]);
    assert_eq!(json_line(&value).unwrap(), r#"["a",NaN,-Infinity]"#);
    assert_eq!(detail(to_json(&value).unwrap_err(), "err"), "NotJSON");
    assert!(!equal(&value, &value));
}

#[test]
fn notation_quotes_only_what_would_read_differently() {
    for bare in ["foo", "1+", "-", "a//b", "a@b", "λ", "$args"] {
        assert_eq!(notation(&bare.into()).unwrap(), bare);
    }
    for quoted in ["", "a b", "1", "1e999", "null", "a:b", "//a", "/*", "#!x", "@a", "ﬁ", "“"] {
        assert_eq!(notation(&quoted.into()).unwrap(), format!("\"{quoted}\""));
    }
}

#[test]
fn descriptions_are_short_noun_phrases() {
    assert_eq!(json("5").describe(), "the number 5");
    assert_eq!(json("\"a\"").describe(), "the string \"a\"");
    assert_eq!(json("[1,2]").describe(), "the array [1, 2]");
    assert_eq!(json("null").describe(), "null");
    assert_eq!(preview(&"é".repeat(100_000).into()), "é".repeat(60) + "…");
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn slices_of_slices_have_the_characters_of_a_copy(
        whole in "[aé𝄞]{600,900}",
        cuts in prop::collection::vec((0..90_usize, 0..90_usize), 1..12),
    ) {
        let (mut text, mut model) = (Text::from(whole.as_str()), whole.chars().collect::<Vec<_>>());
        for (front, back) in cuts {
            let start = front.min(model.len());
            let kept = start..model.len().saturating_sub(back).max(start);
            (text, model) = (text.slice(kept.clone()).0, model[kept].to_vec());
            let copy: String = model.iter().collect();
            prop_assert_eq!((text.as_str(), text.characters()), (copy.as_str(), model.len()));
            let mut longer = text.slice(0..model.len()).0;
            longer.push_str("ß");
            prop_assert_eq!(longer.as_str(), copy + "ß");
        }
    }
}

#[test]
fn peeling_a_string_from_either_end_copies_it_about_once() {
    let mut text = Text::from("añ".repeat(50_000));
    let (size, mut copied) = (text.as_str().len(), 0);
    while let length @ 1.. = text.characters() {
        let (rest, bytes) = text.slice(if length % 2 == 0 { 1..length } else { 0..length - 1 });
        (text, copied) = (rest, copied + bytes);
    }
    assert!(copied < 2 * size, "{copied}");
}
