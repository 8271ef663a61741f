//! `jaspr.file`, and standard input, which is decoded the same way.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};

use crate::common::daemon::Daemon;
use crate::common::project::{Project, assert_has};
use crate::common::{command, jaspr};

#[track_caller]
fn value_in(project: &Project, program: &str) -> String {
    let run = project.eval_in_both_worlds(program);
    assert_eq!((run.status, run.errors.as_str()), (0, ""), "{program}");
    run.output.trim_end().to_owned()
}

/// `text` as editors and shells save it.
fn saved_forms(text: &str) -> Vec<Vec<u8>> {
    let mut forms = Vec::new();
    for line_end in ["\n", "\r\n", "\r"] {
        let text = text.replace('\n', line_end);
        let marked = format!("\u{FEFF}{text}");
        let utf16 = |unit: fn(u16) -> [u8; 2]| marked.encode_utf16().flat_map(unit).collect();
        forms.extend([utf16(u16::to_le_bytes), utf16(u16::to_be_bytes), marked.clone().into(), text.into()]);
    }
    forms
}

#[test]
fn text_reads_the_same_however_it_was_saved() {
    let project = Project::new(&[]);
    let program = r#"(let {path: (str "mes données/été 1.json")}
        ([] (collect! (jaspr.file.lines! path)) (jaspr.file.read-json! path) (trim (jaspr.file.read! path))))"#;
    let lines = r#"["[\"é😀\",","","1]"]"#;
    for bytes in ["[\"é😀\",\n\n1]\n", "[\"é😀\",\n\n1]"].into_iter().flat_map(saved_forms) {
        project.write("mes données/été 1.json", &bytes);
        assert_eq!(
            value_in(&project, program),
            format!(r#"[{lines},["é😀",1],"[\"é😀\",\n\n1]"]"#),
            "{bytes:?}"
        );
        assert_eq!(
            jaspr(&["eval", "(collect! (jaspr.os.stdin!))"], &bytes).output.trim_end(),
            lines,
            "{bytes:?}"
        );
    }
}

#[test]
fn bytes_that_are_not_text_are_refused_with_their_place() {
    let (project, bytes) = (Project::new(&[]), b"fine\r\nna\xC3\xAFve caf\xE9\r\nlost\r\n");
    project.write("old.txt", bytes);
    for reading in ["(jaspr.file.read! 'old.txt)", "(collect! (jaspr.file.lines! 'old.txt))"] {
        let run = project.eval_in_both_worlds(reading);
        assert_eq!((run.status, run.output.as_str()), (1, ""));
        assert_has(&run.errors, &["ReadFailed", "old.txt:2:10", "not valid UTF-8", "0xE9"]);
    }
    let mut reader = Daemon::start(&["eval", "(for-each! print! (jaspr.os.stdin!))"]);
    let (first_line, rest) = bytes.split_at("fine\r\n".len());
    reader.write(first_line);
    assert_eq!(reader.line(), "fine");
    reader.write(rest);
    let run = reader.finish();
    assert_eq!((run.status, run.output.as_str()), (1, ""));
    assert_has(&run.errors, &["<stdin>:2:10", "not valid UTF-8"]);
}

#[test]
fn the_work_on_the_last_good_line_is_done_before_bad_bytes_are_refused() {
    let program = "(let {lines: (jaspr.os.stdin!)}
                     (seq-let line (recv! lines) (seq (sleep 100) (print! line) (recv! lines))))";
    let run = jaspr(&["eval", program], b"good\n\xE9\n");
    assert_has(&run.output, &["good"]);
    assert_has(&run.errors, &["<stdin>:2:1", "not valid UTF-8"]);
}

