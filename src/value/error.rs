//! The errors that the runtime throws. To a program each is an object: `err`, `why` and details.

use super::{Object, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ErrorKind {
    NoBinding,
    NoKey,
    NoMatch,
    NotCallable,
    BadArgs,
    BadName,
    BadPattern,
    NoPrimitive,
    EvalFailed,
    NotJson,
    ParseFailed,
    ReadFailed,
    WriteFailed,
    ChanClosed,
    Timeout,
    Cancelled,
    LimitExceeded,
    NotAllowed,
    #[cfg(feature = "sqlite")]
    SqlFailed,
    ActorFailed,
    CallCycle,
}

impl ErrorKind {
    /// The error's `err`.
    pub(crate) fn name(self) -> &'static str {
        match self {
            ErrorKind::NoBinding => "NoBinding",
            ErrorKind::NoKey => "NoKey",
            ErrorKind::NoMatch => "NoMatch",
            ErrorKind::NotCallable => "NotCallable",
            ErrorKind::BadArgs => "BadArgs",
            ErrorKind::BadName => "BadName",
            ErrorKind::BadPattern => "BadPattern",
            ErrorKind::NoPrimitive => "NoPrimitive",
            ErrorKind::EvalFailed => "EvalFailed",
            ErrorKind::NotJson => "NotJSON",
            ErrorKind::ParseFailed => "ParseFailed",
            ErrorKind::ReadFailed => "ReadFailed",
            ErrorKind::WriteFailed => "WriteFailed",
            ErrorKind::ChanClosed => "ChanClosed",
            ErrorKind::Timeout => "Timeout",
            ErrorKind::Cancelled => "Cancelled",
            ErrorKind::LimitExceeded => "LimitExceeded",
            ErrorKind::NotAllowed => "NotAllowed",
            #[cfg(feature = "sqlite")]
            ErrorKind::SqlFailed => "SqlFailed",
            ErrorKind::ActorFailed => "ActorFailed",
            ErrorKind::CallCycle => "CallCycle",
        }
    }

    /// An error of this kind. `why` is one lower-case sentence that sets what was wanted against what came.
    #[cold]
    pub(crate) fn because(self, why: impl Into<String>) -> Error {
        Error(Object::new()).with("err", self.name()).with("why", why.into())
    }
}

/// An error object under construction.
#[derive(Clone)]
pub(crate) struct Error(Object);

impl Error {
    pub(crate) fn with(mut self, key: &str, detail: impl Into<Value>) -> Error {
        self.0.insert(key.into(), detail.into());
        self
    }

    pub(crate) fn why(&self) -> &str {
        self.0.get_str("why").and_then(Value::as_str).unwrap_or_default()
    }

    /// Says what to try.
    pub(crate) fn hint(self, hint: impl Into<String>) -> Error {
        self.with("hint", hint.into())
    }

    /// Says what else to try.
    pub(crate) fn add_hint(self, hint: &str) -> Error {
        let hints: Vec<_> =
            self.0.get_str("hint").and_then(Value::as_str).into_iter().chain([hint]).collect();
        let hints = hints.join("; ");
        self.hint(hints)
    }
}

impl From<Error> for Value {
    fn from(error: Error) -> Value {
        Value::Object(error.0)
    }
}
