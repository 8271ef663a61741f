//! `jaspr check --fix`.

use std::os::unix::fs::PermissionsExt;

use crate::common::jaspr;
use crate::common::project::{Project, assert_has};

const BEFORE: &str =
    "; café 𝄞\nf:\n  (fn n (let {n: (inc n), ; é\n              s: (to-json '{é: \"𝄞\"})}\n    ([] n s)))\n";
const AFTER: &str =
    "; café 𝄞\nf:\n  (fn n (let* n (inc n) ; é\n              s (to-json {é: \"𝄞\"})\n    ([] n s)))\n";

fn fixed(name: &str, bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let project = Project::new(&[]);
    project.write(name, bytes);
    let run = project.jaspr(&["check", "--fix", "--deny-warnings", name]);
    assert_eq!((run.status, run.output.as_str()), (0, ""), "{}", run.errors);
    std::fs::read(project.0.join(name)).unwrap()
}

#[test]
fn a_file_keeps_its_encoding_mark_and_line_ends() {
    let line_ends: [fn(&str) -> String; 5] = [
        str::to_owned,
        |text| text.replace('\n', "\r\n"),
        |text| text.replace('\n', "\r"),
        |text| text.replacen('\n', "\r\n", 2),
        |text| text.trim_end().to_owned(),
    ];
    let encodings: [fn(String) -> Vec<u8>; 4] = [
        String::into_bytes,
        |text| format!("\u{FEFF}{text}").into_bytes(),
        |text| format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ];
    for (ends, encode) in line_ends.iter().flat_map(|ends| encodings.map(|encode| (ends, encode))) {
        assert_eq!(fixed("main.jaspr", encode(ends(BEFORE))), encode(ends(AFTER)), "{:?}", ends(BEFORE));
    }
}

#[test]
fn only_the_code_of_a_literate_file_changes() {
    let page = |code: &str, head: &str| {
        let prefixed =
            |prefix: &str| code.lines().map(|line| format!("{prefix}{line}\n")).collect::<String>();
        let example = prefixed("> ").replace("f:", "");
        format!(
            "# `(do (sleep 1) (f))`\n\n{}\n- item\n\n  ```jaspr\n{}  ```\n\n```text\n{BEFORE}```\n\n\
             > ```jaspr\n{example}> ({head} (sleep 1)\n>   (inc 1)) ;= 2\n> ```\n",
            prefixed("\t"),
            prefixed("  ").replace("f:", "g:"),
        )
        .replace('\n', "\r\n")
    };
    assert_eq!(String::from_utf8(fixed("page.md", page(BEFORE, "do"))).unwrap(), page(AFTER, "seq"));
}

#[test]
fn corrections_that_touch_are_made_one_after_the_other() {
    let before = r#"(fn n (seq {a: (print! '{b: "c"})} (let {n:'("x"),m:(do (sleep 1) n)} m)))"#;
    let after = r#"(fn n (seq (resolve {a: (print! {b: "c"})}) (let {n:'["x"],m:(seq (sleep 1) n)} m)))"#;
    assert_eq!(fixed("main.jaspr", before), after.as_bytes());
    let before = r#"(fn n (let {n:(inc n),m:'{a: "b"}} m))"#;
    assert_eq!(fixed("main.jaspr", before), br#"(fn n (let* n (inc n) m {a: "b"} m))"#);
}

#[test]
fn a_module_that_two_programs_import_is_fixed_once_through_its_link() {
    let main = "$import: [\"./link.jaspr\"], $main: (print! (f 1))";
    let project = Project::new(&[("a.jaspr", main), ("b.jaspr", main), ("real/util.jaspr", BEFORE)]);
    let (link, real) = (project.0.join("link.jaspr"), project.0.join("real/util.jaspr"));
    std::os::unix::fs::symlink(&real, &link).unwrap();
    std::fs::set_permissions(&real, std::fs::Permissions::from_mode(0o750)).unwrap();
    let run = project.jaspr(&["check", "--fix", "a.jaspr", "b.jaspr"]);
    assert_eq!(
        run.errors,
        "fixed WaitsForItself at real/util.jaspr:3\nfixed QuoteInData at real/util.jaspr:4\n"
    );
    assert_eq!(std::fs::read_to_string(&real).unwrap(), AFTER);
    assert!(link.is_symlink());
    assert_eq!(real.metadata().unwrap().permissions().mode() & 0o777, 0o750);
    assert_eq!(
        project.jaspr(&["a.jaspr"]).output,
        project.jaspr(&["eval", r#"(print! ([] 2 "{\"é\":\"𝄞\"}"))"#]).output.replace("null\n", "")
    );
}

#[test]
fn what_is_unsure_or_allowed_stays_as_it_is() {
    let text = "f: (fn n (case n x 1 0 2))\ng: {op: \"max\"} ; allow QuotedName\n";
    let project = Project::new(&[("main.jaspr", text)]);
    let run = project.jaspr(&["check", "--fix", "."]);
    assert_has(&run.output, &["warning[BindsAnything]"]);
    assert_eq!((run.status, run.errors.as_str()), (0, ""));
    assert_eq!(std::fs::read_to_string(project.0.join("main.jaspr")).unwrap(), text);
}

#[test]
fn a_file_that_the_correction_would_break_stays_as_it_is() {
    let text = format!("{}(seq {{a: (print! 1)}} 1){}", "(id ".repeat(997), ")".repeat(997));
    let project = Project::new(&[("main.jaspr", &text)]);
    let run = project.jaspr(&["check", "--fix", "main.jaspr"]);
    assert_has(&run.errors, &["error[WriteFailed]", "could not fix main.jaspr", "it is unchanged"]);
    assert_eq!(run.status, 2);
    assert_eq!(std::fs::read_to_string(project.0.join("main.jaspr")).unwrap(), text);
}

#[test]
fn standard_input_is_refused() {
    let run = jaspr(&["check", "--fix", "-"], BEFORE);
    assert_has(&run.errors, &["--fix rewrites files, and <stdin> is none"]);
    assert_eq!((run.status, run.output.as_str()), (2, ""));
}
