//! What the clients that speak TLS share.

/// Must come before rustls is used.
pub(in crate::library) fn choose_cryptography() {
    // This fails if there is a provider already, which then serves. ring has no post-quantum key exchange,
    // but the provider that has takes minutes to build. An embedder who wants it installs it first.
    #[allow(deprecated)]
    let _ = rustls::crypto::ring::default_provider().install_default();
}
