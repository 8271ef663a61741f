//! The system calls that make, remove and change names. Each checks what Linux checks, in the same order.

use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;

use rustix::io::Errno;

use super::super::Kind;
use super::node::Shared;
use super::tree::{LastLink, Spot, Tree, parent_of};

fn is_within(directory: &Shared, outer: &Shared) -> bool {
    std::iter::successors(Some(directory.clone()), parent_of).any(|step| Arc::ptr_eq(&step, outer))
}

fn device_of(node: &Shared) -> u64 {
    node.lock().metadata.device
}

impl Tree {
    /// `spot` is empty.
    pub(super) fn create(&mut self, spot: &Spot, kind: Kind, mode: u32) -> io::Result<Shared> {
        let node = self.make(kind, mode, &spot.directory)?;
        self.link(spot, &node);
        Ok(node)
    }

    /// The file at `path`, which is made if it is not there.
    pub(super) fn find_to_write(&mut self, path: &Path, mode: u32) -> io::Result<Shared> {
        let spot = self.locate(path, LastLink::FollowToCreate)?;
        match &spot.node {
            _ if spot.ends_with_slash || spot.kind() == Some(Kind::Directory) => Err(Errno::ISDIR.into()),
            Some(node) => node.lock().check_writable().map(|()| node.clone()),
            None => self.create(&spot, Kind::File, mode),
        }
    }

    pub(super) fn link(&mut self, spot: &Spot, node: &Shared) {
        self.change(format!("the making of {}", spot.name.display()), [(spot, Some(node.clone()))]);
    }

    fn unlink(&mut self, spot: &Spot) {
        self.change(format!("the removal of {}", spot.name.display()), [(spot, None)]);
    }

    pub(super) fn make_directory(&mut self, path: &Path, mode: u32) -> io::Result<()> {
        match self.locate(path, LastLink::Keep)? {
            Spot { node: Some(_), .. } => Err(Errno::EXIST.into()),
            spot => self.create(&spot, Kind::Directory, mode).map(drop),
        }
    }

    /// As the standard library's `create_dir_all`.
    pub(super) fn make_directories(&mut self, path: &Path) -> io::Result<()> {
        let mut make = |path| match self.make_directory(path, 0o777) {
            Err(cause)
                if cause.kind() == io::ErrorKind::AlreadyExists && self.find_directory(path).is_ok() =>
            {
                Ok(())
            }
            made => made,
        };
        let mut missing = Vec::new();
        for ancestor in path.ancestors().take_while(|it| it.parent().is_some()) {
            match make(ancestor) {
                Err(cause) if cause.kind() == io::ErrorKind::NotFound => missing.push(ancestor),
                Err(cause) => return Err(cause),
                Ok(()) => break,
            }
        }
        missing.into_iter().rev().try_for_each(make)
    }

    pub(super) fn remove_file(&mut self, path: &Path) -> io::Result<()> {
        let spot = self.locate(path, LastLink::Keep)?;
        spot.found()?;
        spot.directory.lock().check_writable()?;
        if spot.kind() == Some(Kind::Directory) {
            return Err(Errno::ISDIR.into());
        }
        self.unlink(&spot);
        Ok(())
    }

    pub(super) fn remove_directory(&mut self, path: &Path) -> io::Result<()> {
        self.prepare_for_renaming();
        let spot = self.locate(path, LastLink::Keep)?;
        match spot.name.as_bytes() {
            b"" => return Err(Errno::BUSY.into()),
            b"." => return Err(Errno::INVAL.into()),
            b".." => return Err(Errno::NOTEMPTY.into()),
            _ => {}
        }
        let spot = Spot { ends_with_slash: true, ..spot };
        self.check_removable(&spot, &spot.found()?)?;
        self.unlink(&spot);
        Ok(())
    }

    /// With all that is in it, a name at a time.
    pub(super) fn remove_directory_whole(&mut self, path: &Path) -> io::Result<()> {
        self.prepare_for_renaming();
        let mut waiting = vec![self.locate(path, LastLink::Keep)?];
        while let Some(spot) = waiting.pop() {
            let node = spot.found()?;
            let inside = if spot.kind() == Some(Kind::Directory) { self.entries(&node)? } else { Vec::new() };
            if inside.is_empty() {
                self.check_removable(&spot, &node)?;
                self.unlink(&spot);
                continue;
            }
            waiting.push(spot);
            waiting.extend(inside.into_iter().map(|(name, entry)| Spot {
                directory: node.clone(),
                name,
                node: Some(entry),
                ends_with_slash: false,
            }));
        }
        Ok(())
    }

    fn check_movable(spot: &Spot, node: &Shared) -> io::Result<()> {
        spot.directory.lock().check_writable()?;
        let is_mounted =
            spot.kind() == Some(Kind::Directory) && device_of(node) != device_of(&spot.directory);
        if is_mounted { Err(Errno::BUSY.into()) } else { Ok(()) }
    }

    fn check_removable(&mut self, spot: &Spot, node: &Shared) -> io::Result<()> {
        Tree::check_movable(spot, node)?;
        let has_entries = spot.kind() == Some(Kind::Directory) && !self.entries(node)?.is_empty();
        if has_entries { Err(Errno::NOTEMPTY.into()) } else { Ok(()) }
    }

    pub(super) fn rename(&mut self, from: &Path, to: &Path) -> io::Result<()> {
        let (old, new) = (self.locate(from, LastLink::Keep)?, self.locate(to, LastLink::Keep)?);
        let is_directory = old.kind() == Some(Kind::Directory);
        if is_directory {
            self.prepare_for_renaming();
        }
        if device_of(&old.directory) != device_of(&new.directory) {
            return Err(Errno::XDEV.into());
        } else if !old.is_entry() || !new.is_entry() {
            return Err(Errno::BUSY.into());
        }
        let node = old.found()?;
        let refusal = match &new.node {
            _ if !is_directory && new.ends_with_slash => Some(Errno::NOTDIR),
            _ if is_within(&new.directory, &node) => Some(Errno::INVAL),
            Some(replaced) if is_within(&old.directory, replaced) => Some(Errno::NOTEMPTY),
            Some(replaced) if Arc::ptr_eq(replaced, &node) => return Ok(()),
            Some(_) if is_directory == (new.kind() == Some(Kind::Directory)) => None,
            Some(_) => Some(if is_directory { Errno::NOTDIR } else { Errno::ISDIR }),
            None => (new.directory.lock().metadata.links == 0).then_some(Errno::NOENT),
        };
        refusal.map_or(Ok(()), Err)?;
        Tree::check_movable(&old, &node)?;
        match &new.node {
            Some(replaced) => self.check_removable(&new, replaced)?,
            None => new.directory.lock().check_writable()?,
        }
        let words = format!("the renaming of {} to {}", old.name.display(), new.name.display());
        self.change(words, [(&old, None), (&new, Some(node))]);
        Ok(())
    }
}
