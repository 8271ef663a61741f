//! A REPL that is attached to a running program, which its mistakes must not harm.
//!
//! Its definitions go into a module of their own. Its fibers print to it, cannot end the program, are limited in
//! number, and are cancelled when it is closed.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::Reporter;
use crate::engine::Engine;
use crate::library::AttachedConsole;
use crate::runtime::{Context, Ready, Scope, Turn};
use crate::syntax::Diagnostic;
use crate::value::ModuleId;
use crate::vm::Console;

/// Far below the program's limit, which would end it.
const MAX_FIBERS: usize = 100_000;

const COUNTING_INTERVAL: Duration = Duration::from_millis(50);

pub(crate) struct Attachment<'engine> {
    pub(crate) engine: &'engine Engine,
    /// Whose names are in scope.
    pub(crate) module: ModuleId,
    pub(super) report: Reporter,
    console: Arc<dyn Console>,
    /// Those of the inputs that may still have fibers.
    scopes: Mutex<Vec<Scope>>,
}

impl<'engine> Attachment<'engine> {
    pub(crate) fn new(
        engine: &'engine Engine,
        module: ModuleId,
        console: Arc<dyn Console>,
        report: Reporter,
    ) -> Self {
        Attachment { engine, module, report, console, scopes: Mutex::default() }
    }

    /// The context for the fibers of an input, whose scope is that of `context`.
    pub(super) fn admit(&self, context: &Context) -> Context {
        let mut scopes = self.scopes.lock();
        scopes.retain(|scope| scope.emptied().is_some());
        scopes.push(context.scope().clone());
        AttachedConsole { console: self.console.clone() }.within(context)
    }

    pub(crate) async fn until_program_ends(&self) {
        self.engine.until_over().await;
    }

    /// Never ends.
    pub(crate) async fn keep_within_limits(&self) {
        loop {
            tokio::time::sleep(COUNTING_INTERVAL).await;
            if self.engine.world.live_fibers() > MAX_FIBERS as u64 && self.count_fibers() > MAX_FIBERS {
                let why =
                    format!("this session had more than {MAX_FIBERS} fibers, and they are now cancelled");
                (self.report)(&Diagnostic::new("LimitExceeded", why).hint("look for a loop that runs ahead"));
                self.cancel(Scope::cancel_despite_shields);
            }
        }
    }

    fn count_fibers(&self) -> usize {
        let (mut unvisited, mut count) = (self.scopes.lock().clone(), 0);
        while let Some((fibers, scopes)) = unvisited.pop().map(|scope| scope.members()) {
            count += fibers.len();
            unvisited.extend(scopes);
        }
        count
    }

    /// Cancels all the attached user's fibers. Their cleanups get the grace period.
    pub(crate) async fn leave(&self) {
        self.cancel(Scope::cancel);
        let emptied: Vec<_> = self.scopes.lock().iter().filter_map(Scope::emptied).collect();
        let cleanups =
            emptied.into_iter().map(|emptied| self.engine.until_idle_or(emptied, Some(self.engine.grace)));
        tokio::select! {
            _ = futures::future::join_all(cleanups) => {}
            () = self.keep_within_limits() => {}
        }
        self.cancel(Scope::cancel_despite_shields);
    }

    fn cancel(&self, how: fn(&Scope, &mut Ready)) {
        let scopes = self.scopes.lock().clone();
        Turn::outside(&self.engine.scheduler, |turn| {
            scopes.iter().for_each(|scope| how(scope, &mut turn.ready))
        });
    }
}
