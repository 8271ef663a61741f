//! Keeping credentials that are written in a program out of the reports that quote it.

use std::sync::LazyLock;

use regex::Regex;

static LOGIN: LazyLock<Regex> = LazyLock::new(|| pattern(r#"(?:nats|tls)://([^\s"]+)@"#));

/// Only beside `connect!`, since elsewhere a `token` is seldom a secret.
static OPTION: LazyLock<Regex> =
    LazyLock::new(|| pattern(r#"\b(?:password|token|nkey)"?:\s*"((?:[^"\\]|\\.)*)""#));

fn pattern(source: &str) -> Regex {
    Regex::new(source).expect("the pattern is well formed")
}

/// `code` with a star for each byte of a credential, so that offsets into it still hold.
pub(super) fn masked(code: &str) -> String {
    let mut masked = code.to_owned();
    for (_, pattern) in
        [("://", &LOGIN), ("connect!", &OPTION)].iter().filter(|(sign, _)| code.contains(sign))
    {
        for secret in pattern.captures_iter(code).filter_map(|found| found.get(1)) {
            masked.replace_range(secret.range(), &"*".repeat(secret.len()));
        }
    }
    masked
}
