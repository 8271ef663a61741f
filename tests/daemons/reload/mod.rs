//! Reloading in place: `jaspr reload`, `:reload` and `jaspr run --reload`.

#[cfg(feature = "sqlite")]
mod durable;
mod failures;
mod freeing;
mod functions;
mod modules;
mod saving;
mod supervisors;
mod values;

use crate::common::daemon::Daemon;
use crate::common::project::Project;
use crate::common::{Run, command, jaspr};

/// The `$main` of a program that only has to stay up.
const IDLE: &str = "\n$main: (seq (print! \"ready\") (sleep 1e9))";

/// A program that runs `main.jaspr` with a control socket.
struct Service {
    daemon: Daemon,
    socket: String,
    project: Project,
    /// Not in the project's folder, whose path may be too long for a socket.
    _folder: tempfile::TempDir,
}

impl Service {
    fn start(files: &[(&str, &str)], options: &[&str]) -> Service {
        let (project, folder) = (Project::new(files), tempfile::tempdir().unwrap());
        let socket = folder.path().join("control").to_str().unwrap().to_owned();
        let daemon = Daemon::of(
            command().current_dir(&project.0).args(["--control", &socket]).args(options).arg("main.jaspr"),
        );
        daemon.line_with("ready");
        Service { daemon, socket, project, _folder: folder }
    }

    fn of(main: &str) -> Service {
        Service::start(&[("main.jaspr", main)], &[])
    }

    fn idle(definitions: &str) -> Service {
        Service::of(&format!("{definitions}{IDLE}"))
    }

    /// Replaces the one `old` in `file`.
    #[track_caller]
    fn edit(&self, file: &str, old: &str, new: &str) {
        let text = std::fs::read_to_string(self.project.0.join(file)).unwrap();
        assert_eq!(text.matches(old).count(), 1, "{old:?} in:\n{text}");
        self.project.write(file, text.replace(old, new));
    }

    fn try_to_reload(&self) -> Run {
        jaspr(&["reload", "--timeout=60", &self.socket], "")
    }

    /// The lines of the report, with single spaces.
    #[track_caller]
    fn reload(&self) -> Vec<String> {
        let run = self.try_to_reload();
        assert_eq!((run.status, run.errors.as_str()), (0, ""));
        run.output.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect()
    }

    /// Edits the main file, and reloads.
    #[track_caller]
    fn change(&self, old: &str, new: &str) -> Vec<String> {
        self.edit("main.jaspr", old, new);
        self.reload()
    }

    fn try_to_evaluate(&self, input: &str) -> Run {
        jaspr(&["attach", &self.socket, "--eval", input], "")
    }

    #[track_caller]
    fn value(&self, input: &str) -> String {
        let run = self.try_to_evaluate(input);
        assert_eq!((run.status, run.errors.as_str()), (0, ""), "{input}");
        run.output.trim_end().to_owned()
    }

    fn session(&self) -> Daemon {
        Daemon::start(&["attach", &self.socket])
    }

    /// How many texts the program holds. Old code holds the one that it is from.
    fn source_files(&self) -> usize {
        let statistics = self.value(":stats");
        statistics.lines().find_map(|line| line.strip_prefix("source files")).unwrap().trim().parse().unwrap()
    }
}
