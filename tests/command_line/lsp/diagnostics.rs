//! Errors and warnings, and their corrections.

use serde_json::json;

use super::client::Editor;
use crate::common::project::assert_has;

#[test]
fn they_follow_each_edit_and_go_when_the_file_is_closed() {
    let mut editor = Editor::new(&[]);
    editor.show("a.jaspr", "$main: (print! \"😀é\" (revers [])\r\n  (inc 1 2))");
    assert_eq!(
        editor.findings("a.jaspr"),
        ["NoBinding a.jaspr: $main: (print! \"😀é\" («revers» [])", "BadArgs a.jaspr:   «(inc 1 2)»)"]
    );
    let first = editor.diagnostics_once("a.jaspr", |_| true).remove(0);
    assert_eq!(first["message"], "`revers` is not bound\nhint: did you mean `reverse`?");
    assert_eq!(first["severity"], 1);

    editor.show("a.jaspr", "a: (f 1\nb: 2");
    assert_eq!(editor.findings("a.jaspr"), ["SyntaxError a.jaspr: a: «(»f 1"]);
    editor.show("a.jaspr", "poll!: (fn (do (sleep 1000) (poll!)))");
    assert_eq!(editor.diagnostics_once("a.jaspr", |_| true)[0]["severity"], 2);
    editor.close("a.jaspr");
    editor.diagnostics_once("a.jaspr", <[_]>::is_empty);
}

#[test]
fn a_literate_file_is_checked_and_prose_is_not() {
    let mut editor = Editor::new(&[]);
    editor.show("page.md", "Text\n\n    a: 1\n\n> ```jaspr\n> (+ a\n>    b) ;= c\n> ```\n");
    assert_eq!(editor.findings("page.md"), ["NoBinding page.md: >    «b») ;= c"]);
    editor.show("notes.md", "```\nls -l (\n```\n");
    assert!(editor.findings("notes.md").is_empty());
    editor.show("untitled:Untitled-1", "(inc nothing)");
    assert_eq!(editor.findings("untitled:Untitled-1"), ["NoBinding untitled:Untitled-1: (inc «nothing»)"]);
}

#[test]
fn an_import_is_what_the_editor_has_saved_or_not() {
    let mut editor = Editor::new(&[("lib/util.jaspr", "old: 1")]);
    editor
        .show("lib/main.jaspr", "$import: {u: \"./util.jaspr\", n: \"./new.jaspr\"}\n$main: (+ u.fresh n.b)");
    assert_has(&editor.findings("lib/main.jaspr")[0], &["ReadFailed", "«\"./new.jaspr\"»"]);

    editor.show("lib/new.jaspr", "$import: [\"./util.jaspr\"]\nb: 2");
    editor.diagnostics_once("lib/main.jaspr", |all| all.len() == 1 && all[0]["code"] == "NoBinding");
    editor.show("lib/util.jaspr", "fresh: 1");
    editor.diagnostics_once("lib/main.jaspr", <[_]>::is_empty);

    editor.show("lib/util.jaspr", "\nfresh: (");
    let broken = editor.diagnostics_once("lib/main.jaspr", |all| !all.is_empty()).remove(0);
    assert_has(broken["message"].as_str().unwrap(), &["util.jaspr:2: this `(` is never closed"]);
    assert_has(&editor.findings("lib/main.jaspr")[0], &["«\"./util.jaspr\"»"]);

    editor.close("lib/util.jaspr");
    editor.diagnostics_once("lib/main.jaspr", |all| all.len() == 1 && all[0]["code"] == "NoBinding");
    editor.project.write("lib/util.jaspr", "fresh: 3");
    editor.notify("workspace/didChangeWatchedFiles", json!({"changes": []}));
    editor.diagnostics_once("lib/main.jaspr", <[_]>::is_empty);
}

#[test]
fn an_included_file_sees_the_names_of_the_whole() {
    let mut editor =
        Editor::new(&[("whole.jaspr", "$include: [\"./part.jaspr\"]\na: wrong"), ("part.jaspr", "")]);
    editor.show("part.jaspr", "b: (+ a missing)");
    assert_eq!(editor.findings("part.jaspr"), ["NoBinding part.jaspr: b: (+ a «missing»)"]);
}

