//! The rules of the notation.

use serde_json::json;

use super::{assert_error, json, position, read_text};
use crate::syntax::{Sources, read_noting_duplicates, read_plain};
use crate::value::Place;

#[track_caller]
fn reads(text: &str, expected: serde_json::Value) {
    assert_eq!(json(&read_text(text).1.unwrap()), expected, "{text}");
    assert_eq!(json(&read_plain(text).unwrap()), expected, "{text}");
}

#[track_caller]
fn fails(text: &str, at: &str, message: &str) {
    let (sources, form) = read_text(text);
    assert_error(&sources, form.err(), at, message);
}

#[test]
fn comments_are_skipped_and_block_comments_nest() {
    reads("#!/bin/jaspr\n// tea\n[milk; or not\n /* x /* y */ ] */ sugar] ؛ done", json!(["milk", "sugar"]));
    fails("[\n /* /* */ ]", "2:2", "comment is never closed");
}

#[test]
fn slashes_inside_a_word_start_no_comment() {
    reads("[src//lib docs/*.md / *]", json!(["src//lib", "docs/*.md", "/", "*"]));
}

#[test]
fn prefixes_and_quotes_end_a_word() {
    reads("[k~v w`x y\"z\"]", json!(["k", ["$unquote", "v"], "w", ["$syntax-quote", "x"], "y", "z"]));
}

#[test]
fn a_form_has_all_its_commas_or_none() {
    reads("[[7 8] [7, 8] [7, 8,] [7、8，] [7,]]", json!([[7, 8], [7, 8], [7, 8], [7, 8], [7]]));
    fails("[7, 8 9]", "1:7", "expected a comma");
    fails("[7 8, 9]", "1:5", "items that have none");
    fails("[7 8,]", "1:5", "items that have none");
    fails("{,}", "1:2", "expected an item");
    fails("x: 1, y: 2\nz: 3", "2:1", "expected a comma");
}

#[test]
fn a_key_without_a_value_is_its_own_value() {
    reads("{x y: 2 z}", json!({"x": "x", "y": 2, "z": "z"}));
    reads("x, y: 2, z", json!({"x": "x", "y": 2, "z": "z"}));
}

#[test]
fn a_key_is_always_a_string() {
    reads("{404: a, null: b, 1e999: c}", json!({"404": "a", "null": "b", "1e999": "c"}));
    fails("{(f): 1}", "1:2", "expected a key");
    fails("x: 1\n(f x)", "2:1", "expected a key");
    fails("{x: , y: 1}", "1:5", "value for the key `x`");
    fails("[x: 1]", "1:3", "colon");
}

#[test]
fn each_prefix_wraps_one_form() {
    reads("'`~~@x", json!(["", ["$syntax-quote", ["$unquote", ["$unquote-splicing", "x"]]]]));
    reads("⸢ {k: ⸤v⸥} ⸣", json!(["$syntax-quote", {"k": ["$unquote", "v"]}]));
    reads("～＠xs", json!(["$unquote-splicing", "xs"]));
    fails("(f ~)", "1:4", "expected a form after");
    fails("⸢x y⸣", "1:4", "expected `⸣`");
    fails("⸢⸣", "1:1", "expected a form after");
}

#[test]
fn the_innermost_array_decides_whether_a_string_is_quoted() {
    reads(
        r#"(say "hi" ["hi" {k: "hi"}] {"k": "hi"})"#,
        json!(["say", ["", "hi"], ["hi", {"k": "hi"}], {"k": ["", "hi"]}]),
    );
}

#[test]
fn only_the_number_grammar_makes_numbers() {
    reads("[+7 -.25 2E3 007 2. 1_000 --1 ７]", json!([7, -0.25, 2000, 7, "2.", "1_000", "--1", "7"]));
    reads("-9223372036854775807", json!(-9223372036854775807_i64));
    fails("[0 -2e400]", "1:4", "too large");
}

