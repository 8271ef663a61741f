//! What to say of a name: how it is called, and what it is for.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::LazyLock;

use hashbrown::HashMap;

use super::file::File;
use super::namespace::{Origin, Symbol};
use super::outline::{Context, items, string};
use super::resolving::{Analysis, Meaning};
use super::workspace::{FileId, View};
use crate::syntax::{Node, NodeId, Role};
use crate::tools::reference::{Block, Topic, pages, summary, topics};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Category {
    Function,
    Macro,
    Value,
    Local,
    Module,
    Test,
    Key,
}

/// One way to call a function or a macro.
pub(crate) struct Signature {
    pub(crate) label: String,
    /// Bytes of the label. An ellipsis that stands alone is not among them.
    pub(crate) parameters: Vec<Range<usize>>,
    /// The first that may be repeated, and whether it is repeated alone.
    repeated: Option<(usize, bool)>,
}

impl Signature {
    fn new<'a>(name: &str, words: impl IntoIterator<Item = Cow<'a, str>>) -> Signature {
        let (mut label, mut parameters, mut repeated) = (format!("({name}"), Vec::new(), None);
        for word in words {
            label.push(' ');
            match &*word {
                "..." => repeated = repeated.or(Some((parameters.len(), true))),
                "…" => repeated = repeated.or(Some((parameters.len().saturating_sub(1), false))),
                word => {
                    repeated = repeated.or(word.ends_with('…').then_some((parameters.len(), true)));
                    parameters.push(label.len()..label.len() + word.len());
                }
            }
            label.push_str(&word);
        }
        Signature { label: label + ")", parameters, repeated }
    }

    /// From a heading of the reference, such as `(map f xs…)`. None if it shows no call.
    fn of_heading(heading: &str) -> Option<Signature> {
        let mut depth = 0;
        let is_between = |character| {
            depth += i32::from("([{".contains(character)) - i32::from(")]}".contains(character));
            character == ' ' && depth == 0
        };
        let mut words = heading.strip_prefix('(')?.strip_suffix(')')?.split(is_between);
        Some(Signature::new(words.next()?, words.map(Cow::from)))
    }

    /// The parameter that takes the argument at `position`, where that can be told.
    pub(crate) fn parameter_at(&self, position: usize) -> Option<usize> {
        match self.repeated {
            Some((first, is_alone)) if position > first => is_alone.then_some(first),
            _ => Some(position),
        }
        .filter(|parameter| *parameter < self.parameters.len())
    }

    pub(crate) fn takes(&self, count: usize) -> bool {
        self.repeated.is_some() || count <= self.parameters.len()
    }
}

pub(crate) struct Description {
    pub(crate) category: Category,
    pub(crate) signatures: Vec<Signature>,
    /// Code that stands for it, where it has no signature.
    definition: String,
    prose: Prose,
}

enum Prose {
    Written(String),
    Library(&'static [Block]),
}

impl Description {
    /// Its signatures or its definition, a line each.
    pub(crate) fn heading(&self) -> String {
        let labels: Vec<_> = self.signatures.iter().map(|signature| signature.label.as_str()).collect();
        if labels.is_empty() { self.definition.clone() } else { labels.join("\n") }
    }

    /// A sentence or a paragraph.
    pub(crate) fn summary(&self) -> String {
        match &self.prose {
            Prose::Written(text) => text.split("\n\n").next().unwrap_or_default().to_owned(),
            Prose::Library(blocks) => summary(blocks),
        }
    }

    /// All of it, in Markdown or as plain text.
    pub(crate) fn text(&self, is_markdown: bool) -> String {
        let code = |code: String| if is_markdown { format!("```jaspr\n{code}\n```") } else { code };
        let mut paragraphs = vec![code(self.heading())];
        match &self.prose {
            Prose::Written(text) => paragraphs.extend(Some(text.clone()).filter(|text| !text.is_empty())),
            Prose::Library(blocks) => paragraphs.extend(blocks.iter().map(|block| match block {
                Block::Prose(lines) => lines.join("\n"),
                Block::Examples(lines) => code(lines.join("\n")),
            })),
        }
        paragraphs.join("\n\n")
    }

