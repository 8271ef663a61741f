//! Hover, completion, signatures, definitions, references, symbols and formatting.

use serde_json::{Value, json};

use super::client::{Editor, edited};
use crate::common::project::assert_has;

const UTIL: (&str, &str) = (
    "lib/é util.jaspr",
    "$doc: \"Helpers.\"\n$export: {twice: double, clamp}\ndoc.double: \"Twice `n`.\"\ndouble: (fn n (* 2 n))\n\n\
     ; Keeps it\n; in range.\nclamp: (fn high n (min high n) . low high ... more 0)\nprivate: (double 1)",
);

const IMPORT: &str = "$import: {u: \"./lib/é util.jaspr\", t: jaspr.time}\n";

fn texts(list: &Value, key: &str) -> Vec<String> {
    list.as_array().unwrap().iter().map(|item| item[key].as_str().unwrap().to_owned()).collect()
}

#[test]
fn hover_shows_signatures_and_documentation() {
    let mut editor = Editor::new(&[UTIL]);
    let mut hover = |code: &str| {
        let answer = editor.ask("hover", "a.jaspr", &format!("{IMPORT}a: {code}"));
        answer["contents"]["value"].as_str().unwrap_or_default().to_owned()
    };
    assert_eq!(hover("(u.tw|ice 1)"), "```jaspr\n(u.twice n)\n```\n\nTwice `n`.");
    assert_eq!(
        hover("u.clamp|"),
        "```jaspr\n(u.clamp high n)\n(u.clamp low high ... more)\n```\n\nKeeps it\nin range."
    );
    assert_has(&hover("(|u.twice 1)"), &["util.jaspr", "Helpers."]);
    assert_has(&hover("(ap|ply f [])"), &["(apply f arguments)", "Calls `f`", ";= 9"]);
    assert_has(&hover("(t.no|w!)"), &["(jaspr.time.now!)"]);
    assert_has(&hover("(|λ inc _)"), &["A function of one argument"]);
    assert_eq!(hover("(let {apply: (+ 1 2)} ap|ply)"), "```jaspr\napply: (+ 1 2)\n```");
    assert_eq!([hover("'ap|ply"), hover("(f \"ap|ply\")"), hover("1 ; ap|ply")], [""; 3]);
}

#[test]
fn a_definition_is_found_by_the_rules_of_scope() {
    let mut editor = Editor::new(&[UTIL, ("part.jaspr", "shared: 1")]);
    for (code, expected) in [
        ("(u.tw|ice 1)", "«double»: (fn"),
        ("sha|red", "part.jaspr: «shared»"),
        ("(fn x (fn [y ... x] x|))", "... «x»]"),
        ("(let* x 1 x (inc x|) x)", "(let* «x» 1"),
        ("(let {x: y|, y: 1} x)", "«y»: 1"),
        ("(fn x (case 1 x 2 _ x|))", "(fn «x»"),
        ("(fn x 1 . y a|)", "«a»: "),
        ("(select (recv! a) {value} valu|e)", "{«value»}"),
        ("(loop-as again {n: 1} (again {n|: 2}))", "{«n»: 1}"),
        ("(map (\\x inc x|) [])", "(«\\x» inc"),
        ("(with it 1 it|)\nmacro.with: (fn name value body `(let* ~name ~value ~body))", "(with «it» 1"),
        ("(fn m (m| 1))\nmacro.m: (fn x x)", "«macro.m»"),
        ("(fn attempt (attempt| 1))", "(fn «attempt»"),
        ("(fn x (+ \"never closed\nb: (fn y (inc y|", "(fn «y»"),
        ("(fn x (let {y: (inc x} (+ y|\nb: 1", "{«y»:"),
    ] {
        let found =
            editor.ask("definition", "a.jaspr", &format!("{IMPORT}$include: \"./part.jaspr\"\na: {code}"));
        assert!(!found.is_null(), "{code}");
        assert_has(&editor.marked(&found["uri"], &found["range"]), &[expected]);
    }
    assert_eq!(
        editor.ask("definition", "a.jaspr", "$import: [\"./pa|rt.jaspr\"]")["uri"],
        editor.uri("part.jaspr")
    );
    assert_eq!(editor.ask("definition", "a.jaspr", "(in|c 1)"), Value::Null);
}

#[test]
fn references_are_found_in_files_that_are_not_open() {
    let page = "Use `double`.\n\n    $import: [\"./lib/é util.jaspr\"]\n\n>     (twice 1) ;= twice\n";
    let mut editor = Editor::new(&[UTIL, ("page.md", page), ("other.jaspr", "double: 1\nb: double")]);
    editor.show(UTIL.0, UTIL.1);
    editor.findings(UTIL.0);
    editor.project.write("late.jaspr", format!("{IMPORT}a: u.twice"));
    let found = editor.ask("references", UTIL.0, &UTIL.1.replace("(double 1", "(dou|ble 1"));
    let lines: Vec<_> =
        found.as_array().unwrap().iter().map(|it| editor.marked(&it["uri"], &it["range"])).collect();
    assert_eq!(
        lines,
        [
            "late.jaspr: a: u.«twice»",
            "lib/é util.jaspr: $export: {«twice»: double, clamp}",
            "lib/é util.jaspr: $export: {twice: «double», clamp}",
            "lib/é util.jaspr: doc.«double»: \"Twice `n`.\"",
            "lib/é util.jaspr: «double»: (fn n (* 2 n))",
            "lib/é util.jaspr: private: («double» 1)",
            "page.md: >     («twice» 1) ;= twice",
        ]
    );
    let highlights = editor.ask("documentHighlight", "a.jaspr", "(fn x| (+ x (fn x x)))");
    assert_eq!(highlights.as_array().unwrap().iter().map(|it| &it["kind"]).collect::<Vec<_>>(), [3, 2]);
}

