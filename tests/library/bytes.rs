//! Bytes are arrays that no program can tell from others, except by the memory that they take.

use crate::common::{assert_value, jaspr};

#[test]
fn packed_bytes_give_what_an_ordinary_array_gives() {
    for function in [
        "reverse",
        "sort",
        "to-json",
        "str",
        "from-bytes",
        "(fn b (chunk 7 b))",
        "(fn b (split 44 b))",
        "(fn b (split 'x b))",
        "(fn b (cat b '[1 2] b))",
        "(fn b (cat '[x] b '[300]))",
        "(fn b (flat ([] b 1 b [])))",
        "(fn b (flat ([] b null)))",
        "(fn b (intercalate '[13 10] ([] b b)))",
        "(fn b ([] (snoc b 1 2) (snoc b 1.5) (cons -1 b) (cons 0 b) b))",
        "(fn b ([] (put 7 3 b) (put 'x 3 b) (update inc -1 b) (delete 2 b) b))",
        "(fn b (case b [first second ... rest] ([] first second (len rest))))",
        "(fn b (map inc (slice 5 -5 b)))",
        "(fn b (union b b))",
        "(fn b (count-by str b))",
        "(fn b (apply + b))",
    ] {
        let program = format!(
            "(let {{packed: (to-bytes (apply str (repeat \"é,a\" 700))), plain: (map id packed), f: {function}}}
               ([] (= (f packed) (f plain)) (= packed plain)))"
        );
        assert_value(&program, "[true,true]");
    }
}

#[test]
fn bytes_take_one_byte_each_through_joining_and_cutting() {
    let program = "(seq-let piece (to-bytes (apply str (repeat \"0123456789\" 5000)))
                            whole (reduce (fn all _ (cat all (reverse piece) '[10])) [] (range 200))
                            again (flat (chunk 65536 (put 0 5 (snoc whole 0))))
                     ([] (len again) (len (split 10 again)) (= (drop 6 whole) (slice 6 -1 again))))";
    let run = jaspr(&["eval", "--max-memory", "50M", program], "");
    assert_eq!(run.output, "[10000201,201,true]\n", "{}", run.errors);
}
