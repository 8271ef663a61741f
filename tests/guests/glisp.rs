//! Glisp: its rules, its reader, and its life inside a Jaspr program.

use proptest::prelude::*;

use crate::common::project::{Project, assert_has};
use crate::common::{Run, jaspr};

fn evaluate(program: impl AsRef<[u8]>) -> Run {
    jaspr(&["eval", "--lang", "glisp", "-"], program)
}

fn warnings(run: &Run) -> usize {
    run.errors.lines().filter(|line| line.starts_with("warning:")).count()
}

/// Each program, the JSON of its value, and how many warnings it gives.
#[track_caller]
fn assert_values(cases: &[(&str, &str, usize)]) {
    for (program, expected, count) in cases {
        let run = evaluate(program);
        assert_eq!(
            (run.status, run.output.trim(), warnings(&run)),
            (0, *expected, *count),
            "{program}\n{}",
            run.errors
        );
    }
}

/// Runs a Jaspr module that has imported `rule`, and prints the value of `main`.
fn import(rule: &str, main: &str, options: &[&str]) -> Run {
    let module = format!("$import: {{rule: \"./rule.glisp\"}}\n$main: (print! (to-json {main}))");
    Project::new(&[("rule.glisp", rule), ("main.jaspr", &module)]).jaspr(&[options, &["main.jaspr"]].concat())
}

#[test]
fn a_traversal_takes_its_vector_first_or_last() {
    assert_values(&[
        ("[(map [1 2] inc) (map inc [1 2]) (map [1 2] f=dec)]", "[[2,3],[2,3],[0,1]]", 0),
        ("(filter [1 2 3] (> % 1))", "[2,3]", 0),
        (
            "[(reduce [1 2] - 10) (reduce [1 2] 10 -) (reduce - 10 [1 2]) (reduce [1 2] - init=10)]",
            "[7,7,7,7]",
            0,
        ),
        ("[(reduce [[1] [2]] concat [0]) (reduce concat [0] [[1] [2]])]", "[[0,1,2],[0,1,2]]", 0),
        ("(map [] 5)", "[]", 1),
    ]);
}

