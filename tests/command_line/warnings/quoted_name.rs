use super::{assert_advises, assert_fixes, assert_quiet};

#[test]
fn a_string_in_a_square_pattern_is_quoted() {
    assert_fixes(
        "QuotedName",
        &[
            (r#"(fn r (case r ["get" "all"] 1 _ 2))"#, r#"(fn r (case r ['"get" '"all"] 1 _ 2))"#),
            (r#"(fn ["put" key] key . _ 0)"#, r#"(fn ['"put" key] key . _ 0)"#),
            (r#"(fn ["get" key] (get key {}))"#, r#"(fn ['"get" key] (get key {}))"#),
            (r#"(fn {path: ["users" id]} id)"#, r#"(fn {path: ['"users" id]} id)"#),
            (r#"(fn [{op: "add"} x] x)"#, r#"(fn [{op: '"add"} x] x)"#),
            (r#"(fn [[«a»] ... more] more)"#, r#"(fn [['«a»] ... more] more)"#),
            (r#"(fn x (let* ["ok" v] x v))"#, r#"(fn x (let* ['"ok" v] x v))"#),
            (r#"(fn c (seq-let ["ok" v] (recv! c) v))"#, r#"(fn c (seq-let ['"ok" v] (recv! c) v))"#),
            (r#"(fn c (select (recv! c) ["stop"] 1))"#, r#"(fn c (select (recv! c) ['"stop"] 1))"#),
            (r#"(fn f (try (f) ["bad" why] why))"#, r#"(fn f (try (f) ['"bad" why] why))"#),
            (r#"(fn f (attempt (f) ["bad" why] why))"#, r#"(fn f (attempt (f) ['"bad" why] why))"#),
            (r#"(\ -> _ (case ["a" b] b))"#, r#"(\ -> _ (case ['"a" b] b))"#),
            (r#"(fn r (case r ["GET" "/"] 1 _ 2))"#, r#"(fn r (case r ['"GET" '"/"] 1 _ 2))"#),
        ],
    );
}

#[test]
fn a_string_that_gives_the_value_of_a_name_is_quoted() {
    assert_fixes(
        "QuotedName",
        &[
            (r#"config: {op: "max"}"#, r#"config: {op: '"max"}"#),
            (r#"config: {a: {b: "sum"}, n: 1}"#, r#"config: {a: {b: '"sum"}, n: 1}"#),
            (r#"mode: "last", n: (inc 1)"#, r#"mode: '"last", n: (inc 1)"#),
            (r#"port: 80, field: {name: "port"}"#, r#"port: 80, field: {name: '"port"}"#),
            (r#"(fn x (in? x ["min" "max"]))"#, r#"(fn x (in? x '["min" "max"]))"#),
            (r#"columns: ["id", "size"]"#, r#"columns: '["id", "size"]"#),
        ],
    );
}

#[test]
fn a_name_that_may_be_meant_is_only_advised() {
    assert_advises(
        "QuotedName",
        &[
            (r#"(fn user [str "user" user])"#, r#"[str '"user" user]"#),
            (r#"(fn p (case p ["" "todos"] 1 _ 2))"#, r#"['"" '"todos"]"#),
            (r#"(fn {parts: ["" "todos"]} 1)"#, r#"['"" '"todos"]"#),
            (r#"(fn ["id" "size"] (+ id size))"#, r#"['"id" '"size"]"#),
        ],
    );
}

#[test]
fn names_that_are_meant_as_names_are_left_alone() {
    assert_quiet(&[
        r#"{"f": ["fn", "x", ["case", "x", ["a", "b"], "a"]], "config": {"op": "max"}}"#,
        r#"["map", "inc", ["range", 3]]"#,
        r#"(fn r (case r ("get" "all") 1 ['get 'one] 2 {op: "max"} 3 "x" 4))"#,
        r#"config: '{op: "max"}"#,
        r#"(fn p (case p ['"" '"todos"] 1 '["" "a"] 2 "b" 3 _ 4))"#,
        r#"(id {op: "max"})"#,
        r#"config: {op: max, "the key": 1}"#,
        r#"f: ["fn", "x", ["inc", "x"]]"#,
        r#"(fn ["two words"] ["inc" "two words"])"#,
        r#"(id ["map" "inc" ["range" 3]])"#,
        r#"macro.m: (fn x 1), $main: (m ["a" "max"])"#,
        r#"$doc: "max", doc.f: "min", f: 1, $export: ["f"]"#,
    ]);
}
