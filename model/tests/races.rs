//! A task that ends in a channel operation takes effect and wins in one step.

use crate::runtime::rig::*;
use crate::runtime::{Alternative, Moment, Operation, Promise, Race, Scope};

/// A task whose result is never given, so that only its operation can win for it.
fn branch(race: &Race, position: u32, operation: Operation) -> Script {
    let scope = Scope::default();
    race.add_rival(Alternative(position), scope.clone());
    fiber_in(&scope, [operation]).with_stake(race.clone().stake_of_branch(Alternative(position)))
}

/// A `timeout` that waits for its body at 0, and for its timer at 1.
fn timeout(race: &Race) -> Script {
    fiber([Operation::Await(Promise::pending()), Operation::Sleep(Moment(1))])
        .with_stake(race.clone().stake_of_chooser())
}

#[test]
fn a_body_that_times_out_takes_no_message() {
    let meeting = ["waits, got 1, sent, []", "ready at 1, cancelled, waits, [1]"];
    let buffered = ["waits, got 1, sent, []", "ready at 1, cancelled, sent, [1]"];
    for (capacity, endings) in [(0, meeting), (1, buffered)] {
        assert_endings(&endings, move |rig| {
            let ([channel], race) = (channels(capacity), Race::new(None, 0));
            let (body, chooser) = (branch(&race, 0, receive(&channel)), rig.start(timeout(&race)));
            let others = rig.race([body.into(), fiber([send(1, &channel)]).into(), rig.alarm()]);
            format!("{}, {others}, {}", chooser.read(), rig.drain(&channel))
        });
    }
}

#[test]
fn of_two_branches_that_end_in_receives_one_takes_a_message() {
    assert_endings(&["got 1, cancelled, [], [2]", "cancelled, got 2, [1], []"], |rig| {
        let ([left, right], race) = (channels(1), Race::new(None, 0));
        rig.start(fiber([send(1, &left)]).then([send(2, &right)]));
        let ending =
            rig.race([branch(&race, 0, receive(&left)).into(), branch(&race, 1, receive(&right)).into()]);
        format!("{ending}, {}, {}", rig.drain(&left), rig.drain(&right))
    });
}

#[test]
fn the_branches_of_two_races_agree_on_one_exchange() {
    assert_endings(&["sent, cancelled, got 1, cancelled", "cancelled, got 2, cancelled, sent"], |rig| {
        let ([left, right], one, other) = (channels(0), Race::new(None, 0), Race::new(None, 0));
        let (first_sender, second_sender) =
            (branch(&one, 0, send(1, &left)), branch(&other, 0, send(2, &right)));
        let [own, others] =
            [branch(&one, 1, receive(&right)), branch(&other, 1, receive(&left))].map(|it| rig.start(it));
        let senders = rig.race([first_sender.into(), second_sender.into()]);
        let (first, second) = senders.split_once(", ").unwrap();
        format!("{first}, {}, {}, {second}", own.read(), others.read())
    });
}

#[test]
fn an_exchange_in_a_nested_race_wins_the_outer_one_too() {
    assert_endings(&["waits, got 1, []", "ready at 1, waits, [1]"], |rig| {
        let ([channel], outer) = (channels(1), Race::new(None, 0));
        let inner = Race::new(Some(outer.clone().stake_of_branch(Alternative(0))), 0b1);
        rig.start(fiber([send(1, &channel)]));
        let (body, chooser) = (branch(&inner, 0, receive(&channel)), rig.start(timeout(&outer)));
        let ending = rig.race([body.into(), rig.alarm()]);
        format!("{}, {ending}, {}", chooser.read(), rig.drain(&channel))
    });
}
