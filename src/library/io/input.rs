//! Standard input, as lines or as JSON Lines.
//!
//! Invariant: each line is received or thrown once, by whichever stream is open then.

use std::collections::VecDeque;
use std::io::{self, Read};
use std::sync::LazyLock;

use tokio::sync::{Mutex, mpsc};

use super::lines::{ByteSource, LARGEST_READ, LineReader};
use super::records::{BUFFERED_RECORDS, OnError, RecordReader, is_line_of};
use super::streams::{Endpoint, Messages, Reporter, Timing, serve};
use super::{Subject, operation};
use crate::library::support::descriptors::Blocking;
use crate::library::support::options::Options;
use crate::runtime::{Channel, Event, Simulation};
use crate::value::Value;
use crate::vm::{Call, Native, NativeResult};

pub(in crate::library) static NATIVES: &[Native] = &[
    operation("%standard-input!", 0, 0, |call| open(call, None)),
    operation("%input-records!", 1, 1, |call| {
        let options = Options::of(call, "jaspr.os.json-lines!", 0, &["on-error"])?;
        open(call, Some(OnError::of(&options)?))
    }),
];

/// Outlives each stream, so that the next one goes on where it stopped.
static INPUT: LazyLock<Mutex<Input>> = LazyLock::new(|| {
    let lines = LineReader::of_document(Pieces::of_standard_input(), Subject::new("path", "<stdin>"));
    Mutex::new(Input { lines, last_stream: None, latest: VecDeque::new() })
});

struct Input {
    lines: LineReader<Pieces>,
    /// If it was one of records, with the lines of the latest that were sent to it.
    last_stream: Option<Channel>,
    latest: VecDeque<Value>,
}

impl Input {
    /// Takes back the records that were left in the buffer of the last stream.
    fn reclaim(&mut self, endpoint: &Endpoint) {
        let Some(channel) = self.last_stream.take() else { return };
        let waiting = channel.buffered();
        let take = || match endpoint.io_task.act(|turn| channel.try_receive(&mut turn.ready))? {
            Event::Received(record) => Some(record),
            _ => None,
        };
        let mut taken: Vec<_> = std::iter::from_fn(take).collect();
        // Otherwise a fiber has received some of them meanwhile.
        let has_all = taken.len() == waiting;
        for line in self.latest.drain(..).rev().take(waiting) {
            if taken.pop_if(|record| has_all || is_line_of(record, &line)).is_some() {
                self.lines.give_back(Ok(line));
            }
        }
    }
}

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

/// Callers that want the same share the stream while it is open. One that wants something else ends it, or would
/// wait for ever behind the line that it offers.
fn open(call: &mut Call, records: Option<OnError>) -> NativeResult {
    Simulation::refuse("standard input")?;
    call.check_not_cancelled()?;
    let (name, capacity) = match records {
        None => ("stdin", 0),
        Some(OnError::Throw) => ("stdin records", BUFFERED_RECORDS),
        Some(OnError::Skip) => ("good stdin records", BUFFERED_RECORDS),
    };
    let mut current = call.world().standard_input.lock();
    if let Some(channel) = current.clone().filter(|open| !open.is_closed() && open.name() == Some(name)) {
        return Ok(vec![Value::Channel(channel), Value::Null].into());
    }
    let (endpoint, stream) = Endpoint::with_buffer(name, capacity, call.place(), call.io_task());
    let previous = current.replace(endpoint.channel.clone());
    drop(current);
    previous.inspect(|previous| _ = previous.close(&mut call.turn.ready));
    let (reporter, result) = Reporter::new(stream, call.io_task());
    serve(call.turn.scheduler.clone(), async move {
        let Some(mut input) = endpoint.while_open(INPUT.lock()).await else { return };
        input.reclaim(&endpoint);
        let Input { lines, last_stream, latest } = &mut *input;
        if let Some(on_error) = records {
            *last_stream = Some(endpoint.channel.clone());
            let mut reader = RecordReader::new(lines, latest, &endpoint, on_error);
            endpoint.read_reporting(&mut reader, &reporter, Timing::OnDemand).await;
        } else {
            endpoint.read_reporting(lines, &reporter, Timing::OnDemand).await;
        }
    });
    Ok(result)
}
