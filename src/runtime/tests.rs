//! The waiting protocol, one poll at a time, with no thread and no real clock.

use std::sync::Arc;
use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::Relaxed;

use futures::FutureExt;
use futures::future::BoxFuture;
use tokio_test::task::{Spawn, spawn};
use tokio_test::{assert_pending, assert_ready};

use super::timers::Timers;
use super::*;
use crate::value::{Place, Value};

/// A scheduler for futures alone, whose clock moves only when a test moves it.
#[derive(Default)]
struct Manual {
    now: AtomicI64,
    timers: Timers,
    collector: std::sync::OnceLock<Collector>,
    random: parking_lot::Mutex<u64>,
}

impl Scheduler for Manual {
    fn dispatch(self: Arc<Self>, _: Ready) {
        unreachable!("these tests start no fiber");
    }

    fn now(&self) -> Moment {
        Moment(self.now.load(Relaxed))
    }

    fn wall_clock(&self) -> i64 {
        0
    }

    fn timers(&self) -> &Timers {
        &self.timers
    }

    fn collector(&self) -> &Collector {
        self.collector.get_or_init(|| Collector::new(collector::Manner::AtOnce))
    }

    fn reset_alarm(&self) {}

    fn random_seed(&self) -> u64 {
        let mut seed = self.random.lock();
        *seed += 1;
        *seed
    }

    fn begin_outside(&self) {}

    fn end_outside(&self) {}

    fn until(self: Arc<Self>, _: Until) -> BoxFuture<'static, ()> {
        std::future::ready(()).boxed()
    }
}

/// How a wait ended, in a form that can be compared.
#[derive(Debug, PartialEq)]
enum End {
    Received(i64),
    Sent,
    Closed,
    Ready,
    Cancelled,
}

type Waiting = Spawn<BoxFuture<'static, (Alternative, End)>>;

#[derive(Default)]
struct Rig {
    clock: Arc<Manual>,
    root: Scope,
}

impl Rig {
    /// A wait that has not been polled yet.
    fn wait_as(&self, waiter: Waiter, operations: impl IntoIterator<Item = Operation>) -> Waiting {
        let scheduler: Arc<dyn Scheduler> = self.clock.clone();
        let operations: Vec<_> = operations.into_iter().collect();
        let wait = async move {
            let Outcome { alternative, event } = wait_for(operations, &waiter, &scheduler).await;
            let end = match event {
                Event::Received(message) => End::Received(message.as_integer().unwrap()),
                Event::Sent => End::Sent,
                Event::Closed | Event::CutShort(_) => End::Closed,
                Event::Ready => End::Ready,
                Event::Cancelled => End::Cancelled,
            };
            (alternative, end)
        };
        spawn(wait.boxed())
    }

    /// A wait by a new member of `scope`, which must find nothing ready.
    #[track_caller]
    fn parked_in(&self, scope: &Scope, operations: impl IntoIterator<Item = Operation>) -> Waiting {
        let mut waiting = self.wait_as(scope.join().waiter, operations);
        assert_pending!(waiting.poll());
        waiting
    }

    #[track_caller]
    fn parked(&self, operations: impl IntoIterator<Item = Operation>) -> Waiting {
        self.parked_in(&self.root, operations)
    }

    /// The end of an operation that must not have to wait.
    #[track_caller]
    fn at_once(&self, operation: Operation) -> End {
        assert_ready!(self.wait_as(Waiter::default(), [operation]).poll()).1
    }

    fn move_clock_to(&self, now: i64) -> Option<Moment> {
        self.clock.now.store(now, Relaxed);
        self.clock.timers.fire(Moment(now), &mut Ready::default())
    }
}

fn channel(capacity: usize) -> Channel {
    Channel::new(None, capacity, Place::NONE)
}

fn send(message: i64, channel: &Channel) -> Operation {
    Operation::Send(channel.clone(), message.into())
}

fn receive(channel: &Channel) -> Operation {
    Operation::Receive(channel.clone())
}

fn footprint(channel: &Channel) -> usize {
    channel.lock().footprint()
}

fn cancel(scope: &Scope) {
    scope.cancel(&mut Ready::default());
}

/// The end of a wait that must have been woken.
#[track_caller]
fn woken(waiting: &mut Waiting) -> End {
    assert!(waiting.is_woken());
    assert_ready!(waiting.poll()).1
}

#[track_caller]
fn assert_asleep(waiting: &mut Waiting) {
    assert!(!waiting.is_woken());
    assert_pending!(waiting.poll());
}

#[test]
fn a_sender_waits_for_its_receiver() {
    let (rig, meeting) = (Rig::default(), channel(0));
    let mut sender = rig.parked([send(1, &meeting)]);
    assert_asleep(&mut sender);
    assert_eq!(rig.at_once(receive(&meeting)), End::Received(1));
    assert_eq!(woken(&mut sender), End::Sent);
}

