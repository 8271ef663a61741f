//! Reading certificates and keys from PEM files. All of this blocks.

use std::io::{self, Read};
use std::path::Path;

use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use crate::library::io::Subject;
use crate::library::io::disk::File;
use crate::syntax::decode;
use crate::value::{Error, ErrorKind};

/// A bundle of every public authority is about 250 KiB.
const MAX_BYTES: u64 = 4 << 20;

#[derive(Clone, PartialEq)]
pub(super) struct PemFile {
    pub(super) path: String,
    bytes: Vec<u8>,
}

impl PemFile {
    pub(super) fn read(path: &str) -> Result<PemFile, Error> {
        let read = || {
            let file = File::open_at_once(Path::new(path))?;
            if !file.metadata()?.is_file() {
                return Err(io::Error::new(io::ErrorKind::InvalidInput, "it is not a plain file"));
            }
            let mut bytes = Vec::new();
            if file.take(MAX_BYTES + 1).read_to_end(&mut bytes)? as u64 > MAX_BYTES {
                return Err(io::Error::new(io::ErrorKind::FileTooLarge, "it is larger than 4 MiB"));
            }
            Ok(PemFile { path: path.into(), bytes })
        };
        read().map_err(|cause| Subject::new("path", path).failed(ErrorKind::ReadFailed, "read", &cause))
    }

    /// There is at least one.
    pub(super) fn certificates(&self) -> Result<Vec<CertificateDer<'static>>, Error> {
        let all: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(self.text()?.as_bytes()).collect();
        all.and_then(|all| if all.is_empty() { Err(pem::Error::NoItemsFound) } else { Ok(all) })
            .map_err(|fault| self.malformed("certificate", &fault))
    }

    pub(super) fn key(&self) -> Result<PrivateKeyDer<'static>, Error> {
        let text = self.text()?;
        if text.contains("BEGIN ENCRYPTED") || text.contains("4,ENCRYPTED") {
            return Err(self
                .unusable("its key is encrypted")
                .hint("`openssl pkey` writes it without a password"));
        }
        PrivateKeyDer::from_pem_slice(text.as_bytes()).map_err(|fault| self.malformed("private key", &fault))
    }

    pub(super) fn unusable(&self, why: &str) -> Error {
        let cause = io::Error::new(io::ErrorKind::InvalidData, why);
        Subject::new("path", &self.path).failed(ErrorKind::ReadFailed, "use", &cause)
    }

    fn text(&self) -> Result<String, Error> {
        decode(&self.bytes).map_err(|_| {
            self.unusable("it is not PEM text")
                .hint("`openssl x509 -inform der` and `openssl pkey` convert DER")
        })
    }

    /// The fault's own words are left out, since they may quote a key.
    fn malformed(&self, noun: &str, fault: &pem::Error) -> Error {
        self.unusable(&match fault {
            pem::Error::NoItemsFound => format!("it has no {noun} in PEM form"),
            pem::Error::MissingSectionEnd { .. } => "it is cut short before an END line".into(),
            _ => "it is not valid PEM".into(),
        })
    }
}