#[test]
fn completion_offers_what_is_in_scope_the_nearest_first() {
    let mut editor = Editor::new(&[UTIL]);
    let mut offered = |code: &str| {
        texts(&editor.ask("completion", "a.jaspr", &format!("{IMPORT}{code}"))["items"], "label")
    };
    assert_eq!(
        offered("a: (fn outer (let {inner: 1} (+ |\nb: (fn other 1)")[..4],
        ["inner", "outer", "a", "b"]
    );
    assert_eq!(offered("a: (u.|")[..2], ["u.clamp", "u.twice"]);
    assert_eq!(offered("a: (t.no|)")[0], "t.now!");
    assert_eq!(offered("a: (fn r-a-n-g (rang|))")[..1], ["range"]);
    assert!(offered("a: (fn r-a-n-g (rang|))").contains(&"r-a-n-g".into()));
    #[cfg(feature = "http")]
    assert!(offered("a: (jaspr.ht|)")[..3].iter().all(|name| name.starts_with("jaspr.ht")));
    assert!(
        offered("a: (seq-l|)").contains(&"seq-let".into())
            && !offered("a: (f seq-l|)").contains(&"seq-let".into())
    );
    assert_eq!(offered("$imp|"), ["$import"]);
    assert_eq!(offered("$export: [fo|]\nfoo: 1")[0], "foo");
    for silent in ["a: (f \"x ma|\")", "a: 1 ; ma|", "a: (fn ma| 1)", "a: 'ma|"] {
        assert_eq!(offered(silent), [""; 0], "{silent}");
    }
    let mut offered = |text: &str| texts(&editor.ask("completion", "a.jaspr", text)["items"], "label");
    assert_eq!(offered("$import: {\"./lib/é util.jaspr\": [|]}"), ["clamp", "twice"]);
    assert_eq!(offered("$import: {r: jaspr.reg|}"), ["jaspr.regex"]);

    let item = editor.ask("completion", "a.jaspr", &format!("{IMPORT}a: (f '😀 u.tw|)"))["items"][0].take();
    assert_eq!(
        (&item["detail"], &item["documentation"]["value"]),
        (&json!("(u.twice n)"), &json!("Twice `n`."))
    );
    assert_has(&edited(&editor.text("a.jaspr"), &json!([item["textEdit"]])), &["(f '😀 u.twice)"]);
}

#[test]
fn a_signature_marks_the_argument_at_the_cursor() {
    let mut editor = Editor::new(&[UTIL]);
    for (code, label, parameter) in [
        ("(apply |", "(apply f arguments)", "f"),
        ("(apply inc| [])", "(apply f arguments)", "f"),
        ("(apply (fn x x) {a: |\nb: 1", "(apply f arguments)", "arguments"),
        ("(apply (u.twice |) [])", "(u.twice n)", "n"),
        ("(u.clamp 1 2 3 |)", "(u.clamp low high ... more)", "more"),
        ("(-> 1 (u.clamp |))", "(u.clamp high n)", "n"),
        ("(let {f: (fn {a, b} [c] 1)} (f 1 |))", "(f {a, b} [c])", "[c]"),
    ] {
        let help = editor.ask("signatureHelp", "a.jaspr", &format!("{IMPORT}a: {code}"));
        let [signature, active] =
            ["activeSignature", "activeParameter"].map(|it| help[it].as_u64().expect(code) as usize);
        let signature = &help["signatures"][signature];
        assert_eq!(
            [&signature["label"], &signature["parameters"][active]["label"]],
            [label, parameter],
            "{code}"
        );
    }
}

#[test]
fn symbols_are_the_entries_of_a_module_even_a_broken_one() {
    let mut editor = Editor::new(&[UTIL]);
    for text in [
        "$doc: 1\nf: (fn x (g \"open\nmacro.m: (fn 1))\ntest.t: 1\n$main: 2",
        "{\n  ; Braces.\n  f: (fn x (g\n  macro.m:\n  \"test.t\": 1\n  $main: 2\n}",
    ] {
        assert_eq!(
            texts(&editor.ask("documentSymbol", "a.jaspr", text), "name"),
            ["f", "macro.m", "test.t", "$main"]
        );
    }
    assert_eq!(
        texts(&editor.request("workspace/symbol", json!({"query": "DBL"})).unwrap(), "name"),
        ["double"]
    );
}

#[test]
fn formatting_keeps_the_line_ends_and_leaves_a_broken_file_alone() {
    let mut editor = Editor::new(&[]);
    let text = "\u{FEFF}é:(f  \"😀\"  1\r\n2 )";
    assert_eq!(
        edited(text, &editor.ask("formatting", "a.jaspr", text)),
        "\u{FEFF}é: (f \"😀\" 1\r\n      2)\r\n"
    );
    assert_eq!(editor.ask("formatting", "a.jaspr", "a:  ("), Value::Null);
}
