//! The operations that wait: alone as natives, and together as the `Select` instruction.

use smallvec::SmallVec;

use super::calls::{new_call, set_aside};
use super::lazy_timeouts::has_expired;
use super::machine::{Attention, Core, Flow, Machine};
use super::natives::interface::fully;
use super::stack::Calls;
use super::suspend::Then;
use super::tasks::Task;
use super::{Call, Effect, Index, Instruction, Interrupt, Intrinsic, Native, NativeResult, Register};
use crate::runtime::{
    Alternative, Attempt, Channel, Event, Moment, Operation, Outcome, Promise, Race, Stake, Turn,
};
use crate::value::{Error, ErrorKind, Layout, Object, Place, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verb {
    Receive,
    Next,
    /// As `Next`, for the library: it gives the message itself, or [`END`].
    Take,
    /// For the library: waits until the channel is closed, and gives [`END`].
    Closing,
    Send,
    Sleep,
    /// The sleep of a `timeout`, which never wins against what is ready from the start.
    Expire,
    /// For the value of a branch of a `choice`.
    Await,
}

const fn operation(name: &'static str, count: usize, verb: Verb) -> Native {
    Native::new(name, count, count, perform)
        .strict()
        .quick()
        .known_as(Intrinsic::Operation(verb))
        .with_effect(Effect::Other)
}

static RECEIVE: Native = operation("recv!", 1, Verb::Receive);
static NEXT: Native = operation("next!", 1, Verb::Next);
static SEND: Native = operation("send!", 2, Verb::Send);
static SLEEP: Native = operation("sleep", 1, Verb::Sleep);
static TAKE: Native = operation("%take!", 1, Verb::Take);
static CLOSING: Native = operation("%closing!", 1, Verb::Closing);
static EXPIRE: Native = operation("timeout", 1, Verb::Expire);

/// Says whether its argument is itself, which is what `%take!` gives at the end. No program can name it.
pub(crate) static END: Native = Native::of_any_value("%end?", |value| Some(is_end(value).into()));

pub(super) fn is_end(value: &Value) -> bool {
    matches!(value, Value::Native(native) if std::ptr::eq(*native, &END))
}

#[derive(Default)]
pub(crate) struct SelectTable {
    pub(crate) arms: Vec<SelectArm>,
    /// The registers with the tasks that are cancelled unless their arm wins.
    pub(crate) rivals: Vec<(Alternative, Register)>,
    /// A bit for each of the first arms whose result is the value of the whole, the first lowest.
    pub(crate) passing: u64,
    /// The instructions between the `Select` and the point at which that value is in its `base`.
    pub(crate) length_of_arms: usize,
    /// Where the milliseconds of a `timeout` are while its body runs.
    pub(crate) limit: Option<Register>,
}

pub(crate) struct SelectArm {
    pub(crate) verb: Verb,
    /// The first of [`Verb::registers`].
    pub(crate) operands: Register,
}

impl SelectTable {
    /// Whether it is that of a `timeout`: a task's value, or else the end of the time.
    pub(super) fn is_timeout(&self) -> bool {
        self.rivals.len() == 1
            && matches!(
                self.arms[..],
                [SelectArm { verb: Verb::Await, .. }, SelectArm { verb: Verb::Expire, .. }]
            )
    }

    /// Whether it is that of a sound `timeout` whose body has ended as a lazy task.
    pub(super) fn is_met(&self, registers: &[Value]) -> bool {
        self.is_timeout()
            && Task::of(&registers[self.rivals[0].1.index()]).is_none()
            && registers[self.arms[1].operands.index()].as_double().is_some_and(|limit| !limit.is_nan())
    }

    /// The stake of a task whose whole value is that of the `Select` at `position`.
    pub(super) fn outer_stake(
        &self,
        position: usize,
        base: Register,
        core: &Core,
        calls: Calls,
    ) -> Option<Stake> {
        core.stake()
            .filter(|_| self.passing != 0 && calls.end_with(position + 1 + self.length_of_arms, base))
            .cloned()
    }

    /// The race that its tasks have been started in.
    pub(super) fn race(&self, started: usize, registers: &[Value]) -> Option<Race> {
        self.rivals[..started].iter().find_map(|(_, task)| Task::of(&registers[task.index()])?.race.clone())
    }
}

impl Verb {
    /// Whether `result` comes from taking a message, and not from finding the channel closed.
    pub(super) fn has_received(self, result: &Value) -> bool {
        match (self, result) {
            (Verb::Next, Value::Object(next)) => matches!(next.get_str("done"), Some(Value::False)),
            _ => matches!(self, Verb::Receive | Verb::Take) && !is_end(result),
        }
    }

    /// Whether it moves a message.
    pub(super) fn is_exchange(self) -> bool {
        matches!(self, Verb::Receive | Verb::Next | Verb::Take | Verb::Send)
    }

    pub(crate) const fn native(self) -> &'static Native {
        match self {
            Verb::Receive => &RECEIVE,
            Verb::Next => &NEXT,
            Verb::Take => &TAKE,
            Verb::Closing => &CLOSING,
            Verb::Send => &SEND,
            Verb::Expire => &EXPIRE,
            Verb::Sleep => &SLEEP,
            Verb::Await => &super::operators::RESOLVE,
        }
    }

    /// The registers of an arm. A sleep has a second one, null at first, to keep its deadline in.
    pub(crate) fn registers(self) -> usize {
        if matches!(self, Verb::Send | Verb::Sleep | Verb::Expire) { 2 } else { 1 }
    }

    /// The operation that the arguments ask for, made of what `get` gives for their positions.
    #[inline]
    fn prepare(self, call: &mut Call, get: impl Fn(&mut Call, usize) -> Value) -> NativeResult<Operation> {
        let channel = |call: &mut Call, position| match get(call, position) {
            Value::Channel(channel) => channel,
            _ => unreachable!("the argument was checked"),
        };
        match self {
            Verb::Receive | Verb::Next | Verb::Take => {
                call.channel(0)?;
                Ok(Operation::Receive(channel(call, 0)))
            }
            Verb::Send => {
                if matches!(call.argument(0), Value::Channel(_))
                    && !matches!(call.value(1)?, Value::Channel(_))
                {
                    return Err(call
                        .expected(1, "a channel")
                        .hint("the message comes first: (send! message channel)")
                        .into());
                }
                call.channel(1)?.admit(fully(call.argument(0))?)?;
                Ok(Operation::Send(channel(call, 1), get(call, 0)))
            }
            Verb::Sleep | Verb::Expire => match call.number(0)? {
                milliseconds if milliseconds.is_nan() => {
                    Err(call.expected(0, "a number of milliseconds").into())
                }
                milliseconds => Ok(Operation::Sleep(call.turn.now().after(milliseconds))),
            },
            Verb::Closing => Ok(Operation::Await(call.channel(0)?.closing())),
            Verb::Await => Ok(Operation::Await(match call.argument(0) {
                Value::Promise(promise) => promise.clone(),
                value => Promise::fulfilled(value.clone()),
            })),
        }
    }

    #[inline(always)]
    fn conclude(self, attempt: Attempt) -> NativeResult {
        match attempt {
            Attempt::Done(outcome) => self.result(outcome.event),
            Attempt::Waiting(wait) => Err(Interrupt::Perform(self, wait)),
        }
    }

    /// What the operation gives to the program.
    #[inline(always)]
    pub(super) fn result(self, event: Event) -> NativeResult {
        match (self, event) {
            (_, Event::Cancelled) => Err(Interrupt::Cancelled),
            (Verb::Next, Event::Received(message)) => Ok(next_result(message, false)),
            (_, Event::CutShort(canceller)) => Err(Interrupt::CutShort(self, canceller)),
            (Verb::Next, _) => Ok(next_result(Value::Null, true)),
            (_, Event::Received(message)) => Ok(message),
            (Verb::Take | Verb::Closing, _) => Ok(Value::Native(&END)),
            (Verb::Send, event) => Ok(matches!(event, Event::Sent).into()),
            (_, Event::Closed) => Err(closed().into()),
            (_, Event::Ready | Event::Sent) => Ok(Value::Null),
        }
    }
}

