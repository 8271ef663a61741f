//! A folder of files for the binary to work in.

use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::{Run, command, finish};

/// It is removed when this is dropped.
pub struct Project(pub PathBuf);

impl Project {
    /// From paths and texts.
    pub fn new(files: &[(&str, &str)]) -> Project {
        static COUNT: AtomicUsize = AtomicUsize::new(0);
        let name = format!("project-{}-{}", std::process::id(), COUNT.fetch_add(1, Ordering::Relaxed));
        let project = Project(PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join(name));
        std::fs::create_dir_all(&project.0).unwrap();
        files.iter().for_each(|(path, text)| project.write(path, text));
        project
    }

    pub fn write(&self, path: &str, content: impl AsRef<[u8]>) {
        let path = self.0.join(path);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, content).unwrap();
    }

    /// Writes a file, and gives its whole path.
    pub fn file(&self, path: &str, text: &str) -> String {
        self.write(path, text);
        self.0.join(path).to_str().unwrap().to_owned()
    }

    pub fn jaspr(&self, arguments: &[&str]) -> Run {
        finish(command().current_dir(&self.0).args(arguments), "")
    }

    /// Evaluates `program` under `--simulate`, and asserts that the folder is as it was.
    #[track_caller]
    pub fn simulate(&self, options: &[&str], program: &str) -> Run {
        let before = self.survey();
        let run = self.jaspr(&[&["eval", "--simulate"], options, &[program]].concat());
        assert_eq!(self.survey(), before, "a simulation has changed real files: {program}");
        run
    }

    /// Evaluates `program` for real. Unless it has a child process, it must first do the same in a simulation.
    #[track_caller]
    pub fn eval_in_both_worlds(&self, program: &str) -> Run {
        let simulated = (!program.contains("jaspr.os.")).then(|| self.simulate(&[], program));
        let real = self.jaspr(&["eval", program]);
        if let Some(simulated) = simulated {
            let report = format!("{program}\nsimulated: {}\nreal: {}", simulated.errors, real.errors);
            assert_eq!((simulated.status, &simulated.output), (real.status, &real.output), "{report}");
            assert_eq!(simulated.errors.lines().count(), real.errors.lines().count(), "{report}");
            // A log's lines have times in them.
            assert!(
                real.status == 0 || simulated.errors.lines().next() == real.errors.lines().next(),
                "{report}"
            );
        }
        real
    }

    /// Each path in the folder, with its size and the time of its last change.
    fn survey(&self) -> Vec<(PathBuf, u64, i64, i64)> {
        let (mut waiting, mut found) = (vec![self.0.clone()], Vec::new());
        while let Some(path) = waiting.pop() {
            let metadata = path.symlink_metadata().unwrap();
            if metadata.is_dir() {
                waiting.extend(path.read_dir().unwrap().map(|entry| entry.unwrap().path()));
            }
            found.push((path, metadata.len(), metadata.ctime(), metadata.ctime_nsec()));
        }
        found.sort();
        found
    }
}

impl Drop for Project {
    fn drop(&mut self) {
        let _ = std::fs::remove_dir_all(&self.0);
    }
}

#[track_caller]
pub fn assert_has(text: &str, phrases: &[&str]) {
    for phrase in phrases {
        assert!(text.contains(phrase), "wanted {phrase:?} in:\n{text}");
    }
}
