//! Where paths meet. Each is first brought to have the same values, held in the same way. What still differs then
//! becomes the parameters of a block.

use cranelift_codegen::ir::types::I64;
use hashbrown::HashMap;

use super::Translator;
use super::kinds::Kind;
use super::state::{Entry, Form, Hold, Id, State};
use crate::value::Value;
use crate::value::words::Words;

impl Translator<'_> {
    /// Goes on with one state for all of `paths`, which are at the same instruction of the same calls.
    pub(super) fn merge(&mut self, mut paths: Vec<State>) {
        if paths.len() == 1 {
            self.state = paths.swap_remove(0);
            return;
        }
        self.unite_registers(&mut paths);
        while self.reconcile_one(&mut paths) {}
        self.join(paths);
    }

    fn on<T>(&mut self, path: &mut State, work: impl FnOnce(&mut Self) -> T) -> T {
        std::mem::swap(&mut self.state, path);
        let result = work(self);
        std::mem::swap(&mut self.state, path);
        result
    }

    /// Gives each register the same id on every path.
    fn unite_registers(&mut self, paths: &mut [State]) {
        let registers: Vec<Vec<_>> = paths.iter().map(|path| path.registers().collect()).collect();
        let (mut united, mut names) = (Vec::new(), HashMap::new());
        for position in 0..registers[0].len() {
            united.push(registers.iter().any(|of_path| of_path[position].is_some()).then(|| {
                let values = paths.iter_mut().zip(&registers).map(|(path, of_path)| {
                    of_path[position].unwrap_or_else(|| self.on(path, |it| it.constant(&Value::Null)))
                });
                let values = values.collect();
                self.unite(paths, values, &mut names)
            }));
        }
        for path in paths {
            let registers = path.activations.iter_mut().flat_map(|activation| &mut activation.registers);
            registers.zip(&united).for_each(|(register, id)| *register = *id);
            path.pinned.clear();
            self.on(path, Self::sweep);
        }
    }

    /// One id for `values`, of which each path has one.
    fn unite(&mut self, paths: &mut [State], values: Vec<Id>, names: &mut HashMap<Vec<Id>, Id>) -> Id {
        if let Some(id) =
            names.get(&values).or(values.iter().all(|id| *id == values[0]).then_some(&values[0]))
        {
            return *id;
        }
        let forms: Vec<_> = paths.iter().zip(&values).map(|(path, id)| path.form(*id)).collect();
        let id = self.new_id();
        match &forms[0] {
            Form::Virtual(composite, first)
                if forms.iter().all(|form| {
                    matches!(form, Form::Virtual(other, parts) if composite.is_like(other) && parts.len() == first.len())
                }) =>
            {
                let at = |position: usize| forms.iter().map(|form| form.parts()[position]).collect();
                let parts = (0..first.len()).map(|position| self.unite(paths, at(position), names)).collect();
                let entry = Entry { form: Form::Virtual(composite.clone(), parts), hold: Hold::Free, constant: None, interior: None };
                paths.iter_mut().for_each(|path| self.on(path, |it| it.insert(id, entry.clone())));
            }
            _ => {
                for (path, value) in paths.iter_mut().zip(&values) {
                    self.on(path, |it| {
                        it.realise(*value);
                        it.alias(*value, id);
                    });
                }
            }
        }
        names.insert(values, id);
        id
    }

    /// Mends one value that is made on only some paths, or that they hold in different ways. False if there is none.
    fn reconcile_one(&mut self, paths: &mut [State]) -> bool {
        let entries = |id| paths.iter().filter_map(move |path| path.entries.get(&id));
        let ids = || paths[0].entries.keys().copied();
        let is_half_made = |id: &Id| {
            entries(*id).any(|it| it.form.is_virtual()) && !entries(*id).all(|it| it.form.is_virtual())
        };
        let is_held_unevenly = |id: &Id| {
            let mut holds = entries(*id).filter(|entry| entry.form.may_count()).map(|entry| entry.hold);
            holds.next().is_some_and(|first| holds.any(|hold| hold != first))
        };
        let (id, mend): (_, fn(&mut Self, Id)) = match ids().find(is_half_made) {
            Some(id) => (id, Self::realise),
            None if let Some(id) = ids().find(is_held_unevenly) => (id, Self::own),
            None => return false,
        };
        paths
            .iter_mut()
            .filter(|path| path.entries.contains_key(&id))
            .for_each(|path| self.on(path, |it| mend(it, id)));
        true
    }

    fn join(&mut self, mut paths: Vec<State>) {
        let (block, mut joined) = (self.block(), paths[0].clone());
        let mut passed = Vec::new();
        for (id, entry) in &mut joined.entries {
            let entries: Vec<_> = paths.iter().map(|path| path.entry(*id)).collect();
            // Where it counts no references, it does not matter how it is held.
            entry.hold = entries.iter().find(|it| it.form.may_count()).map_or(Hold::Free, |it| it.hold);
            let bits =
                |it: &Entry| it.constant.as_ref().map(Words::of).map(|words| (words.tag, words.payload()));
            let interior = |it: &Entry| it.interior.as_ref().map(|interior| interior.address());
            if entries.iter().any(|it| bits(it) != bits(entry)) {
                entry.constant = None;
            }
            if entries.iter().any(|it| interior(it) != interior(entry)) {
                entry.interior = None;
            }
            let shape = |it: &Entry| (Kind::of(&it.form), it.form.machine_values());
            if entries.iter().any(|it| shape(it) != shape(entry)) {
                let kind = common_kind(&entries);
                entry.form = self.parameters_for(block, kind);
                passed.push((*id, kind));
            }
        }
        let passes_fuel = paths.iter().any(|path| path.fuel != joined.fuel);
        if passes_fuel {
            joined.fuel = self.parameter(block, I64);
        }
        for path in &mut paths {
            self.on(path, |it| {
                let mut arguments: Vec<_> =
                    passed.iter().flat_map(|(id, kind)| it.convert(*id, *kind).machine_values()).collect();
                arguments.extend(passes_fuel.then_some(it.state.fuel));
                it.jump(block, &arguments);
            });
            joined.work = joined.work.max(path.work);
            joined.checkpoint.take_if(|own| path.checkpoint.is_none_or(|other| other.exit != own.exit));
        }
        self.state = State { block, ..joined };
    }
}

/// One that holds each of them with no guard.
fn common_kind(entries: &[&Entry]) -> Kind {
    let first = Kind::of(&entries[0].form);
    let is_float = |entry: &&Entry| {
        let integer = entry.constant.as_ref().and_then(Value::as_integer);
        matches!(entry.form, Form::Float(_)) || integer.is_some_and(|integer| i32::try_from(integer).is_ok())
    };
    if entries.iter().all(|entry| Kind::of(&entry.form) == first) {
        first
    } else if entries.iter().all(is_float) {
        Kind::Float
    } else {
        Kind::Any
    }
}
