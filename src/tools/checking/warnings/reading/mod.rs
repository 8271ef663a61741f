//! From forms to [`Code`], without running any of the program.
//!
//! The library's core macros each have a shape of their own. Its abbreviations are expanded, and so is a macro of the
//! program that is only a template. Any other macro may do anything with its arguments, so its call is opaque, as is
//! a form that is malformed. A top-level definition is read once something mentions it.

mod binding;
mod names;
mod templates;

use hashbrown::HashMap;

use self::names::Macro;
use super::code::{Code, Matching, Meaning, Node, NodeId, Shape, VariableId};
use super::texts::Texts;
use crate::compile::with_stack;
use crate::module::Modules;
use crate::value::{Array, ModuleId, Text, Value};
use crate::vm::{Intrinsic, MacroCall, Native, World};

#[derive(Clone)]
pub(super) struct Definition {
    pub(super) module: ModuleId,
    pub(super) name: Text,
    pub(super) form: Value,
}

/// The program's own definition that a name means in a module.
pub(super) type Definitions<'a> = &'a dyn Fn(ModuleId, &str) -> Option<Definition>;

pub(super) enum Unit {
    Definition(Definition),
    Expression(ModuleId, Value),
    Test { module: ModuleId, form: Value, is_example: bool },
}

struct Reader<'a> {
    code: Code,
    modules: &'a Modules,
    world: &'a World,
    definitions: Definitions<'a>,
    texts: &'a Texts<'a>,
    module: ModuleId,
    /// The variables in scope by their names, the innermost last, and those names in the order of their binding.
    locals: HashMap<String, Vec<VariableId>>,
    declared: Vec<String>,
    top_level: HashMap<(ModuleId, Text), VariableId>,
    unread: Vec<(VariableId, Definition)>,
    /// The innermost node that has begun.
    current: Option<NodeId>,
    templates: templates::Budget,
}

pub(super) fn read(
    units: Vec<Unit>,
    definitions: Definitions,
    modules: &Modules,
    world: &World,
    texts: &Texts,
) -> Code {
    let (code, locals, declared, top_level, unread, templates) = Default::default();
    let (module, current) = (ModuleId::LIBRARY, None);
    let mut reader = Reader {
        code,
        modules,
        world,
        definitions,
        texts,
        module,
        locals,
        declared,
        top_level,
        unread,
        current,
        templates,
    };
    for unit in units {
        match unit {
            Unit::Definition(definition) => _ = reader.variable_of(definition),
            Unit::Expression(module, form) => _ = reader.root(module, &form),
            Unit::Test { module, form, is_example } => {
                let test = reader.root(module, &form);
                reader.code.tests.insert(test);
                reader.code.examples.extend(is_example.then_some(test));
            }
        }
    }
    while let Some((variable, Definition { module, form, .. })) = reader.unread.pop() {
        let value = reader.root(module, &form);
        reader.define(variable, value);
    }
    reader.code
}

/// The first element of `form`, if that is a string.
pub(super) fn head_of(form: &Value) -> Option<&str> {
    form.as_array()?.get(0)?.as_str()
}

