//! `jaspr.sim`: what a test can ask of the seeded scheduler.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use crate::library::network::Network;
use crate::library::support::options::Options;
use crate::runtime::{
    Alternative, Context, DynamicId, Faults, Host, HostPart, MAIN_HOST, Operation, Simulation,
};
use crate::value::{Error, ErrorKind, Value};
use crate::vm::{Call, Effect, Native, NativeResult};

const HOST: &str = "jaspr.sim.host!";
const RESTART: &str = "jaspr.sim.restart!";
const FAULTS: &str = "jaspr.sim.faults!";

const PROGRAM: DynamicId = DynamicId(u64::MAX - 4);

/// The longest that a host which keeps computing is given to start, in milliseconds.
const LONGEST_START: f64 = 10.0;

/// As the DNS has it.
const LONGEST_NAME: usize = 253;

/// A day.
const LONGEST_DELAY: f64 = 86_400_000.0;

pub(in crate::library) static NATIVES: &[Native] = &[
    Native::new("%settle!", 0, 0, settle).with_effect(Effect::Other).quick(),
    Native::new("jaspr.sim.sometimes!", 2, 2, sometimes).strict().quick(),
    Native::new("%host!", 2, 2, host).strict().with_effect(Effect::Other),
    Native::new("jaspr.sim.run!", 1, Native::MANY, run).strict().with_effect(Effect::Other),
    Native::new("jaspr.sim.crash!", 1, 1, crash).strict().with_effect(Effect::Other),
    Native::new("%restart!", 1, 1, restart).strict().with_effect(Effect::Other),
    Native::new("jaspr.sim.partition!", 2, 2, partition).strict().with_effect(Effect::Other),
    Native::new("jaspr.sim.heal!", 0, 0, heal).with_effect(Effect::Other),
    Native::new(FAULTS, 1, 1, faults).strict().with_effect(Effect::Other),
];

/// The function that a machine runs at each start, and the context in which it was given.
#[derive(Default)]
struct Boot(Mutex<Option<(Value, Context)>>);

impl HostPart for Boot {}

fn settle(call: &mut Call) -> NativeResult {
    let Some(quiet) = call.turn.scheduler.quiet() else {
        let error = ErrorKind::NotAllowed.because("`jaspr.sim.settle!` needs a seeded run");
        return Err(error.hint("run it with `jaspr test` and without --real-time, or give --seed 0").into());
    };
    call.send_or_wait(&mut [(Alternative::ONLY, Operation::Await(quiet))])
}

fn sometimes(call: &mut Call) -> NativeResult {
    let (label, holds) = (call.string(0)?, call.value(1)?.is_truthy());
    call.turn.scheduler.note_sometimes(label, call.place(), holds);
    Ok(call.take(1))
}

fn simulation(call: &Call, function: &str) -> Result<Arc<Simulation>, Error> {
    call.turn.scheduler.simulation().cloned().ok_or_else(|| {
        let error = ErrorKind::NotAllowed.because(format!("`{function}` needs a simulated run"));
        error.hint("add --simulate to `jaspr test`, `jaspr eval` or `jaspr run`")
    })
}

fn name_at<'a>(call: &'a Call, function: &str, position: usize) -> NativeResult<&'a str> {
    let name = call.value(position)?;
    let why = || format!("`{function}` expected the name of a host, found {}", name.describe());
    Ok(name.as_str().ok_or_else(|| ErrorKind::BadArgs.because(why()))?)
}

/// The host that is named by the argument at `position`.
fn known_host(call: &Call, function: &str, position: usize) -> NativeResult<Host> {
    let (simulation, name) = (simulation(call, function)?, name_at(call, function, position)?);
    Ok(simulation.host(name).ok_or_else(|| {
        let names: Vec<_> = simulation.hosts().iter().take(20).map(|host| host.name().clone()).collect();
        let error = ErrorKind::BadArgs.because(format!("`{function}` knows no host named {name:?}"));
        error.hint(format!("`{HOST}` makes one; so far there are {}", names.join(", ")))
    })?)
}

/// The same, but not the main host.
fn other_host(call: &Call, function: &str) -> NativeResult<Host> {
    let host = known_host(call, function, 0)?;
    if host.scope().is_none() {
        let why = format!("`{function}` cannot stop {MAIN_HOST:?}, which is the host of the program itself");
        return Err(ErrorKind::BadArgs.because(why).hint(format!("run the service with `{HOST}`")).into());
    }
    Ok(host)
}

/// Whether it stays as it is in a URL, and is taken there for a name and not for an address.
fn is_host_name(name: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || b"-_".contains(&byte);
    let is_label = |label: &str| !label.is_empty() && label.bytes().all(is_allowed);
    let last = name.rsplit('.').next().unwrap_or(name);
    name.len() <= LONGEST_NAME
        && name.split('.').all(is_label)
        && last.starts_with(|first: char| first.is_ascii_lowercase())
}

