use super::{assert_advises, assert_fixes, assert_quiet};

#[test]
fn a_let_that_means_the_outer_name_binds_in_order() {
    assert_fixes(
        "WaitsForItself",
        &[
            ("(fn body (let {body: (from-json body)} body))", "(fn body (let* body (from-json body) body))"),
            ("(fn n (let {a: 1, n: (+ n a), b: (inc n)} b))", "(fn n (let* a 1 n (+ n a) b (inc n) b))"),
            ("(fn n (let{n:(inc n)}n))", "(fn n (let* n (inc n) n))"),
            ("(fn n (let {n: n} n))", "(fn n (let* n n n))"),
            ("(fn n (let {n: (or n 1)} n))", "(fn n (let* n (or n 1) n))"),
            ("(fn n big (let {n: (if big (* n 2) 0)} n))", "(fn n big (let* n (if big (* n 2) 0) n))"),
            ("(fn s (let {s: (-> s trim)} s))", "(fn s (let* s (-> s trim) s))"),
            ("(fn xs (let {xs: (cons 1 xs)} xs))", "(fn xs (let* xs (cons 1 xs) xs))"),
            ("(fn f x (let {x: (f x)} x))", "(fn f x (let* x (f x) x))"),
            ("(fn o (let {keys: (keys o)} keys))", "(fn o (let* keys (keys o) keys))"),
            (
                "n: 1, f: (fn x (inc x)), g: (let {n: (f n)} n)",
                "n: 1, f: (fn x (inc x)), g: (let* n (f n) n)",
            ),
            ("(fn n (let {n: (inc n) ; more\n} n))", "(fn n (let* n (inc n) ; more\n n))"),
            ("(fn n (let {n: (let {m: (inc n)} m)} n))", "(fn n (let* n (let {m: (inc n)} m) n))"),
        ],
    );
}

#[test]
fn other_bindings_that_need_themselves_are_reported() {
    assert_advises(
        "WaitsForItself",
        &[
            ("(fn o (let {o: {inner: o}} o))", "(let* o {inner: o} o)"),
            ("(fn o (let {o: {a: (inc ('a o))}} o))", "(let* o {a: (inc ('a o))} o)"),
            ("(let {n: (inc n)} n)", "no other `n`"),
            ("(let {a: (inc b), b: (inc a)} a)", "no other `a`"),
            ("total: (inc total)", "no other `total`"),
            ("a: (f), f: (fn (inc a))", "no other `a`"),
            ("(fn n (let {a: (inc b), b: 1, n: (+ n a)} n))", "new-n: (+ n a)"),
            ("(fn n (let {m: (inc n), n: (* m 2)} n))", "new-n: (* m 2)"),
            ("(fn n (let {n} n))", "new-n: n"),
            ("(fn xs k (let {k: (sum (map (fn x (* x k)) xs))} k))", "let* k"),
        ],
    );
}

#[test]
fn recursion_that_has_a_value_is_left_alone() {
    assert_quiet(&[
        "(fn o (let {o: {a: 1, b: (inc ('a o))}} o))",
        "(let {f: (fn n (if n (f (dec n)) 0))} (f 3))",
        "(fn f (let {f: (fn n (f n))} f))",
        "(let {a: (inc b), b: 1} a)",
        "(let {ones: ([] 1 ones)} (0 ones))",
        "(let {o: {a: 1, b: (inc ('a o))}} o)",
        "(let {n: (len ([] n))} n)",
        "(let {first: (fn a b a), n: (first 1 n)} n)",
        "(fn n (let* n (inc n) n))",
        "(fn n (let {m: (fn n n), k: 'n} m))",
        "(fn c (let {a: (if c 1 b), b: (if c a 2)} a))",
        "(let {server: (jaspr.http.serve! {port: 0} (fn _ {body: ('port server)}))} server)",
        "f: (fn n (let {m: (f (dec n))} (inc m)))",
        "macro.later: (fn x `(fn ~x)), $main: (let {n: (later n)} n)",
    ]);
}
