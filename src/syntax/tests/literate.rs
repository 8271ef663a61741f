//! Code in Markdown.

use serde_json::json;

use super::{assert_error, json, position};
use crate::syntax::{Diagnostic, Literate, Sources, read_literate};

fn read_markdown(text: &str) -> (Sources, Result<Literate, Diagnostic>) {
    let sources = Sources::default();
    let literate = sources.add("t.md", text.to_owned()).and_then(|source| read_literate(&source));
    (sources, literate)
}

#[test]
fn the_module_is_every_jaspr_block_outside_a_quote() {
    let text = "# Title\n\n    a: 1, b: 2\n\n```jaspr\nc: 3\nd: 4\n```\n```sh\nls -l\n```\n\n\
                - item\n\n  ```\n  e: \"x\n  y\"\n  ```\n\n>     (f)\n";
    let module = read_markdown(text).1.unwrap().module;
    assert_eq!(json(&module), json!({"a": 1, "b": 2, "c": 3, "d": 4, "e": "x\ny"}));
}

#[test]
fn prose_alone_is_an_empty_module() {
    assert_eq!(json(&read_markdown("Just `words`.\n\n    ; and a remark").1.unwrap().module), json!({}));
}

#[test]
fn examples_keep_their_places_and_expectations() {
    let text =
        "> ```jaspr\n> 1 (g ;= inside\n>    y) ;= [1, 2] ; why\n> ;=====\n> z\n> ;= null\n> ```\n\n>\t\t(h)";
    let (sources, literate) = read_markdown(text);
    let examples = literate.unwrap().examples;
    let found = examples.iter().map(|example| {
        json!([
            position(&sources, example.place),
            json(&example.form),
            example.expected.iter().map(json).collect::<Vec<_>>()
        ])
    });
    let expected =
        json!([["2:3", 1, []], ["2:5", ["g", "y"], [[1, 2]]], ["5:3", "z", [null]], ["9:4", ["h"], []]]);
    assert_eq!(found.collect::<serde_json::Value>(), expected);
    assert_eq!(position(&sources, examples[1].form.as_array().unwrap().get(1).unwrap().place()), "3:6");
    assert_eq!(sources.excerpt(examples[1].place).unwrap(), "(g y)");
}

#[test]
fn an_example_is_not_in_the_definition_above_it() {
    let (sources, literate) = read_markdown("    f: (g)\n\n>     (f)");
    let literate = literate.unwrap();
    let (key, body) = literate.module.as_object().unwrap().iter().next().unwrap();
    sources.name_definition(key.place(), key.as_str());
    assert_eq!(sources.definition_at(body.place()).as_deref(), Some("f"));
    assert_eq!(sources.definition_at(literate.examples[0].place), None);
}

#[test]
fn errors_point_into_the_markdown_file() {
    for (text, at, message) in [
        ("Text\n\n    f: (g\n\nMore\n\n    h: 1", "3:8", "never closed"),
        ("Text\n\n    f: (g", "3:8", "never closed"),
        (">     (f) ;=\n>     (g)", "1:11", "expected data"),
        (">     (f) ;= 1 2", "1:16", "found more"),
        (">     ;= 1", "1:7", "expected a form"),
    ] {
        let (sources, literate) = read_markdown(text);
        assert_error(&sources, literate.err(), at, message);
    }
}

#[test]
fn the_quoted_forms_in_the_syntax_page_read_as_it_says() {
    let examples = read_markdown(include_str!("../../../docs/syntax.md")).1.unwrap().examples;
    assert!(!examples.is_empty());
    for example in examples {
        assert_eq!(json(&example.form), json!(["", json(&example.expected.unwrap())]));
    }
}
