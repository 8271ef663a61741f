//! The guest languages.

#[path = "../common/mod.rs"]
mod common;

#[cfg(all(feature = "glisp", feature = "guira", feature = "jspr", feature = "kenpali"))]
mod commands;
#[cfg(feature = "glisp")]
mod glisp;
#[cfg(feature = "guira")]
mod guira;
#[cfg(feature = "jspr")]
mod jspr;
#[cfg(feature = "kenpali")]
mod kenpali;
#[cfg(feature = "kenpali")]
mod kenpali_code;
#[cfg(feature = "kenpali")]
mod kenpali_library;
#[cfg(feature = "kenpali")]
mod kenpali_slips;
#[cfg(all(feature = "glisp", feature = "guira", feature = "jspr", feature = "kenpali"))]
mod reports;
