//! `jaspr.os`: the environment, standard input and signals.

use std::ffi::c_int;
use std::io::{self, Read};
use std::sync::LazyLock;

use signal_hook::low_level::signal_name;
use tokio::sync::{Mutex, mpsc};

use super::lines::{ByteSource, LARGEST_READ, LineReader};
use super::streams::{Endpoint, Reporter, Timing, serve};
use super::{Subject, operation};
use crate::library::support::descriptors::Blocking;
use crate::value::{ErrorKind, Value};
use crate::vm::{Call, Native, NativeResult, SignalListener};

/// Signals that have names are numbered below this.
const NAMED_SIGNALS: c_int = 32;

pub(in crate::library) static NATIVES: &[Native] = &[
    operation("jaspr.os.env!", 1, 1, |call| {
        let name = call.string(0)?;
        let Some(value) = std::env::var_os(name) else { return Ok(Value::Null) };
        let why = || format!("the environment variable {name} is not valid UTF-8: {value:?}");
        Ok(value
            .to_str()
            .ok_or_else(|| Subject::new("name", name).error(ErrorKind::ReadFailed, why()))?
            .into())
    }),
    operation("jaspr.os.signals!", 1, Native::MANY, signals),
];

pub(in crate::library) static INPUT: &[Native] = &[operation("%standard-input!", 0, 0, standard_input)];

/// Outlives each stream, so that the next one goes on where it stopped.
static STANDARD_INPUT: LazyLock<Mutex<LineReader<Pieces>>> = LazyLock::new(|| {
    Mutex::new(LineReader::of_document(Pieces::of_standard_input(), Subject::new("path", "<stdin>")))
});

/// What a detached thread reads. A read of standard input cannot be interrupted, so nothing may wait for it.
struct Pieces(mpsc::Receiver<io::Result<Vec<u8>>>);

impl Pieces {
    fn of_standard_input() -> Pieces {
        let (sender, receiver) = mpsc::channel(1);
        let failures = sender.clone();
        let read_all = move || {
            let mut buffer = vec![0; LARGEST_READ];
            loop {
                let piece = match Blocking(io::stdin()).read(&mut buffer) {
                    Ok(0) => return,
                    read => read.map(|count| buffer[..count].to_vec()),
                };
                let has_failed = piece.is_err();
                if sender.blocking_send(piece).is_err() || has_failed {
                    return;
                }
            }
        };
        if let Err(cause) = std::thread::Builder::new().name("stdin".into()).spawn(read_all) {
            let _ = failures.try_send(Err(cause));
        }
        Pieces(receiver)
    }
}

impl ByteSource for Pieces {
    async fn read_more(&mut self, bytes: &mut Vec<u8>) -> io::Result<usize> {
        let piece = self.0.recv().await.transpose()?.unwrap_or_default();
        bytes.extend_from_slice(&piece);
        Ok(piece.len())
    }
}

/// Callers share the stream while it is open. A second one would wait behind the line that the first offers.
fn standard_input(call: &mut Call) -> NativeResult {
    call.check_not_cancelled()?;
    let mut current = call.world().standard_input.lock();
    if let Some(channel) = current.clone().filter(|channel| !channel.is_closed()) {
        return Ok(vec![Value::Channel(channel), Value::Null].into());
    }
    let (endpoint, stream) = Endpoint::new("stdin", call.place(), call.io_task());
    *current = Some(endpoint.channel.clone());
    let (reporter, result) = Reporter::new(stream, call.io_task());
    serve(call.turn.scheduler.clone(), async move {
        if let Some(mut reader) = endpoint.while_open(STANDARD_INPUT.lock()).await {
            endpoint.read_reporting(&mut reader, &reporter, Timing::OnDemand).await;
        }
    });
    Ok(result)
}

fn signals(call: &mut Call) -> NativeResult {
    call.wait_for_all()?;
    let mut numbers = Vec::new();
    for position in 0..call.count() {
        let name = call.string(position)?;
        let number = (1..NAMED_SIGNALS).find(|number| signal_name(*number) == Some(name));
        numbers
            .push(number.ok_or_else(|| call.expected(position, "the name of a signal, such as \"SIGHUP\""))?);
    }
    call.check_not_cancelled()?;
    let listener = SignalListener::new(&numbers).map_err(|cause| {
        let names: Vec<_> = numbers.iter().copied().filter_map(signal_name).collect();
        ErrorKind::BadArgs.because(format!("`{}` could not take {}: {cause}", call.name(), names.join(", ")))
    })?;
    let (endpoint, stream) = Endpoint::new("signals", call.place(), call.io_task());
    serve(call.turn.scheduler.clone(), async move {
        while let Some(signal) = endpoint.while_open(listener.next()).await
            && endpoint.io_task.send(signal_name(signal).unwrap_or_default().into(), &endpoint.channel).await
        {
        }
    });
    Ok(stream)
}
