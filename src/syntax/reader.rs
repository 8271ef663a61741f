//! The reader: from tokens to a value.
//!
//! Forms that are still open wait on a stack of [`Frame`]s, never on the native stack. Their finished
//! parts wait on two shared stacks, one of values and one of keys, so that each array and object is
//! allocated once, at its final size.
//!
//! A file is read as if it were an object without braces. If that turns out to hold a single form and no
//! colon, the form is the file's value.

use std::collections::HashMap;

use unicode_normalization::UnicodeNormalization;

use super::characters::{Prefix, Shape, is_reserved};
use super::decode::normalise;
use super::lexer::{Kind, Lexer, Segment, Token};
use super::{Diagnostic, Source};
use crate::value::{Array, Object, Place, Text, Value, number};

/// The language's limit on nesting in source, which bounds the work of everything that walks code.
pub(super) const MAX_NESTING: usize = 1000;

/// A key that one object gives twice. The later entry's value is the one that is kept.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Duplicate {
    pub(crate) key: String,
    pub(crate) overridden: Place,
    pub(crate) place: Place,
}

/// The one form in `source`. Its arrays, strings and keys carry their places.
pub(crate) fn read(source: &Source) -> Result<Value, Diagnostic> {
    read_noting_duplicates(source).map(|(form, _)| form)
}

/// Like [`read`], and also gives the keys that were repeated, in the order of the text.
pub(crate) fn read_noting_duplicates(source: &Source) -> Result<(Value, Vec<Duplicate>), Diagnostic> {
    Reader::new(source.text(), &[Segment { offset: 0, place: source.place(0) }]).file(&[])
}

/// Like [`read`], but the form carries no places.
pub(crate) fn read_plain(text: &str) -> Result<Value, Diagnostic> {
    Reader::new(&normalise(text), &[]).file(&[]).map(|(form, _)| form)
}

/// A form that has begun and not yet ended.
struct Frame {
    role: Role,
    start: usize,
    /// Nothing for a prefix that ends with its form.
    closer: Option<char>,
    /// Whether a quoted string here is also quoted in the Lisp sense.
    in_parentheses: bool,
    /// Where this form's parts begin on the shared stacks.
    first_value: usize,
    first_key: usize,
    commas: Commas,
}

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Array,
    Object,
    Prefix(Prefix),
}

/// Checks that the items of a form have all of their commas or none.
#[derive(Default)]
struct Commas {
    /// Whether the form uses commas, once its first gap has shown it.
    in_use: Option<bool>,
    is_after_item: bool,
}

impl Commas {
    const MIXED_HINT: &str = "put a comma between every two items, or leave all the commas out";

    fn item(&mut self, lexer: &Lexer, offset: usize) -> Result<(), Diagnostic> {
        if std::mem::replace(&mut self.is_after_item, true) && *self.in_use.get_or_insert(false) {
            let message = "expected a comma before this item, as the items before it have commas";
            return Err(lexer.error(offset, message).hint(Commas::MIXED_HINT));
        }
        Ok(())
    }

    fn comma(&mut self, lexer: &Lexer, offset: usize) -> Result<(), Diagnostic> {
        if !std::mem::take(&mut self.is_after_item) {
            return Err(lexer.error(offset, "expected an item before this comma").hint("remove the comma"));
        }
        if !*self.in_use.get_or_insert(true) {
            return Err(lexer
                .error(offset, "found a comma after items that have none")
                .hint(Commas::MIXED_HINT));
        }
        Ok(())
    }
}

pub(super) struct Reader<'text> {
    pub(super) lexer: Lexer<'text>,
    frames: Vec<Frame>,
    values: Vec<Value>,
    keys: Vec<Text>,
    duplicates: Vec<Duplicate>,
    /// The levels of nesting that have no frame: one inside an object without braces.
    outer_levels: usize,
}

