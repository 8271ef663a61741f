//! Expanding, compiling and running, as a host does with a program that it does not trust.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use crate::{Engine, Metered, Value};

const MAX_FIBERS: u64 = 2000;
const MAX_MEMORY: usize = 16 << 20;
const TIME_LIMIT: Duration = Duration::from_millis(200);

/// A program ends within its limits, on the pool or under a seed, and under a seed it does the same again.
/// The length of the input chooses among those.
pub fn run(bytes: &[u8]) {
    let source = String::from_utf8_lossy(bytes);
    let variant = bytes.len() as u64 % 8;
    let seed = (variant < 4).then_some(variant);
    if let Some(first) = transcript(&source, seed)
        && seed.is_some()
        && let Some(second) = transcript(&source, seed)
    {
        assert_eq!(first, second, "the seed does not replay");
    }
}

/// What the program prints until it has a result, and that result. None if a limit ended it, since the
/// moment at which one does is not the same in each run.
fn transcript(source: &str, seed: Option<u64>) -> Option<Vec<String>> {
    let lines = Arc::new(Mutex::new(Vec::new()));
    let written = lines.clone();
    let mut builder = Engine::builder()
        .console(move |_, line| written.lock().push(line.to_owned()))
        .max_fibers(MAX_FIBERS)
        .time_limit(TIME_LIMIT)
        .grace(TIME_LIMIT / 10);
    if Metered::is_installed() {
        builder = builder.max_memory(MAX_MEMORY);
    }
    if let Some(seed) = seed {
        builder = builder.seed(seed);
    }
    let tokio = tokio::runtime::Builder::new_current_thread().enable_time().build().expect("it needs no I/O");
    tokio.block_on(async {
        let engine = builder.build().expect("it has a runtime");
        let result = engine.eval::<Value>(source).await;
        let mut transcript = std::mem::take(&mut *lines.lock());
        engine.shut_down().await;
        transcript.push(match result {
            Ok(value) => format!("{value:?}"),
            Err(error) if error.name() == "LimitExceeded" => return None,
            Err(error) => error.report().to_owned(),
        });
        Some(transcript)
    })
}

#[cfg(test)]
mod tests {
    use super::transcript;

    #[test]
    fn a_program_runs_and_reaches_nothing_outside() {
        for seed in [None, Some(1)] {
            let program = "(seq (print! 'begun) (jaspr.os.env! 'HOME))";
            // A slow machine may run out of time.
            let lines =
                std::iter::repeat_with(|| transcript(program, seed)).take(50).flatten().next().unwrap();
            assert!(lines[0] == "begun" && lines[1].contains("NotAllowed"), "{lines:?}");
        }
    }

    #[test]
    fn an_endless_program_is_ended() {
        for seed in [None, Some(1)] {
            assert_eq!(transcript("(let {again: (fn (again))} (again))", seed), None);
        }
    }
}
