//! From `file:` URIs to paths, and back.

use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

use lsp_types::Uri;

fn escaped(bytes: &[u8], kept: &[u8]) -> String {
    let spell = |&byte: &u8| match byte.is_ascii_alphanumeric() || kept.contains(&byte) {
        true => char::from(byte).to_string(),
        false => format!("%{byte:02X}"),
    };
    bytes.iter().map(spell).collect()
}

/// Some editors leave characters such as `[` in a path, where a URI may not have them.
pub(super) fn mended(uri: &str) -> String {
    if uri.parse::<Uri>().is_ok() { uri.to_owned() } else { escaped(uri.as_bytes(), b"-._~/:@!$&'()*+,;=%") }
}

/// None unless it names a file of this machine.
pub(super) fn path_of(uri: &Uri) -> Option<PathBuf> {
    let is_local = uri.authority().is_none_or(|authority| matches!(authority.as_str(), "" | "localhost"));
    let is_file = uri.scheme().is_some_and(|scheme| scheme.eq_lowercase("file"));
    let path = PathBuf::from(OsString::from_vec(uri.path().as_estr().decode().into_bytes().into_owned()));
    (is_file && is_local && path.is_absolute()).then_some(path)
}

pub(super) fn of_path(path: &Path) -> Option<Uri> {
    format!("file://{}", escaped(path.as_os_str().as_bytes(), b"-._~/")).parse().ok()
}
