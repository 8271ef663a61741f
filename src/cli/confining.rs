//! The options that limit a program, or shut it off from the world outside.

use std::path::Path;

use crate::engine::Confinement;
use crate::library::{Grant, Grants};
use crate::module::Imports;
use crate::vm::Limits;

#[derive(clap::Args, Clone, Copy)]
pub(super) struct Confining {
    /// End a program that has more fibers alive at once [default: 12000000]
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    max_fibers: Option<u64>,
    /// Withhold files, the network, processes and the environment
    #[arg(long, global = true)]
    sandbox: bool,
}

impl Confining {
    pub(super) fn confinement(&self) -> Confinement {
        let fibers = self.max_fibers.unwrap_or(Limits::default().fibers);
        Confinement {
            // Like the arguments, standard input is what the operator chose to hand over.
            grants: if self.sandbox { Grants::NONE.with(Grant::StandardInput) } else { Grants::ALL },
            imports: self.imports(None),
            limits: Limits { fibers },
        }
    }

    /// What the program in `file` may import. A sandbox keeps it to its own folder, if it has one.
    pub(super) fn imports(&self, file: Option<&Path>) -> Imports {
        if !self.sandbox {
            return Imports::Anywhere;
        }
        let file = file.and_then(|file| file.canonicalize().ok()).filter(|file| file.is_file());
        Imports::Within(file.as_deref().and_then(Path::parent).map(Path::to_owned).into_iter().collect())
    }

    /// The options as they would be typed again.
    pub(super) fn words(&self) -> impl Iterator<Item = String> {
        let words = [
            self.max_fibers.map(|count| format!("--max-fibers {count}")),
            self.sandbox.then(|| "--sandbox".to_owned()),
        ];
        words.into_iter().flatten()
    }
}
