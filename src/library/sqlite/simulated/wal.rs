//! Reading a write-ahead log, in which a real database has its latest commits while it is open or after a crash.
//!
//! A log is a header and then frames, each a header and a page. A frame counts if it has the log's salt and continues
//! its checksum, and if a frame that ends a commit comes after it.

const HEADER_BYTES: usize = 32;
const FRAME_HEADER_BYTES: usize = 24;

/// With its lowest bit set, checksums read words with the high byte first.
const MAGIC: u32 = 0x377f_0682;

fn word(bytes: &[u8], offset: usize) -> u32 {
    bytes[offset..].first_chunk().copied().map_or(0, u32::from_be_bytes)
}

fn continue_checksum(sums: [u32; 2], bytes: &[u8], read: fn([u8; 4]) -> u32) -> [u32; 2] {
    bytes.as_chunks().0.as_chunks().0.iter().fold(sums, |[first, second], [one, other]| {
        let first = first.wrapping_add(read(*one)).wrapping_add(second);
        [first, second.wrapping_add(read(*other)).wrapping_add(first)]
    })
}

/// Makes the commits of `log` in `database`, up to one that would make it larger than `max_bytes`. False if it has none.
pub(super) fn apply(log: &[u8], database: &mut Vec<u8>, max_bytes: u64) -> bool {
    let Some((header, frames)) = log.split_at_checked(HEADER_BYTES) else { return false };
    let read = if word(header, 0) & 1 == 1 { u32::from_be_bytes } else { u32::from_le_bytes };
    let (page_bytes, mut sums) = (word(header, 8) as usize, continue_checksum([0, 0], &header[..24], read));
    if word(header, 0) & !1 != MAGIC || sums != [word(header, 24), word(header, 28)] {
        return false;
    }
    let (mut uncommitted, mut has_commit) = (Vec::new(), false);
    for frame in frames.chunks_exact(FRAME_HEADER_BYTES + page_bytes) {
        let (head, page) = frame.split_at(FRAME_HEADER_BYTES);
        sums = continue_checksum(continue_checksum(sums, &head[..8], read), page, read);
        // It is 0 unless the frame ends a commit.
        let size = u64::from(word(head, 4)) * page_bytes as u64;
        if head[8..16] != header[16..24] || sums != [word(head, 16), word(head, 20)] || size > max_bytes {
            break;
        }
        uncommitted.push(((word(head, 0) as usize).checked_sub(1), page));
        if size > 0 {
            database.resize(size as usize, 0);
            for (index, page) in uncommitted.drain(..) {
                let place = index.and_then(|index| database.chunks_exact_mut(page_bytes).nth(index));
                place.into_iter().for_each(|place| place.copy_from_slice(page));
            }
            has_commit = true;
        }
    }
    has_commit
}
