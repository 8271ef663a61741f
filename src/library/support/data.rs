//! Bytes as arguments, and objects as results. *Bytes* are an array of whole numbers from 0 to 255, and *data* is
//! bytes or a string.

use bytes::Bytes;

use super::parameters::{bad_element, too_long};
use crate::value::memory::check_fits;
use crate::value::{Error, ErrorKind, MAX_ARRAY_LENGTH, Object, Value};
use crate::vm::{Call, NativeResult};

pub(in crate::library) fn record<'key>(entries: impl IntoIterator<Item = (&'key str, Value)>) -> Value {
    entries.into_iter().map(|(key, value)| (key.into(), value)).collect::<Object>().into()
}

/// The argument as bytes, once it is fully resolved.
pub(in crate::library) fn bytes(call: &Call, position: usize) -> NativeResult<Bytes> {
    let Some(array) = call.resolved(position)?.as_array() else {
        return Err(call.expected(position, "bytes").hint("`to-bytes` gives those of a string").into());
    };
    array.to_bytes().map_err(|(index, found)| bad_element(call.name(), BYTES, index, found).into())
}

/// The argument as data, once it is fully resolved.
pub(in crate::library) fn data(call: &Call, position: usize) -> NativeResult<Bytes> {
    let value = call.resolved(position)?;
    if value.as_str().is_none() && value.as_array().is_none() {
        return Err(call.expected(position, "a string or bytes").into());
    }
    Ok(data_of(call.name(), value)?)
}

/// A fully resolved value as data, for the function `name`.
pub(in crate::library) fn data_of(name: &str, value: &Value) -> Result<Bytes, Error> {
    match (value.as_str(), value.as_array()) {
        (Some(text), _) => Ok(Bytes::copy_from_slice(text.as_bytes())),
        (_, Some(array)) => array.to_bytes().map_err(|(index, found)| bad_element(name, BYTES, index, found)),
        _ => Err(ErrorKind::BadArgs
            .because(format!("`{name}` expected a string or bytes, found {}", value.describe()))),
    }
}

/// Refuses to make more than [`MAX_ARRAY_LENGTH`] bytes, or more than fit in the memory limit.
pub(in crate::library) fn check_byte_count(name: &str, count: usize) -> Result<usize, Error> {
    if count > MAX_ARRAY_LENGTH {
        return Err(too_long(name));
    }
    check_fits(count).map(|()| count)
}

const BYTES: &str = "an array of bytes (0 to 255)";
