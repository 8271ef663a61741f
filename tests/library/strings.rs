//! The library's strings and regular expressions, at their edges.

use crate::common::{assert_fails, assert_value};

#[test]
fn appending_in_a_loop_is_not_quadratic() {
    assert_value(
        r#"(let {grow: (fn 0 s s . n s (grow (dec n) (str s "día " 1)))} (chars (grow 1000000 "")))"#,
        "5000000",
    );
    assert_value(r#"(bytes (reduce str "" (repeat "0123456789" 1000000)))"#, "10000000");
}

#[test]
fn appending_leaves_the_original_alone() {
    assert_value(
        r#"(let {s: (str "a long " "string")} ([] (str s 1) (str s 2) s))"#,
        r#"["a long string1","a long string2","a long string"]"#,
    );
}

#[test]
fn walking_a_string_from_both_ends_is_not_quadratic() {
    let program = r#"
        (let {s: (join "é" (repeat "😀a😀" 100000)),
              same: (fn i (if (= i (chars s)) i (if (= (char i s) (char (- -1 i) s)) (same (inc i)) 'differ)))}
          (same 0))"#;
    assert_value(program, "399999");
}

#[test]
fn searching_on_from_each_match_is_not_quadratic() {
    let program = r#"
        (let {s: (join "," (repeat "né" 200000)),
              commas: (fn from n (case (char-index-of "," from s) -1 n at (commas (inc at) (inc n))))}
          (commas 0 0))"#;
    assert_value(program, "199999");
}

#[test]
fn positions_out_of_range_are_clamped() {
    assert_value(r#"(map (fn n (char n "día")) '[-4 3 1e300 -9223372036854775808])"#, r#"["","","",""]"#);
    assert_value(
        r#"([] (slice-chars -9 Infinity "día") (slice-chars 2 1 "día") (slice-chars 9 "día"))"#,
        r#"["día","",""]"#,
    );
    assert_value(
        r#"([] (char-index-of "" 9 "día") (char-index-of "a" -1 "día") (char-index-of "d" 1 "día"))"#,
        "[3,2,-1]",
    );
}

#[test]
fn empty_strings_split_and_join() {
    assert_value(
        r#"([] (split-string "," "") (split-string "" "") (split-string "" "añ") (lines "") (words " "))"#,
        r#"[[""],[],["a","ñ"],[],[]]"#,
    );
    assert_value(r#"([] (str) (join "," []) (replace "" "-" "añ") (to-chars ""))"#, r#"["","","-a-ñ-",[]]"#);
}

#[test]
fn text_waits_for_all_that_it_shows() {
    assert_value(
        r#"(let {late: ([] ([] (seq (sleep 1) 1)))} ([] (str "a" late) (join "" late) (to-json late)))"#,
        r#"["a[[1]]","[1]","[[1]]"]"#,
    );
}

#[test]
fn a_string_past_the_limit_is_refused_before_it_is_built() {
    let wide = r#"(join "" (repeat "x" 100000))"#;
    assert_fails(&format!(r#"(replace "x" {wide} {wide})"#), 1, &["error[LimitExceeded]", "`replace`"]);
    assert_fails(&format!("(join {wide} (range 100000))"), 1, &["error[LimitExceeded]", "`join`"]);
    assert_fails(
        &format!("(from-chars (repeat {wide} 100000))"),
        1,
        &["error[LimitExceeded]", "`from-chars`"],
    );
    assert_fails(&format!("(apply str (repeat {wide} 100000))"), 1, &["error[LimitExceeded]", "`str`"]);
}

#[test]
fn only_decimal_numbers_are_read() {
    assert_value(r#"(map to-number '["+7" ".5" "9007199254740993\r\n" 3])"#, "[7,0.5,9007199254740993,3]");
    for text in ["", "0x10", "1,5", "NaN", "inf", "1e999"] {
        assert_fails(&format!(r#"(to-number "{text}")"#), 1, &["error[ParseFailed]", "`to-number` expected"]);
    }
    assert_fails("(to-number null)", 1, &["error[BadArgs]", "found null"]);
}

#[test]
fn json_may_begin_with_a_byte_order_mark() {
    assert_value(r#"(from-json "\ufeff[1]\r\n")"#, "[1]");
}

#[test]
fn numbers_that_are_not_text_are_refused() {
    assert_fails("(from-code-points '[97 55296])", 1, &["error[BadArgs]", "55296 at index 1"]);
    assert_fails("(from-bytes '[256])", 1, &["error[BadArgs]", "256 at index 0"]);
    assert_fails("(from-bytes '[97 226 130])", 1, &["error[ParseFailed]", "index 1"]);
    assert_fails("(from-chars '[a 1])", 1, &["error[BadArgs]", "an array of strings"]);
}

#[test]
fn arguments_the_wrong_way_round_get_a_hint() {
    assert_value(r#"(try (join '[a b] ",") {hint} (starts-with? "the separator comes first" hint))"#, "true");
    assert_value(r#"(try (char "abc" 1) {hint} hint)"#, r#""the string comes last""#);
}

#[test]
fn a_bad_regular_expression_is_reported_with_its_column() {
    assert_fails(
        r#"(jaspr.regex.match? "é(a" "")"#,
        1,
        &["error[ParseFailed]", "unclosed group at column 2"],
    );
    assert_fails(r#"(jaspr.regex.find "a(?=b)" "")"#, 1, &["error[ParseFailed]", "look-around"]);
    assert_fails(
        r#"(jaspr.regex.find "((a{1000}){1000}){1000}" "")"#,
        1,
        &["error[LimitExceeded]", "compiles to at most"],
    );
    assert_fails(
        r#"(jaspr.regex.find (join "" (repeat "a" 70000)) "")"#,
        1,
        &["error[LimitExceeded]", "65536 bytes"],
    );
}

#[test]
fn a_match_has_groups_only_if_the_pattern_does() {
    assert_value(r#"(jaspr.regex.find-all "(\\d)(x)?" "1x 2")"#, r#"[["1x","1","x"],["2","2",null]]"#);
    assert_value(r#"([] (jaspr.regex.find "(a)" "b") (jaspr.regex.find "(?:a)+" "baa"))"#, r#"[null,"aa"]"#);
}

#[test]
fn a_replacement_names_groups_by_number_or_name() {
    assert_value(
        r#"(jaspr.regex.replace "(?<n>\\d)" "$1st $n ${n}x $$1 $ ${" "1")"#,
        r#""1st 1 1x $1 $ ${""#,
    );
    assert_fails(r#"(jaspr.regex.replace "a" "$5" "a")"#, 1, &["error[BadArgs]", "which the pattern lacks"]);
}

#[test]
fn splitting_keeps_empty_fields_but_not_empty_matches_at_the_ends() {
    assert_value(r#"(jaspr.regex.split "," ",a,,b,")"#, r#"["","a","","b",""]"#);
    assert_value(r#"([] (jaspr.regex.split "" "añ") (jaspr.regex.split "," ""))"#, r#"[["a","ñ"],[""]]"#);
}

#[test]
fn more_patterns_than_the_cache_holds_still_match() {
    assert_value(
        r#"(count (fn n (jaspr.regex.match? (str "^" (mod n 300) "$") (str n))) (range 900))"#,
        "300",
    );
}

#[test]
fn nested_repetition_does_not_backtrack() {
    assert_value(r#"(jaspr.regex.match? "^(a+)+$" (str (join "" (repeat "a" 100000)) "b"))"#, "false");
}
