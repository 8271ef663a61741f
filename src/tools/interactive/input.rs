//! Telling what a person's input is, and where it ends.

use crate::syntax::read_plain;
use crate::value::Value;

/// Whether `text` has nothing but spaces and comments.
pub(crate) fn is_blank(text: &str) -> bool {
    read_plain(text).is_err() && matches!(read_plain(&format!("{text}\nnull")), Ok(Value::Null))
}

/// Whether `text` stops in the middle of a form or a comment.
pub(crate) fn is_unfinished(text: &str) -> bool {
    read_plain(text).is_err_and(|error| error.is_incomplete()) && !is_blank(text)
}