#[test]
fn a_receiver_waits_for_its_sender() {
    let (rig, meeting) = (Rig::default(), channel(0));
    let mut receiver = rig.parked([receive(&meeting)]);
    assert_eq!(rig.at_once(send(1, &meeting)), End::Sent);
    assert_eq!(woken(&mut receiver), End::Received(1));
}

#[test]
fn nothing_happens_before_the_first_poll() {
    let (rig, buffer) = (Rig::default(), channel(1));
    let _unpolled = rig.wait_as(Waiter::default(), [send(1, &buffer)]);
    assert_asleep(&mut rig.parked([receive(&buffer)]));
}

#[test]
fn a_buffer_holds_exactly_its_capacity_in_order() {
    // The largest is past the size at which the queue stops being preallocated.
    for capacity in [1, 3, 5000] {
        let (rig, buffer) = (Rig::default(), channel(capacity as usize));
        (0..capacity).for_each(|message| assert_eq!(rig.at_once(send(message, &buffer)), End::Sent));
        let mut sender = rig.parked([send(capacity, &buffer)]);
        assert_eq!(rig.at_once(receive(&buffer)), End::Received(0));
        assert_eq!(woken(&mut sender), End::Sent);
        let _still_full = rig.parked([send(-1, &buffer)]);
        (1..=capacity).for_each(|message| assert_eq!(rig.at_once(receive(&buffer)), End::Received(message)));
    }
}

#[test]
fn receivers_are_served_in_the_order_they_came() {
    for capacity in [0, 2] {
        let (rig, queue) = (Rig::default(), channel(capacity));
        let mut receivers: Vec<_> = (0..4).map(|_| rig.parked([receive(&queue)])).collect();
        for message in 0..4 {
            assert_eq!(rig.at_once(send(message, &queue)), End::Sent);
            assert_eq!(woken(&mut receivers.remove(0)), End::Received(message));
            receivers.iter_mut().for_each(assert_asleep);
        }
    }
}

#[test]
fn senders_keep_their_order_when_some_leave() {
    let (rig, meeting) = (Rig::default(), channel(0));
    let mut senders: Vec<_> =
        (0..10).map(|message| (message, rig.parked([send(message, &meeting)]))).collect();
    senders.retain(|(message, _)| message % 3 == 1);
    for (message, mut sender) in senders {
        assert_asleep(&mut sender);
        assert_eq!(rig.at_once(receive(&meeting)), End::Received(message));
        assert_eq!(woken(&mut sender), End::Sent);
    }
    assert_eq!(footprint(&meeting), 0);
}

#[test]
fn closing_refuses_waiting_senders_and_keeps_buffered_messages() {
    let (rig, buffer) = (Rig::default(), channel(1));
    rig.at_once(send(1, &buffer));
    let mut sender = rig.parked([send(2, &buffer)]);
    assert!(buffer.close(&mut Ready::default()));
    assert!(!buffer.close(&mut Ready::default()));
    assert_eq!(woken(&mut sender), End::Closed);
    assert_eq!(rig.at_once(send(3, &buffer)), End::Closed);
    assert_eq!(rig.at_once(receive(&buffer)), End::Received(1));
    assert_eq!(rig.at_once(receive(&buffer)), End::Closed);
}

#[test]
fn closing_wakes_every_receiver() {
    let (rig, meeting) = (Rig::default(), channel(0));
    let receivers = [(); 3].map(|()| rig.parked([receive(&meeting)]));
    meeting.close(&mut Ready::default());
    receivers.into_iter().for_each(|mut receiver| assert_eq!(woken(&mut receiver), End::Closed));
}

#[test]
fn a_dropped_wait_takes_no_effect_and_leaves_nothing_behind() {
    let (rig, meeting, busy) = (Rig::default(), channel(0), channel(0));
    let _first_in_line = rig.parked([receive(&busy)]);
    for _ in 0..1000 {
        drop(rig.parked([send(1, &meeting), receive(&busy), Operation::Sleep(Moment(5))]));
    }
    assert_eq!(footprint(&meeting), 0);
    assert!(footprint(&busy) <= 2);
    assert!(rig.clock.timers.is_idle());
    assert_asleep(&mut rig.parked([receive(&meeting)]));
}

#[test]
fn a_cancelled_send_is_not_delivered_even_before_its_sender_notices() {
    for capacity in [0, 1] {
        let (rig, queue) = (Rig::default(), channel(capacity));
        (0..capacity).for_each(|_| assert_eq!(rig.at_once(send(0, &queue)), End::Sent));
        let scope = rig.root.child();
        let mut sender = rig.parked_in(&scope, [send(1, &queue)]);
        cancel(&scope);
        (0..capacity).for_each(|_| assert_eq!(rig.at_once(receive(&queue)), End::Received(0)));
        assert_asleep(&mut rig.parked([receive(&queue)]));
        assert_eq!(woken(&mut sender), End::Cancelled);
    }
}

