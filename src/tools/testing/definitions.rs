//! The top-level definitions beside a test.
//!
//! All of them run, since a test may rely on one that it never names, such as an actor. But each has a trap of its
//! own, and its failure is the test's only if the test uses it, directly or through other definitions.

use std::sync::Arc;

use hashbrown::HashMap;

use super::Failure;
use crate::engine::job::{self, Job};
use crate::engine::{Engine, report};
use crate::module::Declared;
use crate::runtime::{Context, Escape, Promise, Trap, Turn};
use crate::syntax::Diagnostic;
use crate::value::{ErrorKind, Place, Text, Value};
use crate::vm::{Machine, Uses};

/// The failed definitions that a report names, of those that the test did not use.
const LISTED_FAILURES: usize = 5;

pub(super) struct Definitions {
    engine: Engine,
    started: Vec<Started>,
}

struct Started {
    name: Text,
    value: Promise,
    trap: Trap,
}

impl Definitions {
    /// Starts the definitions, and then the main expression, whose job it gives. Nothing has run in `engine`.
    pub(super) fn start(engine: &mut Engine, module: Declared) -> (Definitions, Job) {
        engine.make_jobs_programs();
        Arc::get_mut(&mut engine.world).expect("nothing has run yet").uses = Some(Uses::default());
        let (root, mut started) = (&engine.world.root, Vec::new());
        let (form, place) = module.main.unwrap_or_default();
        let main = job::expression(form, place, module.id);
        let job = Job::awaiting(main.2.clone(), root.clone(), engine);
        Turn::outside(&engine.scheduler, |turn| {
            let mut start = |(routine, place, result), trap, is_function| {
                Machine::start(Context::root(trap), &engine.world, routine, place, result, turn);
                if is_function {
                    turn.ready.mark_as_definition();
                }
            };
            for definition in module.definitions {
                let (name, value) = (definition.name.clone(), definition.value.clone());
                let trap = Trap::new(root.scope().child());
                let is_function = makes_function(&definition.form);
                start(job::definition(definition), trap.clone(), is_function);
                started.push(Started { name, value, trap });
            }
            start(main, root.clone(), false);
        });
        (Definitions { engine: engine.clone(), started }, job)
    }

    /// Those that the test has used, and the others, each in the order in which they were started.
    fn partition(&self) -> (Vec<&Started>, Vec<&Started>) {
        let mut unused: HashMap<_, _> = self.started.iter().map(|it| (it.value.identity(), it)).collect();
        let mut users = vec![&self.engine.world.root];
        while let (Some(user), Some(uses)) = (users.pop(), &self.engine.world.uses) {
            users.extend(uses.of(user).iter().filter_map(|used| unused.remove(used)).map(|used| &used.trap));
        }
        self.started.iter().partition(|it| !unused.contains_key(&it.value.identity()))
    }

    /// As [`Engine::leaks`], without the fibers of unused definitions, which are cancelled if any are left.
    pub(super) async fn leaks(&self) -> Option<Diagnostic> {
        self.engine.leaks().await?;
        Turn::outside(&self.engine.scheduler, |turn| {
            self.partition().1.iter().for_each(|unused| unused.trap.scope().cancel(&mut turn.ready));
        });
        self.engine.leaks().await
    }

    /// How the test ended, given what came of its own fibers. To them a failed definition is only a cancelled value.
    pub(super) fn judge(&self, own: Option<Failure>) -> Option<Failure> {
        let (used, unused) = self.partition();
        let first_cause = |definitions: &[&Started]| {
            definitions.iter().filter_map(|it| it.failure()).min_by_key(is_consequence)
        };
        match (first_cause(&used), own) {
            (Some(failure), _) if !is_consequence(&failure) => Some(failure),
            (_, Some(Failure::Deadlock(report))) => Some(Failure::Deadlock(
                failures(&unused).fold(report, |report, (place, label)| report.related(place, label)),
            )),
            (_, Some(Failure::OutOfTime(waits))) => {
                Some(Failure::OutOfTime(waits.into_iter().chain(failures(&unused)).collect()))
            }
            (failure, own) => failure.or(own),
        }
    }
}

impl Started {
    fn failure(&self) -> Option<Failure> {
        Some(match self.trap.escape()? {
            Escape::Throw { value, trace } => Failure::Throw(report::uncaught(value, trace)),
            Escape::Exit(status) => Failure::Exit(*status),
        })
    }
}

fn makes_function(form: &Value) -> bool {
    let head = form.as_array().and_then(|call| call.get(0)?.as_str());
    head.is_some_and(|head| matches!(head, "fn" | "fn-" | "fn*" | "\\"))
}

/// Whether it may only follow from another definition's failure.
fn is_consequence(failure: &Failure) -> bool {
    matches!(failure, Failure::Throw(report) if report.kind == ErrorKind::Cancelled.name())
}

/// For a test that waits in vain, perhaps for one of these.
fn failures(definitions: &[&Started]) -> impl Iterator<Item = (Place, String)> {
    let describe = |definition: &&Started| {
        let what = match definition.failure().filter(|failure| !is_consequence(failure))? {
            Failure::Throw(report) => format!("threw {}: {}", report.kind, report.message),
            _ => "called `exit!`".to_owned(),
        };
        Some((definition.name.place(), format!("`{}` had ended: it {what}", definition.name)))
    };
    definitions.iter().filter_map(describe).take(LISTED_FAILURES)
}
