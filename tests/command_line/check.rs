//! `jaspr check`.

use serde_json::{Value, json};

use crate::common::project::{Project, assert_has};
use crate::common::{Run, jaspr};

/// Each finding as `file:line:column kind`.
fn places(run: &Run) -> Vec<String> {
    let findings: Vec<Value> = serde_json::from_str(&run.output).unwrap();
    let place = |at: &Value| {
        format!("{}:{}:{} {}", at["file"], at["line"], at["column"], at["kind"]).replace('"', "")
    };
    findings.iter().map(place).collect()
}

/// Asserts that `program` has just these mistakes, each as `line:column kind`.
#[track_caller]
fn assert_finds(program: &str, expected: &[&str]) {
    let run = jaspr(&["check", "--timeout=120", "--format=json", "-"], program);
    let found: Vec<_> = places(&run).iter().map(|place| place.replace("<stdin>:", "")).collect();
    assert_eq!(found, expected, "{program}\n{}", run.output);
    assert_eq!((run.status, run.errors.as_str()), (i32::from(!expected.is_empty()), ""));
}

#[test]
fn correct_programs_get_no_report() {
    let run = jaspr(&["check", "--timeout=120", "examples", "README.md", "docs"], "");
    assert_eq!((run.status, run.output.as_str()), (0, ""));
    let is_skipped_guest =
        |note: &str| note.starts_with("note: examples/guests/") && note.contains("skipped");
    assert!(run.errors.lines().all(is_skipped_guest), "{}", run.errors);
    for program in [
        "f: (fn- a a), $main: (f 1 2)",
        "f: (fn 0 1 . [a ... b] a . {k} k), $main: ([] (f 0) (f ([] f 2)) (f {k: f, j: 1}) (f (inc 1)))",
        "(let {inc: (fn a b a)} (inc 1 2))",
        "(fn len (len 1 2 3))",
        "(fn timeout (timeout timeout 1))",
        "(fn if (unless if 2))",
        "f: (fn x x), macro.f: (fn x x), $main: (f 1)",
        "(eval '(missing 1))",
        "(loop-as next {n: 0} (if (< n 3) (next {n: (inc n)}) n))",
        "macro.names: (fn {a: 1}), macro.get-it: (fn c `(recv! ~c)), $main: (let (names) (select (get-it a) x x))",
        "(let {n: 2, macro.twice: (fn x `(* ~n ~x))} (twice 4))",
        "; allow WaitsForItself\na: b, b: a, $main: (a 1)",
        "test.throws: (try (inc missing 2) {err} err)",
    ] {
        assert_finds(program, &[]);
    }
}

#[test]
fn unbound_names_are_found_in_code_that_never_runs() {
    assert_finds(
        "f: (fn x (if x y 1))\n$main: (try (g 1) _ 0)\ntest.t: z",
        &["1:16 NoBinding", "2:14 NoBinding", "3:9 NoBinding"],
    );
    assert_finds("macro.m: (fn x `(helper ~x))\n$main: (m 1)", &["2:8 NoBinding"]);
    assert_finds("(let {macro.m: (fn x x), a: 1}\n(m (+ a b)))", &["2:9 NoBinding"]);
    let run = jaspr(&["check", "-"], "(fn total (+ totl 1))");
    assert_has(&run.output, &["`totl` is not bound", "<stdin>:1:14", "did you mean `total`?"]);
}

#[test]
fn calls_that_fit_no_clause_are_found() {
    let functions = "f: (fn 0 1 . [a b] a . {k: 'x} 2 . a b c 3), g: f, h: (fn- a b a), $main:\n";
    for call in [
        "(f)",
        "(f 1 2)",
        "(f 1)",
        "(f '[1])",
        "(f ([] f f f))",
        "(f {k: 'y})",
        "(f {j: f})",
        "(g 1 2)",
        "(h 1)",
        "(inc 1 2)",
        "(map inc)",
        "(map! inc)",
        "(jaspr.time.now! 1)",
        "(exit! 1 2)",
        "($modulo 1)",
        "((fn x x))",
        "[1 2 3]",
        "(if 1)",
    ] {
        assert_finds(&format!("{functions}{call}"), &["2:1 BadArgs"]);
    }
    assert_finds("(let {f: (fn x x)}\n(f))", &["2:1 BadArgs"]);
    assert_finds("(let* f (fn x x)\n(f))", &["2:1 BadArgs"]);
    assert_finds("(->> 1\n(inc 2))", &["2:1 BadArgs"]);
    assert_finds("(null 1)", &["1:1 NotCallable"]);
}

