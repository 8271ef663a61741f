//! Decoding, and the places of several texts.

use super::assert_error;
use crate::syntax::Sources;
use crate::value::Place;

fn utf16(text: &str, bytes_of: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes_of).collect()
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let marked = "\u{FEFF}é\r\n🍵\rz";
    let saved =
        [marked.into(), marked[3..].into(), utf16(marked, u16::to_le_bytes), utf16(marked, u16::to_be_bytes)];
    for bytes in saved {
        assert_eq!(Sources::default().add_bytes("t", &bytes).unwrap().text(), "é\n🍵\nz");
    }
}

#[test]
fn bytes_that_are_not_text_are_refused_with_their_place() {
    let refused: [(&[u8], _, _); 7] = [
        (b"1\r\ncaf\xE9", "2:4", "0xE9"),
        (b"\xFF\xFEx\0\0\xD8y\0", "1:2", "surrogate"),
        (b"\xFE\xFF\0x\0", "1:2", "middle of a character"),
        (b"[\0]\0", "1:1", "UTF-16 without one"),
        (b"\0[\0]", "1:1", "UTF-16 without one"),
        (b"\xFF\xFE\0\0x\0\0\0", "1:1", "UTF-32"),
        (b"\0\0\0x", "1:1", "UTF-32"),
    ];
    for (bytes, at, message) in refused {
        let sources = Sources::default();
        assert_error(&sources, sources.add_bytes("t", bytes).err(), at, message);
    }
}

#[test]
fn each_place_belongs_to_one_text() {
    let sources = Sources::default();
    let [empty, lines] =
        [("empty", ""), ("lines", "x\n«y»")].map(|(name, text)| sources.add(name, text.into()).unwrap());
    let locate = |place| sources.locate(place).map(|location| location.to_string());
    assert_eq!(locate(empty.place(0)).unwrap(), "empty:1:1");
    assert_eq!(locate(lines.place(0)).unwrap(), "lines:1:1");
    assert_eq!(locate(lines.place(4)).unwrap(), "lines:2:2");
    assert_eq!([locate(Place::NONE), locate(Place(99))], [None, None]);
}
