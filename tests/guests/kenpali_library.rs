//! Kenpali's instances, schemas, displays and traces, and the functions that cut and group sequences.

use crate::common::jaspr;
use crate::common::project::{Project, assert_has};
use crate::kenpali_code::{assert_cases, evaluate};

#[test]
fn sequences_are_cut_and_grouped() {
    assert_cases(
        r#"
        ["héé" | keepLast(2), "ab" | dropLast(5), [1, 2] | keepLast(-1), 1 | to(3) | dropLast(1.5)] ==> ["éé", "", [], [1, 2]]
        [[1, 2] | dropLast | isArray, [1, 2] | slice(from: 2, to: 9) | isStream, "abc" | slice(from: 3, to: 1)] ==> [true, true, ""]
        [1 | toSize(4) | sliding(3), "abc" | chunk(3), [0, 0] | dissect($ true)] ==> [[[1, 2, 3], [2, 3, 4]], [["a", "b", "c"]], [[0], [0]]]
        repeat("xy") | unzip | transform(| keepFirst(2)) ==> [["x", "x"], ["y", "y"]]
        [[1]] | unzip @ 2 | first ==> indexOutOfBounds
        1 | to(2) | thenRepeat(0) | chunk(3) | keepFirst(2) ==> [[1, 2, 0], [0, 0, 0]]
        "ab" | thenRepeat(0) ==> wrongReturnType
        [1] | dissect(itself) ==> wrongReturnType
        [[{a: 1, b: 2}, 1], [{b: 2, a: 1}, 2]] | group(onGroup: sum) ==> [[{"a": 1, "b": 2}, 3]]
        ["be", "a", "do"] | groupBy(length) ==> [[2, ["be", "do"]], [1, ["a"]]]
        [1] | group ==> badArgumentValue
        [oneOver(-4), [2] | isBetween([1], [2, 0]), ["a", "b"] | joinLines | splitLines] ==> [-0.25, true, ["a", "b"]]
        v = newVar(0); [3 | also(v.set), v.get(), toFunction(2)(1), 5 | switch([| equals(4), up], else: down)] ==> [3, 3, 2, 4]
        newStream(value: $ 1, next: $ []) | toArray ==> wrongReturnType
        ones = newStream(value: $ 1, next: $ ones); [ones | keepFirst(3) | sum, display(ones)] ==> [3, "Stream [1...]"]
    "#,
    );
    let run = evaluate(r#"["a" | debug, 1 | debug("n"), 2 | debug("")]"#);
    assert_eq!((run.output.as_str(), run.errors.as_str()), ("[\"a\",1,2]\n", "\"a\"\nn: 1\n2\n"));
}

#[test]
fn a_program_may_define_any_name_of_the_library() {
    assert_cases(
        r#"
        slice = 1; Set = 2; group = (n) => n | up; [slice, Set, group(3), "ab" | groupBy($ 0) | length] ==> [1, 2, 4, 1]
        ((String, switch) => [switch(String), "s" | matches(objectOf(values: Any) |.keys)])(1, up) ==> [2, true]
    "#,
    );
}

#[test]
fn instances_have_properties_and_methods() {
    assert_cases(
        r##"
        [1, $ 1, [] @ 1 !, newSet(), newMap(), Set, Any] | transform(| classOf |.name) ==> ["Number", "Function", "Error", "Set", "Map", "Class", "Protocol"]
        [newVar(1) | classOf | equals(Var), newSet() | equals(newSet()), newMutableArray() | isSequence] ==> [true, false, false]
        [newMap() | toObject | keys, Any | toObject | keys] ==> [["#class", "size", "keys", "values", "entries", "has", "at", "display"], ["#class", "name", "display"]]
        {type:, **others} = newError("odd"); [type, others] ==> ["odd", {"#class": "Error", "details": {}, "calls": []}]
        {value:, next:} = 7 | to(8); [value(), next() @ "value" (), emptyStream() | at("value", default: $ 0)] ==> [7, 8, 0]
        key = "size"; [newSet([1]) @ key (), newSet() | at("add", default: $ "none"), Map.display()] ==> [1, "none", "Class {name: \"Map\"}"]
        [emptyStream() @ null !, newSet() @ 1 !, toObject(1) !] | transform(|.details |.expectedType) ==> ["either(Number, String)", "String", "either(Array, Instance)"]
        newError("odd") |.display ==> missingProperty
        newVar(1) |.set() ==> missingArgument
        Number(1) ==> notCallable
        [Number, newSet([1])] ==> ["Class {name: \"Number\"}", "Set {elements: [1]}"]
    "##,
    );
}

#[test]
fn collections_keep_their_order_and_find_keys_by_equality() {
    assert_cases(
        r#"
        s = newMutableSet([1, [2], 1]); before = s.elements(); s.remove(1) |.add(1) |.add([2]); [before, s.elements()] ==> [[1, [2]], [[2], 1]]
        m = newMutableMap(); 1 | m.storeAt({a: []}) |.set("k", 2) |.set({a: []}, 3); [m.entries(), m.has("k")] ==> [[[{"a": []}, 3], ["k", 2]], true]
        newMap() |.at([1]) ! |.details |.key ==> [1]
        newMap([[1]]) ==> badArgumentValue
        newMap() |.at(1, default: 2) ==> wrongArgumentType
        a = newMutableArray([1, 2, 3]); [a.set(-1, 9) |.pop(), a.at(3, default: $ 0), a.size()] ==> [9, 0, 2]
        newMutableArray() |.pop() ! |.details | (({index:, length:}) => [index, length]) ==> [-1, 0]
        newMutableArray([1]) |.set(0, 1) ==> indexOutOfBounds
        newMutableArray([1]) |.at("1") ==> wrongArgumentType
        s = newMutableSet(); all = 1 | to(50000); all | forEach(s.add); all | dropLast | forEach(s.remove); s.elements() ==> [50000]
    "#,
    );
}

#[test]
fn schemas_pass_or_give_their_first_failure() {
    assert_cases(
        r#"
        [[], "", 1] | transform(| matches(Sequence)) ==> [true, true, false]
        {a: [1, "s"], b: 0} | validate(recordLike({a: tupleLike([Number]), c: optional(Null)})) ==> true
        {} | validate(recordLike({a: Any})) ! ==> {"type": "missingProperty", "details": {"value": {}, "key": "a"}}
        {a: 1, b: 2} | validate(objectOf(keys: oneOfValues("a"), values: Null)) ! | (({type:, details:}) => [type, details.key, details.reason.details]) ==> ["badKey", "b", {"value": "b", "options": ["a"]}]
        [{a: 1} | matches({form: "object"}), 1 | matches({form: "enum"}), 1 | matches(Any | satisfying($ 0))] ==> [true, false, false]
        [1 | validate(Number | satisfying($ false)) !, 1 | validate(Null | satisfying($ false)) !] | transform(|.type) ==> ["badValue", "wrongType"]
        1 | validate(Any | satisfying($ 0)) ==> wrongReturnType
        1 | satisfying(2) ==> wrongArgumentType
        [[] | validate(arrayOf(7)), 1 | validate(either(Number, 7))] ==> [true, true]
        [1] | validate(arrayOf(optional(Any))) ==> invalidSchema
        1 | to(2) | validate(arrayOf(Any)) ==> wrongType
        [] | validate(tupleLike([recordLike({"a b": either(Null, arrayOf(Type)), c: Any | satisfying(isNull)})])) ! |.details |.schema ==> "tupleLike([recordLike({\"a b\": either(Null, arrayOf(Type)), c: satisfying(Any, Function {name: \"isNull\"})})])"
    "#,
    );
    let run = evaluate("{rows: [1, null]} | validate(recordLike({rows: arrayOf(Number)}))");
    assert_has(
        &run.errors,
        &["badProperty", "in the property `rows`, in element 2, expected Number, found null"],
    );
}

#[test]
fn display_computes_nothing_and_always_ends() {
    assert_cases(
        r#"
        s = 1 | build(up); s | keepFirst(2) | toArray; t = "ab" | toStream; length(t); [s, t, emptyStream()] | display ==> "[Stream [1, 2...], Stream [...], Stream []]"
        v = newVar(0); v.set([v, newMap([[1, 2]])]); display(v) ==> "Var {value: [Var {...}, Map {entries: [[1, 2]]}]}"
        a = newMutableArray(); display([a, a]) ==> "[MutableArray {elements: []}, MutableArray {elements: []}]"
        f = (g = $ 1) => [g, if(true, then: $ $ 2, else: $ 3), (h = $ 4; h)]; f() | transform(display) ==> ["Function {name: \"$main/f/$anon1\"}", "Function {name: \"$main/f/$anon2/$anon1\"}", "Function {name: \"$main/f/h\"}"]
        [a = $ 1] = [$ 2]; display(a) ==> "Function {name: \"$main/$anon2\"}"
        0 | build(newVar) @ 20001 | display | length ==> 260001
        0 | build((x) => [x, x]) @ 99 | newVar | display ==> LimitExceeded
    "#,
    );
}

#[test]
fn an_error_lists_the_calls_that_it_cut_short() {
    let cases = r#"
        inner = $ [] @ 1; outer = $ [fine(), inner()]; outer() ==> ["$main/inner", "$main/outer"]
        each = (n) => [0, 0] @ n; 1 | to(3) | forEach(each) ==> ["$main/each"]
        f = $ (fine(); 1 | switch([$ false, fine], else: fine); fine() !; null | up); f() ==> ["$main/f"]
        two = (a, b) => a; one = $ two(1); one() ==> ["$main/two", "$main/one"]
        down3 = (n) => if(n | equals(0), then: $ n.k, else: $ down3(n | down)); down3(2) ==> ["$main/down3", "$main/down3", "$main/down3"]
        [fine(), null | up] ==> []"#;
    let case = |line: &str| {
        let (program, expected) = line.split_once(" ==> ").unwrap();
        format!("fine = $ 1; ({program}) ! |.calls | transform(|.function) ==> {expected}\n")
    };
    assert_cases(&cases.trim().lines().map(case).collect::<String>());
}

#[test]
fn a_traced_loop_of_tail_calls_takes_no_space() {
    for body in [
        "if(n | equals(0), then: $ n.k, else: $ loop(n | down))",
        "n | switch([| equals(0), |.k], else: | down | loop)",
        "ifs([$ n | equals(0), $ n.k], else: $ loop(n | down))",
        "n | down | butIf(true, (m) => if(m | equals(0), else: () => loop(m), then: (unused = 0) => m.k))",
    ] {
        let program = format!("loop = (n) => {body}; loop(100000) ! |.calls | length | isBetween(16, 100)");
        let run = jaspr(&["eval", "--max-memory=2M", "--lang", "kenpali-code", "-"], program);
        assert_eq!(run.output, "true\n", "{body}\n{}", run.errors);
    }
}

#[test]
fn calls_from_jaspr_have_traces_of_their_own() {
    let project = Project::new(&[
        ("rule.kpc", "(host) => (own = $ (host($ 1); null | up); own() ! |.calls | transform(|.function))"),
        (
            "main.jaspr",
            "$import: {rule: \"./rule.kpc\"}\n$main: (print! (to-json (rule.value (fn f (+ (f) (f))))))",
        ),
    ]);
    assert_eq!(project.jaspr(&["main.jaspr"]).output, "[\"$main/$anon1/own\"]\n");
}
