//! A rename changes one binding and all its uses, or is refused.

use super::client::Editor;
use crate::common::project::assert_has;

/// The new texts of the files that change, or why none does.
fn rename(editor: &mut Editor, marked: &str, name: &str) -> Result<Vec<(String, String)>, String> {
    let position = editor.show("a.jaspr", marked);
    let answer = editor.ask_at("rename", "a.jaspr", &position, name);
    answer.map(|edit| editor.applied(&edit)).map_err(|error| error["message"].as_str().unwrap().to_owned())
}

const MACROS: &str = "
macro.with: (fn name value body `(let* ~name ~value ~body))
macro.all: (fn* parts `([] ~@parts))
macro.aif: (fn test then `(let* it ~test (if it ~then)))
macro.named: (fn name `([] '~name ~name))
macro.backwards: (fn* parts (reverse parts))
macro.sneaky: (fn ([] 'inc 'hidden))
macro.both: (fn form `([] ~form (let* x 5 ~form)))";

/// Each program gives the same before and after.
#[test]
fn exactly_one_binding_changes_and_the_program_gives_the_same() {
    let mut editor = Editor::new(&[]);
    for (marked, expected) in [
        (
            "((fn x| ([] x ((fn x x) 2) 'x \"x\" {x: x})) 1)",
            "((fn new ([] new ((fn x x) 2) 'x \"x\" {x: new})) 1)",
        ),
        ("(let* x 1 x| (inc x) x)", "(let* x 1 new (inc x) new)"),
        ("(let {y: value.x, x|: 1} {x, y})", "(let {y: value.new, new: 1} {x: new, y})"),
        ("(case {x: '[1 2]} {x|} x [x] x)", "(case {x: '[1 2]} {x: new} new [x] x)"),
        ("((fn [_ ... x] x| . x x) '[1 2])", "((fn [_ ... new] new . x x) '[1 2])"),
        ("(let* x| 1 (try (throw x) x x))", "(let* new 1 (try (throw new) x x))"),
        ("(let* x| 1 ([] x ((\\x + x 1) x)))", "(let* new 1 ([] new ((\\x + x 1) new)))"),
        ("(let* x 1 (->> x (let* x| 2)))", "(let* x 1 (->> new (let* new 2)))"),
        (
            "(let* x| 2 (loop-as go {x} (if x (go {x: 0}) 9)))",
            "(let* new 2 (loop-as go {x: new} (if x (go {x: 0}) 9)))",
        ),
        (
            "(let* x 2 (loop-as go {x} (if x| (let* x 0 (go {x})) 9)))",
            "(let* x 2 (loop-as go {new: x} (if new (let* x 0 (go {new: x})) 9)))",
        ),
        (
            "(let {x|: 1, macro.x: (fn 2), check.x: (fn null)} x)",
            "(let {new: 1, macro.new: (fn 2), check.new: (fn null)} new)",
        ),
        ("(let {x: 1} (with x| (inc x) (all x x)))", "(let {x: 1} (with new (inc x) (all new new)))"),
        (
            "[\"let\", {\"x\": 1}, [\"+\", \"x|\", \"\\u0078\"]]",
            "[\"let\", {\"new\": 1}, [\"+\", \"new\", \"new\"]]",
        ),
        ("(let {ｘ: 1} (+ x| ｘ))", "(let {new: 1} (+ new new))"),
        ("(m 1))\nx|: 5\nmacro.m: (fn x `(+ x ~x)", "(m 1))\nnew: 5\nmacro.m: (fn x `(+ new ~x)"),
        ("(m 1))\nx: 5\nmacro.m: (fn x| `(+ x ~x)", "(m 1))\nx: 5\nmacro.m: (fn new `(+ x ~new)"),
        ("(m))\nmacro.m: (fn `(let* .x|. 1 .x.)", "(m))\nmacro.m: (fn `(let* .new. 1 .new.)"),
        (
            "(+ x (x| 2)))\nx: 1\ndoc.x: \"x\"\ncheck.x: (fn _ null)\nmacro.x: (fn a a",
            "(+ new (new 2)))\nnew: 1\ndoc.new: \"x\"\ncheck.new: (fn _ null)\nmacro.new: (fn a a",
        ),
    ] {
        let [marked, expected] = [marked, expected].map(|code| format!("$main: (print! {code}){MACROS}"));
        assert_eq!(rename(&mut editor, &marked, "new"), Ok(vec![("a.jaspr".into(), expected.clone())]));
        let [before, after] = [marked.replace('|', ""), expected].map(|text| {
            let run = editor.project.jaspr(&["run", &editor.project.file("run", &text)]);
            (run.status, run.output)
        });
        assert_eq!((before.0, &before), (0, &after), "{marked}");
    }
}

#[test]
fn what_could_change_the_program_is_refused() {
    let mut editor = Editor::new(&[]);
    for (code, name, why) in [
        ("(fn x| (fn y (+ x y)))", "y", "the `x` at a.jaspr:1 would then mean something else"),
        ("(fn y (fn x| (+ x y)))", "y", "the `y` at"),
        ("(fn x| (map x []))", "map", "the `map` at"),
        ("(fn x| (x 1))", "timeout", "the `x` at"),
        ("(fn x| (\\y + x y))", "y", "the `x` at"),
        ("(fn x| y 1)", "y", "already bound"),
        ("(let {x|: 1, y: 2} 3)", "y", "already bound"),
        ("x|\nx: 1\ny: 2", "y", "two things of that name"),
        ("(fn x| (aif 1 x))", "it", "would then mean something else"),
        ("(aif 1 i|t)", "y", "bound by a macro"),
        ("(fn x| (both x))", "y", "would then mean something else"),
        ("(fn x| (named x))", "y", "quoted by a macro"),
        ("(fn x| (backwards x inc))", "y", "more than a template"),
        ("(fn hidden| (sneaky))", "y", "more than a template"),
        ("(fn x| (eval 'x))", "y", "evaluates data"),
        ("`(x 1)\nx|: 1", "y", "code or data"),
        ("1\nmacro.m: (fn `(let* x| 1 x))", "y", "callers can see it"),
        ("(loop-as go {x|: 1} (go (f x)))", "y", "loop"),
        ("(fn x| (m x))\nmacro.m: (fn a `(m (+ ~a ~a)))", "y", "macro"),
        ("(fn x| (inc x)", "y", "syntax error"),
        ("(in|c 1)", "y", "built in"),
        ("(\\ inc _|)", "y", "bound by a macro"),
        ("nothin|g", "y", "not bound"),
        ("'x|", "y", "no name here"),
    ] {
        let refusal = rename(&mut editor, &format!("a: {code}{MACROS}"), name).expect_err(code);
        assert_has(&refusal, &[why]);
    }
    for name in ["", "a b", "a.b", "$a", "1", "null", "_", "…", "(", "a:", "//a", "ﬁ", "a\n"] {
        assert_has(&rename(&mut editor, "(fn x| x)", name).expect_err(name), &["cannot become"]);
    }
}

#[test]
fn an_export_is_renamed_wherever_it_is_imported() {
    let files = |name: &str| {
        [
            ("a.jaspr", "$include: \"./part.jaspr\"\n$export: [NAME]\nNAME: 1"),
            ("all.jaspr", "$import: [\"./a.jaspr\"]\r\nb: (+ NAME (fn x x))\r\n"),
            ("far.jaspr", "$import: {p: \"./passing.jaspr\"}\nb: p.NAME"),
            ("page.md", "x\n\n    $import: {\"./a.jaspr\": [NAME]}\n\n>     NAME ;= x\n"),
            ("part.jaspr", "c: NAME"),
            ("passing.jaspr", "$import: [\"./a.jaspr\"]\n$export: {NAME}"),
            ("sub/prefixed.jaspr", "$import: {x: \"../a.jaspr\"}\n$export: {x: x.NAME}\nb: x.NAME"),
        ]
        .map(|(path, text)| (path.to_owned(), text.replace("NAME", name)))
    };
    let mut editor = Editor::new(&[
        ("unrelated.jaspr", "x: (broken"),
        ("aliased.jaspr", "$import: [\"./sub/prefixed.jaspr\"]\nb: x"),
    ]);
    files("x").iter().for_each(|(path, text)| editor.project.write(path, text));
    let marked = files("x")[0].1.replace("x: 1", "x|: 1");
    assert_eq!(rename(&mut editor, &marked, "new"), Ok(files("new").to_vec()));

    editor.project.write("other.jaspr", "new: 2");
    editor.project.write("both.jaspr", "$import: [\"./a.jaspr\" \"./other.jaspr\"]");
    assert_has(&rename(&mut editor, &marked, "new").unwrap_err(), &["both.jaspr would have two"]);
    editor.show("both.jaspr", "$import: [\"./a.jaspr\"]\nb: (x");
    assert_has(&rename(&mut editor, &marked, "new").unwrap_err(), &["both.jaspr has a syntax error"]);
}

#[test]
fn a_prefix_and_a_public_name_are_renamed_by_themselves() {
    let mut editor = Editor::new(&[("util.jaspr", "$export: {u: inner}\ninner: 1")]);
    let text =
        |prefix, name| format!("$import: {{{prefix}: \"./util.jaspr\"}}\na: (fn u (+ u {prefix}.{name}))");
    let marked = text("u", "u").replace("u.u", "|u.u");
    assert_eq!(rename(&mut editor, &marked, "v"), Ok(vec![("a.jaspr".into(), text("v", "u"))]));
    assert_has(&rename(&mut editor, &marked, "macro").unwrap_err(), &["reserved"]);
    assert_eq!(
        rename(&mut editor, &text("u", "u|"), "w"),
        Ok(vec![
            ("a.jaspr".into(), text("u", "w")),
            ("util.jaspr".into(), "$export: {w: inner}\ninner: 1".into())
        ])
    );
    assert_eq!(editor.ask("prepareRename", "a.jaspr", &text("u", "u|"))["placeholder"], "u");
}

#[test]
fn an_included_file_is_read_by_itself_only_if_it_is_also_imported() {
    let files = |name: &str| {
        [
            ("a.jaspr", "$include: [\"./b.jaspr\"]\nNAME: (fn x x)"),
            ("b.jaspr", "$include: [\"./c.jaspr\"]\ng: (fn x (NAME x))"),
            ("c.jaspr", "h: NAME"),
        ]
        .map(|(path, text)| (path.to_owned(), text.replace("NAME", name)))
    };
    for (old, new) in [("count", "tally"), ("tally", "count")] {
        let mut editor = Editor::new(&[]);
        files(old).iter().for_each(|(path, text)| editor.project.write(path, text));
        let marked = files(old)[0].1.replace(": (fn", "|: (fn");
        assert_eq!(rename(&mut editor, &marked, new), Ok(files(new).to_vec()));
        editor.show("user.jaspr", "$import: [\"./b.jaspr\"]");
        assert_has(&rename(&mut editor, &marked, new).unwrap_err(), &["b.jaspr:2 would then mean"]);
    }
}
