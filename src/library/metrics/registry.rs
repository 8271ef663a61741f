//! The metrics of one engine, and their text.

use std::collections::BTreeMap;
use std::fmt::Write;

use crate::value::{Error, ErrorKind};

pub(super) const MAX_METRICS: usize = 10_000;
pub(super) const MAX_SERIES_OF_A_METRIC: usize = 10_000;
const MAX_SERIES: usize = 100_000;
pub(super) const MAX_LABEL_BYTES: usize = 4096;

/// The labels of the series that stands for all those past a limit.
const OVERFLOW: &str = "overflow=\"true\"";

/// What a histogram adds to its name, for each kind of line.
const HISTOGRAM_SUFFIXES: [&str; 3] = ["_bucket", "_sum", "_count"];

const DEFAULT_BUCKETS: [f64; 22] = [
    0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 25.0, 50.0, 100.0, 250.0,
    500.0, 1000.0, 2500.0, 5000.0, 10000.0,
];

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Counter,
    Gauge,
    Histogram,
}

impl Kind {
    fn name(self) -> &'static str {
        match self {
            Kind::Counter => "counter",
            Kind::Gauge => "gauge",
            Kind::Histogram => "histogram",
        }
    }
}

#[derive(Clone, Default)]
pub(super) struct Registry {
    metrics: BTreeMap<String, Metric>,
    series: usize,
}

#[derive(Clone, Default)]
struct Metric {
    /// None for one that has only been given its help.
    kind: Option<Kind>,
    help: Option<String>,
    buckets: Option<Vec<f64>>,
    /// By their labels, as they are written between the braces.
    series: BTreeMap<String, Series>,
    has_overflowed: bool,
}

#[derive(Clone, Default)]
struct Series {
    /// Of a histogram, the sum.
    value: f64,
    /// For each bucket and then for the rest, how many fell in it and in no earlier one.
    counts: Vec<u64>,
}

#[derive(PartialEq)]
pub(super) enum Recorded {
    Quietly,
    AsFirstOverflow,
}

impl Registry {
    pub(super) fn record(&mut self, name: &str, kind: Kind, labels: &str, n: f64) -> Result<Recorded, Error> {
        let has_room = self.series < MAX_SERIES && labels.len() <= MAX_LABEL_BYTES;
        let metric = self.metric(name, Some(kind))?;
        let before = metric.series.len();
        let fits = metric.series.contains_key(labels) || (has_room && before < MAX_SERIES_OF_A_METRIC);
        let is_first_overflow = !fits && !std::mem::replace(&mut metric.has_overflowed, true);
        let buckets = metric.buckets.as_deref().unwrap_or(&DEFAULT_BUCKETS);
        let series = entry(&mut metric.series, if fits { labels } else { OVERFLOW });
        series.value = if kind == Kind::Gauge { n } else { series.value + n };
        if kind == Kind::Histogram {
            series.counts.resize(buckets.len() + 1, 0);
            series.counts[buckets.partition_point(|bound| *bound < n)] += 1;
        }
        let added = metric.series.len() - before;
        self.series += added;
        Ok(if is_first_overflow { Recorded::AsFirstOverflow } else { Recorded::Quietly })
    }

    pub(super) fn describe(
        &mut self,
        name: &str,
        help: Option<String>,
        buckets: Option<Vec<f64>>,
    ) -> Result<(), Error> {
        let metric = self.metric(name, buckets.is_some().then_some(Kind::Histogram))?;
        if let Some(buckets) = buckets {
            if !metric.series.is_empty() && buckets != metric.buckets.as_deref().unwrap_or(&DEFAULT_BUCKETS) {
                let why = format!("the histogram `{name}` has been used with other buckets");
                return Err(ErrorKind::BadArgs.because(why).hint("describe it before it is first used"));
            }
            metric.buckets = Some(buckets);
        }
        metric.help = help.or(metric.help.take());
        Ok(())
    }

