//! The allocator of the `jaspr` command: mimalloc, but for blocks of the size of I/O buffers.
//!
//! mimalloc gives each class of such sizes 4 MiB on each thread, in huge pages that are resident once they are
//! touched. A buffer that grows through those classes, as hyper's does, would cost over 30 MiB.

use std::alloc::{GlobalAlloc, Layout, System};

use mimalloc::MiMalloc;

pub(crate) struct Allocator;

/// It depends on the size alone, so a block is freed by the allocator that made it.
#[inline(always)]
fn is_buffer(size: usize) -> bool {
    ((64 << 10) + 1..=512 << 10).contains(&size)
}

// SAFETY: each call goes, with the caller's own promises, to the allocator that `is_buffer` names for the block.
unsafe impl GlobalAlloc for Allocator {
    #[inline(always)]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        unsafe { if is_buffer(layout.size()) { System.alloc(layout) } else { MiMalloc.alloc(layout) } }
    }

    #[inline(always)]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        unsafe {
            if is_buffer(layout.size()) { System.alloc_zeroed(layout) } else { MiMalloc.alloc_zeroed(layout) }
        }
    }

    #[inline(always)]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe {
            if is_buffer(layout.size()) {
                System.dealloc(block, layout)
            } else {
                MiMalloc.dealloc(block, layout)
            }
        }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller promises that `size` makes a layout with this alignment. A block that changes
        // allocators is copied to a new one, of which both hold the bytes copied, and is freed only if that worked.
        unsafe {
            match (is_buffer(layout.size()), is_buffer(size)) {
                (false, false) => MiMalloc.realloc(block, layout, size),
                (true, true) => System.realloc(block, layout, size),
                _ => {
                    let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
                    if !moved.is_null() {
                        moved.copy_from_nonoverlapping(block, size.min(layout.size()));
                        self.dealloc(block, layout);
                    }
                    moved
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    /// This test's own allocator is the one above.
    #[test]
    fn a_block_keeps_its_contents_as_it_moves_between_the_two() {
        let mut block: Vec<u32> = Vec::new();
        for length in [1_000, 16_384, 16_385, 100_000, 131_072, 131_073, 400_000, 50_000, 20_000, 10] {
            block.truncate(length);
            block.reserve_exact(length - block.len());
            block.extend(block.len() as u32..length as u32);
            block.shrink_to_fit();
            assert!(block.iter().copied().eq(0..length as u32));
            assert!(vec![0_u32; length].iter().all(|word| *word == 0));
        }
    }
}
