//! Large programs work, and endless ones are refused.

use crate::common::{assert_fails, assert_value, jaspr};

/// For programs too costly to run on each number of threads.
#[track_caller]
fn assert_exceeds(program: &str, phrase: &str) {
    let run = jaspr(&["eval", "-"], program);
    assert_eq!(run.status, 1, "{}", run.errors);
    assert!(run.errors.contains("error[LimitExceeded]") && run.errors.contains(phrase), "{}", run.errors);
}

#[test]
fn tail_calls_go_on_past_the_limit_on_depth() {
    let program =
        "(let {a: (fn n (if n (let {m: (dec n)} (b m)) 'done)), b: (fn n (case n _ (seq 0 (or 0 (a n)))))}
                     (a 10100000))";
    assert_eq!(jaspr(&["eval", program], "").output, "\"done\"\n");
}

#[test]
fn recursion_goes_ten_million_deep_and_then_throws() {
    let program = "(let {down: (fn 0 0 . n (inc (down (dec n))))}
                     (seq-let deep (down 10000000) ([] deep (try (down -1) {err} err))))";
    assert_eq!(jaspr(&["eval", program], "").output, "[10000000,\"LimitExceeded\"]\n");
}

#[test]
fn a_throw_climbs_deep_recursion_through_each_kind_of_guard() {
    for guarded in [
        "(try (f (dec n)) 2 0)",
        "(finally (f (dec n)) 0)",
        "(catch throw (f (dec n)))",
        "(timeout 60000 (f (dec n)))",
    ] {
        assert_value(&format!("(let {{f: (fn 0 (throw 1) . n (inc {guarded}))}} (try (f 10000) e e))"), "1");
    }
}

#[test]
fn a_deep_value_can_be_compared_printed_sent_and_dropped() {
    assert_value(
        "(let {nest: (fn (reduce (fn inner _ ([] inner)) [] (range 200000))), a: (nest)}
           ([] (= a (nest)) (chars (to-json a)) (send! a (chan! 1))))",
        "[true, 400002, true]",
    );
}

#[test]
fn a_value_that_contains_itself_is_refused_wherever_all_of_it_is_needed() {
    for body in ["ring", "(str ring)", "(= ring ring)", "(send! ring (chan! 1))"] {
        assert_fails(&format!("(let {{ring: {{next: ring}}}} {body})"), 1, &["contains itself"]);
    }
}

#[test]
fn a_call_can_have_very_many_arguments() {
    assert_value("(apply (fn _ ... others (len others)) (range 100000))", "99999");
    assert_value("(eval (cons '+ (repeat 1 100000)))", "100000");
}

#[test]
fn very_many_parts_of_one_form_can_wait_at_once() {
    // Were each fiber to copy the frame of the whole form, each of these would need over 6 GB.
    let wide = "(let {c: (chan!), waits: (repeat '(next! c) 20000), all: (fn form (eval (macroexpand form))),
                      deep: (fn 0 (next! c) . n (id (deep (dec n)))),
                      named: (from-entries (map (fn n form ([] (str 'a n) form)) (range 20000) waits))}
                  (seq-let value (all FORM) _ (close! c) value))";
    for form in [
        "([] 'len (cons [] waits))",
        "([] 'len (cons [] (repeat '(deep 4) 20000)))",
        "([] 'size named)",
        "([] 'let named 20000)",
        "`(do ~@waits 20000)",
    ] {
        assert_eq!(jaspr(&["eval", &wide.replace("FORM", form)], "").output, "20000\n", "{form}");
    }
}

#[test]
fn the_parts_of_a_wide_form_see_the_same_scope_as_those_of_a_narrow_one() {
    let padding = "(id 0) ".repeat(300);
    assert_value(&format!("((fn- n (if n (+ {padding} n (1 $args) ($self (dec n) 10)) 0)) 2 10)"), "23");
    let bindings: String = (0..300).map(|n| format!("a{n}: (inc a{}) ", n + 1)).collect();
    assert_value(&format!("(let {{{bindings} a300: (f) f: (fn 1)}} a0)"), "301");
}

#[test]
fn source_nests_a_thousand_deep() {
    let nested = |depth| format!("{}0{}", "(inc ".repeat(depth), ")".repeat(depth));
    assert_value(&nested(1000), "1000");
    assert_fails(&nested(1001), 2, &["error[SyntaxError]"]);
}

#[test]
fn code_that_is_built_nests_deeper_but_not_without_end() {
    let nested = |depth| format!("(eval (reduce (fn form _ ([] 'inc form)) 0 (range {depth})))");
    assert_value(&nested(20_000), "20000");
    assert_exceeds(&nested(60_000), "nests more than 50000 deep");
}

#[test]
fn a_macro_that_never_settles_is_stopped() {
    assert_exceeds("(let {macro.m: (fn '(m))} (m))", "10000 steps");
    assert_exceeds("(let {macro.m: (fn '(inc (m)))} (m))", "nests more than 50000 deep");
    assert_exceeds("(let {macro.m: (fn '(let {macro.other: id} (m)))} (m))", "nest more than 1000 deep");
}

#[test]
fn code_that_is_astronomical_as_a_tree_is_refused() {
    let huge = "(reduce (fn form _ (repeat form 100)) 0 (range 10))";
    assert_exceeds(&format!("(macroexpand {huge})"), "parts");
    assert_exceeds(&format!("(macroexpand ([] '$syntax-quote {huge}))"), "parts");
}
