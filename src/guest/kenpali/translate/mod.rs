//! From a Kenpali expression to a core form, with every static error found on the way.
//!
//! Nodes are translated in the order in which they run, so it is known at each name whether its definition
//! has run (see `scopes`). The recursion follows the JSON, whose depth the reader limits.

mod calls;
mod ignored;
mod patterns;
mod scopes;

use hashbrown::HashMap;

use self::scopes::{Variable, VariableId};
use super::forms::{Forms, PIECE, constant, native, quote};
use super::library::Library;
use super::natives::display::preview;
use super::natives::errors::error;
use super::natives::instances::may_be_method;
use super::survey::Survey;
use super::{Doubts, Kenpali, Mistake};
use crate::compile::with_stack;
use crate::syntax::Source;
use crate::value::{Place, Text, Value};

type Translated<T = Value> = Result<T, Mistake>;

struct Translator<'a> {
    source: &'a Source,
    notation: Kenpali,
    survey: &'a Survey,
    doubts: &'a mut Doubts,
    forms: Forms,
    library: Library,
    variables: Vec<Variable>,
    /// The variables in scope of each spelling, the innermost last.
    spellings: HashMap<Text, Vec<VariableId>>,
}

/// The code of a function that runs `node`. Its argument says whether the result is to be printed.
pub(super) fn program(
    node: &Value,
    survey: &Survey,
    source: &Source,
    notation: Kenpali,
    doubts: &mut Doubts,
) -> Translated {
    let (mut forms, library, variables, spellings): (Forms, _, _, _) = Default::default();
    (forms.place, forms.is_traced) = (source.place(0), survey.has_catch);
    let mut translator =
        Translator { source, notation, survey, doubts, forms, library, variables, spellings };
    let (result, is_printed) = (translator.expression(node)?, vec![Value::Integer(0), "$args".into()]);
    // Streams in the result are read by this call, which is put down to the expression that gave them.
    let mut last = node;
    while let Some(result) = field(last, "result").filter(|_| type_of(last) == "block") {
        last = result;
    }
    let body = translator.at(last, |this| this.call_helper("conclude", [result, is_printed.into()]));
    Ok(translator.library.around(body, &mut translator.forms))
}

pub(super) fn field<'n>(node: &'n Value, key: &str) -> Option<&'n Value> {
    node.as_object()?.get_str(key)
}

pub(super) fn type_of(node: &Value) -> &str {
    field(node, "type").and_then(Value::as_str).unwrap_or_default()
}

fn items(node: &Value, key: &str) -> Option<Vec<Value>> {
    Some(field(node, key)?.as_array()?.to_vec())
}

fn pairs(node: &Value, key: &str) -> Option<Vec<[Value; 2]>> {
    items(node, key)?.iter().map(|pair| pair.as_array()?.to_vec().try_into().ok()).collect()
}

/// What `read` finds in a field that may be left out.
fn optional<T>(node: &Value, key: &str, read: fn(&Value, &str) -> Option<Vec<T>>) -> Option<Vec<T>> {
    if matches!(field(node, key), None | Some(Value::Null)) { Some(Vec::new()) } else { read(node, key) }
}

/// The string that a literal node stands for.
fn literal_text(node: &Value) -> Option<Text> {
    Some(Text::of(field(node, "value").filter(|_| type_of(node) == "literal")?)?.plain().clone())
}

/// The name in a name expression or pattern, with its place.
pub(super) fn name_of(node: &Value) -> Option<Text> {
    Text::of(field(node, "name").filter(|_| type_of(node) == "name")?)
}

/// The module of a name expression, if it has one.
fn module_of(node: &Value) -> Option<&Value> {
    field(node, "from").filter(|module| !matches!(module, Value::Null))
}

/// The name of a callee that is looked for in the scopes.
fn local_name(node: &Value) -> Option<Text> {
    name_of(node).filter(|_| module_of(node).is_none())
}

/// What a node of the type `kind` must have, for a hint.
fn shape_of(kind: &str) -> &'static str {
    match kind {
        "literal" => "a `literal` has a `value` that is null, a boolean, a number or a string",
        "name" => "a `name` has a `name` that is a string",
        "block" => "a `block` has a `result`, and `defs`: an array of [pattern, expression]",
        "array" => "an `array` has `elements`: an array of expressions and spreads",
        "object" => "an `object` has `entries`: an array of [key, value]",
        "function" => "a `function` has a `body`, and may have the arrays `posParams` and `namedParams`",
        "call" => "a `call` has a `callee`, and may have the arrays `posArgs` and `namedArgs`",
        "index" => "an `index` has a `collection` and an `index`",
        "catch" => "a `catch` has an `expression`",
        "spread" => "a `spread` is an element or argument with a `value`, or else a key",
        _ => {
            "an expression is an object whose `type` is literal, name, block, array, object, function, call, index or catch"
        }
    }
}

