//! What a name means, by the rules of `compile/environment.rs`.

use super::{Definition, Reader};
use crate::library::macro_yields;
use crate::tools::checking::warnings::code::{Meaning, NodeId, Origin, Variable, VariableId};
use crate::value::{ModuleId, Place, Text, Value};
use crate::vm::{Binding, Host, Native};

pub(super) enum Macro {
    Library(&'static Native),
    Own(Definition),
    Unknown,
}

impl Reader<'_> {
    /// Runs `inside`, and forgets the variables that it declared.
    pub(super) fn scoped<T>(&mut self, inside: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.declared.len();
        let result = inside(self);
        for name in self.declared.drain(outer..) {
            self.locals.get_mut(&name).and_then(Vec::pop);
        }
        result
    }

    /// A variable that the current node binds.
    pub(super) fn declare(&mut self, name: Text, origin: Origin) -> VariableId {
        let name = without_context(&name);
        let (spelling, hides) = (name.to_string(), self.meaning(&name));
        let variable =
            self.add_variable(Variable { name, origin, binder: self.current, hides, uses: Vec::new() });
        self.locals.entry_ref(&spelling).or_default().push(variable);
        self.declared.push(spelling);
        variable
    }

    fn add_variable(&mut self, variable: Variable) -> VariableId {
        let name = variable.name.as_str();
        self.code.bound_names.get_or_insert_with(name.strip_prefix("macro.").unwrap_or(name), str::to_owned);
        self.code.variables.push(variable);
        VariableId(self.code.variables.len() - 1)
    }

    /// Gives a variable of a `let` or of a module its value.
    pub(super) fn define(&mut self, variable: VariableId, value: NodeId) {
        self.code[variable].origin = Origin::Value(value);
        if ["macro.", "check."].iter().any(|context| self.code[variable].name.as_str().starts_with(context)) {
            self.code.macros.push(value);
        }
    }

    pub(super) fn variable_of(&mut self, definition: Definition) -> VariableId {
        let key = (definition.module, definition.name.clone());
        if let Some(variable) = self.top_level.get(&key) {
            return *variable;
        }
        let name = definition.name.clone();
        let hides = self.provided(ModuleId::LIBRARY, name.as_str());
        let variable = self.add_variable(Variable {
            name,
            origin: Origin::Unknown,
            binder: None,
            hides,
            uses: Vec::new(),
        });
        self.top_level.insert(key, variable);
        self.unread.push((variable, definition));
        variable
    }

    pub(super) fn meaning(&mut self, name: &Text) -> Meaning {
        let name = without_context(name);
        match self.find(&name) {
            Ok(local) => Meaning::Variable(local),
            Err(module) => match (self.definitions)(module, name.as_str()) {
                Some(definition) => Meaning::Variable(self.variable_of(definition)),
                None => self.provided(module, name.as_str()),
            },
        }
    }

    /// The local that `name` means, or else the module to look it up in.
    fn find(&self, name: &Text) -> Result<VariableId, ModuleId> {
        let locals = self.locals.get(name.as_str()).map_or(&[][..], Vec::as_slice);
        if let Some(mark) = name.mark() {
            if let Some(local) = locals.iter().rfind(|local| self.code[**local].name.mark() == Some(mark)) {
                return Ok(*local);
            } else if self.binds(mark.module, name.as_str()) {
                return Err(mark.module);
            }
        }
        locals.last().copied().ok_or(self.module)
    }

    fn binds(&self, module: ModuleId, name: &str) -> bool {
        (self.definitions)(module, name).is_some() || self.modules.lookup(module, name).is_some()
    }

    /// The meaning of a name that is none of the program's own.
    fn provided(&self, module: ModuleId, name: &str) -> Meaning {
        match self.modules.lookup(module, name) {
            Some(Binding::Constant(Value::Native(native))) => Meaning::Library(native.name),
            Some(Binding::Global(id)) => {
                self.modules.library_name(id).map_or(Meaning::Other, Meaning::Library)
            }
            Some(_) => Meaning::Other,
            None => Meaning::Unbound,
        }
    }

    /// The macro that `head` names at the head of a call.
    pub(super) fn macro_named(&mut self, head: &Text) -> Option<Macro> {
        let name = Text::from(format!("macro.{head}")).annotated(Place::NONE, head.mark());
        let home = head.mark().map(|mark| mark.module);
        if home.is_some_and(|home| self.binds(home, head.as_str()) && !self.binds(home, name.as_str())) {
            return None;
        }
        let Err(module) = self.find(&name) else { return Some(Macro::Unknown) };
        if let Some(definition) = (self.definitions)(module, name.as_str()) {
            return Some(Macro::Own(definition));
        }
        let Binding::Constant(Value::Native(native)) = self.modules.lookup(module, name.as_str())? else {
            return Some(Macro::Unknown);
        };
        let yields = macro_yields(native.name) && self.meaning(head) != Meaning::Unbound;
        (!yields).then_some(Macro::Library(native))
    }
}

fn without_context(name: &Text) -> Text {
    match name.as_str().strip_prefix("value.") {
        Some(bare) => Text::from(bare).annotated(name.place(), name.mark()),
        None => name.clone(),
    }
}
