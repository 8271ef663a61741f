//! A folder of files for the binary to work in.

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
