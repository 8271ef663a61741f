//! The modules of a program that can be reloaded, from one version to the next.
//!
//! A file keeps its module, and a name its slot, across versions. `plan` decides which definitions to evaluate, and a
//! [`Changeover`] stages them and afterwards lets go of the version that lost. design/reloading.md has the overview.

mod code;
mod inputs;
mod migration;
mod plan;
mod state;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use hashbrown::HashMap;
use indexmap::IndexMap;
use parking_lot::RwLock;

use self::inputs::Input;
use self::plan::Plan;
pub(crate) use self::plan::{Change, Verdict};
pub(crate) use self::state::Reason;
use super::{Declared, Definition, Module, Modules, Program};
use crate::compile::Usage;
use crate::runtime::Scheduler;
use crate::syntax::Source;
use crate::value::{ModuleId, Value};
use crate::vm::{Reload, Slot, Staged, empty_unused_slots};

/// A top-level name of a module.
type Key = (ModuleId, String);

pub(super) struct Versions {
    version: RwLock<Staged<Arc<Version>>>,
    /// Locked for the whole of a reload.
    history: tokio::sync::Mutex<History>,
    /// The main expression that is running.
    main: Value,
}

#[derive(Default)]
struct Version {
    names: HashMap<ModuleId, HashMap<String, Name>>,
    records: IndexMap<Key, Record>,
    inputs_of_main: Vec<Input>,
    _texts: Vec<Arc<Source>>,
}

#[derive(Clone)]
pub(super) enum Name {
    /// With the definition that it means, which an import has in another module.
    Slot(Slot, Key),
    Library(String),
}

/// How a definition came by its value.
#[derive(Clone)]
struct Record {
    form: Value,
    source: Arc<Source>,
    usage: Usage,
    /// Something that it uses changed while it was being evaluated, or while its work was running.
    is_stale: bool,
    /// Values that it was made from, and that have been replaced since.
    inputs: Vec<Input>,
}

struct History {
    main: ModuleId,
    /// The other modules, by their paths from the main file's folder, which a link may since have led elsewhere.
    imported: HashMap<PathBuf, ModuleId>,
    /// Names that are gone, for as long as old code may use them.
    removed: HashMap<Key, (Slot, Option<Record>)>,
    /// The same for the new names of reloads that failed.
    abandoned: Vec<Slot>,
}

impl Version {
    fn name(&self, module: ModuleId, name: &str) -> Option<&Name> {
        self.names.get(&module)?.get(name)
    }

    fn slot(&self, module: ModuleId, name: &str) -> Option<&Slot> {
        if let Name::Slot(slot, _) = self.name(module, name)? { Some(slot) } else { None }
    }

    /// Those whose names have none in `other`.
    fn slots_apart_from<'a>(&'a self, other: &'a Version) -> impl Iterator<Item = (Key, &'a Slot)> {
        let keys = self.names.iter().flat_map(|(module, names)| names.keys().map(|name| (*module, name)));
        keys.filter(|(module, name)| other.slot(*module, name).is_none())
            .filter_map(|(module, name)| Some(((module, name.clone()), self.slot(module, name)?)))
    }
}

impl Versions {
    pub(super) fn lookup(&self, module: ModuleId, name: &str) -> Option<Name> {
        self.version.read().get().name(module, name).cloned()
    }

    pub(super) fn names(&self, module: ModuleId) -> Vec<String> {
        self.version.read().get().names.get(&module).into_iter().flat_map(HashMap::keys).cloned().collect()
    }
}

impl History {
    fn ids_of(&mut self, program: &Program, modules: &Modules) -> Vec<ModuleId> {
        let Some((main, imported)) = program.paths.split_last() else { return Vec::new() };
        let folder = main.as_deref().and_then(Path::parent).unwrap_or(Path::new(""));
        let id_of = |path: &PathBuf| {
            let path = path.strip_prefix(folder).unwrap_or(path).to_owned();
            *self.imported.entry(path).or_insert_with(|| modules.add_module(Module::default()))
        };
        imported.iter().flatten().map(id_of).chain([self.main]).collect()
    }

