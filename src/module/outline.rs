//! What the keys of a module say, with its includes merged and its imports not followed yet.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use hashbrown::HashSet;
use indexmap::IndexMap;

use super::files::{File, Imports, Reference};
use super::{Test, bad_module};
use crate::compile::names::{bad_name, check_name, nearest};
use crate::syntax::{Diagnostic, Duplicate, Source, Sources};
use crate::value::{ErrorKind, Place, Text, Value};

/// Keys that describe a module and have no effect on running it.
const DESCRIPTIVE_KEYS: [&str; 5] = ["$module", "$version", "$author", "$doc", "$schema"];

const IMPORT_SHAPES: &str = "write {u: \"./util.jaspr\"} for `u.name`, {\"./util.jaspr\": [a b]} for some \
                             names, or [\"./util.jaspr\"] for all";

#[derive(Default)]
pub(super) struct Outline {
    pub(super) name: String,
    /// By the names that they bind: without `value.`, but with `macro.` or `check.`.
    pub(super) definitions: IndexMap<Text, (Value, Arc<Source>)>,
    pub(super) main: Option<(Value, Place)>,
    pub(super) tests: Vec<Test>,
    pub(super) imports: Vec<Import>,
    /// Public and local names. None if there is no `$export`.
    pub(super) exports: Option<Vec<(Text, Text)>>,
    pub(super) duplicates: Vec<Duplicate>,
    pub(super) included: Vec<PathBuf>,
}

pub(super) struct Import {
    pub(super) from: Reference,
    pub(super) selection: Selection,
}

pub(super) enum Selection {
    Prefixed(Text),
    Named(Vec<Text>),
    All,
}

impl Outline {
    pub(super) fn of(file: File, sources: &Sources, imports: &Imports) -> Result<Outline, Diagnostic> {
        let mut outline = Outline { name: file.source.name().to_owned(), ..Outline::default() };
        let mut seen: HashSet<_> = file.identity.iter().cloned().collect();
        let mut waiting = outline.merge(file, sources)?;
        while let Some(include) = waiting.pop() {
            let path = include.locate(imports)?;
            if seen.insert(path.clone()) {
                outline.included.push(path.clone());
                waiting.extend(outline.merge(include.read(path, sources, imports)?, sources)?);
            }
        }
        outline.tests.sort_by_key(|test| test.place);
        Ok(outline)
    }

    /// Gives the files that it includes, the first last.
    fn merge(&mut self, file: File, sources: &Sources) -> Result<Vec<Reference>, Diagnostic> {
        let (folder, start, content) = (file.folder(), file.source.place(0), file.content);
        self.duplicates.extend(content.duplicates);
        self.tests.extend(content.examples.into_iter().map(Test::of_example));
        let Some(entries) = content.module.as_object() else {
            self.main = Some((content.module, start));
            return Ok(Vec::new());
        };
        let mut includes = Vec::new();
        for (key, form) in entries.iter() {
            let place = key.place();
            sources.name_definition(place, key.as_str());
            match key.as_str() {
                // That of an included file is for running that file by itself.
                "$main" => drop(self.main.get_or_insert((form.clone(), place))),
                "$import" => self.add_imports(form, place, &folder)?,
                "$export" => self.add_exports(form, place)?,
                "$include" => {
                    let paths = strings(form, place, "a path", "write $include: [\"./part.jaspr\"]")?;
                    includes.extend(
                        paths.into_iter().map(|written| Reference { written, folder: folder.clone() }),
                    );
                }
                key if DESCRIPTIVE_KEYS.contains(&key) || key.starts_with("doc.") => {}
                test if test.starts_with("test.") => self.tests.push(Test::of_definition(key, form)),
                _ => self.define(defined_name(key).map_err(|error| error.at(place))?, form, &file.source)?,
            }
        }
        includes.reverse();
        Ok(includes)
    }

    /// Within one file the last of two wins.
    fn define(&mut self, name: Text, form: &Value, source: &Arc<Source>) -> Result<(), Diagnostic> {
        if let Some((earlier, (_, its_source))) = self.definitions.get_key_value(&name) {
            let (overridden, place) = (earlier.place(), name.place());
            if !Arc::ptr_eq(its_source, source) {
                return Err(bad_module(format!("`{name}` is defined in two files of one module"), place)
                    .related(overridden, "the other definition")
                    .hint("rename one, or use `$import`, which keeps each file's names apart"));
            }
            self.duplicates.push(Duplicate { key: name.to_string(), overridden, place });
        }
        self.definitions.insert(name, (form.clone(), source.clone()));
        Ok(())
    }

