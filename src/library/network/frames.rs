//! What a timeline says of the WebSocket frames in one direction of a connection.

use super::summary::{SHOWN, Summary, shortened, size};

/// The frames that are shown of one write, and the bytes of a binary message.
const SHOWN_FRAMES: usize = 2;
const SHOWN_BYTES: usize = 8;

/// Follows the frames through writes that may begin and end anywhere.
#[derive(Default)]
pub(super) struct Frames {
    /// As much of the next header as has passed.
    header: Vec<u8>,
    /// What is still to come of the latest frame.
    left: usize,
    is_routine: bool,
}

struct Header {
    opcode: u8,
    length: usize,
    key: [u8; 4],
}

impl Header {
    /// None until `bytes` are a whole one.
    fn of(bytes: &[u8]) -> Option<Header> {
        let ([first, second], rest) = bytes.split_first_chunk()?;
        let (length, rest) = match second & 0x7F {
            126 => rest.split_first_chunk().map(|(it, rest)| (u16::from_be_bytes(*it).into(), rest))?,
            127 => rest.split_first_chunk().map(|(it, rest)| (u64::from_be_bytes(*it), rest))?,
            length => (length.into(), rest),
        };
        let key = if second & 0x80 == 0 { [0; 4] } else { *rest.first_chunk()? };
        Some(Header { opcode: first & 0x0F, length: length.try_into().unwrap_or(usize::MAX), key })
    }

    /// `payload` may be only the beginning.
    fn describe(&self, payload: &[u8]) -> String {
        // No character has more than four bytes.
        let unmasked = payload.iter().zip(self.key.iter().cycle()).map(|(byte, key)| byte ^ key);
        let start: Vec<_> = unmasked.take(4 * (SHOWN + 1)).collect();
        let quoted = |bytes| format!("{:?}", shortened(&String::from_utf8_lossy(bytes)));
        match (self.opcode, &start[..]) {
            (0, _) => format!("{} of the same message", size(self.length)),
            (1, text) => format!("text {}", quoted(text)),
            (2, bytes) => {
                let shown: Vec<_> = bytes.iter().take(SHOWN_BYTES).map(u8::to_string).collect();
                let more = if self.length > shown.len() { " …" } else { "" };
                format!("{} [{}{more}]", size(self.length), shown.join(" "))
            }
            (8, [high, low]) => format!("close {}", u16::from_be_bytes([*high, *low])),
            (8, [high, low, why @ ..]) => {
                format!("close {} {}", u16::from_be_bytes([*high, *low]), quoted(why))
            }
            (8, _) => "close".to_owned(),
            (opcode, _) => format!("a frame with the opcode {opcode}"),
        }
    }
}

impl Frames {
    /// `bytes` are the next that are written.
    pub(super) fn summary(&mut self, mut bytes: &[u8]) -> Summary {
        let (mut shown, mut count, total) = (Vec::new(), 0, bytes.len());
        loop {
            let passed = self.left.min(bytes.len());
            (self.left, bytes) = (self.left - passed, &bytes[passed..]);
            let Some((byte, rest)) = bytes.split_first() else { break };
            self.header.push(*byte);
            bytes = rest;
            let Some(header) = Header::of(&self.header) else { continue };
            self.header.clear();
            (self.left, self.is_routine) = (header.length, matches!(header.opcode, 9 | 10));
            count += usize::from(!self.is_routine);
            if !self.is_routine && count <= SHOWN_FRAMES {
                shown.push(header.describe(&bytes[..header.length.min(bytes.len())]));
            }
        }
        let (text, is_routine) = match count - shown.len() {
            _ if count == 0 && self.is_routine => ("a ping or a pong".to_owned(), true),
            _ if count == 0 => (format!("{} of a frame", size(total)), false),
            0 => (shown.join(", "), false),
            more => (format!("{} and {more} more", shown.join(", ")), false),
        };
        Summary { text, is_routine }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frames_are_followed_from_one_write_to_the_next() {
        let writes: [(&[u8], &str); 8] = [
            (b"\x81\x82\x01\x02\x03\x04ik", "text \"hi\""),
            (b"\x89\x00\x8A\x01x", "a ping or a pong"),
            (b"\x89\x00\x82\x02\x01\xFF", "2 bytes [1 255]"),
            (b"\x81\x01a\x81\x01b\x81\x01c", "text \"a\", text \"b\" and 1 more"),
            (b"\x82\x7E\x00", "3 bytes of a frame"),
            (b"\x03\x07", "3 bytes [7 …]"),
            (b"\x89\x00", "2 bytes of a frame"),
            (b"\x88\x05\x03\xE9bye", "close 1001 \"bye\""),
        ];
        let mut frames = Frames::default();
        for (bytes, expected) in writes {
            assert_eq!(frames.summary(bytes).text, expected);
        }
    }
}