impl Translator<'_> {
    /// That of the node's brace or its code, or else of what is around it.
    fn place_of(&self, node: &Value) -> Place {
        let Some((key, _)) = node.as_object().and_then(|object| object.iter().next()) else {
            return node.place().or(self.forms.place);
        };
        if self.notation == Kenpali::Code {
            return key.place();
        }
        let before = &self.source.text()[..(key.place().0 - self.source.place(0).0) as usize];
        self.source.place(before.rfind('{').unwrap_or(0))
    }

    /// Runs `inside` with the place of `node` for the forms that it makes.
    fn at<T>(&mut self, node: &Value, inside: impl FnOnce(&mut Self) -> T) -> T {
        let place = self.place_of(node);
        let outer = std::mem::replace(&mut self.forms.place, place);
        let result = with_stack(|| inside(self));
        self.forms.place = outer;
        result
    }

    /// `detail` is the only one. It has the place, if it was read.
    fn mistake(&self, kind: &str, why: String, detail: (&str, Value), hint: &str) -> Mistake {
        let place = self.place_of(&detail.1);
        let mut error = error(kind, why, [detail]);
        error.insert("hint".into(), hint.into());
        Mistake { error: error.into(), place }
    }

    fn malformed(&self, node: &Value) -> Mistake {
        let why = format!("expected an expression, found {}", preview(node));
        self.mistake("notAnExpression", why, ("value", node.clone()), shape_of(type_of(node)))
    }

    fn call_helper(&mut self, name: &str, operands: impl IntoIterator<Item = Value>) -> Value {
        let call = self.forms.call(self.library.direct(name), operands);
        self.forms.returning_here(call)
    }

    fn checked(&mut self, form: Value, expected: &str) -> Value {
        self.forms.call_native("%check-type", [form, quote(expected)])
    }

    fn expression(&mut self, node: &Value) -> Translated {
        let form = self.last_expression(node)?;
        Ok(if self.may_end_in_call(node) { self.at(node, |this| this.forms.unwinding(form)) } else { form })
    }

    /// One whose value is that of the function, block or `if` around it.
    fn last_expression(&mut self, node: &Value) -> Translated {
        self.at(node, |this| this.well_formed(node).unwrap_or_else(|| Err(this.malformed(node))))
    }

    /// None if `node` itself has the wrong shape.
    fn well_formed(&mut self, node: &Value) -> Option<Translated> {
        Some(match type_of(node) {
            "literal" => {
                let value = field(node, "value")
                    .filter(|value| value.as_array().is_none() && value.as_object().is_none())?;
                Ok(quote(literal_text(node).map_or_else(|| value.clone(), Value::from)))
            }
            "name" => match module_of(node) {
                Some(module) => Err(self.not_in_module(name_of(node)?, Text::of(module)?)),
                None => self.name(&name_of(node)?),
            },
            "block" => self.block(&pairs(node, "defs")?, field(node, "result")?),
            "array" => self.array(&items(node, "elements")?),
            "object" => self.object(&pairs(node, "entries")?),
            "function" => {
                let (positional, named) =
                    (optional(node, "posParams", items)?, optional(node, "namedParams", pairs)?);
                self.function(self.function_name(node), &positional, &named, field(node, "body")?)
            }
            "call" => {
                let (positional, named) =
                    (optional(node, "posArgs", items)?, optional(node, "namedArgs", pairs)?);
                self.call(field(node, "callee")?, &positional, &named)
            }
            "index" => self.index(field(node, "collection")?, field(node, "index")?),
            "catch" => self.expression(field(node, "expression")?).map(|body| {
                let thunk = self.forms.function([], body);
                self.call_helper("catch", [thunk])
            }),
            _ => return None,
        })
    }

    fn expressions<'n>(&mut self, nodes: impl IntoIterator<Item = &'n Value>) -> Translated<Vec<Value>> {
        nodes.into_iter().map(|node| self.expression(node)).collect()
    }

    fn array(&mut self, elements: &[Value]) -> Translated {
        let mut pieces = Vec::new();
        for run in elements.chunk_by(|a, b| type_of(a) != "spread" && type_of(b) != "spread") {
            pieces.push(match field(&run[0], "value").filter(|_| type_of(&run[0]) == "spread") {
                Some(value) => {
                    let value = self.expression(value)?;
                    self.at(&run[0], |this| this.call_helper("spread", [value]))
                }
                None => self.expressions(run).map(|elements| self.forms.array(elements))?,
            });
        }
        Ok(if pieces.is_empty() { quote(Vec::new()) } else { self.forms.joined("%concatenate", pieces) })
    }

    fn object(&mut self, entries: &[[Value; 2]]) -> Translated {
        let (mut pieces, mut run) = (Vec::new(), Vec::new());
        for [key, value] in entries {
            let plain_key = literal_text(key).filter(|key| key.as_str() != "$closure");
            if run.len() == PIECE || (plain_key.is_none() && !run.is_empty()) {
                pieces.push(self.forms.object(std::mem::take(&mut run)));
            }
            if let Some(key) = plain_key {
                run.push((key, self.expression(value)?));
            } else if type_of(key) == "spread" {
                let object = self.expression(value)?;
                pieces.push(self.at(value, |this| this.checked(object, "Object")));
            } else {
                let entry = [self.key(key)?, self.expression(value)?];
                pieces.push(self.forms.call_native("%entry", entry));
            }
        }
        if !run.is_empty() || pieces.is_empty() {
            pieces.push(self.forms.object(run));
        }
        Ok(self.forms.joined("%merge", pieces))
    }

    fn key(&mut self, node: &Value) -> Translated {
        let key = self.expression(node)?;
        Ok(if literal_text(node).is_some() { key } else { self.at(node, |this| this.checked(key, "String")) })
    }

    fn index(&mut self, collection: &Value, index: &Value) -> Translated {
        let (collection, index) = (self.expression(collection)?, self.expression(index)?);
        Ok(match constant(&index).and_then(Value::as_str) {
            Some(key) if may_be_method(key) => self.call_helper("property", [collection, index]),
            Some(_) => self.forms.call(native("%index"), [collection, index]),
            None => self.call_helper("look-up", [collection, index, Value::Null]),
        })
    }
}