#[test]
fn a_cancelled_receive_leaves_the_message_to_the_next_in_line() {
    let (rig, meeting) = (Rig::default(), channel(0));
    let scope = rig.root.child();
    let (mut first, mut second) =
        (rig.parked_in(&scope, [receive(&meeting)]), rig.parked([receive(&meeting)]));
    cancel(&scope);
    assert_eq!(rig.at_once(send(1, &meeting)), End::Sent);
    assert_eq!((woken(&mut first), woken(&mut second)), (End::Cancelled, End::Received(1)));
}

#[test]
fn a_cancelled_waiter_leaves_an_idle_channel() {
    let (rig, meeting) = (Rig::default(), channel(0));
    let mut receiver = rig.parked([receive(&meeting)]);
    assert_eq!(footprint(&meeting), 1);
    cancel(&rig.root);
    assert_eq!(woken(&mut receiver), End::Cancelled);
    assert_eq!(footprint(&meeting), 0);
}

#[test]
fn a_message_that_came_before_the_cancellation_is_still_reported() {
    let (rig, meeting) = (Rig::default(), channel(0));
    let mut receiver = rig.parked([receive(&meeting)]);
    rig.at_once(send(1, &meeting));
    cancel(&rig.root);
    assert_eq!(woken(&mut receiver), End::Received(1));
}

#[test]
fn a_newcomer_to_a_cancelled_scope_performs_nothing() {
    let (rig, buffer) = (Rig::default(), channel(1));
    rig.at_once(send(1, &buffer));
    cancel(&rig.root);
    let mut late = rig.wait_as(rig.root.child().join().waiter, [receive(&buffer)]);
    assert_eq!(assert_ready!(late.poll()).1, End::Cancelled);
    assert_eq!(rig.at_once(receive(&buffer)), End::Received(1));
}

#[test]
fn the_first_claim_of_a_select_voids_its_other_offers() {
    let (rig, left, right) = (Rig::default(), channel(0), channel(0));
    let mut select = rig.parked([send(1, &left), receive(&right), Operation::Sleep(Moment(5))]);
    assert_eq!(rig.at_once(send(2, &right)), End::Sent);
    assert_asleep(&mut rig.parked([receive(&left)]));
    rig.move_clock_to(5);
    assert_eq!(assert_ready!(select.poll()), (Alternative(1), End::Received(2)));
    assert_eq!(footprint(&left) + footprint(&right), 0);
}

#[test]
fn a_select_performs_one_ready_operation_and_starves_none() {
    let rig = Rig::default();
    let mut wins = [0; 3];
    for _ in 0..300 {
        let buffers = [(); 3].map(|()| channel(1));
        let mut select = rig.wait_as(Waiter::default(), buffers.iter().map(|buffer| send(1, buffer)));
        let winner = assert_ready!(select.poll()).0.0 as usize;
        wins[winner] += 1;
        for (position, buffer) in buffers.iter().enumerate() {
            buffer.close(&mut Ready::default());
            let expected = if position == winner { End::Received(1) } else { End::Closed };
            assert_eq!(rig.at_once(receive(buffer)), expected);
        }
    }
    assert!(wins.iter().all(|count| *count > 50), "{wins:?}");
}

#[test]
fn a_select_meets_another_but_never_itself() {
    let (rig, meeting) = (Rig::default(), channel(0));
    let mut first = rig.parked([send(1, &meeting), receive(&meeting)]);
    assert_asleep(&mut first);
    let mut second = rig.wait_as(Waiter::default(), [send(2, &meeting), receive(&meeting)]);
    let ends = (assert_ready!(second.poll()).1, woken(&mut first));
    assert!(matches!(ends, (End::Sent, End::Received(2)) | (End::Received(1), End::Sent)), "{ends:?}");
    assert_eq!(footprint(&meeting), 0);
}

#[test]
fn an_outcome_that_nobody_collected_does_not_end_the_next_wait() {
    let (rig, meeting, waiter) = (Rig::default(), channel(0), Waiter::default());
    let mut abandoned = rig.wait_as(waiter.clone(), [receive(&meeting)]);
    assert_pending!(abandoned.poll());
    rig.at_once(send(1, &meeting));
    drop(abandoned);
    let mut next = rig.wait_as(waiter, [receive(&meeting)]);
    assert_pending!(next.poll());
    rig.at_once(send(2, &meeting));
    assert_eq!(woken(&mut next), End::Received(2));
}

