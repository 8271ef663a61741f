//! A file that an option names, which is opened before a run and written after it.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use super::Status;
use super::printing::{fail, misuse, refuse};
use crate::library::{Blocking, descriptor_named, open_to_write};
use crate::module::is_markdown;
use crate::syntax::{Diagnostic, Sources};
use crate::tools::explore::{Story, write_trace};

pub(super) struct OutputFile {
    path: PathBuf,
    file: File,
}

impl OutputFile {
    /// What the file holds stays until it is written.
    pub(super) fn open(option: &str, path: Option<&Path>) -> Result<Option<OutputFile>, Status> {
        let Some(path) = path else { return Ok(None) };
        if path.exists()
            && (is_markdown(path) || path.extension().is_some_and(|extension| extension == "jaspr"))
        {
            let why = format!("{option} would overwrite the source file {}", path.display());
            return Err(misuse(&why, &format!("the file to write comes right after {option}")));
        }
        match open_to_write(path, File::options().write(true).create(true).truncate(false)) {
            Ok(file) => Ok(Some(OutputFile { path: path.to_owned(), file })),
            Err(cause) => {
                let hint = format!("give {option} a file in a folder that exists and can be written");
                Err(refuse(&unwritable(path, &cause).hint(hint), &Sources::default()))
            }
        }
    }

    pub(super) fn write(
        &self,
        fill: impl FnOnce(&mut BufWriter<Blocking<&File>>) -> io::Result<()>,
    ) -> Result<(), Status> {
        let write = || {
            // A pipe or a device has no length, and what is in a file that we were started with is not ours.
            if descriptor_named(&self.path).is_none() && self.file.metadata()?.is_file() {
                self.file.set_len(0)?;
            }
            let mut writer = BufWriter::new(Blocking(&self.file));
            fill(&mut writer)?;
            writer.flush()
        };
        write().map_err(|cause| fail(&unwritable(&self.path, &cause)))
    }

    pub(super) fn write_trace(&self, stories: &[Story]) -> Result<(), Status> {
        self.write(|writer| write_trace(stories, &self.path, writer))
    }
}

fn unwritable(path: &Path, cause: &io::Error) -> Diagnostic {
    Diagnostic::new("WriteFailed", format!("could not write {}: {cause}", path.display()))
}
