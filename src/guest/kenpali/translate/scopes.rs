//! Names, blocks and functions.
//!
//! A name is a plain variable wherever its definition has surely run. A use that comes earlier in the text
//! reads a *cell* instead, which is made as the scope begins and filled by the definition. Functions that are
//! defined one after another are made together, so they call each other with no cell.

use std::rc::Rc;

use super::{Translated, Translator, field, items, name_of, optional, pairs, type_of};
use crate::compile::names::nearest;
use crate::guest::kenpali::forms::{Stage, quote};
use crate::guest::kenpali::library::{core_names, signature};
use crate::guest::kenpali::natives::errors::error;
use crate::guest::kenpali::natives::types::type_named;
use crate::guest::kenpali::signature::{Parameter, Signature, Takes};
use crate::guest::kenpali::{Kenpali, Mistake};
use crate::value::{Object, Text, Value};

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) struct VariableId(usize);

pub(super) struct Variable {
    spelling: Text,
    /// What the core calls it.
    name: Text,
    is_defined: bool,
    cell: Option<Text>,
    /// The name and signature of the direct form, for a function that has one.
    direct: Option<(Text, Rc<Signature>)>,
    is_used_as_value: bool,
}

/// The parameters of a function node, if all are plain, positional names.
pub(super) fn plain_parameters(function: &Value) -> Option<Vec<Value>> {
    field(function, "body").filter(|_| type_of(function) == "function")?;
    optional(function, "namedParams", pairs).filter(Vec::is_empty)?;
    optional(function, "posParams", items).filter(|all| all.iter().all(|pattern| name_of(pattern).is_some()))
}

fn defines_function([pattern, value]: &[Value; 2]) -> bool {
    name_of(pattern).is_some() && type_of(value) == "function"
}

/// What does here what `name` does in other languages. A near spelling would mislead: `map` is no slip for `Map`.
fn usual_meaning(name: &str) -> Option<&'static str> {
    Some(match name {
        "true" | "True" | "TRUE" => "true",
        "false" | "False" | "FALSE" => "false",
        "null" | "NULL" | "None" | "nil" | "undefined" => "null",
        "print" | "println" | "puts" | "log" | "console" => "debug",
        "map" => "transform",
        "filter" | "select" => "where",
        "reduce" | "fold" | "scan" => "running",
        "range" => "to",
        "len" | "size" => "length",
        "add" => "plus",
        "sub" | "subtract" => "minus",
        "mul" | "multiply" => "times",
        "div" | "divide" => "dividedBy",
        "mod" => "remainderBy",
        "abs" => "absolute",
        "min" => "least",
        "max" => "most",
        "eq" => "equals",
        "take" => "keepFirst",
        "drop" | "skip" | "rest" | "tail" => "dropFirst",
        "head" => "first",
        "all" | "every" => "forAll",
        "any" | "some" => "forSome",
        "str" | "toString" => "display",
        "entries" => "properties",
        _ => return None,
    })
}

