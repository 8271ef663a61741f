//! What the errors of actors tell a user to try.

use super::run;
use crate::common::project::assert_has;

#[test]
fn a_call_with_its_arguments_swapped_hints_at_their_order() {
    for message in ["actor", "'sum"] {
        let body = format!("(seq-let actor (start! 0 counter {{name: 'sum}}) (call! {message} 'read 1))");
        assert_has(&run(&[], &body).errors, &["no actor was named \"read\"", "the message comes first"]);
    }
    assert_has(&run(&[], "(call! 'read 'sum 1)").errors, &["waits for an actor to be started"]);
}

#[test]
fn the_caller_of_a_cancelled_actor_is_told_of_supervisors() {
    let body = "(seq-let tree (jaspr.supervisor.start! {})
                         leave (fn _ _ (seq (jaspr.supervisor.remove! 'it tree) {}))
                  (seq (jaspr.supervisor.add! 'it (fn (start! 0 leave {name: 'it})) tree) (call! 1 'it 60000)))";
    assert_has(&run(&[], body).errors, &["was cancelled", "its supervisor removes it"]);
}
