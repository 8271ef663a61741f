//! Guira: its reader, its rules, its numbers, and its life inside a Jaspr program.

use proptest::prelude::*;

use crate::common::project::{Project, assert_has};
use crate::common::{Run, jaspr};

fn guira(command: &str, program: impl AsRef<[u8]>) -> Run {
    jaspr(&[command, "--lang", "guira", "-"], program)
}

#[track_caller]
fn output(run: Run) -> String {
    assert_eq!((run.status, run.errors.as_str()), (0, ""));
    run.output.trim_end().to_owned()
}

/// Each expression prints as the text beside it.
#[track_caller]
fn assert_prints(definitions: &str, cases: &[(&str, &str)]) {
    let lines: String = cases.iter().map(|(expression, _)| format!("print {expression}\n")).collect();
    let printed = output(guira("run", format!("{definitions}\n{lines}")));
    assert_eq!(cases.iter().map(|case| case.0).zip(printed.lines()).collect::<Vec<_>>(), cases);
}

#[track_caller]
fn assert_fails(program: &str, status: i32, phrases: &[&str]) {
    let run = guira("run", program);
    assert_eq!(run.status, status, "{program:.80}\n{}", run.errors);
    assert_has(&run.errors, phrases);
}

/// Prints, as JSON, the value of the Jaspr expression `main`, in which `it.value` is that of `program`.
fn imported(program: &str, main: &str) -> String {
    let module = format!("$import: {{it: \"./it.guira\"}}\n$main: (print! (to-json {main}))");
    output(
        Project::new(&[("it.guira", program), ("main.jaspr", &module)]).jaspr(&["--threads=1", "main.jaspr"]),
    )
}

