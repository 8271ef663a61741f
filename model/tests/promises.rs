//! Whoever waits for a promise is woken once, and its followers get its result.

use crate::runtime::rig::*;
use crate::runtime::{Operation, Promise, Scope};
use crate::value::Value;

fn wait(promise: &Promise) -> Operation {
    Operation::Await(promise.clone())
}

fn fulfil(promise: &Promise, value: Value) -> Part {
    let promise = promise.clone();
    Part::silent(move |ready| promise.fulfil(value, ready))
}

fn follow(follower: &Promise, leader: &Promise) -> Part {
    fulfil(follower, Value::Promise(leader.clone()))
}

#[test]
fn a_wait_ends_with_the_value_or_with_its_cancellation() {
    assert_endings(&["ready", "cancelled"], |rig| {
        let (promise, scope) = (Promise::pending(), Scope::default());
        let waiter = fiber_in(&scope, [wait(&promise)]);
        rig.race([waiter.into(), fulfil(&promise, Value::Integer(1)), Part::cancel(&scope)])
    });
}

#[test]
fn a_wait_for_two_promises_ends_once() {
    assert_endings(&["ready at 0 then waits", "ready at 1 then waits"], |rig| {
        let [one, other, never] = std::array::from_fn(|_| Promise::pending());
        let waiter = fiber([wait(&one), wait(&other)]).then([wait(&never)]);
        rig.race([waiter.into(), fulfil(&one, Value::Null), fulfil(&other, Value::Null)])
    });
}

#[test]
fn a_follower_gets_the_value_of_its_leader() {
    assert_endings(&["ready, Some(1)"], |rig| {
        let (follower, leader) = (Promise::pending(), Promise::pending());
        let waiter = fiber([wait(&follower)]);
        let ending =
            rig.race([waiter.into(), follow(&follower, &leader), fulfil(&leader, Value::Integer(1))]);
        format!("{ending}, {:?}", follower.value())
    });
}

#[test]
fn a_follower_is_cancelled_with_its_leader() {
    assert_endings(&["ready"], |rig| {
        let (follower, leader) = (Promise::pending(), Promise::pending());
        let (waiter, following) = (fiber([wait(&follower)]), follow(&follower, &leader));
        let ending = rig.race([waiter.into(), following, Part::silent(|ready| leader.cancel(ready))]);
        assert!(follower.is_cancelled());
        ending
    });
}

#[test]
fn a_value_passes_down_a_chain_whose_links_nobody_holds() {
    assert_endings(&["ready, Some(1)"], |rig| {
        let [last, middle, first] = std::array::from_fn(|_| Promise::pending());
        let waiter = rig.start(fiber([wait(&last)]));
        let parts = [follow(&last, &middle), follow(&middle, &first), fulfil(&first, Value::Integer(1))];
        drop((middle, first));
        rig.race(parts);
        format!("{}, {:?}", waiter.read(), last.value())
    });
}
