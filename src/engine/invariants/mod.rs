//! What must hold for every concurrent program, tried on random ones under both schedulers.
//!
//! `JASPR_PROGRAMS=START..END` chooses the seeds of the programs. design/evidence.md lists the invariants.

mod audit;
mod programs;

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::FutureExt;
use parking_lot::Mutex;
use tokio::runtime::Runtime;

use self::audit::{Messages, Note, Run, Traced};
use self::programs::{Label, Program};
use super::{Ending, Engine};
use crate::runtime::{Channel, Event, Operation, Pool, Schedule, Scheduler, Seeded, Until, Waiter, wait_for};
use crate::syntax::read;
use crate::value::{Array, Place, Value, preview};
use crate::vm::trace::{Action, Trace};
use crate::vm::{Console, Stream};

/// For what takes milliseconds unless it hangs.
const PATIENCE: Duration = Duration::from_secs(60);

#[test]
fn random_programs_keep_the_invariants_under_seeds() {
    check_programs(|seed| [0, 2 * seed + 1, 2 * seed + 2], |seed, _| Seeded::new(&Schedule::of_seed(seed)));
}

#[test]
fn random_programs_keep_the_invariants_on_threads() {
    check_programs(
        |_| [1, 7, 4096],
        |heartbeat, tokio| Pool::with_heartbeat(tokio.handle().clone(), heartbeat),
    );
}

#[test]
fn random_programs_keep_the_invariants_on_threads_that_collect_at_every_heartbeat() {
    check_programs(
        |_| [1, 7, 50],
        |heartbeat, tokio| collecting_eagerly(Pool::with_heartbeat(tokio.handle().clone(), heartbeat)),
    );
}

#[test]
fn collecting_at_every_step_changes_nothing_that_a_seed_does() {
    let (tokio, mut freed) = (tokio(), 0);
    for (seed, program) in seeds().map(|seed| (seed, Program::of_seed(seed))).filter(|(_, it)| !it.has_io) {
        for schedule in [0, 2 * seed + 1].map(Schedule::of_seed) {
            let [plain, eager] =
                [Seeded::new(&schedule), collecting_eagerly(Seeded::new(&schedule))].map(|seeded| {
                    let lines = Lines::default();
                    let run =
                        run(&program, Engine::new(seeded, Box::new(lines.clone())), false, &lines, &tokio);
                    let run = run.unwrap_or_else(|fault| panic!("{}\nprogram {seed}: {fault}", program.text));
                    freed += run.freed;
                    (lines.0.lock().concat(), run.buffered, run.ending)
                });
            assert_eq!(plain, eager, "program {seed}:\n{}", program.text);
        }
    }
    assert!(freed >= seeds().count() as u64 / 4, "the programs leave too little to free");
}

fn collecting_eagerly<Chosen: Scheduler>(scheduler: Arc<Chosen>) -> Arc<Chosen> {
    scheduler.collector().make_eager();
    scheduler
}

fn tokio() -> Runtime {
    tokio::runtime::Builder::new_multi_thread().worker_threads(4).enable_all().build().unwrap()
}

fn seeds() -> Range<u64> {
    let Ok(range) = std::env::var("JASPR_PROGRAMS") else { return 0..100 };
    let (start, end) = range.split_once("..").expect("JASPR_PROGRAMS is START..END");
    start.parse().unwrap()..end.parse().unwrap()
}

/// Runs each program under each of its `settings`, with a trace and without.
fn check_programs<Setting: Copy + std::fmt::Display, Chosen: Scheduler + 'static>(
    settings: impl Fn(u64) -> [Setting; 3],
    scheduler: impl Fn(Setting, &Runtime) -> Arc<Chosen>,
) {
    let tokio = tokio();
    let mut totals = [("took", 0), ("missed", 0), ("cleaned", 0), ("over", 0)];
    for seed in seeds() {
        let program = Program::of_seed(seed);
        for (setting, is_traced) in settings(seed).into_iter().flat_map(|it| [(it, false), (it, true)]) {
            let lines = Lines::default();
            let engine = Engine::new(scheduler(setting, &tokio), Box::new(lines.clone()));
            let run = run(&program, engine, is_traced, &lines, &tokio);
            match run.and_then(|run| run.audit(&program).map(|()| run)) {
                Ok(run) => totals.iter_mut().for_each(|(word, total)| *total += run.noted(word).count()),
                Err(fault) => {
                    let Program { text, capacities, .. } = &program;
                    let notes = lines.0.lock().concat();
                    panic!("{text}\n{notes}program {seed}, sizes {capacities:?}, under {setting}: {fault}");
                }
            }
        }
    }
    println!("{totals:?}");
    assert!(totals.iter().all(|(_, total)| *total >= seeds().count()), "the programs do too little");
}

#[derive(Clone, Default)]
struct Lines(Arc<Mutex<Vec<String>>>);

impl Console for Lines {
    fn write_line(&self, _: Stream, line: &str) -> std::io::Result<()> {
        self.0.lock().push(line.to_owned());
        Ok(())
    }
}

