//! Evaluating what a person types, one input after another, in an engine that keeps running.
//!
//! Nothing here knows of terminals: the person is a [`User`]. Each input is a `job` that can be cancelled
//! alone, and its definitions go into one open module. An input that fails defines nothing.

mod attachment;
mod definitions;
mod input;
mod job;
mod warning;

use std::sync::Arc;

pub(crate) use attachment::Attachment;
use definitions::{Functions, Remembered};
pub(crate) use input::{is_blank, is_unfinished};
use job::{Event, InputJob, Throw};
pub(crate) use warning::Warner;

use crate::compile::{Environment, Evaluation};
use crate::engine::Engine;
use crate::engine::job::{Gather, Work, expression};
use crate::module::{Definition, Replaced};
use crate::runtime::{Escape, Promise, Turn};
use crate::syntax::{Diagnostic, Source, lacks_braces, read};
use crate::value::{ModuleId, Object, Place, Text, Value, View};
use crate::vm::Host;

/// Tells the user of an error. Fibers call it from any thread, between inputs too.
pub(crate) type Reporter = Arc<dyn Fn(&Diagnostic) + Send + Sync>;

/// Whoever gives the inputs.
pub(crate) trait User {
    /// Whether to offer to resume throws.
    fn resumes(&self) -> bool {
        false
    }

    /// An expression whose value the throw just reported should give, or none to cancel the input.
    async fn resumption(&mut self) -> Option<String> {
        None
    }

    /// Resolves when the user next asks to stop what is running.
    async fn interruption(&self);
}

pub(crate) enum Reply {
    /// Fully resolved.
    Value(Value),
    /// The keys of the entries.
    Defined(Vec<String>),
    Stopped(Stop),
}

/// Why an input has no result.
pub(crate) enum Stop {
    /// The reason has been reported, unless it is that the program has exited.
    Failed,
    Interrupted,
}

#[derive(Clone)]
enum Input {
    Expression(Value, Place),
    Entries(Object, Arc<Source>),
}

/// One user's series of inputs.
pub(crate) struct Conversation<'engine> {
    engine: &'engine Engine,
    /// None if the program is nothing but these inputs.
    attachment: Option<&'engine Attachment<'engine>>,
    module: ModuleId,
    report: Reporter,
    inputs: usize,
    entries: Object,
    functions: Functions,
    warner: Option<Warner>,
    /// The inputs whose warnings may yet be wanted.
    unsearched: Vec<Input>,
}

impl<'engine> Conversation<'engine> {
    pub(crate) fn new(engine: &'engine Engine, report: Reporter, warner: Option<Warner>) -> Self {
        let module = engine.modules.declare_script(Value::Null, Place::NONE).id;
        Conversation { warner, ..Conversation::in_module(engine, module, report) }
    }

    pub(crate) fn of_attachment(attachment: &'engine Attachment<'engine>) -> Self {
        let module = attachment.engine.modules.declare_like(attachment.module);
        Conversation {
            attachment: Some(attachment),
            ..Conversation::in_module(attachment.engine, module, attachment.report.clone())
        }
    }

    fn in_module(engine: &'engine Engine, module: ModuleId, report: Reporter) -> Self {
        Conversation {
            engine,
            attachment: None,
            module,
            report,
            inputs: 0,
            entries: Object::new(),
            functions: Functions::default(),
            warner: None,
            unsearched: Vec::new(),
        }
    }

    pub(crate) fn engine(&self) -> &Engine {
        self.engine
    }

    /// The module that inputs are evaluated in.
    pub(crate) fn module(&self) -> ModuleId {
        self.module
    }

    /// Every name in scope. Macros are named `macro.name`.
    pub(crate) fn names(&self) -> Vec<String> {
        self.engine.modules.names(self.module)
    }

    /// The latest source of each entry that has been given, as a module has them.
    pub(crate) fn entries(&self) -> &Object {
        &self.entries
    }

