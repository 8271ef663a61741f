use super::{assert_advises, assert_quiet};

#[test]
fn a_loop_that_never_looks_at_its_wait_is_reported() {
    assert_advises(
        "RunsAhead",
        &[
            ("l!: (fn (par (sleep 5) (l!)))", "seq-let"),
            ("l!: (fn c (par (print! (recv! c)) (l! c)))", "(seq-let message (recv! c)"),
            (
                "f: (fn 0 n _ n . k n c (f (dec k) (+ n (recv! c)) c))",
                "(seq-let message (recv! c) (f (dec k) (+ n message) c))",
            ),
            ("f: (fn k _ (if k (f (dec k) (sleep 5))))", "(seq-let result (sleep 5) (f (dec k) result))"),
            (
                "f: (fn k n c (if k (let {x: (recv! c)} (f (dec k) (+ n x) c)) n))",
                "(seq x (f (dec k) (+ n x) c))",
            ),
            ("f: (fn k n c (if k (let* x (recv! c) (f (dec k) (+ n x) c)) n))", "(seq x (f"),
            (
                "take: (fn c (recv! c)), f: (fn k n c (if k (f (dec k) (+ n (take c)) c) n))",
                "(seq-let message (take c)",
            ),
            ("f: (fn k n c (if k (g k (+ n (recv! c)) c) n)), g: (fn k n c (f (dec k) n c))", "seq-let"),
            ("(fn k n c (if k ($self (dec k) (cons (recv! c) n) c) n))", "seq-let"),
            ("(fn c (let {f: (fn k n (if k (f (dec k) {n, m: (next! c)}) n))} (f 9 0)))", "seq-let"),
            (
                "(fn c (loop-as next {k: 9, n: 0} (if k (next {k: (dec k), n: (+ n (recv! c))}) n)))",
                "seq-let",
            ),
            ("f: (fn k n c (if k (seq (print! k) (f (dec k) (+ n (recv! c)) c)) n))", "seq-let"),
            (
                "f: (fn c (do (print! (recv! c)) (f c)))",
                "(seq-let message (recv! c) (do (print! message) (f c)))",
            ),
        ],
    );
}

#[test]
fn a_loop_that_waits_or_is_held_back_is_left_alone() {
    assert_quiet(&[
        "f: (fn n c (f (+ n (recv! c)) c))",
        "f: (fn n c (g (+ n (recv! c)) c)), g: (fn n c (f n c))",
        "f: (fn 0 n _ n . k n c (seq-let x (recv! c) (f (dec k) (+ n x) c)))",
        "f: (fn n c (if (> n 9) n (f (+ n (recv! c)) c)))",
        "f: (fn 'stop _ 0 . _ c (f (recv! c) c))",
        "f: (fn n c (case (recv! c) 'stop n x (f (+ n x) c)))",
        "f: (fn k n c (if k (seq n (f (dec k) (+ n (recv! c)) c)) n))",
        "f: (fn k n c (if k (seq (sleep 5) (f (dec k) (+ n (recv! c)) c)) n))",
        "f: (fn k n (if k (f (dec k) (fn (sleep 5))) n))",
        "f: (fn k c (if k (do (print! (recv! c)) (f (dec k) c))))",
        "f: (fn k c (if k (f (dec k) c) (inc (recv! c))))",
        "big?: (fn n (> n 9)), f: (fn n c (if (big? n) n (f (+ n (recv! c)) c)))",
    ]);
}
