//! Keys from the bytes that a terminal sends.
//!
//! crossterm's reader is not used: it sits on a key that comes together with a resize until the next key, and spins
//! once its terminal has gone.

use ratatui::crossterm::event::KeyCode;

const ESCAPE: u8 = 0x1B;

/// A terminal sends each key in one piece. A control key is its character, and a key with no use here is left out.
pub(super) fn keys_of(mut bytes: &[u8]) -> impl Iterator<Item = KeyCode> {
    let next = move || {
        let (key, length) = match bytes {
            [] => return None,
            [ESCAPE, b'[' | b'O', rest @ ..] => {
                let length = rest.iter().position(|byte| *byte >= b'@').map_or(rest.len(), |last| last + 1);
                (special_key(&rest[..length]), 2 + length)
            }
            [ESCAPE, ..] => (Some(KeyCode::Esc), 1),
            [b'\t', ..] => (Some(KeyCode::Tab), 1),
            [byte, ..] => (byte.is_ascii().then_some(KeyCode::Char(char::from(*byte))), 1),
        };
        bytes = &bytes[length..];
        Some(key)
    };
    std::iter::from_fn(next).flatten()
}

fn special_key(sequence: &[u8]) -> Option<KeyCode> {
    Some(match sequence {
        b"A" => KeyCode::Up,
        b"B" => KeyCode::Down,
        b"H" | b"1~" | b"7~" => KeyCode::Home,
        b"F" | b"4~" | b"8~" => KeyCode::End,
        b"5~" => KeyCode::PageUp,
        b"6~" => KeyCode::PageDown,
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_digits_of_an_unknown_sequence_are_no_keys() {
        let keys: Vec<_> = keys_of(b"\x1b[1;2Pq\x1bOA\x1b[6~\xC3\xA9\x1b\x1b[").collect();
        assert_eq!(keys, [KeyCode::Char('q'), KeyCode::Up, KeyCode::PageDown, KeyCode::Esc]);
    }
}
