//! The distinct ways in which a program ends, for `jaspr eval --explore`.

use hashbrown::HashMap;
use parking_lot::Mutex;

use crate::value::{Value, notation, preview, to_json};

/// What is kept of an endless run's output, so that runs do not differ by where they were cut off.
const ENDLESS_OUTPUT_BYTES: usize = 1024;

#[derive(PartialEq, Eq, Hash)]
pub(crate) struct Outcome {
    kind: &'static str,
    /// As JSON.
    value: String,
    status: Option<u8>,
    output: String,
}

impl Outcome {
    pub(crate) fn value(value: &Value, output: String) -> Outcome {
        Outcome { kind: "value", value: json_of(value), status: None, output }
    }

    pub(crate) fn exit(status: u8, output: String) -> Outcome {
        Outcome { status: Some(status), ..Outcome::value(&Value::Null, output) }
    }

    pub(crate) fn throw(value: &Value, output: String) -> Outcome {
        Outcome { kind: "throw", ..Outcome::value(value, output) }
    }

    pub(crate) fn deadlock(output: String) -> Outcome {
        Outcome { kind: "deadlock", ..Outcome::value(&Value::Null, output) }
    }

    pub(crate) fn limit(output: &str) -> Outcome {
        let beginning = &output[..output.floor_char_boundary(ENDLESS_OUTPUT_BYTES)];
        let output = beginning.rfind('\n').map_or(beginning, |end| &beginning[..=end]).to_owned();
        Outcome { kind: "limit", ..Outcome::value(&Value::Null, output) }
    }
}

/// What is not JSON becomes a string of its notation.
fn json_of(value: &Value) -> String {
    to_json(value).unwrap_or_else(|_| quoted(&notation(value).unwrap_or_else(|_| preview(value))))
}

fn quoted(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

#[derive(Default)]
pub(crate) struct Outcomes(Mutex<HashMap<Outcome, Tally>>);

struct Tally {
    runs: u64,
    lowest_seed: u64,
}

impl Outcomes {
    pub(crate) fn add(&self, outcome: Outcome, seed: u64) {
        let mut tallies = self.0.lock();
        let tally = tallies.entry(outcome).or_insert(Tally { runs: 0, lowest_seed: seed });
        *tally = Tally { runs: tally.runs + 1, lowest_seed: tally.lowest_seed.min(seed) };
    }

    /// A line of JSON for each, in the order of their lowest seeds.
    pub(crate) fn into_lines(self) -> impl Iterator<Item = String> {
        let mut tallies: Vec<_> = self.0.into_inner().into_iter().collect();
        tallies.sort_unstable_by_key(|(_, tally)| tally.lowest_seed);
        tallies.into_iter().map(|(Outcome { kind, value, status, output }, Tally { runs, lowest_seed })| {
            let (output, status) = (quoted(&output), status.map(|status| format!(r#","status":{status}"#)));
            let status = status.unwrap_or_default();
            format!(
                r#"{{"outcome":"{kind}","value":{value},"output":{output},"runs":{runs},"seed":{lowest_seed}{status}}}"#
            )
        })
    }
}
