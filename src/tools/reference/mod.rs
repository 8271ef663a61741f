//! The library's pages as documentation: what `jaspr doc` shows, and what docs/reference is made from.
//!
//! A page has a `#` title, an introduction, and a `###` heading of signatures for each name. Nothing here
//! runs until documentation is asked for.

#[cfg(test)]
mod tests;

use std::sync::LazyLock;

use crate::compile::names::nearest;
use crate::library::{PAGES, definitions, is_private};

/// Near names beyond this many are no longer a suggestion.
const MOST_SUGGESTIONS: usize = 8;

/// A group of names, or a built-in module.
pub(crate) struct Page {
    pub(crate) name: &'static str,
    pub(crate) title: &'static str,
    pub(crate) introduction: Vec<Block>,
    pub(crate) topics: Vec<Topic>,
}

/// What is said under one heading.
pub(crate) struct Topic {
    pub(crate) signatures: Vec<&'static str>,
    /// Those of the signatures, then their aliases. Macros are named without `macro.`.
    pub(crate) names: Vec<&'static str>,
    pub(crate) blocks: Vec<Block>,
}

pub(crate) enum Block {
    /// The lines of a paragraph, list or table, in Markdown.
    Prose(Vec<&'static str>),
    /// Lines of code.
    Examples(Vec<&'static str>),
}

pub(crate) fn pages() -> &'static [Page] {
    static PARSED: LazyLock<Vec<Page>> =
        LazyLock::new(|| PAGES.iter().map(|(name, text)| Page::parse(name, text)).collect());
    &PARSED
}

/// Every topic, with its page.
pub(crate) fn topics() -> impl Iterator<Item = (&'static Page, &'static Topic)> {
    pages().iter().flat_map(|page| page.topics.iter().map(move |topic| (page, topic)))
}

/// Every name and page that has documentation.
pub(crate) fn subjects() -> impl Iterator<Item = &'static str> {
    topics().flat_map(|(_, topic)| topic.names.iter().copied()).chain(pages().iter().map(|page| page.name))
}

/// The subjects that someone who asks for `wanted` may mean, the likeliest first.
pub(crate) fn near_subjects(wanted: &str) -> Vec<&'static str> {
    let wanted = wanted.to_lowercase();
    let last_part = |subject: &'static str| subject.rsplit('.').next().unwrap_or(subject);
    let slips = subjects().filter(|subject| nearest(&wanted, [*subject, last_part(subject)]).is_some());
    let longer = subjects().filter(|subject| wanted.len() > 2 && subject.contains(&wanted));
    let near: indexmap::IndexSet<_> =
        nearest(&wanted, subjects()).into_iter().chain(slips).chain(longer).collect();
    near.into_iter().take(MOST_SUGGESTIONS).collect()
}

pub(crate) fn without_context(name: &str) -> &str {
    name.strip_prefix("macro.").unwrap_or(name)
}

/// The first sentence of `blocks`, on one line.
pub(crate) fn summary(blocks: &[Block]) -> String {
    let Some(Block::Prose(lines)) = blocks.first() else { return String::new() };
    let mut paragraph = lines.join(" ");
    let is_outside_code = |end: &usize| paragraph[..*end].matches('`').count().is_multiple_of(2);
    let end = paragraph.match_indices(". ").map(|(stop, _)| stop + 1).find(is_outside_code);
    paragraph.truncate(end.unwrap_or(paragraph.len()));
    paragraph
}

impl Page {
    fn parse(name: &'static str, text: &'static str) -> Page {
        let mut page = Page { name, title: name, introduction: Vec::new(), topics: Vec::new() };
        let mut lines = text.lines();
        while let Some(line) = lines.next() {
            let blocks = page.topics.last_mut().map_or(&mut page.introduction, |topic| &mut topic.blocks);
            if let Some(title) = line.strip_prefix("# ") {
                page.title = title;
            } else if let Some(heading) = line.strip_prefix("### ") {
                page.topics.push(Topic::headed(heading));
            } else if line.starts_with("```") {
                // Definitions are no part of the documentation.
                lines.find(|line| line.starts_with("```"));
            } else if line.starts_with("> ```") {
                let code = lines.by_ref().take_while(|line| !line.starts_with("> ```"));
                let unquoted =
                    code.map(|line| line.strip_prefix("> ").unwrap_or(line.trim_start_matches('>')));
                blocks.push(Block::Examples(unquoted.collect()));
            } else if !line.is_empty() {
                let rest = lines.by_ref().take_while(|line| !line.is_empty());
                blocks.push(Block::Prose(std::iter::once(line).chain(rest).collect()));
            }
        }
        let mut aliases: Vec<_> =
            definitions(text).into_iter().filter(|(alias, _)| !is_private(alias)).collect();
        aliases.sort_unstable();
        for (alias, original) in aliases {
            let alias = without_context(alias);
            if !page.topics.iter().any(|topic| topic.names.contains(&alias))
                && let Some(topic) = page.topics.iter_mut().find(|topic| topic.names.contains(&original))
            {
                topic.names.push(alias);
            }
        }
        page
    }

    pub(crate) fn is_module(&self) -> bool {
        self.name.starts_with("jaspr.")
    }
}

impl Topic {
    /// `heading` has each signature in backticks.
    fn headed(heading: &'static str) -> Topic {
        let signatures: Vec<_> = heading.split('`').skip(1).step_by(2).collect();
        let name = |signature: &&'static str| signature.trim_start_matches('(').split([' ', ')']).next();
        let mut names: Vec<_> = signatures.iter().filter_map(name).collect();
        names.dedup();
        Topic { signatures, names, blocks: Vec::new() }
    }

    pub(crate) fn is_macro(&self) -> bool {
        self.names.first().is_some_and(|name| crate::library::find(&format!("macro.{name}")).is_some())
    }
}
