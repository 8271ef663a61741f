//! What a new version of a program keeps of the one that is running, and what it evaluates.

use std::sync::Arc;

use hashbrown::HashSet;

use super::code::{Code, NewCode};
use super::inputs::{Input, Outdated, outdated_inputs};
use super::state::{Reason, reason_to_keep};
use super::{History, Key, Name, Record, Version};
use crate::compile::Usage;
use crate::module::namespace::Target;
use crate::module::program::Linked;
use crate::module::{Definition, Program};
use crate::runtime::Scheduler;
use crate::value::{ModuleId, Place, Value, View, equal};
use crate::vm::{Content, Filling, Slot};

/// One line of a reload's report.
pub(crate) struct Change {
    pub(crate) name: String,
    /// None in the main module.
    pub(crate) file: Option<String>,
    pub(crate) verdict: Verdict,
    /// For a value that is evaluated again though its text is the same: its place, and the changed name behind that.
    pub(crate) cause: Option<(Place, String)>,
    inputs: Vec<Outdated>,
}

impl Change {
    /// The values that a kept one was made from, and that are now different. The new definitions have their values.
    pub(crate) fn outdated_inputs(&self) -> Vec<&str> {
        self.inputs.iter().filter_map(Outdated::name_if_different).collect()
    }

    /// `$main` is listed only if it is out of date.
    pub(crate) fn is_worth_listing(&self) -> bool {
        !matches!(self.verdict, Verdict::Kept { reason: Reason::Main, has_new_text: false })
            || !self.outdated_inputs().is_empty()
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Verdict {
    Replaced,
    Added,
    Removed { has_work_running: bool },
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
        let reason_to_keep = (content.value().map_or(Some(Reason::Unfinished), reason_to_keep))
            .or_else(|| has_work_running(record, &content).then_some(Reason::Running));
        Predecessor { key, record, content, reason_to_keep }
    }
}

/// The fiber that made a function may not have left yet, and has started nothing.
fn has_work_running(record: &Record, content: &Content) -> bool {
    !record.usage.is_function() && content.has_work_running()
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
    code: NewCode<'a>,
    keys: Vec<Key>,
    running: &'a Version,
    predecessors: Vec<Option<Predecessor<'a>>>,
}

impl Plan {
    /// `ids` are those of the program's modules, and `main` is the main expression that is running.
    pub(super) fn new(
        program: &Program,
        ids: &[ModuleId],
        running: &Version,
        main: &Value,
        history: &History,
        scheduler: &Arc<dyn Scheduler>,
    ) -> Plan {
        let comparison = Comparison::new(program, ids, running, history);
        let Comparison { code, keys, predecessors, .. } = &comparison;
        let change = |(module, name): &Key, record: &Record, verdict| {
            let file = (*module != history.main).then(|| record.source.name().to_owned());
            Change { name: name.clone(), file, verdict, cause: None, inputs: Vec::new() }
        };
        let version = Version { _texts: program.sources.of_version(), ..Version::default() };
        let (definitions, replacements, changes) = Default::default();
        let (mut plan, mut contents) = (Plan { version, definitions, replacements, changes }, Vec::new());
        let mut kept = Vec::new();
        for (position, (difference, cause)) in comparison.differences().into_iter().enumerate() {
            let linked = &program.definitions[position];
            let (record, content, verdict) = decide(linked, predecessors[position].as_ref(), difference);
            let is_value = predecessors[position].as_ref().is_some_and(|old| !old.record.usage.is_function());
            let cause = cause.filter(|_| is_value && content.is_none()).map(|it| (linked.name.place(), it));
            if let Some(verdict) = verdict {
                kept.extend(content.is_some().then_some((position, plan.changes.len())));
                plan.changes.push(Change { cause, ..change(&keys[position], &record, verdict) });
            }
            plan.version.records.insert(keys[position].clone(), record);
            contents.push((content.is_none(), content.unwrap_or_default()));
        }
        let succeeded: HashSet<_> = predecessors.iter().flatten().map(|old| old.key).collect();
        let removed = running.records.iter().filter(|(key, _)| !succeeded.contains(key));
        plan.changes.extend(removed.map(|(key, record)| {
            let is_at_work = |slot: &Slot| has_work_running(record, &slot.content());
            let has_work_running = running.slot(key.0, &key.1).is_some_and(is_at_work);
            change(key, record, Verdict::Removed { has_work_running })
        }));

        let replacement = |module, name: &str| {
            let position = code.position(module, name)?;
            let (is_new, content) = &contents[position];
            Some((code.definition(module, name)?.1, content, *is_new))
        };
        let outdated = |module, form: &Value, known: &mut Vec<Input>| {
            outdated_inputs(module, form, known, running, &replacement)
        };
        for (position, line) in kept {
            let (record, old) = (&mut plan.version.records[position], predecessors[position].as_ref());
            let module = old.map_or(keys[position].0, |old| old.key.0);
            plan.changes[line].inputs = outdated(module, &record.form, &mut record.inputs);
        }
        if let Some((form, place)) = &program.main {
            plan.version.inputs_of_main = running.inputs_of_main.clone();
            let inputs = outdated(history.main, main, &mut plan.version.inputs_of_main);
            // What runs a guest's program is in no place, and cannot be compared.
            let has_new_text = !is_same_form(form, main, !place.is_known());
            let verdict = Verdict::Kept { reason: Reason::Main, has_new_text };
            plan.changes.push(Change { name: "$main".to_owned(), file: None, verdict, cause: None, inputs });
        }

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
    let with = |usage| Record {
        form: linked.form.clone(),
        source: linked.source.clone(),
        usage,
        is_stale: false,
        inputs: Vec::new(),
    };
    let Some(Predecessor { record, content, reason_to_keep, .. }) = predecessor else {
        return (with(Usage::default()), None, Some(Verdict::Added));
    };
    if let Some(reason) = *reason_to_keep {
        let is_stale =
            matches!(reason, Reason::Unfinished | Reason::Running) && difference > Difference::None;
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
    fn new(program: &'a Program, ids: &'a [ModuleId], running: &'a Version, history: &'a History) -> Self {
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
        let (predecessors, code) = (predecessors.collect(), NewCode::new(program, ids));
        Comparison { program, code, keys, running, predecessors }
    }

    fn means_the_same(&self, module: ModuleId, name: &str) -> bool {
        match (self.running.name(module, name), self.code.target(module, name)) {
            (None, None) => true,
            (Some(Name::Library(old)), Some(Target::Library(new))) => old == new,
            (Some(Name::Slot(_, key)), Some(Target::Definition(position))) => {
                self.predecessors[*position].as_ref().is_some_and(|old| old.key == key)
            }
            _ => false,
        }
    }

    /// A change spreads to the users of a definition, and on to theirs. It stops at a value that is kept.
    /// Beside each difference is the changed name that it has spread from.
    fn differences(&self) -> Vec<(Difference, Option<String>)> {
        let mut causes = vec![None; self.keys.len()];
        let mut users = vec![Vec::new(); self.keys.len()];
        let mut differences = vec![Difference::InText; self.keys.len()];
        for (position, Linked { form, source, .. }) in self.program.definitions.iter().enumerate() {
            let Some(Predecessor { key, record, .. }) = &self.predecessors[position] else { continue };
            if !is_same_form(form, &record.form, source.text() == record.source.text()) {
                continue;
            }
            let mut is_same_code = !record.is_stale && **key == self.keys[position];
            for (module, name) in record.usage.names() {
                if !self.means_the_same(module, &name) {
                    is_same_code = false;
                    causes[position] = Some(name.clone());
                }
                if let Some(Target::Definition(used)) = self.code.target(module, &name) {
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
                if differences[user] == Difference::None {
                    causes[user] = causes[changed].clone().or_else(|| Some(self.keys[changed].1.clone()));
                }
                differences[user] = differences[user].max(effect);
                unvisited.push(user);
            }
        }
        differences.into_iter().zip(causes).collect()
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
