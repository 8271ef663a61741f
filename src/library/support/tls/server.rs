//! The server's side of TLS, from the option `tls: {certificate, key}`.
//!
//! The files are read before each handshake, so a renewed certificate is in use as soon as it is whole.
//!
//! Invariant: the pair in use is the last that could be read and whose halves match.

use std::io;
use std::sync::Arc;

use rustls::ServerConfig;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::Mutex;
use tokio::time::Instant;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

use super::choose_cryptography;
use super::pem::PemFile;
use crate::library::io::file::blocking;
use crate::library::io::warn;
use crate::library::support::file_access::check_file_access;
use crate::library::support::options::Options;
use crate::value::{Error, Value};
use crate::vm::{IoTask, World};

/// The paths of a certificate, followed by its chain, and of its key.
#[derive(Clone)]
pub(in crate::library) struct Identity {
    certificate: String,
    key: String,
}

impl Identity {
    /// From the option `tls` of `function`. None if that is left out.
    pub(in crate::library) fn of(
        options: &Options,
        function: &'static str,
        world: &World,
    ) -> Result<Option<Identity>, Error> {
        let Some(given) = options.value("tls") else { return Ok(None) };
        let paths = Options::within(given, function, "`tls` key", &["certificate", "key"])?;
        let path = |key| {
            paths.string(key)?.ok_or_else(|| paths.expected("the path of a PEM file", key, &Value::Null))
        };
        let identity = Identity { certificate: path("certificate")?, key: path("key")? };
        check_file_access(world, function, "tls")?;
        Ok(Some(identity))
    }

    async fn read(&self) -> Result<Pair, Error> {
        let Identity { certificate, key } = self.clone();
        blocking(move || Ok(Pair { certificate: PemFile::read(&certificate)?, key: PemFile::read(&key)? }))
            .await
    }
}

#[derive(PartialEq)]
struct Pair {
    certificate: PemFile,
    key: PemFile,
}

impl Pair {
    fn configure(&self, protocols: &[&str]) -> Result<Arc<ServerConfig>, Error> {
        let (chain, key) = (self.certificate.certificates()?, self.key.key()?);
        let refusal = |cause| match cause {
            rustls::Error::InconsistentKeys(_) => self
                .key
                .unusable(&format!("it is not the key of the first certificate in {}", self.certificate.path))
                .hint("the server's own certificate comes first, and then those that vouch for it"),
            rustls::Error::InvalidCertificate(_) => self.certificate.unusable(&cause.to_string()),
            _ => self.key.unusable("its key is not RSA of 2,048 to 4,096 bits, P-256, P-384 or Ed25519"),
        };
        let mut configuration = ServerConfig::builder_with_provider(choose_cryptography())
            .with_safe_default_protocol_versions()
            .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key))
            .map_err(refusal)?;
        configuration.alpn_protocols = protocols.iter().map(|name| name.as_bytes().into()).collect();
        Ok(Arc::new(configuration))
    }
}

pub(in crate::library) struct Acceptor {
    identity: Identity,
    protocols: &'static [&'static str],
    state: Mutex<State>,
}

struct State {
    configuration: Arc<ServerConfig>,
    /// What the files last held, whether or not it could be used.
    pair: Pair,
    /// When that reading began.
    read_at: Instant,
    /// Why the files cannot be used, once that has been logged.
    complaint: Option<String>,
}

impl Acceptor {
    /// `protocols` are offered by ALPN, the preferred one first.
    pub(in crate::library) async fn new(
        identity: Identity,
        protocols: &'static [&'static str],
    ) -> Result<Acceptor, Error> {
        let (read_at, pair) = (Instant::now(), identity.read().await?);
        let state = State { configuration: pair.configure(protocols)?, pair, read_at, complaint: None };
        Ok(Acceptor { identity, protocols, state: Mutex::new(state) })
    }

    /// Shakes hands, for as long as the client takes: the caller sets the time limit. `io_task` is for the log.
    pub(in crate::library) async fn accept<S: AsyncRead + AsyncWrite + Unpin>(
        &self,
        stream: S,
        io_task: &IoTask,
    ) -> io::Result<TlsStream<S>> {
        TlsAcceptor::from(self.configuration(io_task).await).accept(stream).await
    }

    async fn configuration(&self, io_task: &IoTask) -> Arc<ServerConfig> {
        let (asked_at, mut state) = (Instant::now(), self.state.lock().await);
        // Connections that come together share one reading.
        if state.read_at <= asked_at
            && let Err(error) = self.refresh(&mut state).await
            && state.complaint.replace(error.why().into()).as_deref() != Some(error.why())
        {
            warn(io_task, "the TLS files have changed and cannot be used, so the old ones stay", error.why());
        }
        state.configuration.clone()
    }

    async fn refresh(&self, state: &mut State) -> Result<(), Error> {
        let (began, pair) = (Instant::now(), self.identity.read().await);
        state.read_at = began;
        let pair = pair?;
        if pair != state.pair || state.complaint.is_some() {
            state.pair = pair;
            (state.configuration, state.complaint) = (state.pair.configure(self.protocols)?, None);
        }
        Ok(())
    }
}
