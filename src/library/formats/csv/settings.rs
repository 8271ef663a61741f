//! The options for reading CSV, and those that writing shares.

use encoding_rs::Encoding;
use hashbrown::HashSet;

use crate::library::formats::charsets;
use crate::library::io::records::OnError;
use crate::library::support::options::Options;
use crate::value::{Error, MAX_STRING_BYTES, Text, Value};

/// The longest record, unless an option says otherwise. It stops an unclosed quote from taking in a whole file.
const DEFAULT_MAX_RECORD_BYTES: usize = 16 << 20;

pub(super) struct Settings {
    pub(super) charset: Option<&'static Encoding>,
    pub(super) delimiter: Option<u8>,
    pub(super) skipped_lines: usize,
    pub(super) has_header: bool,
    /// Whether `has_header` is more than the default.
    pub(super) is_header_said: bool,
    pub(super) on_error: OnError,
    pub(super) columns: Option<Vec<Text>>,
    pub(super) is_ragged: bool,
    pub(super) has_quotes: bool,
    pub(super) trims: bool,
    pub(super) has_formulas: bool,
    pub(super) max_record_bytes: usize,
}

/// Those that `parse` and `rows!` share.
pub(super) const READING_OPTIONS: &[&str] = &[
    "delimiter",
    "skip",
    "header",
    "columns",
    "ragged",
    "trim",
    "quotes",
    "formulas",
    "charset",
    "max-record-bytes",
    "on-error",
];

impl Settings {
    pub(super) fn of(options: &Options) -> Result<Settings, Error> {
        let max_record_bytes = options.whole("max-record-bytes", 1..=MAX_STRING_BYTES)?;
        Ok(Settings {
            charset: options.get("charset", charsets::WANTED, |name| charsets::named(name.as_str()?))?,
            delimiter: delimiter(options)?,
            skipped_lines: options.whole("skip", 0..=usize::MAX)?.unwrap_or(0),
            has_header: options.boolean("header")?.unwrap_or(true),
            is_header_said: options.value("header").is_some(),
            on_error: OnError::of(options)?,
            columns: columns(options)?,
            is_ragged: options.boolean("ragged")?.unwrap_or(false),
            has_quotes: options.boolean("quotes")?.unwrap_or(true),
            trims: options.boolean("trim")?.unwrap_or(false),
            has_formulas: options.boolean("formulas")?.unwrap_or(false),
            max_record_bytes: max_record_bytes.unwrap_or(DEFAULT_MAX_RECORD_BYTES),
        })
    }
}

pub(super) fn as_delimiter(text: &str) -> Option<u8> {
    match *text.as_bytes() {
        [byte] if !b"\"\r\n".contains(&byte) => Some(byte),
        _ => None,
    }
}

pub(super) fn delimiter(options: &Options) -> Result<Option<u8>, Error> {
    let wanted = "one ASCII character, other than a quote or a line end,";
    options.get("delimiter", wanted, |given| as_delimiter(given.as_str()?))
}

pub(super) fn columns(options: &Options) -> Result<Option<Vec<Text>>, Error> {
    options.get("columns", "an array of one or more different strings", |given: &Value| {
        let names: Vec<Text> = given.as_array()?.iter().map(Text::of).collect::<Option<_>>()?;
        Some(names).filter(|names| !names.is_empty() && repeated(names).is_none())
    })
}

pub(super) fn repeated(names: &[Text]) -> Option<&Text> {
    let mut seen = HashSet::new();
    names.iter().find(|name| !seen.insert(name.as_str()))
}
