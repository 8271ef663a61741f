//! The places where a name may be used, or bound, in a way that only running the program would show.
//!
//! A rename is refused if either spelling is among the words of such a place. The words are found only then.

use hashbrown::{HashMap, HashSet};

use super::file::File;
use super::namespace::Origin;
use super::outline::Context;
use super::workspace::{FileId, View};
use crate::syntax::{NodeId, Prefix};

pub(super) struct Hazard {
    /// A form of the file that was analyzed.
    pub(super) node: NodeId,
    pub(super) cause: Cause,
    pub(super) words: Words,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Cause {
    Macro,
    Quoting,
    Template,

    Evaluation,
    Loop,
    Endless,
}

impl Cause {
    /// Follows the name in a sentence.
    pub(super) fn explanation(self) -> &'static str {
        match self {
            Cause::Macro => "may be used or bound by a macro that is more than a template",
            Cause::Quoting => "is also quoted by a macro, so its spelling is data",
            Cause::Template => "is in a template, which may be code or data",

            Cause::Evaluation => "is quoted in a file that evaluates data as code",
            Cause::Loop => "is a variable of a loop that is not simply called with an object",
            Cause::Endless => "may be used by a macro whose expansion is too large to follow",
        }
    }
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Words {
    Any,
    Exactly(String),
    In(FileId, NodeId),
    /// Those of a call, but for the name of its macro.
    Given {
        file: FileId,
        call: NodeId,
        head: Option<NodeId>,
    },
    /// Those of a template in the file that was analyzed, less its unquoted code.
    OutsideHoles(NodeId),
    /// All the quoted strings of a file, and those of its templates.
    Quoted(FileId),
    /// What a macro and the definitions that it uses can put into code, and its own module does not explain.
    MadeBy {
        module: FileId,
        file: FileId,
        definition: NodeId,
    },
}

/// How a string is written.
#[derive(Clone, Copy, PartialEq)]
enum Standing {
    Code,
    Data,
    Template,
}

/// Shows `visit` each string in `root`, which has `standing`.
fn each_string(file: &File, root: NodeId, standing: Standing, mut visit: impl FnMut(&str, Standing)) {
    let mut unvisited = vec![(root, standing)];
    while let Some((node, outer)) = unvisited.pop() {
        let standing = match (outer, file.prefixed(node).map(|(prefix, _)| prefix)) {
            (Standing::Code, Some(Prefix::Quote)) => Standing::Data,
            (Standing::Code, Some(Prefix::SyntaxQuote)) => Standing::Template,
            (Standing::Code, None) if file.is_quoted_text(node) => Standing::Data,
            (Standing::Template, Some(Prefix::Unquote | Prefix::UnquoteSplicing)) => Standing::Code,
            _ => outer,
        };
        file.text(node).into_iter().for_each(|text| visit(&text, standing));
        unvisited.extend(file.tree.children(node).map(|child| (child, standing)));
    }
}

/// Looks for some spellings among the words of hazards.
pub(super) struct Search<'a> {
    view: &'a View<'a>,
    spellings: [&'a str; 2],
    known: HashMap<(FileId, Words), Option<&'a str>>,
}

impl<'a> Search<'a> {
    pub(super) fn new(view: &'a View<'a>, spellings: [&'a str; 2]) -> Search<'a> {
        Search { view, spellings, known: HashMap::new() }
    }

    /// The spelling that is among `words`, which are from the analysis of `analyzed`.
    pub(super) fn find(&mut self, analyzed: FileId, words: &Words) -> Option<&'a str> {
        let (view, spellings) = (self.view, self.spellings);
        *self.known.entry((analyzed, words.clone())).or_insert_with(|| {
            let mut found = None;
            // A string may have a context or a prefix.
            let mut add = |text: &str| {
                found =
                    found.or(spellings.into_iter().find(|name| text.split('.').any(|part| part == *name)));
            };
            let mut unless_code = |text: &str, standing| {
                if standing != Standing::Code {
                    add(text);
                }
            };
            match *words {
                Words::Any => add(spellings[0]),
                Words::Exactly(ref word) => add(word),
                Words::In(file, node) => each_string(&view[file], node, Standing::Data, unless_code),
                Words::Given { file, call, head } => {
                    let parts = view[file].tree.within(call).filter(|part| Some(*part) != head);
                    parts.filter_map(|part| view[file].text(part)).for_each(|text| add(&text));
                }
                Words::OutsideHoles(node) => {
                    each_string(&view[analyzed], node, Standing::Template, unless_code)
                }
                Words::Quoted(file) => view[file].tree.passages.iter().for_each(|passage| {
                    each_string(&view[file], passage.root, Standing::Code, &mut unless_code);
                }),
                Words::MadeBy { module, file, definition } => view.made_by(module, file, definition, add),
            }
            found
        })
    }
}

impl View<'_> {
    fn made_by(&self, module: FileId, file: FileId, definition: NodeId, mut add: impl FnMut(&str)) {
        let (mut unvisited, mut seen) = (vec![(module, file, definition)], HashSet::new());
        while let Some((module, file, form)) = unvisited.pop() {
            let namespace = self.namespace(module);
            each_string(&self[file], form, Standing::Code, |text, standing| {
                let origins = [Context::Value, Context::Macro]
                    .map(|context| namespace.lookup(Context::split(text).1, context));
                if standing == Standing::Data || (standing == Standing::Template && origins == [None, None]) {
                    add(text);
                }
                for (_, origin) in origins.into_iter().flatten() {
                    if let Origin::Entry { module, file, position } = origin
                        // A function that a template calls runs with the program, and makes no code.
                        && let entry = &self[file].outline.entries[position]
                        && (standing == Standing::Code || entry.context == Context::Macro)
                        && seen.insert((file, position))
                    {
                        unvisited.extend(entry.value.map(|value| (module, file, value)));
                    }
                }
            });
        }
    }
}
