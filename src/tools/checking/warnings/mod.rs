//! Warnings: code that is legal, and almost surely not what its writer meant.
//!
//! `reading` turns the program into a tree with its names resolved, and each kind of warning has a file that
//! searches that tree. None of the program runs, not even a macro, so a warning can change no result. Where a
//! search cannot tell, it says nothing: a warning that is often wrong teaches people to ignore them all.

mod allowing;
mod binds_anything;
mod closed_by_try;
mod code;
mod conflicts;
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

use std::collections::BTreeMap;
use std::sync::Arc;

use hashbrown::{HashMap, HashSet};

use self::allowing::Allowances;
use self::code::Code;
use self::draft::Draft;
use self::effects::Effects;
use self::loops::Loops;
use self::reading::{Definition, Definitions, Unit};
use self::texts::Texts;
use super::sandbox::Mute;
use crate::guest;
use crate::library::Grants;
use crate::module::{Imports, Modules, Program};
use crate::syntax::{Diagnostic, Edit, Sources};
use crate::value::{ModuleId, Object, Place, Text, Value};
use crate::vm::{Binding, Host, Limits, World};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Kind {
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

    fn search(self, facts: &Facts) -> Vec<Draft> {
        match self {
            Kind::QuotedName => quoted_name::search(facts),
            Kind::QuoteInData => quote_in_data::search(facts),
            Kind::BindsAnything => binds_anything::search(facts),
            Kind::WaitsForItself => waits_for_itself::search(facts),
            Kind::Unordered => unordered::search(facts),
            Kind::ClosedByTry => closed_by_try::search(facts),
            Kind::RunsAhead => runs_ahead::search(facts),
        }
    }
}

pub(crate) struct Warning {
    /// Its message says what the code does, and its hint what was probably meant, with the corrected text.
    pub(crate) report: Diagnostic,
    /// In order, and all in the source of the warning. There are none unless nothing else can have been meant.
    pub(crate) fix: Vec<Edit>,
    /// The edits that the hint shows, where they are not sure enough to be a fix.
    pub(crate) suggestion: Vec<Edit>,
}

/// What the searches have to go on.
struct Facts<'a> {
    code: &'a Code,
    texts: &'a Texts<'a>,
    loops: &'a Loops<'a>,
    effects: Effects,
    /// Whether a name is bound at the top level, if only as a macro.
    binds: &'a dyn Fn(&str) -> bool,
}

/// Those of `program` and all that it imports, in the order of their places.
pub(crate) fn of_program(program: &Program) -> Vec<Warning> {
    let modules = Arc::new(Modules::new(program.sources.clone(), Grants::ALL, Imports::ANYWHERE));
    let declared = modules.declare(program);
    let is_jaspr =
        |place| program.sources.find(place).is_some_and(|(it, _)| guest::of_file(it.name()).is_none());
    let (mut units, mut by_id) = (Vec::new(), HashMap::new());
    for found in declared.definitions.into_iter().filter(|found| is_jaspr(found.name.place())) {
        let definition = Definition { module: found.module, name: found.name, form: found.form };
        if let Some(Binding::Global(id)) = modules.lookup(definition.module, definition.name.as_str()) {
            by_id.insert(id, definition.clone());
        }
        units.push(Unit::Definition(definition));
    }
    units.extend(
        declared.main.filter(|(_, at)| is_jaspr(*at)).map(|(form, _)| Unit::Expression(declared.id, form)),
    );
    units.extend(program.tests.iter().map(|test| Unit::Test {
        module: declared.id,
        form: test.form.clone(),
        is_example: test.key.is_none(),
    }));
    let definitions = |module, name: &str| match modules.lookup(module, name)? {
        Binding::Global(id) => by_id.get(&id).cloned(),
        _ => None,
    };
    search(units, &definitions, &modules, declared.id)
}

/// Those of an expression that stands alone, and was read from `sources`.
pub(crate) fn of_expression(form: &Value, sources: &Arc<Sources>) -> Vec<Warning> {
    let modules = Arc::new(Modules::new(sources.clone(), Grants::ALL, Imports::ANYWHERE));
    let module = modules.declare_script(Value::Null, Place::NONE).id;
    search(vec![Unit::Expression(module, form.clone())], &|_, _| None, &modules, module)
}

