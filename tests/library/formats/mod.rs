//! Modules that compute: encodings, hashes, URLs, zones, CSV, configuration and metrics.