    fn add_imports(&mut self, form: &Value, place: Place, folder: &Arc<Path>) -> Result<(), Diagnostic> {
        for item in items(form) {
            let mut add = |written, selection| {
                self.imports.push(Import { from: Reference { written, folder: folder.clone() }, selection })
            };
            let Some(entries) = item.as_object() else {
                add(string(&item, place, "a path or a built-in module", IMPORT_SHAPES)?, Selection::All);
                continue;
            };
            for (key, value) in entries.iter() {
                match text_of(value) {
                    Some(from) => add(from, Selection::Prefixed(prefix(key)?)),
                    None => add(
                        key.clone(),
                        Selection::Named(strings(value, key.place(), "a name", IMPORT_SHAPES)?),
                    ),
                }
            }
        }
        Ok(())
    }

    fn add_exports(&mut self, form: &Value, place: Place) -> Result<(), Diagnostic> {
        let shapes = "write $export: [a b], or $export: {public-name: local-name}";
        let pairs: Vec<_> = match form.as_object() {
            Some(entries) => {
                let pair = |(public, local): (&Text, _)| {
                    Ok((public.clone(), string(local, public.place(), "a name", shapes)?))
                };
                entries.iter().map(pair).collect::<Result<_, Diagnostic>>()?
            }
            None => {
                strings(form, place, "a name", shapes)?.into_iter().map(|name| (name.clone(), name)).collect()
            }
        };
        for (public, _) in &pairs {
            check_name(public.as_str()).map_err(|reason| {
                bad_module(format!("`{public}` cannot be exported: {reason}"), public.place()).hint(
                    "a plain name exports its value, macro and check; pass an import on as {name: u.name}",
                )
            })?;
        }
        self.exports.get_or_insert_default().extend(pairs);
        Ok(())
    }
}

/// A string, which in parentheses has been read as a quoted form.
fn text_of(form: &Value) -> Option<Text> {
    match form.as_array().map(|array| array.to_vec()).as_deref() {
        Some([quote, inside]) if quote.as_str() == Some("") => Text::of(inside),
        _ => Text::of(form),
    }
}

/// The elements of an array. Anything else stands for an array of itself.
fn items(form: &Value) -> Vec<Value> {
    form.as_array().filter(|_| text_of(form).is_none()).map_or_else(|| vec![form.clone()], |all| all.to_vec())
}

fn string(form: &Value, place: Place, wanted: &str, hint: &str) -> Result<Text, Diagnostic> {
    let place = form.place().or(place);
    let text = text_of(form).filter(|text| !text.as_str().is_empty());
    text.map(|text| text.annotated(text.place().or(place), None))
        .ok_or_else(|| bad_module(format!("expected {wanted}, found {}", form.describe()), place).hint(hint))
}

fn strings(form: &Value, place: Place, wanted: &str, hint: &str) -> Result<Vec<Text>, Diagnostic> {
    items(form).iter().map(|item| string(item, place, wanted, hint)).collect()
}

fn prefix(key: &Text) -> Result<Text, Diagnostic> {
    let verdict = match key.as_str() {
        "value" | "macro" | "check" => Err("it is a context"),
        "jaspr" => Err("the built-in modules have it"),
        name => check_name(name),
    };
    verdict.map(|()| key.clone()).map_err(|reason| {
        bad_module(format!("`{key}` cannot be the prefix of an import: {reason}"), key.place())
            .hint(IMPORT_SHAPES)
    })
}

/// The name that `key` binds.
fn defined_name(key: &Text) -> Result<Text, Diagnostic> {
    let refusal = |reason: &str| Diagnostic::of_thrown(&bad_name(key, reason).into());
    if key.as_str().starts_with('$') {
        let error = Diagnostic::new(
            ErrorKind::BadName.name(),
            format!("`{key}` is not a key that a module can have"),
        );
        let known = DESCRIPTIVE_KEYS.into_iter().chain(["$main", "$import", "$export", "$include"]);
        return Err(match nearest(key.as_str(), known) {
            Some(near) => error.hint(format!("did you mean `{near}`?")),
            None => error.hint("names that begin with `$` are reserved"),
        });
    }
    let (context, name) = key
        .as_str()
        .split_once('.')
        .filter(|(context, _)| !context.is_empty())
        .unwrap_or(("value", key.as_str()));
    if !matches!(context, "value" | "macro" | "check") {
        return Err(refusal(&format!("`{context}` is not a context"))
            .hint("the contexts are `macro`, `check`, `doc` and `test`"));
    }
    check_name(name).map_err(refusal)?;
    Ok(if context == "value" { Text::from(name).annotated(key.place(), None) } else { key.clone() })
}
