//! Asks the processor for memory ahead of its use. Lists are far larger than the caches, so most of the time
//! of a lookup is spent waiting for one cache line after another unless they are asked for together.

pub(crate) const LINE_BYTES: usize = 64;

/// Prefetches the cache line of `items[index]`. An index out of range does no harm.
#[inline(always)]
#[allow(unsafe_code)]
pub(crate) fn prefetch<T>(items: &[T], index: usize) {
    let address = items.as_ptr().wrapping_add(index);
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has SSE, and a prefetch neither faults nor reads, whatever the address.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// Prefetches all of `bytes`.
#[inline(always)]
pub(crate) fn prefetch_all(bytes: &[u8]) {
    let mut at = 0;
    while at < bytes.len() {
        prefetch(bytes, at);
        at += LINE_BYTES;
    }
    prefetch(bytes, bytes.len().wrapping_sub(1));
}
