use super::{assert_advises, assert_fixes, assert_quiet};

#[test]
fn a_constant_in_a_pattern_is_quoted() {
    assert_fixes(
        "BindsAnything",
        &[
            ("(fn {method: GET} 1 . _ 2)", "(fn {method: 'GET} 1 . _ 2)"),
            ("(fn {method: GET, path} path)", "(fn {method: 'GET, path} path)"),
            (
                "(fn r (case r {a: [GET p]} p {a: [PUT p]} p))",
                "(fn r (case r {a: ['GET p]} p {a: ['PUT p]} p))",
            ),
            ("(fn m (case m GET 1 POST 2 _ 3))", "(fn m (case m 'GET 1 'POST 2 _ 3))"),
            ("(fn f (try (f) {err: Timeout} 0))", "(fn f (try (f) {err: 'Timeout} 0))"),
            ("(fn {path: /health} 200 . _ 404)", "(fn {path: '/health} 200 . _ 404)"),
            ("(fn r (let* {method: GET} r 1))", "(fn r (let* {method: 'GET} r 1))"),
        ],
    );
}

#[test]
fn a_name_that_stands_for_a_value_is_reported() {
    assert_advises(
        "BindsAnything",
        &[
            ("(fn {grade: A} 1 . _ 2)", "{grade: 'A}"),
            ("(fn c (select (recv! c) STOP 0))", "'STOP"),
            ("(fn n (case n 1 'one Default 'other))", "'Default"),
            ("(fn {type: Type, v} v)", "{type: 'Type, v}"),
            ("(fn b (case b True 1 _ 2))", "(case b true 1 _ 2)"),
            ("(fn x (case x nil 1 _ 2))", "(case x null 1 _ 2)"),
            ("(fn want x (case x {id: want} 1 _ 2))", "case="),
            ("LIMIT: 3, f: (fn n (case n LIMIT 1 _ 2))", "case="),
            ("(fn wanted x (case x wanted 1 _ 2))", "case="),
            ("(fn x (case x start 1 stop 2))", "(case x 'start 1 stop 2)"),
            ("(fn {op: add, n} n . {op: remove, n} (neg n))", "{op: 'add, n}"),
            ("(fn [get k] k . [put k] 0)", "['get k]"),
        ],
    );
}

#[test]
fn a_clause_that_an_earlier_one_hides_is_reported() {
    assert_advises(
        "BindsAnything",
        &[
            ("(fn n (case n x 'many 0 'none))", "(case n 0 'none x 'many)"),
            ("(fn n (* n 2) . 0 1)", "(fn 0 1 . n (* n 2))"),
            ("(fn {a} a . {a, b} b)", "(fn {a, b} b . {a} a)"),
            ("(fn [x ... _] x . [x y] y)", "(fn [x y] y . [x ... _] x)"),
            ("(fn f (try (f) e e {err: 'Timeout} 0))", "{err: 'Timeout} 0 e e"),
            ("(fn n (case n 1 'a 2 'b 1 'c))", "(case n 1 'a 2 'b)"),
            ("(fn 1 'a . 1 'b)", "(fn 1 'a)"),
            ("(fn n (case n _ 1 0 2))", "(case n 0 2 _ 1)"),
        ],
    );
}

#[test]
fn patterns_that_bind_on_purpose_are_left_alone() {
    assert_quiet(&[
        "(fn {method: 'GET} 1 . {method} method)",
        "(fn {method: M} M)",
        "(fn {Host} 1)",
        "(fn [A B] A . _ 0)",
        "(fn N 1)",
        "(fn {method: unused} 1)",
        "(fn e (case e {error: e} 1 _ 2))",
        "(fn id x (case x {id} 1 _ 2))",
        "(fn 0 1 . n n)",
        "(fn a a . a b b . a b ... c c)",
        "(fn {a, b} b . {a} a . [] 0 . [x] x . _ 1)",
        "(fn a b (select (recv! a) x x (recv! b) x x))",
        "(fn '{a: 1} 1 . {a: 1} 2)",
    ]);
}
