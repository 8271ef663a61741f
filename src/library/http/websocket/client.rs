//! `jaspr.http.websocket!`. The handshake is a request like any other, so it goes through the same proxies.

use std::io;
use std::time::Duration;

use hyper::header::{
    CONNECTION, HeaderValue, SEC_WEBSOCKET_ACCEPT, SEC_WEBSOCKET_KEY, SEC_WEBSOCKET_VERSION, UPGRADE,
};
use hyper::{Method, StatusCode};
use reqwest::{Upgraded, Url};
use tokio_tungstenite::tungstenite::handshake::client::generate_key;
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;
use tokio_tungstenite::tungstenite::protocol::Role;
use tokio_tungstenite::tungstenite::protocol::frame::coding::CloseCode;

use super::session::{Ending, Session};
use super::{Settings, VERSION, channels};
use crate::library::http::client::{Cause, follow, without_credentials};
use crate::library::http::connection::Transport;
use crate::library::http::message::{HeaderReader, outgoing_headers};
use crate::library::http::redirects::Request;
use crate::library::http::time_limit;
use crate::library::io::Subject;
use crate::library::io::streams::{Endpoint, Reporter, serve};
use crate::library::support::data::record;
use crate::library::support::descriptors::allow_many_descriptors;
use crate::library::support::options::Options;
use crate::library::support::tls::client::Trust;
use crate::runtime::Host;
use crate::runtime::time::{sleep, timeout};
use crate::value::{Error, ErrorKind, Value};
use crate::vm::{Call, IoTask, NativeResult};

const WEBSOCKET: &str = "jaspr.http.websocket!";

const OPTIONS: &[&str] = &["headers", "ca", "timeout-ms", "max-message-bytes", "ping-interval-ms"];

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);

/// How long a cancelled socket has to send what it has accepted, and to close. Only a stuck peer needs more.
const LAST_WORDS: Duration = Duration::from_millis(100);

/// Gives `{opened}`, which has the argument for `%opened`.
pub(in crate::library::http) fn open(call: &mut Call) -> NativeResult {
    let given = call.value(0)?;
    let Some((url, target)) = given.as_str().and_then(parse_url) else {
        let why = format!(
            "`{WEBSOCKET}` expected a URL that begins with ws:// or wss://, found {}",
            given.describe()
        );
        return Err(ErrorKind::BadArgs.because(why).into());
    };
    let options = Options::of(call, WEBSOCKET, 1, OPTIONS)?;
    let request =
        Request { method: Method::GET, url: target, headers: outgoing_headers(&options)?, body: None };
    let (settings, trust) = (Settings::of(&options)?, Trust::of(&options, WEBSOCKET, call.world())?);
    let patience = time_limit(&options, "timeout-ms")?.unwrap_or(DEFAULT_TIMEOUT);
    call.check_not_cancelled()?;

    let (io_task, place, url) = (call.io_task(), call.place(), without_credentials(&url));
    Err(call.wait_outside(async move {
        allow_many_descriptors();
        let Ok(handshake) = timeout(patience, shake_hands(request, &url, &trust, &io_task)).await else {
            let why = format!("could not open {url}: it took more than {} ms", patience.as_millis());
            return Err(ErrorKind::Timeout.because(why).with("url", url).hint("`timeout-ms` sets the limit"));
        };
        let (stream, headers) = handshake?;
        let [incoming, outgoing] =
            channels(place).map(|channel| Endpoint { channel, io_task: io_task.sibling() });
        let [input, output] = [&incoming, &outgoing].map(|end| Value::Channel(end.channel.clone()));
        let value = record([("in", input), ("out", output), ("headers", headers)]);
        let (reporter, opened) = Reporter::new(value, io_task.sibling());
        let socket = Socket { url, settings, incoming, outgoing, reporter };
        serve(io_task.scheduler.clone(), socket.converse(stream));
        Ok(record([("opened", opened)]))
    }))
}

/// Also gives the URL to send the handshake to.
fn parse_url(text: &str) -> Option<(Url, Url)> {
    let url = Url::parse(text).ok()?;
    let mut target = url.clone();
    let scheme = match url.scheme() {
        "ws" => "http",
        "wss" => "https",
        _ => return None,
    };
    target.set_scheme(scheme).ok().map(|()| (url, target))
}