#[cold]
fn closed() -> Error {
    let error = ErrorKind::ChanClosed.because("`recv!` found the channel closed and empty");
    error.hint("`next!` gives {value, done} and does not throw at the end")
}

fn next_result(value: Value, done: bool) -> Value {
    thread_local! {
        // One for each thread, since every result counts a reference to it.
        static KEYS: Layout = Layout::new(vec!["value".into(), "done".into()]);
    }
    KEYS.with(|keys| Object::take_from(keys, &mut [value, done.into()]).into())
}

fn perform(call: &mut Call) -> NativeResult {
    let Some(Intrinsic::Operation(verb)) = call.native.intrinsic else { return Ok(Value::Null) };
    let operation = verb.prepare(call, |call, position| call.take(position))?;
    let waiter = &call.core.member.waiter;
    verb.conclude(match call.core.stake().filter(|_| verb.is_exchange() && call.calls.end_with_result()) {
        Some(stake) => operation.attempt_at_stake(stake, waiter, call.turn),
        None => operation.attempt(waiter, call.turn),
    })
}

/// `Receive`, with its operand checked.
#[inline(never)]
pub(super) fn receive(
    verb: Verb,
    channel: &Channel,
    core: &Core,
    turn: &mut Turn,
    interrupt: &mut Option<Interrupt>,
) -> Option<Value> {
    if let Some(message) = channel.take_from_buffer(&core.member.waiter, turn) {
        return Some(if verb == Verb::Next { next_result(message, false) } else { message });
    }
    receive_with_offers(verb, channel, core, turn, interrupt)
}

