use super::{assert_advises, assert_fixes, assert_quiet};

#[test]
fn quoted_strings_in_quoted_data_become_plain() {
    assert_fixes(
        "QuoteInData",
        &[
            (r#"(jaspr.os.run! '(ls "-l"))"#, r#"(jaspr.os.run! '[ls "-l"])"#),
            (r#"(fn x (in? x '("a" b)))"#, r#"(fn x (in? x '["a" b]))"#),
            (r#"(to-json '{name: "Ada"})"#, r#"(to-json {name: "Ada"})"#),
            (r#"(fn x (in? x '("a" "b")))"#, r#"(fn x (in? x '["a" "b"]))"#),
            (
                r#"(to-json '{a: {b: "c"}, role: admin, n: [1 x]})"#,
                r#"(to-json {a: {b: "c"}, role: 'admin, n: '[1 x]})"#,
            ),
            (r#"(to-json '{a: "b", solo})"#, r#"(to-json {a: "b", solo: 'solo})"#),
            (r#"(to-json '{tags: ("x" "y"), a: "b"})"#, r#"(to-json {tags: '["x" "y"], a: "b"})"#),
            (r#"(to-json '[{tags: ("x" "y")}])"#, r#"(to-json '[{tags: ["x" "y"]}])"#),
            (r#"(to-json '({a: "b"} {a: "c"}))"#, r#"(to-json '[{a: "b"} {a: "c"}])"#),
            (r#"(to-json '(("a" 1) ("b" 2)))"#, r#"(to-json '(["a" 1] ["b" 2]))"#),
            (
                r#"(let {user: '{name: "Ada"}} (to-json user))"#,
                r#"(let {user: {name: "Ada"}} (to-json user))"#,
            ),
            (r#"user: (fn '{name: "Ada"}), $main: (user)"#, r#"user: (fn {name: "Ada"}), $main: (user)"#),
            (r#"(fn n (to-json `{name: "Ada", n: ~n}))"#, r#"(fn n (to-json {name: "Ada", n: n}))"#),
            (r#"names: '("a" "b")"#, r#"names: '["a" "b"]"#),
            (r#"names: '['a '"b"]"#, r#"names: '[a "b"]"#),
            (r#"(fn x (case x '("a" 1) 1 _ 2))"#, r#"(fn x (case x '["a" 1] 1 _ 2))"#),
            (r#"(print! '"hello")"#, r#"(print! "hello")"#),
            (r#"(join "," '(a "b c"))"#, r#"(join "," '[a "b c"])"#),
            (r#"(to-json '(1 "b"))"#, r#"(to-json '[1 "b"])"#),
        ],
    );
}

#[test]
fn a_quoted_object_pattern_is_not_loosened_without_asking() {
    assert_advises("QuoteInData", &[(r#"(fn x (case x '{a: "b"} 1 _ 2))"#, r#"{a: "b"}"#)]);
}

#[test]
fn data_that_is_code_or_has_plain_strings_is_left_alone() {
    assert_quiet(&[
        r#"user: '{name: "Ada"}"#,
        r#"(to-json '[{name: "Ada"} "b"])"#,
        r#"(to-json '{name: Ada})"#,
        r#"(id '(print! "hi"))"#,
        r#"(id '(if x {a: "b"} "c"))"#,
        r#"(id '(greet "Ada"))"#,
        r#"(id '('name user))"#,
        r#"(id ''x)"#,
        r#"(eval '{name: "Ada"})"#,
        r#"(let {code: '{name: "Ada"}} (eval code))"#,
        r#"run: (fn code (eval code)), $main: (run '{name: "Ada"})"#,
        r#"(map (fn code (eval code)) '("a" "b"))"#,
        r#"macro.m: (fn x `{name: "Ada", value: ~x})"#,
        r#"part: (fn `{a: "b"}), macro.m: (fn (part))"#,
        r#"(let {macro.m: (fn '{a: "b"})} (m))"#,
        r#"(id '{$closure: {}, $code: "text"})"#,
        r#"[to-json ["", {"a": ["", "b"]}]]"#,
    ]);
}