#[test]
fn escapes_cover_json_and_every_quote() {
    reads(r#""\b\f\r\v\'\»\u0041\ud83c\udf75""#, json!("\u{8}\u{c}\r\u{b}'»A🍵"));
    reads(r#""\udc00 \ud83c\u0041""#, json!("\u{FFFD} \u{FFFD}A"));
    fails(r#""C:\dir""#, "1:4", r"`\d` is not an escape");
    fails(r#""\u+041""#, "1:2", "four hexadecimal digits");
}

#[test]
fn a_quote_that_cannot_close_its_own_string_nests() {
    reads("[«un «deux» trois» „eins“ 「一\n二」 »a»]", json!(["un «deux» trois", "eins", "一\n二", "a"]));
    reads("[\u{3008}x y\u{3009} \u{2329}x y\u{232A}]", json!(["x y", ["x", "y"]]));
    fails("[x」]", "1:3", "closing quote");
}

#[test]
fn a_bracket_is_closed_by_its_own_partner() {
    reads("【g 〔k：⟪\"v\"⟫〕】", json!(["g", {"k": ["v"]}]));
    fails("【g)", "1:3", "expected `】`");
    fails("(g))", "1:4", "closes nothing");
    fails("x: 1}", "1:5", "closes nothing");
    fails("x: [\n  (g [1]", "2:3", "never closed");
}

#[test]
fn a_bracket_left_open_before_the_next_definition_is_reported_where_it_opens() {
    fails("f: (fn x (g x)\nh: 2", "1:4", "never closed");
    fails("f: (g\n  h: 2)", "2:4", "colon");
}

#[test]
fn words_are_normalised_after_they_are_split() {
    reads("[ﬁn\u{2003}\"ﬁn\" ⑴ {ｋ: 1}]", json!(["fin", "ﬁn", "(1)", {"k": 1}]));
}

#[test]
fn a_control_character_needs_quotes() {
    reads("\"\x1B\"", json!("\x1B"));
    fails("[ab\x1B]", "1:4", "U+001B");
}

#[test]
fn a_file_holds_exactly_one_form() {
    fails("1 + 2", "1:3", "found a second");
    fails("print (f)", "1:7", "found a second");
    fails("[]\n[]", "2:1", "found a second");
    fails("1,", "1:2", "outside any array");
    fails("// empty\n", "2:1", "found nothing");
}

#[test]
fn nesting_stops_at_a_thousand() {
    for (open, close) in [("[", "]"), ("{k:", "}"), ("'", "")] {
        let nested = |depth| format!("{}0{}", open.repeat(depth), close.repeat(depth));
        assert!(read_plain(&nested(1000)).is_ok());
        fails(&nested(100_000), &format!("1:{}", 1000 * open.len() + 1), "nested more than 1000");
    }
}

#[test]
fn only_text_that_ended_too_soon_is_incomplete() {
    let is_incomplete = |text| read_plain(text).expect_err(text).is_incomplete();
    for text in
        ["", "(f", "[1,", "{k", "{k:", "k:", "'", "\"tea", "\"tea\\", "\"\\u00", "/*", "k: 1 /*", "⸢x"]
    {
        assert!(is_incomplete(text), "{text}");
    }
    for text in ["(f]", ")", "x y", "[1,,", "{k:}", "\"\\x"] {
        assert!(!is_incomplete(text), "{text}");
    }
}

#[test]
fn the_last_of_repeated_keys_wins_and_each_repeat_is_noted() {
    let sources = Sources::default();
    let source = sources.add("t.jaspr", "k: 1\nm: 2\nk: {n: 3, n: 4}".into()).unwrap();
    let (form, duplicates) = read_noting_duplicates(&source).unwrap();
    assert_eq!(json(&form).to_string(), r#"{"k":{"n":4},"m":2}"#);
    let noted = duplicates.iter().map(|duplicate| {
        let [first, second] = [duplicate.overridden, duplicate.place].map(|place| position(&sources, place));
        format!("{} {first} {second}", duplicate.key)
    });
    assert_eq!(noted.collect::<Vec<_>>(), ["k 1:1 3:1", "n 3:5 3:11"]);
}

#[test]
fn arrays_strings_and_keys_know_their_places() {
    let (sources, form) = read_text("\n é: (f 'x\n  \"s\")");
    let form = form.unwrap();
    let (key, call) = form.as_object().unwrap().iter().next().unwrap();
    let parts = call.as_array().unwrap().iter().map(|part| part.place());
    let places = [key.place(), call.place()].into_iter().chain(parts);
    let positions: Vec<_> = places.map(|place| position(&sources, place)).collect();
    assert_eq!(positions, ["2:2", "2:5", "2:6", "2:8", "3:3"]);
}

#[test]
fn plain_reading_has_no_places_but_says_where_it_failed() {
    let form = read_plain("(f)").unwrap();
    assert_eq!([form.place(), form.as_array().unwrap().get(0).unwrap().place()], [Place::NONE; 2]);
    assert_eq!(read_plain("(f\n é]").err().unwrap().notes, ["at line 2, column 3"]);
}
