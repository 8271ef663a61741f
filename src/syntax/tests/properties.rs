//! What holds for every input.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use serde_json::Value as Json;

use super::read_text;
use crate::fuzzing::{self, agrees};
use crate::syntax::{Diagnostic, Sources, read_plain};
use crate::value::{Place, equal, notation};

/// Text made of the pieces that mean most to the reader and to Markdown.
pub(crate) fn tricky_text(pieces: usize) -> impl Strategy<Value = String> {
    const PIECES: &str = "(|)|[|]|{|}|,|:|;|;=|'|`|~|@|\"|\\|\\u|d83d|/*|*/|//|#!| |\t|\n|\r|\n\n    |\n>     |\n```\n|- \
                          |“|”|«|»|⸢|⸣|⸤|【|】|k|k: |1|.|e|null|$unquote|ﬁ|語|e\u{301}|\u{200D}|\u{FEFF}|\0";
    let piece = prop_oneof![
        9 => select(PIECES.split('|').collect::<Vec<_>>()).prop_map(String::from),
        1 => any::<char>().prop_map(String::from),
    ];
    vec(piece, 0..pieces).prop_map(|pieces| pieces.concat())
}

fn any_json() -> impl Strategy<Value = Json> {
    let leaf = prop_oneof![
        any::<Option<bool>>().prop_map(Json::from),
        any::<i64>().prop_map(Json::from),
        any::<f64>().prop_map(Json::from),
        tricky_text(4).prop_map(Json::from),
    ];
    leaf.prop_recursive(4, 32, 4, |inner| {
        prop_oneof![
            vec(inner.clone(), 0..4).prop_map(Json::from),
            vec((tricky_text(3), inner), 0..4).prop_map(Json::from_iter),
        ]
    })
}

/// Reads the bytes in every way, and checks that a report can be shown for any place in them.
fn check_reports(bytes: &[u8], offset: u32) {
    fuzzing::reader(bytes);
    fuzzing::literate(bytes);
    fuzzing::from_json(bytes);
    let sources = Sources::default();
    let _ = sources.add_bytes("t", bytes);
    let (text, place) = (String::from_utf8_lossy(bytes), Place(offset));
    let anywhere = Diagnostic::new("Kind", text.clone()).at(place).related(place, text).chain(vec![place]);
    assert!(anywhere.render(&sources, true).contains("Kind"));
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_json_reads_as_serde_json_reads_it(json in any_json()) {
        for text in [format!("{json}"), format!("{json:#}")] {
            prop_assert!(agrees(&read_text(&text).1.unwrap(), &serde_json::from_str(&text).unwrap()), "{text}");
        }
    }

    #[test]
    fn any_escapes_that_serde_json_accepts_read_the_same(units in vec(any::<u16>(), 0..4), character: char) {
        let units = units.into_iter().chain(character.encode_utf16(&mut [0; 2]).to_vec());
        let text = format!("\"{}\"", units.map(|unit| format!("\\u{unit:04X}")).collect::<String>());
        let value = read_plain(&text).unwrap();
        prop_assert!(serde_json::from_str(&text).ok().is_none_or(|json| agrees(&value, &json)), "{text}");
    }

    #[test]
    fn printing_then_reading_is_the_identity(json in any_json(), code in tricky_text(8)) {
        for value in [json.to_string(), format!("({code})")].iter().flat_map(|text| read_plain(text)) {
            let printed = notation(&value).unwrap();
            prop_assert!(read_plain(&printed).is_ok_and(|again| equal(&again, &value)), "{printed}");
        }
    }

    #[test]
    fn no_text_makes_reading_or_rendering_panic(text in tricky_text(30), offset in 0..60_u32) {
        check_reports(text.as_bytes(), offset);
    }

    #[test]
    fn no_bytes_make_reading_or_rendering_panic(
        mark in select(vec![&b""[..], b"\xFF\xFE", b"\xFE\xFF", b"\xEF\xBB\xBF"]),
        bytes in vec(any::<u8>(), 0..40),
        offset in 0..60_u32,
    ) {
        check_reports(&[mark, &bytes].concat(), offset);
    }
}
