//! Text from the bytes of a CSV file, in the character sets that spreadsheets save.
//!
//! A byte-order mark decides. Without one or an option, the first bytes that are not ASCII do: the file is UTF-8 if
//! they are, and otherwise Windows-1252, which is what Excel saves in the West.

use encoding_rs::{Decoder, Encoding, UTF_8, WINDOWS_1252};

use crate::library::formats::charsets::decode_onto;
use crate::syntax;

/// Enough for a byte-order mark, and for a character of UTF-8.
const DECISIVE_BYTES: usize = 4;

pub(super) struct Decoding {
    given: Option<&'static Encoding>,
    is_at_start: bool,
    decoder: Option<Decoder>,
    /// What has come, but is too little to decide by.
    held: Vec<u8>,
}

impl Decoding {
    pub(super) fn new(given: Option<&'static Encoding>) -> Decoding {
        Decoding { given, is_at_start: true, decoder: None, held: Vec::new() }
    }

    /// Adds to `text` as far as the bytes are sound, and says why if they are not. An empty `piece` is the end.
    pub(super) fn push(&mut self, piece: &[u8], text: &mut String) -> Result<(), String> {
        let is_end = piece.is_empty();
        self.held.extend_from_slice(piece);
        if self.decoder.is_none() {
            self.decoder = self.decide(is_end, text)?;
        }
        let Some(decoder) = &mut self.decoder else { return Ok(()) };
        let decoded = decode_onto(text, decoder, &self.held, is_end);
        self.held.clear();
        decoded.map_err(|_| format!("the text is not valid {}", decoder.encoding().name()))
    }

    /// Meanwhile ASCII, which reads the same either way, goes to `text`.
    fn decide(&mut self, is_end: bool, text: &mut String) -> Result<Option<Decoder>, String> {
        let first = |held: &[u8]| held.get(..DECISIVE_BYTES).or(is_end.then_some(held)).map(<[u8]>::to_vec);
        if self.is_at_start {
            let Some(start) = first(&self.held) else { return Ok(None) };
            if self.given.is_none() {
                refuse_other_files(&start)?;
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
        [0x1F, 0x8B, ..] => Err("this is gzip data, not text".into()),
        _ => syntax::Encoding::detect(start).map(drop).map_err(|fault| fault.message),
    }
}