#[test]
fn a_call_that_a_macro_takes_from_a_function_is_found() {
    assert_finds("(let {timeout: (fn a b a)}\n(timeout 1 2))", &["2:1 HiddenByMacro"]);
    assert_finds("(fn select\n(select 1))", &["2:1 HiddenByMacro"]);
    assert_finds("macro.m: (fn x x), f: (fn m\n(m 1))", &["2:1 HiddenByMacro"]);
    assert_finds("assert: (fn a b a), $main:\n(assert 1 2)", &["2:1 HiddenByMacro"]);
}

#[test]
fn duplicates_are_found_in_modules_lets_and_includes() {
    assert_finds("a: 1\nb: (let {x: 1, x: 2} x)\na: 3", &["2:16 Duplicate", "3:1 Duplicate"]);
    let project = Project::new(&[("a.jaspr", "$include: [\"./b.jaspr\"], x: 1"), ("b.jaspr", "x: 2")]);
    let run = project.jaspr(&["check", "a.jaspr"]);
    assert_eq!(run.status, 1);
    assert_has(&run.output, &["`x` is defined in two files", "a.jaspr:1:26", "b.jaspr:1:1"]);
}

#[test]
fn checks_get_the_arguments_as_written() {
    let module = "f: (fn x x), check.f: (fn ['if ... _] \"no conditions\" . _ null), $main:\n";
    assert_finds(&format!("{module}(f (if 1 2 3))"), &["2:1 Check"]);
    assert_finds(&format!("{module}(f 1)"), &[]);
    assert_finds(&format!("{module}(let {{f: inc}} (f (if 1 2 3)))"), &[]);
    assert_finds("macro.m: (fn x ''a), check.m: (fn x (str x)), $main: (id\n(m bad))", &["2:1 Check"]);
    assert_finds("(let {f: inc, check.f: (fn x (if (= x 0) \"zero\"))} (+ (f 1)\n(f 0)))", &["2:1 Check"]);
}

#[test]
fn imports_bring_their_clauses_and_checks_and_are_reported_on_once() {
    let project = Project::new(&[
        (
            "lib.jaspr",
            "half: (fn n (/ n two))\ncheck.half: (fn* xs (if (in? 1 xs) (why)))\nwhy: (fn \"it is odd\")",
        ),
        ("main.jaspr", "$import: {u: \"./lib.jaspr\"}\n$main: (+ (u.half 1)\n(u.half))"),
        (
            "notes.md",
            "# Notes\n\n```jaspr\n$import: [\"./lib.jaspr\"]\n```\n\n> ```jaspr\n> (half 1)\n> ```\n",
        ),
    ]);
    let run = project.jaspr(&["check", "--format", "json", "."]);
    let expected =
        ["lib.jaspr:1:18 NoBinding", "main.jaspr:2:11 Check", "main.jaspr:3:1 BadArgs", "notes.md:8:3 Check"];
    assert_eq!(places(&run), expected);
    let call = json!({
        "file": "main.jaspr", "line": 3, "column": 1, "message": "`half` takes 1 argument, but was given 0",
        "severity": "error", "kind": "BadArgs", "hint": null,
        "related": [{"file": "lib.jaspr", "line": 1, "column": 1, "message": "defined here"}],
    });
    assert_eq!(serde_json::from_str::<Value>(&run.output).unwrap()[2], call);
    assert_has(&run.output, &["it is odd"]);
}