#[test]
fn cancellation_goes_down_the_tree_and_no_other_way() {
    let rig = Rig::default();
    let (branch, sibling) = (rig.root.child(), rig.root.child());
    let leaf = branch.child();
    let [mut above, mut beside, mut within, mut below] =
        [&rig.root, &sibling, &branch, &leaf].map(|scope| rig.parked_in(scope, []));
    cancel(&branch);
    assert_eq!((woken(&mut within), woken(&mut below)), (End::Cancelled, End::Cancelled));
    assert_asleep(&mut above);
    assert_asleep(&mut beside);
    assert!(leaf.is_doomed() && !sibling.is_doomed());
}

#[test]
fn a_shield_keeps_cancellation_off_until_it_is_lowered() {
    let rig = Rig::default();
    let shielded = rig.root.shielded_child();
    let mut cleanup = rig.parked_in(&shielded.child(), []);
    cancel(&rig.root);
    assert_asleep(&mut cleanup);
    assert!(!shielded.is_doomed());
    shielded.unshield(&mut Ready::default());
    assert_eq!(woken(&mut cleanup), End::Cancelled);
}

#[test]
fn a_forced_cancellation_passes_shields() {
    let rig = Rig::default();
    let mut cleanup = rig.parked_in(&rig.root.shielded_child(), []);
    cancel(&rig.root);
    rig.root.cancel_despite_shields(&mut Ready::default());
    assert_eq!(woken(&mut cleanup), End::Cancelled);
}

#[test]
fn a_scope_is_emptied_when_the_last_fiber_below_it_leaves() {
    let (rig, scope) = (Rig::default(), Scope::default());
    let (member, descendant) = (scope.join(), scope.child().shielded_child().join());
    let mut watcher = rig.parked([Operation::Await(scope.emptied().unwrap())]);
    member.leave(&mut Ready::default());
    assert_asleep(&mut watcher);
    descendant.leave(&mut Ready::default());
    assert_eq!(woken(&mut watcher), End::Ready);
    assert!(scope.emptied().is_none());
}

#[test]
fn timers_fire_by_deadline_and_never_early() {
    let rig = Rig::default();
    let [mut late, mut early] = [20, 10].map(|deadline| rig.parked([Operation::Sleep(Moment(deadline))]));
    assert_eq!(rig.move_clock_to(9), Some(Moment(10)));
    assert_asleep(&mut early);
    assert_eq!(rig.move_clock_to(10), Some(Moment(20)));
    assert_eq!(woken(&mut early), End::Ready);
    assert_asleep(&mut late);
    assert_eq!(rig.move_clock_to(99), None);
    assert_eq!(woken(&mut late), End::Ready);
}

#[test]
fn of_overdue_timers_the_earliest_wins_and_then_the_first_set() {
    let rig = Rig::default();
    let mut select = rig.parked([30, 10, 10, 20].map(|deadline| Operation::Sleep(Moment(deadline))));
    rig.move_clock_to(99);
    assert_eq!(assert_ready!(select.poll()), (Alternative(1), End::Ready));
}

#[test]
fn a_follower_is_settled_as_its_leader_is() {
    for is_cancelled in [false, true] {
        let (rig, follower, leader) = (Rig::default(), Promise::pending(), Promise::pending());
        let mut watcher = rig.parked([Operation::Await(follower.clone())]);
        follower.fulfil_for_test(Value::Promise(leader.clone()));
        assert_asleep(&mut watcher);
        if is_cancelled {
            leader.cancel(&mut Ready::default())
        } else {
            leader.fulfil_for_test(7_i64.into())
        }
        assert_eq!(woken(&mut watcher), End::Ready);
        assert_eq!(follower.is_cancelled(), is_cancelled);
        assert_eq!(follower.value().and_then(Value::as_integer), (!is_cancelled).then_some(7));
    }
}

#[test]
fn a_loop_through_promises_leaves_no_chain() {
    let first = Promise::pending();
    let mut latest = first.clone();
    for _ in 0..100_000 {
        let next = Promise::pending();
        latest.fulfil(Value::Promise(next.clone()), &mut Ready::default());
        assert!(next.follower_count() <= 8);
        latest = next;
    }
    latest.fulfil_for_test(7_i64.into());
    assert_eq!(first.value().and_then(Value::as_integer), Some(7));
}

#[test]
fn a_chain_built_from_the_other_end_is_settled_without_recursion() {
    let first = Promise::pending();
    let mut latest = first.clone();
    for _ in 0..100_000 {
        let next = Promise::pending();
        next.fulfil_for_test(Value::Promise(latest));
        latest = next;
    }
    first.fulfil_for_test(7_i64.into());
    assert_eq!(latest.value().and_then(Value::as_integer), Some(7));
}
