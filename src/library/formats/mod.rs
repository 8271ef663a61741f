//! Data as other programs write it: encodings, URLs, CSV, TOML and YAML.

pub(super) mod csv;
