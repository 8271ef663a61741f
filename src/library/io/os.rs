//! `jaspr.os`: the environment and signals.

use std::ffi::c_int;
use std::future::pending;

use signal_hook::low_level::signal_name;

use super::streams::{Endpoint, serve};
use super::{Subject, operation};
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

/// The number of the signal that the argument names.
pub(super) fn signal_number(call: &Call, position: usize) -> NativeResult<c_int> {
    let name = call.string(position)?;
    let number = (1..NAMED_SIGNALS).find(|number| signal_name(*number) == Some(name));
    Ok(number.ok_or_else(|| call.expected(position, "the name of a signal, such as \"SIGHUP\""))?)
}

fn signals(call: &mut Call) -> NativeResult {
    call.wait_for_all()?;
    let numbers: Vec<_> =
        (0..call.count()).map(|position| signal_number(call, position)).collect::<Result<_, _>>()?;
    call.check_not_cancelled()?;
    // No signal comes to a simulated program, and the real ones keep their meaning for the process around it.
    let is_real = call.turn.scheduler.simulation().is_none();
    let listener = is_real.then(|| SignalListener::new(&numbers)).transpose().map_err(|cause| {
        let names: Vec<_> = numbers.iter().copied().filter_map(signal_name).collect();
        ErrorKind::BadArgs.because(format!("`{}` could not take {}: {cause}", call.name(), names.join(", ")))
    })?;
    let (endpoint, stream) = Endpoint::new("signals", call.place(), call.io_task());
    serve(call.turn.scheduler.clone(), async move {
        let Some(listener) = listener else { return endpoint.while_open(pending()).await.unwrap_or(()) };
        while let Some(signal) = endpoint.while_open(listener.next()).await
            && endpoint.io_task.send(signal_name(signal).unwrap_or_default().into(), &endpoint.channel).await
        {
        }
    });
    Ok(stream)
}
