//! `jaspr.metrics`: counters, gauges and histograms, as Prometheus reads them.

mod registry;

use parking_lot::Mutex;

use self::registry::{Kind, MAX_LABEL_BYTES, MAX_SERIES_OF_A_METRIC, Recorded, Registry};
use crate::library::support::options::Options;
use crate::library::system::log::{Level, log};
use crate::library::system::usage::Usage;
use crate::value::{Error, ErrorKind, Value, View, notation};
use crate::vm::{Call, Effect, Native, NativeResult};

const MAX_NAME_BYTES: usize = 256;
const MAX_BUCKETS: usize = 256;

pub(in crate::library) static NATIVES: &[Native] = &[
    effect("jaspr.metrics.add!", 3, |call| record(call, Kind::Counter)),
    effect("jaspr.metrics.set!", 3, |call| record(call, Kind::Gauge)),
    effect("jaspr.metrics.observe!", 3, |call| record(call, Kind::Histogram)),
    effect("jaspr.metrics.describe!", 2, describe),
    effect("jaspr.metrics.report!", 0, report),
];

const fn effect(name: &'static str, count: usize, run: fn(&mut Call) -> NativeResult) -> Native {
    Native::new(name, count, count, run).strict().with_effect(Effect::Other)
}

/// A figure of the runtime's own. Those of the process are missing where it may not be looked at.
type Figure = (&'static str, Kind, fn(&Call, Option<&Usage>) -> Option<f64>);

static FIGURES: &[Figure] = &[
    ("jaspr_fibers", Kind::Gauge, |call, _| Some(call.world().live_fibers() as f64)),
    ("jaspr_fibers_started_total", Kind::Counter, |call, _| Some(call.world().fibers_begun() as f64)),
    ("process_cpu_seconds_total", Kind::Counter, |_, usage| Some(usage?.processor_time.as_secs_f64())),
    ("process_resident_memory_bytes", Kind::Gauge, |_, usage| Some(usage?.resident_bytes? as f64)),
    ("process_threads", Kind::Gauge, |_, usage| Some(usage?.threads? as f64)),
    ("process_open_fds", Kind::Gauge, |_, usage| Some(usage?.descriptors? as f64)),
];

#[derive(Default)]
struct Metrics(Mutex<Registry>);

fn record(call: &mut Call, kind: Kind) -> NativeResult {
    let (name, labels, n) = (metric_name(call)?, labels(call, kind)?, call.number(2)?);
    match kind {
        Kind::Counter if !(n.is_finite() && n >= 0.0) => {
            let error = call.expected(2, "a finite number from 0");
            return Err(error.hint("a counter only rises; `jaspr.metrics.set!` sets a gauge").into());
        }
        Kind::Histogram if !n.is_finite() => return Err(call.expected(2, "a finite number").into()),
        _ => call.check_not_cancelled()?,
    }
    let recorded =
        call.world().parts.of_process_or(Metrics::default).0.lock().record(name, kind, &labels, n)?;
    if recorded == Recorded::AsFirstOverflow {
        let hint = format!(
            "a metric has at most {MAX_SERIES_OF_A_METRIC} series, each with {MAX_LABEL_BYTES} bytes of labels; \
             take labels from a small set"
        );
        let place = call.world().host.locate(call.place()).map(Value::from).unwrap_or_default();
        let fields = [("metric", name.into()), ("place", place), ("hint", hint.into())];
        let message = "further series of a metric are counted together as its overflow";
        log(call.world(), &*call.turn.scheduler, Level::Warn, message, fields);
    }
    Ok(Value::Null)
}

fn describe(call: &mut Call) -> NativeResult {
    let (name, options) = (metric_name(call)?, Options::of(call, call.name(), 1, &["help", "buckets"])?);
    let wanted = format_args!("an array of up to {MAX_BUCKETS} finite numbers that rise");
    let buckets = options.get("buckets", wanted, |buckets| {
        let bounds = buckets.as_array().filter(|bounds| bounds.len() <= MAX_BUCKETS)?.iter();
        let bounds: Vec<_> =
            bounds.map(|bound| bound.as_double().filter(|bound| bound.is_finite())).collect::<Option<_>>()?;
        bounds.is_sorted_by(|lower, higher| lower < higher).then_some(bounds)
    })?;
    call.check_not_cancelled()?;
    call.world().parts.of_process_or(Metrics::default).0.lock().describe(
        name,
        options.string("help")?,
        buckets,
    )?;
    Ok(Value::Null)
}

fn report(call: &mut Call) -> NativeResult {
    let usage = Usage::is_visible_to(call).then(Usage::read);
    let (mut own, mut text) = (Registry::default(), String::new());
    for (name, kind, figure) in FIGURES {
        figure(call, usage.as_ref()).map(|figure| own.record(name, *kind, "", figure)).transpose()?;
    }
    // A copy is quicker to make than the text, and those who record wait only for that.
    let recorded = call.world().parts.of_process_or(Metrics::default).0.lock().clone();
    recorded.write(&mut text);
    own.write(&mut text);
    Ok(text.into())
}

fn is_name(name: &str, punctuation: &str) -> bool {
    (1..=MAX_NAME_BYTES).contains(&name.len())
        && !name.starts_with(|first: char| first.is_ascii_digit())
        && name.chars().all(|character| character.is_ascii_alphanumeric() || punctuation.contains(character))
}

fn metric_name<'c>(call: &'c Call) -> NativeResult<&'c str> {
    let name = call.string(0)?;
    if !is_name(name, "_:") {
        let error = call.expected(0, "a metric's name");
        return Err(error.hint("use letters, digits and `_`, as in \"requests_total\"").into());
    } else if FIGURES.iter().any(|(own, ..)| *own == name) {
        let why = format!("`{name}` is one of the runtime's own metrics");
        return Err(ErrorKind::BadArgs.because(why).hint("choose another name").into());
    }
    Ok(name)
}

/// The labels as they are written between the braces, in the order of their names.
fn labels(call: &Call, kind: Kind) -> NativeResult<String> {
    let Some(labels) = call.resolved(1)?.as_object() else {
        return Err(call.expected(1, "an object of labels").hint("write {} for none").into());
    };
    let mut labels: Vec<_> = labels.iter().map(|(name, value)| (name.as_str(), value)).collect();
    labels.sort_unstable_by_key(|(name, _)| *name);
    let mut written = Vec::with_capacity(labels.len());
    for (name, value) in labels {
        if !is_name(name, "_") || name.starts_with("__") || (kind == Kind::Histogram && name == "le") {
            let hint = "use letters, digits and `_`; a histogram keeps `le` for its buckets";
            return Err(bad_label(call, name, "is no name for a label").hint(hint).into());
        }
        let text = match value.view() {
            View::Null | View::String("") => continue,
            View::String(text) => text.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n"),
            View::Boolean(_) | View::Integer(_) | View::Double(_) => notation(value)?,
            _ => {
                let fault = format!("should be a string, a number or a boolean, and is {}", value.describe());
                return Err(bad_label(call, name, &fault).into());
            }
        };
        written.push(format!("{name}=\"{text}\""));
    }
    Ok(written.join(","))
}

fn bad_label(call: &Call, name: &str, fault: &str) -> Error {
    ErrorKind::BadArgs.because(format!("in the labels of `{}`, {name:?} {fault}", call.name()))
}
