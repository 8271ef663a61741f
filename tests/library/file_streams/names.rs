//! Looking at files, finding, copying, renaming and removing them.

use std::fs::{self, File, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::time::{Duration, UNIX_EPOCH};

use super::{contents, value_in};
use crate::common::project::{Project, assert_has};
use crate::common::{assert_fails, command, finish};

fn mode(project: &Project, path: &str) -> u32 {
    fs::metadata(project.0.join(path)).unwrap().permissions().mode() & 0o777
}

#[test]
fn stat_follows_links_and_gives_null_for_nothing() {
    let project = Project::new(&[("f", "é")]);
    File::open(project.0.join("f"))
        .unwrap()
        .set_modified(UNIX_EPOCH + Duration::from_millis(1234567))
        .unwrap();
    symlink("f", project.0.join("link")).unwrap();
    symlink("none", project.0.join("broken")).unwrap();
    let program =
        "(snoc (map jaspr.file.stat! '[link broken f/below]) ('kind (jaspr.file.stat! \"/dev/null\")))";
    let start_of_2000 = 946_684_800_000_u64;
    for (run, time) in
        [(project.jaspr(&["eval", program]), 1234567), (project.simulate(&[], program), start_of_2000)]
    {
        let expected = format!(r#"[{{"kind":"file","size":2,"modified":{time}}},null,null,"other"]"#);
        assert_eq!(run.output.trim_end(), expected);
    }
}

#[test]
fn a_copy_is_as_private_as_its_original_and_cannot_destroy_it() {
    let project = Project::new(&[("secret", "s"), ("old", "longer")]);
    fs::set_permissions(project.0.join("secret"), Permissions::from_mode(0o600)).unwrap();
    fs::set_permissions(project.0.join("old"), Permissions::from_mode(0o640)).unwrap();
    symlink("secret", project.0.join("link")).unwrap();
    let program = "(seq (for-each (fn to (jaspr.file.copy! 'secret to)) '[new old secret link])
                        (jaspr.file.copy! 'secret 'link {atomic: false})
                        (map jaspr.file.read! '[new old secret]))";
    assert_eq!(value_in(&project, program), r#"["s","s","s"]"#);
    assert_eq!([mode(&project, "new"), mode(&project, "old")], [0o600, 0o640]);
}

#[test]
fn a_copy_that_fails_or_is_cancelled_leaves_the_old_file() {
    let project = Project::new(&[("f", "old"), ("folder/a", "")]);
    let program = r#"(seq-let a (try (jaspr.file.copy! 'folder 'f) {err, path} ([] err path))
        b (try (jaspr.file.copy! 'f 'folder) {err, path} ([] err path))
        _ (jaspr.os.run! '[mkfifo pipe])
        writer (jaspr.os.spawn! '[sh -c "exec > pipe; echo part; echo begun >&2; read _"])
        c (choice (jaspr.file.copy! 'pipe 'f) (recv! ('stderr writer)))
        (seq (close! ('stdin writer)) ('status writer) ([] a b c)))"#;
    assert_eq!(value_in(&project, program), r#"[["ReadFailed","folder"],["WriteFailed","folder"],"begun"]"#);
    assert_eq!(contents(&project, "f"), b"old");
}

#[test]
fn rename_replaces_a_file_and_moves_a_directory() {
    let project = Project::new(&[("a", "new"), ("d/b", "old")]);
    let program = "(seq (jaspr.file.rename! 'a 'd/b) (jaspr.file.rename! 'd 'e) ([] (jaspr.file.glob! \"**\") (jaspr.file.read! 'e/b)))";
    assert_eq!(value_in(&project, program), r#"[["e","e/b"],"new"]"#);
    assert_has(
        &project.eval_in_both_worlds("(jaspr.file.rename! 'e/b 'none/c)").errors,
        &["could not rename e/b to none/c: there is no directory none", "make-dir!"],
    );
}

#[test]
fn glob_matches_as_a_shell_does_and_ends_among_links_that_loop() {
    let files =
        ["b.log", "a.log", ".h.log", "é x.log", "d/c.log", "d/e/f.log", "d/e/g.txt", ".git/i.log", "[x]"];
    let project = Project::new(&files.map(|path| (path, "")));
    for (target, link) in [("..", "d/up"), (".", "d/e/here"), ("knot", "knot")] {
        symlink(target, project.0.join(link)).unwrap();
    }
    for (pattern, expected) in [
        ("*.log", r#"["a.log","b.log","é x.log"]"#),
        ("**/*.log", r#"["a.log","b.log","d/c.log","d/e/f.log","é x.log"]"#),
        ("**/**/**/?.txt", r#"["d/e/g.txt"]"#),
        (".*", r#"[".git",".h.log"]"#),
        ("./[!b].log", r#"["./a.log"]"#),
        ("*/*/a.log", r#"["d/up/a.log"]"#),
        ("d/e/**", r#"["d/e/f.log","d/e/g.txt","d/e/here"]"#),
        ("*/", r#"["d"]"#),
        ("[[]x]", r#"["[x]"]"#),
        ("d//c.log", r#"["d/c.log"]"#),
        ("none/*", "[]"),
        ("a.log/*", "[]"),
    ] {
        assert_eq!(value_in(&project, &format!("(jaspr.file.glob! {pattern:?})")), expected, "{pattern}");
    }
    for pattern in ["[a", "a**", "*.{log,txt}"] {
        assert_fails(&format!("(jaspr.file.glob! {pattern:?})"), 1, &["BadArgs", "cannot use"]);
    }
}

#[test]
#[cfg(target_os = "linux")]
fn glob_passes_over_nothing_in_silence() {
    use std::os::unix::ffi::OsStrExt;

    let project = Project::new(&[("a.txt", "")]);
    fs::write(project.0.join(std::ffi::OsStr::from_bytes(b"caf\xE9.log")), "").unwrap();
    assert_eq!(value_in(&project, "(jaspr.file.glob! \"*.txt\")"), r#"["a.txt"]"#);
    assert_has(
        &project.eval_in_both_worlds("(jaspr.file.glob! \"*.log\")").errors,
        &["ReadFailed", "not valid UTF-8"],
    );
    // Even root cannot list a directory whose name is too long.
    assert_fails(
        &format!("(jaspr.file.glob! \"{}/*\")", "x".repeat(300)),
        1,
        &["ReadFailed", "could not list"],
    );
}

#[test]
fn a_temporary_directory_is_new_and_private() {
    let project = Project::new(&[]);
    let program = "([] (jaspr.file.temp-dir!) (jaspr.file.temp-dir!))";
    let run = finish(command().env("TMPDIR", &project.0).args(["eval", "--seed=1", program]), "");
    let [one, other]: [String; 2] = serde_json::from_str(&run.output).unwrap();
    assert!(one != other && one.starts_with(project.0.to_str().unwrap()), "{one} {other}");
    assert_eq!(mode(&project, &one), 0o700);
}

#[test]
fn a_recursive_removal_follows_no_link() {
    let project = Project::new(&[("kept/a", ""), ("d/e/f", "")]);
    symlink("../kept", project.0.join("d/link")).unwrap();
    symlink("kept", project.0.join("link")).unwrap();
    let program = r#"(seq-let results (resolve (map (fn path (try (jaspr.file.remove! path {recursive: true}) {err} err))
                                           '[d "link/" none "kept/." "./"]))
                       ([] results (jaspr.file.glob! "**")))"#;
    assert_eq!(value_in(&project, program), r#"[[true,true,false,"BadArgs","BadArgs"],["kept","kept/a"]]"#);
}
