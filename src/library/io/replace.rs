//! Replacing a file's contents in one step.
//!
//! Invariant: at every moment, and after a crash, the path has all of the old bytes or all of the new.

use std::io::{self, Seek};
use std::path::{Path, PathBuf};

use super::attributes::{copy_attributes, copy_owner};
use super::disk::{self, File, Metadata, Temporary, directory_of, follow_links, sync_directory_of};

/// What a new file asks for, before the umask takes its share.
pub(super) const NEW_FILE_MODE: u32 = 0o666;

/// What a replacement has until it is given the permissions of the old file.
const PRIVATE_MODE: u32 = 0o600;

const TEMPORARY_PREFIX: &str = ".jaspr-write-";

/// Whether `path` is where a replacement is being prepared.
pub(super) fn is_temporary(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(TEMPORARY_PREFIX.as_bytes()))
}

pub(super) enum Outcome {
    Alike,
    WithOtherOwner,
}

pub(super) struct Failure {
    pub(super) cause: io::Error,
    /// What is in the way of replacing the file, if it would not be in the way of writing into it.
    pub(super) obstacle: Option<String>,
}

impl From<io::Error> for Failure {
    fn from(cause: io::Error) -> Failure {
        Failure { cause, obstacle: None }
    }
}

/// A whole replacement, for a caller that is no fiber.
pub(crate) fn replace_file(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let replace = async {
        let mut replacement = Replacement::begin(path, NEW_FILE_MODE).await?;
        replacement.file().write_all(bytes).await?;
        replacement.finish(|| true).await
    };
    disk::without_waiting(replace).map(drop).map_err(|failure| failure.cause)
}

/// The next contents of a file. To drop it leaves the file as it is.
pub(super) struct Replacement {
    plan: Plan,
    file: File,
    /// Where the system allows, the file is filled before it has a name, so that a crash leaves no litter.
    name: Option<Temporary>,
}

struct Plan {
    target: PathBuf,
    old: Option<Metadata>,
    mode: u32,
}

impl Replacement {
    /// `new_mode` is for a file that does not exist yet.
    pub(super) async fn begin(path: &Path, new_mode: u32) -> Result<Replacement, Failure> {
        let target = follow_links(path)?;
        let old = disk::metadata(&target).ok();
        let plan = Plan { mode: if old.is_some() { PRIVATE_MODE } else { new_mode }, target, old };
        // A rename would not ask whether the file is read-only. And an error from `tempfile` would name the
        // temporary file, so the usual ones are found here.
        if plan.old.is_some() {
            disk::check_writable(&plan.target)?;
        }
        disk::check_writable(plan.directory()).map_err(|cause| plan.explain(cause))?;
        let (file, name) = match Temporary::unnamed_file(plan.directory(), plan.mode) {
            Some(file) => (file, None),
            None => plan.create_named().await.map(|(file, name)| (file, Some(name)))?,
        };
        Ok(Replacement { plan, file, name })
    }

    pub(super) fn file(&mut self) -> &mut File {
        &mut self.file
    }

    /// Leaves the file as it is if `is_wanted` turns false while the bytes go to the disk.
    pub(super) async fn finish(self, is_wanted: impl Fn() -> bool) -> Result<Outcome, Failure> {
        let Replacement { mut plan, mut file, mut name } = self;
        // A stream may have taken hours, in which the file was made or given other permissions.
        plan.old = disk::metadata(&plan.target).ok().filter(Metadata::is_file).or(plan.old);
        let mut outcome = plan.complete(&file).await?;
        if name.is_none() {
            name = Temporary::name_of(&file, plan.directory(), TEMPORARY_PREFIX).await;
        }
        let name = match name {
            Some(name) => name,
            None => {
                let (mut named, name) = plan.create_named().await?;
                // A simulated file fails to get a name only where no other could have one.
                let (File::Real(unnamed), File::Real(copy)) = (&mut file, &mut named) else {
                    return Err(io::Error::from(io::ErrorKind::NotFound).into());
                };
                unnamed.rewind()?;
                io::copy(unnamed, copy)?;
                outcome = plan.complete(&named).await?;
                name
            }
        };
        if !is_wanted() {
            return Ok(Outcome::Alike);
        }
        name.rename(&plan.target).await.map_err(|cause| plan.explain(cause))?;
        sync_directory_of(&plan.target).await;
        Ok(outcome)
    }
}

impl Plan {
    fn directory(&self) -> &Path {
        directory_of(&self.target)
    }

    fn explain(&self, cause: io::Error) -> Failure {
        let obstacle = match cause.kind() {
            io::ErrorKind::ResourceBusy | io::ErrorKind::CrossesDevices => Some("it is mounted by itself"),
            io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem => {
                Some("its directory does not allow that")
            }
            _ => None,
        };
        Failure { cause, obstacle: obstacle.filter(|_| self.old.is_some()).map(String::from) }
    }

    /// Gives a file that has its bytes all else that the old one has, and waits for the disk.
    async fn complete(&self, file: &File) -> Result<Outcome, Failure> {
        let mut outcome = Outcome::Alike;
        // A simulated file has no attributes that a program could see.
        if let (Some(old), File::Real(file)) = (&self.old, file) {
            if !copy_owner(old, file) {
                outcome = Outcome::WithOtherOwner;
            }
            copy_attributes(&self.target, old, file)?;
        }
        file.sync().await?;
        Ok(outcome)
    }

    async fn create_named(&self) -> Result<(File, Temporary), Failure> {
        Temporary::file(self.directory(), TEMPORARY_PREFIX, self.mode)
            .await
            .map_err(|cause| self.explain(cause))
    }
}
