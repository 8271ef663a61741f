//! The options and the arithmetic of `jaspr.supervisor`. Its control flow is on its page.

use std::collections::VecDeque;

use parking_lot::Mutex;

use crate::library::support::data::record;
use crate::library::support::options::Options;
use crate::library::system::log::{Level, log};
use crate::library::system::random;
use crate::runtime::Visitor;
use crate::value::{ErrorKind, Handle, Resource, Value, preview};
use crate::vm::{Call, Effect, Native, NativeResult, World};

const DEFAULT_MAX_RESTARTS: usize = 5;
const DEFAULT_WITHIN_MS: f64 = 60_000.0;
const DEFAULT_ATTEMPTS: usize = 3;
const DEFAULT_BACKOFF_MS: f64 = 100.0;
const DEFAULT_MAX_BACKOFF_MS: f64 = 30_000.0;

/// Restarts are counted in this many parts of the window, so memory does not grow with `max-restarts`.
const WINDOW_PARTS: f64 = 1024.0;

pub(in crate::library) static NATIVES: &[Native] = &[
    Native::new("%supervision", 4, 4, supervision).strict(),
    Native::new("%channels-of", 2, 2, channels_of).strict().quick(),
    Native::new("%is-tentative?", 0, 0, |_| Ok(World::is_fiber_tentative().into())).quick(),
    Native::new("%restarted-with", 3, 3, restarted_with).strict(),
    Native::new("%count-restart!", 6, 6, count_restart).with_effect(Effect::Other).strict(),
    Native::new("%retrying", 1, 1, retrying).strict(),
    Native::new("%jittered", 2, 2, |call| Ok(jittered(call.number(0)?, call.number(1)?, call).into()))
        .strict(),
];

/// In milliseconds.
#[derive(Clone, Copy)]
struct Backoff {
    first: f64,
    longest: f64,
    /// The largest part of a delay that chance takes off it.
    jitter: f64,
}

impl Backoff {
    fn of(options: &Options) -> NativeResult<Backoff> {
        let first = options.milliseconds("backoff-ms")?.unwrap_or(DEFAULT_BACKOFF_MS);
        let longest = options.milliseconds("max-backoff-ms")?.unwrap_or(DEFAULT_MAX_BACKOFF_MS.max(first));
        let jitter = options.get("jitter", "a number from 0 to 1", |jitter| {
            jitter.as_double().filter(|jitter| (0.0..=1.0).contains(jitter))
        })?;
        Ok(Backoff { first: first.min(longest), longest, jitter: jitter.unwrap_or(0.0) })
    }
}

/// Without jitter it draws nothing, which leaves a seed's other draws as they would be.
fn jittered(jitter: f64, delay: f64, call: &mut Call) -> f64 {
    if jitter == 0.0 { delay } else { delay * (1.0 - jitter * random::fraction(call)) }
}

/// Which children are restarted with one that threw.
#[derive(Clone, Copy)]
enum Strategy {
    OneForOne,
    RestForOne,
    OneForAll,
}

struct Supervisor {
    strategy: Strategy,
    max_restarts: usize,
    within_ms: f64,
    backoff: Backoff,
    recent: Mutex<Recent>,
    /// Those of the fiber that starts the children.
    channels: Value,
}

impl Resource for Supervisor {
    fn kind(&self) -> &'static str {
        "supervisor"
    }

    fn show_references(&self, visitor: &mut Visitor) {
        visitor.value(&self.channels);
    }
}

#[derive(Default)]
struct Recent {
    /// When each part began, and its restarts, the oldest first.
    parts: VecDeque<(f64, usize)>,
    total: usize,
}

impl Recent {
    /// Counts a restart, and gives the number in the window that ends with it.
    fn add(&mut self, now: f64, window: f64) -> usize {
        while let Some((_, count)) = self.parts.pop_front_if(|(began, _)| now - *began > window) {
            self.total -= count;
        }
        match self.parts.back_mut() {
            Some((began, count)) if now - *began <= window / WINDOW_PARTS => *count += 1,
            _ => self.parts.push_back((now, 1)),
        }
        self.total += 1;
        self.total
    }
}

fn retrying(call: &mut Call) -> NativeResult {
    let known = ["attempts", "backoff-ms", "max-backoff-ms", "jitter", "retry-if"];
    let options = Options::of(call, "jaspr.supervisor.retry!", 0, &known)?;
    let Backoff { first, longest, jitter } = Backoff::of(&options)?;
    let predicate = options.get("retry-if", "a function", |f| f.is_function().then(|| f.clone()))?;
    let policy = [
        ("attempts", options.whole("attempts", 1..=usize::MAX)?.unwrap_or(DEFAULT_ATTEMPTS).into()),
        ("first", first.into()),
        ("longest", longest.into()),
        ("jitter", jitter.into()),
        ("retry-if", predicate.unwrap_or_default()),
    ];
    Ok(record(policy))
}

