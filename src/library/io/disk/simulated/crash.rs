//! What a crash can take: the changes that no sync has covered.
//!
//! A change is made at once, and noted with what would undo it. To sync a file forgets the notes of its bytes. To sync
//! a directory forgets those of all names, as on a file system with one journal. A crash puts the rest in the order in
//! which they were made, and undoes some from the end. Each byte of a write is a *unit*, and so is each other change.

use std::collections::BTreeMap;
use std::ffi::OsString;

use indexmap::IndexMap;

use super::super::FileTime;
use super::node::{EditKind, Shared};
use super::tree::set_entry;

/// A report names so many losses, and counts the others.
const NAMED_LOSSES: usize = 3;

#[derive(Default)]
pub(super) struct Unsynced {
    /// Those with edits, by inode.
    files: BTreeMap<u64, Shared>,
    pub(super) renamings: Vec<Renaming>,
}

/// A change of names.
pub(super) struct Renaming {
    pub(super) moment: FileTime,
    pub(super) words: String,
    /// A directory, a name, and the node that had it.
    pub(super) undoings: Vec<(Shared, OsString, Option<Shared>)>,
}

/// The latest first.
pub(super) struct AtRisk(Vec<(FileTime, Change)>);

enum Change {
    Write(Shared, u64),
    Emptying(Shared),
    Renaming(Renaming),
}

impl Change {
    fn units(&self) -> u64 {
        if let Change::Write(_, count) = self { *count } else { 1 }
    }
}

impl Unsynced {
    /// One that has no name and never had can be left out, since nothing could show its edits.
    pub(super) fn note_edited(&mut self, file: &Shared) {
        self.files.entry(file.lock().metadata.inode).or_insert_with(|| file.clone());
    }

    pub(super) fn sync_file(&mut self, file: &Shared) {
        let file = &mut *file.lock();
        file.unsynced.clear();
        self.files.remove(&file.metadata.inode);
    }

    pub(super) fn sync_names(&mut self) {
        let undoings = std::mem::take(&mut self.renamings).into_iter().flat_map(|it| it.undoings);
        for old in undoings.filter_map(|(.., old)| old).filter(|old| old.lock().metadata.links == 0) {
            self.sync_file(&old);
        }
    }

    pub(super) fn take(&mut self) -> AtRisk {
        let Unsynced { files, renamings } = std::mem::take(self);
        let mut changes: Vec<_> = renamings.into_iter().map(|it| (it.moment, Change::Renaming(it))).collect();
        for file in files.into_values() {
            changes.extend(file.lock().unsynced.iter().map(|edit| match edit.kind {
                EditKind::Write { count, .. } => (edit.moment, Change::Write(file.clone(), count as u64)),
                EditKind::Emptying(_) => (edit.moment, Change::Emptying(file.clone())),
            }));
        }
        changes.sort_unstable_by_key(|(moment, _)| std::cmp::Reverse(*moment));
        AtRisk(changes)
    }
}

impl AtRisk {
    pub(super) fn units(&self) -> u64 {
        self.0.iter().map(|(_, change)| change.units()).sum()
    }

    /// How many units to lose. By bytes alone, it would seldom be none, all, or whole changes.
    pub(super) fn sample(&self, random: &mut fastrand::Rng) -> u64 {
        match random.u8(..5) {
            0 => 0,
            1 => self.units(),
            2 | 3 => {
                self.0.iter().take(random.usize(..=self.0.len())).map(|(_, change)| change.units()).sum()
            }
            _ => random.u64(..=self.units()),
        }
    }

    /// Undoes the last `units`, keeps the rest for good, and says what was lost, if anything.
    pub(super) fn lose(self, mut units: u64) -> Option<String> {
        let mut losses: IndexMap<String, u64> = IndexMap::new();
        for (moment, change) in self.0 {
            let lost = units.min(change.units());
            units -= lost;
            let (words, bytes) = match change {
                Change::Write(file, _) | Change::Emptying(file) if lost == 0 => {
                    file.lock().unsynced.clear();
                    continue;
                }
                Change::Renaming(_) if lost == 0 => continue,
                Change::Write(file, count) => {
                    let file = &mut *file.lock();
                    file.undo((count - lost) as usize);
                    (file.name.display().to_string(), lost)
                }
                Change::Emptying(file) => {
                    let file = &mut *file.lock();
                    file.undo(0);
                    (format!("the emptying of {}", file.name.display()), 0)
                }
                Change::Renaming(Renaming { words, undoings, .. }) => {
                    for (directory, name, old) in undoings.into_iter().rev() {
                        set_entry(&directory, &name, old, moment);
                    }
                    (words, 0)
                }
            };
            *losses.entry(words).or_default() += bytes;
        }
        let others = losses.len().saturating_sub(NAMED_LOSSES);
        let named = losses.into_iter().rev().take(NAMED_LOSSES).map(|(words, bytes)| match bytes {
            0 => words,
            1 => format!("1 byte of {words}"),
            _ => format!("{bytes} bytes of {words}"),
        });
        let all: Vec<_> = named.chain((others > 0).then(|| format!("{others} more"))).collect();
        (!all.is_empty()).then(|| all.join(", "))
    }
}
