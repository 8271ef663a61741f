//! What the host is told when something fails, and what a host function fails with.

use std::fmt;
use std::sync::Arc;

use super::Value;
use super::engine::Shared;
use crate::engine::report;
use crate::runtime::Escape;
use crate::syntax::{self, Diagnostic, Sources};
use crate::value::Object;

/// A result whose error is an [`Error`] unless it says otherwise.
///
/// ```
/// fn halve((number,): (u32,)) -> jaspr::Result<u32> {
///     Ok(number / 2)
/// }
/// let builder = jaspr::Engine::builder().function("halve", halve);
/// ```
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an evaluation or a conversion has no result. From a host function, it is thrown in the program.
///
/// ```
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> jaspr::Result<()> {
/// # let engine = jaspr::Engine::new()?;
/// let error = engine.eval::<()>("(throw {err: 'Empty, why: \"no stock\"})").await.unwrap_err();
/// assert_eq!(error.to_string(), "<eval>:1:1: Empty: no stock");
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Error(Box<Details>);

#[derive(Clone)]
struct Details {
    kind: ErrorKind,
    name: String,
    message: String,
    value: Value,
    location: Option<Location>,
    report: String,
}

/// The ways to fail.
///
/// ```
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> jaspr::Result<()> {
/// # let engine = jaspr::Engine::new()?;
/// let error = engine.eval::<()>("(exit! 3)").await.unwrap_err();
/// assert_eq!(error.kind(), jaspr::ErrorKind::Exit(3));
/// # Ok(()) }
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A throw that nothing caught, be it the program's, the runtime's or a host function's.
    Throw,
    /// The program called `exit!` with this status.
    Exit(u8),
    /// The evaluation waits for something that nothing can ever provide.
    Deadlock,
    /// The source could not be read or linked, so none of it ran.
    Source,
    /// A value does not fit the Rust type, or belongs to another engine.
    Conversion,
    /// The engine or its tokio runtime is gone, or the channel is closed.
    Closed,
    /// The engine could not be built.
    Setup,
}

/// A place in source text.
///
/// ```
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> jaspr::Result<()> {
/// # let engine = jaspr::Engine::new()?;
/// let error = engine.eval::<()>("(inc\n  nothing)").await.unwrap_err();
/// let jaspr::Location { file, line, column, .. } = error.location().unwrap();
/// assert_eq!((file.as_str(), *line, *column), ("<eval>", 2, 3));
/// # Ok(()) }
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Location {
    /// The name that the source was given, or its path.
    pub file: String,
    /// From 1.
    pub line: usize,
    /// From 1, in characters.
    pub column: usize,
}

impl Error {
    /// An error that is thrown as `{err: name, why: message}`.
    ///
    /// ```
    /// let error = jaspr::Error::new("BadNumber", "x".parse::<u8>().unwrap_err());
    /// assert_eq!(error.to_string(), "BadNumber: invalid digit found in string");
    /// ```
    pub fn new(name: &str, message: impl fmt::Display) -> Error {
        Error::of_kind(ErrorKind::Throw, name, message)
    }

    /// An error that is thrown as `value`.
    ///
    /// ```
    /// let error = jaspr::Error::throw(jaspr::Value::new(404)?);
    /// assert_eq!(error.value().to::<u16>()?, 404);
    /// # Ok::<(), jaspr::Error>(())
    /// ```
    pub fn throw(value: Value) -> Error {
        Error::reported(ErrorKind::Throw, &Diagnostic::of_thrown(&value.inner), &Sources::default())
            .holding(value)
    }

    /// In what way it failed.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> jaspr::Result<()> {
    /// # let engine = jaspr::Engine::new()?;
    /// let error = engine.eval::<()>("(recv! (chan!))").await.unwrap_err();
    /// assert_eq!(error.kind(), jaspr::ErrorKind::Deadlock);
    /// # Ok(()) }
    /// ```
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The error's `err`, such as `NoBinding` or `LimitExceeded`. It is `Uncaught` for a value that has none.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> jaspr::Result<()> {
    /// # let engine = jaspr::Engine::new()?;
    /// assert_eq!(engine.eval::<()>("(1").await.unwrap_err().name(), "SyntaxError");
    /// # Ok(()) }
    /// ```
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// The error's `why`: one sentence.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> jaspr::Result<()> {
    /// # let engine = jaspr::Engine::new()?;
    /// assert_eq!(engine.eval::<()>("x").await.unwrap_err().message(), "`x` is not bound");
    /// # Ok(()) }
    /// ```
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// What was thrown. For an error of another kind, an object with its `err` and `why`.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> jaspr::Result<()> {
    /// # let engine = jaspr::Engine::new()?;
    /// let error = engine.eval::<()>("(throw '[1 2])").await.unwrap_err();
    /// assert_eq!(error.value().to::<[u8; 2]>()?, [1, 2]);
    /// # Ok(()) }
    /// ```
    pub fn value(&self) -> &Value {
        &self.0.value
    }

    /// Where in the source it happened, if it did there.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> jaspr::Result<()> {
    /// # let engine = jaspr::Engine::new()?;
    /// let error = engine.load("rules.jaspr", "a: 1\nb: (a 2 3)").await.unwrap_err();
    /// assert_eq!(error.location().unwrap().to_string(), "rules.jaspr:2:4");
    /// # Ok(()) }
    /// ```
    pub fn location(&self) -> Option<&Location> {
        self.0.location.as_ref()
    }

    /// The whole report as the `jaspr` command prints it, with the source line, the calls and a hint.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> jaspr::Result<()> {
    /// # let engine = jaspr::Engine::new()?;
    /// let error = engine.eval::<()>("(revers '[1 2])").await.unwrap_err();
    /// assert!(error.report().contains("did you mean `reverse`?"));
    /// # Ok(()) }
    /// ```
    pub fn report(&self) -> &str {
        &self.0.report
    }

    pub(super) fn reported(kind: ErrorKind, diagnostic: &Diagnostic, sources: &Sources) -> Error {
        let (name, message) = (diagnostic.kind.clone(), diagnostic.message.clone());
        let value: Object = [("err", &name), ("why", &message)]
            .into_iter()
            .map(|(key, text)| (key.into(), text.as_str().into()))
            .collect();
        let mut places =
            std::iter::once(diagnostic.place).chain(diagnostic.related.iter().map(|(place, _)| *place));
        let location = places
            .find_map(|place| sources.locate(place))
            .map(|syntax::Location { file, line, column }| Location { file, line, column });
        let (value, report) = (Value::of_data(value.into()), diagnostic.render(sources, false));
        Error(Box::new(Details { kind, name, message, value, location, report }))
    }

    fn holding(mut self, value: Value) -> Error {
        self.0.value = value;
        self
    }

    pub(super) fn of_kind(kind: ErrorKind, name: &str, message: impl fmt::Display) -> Error {
        Error::reported(kind, &Diagnostic::new(name, message.to_string()), &Sources::default())
    }

    pub(super) fn of_escape(escape: &Escape, shared: &Arc<Shared>) -> Error {
        match escape {
            Escape::Exit(status) => Error::of_kind(
                ErrorKind::Exit(*status),
                "Exit",
                format!("the program exited with status {status}"),
            ),
            Escape::Throw { value, trace } => {
                Error::reported(ErrorKind::Throw, &report::uncaught(value, trace), shared.engine.sources())
                    .holding(Value::of_engine(value.clone(), &Arc::downgrade(shared)))
            }
        }
    }

    pub(super) fn closed() -> Error {
        Error::of_kind(
            ErrorKind::Closed,
            "Cancelled",
            "the engine has been dropped, or its tokio runtime has",
        )
    }

    pub(super) fn conversion(message: impl fmt::Display) -> Error {
        Error::of_kind(ErrorKind::Conversion, "BadValue", message)
    }

    pub(super) fn setup(message: impl fmt::Display) -> Error {
        Error::of_kind(ErrorKind::Setup, "BadSetup", message)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(location) = self.location() {
            write!(formatter, "{location}: ")?;
        }
        write!(formatter, "{}: {}", self.name(), self.message())
    }
}

/// The report, since this is what `unwrap` and a failing `main` print.
impl fmt::Debug for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.report())
    }
}

impl std::error::Error for Error {}

impl fmt::Display for Location {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}:{}:{}", self.file, self.line, self.column)
    }
}