    /// `among_removed` is false to look only at the abandoned ones.
    fn free_unused(&mut self, among_removed: bool) {
        let removed = self.removed.iter().filter(|_| among_removed);
        let (keys, removed): (Vec<_>, Vec<_>) = removed.map(|(key, (slot, _))| (key.clone(), slot)).unzip();
        let slots: Vec<_> = self.abandoned.iter().chain(removed).collect();
        let mut is_emptied = empty_unused_slots(&slots).into_iter();
        self.abandoned.retain(|_| is_emptied.next() != Some(true));
        for (key, _) in keys.iter().zip(is_emptied).filter(|(_, is_emptied)| *is_emptied) {
            self.removed.remove(key);
        }
    }
}

impl Modules {
    /// As [`declare`](Self::declare), for the one program of this engine. It was linked with sources that are
    /// [for a version](crate::syntax::Sources::for_version).
    pub(crate) fn declare_reloadable(&self, program: &Program, scheduler: &Arc<dyn Scheduler>) -> Declared {
        let id = self.add_module(Module::default());
        let (imported, removed, abandoned) = Default::default();
        let mut history = History { main: id, imported, removed, abandoned };
        let ids = history.ids_of(program, self);
        let main = program.main.clone().unwrap_or_default().0;
        let Plan { version, definitions, .. } =
            Plan::new(program, &ids, &Version::default(), &main, &history, scheduler);
        self.versions.get_or_init(|| Versions {
            version: RwLock::new(Staged::new(Arc::new(version))),
            history: history.into(),
            main,
        });
        Declared { id, definitions, main: program.main.clone() }
    }

    pub(crate) fn is_reloadable(&self) -> bool {
        self.versions.get().is_some()
    }

    /// Waits for any other to end. None if the program cannot be reloaded.
    pub(crate) async fn begin_changeover(&self) -> Option<Changeover<'_>> {
        let versions = self.versions.get()?;
        let history = versions.history.lock().await;
        Some(Changeover { modules: self, versions, history, reload: Reload::default(), staged: Vec::new() })
    }
}

/// The sole right to change the program. Unless its reload has been committed, to drop it changes nothing.
pub(crate) struct Changeover<'a> {
    modules: &'a Modules,
    versions: &'a Versions,
    history: tokio::sync::MutexGuard<'a, History>,
    pub(crate) reload: Reload,
    staged: Vec<Slot>,
}

impl Changeover<'_> {
    /// Makes `program` the next version. Gives the definitions that the reload's fibers must evaluate, and what
    /// will have changed. It is called once.
    pub(crate) fn stage(
        &mut self,
        program: &Program,
        scheduler: &Arc<dyn Scheduler>,
    ) -> (Vec<Definition>, Vec<Change>) {
        let (ids, current) =
            (self.history.ids_of(program, self.modules), self.versions.version.read().get().clone());
        let Plan { version, definitions, replacements, changes } =
            Plan::new(program, &ids, &current, &self.versions.main, &self.history, scheduler);
        for (slot, content) in replacements {
            slot.stage(content, &self.reload);
            self.staged.push(slot);
        }
        self.versions.version.write().stage(Arc::new(version), &self.reload);
        (definitions, changes)
    }
}

impl Drop for Changeover<'_> {
    fn drop(&mut self) {
        self.staged.drain(..).for_each(|slot| slot.conclude());
        let Some(loser) = self.versions.version.write().conclude() else { return };
        let (winner, history) = (self.versions.version.read().get().clone(), &mut *self.history);
        let with_record = |(key, slot): (Key, &Slot)| {
            let record = loser.records.get(&key).cloned();
            (key, (slot.clone(), record))
        };
        let left_behind: Vec<_> = loser.slots_apart_from(&winner).map(with_record).collect();
        drop(loser);
        if self.reload.is_committed() {
            history.removed.retain(|(module, name), _| winner.slot(*module, name).is_none());
            // What goes now stays until the next reload, so that a file which was saved in two parts loses no state.
            history.free_unused(true);
            history.removed.extend(left_behind);
        } else {
            let new = left_behind.into_iter().filter(|(key, _)| !history.removed.contains_key(key));
            history.abandoned.extend(new.map(|(_, (slot, _))| slot));
            history.free_unused(false);
        }
    }
}
