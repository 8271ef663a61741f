//! jspr: its rules, its two notations, and its life inside a Jaspr program.

use serde_json::{Value, json};

use crate::common::project::{Project, assert_has};
use crate::common::{Run, jaspr};

fn evaluate(program: impl AsRef<[u8]>) -> Run {
    jaspr(&["eval", "--lang", "jspr", "-"], program)
}

#[track_caller]
fn value_of(run: Run) -> Value {
    assert_eq!((run.status, run.errors.as_str()), (0, ""));
    serde_json::from_str(&run.output).unwrap()
}

#[track_caller]
fn assert_ends(run: Run, status: i32, phrases: &[&str]) {
    assert_eq!(run.status, status, "{}{}", run.output, run.errors);
    assert_has(&run.errors, phrases);
}

/// Runs a Jaspr module that has imported `guest` as `guest`, and prints the value of `main`.
fn host(guest: &str, definitions: &str, main: &str, options: &[&str]) -> Run {
    let module =
        format!("$import: {{guest: \"./guest.jspr\"}}\n{definitions}\n$main: (print! (to-json {main}))");
    let project = Project::new(&[("guest.jspr", guest), ("main.jaspr", &module)]);
    project.jaspr(&[&["run"], options, &["main.jaspr"]].concat())
}

#[test]
fn programs_have_the_values_that_the_rules_give() {
    for (program, expected) in [
        (
            "[array, [[and, true, true], [or, false], [xor], [xor, true, false]]]",
            json!([true, false, false, true]),
        ),
        ("[do, [[and, t=: true], [assert, u=: true], [array, [.t, .u]]]]", json!([true, true])),
        ("[do, [x=: 1, [cond, [[[eq, x=: 2, 0], 0], [true, .x]]]]]", json!(1)),
        ("[do, [x=: 1, [let, y, x=: 2], [array, [.x, .y]]]]", json!([1, 2])),
        ("[do, [x=: 1, [add, x=: 5, .x]]]", json!(10)),
        ("[do, [e=: [__env__], [eval': {z=: 3}, with: .e], .z]]", json!(3)),
        (
            "[do, [e=: [__env__], f=: [__env__], [array, [[eq, .e, .f], [eq, .add, .+]]]]]",
            json!([true, true]),
        ),
        ("[do, [when=: .if, [when: false, else: 2, then: 1]]]", json!(2)),
        ("[apply, .if, [quote, [true, 1, [raise, no]]]]", json!(1)),
        ("[do, [m=: [macro, [f], [array, [.f, 4]]], [m, [lambda, [n], [mul, .n, .n]]]]]", json!(16)),
        ("{\"-len''\": [1, 2, 3]}", json!(2)),
        ("[array, [[floordiv, 1, 0.1], [floordiv, 7, -2], [floordiv, -6, 3]]]", json!([9, -4, -2])),
        ("[array, [[add, 9007199254740992, 1], [mul, 1e308, 10]]]", json!([9007199254740992_u64, null])),
        (
            "[array, [[join, 5], [elem, aéz, -2], [slice, aéz, -9, 2], [lt, \"\\uFF5E\", 😀]]]",
            json!([5, "é", "aé", true]),
        ),
        ("[array, [.id, [lambda, [], 1], [__env__]]]", json!(["<built-in>", "<closure>", "<environment>"])),
    ] {
        assert_eq!(value_of(evaluate(program)), expected, "{program}");
    }
}

