//! Renaming, which either keeps what every name in the workspace means or is refused.
//!
//! The edits are made on a copy, and the copy is analyzed. If each occurrence there means what it did before, then
//! nothing was captured, shadowed or left behind. What an analysis cannot see is left to `hazards`.

use std::collections::BTreeMap;
use std::ops::Range;

use hashbrown::HashMap;

use super::file::File;
use super::finding::Site;
use super::hazards::{Cause, Hazard, Search};
use super::namespace::Symbol;
use super::resolving::{Analysis, Occurrence};
use super::workspace::{FileId, View};
use crate::compile::names::check_name;
use crate::syntax::{NodeId, NodeKind, is_plain_word};

/// A file, as a part of one module.
struct Reading {
    file: FileId,
    module: FileId,
    analysis: Analysis,
}

/// Where a name is in the string of one node, if it is there as a key and if it is there as anything else.
type Parts = [Option<Range<usize>>; 2];

impl View<'_> {
    /// Where the name at `offset` is, and how it is spelled. The error says why it cannot be renamed.
    pub(crate) fn renamable(&self, id: FileId, offset: usize) -> Result<(Range<usize>, String), String> {
        let analysis = self.analyze(id, self.module_of(id));
        let (occurrence, _) = self.subject(id, &analysis, offset)?;
        Ok((occurrence.range(&self[id]), occurrence.spelling(&self[id])))
    }

    fn subject<'a>(
        &self,
        id: FileId,
        analysis: &'a Analysis,
        offset: usize,
    ) -> Result<(&'a Occurrence, Symbol), String> {
        let occurrence =
            analysis.occurrence_at(&self[id], offset).ok_or("there is no name here to rename")?;
        let why = match occurrence.symbol() {
            None => "is not bound",
            Some(Symbol::Provided(_) | Symbol::BuiltInModule(_)) => "is built in",
            Some(Symbol::File(_)) => "is the path of a file",
            Some(Symbol::Local(local)) if analysis.locals[local].node.is_none() => "is bound by a macro",
            Some(Symbol::Local(local)) if analysis.locals[local].is_exposed() => {
                "is bound by a template, and the macro's callers can see it"
            }
            Some(symbol) => return Ok((occurrence, symbol)),
        };
        Err(format!("`{}` {why}, so it cannot be renamed", occurrence.spelling(&self[id])))
    }

    /// The edits that rename what is at `offset`, in order. The error says why there can be none.
    pub(crate) fn rename(&self, id: FileId, offset: usize, new: &str) -> Result<Vec<(Site, String)>, String> {
        let module = self.module_of(id);
        let own = Reading { file: id, module, analysis: self.analyze(id, module) };
        let (occurrence, symbol) = self.subject(id, &own.analysis, offset)?;
        let old = occurrence.spelling(&self[id]);
        let refuse = |why: String| format!("`{old}` cannot become `{new}`: {why}");
        if old == new {
            return Ok(Vec::new());
        }
        check_spelling(new, symbol).map_err(|why| refuse(why.to_owned()))?;

        let (mut readings, mut modules) = (vec![own], Vec::new());
        if !matches!(symbol, Symbol::Local(_)) {
            if self.workspace.is_partly_known {
                return Err(refuse(
                    "the workspace has too many files to search; open a smaller folder".into(),
                ));
            }
            let parts = self.mere_parts();
            let others = (self.readings(id, &[&old, new]).into_iter())
                .filter(|other| *other != (id, module) && !parts.contains(&other.1));
            readings.extend(others.map(|(file, module)| Reading {
                file,
                module,
                analysis: self.analyze(file, module),
            }));
            // Two imports can clash in a file that has neither spelling.
            modules = self.files_where(|text| text.contains("$import") || text.contains("$include"));
            modules.extend(readings.iter().map(|reading| reading.module));
        }
        self.check_hazards(&readings, symbol, [&old, new]).map_err(refuse)?;
        let clashes: Vec<_> =
            modules.into_iter().map(|module| (module, self.namespace(module).clashes)).collect();

        let edits = self.edits(&readings, symbol, new);
        let renamed = self.with_texts(&self.texts_after(&edits));
        if let Some((module, _)) =
            clashes.iter().find(|(module, count)| renamed.namespace(*module).clashes > *count)
        {
            return Err(refuse(format!("{} would have two things of that name", self.shown(*module))));
        }
        readings.iter().try_for_each(|reading| self.compare(reading, &renamed)).map_err(refuse)?;
        Ok(edits)
    }

    fn shown(&self, id: FileId) -> String {
        self.path(id).file_name().unwrap_or_default().display().to_string()
    }

    fn place(&self, id: FileId, node: NodeId) -> String {
        let File { source, tree, .. } = &self[id];
        format!("{}:{}", self.shown(id), source.line_of(source.place(tree[node].range().start)))
    }

    fn check_hazards(
        &self,
        readings: &[Reading],
        symbol: Symbol,
        spellings: [&str; 2],
    ) -> Result<(), String> {
        let mut search = Search::new(self, spellings);
        for Reading { file, module, analysis } in readings {
            let (tree, text) = (&self[*file].tree, self[*file].source.text());
            let reach = match symbol {
                Symbol::Local(local) => tree[analysis.locals[local].binder].range(),
                _ if self.namespace(*module).sees(symbol) => 0..usize::MAX,
                _ if analysis.occurrences.iter().any(|it| it.symbol() == Some(symbol)) => 0..0,
                // If it cannot be read, it may have an import that does not show.
                _ if text.contains(spellings[0])
                    && (text.contains("$import") || text.contains("$include")) =>
                {
                    0..0
                }
                _ => continue,
            };
            if !self[*file].is_sound {
                return Err(format!("{} has a syntax error, which must be mended first", self.shown(*file)));
            }
            let applies =
                |hazard: &&Hazard| hazard.cause != Cause::Loop || matches!(symbol, Symbol::Local(_));
            for hazard in analysis.hazards.iter().filter(applies) {
                let range = tree[hazard.node].range();
                if range.start < reach.end
                    && reach.start < range.end
                    && let Some(word) = search.find(*file, &hazard.words)
                {
                    return Err(format!(
                        "at {}, `{word}` {}",
                        self.place(*file, hazard.node),
                        hazard.cause.explanation()
                    ));
                }
            }
        }
        Ok(())
    }

    fn edits(&self, readings: &[Reading], symbol: Symbol, new: &str) -> Vec<(Site, String)> {
        let mut nodes = BTreeMap::<(FileId, NodeId), Parts>::new();
        for Reading { file, analysis, .. } in readings {
            for occurrence in analysis.occurrences.iter().filter(|it| it.symbol() == Some(symbol)) {
                let parts = nodes.entry((*file, occurrence.node)).or_default();
                parts[usize::from(!occurrence.is_key)] = Some(occurrence.part.clone());
            }
        }
        let edit = |((file, node), parts): ((FileId, NodeId), Parts)| {
            let (range, text) = self[file].renamed(node, parts, new);
            (Site { file, range }, text)
        };
        let mut edits: Vec<_> = nodes.into_iter().map(edit).collect();
        edits.sort_by_key(|(site, _)| (site.file, site.range.start));
        edits
    }

    fn texts_after(&self, edits: &[(Site, String)]) -> HashMap<FileId, String> {
        let apply = |edits: &[(Site, String)]| {
            let (file, mut text, mut from) = (edits[0].0.file, String::new(), 0);
            for (site, new) in edits {
                text.extend([&self[file].source.text()[from..site.range.start], new]);
                from = site.range.end;
            }
            (file, text + &self[file].source.text()[from..])
        };
        edits.chunk_by(|(site, _), (next, _)| site.file == next.file).map(apply).collect()
    }

    fn compare(
        &self,
        Reading { file, module, analysis: before }: &Reading,
        renamed: &View,
    ) -> Result<(), String> {
        let after = renamed.analyze(*file, *module);
        let mut pairs = before.occurrences.iter().zip(&after.occurrences);
        if after.clashes > before.clashes {
            Err("that name is already bound beside it".to_owned())
        } else if let Some((changed, _)) = pairs.find(|(before, after)| before.symbol() != after.symbol()) {
            let (name, place) = (changed.spelling(&self[*file]), self.place(*file, changed.node));
            Err(format!("the `{name}` at {place} would then mean something else"))
        } else if before.occurrences.len() != after.occurrences.len() || before.implied != after.implied {
            Err(format!("a macro that {} uses would then mean something else", self.shown(*file)))
        } else if self[*file].is_sound && !renamed[*file].is_sound {
            Err(format!("{} would then have a syntax error", self.shown(*file)))
        } else {
            Ok(())
        }
    }
}