#[test]
fn slices_prefixes_and_pi_are_in_the_prelude_and_can_be_defined_again() {
    assert_values(&[
        (
            "[(slice [1 2 3] 1 2) (slice [1 2 3] -2) (slice [1 2 3] 2 1) (slice [1] -9 9)]",
            "[[2],[2,3],[],[1]]",
            0,
        ),
        (
            r#"[(slice "héllo" 1 -1) (starts-with "héllo" "hé") (starts-with "h" "hé")]"#,
            r#"["éll",true,false]"#,
            0,
        ),
        ("pi", "3.141592653589793", 0),
        (r#"(def "pi" 3) (def "slice" inc) {starts-with = 1 [pi (slice 1) starts-with]}"#, "[3,2,1]", 0),
    ]);
}

#[test]
fn the_usual_slips_are_named() {
    for (program, status, phrases) in [
        ("(=> (x) (+ 2 x))", 2, ["a parameter needs a type", "<stdin>:1:6"]),
        ("(=> (x y) (f x y))", 2, ["a parameter needs a type", "`x: number`"]),
        ("(=> (x: number) (+ 2 x))", 2, ["needs the type of its result", "<stdin>:1:16"]),
        ("(revrse [1])", 0, ["`revrse` is not bound", "did you mean `reverse`?"]),
        ("{width = 1 {b = 2 widht}}", 0, ["`widht` is not bound", "did you mean `width`?"]),
        ("((=> (side: number): _ sied) 1)", 0, ["`sied` is not bound", "did you mean `side`?"]),
        ("(def \"area\" 1) aera", 0, ["`aera` is not bound", "did you mean `area`?"]),
        ("(defn f [x] x)", 0, ["typed dialect", "(def \"f\""]),
        ("(circle [0 0] 5)", 0, ["typed dialect", "drawing"]),
        ("{:a 1}", 2, ["typed dialect", "{key: value}"]),
        ("(=> (x) x)", 2, ["a parameter needs a type", "`x: number`"]),
        ("(=> (T) (x): T x)", 2, ["a parameter needs a type", "`x: number`"]),
        (r#"{"a": 1}"#, 2, ["keys are bare", "`a: …`"]),
        (r#"{b: 1 "a b" : 1}"#, 2, ["keys are bare", "<stdin>:1:7"]),
        (r#"{"a" = 1 a}"#, 2, ["keys are bare", "`a= …`"]),
        ("{a: 1 b: (+ a 1)}", 0, ["`a` is not bound", "`../a`"]),
        ("{a: 1 b: a}", 0, ["`a` is not bound", "`./a`"]),
        ("{a: 1 b: {a: [(inc a)]}}", 0, ["`a` is not bound", "`../../../a`"]),
    ] {
        let run = evaluate(program);
        assert_eq!(run.status, status, "{program}\n{}", run.errors);
        assert_has(&run.errors, &phrases);
    }
    assert_values(&[(
        "{a: 1 b: (+ ../a 1) c: {a: [(inc ../../../a)]}}",
        r#"{"a":1,"b":2,"c":{"a":[2]}}"#,
        0,
    )]);
}

#[test]
fn a_call_of_what_failed_warns_only_of_the_failure() {
    assert_values(&[
        ("(gone 1)", "null", 1),
        ("gone.a.b", "null", 1),
        ("(|> 1 gone)", "null", 1),
        ("(() 1)", "null", 1),
        ("(gone 1) (() 1)", "null", 2),
    ]);
    assert!(!evaluate("[{width = 1 width} widht]").errors.contains("did you mean"));
}

#[test]
fn names_and_paths_are_lazy_and_shared() {
    assert_values(&[
        ("{unused = nope late = early early = 4 late}", "4", 0),
        ("{once = nope [once once ../once]}", "[null,null,null]", 1),
        ("{a: {hidden = (+ k 1) k = 5 0} b: ./a/hidden}", r#"{"a":0,"b":6}"#, 0),
        ("{a: ^{note: 1} {x: 7} b: ./a/x c: ./a/../b}", r#"{"a":{"x":7},"b":7,"c":7}"#, 0),
        ("[...[1 2] 3 ./1 ./0]", "[1,2,3,3,null]", 1),
        ("{f: (=> (p: _): _ p) g: ./f/p}.g", "null", 1),
        ("[1 ./.]", "[1,null]", 1),
        ("{n: 2 t: `(f ~./n ./n)}.t", r#""`(f 2 ./n)""#, 0),
        ("{k = 3 (def \"g\" (* k 2))} (def \"k\" 0) g", "6", 0),
        ("(undef \"map\") {def = 1 def}", "1", 1),
    ]);
}

#[test]
fn slots_give_defaults() {
    assert_values(&[
        ("((=> (a: number b: number): number b) \"unused\" 2)", "2", 0),
        ("((=> (a: _): _ a))", "null", 1),
        ("((=> (a: ^{default: 3} _): _ a) ())", "3", 0),
        ("((=> (...r: number): _ r) r=[1 true])", "[1,0]", 1),
        ("((=> (a: _): _ a) a=1 a=2)", "2", 1),
        ("((=> (a: 5): _ a) \"s\")", r#""s""#, 1),
        ("(@ [...{a?: number}] [{} {a: () b: 1}])", r#"[{"a":0},{"a":0,"b":1}]"#, 0),
        ("(@ [...{a: number}] [{a: 1} {}])", "[]", 1),
        ("(@ {p: {x: number y: string}} {p: {x: true}})", r#"{"p":{"x":0,"y":""}}"#, 2),
        ("{P = ^{default: [1 1]} [number number] [(@ P ()) P.0 (count P)]}", r#"[[1,1],"number",2]"#, 0),
        ("[(? {a: 1} {} 1 _ 2) (@ {} {a: 1})]", r#"[2,{"a":1}]"#, 0),
        (
            "(show {...{y?: string} f: (=> (T) (a?: T ...b: IO): [unit ...!])})",
            r#""{y?: string f: (=> (a?: _ ...b: IO): [unit ...!])}""#,
            0,
        ),
    ]);
}

#[test]
fn the_prelude_takes_keywords_and_bad_operands() {
    assert_values(&[
        ("[(- first=9 rest=[1 2]) (take n=1 xs=[4 5]) (drop [4 5] -3)]", "[6,[4],[4,5]]", 0),
        ("[(and true 0) (concat \"a\" [1] \"b\") (map 1 [])]", r#"[true,"ab",[]]"#, 3),
        (
            "[(range 0.5 3) (split \"añ\" \"\") (round 0.49999999999999994)]",
            r#"[[0.5,1.5,2.5],["a","ñ"],0]"#,
            0,
        ),
        (
            "(show [(pow 2 62) 1e21 (/ -1 0) \"\\u0001\"])",
            r#""[4611686018427388000 1e+21 -Infinity \"\\u0001\"]""#,
            0,
        ),
        ("[(== inc inc) (== (+ % 1) (+ % 1)) (== (print 1) (print 1))]", "[true,false,false]", 0),
    ]);
}

#[test]
fn trees_are_written_in_one_layout() {
    assert_values(&[
        ("`( f ...~[]  k = ~(+ 1 1) )", r#""`(f k=2)""#, 0),
        ("`{a : ^{b:1} c.d.0 ...~{e: `g}}", r#""`{a: ^{b: 1} c.d.0 e: g}""#, 0),
        ("{x = 1 `(a `(~x ~~x))}", r#""`(a `(~x ~1))""#, 0),
        ("`(=> (T) (x : T): T {y=x y})", r#""`(=> (T) (x: T): T {y = x y})""#, 0),
        ("`[...~1 2]", r#""`[2]""#, 1),
        ("[(== `(f ~inc) `(f ~dec)) (== `~[1] `[1])]", "[false,true]", 0),
    ]);
}

#[test]
fn syntax_errors_and_warnings_mark_their_place() {
    for (program, column) in [
        ("[1.]", 2),
        ("[f(x)]", 3),
        ("x = 1", 3),
        ("[\"a\\ud800\"]", 4),
        ("[1 2)", 5),
        ("%.x", 1),
        ("{a = ...b}", 6),
        ("[` a]", 3),
        ("[a. b]", 4),
        ("[(@ number)]", 2),
        ("[|>]", 2),
        ("(=> (a: [%]): _ 1)", 9),
    ] {
        let run = evaluate(program);
        assert_eq!(run.status, 2, "{program}");
        assert_has(&run.errors, &["SyntaxError", &format!(":1:{column}")]);
    }
    assert_has(&evaluate("[1\n nope]").errors, &["warning: `nope` is not bound", ":2:2", "^^^^"]);
}

#[test]
fn files_read_however_they_were_saved() {
    let text = "\u{FEFF}; é\r\n[\"a\r\nb\"\t2]\r\n";
    for bytes in [text.into(), text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>()] {
        assert_eq!(evaluate(bytes).output.trim(), r#"["a\nb",2]"#);
    }
}

#[test]
fn extreme_nesting_is_refused() {
    for opening in ["[", "(", "{a: ", "`", "^{a: ", "(=> (a: "] {
        let run = evaluate(opening.repeat(100_000));
        assert_eq!(run.status, 2, "{opening}");
        assert_has(&run.errors, &["nested more than 1000 deep"]);
    }
    let deepest = "[".repeat(1000) + &"]".repeat(1000);
    assert_eq!(evaluate(&deepest).output.trim(), deepest);
    let run = evaluate("(@ (reduce (=> (t: _ n: _): _ [t]) number (range 0 2000)) ())");
    assert_eq!(run.status, 1);
    assert_has(&run.errors, &["LimitExceeded"]);
}

#[test]
fn deep_and_shared_values_cost_no_native_stack() {
    let nest = |step, levels| format!("(reduce (=> (a: _ n: _): _ {step}) number (range 0 {levels}))");
    let (deep, tree, wide) = (nest("[a]", 30_000), nest("`[~a]", 30_000), nest("[a a]", 200));
    assert_values(&[
        (&format!("[(== {deep} {deep}) (size (show {deep})) (size (show {tree}))]"), "[true,60006,60007]", 0),
        (&format!("[(== {wide} {wide}) (? (@ {wide} ()) {wide} 1)]"), "[true,1]", 0),
        (
            "{sum = (=> (n: number all: number): number (? n 0 all _ (sum (- n 1) (+ all n)))) (sum 30000 0)}",
            "450015000",
            0,
        ),
    ]);
}

#[test]
fn one_place_warns_only_so_often() {
    assert_values(&[("(count (map (+ % nope) (range 0 500)))", "500", 20)]);
}

#[test]
fn calls_go_both_ways() {
    let rule =
        "(def \"twice\" (=> (f: (=> (x: _): _) x?: number): _ {got: (f (f x))})) {twice: twice sum: +}";
    let run = import(
        rule,
        "([] (('twice rule.value) (fn x (seq (sleep 1) (+ x 2)))) (('sum rule.value) 1 2))",
        &[],
    );
    assert_eq!((run.output.trim(), run.errors.as_str()), (r#"[{"got":4},3]"#, ""));
}

const SLOW: &str = "{count = (=> (n: number): number (? n 0 7 _ (count (- n 1)))) shared = (count 5000)
    {get: (=> (u: _): _ shared) spin: (=> (u: _): _ (count -1))}}";

#[test]
fn fibers_that_want_one_binding_see_no_cycle() {
    for schedule in ["--threads=4", "--seed=1"] {
        let run = import(SLOW, "(map ('get rule.value) '[1 2 3])", &[schedule]);
        assert_eq!((run.output.trim(), run.errors.as_str()), ("[7,7,7]", ""));
    }
}

#[test]
fn an_endless_loop_is_cancelled_and_held_to_the_limits() {
    let run = import(SLOW, "(try (timeout 20 (('spin rule.value) 0)) {err} err)", &["--threads=1"]);
    assert_eq!(run.output.trim(), r#""Timeout""#, "{}", run.errors);
    for program in ["{f = (=> (n: _): _ [(f n)]) (f 0)}", "(range 0 1e15)"] {
        let run = jaspr(&["eval", "--max-memory=8M", "--lang=glisp", program], "");
        assert_eq!(run.status, 1);
        assert_has(&run.errors, &["LimitExceeded"]);
    }
}

#[test]
fn local_functions_are_freed() {
    let program = "{big = (=> (n: number): _ {xs = (range 0 1000) f = (=> (u: _): _ (count xs)) (f 0)})
        (reduce + 0 (map big (range 0 3000)))}";
    let run = jaspr(&["eval", "--max-memory=16M", "--lang=glisp", program], "");
    assert_eq!(run.output.trim(), "3000000", "{}", run.errors);
}

fn expressions() -> impl Strategy<Value = String> {
    let atoms = "1 -2.5 \"s\" () _ ! % a a.b.0 ./0 ../a ./. ~a ...a + map concat enum number print é \\ ]";
    let atom = prop::sample::select(atoms.split(' ').collect::<Vec<_>>()).prop_map(String::from);
    let forms = "(X Y)|(X a=Y)|[X ...Y]|{a: X b?: Y}|{a = X Y}|(? X Y 1)|(@ X Y)|`[X Y]|^{default: X} Y|(def X Y)|\
        ((=> (a: X): _ Y) 1)";
    let form = prop::sample::select(forms.split('|').collect::<Vec<_>>());
    atom.prop_recursive(4, 24, 2, move |inner| {
        (form.clone(), inner.clone(), inner).prop_map(|(form, x, y)| form.replace('X', &x).replace('Y', &y))
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 200,
        rng_seed: prop::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_text_has_a_value_or_a_syntax_error(
        program in prop_oneof![3 => expressions(), 1 => r#"[-()\[\]{}a1 .:=?^`~%/"\\u;>é]{0,24}"#],
    ) {
        let run = evaluate(&program);
        match run.status {
            0 => prop_assert!(serde_json::from_str::<serde_json::Value>(run.output.lines().last().unwrap()).is_ok()),
            status => prop_assert!(status == 2 && run.errors.contains(":1:"), "{}", run.errors),
        }
    }
}
