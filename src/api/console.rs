//! Where an embedded program's lines go.

use std::io::{self, Write};

use super::function::contain_panic;
use crate::library::Blocking;
use crate::vm::{Console, Stream};

/// Which stream a program printed a line to.
///
/// ```
/// use jaspr::{Engine, Output};
/// let builder = Engine::builder().console(|output, line| match output {
///     Output::Error => eprintln!("script: {line}"),
///     _ => println!("script: {line}"),
/// });
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Output {
    /// That of `print!`.
    Standard,
    /// That of `eprint!`, `inspect!`, `jaspr.log` and reports of throws in the background.
    Error,
}

pub(super) struct Callback<F>(pub(super) F);

impl<F: Fn(Output, &str) + Send + Sync> Console for Callback<F> {
    fn write_line(&self, stream: Stream, line: &str) -> io::Result<()> {
        let output = if stream == Stream::Output { Output::Standard } else { Output::Error };
        contain_panic(|| self.0(output, line.strip_suffix('\n').unwrap_or(line))).map_err(io::Error::other)
    }
}

/// The standard output and standard error of the process.
pub(super) struct Inherited;

impl Console for Inherited {
    fn write_line(&self, stream: Stream, line: &str) -> io::Result<()> {
        match stream {
            Stream::Output => Blocking(io::stdout().lock()).write_all(line.as_bytes()),
            Stream::Error => Blocking(io::stderr().lock()).write_all(line.as_bytes()),
        }
    }
}