    pub(super) fn of_built_in_module(name: &str) -> Description {
        let page = pages().iter().find(|page| page.name == name);
        let prose = Prose::Library(page.map_or(&[], |page| &page.introduction));
        Description { category: Category::Module, signatures: Vec::new(), definition: name.to_owned(), prose }
    }

    fn of_library(name: &str) -> Option<Description> {
        static TOPICS: LazyLock<HashMap<&str, &Topic>> = LazyLock::new(|| {
            topics().flat_map(|(_, topic)| topic.names.iter().map(move |name| (*name, topic))).collect()
        });
        let topic = TOPICS.get(name)?;
        // One heading may be for several names, and an alias has none of its own.
        let is_own = |heading: &&str| heading.trim_start_matches('(').split([' ', ')']).next() == Some(name);
        let has_own = topic.signatures.iter().any(is_own);
        let headings = topic.signatures.iter().copied().filter(|heading| !has_own || is_own(heading));
        let signatures: Vec<_> = headings.filter_map(Signature::of_heading).collect();
        let category = match signatures.is_empty() {
            true => Category::Value,
            false if topic.is_macro() => Category::Macro,
            false => Category::Function,
        };
        Some(Description {
            category,
            signatures,
            definition: name.to_owned(),
            prose: Prose::Library(&topic.blocks),
        })
    }
}

impl File {
    /// The name of the macro that makes the function at `form`, and the forms after that name.
    fn function(&self, form: NodeId) -> Option<(Cow<'_, str>, impl Iterator<Item = NodeId>)> {
        let mut parts = self.tree.children(form);
        let maker = self.name(parts.next().filter(|_| self.is_array(form))?)?;
        (matches!(&*maker, "fn" | "fn-" | "fn*") || maker.starts_with(['\\', 'λ'])).then_some((maker, parts))
    }

    pub(super) fn is_function(&self, form: NodeId) -> bool {
        self.function(form).is_some()
    }

    fn signatures(&self, name: &str, form: NodeId) -> Vec<Signature> {
        let Some((maker, parts)) = self.function(form) else { return Vec::new() };
        if let Some(letters) = maker.strip_prefix(['\\', 'λ']) {
            let letters = letters.matches(['x', 'y', 'z']).map(Cow::from);
            let parameters = letters.clone().chain(letters.clone().next().is_none().then_some("_".into()));
            return vec![Signature::new(name, parameters)];
        }
        let parts: Vec<_> = parts.collect();
        let clause = |clause: &[NodeId]| {
            let patterns =
                clause[..clause.len().saturating_sub(1)].iter().map(|pattern| self.brief(*pattern));
            Signature::new(name, patterns.map(|it| if maker == "fn*" { format!("{it}…").into() } else { it }))
        };
        parts.split(|part| self.written(*part) == ".").map(clause).collect()
    }

    /// A string as it is, and an array of strings as lines.
    fn prose(&self, form: NodeId) -> String {
        let line =
            |item| string(self, item).and_then(|text| self.text(text)).unwrap_or_else(|| self.brief(item));
        items(self, form).map(line).collect::<Vec<_>>().join("\n")
    }

    fn binding(&self, name: &str, value: Option<NodeId>, category: Category, prose: String) -> Description {
        let signatures = value.map(|value| self.signatures(name, value)).unwrap_or_default();
        let category =
            if category != Category::Macro && !signatures.is_empty() { Category::Function } else { category };
        let shown = value.filter(|_| signatures.is_empty());
        let definition =
            shown.map_or_else(|| name.to_owned(), |value| format!("{name}: {}", self.brief(value)));
        Description { category, signatures, definition, prose: Prose::Written(prose) }
    }
}

/// The call that the cursor is in.
pub(crate) struct Call {
    pub(crate) callee: Description,
    /// The argument that the cursor is at, from 0.
    pub(crate) position: usize,
    /// How many arguments there are, with that one.
    pub(crate) count: usize,
}

impl View<'_> {
    /// `name` is how it is written where it is used.
    pub(super) fn describe_origin(&self, origin: Origin, name: &str) -> Option<Description> {
        let (module, file, position) = match origin {
            Origin::Entry { module, file, position } => (module, &self[file], position),
            Origin::Library(name) => return Description::of_library(name),
            Origin::Guest(file) => return Some(self.describe_file(file)),
        };
        let entry = &file.outline.entries[position];
        let prose = match self.namespace(module).descriptions.get(&entry.name) {
            Some(&(file, form)) => self[file].prose(form),
            None => file.comment_above(entry.key),
        };
        let category = if entry.context == Context::Macro { Category::Macro } else { Category::Value };
        Some(file.binding(name, entry.value, category, prose))
    }

