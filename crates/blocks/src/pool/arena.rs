//! The memory behind the frames. It is mapped in chunks and touched only when used, so a small
//! database stays small whatever the pool size. Nothing moves or is unmapped before the arena drops.

use std::alloc::{Layout, handle_alloc_error};
use std::ptr::{self, NonNull};

/// The first chunk has ordinary pages, as one huge page would be more than a small database needs.
const FIRST_CHUNK_BYTES: usize = 2 << 20;
const CHUNK_BYTES: usize = 64 << 20;
/// Frames are this much further apart than their size. Otherwise the headers of all blocks would
/// compete for the same few sets of the processor's caches.
const CACHE_LINE_BYTES: usize = 64;

/// The start of a frame, aligned to a cache line.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Address(pub(crate) NonNull<u8>);

// SAFETY: this is only an address. Each access through it is unsafe and justified where it is made.
unsafe impl Send for Address {}

pub(super) struct Arena {
    stride: usize,
    chunks: Vec<(Address, usize)>,
    /// Bytes handed out from the last chunk.
    used: usize,
}

impl Arena {
    pub(super) fn new(block_size: usize) -> Self {
        Self { stride: block_size + CACHE_LINE_BYTES, chunks: Vec::new(), used: 0 }
    }

    /// A block's worth of initialised memory that overlaps no other frame.
    pub(super) fn next_frame(&mut self) -> Address {
        let chunk = match self.chunks.last() {
            Some(&(chunk, len)) if self.used + self.stride <= len => chunk,
            _ => self.map_chunk(),
        };
        // SAFETY: `used + stride` is within the chunk.
        let frame = unsafe { chunk.0.add(self.used) };
        self.used += self.stride;
        Address(frame)
    }

    fn map_chunk(&mut self) -> Address {
        let len = if self.chunks.is_empty() { FIRST_CHUNK_BYTES } else { CHUNK_BYTES };
        let (access, kind) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANON);
        // SAFETY: a new anonymous mapping at an address of the kernel's choice affects no other memory.
        let start = unsafe { libc::mmap(ptr::null_mut(), len, access, kind, -1, 0) };
        let Some(chunk) = NonNull::new(start.cast()).filter(|_| start != libc::MAP_FAILED).map(Address)
        else {
            handle_alloc_error(Layout::new::<[u8; CHUNK_BYTES]>())
        };
        #[cfg(target_os = "linux")]
        if len == CHUNK_BYTES {
            // SAFETY: the range is the mapping just made, and this advice does not change its contents.
            unsafe { libc::madvise(start, len, libc::MADV_HUGEPAGE) };
        }
        self.chunks.push((chunk, len));
        self.used = 0;
        chunk
    }
}

impl Drop for Arena {
    fn drop(&mut self) {
        for &(chunk, len) in &self.chunks {
            // SAFETY: whatever points into a frame borrows a space, and each space keeps the pool alive.
            unsafe { libc::munmap(chunk.0.as_ptr().cast(), len) };
        }
    }
}
