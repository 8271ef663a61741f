//! Programs of several files.

use super::{IDLE, Service};
use crate::common::project::assert_has;

fn with_imports(main: &str, others: &[(&str, &str)], options: &[&str]) -> Service {
    let main = format!("{main}{IDLE}");
    Service::start(&[&[("main.jaspr", main.as_str())], others].concat(), options)
}

#[test]
fn names_follow_however_they_were_imported() {
    let service = with_imports(
        r#"$import: [{u: "./util.jaspr"} {"./util.jaspr": [public]} "./again.jaspr"]
        $include: ["./part.jaspr"]
        held: (ref! ([] u.public public renamed included))
        call-all: (fn (map (fn f (f)) (get! held)))"#,
        &[
            ("util.jaspr", "$export: {public: local}\nlocal: (fn 1)"),
            ("again.jaspr", "$import: {u: \"./util.jaspr\"}\n$export: {renamed: u.public}"),
            ("part.jaspr", "included: (fn 1)"),
        ],
        &[],
    );
    assert_eq!(service.value("(call-all)"), "[1,1,1,1]");
    service.edit("util.jaspr", "(fn 1)", "(fn 2)");
    service.edit("part.jaspr", "(fn 1)", "(fn 2)");
    assert_eq!(service.reload()[..2], ["replaced local in util.jaspr", "replaced included"]);
    assert_eq!(service.value("(call-all)"), "[2,2,2,2]");
    service.edit("util.jaspr", "{public: local}", "{public: other}\nother: (fn 3)");
    service.reload();
    assert_eq!(service.value("(call-all)"), "[3,3,3,2]");
    // The included file is as it was, and its places now come before those of the main one.
    service.edit("main.jaspr", "held:", "included: 0\nheld:");
    assert_has(&service.try_to_reload().errors, &["`included` is defined in two files of one module"]);
}

#[test]
fn definitions_can_move_to_a_new_file_with_their_state() {
    let service = Service::idle("hits: (ref! 0)\nbump: (fn (swap! inc hits))\nheld: (ref! bump)");
    service.value("(bump)");
    service.project.write("lib/counter.jaspr", "hits: (ref! 0)\nbump: (fn (* 10 (swap! inc hits)))");
    service.change("hits: (ref! 0)\nbump: (fn (swap! inc hits))", "$import: [\"./lib/counter.jaspr\"]");
    assert_eq!(service.value("((get! held))"), "20");
    service.edit("lib/counter.jaspr", "10", "100");
    service.reload();
    assert_eq!(service.value("((get! held))"), "300");
}

#[test]
fn a_link_can_lead_to_a_new_copy_of_the_whole_program() {
    let service =
        with_imports(r#"$import: {u: "./util.jaspr"}"#, &[("util.jaspr", "hits: (ref! 0)\nn: 1")], &[]);
    service.value("(swap! inc u.hits)");
    let (main, copy) = (service.project.0.join("main.jaspr"), service.project.0.join("next/main.jaspr"));
    service.project.write("next/util.jaspr", "hits: (ref! 0)\nn: 2");
    std::fs::rename(&main, &copy).unwrap();
    std::os::unix::fs::symlink(copy, main).unwrap();
    assert_eq!(
        service.reload(),
        ["replaced n in next/util.jaspr", "kept hits in util.jaspr: it holds a ref"]
    );
    assert_eq!(service.value("([] u.n (get! u.hits))"), "[2,1]");
}

#[test]
fn a_sandbox_still_keeps_imports_to_the_programs_folder() {
    let outside = crate::common::project::Project::new(&[]);
    let service = with_imports("n: 1", &[], &["--sandbox"]);
    let path = outside.file("outside.jaspr", "n: 2");
    service.edit("main.jaspr", "n: 1", &format!("$import: [{path:?}]"));
    assert_has(&service.try_to_reload().errors, &["not among the files that this sandbox may import"]);
    service.edit("main.jaspr", &format!("$import: [{path:?}]"), &format!("n: (jaspr.file.read! {path:?})"));
    assert_has(&service.try_to_reload().errors, &["NotAllowed"]);
    assert_eq!(service.value("n"), "1");
}

#[test]
fn another_encoding_or_line_end_is_no_change() {
    let text = format!("word: '\"é\"\nnoise: (print! \"again\"){IDLE}");
    let service = Service::of(&text);
    let utf_16 =
        |text: &str| format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    for bytes in
        [format!("\u{FEFF}{text}").into_bytes(), text.replace('\n', "\r\n").into_bytes(), utf_16(&text)]
    {
        service.project.write("main.jaspr", bytes);
        assert_eq!(service.reload(), ["no definition has changed"]);
    }
    service.project.write("main.jaspr", utf_16(&text.replace('é', "ü")));
    assert_eq!(service.reload(), ["replaced word"]);
    assert_eq!(service.value("word"), "\"ü\"");
}

#[cfg(all(feature = "kenpali", feature = "guira"))]
#[test]
fn a_changed_guest_module_is_evaluated_again_with_its_users() {
    let guests = [("scale.kpc", "(n) => times(n, 2)"), ("scale.guira", "function n [* n 2]")];
    for (file, text) in guests {
        let main = format!("$import: {{g: \"./{file}\"}}\ntools: {{scale: g.value}}\nheld: (ref! g.value)");
        let service = with_imports(&main, &[(file, text)], &[]);
        let results = || service.value("([] (('scale tools) 5) ((get! held) 5))");
        assert_eq!(results(), "[10,10]");
        assert_eq!(service.reload()[0], "no definition has changed");
        service.edit(file, "2", "3");
        assert_eq!(service.reload()[..2], [format!("replaced value in {file}"), "replaced tools".to_owned()]);
        assert_eq!(results(), "[15,15]");
    }
}
