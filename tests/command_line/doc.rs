//! `jaspr doc` and `jaspr completions`.

use crate::common::jaspr;

#[track_caller]
fn assert_shows(arguments: &[&str], phrases: &[&str]) -> String {
    let run = jaspr(arguments, "");
    assert_eq!((run.status, run.errors.as_str()), (0, ""), "{arguments:?}");
    for phrase in phrases {
        assert!(run.output.contains(phrase), "wanted {phrase:?} in:\n{}", run.output);
    }
    assert!(!run.output.contains('\x1b'), "{}", run.output);
    run.output
}

#[track_caller]
fn assert_refuses(arguments: &[&str], phrase: &str) {
    let run = jaspr(arguments, "");
    assert_eq!((run.status, run.output.as_str()), (2, ""), "{arguments:?}");
    assert!(run.errors.contains(phrase), "wanted {phrase:?} in:\n{}", run.errors);
}

fn saved(name: &str, text: &str) -> String {
    let path = format!("{}/doc-{name}", env!("CARGO_TARGET_TMPDIR"));
    std::fs::write(&path, text).unwrap();
    path
}

#[test]
fn a_name_shows_its_signature_text_and_example_but_not_its_definition() {
    let text = assert_shows(&["doc", "apply"], &["(apply f arguments)", "Calls `f`", ";= 9"]);
    assert!(!text.contains("$apply") && !text.contains("```"), "{text}");
}

#[test]
fn an_alias_shows_what_its_original_does() {
    for (alias, original) in
        [("first", "hd"), ("λ", "\\"), ("minus", "-"), ("÷", "/"), ("↠", "->>"), ("macro.if", "if")]
    {
        assert_eq!(assert_shows(&["doc", alias], &[]), assert_shows(&["doc", original], &[original]));
    }
}

#[test]
fn a_macro_is_called_one() {
    assert_shows(&["doc", "let*"], &["macro, in core"]);
}

#[test]
fn a_group_or_module_lists_its_names() {
    assert_shows(&["doc", "arrays"], &["(hd xs)", "(range end)"]);
    assert_shows(&["doc", "jaspr.time"], &["built-in module", "(jaspr.time.now!)"]);
}

#[test]
fn the_index_has_the_groups_and_their_names() {
    let text = assert_shows(&["doc"], &["streams", "par-map!", "jaspr.regex.find"]);
    assert!(!text.contains(" %"), "{text}");
}

#[test]
fn an_unknown_name_is_refused_with_near_ones() {
    assert_refuses(&["doc", "fliter"], "`filter`");
    assert_refuses(&["doc", "now"], "`jaspr.time.now!`");
    assert_refuses(&["doc", "time"], "`jaspr.time`");
    assert_refuses(&["doc", "%tick"], "no name");
    assert_refuses(&["doc", ""], "no name");
    assert_refuses(&["doc", "missing.jaspr"], "could not read missing.jaspr");
}

#[test]
fn a_module_shows_its_own_documentation_and_does_not_run() {
    let path = saved(
        "shapes.jaspr",
        "\u{FEFF}$module: shapes\r\n$doc: \"Plane figures.\"\r\n$export: {area: square}\r\n\
         doc.square: \"The area of a square.\"\r\nsquare: (fn side (* side side))\r\nhidden: (print! 'ran)",
    );
    let text =
        assert_shows(&["doc", &path], &["shapes", "Plane figures.", "(area side)", "The area of a square."]);
    assert!(!text.contains("hidden") && !text.contains("ran"), "{text}");
    assert_eq!(assert_shows(&["doc", &path, "area"], &[]), "(area side)\n  The area of a square.\n");
    assert_refuses(&["doc", &path, "aera"], "did you mean `area`?");
}

#[test]
fn a_literate_module_has_documentation_and_a_script_has_none() {
    let literate = saved("twice.md", "# Twice\n\n    macro.twice: (fn x x)\n    doc.twice: \"Again.\"\n");
    assert_shows(&["doc", &literate], &["(twice x)  macro", "Again."]);
    assert_refuses(&["doc", &saved("script.jaspr", "(print! 1)")], "is a script");
}

#[test]
fn each_shell_gets_completions_for_the_commands() {
    for shell in ["bash", "zsh", "fish", "elvish", "powershell"] {
        assert_shows(&["completions", shell], &["jaspr", "repl", "threads"]);
    }
    assert_refuses(&["completions", "cmd"], "possible values");
}
