//! `jaspr lsp`: the language server.
//!
//! One thread reads messages and another checks programs. This one hears from both, keeps the documents, answers
//! requests from `tools::navigation`, and is alone in writing to standard output. It never waits for a check.

mod actions;
mod checker;
mod diagnostics;
mod documents;
mod positions;
mod requests;
mod transport;
mod uris;

use std::process::ExitCode;
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use lsp_server::{ErrorCode, Message, Notification, Request, Response, ResponseError};
use lsp_types::notification::{
    DidChangeTextDocument, DidChangeWatchedFiles, DidChangeWorkspaceFolders, DidCloseTextDocument,
    DidOpenTextDocument, DidSaveTextDocument, Exit, Notification as Kind,
};
use serde_json::{Value as Json, json};

use self::actions::Deferred;
use self::checker::{Checker, Report};
use self::documents::Documents;
use self::positions::Encoding;
use self::transport::Incoming;
use super::Status;
use super::options::{Options, no_threads};
use super::units::parse_limit;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Speak on standard input and output, which is the only way
    #[arg(long)]
    stdio: bool,
    /// Seconds that the macros of one definition get, and each call of a `check.` function
    #[arg(long, value_name = "SECONDS", value_parser = parse_limit, default_value = "3")]
    timeout: Duration,
}

enum Event {
    Heard(Incoming),
    /// None if the check was interrupted.
    Checked(Option<Report>),
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Starting,
    Serving,
    ShutDown,
}

/// What the client has said that it can do.
#[derive(Clone, Copy, Default)]
struct Client {
    encoding: Encoding,
    shows_markdown: bool,
    takes_versioned_edits: bool,
    takes_symbol_trees: bool,
    takes_label_offsets: bool,
    watches_files: bool,
}

struct Server {
    stage: Stage,
    client: Client,
    documents: Documents,
    checker: Checker,
    deferred: Vec<Deferred>,
}

pub(super) fn run(arguments: Arguments, options: &Options) -> Result<ExitCode, Status> {
    let (sender, events) = channel();
    let checker = Checker::start(sender.clone(), arguments.timeout, options)?;
    let reader = std::thread::Builder::new().name("reader".into());
    reader
        .spawn(move || transport::read_all(|it| sender.send(Event::Heard(it)).is_ok()))
        .map_err(no_threads)?;
    let (client, documents, deferred) = Default::default();
    let mut server = Server { stage: Stage::Starting, client, documents, checker, deferred };
    server.serve(&events);
    Ok(if server.stage == Stage::ShutDown { Status::Success } else { Status::Failure }.into())
}

fn failure(code: ErrorCode, message: impl Into<String>) -> ResponseError {
    ResponseError { code: code as i32, message: message.into(), data: None }
}

impl Server {
    /// Until the client says `exit` or goes away.
    fn serve(&mut self, events: &Receiver<Event>) {
        // A check begins only when no message waits, since that might be the next edit.
        while let Ok(event) = events.try_recv().or_else(|_| {
            self.begin_check();
            events.recv()
        }) {
            match event {
                Event::Checked(report) => self.finish_check(report),
                Event::Heard(Incoming::End) => return,
                Event::Heard(Incoming::Malformed { id, error }) => transport::refuse(&id, &error),
                Event::Heard(Incoming::Notification(it)) if it.method == Exit::METHOD => return,
                Event::Heard(Incoming::Notification(it)) if self.stage == Stage::Serving => self.hear(it),
                Event::Heard(Incoming::Notification(_)) => {}
                Event::Heard(Incoming::Request(it)) => {
                    self.defer(it).into_iter().for_each(|it| self.reply(it))
                }
            }
            self.answer_deferred();
        }
    }

    fn reply(&mut self, Request { id, method, params }: Request) {
        let response_result = self.respond(&method, params);
        transport::write(&Message::Response(Response { id, response_result }));
    }

