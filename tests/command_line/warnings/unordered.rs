use super::{assert_advises, assert_fixes, assert_quiet};

#[test]
fn a_sleep_that_nothing_waits_for_is_put_in_sequence() {
    assert_fixes(
        "Unordered",
        &[
            (
                "w!: (fn (seq (print! 0) (sleep 5))), f: (do (w!) 1)",
                "w!: (fn (seq (print! 0) (sleep 5))), f: (seq (w!) 1)",
            ),
            (
                "w!: (fn (seq (sleep 5) true)), f: (do (w!) 1)",
                "w!: (fn (seq (sleep 5) true)), f: (seq (w!) 1)",
            ),
            ("(do (jaspr.file.write! 'a 'f) (exit! 0))", "(seq (jaspr.file.write! 'a 'f) (exit! 0))"),
            (
                "save!: (fn (jaspr.file.append! 'a 'f)), f: (fn (do (save!) (exit!)))",
                "save!: (fn (jaspr.file.append! 'a 'f)), f: (fn (seq (save!) (exit!)))",
            ),
            (
                "(let* _ (jaspr.file.write! 'a 'f) (print! (jaspr.file.read! 'f)))",
                "(seq-let _ (jaspr.file.write! 'a 'f) (print! (jaspr.file.read! 'f)))",
            ),
            ("(do (sleep 5) 'done)", "(seq (sleep 5) 'done)"),
            (
                "f: (fn (do (jaspr.file.read! 'f) (sleep 5) (f)))",
                "f: (fn (seq (jaspr.file.read! 'f) (sleep 5) (f)))",
            ),
            ("(fn poll! (do (sleep 1000) (poll!)))", "(fn poll! (seq (sleep 1000) (poll!)))"),
            ("(do (print! 1) (sleep 5) (print! 2))", "(seq (print! 1) (sleep 5) (print! 2))"),
            ("f: (fn (do (sleep 5) (f)))", "f: (fn (seq (sleep 5) (f)))"),
            (
                "nap!: (fn s (sleep (* s 1000))), f: (do (nap! 1) (print! 1))",
                "nap!: (fn s (sleep (* s 1000))), f: (seq (nap! 1) (print! 1))",
            ),
            ("(let {t: (sleep 5)} (do t (print! 1)))", "(let {t: (sleep 5)} (seq t (print! 1)))"),
            ("(fn x (do (if x (sleep 5)) (print! 1)))", "(fn x (seq (if x (sleep 5)) (print! 1)))"),
            (
                "(fn (do (sleep (jaspr.random.integer! 9)) (print! 1)))",
                "(fn (seq (sleep (jaspr.random.integer! 9)) (print! 1)))",
            ),
            ("(choice (do (sleep 5) 'late) (never))", "(choice (seq (sleep 5) 'late) (never))"),
            ("(let* _ (sleep 5) (print! 1))", "(seq-let _ (sleep 5) (print! 1))"),
            (
                "(do (jaspr.file.write! 'a 'f) (jaspr.file.read! 'f))",
                "(seq (jaspr.file.write! 'a 'f) (jaspr.file.read! 'f))",
            ),
        ],
    );
}

#[test]
fn a_step_that_leaves_its_elements_running_is_waited_for() {
    assert_fixes(
        "Unordered",
        &[
            (
                "save!: (fn r r), f: (seq (map save! '[1]) 1)",
                "save!: (fn r r), f: (seq (for-each save! '[1]) 1)",
            ),
            ("(seq (map (fn r (assert r 'bad)) '[1]) 1)", "(seq (for-each (fn r (assert r 'bad)) '[1]) 1)"),
            (
                "(fn save! rows (seq (map save! rows) 'done))",
                "(fn save! rows (seq (for-each save! rows) 'done))",
            ),
            ("(seq (map print! (range 3)) (exit!))", "(seq (for-each print! (range 3)) (exit!))"),
            ("(seq (map (\\ print! _) (range 3)) 1)", "(seq (for-each (\\ print! _) (range 3)) 1)"),
            ("(seq (->> (range 3) (map print!)) 1)", "(seq (->> (range 3) (for-each print!)) 1)"),
            ("(fn x (seq (if x (map print! x)) 1))", "(fn x (seq (if x (for-each print! x)) 1))"),
            (
                "(fn c (seq (map (\\ send! _ c) '[1]) (close! c)))",
                "(fn c (seq (for-each (\\ send! _ c) '[1]) (close! c)))",
            ),
            (
                "all!: (fn xs (map print! xs)), f: (seq (all! '[1]) 1)",
                "all!: (fn xs (map print! xs)), f: (seq (resolve (all! '[1])) 1)",
            ),
            (
                "(let {all: (map print! '[1])} (seq all 1))",
                "(let {all: (map print! '[1])} (seq (resolve all) 1))",
            ),
            ("(seq ([] (print! 1) (print! 2)) 1)", "(seq (resolve ([] (print! 1) (print! 2))) 1)"),
            ("(seq {a: (print! 1)} 1)", "(seq (resolve {a: (print! 1)}) 1)"),
            ("(seq-let _ (map print! '[1]) 1)", "(seq-let _ (for-each print! '[1]) 1)"),
        ],
    );
}

