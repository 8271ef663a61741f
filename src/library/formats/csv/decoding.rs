//! Text from the bytes of a CSV file, in the character sets that spreadsheets save.
//!
//! A byte-order mark decides. Without one or an option, the first bytes that are not ASCII do: the file is UTF-8 if
//! they are, and otherwise Windows-1252, which is what Excel saves in the West.

use std::collections::VecDeque;
use std::ops::Range;

use encoding_rs::{Decoder, Encoding, UTF_8, WINDOWS_1252};

use crate::library::formats::charsets::decode_onto;
use crate::library::io::source::{GZIP_HINT, GZIP_MAGIC};
use crate::syntax;

/// Enough for a byte-order mark, and for a character of UTF-8.
const DECISIVE_BYTES: usize = 4;

/// The method that follows gzip's magic number. The number alone could be text in some character set.
const DEFLATE: u8 = 8;

pub(super) const CHARSET_HINT: &str =
    "save it as CSV in UTF-8, or name its character set with the option `charset`";

/// Why a file is no text at all.
pub(super) struct Refusal {
    pub(super) why: String,
    pub(super) hint: &'static str,
}

pub(super) struct Decoding {
    given: Option<&'static Encoding>,
    is_at_start: bool,
    decoder: Option<Decoder>,
    /// What has come, but is too little to decide by.
    held: Vec<u8>,
    /// The length of all the text so far, and where in it U+FFFD stands for bad bytes that are not yet reported.
    length: usize,
    replaced: VecDeque<usize>,
}

impl Decoding {
    pub(super) fn new(given: Option<&'static Encoding>) -> Decoding {
        Decoding {
            given,
            is_at_start: true,
            decoder: None,
            held: Vec::new(),
            length: 0,
            replaced: VecDeque::new(),
        }
    }

    /// Adds to `text`, which is the end of all the text so far. An empty `piece` is the end.
    pub(super) fn push(&mut self, piece: &[u8], text: &mut String) -> Result<(), Refusal> {
        let (is_end, dropped) = (piece.is_empty(), self.length - text.len());
        self.held.extend_from_slice(piece);
        if self.decoder.is_none() {
            self.decoder = self.decide(is_end, text)?;
        }
        if let Some(decoder) = &mut self.decoder {
            let mut rest = &self.held[..];
            while decode_onto(text, decoder, &mut rest, is_end).is_err() {
                self.replaced.push_back(dropped + text.len());
                text.push(char::REPLACEMENT_CHARACTER);
            }
            self.held.clear();
        }
        self.length = dropped + text.len();
        Ok(())
    }

    /// The offset in `text` of the first bad bytes within `span`. All before its end are then forgotten.
    pub(super) fn take_bad_bytes(&mut self, text: &str, span: Range<usize>) -> Option<usize> {
        let dropped = self.length - text.len();
        let count = self.replaced.partition_point(|offset| *offset < dropped + span.end);
        self.replaced
            .drain(..count)
            .find(|offset| *offset >= dropped + span.start)
            .map(|offset| offset - dropped)
    }

    pub(super) fn charset(&self) -> &'static str {
        self.decoder.as_ref().map_or(UTF_8, Decoder::encoding).name()
    }

    /// Meanwhile ASCII, which reads the same either way, goes to `text`.
    fn decide(&mut self, is_end: bool, text: &mut String) -> Result<Option<Decoder>, Refusal> {
        let first = |held: &[u8]| held.get(..DECISIVE_BYTES).or(is_end.then_some(held)).map(<[u8]>::to_vec);
        if self.is_at_start {
            let Some(start) = first(&self.held) else { return Ok(None) };
            if start.starts_with(&GZIP_MAGIC) && start.get(GZIP_MAGIC.len()) == Some(&DEFLATE) {
                return Err(Refusal { why: "this is gzip data, not text".into(), hint: GZIP_HINT });
            } else if self.given.is_none() {
                refuse_other_files(&start).map_err(|why| Refusal { why, hint: CHARSET_HINT })?;
            }
            if let Some(known) = Encoding::for_bom(&start).map(|(marked, _)| marked).or(self.given) {
                return Ok(Some(known.new_decoder_with_bom_removal()));
            }
            self.is_at_start = false;
        }
        let ascii = Encoding::ascii_valid_up_to(&self.held);
        text.push_str(&String::from_utf8_lossy(&self.held[..ascii]));
        self.held.drain(..ascii);
        Ok(first(&self.held).map(|start| {
            let charset = if Encoding::utf8_valid_up_to(&start) > 0 { UTF_8 } else { WINDOWS_1252 };
            charset.new_decoder_without_bom_handling()
        }))
    }
}

/// Any bytes at all are valid Windows-1252, so these would be read as nonsense.
fn refuse_other_files(start: &[u8]) -> Result<(), String> {
    match start {
        [b'P', b'K', 3, 4] | [0xD0, 0xCF, 0x11, 0xE0] => {
            Err("this is a workbook or an archive, not text".into())
        }
        _ => syntax::Encoding::detect(start).map(drop).map_err(|fault| fault.message),
    }
}
