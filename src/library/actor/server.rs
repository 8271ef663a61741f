//! An actor from the inside: the steps of the loop that serves its mailbox.

use std::sync::Arc;

use parking_lot::Mutex;

use super::handle::Actor;
#[cfg(feature = "sqlite")]
use super::journal::Journal;
use super::letter::Letter;
use super::registry::{Listing, Registry};
use super::settings::Settings;
use crate::library::system::log::{Level, log};
use crate::runtime::Visitor;
use crate::value::{Error, ErrorKind, Handle, Resource, Value, preview};
use crate::vm::trace::Action;
use crate::vm::{Call, Dynamic, NativeResult};

/// Only the fibers that serve the actor hold it, so it is gone when the actor has ended.
struct Server {
    actor: Value,
    listing: Arc<Listing>,
    #[cfg(feature = "sqlite")]
    journal: Option<Arc<Journal>>,
}

impl Resource for Server {
    fn kind(&self) -> &'static str {
        "server"
    }

    /// Whoever lists the actors may hold the listing for a moment, but only counts the messages in its mailbox.
    fn show_references(&self, visitor: &mut Visitor) {
        visitor.value(&self.actor);
        visitor.channel(&self.listing.mailbox);
    }
}

impl Server {
    /// The first argument.
    fn of<'a>(call: &'a Call) -> NativeResult<&'a Server> {
        call.resource(0, "a server")
    }

    fn actor(&self) -> &Actor {
        Actor::of(&self.actor).expect("a server has its actor")
    }

    fn note_handled(&self) {
        let workload = &mut *self.listing.workload.lock();
        (workload.handled, workload.busy_since) = (workload.handled + 1, None);
    }

    fn log(&self, call: &Call, message: &str, error: Value) {
        let fields = [("actor", self.listing.identity.label(call.world())), ("error", error)];
        log(call.world(), &*call.turn.scheduler, Level::Warn, message, fields);
    }
}

/// `(%open-server! actor options)` claims the name, and gives `[server mailbox variable resumes is-durable migrate]`.
pub(super) fn open(call: &mut Call) -> NativeResult {
    let (value, settings) = (call.value(0)?.clone(), Settings::of(call.resolved(1)?)?);
    let Some(actor) = Actor::of(&value) else { return Err(call.expected(0, "an actor").into()) };
    call.wait(&Value::Promise(actor.task.clone()))?;
    call.check_not_cancelled()?;
    let (world, turn) = call.world_and_turn();
    let registry = Registry::of(world);
    if settings.name.as_ref().is_some_and(|name| !registry.claim(name, &value, &mut turn.ready)) {
        let error = actor.identity.failure(world, "NameTaken", "is running already");
        return Err(error.hint("choose another `name`, or end that actor with `jaspr.actor.stop!`").into());
    }
    #[cfg(feature = "sqlite")]
    let journal = Journal::new(&settings, actor.state.clone());
    let is_durable = settings.is_durable();
    let (identity, mailbox) = (actor.identity.clone(), actor.mailbox.clone());
    let listing =
        Arc::new(Listing { identity, mailbox: mailbox.clone(), is_durable, workload: Mutex::default() });
    registry.list(&listing);
    let server = Server {
        actor: value,
        listing,
        #[cfg(feature = "sqlite")]
        journal,
    };
    let variable = Dynamic { id: registry.variable, default: Value::Null };
    let (server, variable) = (Value::Handle(Handle::new(server)), Value::Handle(Handle::new(variable)));
    let (resumes, is_durable) = (settings.resumes.into(), is_durable.into());
    Ok(vec![server, Value::Channel(mailbox), variable, resumes, is_durable, settings.migrate].into())
}

/// `(%announce-start! server)`
pub(super) fn announce_start(call: &mut Call) -> NativeResult {
    call.check_not_cancelled()?;
    if let Some(name) = &Server::of(call)?.actor().identity.name {
        call.record(|| Action::Hosts { host: format!("actor {name}") });
    }
    Server::of(call)?.actor().started.clone().fulfil(Value::Null, &mut call.turn.ready);
    Ok(Value::Null)
}

/// `(%begin-message! server)` gives the state to handle the message with.
pub(super) fn begin_message(call: &mut Call) -> NativeResult {
    let server = Server::of(call)?;
    server.listing.workload.lock().busy_since = Some(call.turn.tick);
    #[cfg(feature = "sqlite")]
    if let Some(journal) = &server.journal {
        return journal.working_state(call);
    }
    Ok(server.actor().state.get())
}

fn letter(call: &Call) -> NativeResult<Letter> {
    Ok(Letter::of(call.value(1)?).ok_or_else(|| call.expected(1, "a letter"))?)
}

