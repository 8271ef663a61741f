//! Guest languages: other languages that run on Jaspr's values, fibers and limits.
//!
//! A guest is a folder here, behind a Cargo feature of its name, with a [`Guest`] for each of its
//! notations in [`GUESTS`]. That alone gives it `--lang`, its file endings, `$import`, `--watch` and the embedding API.
//! The layers below know nothing of guests: to them a guest's file is the module `{value: FORM}`, which
//! [`as_module`] makes, and whose form calls a native that starts the guest's [`Routine`].
//!
//! What every guest keeps to:
//!
//! - **Text** comes as a [`Source`], already decoded, without a byte-order mark and with LF line ends.
//!   `source.place(offset)` is the place of a byte. Text that cannot be read is a [`Diagnostic`] of the kind
//!   `SyntaxError` with a place, and exits 2. [`json::read`] reads JSON with places.
//! - **An error** is a throw, `Step::throw(value, place)`, so Jaspr can catch it, and uncaught it exits 1 and
//!   shows the place. An object with `err` and `why` reads well as it is; see [`Guest::describe`] for others.
//!   A Jaspr handler may answer a throw, and the routine is then resumed with that answer.
//! - **Time** is shared by returning from `resume`: a fiber is preempted, cancelled and measured only between
//!   two steps. Nothing recurses on the native stack without a bound, not even a `Drop`.
//! - **Values** that leave are Jaspr's, with a guest's function as a Jaspr function. Those that come in, as
//!   arguments or as the answer to a `Step::call`, may hold promises until they have been through `Step::resolve`.
//! - **Nothing is set up** before a program of the guest is read.

#[cfg(feature = "_evaluator")]
mod evaluator;
#[cfg(feature = "glisp")]
mod glisp;
#[cfg(feature = "guira")]
mod guira;
pub(crate) mod json;
#[cfg(feature = "jspr")]
mod jspr;
#[cfg(feature = "kenpali")]
mod kenpali;
mod warnings;

use std::sync::Arc;

use self::warnings::Warnings;
use crate::syntax::{Diagnostic, Source};
use crate::value::{Handle, Object, Resource, Value};
use crate::vm::{Interrupt, Native, Routine};

/// The guests of this build.
pub(crate) static GUESTS: &[&dyn Guest] = &[
    #[cfg(feature = "kenpali")]
    &kenpali::Kenpali::Json,
    #[cfg(feature = "kenpali")]
    &kenpali::Kenpali::Code,
    #[cfg(feature = "jspr")]
    &jspr::Jspr,
    #[cfg(feature = "guira")]
    &guira::Guira,
    #[cfg(feature = "glisp")]
    &glisp::Glisp,
];

/// The front end of one language.
pub(crate) trait Guest: Sync {
    /// What `--lang` calls it.
    fn name(&self) -> &'static str;

    /// How the names of its files end, in lower case and with the dot.
    fn endings(&self) -> &'static [&'static str];

    /// The program, in whatever shape [`start`](Self::start) wants: a tree of the guest's own goes in a
    /// [`Handle`]. It is read once and may be started by many engines, so it holds no state of a run.
    fn read(&self, source: &Arc<Source>) -> Result<Value, Diagnostic> {
        json::read(source, &mut Warnings::default())
    }

    /// One run of a program that [`read`](Self::read) gave.
    fn start(&self, program: &Value, purpose: Purpose) -> Box<dyn Routine>;

    /// What `jaspr convert` prints: one line of JSON, without its end.
    fn convert(&self, source: &Arc<Source>) -> Result<String, Diagnostic> {
        as_line(&self.read(source)?)
    }

    /// Whether its programs can print. If they cannot, `jaspr run` prints the result, as `jaspr eval` does.
    fn can_print(&self) -> bool {
        false
    }

    /// The report for a value that a program threw and nothing caught, if it is not the one that Jaspr would
    /// give. `site` is the source and the offset of the throw. The places that it lacks are added to it.
    fn describe(&self, _thrown: &Value, _site: Option<(&Source, usize)>) -> Option<Diagnostic> {
        None
    }

    /// What is likely to be wrong with a program, though it can run. Each run begins by writing these.
    fn warnings(&self, _program: &Value) -> Vec<Diagnostic> {
        Vec::new()
    }

    /// What is doubtful but may well be meant, so that only `jaspr check` tells of it.
    fn remarks(&self, _program: &Value) -> Vec<Diagnostic> {
        Vec::new()
    }

    /// Whether [`mistake`](Self::mistake) looks for any.
    fn finds_mistakes(&self) -> bool {
        false
    }

    /// What `jaspr check` can tell is wrong with a program that reads, without running it.
    fn mistake(&self, _program: &Value) -> Option<Diagnostic> {
        None
    }
}

/// What a run is to be done with.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// The result as a Jaspr value: for `$import`, for a host, and for a `jaspr run` that ignores it.
    Value,
    /// A string: the line of JSON, without its end, that `jaspr eval` prints for the result.
    Print,
}

/// The guest that `--lang` calls `name`.
pub(crate) fn named(name: &str) -> Option<&'static dyn Guest> {
    GUESTS.iter().copied().find(|guest| guest.name() == name)
}

/// The guest whose files have names like this one.
pub(crate) fn of_file(name: &str) -> Option<&'static dyn Guest> {
    let name = name.to_ascii_lowercase();
    GUESTS.iter().copied().find(|guest| guest.endings().iter().any(|ending| name.ends_with(ending)))
}

/// The Jaspr form that runs the program in `source`. No line of the program makes this call, so it has no place,
/// and is to be given none: a trace would show that as a caller.
pub(crate) fn as_form(
    guest: &'static dyn Guest,
    source: &Arc<Source>,
    purpose: Purpose,
) -> Result<Value, Diagnostic> {
    let launch = Handle::new(Launch { guest, program: guest.read(source)?, source: source.clone(), purpose });
    let start = Value::from(vec!["".into(), Value::Native(&START)]);
    Ok(vec![start, Value::Handle(launch)].into())
}

/// The module that `source` stands for, if its name is that of a guest's file.
pub(crate) fn as_module(source: &Arc<Source>) -> Option<Result<Value, Diagnostic>> {
    let form = as_form(of_file(source.name())?, source, Purpose::Value);
    Some(form.map(|form| Object::from_iter([("value".into(), form)]).into()))
}

/// The library's function that writes a line to `stream`.
fn printer(stream: crate::vm::Stream) -> Value {
    let name = if stream == crate::vm::Stream::Output { "print!" } else { "eprint!" };
    let Some(crate::library::Entry::Constant(function)) = crate::library::find(name) else {
        unreachable!("the library has both")
    };
    function
}

fn as_line(program: &Value) -> Result<String, Diagnostic> {
    crate::value::json_line(program).map_err(|error| Diagnostic::of_thrown(&error.into()))
}

/// A program inside a form, where the compiler leaves it alone.
struct Launch {
    guest: &'static dyn Guest,
    program: Value,
    source: Arc<Source>,
    purpose: Purpose,
}

impl Resource for Launch {
    fn kind(&self) -> &'static str {
        "program"
    }
}

static START: Native = Native::new("$start-guest", 1, 1, |call| {
    let Launch { guest, program, source, purpose } = call.resource(0, "a program")?;
    Err(Interrupt::Run(warnings::before(guest.start(program, *purpose), &guest.warnings(program), source)))
});
