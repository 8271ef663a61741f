use super::{assert_fixes, assert_quiet};

#[test]
fn a_try_that_gives_what_it_opened_becomes_attempt() {
    let programs = [
        "(try (seq (jaspr.http.serve! {port: 0} id) 'started) _ null)",
        "(try (get 'stdout (jaspr.os.spawn! '[ls])) _ null)",
        "(seq (try (jaspr.http.serve! {port: 0} id) e (print! e)) (never))",
        "(try (jaspr.http.serve! {port: 0} id) e (print! e))",
        "(collect! (try (jaspr.file.lines! 'f) _ (empty-stream!)))",
        "(fn c (try (map! inc c) _ null))",
        "(try (->> (jaspr.file.lines! 'f) (map! from-json)) _ null)",
        "(try (let {lines: (jaspr.file.lines! 'f)} lines) _ null)",
        "(try (seq-let s (jaspr.net.connect! {port: 1}) (seq (print! 1) s)) _ null)",
        "(fn x (try (case x 0 null _ (if x (jaspr.os.spawn! x))) _ null))",
        "(try {lines: (jaspr.file.lines! 'f)} _ null)",
        "(try ('stdout (jaspr.os.spawn! '[ls])) _ null)",
        "(try (timeout 5 (jaspr.net.listen! {port: 0})) _ null)",
        "open!: (fn p (jaspr.file.lines! p)), via!: (fn p (open! p)), f: (try (via! 'f) _ null)",
        "(try (seq (jaspr.http.serve! {port: 0} id) (print! 'up)) _ null)",
        "(try (let {s: (jaspr.http.serve! {port: 0} id)} (print! ('port s))) _ null)",
        "same: (fn x x), f: (try (same (jaspr.file.lines! 'f)) _ null)",
        "(try (let {c: (chan!)} (do (send-all! '[1 2] c) c)) _ null)",
    ];
    let corrected = programs.map(|program| program.replace("(try", "(attempt"));
    let cases: Vec<_> = programs.into_iter().zip(corrected.iter().map(String::as_str)).collect();
    assert_fixes("ClosedByTry", &cases);
}

#[test]
fn a_try_that_has_done_with_what_it_opened_is_left_alone() {
    assert_quiet(&[
        "(seq-let {status} (try (jaspr.os.spawn! '[ls]) _ {status: -1}) status)",
        "('status (try (jaspr.os.spawn! '[ls]) _ {status: -1}))",
        "(try (seq-let {port} (jaspr.http.serve! {port: 0} id) (print! (jaspr.http.get! port))) _ null)",
        "(seq (try (jaspr.net.connect! {port: 1}) _ (print! 'down)) 1)",
        "(try (let {c: (chan! 1)} (seq (send! 1 c) c)) _ null)",
        "(try (let {c: (chan!), d: (chan!)} (do (send! 1 d) c)) _ null)",
        "(attempt (jaspr.file.lines! 'f) _ null)",
        "(try (collect! (jaspr.file.lines! 'f)) _ null)",
        "(try (seq (jaspr.http.serve! {port: 0} id) (never)) _ null)",
        "(let {lines: (jaspr.file.lines! 'f)} (try lines _ null))",
        "(try (throw 1) _ (jaspr.file.lines! 'f))",
        "(try (fn (jaspr.file.lines! 'f)) _ null)",
        "(try (chan!) _ null)",
        "(try (jaspr.file.read! 'f) _ null)",
        "(if (try (jaspr.net.connect! {port: 1}) _ false) 'up 'down)",
        "test.refuses: (= 'ReadFailed (try (jaspr.file.lines! 'f) {err} err))",
        "(fn map! (try (map! 1) _ null))",
        "pick: (fn a b b), f: (try (pick (upto! 3) 1) _ null)",
    ]);
}
