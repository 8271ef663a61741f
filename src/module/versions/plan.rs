//! What a new version of a program keeps of the one that is running, and what it evaluates.

use std::sync::Arc;

use hashbrown::{HashMap, HashSet};

use super::state::{Reason, reason_to_keep};
use super::{History, Key, Name, Record, Version};
use crate::compile::Usage;
use crate::module::namespace::Target;
use crate::module::program::Linked;
use crate::module::{Definition, Program};
use crate::runtime::Scheduler;
use crate::value::{ModuleId, Value, View, equal};
use crate::vm::{Content, Filling, Slot};

/// One line of a reload's report.
pub(crate) struct Change {
    pub(crate) name: String,
    /// None in the main module.
    pub(crate) file: Option<String>,
    pub(crate) verdict: Verdict,
}

#[derive(Clone, Copy)]
pub(crate) enum Verdict {
    Replaced,
    Added,
    Removed,
    Kept { reason: Reason, has_new_text: bool },
}

pub(super) struct Plan {
    pub(super) version: Version,
    pub(super) definitions: Vec<Definition>,
    /// The slots that are in use and get another content.
    pub(super) replacements: Vec<(Slot, Content)>,
    pub(super) changes: Vec<Change>,
}

/// The running definition that a new one takes the place of.
struct Predecessor<'a> {
    key: &'a Key,
    record: &'a Record,
    content: Content,
    reason_to_keep: Option<Reason>,
}

impl<'a> Predecessor<'a> {
    fn new(key: &'a Key, record: &'a Record, home: &Slot) -> Predecessor<'a> {
        let content = home.content();
        let reason_to_keep = content.value().map_or(Some(Reason::Unfinished), reason_to_keep);
        Predecessor { key, record, content, reason_to_keep }
    }
}

/// How far a definition is from its predecessor.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Difference {
    None,
    /// Something that it uses has changed.
    InUsed,
    /// It may compile to other code.
    InCode,
    InText,
}

/// Definitions are known by their positions in `program`.
struct Comparison<'a> {
    program: &'a Program,
    positions: HashMap<ModuleId, usize>,
    keys: Vec<Key>,
    running: &'a Version,
    predecessors: Vec<Option<Predecessor<'a>>>,
}

impl Plan {
    /// `ids` are those of the program's modules.
    pub(super) fn new(
        program: &Program,
        ids: &[ModuleId],
        running: &Version,
        history: &History,
        scheduler: &Arc<dyn Scheduler>,
    ) -> Plan {
        let comparison = Comparison::new(program, ids, running, history);
        let Comparison { keys, predecessors, .. } = &comparison;
        let change = |(module, name): &Key, record: &Record, verdict| {
            let file = (*module != history.main).then(|| record.source.name().to_owned());
            Change { name: name.clone(), file, verdict }
        };
        let version = Version { _texts: program.sources.of_version(), ..Version::default() };
        let (definitions, replacements, changes) = Default::default();
        let (mut plan, mut contents) = (Plan { version, definitions, replacements, changes }, Vec::new());
        for (position, difference) in comparison.differences().into_iter().enumerate() {
            let (record, content, verdict) =
                decide(&program.definitions[position], predecessors[position].as_ref(), difference);
            plan.changes.extend(verdict.map(|verdict| change(&keys[position], &record, verdict)));
            plan.version.records.insert(keys[position].clone(), record);
            contents.push((content.is_none(), content.unwrap_or_default()));
        }
        let succeeded: HashSet<_> = predecessors.iter().flatten().map(|old| old.key).collect();
        let removed = running.records.iter().filter(|(key, _)| !succeeded.contains(key));
        plan.changes.extend(removed.map(|(key, record)| change(key, record, Verdict::Removed)));

        for (module, namespace) in ids.iter().zip(&program.modules) {
            let bind = |(name, target): (&String, &Target)| {
                let position = match target {
                    Target::Definition(position) => *position,
                    Target::Library(key) => return (name.clone(), Name::Library(key.clone())),
                };
                let removed = || history.removed.get(&(*module, name.clone())).map(|(slot, _)| slot);
                let slot =
                    plan.slot(name, running.slot(*module, name).or_else(removed), &contents[position].1);
                (name.clone(), Name::Slot(slot, keys[position].clone()))
            };
            let names = namespace.0.iter().map(bind).collect();
            plan.version.names.insert(*module, names);
        }
        for ((linked, key), (is_new, content)) in program.definitions.iter().zip(keys).zip(contents) {
            if is_new {
                plan.evaluate(linked, key, content, scheduler);
            }
        }
        plan
    }

    /// The slot in which `name` is to have `content`.
    fn slot(&mut self, name: &str, in_use: Option<&Slot>, content: &Content) -> Slot {
        let Some(slot) = in_use else { return Slot::new(name.into(), content.clone()) };
        if !slot.content().is(content) {
            self.replacements.push((slot.clone(), content.clone()));
        }
        slot.clone()
    }

    fn evaluate(&mut self, linked: &Linked, key: &Key, content: Content, scheduler: &Arc<dyn Scheduler>) {
        let home = self.version.slot(key.0, &key.1).expect("a definition has its own name");
        let (filling, value) = Filling::new(content, home, scheduler.clone());
        let reloadable = Some((filling, self.version.records[key].usage.clone()));
        let (name, form) = (linked.name.clone(), linked.form.clone());
        self.definitions.push(Definition { module: key.0, name, form, value, reloadable });
    }
}

