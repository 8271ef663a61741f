//! A message is committed exactly once, or not at all.

use crate::runtime::rig::*;
use crate::runtime::{Moment, Operation, Scope};

#[test]
fn a_send_is_delivered_or_cancelled() {
    assert_endings(&["sent, got 1", "cancelled, waits"], |rig| {
        let ([channel], scope) = (channels(0), Scope::default());
        let sender = fiber_in(&scope, [send(1, &channel)]);
        rig.race([sender.into(), fiber([receive(&channel)]).into(), Part::cancel(&scope)])
    });
}

#[test]
fn a_cancelled_receive_takes_nothing() {
    let meeting = ["got 1, sent, []", "cancelled, waits, [1]"];
    let buffered = ["got 1, sent, []", "cancelled, sent, [1]"];
    for (capacity, endings) in [(0, meeting), (1, buffered)] {
        assert_endings(&endings, move |rig| {
            let ([channel], scope) = (channels(capacity), Scope::default());
            let receiver = fiber_in(&scope, [receive(&channel)]);
            let ending = rig.race([receiver.into(), fiber([send(1, &channel)]).into(), Part::cancel(&scope)]);
            format!("{ending}, {}", rig.drain(&channel))
        });
    }
}

#[test]
fn no_message_arrives_behind_the_back_of_whoever_cancelled_its_sender() {
    for is_select in [false, true] {
        let sent = if is_select { "sent at 0, [1], []" } else { "sent, [1], []" };
        assert_endings(&[sent, "cancelled, [], []"], move |rig| {
            let ([channel, idle], scope) = (channels(1), Scope::default());
            let mut operations = vec![send(1, &channel)];
            operations.extend(is_select.then(|| receive(&idle)));
            let (sender, watched) = (fiber_in(&scope, operations), channel.clone());
            let cancel_and_look = Part::of(move |rig| {
                rig.act(|ready| scope.cancel(ready));
                rig.drain(&watched)
            });
            format!("{}, {}", rig.race([sender.into(), cancel_and_look]), rig.drain(&channel))
        });
    }
}

#[test]
fn two_selects_over_two_channels_agree_on_one_exchange() {
    assert_endings(&["sent at 0, got 1 at 1", "got 2 at 1, sent at 0"], |rig| {
        let [left, right] = channels(0);
        let one = fiber([send(1, &left), receive(&right)]);
        let other = fiber([send(2, &right), receive(&left)]);
        let ending = rig.race([one.into(), other.into()]);
        assert_eq!(offers(&left) + offers(&right), 0);
        ending
    });
}

#[test]
fn a_select_takes_from_one_of_two_senders() {
    assert_endings(&["got 1 at 0, sent, waits", "got 2 at 1, waits, sent"], |rig| {
        let [left, right] = channels(0);
        let select = fiber([receive(&left), receive(&right)]);
        rig.race([select.into(), fiber([send(1, &left)]).into(), fiber([send(2, &right)]).into()])
    });
}

#[test]
fn an_offer_from_an_earlier_wait_does_not_end_a_later_one() {
    assert_endings(&["got 1 at 0 then waits, sent, waits", "got 2 at 1 then waits, waits, sent"], |rig| {
        let [left, right, idle] = channels(0);
        let select = rig.start(fiber([receive(&left), receive(&right)]).then([receive(&idle)]));
        let senders = rig.race([fiber([send(1, &left)]).into(), fiber([send(2, &right)]).into()]);
        format!("{}, {senders}", select.read())
    });
}

#[test]
fn a_send_that_times_out_is_not_delivered() {
    assert_endings(&["sent at 0, got 1", "ready at 1, waits"], |rig| {
        let [channel] = channels(0);
        let sender = rig.start(fiber([send(1, &channel), Operation::Sleep(Moment(1))]));
        let receiver = rig.race([fiber([receive(&channel)]).into(), rig.alarm()]);
        format!("{}, {receiver}", sender.read())
    });
}

#[test]
fn closing_loses_no_message_and_leaves_nobody_waiting() {
    for capacity in [0, 1] {
        assert_endings(&["sent, got 1", "closed, closed"], move |rig| {
            let [channel] = channels(capacity);
            let (sender, receiver) = (fiber([send(1, &channel)]), fiber([receive(&channel)]));
            rig.race([sender.into(), receiver.into(), Part::silent(move |ready| _ = channel.close(ready))])
        });
    }
}

#[test]
fn whoever_waits_for_a_channel_to_close_is_woken() {
    assert_endings(&["ready"], |rig| {
        let [channel] = channels(0);
        let watched = channel.clone();
        let watcher = Part::later(move || fiber([Operation::Await(watched.closing())]));
        rig.race([watcher, Part::silent(move |ready| _ = channel.close(ready))])
    });
}

#[test]
fn a_freed_slot_goes_to_the_first_sender_that_is_not_cancelled() {
    assert_endings(&["sent, got 1, waits, [2, 3]", "cancelled, got 1, sent, [3]"], |rig| {
        let ([channel], scope) = (channels(1), Scope::default());
        rig.start(fiber([send(1, &channel)]));
        let first = rig.start(fiber_in(&scope, [send(2, &channel)]));
        let (receiver, second) = (fiber([receive(&channel)]), fiber([send(3, &channel)]));
        let others = rig.race([receiver.into(), second.into(), Part::cancel(&scope)]);
        format!("{}, {others}, {}", first.read(), rig.drain(&channel))
    });
}

#[test]
fn messages_pass_through_a_full_buffer_in_order() {
    assert_endings(&["sent then sent then sent, got 1 then got 2 then got 3"], |rig| {
        let [channel] = channels(1);
        let sender = fiber([send(1, &channel)]).then([send(2, &channel)]).then([send(3, &channel)]);
        let receiver = fiber([receive(&channel)]).then([receive(&channel)]).then([receive(&channel)]);
        rig.race([sender.into(), receiver.into()])
    });
}

#[test]
fn a_fiber_that_is_being_split_misses_no_outcome() {
    assert_endings(&["got 1, sent", "cancelled, waits"], |rig| {
        let ([channel], scope) = (channels(0), Scope::default());
        let receiver = fiber_in(&scope, [receive(&channel)]).stalled();
        rig.race([receiver.into(), fiber([send(1, &channel)]).into(), Part::cancel(&scope)])
    });
}

#[test]
fn a_future_is_woken_by_its_message_or_its_cancellation() {
    assert_endings(&["got 1, sent", "cancelled, waits"], |rig| {
        let ([channel], scope) = (channels(0), Scope::default());
        let receiver = Part::future(&scope, receive(&channel));
        rig.race([receiver, fiber([send(1, &channel)]).into(), Part::cancel(&scope)])
    });
}
