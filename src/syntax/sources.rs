//! The texts that one engine has read, and the way back from a [`Place`] to a file, line and column.
//!
//! Each text owns one place per byte and one for its end. Texts are never removed, so a place stays
//! valid as long as its engine lives.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use parking_lot::{Mutex, RwLock};

use super::decode::{DecodeError, decode, normalise};
use super::{Diagnostic, extent};
use crate::value::Place;

/// One text, whose lines all end in LF.
#[derive(Debug)]
pub(crate) struct Source {
    name: String,
    text: String,
    start: Place,
    /// Worked out on first use, since most runs never show a place.
    line_starts: OnceLock<Vec<usize>>,
    /// Where each stretch of the text begins, with the name of the definition that it is, if any.
    definitions: Mutex<BTreeMap<Place, Option<String>>>,
}

impl Source {
    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn text(&self) -> &str {
        &self.text
    }

    /// The place of the byte at `offset`, or of the end of the text if that comes first.
    pub(crate) fn place(&self, offset: usize) -> Place {
        Place(self.start.0 + offset.min(self.text.len()) as u32)
    }

    fn end(&self) -> Place {
        self.place(self.text.len())
    }

    /// The number, from 1, and the bytes, less the line end, of the line that holds `offset`.
    pub(super) fn line_at(&self, offset: usize) -> (usize, Range<usize>) {
        let starts = self.line_starts.get_or_init(|| {
            std::iter::once(0).chain(self.text.match_indices('\n').map(|(end, _)| end + 1)).collect()
        });
        let number = starts.partition_point(|&start| start <= offset);
        (number, starts[number - 1]..starts.get(number).map_or(self.text.len(), |next| next - 1))
    }

    pub(super) fn location(&self, offset: usize) -> Location {
        let (line, bytes) = self.line_at(offset);
        Location { file: self.name.clone(), line, column: self.text[bytes.start..offset].chars().count() + 1 }
    }

    /// Records that what begins at `place` is no part of the definition before it.
    pub(super) fn end_definition(&self, place: Place) {
        self.definitions.lock().insert(place, None);
    }
}

/// A place as people write it. Lines and columns count from 1, and columns count characters.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Location {
    pub(crate) file: String,
    pub(crate) line: usize,
    pub(crate) column: usize,
}

impl fmt::Display for Location {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}:{}:{}", self.file, self.line, self.column)
    }
}

/// All the texts of one engine, in the order of their places.
#[derive(Default)]
pub(crate) struct Sources(RwLock<Vec<Arc<Source>>>);

impl Sources {
    pub(super) fn of_one(source: Arc<Source>) -> Sources {
        Sources(RwLock::new(vec![source]))
    }

    pub(crate) fn names(&self) -> Vec<String> {
        self.0.read().iter().map(|source| source.name.clone()).collect()
    }

    pub(crate) fn all(&self) -> Vec<Arc<Source>> {
        self.0.read().clone()
    }

    /// Keeps `text`, less any byte-order mark and with its line ends made LF.
    pub(crate) fn add(&self, name: &str, text: String) -> Result<Arc<Source>, Diagnostic> {
        let normalised = normalise(&text);
        let text = if *normalised == *text { text } else { normalised.into_owned() };
        let mut sources = self.0.write();
        let last = sources.last().map_or(Place::NONE, |source| source.end());
        if u32::try_from(u64::from(last.0) + 1 + text.len() as u64).is_err() {
            let message = format!("`{name}` would take the program's source text past the limit of 4 GiB");
            return Err(
                Diagnostic::new("LimitExceeded", message).hint("load large data as data, not as source")
            );
        }
        let source = Arc::new(Source {
            name: name.to_owned(),
            text,
            start: Place(last.0 + 1),
            line_starts: OnceLock::new(),
            definitions: Mutex::default(),
        });
        sources.push(source.clone());
        Ok(source)
    }

    /// Decodes the contents of a file and keeps the text.
    pub(crate) fn add_bytes(&self, name: &str, bytes: &[u8]) -> Result<Arc<Source>, Diagnostic> {
        match decode(bytes) {
            Ok(text) => self.add(name, text),
            Err(DecodeError { before, message }) => {
                // What could be decoded is kept, so that the report can show the line up to the fault.
                let fault = char::REPLACEMENT_CHARACTER;
                let source = self.add(name, format!("{before}{fault}"))?;
                let place = source.place(source.text.len() - fault.len_utf8());
                Err(Diagnostic::syntax(message).at(place).hint(DecodeError::HINT))
            }
        }
    }

    /// The text that holds `place`, and the offset in it of the character there.
    pub(crate) fn find(&self, place: Place) -> Option<(Arc<Source>, usize)> {
        let sources = self.0.read();
        let source = sources.get(sources.partition_point(|source| source.end() < place))?;
        let offset = place.0.checked_sub(source.start.0)? as usize;
        Some((source.clone(), source.text.floor_char_boundary(offset)))
    }

    pub(crate) fn locate(&self, place: Place) -> Option<Location> {
        self.find(place).map(|(source, offset)| source.location(offset))
    }

    /// The form at `place`, on one line, cut short if it is long, and safe to print.
    pub(crate) fn excerpt(&self, place: Place) -> Option<String> {
        self.find(place).map(|(source, offset)| extent::excerpt(&source, offset))
    }

    /// Records that a top-level definition starts at `key_place`. It lasts until the next one starts.
    pub(crate) fn name_definition(&self, key_place: Place, name: &str) {
        if let Some((source, _)) = self.find(key_place) {
            source.definitions.lock().insert(key_place, Some(name.to_owned()));
        }
    }

    /// The name of the top-level definition that `place` is in.
    pub(crate) fn definition_at(&self, place: Place) -> Option<String> {
        let (source, _) = self.find(place)?;
        source.definitions.lock().range(..=place).next_back()?.1.clone()
    }
}
