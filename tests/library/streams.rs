//! Streams: how they end, how far they run ahead, and what they refuse.

use crate::common::seeded::{assert_fails, assert_prints, assert_value};

/// Every way to put one stage after the stream `c`.
const STAGES: &[&str] = &[
    "(map! id c)",
    "(filter! (const true) c)",
    "(reject! (const false) c)",
    "(flatten! (chunk! 1 c))",
    "(chain! c)",
    "(chain-each! ([] c))",
    "(chain-each! (stream-of! c))",
    "(chain-map! stream-of! c)",
    "(map! 0 (zip! c (forever! 1)))",
    "(drop! 0 c)",
    "(buffer! 0 c)",
    "(buffer! 2 c)",
    "(combine! ([] c (empty-stream!)))",
    "(0 (fork! 1 c))",
    "(0 (round-robin! 1 c))",
    "(par-map! 1 id c)",
    "(par-map! 3 id c)",
];

#[test]
fn a_stage_passes_every_message_in_order_and_then_ends() {
    for stage in STAGES {
        let passes = |count| format!("(let {{c: (upto! {count})}} (= (collect! {stage}) (range {count})))");
        crate::common::assert_value(&passes(3000), "true");
        assert_value(&passes(30), "true");
        assert_value(&format!("(let {{c: (empty-stream!)}} (collect! {stage}))"), "[]");
    }
}

#[test]
fn falsy_messages_and_look_alikes_of_the_end_are_ordinary() {
    let messages = r#"[null,false,0,"",[],{"value":null,"done":true}]"#;
    for stage in STAGES {
        assert_value(&format!("(let {{c: (stream! '{messages})}} (collect! {stage}))"), messages);
    }
}

#[test]
fn closing_the_output_closes_the_input_whether_busy_or_silent() {
    for stage in STAGES.iter().chain(&["(cycle! c)", "(drop! 5 c)", "(chunk! 9 c)", "(filter! no c)"]) {
        for source in ["(forever! 1)", "(chan!)"] {
            let program = format!(
                "(let {{c: {source}, out: {stage}}}
                   (seq (sleep 2) (close! out) (loop-as poll {{}} (if (closed? c) true (seq (sleep 1) (poll {{}}))))))"
            );
            assert_value(&format!("(timeout 20000 {program})"), "true");
        }
    }
}

#[test]
fn a_stage_that_is_not_read_stops_reading() {
    // The cleanup runs at the program's end, when the stage has read all that it ever will.
    let reads_few = |stage: &str| {
        format!(
            "(let {{read: (ref! 0), c: (chan!), out: {stage}}}
               (do (for-each-seq (fn n (if (send! n c) (swap! inc read))) (range 50))
                   (finally (never) (print! (<= 1 (get! read) 7)))
                   (recv! out)))"
        )
    };
    for stage in STAGES {
        assert_prints(&reads_few(stage), &["true"], "0");
    }
    assert_prints(&reads_few("(buffer! 20 c)"), &["false"], "0");
}

#[test]
fn a_message_sent_on_the_output_of_a_stage_is_not_lost() {
    assert_value(
        "(let {out: (map! id (chan!))} (seq (do (send! 'extra out) null) (recv! out)))",
        r#""extra""#,
    );
}

#[test]
fn sinks_wait_for_each_call_before_the_next() {
    assert_value("(reduce! (fn all ms (seq (sleep ms) (snoc all ms))) [] (stream-of! 3 1 2))", "[3,1,2]");
    assert_value(
        "(let {log: (chan! 9)}
           (seq (for-each! (fn ms (seq (sleep ms) (send! ms log))) (stream-of! 9 1 4)) (take! 3 log)))",
        "[9,1,4]",
    );
}

#[test]
fn long_streams_are_collected_whole() {
    crate::common::assert_value("(len (collect! (upto! 300000)))", "300000");
    crate::common::assert_value("(chars (collect-string! (map! (const 'ab) (upto! 300000))))", "600000");
    crate::common::assert_value(
        "(size (collect-entries! (map! (fn i ([] (str i) i)) (upto! 100000))))",
        "100000",
    );
    crate::common::assert_value("(count! (stream! (range 300000)))", "300000");
    crate::common::assert_value("(count! (combine! (map upto! (repeat 3 10000))))", "30000");
}

#[test]
fn a_sink_that_decides_early_closes_its_input_but_take_does_not() {
    for (sink, is_closed) in [("all?! no", true), ("any?! id", true), ("none?! id", true), ("take! 2", false)]
    {
        assert_value(
            &format!("(let {{c: (forever! 1)}} (seq ({sink} c) (closed? c)))"),
            &is_closed.to_string(),
        );
    }
}

#[test]
fn a_closed_branch_drops_out() {
    for branch in ["fork!", "round-robin!"] {
        for (closed, open) in [(0, 1), (1, 0)] {
            let program = format!(
                "(let {{c: (chan!), outs: ({branch} 2 c)}}
                   (seq (close! ({closed} outs)) (do (drain! (upto! 3) c) (collect! ({open} outs)))))"
            );
            assert_value(&program, "[0,1,2]");
        }
    }
}

#[test]
fn the_shortest_input_of_a_zip_closes_the_others() {
    assert_value(
        "(let {silent: (chan!)} (seq-let rows (collect! (zip! silent (empty-stream!))) ([] rows (closed? silent))))",
        "[[],true]",
    );
    assert_value("(collect! (zip!))", "[]");
}

#[test]
fn a_cycle_of_nothing_ends() {
    assert_value("([] (collect! (cycle! (empty-stream!))) (collect! (cycle! [])))", "[[],[]]");
}

#[test]
fn par_map_has_that_many_calls_under_way() {
    // Each call ends only by meeting another.
    assert_value(
        "(let {meet: (chan!)} (collect! (par-map! 2 (fn i (if (even? i) (recv! meet) (send! i meet))) (upto! 4))))",
        "[1,true,3,true]",
    );
}

#[test]
fn a_wrong_argument_is_blamed_on_the_function_that_was_called() {
    for (name, arguments) in [
        ("map!", "(chan!) inc"),
        ("collect!", "'[1]"),
        ("stream!", "1"),
        ("upto!", "'a"),
        ("take!", "-1 (chan!)"),
        ("chunk!", "0 (chan!)"),
        ("par-map!", "0.5 id (chan!)"),
        ("combine!", "([] (chan!) 1)"),
        ("flatten!", "(upto! 1)"),
        ("chain-map!", "id (upto! 1)"),
    ] {
        let program = format!(
            "(try (collect! ({name} {arguments})) {{err, why}} ([] err (starts-with? \"`{name}`\" why)))"
        );
        assert_value(&program, r#"["BadArgs",true]"#);
    }
}

#[test]
fn a_handler_stands_in_for_a_whole_call_with_wrong_arguments() {
    assert_value("(catch (fn _ 7) (reduce! + 0 'nothing))", "7");
}

#[test]
fn for_each_takes_a_message_from_each_stream_and_ends_with_the_shortest() {
    let program = "(seq-let long (iterate! inc 0)
                     (seq (for-each! print! long (stream-of! 'a 'b) (forever! '!)) (closed? long)))";
    assert_prints(program, &["0a!", "1b!"], "true");
    assert_prints("(for-each! print! (chan!) (empty-stream!))", &[], "null");
    assert_fails("(for-each! print! (upto! 1) 5)", 1, &["`for-each!` expected", "among them"]);
}
