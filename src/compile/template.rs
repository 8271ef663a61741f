//! Syntax quote: turning a template into the code that builds it.
//!
//! Each string gets the mark of its template. A `.name.` becomes a variable that holds a fresh name, bound
//! around the whole. A syntax quote inside a template stays a syntax quote, with its own unquotes.

use super::with_stack;
use crate::value::{Array, Error, ErrorKind, Mark, ModuleId, Object, Place, TemplateId, Text, Value, View};
use crate::vm::World;

/// The code for `["$syntax-quote", template]` in `module`. Its unquoted parts are not expanded yet.
pub(super) fn build(form: &Array, module: Option<ModuleId>, world: &World) -> Result<Value, Error> {
    let template = only_argument(form)?;
    let mark = module.map(|module| Mark { module, template: TemplateId(world.next_serial()) });
    let mut builder = Builder { mark, fresh: Object::new(), variables: Object::new(), size: 0, world };
    let code = builder.quote(template, 0, 0)?;
    Ok(if builder.fresh.is_empty() {
        code
    } else {
        vec!["$let".into(), builder.variables.into(), code].into()
    })
}

struct Builder<'a> {
    mark: Option<Mark>,
    /// From each `.name.` to the variable with its fresh name.
    fresh: Object,
    /// From each of those variables to the code that makes the name.
    variables: Object,
    /// Parts of the template so far.
    size: usize,
    world: &'a World,
}

fn head(form: &Value) -> Option<(&str, &Array)> {
    let array = form.as_array()?;
    Some((array.get(0)?.as_str()?, array))
}

fn only_argument(form: &Array) -> Result<&Value, Error> {
    let name = form.get(0).and_then(Value::as_str).unwrap_or_default();
    let wrong =
        || ErrorKind::BadArgs.because(format!("`{name}` takes 1 argument, but was given {}", form.len() - 1));
    form.get(1).filter(|_| form.len() == 2).ok_or_else(wrong)
}

fn call(callee: impl Into<Value>, arguments: impl IntoIterator<Item = Value>) -> Value {
    [callee.into()].into_iter().chain(arguments).collect::<Array>().into()
}

impl Builder<'_> {
    /// `level` counts the syntax quotes that lie between the template and `form`.
    fn quote(&mut self, form: &Value, level: usize, depth: usize) -> Result<Value, Error> {
        self.size += 1;
        if depth > super::MAX_CODE_DEPTH {
            return Err(super::too_deep());
        } else if self.size > super::max_nodes() {
            return Err(super::too_large());
        }
        let inner_level = match head(form) {
            Some(("$unquote", array)) if level == 0 => return only_argument(array).cloned(),
            Some(("$unquote-splicing", _)) if level == 0 => {
                return Err(ErrorKind::BadArgs
                    .because("`~@` has no array to splice into here")
                    .hint("use `~` for one value"));
            }
            Some(("$unquote" | "$unquote-splicing", _)) => level - 1,
            Some(("$syntax-quote", _)) => level + 1,
            _ => level,
        };
        with_stack(|| match (form.view(), Text::of(form)) {
            (_, Some(text)) => Ok(self.string(&text, level)),
            (View::Array(array), _) => self.array(array, inner_level, depth + 1),
            (View::Object(object), _) => {
                let mut arguments = Vec::new();
                for (key, value) in object.iter() {
                    arguments.extend([self.string(key, level), self.quote(value, level, depth + 1)?]);
                }
                Ok(call(Object::new(), arguments))
            }
            _ => Ok(call("", [form.clone()])),
        })
    }

    fn array(&mut self, array: &Array, level: usize, depth: usize) -> Result<Value, Error> {
        let mut pieces = Vec::new();
        let mut run = Vec::new();
        for element in array.iter() {
            match head(element) {
                Some(("$unquote-splicing", splice)) if level == 0 => {
                    pieces.extend([call(Array::new(), run.drain(..)), only_argument(splice)?.clone()]);
                }
                _ => run.push(self.quote(element, level, depth)?),
            }
        }
        let last = call(Array::new(), run);
        Ok(if pieces.is_empty() { last } else { call("$splice", pieces.into_iter().chain([last])) })
    }

    fn string(&mut self, text: &Text, level: usize) -> Value {
        let stem = text.as_str().strip_prefix('.').and_then(|rest| rest.strip_suffix('.'));
        if let Some(stem) = stem.filter(|stem| level == 0 && !stem.is_empty() && !stem.contains('.')) {
            if self.fresh.get(text).is_none() {
                let variable = Text::from(format!("fresh~{}", self.world.next_serial()));
                self.variables.insert(variable.clone(), call("$fresh-name", [call("", [stem.into()])]));
                self.fresh.insert(text.clone(), variable.into());
            }
            return self.fresh.get(text).cloned().unwrap_or_default();
        }
        // A mark from an earlier template stands: that is where the name was written.
        let can_be_name = !text.as_str().is_empty() && !text.as_str().starts_with('$');
        call("", [text.annotated(Place::NONE, text.mark().or(self.mark).filter(|_| can_be_name)).into()])
    }
}
