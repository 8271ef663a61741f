//! `SqlFailed`, which always has a `cause` and the database's `path`.

use rusqlite::ErrorCode;

use crate::value::{Error, ErrorKind};

/// The primary result code of a statement that is wrong in itself.
const GENERIC_ERROR: i32 = 1;

pub(super) fn failure(path: &str, cause: &str, why: impl Into<String>) -> Error {
    ErrorKind::SqlFailed.because(why).with("cause", cause).with("path", path)
}

/// `action` is what could not be done, such as "open".
pub(super) fn reported(path: &str, action: &str, error: &rusqlite::Error) -> Error {
    let (result, words) = match error {
        rusqlite::Error::SqliteFailure(result, Some(words)) => (result, words.clone()),
        rusqlite::Error::SqlInputError { error, msg, .. } => (error, msg.clone()),
        rusqlite::Error::SqliteFailure(result, None) => (result, error.to_string()),
        _ => return failure(path, "BadData", format!("could not {action} {path}: {error}")),
    };
    let code = result.extended_code.get();
    let cause = match result.code {
        _ if code & 0xff == GENERIC_ERROR => "BadStatement".to_owned(),
        known => format!("{known:?}"),
    };
    let failed =
        failure(path, &cause, format!("could not {action} {path}: {words}")).with("code", i64::from(code));
    match result.code {
        ErrorCode::DatabaseBusy => {
            failed.hint("another connection holds a lock; the option `busy-ms` of `open!` is how long to wait")
        }
        ErrorCode::CannotOpen => failed.hint("its folder must exist, and allow new files"),
        ErrorCode::AuthorizationForStatementDenied => failed.hint(
            "`transaction!` commits when its function returns and rolls back when it throws; nest it for a savepoint",
        ),
        _ => failed,
    }
}
