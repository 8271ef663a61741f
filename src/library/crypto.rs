//! `jaspr.crypto`: hashes, signatures and unpredictable bytes.

use bytes::Bytes;
use ring::rand::{SecureRandom, SystemRandom};
use ring::{digest, hmac};
use subtle::ConstantTimeEq;

use super::lengthy::compute;
use super::support::data::{check_byte_count, data, data_of};
use super::support::parameters::whole;
use crate::value::{ErrorKind, Handle, Resource, Value};
use crate::vm::{Call, Native, NativeResult};

pub(super) static NATIVES: &[Native] = &[
    Native::new("jaspr.crypto.hash", 2, 2, hash).strict(),
    Native::new("%start-hash", 2, 2, start_hash).strict(),
    Native::new("%add-to-hash", 2, 2, add_to_hash).strict(),
    Native::new("%finish-hash", 1, 1, finish_hash).strict(),
    Native::new("jaspr.crypto.hmac", 3, 3, sign).strict(),
    Native::new("jaspr.crypto.equal?", 2, 2, are_equal).strict(),
    Native::new("jaspr.crypto.random-bytes!", 1, 1, random_bytes).strict(),
];

const HASH_STREAM: &str = "jaspr.crypto.hash!";

fn algorithm_named(name: &Value) -> Option<hmac::Algorithm> {
    let name = name.as_str().filter(|name| name.len() <= "SHA-512".len())?;
    match &*name.to_ascii_lowercase().replace('-', "") {
        "sha1" => Some(hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY),
        "sha256" => Some(hmac::HMAC_SHA256),
        "sha384" => Some(hmac::HMAC_SHA384),
        "sha512" => Some(hmac::HMAC_SHA512),
        _ => None,
    }
}

/// The first argument of `function`, which is not shown if it is wrong: it may be a key in the wrong place.
fn algorithm(call: &Call, function: &str) -> NativeResult<hmac::Algorithm> {
    if let Some(algorithm) = algorithm_named(call.value(0)?) {
        return Ok(algorithm);
    }
    call.wait_for_all()?;
    let is_swapped = (1..call.count()).any(|position| algorithm_named(call.argument(position)).is_some());
    let wanted = r#""sha1", "sha256", "sha384" or "sha512""#;
    let error = ErrorKind::BadArgs.because(format!("`{function}` expected {wanted} as argument 1"));
    Err(if is_swapped { error.hint("the algorithm comes first") } else { error }.into())
}

/// A hash of what a stream has given so far.
struct RunningHash(digest::Context);

impl Resource for RunningHash {
    fn kind(&self) -> &'static str {
        "hash"
    }
}

fn running_hash(call: &Call) -> NativeResult<digest::Context> {
    let running = match call.value(0)? {
        Value::Handle(handle) => handle.get::<RunningHash>(),
        _ => None,
    };
    Ok(running.ok_or_else(|| call.expected(0, "a hash"))?.0.clone())
}

fn as_value(context: digest::Context) -> Value {
    Value::Handle(Handle::new(RunningHash(context)))
}

fn start_hash(call: &mut Call) -> NativeResult {
    Ok(as_value(digest::Context::new(algorithm(call, HASH_STREAM)?.digest_algorithm())))
}

fn add_to_hash(call: &mut Call) -> NativeResult {
    let (context, message) = (running_hash(call)?, data_of(HASH_STREAM, call.resolved(1)?)?);
    absorb(call, context, message, as_value)
}

fn finish_hash(call: &mut Call) -> NativeResult {
    Ok(finished(running_hash(call)?))
}

fn finished(context: digest::Context) -> Value {
    Bytes::copy_from_slice(context.finish().as_ref()).into()
}

fn hash(call: &mut Call) -> NativeResult {
    let (context, message) =
        (digest::Context::new(algorithm(call, call.name())?.digest_algorithm()), data(call, 1)?);
    absorb(call, context, message, finished)
}

fn absorb(
    call: &mut Call,
    mut context: digest::Context,
    message: Bytes,
    result: fn(digest::Context) -> Value,
) -> NativeResult {
    compute(call, message.len(), move |cancellation| {
        cancellation.in_pieces(&message, |piece| {
            context.update(piece);
            Ok(())
        })?;
        Ok(result(context))
    })
}

fn sign(call: &mut Call) -> NativeResult {
    let (algorithm, key, message) = (algorithm(call, call.name())?, data(call, 1)?, data(call, 2)?);
    compute(call, key.len() + message.len(), move |cancellation| {
        let mut context = hmac::Context::with_key(&hmac::Key::new(algorithm, &key));
        cancellation.in_pieces(&message, |piece| {
            context.update(piece);
            Ok(())
        })?;
        Ok(Bytes::copy_from_slice(context.sign().as_ref()).into())
    })
}

fn are_equal(call: &mut Call) -> NativeResult {
    let (left, right) = (data(call, 0)?, data(call, 1)?);
    compute(call, left.len().min(right.len()), move |_| Ok(bool::from(left.ct_eq(&right)).into()))
}

fn random_bytes(call: &mut Call) -> NativeResult {
    let count = whole(call.value(0)?).and_then(|count| usize::try_from(count).ok());
    let count = count.ok_or_else(|| call.expected(0, "a whole number from 0"))?;
    let mut bytes = vec![0; check_byte_count(call.name(), count)?];
    // This also says that a loop which draws until it is content may end.
    call.turn_for_chance();
    if call.turn.scheduler.is_seeded() {
        for piece in bytes.chunks_mut(size_of::<u64>()) {
            piece.copy_from_slice(&call.turn.random_bits().to_le_bytes()[..piece.len()]);
        }
        return Ok(Bytes::from(bytes).into());
    }
    compute(call, count, move |_| match SystemRandom::new().fill(&mut bytes) {
        Ok(()) => Ok(Value::from(Bytes::from(bytes))),
        Err(_) => Err(ErrorKind::ReadFailed.because("the system gave no random bytes")),
    })
}
