//! What a timeline says of the bytes of one write.

use super::frames::Frames;
use super::link::Side;

/// The characters that are shown of a request line, and of a text.
pub(super) const SHOWN: usize = 48;

pub(super) struct Summary {
    pub(super) text: String,
    /// It only keeps the connection alive, and would crowd out what the program does.
    pub(super) is_routine: bool,
}

/// Sees every write of one connection, to know when that has become a WebSocket.
#[derive(Default)]
pub(super) struct Summaries(Option<[Frames; 2]>);

impl Summaries {
    pub(super) fn of_write(&mut self, side: Side, bytes: &[u8]) -> Summary {
        if let Some(frames) = &mut self.0 {
            return frames[side].summary(bytes);
        } else if let Some(rest) = after_handshake(bytes) {
            self.0.insert(Default::default())[side].summary(rest);
        }
        Summary { text: summary(bytes), is_routine: false }
    }
}

/// What follows a response that accepts a WebSocket.
fn after_handshake(bytes: &[u8]) -> Option<&[u8]> {
    let (_, rest) = http_message(bytes).filter(|(status, _)| status == "101")?;
    let head = bytes[..bytes.len() - rest.len()].to_ascii_lowercase();
    memchr::memmem::find(&head, b"\nsec-websocket-accept:").map(|_| rest)
}

/// An HTTP message without its headers, a text in quotes, or else only a size.
fn summary(bytes: &[u8]) -> String {
    let Some((head, body)) = http_message(bytes) else {
        return text(bytes).map_or_else(|| size(bytes.len()), |text| format!("{text:?}"));
    };
    match body {
        [] => head,
        _ => format!("{head} {}", text(body).unwrap_or_else(|| format!("with {}", size(body.len())))),
    }
}

/// Its method and path, or its status, and what follows the headers.
fn http_message(bytes: &[u8]) -> Option<(String, &[u8])> {
    let length = memchr::memmem::find(bytes, b"\r\n\r\n")?;
    let line = str::from_utf8(bytes.split(|byte| *byte == b'\r').next()?).ok()?;
    let head = match line.strip_prefix("HTTP/1.1 ") {
        Some(status) => status.split(' ').next()?,
        None => line.strip_suffix(" HTTP/1.1")?,
    };
    Some((shortened(head), &bytes[length + 4..]))
}

fn text(bytes: &[u8]) -> Option<String> {
    let is_plain = |text: &&str| !text.contains(|it: char| it.is_control() && !it.is_whitespace());
    str::from_utf8(bytes).ok().filter(is_plain).map(|text| shortened(text.strip_suffix('\n').unwrap_or(text)))
}

pub(super) fn shortened(text: &str) -> String {
    text.char_indices().nth(SHOWN).map_or_else(|| text.to_owned(), |(end, _)| format!("{}…", &text[..end]))
}

pub(super) fn size(count: usize) -> String {
    format!("{count} byte{}", if count == 1 { "" } else { "s" })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_summary_keeps_what_tells_messages_apart() {
        let cases: [(&[u8], &str); 6] = [
            (b"PUT /hat HTTP/1.1\r\nhost: a\r\n\r\n[1]", "PUT /hat [1]"),
            (b"HTTP/1.1 204 No Content\r\n\r\n", "204"),
            (b"HTTP/1.1 200 OK\r\n\r\n\xFF", "200 with 1 byte"),
            (b"hello\n", "\"hello\""),
            (b"\x81\x02hi", "4 bytes"),
            (&[b'a'; 49], "\"aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa…\""),
        ];
        for (bytes, expected) in cases {
            assert_eq!(summary(bytes), expected);
        }
    }
}
