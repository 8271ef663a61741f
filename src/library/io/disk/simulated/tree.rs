//! The names of a simulated disk, and the way from a path to a node, with the errors that Linux gives.
//!
//! A real file is taken in when its name is first looked at, so a run pays only for the paths that it uses.
//!
//! Invariant: the real disk is only ever read.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::{fs, io};

use rustix::io::Errno;

use super::super::{FileTime, Kind, MAX_LINKS, Metadata};
use super::crash::{Renaming, Unsynced};
use super::node::{Node, Shared};

const MAX_PATH_BYTES: usize = 4095;
const MAX_NAME_BYTES: usize = 255;

/// As on ext4, while it is small.
const DIRECTORY_BYTES: u64 = 4096;

pub(super) struct Tree {
    root: Shared,
    /// The working directory, once a path has needed it.
    current: Option<Shared>,
    /// Real files that have several names, by their real identity.
    linked: BTreeMap<(u64, u64), Shared>,
    nodes_made: u64,
    /// The time that real files show.
    beginning: FileTime,
    /// That of the latest change. No two changes have the same, so a watcher misses none.
    clock: FileTime,
    pub(super) unsynced: Unsynced,
}

/// Where a path ends.
pub(super) struct Spot {
    pub(super) directory: Shared,
    /// It may be `.` or `..`, and is empty for the root.
    pub(super) name: OsString,
    pub(super) node: Option<Shared>,
    pub(super) ends_with_slash: bool,
}

impl Spot {
    pub(super) fn kind(&self) -> Option<Kind> {
        self.node.as_ref().map(|node| node.lock().metadata.kind)
    }

    /// Whether the name is an entry of the directory's own.
    pub(super) fn is_entry(&self) -> bool {
        !matches!(self.name.as_bytes(), b"" | b"." | b"..")
    }

    pub(super) fn found(&self) -> io::Result<Shared> {
        match self.kind() {
            Some(kind) if self.ends_with_slash && kind != Kind::Directory => Err(Errno::NOTDIR.into()),
            _ => Ok(self.node.clone().ok_or(Errno::NOENT)?),
        }
    }
}

/// What to do with a link at the end of a path.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum LastLink {
    Follow,
    Keep,
    /// Follow it, unless a slash comes after it, with which nothing can be created.
    FollowToCreate,
}

/// The next is last.
fn push_names(names: &mut Vec<OsString>, path: &Path) {
    let parts = path.as_os_str().as_bytes().rsplit(|byte| *byte == b'/').filter(|part| !part.is_empty());
    names.extend(parts.map(|part| OsStr::from_bytes(part).to_owned()));
}

pub(super) fn ends_with_slash(path: &Path) -> bool {
    path.as_os_str().as_bytes().ends_with(b"/")
}

pub(super) fn parent_of(directory: &Shared) -> Option<Shared> {
    directory.lock().parent.as_ref().and_then(Weak::upgrade)
}

/// The path of a directory, with no link in it.
#[cfg(feature = "http")]
pub(super) fn path_of(directory: Shared) -> PathBuf {
    let upwards: Vec<_> = std::iter::successors(Some(directory), parent_of).collect();
    upwards.iter().rev().fold("/".into(), |path: PathBuf, step| path.join(&step.lock().name))
}

impl Tree {
    pub(super) fn new(beginning: FileTime) -> Tree {
        let metadata = Metadata {
            kind: Kind::Directory,
            size: DIRECTORY_BYTES,
            mode: 0o755,
            owner: (0, 0),
            device: fs::metadata("/").map_or(0, |real| Metadata::from(real).device),
            inode: 0,
            links: 1,
            modified: beginning,
            changed: beginning,
        };
        let (root, (linked, unsynced)) = (Node::new(metadata, Some("/".into())), Default::default());
        Tree { root, current: None, linked, nodes_made: 0, beginning, clock: beginning, unsynced }
    }

    /// Lets no later change have an earlier time than `now`.
    pub(super) fn catch_up(&mut self, now: FileTime) {
        self.clock = self.clock.max(now);
    }

    /// The time of a new change.
    pub(super) fn tick(&mut self) -> FileTime {
        self.clock.0 += 1;
        self.clock
    }

    fn numbered(&mut self, metadata: Metadata, time: FileTime) -> Metadata {
        self.nodes_made += 1;
        let size = if metadata.is_directory() { DIRECTORY_BYTES } else { metadata.size };
        Metadata { inode: self.nodes_made, size, modified: time, changed: time, ..metadata }
    }

    /// An empty one, which has no name yet.
    pub(super) fn make(&mut self, kind: Kind, mode: u32, directory: &Shared) -> io::Result<Shared> {
        let directory = directory.lock();
        if directory.metadata.links == 0 {
            return Err(Errno::NOENT.into());
        }
        directory.check_writable()?;
        let now = self.tick();
        Ok(Node::new(
            self.numbered(Metadata { kind, size: 0, mode, links: 0, ..directory.metadata }, now),
            None,
        ))
    }

