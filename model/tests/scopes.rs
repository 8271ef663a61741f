//! A cancellation reaches every fiber that it should, and no other.

use crate::runtime::rig::*;
use crate::runtime::{Canceller, Operation, Promise, Scope, TrappingForm};
use crate::value::{Place, Value};

fn never() -> Operation {
    Operation::Await(Promise::pending())
}

#[test]
fn a_fiber_that_begins_during_a_cancellation_is_cancelled() {
    assert_endings(&["cancelled, cancelled"], |rig| {
        let scope = Scope::default();
        let _parent = scope.join();
        let (beside, above) = (scope.clone(), scope.clone());
        let sibling = Part::later(move || fiber_in(&beside, [never()]));
        let task = Part::later(move || fiber_in(&above.child(), [never()]));
        rig.race([sibling, task, Part::cancel(&scope)])
    });
}

#[test]
fn a_shield_puts_a_cancellation_off_and_does_not_lose_it() {
    assert_endings(&["got 1 then cancelled"], |rig| {
        let ([channel], scope) = (channels(0), Scope::default());
        let shielded = scope.shielded_child();
        let cleanup = rig.start(fiber_in(&shielded, [receive(&channel)]).then([never()]));
        let finish = Part::of(move |rig| {
            rig.start(fiber([send(1, &channel)]));
            rig.act(|ready| shielded.unshield(ready));
            String::new()
        });
        rig.race([finish, Part::cancel(&scope)]);
        cleanup.read()
    });
}

#[test]
fn a_scope_that_moves_up_during_a_cancellation_is_cancelled() {
    assert_endings(&["cancelled"], |rig| {
        let scope = Scope::default();
        let outer = scope.child();
        let inner = outer.child();
        let left_running = rig.start(fiber_in(&inner, [never()]));
        rig.act(|ready| outer.release(ready));
        rig.race([Part::silent(move |ready| inner.release(ready)), Part::cancel(&scope)]);
        left_running.read()
    });
}

#[test]
fn whoever_waits_for_a_scope_to_empty_is_woken() {
    assert_endings(&["cancelled, ready"], |rig| {
        let scope = Scope::default();
        let (member, cancel) = (fiber_in(&scope.child(), [never()]), Part::cancel(&scope));
        let emptied = move || scope.emptied().unwrap_or_else(|| Promise::fulfilled(Value::Null));
        rig.race([member.into(), Part::later(move || fiber([Operation::Await(emptied())])), cancel])
    });
}

#[test]
fn a_choice_cancels_the_branch_that_lost_and_no_other() {
    assert_endings(&["ready at 0, waits, cancelled", "ready at 1, cancelled, waits"], |rig| {
        let (results, scopes): ([Promise; 2], [Scope; 2]) = Default::default();
        let left_running = scopes.each_ref().map(|scope| rig.start(fiber_in(scope, [never()])));
        let choice = fiber(results.clone().map(Operation::Await));
        let choice = choice.with_rival(0, &scopes[0]).with_rival(1, &scopes[1]);
        let [one, other] = results.map(|result| Part::silent(|ready| result.fulfil(Value::Null, ready)));
        let ending = rig.race([choice.into(), one, other]);
        format!("{ending}, {}, {}", left_running[0].read(), left_running[1].read())
    });
}

#[test]
fn the_loser_of_a_choice_takes_nothing_that_was_sent_after_the_decision() {
    assert_endings(&["got 1 at 0, cancelled, sent then waits"], |rig| {
        let ([deciding, later], scope) = (channels(0), Scope::default());
        let choice = fiber([receive(&deciding), never()]).with_rival(1, &scope);
        let loser = fiber_in(&scope, [receive(&later)]);
        rig.race([choice.into(), loser.into(), fiber([send(1, &deciding)]).then([send(2, &later)]).into()])
    });
}

#[test]
fn a_stream_that_is_cut_short_wakes_its_reader_and_never_ends_cleanly() {
    assert_endings(&["cut short", "got 1 then cut short"], |rig| {
        let [stream] = channels(0);
        let scope = Scope::default().child_of(Canceller { place: Place::NONE, form: TrappingForm::Try });
        scope.feeds(&stream);
        rig.start(fiber_in(&scope, [send(1, &stream)]).then([never()]));
        let reader = fiber([receive(&stream)]).then([receive(&stream)]);
        rig.race([reader.into(), Part::cancel(&scope)]).replace("cut short then cut short", "cut short")
    });
}