impl Translator<'_> {
    fn find(&self, spelling: &Text) -> Option<VariableId> {
        self.spellings.get(spelling)?.last().copied()
    }

    fn variable(&mut self, spelling: &Text) -> &mut Variable {
        let VariableId(position) = self.find(spelling).expect("a scope declares the names of its patterns");
        &mut self.variables[position]
    }

    /// Whether `spelling` means a core function here, if anything.
    pub(super) fn is_unshadowed(&self, spelling: &Text) -> bool {
        self.find(spelling).is_none()
    }

    /// The direct form of the function that `spelling` surely means here.
    pub(super) fn direct_form(&self, spelling: &Text) -> Option<(Value, Rc<Signature>)> {
        let (name, signature) = self.variables[self.find(spelling)?.0].direct.clone()?;
        Some((name.into(), signature))
    }

    pub(super) fn name(&mut self, spelling: &Text) -> Translated {
        let Some(VariableId(position)) = self.find(spelling) else { return self.core_name(spelling) };
        let variable = &mut self.variables[position];
        variable.is_used_as_value = true;
        if variable.is_defined {
            return Ok(variable.name.clone().into());
        }
        let cell = variable.cell.get_or_insert_with(|| self.forms.fresh_name()).clone();
        Ok(self.forms.call_native("%read", [cell.into(), quote(spelling.plain().clone())]))
    }

    fn core_name(&mut self, spelling: &Text) -> Translated {
        if signature(spelling.as_str()).is_some() {
            return Ok(self.library.general(spelling.as_str()));
        } else if let Some(class) = type_named(spelling.as_str()) {
            return Ok(quote(class));
        }
        let mut in_scope: Vec<_> = self.variables.iter().map(|variable| variable.spelling.as_str()).collect();
        core_names().for_each(|name| in_scope.push(name));
        let meant = usual_meaning(spelling.as_str()).or_else(|| nearest(spelling.as_str(), in_scope));
        let hint = match meant {
            Some(literal @ ("true" | "false" | "null")) if self.notation == Kenpali::Json => {
                format!("`{literal}` is the `value` of a `literal` node")
            }
            Some("debug") if nearest(spelling.as_str(), ["debug"]).is_none() => {
                "a program's result is printed, and `debug` writes a value to standard error".into()
            }
            Some(meant) => format!("did you mean `{meant}`?"),
            None => "define it in a block, or as a parameter".into(),
        };
        let why = format!("no scope has the name `{spelling}`");
        Err(self.mistake("nameNotDefined", why, ("name", spelling.clone().into()), &hint))
    }

    /// No host supplies a module, so no name is in one.
    pub(super) fn not_in_module(&self, name: Text, module: Text) -> Mistake {
        let why = format!("there is no module `{module}` to have the name `{name}`");
        let mut error = error("nameNotDefined", why, [("name", name.into()), ("from", module.into())]);
        error.insert("hint".into(), "`m/n` is a name in a module; to divide, call `dividedBy`".into());
        Mistake { error: error.into(), place: self.forms.place }
    }

    pub(super) fn function_name(&self, function: &Value) -> Value {
        let name = function.as_object().and_then(|node| self.survey.function_names.get(&node.identity()));
        name.cloned().expect("the survey goes wherever the translator does")
    }

    /// The form that `inside` gives, after the stages that it adds, in a scope with the names `spellings`.
    fn scope(
        &mut self,
        spellings: Vec<Text>,
        inside: impl FnOnce(&mut Self, &mut Vec<Stage>) -> Translated,
    ) -> Translated {
        let first = self.variables.len();
        for spelling in spellings {
            if self.find(&spelling) >= Some(VariableId(first)) {
                let why = format!("`{spelling}` is bound twice in one block or parameter list");
                return Err(self.mistake(
                    "duplicateName",
                    why,
                    ("name", spelling.into()),
                    "rename one of them",
                ));
            }
            self.spellings.entry(spelling.clone()).or_default().push(VariableId(self.variables.len()));
            let name = self.forms.fresh_name();
            self.variables.push(Variable {
                spelling,
                name,
                is_defined: false,
                cell: None,
                direct: None,
                is_used_as_value: false,
            });
        }
        let mut stages = Vec::new();
        let body = inside(self, &mut stages)?;
        let (mut cells, variables) = (Vec::new(), self.variables.split_off(first));
        for Variable { spelling, cell, .. } in variables {
            self.spellings.get_mut(&spelling).and_then(Vec::pop);
            cells.extend(cell.map(|cell| Stage::Bind(cell, self.forms.call_native("%cell", []))));
        }
        cells.append(&mut stages);
        Ok(self.forms.after(cells, body))
    }

    pub(super) fn define(&mut self, spelling: &Text, value: Value, stages: &mut Vec<Stage>) {
        let variable = self.variable(spelling);
        variable.is_defined = true;
        stages.push(Stage::Bind(variable.name.clone(), value));
        self.fill_cell(spelling, stages);
    }

    fn fill_cell(&mut self, spelling: &Text, stages: &mut Vec<Stage>) {
        if let Variable { cell: Some(cell), name, .. } = self.variable(spelling) {
            let operands = [cell.clone().into(), name.clone().into()];
            let assignment = self.forms.call_native("%assign", operands);
            self.forms.bind(assignment, stages);
        }
    }

    pub(super) fn block(&mut self, definitions: &[[Value; 2]], result: &Value) -> Translated {
        let mut spellings = Vec::new();
        definitions.iter().try_for_each(|[pattern, _]| self.declare(pattern, &mut spellings))?;
        let mut groups = Vec::new();
        self.scope(spellings, |this, stages| {
            for run in definitions.chunk_by(|a, b| defines_function(a) && defines_function(b)) {
                if defines_function(&run[0]) {
                    groups.push((stages.len(), run));
                    this.functions(run, stages)?;
                } else {
                    let value = this.expression(&run[0][1])?;
                    this.pattern(&run[0][0], value, stages)?;
                }
            }
            let result = this.last_expression(result)?;
            for (position, run) in groups {
                if let Stage::Functions(functions) = &mut stages[position] {
                    run.iter().for_each(|definition| this.add_general_form(definition, functions));
                }
            }
            Ok(result)
        })
    }

    /// Makes the functions that `definitions` name.
    fn functions(&mut self, definitions: &[[Value; 2]], stages: &mut Vec<Stage>) -> Translated<()> {
        let named =
            || definitions.iter().filter_map(|[pattern, function]| Some((name_of(pattern)?, function)));
        for (spelling, function) in named() {
            let parameter = |name: Text| Parameter {
                name: name.plain().clone(),
                takes: Takes::Positional,
                default: None,
            };
            let signature = plain_parameters(function)
                .map(|all| Signature(all.iter().filter_map(name_of).map(parameter).collect()));
            let direct = signature.map(|signature| (self.forms.fresh_name(), Rc::new(signature)));
            let variable = self.variable(&spelling);
            (variable.is_defined, variable.direct) = (true, direct);
        }
        let mut functions = Object::new();
        for (spelling, function) in named() {
            let Variable { name, direct, .. } = self.variable(&spelling);
            match (name.clone(), direct.clone()) {
                (_, Some((name, _))) => {
                    functions.insert(name, self.at(function, |this| this.direct_function(function))?)
                }
                (name, None) => functions.insert(name, self.expression(function)?),
            }
        }
        stages.push(Stage::Functions(functions));
        named().for_each(|(spelling, _)| self.fill_cell(&spelling, stages));
        Ok(())
    }

    /// A function that has a direct form is made as a value only if the scope turned out to need that.
    fn add_general_form(&mut self, [pattern, function]: &[Value; 2], functions: &mut Object) {
        if let Some(spelling) = name_of(pattern)
            && let Variable { name, direct: Some(direct), is_used_as_value: true, .. } =
                self.variable(&spelling)
        {
            let (name, (direct, signature)) = (name.clone(), direct.clone());
            functions.insert(
                name,
                self.at(function, |this| {
                    signature.general_form(this.function_name(function), true, direct.into(), &mut this.forms)
                }),
            );
        }
    }

    /// `function` has [`plain_parameters`].
    fn direct_function(&mut self, function: &Value) -> Translated {
        let spellings: Vec<_> = plain_parameters(function).iter().flatten().filter_map(name_of).collect();
        let mut parameters = Vec::new();
        let body = self.scope(spellings.clone(), |this, _| {
            for spelling in &spellings {
                let variable = this.variable(spelling);
                variable.is_defined = true;
                parameters.push(variable.name.clone().into());
            }
            this.last_expression(field(function, "body").unwrap_or(&Value::Null))
        })?;
        let body = self.forms.entering(self.function_name(function), body);
        Ok(self.forms.function(parameters, body))
    }

    pub(super) fn function(
        &mut self,
        name: Value,
        positional: &[Value],
        named: &[[Value; 2]],
        body: &Value,
    ) -> Translated {
        let mut spellings = Vec::new();
        self.declare_elements(positional, &mut spellings)?;
        self.declare_entries(named, &mut spellings)?;
        let [array, object] = [(); 2].map(|()| Value::from(self.forms.fresh_name()));
        let body = self.scope(spellings, |this, stages| {
            this.elements(positional, &array, true, stages)?;
            this.entries(named, &object, true, stages)?;
            this.last_expression(body)
        })?;
        let body = self.forms.entering(name.clone(), body);
        Ok(self.forms.named_function(name, [array, object], body))
    }
}