    fn take_in(&mut self, path: PathBuf) -> io::Result<Option<Shared>> {
        let real = match fs::symlink_metadata(&path) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(None),
            found => Metadata::from(found?),
        };
        let origin = if real.kind == Kind::Link { fs::read_link(path)? } else { path };
        let node = Node::new(self.numbered(real, self.beginning), Some(origin));
        let has_other_names = real.is_file() && real.links > 1;
        Ok(Some(if has_other_names {
            self.linked.entry(real.identity()).or_insert(node).clone()
        } else {
            node
        }))
    }

    pub(super) fn entry(&mut self, directory: &Shared, name: &OsStr) -> io::Result<Option<Shared>> {
        match name.as_bytes() {
            b"." => return Ok(Some(directory.clone())),
            b".." => return Ok(Some(parent_of(directory).unwrap_or_else(|| directory.clone()))),
            name if name.len() > MAX_NAME_BYTES => return Err(Errno::NAMETOOLONG.into()),
            _ => {}
        }
        let holder = &mut *directory.lock();
        let path = match (holder.entries.get(name), &holder.origin) {
            (None, Some(real)) if !holder.is_listed => real.join(name),
            (known, _) => return Ok(known.cloned().flatten()),
        };
        let found = self.take_in(path)?;
        if let Some(mut node) = found.as_ref().map(|node| node.lock()) {
            (node.name, node.parent) = (name.into(), Some(Arc::downgrade(directory)));
            if node.metadata.is_directory() {
                node.metadata.links = 1;
            }
        }
        holder.entries.insert(name.into(), found.clone());
        Ok(found)
    }

    /// In the order of their names.
    pub(super) fn entries(&mut self, directory: &Shared) -> io::Result<Vec<(OsString, Shared)>> {
        let unlisted = Some(directory.lock()).filter(|it| !it.is_listed).and_then(|it| it.origin.clone());
        if let Some(real) = unlisted {
            let names: io::Result<Vec<_>> = fs::read_dir(real)?.map(|entry| Ok(entry?.file_name())).collect();
            let mut names = names?;
            names.sort_unstable();
            names.iter().try_for_each(|name| self.entry(directory, name).map(drop))?;
            directory.lock().is_listed = true;
        }
        let entries = &directory.lock().entries;
        Ok(entries.iter().filter_map(|(name, node)| Some((name.clone(), node.clone()?))).collect())
    }

    fn current(&mut self) -> io::Result<Shared> {
        match &self.current {
            Some(current) => Ok(current.clone()),
            None => {
                let current = self.find(&std::env::current_dir()?)?;
                Ok(self.current.insert(current).clone())
            }
        }
    }

    /// Finds the working directory while its path still leads to it.
    pub(super) fn prepare_for_renaming(&mut self) {
        let _has_none = self.current();
    }

    pub(super) fn find(&mut self, path: &Path) -> io::Result<Shared> {
        self.locate(path, LastLink::Follow)?.found()
    }

    pub(super) fn find_directory(&mut self, path: &Path) -> io::Result<Shared> {
        Spot { ends_with_slash: true, ..self.locate(path, LastLink::Follow)? }.found()
    }

    pub(super) fn locate(&mut self, path: &Path, last_link: LastLink) -> io::Result<Spot> {
        match path.as_os_str().as_bytes() {
            [] => return Err(Errno::NOENT.into()),
            // The standard library refuses it in words of its own, and asks the system nothing.
            bytes if bytes.contains(&0) => _ = fs::metadata(path)?,
            bytes if bytes.len() > MAX_PATH_BYTES => return Err(Errno::NAMETOOLONG.into()),
            _ => {}
        }
        let mut directory = if path.is_absolute() { self.root.clone() } else { self.current()? };
        let (mut names, mut has_slash, mut links) = (Vec::new(), ends_with_slash(path), 0);
        push_names(&mut names, path);
        while let Some(name) = names.pop() {
            let node = self.entry(&directory, &name)?;
            let spot = Spot { directory, name, node, ends_with_slash: has_slash };
            let keeps_link =
                last_link == LastLink::Keep || (last_link == LastLink::FollowToCreate && has_slash);
            directory = match (spot.kind(), names.is_empty()) {
                (Some(Kind::Link), is_last) if !(is_last && keeps_link) => {
                    let target = spot.node.and_then(|link| link.lock().link_target()).unwrap_or_default();
                    links += 1;
                    if links > MAX_LINKS {
                        return Err(Errno::LOOP.into());
                    }
                    has_slash |= is_last && ends_with_slash(&target);
                    push_names(&mut names, &target);
                    if target.is_absolute() { self.root.clone() } else { spot.directory }
                }
                (_, true) => return Ok(spot),
                (_, false) => Spot { ends_with_slash: true, ..spot }.found()?,
            };
        }
        Ok(Spot { node: Some(directory.clone()), directory, name: OsString::new(), ends_with_slash: true })
    }

    /// Makes changes of names that a crash keeps or loses together. `words` name them in a report.
    pub(super) fn change<const N: usize>(&mut self, words: String, changes: [(&Spot, Option<Shared>); N]) {
        let moment = self.tick();
        let undoings = changes.map(|(Spot { directory, name, .. }, node)| {
            (directory.clone(), name.clone(), set_entry(directory, name, node, moment))
        });
        self.unsynced.renamings.push(Renaming { moment, words, undoings: undoings.into() });
    }
}

/// Gives the node that had the name.
pub(super) fn set_entry(
    directory: &Shared,
    name: &OsStr,
    node: Option<Shared>,
    now: FileTime,
) -> Option<Shared> {
    if let Some(mut node) = node.as_ref().map(|node| node.lock()) {
        (node.name, node.parent) = (name.into(), Some(Arc::downgrade(directory)));
        (node.metadata.links, node.metadata.changed) = (node.metadata.links + 1, now);
    }
    let holder = &mut *directory.lock();
    (holder.metadata.modified, holder.metadata.changed) = (now, now);
    let old = match node {
        None if holder.is_listed => holder.entries.remove(name),
        _ => holder.entries.insert(name.into(), node),
    };
    old.flatten().inspect(|old| {
        let metadata = &mut old.lock().metadata;
        (metadata.links, metadata.changed) = (metadata.links.saturating_sub(1), now);
    })
}
