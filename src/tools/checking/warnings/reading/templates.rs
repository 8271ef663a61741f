//! Expanding a macro that only puts its arguments into a syntax quote, which needs no code to run.

use super::names::Macro;
use super::{Definition, Reader, head_of, parts_of};
use crate::compile::pattern::{Pattern, parse_parameters};
use crate::compile::with_stack;
use crate::value::{Array, Mark, Object, Place, TemplateId, Text, Value};

/// The parts that all expansions may have between them. A macro may double its argument, or call itself for ever.
const MAX_PARTS: usize = 200_000;

#[derive(Default)]
pub(super) struct Budget {
    spent: usize,
}

impl Budget {
    fn spend(&mut self) -> Option<()> {
        self.spent += 1;
        (self.spent <= MAX_PARTS).then_some(())
    }

    /// Pays for every part of `form`.
    fn copy(&mut self, form: &Value) -> Option<Value> {
        let mut unvisited = vec![form];
        while let Some(part) = unvisited.pop() {
            self.spend()?;
            unvisited.extend(parts_of(part));
        }
        Some(form.clone())
    }
}

struct Filling<'a> {
    /// By the names of the macro's parameters.
    arguments: Object,
    mark: Mark,
    budget: &'a mut Budget,
}

impl Reader<'_> {
    /// None unless the macro is ``(fn name… `template)``, and its template unquotes nothing but those names.
    pub(super) fn expand_template(&mut self, definition: &Definition, arguments: &[Value]) -> Option<Value> {
        self.templates.spend()?;
        let forms = definition.form.as_array()?.to_vec();
        let [head, parameters @ .., body] = forms.as_slice() else { return None };
        let mark = Mark { module: definition.module, template: TemplateId(self.world.next_serial()) };
        let Macro::Library(maker) = self.macro_named(&Text::of(head)?.annotated(Place::NONE, Some(mark)))?
        else {
            return None;
        };
        let arguments = match (maker.name, parameters) {
            ("fn*", [name]) => [(Text::of(name)?, arguments.to_vec().into())].into_iter().collect(),
            ("fn" | "fn-", _) => bind(parameters, arguments)?,
            _ => return None,
        };
        let template = body.as_array().filter(|_| head_of(body) == Some("$syntax-quote"))?.get(1)?;
        Filling { arguments, mark, budget: &mut self.templates }.fill(template)
    }
}

fn bind(parameters: &[Value], arguments: &[Value]) -> Option<Object> {
    let parsed = parse_parameters(parameters).ok()?;
    let Pattern::Array { elements, rest } = &parsed.pattern else { return None };
    let (fixed, more) = arguments.split_at_checked(elements.len())?;
    let more = Some(Value::from(more.to_vec())).filter(|_| rest.is_some() || more.is_empty())?;
    let binding = |(pattern, value): (&Pattern, &Value)| match pattern {
        Pattern::Name(position) => Some((parsed.names[*position].clone(), value.clone())),
        _ => None,
    };
    elements.iter().zip(fixed).chain(rest.as_deref().zip(Some(&more))).map(binding).collect()
}

impl Filling<'_> {
    /// What the template adds has no place, so that no warning is about it.
    fn fill(&mut self, template: &Value) -> Option<Value> {
        self.budget.spend()?;
        with_stack(|| match (head_of(template), Text::of(template)) {
            (Some("$unquote"), _) => self.unquoted(template),
            (Some("$syntax-quote" | "$unquote-splicing"), _) => None,
            (_, Some(text)) => Some(self.marked(&text).into()),
            _ if let Some(array) = template.as_array() => self.array(array),
            _ if let Some(object) = template.as_object() => {
                let entries = object.iter().map(|(key, value)| Some((self.marked(key), self.fill(value)?)));
                entries.collect::<Option<Object>>().map(Value::from)
            }
            _ => Some(template.clone()),
        })
    }

    fn array(&mut self, template: &Array) -> Option<Value> {
        let mut elements = Vec::new();
        for element in template.iter() {
            match head_of(element) {
                Some("$unquote-splicing") => elements.extend(self.unquoted(element)?.as_array()?.to_vec()),
                _ => elements.push(self.fill(element)?),
            }
        }
        Some(elements.into())
    }

    fn unquoted(&mut self, unquote: &Value) -> Option<Value> {
        self.budget.copy(self.arguments.get_str(unquote.as_array()?.get(1)?.as_str()?)?)
    }

    fn marked(&self, text: &Text) -> Text {
        match text.as_str().strip_prefix('.').and_then(|rest| rest.strip_suffix('.')) {
            Some(stem) if !stem.is_empty() && !stem.contains('.') => {
                format!("{stem}~{}", self.mark.template.0).into()
            }
            _ => text.annotated(Place::NONE, Some(self.mark)),
        }
    }
}
