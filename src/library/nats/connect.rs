//! `connect!`: from a URL and options to a connection.
//!
//! Invariant: no error made here shows a value that the program passed, other than a host, a port or a path.
//! Credentials are taken out of the URL before the client sees it.

use std::error::Error as _;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use async_nats::{ConnectError, ConnectErrorKind, ConnectOptions, ServerAddr};
use percent_encoding::percent_decode_str;

use super::arguments::duration;
use super::connection::Events;
use super::dialling::Dialler;
use super::secret_files::SecretFiles;
use crate::library::io::Subject;
use crate::library::support::options::Options;
use crate::runtime::Simulation;
use crate::value::{Error, ErrorKind, Handle, Value};
use crate::vm::{Call, NativeResult};

pub(super) const CONNECT: &str = "jaspr.nats.connect!";

const OPTIONS: &[&str] = &[
    "user",
    "password",
    "token",
    "nkey",
    "credentials-file",
    "tls",
    "tls-first",
    "ca-file",
    "cert-file",
    "key-file",
    "name",
    "timeout-ms",
];

/// A server that has gone silent is given up after three of these.
const PING_INTERVAL: Duration = Duration::from_secs(10);

pub(super) fn connect(call: &mut Call) -> NativeResult {
    call.resolve_all()?;
    let urls = call.argument(0).as_str().ok_or_else(|| unshown("a URL", call.argument(0)))?;
    if call.count() == 2 && call.argument(1).as_object().is_none() {
        return Err(unshown("an object of options", call.argument(1)).into());
    }
    let options = Options::of(call, CONNECT, 1, OPTIONS)?;
    let (servers, login) = servers(urls)?;
    let addresses = servers.iter().map(|server| format!("{}:{}", server.host(), server.port()));
    let address = addresses.collect::<Vec<_>>().join(",");
    let patience = duration(&options, "timeout-ms", Duration::from_secs(5))?;
    let (requires_tls, is_tls_first) =
        (options.boolean("tls")?.unwrap_or(false), options.boolean("tls-first")?);
    let settings = logged_in(login, &options)?
        .require_tls(requires_tls)
        .name(text(&options, "name")?.unwrap_or_else(|| "jaspr".into()))
        .connection_timeout(patience)
        .ping_interval(PING_INTERVAL)
        .reconnect_delay_callback(reconnection_delay);
    let files = files(&options)?;
    Simulation::refuse("a connection to NATS")?;
    call.check_not_cancelled()?;
    let has_own_authority = files.authorities.is_some();
    let asks_for_tls = requires_tls
        || has_own_authority
        || files.certificate_and_key.is_some()
        || servers.iter().any(ServerAddr::tls_required);
    let io_task = call.io_task();
    Err(call.wait_outside(async move {
        crate::library::support::tls::choose_cryptography();
        let (settings, copies) = files.add_to(settings).await?;
        let (events, files) = (|| Events::new(&io_task, address.clone()), Arc::new(copies));
        let dialler =
            Dialler { servers, settings, is_tls_first, asks_for_tls, has_own_authority, events, files };
        let connection = dialler.connect().await.map_err(|cause| unreachable(&address, &cause))?;
        Ok(Value::Handle(Handle::new(connection)))
    }))
}

/// Varied, so that the clients of a restarted server do not all come at once.
fn reconnection_delay(attempt: usize) -> Duration {
    let longest = 100 * attempt.saturating_sub(1).min(20) as u64;
    Duration::from_millis(fastrand::u64(longest / 2..=longest))
}

fn unshown(wanted: &str, found: &Value) -> Error {
    ErrorKind::BadArgs
        .because(format!("`{CONNECT}` expected {wanted}, found a value of type {}", found.type_name()))
}

fn text(options: &Options, key: &str) -> Result<Option<String>, Error> {
    let read = |value: &Value| {
        value.as_str().map(String::from).ok_or_else(|| unshown(&format!("a string as `{key}`"), value))
    };
    options.value(key).map(read).transpose()
}

