//! The library's macros that bind names or move code about. A form that is unfinished is read as far as it goes.

use std::borrow::Cow;

use super::forms::{Form, Seen};
use super::{Resolver, Usage};
use crate::compile::with_stack;
use crate::tools::navigation::hazards::{Cause, Words};
use crate::tools::navigation::outline::Context;

/// The end of `text`, from `start` on.
fn tail(text: Cow<str>, start: usize) -> Cow<str> {
    match text {
        Cow::Borrowed(text) => text[start..].into(),
        Cow::Owned(text) => text[start..].to_owned().into(),
    }
}

impl Resolver<'_> {
    pub(super) fn primitive(&mut self, head: Form, name: &str, arguments: &[Form]) {
        match name {
            "$let" | "$closure" | "$eval" | "$macroexpand" | "$context-get" => {
                return self.library_macro(head, &name[1..], arguments);
            }
            // Their patterns are quoted.
            "$case" | "$clauses" | "$select" | "$race" => self.doubt(head),
            _ => {}
        }
        self.expressions(arguments);
    }

    pub(super) fn library_macro(&mut self, head: Form, name: &str, arguments: &[Form]) {
        // After a splice, nobody can tell a pattern from a body.
        if matches!(name, "let*" | "seq-let" | "case" | "try" | "attempt" | "select")
            && arguments.iter().any(|argument| self.is_splice(*argument))
            && let Some(call) = self.own_node(head).and_then(|head| self.file.tree[head].parent)
        {
            self.hazard(Cause::Template, Words::OutsideHoles(call));
        }
        match (name, arguments) {
            ("let" | "closure", [bindings, rest @ ..]) => {
                let (body, fields) = rest.split_at(rest.len().min(1));
                self.scoped(|this| this.recursive_bindings(*bindings, body));
                self.expressions(fields);
            }
            ("fn" | "fn-" | "fn*", _) => self.function(arguments),
            ("let*" | "seq-let", _) => self.scoped(|this| this.bindings_in_order(arguments)),
            ("case" | "try" | "attempt", [subject, clauses @ ..]) => {
                self.expression(*subject);
                clauses.chunks(2).for_each(|clause| self.clause(&clause[..1], &clause[1..]));
            }
            ("select", _) => arguments.chunks(3).for_each(|clause| {
                self.expression(clause[0]);
                self.clause(clause.get(1..2).unwrap_or_default(), clause.get(2..).unwrap_or_default());
            }),
            ("loop-as", [name, variables, body @ ..]) => {
                self.scoped(|this| this.named_loop(*name, *variables, body))
            }
            ("\\", _) => self.lambda(head, &["_"], arguments),
            ("\\x", _) => self.lambda(head, &["x"], arguments),
            ("\\y", _) => self.lambda(head, &["y"], arguments),
            ("\\z", _) => self.lambda(head, &["z"], arguments),
            ("\\xy", _) => self.lambda(head, &["x", "y"], arguments),
            ("->" | "->>", [value, steps @ ..]) => self.thread(*value, steps, name == "->"),
            ("\\->" | "\\->>", _) => {
                let parameter = self.build(Vec::new());
                self.thread(parameter, arguments, name == "\\->");
            }
            ("eval" | "macroexpand" | "context-get", _) => {
                self.hazard(Cause::Evaluation, Words::Quoted(self.id));
                self.expressions(&arguments[usize::from(name == "context-get").min(arguments.len())..]);
            }
            _ => self.expressions(arguments),
        }
    }

    fn recursive_bindings(&mut self, bindings: Form, body: &[Form]) {
        let Seen::Object(entries) = self.see(bindings) else {
            self.expression(bindings);
            return self.expressions(body);
        };
        let (first, outer) = (self.next_local(), self.is_in_macro);
        let keyed = |(key, value): (Form, Option<Form>)| {
            let text = self.key_text(key);
            let (context, name) = Context::split(&text);
            let start = text.len() - name.len();
            (key, context, tail(text, start), value)
        };
        let entries: Vec<_> = entries.into_iter().map(keyed).collect();
        let declare_all = |this: &mut Self, wanted: Context| {
            for (key, context, name, value) in entries.iter().filter(|entry| entry.1 == wanted) {
                let local = this.declare(*key, name.clone(), *context, first, true);
                this.analysis.locals[local].value = value.and_then(|value| this.own_node(value));
            }
        };
        declare_all(self, Context::Value);
        for (_, context, _, value) in &entries {
            self.is_in_macro = outer || *context == Context::Macro;
            self.expressions(value.as_slice());
        }
        self.is_in_macro = outer;
        // The macros of a `let` apply to its body alone.
        declare_all(self, Context::Macro);
        for (key, context, name, _) in entries.iter().filter(|entry| entry.1 == Context::Check) {
            self.refer_as(*key, name, self.meaning(name, key.mark(), *context), Usage::Mention, true);
        }
        self.expressions(body);
    }

    fn function(&mut self, arguments: &[Form]) {
        let mut start = 0;
        for end in 0..=arguments.len() {
            if arguments.get(end).is_none_or(|form| matches!(self.see(*form), Seen::Name(dot) if dot == "."))
            {
                let clause = &arguments[std::mem::replace(&mut start, end + 1)..end];
                let (patterns, body) = clause.split_at(clause.len().saturating_sub(1));
                self.clause(patterns, body);
            }
        }
    }

    fn clause(&mut self, patterns: &[Form], body: &[Form]) {
        self.scoped(|this| {
            let first = this.next_local();
            patterns.iter().for_each(|pattern| this.pattern(*pattern, first));
            this.expressions(body);
        });
    }

    fn bindings_in_order(&mut self, arguments: &[Form]) {
        let (pairs, body) = arguments.as_chunks();
        for [pattern, value] in pairs {
            self.expression(*value);
            let first = self.next_local();
            self.pattern(*pattern, first);
            if self.next_local() > first && self.analysis.locals[first].node == self.own_node(*pattern) {
                self.analysis.locals[first].value = self.own_node(*value);
            }
        }
        self.expressions(body);
    }

    /// Its names are bound together with the locals from `first` on.
    fn pattern(&mut self, form: Form, first: usize) {
        with_stack(|| match self.see(form) {
            Seen::Name(name) if matches!(&*name, "_" | "...") => {}
            Seen::Name(name) => _ = self.declare(form, name, Context::Value, first, false),
            Seen::Array(parts) => parts.into_iter().for_each(|part| self.pattern(part, first)),
            Seen::Object(entries) => {
                entries.into_iter().filter_map(|(_, it)| it).for_each(|it| self.pattern(it, first))
            }
            Seen::Quote(data) => self.quoted(form, data),
            Seen::Hole(code) => self.expression(code),
            Seen::Template(_) | Seen::Constant => {}
        });
    }

    fn named_loop(&mut self, name: Form, variables: Form, body: &[Form]) {
        let Seen::Object(entries) = self.see(variables) else {
            self.expression(variables);
            return self.clause(&[name], body);
        };
        entries.iter().for_each(|(_, value)| self.expressions(value.as_slice()));
        let first = self.next_local();
        for (key, value) in entries {
            let local = self.declare(key, self.key_text(key), Context::Value, first, true);
            self.analysis.locals[local].value = value.and_then(|value| self.own_node(value));
        }
        let end = self.next_local();
        self.pattern(name, end);
        self.analysis.locals.get_mut(end).into_iter().for_each(|local| local.variables = Some(first..end));
        self.expressions(body);
    }

    fn lambda(&mut self, head: Form, parameters: &[&'static str], call: &[Form]) {
        self.scoped(|this| {
            parameters.iter().for_each(|name| _ = this.imply(Cow::Borrowed(name), head.mark(), false));
            with_stack(|| this.call(call));
        });
    }

    fn build(&mut self, call: Vec<Form>) -> Form {
        self.built.push(call);
        Form::Built(self.built.len() - 1)
    }

    /// A step may be a form that binds names, and the value may land in their scope.
    fn thread(&mut self, mut value: Form, steps: &[Form], is_first: bool) {
        for step in steps {
            let mut call = match self.see(*step) {
                Seen::Array(parts) if !parts.is_empty() => parts,
                _ => vec![*step],
            };
            call.insert(if is_first { 1 } else { call.len() }, value);
            value = self.build(call);
        }
        self.expression(value);
    }
}
