//! `jaspr.crypto`: hashes, signatures and unpredictable bytes.

use bytes::Bytes;
use ring::rand::{SecureRandom, SystemRandom};
use ring::{digest, hmac};
use subtle::ConstantTimeEq;

use super::lengthy::compute;
use super::support::data::{check_byte_count, data};
use super::support::parameters::whole;
use crate::value::{ErrorKind, Value};
use crate::vm::{Call, Native, NativeResult};

pub(super) static NATIVES: &[Native] = &[
    Native::new("jaspr.crypto.hash", 2, 2, hash).strict(),
    Native::new("jaspr.crypto.hmac", 3, 3, sign).strict(),
    Native::new("jaspr.crypto.equal?", 2, 2, are_equal).strict(),
    Native::new("jaspr.crypto.random-bytes!", 1, 1, random_bytes).strict(),
];

/// The first argument, which is not shown if it is wrong: it may be a key in the wrong place.
fn algorithm(call: &Call) -> NativeResult<hmac::Algorithm> {
    let name = call.value(0)?.as_str().filter(|name| name.len() <= "SHA-512".len()).unwrap_or_default();
    Ok(match &*name.to_ascii_lowercase().replace('-', "") {
        "sha1" => hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY,
        "sha256" => hmac::HMAC_SHA256,
        "sha384" => hmac::HMAC_SHA384,
        "sha512" => hmac::HMAC_SHA512,
        _ => {
            let wanted = r#""sha1", "sha256", "sha384" or "sha512""#;
            let why = format!("`{}` expected {wanted} as argument 1", call.name());
            return Err(ErrorKind::BadArgs.because(why).hint("the algorithm comes first").into());
        }
    })
}

fn hash(call: &mut Call) -> NativeResult {
    let (mut context, message) = (digest::Context::new(algorithm(call)?.digest_algorithm()), data(call, 1)?);
    compute(call, message.len(), move |cancellation| {
        cancellation.in_pieces(&message, |piece| {
            context.update(piece);
            Ok(())
        })?;
        Ok(Bytes::copy_from_slice(context.finish().as_ref()).into())
    })
}

fn sign(call: &mut Call) -> NativeResult {
    let (algorithm, key, message) = (algorithm(call)?, data(call, 1)?, data(call, 2)?);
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
