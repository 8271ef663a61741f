//! Expanding, compiling and running, as a host does with a program that it does not trust.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::{Engine, Metered, Value};

const MAX_FIBERS: u64 = 2000;
const MAX_MEMORY: usize = 16 << 20;
/// Many mutants never end, and each takes this long. Compiling to native code needs more time.
const TIME_LIMIT: Duration = Duration::from_millis(20);
const TIME_LIMIT_WHEN_COMPILING: Duration = Duration::from_millis(100);

/// A program ends within its limits, on the pool or under a seed, and under a seed it does the same again.
/// The length of the input chooses among those, and whether each function is compiled to native code at once.
pub fn run(bytes: &[u8]) {
    let source = String::from_utf8_lossy(bytes);
    let variant = bytes.len() as u64 % 8;
    let seed = (variant < 4).then_some(variant);
    let is_eager = variant >= 6;
    #[cfg(all(fuzzing, feature = "jit"))]
    crate::vm::IS_EAGER.store(is_eager, std::sync::atomic::Ordering::Relaxed);
    let limit = if is_eager { TIME_LIMIT_WHEN_COMPILING } else { TIME_LIMIT };
    if let Some(first) = transcript(&source, seed, limit)
        && seed.is_some()
        && let Some(second) = transcript(&source, seed, limit)
    {
        assert_eq!(first, second, "the seed does not replay");
    }
}

/// What the program prints until it has a result, and that result. None if a limit ended it, since the
/// moment at which one does is not the same in each run.
fn transcript(source: &str, seed: Option<u64>, limit: Duration) -> Option<Vec<String>> {
    let lines = Arc::new(Mutex::new(Vec::new()));
    let written = lines.clone();
    let mut builder = Engine::builder()
        .console(move |_, line| written.lock().push(line.to_owned()))
        .max_fibers(MAX_FIBERS)
        .time_limit(limit)
        .grace(limit / 10);
    if Metered::is_installed() {
        builder = builder.max_memory(MAX_MEMORY);
    }
    if let Some(seed) = seed {
        builder = builder.seed(seed);
    }
    let tokio = tokio::runtime::Builder::new_current_thread().enable_time().build().expect("it needs no I/O");
    tokio.block_on(async {
        let engine = builder.build().expect("it has a runtime");
        let began = Instant::now();
        // Past its time a program runs on a little, to show where it is, and a throw may then take the limit's place.
        let result = Some(engine.eval::<Value>(source).await).filter(|_| began.elapsed() <= limit);
        let mut transcript = std::mem::take(&mut *lines.lock());
        engine.shut_down().await;
        transcript.push(match result? {
            Ok(value) => format!("{value:?}"),
            Err(error) if error.name() == "LimitExceeded" => return None,
            Err(error) => error.report().to_owned(),
        });
        Some(transcript)
    })
}

#[cfg(test)]
mod tests {
    use super::{TIME_LIMIT, TIME_LIMIT_WHEN_COMPILING, transcript};

    #[test]
    fn a_program_runs_and_reaches_nothing_outside() {
        for seed in [None, Some(1)] {
            let program = "(seq (print! 'begun) (jaspr.os.env! 'HOME))";
            // A slow machine may run out of time.
            let lines = std::iter::repeat_with(|| transcript(program, seed, TIME_LIMIT_WHEN_COMPILING))
                .take(50)
                .flatten()
                .next()
                .unwrap();
            assert!(lines[0] == "begun" && lines[1].contains("NotAllowed"), "{lines:?}");
        }
    }

    #[test]
    fn an_endless_program_is_ended() {
        for seed in [None, Some(1)] {
            assert_eq!(transcript("(let {again: (fn (again))} (again))", seed, TIME_LIMIT), None);
        }
    }
}