/// One input of a REPL: an expression, or the entries of a module.
pub(crate) struct Input<'a> {
    pub(crate) expression: Option<&'a Value>,
    pub(crate) entries: Option<&'a Object>,
    /// The latest entry of each name that the inputs have defined.
    pub(crate) earlier: &'a Object,
    /// Whether a name has a value that is no function. It then means that value, even in a new definition of it.
    pub(crate) holds_data: &'a dyn Fn(&str) -> bool,
}

/// Those of `input` and of the earlier functions that it mentions, where `module` is the one that it is for.
pub(crate) fn of_input(input: &Input, modules: &Arc<Modules>, module: ModuleId) -> Vec<Warning> {
    let definitions = |home, name: &str| {
        let form =
            input.entries.into_iter().chain([input.earlier]).find_map(|entries| entries.get_str(name))?;
        let name = Text::from(name);
        (home == module && !(input.holds_data)(name.as_str())).then(|| Definition {
            module,
            name,
            form: form.clone(),
        })
    };
    let unit = |(name, form): (&Text, &Value)| match name.as_str() {
        "$main" => Some(Unit::Expression(module, form.clone())),
        key if key.starts_with('$') || key.starts_with("doc.") => None,
        key if (input.holds_data)(key) => Some(Unit::Expression(module, form.clone())),
        _ => Some(Unit::Definition(Definition { module, name: name.clone(), form: form.clone() })),
    };
    let entries = input.entries.into_iter().flat_map(Object::iter).filter_map(unit);
    let units = entries.chain(input.expression.map(|form| Unit::Expression(module, form.clone())));
    search(units.collect(), &definitions, modules, module)
}

fn search(
    units: Vec<Unit>,
    definitions: Definitions,
    modules: &Arc<Modules>,
    main: ModuleId,
) -> Vec<Warning> {
    // Only for the fresh names of the library's macros.
    let world = World::new(modules.clone(), Box::new(Mute), Limits::default());
    let texts = Texts::new(&modules.sources);
    let code = reading::read(units, definitions, modules, &world, &texts);
    let binds = |name: &str| {
        code.bound_names.contains(name)
            || [name, &format!("macro.{name}")].iter().any(|key| modules.lookup(main, key).is_some())
    };
    let loops = Loops::of(&code);
    let facts = Facts {
        code: &code,
        texts: &texts,
        loops: &loops,
        effects: Effects::of(&code, &loops),
        binds: &binds,
    };
    let (mut warnings, mut seen, mut allowances) = (Vec::new(), HashSet::new(), HashMap::new());
    for kind in Kind::ALL {
        // A macro may use one argument twice.
        for draft in kind.search(&facts).into_iter().filter(|draft| seen.insert((kind, draft.place))) {
            let Some((spans, span)) = texts.spans(draft.place).zip(texts.span(draft.place)) else { continue };
            let allowed = allowances.entry(spans.source().place(0)).or_insert_with(|| Allowances::of(&spans));
            let culprit = texts.span(draft.culprit).filter(|culprit| span.contains(culprit.start));
            if !culprit.into_iter().chain([span]).any(|span| allowed.allow(kind, span, &spans)) {
                warnings.push(draft.finish(kind, &spans));
            }
        }
    }
    warnings.sort_by_key(|warning| warning.report.place);
    warnings
}

/// Those of `warnings` that have a fix, less each whose fix touches that of an earlier one.
pub(crate) fn compatible_fixes(warnings: &[Warning]) -> Vec<&Warning> {
    // Where each edit ends, by where it starts.
    let mut taken = BTreeMap::<Place, Place>::new();
    let mut take = |warning: &&Warning| {
        let is_clear = warning.fix.iter().all(|Edit { span, .. }| {
            taken.range(..=span.end).next_back().is_none_or(|(_, end)| *end < span.start)
        });
        taken.extend(warning.fix.iter().filter(|_| is_clear).map(|edit| (edit.span.start, edit.span.end)));
        is_clear
    };
    warnings.iter().filter(|warning| !warning.fix.is_empty() && take(warning)).collect()
}