#[test]
fn layout_makes_lists() {
    for (text, json) in [
        ("  up\n     left 1\n\n     # no\n     right\n  down", r#"[["up",["left",1],"right"],"down"]"#),
        ("p \\ # on\n\n'q r . s", r#"[{"list":["p",["quote","q"],"r"],"tail":"s"}]"#),
        ("!'p q\n ;r:s", r#"[["eval",["quote",["p","q",["form-unquote",["r","s"]]]]]]"#),
        ("[p\n:\nq . []]", r#"[[["p","q"]]]"#),
        ("p\"\\'\"1_0/4e1 0b11 2.50e~1", r#"[["p",["","'"],25,3,0.250]]"#),
    ] {
        assert_eq!(output(guira("convert", text)), json, "{text}");
    }
}

#[test]
fn a_syntax_error_has_its_place() {
    for (text, place, phrase) in [
        ("p\n    q\n  r", "3:3", "no open block"),
        (" p\nq", "2:1", "no open block"),
        ("p [q\nr", "1:3", "never closed"),
        ("p ]", "1:3", "closes nothing"),
        ("p\t", "1:2", "tab"),
        ("p '\nq", "1:3", "needs an item"),
        ("p \\ q", "1:3", "must end its line"),
        ("[. p]", "1:2", "must come before"),
        ("p . q r", "1:7", "tail"),
        ("p ~", "1:3", "needs a digit"),
        ("p 0x_", "1:3", "needs a digit"),
        ("p 3/0", "1:3", "zero"),
        ("p (q)", "1:3", "unexpected character"),
        ("p 7e99999999999999999999", "1:3", "at most"),
    ] {
        assert_fails(text, 2, &["SyntaxError", &format!("<stdin>:{place}"), phrase]);
    }
}

#[test]
fn extreme_nesting_is_refused() {
    let stairs: String = (0..1100).map(|column| format!("{}p\n", " ".repeat(column))).collect();
    for text in ["[".repeat(100_000), "'".repeat(100_000), "p:".repeat(100_000), stairs] {
        assert_fails(&text, 2, &["nested too deeply"]);
    }
}

#[test]
fn files_read_however_they_were_saved() {
    let text = "\u{feff}print \\\r\n 1\r\n  + 2 3\r\n";
    let wide: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!([output(guira("run", text)), output(guira("run", wide))], ["1 5"; 2]);
}

#[test]
fn numbers_are_exact_or_keep_their_zeros() {
    assert_prints(
        "",
        &[
            (
                "[+ 9223372036854775807 1] [/ ~9223372036854775808 ~1]",
                "9223372036854775808 9223372036854775808",
            ),
            ("[/ 6 ~4] [* 2/3 3/2] [remainder ~1e20 7] [odd? ~3]", "-3/2 1 5 1"),
            ("[* 1.0 2.50] [+ 0.000 7] [/ 1.00e3 5] [/ 0.00 2] [* ~2.0 0]", "2.500 7.000 2.0E+2 0.00 -0.0"),
            ("[+ 1.0e99 1.0e~99]", "1.000000000000000000000000000E+99"),
            ("[+ 0.5 9999999999999999999999999999]", "1.000000000000000000000000000E+28"),
            ("0.000001 0.0000001 [- 0.5 1/3]", "0.000001 1E-7 0.16666667"),
            ("[< 0.33333333 1/3 0.33333334 1.0e999] [= 1e30 1.0e30]", "1 1"),
            ("to-exact:\"2.5\" to-inexact:\"1/4\" to-exact:\"?\"", "5/2 0.25000000 nil"),
            ("[begin max-precision:0 [list to-inexact:5/2 to-exact:3.5]]", "[2 4]"),
        ],
    );
}

#[test]
fn forms_and_lists_follow_the_rules() {
    assert_prints(
        "let raw [form [x . more] [pair x more]]\nlet n 3 \"three\"",
        &[
            ("[raw ;n [;n] n] [apply raw '[;n]]", "[3 [;n] n] [;n]"),
            ("',n '[,n @[list n n] . n]", ",n [3 3 3 . n]"),
            ("help:n [[function n help:n] 4] args:raw", "three n is 4 [x . more]"),
            ("[append '[1] nil '[2 . 3]] [last '[1 . 2]] [tail '[1 . 2]]", "[1 2 . 3] 2 2"),
            (
                "[sort [list raw + if \"a\" '[1 0] '[1 . 0] '[1]]]",
                "[\"a\" [1] [1 . 0] [1 0] #intrinsic-form:if #intrinsic-function:+ #form]",
            ),
            ("[sort '[5 3 4 1 2 6 7] [function [p q] [< odd?:p odd?:q]]]", "[4 2 6 5 3 1 7]"),
            ("[unique [list 2 1.0 raw 1 raw 2]] [unique range:5 even?]", "[2 1.0 #form] [4 3]"),
            ("[map eval '[n]] [range 2 1/2 0.5] [= raw [form x x]]", "[3] [1/2 1.00000000] nil"),
            ("[symbol? to-symbol:\"ok\"] !head:to-list:\"+ n 1\"", "1 4"),
        ],
    );
}

#[test]
fn length_counts_the_pairs_of_an_improper_list() {
    assert_prints("", &[("[length '[1 . 2]] [length '[1 2 3 . 4]] length:nil", "1 3 0")]);
}

#[test]
fn powers_roundings_and_magnitudes_are_exact_where_they_can_be() {
    assert_prints(
        "",
        &[
            (
                "[pow 2 100] [pow ~2/3 ~3] [pow 0 0] [pow ~1 1e30]",
                "1267650600228229401496703205376 -27/8 1 1",
            ),
            ("[pow 1.50 2] [pow 2.0 ~2] [pow ~0.5 3] [pow 0.0 0]", "2.2500 0.25 -0.125 1"),
            ("[pow 4 0.5] [pow 1000 2/3] [pow 0 0.5] [pow 1/2 2.0] [pow 0.01 ~1/2]", "2 100 0 0.25 10"),
            ("[pow 2 0.5]", "1.414213562373095048801688724"),
            ("[pow 1.000001 1000000]", "2.718280469319376883819799708"),
            ("[round 5/2] [round 3.5] [round ~2.6] [round 7] exact?:round:1.2", "2 4 -3 7 1"),
            ("[round 2/3 2] [round 1.005 2] [round 4 1]", "0.67 1.00 4.0"),
            (
                "absolute:~3 absolute:~1/2 absolute:~1.50 [absolute [- 0 1e20]]",
                "3 1/2 1.50 100000000000000000000",
            ),
        ],
    );
    assert_prints(
        "let pow [function [a b] a]\nlet round 2\nlet absolute 3",
        &[("[pow 1 5] round absolute", "1 2 3")],
    );
}

#[test]
fn an_error_says_what_was_wanted() {
    for (program, phrase) in [
        ("1\n+ 1 gone", "<stdin>:2:5"),
        ("+ 1 . 2", "dotted tail"),
        ("[list]", "at least 1 argument,"),
        ("function [2] 1", "expected a name"),
        ("map if '[1]", "expected a function"),
        ("reverse '[1 . 2]", "expected a proper list"),
        ("length 1", "expected a list"),
        ("pow 0 ~1", "division by zero"),
        ("pow ~8 1/3", "only whole powers"),
        ("pow 7 1e9", "LimitExceeded"),
        ("pow 7.0 1e30", "LimitExceeded"),
        ("pow 1 1e99", "LimitExceeded"),
        ("round 1 ~1", "an integer from 0"),
        ("lenght nil", "did you mean `length`?"),
        ("let total 1\n[function n [+ n totl]] 1", "did you mean `total`?"),
        ("abs 1", "did you mean `absolute`?"),
        ("quote [@nil]", "non-empty list"),
        ("/ 1.0 0", "division by zero"),
        ("[function x [let x 1]] 2", "already defined"),
        ("print [fold [function [x _] [list x x]] 0 range:99]", "LimitExceeded"),
        ("range 1e30", "LimitExceeded"),
        ("max-precision 1e9", "LimitExceeded"),
        ("let grow [function x [grow [* x x]]]\ngrow 7", "LimitExceeded"),
        ("let grow [function x [grow [* x x]]]\ngrow 7.0", "LimitExceeded"),
    ] {
        assert_fails(program, 1, &[phrase]);
    }
}

#[test]
fn deep_and_shared_values_stay_off_the_native_stack() {
    assert_prints(
        "let deep [function n [if [= n 0] 0 [list deep:[- n 1]]]]\nlet d deep:30000\n\
         let wide [function n [fold [function [x _] [list x x]] 0 range:n]]",
        &[("string-length:to-string:d [= d ![list 'quote d]] [= wide:99 wide:99]", "60001 1 1")],
    );
}

#[test]
fn values_and_calls_cross_both_ways() {
    let program = "function [f x] [list f:1/2 x [map [function y [* y 2]]] 'name]";
    let main =
        "(let {r: (it.value (fn x x) '[null true 0.5 {a: null}])} ([] (0 r) (1 r) ((2 r) '[1.25]) (3 r)))";
    assert_eq!(imported(program, main), r#"[{"ratio":[1,2]},[[],1,0.5,{"a":null}],[2.5],"name"]"#);
    assert_eq!(imported("abort", "(try (it.value 'no 1) e e)"), r#"{"err":"Aborted","why":"no 1"}"#);
}

#[test]
fn an_endless_loop_is_cancelled() {
    let program = "let spin [function x spin:x]\nspin";
    assert_eq!(imported(program, "(try (timeout 20 (it.value 1)) {err} err)"), r#""Timeout""#);
    let program = "function n [to-string [fold [function [x _] [list x x]] 1e9999 range:n]]";
    assert_eq!(imported(program, "(try (timeout 20 (it.value 24)) {err} err)"), r#""Timeout""#);
}

#[test]
fn the_example_splits_a_bill() {
    let expected = "tea 7.00\ncake 4.25\nsoup 18.00\ntotal is 29.25\n[/ [to-exact total] 7] is 117/28";
    assert_eq!(output(jaspr(&["examples/guests/bill.guira"], "")), expected);
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 8,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    /// `to-list` is the reader, so one run can try many texts.
    #[test]
    fn any_text_reads_or_gives_nil(texts in prop::collection::vec(r#"[\[\]ab \n:.'!;\\"~#é012/x_]{0,16}"#, 300)) {
        let escape = |text: &String| text.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n");
        let lines: String = texts.iter().map(|text| format!("    \"{}\"\n", escape(text))).collect();
        let program = format!("length\n map to-string\n  map to-list\n   list\n{lines}");
        prop_assert_eq!(output(guira("eval", program)), "300");
    }
}

#[test]
fn what_other_lisps_have_gets_a_way_to_do_without() {
    assert_fails("function [] 1", 1, &["a function needs at least one parameter", "[function unused 1]"]);
    assert_fails("form [] 1", 1, &["a form needs at least one parameter"]);
    assert_fails("sqrt 4", 1, &["[pow x 0.5]"]);
    assert_fails("max 1 2", 1, &["[last [sort numbers]]"]);
    assert_fails("first [list 1]", 1, &["did you mean `head`?"]);
    assert_prints("let f [function unused 1]", &[("[f nil]", "1"), ("[= 2 [pow 4 0.5]]", "1")]);
}
