//! Taking the chance out of a simulated client's frames.
//!
//! tungstenite masks each with a key from the system's chance, which a peer that reads bytes could see. This unmasks them
//! on their way out, and leaves a key of zeros.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};

use tokio::io::AsyncWrite;

/// The most that is unmasked for one attempt to write, which may take none of it.
const PIECE_BYTES: usize = 64 << 10;

/// Where the output has got to within a frame.
#[derive(Clone, Copy, Default)]
pub(super) struct Unmasking {
    /// The bytes of the frame that have passed.
    position: u64,
    /// Where its key begins.
    key_at: u64,
    length: u64,
    key: [u8; 4],
}

impl Unmasking {
    pub(super) fn poll_write(
        &mut self,
        stream: Pin<&mut impl AsyncWrite>,
        context: &mut Context,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let mut ahead = *self;
        let piece: Vec<_> = bytes.iter().take(PIECE_BYTES).map(|byte| ahead.pass(*byte)).collect();
        stream.poll_write(context, &piece).map_ok(|count| {
            bytes[..count].iter().for_each(|byte| _ = self.pass(*byte));
            count
        })
    }

    /// What to send in place of the next byte.
    fn pass(&mut self, byte: u8) -> u8 {
        let (position, mut sent) = (self.position, byte);
        match position {
            0 => {}
            1 => {
                (self.key_at, self.length) = match byte & 0x7F {
                    126 => (4, 0),
                    127 => (10, 0),
                    length => (2, length.into()),
                }
            }
            _ if position < self.key_at => self.length = self.length << 8 | u64::from(byte),
            _ if position < self.key_at + 4 => {
                (self.key[(position - self.key_at) as usize], sent) = (byte, 0)
            }
            _ => sent ^= self.key[((position - self.key_at) % 4) as usize],
        }
        let is_last = position >= 5
            && position >= self.key_at
            && position - self.key_at == self.length.saturating_add(3);
        self.position = if is_last { 0 } else { position + 1 };
        sent
    }
}

#[cfg(test)]
mod tests {
    use tokio_tungstenite::tungstenite::protocol::frame::Frame;
    use tokio_tungstenite::tungstenite::protocol::frame::coding::{Data, OpCode};

    use super::*;

    #[test]
    fn frames_of_every_form_of_length_come_out_with_a_key_of_zeros() {
        let written = |key| {
            let mut bytes = Vec::new();
            for length in [0, 1, 125, 126, 0, 65_535, 65_536, 3] {
                let mut frame = Frame::message(vec![7; length], OpCode::Data(Data::Binary), true);
                frame.header_mut().mask = Some(key);
                frame.format(&mut bytes).unwrap();
            }
            bytes
        };
        let mut unmasking = Unmasking::default();
        assert!(written([1, 2, 3, 4]).into_iter().map(|byte| unmasking.pass(byte)).eq(written([0; 4])));
    }
}