/// Apart from [`receive`], so that a buffered message can stay in machine registers.
#[inline(never)]
fn receive_with_offers(
    verb: Verb,
    channel: &Channel,
    core: &Core,
    turn: &mut Turn,
    interrupt: &mut Option<Interrupt>,
) -> Option<Value> {
    set_aside(verb.conclude(Operation::receive(channel, None, &core.member.waiter, turn)), interrupt)
}

/// `Send`, with its operands checked.
#[inline(never)]
pub(super) fn send(
    message: Value,
    channel: &Value,
    core: &Core,
    turn: &mut Turn,
    interrupt: &mut Option<Interrupt>,
) -> Option<Value> {
    let Value::Channel(channel) = channel.settled() else { unreachable!("the operand was checked") };
    match channel.put_in_buffer(message, &core.member.waiter, turn) {
        None => Some(Value::True),
        Some(message) => send_with_offers(message, channel, core, turn, interrupt),
    }
}

#[inline(never)]
fn send_with_offers(
    message: Value,
    channel: &Channel,
    core: &Core,
    turn: &mut Turn,
    interrupt: &mut Option<Interrupt>,
) -> Option<Value> {
    if let Err(refusal) = channel.admit(&message) {
        return set_aside(Err(refusal.into()), interrupt);
    }
    set_aside(
        Verb::Send.conclude(Operation::send(message, channel, None, &core.member.waiter, turn)),
        interrupt,
    )
}

impl Call<'_> {
    /// Waits until the fiber is cancelled.
    pub(crate) fn wait_for_ever(&mut self) -> Interrupt {
        match Operation::attempt_any(&mut [], 0, None, &self.core.member.waiter, self.turn) {
            Attempt::Done(_) => Interrupt::Cancelled,
            Attempt::Waiting(wait) => Interrupt::Perform(Verb::Sleep, wait),
        }
    }
}

impl Machine {
    pub(super) fn select_table(&mut self, table: Index) -> &SelectTable {
        &self.stack.top().prototype.tables.selects[table.get()]
    }

