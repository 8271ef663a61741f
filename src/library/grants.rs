//! Which of the library's ways to the world outside one engine may use.
//!
//! Code gets hold of a native only by looking up its name, the library's own code included, and each
//! engine looks names up for itself. So it is enough to answer that lookup with a stand-in that throws.
//! A native is judged by the table that it is in, so a new one is withheld along with its neighbours.

use std::sync::LazyLock;

use hashbrown::HashMap;

use super::{CATALOGUE, Entry, io, is_private};
use crate::value::ErrorKind;
use crate::vm::{Call, Native, NativeResult, World};

/// A part of the library that does I/O. Without its grant, a function throws `NotAllowed`.
///
/// ```
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> jaspr::Result<()> {
/// let engine = jaspr::Engine::builder().grant(jaspr::Grant::File).build()?;
/// assert!(engine.eval::<bool>("(jaspr.file.exists?! \".\")").await?);
/// # Ok(()) }
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Grant {
    /// `jaspr.file`: every file that the process can reach.
    File,
    /// `jaspr.os`: child processes, signals and the environment. A child can do all that the user can.
    Os,
    /// `jaspr.os.stdin!` and `jaspr.os.json-lines!`.
    StandardInput,
    /// `jaspr.net`: sockets. Files of certificates and keys need [`Grant::File`] too.
    Net,
    /// `jaspr.http`: servers and clients. It needs the `http` feature, and `File` for whatever names a file.
    #[cfg(feature = "http")]
    Http,
    /// `jaspr.nats`: any server, and any file as credentials for it. It needs the `nats` feature.
    #[cfg(feature = "nats")]
    Nats,
    /// `jaspr.sqlite`: any file that the process can reach, as a database. It needs the `sqlite` feature.
    #[cfg(feature = "sqlite")]
    Sqlite,
}

impl Grant {
    pub(crate) fn needs_io_driver(self) -> bool {
        match self {
            Grant::File | Grant::StandardInput => false,
            #[cfg(feature = "sqlite")]
            Grant::Sqlite => false,
            _ => true,
        }
    }
}

static GUARDED: &[(Grant, &[Native])] = &[
    // One to a line.
    (Grant::File, io::file::NATIVES),
    (Grant::File, io::follow::NATIVES),
    (Grant::File, io::glob::NATIVES),
    (Grant::File, io::watch::NATIVES),
    (Grant::File, io::writing::NATIVES),
    #[cfg(feature = "formats")]
    (Grant::File, super::formats::csv::rows::NATIVES),
    (Grant::Os, io::os::NATIVES),
    (Grant::Os, io::process::NATIVES),
    (Grant::StandardInput, io::input::NATIVES),
    (Grant::Net, io::net::NATIVES),
    #[cfg(feature = "http")]
    (Grant::Http, super::http::NATIVES),
    #[cfg(feature = "nats")]
    (Grant::Nats, super::nats::NATIVES),
    #[cfg(feature = "sqlite")]
    (Grant::Sqlite, super::sqlite::NATIVES),
];

/// The natives that need a grant.
pub(super) fn guarded() -> impl Iterator<Item = &'static Native> {
    GUARDED.iter().flat_map(|(_, natives)| *natives)
}

/// By the name of each guarded native: what it needs, and a native of its arity that throws.
static REFUSALS: LazyLock<HashMap<&'static str, (Grant, Native)>> = LazyLock::new(|| {
    let refusal = |real: &Native| Native::new(public_name(real.name), real.fewest, real.most, Grants::refuse);
    let tables = GUARDED.iter();
    tables.flat_map(|(grant, all)| all.iter().map(move |real| (real.name, (*grant, refusal(real))))).collect()
});

/// The name by which programs know a native: its own, or that of the function which wraps it.
fn public_name(native: &'static str) -> &'static str {
    let wraps = |entry: &Entry| matches!(entry, Entry::Function { source, .. } if source.contains(native));
    let wrappers = CATALOGUE.values.iter().filter(|(_, entry)| is_private(native) && wraps(entry));
    wrappers.map(|(name, _)| *name).min().unwrap_or(native)
}

/// A set of [`Grant`]s.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Grants(u8);

impl Grants {
    pub(crate) const NONE: Grants = Grants(0);
    pub(crate) const ALL: Grants = Grants(u8::MAX);

    pub(crate) const fn with(self, grant: Grant) -> Grants {
        Grants(self.0 | 1 << grant as u8)
    }

    /// Those of an engine, for a native whose needs depend on its arguments.
    pub(crate) fn of(world: &World) -> Grants {
        *world.parts.get_or(|| Grants::NONE)
    }

    pub(crate) fn has(self, grant: Grant) -> bool {
        self.with(grant) == self
    }

    /// The body of a native that is withheld.
    pub(crate) fn refuse(call: &mut Call) -> NativeResult {
        let name = call.name();
        Err(ErrorKind::NotAllowed
            .because(format!("`{name}` is not allowed in this sandbox"))
            .with("name", name)
            .hint("whoever runs the program must grant its module, or leave out --sandbox")
            .into())
    }

    /// `native` itself, unless it is withheld.
    pub(crate) fn screen(self, native: &'static Native) -> &'static Native {
        if self == Grants::ALL {
            return native;
        }
        match REFUSALS.get(native.name) {
            Some((needed, refusal)) if !self.has(*needed) => refusal,
            _ => native,
        }
    }
}
