//! Where a name is bound, where it is used, and what a file defines.

use std::ops::Range;
use std::path::Path;

use super::describing::Category;
use super::file::File;
use super::namespace::{Origin, Symbol};
use super::outline::{Context, Entry};
use super::resolving::{Analysis, Meaning, Occurrence, Usage};
use super::workspace::{FileId, View};
use crate::syntax::NodeId;

/// Some bytes of a file.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Site {
    pub(crate) file: FileId,
    pub(crate) range: Range<usize>,
}

/// A top-level entry.
pub(crate) struct Item {
    pub(crate) key: String,
    pub(crate) category: Category,
    pub(crate) file: FileId,
    pub(crate) key_range: Range<usize>,
    pub(crate) range: Range<usize>,
}

impl Occurrence {
    pub(super) fn range(&self, file: &File) -> Range<usize> {
        file.exactly(self.node, &self.part).unwrap_or_else(|| file.tree[self.node].range())
    }

    pub(super) fn spelling(&self, file: &File) -> String {
        file.text(self.node)
            .and_then(|text| text.get(self.part.clone()).map(String::from))
            .unwrap_or_default()
    }

    pub(super) fn symbol(&self) -> Option<Symbol> {
        self.meaning.map(|meaning| meaning.symbol)
    }
}

impl Analysis {
    /// The one that the cursor at `offset` is on, or just after. Of a key that stands alone, it is the value.
    pub(super) fn occurrence_at(&self, file: &File, offset: usize) -> Option<&Occurrence> {
        let touches = |range: Range<usize>| (range.start..=range.end).contains(&offset);
        let near = self.occurrences.iter().filter(|it| touches(file.tree[it.node].range()));
        near.min_by_key(|it| (!touches(it.range(file)), it.is_key))
    }
}

/// Whether `text` may have `name` in it, perhaps with escapes or before normalisation.
pub(super) fn may_mention(text: &str, name: &str) -> bool {
    text.contains(name) || text.contains('\\') || !text.is_ascii()
}

/// Whether `text` has the characters of `typed` in order, whatever their case.
pub(super) fn is_abbreviated_by(text: &str, typed: &str) -> bool {
    let mut characters = text.chars();
    typed.chars().all(|wanted| characters.any(|character| character.eq_ignore_ascii_case(&wanted)))
}