impl<'text> Reader<'text> {
    pub(super) fn new(text: &'text str, segments: &'text [Segment]) -> Reader<'text> {
        Reader {
            lexer: Lexer::new(text, segments),
            frames: Vec::new(),
            values: Vec::new(),
            keys: Vec::new(),
            duplicates: Vec::new(),
            outer_levels: 0,
        }
    }

    /// Reads the whole text. Top-level entries may change their use of commas at each of `block_starts`.
    pub(super) fn file(mut self, block_starts: &[usize]) -> Result<(Value, Vec<Duplicate>), Diagnostic> {
        if self.lexer.eat("#!") {
            self.lexer.skip_line();
        }
        let first = self.lexer.next()?;
        let form = match first.kind {
            Kind::Word(_) | Kind::Quoted(_) if !self.is_at_end()? => self.bare_object(first, block_starts)?,
            _ => self.form(first)?,
        };
        let extra = self.lexer.next()?;
        if !matches!(extra.kind, Kind::End) {
            return Err(self.after_the_form(&extra));
        }
        self.duplicates.sort_by_key(|duplicate| duplicate.place);
        Ok((form, self.duplicates))
    }

    pub(super) fn is_at_end(&mut self) -> Result<bool, Diagnostic> {
        self.lexer.skip_blanks_until(|_| false)?;
        Ok(self.lexer.rest().is_empty())
    }

    /// The top-level object whose braces were left out, from its first key to the end of the text.
    fn bare_object(&mut self, first: Token<'text>, block_starts: &[usize]) -> Result<Value, Diagnostic> {
        self.outer_levels = 1;
        let mut commas = Commas::default();
        let mut block = 0;
        // Until a colon shows that this is an object, the fault is that something follows the first form.
        let mut unless_object = None;
        let mut has_colon = false;
        let mut token = first;
        loop {
            let outcome = match token.kind {
                Kind::End if has_colon => return Ok(self.finish_object(0, 0)),
                Kind::End => Err(self.misplaced(&token)),
                Kind::Comma => commas.comma(&self.lexer, token.start),
                _ => {
                    let this_block = block_starts.partition_point(|&start| start <= token.start);
                    if std::mem::replace(&mut block, this_block) != this_block {
                        commas = Commas::default();
                    }
                    commas.item(&self.lexer, token.start)
                }
            };
            token = match outcome.and_then(|()| self.bare_step(token, &mut has_colon)) {
                Ok(next) => next,
                Err(error) => return Err(unless_object.filter(|_| !has_colon).unwrap_or(error)),
            };
            if !has_colon && unless_object.is_none() {
                unless_object = Some(self.after_the_form(&token));
            }
        }
    }

    /// Reads the comma or the top-level entry that starts with `token`, and gives the token after it.
    fn bare_step(&mut self, token: Token<'text>, has_colon: &mut bool) -> Result<Token<'text>, Diagnostic> {
        if matches!(token.kind, Kind::Comma) {
            return self.lexer.next();
        }
        let (next, needs_value) = self.key(token, false)?;
        if !needs_value {
            return Ok(next);
        }
        *has_colon = true;
        let value = self.form(next)?;
        self.values.push(value);
        self.lexer.next()
    }

    /// Reads the form that starts with `token`, and nothing after it.
    pub(super) fn form(&mut self, mut token: Token<'text>) -> Result<Value, Diagnostic> {
        loop {
            let mut finished = None;
            let is_between_items = self.is_between_items();
            let in_parentheses = self.frames.last().is_some_and(|frame| frame.in_parentheses);
            match (&token.kind, self.frames.last_mut()) {
                (Kind::Close(closer), Some(frame)) if is_between_items && frame.closer == Some(*closer) => {
                    finished = self.frames.pop().map(|frame| self.finish(&frame));
                }
                (Kind::Comma, Some(frame)) if is_between_items && !matches!(frame.role, Role::Prefix(_)) => {
                    frame.commas.comma(&self.lexer, token.start)?;
                }
                (Kind::Close(_) | Kind::Comma | Kind::Colon | Kind::End, _) => {
                    return Err(self.misplaced(&token));
                }
                (_, Some(frame)) if is_between_items && frame.role == Role::Object => {
                    frame.commas.item(&self.lexer, token.start)?;
                    (token, _) = self.key(token, in_parentheses)?;
                    continue;
                }
                (_, Some(frame)) if is_between_items && frame.role == Role::Array => {
                    frame.commas.item(&self.lexer, token.start)?;
                    finished = self.begin(&token, in_parentheses)?;
                }
                (_, Some(_)) if is_between_items => return Err(self.misplaced(&token)),
                _ => finished = self.begin(&token, in_parentheses)?,
            }
            while let Some(value) = finished {
                if self.frames.is_empty() {
                    return Ok(value);
                }
                self.values.push(value);
                finished =
                    self.frames.pop_if(|frame| frame.closer.is_none()).map(|frame| self.finish(&frame));
            }
            token = self.lexer.next()?;
        }
    }

    /// Whether the innermost open form could end here: no key or prefix of it is waiting for a value.
    fn is_between_items(&self) -> bool {
        self.frames.last().is_some_and(|frame| match frame.role {
            Role::Array => true,
            Role::Object => self.keys.len() - frame.first_key == self.values.len() - frame.first_value,
            Role::Prefix(_) => self.values.len() > frame.first_value,
        })
    }

    /// Begins the form that starts with `token`, and gives its value if the token is all of it.
    fn begin(&mut self, token: &Token, in_parentheses: bool) -> Result<Option<Value>, Diagnostic> {
        let (role, closer, in_parentheses) = match token.kind {
            Kind::Open(Shape::Curly, closer) => (Role::Object, Some(closer), in_parentheses),
            Kind::Open(shape, closer) => (Role::Array, Some(closer), shape == Shape::Round),
            Kind::OpenPrefix(prefix, closer) => (Role::Prefix(prefix), Some(closer), in_parentheses),
            Kind::Prefix(prefix) => (Role::Prefix(prefix), None, in_parentheses),
            _ => return self.atom(token, in_parentheses).map(Some),
        };
        if self.frames.len() + self.outer_levels >= MAX_NESTING {
            let error =
                self.lexer.error(token.start, format!("forms are nested more than {MAX_NESTING} deep"));
            return Err(
                error.hint("give the inner parts names of their own, or look for missing closing brackets")
            );
        }
        self.frames.push(Frame {
            role,
            start: token.start,
            closer,
            in_parentheses,
            first_value: self.values.len(),
            first_key: self.keys.len(),
            commas: Commas::default(),
        });
        Ok(None)
    }

    fn atom(&self, token: &Token, in_parentheses: bool) -> Result<Value, Diagnostic> {
        match token.kind {
            Kind::Word("null") => return Ok(Value::Null),
            Kind::Word("true") => return Ok(Value::True),
            Kind::Word("false") => return Ok(Value::False),
            Kind::Word(word) => {
                if let Some(number) = self.number(word, token.start)? {
                    return Ok(number);
                }
            }
            _ => {}
        }
        let string = self.text(token).ok_or_else(|| self.misplaced(token))?.into();
        let is_quoted = in_parentheses && matches!(token.kind, Kind::Quoted(_));
        Ok(if is_quoted { self.prefixed(Prefix::Quote, string, token.start) } else { string })
    }

    fn number(&self, word: &str, start: usize) -> Result<Option<Value>, Diagnostic> {
        match number::parse(word) {
            Ok(number) => Ok(Some(number)),
            Err(number::ParseError::NotANumber) => Ok(None),
            Err(number::ParseError::TooLarge) => {
                let error = self.lexer.error(start, "this number is too large: the largest is about 1.8e308");
                Err(error.hint("put it in quotes if it is meant as text"))
            }
        }
    }

    /// The characters of a word or a quoted string, with their place.
    fn text(&self, token: &Token) -> Option<Text> {
        let text = match &token.kind {
            Kind::Word(word) if word.is_ascii() => Text::from(*word),
            Kind::Word(word) => Text::from(word.nfkc().collect::<String>()),
            Kind::Quoted(string) => Text::from(&**string),
            _ => return None,
        };
        let place = self.lexer.place(token.start);
        Some(if place.is_known() { text.annotated(place, None) } else { text })
    }

    /// Reads a key and its colon, or a key that is its own value. Gives the token after that, and whether
    /// the entry still needs its value.
    fn key(&mut self, token: Token<'text>, in_parentheses: bool) -> Result<(Token<'text>, bool), Diagnostic> {
        let key = self.text(&token).ok_or_else(|| self.not_a_key(&token))?;
        self.keys.push(key);
        let next = self.lexer.next()?;
        if matches!(next.kind, Kind::Colon) {
            return Ok((self.lexer.next()?, true));
        }
        self.values.push(self.atom(&token, in_parentheses)?);
        Ok((next, false))
    }

    fn finish(&mut self, frame: &Frame) -> Value {
        match frame.role {
            Role::Array => {
                let array = Array::take_from(&mut self.values[frame.first_value..]);
                self.values.truncate(frame.first_value);
                self.placed(array, frame.start)
            }
            Role::Object => self.finish_object(frame.first_key, frame.first_value),
            Role::Prefix(prefix) => {
                let form = self.values.pop().unwrap_or_default();
                self.prefixed(prefix, form, frame.start)
            }
        }
    }

    fn finish_object(&mut self, first_key: usize, first_value: usize) -> Value {
        let keys = &self.keys[first_key..];
        let object: Object = keys.iter().cloned().zip(self.values.drain(first_value..)).collect();
        if object.len() < keys.len() {
            let mut latest = HashMap::new();
            for key in keys {
                if let Some(overridden) = latest.insert(key.as_str(), key.place()) {
                    self.duplicates.push(Duplicate { key: key.to_string(), overridden, place: key.place() });
                }
            }
        }
        self.keys.truncate(first_key);
        object.into()
    }

    fn prefixed(&self, prefix: Prefix, form: Value, start: usize) -> Value {
        let head = Text::from(prefix.head()).annotated(self.lexer.place(start), None);
        self.placed(Array::take_from(&mut [head.into(), form]), start)
    }

    fn placed(&self, array: Array, start: usize) -> Value {
        let place = self.lexer.place(start);
        if place.is_known() { array.with_place(place) } else { array }.into()
    }
}