/// A definition's record, the content that it keeps unless it is to be evaluated, and what to say of it.
fn decide(
    linked: &Linked,
    predecessor: Option<&Predecessor>,
    difference: Difference,
) -> (Record, Option<Content>, Option<Verdict>) {
    let with =
        |usage| Record { form: linked.form.clone(), source: linked.source.clone(), usage, is_stale: false };
    let Some(Predecessor { record, content, reason_to_keep, .. }) = predecessor else {
        return (with(Usage::default()), None, Some(Verdict::Added));
    };
    if let Some(reason) = *reason_to_keep {
        let is_stale = matches!(reason, Reason::Unfinished) && difference > Difference::None;
        let verdict = Verdict::Kept { reason, has_new_text: difference == Difference::InText };
        return (Record { is_stale, ..Record::clone(record) }, Some(content.clone()), Some(verdict));
    }
    let is_function = record.usage.is_function();
    if difference > if is_function { Difference::InUsed } else { Difference::None } {
        (with(Usage::default()), None, Some(Verdict::Replaced))
    } else if is_function && !Arc::ptr_eq(&record.source, &linked.source) {
        // The same code, with its places in the file as it now is.
        (with(record.usage.renewed()), None, None)
    } else {
        (with(record.usage.clone()), Some(content.clone()), None)
    }
}

impl<'a> Comparison<'a> {
    fn new(program: &'a Program, ids: &[ModuleId], running: &'a Version, history: &'a History) -> Self {
        let keys: Vec<Key> =
            program.definitions.iter().map(|linked| (ids[linked.module], linked.name.to_string())).collect();
        let running_as = |key: &Key| {
            let (key, record) = running.records.get_key_value(key)?;
            Some(Predecessor::new(key, record, running.slot(key.0, &key.1)?))
        };
        let removed_as = |key: &Key| {
            let (key, (slot, record)) = history.removed.get_key_value(key)?;
            Some(Predecessor::new(key, record.as_ref()?, slot)).filter(|old| old.reason_to_keep.is_some())
        };
        let mut predecessors: Vec<_> = keys.iter().map(running_as).collect();

        // A definition has moved if some name meant it before, and means it still.
        let mut taken: HashSet<_> = keys.iter().cloned().collect();
        for (module, namespace) in ids.iter().zip(&program.modules) {
            for (name, target) in &namespace.0 {
                if let Target::Definition(position) = *target
                    && predecessors[position].is_none()
                    && let Some(Name::Slot(_, old)) = running.name(*module, name)
                    && old.1 == keys[position].1
                    && taken.insert(old.clone())
                {
                    predecessors[position] = running_as(old);
                }
            }
        }
        let predecessors =
            predecessors.into_iter().zip(&keys).map(|(old, key)| old.or_else(|| removed_as(key)));
        let (predecessors, positions) = (predecessors.collect(), ids.iter().copied().zip(0..).collect());
        Comparison { program, positions, keys, running, predecessors }
    }

    fn target(&self, module: ModuleId, name: &str) -> Option<&Target> {
        self.program.modules[*self.positions.get(&module)?].0.get(name)
    }

    fn means_the_same(&self, module: ModuleId, name: &str) -> bool {
        match (self.running.name(module, name), self.target(module, name)) {
            (None, None) => true,
            (Some(Name::Library(old)), Some(Target::Library(new))) => old == new,
            (Some(Name::Slot(_, key)), Some(Target::Definition(position))) => {
                self.predecessors[*position].as_ref().is_some_and(|old| old.key == key)
            }
            _ => false,
        }
    }

    /// A change spreads to the users of a definition, and on to theirs. It stops at a value that is kept.
    fn differences(&self) -> Vec<Difference> {
        let mut users = vec![Vec::new(); self.keys.len()];
        let mut differences = vec![Difference::InText; self.keys.len()];
        for (position, Linked { form, source, .. }) in self.program.definitions.iter().enumerate() {
            let Some(Predecessor { key, record, .. }) = &self.predecessors[position] else { continue };
            if !is_same_form(form, &record.form, source.text() == record.source.text()) {
                continue;
            }
            let mut is_same_code = !record.is_stale && **key == self.keys[position];
            for (module, name) in record.usage.names() {
                is_same_code &= self.means_the_same(module, &name);
                if let Some(Target::Definition(used)) = self.target(module, &name) {
                    let effect =
                        if name.starts_with("macro.") { Difference::InCode } else { Difference::InUsed };
                    users[*used].push((position, effect));
                }
            }
            differences[position] = if is_same_code { Difference::None } else { Difference::InCode };
        }
        let mut unvisited: Vec<_> =
            (0..users.len()).filter(|at| differences[*at] > Difference::None).collect();
        while let Some(changed) = unvisited.pop() {
            if self.predecessors[changed].as_ref().is_some_and(|old| old.reason_to_keep.is_some()) {
                continue;
            }
            for (user, effect) in std::mem::take(&mut users[changed]) {
                differences[user] = differences[user].max(effect);
                unvisited.push(user);
            }
        }
        differences
    }
}

/// Unlike equality, it minds the order of keys. A guest's program is a handle, of which only its file can tell.
pub(super) fn is_same_form(left: &Value, right: &Value, is_same_file: bool) -> bool {
    let mut unvisited = vec![(left, right)];
    while let Some((left, right)) = unvisited.pop() {
        let is_same = match (left.view(), right.view()) {
            (View::Array(left), View::Array(right)) => {
                unvisited.extend(left.iter().zip(right.iter()));
                left.len() == right.len()
            }
            (View::Object(left), View::Object(right)) => {
                for ((left_key, left), (right_key, right)) in left.iter().zip(right.iter()) {
                    unvisited.extend([(left_key.as_value(), right_key.as_value()), (left, right)]);
                }
                left.len() == right.len()
            }
            (View::Double(left), View::Double(right)) if left.is_nan() => right.is_nan(),
            (View::Handle(_), View::Handle(_)) => is_same_file,
            _ => equal(left, right),
        };
        if !is_same {
            return false;
        }
    }
    true
}
