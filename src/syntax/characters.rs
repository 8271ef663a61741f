//! What each character means to the reader.
//!
//! The tables use escapes where characters look alike, or where an editor that normalises text would
//! turn one into another.

/// The three kinds of bracket.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shape {
    Round,
    Square,
    Curly,
}

/// The operators that wrap one form in an array.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Prefix {
    Quote,
    SyntaxQuote,
    Unquote,
    UnquoteSplicing,
}

impl Prefix {
    /// The first element of the array that the prefix makes.
    pub(crate) fn head(self) -> &'static str {
        match self {
            Prefix::Quote => "",
            Prefix::SyntaxQuote => "$syntax-quote",
            Prefix::Unquote => "$unquote",
            Prefix::UnquoteSplicing => "$unquote-splicing",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Class {
    /// Part of an unquoted string or a number.
    Word,
    Space,
    Comma,
    Colon,
    Semicolon,
    Prefix(Prefix),
    /// Opens a bracket that the given character closes.
    Open(Shape, char),
    /// Opens the paired form of a prefix, which the given character closes.
    OpenPrefix(Prefix, char),
    Close,
    /// Opens a string that any of the given characters closes.
    Quote(&'static [char]),
    /// A quotation mark that can only close a string.
    EndQuote,
    /// Allowed in quoted strings and comments alone.
    Control,
}

/// Whether `character` ends an unquoted string, or cannot be in one.
pub(crate) fn is_reserved(character: char) -> bool {
    classify(character) != Class::Word
}

#[inline]
pub(super) fn classify(character: char) -> Class {
    match character {
        ' ' | '\t'..='\r' => Class::Space,
        ',' => Class::Comma,
        ':' => Class::Colon,
        ';' => Class::Semicolon,
        '\'' => Class::Prefix(Prefix::Quote),
        '`' => Class::Prefix(Prefix::SyntaxQuote),
        '~' => Class::Prefix(Prefix::Unquote),
        '(' => Class::Open(Shape::Round, ')'),
        '[' => Class::Open(Shape::Square, ']'),
        '{' => Class::Open(Shape::Curly, '}'),
        ')' | ']' | '}' => Class::Close,
        '"' => Class::Quote(&['"']),
        _ if character.is_ascii_graphic() => Class::Word,
        _ => classify_rare(character),
    }
}

const BRACKETS: [(char, char, Shape); 28] = [
    ('\u{2985}', '\u{2986}', Shape::Round),
    ('\u{2E28}', '\u{2E29}', Shape::Round),
    ('\u{FD3E}', '\u{FD3F}', Shape::Round),
    ('\u{FF08}', '\u{FF09}', Shape::Round),
    ('\u{FE59}', '\u{FE5A}', Shape::Round),
    ('\u{3010}', '\u{3011}', Shape::Round),
    ('\u{FF5F}', '\u{FF60}', Shape::Round),
    ('\u{27E6}', '\u{27E7}', Shape::Square),
    ('\u{298B}', '\u{298C}', Shape::Square),
    ('\u{298D}', '\u{298E}', Shape::Square),
    ('\u{298F}', '\u{2990}', Shape::Square),
    ('\u{2045}', '\u{2046}', Shape::Square),
    ('\u{FF3B}', '\u{FF3D}', Shape::Square),
    ('\u{301A}', '\u{301B}', Shape::Square),
    ('\u{3016}', '\u{3017}', Shape::Square),
    ('\u{27E8}', '\u{27E9}', Shape::Square),
    ('\u{27EA}', '\u{27EB}', Shape::Square),
    ('\u{2329}', '\u{232A}', Shape::Square),
    ('\u{2991}', '\u{2992}', Shape::Square),
    ('\u{29FC}', '\u{29FD}', Shape::Square),
    ('\u{2983}', '\u{2984}', Shape::Curly),
    ('\u{27EC}', '\u{27ED}', Shape::Curly),
    ('\u{2997}', '\u{2998}', Shape::Curly),
    ('\u{FF5B}', '\u{FF5D}', Shape::Curly),
    ('\u{FE5B}', '\u{FE5C}', Shape::Curly),
    ('\u{3014}', '\u{3015}', Shape::Curly),
    ('\u{FE5D}', '\u{FE5E}', Shape::Curly),
    ('\u{3018}', '\u{3019}', Shape::Curly),
];

fn classify_rare(character: char) -> Class {
    match character {
        '\u{FE50}' | '\u{FF0C}' | '\u{55D}' | '\u{60C}' | '\u{3001}' | '\u{FE51}' | '\u{FF64}' => {
            Class::Comma
        }
        '\u{FE55}' | '\u{FF1A}' => Class::Colon,
        '\u{FE54}' | '\u{FF1B}' | '\u{61B}' => Class::Semicolon,
        '\u{FF07}' => Class::Prefix(Prefix::Quote),
        '\u{FF40}' => Class::Prefix(Prefix::SyntaxQuote),
        '\u{FF5E}' => Class::Prefix(Prefix::Unquote),
        '⸢' => Class::OpenPrefix(Prefix::SyntaxQuote, '⸣'),
        '⸤' => Class::OpenPrefix(Prefix::Unquote, '⸥'),
        '⸣' | '⸥' => Class::Close,
        '\u{FF02}' => Class::Quote(&['\u{FF02}']),
        '“' => Class::Quote(&['”']),
        '”' => Class::Quote(&['”', '“']),
        '„' => Class::Quote(&['“', '”']),
        '‘' => Class::Quote(&['’']),
        '’' => Class::Quote(&['’', '‘']),
        '\u{201A}' => Class::Quote(&['‘', '’']),
        '«' => Class::Quote(&['»']),
        '»' => Class::Quote(&['«', '»']),
        '‹' => Class::Quote(&['›']),
        '›' => Class::Quote(&['‹']),
        '\u{FF62}' => Class::Quote(&['\u{FF63}']),
        '「' => Class::Quote(&['」']),
        '『' => Class::Quote(&['』']),
        '《' => Class::Quote(&['》']),
        '\u{3008}' => Class::Quote(&['\u{3009}']),
        '〝' => Class::Quote(&['〞']),
        '〟' => Class::Quote(&['〝', '〞']),
        '\u{FF63}' | '」' | '』' | '》' | '\u{3009}' | '〞' => Class::EndQuote,
        // Files that were joined end to end have byte-order marks in the middle.
        '\u{FEFF}' => Class::Space,
        _ if character.is_whitespace() => Class::Space,
        _ if character.is_control() => Class::Control,
        _ => match BRACKETS.iter().find(|(open, close, _)| character == *open || character == *close) {
            Some(&(open, close, shape)) if character == open => Class::Open(shape, close),
            Some(_) => Class::Close,
            None => Class::Word,
        },
    }
}