#[test]
#[cfg(target_os = "linux")]
fn a_file_name_that_is_not_text_is_refused() {
    let (project, name) = (Project::new(&[]), std::os::unix::ffi::OsStrExt::from_bytes(b"caf\xE9"));
    std::fs::write(project.0.join::<&std::ffi::OsStr>(name), "").unwrap();
    let run = project.eval_in_both_worlds("(jaspr.file.list! \".\")");
    assert_has(&run.errors, &["ReadFailed", "caf\\xE9", "not valid UTF-8"]);
}

#[test]
fn bytes_from_a_child_that_are_not_text_are_replaced_with_a_warning() {
    let project = Project::new(&[]);
    project.write("old.txt", b"fine\r\ncaf\xE9\n\xE9\n");
    for reading in ["(jaspr.os.run! '[cat old.txt])", "(collect! ('stdout (jaspr.os.spawn! '[cat old.txt])))"]
    {
        let run = project.eval_in_both_worlds(reading);
        assert_has(&run.output, &["caf\u{FFFD}"]);
        assert_has(&run.errors, &["cat:2:4", "not valid UTF-8"]);
        assert_eq!((run.status, run.errors.lines().count()), (0, 1));
    }
}

#[test]
fn failures_name_the_path_and_the_cause() {
    let project = Project::new(&[("folder/bad.json", "{\n  \"a\": oops}")]);
    for (call, expected) in [
        ("(jaspr.file.read! 'none)", r#"["ReadFailed","none","NotFound"]"#),
        ("(jaspr.file.read! 'folder)", r#"["ReadFailed","folder","IsADirectory"]"#),
        ("(collect! (jaspr.file.lines! 'folder))", r#"["ReadFailed","folder","IsADirectory"]"#),
        ("(jaspr.file.list! 'none)", r#"["ReadFailed","none","NotFound"]"#),
        ("(jaspr.file.write! 'x 'none/a)", r#"["WriteFailed","none/a","NotFound"]"#),
        ("(jaspr.file.write! 'x 'folder)", r#"["WriteFailed","folder","IsADirectory"]"#),
        ("(jaspr.file.remove! 'folder)", r#"["WriteFailed","folder","DirectoryNotEmpty"]"#),
    ] {
        assert_eq!(
            value_in(&project, &format!("(try {call} {{err, path, cause}} ([] err path cause))")),
            expected
        );
    }
    let run = project.eval_in_both_worlds("(jaspr.file.read-json! 'folder/bad.json)");
    assert_has(&run.errors, &["ParseFailed", "folder/bad.json has invalid JSON at line 2, column 8"]);
}

#[test]
fn files_and_directories_are_made_listed_and_removed() {
    let program =
        "(seq (jaspr.file.make-dir! 'a/b) (jaspr.file.write! 'one 'a/c) (jaspr.file.append! 'two 'a/c)
        (seq-let names (jaspr.file.list! 'a) text (jaspr.file.read! 'a/c) removed (jaspr.file.remove! 'a/c)
          ([] names text removed (jaspr.file.exists?! 'a/c))))";
    assert_eq!(value_in(&Project::new(&[]), program), r#"[["b","c"],"onetwo",true,false]"#);
}

#[test]
fn appending_keeps_a_file_in_its_encoding() {
    let project = Project::new(&[]);
    for bytes in saved_forms("a\n") {
        project.write("log", bytes);
        assert_eq!(
            value_in(&project, "(seq (jaspr.file.append! 'é 'log) (jaspr.file.read! 'log))"),
            r#""a\né""#
        );
    }
}

#[test]
fn a_write_keeps_permissions_and_links() {
    let project = Project::new(&[("secret", "old")]);
    let (secret, link) = (project.0.join("secret"), project.0.join("link"));
    fs::set_permissions(&secret, fs::Permissions::from_mode(0o640)).unwrap();
    symlink("secret", &link).unwrap();
    assert_eq!(
        value_in(&project, "(seq (jaspr.file.write! 'new 'link) (jaspr.file.list! \".\"))"),
        r#"["link","secret"]"#
    );
    assert!(link.is_symlink());
    assert_eq!(fs::read_to_string(&secret).unwrap(), "new");
    assert_eq!(fs::metadata(&secret).unwrap().permissions().mode() & 0o777, 0o640);
}

#[test]
fn a_reader_or_a_kill_never_finds_a_torn_file() {
    let project = Project::new(&[]);
    let program = "(let {texts: (map (fn c (join \"\" (repeat c 200000))) '[a b])}
        (for-each! (fn n (seq (jaspr.file.write! ((mod n 2) texts) 'state) (print! n))) (upto! 10000)))";
    let check = || {
        let bytes = fs::read(project.0.join("state")).unwrap();
        assert!(bytes.len() == 200_000 && bytes.iter().all(|byte| *byte == bytes[0]));
    };
    for _ in 0..5 {
        let writer = Daemon::of(command().current_dir(&project.0).args(["eval", program]));
        writer.line();
        (0..20).for_each(|_| check());
        drop(writer);
        check();
    }
}

#[test]
fn a_watch_tells_of_each_kind_of_change() {
    let program = "(seq-let changes (jaspr.file.watch! \".\" {interval-ms: 1})
        a (seq (jaspr.file.write! 'x 'f) (recv! changes))
        b (seq (jaspr.file.write! 'yy 'f) (recv! changes))
        c (seq (jaspr.file.remove! 'f) (recv! changes))
        ([] ('path a) (map 'kind ([] a b c))))";
    assert_eq!(value_in(&Project::new(&[]), program), r#"["./f",["created","changed","removed"]]"#);
}

#[test]
fn a_cancelled_read_of_standard_input_loses_nothing() {
    let program = "(let {line!: (fn (try (timeout 2 (recv! (jaspr.os.stdin!))) {err: 'Timeout} null))}
        (seq (timeout 60000 (recv! (jaspr.os.stdin!)))
             (print! (line!)) (print! (line!)) (for-each! print! (jaspr.os.stdin!))))";
    let mut reader = Daemon::start(&["eval", program]);
    // The whole line shows that the half behind it has arrived too.
    reader.write(b"whole\nhalf of a l\xC3");
    assert_eq!([reader.line(), reader.line()], ["null", "null"]);
    reader.write(b"\xAFne\nnext\n");
    reader.close_input();
    assert_eq!(reader.finish().output, "half of a lïne\nnext\nnull\n");
}

#[test]
fn lines_that_a_cancelled_stream_had_read_ahead_come_later() {
    let program = "(let {line!: (fn (timeout 60000 (recv! (jaspr.os.stdin!))))}
        (seq-let a (line!) b (line!) ([] a b (collect! (jaspr.os.stdin!)))))";
    assert_eq!(jaspr(&["eval", program], "1\n2\n3\n4").output, "[\"1\",\"2\",[\"3\",\"4\"]]\n");
}

#[test]
fn idle_standard_input_does_not_delay_exit() {
    for program in ["(seq (jaspr.os.stdin!) 1)", "(choice (recv! (jaspr.os.stdin!)) (seq (sleep 1) 1))"] {
        let run = Daemon::start(&["eval", program]).finish();
        assert_eq!((run.status, run.output.as_str()), (0, "1\n"), "{program}");
    }
}

#[test]
fn a_function_written_as_data_reaches_no_outside_module() {
    let project = Project::new(&[("secret", "text")]);
    for name in
        ["jaspr.file.read!", "jaspr.os.run!", "jaspr.os.args", "jaspr.net.listen!", "%file-lines!", "%spawn!"]
    {
        for code in [format!("({name} 'secret)"), format!("($eval '({name} 'secret))")] {
            let program = format!("(try ('{{$closure: {{}}, $code: {code}}}) {{err}} err)");
            assert_eq!(value_in(&project, &program), r#""NoBinding""#, "{code}");
        }
    }
    assert_eq!(value_in(&project, "(try (eval '(%file-lines! 'secret)) {err} err)"), r#""NoBinding""#);
}
