//! The texts that one engine has read, and the way back from a [`Place`] to a file, line and column.
//!
//! Each text owns one place per byte and one for its end. A place stays valid as long as its engine
//! lives, unless it is in a file of a program that can be reloaded. Such a text is dropped once nothing holds it,
//! and its places then lead nowhere: they are given out again only when there are no others left.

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
    is_droppable: bool,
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

    pub(crate) fn is_droppable(&self) -> bool {
        self.is_droppable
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

/// All the texts of one engine.
#[derive(Default)]
pub(crate) struct Sources {
    texts: Arc<RwLock<Texts>>,
    /// What has been added through this, if it is [for one version](Self::for_version) of a program.
    version: Option<Mutex<Vec<Arc<Source>>>>,
}

#[derive(Default)]
struct Texts {
    /// In the order of their places.
    all: Vec<Arc<Source>>,
    /// The end of the one that was added last.
    last: Place,
}

impl Texts {
    /// The position in `all` and the first place for a new text of `length` bytes.
    fn room_for(&self, length: usize) -> Option<(usize, Place)> {
        let first_gap_after = |place: Place| {
            let first = self.all.partition_point(|source| source.end() <= place);
            let ends = std::iter::once(place).chain(self.all[first..].iter().map(|source| source.end()));
            let starts = self.all[first..].iter().map(|source| u64::from(source.start.0)).chain([1 << 32]);
            let fits =
                |(_, (end, start)): &(usize, (Place, u64))| u64::from(end.0) + 1 + (length as u64) < *start;
            (first..)
                .zip(ends.zip(starts))
                .find(fits)
                .map(|(position, (end, _))| (position, Place(end.0 + 1)))
        };
        first_gap_after(self.last).or_else(|| first_gap_after(Place::NONE))
    }
}

impl Sources {
    pub(super) fn of_one(source: Arc<Source>) -> Sources {
        Sources {
            texts: Arc::new(RwLock::new(Texts { last: source.end(), all: vec![source] })),
            version: None,
        }
    }

    /// The same texts, for reading one version of a program that can be reloaded. A file that is as it was in an
    /// earlier version keeps its places.
    pub(crate) fn for_version(&self) -> Sources {
        Sources { texts: self.texts.clone(), version: Some(Mutex::default()) }
    }

    /// The texts of the version that this is for.
    pub(crate) fn of_version(&self) -> Vec<Arc<Source>> {
        self.version.as_ref().map(|version| version.lock().clone()).unwrap_or_default()
    }

    /// Drops the texts of all versions that nothing holds.
    pub(crate) fn drop_unused(&self) {
        self.texts.write().all.retain(|source| !source.is_droppable || Arc::strong_count(source) > 1);
    }

    pub(crate) fn names(&self) -> Vec<String> {
        self.texts.read().all.iter().map(|source| source.name.clone()).collect()
    }

    pub(crate) fn all(&self) -> Vec<Arc<Source>> {
        self.texts.read().all.clone()
    }

    /// Keeps `text`, less any byte-order mark and with its line ends made LF.
    pub(crate) fn add(&self, name: &str, text: String) -> Result<Arc<Source>, Diagnostic> {
        let normalised = normalise(&text);
        let text = if *normalised == *text { text } else { normalised.into_owned() };
        let source = match self.unchanged(name, &text) {
            Some(source) => source,
            None => self.add_new(name, text)?,
        };
        self.version.iter().for_each(|version| version.lock().push(source.clone()));
        Ok(source)
    }

    fn unchanged(&self, name: &str, text: &str) -> Option<Arc<Source>> {
        let is_same =
            |source: &&Arc<Source>| source.is_droppable && source.name == name && source.text == text;
        self.version.as_ref().and_then(|_| self.texts.read().all.iter().find(is_same).cloned())
    }

    fn add_new(&self, name: &str, text: String) -> Result<Arc<Source>, Diagnostic> {
        let mut texts = self.texts.write();
        let Some((position, start)) = texts.room_for(text.len()) else {
            let message = format!("`{name}` would take the program's source text past the limit of 4 GiB");
            return Err(
                Diagnostic::new("LimitExceeded", message).hint("load large data as data, not as source")
            );
        };
        let source = Arc::new(Source {
            name: name.to_owned(),
            text,
            start,
            is_droppable: self.version.is_some(),
            line_starts: OnceLock::new(),
            definitions: Mutex::default(),
        });
        texts.last = source.end();
        texts.all.insert(position, source.clone());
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
        let sources = &self.texts.read().all;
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_places_of_a_dropped_text_are_used_again_only_when_no_others_are_left() {
        let sources = Sources::default();
        let add = |text: &str| sources.for_version().add("file", text.to_owned()).unwrap();
        let (dropped, held) = (add("the first").place(0), add("held"));
        sources.drop_unused();
        assert!(add("next").place(0) > held.end());
        assert!(sources.find(dropped).is_none());

        sources.texts.write().last = Place(u32::MAX - 3);
        assert_eq!(add("fits").place(0), dropped);
        assert!(add("is too long for the gap").place(0) > held.end());
        assert_eq!(sources.find(held.place(1)).unwrap().0.text(), "held");
    }
}
