//! Whether a new version of a program would start a durable actor with another `version`.
//!
//! A live actor follows its handler's name, and keeps the `version` that it was started with. It would store states
//! of the new shape under the old version, and the next start would migrate them a second time.

use hashbrown::{HashMap, HashSet};
use indexmap::IndexSet;

use super::code::{Code, NewCode, head, parts};
use super::{Changeover, Version};
use crate::module::Program;
use crate::value::{ModuleId, Object, Place, Value, to_json};

const QUOTED: &[&str] = &[""];
const MAIN: &str = "$main";

/// A form, with the module that its names are in.
type Located<'a> = (ModuleId, &'a Value);

/// A definition or the main expression, as it is running and as it is to be.
struct Revision<'a> {
    name: &'a str,
    file: &'a str,
    before: Located<'a>,
    after: Located<'a>,
    place: Place,
}

impl Changeover<'_> {
    /// Those of `actors` whose `version` is another in `program`, judged by the text, each with the place of the
    /// definition to blame. An actor is its name and the trace of its `start!`, the innermost call first.
    pub(crate) fn changed_versions<'a>(
        &mut self,
        program: &Program,
        actors: &[(&'a str, &[Place])],
    ) -> Vec<(&'a str, Place)> {
        let ids = self.history.ids_of(program, self.modules);
        let (old, new) = (self.versions.version.read().get().clone(), NewCode::new(program, &ids));
        let mut revisions: Vec<_> = (old.records.iter())
            .filter_map(|((module, name), record)| {
                let place = program.definitions[new.position(*module, name)?].name.place();
                let (before, after) = ((*module, &record.form), new.definition(*module, name)?);
                Some(Revision { name, file: record.source.name(), before, after, place })
            })
            .collect();
        revisions.extend(program.main.iter().map(|(form, place)| {
            let (before, after) = ((self.history.main, &self.versions.main), (self.history.main, form));
            Revision { name: MAIN, file: "", before, after, place: *place }
        }));
        let sources = &self.modules.sources;
        let revision_at = |place: &Place| {
            let ((source, _), name) = (sources.find(*place)?, sources.definition_at(*place));
            let namesakes =
                (0..revisions.len()).filter(|at| revisions[*at].name == name.as_deref().unwrap_or(MAIN));
            namesakes.max_by_key(|at| revisions[*at].file == source.name())
        };

        // Many actors share one trace.
        let (mut traces, mut suspects) = (HashMap::new(), HashMap::new());
        let mut blame = |actor, trace: &[Place]| {
            let traced: &IndexSet<_> = traces
                .entry(trace.to_vec())
                .or_insert_with(|| trace.iter().filter_map(revision_at).collect());
            let settled = traced.iter().find_map(|at| {
                let Revision { before, after, place, .. } = revisions[*at];
                let differs = written_out(&*old, before, actor)? != written_out(&new, after, actor)?;
                Some(differs.then_some(place))
            });
            let suspect = || {
                let mut all =
                    with_callers(traced.clone(), &revisions, &old).into_iter().map(|at| &revisions[at]);
                all.find(|it| within_reach(&*old, it.before) != within_reach(&new, it.after))
                    .map(|it| it.place)
            };
            settled.unwrap_or_else(|| *suspects.entry(trace.to_vec()).or_insert_with(suspect))
        };
        actors.iter().filter_map(|(actor, trace)| Some((*actor, blame(actor, trace)?))).collect()
    }
}

/// Adds the positions of all that call `traced`, directly or through others, since a tail call is in no trace.
fn with_callers(mut traced: IndexSet<usize>, revisions: &[Revision], old: &Version) -> IndexSet<usize> {
    let mut callers: HashMap<_, Vec<_>> = HashMap::new();
    for (position, Revision { before: (module, form), .. }) in revisions.iter().enumerate() {
        for (_, callee) in parts(form, QUOTED).filter_map(|part| old.definition(*module, head(part)?)) {
            callers.entry(std::ptr::from_ref(callee)).or_default().push(position);
        }
    }
    let mut next = 0;
    while let Some(position) = traced.get_index(next) {
        traced.extend(callers.remove(&std::ptr::from_ref(revisions[*position].before.1)).unwrap_or_default());
        next += 1;
    }
    traced
}

/// The versions in the calls of `start!` in `form` that could start `actor`. None unless there are such calls, and the
/// text of each settles the matter.
fn written_out(code: &impl Code, (module, form): Located, actor: &str) -> Option<Vec<String>> {
    let starts = parts(form, QUOTED).filter(|form| head(form).is_some_and(|head| head.ends_with("start!")));
    let options: Option<Vec<&Object>> =
        starts.filter_map(|call| call.as_array()?.iter().nth(3)).map(Value::as_object).collect();
    let is_other = |options: &Object| options.get_str("name").and_then(quoted).is_some_and(|it| it != actor);
    let mut options = options?;
    options.retain(|options| options.get_str("store").is_some() && !is_other(options));
    let versions: Vec<_> = options.iter().filter_map(|options| options.get_str("version")).collect();
    let is_settled = |version: &&Value| {
        version.as_double().is_some()
            || version.as_str().is_some_and(|it| code.definition(module, it).is_some())
    };
    (!options.is_empty() && versions.iter().all(is_settled))
        .then(|| spellings(code, versions.into_iter().map(|version| (module, version))))
}

/// The value of every `version` key in `form`, and in all that it uses. A string is no actor's version.
fn within_reach(code: &impl Code, form: Located) -> Vec<String> {
    let versions = with_all_used(code, form).into_iter().flat_map(|(module, form)| {
        let versions = parts(form, QUOTED).filter_map(|part| part.as_object()?.get_str("version"));
        versions.filter(|version| quoted(version).is_none()).map(move |version| (module, version))
    });
    spellings(code, versions)
}

/// The text of each of `versions` with that of the definitions that it uses, sorted. The default is left out.
fn spellings<'a>(code: &'a impl Code, versions: impl Iterator<Item = Located<'a>>) -> Vec<String> {
    let spell = |version| {
        let forms: Vec<_> = with_all_used(code, version).into_iter().map(|(_, form)| form).collect();
        // A definition that a bare name leads to stands for it, so to give a number a name changes nothing.
        let bare_names = forms.iter().take_while(|form| form.as_str().is_some()).count().min(forms.len() - 1);
        forms[bare_names..].iter().filter_map(|form| to_json(form).ok()).collect::<Vec<_>>().join(" ")
    };
    let mut spellings: Vec<_> = versions.map(spell).filter(|spelling| spelling != "1").collect();
    spellings.sort_unstable();
    spellings
}

/// `form`, and then the definitions that it mentions, directly or through others.
fn with_all_used<'a>(code: &'a impl Code, form: Located<'a>) -> Vec<Located<'a>> {
    let (mut all, mut seen, mut next) = (vec![form], HashSet::new(), 0);
    while let Some(&(module, form)) = all.get(next) {
        for name in parts(form, QUOTED).filter_map(Value::as_str) {
            let meanings = [code.definition(module, name), code.definition(module, &format!("macro.{name}"))];
            all.extend(
                meanings.into_iter().flatten().filter(|(_, form)| seen.insert(std::ptr::from_ref(*form))),
            );
        }
        next += 1;
    }
    all
}

fn quoted(form: &Value) -> Option<&str> {
    form.as_array().filter(|_| head(form) == Some(""))?.iter().nth(1)?.as_str()
}
