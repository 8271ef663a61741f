//! Binding a name and looking one up, by the rules of `compile/environment.rs`.

use std::borrow::Cow;

use super::forms::{Form, Seen};
use super::{Local, Meaning, Resolver, Usage};
use crate::library::{self, Entry};
use crate::tools::navigation::hazards::{Cause, Words};
use crate::tools::navigation::namespace::{Origin, Symbol};
use crate::tools::navigation::outline::Context;
use crate::value::Value;

/// The library's macro that `name` is, or is another name for.
pub(super) fn original(name: &'static str) -> &'static str {
    match (!name.is_ascii()).then(|| library::find(&format!("macro.{name}"))) {
        Some(Some(Entry::Constant(Value::Native(native)))) => native.name,
        _ => name,
    }
}

/// What is between the dots of a `.name.`.
pub(super) fn stem(name: &str) -> Option<&str> {
    name.strip_prefix('.')?.strip_suffix('.').filter(|stem| !stem.is_empty() && !stem.contains('.'))
}

impl<'a> Resolver<'a> {
    /// Runs `inside`, and forgets the locals that it declared.
    pub(super) fn scoped(&mut self, inside: impl FnOnce(&mut Self)) {
        let outer = self.scope;
        inside(self);
        while let Some(position) = self.scope.filter(|_| self.scope != outer) {
            let local = &self.analysis.locals[position];
            self.locals[usize::from(local.is_macro)].get_mut(&*local.name).and_then(Vec::pop);
            self.scope = local.outer;
        }
    }

    /// Where the names begin that the next form binds together.
    pub(super) fn next_local(&self) -> usize {
        self.analysis.locals.len()
    }

    /// Binds a name that is written nowhere, such as the `_` of a lambda.
    pub(super) fn imply(&mut self, name: Cow<'a, str>, mark: Option<usize>, is_macro: bool) -> usize {
        let (position, binder, outer) = (self.next_local(), self.here, self.scope);
        let (symbol, spelling) = (Symbol::Local(position), name.to_string());
        let (node, value, variables) = Default::default();
        let local = Local { name: spelling, is_macro, node, binder, value, outer, symbol, mark, variables };
        self.analysis.locals.push(local);
        self.locals[usize::from(is_macro)].entry(name).or_default().push(position);
        self.scope = Some(position);
        position
    }

    /// Binds `name`, which is the end of the string at `form`. It is bound together with the locals from `first` on.
    pub(super) fn declare(
        &mut self,
        form: Form,
        name: Cow<'a, str>,
        context: Context,
        first: usize,
        is_key: bool,
    ) -> usize {
        let (is_macro, mark) = (context == Context::Macro, form.mark());
        let sibling = |is_macro: bool| {
            let last = self.locals[usize::from(is_macro)].get(&*name)?.last()?;
            Some(&self.analysis.locals[*last]).filter(|local| *last >= first && local.mark == mark)
        };
        let (is_repeated, twin) = (sibling(is_macro).is_some(), sibling(!is_macro).map(|twin| twin.symbol));
        self.analysis.clashes += usize::from(is_repeated);
        let (position, node) = (self.imply(name.clone(), mark, is_macro), self.own_node(form));
        let local = &mut self.analysis.locals[position];
        (local.node, local.symbol) = (node, twin.unwrap_or(local.symbol));
        let meaning = Meaning::of(local.symbol);
        self.refer_as(form, &name, meaning, Usage::Declaration, is_key);
        position
    }

    pub(super) fn refer(&mut self, form: Form, name: &str, meaning: Option<Meaning>, usage: Usage) {
        self.refer_as(form, name, meaning, usage, false);
    }

    /// Notes that `name`, which is the end of the string at `form`, has `meaning`.
    pub(super) fn refer_as(
        &mut self,
        form: Form,
        name: &str,
        meaning: Option<Meaning>,
        usage: Usage,
        is_key: bool,
    ) {
        let Some(node) = self.own_node(form) else {
            return self.analysis.implied.push(meaning.map(|meaning| meaning.symbol));
        };
        let note = |this: &mut Self, from: usize, length: usize, meaning| {
            this.note(node, name.len() - from, meaning, usage, is_key);
            this.analysis
                .occurrences
                .last_mut()
                .into_iter()
                .for_each(|it| it.part.end = it.part.start + length);
        };
        let prefixed = name.split_once('.').and_then(|(prefix, member)| {
            Some((*self.namespace.prefixes.get(prefix)?, prefix.len(), member.len()))
        });
        match (prefixed, stem(name)) {
            (Some((symbol, prefix, member)), _) => {
                note(self, 0, prefix, Meaning::of(symbol));
                note(self, prefix + 1, member, meaning);
            }
            (None, Some(stem)) => note(self, 1, stem.len(), meaning),
            (None, None) => note(self, 0, name.len(), meaning),
        }
    }

    /// A name where a value is wanted.
    pub(super) fn name(&mut self, form: Form, written: &str) {
        if written.starts_with('$') {
            return;
        }
        let (context, name) = Context::split(written);
        let meaning = self.meaning(name, form.mark(), context);
        if let Some(Meaning { symbol: Symbol::Local(position), .. }) = meaning {
            // A loop that is passed on can be given any object.
            for variable in self.analysis.locals[position].variables.clone().unwrap_or_default() {
                self.hazard(Cause::Loop, Words::Exactly(self.analysis.locals[variable].name.clone()));
            }
        }
        self.refer(form, name, meaning, Usage::Code);
    }

    /// The local that `name` means, if it means one.
    pub(super) fn local(&self, name: &str, mark: Option<usize>, is_macro: bool) -> Option<usize> {
        let mut locals = self.locals[usize::from(is_macro)].get(name)?.iter().rev().copied();
        let mark_of = |local: &usize| self.analysis.locals[*local].mark;
        if let Some(expansion) = mark {
            let own = locals.clone().find(|local| mark_of(local) == mark);
            let context = if is_macro { Context::Macro } else { Context::Value };
            if own.is_some() || self.is_unfilled(mark) || self.at_home(name, expansion, context).is_some() {
                return own;
            }
        }
        locals.find(|local| !self.is_unfilled(mark_of(local)))
    }

    fn at_home(&self, name: &str, mark: usize, context: Context) -> Option<(Symbol, Origin)> {
        self.view.namespace(self.expansions[mark].module).lookup(name, context)
    }

    pub(super) fn meaning(&self, name: &str, mark: Option<usize>, context: Context) -> Option<Meaning> {
        let local = match context {
            Context::Value | Context::Macro => self.local(name, mark, context == Context::Macro),
            _ => self.local(name, mark, false).max(self.local(name, mark, true)),
        };
        match local {
            Some(local) => Meaning::of(self.analysis.locals[local].symbol),
            None => (mark.and_then(|mark| self.at_home(name, mark, context)))
                .or_else(|| self.namespace.lookup(name, context))
                .map(Meaning::of_top_level),
        }
    }

    /// The macro that `name` calls at the head of a form.
    pub(super) fn macro_named(&self, head: Form, name: &str) -> Option<Meaning> {
        let (mark, found) = (head.mark(), self.meaning(name, head.mark(), Context::Macro)?);
        let yields = matches!(found.origin, Some(Origin::Library(it)) if library::macro_yields(original(it)))
            && self.meaning(name, mark, Context::Value).is_some();
        // Where the template was written the name is a function, and a macro of the caller must not take it.
        let means_function = mark.is_some_and(|home| {
            self.at_home(name, home, Context::Value).is_some()
                && self.at_home(name, home, Context::Macro).is_none()
                && self.local(name, mark, true).is_none_or(|local| self.analysis.locals[local].mark != mark)
        });
        (!yields && !means_function).then_some(found)
    }

    /// `(again {n: 1})`, where `again` names a loop, has the loop's variables as its keys. False for any other call.
    pub(super) fn next_turn(&mut self, head: Form, name: &str, arguments: &[Form]) -> bool {
        let Some(position) = self.local(name, head.mark(), false) else { return false };
        let (Some(variables), [changes]) = (self.analysis.locals[position].variables.clone(), arguments)
        else {
            return false;
        };
        let Seen::Object(entries) = self.see(*changes) else { return false };
        self.refer(head, name, Meaning::of(Symbol::Local(position)), Usage::Code);
        for (key, value) in entries {
            let name = self.key_text(key);
            let spelled_alike = self.locals[0].get(&*name).into_iter().flatten();
            let variable = spelled_alike.copied().rfind(|local| variables.contains(local));
            self.refer_as(
                key,
                &name,
                variable.map(Symbol::Local).and_then(Meaning::of),
                Usage::Mention,
                true,
            );
            value.into_iter().for_each(|value| self.expression(value));
        }
        true
    }
}
