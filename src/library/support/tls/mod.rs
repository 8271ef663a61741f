//! TLS for servers and clients, over any stream of bytes. Certificates and keys come from PEM files.

#[cfg(feature = "tls")]
pub(in crate::library) mod client;
#[cfg(feature = "tls")]
mod pem;
#[cfg(feature = "tls")]
pub(in crate::library) mod server;

use std::sync::Arc;

use rustls::crypto::CryptoProvider;

/// Must come before rustls is used. It gives the provider that is then the process's.
pub(in crate::library) fn choose_cryptography() -> Arc<CryptoProvider> {
    // ring has no post-quantum key exchange, but the provider that has takes minutes to build. An embedder who
    // wants it installs it first.
    #[allow(deprecated)]
    let ring = rustls::crypto::ring::default_provider;
    // This fails if there is a provider already, which then serves.
    let _ = ring().install_default();
    CryptoProvider::get_default().cloned().unwrap_or_else(|| Arc::new(ring()))
}
