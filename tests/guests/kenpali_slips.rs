//! What Kenpali says of the usual slips.

use crate::common::jaspr;
use crate::common::project::assert_has;
use crate::kenpali_code::evaluate;

#[test]
fn an_ignored_argument_warns_and_changes_nothing() {
    for (program, value, place, phrase) in [
        (r#"["a", "b"] | join(", ")"#, r#""ab""#, "1:19", r#"`on:`, as in `join(strings, on: = "")`"#),
        (r#"["a", "b"] | join(sep: "-")"#, r#""ab""#, "1:19", "no parameter `sep:`"),
        ("[2, 1] | sort(negative)", "[1,2]", "1:15", "did you mean `by:`"),
        ("1 | to(3, step: 2)", "[1,2,3]", "1:11", "`to(start, end, by: = 1)`"),
        ("to(*[1, 3], step: 2)", "[1,2,3]", "1:13", "did you mean `by:`"),
        ("[1, 2, 3] | dropFirst(n: 2)", "[2,3]", "1:23", "give it by position"),
        ("if(true, then: $ 1, else: $ 2, when: 3)", "1", "1:32", "it is `if(condition, then:, else:)`"),
    ] {
        let run = evaluate(program);
        assert_eq!(
            (run.status, run.output.trim_end(), run.errors.matches("warning:").count()),
            (0, value, 1)
        );
        assert_has(&run.errors, &[&format!("<stdin>:{place}\n"), phrase]);
    }
    for program in
        ["join = (a) => a; join(1, 2, sep: 3)", r#"newError("e", any: 1)"#, "up(1, *[], **{})", "up(6, 7)"]
    {
        let run = evaluate(program);
        assert_eq!((run.status, run.errors.as_str()), (0, ""), "{program}");
    }
    assert_has(
        &jaspr(&["check", "--lang", "kenpali-code", "-"], "up(6, 7)").errors,
        &["<stdin>:1:7", "`up(n)`"],
    );
    assert_eq!(evaluate(format!("[{}]", "up(1, a: 2),".repeat(500))).errors.matches("warning:").count(), 20);
}

#[test]
fn the_manual_has_the_signatures_that_warnings_give() {
    let manual = include_str!("../../docs/kenpali.md");
    let table = &manual[manual.find("| numbers |").unwrap()..manual.find("A program may define").unwrap()];
    let signatures: Vec<_> =
        table.split('`').filter(|part| part.ends_with(')') && !part.contains("**")).collect();
    assert!(signatures.len() > 100);
    for batch in signatures.chunks(20) {
        let calls: String =
            batch.iter().map(|it| format!("{}(zzz: 1),\n", it.split('(').next().unwrap())).collect();
        let errors = evaluate(format!("$ [{calls}]")).errors;
        batch.iter().for_each(|signature| assert_has(&errors, &[&format!("`{signature}`")]));
    }
}

#[test]
fn a_repeated_key_in_json_warns() {
    let run =
        jaspr(&["eval", "--lang", "kenpali", "-"], "{\"type\": \"literal\", \"value\": 1,\n\"value\": 2}");
    assert_eq!((run.status, run.output.as_str()), (0, "2\n"));
    assert_has(&run.errors, &["warning: this object has the key `value` twice", "<stdin>:2:1\n"]);
}

#[test]
fn an_error_shows_values_as_kenpali_does() {
    for (program, phrases) in [
        (
            r#""abc" | up"#,
            [r#"found the String "abc""#, r#"details: {value: "abc", expectedType: "Number"}"#],
        ),
        ("f = (n) => n; [f] | up", [r#"the Array [Function {name: "$main/f"}]"#, "value: [Function {name"]),
        ("{a: 1 | to(3)} | up", ["the Object {a: Stream [...]}", "value: {a: Stream ["]),
        ("m = newMutableMap(); m.at([m])", ["[MutableMap {...}]", "key: [MutableMap {"]),
        (r#"validate("c", oneOfValues("a", "b"))"#, [r#"one of ["a", "b"]"#, r#"value: "c""#]),
        ("1 | to(100000) | toArray | up", ["the Array [1, 2, 3, ", "…"]),
    ] {
        let run = evaluate(program);
        assert_has(&run.errors, &phrases);
        assert!(
            run.errors.len() < 3000 && !run.errors.contains("$closure") && !run.errors.contains("$stream")
        );
    }
}

#[test]
fn a_block_that_is_too_long_says_so() {
    let definitions: String = (0..60_000).map(|number| format!("a{number} = 1;\n")).collect();
    let run = evaluate(definitions + "a0");
    assert_eq!(run.status, 1);
    assert_has(&run.errors, &["error[LimitExceeded]", "about 45,000 definitions"]);
    assert!(!run.errors.contains("macro"), "{}", run.errors);
}

#[test]
fn habits_from_other_languages_get_their_hint() {
    for (program, hint) in [
        ("a = [1]; a[1]", "`a @ 1`"),
        ("f(g(1)[1])", "`a @ 1`"),
        ("[[1] [2]]", "put commas"),
        ("let x = 1; x", "no keyword"),
        ("const [x] = [1]; x", "no keyword"),
        ("val = 1; up(val", "close the bracket"),
        ("def f(n) => n", "`f = (n) => n;`"),
        ("if true then 1 else 2", "`if` is a function"),
        ("x = if (true) then 1 else 2; x", "`if` is a function"),
        ("if (up(1)) { 1 }", "`if` is a function"),
        ("if(true then: $ 1)", "put commas"),
        ("!true", "`not(x)`"),
        ("x = ! true; x", "`not(x)`"),
        ("if (true) 1", "`if` is a function"),
        ("1 != 2", "`a | equals(b) | not`"),
        ("true || false", "`a | or($ b)`"),
        ("/* a */ 1", "a comment starts with `//`"),
        ("up /* a */", "a comment starts with `//`"),
        ("[1, /* a */ 2]", "a comment starts with `//`"),
        ("my-var = 1; 2", "only letters and digits"),
        ("n = 1; n-1", "no operators"),
        ("(n) -> n", "`(n) => n`"),
        ("1 |> up", "`x | f`"),
        ("{ y = 1; y }", "a block goes in parentheses"),
        ("f = (n) => { up(n); n }; 1", "a block goes in parentheses"),
        ("[1,,2]", "remove the comma"),
        ("[...a]", "`*items`"),
        ("[a, ...b] = c; a", "`*items`"),
        ("1..5", "`1 | to(5)`"),
        (".5", "`0.5`"),
        ("plus(1, .5)", "`0.5`"),
        ("[1] | map(up)", "`transform`"),
        ("[1] | filter(isNull)", "`where`"),
        ("print(1)", "`debug` writes"),
        ("True", "`true`"),
        ("if(true, then: 1, else: 2)", "`$ 1`"),
        ("[1] | at(2, default: \"no\")", "`$ \"no\"`"),
        ("ifs([true, 1], else: $ 2)", "`[$ test, $ result]`"),
        ("{name: 1}.nmae", "did you mean `name`?"),
        ("s = newSet(); s.elemnts()", "did you mean `elements`?"),
    ] {
        let errors = evaluate(program).errors;
        let given = errors.lines().find(|line| line.contains("hint: ")).unwrap_or_default();
        assert!(given.contains(hint), "{program}\n{errors}");
    }
}
