//! Kenpali Code: its grammar, its JSON and its errors.

use proptest::prelude::*;
use serde_json::{Value, json};

use crate::common::project::{Project, assert_has};
use crate::common::{Run, jaspr};

pub fn evaluate(program: impl AsRef<[u8]>) -> Run {
    jaspr(&["eval", "--lang", "kenpali-code", "-"], program)
}

fn convert(program: &str) -> Run {
    jaspr(&["convert", "--lang", "kenpali-code", "-"], program)
}

/// Each line is a program, ` ==> `, and its result as JSON or the type of its error.
#[track_caller]
pub fn assert_cases(cases: &str) {
    let fault = |line: &str| {
        let (program, expected) = line.split_once(" ==> ").unwrap();
        let run = evaluate(program);
        let holds = match serde_json::from_str::<Value>(expected) {
            Ok(value) => serde_json::from_str(&run.output).ok() == Some(value) && run.errors.is_empty(),
            Err(_) => run.status == 1 && run.errors.contains(&format!("error[{expected}]")),
        };
        (!holds).then(|| format!("{line}\n{}{}", run.output, run.errors))
    };
    let faults: Vec<_> = cases.trim().lines().filter_map(fault).collect();
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn tokens_and_brackets_mean_what_the_grammar_says() {
    assert_cases(
        r#"
        trueish = 1; [1,2,-0.5e1,"a\\",`\n//`,trueish,] // done ==> [1, 2, -5, "a\\", "\\n//", 1]
        k = "x"; {k: 1, (k): 2, m/k2: 3, ["k"] | join: 4} ==> {"k": 4, "x": 2, "k2": 3}
        [*[*[1], *"ab"], *(2 | to(3))] ==> [1, "a", "b", 2, 3]
        [a, *[b, *c]] = [1, 2, 3]; {p: = 5, **{q:}} = {q: 6}; [a, b, c, p, q] ==> [1, 2, [3], 5, 6]
        f = (by: = 2, n, *more) => [n, by, more]; [f(by: 7, 1, 2), 3 | f] ==> [[1, 7, [2]], [3, 2, []]]
        (n = 4; n) | ((n = 1) => n | up) ==> 5
        [plus | (()), ((on: "-"))((on:) => on), (@ -1 |.k)([{k: 8}]), ($ 1 | up)(9)] ==> [0, "-", 8, 2]
        (| plus(pipelineArg))(21) ==> 42
        log = newMutableArray(); log.append(1) | (log.append(2); |.elements()) ==> [2, 1]
        1 | up(null) | first ! |.type ==> "wrongArgumentType"
        up = 1; maths/up ==> nameNotDefined
        maths/up(1) ==> nameNotDefined
    "#,
    );
}

#[test]
fn convert_gives_kenpali_json() {
    let (name, literal) =
        (|name| json!({"type": "name", "name": name}), |value| json!({"type": "literal", "value": value}));
    let call = json!({"type": "call", "callee": name("f"), "posArgs": [name("pipelineArg")],
        "namedArgs": [[literal("k"), name("k")], [{"type": "spread"}, name("o")]]});
    let caught = json!({"type": "catch", "expression": call});
    let optional = json!({"type": "optional", "name": name("a"), "defaultValue": literal("d")});
    let expected = json!({"type": "block", "defs": [
        [{"type": "arrayPattern", "names": [optional, {"type": "rest", "name": name("r")}]},
         {"type": "name", "name": "n", "from": "m"}],
        [{"type": "ignore"}, {"type": "function", "body": {"type": "call", "callee": name("g")}}],
    ], "result": {"type": "function", "posParams": [name("pipelineArg")],
        "body": {"type": "index", "collection": caught, "index": literal("type")}}});
    let run = convert(r#"[a = "d", *r] = m/n; $ (g()); | f(k:, **o) ! |.type"#);
    assert_eq!(run.output.trim_end(), expected.to_string(), "{}", run.errors);
}

#[test]
fn a_syntax_error_has_its_type_and_the_farthest_place() {
    for (program, kind, place, advice) in [
        ("", "expectedParameterList", "1:1", "ends in its result"),
        ("a = 1;\n", "expectedParameterList", "1:7", "ends in its result"),
        ("[1, *]", "expectedParameterList", "1:6", "an expression"),
        ("1 | $ 2", "expectedGroup", "1:5", "needs parentheses"),
        ("a @", "expectedGroup", "1:4", "the end of the text"),
        ("a.1", "expectedName", "1:3", "after `@`"),
        ("a |.true", "expectedName", "1:5", "a name"),
        ("a / 2", "expectedName", "1:5", "`dividedBy`"),
        ("{a: 1, b}", "missingKeyValueSeparator", "1:9", "`name:`"),
        ("[1,\n ;", "unclosedArray", "2:2", "this bracket is open"),
        ("{a: ", "unclosedObject", "1:4", "`}`"),
        ("f(a b)", "unclosedArguments", "1:5", "commas"),
        ("(1, 2 3)", "unclosedArguments", "1:7", "commas"),
        ("(n = 1 n)", "unclosedParameters", "1:8", "commas"),
        ("(n = 1)", "expectedArrowFunction", "1:8", "`=>`"),
        ("a = b = 1; a", "missingStatementSeparator", "1:7", "`;`"),
        ("a = `\n\n` b", "missingStatementSeparator", "3:3", "`;`"),
        ("1 + 2", "unparsedInput", "1:3", "no operators"),
        ("2 * 3", "unparsedInput", "1:3", "no operators"),
        ("a == b", "expectedParameterList", "1:4", "no operators"),
        ("f(1).k", "unparsedInput", "1:5", "`|.`"),
        ("a_b", "unparsedInput", "1:2", "only letters and digits"),
        ("01", "unparsedInput", "1:2", "`1`"),
        (r#"["\q"]"#, "unclosedArray", "1:2", "unknown escape"),
        ("`open", "expectedParameterList", "1:1", "backtick"),
        ("1e999", "expectedParameterList", "1:1", "too large"),
    ] {
        let run = evaluate(program);
        assert_eq!(run.status, 2, "{program}\n{}", run.errors);
        assert_has(&run.errors, &[&format!("{kind}:"), &format!("<stdin>:{place}\n"), advice]);
    }
}

#[test]
fn other_errors_are_placed_in_the_text() {
    for (program, phrases) in [
        ("a = {b: 1};\n[a, plsu]", ["<stdin>:2:5\n", "`plus`"]),
        ("a = {b: 1};\na.c", ["<stdin>:2:3\n", "missingProperty"]),
        ("a = 1;\n\"{\" | up | down", ["<stdin>:2:7\n", "wrongArgumentType"]),
        ("f = (n) => n @ 1;\n[f(2)]", ["<stdin>:1:14\n", "called from <stdin>:2:2"]),
        ("a = 1;\n\"x\" | transform(up)", ["<stdin>:2:7\n", "wrongArgumentType"]),
        ("a = 1;\nm/n", ["<stdin>:2:1\n", "from"]),
    ] {
        let run = evaluate(program);
        assert_eq!(run.status, 1, "{program}\n{}", run.errors);
        assert_has(&run.errors, &phrases);
    }
}

#[test]
fn reading_does_not_go_over_brackets_again_and_has_limits() {
    // With every reading of every bracket tried afresh, none of these would ever end.
    for (opener, closer) in
        [("(", ")"), ("[", "]"), ("{k: ", "}"), ("(a = ", "; a)"), ("(1, ", ")"), ("{", ": 1}")]
    {
        let nested = |depth, closer: &str| format!("{}1{}", opener.repeat(depth), closer.repeat(depth));
        assert_eq!(convert(&nested(1000, closer)).status, 0, "{opener}");
        assert_eq!(convert(&nested(1000, "")).status, 2, "{opener}");
        assert_has(&convert(&nested(100_000, closer)).errors, &["nested more than 1000 deep"]);
    }
    assert_has(&convert(&"$ ".repeat(100_000)).errors, &["nested more than 1000 deep"]);
    assert_eq!(evaluate(format!("0{}", " | up".repeat(4000))).output, "4000\n");
    assert_has(&convert(&format!("0{}", " | up".repeat(50_000))).errors, &["pipeline is too long"]);
    assert_eq!(evaluate(format!("[{}] | sum", "(1), ".repeat(20_000))).output, "20000\n");
}

#[test]
fn a_file_runs_is_checked_and_is_imported_however_it_was_saved() {
    let project = Project::new(&[
        (
            "main.jaspr",
            "$import: {rule: \"./rule.kpc\"}\n$main: (print! (to-json (rule.value '[1 2] (fn n (* n 3)))))",
        ),
        ("wrong.kpc", "1 | plsu"),
    ]);
    let clean = "// é\n(numbers, f) => [numbers | transform(f), `é\n`]\n";
    let windows = format!("\u{FEFF}{}", clean.replace('\n', "\r\n"));
    let wide: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [clean.as_bytes(), windows.as_bytes(), &wide] {
        project.write("rule.kpc", bytes);
        assert_eq!(project.jaspr(&["main.jaspr"]).output, "[[3,6],\"é\\n\"]\n");
    }
    assert_has(&project.jaspr(&["check", "wrong.kpc"]).output, &["wrong.kpc:1:5", "`plus`"]);
    assert_eq!(jaspr(&["examples/guests/words.kpc"], "").output, "{\"the\":4,\"dog\":2,\"saw\":2}\n");
}

fn expression() -> impl Strategy<Value = String> {
    let leaves =
        prop::sample::select(vec!["1", "\"s\"", "up", "length", "[]", "null"]).prop_map(String::from);
    let shapes = vec![
        "[#, *#]",
        "{k: #, **#}",
        "(a = #; #)",
        "(#) | (#)",
        "(#)(#)",
        "(#) @ (#)",
        "((a, b: = #) => #)",
        "[(#) !, #]",
        "({k: [a = #]} = #; a)",
        "($ #)(#)",
        "(| (#))(#)",
    ];
    leaves.prop_recursive(3, 12, 2, move |inner| {
        (prop::sample::select(shapes.clone()), inner.clone(), inner)
            .prop_map(|(shape, first, second)| shape.replacen('#', &first, 1).replacen('#', &second, 1))
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 40,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_program_and_its_json_give_the_same(expression in expression()) {
        let program = format!("({expression}) !");
        let (from_code, from_json) =
            (evaluate(&program), jaspr(&["eval", "--lang", "kenpali", "-"], convert(&program).output));
        prop_assert_eq!((from_code.status, from_code.errors.as_str()), (0, ""));
        prop_assert_eq!((from_code.output, from_code.errors), (from_json.output, from_json.errors));
    }
}

#[test]
fn a_block_whose_function_and_definition_hold_each_other_is_freed() {
    let program = r#"turn = (n) => (read = () => held; held = [read, 1 | to(500) | toArray]; n);
                     loop = (n) => if(n | equals(0), then: $ "done", else: $ loop(turn(n) | down));
                     loop(5000)"#;
    let run = jaspr(&["eval", "--max-memory=20M", "--lang", "kenpali-code", "-"], program);
    assert_eq!((run.output.as_str(), run.errors.as_str()), ("\"done\"\n", ""));
}