    fn describe_file(&self, id: FileId) -> Description {
        let (file, definition) =
            (&self[id], self.path(id).file_name().unwrap_or_default().display().to_string());
        let about =
            file.outline.entries.iter().find(|entry| entry.name == "$doc").and_then(|entry| entry.value);
        let prose = Prose::Written(about.map(|form| file.prose(form)).unwrap_or_default());
        Description { category: Category::Module, signatures: Vec::new(), definition, prose }
    }

    /// `analysis` is that of `id`.
    pub(super) fn describe(
        &self,
        id: FileId,
        analysis: &Analysis,
        meaning: Meaning,
        name: &str,
    ) -> Option<Description> {
        match (meaning.origin, meaning.symbol) {
            (Some(origin), _) => self.describe_origin(origin, name),
            (_, Symbol::Local(position)) => {
                let (file, local) = (&self[id], &analysis.locals[position]);
                let key = local.node.filter(|node| file.tree[*node].role == Role::Key);
                let prose = key.map(|key| file.comment_above(key)).unwrap_or_default();
                let category = if local.is_macro { Category::Macro } else { Category::Local };
                Some(file.binding(&local.name, local.value, category, prose))
            }
            (_, Symbol::Prefix(file, position)) => {
                let from = self[file].text(self[file].outline.imports[position].from)?;
                let module = self.follow(file, &from).map(|module| self.describe_file(module));
                Some(module.unwrap_or_else(|| Description::of_built_in_module(&from)))
            }
            (_, Symbol::File(file)) => Some(self.describe_file(file)),
            (_, Symbol::BuiltInModule(name)) => Some(Description::of_built_in_module(name)),
            _ => None,
        }
    }

    /// The name at `offset`, and where it is.
    pub(crate) fn hover(&self, id: FileId, offset: usize) -> Option<(Range<usize>, Description)> {
        let (file, analysis) = (&self[id], self.analyze(id, self.module_of(id)));
        let occurrence = analysis.occurrence_at(file, offset)?;
        let name = file.text(occurrence.node)?;
        let name = if occurrence.is_key { name.get(occurrence.part.clone())? } else { &name };
        Some((occurrence.range(file), self.describe(id, &analysis, occurrence.meaning?, name)?))
    }

    /// The innermost call around `offset` of something that has a signature.
    pub(crate) fn call_at(&self, id: FileId, offset: usize) -> Option<Call> {
        let (file, analysis) = (&self[id], self.analyze(id, self.module_of(id)));
        let tree = &file.tree;
        let head_of = |call: NodeId| tree.children(call).next().filter(|_| file.is_array(call));
        let around: Vec<_> = tree.around(tree.enclosing(offset)?).collect();
        let heads: HashMap<_, _> = around.iter().filter_map(|call| Some((head_of(*call)?, *call))).collect();
        let written = analysis.occurrences.iter().filter(|it| heads.contains_key(&it.node));
        let meanings: HashMap<_, _> = written.map(|it| (it.node, it.meaning)).collect();
        around.into_iter().find_map(|call| {
            let head = head_of(call)?;
            let callee = self.describe(id, &analysis, (*meanings.get(&head)?)?, &file.text(head)?)?;
            // A step of `->` has its first argument put in.
            let is_step =
                tree[call].parent.and_then(head_of).is_some_and(|outer| match file.written(outer) {
                    "->" | "→" => tree.next_sibling(outer) != Some(call),
                    outer => matches!(outer, "\\->" | "λ→"),
                });
            let arguments = tree.children(call).skip(1).map(|argument| &tree[argument]);
            let is_before = |argument: &&Node| argument.is_closed && argument.range().end < offset;
            let position = arguments.clone().filter(is_before).count() + usize::from(is_step);
            let count = (arguments.count() + usize::from(is_step)).max(position + 1);
            (!callee.signatures.is_empty()).then_some(Call { callee, position, count })
        })
    }
}
