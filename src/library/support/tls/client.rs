//! The client's side of TLS. It trusts the system's authorities, or else only those in the file that `ca` names.

use std::io;
use std::sync::{Arc, LazyLock};

use parking_lot::Mutex;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{WebPkiServerVerifier, verify_server_name};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme};
use rustls_platform_verifier::Verifier;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

use super::choose_cryptography;
use super::pem::PemFile;
use crate::library::io::file::blocking;
use crate::library::support::file_access::check_file_access;
use crate::library::support::listening::bare_host;
use crate::library::support::options::Options;
use crate::value::{Error, ErrorKind};
use crate::vm::World;

/// How many files of authorities are remembered once they have been parsed.
const MAX_REMEMBERED: usize = 16;

static SYSTEM: LazyLock<Result<Arc<ClientConfig>, Error>> = LazyLock::new(|| {
    Verifier::new(choose_cryptography()).and_then(with_verifier).map_err(|cause| {
        let error =
            ErrorKind::ReadFailed.because(format!("could not read the system's certificates: {cause}"));
        error.with("cause", "NotFound").hint("install them, or name a PEM file with the option `ca`")
    })
});

/// The latest comes last.
static REMEMBERED: Mutex<Vec<(PemFile, Arc<ClientConfig>)>> = Mutex::new(Vec::new());

/// Whose certificates a client accepts.
#[derive(Clone, Default)]
pub(in crate::library) enum Trust {
    #[default]
    System,
    File(String),
}

impl Trust {
    /// From the option `ca` of `function`.
    pub(in crate::library) fn of(options: &Options, function: &str, world: &World) -> Result<Trust, Error> {
        let Some(path) = options.string("ca")? else { return Ok(Trust::System) };
        check_file_access(world, function, "ca").map(|()| Trust::File(path))
    }

    /// A file is read each time. While it holds the same, this gives the very same configuration.
    pub(in crate::library) async fn configuration(&self) -> Result<Arc<ClientConfig>, Error> {
        let trust = self.clone();
        blocking(move || match trust {
            Trust::System => SYSTEM.clone(),
            Trust::File(path) => remembered(PemFile::read(&path)?),
        })
        .await
    }
}

/// Shakes hands with `host`, for as long as it takes: the caller sets the time limit.
pub(in crate::library) async fn connect<S: AsyncRead + AsyncWrite + Unpin>(
    configuration: Arc<ClientConfig>,
    host: &str,
    stream: S,
) -> io::Result<TlsStream<S>> {
    let name = ServerName::try_from(bare_host(host).to_owned())
        .map_err(|cause| io::Error::new(io::ErrorKind::InvalidInput, cause))?;
    TlsConnector::from(configuration).connect(name, stream).await
}

fn remembered(file: PemFile) -> Result<Arc<ClientConfig>, Error> {
    let mut all = REMEMBERED.lock();
    let configuration = match all.iter().position(|(known, _)| *known == file) {
        Some(position) => all.remove(position).1,
        None => configure(&file)?,
    };
    if all.len() == MAX_REMEMBERED {
        all.remove(0);
    }
    all.push((file, configuration.clone()));
    Ok(configuration)
}

fn configure(file: &PemFile) -> Result<Arc<ClientConfig>, Error> {
    let (certificates, mut roots) = (file.certificates()?, RootCertStore::empty());
    roots.add_parsable_certificates(certificates.iter().cloned());
    let by_chain = WebPkiServerVerifier::builder_with_provider(roots.into(), choose_cryptography()).build();
    let by_chain = by_chain.map_err(|_| file.unusable("none of its certificates is well formed"))?;
    with_verifier(Authorities { certificates, by_chain }).map_err(|cause| file.unusable(&cause.to_string()))
}

fn with_verifier(verifier: impl ServerCertVerifier + 'static) -> Result<Arc<ClientConfig>, rustls::Error> {
    let builder =
        ClientConfig::builder_with_provider(choose_cryptography()).with_safe_default_protocol_versions()?;
    Ok(Arc::new(
        builder.dangerous().with_custom_certificate_verifier(Arc::new(verifier)).with_no_client_auth(),
    ))
}

/// Also accepts a server that shows one of the authorities' own certificates. `openssl req -x509` marks a
/// self-signed one as an authority's, and webpki refuses that from a server, though other clients take it.
#[derive(Debug)]
struct Authorities {
    certificates: Vec<CertificateDer<'static>>,
    by_chain: Arc<WebPkiServerVerifier>,
}

impl ServerCertVerifier for Authorities {
    fn verify_server_cert(
        &self,
        shown: &CertificateDer,
        chain: &[CertificateDer],
        name: &ServerName,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        match self.by_chain.verify_server_cert(shown, chain, name, ocsp, now) {
            // webpki has checked the dates before it comes to this. rustls does not export the type of the cause.
            Err(rustls::Error::InvalidCertificate(CertificateError::Other(cause)))
                if format!("{cause:?}").contains("CaUsedAsEndEntity")
                    && self.certificates.contains(shown) =>
            {
                verify_server_name(&ParsedCertificate::try_from(shown)?, name)?;
                Ok(ServerCertVerified::assertion())
            }
            verdict => verdict,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.by_chain.verify_tls12_signature(message, certificate, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.by_chain.verify_tls13_signature(message, certificate, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.by_chain.supported_verify_schemes()
    }
}
