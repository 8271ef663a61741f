//! The options and the arithmetic of `jaspr.supervisor`. Its control flow is on its page.

use std::collections::VecDeque;

use parking_lot::Mutex;

use crate::library::support::options::Options;
use crate::library::system::log::{Level, log};
use crate::value::{ErrorKind, Handle, Resource, Value, preview};
use crate::vm::{Call, Effect, Native, NativeResult};

const DEFAULT_MAX_RESTARTS: usize = 5;
const DEFAULT_WITHIN_MS: f64 = 60_000.0;
const DEFAULT_ATTEMPTS: usize = 3;
const DEFAULT_BACKOFF_MS: f64 = 100.0;
const DEFAULT_MAX_BACKOFF_MS: f64 = 30_000.0;

/// Restarts are counted in this many parts of the window, so memory does not grow with `max-restarts`.
const WINDOW_PARTS: f64 = 1024.0;

pub(in crate::library) static NATIVES: &[Native] = &[
    Native::new("%supervision", 2, 2, supervision).strict(),
    Native::new("%count-restart!", 6, 6, count_restart).with_effect(Effect::Other).strict(),
    Native::new("%retrying", 1, 1, |call| {
        let known = ["attempts", "backoff-ms", "max-backoff-ms"];
        let options = Options::of(call, "jaspr.supervisor.retry!", 0, &known)?;
        let attempts = options.whole("attempts", 1..=usize::MAX)?.unwrap_or(DEFAULT_ATTEMPTS);
        let Backoff { first, longest } = Backoff::of(&options)?;
        Ok(vec![attempts.into(), first.into(), longest.into()].into())
    })
    .strict(),
];

/// In milliseconds.
struct Backoff {
    first: f64,
    longest: f64,
}

impl Backoff {
    fn of(options: &Options) -> NativeResult<Backoff> {
        let first = options.milliseconds("backoff-ms")?.unwrap_or(DEFAULT_BACKOFF_MS);
        let longest = options.milliseconds("max-backoff-ms")?.unwrap_or(DEFAULT_MAX_BACKOFF_MS.max(first));
        Ok(Backoff { first: first.min(longest), longest })
    }
}

struct Supervisor {
    max_restarts: usize,
    within_ms: f64,
    backoff: Backoff,
    recent: Mutex<Recent>,
}

impl Resource for Supervisor {
    fn kind(&self) -> &'static str {
        "supervisor"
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

/// `(%supervision options children)` gives `[supervisor is-one-for-all]`.
fn supervision(call: &mut Call) -> NativeResult {
    let function = "jaspr.supervisor.supervise!";
    let known = ["strategy", "max-restarts", "within-ms", "backoff-ms", "max-backoff-ms"];
    let options = Options::of(call, function, 0, &known)?;
    let children = call.value(1)?;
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
    let is_one_for_all = options.get("strategy", "\"one-for-one\" or \"one-for-all\"", |strategy| {
        let strategy = strategy.as_str()?;
        matches!(strategy, "one-for-one" | "one-for-all").then_some(strategy == "one-for-all")
    })?;
    let supervisor = Supervisor {
        max_restarts: options.whole("max-restarts", 0..=usize::MAX)?.unwrap_or(DEFAULT_MAX_RESTARTS),
        within_ms: options.milliseconds("within-ms")?.unwrap_or(DEFAULT_WITHIN_MS),
        backoff: Backoff::of(&options)?,
        recent: Mutex::default(),
    };
    Ok(vec![Value::Handle(Handle::new(supervisor)), is_one_for_all.unwrap_or(false).into()].into())
}

/// `(%count-restart! supervisor child error place started last-delay)` logs a restart and gives the delay
/// before it, or throws at the limit.
fn count_restart(call: &mut Call) -> NativeResult {
    let supervisor: &Supervisor = call.resource(0, "a supervisor")?;
    let (child, error, place) = (call.text(1)?, call.value(2)?.clone(), call.value(3)?.clone());
    let (started, last_delay) = (call.number(4)?, call.number(5)?);
    call.check_not_cancelled()?;
    let Supervisor { max_restarts, within_ms, backoff, recent } = supervisor;
    let now = crate::library::system::time::monotonic_milliseconds(call);
    let restarts = recent.lock().add(now, *within_ms);
    if restarts > *max_restarts {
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
    let fields = [
        ("child", child.into()),
        ("error", error),
        ("place", place),
        ("restarts", restarts.into()),
        ("delay-ms", delay.into()),
    ];
    log(call.world(), &*call.turn.scheduler, Level::Warn, "restarting a child", fields);
    Ok(delay.into())
}
