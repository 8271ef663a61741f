//! When and how the subcommands show warnings.

use std::path::{Path, PathBuf};

use hashbrown::HashSet;

use super::Status;
use super::console::Terminal;
use super::options::Options;
use super::printing::misuse;
use super::style::has_colour;
use crate::module::Program;
use crate::syntax::Sources;
use crate::tools::checking::warnings::{Warning, of_program};
use crate::vm::{Console, Stream};

/// Those that come with a run or with the tests of a file. More would push its own output off the screen.
const MAX_SHOWN: usize = 20;

/// When a run shows its warnings. They are not looked for until then.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Moment {
    Start,
    Failure,
    Never,
}

impl Moment {
    pub(super) fn of(options: &Options) -> Moment {
        match options.no_warnings {
            true => Moment::Never,
            false if Terminal.is_terminal(Stream::Error) => Moment::Start,
            false => Moment::Failure,
        }
    }
}

/// The option of `check` and `test`.
#[derive(clap::Args)]
pub(super) struct Denial {
    /// Fail if there is a warning
    #[arg(long)]
    deny_warnings: bool,
}

impl Denial {
    /// Whether a warning is a failure.
    pub(super) fn applies(&self, options: &Options) -> Result<bool, Status> {
        if self.deny_warnings && options.no_warnings {
            return Err(misuse("--deny-warnings cannot be used with --no-warnings", "leave one of them out"));
        }
        Ok(self.deny_warnings)
    }
}

/// Whole lines, for standard error.
pub(super) fn describe(warnings: &[Warning], sources: &Sources) -> String {
    let colour = has_colour(&std::io::stderr());
    let shown = warnings.iter().take(MAX_SHOWN).map(|it| it.report.render_warning(sources, colour) + "\n");
    let rest = (warnings.len() > MAX_SHOWN).then(|| {
        format!("note: these are the first {MAX_SHOWN} of {} warnings; see `jaspr check`\n", warnings.len())
    });
    shown.chain(rest).collect()
}

pub(super) fn show(warnings: &[Warning], sources: &Sources) {
    // With standard error gone there is nobody left to tell.
    let _ = Terminal.write_line(Stream::Error, &describe(warnings, sources));
}

/// The warnings that have been shown. Those of a module that several programs import are shown once.
#[derive(Default)]
pub(super) struct Shown(HashSet<(PathBuf, usize, String)>);

impl Shown {
    pub(super) fn show_new(&mut self, program: &Program) {
        let mut warnings = of_program(program);
        warnings.retain(|Warning { report, .. }| {
            program.sources.find(report.place).is_some_and(|(source, offset)| {
                let file = Path::new(source.name());
                self.0.insert((file.canonicalize().unwrap_or(file.into()), offset, report.kind.clone()))
            })
        });
        show(&warnings, &program.sources);
    }

    pub(super) fn count(&self) -> usize {
        self.0.len()
    }
}