/// What a URL has before its `@`. A user without a password is a token.
#[derive(Default)]
struct Login {
    user: Option<String>,
    password: Option<String>,
}

fn servers(urls: &str) -> Result<(Vec<ServerAddr>, Login), Error> {
    let malformed = || {
        ErrorKind::BadArgs
            .because(format!(
                "`{CONNECT}` expected a URL such as nats://host:4222 or tls://user:password@host"
            ))
            .hint("percent-encode any of / ? # , in a password, or pass it as the option `password`")
    };
    // A comma in a password must not make a host of the text before it.
    let is_list = urls.split(',').all(|url| url.contains("://")) || !urls.contains('@');
    let (mut servers, mut login) = (Vec::new(), Login::default());
    for url in urls.split(|character| is_list && character == ',') {
        let server: ServerAddr = url.trim().parse().map_err(|_| malformed())?;
        let decoded = |part: &str| percent_decode_str(part).decode_utf8_lossy().into_owned();
        if server.has_user_pass() {
            login = Login { user: server.username().map(decoded), password: server.password().map(decoded) };
        }
        let is_usable = !server.host().is_empty() && !server.is_websocket();
        let mut url = server.into_inner();
        let has_more = url.path().len() > 1 || url.query().is_some() || url.fragment().is_some();
        if !is_usable || has_more || url.set_password(None).and(url.set_username("")).is_err() {
            return Err(malformed());
        }
        servers.push(ServerAddr::from_url(url).map_err(|_| malformed())?);
    }
    Ok((servers, login))
}

fn logged_in(login: Login, options: &Options) -> Result<ConnectOptions, Error> {
    let password = text(options, "password")?.or(login.password);
    let mut settings = match (text(options, "user")?, login.user, password) {
        (Some(user), _, password) | (None, Some(user), password @ Some(_)) => {
            ConnectOptions::with_user_and_password(user, password.unwrap_or_default())
        }
        (None, Some(token), None) => ConnectOptions::with_token(token),
        (None, None, None) => ConnectOptions::new(),
        (None, None, Some(_)) => return Err(needs("password", "user")),
    };
    if let Some(token) = text(options, "token")? {
        settings = settings.token(token);
    }
    if let Some(seed) = text(options, "nkey")? {
        settings = settings.nkey(seed.trim().into());
    }
    Ok(settings)
}

fn files(options: &Options) -> Result<SecretFiles, Error> {
    let certificate_and_key = match (text(options, "cert-file")?, text(options, "key-file")?) {
        (Some(_), None) => return Err(needs("cert-file", "key-file")),
        (None, Some(_)) => return Err(needs("key-file", "cert-file")),
        (certificate, key) => certificate.zip(key),
    };
    let (credentials, authorities) = (text(options, "credentials-file")?, text(options, "ca-file")?);
    Ok(SecretFiles { credentials, authorities, certificate_and_key })
}

fn needs(given: &str, missing: &str) -> Error {
    ErrorKind::BadArgs.because(format!("`{CONNECT}` needs `{missing}` along with `{given}`"))
}

fn unreachable(address: &str, error: &ConnectError) -> Error {
    let server = Subject::new("address", address);
    let failed = |cause: &io::Error| server.failed(ErrorKind::ReadFailed, "connect to NATS at", cause);
    match (error.kind(), error.source().and_then(|source| source.downcast_ref::<io::Error>())) {
        (ConnectErrorKind::Authentication | ConnectErrorKind::AuthorizationViolation, _) => {
            failed(&io::Error::new(io::ErrorKind::PermissionDenied, "authorization failed"))
                .hint("check the credentials in the URL or the options")
        }
        (ConnectErrorKind::TimedOut, _) => failed(&io::ErrorKind::TimedOut.into()),
        (ConnectErrorKind::Io, Some(cause)) if cause.kind() == io::ErrorKind::ConnectionRefused => {
            failed(cause).hint("start a server with `nats-server -js`, or check the URL")
        }
        _ => failed(&io::Error::other(error.to_string())),
    }
}