    fn respond(&mut self, method: &str, params: Json) -> Result<Json, ResponseError> {
        match (self.stage, method) {
            (Stage::Starting, "initialize") => Ok(self.initialize(&params)),
            (Stage::Starting, _) => {
                Err(failure(ErrorCode::ServerNotInitialized, "`initialize` must come first"))
            }
            (Stage::Serving, "initialize") => {
                Err(failure(ErrorCode::InvalidRequest, "`initialize` has come already"))
            }
            (Stage::Serving, "shutdown") => {
                self.stage = Stage::ShutDown;
                self.checker.interrupt();
                Ok(Json::Null)
            }
            (Stage::Serving, _) => self.answer(method, params),
            (Stage::ShutDown, _) => {
                Err(failure(ErrorCode::InvalidRequest, "only `exit` can follow `shutdown`"))
            }
        }
    }

    /// Takes only what it needs from `params`, so that no oddity in the rest can keep a client out.
    fn initialize(&mut self, params: &Json) -> Json {
        let capability = |path: &str| params["capabilities"].pointer(path).unwrap_or(&Json::Null);
        let list = |path| capability(path).as_array().into_iter().flatten().filter_map(Json::as_str);
        self.client = Client {
            encoding: list("/general/positionEncodings").find_map(Encoding::named).unwrap_or_default(),
            shows_markdown: list("/textDocument/hover/contentFormat").any(|format| format == "markdown"),
            takes_versioned_edits: capability("/workspace/workspaceEdit/documentChanges") == true,
            takes_symbol_trees: capability("/textDocument/documentSymbol/hierarchicalDocumentSymbolSupport")
                == true,
            takes_label_offsets: capability(
                "/textDocument/signatureHelp/signatureInformation/parameterInformation/labelOffsetSupport",
            ) == true,
            watches_files: capability("/workspace/didChangeWatchedFiles/dynamicRegistration") == true,
        };
        let folders =
            params["workspaceFolders"].as_array().into_iter().flatten().map(|folder| &folder["uri"]);
        folders
            .chain([&params["rootUri"]])
            .filter_map(Json::as_str)
            .for_each(|uri| self.documents.add_folder(uri));
        self.stage = Stage::Serving;
        json!({
            "capabilities": requests::capabilities(self.client.encoding),
            "serverInfo": {"name": "jaspr", "version": env!("CARGO_PKG_VERSION")},
        })
    }

    /// A notification has no answer, so one that is malformed is only logged.
    fn hear(&mut self, Notification { method, params }: Notification) {
        use serde_json::from_value as parsed;
        let (documents, encoding) = (&mut self.documents, self.client.encoding);
        let outcome = match method.as_str() {
            DidOpenTextDocument::METHOD => parsed(params).map(|it| documents.open(it)),
            DidChangeTextDocument::METHOD => parsed(params).map(|it| documents.change(it, encoding)),
            DidCloseTextDocument::METHOD => {
                parsed(params).map(|it| documents.close(&it).iter().for_each(diagnostics::clear))
            }
            DidChangeWorkspaceFolders::METHOD => parsed(params).map(|it| documents.change_folders(&it)),
            DidChangeWatchedFiles::METHOD => parsed(params).map(|it| documents.notice_files(&it)),
            DidSaveTextDocument::METHOD => parsed(params).map(|_: Json| documents.check_all_again()),
            "initialized" if self.client.watches_files => return watch_files(),
            _ => return,
        };
        match outcome {
            Ok(()) => self.checker.interrupt(),
            Err(cause) => transport::notify(
                "window/logMessage",
                json!({"type": 1, "message": format!("{method}: {cause}")}),
            ),
        }
    }
}

fn watch_files() {
    let watchers = json!({"watchers": [{"globPattern": "**/*.{jaspr,md}"}]});
    let registration =
        json!({"id": "files", "method": DidChangeWatchedFiles::METHOD, "registerOptions": watchers});
    let params = json!({"registrations": [registration]});
    transport::write(&Request::new(0.into(), "client/registerCapability".into(), params).into());
}
