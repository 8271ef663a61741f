//! Imports, exports, includes and literate files.

use crate::common::project::{Project, assert_has};

const UTIL: (&str, &str) = ("util.jaspr", "double: (fn x (* 2 x))  triple: (fn x (* 3 x))");

/// Runs the first file.
#[track_caller]
fn assert_prints(files: &[(&str, &str)], expected: &str) {
    let run = Project::new(files).jaspr(&["run", files[0].0]);
    assert_eq!((run.status, run.errors.as_str(), run.output.trim_end()), (0, "", expected));
}

#[track_caller]
fn assert_fails(files: &[(&str, &str)], status: i32, phrases: &[&str]) {
    let run = Project::new(files).jaspr(&["run", files[0].0]);
    assert_eq!((run.status, run.output.as_str()), (status, ""), "{}", run.errors);
    assert_has(&run.errors, phrases);
}

#[test]
fn each_shape_of_import_gives_its_names() {
    for main in [
        r#"$import: {u: "./util.jaspr"}  $main: (print! (u.double 2))"#,
        r#"$import: {"./util.jaspr": [double]}  $main: (print! (double 2))"#,
        r#"$import: ["./util.jaspr"]  $main: (print! (double 2))"#,
        r#"$import: ("util.jaspr" {u: "util.jaspr"})  $main: (print! (u.double (double 1)))"#,
    ] {
        assert_prints(&[("main.jaspr", main), UTIL], "4");
    }
}

#[test]
fn an_import_gives_no_more_than_it_asks_for() {
    let main = r#"$import: {"./util.jaspr": [double]}  $main: (triple 2)"#;
    assert_fails(&[("main.jaspr", main), UTIL], 1, &["`triple` is not bound"]);
}