#[test]
fn nothing_that_is_checked_has_an_effect() {
    let program = "a: (print! 1), b: (throw 2), c: (never), $main: (seq (m) (n) (print! 3)),
        macro.m: (fn (seq (print! 4) (eprint! 5) (sleep 1e9) 6)), macro.n: (fn (exit! 7))";
    let run = jaspr(&["check", "--timeout=120", "-"], program);
    assert_eq!((run.status, run.output.as_str(), run.errors.lines().count()), (0, "", 1));
    assert_has(&run.errors, &["note: <stdin>:1:58", "`exit!`"]);
}

#[test]
fn a_macro_cannot_write_a_file_by_any_name() {
    let program = "$import: {f: jaspr.file}, a: (m), b: (n), save!: f.write!,
        macro.m: (fn (save! \"x\" \"out.txt\")), macro.n: (fn (eval '(jaspr.file.make-dir! \"out\")))";
    let project = Project::new(&[("main.jaspr", program)]);
    let run = project.jaspr(&["check", "--timeout=120", "--format=json", "main.jaspr"]);
    assert_eq!(places(&run), ["main.jaspr:1:30 NotChecked", "main.jaspr:1:38 NotChecked"]);
    assert_eq!((run.status, project.0.read_dir().unwrap().count()), (0, 1));
}

#[test]
fn a_macro_or_check_that_fails_leaves_the_rest_checked() {
    for (definitions, kind) in [
        ("macro.m: (fn (throw {err: 'Mine}))", "Mine"),
        ("macro.m: (fn (recv! (chan!)))", "Deadlock"),
        ("m: (fn 1), check.m: (fn (throw {err: 'Mine}))", "Mine"),
        ("m: (fn 1), check.m: (fn (never))", "Deadlock"),
        ("m: (fn 1), check.m: (fn 5)", "Check"),
    ] {
        assert_finds(
            &format!("{definitions}, $main: (+\n(m) z)"),
            &[&format!("2:1 {kind}"), "2:5 NoBinding"],
        );
    }
    assert_finds("macro.m: (fn '(m)), a:\n(m), b: z", &["2:1 LimitExceeded", "2:9 NoBinding"]);
    assert_finds("macro.m: (fn table)\ntable: (throw {err: 'Mine})\na: (m)\nb: (m)", &["2:1 Mine"]);
}

#[test]
fn an_endless_macro_or_check_runs_out_of_time_once() {
    for definitions in ["macro.m: (fn ($self))", "m: (fn 1), check.m: (fn (finally ($self) (forever! 1)))"] {
        let program = format!("{definitions}, a:\n(m), b: (m), c: z");
        let run = jaspr(&["check", "--timeout=1", "--format=json", "-"], program);
        assert_eq!(places(&run), ["<stdin>:2:1 Timeout", "<stdin>:2:17 NoBinding"]);
    }
}

#[test]
fn input_that_cannot_be_read_has_status_2_and_the_rest_is_checked() {
    let project = Project::new(&[("a.jaspr", "(+ 1"), ("b.jaspr", "x"), ("empty/notes.txt", "")]);
    let run = project.jaspr(&["check", "--format=json", "a.jaspr", "b.jaspr", "c.jaspr"]);
    assert_eq!(
        places(&run),
        ["a.jaspr:1:1 SyntaxError", "b.jaspr:1:1 NoBinding", "c.jaspr:null:null ReadFailed"]
    );
    assert_eq!(run.status, 2);
    for arguments in [&["check", "a.jaspr"][..], &["check", "empty"], &["check"]] {
        let run = project.jaspr(arguments);
        assert_eq!((run.status, run.output.as_str()), (2, ""));
    }
}

#[test]
fn listing_bytecode_gives_an_endless_macro_its_timeout() {
    let run = jaspr(&["convert", "--bytecode", "--timeout=0.1", "-"], "macro.m: (fn ($self)), a: (m)");
    assert_eq!((run.status, run.output.as_str()), (1, ""));
    assert_has(&run.errors, &["had not finished after 0.1 s", "--timeout"]);
}