    /// The status that some fiber has given to `exit!`, after which nothing more runs.
    pub(crate) fn exit_status(&self) -> Option<u8> {
        match self.engine.world.root.escape()? {
            Escape::Exit(status) => Some(*status),
            Escape::Throw { .. } => None,
        }
    }

    /// Cancels every fiber of the engine, and gives cleanups their grace period or until `user` interrupts.
    pub(crate) async fn end_program(&self, user: &impl User) {
        tokio::select! {
            () = self.engine.shut_down() => {}
            () = user.interruption() => {}
        }
    }

    /// Evaluates an expression, or the entries of a module.
    pub(crate) async fn enter(&mut self, text: &str, user: &mut impl User) -> Reply {
        let input = match self.read(text) {
            Ok(input) => input,
            Err(error) => return Reply::Stopped(self.fail(&error)),
        };
        if let Some(warner) = &self.warner {
            self.unsearched.push(input.clone());
            if warner.is_eager {
                self.warn();
            }
        }
        let reply = match input {
            Input::Expression(form, place) => {
                self.supervise(self.expression(form, place), user).await.map(Reply::Value)
            }
            Input::Entries(entries, source) => self.enter_entries(&entries, &source, user).await,
        };
        if matches!(reply, Err(Stop::Failed)) && self.exit_status().is_none() {
            self.warn();
        }
        // No later input can fail because of an expression's text.
        self.unsearched.pop_if(|input| matches!(input, Input::Expression(..)));
        reply.unwrap_or_else(Reply::Stopped)
    }

    fn read(&mut self, text: &str) -> Result<Input, Diagnostic> {
        self.inputs += 1;
        let source = self.engine.sources().add(&format!("<input {}>", self.inputs), text.to_owned())?;
        let form = read(&source)?;
        Ok(match form.as_object().filter(|_| lacks_braces(source.text())) {
            Some(entries) => Input::Entries(entries.clone(), source),
            None => Input::Expression(form, source.place(0)),
        })
    }

    /// Tells the user of `error`.
    pub(crate) fn fail(&self, error: &Diagnostic) -> Stop {
        (self.report)(error);
        Stop::Failed
    }

    fn expression(&self, form: Value, place: Place) -> Vec<Work> {
        vec![expression(form, place, self.module)]
    }

    async fn enter_entries(
        &mut self,
        entries: &Object,
        source: &Arc<Source>,
        user: &mut impl User,
    ) -> Result<Reply, Stop> {
        let (replaced, definitions) = self.define(entries, source, user).await?;
        entries.iter().for_each(|(key, form)| self.entries.insert(key.clone(), form.clone()));
        replaced.names().for_each(|name| self.functions.forget(name));
        definitions.into_iter().for_each(|definition| self.functions.remember(definition));

        let stale = self.functions.depending_on(replaced.names());
        if !stale.is_empty() && self.define(&stale, source, user).await.is_err() {
            let names: Vec<_> = stale.iter().map(|(name, _)| format!("`{name}`")).collect();
            let message = format!("the new definition stands, but is not used by {}", names.join(", "));
            return Err(self.fail(&Diagnostic::new("", message).hint("define them again")));
        }
        match entries.iter().find(|(key, _)| key.as_str() == "$main") {
            Some((key, main)) => {
                self.supervise(self.expression(main.clone(), key.place()), user).await.map(Reply::Value)
            }
            None => Ok(Reply::Defined(entries.iter().map(|(key, _)| key.to_string()).collect())),
        }
    }