#[test]
fn a_raise_is_reported_as_json() {
    for (program, raised) in [
        ("[raise': {a b: [x]}]", r#"{"a b":["x"]}"#),
        ("[do, [x=: 1, [eval, [quote, .x]]]]", r#"["env-name-error","x"]"#),
        ("[do, [n=: 1, [n': 2]]]", r#"["invalid-apply",1,[{"n'":2}]]"#),
        ("[3, .x]", r#"["invalid-apply",3,[".x"]]"#),
        ("[do, [f=: [lambda, [a], 1], [f: 1, b': 2]]]", r#"["a"],[{"f":1},{"b":["quote",2]}]]"#),
        ("[floordiv, 4, 0]", r#"["division-by-zero",4]"#),
        ("[join, a, b, 1]", r#"["invalid-join","ab",1]"#),
        ("[slice, abc, 4]", r#"["invalid-slice-range","abc",4,3]"#),
        ("[elem, abc, 0.5]", r#"["invalid-elem-at",0.5]"#),
        ("[assert, [id, 1]]", r#"["invalid-assert-condition",["id",1],1]"#),
        ("[map, {a_: 1}]", r#"["invalid-key-suffix","a_",1]"#),
    ] {
        assert_ends(evaluate(program), 1, &[raised]);
    }
}

#[test]
fn a_wrong_count_keyword_or_type_is_invalid_args() {
    let programs = "[quote]; [__env__, 1]; [if: true, else: 1]; [add: 1, plus: 2]; [slice: a, to: 1, to: 1]; \
        [let, 1, 2]; [ref, null]; [cond, [[true]]]; [lambda, [1], 2]; [lambda, .x, 2]; [eval, 1, 2]; [lt, 1, a]";
    for program in programs.split("; ") {
        assert_ends(evaluate(program), 1, &[r#"["invalid-args","#]);
    }
}

#[test]
fn an_error_marks_its_place() {
    assert_ends(evaluate("-do:\n  - é=: [add, 1, .gone] # é\n"), 1, &["<stdin>:2:18"]);
    assert_ends(evaluate("[\"do\", [1,\n  [\"len\", 1]]]"), 1, &["<stdin>:2:3"]);
    for (text, phrases) in [
        ("[add, 1,\n  [len, a", ["ends inside", "<stdin>:2:3"]),
        ("a: 1\na: 2", ["`a` twice", "<stdin>:2:1"]),
        ("1\n---\n2", ["second YAML document", "<stdin>:2:1"]),
        ("{[a]: 1}", ["a string as the key", "<stdin>:1:2"]),
        ("[id, !!int x]", ["`!!int`", "<stdin>:1:"]),
        ("&a [*a]", ["alias is inside", "<stdin>:1:5"]),
    ] {
        assert_ends(evaluate(text), 2, &phrases);
    }
}

#[test]
fn yaml_scalars_follow_the_core_schema() {
    let program =
        "[quote, [no, ~, True, 0x1F, 0o17, 017, -1e3, .5, 1_0, inf, '1', !!str 2, !!float 3, &a {1: x}, *a]]";
    let expected =
        json!(["no", null, true, 31, 15, 17, -1000, 0.5, "1_0", "inf", "1", "2", 3, {"1": "x"}, {"1": "x"}]);
    assert_eq!(value_of(evaluate(program)), expected);
}

#[test]
fn files_as_people_save_them_read_like_clean_ones() {
    for clean in ["# é\n-join: |\n  é\n  b\n", "[\"join\",\n\t\"é\\nb\\n\"]\n"] {
        let windows = format!("\u{FEFF}{}", clean.replace('\n', "\r\n"));
        let wide: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in [clean.as_bytes(), windows.as_bytes(), &wide] {
            assert_eq!(value_of(evaluate(bytes)), json!("é\nb\n"));
        }
    }
}

#[test]
fn a_json_file_is_never_read_as_yaml() {
    for (text, phrases) in [
        ("// adds\n[\"add\", 1, 2]", ["no comments", "sum.jspr.json:1:1"]),
        ("[\"list\", [1 2]]", ["expected `,` or `]`", "sum.jspr.json:1:13"]),
        ("[\"add\", 1, 2,]", ["a JSON value", "sum.jspr.json:1:14"]),
    ] {
        assert_ends(Project::new(&[("sum.jspr.json", text)]).jaspr(&["run", "sum.jspr.json"]), 2, &phrases);
    }
}

#[test]
fn a_comment_of_another_language_is_not_taken_for_a_string() {
    for (text, place) in [
        ("// adds\n[\"add\", 1, 2]", ":1:1"),
        ("// note: adds\n-do:\n  - 1", ":1:1"),
        ("# sum\n---\n/* adds */ [add, 1, 2]", ":3:1"),
        ("-do:\n  - x=: 1\n  // two\n  - .x", ":3:3"),
        ("-do:\n  - [add, 1, 2] // three", ":2:17"),
        ("; adds\n[add, 1, 2]", ":1:1"),
        ("[\"id\", // one\n 1]", ":1:8"),
    ] {
        let run = Project::new(&[("sum.jspr", text)]).jaspr(&["sum.jspr"]);
        assert_ends(run, 2, &["a comment starts with `#`", &format!("sum.jspr{place}")]);
    }
    assert_eq!(value_of(evaluate("[list, [[//, 7, 2], //host/path]]")), json!([3, "//host/path"]));
}

#[test]
fn a_built_in_error_keeps_its_value_and_says_what_to_try() {
    for (program, error, advice) in [
        ("x: 1", "invalid-bare-map", "`x=:` defines"),
        ("x=: 1\ny=: 2", "invalid-bare-map", "`-do:`"),
        ("{x: 1, y: 2}", "invalid-bare-map", "[map, {key: value}]"),
        ("- x=: 1\n- [add, .x, 1]", "invalid-kw-apply", "`-do:`"),
        ("- x=: 1\n- y=: 2", "env-name-error", "`-do:`"),
        ("- [add, 1, 2]\n- [add, 3, 4]", "invalid-apply", "`-do:`"),
        ("-do:\n  - f=: [lambda, [n], [f, .n]]\n  - [f, 1]", "env-name-error", "for recursion use `let`"),
        ("[lamda, [n], 1]", "env-name-error", "did you mean `lambda`?"),
        ("[if: true]", "invalid-args", "[if: …, then: …, else: … (optional)]"),
        ("[[lambda, [n], 1]]", "invalid-apply-args", "the parameters are"),
        ("[apply, .id, 1]", "invalid-apply-args", "an array of arguments"),
        ("[apply, 1, []]", "invalid-apply-func", "something to call"),
        ("a?: 1", "invalid-key-suffix", "means nothing"),
        ("a=`: 1", "invalid-array-quote", "a list as its value"),
        ("a=-: 1", "invalid-do-quote", "a list as its value"),
        ("a=:: 1", "invalid-map-quote", "a map as its value"),
        ("[do, 1]", "invalid-do", "a list of steps"),
        ("[list, 1]", "invalid-array", "a list of items"),
        ("[map, 1]", "invalid-map", "needs a map"),
        ("[assert, false]", "assertion-failed", "is false"),
        ("[assert, 1]", "invalid-assert-condition", "true or false, found 1"),
        ("[if, 0, 1]", "invalid-if-condition", "true or false, found 0"),
        ("[cond, []]", "cond-no-match", "[true, result]"),
        ("[div, 1, 0]", "division-by-zero", "the divisor"),
        ("[join]", "no-args-join", "nothing to join"),
        ("[join, a, 1]", "invalid-join", "only strings"),
        ("[len, 1]", "invalid-len", "found 1"),
        ("[elem, 1, 1]", "invalid-elem-seq", "a string or an array"),
        ("[elem, a, b]", "invalid-elem-at", "a whole number"),
        ("[elem, a, 1]", "invalid-elem-index", "the first position is 0"),
        ("[slice, 1]", "invalid-slice-seq", "a string or an array"),
        ("[slice, a, b]", "invalid-slice-from", "a whole number"),
        ("[slice, abc, 2, 1]", "invalid-slice-range", "before it begins"),
    ] {
        assert_ends(
            evaluate(program),
            1,
            &[&format!("error[Raised]: [\"{error}\""), "note: ", "hint: ", advice],
        );
    }
    assert_ends(host("x: 1", "", "guest.value", &[]), 1, &["invalid-bare-map", "`x=:` defines"]);
    assert!(!evaluate("[raise, [list, [mine, 1]]]").errors.contains("hint"));
}

#[test]
fn an_alias_bomb_and_extreme_nesting_are_refused() {
    let level = |level: usize| format!("- &a{} [{}]\n", level + 1, format!("*a{level}, ").repeat(9));
    assert_ends(
        evaluate(format!("- &a0 x\n{}", (0..30).map(level).collect::<String>())),
        2,
        &["the aliases stand for"],
    );
    for opening in ["[", "[a, ", "- "] {
        assert_ends(evaluate(opening.repeat(100_000)), 2, &["nested more than"]);
    }
}

#[test]
fn deep_recursion_and_long_chains_of_closures_need_no_native_stack() {
    let recursion =
        "[do, [[let, f, [lambda, [n], [if, [eq, .n, 0], 0, [add, [f, [sub, .n, 1]], 1]]]], [f, 50000]]]";
    assert_eq!(value_of(evaluate(recursion)), json!(50000));
    let chain = "[do, [[let, f, [lambda, [n, g], [if, [eq, .n, 0], end, [f, [sub, .n, 1], [lambda, [], .g]]]]], [f, 50000, 0]]]";
    assert_eq!(value_of(evaluate(chain)), json!("end"));
}

#[test]
fn recursion_without_end_meets_a_limit() {
    let program = "[do, [[let, f, [lambda, [], [not, [f]]]], not=: .id, [f]]]";
    assert_ends(evaluate(program), 1, &["error[LimitExceeded]", "too deep"]);
    assert_ends(jaspr(&["eval", "--lang", "jspr", "--max-memory", "5M", "-"], program), 1, &["more memory"]);
}

#[test]
fn each_of_many_closures_sees_the_definitions_before_it() {
    let step = |n: usize| format!("v=: {n}, f{}=: [lambda, [], [add, .v, [f{n}]]], ", n + 1);
    let program = format!("[do, [f0=: [lambda, [], 0], {}[f3000]]]", (0..3000).map(step).collect::<String>());
    let run = jaspr(&["eval", "--lang", "jspr", "--max-memory", "20M", "-"], program);
    assert_eq!(value_of(run), json!(2999 * 3000 / 2));
}

#[test]
fn an_endless_loop_is_cancelled_by_a_timeout_and_by_the_time_limit() {
    let by_apply = "[lambda, [], [do, [x=': [.apply, .x], [apply, .apply, .x]]]]";
    for guest in ["[do, [[let, spin, [lambda, [], [spin]]]]]", by_apply] {
        let main = "(try (timeout 20 (guest.value)) {err} err)";
        assert_eq!(value_of(host(guest, "", main, &["--threads", "1"])), json!("Timeout"));
        assert_ends(host(guest, "", "(guest.value)", &["--time-limit", "100"]), 1, &["time limit"]);
    }
}

#[test]
fn functions_are_called_both_ways() {
    let guest = "-map:
      twice: [lambda, [f, x], [f, [f: .x]]]
      adder: [lambda, [n], [lambda, [m], [add, .n, .m]]]
      call: [lambda, [f], [f, [lambda, [s], [join, .s, '!']]]]
      same: [lambda, [f], [do, [g=: [lambda, [], 1], [eq, .g, [f, .g]]]]]
      id: .id";
    let main = r#"(let {g: guest.value, late: (fn x (seq (sleep 1) x))}
      ([] (('twice g) (fn x ([] (late x))) (late 1))
          (map (('adder g) 10) '[1 2])
          (('call g) (fn shout (shout "hi")))
          (('same g) (fn f f))
          (('id g) '{a: [".x" 9007199254740993]})))"#;
    let expected = json!([[[1]], [11, 12], "hi!", true, {"a": [".x", 9007199254740993_u64]}]);
    assert_eq!(value_of(host(guest, "", main, &[])), expected);
}

#[test]
fn a_raise_is_a_throw_and_a_throw_passes_through() {
    let main = "([] (try (guest.value (fn 1)) error error)
                    (try (guest.value (fn (throw 'inner))) error error)
                    (try (guest.value '{$closure: {}, $code: 1}) error (0 error)))";
    let expected = json!([["invalid-len", 1], "inner", "invalid-apply"]);
    assert_eq!(value_of(host("[lambda, [f], [len, [f]]]", "", main, &[])), expected);
}

/// Gives a closure that returns `n`, from a scope that holds itself directly, in a container and as an environment.
const CYCLIC: &str = "[lambda, [n], [do, [
    [let, down, [lambda, [k], [if, [eq, .k, 0], .n, [down, [sub, .k, 1]]]]],
    all=:: {list`: [.down], here: [__env__]},
    [lambda, [], [down, 1]]]]]";

#[test]
fn cycles_are_freed_while_a_rule_is_called_again_and_again() {
    let repeat = "repeat: (fn 0 'done . n (seq ((guest.value n)) (repeat (dec n))))";
    assert_eq!(value_of(host(CYCLIC, repeat, "(repeat 10000)", &["--max-memory", "2M"])), json!("done"));
}

#[test]
fn cycles_that_are_in_use_survive_collections_on_other_threads() {
    let sum = "sum: (fn (apply + (map (fn f (f)) (map guest.value (range 1000)))))";
    let run = host(CYCLIC, sum, "([] (sum) (sum) (sum) (sum))", &["--threads", "4"]);
    assert_eq!(value_of(run), json!([499500, 499500, 499500, 499500]));
}

#[test]
fn text_that_became_a_string_by_mistake_warns_and_keeps_its_value() {
    for (program, value, place, advice) in [
        ("[list, [1, 2 // two\n  ]]", json!([1, "2 // two"]), "1:14", "a comment starts with `#`"),
        ("-do:\n  - 1\n  - // two", json!("// two"), "3:5", "a comment starts with `#`"),
        ("[list, [1, //two\n  ]]", json!([1, "//two"]), "1:12", "a comment starts with `#`"),
        ("[list, [1, /* x */ 2]]", json!([1, "/* x */ 2"]), "1:12", "a comment starts with `#`"),
        ("[id, 1/*x*/]", json!("1/*x*/"), "1:7", "a comment starts with `#`"),
        ("-- c\n[add, 1, 2]", json!("-- c [add, 1, 2]"), "1:1", "a comment starts with `#`"),
        ("[list, [1 2]]", json!(["1 2"]), "1:9", "put commas"),
        (r#"["map", {"a": 1, "a": 2}]"#, json!({"a": 2}), "1:18", "twice"),
    ] {
        let run = evaluate(program);
        assert_eq!(serde_json::from_str(&run.output).ok(), Some(value), "{}", run.errors);
        assert_ends(run, 0, &["warning: ", &format!("<stdin>:{place}\n"), advice]);
    }
    let meant = "[list, ['a // b', see http://host/a, src/*/b/*/, two words, !!str 1 2]] # so // it is";
    assert_eq!(
        value_of(evaluate(meant)),
        json!(["a // b", "see http://host/a", "src/*/b/*/", "two words", "1 2"])
    );
    assert_ends(evaluate("-- c\n-do:\n  - 1"), 2, &["a comment starts with `#`", "<stdin>:1:1\n"]);
}

#[test]
fn the_usual_slips_get_their_hint() {
    for (program, advice) in [
        ("[do, [x=: 1, [add, x, 1]]]", "the value of the name is `.x`"),
        ("[[lambda, [ok], [if, ok, 1]], true]", "the value of the name is `.ok`"),
        ("[do, [[let, i, 0], [elem, abc, i]]]", "the value of the name is `.i`"),
        ("[add, x, 1]", "[add: …, and: …]"),
        ("[add 1 2]", "put commas"),
        ("[add, 1 2]", "put commas"),
        ("[do, [total=: 1, .totl]]", "did you mean `total`?"),
        ("[[lambda: [width], is: .widht], 1]", "did you mean `width`?"),
        ("[length, abc]", "did you mean `len`?"),
        ("[.add, 1, 2]", "has no dot: write `add`"),
        ("[1,2,3]", "[list, [1, 2, 3]]"),
        ("[list, 1, 2]", "[list, [a, b]]"),
        ("[cond, [false, 1], [true, 2]]", "all the clauses in one list"),
        ("[cond, [true, 2]]", "all the clauses in one list"),
        ("[cond, [[else, 2]]]", "[true, result]"),
        ("{}", "<stdin>:1:1\n"),
        ("-do:\n  - [map, {}]\n  - a=:: {}\n  - { }", "<stdin>:4:5\n"),
        ("[id, {}]", "an empty map is written [map, {}]"),
    ] {
        assert_ends(evaluate(program), 1, &[advice]);
    }
    for program in [r#"["add" 1 2]"#, "[add, [mul, 1, 2] [mul, 3, 4]]"] {
        assert_ends(evaluate(program), 2, &["put commas"]);
    }
}
