//! Warnings: code that is legal, and almost surely not what its writer meant.
//!
//! `reading` turns the program into a tree with its names resolved, and each kind of warning has a file that
//! searches that tree. None of the program runs, not even a macro, so a warning can change no result. Where a
//! search cannot tell, it says nothing: a warning that is often wrong teaches people to ignore them all.

mod allowing;
mod binds_anything;
mod closed_by_try;
mod code;
mod draft;
mod effects;
mod graph;
mod loops;
mod origins;
mod quote_in_data;
mod quoted_name;
mod reading;
mod runs_ahead;
mod texts;
mod unordered;
mod waiting;
mod waits_for_itself;

use std::sync::Arc;

use hashbrown::{HashMap, HashSet};

use self::allowing::Allowances;
use self::code::Code;
use self::draft::Draft;
use self::effects::Effects;
use self::reading::{Definition, Definitions, Unit};
use self::texts::Texts;
use super::sandbox::Mute;
use crate::guest;
use crate::library::Grants;
use crate::module::{Imports, Modules, Program};
use crate::syntax::{Diagnostic, Edit, Sources, Span};
use crate::value::{ModuleId, Object, Place, Text, Value};
use crate::vm::{Binding, Host, Limits, World};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Kind {
    QuotedName,
    QuoteInData,
    BindsAnything,
    WaitsForItself,
    Unordered,
    ClosedByTry,
    RunsAhead,
}

impl Kind {
    const ALL: [Kind; 7] = [
        Kind::QuotedName,
        Kind::QuoteInData,
        Kind::BindsAnything,
        Kind::WaitsForItself,
        Kind::Unordered,
        Kind::ClosedByTry,
        Kind::RunsAhead,
    ];

    fn name(self) -> String {
        format!("{self:?}")
    }

    fn search(self, survey: &Survey) -> Vec<Draft> {
        match self {
            Kind::QuotedName => quoted_name::search(survey),
            Kind::QuoteInData => quote_in_data::search(survey),
            Kind::BindsAnything => binds_anything::search(survey),
            Kind::WaitsForItself => waits_for_itself::search(survey),
            Kind::Unordered => unordered::search(survey),
            Kind::ClosedByTry => closed_by_try::search(survey),
            Kind::RunsAhead => runs_ahead::search(survey),
        }
    }
}

pub(crate) struct Warning {
    pub(crate) span: Span,
    /// Its message says what the code does, and its hint what was probably meant, with the corrected text.
    pub(crate) report: Diagnostic,
    pub(crate) fix: Option<Fix>,
}

pub(crate) struct Fix {
    /// In order, and all in the source of the warning.
    pub(crate) edits: Vec<Edit>,
    /// Whether nothing else can have been meant, so that it may be made without asking.
    pub(crate) is_sure: bool,
}

/// What the searches have to go on.
struct Survey<'a> {
    code: &'a Code,
    texts: &'a Texts<'a>,
    effects: Effects,
    /// Whether a name is bound at the top level, if only as a macro.
    binds: &'a dyn Fn(&str) -> bool,
}

/// Those of `program` and all that it imports, in the order of their places.
pub(crate) fn of_program(program: &Program) -> Vec<Warning> {
    let modules = Arc::new(Modules::new(program.sources.clone(), Grants::ALL, Imports::ANYWHERE));
    let declared = modules.declare(program);
    let is_jaspr = |place| program.sources.find(place).is_some_and(|(it, _)| guest::of_file(it.name()).is_none());
    let (mut units, mut by_id) = (Vec::new(), HashMap::new());
    for found in declared.definitions.into_iter().filter(|found| is_jaspr(found.name.place())) {
        let definition = Definition { module: found.module, name: found.name, form: found.form, sees_earlier: false };
        if let Some(Binding::Global(id)) = modules.lookup(definition.module, definition.name.as_str()) {
            by_id.insert(id, definition.clone());
        }
        units.push(Unit::Definition(definition));
    }
    units.extend(declared.main.filter(|(_, at)| is_jaspr(*at)).map(|(form, _)| Unit::Expression(declared.id, form)));
    units.extend(program.tests.iter().map(|test| Unit::Test(declared.id, test.form.clone())));
    let definitions = |module, name: &str| match modules.lookup(module, name)? {
        Binding::Global(id) => by_id.get(&id).cloned(),
        Binding::Constant(_) => None,
    };
    search(units, &definitions, &modules, declared.id)
}

