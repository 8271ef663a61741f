//! The collector sees into large arrays and objects whose versions share their storage.

use crate::common::jaspr;

/// How to make a large collection that is not plain data, and how to add `x` to the collection `base`.
const COLLECTIONS: [(&str, &str); 5] = [
    ("(make-array (fn i (fn i)) 200)", "(snoc base x)"),
    ("(make-array (fn i (fn i)) 200)", "(cat ([] x) base base)"),
    ("(union (range 200) '[a])", "(union ([] x) base)"),
    ("(from-entries (map (fn i ([] (str i) (fn i))) (range 70)))", "(with-key 'own x base)"),
    ("(from-entries (map (fn i ([] (str i) (fn i))) (range 70)))", "(merge {own: x} base)"),
];

/// Runs `body` in too little memory to keep 4,000 values of `(load)`.
#[track_caller]
fn assert_prints_in_little_memory(body: &str, expected: &str) {
    let program = format!(
        "(let {{times: (fn 0 _ null . n f (seq (f) (times (dec n) f))), load: (fn (range 1500))}} {body})"
    );
    for scheduler in ["--threads=1", "--threads=4", "--seed=1"] {
        let run = jaspr(&["eval", "--max-memory=48M", scheduler, "-"], &program);
        assert_eq!((run.status, run.output.trim()), (0, expected), "{scheduler}: {body}\n{}", run.errors);
    }
}

#[test]
fn a_cycle_through_one_version_is_freed_and_the_others_stay_whole() {
    for (make, add) in COLLECTIONS {
        let turn = format!("(fn (seq-let r (ref! 0) big (load) x (fn ([] big r)) (set! {add} r)))");
        let body = format!(
            "(seq-let base (resolve {make}) before (str base) (seq (times 4000 {turn}) (= before (str base))))"
        );
        assert_prints_in_little_memory(&body, "true");
    }
}

#[test]
fn a_cycle_through_the_tree_that_a_flat_collection_keeps_is_freed() {
    for (make, add) in [COLLECTIONS[0], COLLECTIONS[3]] {
        let turn = format!(
            "(fn (seq-let r (ref! 0) big (load) x (fn ([] big r))
                          base (resolve (seq-let base (resolve {make}) {add}))
                   (seq (set! base r) {add})))"
        );
        assert_prints_in_little_memory(&format!("(times 4000 {turn})"), "null");
    }
}

#[test]
fn a_cycle_that_a_live_version_shares_with_a_dead_one_stays() {
    let body = "(seq-let kept (seq-let r (ref! 0) xs (resolve (repeat r 500)) (seq (set! (snoc xs 7) r) (cons 0 xs)))
        (seq (times 4000 (fn (seq-let r (ref! 0) (set! (snoc kept r (load)) r))))
             (last (get! (250 kept)))))";
    assert_prints_in_little_memory(body, "7");
}