#[test]
fn a_correction_that_could_hold_up_other_work_is_only_advised() {
    assert_advises(
        "Unordered",
        &[
            ("(do (jaspr.os.run! '[server]) (sleep 5) (print! 1))", "(seq (sleep 5) (print! 1))"),
            ("(fn serve! poll! (do (serve!) (sleep 5) (poll!)))", "(do (serve!) (seq (sleep 5) (poll!)))"),
            ("(fn c (do (sleep 5) (recv! c) (send! 1 c)))", "(seq (sleep 5) (recv! c) (send! 1 c))"),
            ("(fn c (do (print! (collect! c)) (send! 1 c) (close! c)))", "(seq (send! 1 c) (close! c))"),
            ("(fn c (let* a (recv! c) _ (sleep 5) _ (send! 1 c) a))", "put it in a `seq`"),
            ("(let {_: (sleep 5)} (print! 1))", "(seq (sleep 5) (print! 1))"),
            ("(fn for-each (seq (map print! '[1]) 1))", "(for-each print! '[1])"),
        ],
    );
}

#[test]
fn work_that_is_meant_to_overlap_is_left_alone() {
    assert_quiet(&[
        "(do (sleep 5) (sleep 9))",
        "(fn c (do (seq (send! 1 c) (sleep 5)) (recv! c)))",
        "tick!: (fn (seq (print! 1) (sleep 5) (tick!))), f: (do (tick!) (print! 1))",
        "tick!: (fn 0 null . n (seq (print! n) (sleep 5) (tick! (dec n)))), f: (do (tick! 3) (print! 1))",
        "(do (sleep 5) (finally (never) (print! 1)) 'left)",
        "(seq (map (fn x (* x x)) '[1]) 1)",
        "(seq (sleep 5) (print! 1))",
        "(par (sleep 5) (print! 1))",
        "(do (print! 1) (sleep 5))",
        "(do (seq (sleep 5) (print! 1)) (print! 2))",
        "tick!: (fn (seq (sleep 5) (tick!))), f: (do (tick!) (print! 1))",
        "(let {limit: (sleep 5)} (do limit (choice limit (never))))",
        "(fn sleep (do (sleep 5) (print! 1)))",
        "(seq (for-each print! '[1]) (resolve (map print! '[1])) (map print! '[1]))",
        "work!: (fn c (seq (print! (recv! c)) (work! c))), f: (fn cs (seq (map work! cs) (print! 'up)))",
        "(seq (map inc '[1]) 1)",
        "w!: (fn r (if (get! r) 0 (seq (sleep 5) (w! r)))), f: (fn r (seq (map (fn _ (w! r)) '[1]) (set! 1 r)))",
        "start!: (fn c (seq (map (fn _ (for-each! print! c)) '[1 2]) c))",
        "(fn a b (do (send! 1 a) (close! b)))",
        "(fn c (do (jaspr.file.write! 'a 'f) (exit! (recv! c))))",
        "(seq (do (map print! '[1]) null) 1)",
        "(seq (try (map print! '[1]) _ 0) (timeout 5 (map print! '[1])) 1)",
        "(fn c (seq (map (\\ send! _ c) '[1 2]) (take! 2 c)))",
        "(seq-let all (map print! '[1]) (len all))",
        "(do (jaspr.file.write! 'a 'f) (jaspr.file.read! 'g))",
    ]);
}