/// Those of an expression that stands alone, and was read from `sources`.
pub(crate) fn of_expression(form: &Value, sources: &Arc<Sources>) -> Vec<Warning> {
    let modules = Arc::new(Modules::new(sources.clone(), Grants::ALL, Imports::ANYWHERE));
    let module = modules.declare_script(Value::Null, Place::NONE).id;
    search(vec![Unit::Expression(module, form.clone())], &|_, _| None, &modules, module)
}

/// One input of a REPL, before it is evaluated.
pub(crate) struct Input<'a> {
    /// An expression, or an object of entries.
    pub(crate) form: &'a Value,
    pub(crate) is_entries: bool,
    /// Where its source begins. That is the latest source.
    pub(crate) start: Place,
    /// The entries that came before.
    pub(crate) earlier: &'a Object,
    /// Whether a new definition of a name sees the old value under that name.
    pub(crate) sees_earlier: &'a dyn Fn(&Text) -> bool,
}

/// Those of `input` itself, where `module` is the one that it is for.
pub(crate) fn of_input(input: &Input, modules: &Arc<Modules>, module: ModuleId) -> Vec<Warning> {
    let entries = input.form.as_object().filter(|_| input.is_entries);
    let mut known = HashMap::new();
    for (name, form) in input.earlier.iter().chain(entries.into_iter().flat_map(Object::iter)) {
        known.insert(name.as_str(), (name, form));
    }
    let definitions = |home, name: &str| {
        let (name, form) = *known.get(name).filter(|_| home == module)?;
        Some(Definition { module, name: name.clone(), form: form.clone(), sees_earlier: (input.sees_earlier)(name) })
    };
    let unit = |(name, form): (&Text, &Value)| match name.as_str() {
        "$main" => Some(Unit::Expression(module, form.clone())),
        name if name.starts_with('$') || name.starts_with("doc.") => None,
        name => definitions(module, name).map(Unit::Definition),
    };
    let units = match entries {
        Some(entries) => entries.iter().filter_map(unit).collect(),
        None => vec![Unit::Expression(module, input.form.clone())],
    };
    let mut warnings = search(units, &definitions, modules, module);
    warnings.retain(|warning| warning.span.start >= input.start);
    warnings
}

fn search(units: Vec<Unit>, definitions: Definitions, modules: &Arc<Modules>, main: ModuleId) -> Vec<Warning> {
    // Only for the fresh names of the library's macros.
    let world = World::new(modules.clone(), Box::new(Mute), Limits::default());
    let texts = Texts::new(&modules.sources);
    let code = reading::read(units, definitions, modules, &world, &texts);
    let binds = |name: &str| {
        code.bound_names.contains(name)
            || [name, &format!("macro.{name}")].iter().any(|key| modules.lookup(main, key).is_some())
    };
    let survey = Survey { code: &code, texts: &texts, effects: Effects::of(&code), binds: &binds };
    let (mut warnings, mut seen, mut allowances) = (Vec::new(), HashSet::new(), HashMap::new());
    for kind in Kind::ALL {
        // A macro may use one argument twice.
        for draft in kind.search(&survey).into_iter().filter(|draft| seen.insert((kind, draft.place))) {
            let Some((spans, span)) = texts.spans(draft.place).zip(texts.span(draft.place)) else { continue };
            let allowed = allowances.entry(spans.source().place(0)).or_insert_with(|| Allowances::of(&spans));
            if !allowed.allow(kind, span, &spans) {
                warnings.push(draft.finish(kind, span, &spans));
            }
        }
    }
    warnings.sort_by_key(|warning| warning.span.start);
    warnings
}

/// The edits of the sure fixes among `warnings`, in order. A fix that meets an earlier one is left for another pass.
/// Each comes with the position of its warning.
pub(crate) fn sure_edits(warnings: &[Warning]) -> Vec<(usize, Edit)> {
    let mut taken = std::collections::BTreeMap::<Place, (usize, Edit)>::new();
    for (position, warning) in warnings.iter().enumerate() {
        let Some(fix) = warning.fix.as_ref().filter(|fix| fix.is_sure) else { continue };
        let is_clear = |edit: &Edit| {
            let before = taken.range(..=edit.span.end).next_back();
            before.is_none_or(|(start, (_, other))| other.span.end <= edit.span.start && *start != edit.span.start)
        };
        if fix.edits.iter().all(is_clear) {
            taken.extend(fix.edits.iter().map(|edit| (edit.span.start, (position, edit.clone()))));
        }
    }
    taken.into_values().collect()
}