/// Also gives the headers of the response.
async fn shake_hands(
    mut request: Request,
    url: &str,
    trust: &Trust,
    io_task: &IoTask,
) -> Result<(Upgraded, Value), Error> {
    let failed = |kind, why: String| {
        Subject::new("url", url).failed(ErrorKind::ReadFailed, "open", &io::Error::new(kind, why))
    };
    let broken = |Cause { words, kind, hint }| hint.into_iter().fold(failed(kind, words), Error::hint);
    // 16 bytes in Base64, of whose digits these use only a part.
    let key = Host::current().map_or_else(generate_key, |host| format!("{:021x}A==", host.random_bits()));
    let fixed = [(CONNECTION, "Upgrade"), (UPGRADE, "websocket"), (SEC_WEBSOCKET_VERSION, VERSION)];
    request.headers.extend(fixed.map(|(name, value)| (name, HeaderValue::from_static(value))));
    request.headers.extend(key.parse().map(|key| (SEC_WEBSOCKET_KEY, key)));

    let response =
        follow(&mut request, false, trust, io_task).await?.map_err(|error| broken(Cause::of(&*error)))?;
    let (status, headers) = (response.status(), HeaderReader::default().read(response.headers()));
    if status != StatusCode::SWITCHING_PROTOCOLS {
        let error = failed(io::ErrorKind::InvalidData, format!("the server answered {status}"));
        return Err(error.with("status", i64::from(status.as_u16())));
    }
    if response
        .headers()
        .get(SEC_WEBSOCKET_ACCEPT)
        .is_none_or(|proof| *proof != derive_accept_key(key.as_bytes()))
    {
        return Err(failed(io::ErrorKind::InvalidData, "the server's Sec-WebSocket-Accept is wrong".into()));
    }
    Ok((response.upgrade().await.map_err(|error| broken(Cause::of(&error.without_url())))?, headers))
}

struct Socket {
    url: String,
    settings: Settings,
    incoming: Endpoint,
    outgoing: Endpoint,
    reporter: Reporter,
}

impl Socket {
    async fn converse(self, stream: impl Transport) {
        let Socket { incoming, outgoing, .. } = &self;
        let (io_task, ends) = (&outgoing.io_task, [&incoming.channel, &outgoing.channel]);
        let session =
            Session::new(stream, Vec::new(), Role::Client, self.settings, ends, &io_task.scheduler).await;
        let code = || if io_task.context.scope().is_doomed() { CloseCode::Away } else { CloseCode::Normal };
        let supervisor = async {
            io_task.unless_stopped(&[], session.close_when_abandoned()).await;
            incoming.close();
            outgoing.close();
            sleep(LAST_WORDS).await;
        };
        let ending = session.converse(code, supervisor).await;
        let hang_up = io_task.unless_stopped(&[], session.hang_up(&ending));
        let report = async {
            // A fault of the peer's comes after the messages before it. The program's own comes at once.
            let is_own = matches!(ending, Ending::Unsendable(_));
            if let Some(error) = self.failure(ending)
                && (is_own || incoming.until_asked().await.is_ok())
            {
                incoming.channel.note_failure();
                self.reporter.report(error, &incoming.io_task).await;
            }
            incoming.close();
        };
        tokio::join!(hang_up, report);
    }

    /// None if it ended as it should.
    fn failure(&self, ending: Ending) -> Option<Error> {
        let url = self.url.as_str();
        let failed = |cause| Subject::new("url", url).failed(ErrorKind::ReadFailed, "go on reading", &cause);
        Some(match ending {
            Ending::ByUs | Ending::ByPeer(None) => return None,
            Ending::ByPeer(Some(frame)) if matches!(frame.code, CloseCode::Normal | CloseCode::Away) => {
                return None;
            }
            Ending::ByPeer(Some(frame)) => {
                let (code, reason) = (u16::from(frame.code), frame.reason.as_str());
                let why = format!("the server closed it with the code {code} {reason}");
                let error = failed(io::Error::new(io::ErrorKind::ConnectionAborted, why.trim_end()));
                error.with("code", i64::from(code)).with("reason", reason)
            }
            Ending::Unsendable(error) => error.with("url", url),
            Ending::TooLarge => ErrorKind::LimitExceeded
                .because(format!("{url} sent a message of more than {} bytes", self.settings.message_bytes))
                .with("url", url)
                .hint("`max-message-bytes` sets the limit"),
            Ending::Violation(_, why) => failed(io::Error::new(io::ErrorKind::InvalidData, why)),
            Ending::Lost(cause) => failed(cause),
        })
    }
}
