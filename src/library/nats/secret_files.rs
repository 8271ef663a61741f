//! The files that `connect!` reads: credentials, certificates and a key. No error shows what they hold.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsRawFd;
use std::path::PathBuf;

use async_nats::ConnectOptions;

use crate::library::io::Subject;
use crate::syntax::{decode, unify_line_ends};
use crate::value::{Error, ErrorKind};

/// Their paths.
pub(super) struct SecretFiles {
    pub(super) credentials: Option<String>,
    pub(super) authorities: Option<String>,
    pub(super) certificate_and_key: Option<(String, String)>,
}

impl SecretFiles {
    /// Also gives files that must stay open for as long as the client lives.
    pub(super) async fn add_to(
        self,
        mut settings: ConnectOptions,
    ) -> Result<(ConnectOptions, Vec<File>), Error> {
        let mut copies = Vec::new();
        if let Some(path) = self.credentials {
            let (text, _) = read(&path).await?;
            // The client wants each line bare, and ended.
            let lines: String = unify_line_ends(&text).lines().flat_map(|line| [line.trim(), "\n"]).collect();
            settings = settings
                .credentials(&lines)
                .map_err(|_| unfit(&path, "it does not hold a user's JWT and seed"))?;
        }
        if let Some(path) = self.authorities {
            settings = settings.add_root_certificates(pem(&path, &mut copies).await?);
        }
        if let Some((certificate, key)) = self.certificate_and_key {
            settings = settings
                .add_client_certificate(pem(&certificate, &mut copies).await?, pem(&key, &mut copies).await?);
        }
        Ok((settings, copies))
    }
}

fn failed(path: &str, cause: &io::Error) -> Error {
    // The contents may have been passed in place of the path.
    let shown = if path.contains('\n') { "a path with line breaks in it" } else { path };
    Subject::new("path", shown).failed(ErrorKind::ReadFailed, "read", cause)
}

fn unfit(path: &str, why: &str) -> Error {
    failed(path, &io::Error::new(io::ErrorKind::InvalidData, why))
}

/// The text, and whether the file is just that in UTF-8.
async fn read(path: &str) -> Result<(String, bool), Error> {
    let bytes = tokio::fs::read(path).await.map_err(|cause| failed(path, &cause))?;
    let text = decode(&bytes).map_err(|_| unfit(path, "it is not text"))?;
    let is_plain = text.as_bytes() == bytes;
    Ok((text, is_plain))
}

/// The client reads a PEM file anew for each connection, which lets certificates be renewed, but only as
/// plain UTF-8. For any other it gets a copy that has no name, so that no key is left lying about.
async fn pem(path: &str, copies: &mut Vec<File>) -> Result<PathBuf, Error> {
    let (text, is_plain) = read(path).await?;
    if !text.contains("-----BEGIN ") {
        return Err(unfit(path, "it is not in PEM format"));
    } else if is_plain {
        return Ok(path.into());
    } else if !cfg!(target_os = "linux") {
        return Err(unfit(path, "it must be saved as UTF-8 without a byte-order mark"));
    }
    let copy = tempfile::tempfile().and_then(|mut copy| copy.write_all(text.as_bytes()).map(|()| copy));
    let copy = copy.map_err(|cause| failed(path, &cause))?;
    let path = format!("/proc/self/fd/{}", copy.as_raw_fd());
    copies.push(copy);
    Ok(path.into())
}
