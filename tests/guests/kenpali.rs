//! Kenpali programs give what the language says, alone and inside Jaspr.

use serde_json::{Value, json};

use crate::common::project::{Project, assert_has};
use crate::common::{Run, jaspr};

/// The node for a shorthand. `"x"` is a name and `"'x"` a string. An array is a call, whose named arguments
/// follow a `":"`, unless it begins with `[]`, `fn`, `let`, `catch`, `@` or `*`.
fn expression(short: &Value) -> Value {
    let all = |parts: &[Value]| parts.iter().map(expression).collect::<Vec<_>>();
    match short {
        Value::String(text) if !text.starts_with('\'') => json!({"type": "name", "name": text}),
        Value::String(text) => json!({"type": "literal", "value": text[1..]}),
        Value::Object(_) => json!({"type": "object", "entries": entries(short, "spread", expression)}),
        Value::Array(parts) => match (parts[0].as_str(), &parts[1..]) {
            (Some("[]"), elements) => json!({"type": "array", "elements": all(elements)}),
            (Some("*"), [value]) => json!({"type": "spread", "value": expression(value)}),
            (Some("catch"), [body]) => json!({"type": "catch", "expression": expression(body)}),
            (Some("@"), [from, index]) => {
                json!({"type": "index", "collection": expression(from), "index": expression(index)})
            }
            (Some("fn"), [parameters, named @ .., body]) => json!({
                "type": "function",
                "posParams": pattern(parameters)["names"],
                "namedParams": entries(named.first().unwrap_or(&json!({})), "rest", pattern),
                "body": expression(body),
            }),
            (Some("let"), [definitions @ .., result]) => {
                let definitions =
                    definitions.chunks(2).map(|pair| json!([pattern(&pair[0]), expression(&pair[1])]));
                json!({"type": "block", "defs": Value::from_iter(definitions), "result": expression(result)})
            }
            (_, [positional @ .., colon, named]) if colon == ":" => {
                let named = entries(named, "spread", expression);
                json!({"type": "call", "callee": expression(&parts[0]), "posArgs": all(positional), "namedArgs": named})
            }
            (_, positional) => {
                json!({"type": "call", "callee": expression(&parts[0]), "posArgs": all(positional)})
            }
        },
        _ => json!({"type": "literal", "value": short}),
    }
}

/// `"*x"` is a rest, `"_"` is ignored, and `["=", pattern, default]` is optional.
fn pattern(short: &Value) -> Value {
    match short {
        Value::String(name) if name == "_" => json!({"type": "ignore"}),
        Value::String(name) if name.starts_with('*') => {
            json!({"type": "rest", "name": pattern(&json!(name[1..]))})
        }
        Value::Array(_) if short[0] == "=" => {
            json!({"type": "optional", "name": pattern(&short[1]), "defaultValue": expression(&short[2])})
        }
        Value::Array(parts) => {
            json!({"type": "arrayPattern", "names": Value::from_iter(parts.iter().map(pattern))})
        }
        Value::Object(_) => json!({"type": "objectPattern", "entries": entries(short, "rest", pattern)}),
        _ => expression(short),
    }
}

/// The key `*` is a node of the type `star`.
fn entries(object: &Value, star: &str, part: fn(&Value) -> Value) -> Value {
    let key =
        |key: &str| if key == "*" { json!({"type": star}) } else { json!({"type": "literal", "value": key}) };
    object.as_object().unwrap().iter().map(|(name, value)| json!([key(name), part(value)])).collect()
}

fn source(short: &str) -> String {
    expression(&serde_json::from_str(short).unwrap()).to_string()
}

fn eval(source: &str, options: &[&str]) -> Run {
    jaspr(&[&["eval", "--lang", "kenpali", "-"], options].concat(), source)
}

