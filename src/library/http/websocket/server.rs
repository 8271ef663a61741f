//! The server's side of a WebSocket: agreeing to it, and the life of the function that is called with it.
//!
//! The request goes on for as long as the socket does, and so does what its handler left running.

use std::time::Duration;

use hyper::header::{CONNECTION, HeaderValue, SEC_WEBSOCKET_ACCEPT, SEC_WEBSOCKET_VERSION, UPGRADE};
use hyper::http::response::Parts;
use hyper::{Response, StatusCode, Version};
use tokio::sync::watch;
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;
use tokio_tungstenite::tungstenite::protocol::Role;
use tokio_tungstenite::tungstenite::protocol::frame::coding::CloseCode;

use super::session::{Ending, Session, looks};
use super::{VERSION, channels};
use crate::library::http::connection::{LINGER, Transport};
use crate::library::http::exchange::Exchange;
use crate::library::http::message::lists;
use crate::library::http::request::Head;
use crate::library::http::response::{Payload, explained};
use crate::library::support::data::record;
use crate::runtime::time::sleep;
use crate::runtime::{Channel, Operation, Waiter, wait_for};
use crate::value::Value;
use crate::vm::HandlerCall;

/// How long the function has to finish once its socket has closed, and how long once the server is stopping.
const WIND_DOWN: Duration = Duration::from_secs(5);
const HURRIED_WIND_DOWN: Duration = Duration::from_secs(1);

/// The length of 16 bytes in Base64.
const KEY_LENGTH: usize = 24;

/// Makes `response` the end of the handshake, or gives the one that says why `request` does not begin one.
pub(in crate::library::http) fn agree(
    request: &Head,
    response: &mut Parts,
) -> Result<(), Box<Response<Payload>>> {
    let has = |name, word| request.header(name).is_some_and(|header| lists(header, word));
    let websocket = HeaderValue::from_static("websocket");
    let is_handshake = request.has_method("GET") && request.version == Version::HTTP_11;
    if !(is_handshake
        && has("connection", "upgrade")
        && has("upgrade", "websocket")
        && has("sec-websocket-version", VERSION))
    {
        let mut refusal =
            explained(StatusCode::UPGRADE_REQUIRED, "This is a WebSocket, of version 13 over HTTP/1.1");
        refusal
            .headers_mut()
            .extend([(UPGRADE, websocket), (SEC_WEBSOCKET_VERSION, HeaderValue::from_static(VERSION))]);
        return Err(Box::new(refusal));
    }
    let key = request.header("sec-websocket-key").filter(|key| key.len() == KEY_LENGTH);
    let Some(Ok(proof)) = key.map(|key| derive_accept_key(key.as_bytes()).parse()) else {
        return Err(Box::new(explained(
            StatusCode::BAD_REQUEST,
            "The request has no sound Sec-WebSocket-Key",
        )));
    };
    response.status = StatusCode::SWITCHING_PROTOCOLS;
    let upgrade = HeaderValue::from_static("upgrade");
    response.headers.extend([(CONNECTION, upgrade), (UPGRADE, websocket), (SEC_WEBSOCKET_ACCEPT, proof)]);
    Ok(())
}

pub(in crate::library::http) struct Upgrade {
    pub(in crate::library::http) exchange: Exchange,
    pub(in crate::library::http) function: Value,
}

/// Ends the function's call, however the socket's task ends.
struct Attendant<'a> {
    exchange: &'a Exchange,
    call: HandlerCall,
    channels: &'a [Channel; 2],
}

impl Drop for Attendant<'_> {
    fn drop(&mut self) {
        self.exchange.end_call(&self.call, "the function of a WebSocket threw");
        self.exchange
            .server()
            .io_task
            .act(|turn| self.channels.iter().for_each(|it| _ = it.close(&mut turn.ready)));
    }
}

impl Upgrade {
    pub(in crate::library::http) async fn serve(
        self: Box<Self>,
        stream: impl Transport,
        read_ahead: Vec<u8>,
        closing: watch::Receiver<bool>,
    ) {
        let Upgrade { exchange, function } = *self;
        let server = exchange.server();
        let (io_task, channels) = (&server.io_task, channels(server.place));
        let [incoming, outgoing] = &channels;
        let argument =
            record([("in", Value::Channel(incoming.clone())), ("out", Value::Channel(outgoing.clone()))]);
        let mut call = io_task.start_handler_call(function, argument, server.place);
        let mut attendant = Attendant { exchange: &exchange, call: call.clone(), channels: &channels };
        attendant.call.drop_value();
        let ends = [incoming, outgoing];
        let session =
            Session::new(stream, read_ahead, Role::Server, server.websockets, ends, &io_task.scheduler).await;

        let calls = [&attendant.call, &exchange.handler_call];
        let code = || match calls.iter().any(|call| call.thrown().is_some()) {
            true => CloseCode::Error,
            false if *closing.borrow() || !io_task.world.draining.is_pending() => CloseCode::Away,
            false => CloseCode::Normal,
        };
        let stopping = || {
            let mut closing = closing.clone();
            async move { _ = closing.wait_for(|is_closing| *is_closing).await }
        };
        let (mut has_returned, waiter) = (false, Waiter::default());
        let supervisor = async {
            let outlive_function = async {
                call.value().await;
                call.drop_value();
                has_returned = true;
                session.close_when_abandoned().await
            };
            let throws = calls.map(|call| Operation::Await(call.failure()));
            tokio::select! {
                biased;
                _ = wait_for(throws, &waiter, &io_task.scheduler) => {}
                () = stopping() => {}
                never = outlive_function => match never {},
            }
            ends.iter().for_each(|channel| session.close(channel));
            sleep(LINGER).await;
        };
        let ending = session.converse(code, supervisor).await;
        session.close(incoming);
        if let Ending::Unsendable(error) = &ending {
            exchange.head.report(
                server,
                "a message could not be sent on a WebSocket",
                &error.clone().into(),
                &[],
            );
        }

        session.hang_up(&ending).await;

        // The function, or a fiber of it, may be busy with the last messages, or wait for what will never come.
        let finish = async {
            if !has_returned {
                call.value().await;
                call.drop_value();
            }
            for interval in looks().take_while(|_| !incoming.has_one_holder() && call.thrown().is_none()) {
                sleep(interval).await;
            }
        };
        tokio::select! {
            biased;
            () = finish => {}
            () = sleep(WIND_DOWN) => {}
            () = async { stopping().await; sleep(HURRIED_WIND_DOWN).await } => {}
        }
        if incoming.buffered() > 0 && !incoming.has_one_holder() {
            let why = format!("its function did not read the last {} in time", incoming.buffered());
            exchange.head.report(server, "messages of a closed WebSocket were dropped", &why.into(), &[]);
        }
        exchange.head.warn_of_unfinished_io(server, &attendant.call);
    }
}