fn host(call: &mut Call) -> NativeResult {
    let (simulation, name, function) = (simulation(call, HOST)?, name_at(call, HOST, 0)?, call.value(1)?);
    let refusal = |why: String, hint: &str| Err(ErrorKind::BadArgs.because(why).hint(hint).into());
    if !is_host_name(name) {
        let hint = "a name has lower-case letters, digits, - and _, in parts with dots between them; \
                    the last part begins with a letter, as in \"node-1\" or \"api.example.com\"";
        return refusal(format!("`{HOST}` cannot name a host {name:?}"), hint);
    } else if name.rsplit('.').next() == Some("localhost") {
        return refusal(format!("the name {name:?} stands for each host's own machine"), "choose another");
    } else if name == MAIN_HOST {
        return refusal(format!("{name:?} is the host of the program itself"), "choose another name");
    } else if simulation.host(name).is_some() {
        let hint = format!("choose another name, or start it again with `{RESTART}`");
        return refusal(format!("there is already a host named {name:?}"), &hint);
    } else if !function.is_function() {
        let why = format!("`{HOST}` expected a function of no arguments, found {}", function.describe());
        return refusal(why, "wrap the code in `fn-`, so that it runs on the host");
    }
    call.check_not_cancelled()?;
    let host = simulation.begin_host(name, call.world().root.scope().child());
    *host.part::<Boot>().0.lock() = Some((function.clone(), Context::current()));
    start(call, &host, "started")
}

fn run(call: &mut Call) -> NativeResult {
    simulation(call, call.name())?;
    call.wait_for_all()?;
    let arguments =
        (1..call.count()).map(|position| call.string(position).map(Value::from)).collect::<Result<_, _>>()?;
    let work = call.world().host.load_program(call.text(0)?, call.place(), arguments)?;
    call.check_not_cancelled()?;
    let context = Context::current().with_dynamic(PROGRAM, call.value(0)?.clone());
    Ok(Value::Promise(call.start_all(work, &context)))
}

/// The file of the program that the running fiber belongs to, if `jaspr.sim.run!` started that.
pub(in crate::library) fn hosted_program() -> Option<String> {
    Context::current().dynamic(PROGRAM)?.as_str().map(String::from)
}

fn crash(call: &mut Call) -> NativeResult {
    let host = other_host(call, call.name())?;
    call.check_not_cancelled()?;
    bring_down(call, &host);
    call.check_not_cancelled().map(|()| Value::Null)
}

fn bring_down(call: &mut Call, host: &Host) {
    if host.is_alive() {
        host.record_fault(|| "crashed".to_owned());
        host.crash(&mut call.turn.ready);
    }
}

fn restart(call: &mut Call) -> NativeResult {
    let last = other_host(call, RESTART)?;
    call.check_not_cancelled()?;
    bring_down(call, &last);
    let host = last.simulation().begin_host(last.name(), call.world().root.scope().child());
    start(call, &host, "restarted")
}

/// Calls the machine's function, and waits until that has returned or nothing can run.
fn start(call: &mut Call, host: &Host, verb: &str) -> NativeResult {
    let boot = host.part::<Boot>().0.lock().clone();
    let (function, context) = boot.expect("every machine but the main one has a function");
    host.record_io(|| verb.to_owned());
    let returned = call.start_on(host, function, &context);
    let ends = [Some(returned), call.turn.scheduler.quiet()].into_iter().flatten().map(Operation::Await);
    let ends = ends.chain([Operation::Expire(call.turn.now().after(LONGEST_START))]);
    call.send_or_wait(&mut (0..).map(Alternative).zip(ends).collect::<Vec<_>>())
}

fn partition(call: &mut Call) -> NativeResult {
    let (one, other) = (known_host(call, call.name(), 0)?, known_host(call, call.name(), 1)?);
    if one.name() == other.name() {
        let why = format!("`{}` cannot cut {:?} off from itself", call.name(), one.name());
        return Err(ErrorKind::BadArgs.because(why).into());
    }
    call.check_not_cancelled()?;
    one.record_fault(|| format!("was cut off from {}", other.name()));
    Network::of(&one).partition(&one, &other);
    Ok(Value::Null)
}

fn heal(call: &mut Call) -> NativeResult {
    let main = simulation(call, call.name())?.main_host();
    call.check_not_cancelled()?;
    if Network::of(&main).heal() {
        main.record_io(|| "mended all cuts".to_owned());
    }
    Ok(Value::Null)
}

fn faults(call: &mut Call) -> NativeResult {
    let simulation = simulation(call, FAULTS)?;
    let options = Options::of(call, FAULTS, 0, &["delay-ms", "reset", "disk-error"])?;
    let up_to = |most: f64, key, wanted: &str| {
        let read = |value: &Value| value.as_double().filter(|number| (0.0..=most).contains(number));
        options.get(key, format_args!("{wanted} from 0 to {most}"), read).map(Option::unwrap_or_default)
    };
    let faults = Faults {
        delay: Duration::from_secs_f64(up_to(LONGEST_DELAY, "delay-ms", "a number of milliseconds")? / 1e3),
        reset: up_to(1.0, "reset", "a chance")?,
        disk_error: up_to(1.0, "disk-error", "a chance")?,
    };
    call.check_not_cancelled()?;
    simulation.set_faults(faults);
    Ok(Value::Null)
}
