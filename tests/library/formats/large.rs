//! Work on large data: other fibers go on meanwhile, and limits and seeds hold.

use crate::common::project::assert_has;
use crate::common::{assert_throws, jaspr};

/// 200 MB of spaces, in 200 members.
const BOMB: &str = r#"(let {member: (jaspr.encoding.gzip (pad-end 1000000 ""))} (apply cat (make-array (fn _ member) 200)))"#;

#[test]
fn gunzip_has_a_limit_of_its_own() {
    assert_throws(&format!("(jaspr.encoding.gunzip {BOMB})"), "LimitExceeded");
}

#[test]
fn gunzip_obeys_the_memory_limit() {
    let run = jaspr(&["eval", "--max-memory", "30M", &format!("(jaspr.encoding.gunzip {BOMB})")], "");
    assert_has(&run.errors, &["more memory than its limit of 30 MiB"]);
}

/// Each call takes thousands of times as long as it takes to start another fiber.
#[test]
fn long_work_lets_another_fiber_on_its_thread_win_a_race() {
    for work in [r#"(jaspr.crypto.hash "sha1" text)"#, "(jaspr.encoding.gzip text)", "(jaspr.csv.parse text)"]
    {
        let program =
            format!(r#"(seq-let text (pad-end 100000000 "a,b\n" "") (choice (seq {work} 'work) 'other))"#);
        let run = jaspr(&["eval", "--threads", "1", &program], "");
        assert_eq!(run.output, "\"other\"\n", "{work}: {}", run.errors);
    }
}

#[test]
fn long_work_under_a_seed_does_not_depend_on_real_time() {
    let program = r#"(seq (jaspr.encoding.gzip (pad-end 5000000 "")) (jaspr.time.monotonic!))"#;
    let [first, second] = [(); 2].map(|()| jaspr(&["eval", "--seed", "1", program], ""));
    assert_eq!((first.status, first.output), (0, second.output));
}

#[test]
fn random_bytes_come_from_the_seed_only_if_there_is_one() {
    let draw = |options: &[&str]| {
        jaspr(&[&["eval"], options, &["(jaspr.crypto.random-bytes! 21)"]].concat(), "").output
    };
    assert_eq!(draw(&["--seed", "1"]), draw(&["--seed", "1"]));
    assert_ne!(draw(&["--seed", "1"]), draw(&["--seed", "2"]));
    assert_ne!(draw(&[]), draw(&[]));
}
