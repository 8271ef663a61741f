//! `jaspr.http.files`, and opening a file within a folder.
//!
//! Invariant: nothing outside the folder is opened. Each name is opened from the descriptor of the directory before
//! it, and the system follows no symbolic link, so a rename at any moment cannot lead elsewhere.

use std::ffi::OsString;
use std::io;
use std::path::{Component, Path};

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use rustix::io::Errno;

use crate::library::io::Subject;
use crate::library::io::disk::{self, File};
use crate::library::io::file::blocking;
use crate::library::support::data::record;
use crate::library::support::descriptors::MAX_LINKS;
use crate::library::support::file_access::check_file_access;
use crate::value::{ErrorKind, Value};
use crate::vm::{Call, NativeResult};

const FILES: &str = "jaspr.http.files";

const INDEX: &str = "index.html";

/// Whether there is no such file to send. A name with NUL in it is invalid, and a socket is `NXIO`.
pub(super) fn is_absence(cause: &io::Error) -> bool {
    let number = Errno::from_io_error(cause);
    cause.kind() == io::ErrorKind::InvalidInput
        || matches!(
            number,
            Some(Errno::NOENT | Errno::NOTDIR | Errno::NAMETOOLONG | Errno::LOOP | Errno::NXIO)
        )
}

/// None if there is no such thing, or it is hidden or outside. It blocks.
pub(super) fn open_within(folder: &str, path: &str) -> io::Result<Option<File>> {
    let root = File::open_directory(Path::new(folder))?;
    let is_hidden = |name: &str| name.starts_with('.') && name != ".well-known";
    if path.contains(['\\', '\0']) || path.split('/').any(is_hidden) {
        return Ok(None);
    }
    // The names still to open, with the next one last, and what has been opened on the way here.
    let mut names: Vec<OsString> = path.rsplit('/').filter(|name| !name.is_empty()).map(Into::into).collect();
    let (mut trail, mut links) = (Vec::new(), 0);
    while let Some(name) = names.pop() {
        if name == ".." {
            match trail.pop() {
                Some(_) => continue,
                None => return Ok(None),
            }
        }
        let directory = trail.last().unwrap_or(&root);
        let cause = match directory.open_entry(&name) {
            Ok(opened) => {
                trail.push(opened);
                continue;
            }
            Err(cause) => cause,
        };
        let Some(target) = directory.link_target(&name) else {
            return if is_absence(&cause) { Ok(None) } else { Err(cause) };
        };
        let mut target = target.as_path();
        if target.is_absolute() {
            let Ok(within) = target.strip_prefix(disk::canonical_directory(Path::new(folder))?) else {
                return Ok(None);
            };
            (target, trail) = (within, Vec::new());
        }
        links += 1;
        if links > MAX_LINKS {
            return Ok(None);
        }
        names.extend(
            target.components().rev().filter(|it| *it != Component::CurDir).map(|it| it.as_os_str().into()),
        );
    }
    Ok(Some(trail.pop().unwrap_or(root)))
}

/// Gives its argument, if that can be the folder of a handler.
pub(super) fn check(call: &mut Call) -> NativeResult {
    let folder = call.value(0)?;
    if folder.as_str().is_none_or(str::is_empty) {
        let why = format!("`{FILES}` expected the path of a folder, found {}", folder.describe());
        return Err(ErrorKind::BadArgs.because(why).into());
    }
    check_file_access(call.world(), FILES, "folder")?;
    Ok(folder.clone())
}

/// `(%find-file! folder request)` gives the response. That names the file, which is opened anew as it is sent.
pub(super) fn find(call: &mut Call) -> NativeResult {
    let (folder, request) = (check(call)?, call.value(1)?);
    let field =
        |key| request.as_object().and_then(|fields| fields.get_str(key)).map(|value| call.resolve(value));
    let (method, query) = (field("method").transpose()?, field("query").transpose()?.cloned());
    let Some(path) = field("path").transpose()?.and_then(Value::as_str).map(String::from) else {
        let why = format!("the handler that `{FILES}` gave expected a request, found {}", request.describe());
        return Err(ErrorKind::BadArgs.because(why).into());
    };
    let is_reading = method.is_none_or(|method| matches!(method.as_str(), Some("GET" | "HEAD")));
    call.check_not_cancelled()?;
    Err(call.wait_outside(blocking(move || {
        let name = folder.as_str().unwrap_or_default();
        let found = look_up(name, &path).map_err(|cause| {
            let path =
                if disk::is_directory(Path::new(name)) { format!("{name}{path}") } else { name.into() };
            Subject::new("path", path).failed(ErrorKind::ReadFailed, "read", &cause)
        })?;
        let bare = |status: i64, header, value: &str| {
            record([("status", status.into()), ("headers", record([(header, value.into())]))])
        };
        Ok(match found {
            Found::Nothing => record([("status", 404_i64.into()), ("body", "Not Found\n".into())]),
            _ if !is_reading => bare(405, "allow", "GET, HEAD"),
            Found::Directory => bare(301, "location", &with_slash(&path, query.as_ref())),
            Found::File(file) => record([("file", file.into()), ("folder", folder)]),
        })
    })))
}

enum Found {
    Nothing,
    File(String),
    /// One that has an index, whose relative links work only if the path ends with a slash.
    Directory,
}

fn look_up(folder: &str, path: &str) -> io::Result<Found> {
    let is_file = |path: &str| match open_within(folder, path)? {
        Some(opened) => opened.metadata().map(|metadata| metadata.is_file()),
        None => Ok(false),
    };
    let names_directory = path.is_empty() || path.ends_with('/');
    let index = format!("{}/{INDEX}", path.trim_end_matches('/'));
    Ok(match names_directory {
        false if is_file(path)? => Found::File(path.into()),
        false if is_file(&index)? => Found::Directory,
        true if is_file(&index)? => Found::File(index),
        _ => Found::Nothing,
    })
}

/// It is relative, so it is right under any prefix, and cannot name another host.
fn with_slash(path: &str, query: Option<&Value>) -> String {
    const ESCAPED: &percent_encoding::AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');
    let name = utf8_percent_encode(path.rsplit('/').next().unwrap_or_default(), ESCAPED);
    let pairs = query.and_then(Value::as_object).into_iter().flat_map(|query| query.iter());
    let pairs = pairs.filter_map(|(name, value)| Some((name.as_str(), value.as_str()?)));
    match form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish() {
        query if query.is_empty() => format!("./{name}/"),
        query => format!("./{name}/?{query}"),
    }
}