/// Each line is a program in shorthand, ` => `, and its result or the type of its error.
#[track_caller]
fn assert_cases(cases: &str) {
    let fault = |(short, expected): (&str, &str)| {
        let run = eval(&source(short), &[]);
        let holds = match serde_json::from_str::<Value>(expected) {
            Ok(value) => serde_json::from_str(&run.output).ok() == Some(value),
            Err(_) => run.status == 1 && run.errors.contains(&format!("error[{expected}]")),
        };
        (!holds).then(|| format!("{short}\n{}{}", run.output, run.errors))
    };
    let faults: Vec<_> =
        cases.trim().lines().map(|line| line.split_once(" => ").unwrap()).filter_map(fault).collect();
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

/// Runs `main` with the Kenpali program `short` as `rule.value`.
fn run_importer(short: &str, main: &str) -> Run {
    let main = format!("$import: {{rule: \"./rule.kpj\"}}\n$main: (print! (to-json {main}))");
    Project::new(&[("rule.kpj", &source(short)), ("main.jaspr", &main)]).jaspr(&["--sandbox", "main.jaspr"])
}

#[test]
fn names_and_patterns_follow_their_scopes() {
    assert_cases(
        r#"
        ["let", "f", ["fn", [], "late"], "late", 5, ["f"]] => 5
        ["let", "f", ["fn", [], ["g"]], "x", ["f"], "g", ["fn", [], 1], "x"] => nameUsedBeforeAssignment
        ["let", "f", ["fn", [], ["g", 2]], "x", 1, "g", ["fn", ["n"], "n"], ["f"]] => 2
        [["fn", [["=", "a", "b"], ["=", "b", 1]], "a"]] => nameUsedBeforeAssignment
        ["fn", ["a"], {"k": "a"}, 1] => duplicateName
        ["let", "if", ["fn", ["x"], "x"], ["if", 3]] => 3
        ["let", "f", ["fn", ["a", "b"], "a"], ["@", ["catch", ["f", 1]], "'details"]] => {"name": "b"}
        ["let", "f", ["fn", ["a"], "a"], ["[]", ["f", 1, 2, ":", {"k": 3}], ["transform", "'xy", "f"]]] => [1, ["x", "y"]]
        ["let", ["a", "*m", "y", "z"], ["to", 1, 5], ["[]", "a", "m", "y", "z"]] => [1, [2, 3], 4, 5]
        ["let", ["a", "*m", ["=", "z", 0]], ["[]", 1], ["[]", "m", "z"]] => [[], 0]
        ["let", ["_", "b"], ["to", 1, 1], "b"] => missingElement
        ["let", {"*": "others", "a": "a", "z": ["=", "z", "others"]}, {"a": 1, "b": 2}, "z"] => {"b": 2}
        [["fn", ["*all"], {"*": "named"}, ["[]", "all", "named"]], ["*", "'ab"], ":", {"*": {"k": 1}}] => [["a", "b"], {"k": 1}]
        {"$closure": {}, "$code": ["up", 1]} => {"$closure": {}, "$code": 2}
        ["'key", {"key": 1}] => notCallable
    "#,
    );
}

#[test]
fn core_functions_compute_on_floats_and_check_their_arguments() {
    assert_cases(
        r#"
        ["equals", ["plus", 9007199254740992, 1], 9007199254740992] => true
        ["[]", ["dividedBy", 1, 0], ["remainderBy", 1, 0], ["display", ["dividedBy", -1, 0]]] => [null, null, "-Infinity"]
        ["display", ["[]", 1e21, ["times", 4294967296, 268435456], {"a1": {}, "1a": 1}]] => "[1e+21, 1152921504606847000, {a1: {}, \"1a\": 1}]"
        ["transform", ["[]", "'007", "'1E+2", 3], "toNumber"] => [7, 100, 3]
        ["count", ["[]", "'1.", "'.5", "'+1", "'", "'inf", "'1e"], ["fn", ["s"], ["isError", ["catch", ["toNumber", "s"]]]]] => 6
        ["@", ["catch", ["plus", 1, null]], "'details"] => {"value": null, "expectedType": "Number"}
        ["minus", 1] => missingArgument
        ["isLessThan", null, null] => wrongArgumentType
        ["ifs", ["[]", 1, 2], ":", {"else": "itself"}] => wrongArgumentType
        ["or", false, ["fn", [], 0]] => wrongReturnType
        ["flatten", ["[]", "'ab"]] => wrongReturnType
        ["fromCodePoints", ["[]", 55296]] => badArgumentValue
        ["toObject", ["[]", ["[]", 1, 2]]] => badArgumentValue
        ["[]", ["keepFirst", "'abc", -1], ["dropFirst", "'abc", 9], ["split", "'", ":", {"on": "',"}]] => ["", "", [""]]
        ["[]", ["least", ["to", 3, 1, ":", {"by": -1}]], ["isEmpty", "'"], ["sort", "'bca"]] => [1, true, ["a", "b", "c"]]
    "#,
    );
}

#[test]
fn streams_are_lazy_and_can_be_long() {
    assert_cases(
        r#"
        ["length", ["transform", ["to", 1, 3], ["fn", [], ["first", "'"]]]] => 3
        ["keepFirst", ["flatten", ["repeat", ["[]", 1, 2]]], 3] => [1, 2, 1]
        ["at", ["to", 1, 2], -3, ":", {"default": ["fn", [], 0]}] => 0
        ["at", ["transform", "'a", "up"], 1, ":", {"default": ["fn", [], 0]}] => wrongArgumentType
        ["@", ["catch", ["@", ["to", 1, 2], 3]], "'details"] => {"value": [1, 2], "length": 2, "index": 3}
        ["@", ["catch", ["@", ["to", 1, 2], 0]], "'details"] => {"value": [1, 2], "index": 0}
        ["let", "s", ["to", 1, 50000], ["[]", ["last", "s"], ["first", "s"]]] => [50000, 1]
    "#,
    );
}

#[test]
fn effects_keep_their_order_under_every_seed() {
    let program = source(
        r#"["let", "log", ["newVar", ["[]"]],
        "note", ["fn", ["n"], ["let", "_", ["sum", ["to", 1, "n"]],
            [["@", "log", "'set"], ["[]", ["*", [["@", "log", "'get"]]], "n"]]]],
        "_", ["[]", ["note", 900], {"k": ["note", 1]}, ["zip", ["note", 500], ["note", 2]]],
        [["@", "log", "'get"]]]"#,
    );
    let run = eval(&program, &["--explore", "20"]);
    assert_eq!(run.output.lines().count(), 1, "{}", run.output);
    assert_has(&run.output, &["[900,1,500,2]"]);
}

