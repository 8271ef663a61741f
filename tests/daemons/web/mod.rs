//! What a web application needs of HTTP: bytes, files, forms, TLS and WebSockets.
