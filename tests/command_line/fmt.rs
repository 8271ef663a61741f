//! `jaspr fmt` and its files. The style itself is tested in src/tools/formatting.

use std::fs::{Permissions, metadata, read, read_to_string, set_permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
use std::path::Path;

use crate::common::jaspr;
use crate::common::project::{Project, assert_has};

const UNTIDY: &str = "; é\nf:(fn x\n( g  \"a\nb\" x ) )\n\n\ng: 1";
const TIDY: &str = "; é\nf: (fn x\n  (g \"a\nb\" x))\n\ng: 1\n";

#[test]
fn the_examples_are_formatted() {
    let run = jaspr(&["fmt", "--check", "examples"], "");
    assert_eq!((run.status, run.output.as_str(), run.errors.as_str()), (0, "", ""));
}

#[test]
fn a_folder_is_searched_and_only_untidy_files_are_replaced() {
    let prose = "```\nls   -l\n```\n";
    let project = Project::new(&[
        ("a.jaspr", UNTIDY),
        ("tidy.jaspr", TIDY),
        ("deep/b.md", "```jaspr\na:1\n```\n"),
        ("notes.md", prose),
        ("data.json", "[1,2]"),
        (".hidden/c.jaspr", UNTIDY),
    ]);
    let text = |path: &str| read_to_string(project.0.join(path)).unwrap();
    let inode = || metadata(project.0.join("tidy.jaspr")).unwrap().ino();
    let (before, check) = (inode(), project.jaspr(&["fmt", "--check"]));
    assert_eq!(
        (check.status, check.output.as_str(), text("a.jaspr").as_str()),
        (1, "a.jaspr\ndeep/b.md\n", UNTIDY)
    );

    let run = project.jaspr(&["fmt"]);
    assert_eq!((run.status, run.errors.as_str()), (0, "formatted a.jaspr\nformatted deep/b.md\n"));
    assert_eq!(
        ["a.jaspr", "deep/b.md", "notes.md", "data.json", ".hidden/c.jaspr"].map(text),
        [TIDY, "```jaspr\na: 1\n```\n", prose, "[1,2]", UNTIDY]
    );
    assert_eq!((inode(), project.jaspr(&["fmt", "--check"]).status), (before, 0));
}

#[test]
fn standard_input_goes_to_standard_output() {
    for text in [UNTIDY, TIDY] {
        let run = jaspr(&["fmt", "-"], text);
        assert_eq!((run.status, run.output.as_str(), run.errors.as_str()), (0, TIDY, ""));
    }
    let (check, broken) = (jaspr(&["fmt", "--check", "-"], UNTIDY), jaspr(&["fmt", "-"], "( f"));
    assert_eq!((check.status, check.output.as_str()), (1, "<stdin>\n"));
    assert_eq!((broken.status, broken.output.as_str()), (2, ""));
}

#[test]
fn a_file_that_cannot_be_formatted_is_untouched_and_the_others_are_done() {
    let deep = "( ".repeat(200_000);
    let files = [
        ("open.jaspr", "a:  (f"),
        ("page.md", "> ```\n> ( f ) ;=\n> ```"),
        ("deep.jaspr", &deep),
        ("g.kpc", "( 1 )"),
    ];
    let project = Project::new(&files);
    project.write("z.jaspr", UNTIDY);
    project.write("latin.jaspr", b"a:  \"\xE9\"");
    let run = project.jaspr(&["fmt", ".", "g.kpc", "missing.jaspr", "/dev/null"]);
    assert_eq!(run.status, 2);
    assert_has(
        &run.errors,
        &["open.jaspr:1:5", "after `;=`", "1000 deep", "UTF-8", "missing.jaspr", "not a plain file"],
    );
    for (path, text) in files.into_iter().chain([("z.jaspr", TIDY)]) {
        assert_eq!(read_to_string(project.0.join(path)).unwrap(), text);
    }
}

#[test]
fn a_file_keeps_its_encoding_and_line_ends() {
    let encodings: [fn(&str) -> Vec<u8>; 6] = [
        |text| format!("\u{FEFF}{text}").into(),
        |text| text.replace('\n', "\r\n").into(),
        |text| text.replace('\n', "\r").into(),
        |text| format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect(),
        |text| {
            format!("\u{FEFF}{text}")
                .replace('\n', "\r\n")
                .encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect()
        },
        |text| format!("\u{FEFF}\u{FEFF}{text}").into(),
    ];
    let project = Project::new(&[]);
    for encode in encodings {
        project.write("a.jaspr", encode(UNTIDY));
        assert_eq!(project.jaspr(&["fmt", "a.jaspr"]).status, 0);
        assert_eq!(read(project.0.join("a.jaspr")).unwrap(), encode(TIDY));
        assert_eq!(project.jaspr(&["fmt", "--check", "a.jaspr"]).status, 0);
    }
}

#[test]
fn a_link_stays_a_link_and_its_file_keeps_its_permissions() {
    let project = Project::new(&[("real/script", UNTIDY)]);
    let (real, link) = (project.0.join("real/script"), project.0.join("link.jaspr"));
    set_permissions(&real, Permissions::from_mode(0o751)).unwrap();
    symlink("real/script", &link).unwrap();
    symlink(".", project.0.join("circle")).unwrap();
    assert_eq!(project.jaspr(&["fmt"]).errors, "formatted link.jaspr\n");
    assert!(link.is_symlink());
    assert_eq!(
        (read_to_string(&real).unwrap().as_str(), metadata(&real).unwrap().mode() & 0o777),
        (TIDY, 0o751)
    );
}

#[test]
fn a_read_only_file_is_refused_whoever_asks() {
    let project = Project::new(&[("a.jaspr", UNTIDY)]);
    set_permissions(project.0.join("a.jaspr"), Permissions::from_mode(0o444)).unwrap();
    let run = project.jaspr(&["fmt"]);
    assert_has(&run.errors, &["could not format a.jaspr: it is read-only"]);
    assert_eq!((run.status, read_to_string(project.0.join("a.jaspr")).unwrap().as_str()), (2, UNTIDY));
}

#[test]
fn a_program_with_the_name_of_the_command_still_runs() {
    let project = Project::new(&[("fmt", "(print! 'mine)"), ("lsp", "(print! 'mine)"), ("a.jaspr", UNTIDY)]);
    assert_eq!([project.jaspr(&["fmt"]).output, project.jaspr(&["lsp"]).output], ["mine\n"; 2]);
    assert_eq!(project.jaspr(&["fmt", "--check"]).output, "a.jaspr\n");
    assert_eq!(project.jaspr(&["lsp", "--stdio"]).output, "");
    project.write("fmt", "#!/bin/sh\ncargo fmt\n");
    assert_eq!(project.jaspr(&["fmt"]).errors, "formatted a.jaspr\n");
}

#[test]
fn every_file_of_the_project_keeps_its_meaning_and_is_formatted_once() {
    let (root, project) = (Path::new(env!("CARGO_MANIFEST_DIR")), Project::new(&[]));
    let listing = jaspr(&["fmt", "--check", "benches", "docs", "src", "tests"], "");
    assert_eq!(listing.errors, "");
    let untidy: Vec<_> = listing.output.lines().collect();
    assert!(!untidy.is_empty());
    untidy.iter().for_each(|path| project.write(path, read(root.join(path)).unwrap()));
    assert_eq!([project.jaspr(&["fmt"]).status, project.jaspr(&["fmt", "--check"]).status], [0, 0]);
    for path in untidy {
        let (before, after) = (jaspr(&["convert", path], ""), project.jaspr(&["convert", path]));
        assert_eq!((after.status, after.output), (0, before.output), "{path}");
    }
}
