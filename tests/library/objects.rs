//! Objects and paths: the order of keys, errors, what is waited for, and large sizes.

use crate::common::{assert_fails, assert_throws, assert_value};

#[test]
fn a_key_keeps_its_place() {
    let program = "(let {o: {b: 1, a: 2}}
        (uniq (map keys ([] (with-key 'b 0 o) (put 0 'b o) (update inc 'b o) (map-values inc o)
                            (merge o {a: 0, b: 0}) (merge-with + o {a: 0, b: 0}) (filter-values id o)
                            (from-entries (entries o))))))";
    assert_value(program, r#"[["b", "a"]]"#);
}

#[test]
fn values_are_not_waited_for() {
    let program = "(let {o: {a: (never), b: 1}}
        ([] (map size ([] (with-key 'c (never) o) (without-key 'b o) (merge o o) (merge-with + o o) (pick '[a] o)
                          (map-values inc o) (map-keys upper-case o) (from-entries (entries o))
                          (put (never) 'c 'd o) (update inc 'a o) (delete 'a o)))
            (has? 'a o) (has-key? 'a o) (get-or (never) 'b o)))";
    assert_value(program, "[[3,1,2,2,1,2,2,2,3,2,1], true, true, 1]");
}

#[test]
fn a_path_waits_for_its_steps_and_containers() {
    let program = "(let {late: (fn x (seq (sleep 2) x)), x: (fn (late {a: (late ([] (late {b: 1})))}))}
        ([] (get (late 'a) 0 'b (x)) (put 2 'a (late 0) 'b (x)) (update inc 'a 0 'b (x)) (delete 'a -1 'b (x))))";
    assert_value(program, r#"[1, {"a": [{"b": 2}]}, {"a": [{"b": 2}]}, {"a": [{}]}]"#);
}

#[test]
fn a_change_leaves_the_original_alone() {
    let program = "(let* x {a: ([] {b: (range 2)})}
        (seq (put 9 'a 0 'b 0 x) (resolve (update (fn xs (snoc xs 9)) 'a 0 'b x)) (delete 'a 0 'b 1 x) x))";
    assert_value(program, r#"{"a": [{"b": [0, 1]}]}"#);
}

#[test]
fn an_empty_path_is_the_value_itself() {
    assert_value("([] (get 1) (get-or 0 1) (has? 1) (put 2 1) (update inc 1))", "[1, 1, true, 2, 2]");
}

#[test]
fn a_broken_path_gives_the_default() {
    let program = "(map (fn x (get-or 'none 'a -2 x)) '[null 5 [] {} {a: 1} {a: {}} {a: [1]} {a: [1 2]}])";
    assert_value(program, r#"["none", "none", "none", "none", "none", "none", "none", 1]"#);
}

#[test]
fn a_broken_path_says_where_it_breaks() {
    assert_value(
        "(try (get 'a 'b {a: {c: 1}}) {err, key, in} ([] err key in))",
        r#"["NoKey", "b", {"c": 1}]"#,
    );
    assert_fails("(update inc 'a {})", 1, &["NoKey", "`update` found no key a"]);
    assert_throws("(put 0 1 '[a])", "NoKey");
    assert_throws("(put 0 'a 0 {})", "NoKey");
    assert_throws("(get -9223372036854775808 '[a])", "NoKey");
    assert_value("(catch (fn _ 0) (update inc 'a 'b {}))", "0");
}

#[test]
fn a_bad_argument_is_reported_under_the_name_that_was_called() {
    for (name, arguments) in [
        ("keys", "[]"),
        ("with-key", "1 2 {}"),
        ("merge", "{} null"),
        ("merge-with", "+ {} null"),
        ("pick", "'[1] {}"),
        ("from-entries", "'[[a 1] [b]]"),
        ("map-keys", "(fn _ 1) {a: 1}"),
        ("map-values", "inc []"),
        ("get", "{a: 1} 'a"),
        ("get-or", "0 1.5 []"),
        ("put", "0 'a 'b {a: 1}"),
        ("update", "null 'a {a: 1}"),
    ] {
        assert_fails(&format!("({name} {arguments})"), 1, &["BadArgs", &format!("`{name}` expected")]);
    }
}

#[test]
fn a_function_is_an_object() {
    let program = "(let {f: (put 1 'note (fn x (+ x 1)))} ([] (get 'note f) (has? '$code inc)))";
    assert_value(program, "[1, true]");
}

#[test]
fn a_very_long_path_uses_no_native_stack() {
    let program = "(let {steps: (repeat 'a 200000), deep: (apply put (cat '[1] steps '[{}]))}
        (apply get (snoc steps (apply update (cat ([] inc) steps ([] deep))))))";
    assert_value(program, "2");
}

#[test]
fn changing_a_large_structure_in_a_loop_is_not_quadratic() {
    let program = "(let {xs: (range 100000)}
        ([] (len ('log (reduce (fn x i (update (fn log (snoc log i)) 'log x)) {log: []} xs)))
            (size ('by-id (reduce (fn x i (put i 'by-id (str i) x)) {} xs)))
            (size (reduce (fn o i (merge-with + o ({} (str i) 1))) {} xs))
            (size (group-by id xs))))";
    assert_value(program, "[100000, 100000, 100000, 100000]");
}
