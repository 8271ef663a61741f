//! The options that limit a program, or shut it off from the world outside.

use std::path::Path;
use std::time::Duration;

use super::units::{parse_milliseconds, parse_size};
use crate::engine::Confinement;
use crate::library::{Grant, Grants};
use crate::module::Imports;
use crate::vm::Limits;

#[derive(clap::Args, Clone, Copy)]
pub(super) struct Confining {
    /// End a program that holds more memory than this, such as 200M or 2G
    #[arg(long, global = true, value_name = "SIZE", value_parser = parse_size)]
    pub(super) max_memory: Option<usize>,
    /// End a program that has more fibers alive at once [default: 12000000]
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    max_fibers: Option<u64>,
    /// End a program that runs for longer than so many milliseconds of real time
    #[arg(long, global = true, value_name = "MS", value_parser = parse_milliseconds)]
    pub(super) time_limit: Option<Duration>,
    /// Withhold files, the network, processes and the environment
    #[arg(long, global = true)]
    sandbox: bool,
    /// Interpret everything, and make no native code
    #[arg(long, global = true)]
    no_jit: bool,
}

impl Confining {
    pub(super) fn confinement(&self) -> Confinement {
        let fibers = self.max_fibers.unwrap_or(Limits::default().fibers);
        Confinement {
            // Like the arguments, standard input is what the operator chose to hand over.
            grants: if self.sandbox { Grants::NONE.with(Grant::StandardInput) } else { Grants::ALL },
            imports: self.imports(None),
            limits: Limits {
                memory: self.max_memory,
                fibers,
                time: self.time_limit,
                allows_native_code: !self.no_jit,
            },
        }
    }

    /// What the program in `file` may import. A sandbox keeps it to its own folder, if it has one.
    pub(super) fn imports(&self, file: Option<&Path>) -> Imports {
        let folders = self.sandbox.then(|| {
            let file = file.and_then(|file| file.canonicalize().ok()).filter(|file| file.is_file());
            file.as_deref().and_then(Path::parent).map(Path::to_owned).into_iter().collect()
        });
        Imports { folders, translator: crate::guest::as_module, unsaved: None }
    }

    /// The options as they would be typed again.
    pub(super) fn words(&self) -> impl Iterator<Item = String> {
        let words = [
            self.max_memory.map(|bytes| format!("--max-memory {bytes}")),
            self.max_fibers.map(|count| format!("--max-fibers {count}")),
            self.time_limit.map(|time| format!("--time-limit {}", time.as_secs_f64() * 1e3)),
            self.sandbox.then(|| "--sandbox".to_owned()),
        ];
        words.into_iter().flatten()
    }
}