impl Reader<'_> {
    fn root(&mut self, module: ModuleId, form: &Value) -> NodeId {
        self.module = module;
        self.expression(form)
    }

    fn expression(&mut self, form: &Value) -> NodeId {
        self.node(form, |reader| reader.shape_of(form))
    }

    fn expressions(&mut self, forms: &[Value]) {
        forms.iter().for_each(|form| _ = self.expression(form));
    }

    /// Adds a child to the current node. The nodes that `inside` adds are its own children.
    fn node(&mut self, form: &Value, inside: impl FnOnce(&mut Self) -> Shape) -> NodeId {
        let (id, parent) = (NodeId(self.code.nodes.len()), self.current);
        let outer = parent.map(|parent| &self.code[parent]);
        let is_function = outer.is_some_and(|outer| matches!(outer.shape, Shape::Function(_)));
        let node = Node {
            shape: Shape::Opaque,
            children: Vec::new(),
            parent,
            end: id,
            function: if is_function { parent } else { outer.and_then(|outer| outer.function) },
            root: outer.map_or(id, |outer| outer.root),
            form: form.clone(),
            written: form.clone(),
            is_in_json: outer.is_some_and(|outer| outer.is_in_json),
        };
        self.code.nodes.push(node);
        parent.into_iter().for_each(|parent| self.code[parent].children.push(id));
        self.current = Some(id);
        self.code[id].shape = with_stack(|| inside(self));
        self.code[id].end = NodeId(self.code.nodes.len());
        self.current = parent;
        id
    }

    fn here(&self) -> NodeId {
        self.current.expect("forms are read within a node")
    }

    fn shape_of(&mut self, form: &Value) -> Shape {
        if let Some(name) = Text::of(form).filter(|name| !name.as_str().is_empty()) {
            return self.name(&name);
        } else if let Some(call) = form.as_array().filter(|call| !call.is_empty()) {
            return self.call(call).unwrap_or_else(|| self.opaque(form));
        }
        match form.as_object().filter(|object| !object.is_empty()) {
            Some(object) if object.get_str("$closure").is_some() => self.opaque(form),
            Some(object) => {
                object.iter().for_each(|(_, value)| _ = self.expression(value));
                Shape::Object
            }
            None => Shape::Constant,
        }
    }

    fn name(&mut self, name: &Text) -> Shape {
        let meaning = self.meaning(name);
        if let Meaning::Variable(variable) = meaning {
            let node = self.here();
            self.code[variable].uses.push(node);
        }
        Shape::Name(meaning)
    }

    fn opaque(&mut self, form: &Value) -> Shape {
        let mut unvisited = vec![form];
        while let Some(part) = unvisited.pop() {
            if part.as_str().is_some() {
                self.expression(part);
            }
            unvisited.extend(parts_of(part));
        }
        Shape::Opaque
    }

    /// None, with no child added, if nothing is known of the call.
    fn call(&mut self, call: &Array) -> Option<Shape> {
        let forms = call.to_vec();
        let (head, arguments) = (Text::of(&forms[0]), &forms[1..]);
        let expansion = match head.as_ref().map(|head| (head.as_str(), head)) {
            Some(("", _)) => return (arguments.len() == 1).then_some(Shape::Quote),
            Some(("$syntax-quote", _)) => return self.syntax_quote(arguments),
            Some((name, _)) if name.starts_with('$') && name != "$self" => return None,
            Some((_, head)) => self.macro_named(head).map(|found| (head, found)),
            None => None,
        };
        let Some((head, found)) = expansion else {
            let is_array = forms[0].as_array().is_some_and(Array::is_empty);
            self.expressions(if is_array { arguments } else { &forms });
            return Some(if is_array { Shape::Array } else { Shape::Call });
        };
        let node = self.here();
        self.code[node].is_in_json |= self.texts.is_in_quotation_marks(head.place());
        let expanded = match found {
            Macro::Library(native) if is_abbreviation(native) => {
                let Some(Intrinsic::Macro(expand)) = native.intrinsic else { return None };
                expand(&MacroCall { name: native.name, arguments, mark: head.mark(), world: self.world })
                    .ok()?
            }
            Macro::Library(native) => return self.core_form(native.name, arguments),
            Macro::Own(definition) => self.expand_template(&definition, arguments)?,
            Macro::Unknown => return None,
        };
        self.code[node].form = expanded.clone();
        Some(with_stack(|| self.shape_of(&expanded)))
    }

    fn syntax_quote(&mut self, arguments: &[Value]) -> Option<Shape> {
        let [template] = arguments else { return None };
        let mut unvisited = vec![template];
        while let Some(part) = unvisited.pop() {
            match head_of(part) {
                Some("$unquote" | "$unquote-splicing") => {
                    parts_of(part).skip(1).for_each(|form| _ = self.expression(form));
                }
                Some("$syntax-quote") => {}
                _ => unvisited.extend(parts_of(part)),
            }
        }
        Some(Shape::Quote)
    }

    fn core_form(&mut self, name: &str, arguments: &[Value]) -> Option<Shape> {
        let shape = match (name, arguments) {
            ("let", [bindings, body]) => return self.recursive_bindings(bindings.as_object()?, body),
            ("let*", _) => return self.bindings_in_order(arguments, Matching::LetStar),
            ("seq-let", _) => return self.bindings_in_order(arguments, Matching::SeqLet),
            ("fn" | "fn-" | "fn*", _) => return self.function(name, arguments),
            ("case" | "try" | "attempt", _) => return self.subject_and_clauses(name, arguments),
            ("select", _) => return self.select(arguments),
            ("if", [_, _, ..]) => Shape::If,
            ("and" | "or", _) => Shape::Logic,
            ("seq", _) => Shape::Seq,
            ("do", _) => Shape::Do,
            ("par", _) => Shape::Par,
            ("choice", _) => Shape::Choice,
            ("finally", [_, _]) => Shape::Finally,
            ("timeout" | "catch", [_, _]) | ("let-dynamic", [_, ..]) => Shape::Around,
            ("eval" | "macroexpand", [_]) => Shape::Evaluation,
            _ => return None,
        };
        self.expressions(arguments);
        if matches!(shape, Shape::If) && arguments.len().is_multiple_of(2) {
            self.expression(&Value::Null);
        }
        Some(shape)
    }
}

/// Whether the macro expands to other macros of the library, and to no primitive.
fn is_abbreviation(native: &Native) -> bool {
    native.name.starts_with('\\')
        || matches!(
            native.name,
            "->" | "->>" | "unless" | "case=" | "any=?" | "assert" | "comment" | "loop-as"
        )
}

/// The elements of an array, or the values of an object.
pub(super) fn parts_of(form: &Value) -> impl Iterator<Item = &Value> {
    let values = form.as_object().into_iter().flat_map(|object| object.iter().map(|(_, value)| value));
    form.as_array().into_iter().flat_map(Array::iter).chain(values)
}