#[test]
fn built_in_modules_take_each_shape() {
    for (import, name) in [
        ("{t: jaspr.time}", "t.from-iso"),
        ("{jaspr.time: [from-iso]}", "from-iso"),
        ("[jaspr.time]", "from-iso"),
    ] {
        let main = format!(r#"$import: {import}  $main: (print! ({name} "1970-01-02"))"#);
        assert_prints(&[("main.jaspr", &main)], "86400000");
    }
    assert_fails(
        &[("main.jaspr", "$import: [jaspr.tiem] $main: 1")],
        2,
        &["main.jaspr:1:11", "`jaspr.time`?"],
    );
}

#[test]
fn only_what_is_exported_can_be_imported() {
    let library =
        ("library.jaspr", "$export: {public: inner, plus: +}  inner: (fn (secret))  secret: (fn 7)");
    let main = |body: &str| format!(r#"$import: {{l: "./library.jaspr"}}  $main: {body}"#);
    assert_prints(&[("main.jaspr", &main("(print! (l.plus 1 (l.public)))")), library], "8");
    assert_fails(&[("main.jaspr", &main("(l.secret)")), library], 1, &["`l.secret` is not bound"]);
    assert_fails(&[("main.jaspr", &main("(l.inner)")), library], 1, &["`l.inner` is not bound"]);
}

#[test]
fn imports_are_passed_on_only_by_an_export() {
    let main = ("main.jaspr", r#"$import: {"./middle.jaspr": [double]}  $main: (print! (double 4))"#);
    let passing = r#"$import: {u: "./util.jaspr"}  $export: {double: u.double}"#;
    assert_prints(&[main, ("middle.jaspr", passing), UTIL], "8");
    let keeping = r#"$import: ["./util.jaspr"]  one: 1"#;
    assert_fails(
        &[main, ("middle.jaspr", keeping), UTIL],
        2,
        &["does not export `double`", "it exports one"],
    );
}

#[test]
fn a_macro_works_where_its_helpers_are_not_imported() {
    let macros = r#"
        $import: {u: "./util.jaspr"}
        $export: [grow]
        helper: (fn x (+ x 1))
        macro.inner: (fn x `(helper ~x))
        macro.grow: (fn x `(u.double (inner ~x)))"#;
    let main = r#"
        $import: {m: "./macros.jaspr", "./macros.jaspr": [grow], u: jaspr.time}
        helper: 10
        macro.inner: (fn _ 0)
        macro.again: (fn x `(m.grow ~x))
        $main: (print! (let {+: -} ([] (m.grow helper) (grow 1) (again (inner 5)))))"#;
    assert_prints(&[("main.jaspr", main), ("macros.jaspr", macros), UTIL], "[22, 4, 2]");
}

#[test]
fn a_definition_shadows_a_whole_import_and_the_library() {
    let other = ("other.jaspr", "macro.size: (fn 1)  len: (fn _ 5)");
    let main = r#"$import: ["./other.jaspr"]  size: (fn 2)  $main: (print! (size) (len []))"#;
    assert_prints(&[("main.jaspr", main), other], "25");
}

#[test]
fn a_module_is_evaluated_once_however_it_is_reached_and_its_main_never() {
    let files = [
        (
            "app/main.jaspr",
            r#"$import: {a: "./deep/a.jaspr", s: "../state.jaspr"}  $main: (print! (= a.it s.it))"#,
        ),
        ("app/deep/a.jaspr", r#"$import: {s: "../../app/../state.jaspr"}  it: s.it"#),
        (
            "state.jaspr",
            r#"it: (seq (print! "once") (chan!))  $main: (print! "main")  test.t: (print! "test")"#,
        ),
    ];
    assert_prints(&files, "once\ntrue");
}

#[cfg(unix)]
#[test]
fn paths_are_relative_to_where_a_linked_file_really_is() {
    let project = Project::new(&[
        ("real/main.jaspr", r#"$import: ["./one.jaspr"]  $main: (print! one)"#),
        ("real/one.jaspr", "one: 1"),
    ]);
    std::os::unix::fs::symlink("real/main.jaspr", project.0.join("link.jaspr")).unwrap();
    assert_eq!(project.jaspr(&["link.jaspr"]).output, "1\n");
}

#[test]
fn included_files_share_one_scope_and_come_in_once() {
    let files = [
        ("main.jaspr", r#"$include: ["parts/a.jaspr" "parts/b.jaspr"]  base: 1  $main: (print! b)"#),
        ("parts/a.jaspr", r#"$include: ["b.jaspr" "../main.jaspr"]  a: (seq (print! "a") (double base))"#),
        ("parts/b.jaspr", r#"$include: ["a.jaspr"]  $import: ["../util.jaspr"]  b: (triple a)  $main: 0"#),
        UTIL,
    ];
    assert_prints(&files, "a\n6");
}

#[test]
fn a_name_defined_in_two_included_files_is_refused() {
    let files = [("main.jaspr", "$include: [part.jaspr]\nx: 1 $main: x"), ("part.jaspr", "x: 2")];
    assert_fails(&files, 2, &["`x` is defined in two files", "main.jaspr:2:1", "part.jaspr:1:1"]);
}

#[test]
fn literate_files_run_convert_and_import() {
    let main = "# Main\n\n    $import: [\"./one.md\"]\n\n> ```\n> (exit! 9)\n> ```\n\n```jaspr\n$main: (print! one)\n```\n";
    let files = [("main.md", main), ("one.md", "Prose.\n\n```sh\nls\n```\n\n```\none: 1\n```\n")];
    assert_prints(&files, "1");
    assert_eq!(Project::new(&files).jaspr(&["convert", "one.md"]).output, "{\"one\":1}\n");
}

#[test]
fn a_missing_file_is_shown_where_it_is_named() {
    for (path, phrase) in
        [("./util", "did you mean `./util.jaspr`?"), ("./gone/x.jaspr", "relative to"), (".", "a folder")]
    {
        for key in ["$import", "$include"] {
            let main = format!("$main: 1\n{key}:\n[\"{path}\"]");
            assert_fails(&[("main.jaspr", &main), UTIL], 2, &["main.jaspr:3:2", path, phrase]);
        }
    }
}

#[test]
fn a_missing_export_comes_with_a_near_name() {
    let main = "$main: 1 $import: {\"./util.jaspr\":\n[duoble]}";
    assert_fails(
        &[("main.jaspr", main), UTIL],
        2,
        &["does not export `duoble`", "main.jaspr:2:2", "`double`?"],
    );
    let main = "$main: 1 total: 2 $export:\n[totl]";
    assert_fails(&[("main.jaspr", main)], 2, &["`totl` is exported but not defined", ":2:2", "`total`?"]);
}

#[test]
fn imports_that_clash_are_both_shown() {
    let other = ("other.jaspr", "macro.double: (fn x x)");
    let main = "$main: 1 $import: [\nutil.jaspr\nother.jaspr]";
    assert_fails(
        &[("main.jaspr", main), UTIL, other],
        2,
        &["`double` is imported from both", ":2:1", ":3:1"],
    );
    let main = "$main: 1 $import: {util.jaspr: [double]} double: 2";
    assert_fails(&[("main.jaspr", main), UTIL], 2, &["both imported and defined"]);
}

#[test]
fn a_cycle_is_shown_without_the_way_into_it() {
    let files = [
        ("main.jaspr", "$import: [a.jaspr] $main: 1"),
        ("a.jaspr", "$import: [b.jaspr]"),
        ("b.jaspr", "$import: [./a.jaspr]"),
    ];
    assert_fails(&files, 2, &["import cycle: a.jaspr -> b.jaspr -> a.jaspr", "b.jaspr:1:11"]);
    assert_fails(&[("a.jaspr", "$import: [a.jaspr]")], 2, &["import cycle: a.jaspr -> a.jaspr"]);
}

#[test]
fn keys_of_the_wrong_shape_are_refused_with_their_place() {
    for key in [
        "$import: 1",
        "$import: {u: 1}",
        "$import: {macro: util.jaspr}",
        "$import: [[]]",
        "$export: [1]",
        "$export: [macro.a]",
        "$include: {}",
        "$imports: []",
        "$import: [script.jaspr]",
    ] {
        let main = format!("$main: 1\n{key}");
        assert_fails(
            &[("main.jaspr", &main), UTIL, ("script.jaspr", "(print! 1)")],
            2,
            &["main.jaspr:2:", "hint"],
        );
    }
}

#[test]
fn a_fault_in_an_import_is_shown_in_its_own_file() {
    let main = ("main.jaspr", "$import: [lib/bad.jaspr] $main: (f)");
    assert_fails(&[main, ("lib/bad.jaspr", "f: (fn\n(oops))")], 1, &["lib/bad.jaspr:2:2"]);
    assert_fails(&[main, ("lib/bad.jaspr", "f: (fn")], 2, &["SyntaxError", "lib/bad.jaspr:1:"]);
}

#[test]
fn chains_of_imports_and_includes_can_be_of_any_length() {
    const LENGTH: usize = 10_000;
    let project = Project::new(&[("main.jaspr", "$import: [m0] $include: [i0] $main: (print! (+ n end))")]);
    for link in 0..LENGTH {
        project.write(&format!("m{link}"), format!("$import: {{next: m{}}} n: (inc next.n)", link + 1));
        project.write(&format!("i{link}"), format!("$include: [i{}]", link + 1));
    }
    project.write(&format!("m{LENGTH}"), "n: 0");
    project.write(&format!("i{LENGTH}"), "end: 1");
    assert_eq!(project.jaspr(&["main.jaspr"]).output, format!("{}\n", LENGTH + 1));
    project.write(&format!("m{LENGTH}"), "$import: [m0]");
    assert_has(&project.jaspr(&["main.jaspr"]).errors, &["import cycle: m0 -> m1", "m10000 -> m0"]);
}

#[test]
fn a_name_that_a_module_lacks_gets_a_hint_about_that_module() {
    for (name, hint) in [
        ("u.hidden", "`u` does not export `hidden`; it has shown"),
        ("shown", "did you mean `u.shown`?"),
        ("uuid!", "did you mean `jaspr.random.uuid!`?"),
        ("other.thing", "no module is imported as `other`"),
    ] {
        let main = format!("$import: {{u: \"./u.jaspr\"}}, $main: {name}");
        let project =
            Project::new(&[("u.jaspr", "$export: [shown], shown: 1, hidden: 2"), ("main.jaspr", &main)]);
        assert_has(&project.jaspr(&["main.jaspr"]).errors, &[hint]);
    }
}