/// The wording of syntax errors.
impl Reader<'_> {
    fn describe(&self, token: &Token) -> String {
        match token.kind {
            Kind::End => "the end of the text".to_owned(),
            Kind::Word(_) | Kind::Quoted(_) => "another form".to_owned(),
            _ => format!("`{}`", self.lexer.character_at(token.start)),
        }
    }

    /// The error for a token that cannot come where it does.
    #[cold]
    fn misplaced(&self, token: &Token) -> Diagnostic {
        let (lexer, found) = (&self.lexer, self.describe(token));
        let is_end = matches!(token.kind, Kind::End);
        let frame = self.frames.last();
        let error = match (&token.kind, frame) {
            (_, Some(&Frame { role: Role::Prefix(_), start, .. })) if !self.is_between_items() => {
                let prefix = lexer.character_at(start);
                lexer
                    .error(start, format!("expected a form after the prefix {prefix}, found {found}"))
                    .hint("a prefix applies to the one form that follows it; strings go in double quotes")
            }
            (Kind::Colon, Some(&Frame { role: Role::Array, start, closer: Some(closer), .. }))
                if self.follows_first_word_of_line(token) =>
            {
                self.never_closed(start, closer)
                    .related(lexer.place(token.start), "an entry cannot be in an array")
            }
            (Kind::Colon, _) => lexer
                .error(token.start, "found a colon that does not follow the key of an object")
                .hint("entries go in braces, as in `{key: value}`, and a string with a colon goes in quotes"),
            (_, Some(&Frame { start, closer: Some(closer), .. })) if self.is_between_items() => {
                let opener = lexer.character_at(start);
                if is_end {
                    self.never_closed(start, closer)
                } else {
                    lexer
                        .error(token.start, format!("expected `{closer}`, found {found}"))
                        .related(lexer.place(start), format!("this `{opener}` is still open"))
                        .hint(format!("close the `{opener}` with `{closer}` first"))
                }
            }
            _ => match self.keys.last() {
                Some(key) => lexer
                    .error(token.start, format!("expected a value for the key `{key}`, found {found}"))
                    .at(if is_end { key.place() } else { lexer.place(token.start) })
                    .hint("write a value after the colon"),
                None if is_end => lexer
                    .error(token.start, "expected a form, found nothing")
                    .hint("write an expression such as `(+ 1 2)`, or entries such as `name: value`"),
                None => self.stray(token),
            },
        };
        error.incomplete(is_end)
    }

    /// In a module, a key at the left margin almost always begins the next definition.
    fn follows_first_word_of_line(&self, colon: &Token) -> bool {
        self.outer_levels > 0 && !self.lexer.line_before(colon.start).contains(is_reserved)
    }

    fn never_closed(&self, start: usize, closer: char) -> Diagnostic {
        let message = format!("this `{}` is never closed", self.lexer.character_at(start));
        self.lexer.error(start, message).hint(format!("add the missing `{closer}`"))
    }

    fn stray(&self, token: &Token) -> Diagnostic {
        let found = self.describe(token);
        if matches!(token.kind, Kind::Close(_)) {
            let error = self.lexer.error(token.start, format!("this {found} closes nothing"));
            return error.hint("remove it, or look for an opening bracket that is missing before it");
        }
        self.lexer.error(token.start, format!("found {found} outside any array or object")).hint("remove it")
    }

    #[cold]
    fn not_a_key(&self, token: &Token) -> Diagnostic {
        let hint = match token.kind {
            Kind::Colon => return self.misplaced(token),
            Kind::Close(_) => return self.stray(token),
            _ if self.frames.is_empty() => {
                "in a module every form is the value of a key, as in `name: form` or `$main: form`"
            }
            _ => "a key is a string; to compute one, build the object with `({} key value)`",
        };
        self.lexer.error(token.start, format!("expected a key, found {}", self.describe(token))).hint(hint)
    }

    /// The error for a token that follows the one form of a file.
    #[cold]
    fn after_the_form(&self, token: &Token) -> Diagnostic {
        match token.kind {
            Kind::Close(_) | Kind::Comma => self.stray(token),
            Kind::Colon => self.misplaced(token),
            _ => self.lexer.error(token.start, "expected one form, found a second").hint(
                "write a call as `(f x)`, steps in order as `(seq a b)`, and definitions as `name: form`",
            ),
        }
    }
}

/// Whether `text`, which reads as an object, is `name: form` entries. With braces it is an expression,
/// and only then can it be an element of an array.
pub(crate) fn lacks_braces(text: &str) -> bool {
    read_plain(&format!("[{text}\n]")).is_err()
}