    /// Binds the names of `entries` and evaluates them. If that fails, the names mean what they did before.
    async fn define(
        &mut self,
        entries: &Object,
        source: &Arc<Source>,
        user: &mut impl User,
    ) -> Result<(Replaced, Vec<Remembered>), Stop> {
        let modules = &self.engine.modules;
        let declared = modules.declare_entries(entries, source.clone()).map_err(|error| self.fail(&error))?;
        let (mut work, mut remembered, mut values) = (Vec::<Work>::new(), Vec::new(), Vec::new());
        for Definition { module, name, form, value, .. } in declared.definitions {
            let place = name.place();
            if module != declared.id {
                // An imported definition is not waited for: it may be a loop that serves the others.
                let evaluation = Evaluation::new(form, Some(name), place, Environment::of_module(module));
                work.push((Box::new(evaluation), place, value));
                continue;
            }
            let evaluation = Evaluation::new(form.clone(), Some(name.clone()), place, self.scope_for(&name));
            let (definition, routine) = Remembered::new(name, form, evaluation);
            remembered.push(definition);
            values.push(Value::Promise(value.clone()));
            work.push((routine, place, value));
        }
        work.push((Box::new(Gather(Some(values.into()))), Place::NONE, Promise::pending()));
        let replaced = modules.adopt(self.module, declared.id);
        match self.supervise(work, user).await {
            Ok(_) => Ok((replaced, remembered)),
            Err(stop) => {
                modules.restore(self.module, replaced);
                Err(stop)
            }
        }
    }

    /// The scope of a new definition of `name`. There `name` is its old value, as in `n: (inc n)`, unless that
    /// is a function: the new one more likely calls itself than the one that it replaces.
    fn scope_for(&self, name: &Text) -> Environment {
        let top_level = Environment::of_module(self.module);
        match self.data_named(name.as_str()) {
            Some(old) => top_level.extended(vec![(name.clone(), old)]),
            None => top_level,
        }
    }

    /// The value of `name`, unless that is a function.
    fn data_named(&self, name: &str) -> Option<Value> {
        let value = self.engine.world.value_of(self.engine.modules.lookup(self.module, name)?);
        (!matches!(value.view(), View::Function(_) | View::Native(_))).then_some(value)
    }

    /// Runs `work` to its value, and offers to resume its throws.
    async fn supervise(&mut self, work: Vec<Work>, user: &mut impl User) -> Result<Value, Stop> {
        let job = InputJob::start(self, work, user.resumes());
        let stop = loop {
            match self.follow(&job, user).await {
                Ok(Ok(value)) => return Ok(value),
                Ok(Err(Throw { diagnostic, answer })) => {
                    (self.report)(&diagnostic);
                    let Some(value) = self.ask_for_value(user).await else { break Stop::Failed };
                    Turn::outside(&self.engine.scheduler, |turn| answer.fulfil(value, &mut turn.ready));
                }
                Err(stop) => break stop,
            }
        };
        job.cancel(user.interruption()).await;
        Err(stop)
    }

    /// Waits for the job's value, or for a throw that can be resumed.
    async fn follow(&self, job: &InputJob, user: &impl User) -> Result<Result<Value, Throw>, Stop> {
        let event = tokio::select! {
            event = job.next_event() => event,
            () = user.interruption() => return Err(Stop::Interrupted),
        };
        match event {
            Event::Finished(value) => Ok(Ok(value)),
            Event::Threw(throw) => Ok(Err(throw)),
            Event::Cancelled if self.attachment.is_some() && self.engine.world.root.scope().is_doomed() => {
                Err(self.fail(&Diagnostic::new("Cancelled", "the program has ended")))
            }
            Event::Cancelled => Err(Stop::Failed),
            Event::Deadlocked(report) => Err(self.fail(&report)),
        }
    }

    /// Asks until an answer has a value or the user declines.
    async fn ask_for_value(&mut self, user: &mut impl User) -> Option<Value> {
        while self.exit_status().is_none() {
            let text = user.resumption().await?;
            match self.read(&text) {
                Ok(Input::Expression(form, place)) => {
                    let job = InputJob::start(self, self.expression(form, place), false);
                    match self.follow(&job, user).await {
                        Ok(Ok(value)) => return Some(value),
                        _ => job.cancel(user.interruption()).await,
                    }
                }
                Ok(Input::Entries(..)) => (self.report)(
                    &Diagnostic::new("", "expected an expression to resume with, found a definition")
                        .hint("cancel the input first, or put an object in braces"),
                ),
                Err(error) => (self.report)(&error),
            }
        }
        None
    }
}