/// `(%supervision function options children channels)` gives a supervisor.
fn supervision(call: &mut Call) -> NativeResult {
    let function = match call.string(0)? {
        "jaspr.supervisor.start!" => "jaspr.supervisor.start!",
        _ => "jaspr.supervisor.supervise!",
    };
    let known = ["strategy", "max-restarts", "within-ms", "backoff-ms", "max-backoff-ms", "jitter"];
    let options = Options::of(call, function, 1, &known)?;
    let children = call.value(2)?;
    call.wait_for_each(
        children.as_object().iter().flat_map(|children| children.iter().map(|(_, child)| child)),
    )?;
    let misfit = match children.as_object() {
        Some(children) => children
            .iter()
            .find(|(_, child)| !child.settled().is_function())
            .map(|(name, child)| format!("{} as `{}`", child.describe(), name.as_str())),
        None => Some(children.describe()),
    };
    if let Some(found) = misfit {
        let error = ErrorKind::BadArgs
            .because(format!("`{function}` expected an object of functions, found {found}"));
        return Err(error.hint("write {name: (fn (work!))}, so that the work can be started again").into());
    }
    let strategies = r#""one-for-one", "rest-for-one" or "one-for-all""#;
    let strategy = options.get("strategy", strategies, |strategy| match strategy.as_str()? {
        "one-for-one" => Some(Strategy::OneForOne),
        "rest-for-one" => Some(Strategy::RestForOne),
        "one-for-all" => Some(Strategy::OneForAll),
        _ => None,
    })?;
    let supervisor = Supervisor {
        strategy: strategy.unwrap_or(Strategy::OneForOne),
        channels: call.value(3)?.clone(),
        max_restarts: options.whole("max-restarts", 0..=usize::MAX)?.unwrap_or(DEFAULT_MAX_RESTARTS),
        within_ms: options.milliseconds("within-ms")?.unwrap_or(DEFAULT_WITHIN_MS),
        backoff: Backoff::of(&options)?,
        recent: Mutex::default(),
    };
    Ok(Value::Handle(Handle::new(supervisor)))
}

/// `(%channels-of function supervisor)`.
fn channels_of(call: &mut Call) -> NativeResult {
    let (function, found) = (call.string(0)?, call.value(1)?);
    call.resource(1, "a supervisor").map(|supervisor: &Supervisor| supervisor.channels.clone()).map_err(
        |_| {
            let why = format!(
                "`{function}` expected a supervisor as its last argument, found {}",
                found.describe()
            );
            ErrorKind::BadArgs.because(why).hint("`jaspr.supervisor.start!` gives one").into()
        },
    )
}

/// `(%restarted-with supervisor name children)` gives the names of the children that start again.
fn restarted_with(call: &mut Call) -> NativeResult {
    let (supervisor, failed): (&Supervisor, _) = (call.resource(0, "a supervisor")?, call.text(1)?);
    let children = call.object(2)?;
    let names = children.iter().map(|(name, _)| name.clone());
    let names: Vec<Value> = match supervisor.strategy {
        Strategy::OneForOne => vec![failed.into()],
        Strategy::RestForOne => {
            names.skip_while(|name| name.as_str() != failed.as_str()).map(Into::into).collect()
        }
        Strategy::OneForAll => names.map(Into::into).collect(),
    };
    Ok(names.into())
}

/// `(%count-restart! supervisor child error place started last-delay)` logs a restart and gives the delay
/// before it, without and with jitter, or throws at the limit.
fn count_restart(call: &mut Call) -> NativeResult {
    let supervisor: &Supervisor = call.resource(0, "a supervisor")?;
    let (child, error, place) = (call.text(1)?, call.value(2)?.clone(), call.value(3)?.clone());
    let (started, last_delay) = (call.number(4)?, call.number(5)?);
    call.check_not_cancelled()?;
    let &Supervisor { max_restarts, within_ms, backoff, ref recent, .. } = supervisor;
    let now = crate::library::system::time::monotonic_milliseconds(call);
    let restarts = recent.lock().add(now, within_ms);
    if restarts > max_restarts {
        let cause = error.as_object().and_then(|error| error.get_str("why")?.as_str().map(String::from));
        let why = format!(
            "the supervisor was at `max-restarts` ({max_restarts} within {within_ms} ms) when `{}` threw: {}",
            child.as_str(),
            cause.unwrap_or_else(|| preview(&error)),
        );
        return Err(ErrorKind::LimitExceeded
            .because(why)
            .with("child", child)
            .with("cause", error)
            .with("place", place)
            .into());
    }
    let has_recovered = now - started >= within_ms.min(backoff.longest);
    let delay =
        if has_recovered { backoff.first } else { (2.0 * last_delay).clamp(backoff.first, backoff.longest) };
    let wait = jittered(backoff.jitter, delay, call);
    let fields = [
        ("child", child.into()),
        ("error", error),
        ("place", place),
        ("restarts", restarts.into()),
        ("delay-ms", wait.into()),
    ];
    log(call.world(), &*call.turn.scheduler, Level::Warn, "restarting a child", fields);
    Ok(vec![delay.into(), wait.into()].into())
}