fn check_spelling(name: &str, symbol: Symbol) -> Result<(), &'static str> {
    check_name(name)?;
    match (name, symbol) {
        _ if !is_plain_word(name) => Err("without quotation marks, that does not read as this name"),
        ("_", _) => Err("in a pattern, that binds nothing"),
        ("value" | "macro" | "check" | "jaspr", Symbol::Prefix(..)) => Err("that prefix is reserved"),
        _ => Ok(()),
    }
}

impl File {
    /// The edit that puts `new` in `parts` of the string at `node`.
    fn renamed(&self, node: NodeId, [key, value]: Parts, new: &str) -> (Range<usize>, String) {
        let spelled = |part: &Option<Range<usize>>| match (part, self.text(node)) {
            (Some(part), Some(text)) => {
                self.spelled_like(node, &[&text[..part.start], new, &text[part.end..]].concat())
            }
            _ => self.written(node).to_owned(),
        };
        let whole = self.tree[node].range();
        if self.is_lone_key(node) && key != value {
            // The key is data and the value a name, or the two are different names.
            return (whole, format!("{}: {}", spelled(&key), spelled(&value)));
        }
        let part = key.or(value);
        let needs_escape = self.tree[node].kind == NodeKind::Quoted && new.contains('\\');
        match part.as_ref().and_then(|part| self.exactly(node, part)).filter(|_| !needs_escape) {
            Some(range) => (range, new.to_owned()),
            None => (whole, spelled(&part)),
        }
    }
}
