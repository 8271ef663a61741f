//! Counting references, and mostly not counting them.
//!
//! A copy of a register is the same id, and an element is borrowed from its array. A count changes only when a value
//! is handed over while it is still needed, or when it outlives what it was borrowed from.

use cranelift_codegen::ir::condcodes::IntCC;

use super::Translator;
use super::emitting::helper;
use super::state::{Entry, Form, Hold, Id, Ssa};
use crate::value::Tag;

impl Translator<'_> {
    pub(super) fn new_id(&mut self) -> Id {
        self.last_id = Id(self.last_id.0 + 1);
        self.last_id
    }

    /// A new value, which is pinned.
    pub(super) fn add(&mut self, form: Form, hold: Hold) -> Id {
        let id = self.new_id();
        if hold == Hold::Owned {
            self.state.checkpoint = None;
        }
        self.insert(id, Entry { form, hold, constant: None, interior: None });
        id
    }

    pub(super) fn insert(&mut self, id: Id, entry: Entry) {
        self.state.entries.insert(id, entry);
        self.state.pinned.push(id);
    }

    /// Makes `alias` a second name for a value that is not virtual. It gets the reference if it lives the longer.
    pub(super) fn alias(&mut self, original: Id, alias: Id) {
        let mut entry = self.state.entry(original).clone();
        entry.hold = match entry.hold {
            _ if !entry.form.may_count() => Hold::Free,
            Hold::Owned => Hold::Same(original),
            hold => hold,
        };
        self.insert(alias, entry);
    }

    fn count(&mut self, form: &Form, helper: usize) {
        match *form {
            Form::Tagged(tag, payload) if form.may_count() => {
                let tag = self.word(tag as i64);
                let [] = self.invoke(helper, &[tag, payload]);
            }
            Form::Any(tag, payload) => {
                let is_plain = self.compare_with(IntCC::UnsignedLessThan, tag, Tag::FIRST_COUNTED as i64);
                let [] = self.unless(is_plain, [], false, |it| it.invoke(helper, &[tag, payload]));
            }
            _ => return,
        }
        self.state.checkpoint = None;
    }

    /// Makes sure that the code has a reference of its own.
    pub(super) fn own(&mut self, id: Id) {
        let Entry { form, hold, .. } = self.state.entry(id).clone();
        if hold != Hold::Owned {
            self.count(&form, helper!(retain));
            self.state.entry_mut(id).hold = if form.may_count() { Hold::Owned } else { Hold::Free };
        }
    }

    fn borrowers_of(&self, owner: Id) -> Vec<Id> {
        let borrows = |hold| hold == Hold::Same(owner) || hold == Hold::Part(owner);
        self.state.entries.iter().filter(|(_, entry)| borrows(entry.hold)).map(|(id, _)| *id).collect()
    }

    /// Lets go of the values that nothing leads to any more.
    pub(super) fn sweep(&mut self) {
        let reachable = self.state.reachable();
        let dead: Vec<_> = self.state.entries.extract_if(.., |id, _| !reachable.contains(id)).collect();
        for (id, entry) in dead.into_iter().filter(|(_, entry)| entry.hold == Hold::Owned) {
            let borrowers = self.borrowers_of(id);
            let Some(heir) =
                borrowers.iter().copied().find(|it| self.state.entry(*it).hold == Hold::Same(id))
            else {
                borrowers.into_iter().for_each(|borrower| self.own(borrower));
                self.count(&entry.form, helper!(release));
                continue;
            };
            for borrower in borrowers {
                let hold = &mut self.state.entry_mut(borrower).hold;
                *hold = match *hold {
                    _ if borrower == heir => Hold::Owned,
                    Hold::Same(_) => Hold::Same(heir),
                    _ => Hold::Part(heir),
                };
            }
        }
    }

    /// Gives the form of each value, with a reference for whoever gets it. `let_go` empties the registers that are done
    /// with, so that a value which only they had is moved, and stays unshared.
    pub(super) fn hand_over(&mut self, values: &[Id], let_go: impl FnOnce(&mut Self)) -> Vec<Form> {
        values.iter().for_each(|value| self.realise(*value));
        let aliases: Vec<_> = values.iter().map(|_| self.new_id()).collect();
        values.iter().zip(&aliases).for_each(|(value, alias)| self.alias(*value, *alias));
        self.state.pinned.retain(|pinned| !values.contains(pinned));
        let_go(self);
        self.sweep();
        let mut forms = Vec::new();
        for alias in &aliases {
            self.own(*alias);
            self.borrowers_of(*alias).into_iter().for_each(|borrower| self.own(borrower));
            forms.extend(self.state.entries.remove(alias).map(|entry| entry.form));
        }
        self.state.pinned.retain(|pinned| !aliases.contains(pinned));
        self.state.checkpoint = None;
        forms
    }

    /// The same, as tags and payloads.
    pub(super) fn hand_over_words(
        &mut self,
        values: &[Id],
        let_go: impl FnOnce(&mut Self),
    ) -> Vec<(Ssa, Ssa)> {
        self.hand_over(values, let_go).iter().map(|form| self.words_of(form)).collect()
    }

    /// Makes the value, if it is virtual.
    pub(super) fn realise(&mut self, id: Id) {
        let Form::Virtual(composite, parts) = self.state.form(id) else { return };
        // The instruction at hand may need a part beyond the life of the whole.
        let pinned = self.state.pinned.clone();
        let emptied = Form::Virtual(composite.clone(), Vec::new());
        let words = self.hand_over_words(&parts, |it| {
            it.state.entry_mut(id).form = emptied;
            it.state.pinned.extend(pinned.iter().filter(|pinned| parts.contains(pinned)));
        });
        let (tag, address, count) =
            (composite.tag(), self.spill_values(&words), self.word(words.len() as i64));
        let composite = self.keep(composite);
        let [payload] = self.invoke(helper!(build), &[composite, address, count]);
        let entry = self.state.entry_mut(id);
        (entry.form, entry.hold) = (Form::Tagged(tag, payload), Hold::Owned);
    }

    /// The tag and payload of a value, for a helper that only reads it.
    pub(super) fn lend(&mut self, id: Id) -> (Ssa, Ssa) {
        self.realise(id);
        self.words_of(&self.state.form(id))
    }
}
