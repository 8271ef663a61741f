//! Values as text.

use hashbrown::HashSet;

use super::containers::Container;
use super::errors::object;
use super::instances::data_of;
use super::resource;
use super::streams::{Stream, asked_for};
use super::strings::check_size;
use super::traces::name_of_function;
use super::types::type_of;
use crate::value::print::least_length;
use crate::value::{Text, Value, View, to_json};
use crate::vm::NativeResult;

const PREVIEW_CHARACTERS: usize = 60;

/// What is still to be written.
enum Piece {
    Value(Value),
    Key(Text),
    Punctuation(&'static str),
    /// The end of the instance with this identity.
    End(usize),
}

#[derive(Default)]
struct Display {
    text: String,
    /// The next is last.
    waiting: Vec<Piece>,
    /// The instances that have begun and not ended. One may hold itself.
    open: HashSet<usize>,
    /// The characters that are wanted, if not all.
    limit: Option<usize>,
    /// Whether to leave out what streams and containers hold.
    is_shallow: bool,
}

pub(super) fn display(value: &Value) -> NativeResult<String> {
    let mut display = Display::default();
    display.write(value)?;
    Ok(display.text)
}

/// The start of a value's [`display`], for a sentence. It costs little, and takes no lock that the caller may hold.
pub(in crate::guest::kenpali) fn preview(value: &Value) -> String {
    Display { is_shallow: true, ..Display::default() }.start_of(value, PREVIEW_CHARACTERS)
}

/// The first so many characters of a value's [`display`].
pub(in crate::guest::kenpali) fn abridged(value: &Value, characters: usize) -> String {
    Display::default().start_of(value, characters)
}

impl Display {
    fn start_of(mut self, value: &Value, characters: usize) -> String {
        self.limit = Some(characters);
        let is_whole = self.write(value).is_ok() && self.text.chars().nth(characters).is_none();
        self.text.chars().take(characters).chain((!is_whole).then_some('…')).collect()
    }

    fn write(&mut self, value: &Value) -> NativeResult<()> {
        let enough = self.limit.map_or(usize::MAX, |limit| (limit + 1) * char::MAX.len_utf8());
        self.add(value.clone())?;
        while let Some(piece) = self.waiting.pop().filter(|_| self.text.len() < enough) {
            match piece {
                Piece::Punctuation(marks) => self.text.push_str(marks),
                Piece::Key(key) => self.text.extend([key_text(&self.wanted_of(key))?.as_str(), ": "]),
                Piece::Value(value) => self.begin(&value)?,
                Piece::End(identity) => drop(self.open.remove(&identity)),
            }
            check_size(self.text.len())?;
        }
        Ok(())
    }

    /// Enough of `text` to pass the limit.
    fn wanted_of(&self, text: Text) -> Text {
        let end = self.limit.and_then(|limit| text.as_str().char_indices().nth(limit + 1));
        end.map(|(end, _)| text.as_str()[..end].into()).unwrap_or(text)
    }

    /// Makes `value` the next piece, unless the parts that it shares make it too long.
    fn add(&mut self, value: Value) -> NativeResult<()> {
        let length = if self.limit.is_some() { Some(0) } else { least_length(&value) };
        let length = length.and_then(|length| length.try_into().ok()).unwrap_or(usize::MAX);
        self.waiting.push(Piece::Value(value));
        check_size(self.text.len().saturating_add(length))
    }

    fn begin(&mut self, value: &Value) -> NativeResult<()> {
        match value.view() {
            View::Array(array) => self.open(["[", "]"], array.iter().map(|part| (None, part))),
            View::Object(object) => self.open(["{", "}"], object.iter().map(|(key, part)| (Some(key), part))),
            View::Null | View::Boolean(_) => self.text.push_str(&to_json(value)?),
            _ if let Some(text) = Text::of(value) => {
                self.text.push_str(&to_json(self.wanted_of(text).as_value())?)
            }
            View::Handle(handle) => self.begin_instance(value, handle.identity())?,
            _ if let Some(number) = value.as_double() => {
                self.text.push_str(ryu_js::Buffer::new().format(number))
            }
            _ if type_of(value) == "Function" => {
                self.text.push_str("Function ");
                let name = name_of_function(value).unwrap_or_else(|| "$anonymous".into());
                self.add(object([("name", name)]).into())?;
            }
            _ => self.text.extend([type_of(value), " {}"]),
        }
        Ok(())
    }

    fn begin_instance(&mut self, instance: &Value, identity: usize) -> NativeResult<()> {
        let is_stream = resource::<Stream>(instance).is_some();
        self.text.extend([type_of(instance), " "]);
        if (self.is_shallow && data_of(instance).is_none()) || !self.open.insert(identity) {
            self.text.push_str(if is_stream { "[...]" } else { "{...}" });
            return Ok(());
        }
        self.waiting.push(Piece::End(identity));
        if !is_stream {
            let shown = resource(instance).map(Container::shown).or_else(|| data_of(instance).cloned());
            return self.add(shown.unwrap_or_default().into());
        }
        let (elements, is_whole) = asked_for(instance);
        // Adding the array checks its size. It is then written with another end.
        self.add(elements.clone().into())?;
        self.waiting.pop();
        self.open(["[", if is_whole { "]" } else { "...]" }], elements.iter().map(|part| (None, part)));
        Ok(())
    }

    /// Adds the pieces of a container.
    fn open<'a>(
        &mut self,
        [opener, closer]: [&'static str; 2],
        parts: impl Iterator<Item = (Option<&'a Text>, &'a Value)>,
    ) {
        let start = self.waiting.len();
        self.waiting.push(Piece::Punctuation(opener));
        for (position, (key, part)) in parts.take(self.limit.unwrap_or(usize::MAX)).enumerate() {
            self.waiting.extend((position > 0).then_some(Piece::Punctuation(", ")));
            self.waiting.extend(key.cloned().map(Piece::Key).into_iter().chain([Piece::Value(part.clone())]));
        }
        self.waiting.push(Piece::Punctuation(closer));
        self.waiting[start..].reverse();
    }
}

/// A key that is a name goes without quotes.
pub(super) fn key_text(key: &Text) -> NativeResult<Text> {
    let is_name = key.as_str().starts_with(|first: char| first.is_ascii_alphabetic())
        && key.as_str().bytes().all(|byte| byte.is_ascii_alphanumeric());
    Ok(if is_name { key.clone() } else { to_json(key.as_value())?.into() })
}
