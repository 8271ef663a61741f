//! Modules that compute: encodings, hashes, URLs, zones, CSV and configuration.

#[cfg(feature = "zones")]
mod cron;
#[cfg(feature = "formats")]
mod csv;
#[cfg(all(feature = "crypto", feature = "formats"))]
mod large;

use std::path::Path;

use crate::common::cases::assert_cases_hold;

#[track_caller]
fn assert_hold(cases: &str) {
    assert_cases_hold(cases, Path::new("."), &[]);
}

#[test]
fn bits_numerals_and_padding() {
    assert_hold(include_str!("text.cases"));
}

#[cfg(all(feature = "crypto", feature = "formats"))]
#[test]
fn encodings_and_hashes() {
    assert_hold(include_str!("encoding.cases"));
}

#[cfg(feature = "formats")]
#[test]
fn urls() {
    assert_hold(include_str!("url.cases"));
}

#[cfg(feature = "zones")]
#[test]
fn zones() {
    assert_hold(include_str!("zones.cases"));
}

#[cfg(feature = "formats")]
#[test]
fn tables() {
    assert_hold(include_str!("csv.cases"));
}

#[cfg(feature = "formats")]
#[test]
fn configuration() {
    assert_hold(include_str!("config.cases"));
}