impl View<'_> {
    fn site(&self, file: FileId, node: NodeId) -> Site {
        Site { file, range: self[file].tree[node].range() }
    }

    /// Where the name at `offset` is bound. The library's names are in no file.
    pub(crate) fn definition(&self, id: FileId, offset: usize) -> Option<Site> {
        let analysis = self.analyze(id, self.module_of(id));
        let Meaning { symbol, origin } = analysis.occurrence_at(&self[id], offset)?.meaning?;
        match (origin, symbol) {
            (Some(Origin::Entry { file, position, .. }), _) => {
                Some(self.site(file, self[file].outline.entries[position].key))
            }
            (Some(Origin::Guest(file)), _) | (_, Symbol::File(file)) => Some(Site { file, range: 0..0 }),
            (_, Symbol::Prefix(file, position)) => {
                let import = &self[file].outline.imports[position];
                match self[file].text(import.from).and_then(|path| self.follow(file, &path)) {
                    Some(file) => Some(Site { file, range: 0..0 }),
                    None => Some(self.site(file, import.from)),
                }
            }
            (_, Symbol::Local(position)) => {
                let local = &analysis.locals[position];
                Some(self.site(id, local.node.or(self[id].tree.children(local.binder).next())?))
            }
            _ => None,
        }
    }

    /// Each file that may use one of `spellings`, with each module that it is a part of.
    pub(super) fn readings(&self, id: FileId, spellings: &[&str]) -> Vec<(FileId, FileId)> {
        let mut files = self.files_where(|text| spellings.iter().any(|name| may_mention(text, name)));
        files.extend(Some(id).filter(|id| !files.contains(id)));
        let modules =
            |file| self.wholes_of(self.path(file)).into_iter().chain([file]).map(move |it| (file, it));
        files.into_iter().flat_map(modules).collect()
    }

    /// The uses of the name at `offset`, in order, each with whether it binds the name. Those in other files count
    /// only if `is_everywhere`.
    pub(crate) fn references(&self, id: FileId, offset: usize, is_everywhere: bool) -> Vec<(Site, bool)> {
        let module = self.module_of(id);
        let analysis = self.analyze(id, module);
        let Some((cursor, wanted)) =
            analysis.occurrence_at(&self[id], offset).and_then(|it| Some((it, it.meaning?)))
        else {
            return Vec::new();
        };
        let mut found = Vec::new();
        let mut search = |file: FileId, analysis: &Analysis| {
            let is_same = |it: Meaning| {
                it.symbol == wanted.symbol || (it.origin.is_some() && it.origin == wanted.origin)
            };
            let uses = analysis.occurrences.iter().filter(|it| it.meaning.is_some_and(is_same));
            found.extend(
                uses.map(|it| (Site { file, range: it.range(&self[file]) }, it.usage == Usage::Declaration)),
            );
        };
        search(id, &analysis);
        if is_everywhere && !matches!(wanted.symbol, Symbol::Local(_)) {
            // An export may give the name another spelling, and a file may be named by many paths.
            let is_library = matches!(wanted.origin, Some(Origin::Library(_)));
            let spelling = cursor.spelling(&self[id]);
            let member = spelling.rsplit('.').next().unwrap_or_default();
            let spellings =
                if is_library { vec![member] } else { vec![member, "$import", "$include", "$export"] };
            for reading in
                self.readings(id, &spellings).into_iter().filter(|reading| *reading != (id, module))
            {
                search(reading.0, &self.analyze(reading.0, reading.1));
            }
        }
        found.sort_by_key(|(site, binds)| (self.path(site.file), site.range.start, !binds));
        found.dedup_by(|later, first| later.0 == first.0);
        found
    }

    /// The definitions, tests and `$main` of a file.
    pub(crate) fn items(&self, id: FileId) -> Vec<Item> {
        let file = &self[id];
        let item = |entry: &Entry| {
            let category = match entry.context {
                Context::Doc => return None,
                Context::Reserved if entry.name != "$main" => return None,
                Context::Test => Category::Test,
                Context::Macro => Category::Macro,
                _ if entry.value.is_some_and(|value| file.is_function(value)) => Category::Function,
                _ => Category::Value,
            };
            let key = file.text(entry.key).filter(|key| !key.trim().is_empty())?.into_owned();
            let key_range = file.tree[entry.key].range();
            let range = key_range.start..file.tree[entry.value.unwrap_or(entry.key)].range().end;
            Some(Item { key, category, file: id, key_range, range })
        };
        file.outline.entries.iter().filter_map(item).collect()
    }

    /// Those of all files, whose keys `typed` abbreviates.
    pub(crate) fn items_like(&self, typed: &str) -> impl Iterator<Item = Item> {
        let items = self.files_where(|_| true).into_iter().flat_map(|file| self.items(file));
        items.filter(move |item| is_abbreviated_by(&item.key, typed))
    }

    /// The path in `id` that brings in `culprit`, or else the first that brings in any file.
    pub(crate) fn import_of(&self, id: FileId, culprit: &Path) -> Option<Range<usize>> {
        let file = &self[id];
        let paths = file
            .outline
            .imports
            .iter()
            .map(|import| import.from)
            .chain(file.outline.includes.iter().copied());
        let followed = paths.filter_map(|node| Some((node, self.follow(id, &file.text(node)?)?)));
        let (node, _) = followed.min_by_key(|(_, other)| self.path(*other) != culprit)?;
        Some(file.tree[node].range())
    }
}