    fn metric(&mut self, name: &str, kind: Option<Kind>) -> Result<&mut Metric, Error> {
        let known = self.metrics.get(name).map(|metric| metric.kind);
        if known.is_none() && self.metrics.len() >= MAX_METRICS {
            let why =
                format!("`{name}` would be one more than the {MAX_METRICS} metrics that a program may have");
            return Err(ErrorKind::LimitExceeded.because(why).hint("put what varies in a label"));
        }
        match (known.flatten(), kind) {
            (Some(known), Some(kind)) if known != kind => {
                let why = format!("the metric `{name}` is a {}, and not a {}", known.name(), kind.name());
                return Err(ErrorKind::BadArgs.because(why).hint("give each kind a name of its own"));
            }
            (None, Some(kind)) => self.check_lines_are_distinct(name, kind)?,
            _ => {}
        }
        let metric = entry(&mut self.metrics, name);
        metric.kind = metric.kind.or(kind);
        Ok(metric)
    }

    fn check_lines_are_distinct(&self, name: &str, kind: Kind) -> Result<(), Error> {
        let kind_of = |name: &str| self.metrics.get(name)?.kind;
        let clash = HISTOGRAM_SUFFIXES.iter().find_map(|suffix| {
            let longer = format!("{name}{suffix}");
            match name.strip_suffix(suffix) {
                Some(shorter) if kind_of(shorter) == Some(Kind::Histogram) => {
                    Some((shorter, name.to_owned()))
                }
                _ => (kind == Kind::Histogram && kind_of(&longer).is_some()).then_some((name, longer)),
            }
        });
        clash.map_or(Ok(()), |(histogram, line)| {
            let why = format!("`{line}` would be both a metric and a line of the histogram `{histogram}`");
            Err(ErrorKind::BadArgs.because(why).hint("rename one of them"))
        })
    }

    pub(super) fn write(&self, text: &mut String) {
        for (name, metric) in &self.metrics {
            let Some(kind) = metric.kind else { continue };
            if let Some(help) = &metric.help {
                let _ = writeln!(text, "# HELP {name} {}", help.replace('\\', "\\\\").replace('\n', "\\n"));
            }
            let _ = writeln!(text, "# TYPE {name} {}", kind.name());
            for (labels, series) in &metric.series {
                if kind == Kind::Histogram {
                    let buckets = metric.buckets.as_deref().unwrap_or(&DEFAULT_BUCKETS);
                    write_histogram(text, name, labels, buckets, series);
                } else {
                    write_sample(text, name, "", labels, series.value);
                }
            }
        }
    }
}

/// As `BTreeMap::entry`, without a copy of a key that is there already.
fn entry<'m, T: Default>(map: &'m mut BTreeMap<String, T>, key: &str) -> &'m mut T {
    if !map.contains_key(key) {
        map.insert(key.to_owned(), T::default());
    }
    map.get_mut(key).expect("it was just put there")
}

fn write_histogram(text: &mut String, name: &str, labels: &str, buckets: &[f64], series: &Series) {
    let ([bucket, sum, count], mut so_far) = (HISTOGRAM_SUFFIXES, 0);
    let comma = if labels.is_empty() { "" } else { "," };
    for (bound, within) in buckets.iter().chain(&[f64::INFINITY]).zip(&series.counts) {
        so_far += within;
        write_sample(
            text,
            name,
            bucket,
            &format!("{labels}{comma}le=\"{}\"", spelled(*bound)),
            so_far as f64,
        );
    }
    write_sample(text, name, sum, labels, series.value);
    write_sample(text, name, count, labels, so_far as f64);
}

fn write_sample(text: &mut String, name: &str, suffix: &str, labels: &str, value: f64) {
    let (open, close) = if labels.is_empty() { ("", "") } else { ("{", "}") };
    let _ = writeln!(text, "{name}{suffix}{open}{labels}{close} {}", spelled(value));
}

fn spelled(number: f64) -> String {
    match number {
        f64::INFINITY => "+Inf".into(),
        f64::NEG_INFINITY => "-Inf".into(),
        _ => ryu_js::Buffer::new().format(number).into(),
    }
}
