//! The ways to the world outside that a host can open.

use crate::library;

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
    /// `jaspr.os.stdin!`.
    StandardInput,
    /// `jaspr.net`: TCP.
    Net,
    /// `jaspr.http`: servers and clients. It needs the `http` feature.
    #[cfg(feature = "http")]
    Http,
    /// `jaspr.nats`: any server, and any file as credentials for it. It needs the `nats` feature.
    #[cfg(feature = "nats")]
    Nats,
}

impl Grant {
    pub(super) fn in_library(self) -> library::Grant {
        match self {
            Grant::File => library::Grant::File,
            Grant::Os => library::Grant::Os,
            Grant::StandardInput => library::Grant::StandardInput,
            Grant::Net => library::Grant::Net,
            #[cfg(feature = "http")]
            Grant::Http => library::Grant::Http,
            #[cfg(feature = "nats")]
            Grant::Nats => library::Grant::Nats,
        }
    }

    pub(super) fn needs_io_driver(self) -> bool {
        !matches!(self, Grant::File | Grant::StandardInput)
    }
}