#[test]
fn only_macros_run_and_they_reach_nothing() {
    let mut editor = Editor::new(&[]);
    let trace = editor.project.0.join("trace").display().to_string();
    let write = format!("(jaspr.file.write! \"x\" {trace:?})");
    editor.show(
        "a.jaspr",
        &format!("macro.loud: (fn (seq (print! 'noise) 1))\nmacro.bold: (fn {write})\nx: {write}\n$main: (seq (loud) {write}\n(bold))"),
    );
    assert_eq!(editor.findings("a.jaspr"), ["NotChecked a.jaspr: «(bold)»)"]);
    assert!(!editor.project.0.join("trace").exists());
}

const ENDLESS: &str = "spin: (fn n (spin n))\nmacro.m: (fn (spin 0))\n$main: (m|)";

#[test]
fn a_macro_that_loops_holds_up_no_navigation_and_no_later_check() {
    let mut editor = Editor::uninitialized(&[], &["--timeout", "100000"]);
    editor.initialize(json!({}));
    for _ in 0..3 {
        assert_eq!(
            editor.ask("hover", "a.jaspr", ENDLESS)["contents"],
            json!({"kind": "plaintext", "value": "(m)"})
        );
    }
    editor.show("b.jaspr", "(inc)");
    assert_eq!(editor.findings("b.jaspr"), ["BadArgs b.jaspr: «(inc)»"]);
    // Code actions alone wait for the check, until an edit outdates them.
    let (document, start) = (json!({"uri": editor.uri("a.jaspr")}), json!({"line": 0, "character": 0}));
    let params = json!({"textDocument": document, "range": {"start": start, "end": start}, "context": {"diagnostics": []}});
    editor.send(&json!({"id": "early", "method": "textDocument/codeAction", "params": params}).to_string());
    editor.show("a.jaspr", "a: 1");
    assert_eq!(editor.response()["error"]["code"], -32801);
    assert!(editor.findings("a.jaspr").is_empty());
    editor.show("a.jaspr", ENDLESS);
    editor.request("shutdown", json!(null)).unwrap();
    assert_eq!(editor.finish(), Some(0));
}

#[test]
fn a_macro_that_loops_is_reported() {
    let mut editor = Editor::uninitialized(&[], &["--timeout", "0.2"]);
    editor.initialize(json!({}));
    editor.show("a.jaspr", ENDLESS);
    assert_eq!(editor.findings("a.jaspr"), ["Timeout a.jaspr: $main: «(m)»"]);
}

/// The kind of each code action at the cursor, whether it is preferred, and the text that it leaves.
fn corrections(editor: &mut Editor, marked: &str, waits: bool) -> Vec<(String, bool, String)> {
    let position = editor.show("a.jaspr", marked);
    if waits {
        editor.findings("a.jaspr");
    }
    let actions = editor.ask_at("codeAction", "a.jaspr", &position, "").unwrap();
    let outcome = |action: &serde_json::Value| {
        let kind = action["kind"].as_str().unwrap().to_owned();
        (kind, action["isPreferred"] == true, editor.applied(&action["edit"]).remove(0).1)
    };
    actions.as_array().unwrap().iter().map(outcome).collect()
}

#[test]
fn a_fix_is_a_code_action_even_before_the_check_is_over() {
    let text = |first, second| format!("é: (fn ({first} (sleep 1) (é)))\nb: (fn ({second} (sleep 1) (b)))");
    for waits in [false, true] {
        assert_eq!(
            corrections(&mut Editor::new(&[]), &text("d|o", "do"), waits),
            [
                ("quickfix".into(), true, text("seq", "do")),
                ("source.fixAll".into(), false, text("seq", "seq"))
            ]
        );
    }
}

#[test]
fn a_slip_can_be_respelled() {
    let mut editor = Editor::new(&[]);
    for (marked, expected) in [
        ("(rev|ers [])", "(reverse [])"),
        ("(fn total {tot|l})", "(fn total {totl: total})"),
        ("$mai|m: 1", "$main: 1"),
    ] {
        assert_eq!(corrections(&mut editor, marked, true), [("quickfix".into(), false, expected.into())]);
    }
    assert_eq!(corrections(&mut editor, "(inc| (revers []))", true), []);
}