#[test]
fn deep_and_wide_programs_and_values_run() {
    let up = r#"{"type": "call", "callee": {"type": "name", "name": "up"}, "posArgs": ["#;
    let nested = |depth| format!("{}{}{}", up.repeat(depth), source("0"), "]}".repeat(depth));
    assert_eq!(eval(&nested(4000), &[]).output, "4000\n");
    assert_eq!(eval(&nested(6000), &[]).status, 2);
    let wide = source(&format!(r#"["sum", ["[]"{}]]"#, r#", ["up", 1]"#.repeat(2000)));
    assert_eq!(eval(&wide, &[]).output, "4000\n");
    let deep = r#"["let", "d", ["@", ["build", 0, ["fn", ["x"], ["[]", "x"]]], 20001],
        ["[]", ["isAtMost", "d", "d"], ["length", ["display", "d"]], "d"]]"#;
    assert!(eval(&source(deep), &[]).output.starts_with("[true,40001,[[["));
}

#[test]
fn mistakes_are_reported_with_their_place() {
    let project = Project::new(&[
        (
            "unknown.kpj",
            "{\"type\": \"array\", \"elements\": [\r\n  {\"type\": \"name\", \"name\": \"plsu\"}]}",
        ),
        (
            "failing.kpj",
            &format!("\u{FEFF}{{\"type\": \"array\", \"elements\": [\n {}]}}", source(r#"["length", 1]"#)),
        ),
        ("broken.kpj", "{\"type\":\n 'name'}"),
    ]);
    for (file, status, phrases) in [
        ("unknown.kpj", 1, ["nameNotDefined", "unknown.kpj:2:28"]),
        ("failing.kpj", 1, ["wrongArgumentType", "failing.kpj:2:2"]),
        ("broken.kpj", 2, ["SyntaxError", "broken.kpj:2:2"]),
    ] {
        let run = project.jaspr(&[file]);
        assert_eq!(run.status, status, "{}", run.errors);
        assert_has(&run.errors, &phrases);
    }
    assert_has(&project.jaspr(&["check", "unknown.kpj"]).output, &["nameNotDefined", "`plus`"]);
}

#[test]
fn values_functions_and_errors_cross_the_border() {
    for (rule, main, expected) in [
        (
            r#"{"s": ["to", 1, 2], "e": ["newError", "'odd"]}"#,
            "rule.value",
            r#"{"s":[1,2],"e":{"type":"odd","details":{}}}"#,
        ),
        (
            r#""transform""#,
            "(rule.value ([] 1 (seq (sleep 1) 2)) (fn n ([] (seq (sleep 1) n))))",
            "[[1],[2]]",
        ),
        (r#"["fn", ["f"], ["f", "up", ":", {"k": 1}]]"#, "(rule.value (fn up {k} (up k)))", "2"),
        (r#""up""#, "(try (rule.value 'x) {err} err)", r#""wrongArgumentType""#),
        (
            r#"["fn", ["f"], ["@", ["catch", ["f"]], "'type"]]"#,
            "(rule.value (fn (throw {err: 'Mine})))",
            r#""Mine""#,
        ),
    ] {
        let run = run_importer(rule, main);
        assert_eq!(run.output.trim_end(), expected, "{}", run.errors);
    }
}

#[test]
fn an_endless_loop_is_cancelled_and_held_to_the_limits() {
    for rule in
        [r#"["let", "f", ["fn", [], ["f"]], "f"]"#, r#"["fn", [], ["catch", ["length", ["repeat", 1]]]]"#]
    {
        let run = run_importer(rule, "(try (timeout 20 (rule.value)) {err} err)");
        assert_eq!(run.output, "\"Timeout\"\n", "{}", run.errors);
    }
    for limit in ["--time-limit=50", "--max-memory=2M"] {
        assert_eq!(eval(&source(r#"["catch", ["toArray", ["repeat", 1]]]"#), &[limit]).status, 1);
    }
}

#[test]
fn an_unknown_key_warns_with_the_near_one() {
    let call = |key: &str| {
        format!("{{\"type\": \"call\", \"callee\": {},\n\"{key}\": [{}]}}", source(r#""plus""#), source("1"))
    };
    for (key, advice) in [
        ("args", "did you mean `posArgs`?"),
        ("arguments", "did you mean `posArgs`?"),
        ("posargs", "did you mean `posArgs`?"),
        ("named_args", "did you mean `namedArgs`?"),
        ("note", "it has only `type`, `callee`, `posArgs`, `namedArgs`"),
    ] {
        let run = eval(&format!(r#"{{"type": "array", "elements": [{0}, {0}]}}"#, call(key)), &[]);
        assert_eq!((run.status, run.output.as_str()), (0, "[0,0]\n"));
        assert_has(&run.errors, &[&format!("warning: the key `{key}`"), advice, "<stdin>:2:1"]);
        assert_eq!(run.errors.matches("warning:").count(), 1, "{}", run.errors);
    }
    let in_pattern = r#"{"type": "function", "body": {"type": "literal", "value": 1},
        "posParams": [{"type": "optional", "name": {"type": "ignore"}, "default": 1}]}"#;
    assert_has(&eval(in_pattern, &[]).errors, &["did you mean `defaultValue`?", "invalidPattern"]);
    let checked = Project::new(&[("call.kpj", &call("args"))]).jaspr(&["check", "call.kpj"]);
    assert_eq!(checked.status, 0);
    assert_has(&checked.errors, &["call.kpj:2:1", "`posArgs`"]);
}

#[test]
fn a_name_from_a_module_is_not_sought_in_the_scopes() {
    let run = eval(r#"{"type": "call", "callee": {"type": "name", "name": "plus", "from": "maths"}}"#, &[]);
    assert_has(&run.errors, &["error[nameNotDefined]", "`maths`"]);
}
