//! TLS for servers and clients, over any stream of bytes. Certificates and keys come from PEM files.

#[cfg(feature = "tls")]
pub(in crate::library) mod client;
#[cfg(feature = "tls")]
mod pem;
#[cfg(feature = "tls")]
pub(in crate::library) mod server;

/// Must come before rustls is used.
pub(in crate::library) fn choose_cryptography() {
    // This fails if there is a provider already, which then serves. ring has no post-quantum key exchange,
    // but the provider that has takes minutes to build. An embedder who wants it installs it first.
    #[allow(deprecated)]
    let _ = rustls::crypto::ring::default_provider().install_default();
}