/// Runs the program to its end, and sees that nothing of it outlives the engine.
fn run(
    program: &Program,
    mut engine: Engine,
    is_traced: bool,
    lines: &Lines,
    tokio: &Runtime,
) -> Result<Run, String> {
    if is_traced {
        engine.begin_trace();
    }
    let capacities = [0].iter().chain(&program.capacities);
    let held: Vec<_> = capacities.map(|capacity| Channel::new(None, *capacity, Place::NONE)).collect();
    let function = engine.sources().add("program", program.text.clone()).and_then(|source| read(&source));
    let function = function.map_err(|error| error.render(engine.sources(), false))?;
    let file = tempfile::NamedTempFile::new().unwrap();
    let path = vec!["".into(), file.path().to_str().unwrap().into()].into();
    let call: Array = [function, path].into_iter().chain(held.iter().cloned().map(Value::Channel)).collect();
    let ended = tokio.block_on(async { tokio::time::timeout(PATIENCE, finish(&engine, call.into())).await });
    let (ending, freed) =
        (ended.map_err(|_| "it does not end")??, engine.scheduler.collector().fibers_freed());

    let channels = &held[1..];
    let traced = engine.take_trace().map(|trace| messages_in(trace, channels));
    let buffered = drain(channels, &engine.scheduler);
    let (world, scheduler) = (Arc::downgrade(&engine.world), Arc::downgrade(&engine.scheduler));
    drop(engine);
    // A thread that ran the last fiber may still be letting go.
    let deadline = Instant::now() + PATIENCE;
    while world.strong_count() + scheduler.strong_count() > 0 || !held.iter().all(Channel::has_one_holder) {
        if Instant::now() > deadline {
            return Err("something outlives the engine".into());
        }
        std::thread::sleep(Duration::from_micros(100));
    }
    Ok(Run {
        notes: lines.0.lock().iter().map(|line| Note::of_line(line)).collect(),
        buffered,
        traced,
        ending,
        freed,
    })
}

/// As [`Engine::run`], with a look at the program before it is wound up and after. Gives its report.
async fn finish(engine: &Engine, form: Value) -> Result<String, String> {
    let main = engine.start(engine.modules.declare_script(form, Place::NONE)).value;
    let settled = vec![engine.world.root.sprung().clone()];
    engine.scheduler.clone().until(Until { settled, ..Until::default() }).await;
    if engine.thrown().is_none() && could_go_on(engine) {
        return Err("a fiber was not woken".into());
    } else if engine.thrown().is_none() && has_cancelled_member(engine) {
        return Err("the program looks idle while something in it is being cancelled".into());
    }
    let (ending, unfinished) = engine.conclude(&main).await;
    let is_planned =
        |thrown: &Value| ["Planned", "ChanClosed"].iter().any(|err| preview(thrown).contains(err));
    match ending {
        Ending::Throw(report) if !engine.thrown().is_some_and(is_planned) => {
            Err(report.render(engine.sources(), false))
        }
        _ if unfinished.cleanups => Err("a cleanup was cut short".into()),
        _ if engine.world.live_fibers() > 0 => Err("a fiber outlives the program".into()),
        Ending::Throw(report) | Ending::Deadlock(report) => Ok(report.render(engine.sources(), false)),
        Ending::Value(_) | Ending::Exit(_) => Ok(String::new()),
    }
}

/// Whoever waits for such a member to leave would be taken for deadlocked.
fn has_cancelled_member(engine: &Engine) -> bool {
    let mut unvisited = vec![engine.world.root.scope().clone()];
    while let Some((members, scopes)) = unvisited.pop().map(|scope| scope.members()) {
        if members.iter().any(Waiter::is_cancelled) {
            return true;
        }
        unvisited.extend(scopes);
    }
    false
}

/// Whether a parked fiber waits for an operation that could be performed.
fn could_go_on(engine: &Engine) -> bool {
    let reports = engine.world.root.scope().waiting_fibers();
    let waits = || {
        reports
            .iter()
            .filter(|report| !report.is_freed)
            .flat_map(|report| report.channels.iter().map(|wait| (report.fiber, wait)))
    };
    waits().any(|(fiber, (sends, channel))| {
        let has_partner = waits().any(|(other, (other_sends, other_channel))| {
            other != fiber && other_sends != sends && other_channel.identity() == channel.identity()
        });
        let is_ready = if *sends { channel.buffered() < channel.capacity() } else { channel.buffered() > 0 };
        has_partner || is_ready || channel.is_closed()
    })
}

/// The label in the preview of a message, which is `[label witness]`.
fn label_in(message: &str) -> Label {
    message[1..].split([' ', ',']).next().unwrap().parse().unwrap()
}

fn messages_in(trace: Trace, channels: &[Channel]) -> Traced {
    let mut traced = Traced::default();
    for record in trace.records {
        let (list, channel, message) = match record.action {
            Action::Sent { channel, message } => (&mut traced.sent, channel, message),
            Action::Received { channel, message } => (&mut traced.received, channel, message),
            _ => continue,
        };
        let position = channels.iter().position(|known| known.identity() == channel.identity);
        list.extend(position.map(|position| (label_in(&message), position)));
    }
    traced
}

/// Takes all that can be had without waiting, which would include the message of an offer left standing.
fn drain(channels: &[Channel], scheduler: &Arc<dyn Scheduler>) -> Messages {
    let mut messages = Messages::new();
    for (position, channel) in channels.iter().enumerate() {
        let next =
            || wait_for([Operation::Receive(channel.clone())], &Waiter::default(), scheduler).now_or_never();
        while let Some(Event::Received(message)) = next().map(|outcome| outcome.event) {
            messages.push((label_in(&preview(&message)), position));
        }
    }
    messages
}
