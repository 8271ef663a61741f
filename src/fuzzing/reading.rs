//! The readers: of Jaspr, of literate Jaspr, of JSON and of the guests.

use std::sync::Arc;

use serde_json::Value as Json;

use crate::syntax::{Diagnostic, Source, Sources, read, read_literate, read_plain};
use crate::value::{self, Place, Value, equal, notation, to_json};

/// A file reads or has a report. What it holds can be printed and read again, and JSON means what it
/// means to serde_json.
pub fn reader(bytes: &[u8]) {
    let sources = Sources::default();
    let Some(source) = decoded(bytes, &sources) else { return };
    let json = serde_json::from_str::<Json>(source.text());
    match read(&source) {
        Ok(form) => {
            assert!(json.is_err() || json.is_ok_and(|json| agrees(&form, &json)), "read as {form:?}");
            assert_reads_back(&form);
            sources.excerpt(form.place());
        }
        Err(error) => {
            assert!(json.is_err(), "JSON was refused: {}", error.message);
            assert_reportable(&error, &sources);
        }
    }
}

/// A file in a guest language reads or has a report.
pub fn guest(language: &str, bytes: &[u8]) {
    let (guest, sources) = (crate::guest::named(language).expect("its feature is on"), Sources::default());
    if let Some(Err(error)) = decoded(bytes, &sources).map(|source| guest.read(&source)) {
        assert_reportable(&error, &sources);
    }
}

/// Kenpali Code reads or has a report, and its JSON is a Kenpali program with the same warnings and static error.
pub fn kenpali_code(bytes: &[u8]) {
    let [code, json] =
        ["kenpali-code", "kenpali"].map(|name| crate::guest::named(name).expect("its feature is on"));
    let sources = Sources::default();
    let Some(source) = decoded(bytes, &sources) else { return };
    let findings = |guest: &dyn crate::guest::Guest, program| -> Vec<_> {
        let all =
            [guest.warnings(&program), guest.remarks(&program), Vec::from_iter(guest.mistake(&program))];
        let all = all.iter().flatten().inspect(|finding| assert_reportable(finding, &sources));
        all.map(|finding| finding.message.clone()).collect()
    };
    let expected = match code.read(&source) {
        Ok(program) => findings(code, program),
        Err(error) => return assert_reportable(&error, &sources),
    };
    let converted =
        sources.add("converted", code.convert(&source).expect("it was read")).expect("it is short");
    let program = json.read(&converted).unwrap_or_else(|error| panic!("{}", error.message));
    // Both notations have the same tree, so a key that the parser made up would be warned of in both.
    assert!(!expected.iter().any(|message| message.starts_with("the key `")), "{}", converted.text());
    assert_eq!(findings(json, program), expected, "{}", converted.text());
}

/// A Markdown file reads or has a report, and code means the same in a block as in a file of its own.
pub fn literate(bytes: &[u8]) {
    let sources = Sources::default();
    let Some(source) = decoded(bytes, &sources) else { return };
    match read_literate(&source) {
        Ok(file) => {
            let examples = file.examples.iter().map(|example| example.place);
            let duplicates = file.duplicates.iter().flat_map(|key| [key.overridden, key.place]);
            examples.chain(duplicates).for_each(|place| assert_shown(place, &sources));
        }
        Err(error) => assert_reportable(&error, &sources),
    }

    let code = format!("{}\n", source.text());
    if let Ok(form) = read_plain(&code)
        && !code.contains("```")
        // A second byte-order mark is no longer at the start of the file once it is in a block.
        && !code.starts_with('\u{FEFF}')
    {
        let fenced = sources.add("fenced", format!("```jaspr\n{code}```\n")).expect("it is short");
        let module = read_literate(&fenced).unwrap_or_else(|error| panic!("{}", error.message)).module;
        assert!(equal(&module, &form), "{module:?} in a block, {form:?} alone");
    }
}

/// `from-json` accepts what serde_json accepts, with the same meaning, and `to-json` undoes it. Beyond
/// that it takes only deeper nesting and halves of surrogate pairs.
pub fn from_json(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    let (ours, theirs) = (value::from_json(&text), serde_json::from_str::<Json>(&text));
    match (&ours, theirs) {
        (Ok(value), Ok(json)) => assert!(agrees(value, &json), "read as {value:?}"),
        (Ok(_), Err(refusal)) => {
            let excuses = ["recursion limit", "surrogate", "end of hex escape"];
            assert!(excuses.iter().any(|excuse| refusal.to_string().contains(excuse)), "{refusal}");
        }
        (Err(_), theirs) => assert!(theirs.is_err(), "JSON was refused"),
    }
    if let Ok(value) = ours {
        let printed = to_json(&value).expect("what was read is JSON");
        assert!(value::from_json(&printed).is_ok_and(|again| equal(&again, &value)), "{printed}");
    }
}

fn decoded(bytes: &[u8], sources: &Sources) -> Option<Arc<Source>> {
    sources.add_bytes("input", bytes).inspect_err(|error| assert_reportable(error, sources)).ok()
}

fn assert_reads_back(form: &Value) {
    let printed = notation(form).expect("what was read can be printed");
    assert!(read_plain(&printed).is_ok_and(|again| equal(&again, form)), "printed as {printed}");
}

fn assert_shown(place: Place, sources: &Sources) {
    assert_reportable(&Diagnostic::new("Kind", "message").at(place), sources);
}

fn assert_reportable(error: &Diagnostic, sources: &Sources) {
    let location = sources.locate(error.place).expect("a report has a place");
    let report = error.render(sources, false);
    assert!(report.contains(&location.to_string()), "{location} is not in\n{report}");
}

/// Compares as serde_json would, had it one number type, and minds the order of keys.
pub(crate) fn agrees(value: &Value, json: &Json) -> bool {
    match json {
        Json::Null => matches!(value, Value::Null),
        Json::Bool(boolean) => equal(value, &Value::from(*boolean)),
        Json::Number(number) if number.is_i64() => value.as_integer() == number.as_i64(),
        Json::Number(number) => value.as_double() == number.as_f64(),
        Json::String(string) => value.as_str() == Some(string),
        Json::Array(elements) => value.as_array().is_some_and(|array| {
            array.len() == elements.len()
                && array.iter().zip(elements).all(|(ours, theirs)| agrees(ours, theirs))
        }),
        Json::Object(entries) => value.as_object().is_some_and(|object| {
            let mut pairs = object.iter().zip(entries);
            object.len() == entries.len()
                && pairs.all(|(ours, theirs)| ours.0.as_str() == theirs.0 && agrees(ours.1, theirs.1))
        }),
    }
}
