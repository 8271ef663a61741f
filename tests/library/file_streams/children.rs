//! Bytes to and from child processes, and signals to them.

use crate::common::{assert_fails, assert_value};

#[test]
fn a_binary_child_gets_and_gives_bytes_unchanged() {
    assert_value(
        r#"(jaspr.os.run! '[sh -c "cat; printf '\\377' >&2"] {binary: true, stdin: '[255 254 0 13 10]})"#,
        r#"{"status": 0, "stdout": [255, 254, 0, 13, 10], "stderr": [255]}"#,
    );
    assert_value(
        r#"(seq-let {stdin, stdout} (jaspr.os.spawn! '[cat] {binary: true})
                    large (map (fn n (mod n 256)) (range 100000))
             (do (seq (send! '[0 13] stdin) (send! [] stdin) (send! "é\n" stdin) (send! large stdin) (close! stdin))
                 (= (cat '[0 13 195 169 10] large) (apply cat (collect! stdout)))))"#,
        "true",
    );
}

#[test]
fn a_message_that_is_not_data_throws_in_its_sender_and_harms_no_other() {
    assert_value(
        "(seq-let {stdin, stdout} (jaspr.os.spawn! '[cat] {binary: true})
                  refusal (try (send! {a: 1} stdin) {err} err)
           (seq (send! '[7] stdin) (close! stdin) ([] refusal (collect! stdout))))",
        r#"["BadArgs", [[7]]]"#,
    );
}

#[test]
fn a_child_hears_signals_until_it_has_ended() {
    assert_value(
        r#"(seq-let child (jaspr.os.spawn! '[sh -c "trap 'echo heard' HUP; echo ready; while :; do sleep 0.01; done"])
                    _ (recv! ('stdout child))
                    first (jaspr.os.kill! 'SIGHUP child)
                    answer (recv! ('stdout child))
                    second (jaspr.os.kill! 'SIGKILL child)
                    status ('status child)
             ([] first answer second status (jaspr.os.kill! 'SIGKILL child)))"#,
        r#"[true, "heard", true, 137, false]"#,
    );
}

#[test]
fn a_number_alone_names_no_child() {
    let with_child = |body: &str| {
        format!(
            "(seq-let child (jaspr.os.spawn! '[cat]) result {body} (seq (close! ('stdin child)) ([] result ('status child))))"
        )
    };
    assert_value(&with_child("(jaspr.os.kill! 'SIGKILL (with-key 'stdout (chan!) child))"), "[false, 0]");
    assert_value(&with_child("(try (jaspr.os.kill! 'SIGKILL ('pid child)) {err} err)"), r#"["BadArgs", 0]"#);
    assert_fails(&with_child("(jaspr.os.kill! 'TERM child)"), 1, &["the name of a signal"]);
}