    /// An arm whose operands are not ready holds up no other: the wait is also for them, and begins again.
    pub(super) fn select(&mut self, base: Register, table: Index, turn: &mut Turn) -> Flow {
        if self.must_yield(turn) {
            return Flow::Yield;
        } else if let Some(outcome) = self.receive_at_once(table, turn) {
            return self.conclude_select(outcome, turn);
        }
        let top = self.stack.top();
        let table = &top.prototype.tables.selects[table.get()];
        if table.is_met(top.registers) {
            let value = top.registers[table.arms[0].operands.index()].take();
            return match has_expired(&value) {
                true => self.decide(base, Alternative(1), Ok(Value::Null), turn),
                false => self.decide(base, Alternative(0), Ok(value), turn),
            };
        }
        let first_task = table.rivals.first().and_then(|(_, task)| Task::of(&top.registers[task.index()]));
        let head_start = first_task.map_or(0, |task| task.head_start);
        let mut operations: SmallVec<[(Alternative, Operation); 4]> = SmallVec::new();
        for (alternative, arm) in (0..).map(Alternative).zip(&table.arms) {
            let native = arm.verb.native();
            let (arguments, kept) = top.registers[arm.operands.index()..].split_at_mut(native.most);
            let mut call = new_call(native, arguments, &self.core, top.calls, turn);
            match arm.verb.prepare(&mut call, |call, position| call.argument(position).clone()) {
                Ok(Operation::Sleep(deadline)) => {
                    let deadline = Moment(kept[0].as_integer().unwrap_or(deadline.0 - head_start));
                    kept[0] = deadline.0.into();
                    let timer = if arm.verb == Verb::Expire { Operation::Expire } else { Operation::Sleep };
                    operations.push((alternative, timer(deadline)));
                }
                Ok(operation) => operations.push((alternative, operation)),
                Err(Interrupt::Need(dependency)) => {
                    operations.push((Alternative::UNDECIDED, Operation::Await(dependency.first)))
                }
                Err(failure) => return self.decide(base, alternative, Err(failure), turn),
            }
        }
        let race = table.race(table.rivals.len(), top.registers).or_else(|| {
            let outer = table.outer_stake(top.calls.position() - 1, base, &self.core, top.calls)?;
            Some(Race::new(Some(outer), table.passing))
        });
        let first = turn.pick(operations.len(), || top.calls.places().next().unwrap_or_default());
        let attempt = Operation::attempt_any(
            &mut operations,
            first,
            race.map(Race::stake_of_chooser),
            &self.core.member.waiter,
            turn,
        );
        if turn.notes.is_some() {
            self.touch_for_select(&operations, first, &attempt, turn);
        }
        match attempt {
            Attempt::Done(outcome) => self.conclude_select(outcome, turn),
            Attempt::Waiting(wait) => self.block(wait, Then::Select),
        }
    }

    /// The usual case, which needs no operation to be made: every arm receives, and one of them is ready.
    #[inline]
    fn receive_at_once(&mut self, table: Index, turn: &mut Turn) -> Option<Outcome> {
        let is_plain = self.core.attention == Attention::None && self.is_unobserved(turn);
        let top = self.stack.top();
        let table =
            Some(&top.prototype.tables.selects[table.get()]).filter(|it| is_plain && it.rivals.is_empty())?;
        let channel_of = |arm: &SelectArm| match (arm.verb, top.registers[arm.operands.index()].settled()) {
            (Verb::Receive | Verb::Next | Verb::Take, Value::Channel(channel)) => Some(channel),
            _ => None,
        };
        if !table.arms.iter().all(|arm| channel_of(arm).is_some()) {
            return None;
        }
        let first = turn.pick(table.arms.len(), Place::default);
        let positions = (first..table.arms.len()).chain(0..first);
        let channels =
            positions.filter_map(|at| Some((Alternative(at as u32), channel_of(&table.arms[at])?)));
        Operation::receive_from_any(channels, &self.core.member.waiter, turn)
    }

    pub(super) fn conclude_select(&mut self, outcome: Outcome, turn: &mut Turn) -> Flow {
        let Instruction::Select { base, table, .. } = self.stack.instruction() else {
            unreachable!("it waits in a select")
        };
        let top = self.stack.top();
        let result = match top.prototype.tables.selects[table.get()].arms.get(outcome.alternative.0 as usize)
        {
            Some(SelectArm { verb: Verb::Await, operands }) => {
                super::natives::interface::top_level(&top.registers[operands.index()]).cloned()
            }
            Some(arm) => arm.verb.result(outcome.event),
            None if matches!(outcome.event, Event::Cancelled) => return Flow::Cancel,
            None => {
                self.stack.rewind();
                return Flow::Continue;
            }
        };
        if self.core.attention == Attention::All {
            let top = self.stack.top();
            let arm = &top.prototype.tables.selects[table.get()].arms[outcome.alternative.0 as usize];
            let (verb, operands) =
                (arm.verb, top.registers[arm.operands.index()..][..arm.verb.native().most].to_vec());
            self.tell_witness(verb.native(), &result, turn);
            self.record_operation(verb, &operands, &result, turn);
        }
        self.decide(base, outcome.alternative, result, turn)
    }

    /// If the winning operation throws, the handler's value stands in for that operation.
    fn decide(&mut self, base: Register, winner: Alternative, result: NativeResult, turn: &mut Turn) -> Flow {
        *self.stack.register(base.plus(1)) = i64::from(winner.0).into();
        self.conclude(result, turn)
    }
}