/// `(%finish-message! server letter result)` takes the handler's result, once it is fully resolved.
pub(super) fn finish_message(call: &mut Call) -> NativeResult {
    let (state, reply) = parts_of(call.resolved(2)?)?;
    let (server, letter) = (Server::of(call)?, letter(call)?);
    call.check_not_cancelled()?;
    if letter.reply.is_some() {
        call.record(|| Action::Sent {
            channel: (&letter.recipient.replies()).into(),
            message: preview(&reply),
        });
    }
    #[cfg(feature = "sqlite")]
    if let Some(journal) = server.journal.clone() {
        journal.enter(state, Some((letter, reply)), call)?;
        Server::of(call)?.note_handled();
        return Ok(Value::Null);
    }
    server.note_handled();
    if let Some(state) = state {
        let _replaced = server.actor().state.clone().replace(state, &mut call.turn.ready);
    }
    letter.answer(Ok(reply), &mut call.turn.ready);
    Ok(Value::Null)
}

/// The new state if there is one, and the reply.
fn parts_of(result: &Value) -> Result<(Option<Value>, Value), Error> {
    let refuse = |found: String| {
        let why = format!("an actor's handler must give {{state, reply}}, and gave {found}");
        ErrorKind::BadArgs.because(why).hint("both keys are optional, so {} changes nothing and replies null")
    };
    let (mut state, mut reply) = (None, Value::Null);
    for (key, value) in result.as_object().ok_or_else(|| refuse(result.describe()))?.iter() {
        match key.as_str() {
            "state" => state = Some(value.settled().clone()),
            "reply" => reply = value.settled().clone(),
            other => return Err(refuse(format!("an object with the key `{other}`"))),
        }
    }
    Ok((state, reply))
}

/// `(%fail-message! server letter error)`, for an actor that resumes. An error that no caller will hear of is logged.
pub(super) fn fail_message(call: &mut Call) -> NativeResult {
    let (server, letter, error) = (Server::of(call)?, letter(call)?, call.value(2)?.clone());
    call.check_not_cancelled()?;
    // What the handler left running can throw just after the handler has finished.
    let is_handled = letter.is_handled();
    if is_handled || !letter.is_awaited() {
        server.log(call, "an actor's handler threw, and the actor goes on", error.clone());
    }
    if !is_handled {
        server.note_handled();
        letter.answer(Err(error), &mut call.turn.ready);
    }
    Ok(Value::Null)
}

/// The steps that only an actor with a store takes.
#[cfg(feature = "sqlite")]
pub(super) mod durable {
    use super::*;
    use crate::library::actor::handle::reason;

    fn journal(call: &Call) -> NativeResult<Arc<Journal>> {
        Ok(Server::of(call)?.journal.clone().ok_or_else(|| call.expected(0, "a durable actor"))?)
    }

    /// `(%load-state! server)` gives `[state]`, or `[version state]` for one that is to be migrated.
    pub(in crate::library::actor) fn load(call: &mut Call) -> NativeResult {
        journal(call)?.load(call)
    }

    /// `(%fail-migration server version error)` throws.
    pub(in crate::library::actor) fn fail_migration(call: &mut Call) -> NativeResult {
        let (version, error) = (call.integer(1)?, call.resolved(2)?);
        let what = format!("could not migrate its state from version {version}: {}", reason(error));
        let failure = Server::of(call)?.listing.identity.failure(call.world(), "MigrationFailed", &what);
        let hint =
            "the stored state is unchanged; `migrate` is called with the stored version and that state";
        Err(failure.with("version", version).with("error", error.clone()).hint(hint).into())
    }

    /// `(%adopt-state! server state)` has the first state saved, unless it is the stored one.
    pub(in crate::library::actor) fn adopt(call: &mut Call) -> NativeResult {
        let state = call.resolved(1)?.clone();
        call.check_not_cancelled()?;
        journal(call)?.enter(Some(state), None, call).map(|()| Value::Null)
    }

    /// `(%until-saved! server)` throws if that has failed.
    pub(in crate::library::actor) fn until_saved(call: &mut Call) -> NativeResult {
        journal(call)?.until_saved(call).map(|()| Value::Null)
    }

    /// `(%report-failed-save! server)` waits for one, and throws it or logs it. False once the journal is closed.
    pub(in crate::library::actor) fn report_failure(call: &mut Call) -> NativeResult {
        let Some(error) = journal(call)?.next_failure(call)? else { return Ok(Value::False) };
        Server::of(call)?.log(
            call,
            "an actor's state was not saved, and it goes on from the last that was",
            error.into(),
        );
        Ok(Value::True)
    }

    /// `(%close-journal! server)`
    pub(in crate::library::actor) fn close(call: &mut Call) -> NativeResult {
        journal(call)?.close(call).map(|()| Value::Null)
    }
}
