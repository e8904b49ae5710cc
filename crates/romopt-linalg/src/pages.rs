//! Asks Linux to back large buffers with huge pages, as NumPy does. With small pages, the faults of
//! first touching a buffer take a fifth of a large fit and a third of a POD.

/// Advises on `count` values from `start`, which are allocated and best not yet touched.
#[cfg(target_os = "linux")]
#[expect(unsafe_code, reason = "the standard library has no madvise")]
pub(crate) fn prefer_huge<T>(start: *const T, count: usize) {
    const HUGE_PAGE: usize = 2 << 20;
    let first = start.addr().next_multiple_of(HUGE_PAGE);
    let length =
        (start.addr() + count * size_of::<T>()).saturating_sub(first) / HUGE_PAGE * HUGE_PAGE;
    if length > 0 {
        // SAFETY: this advice reads and writes no memory and changes no content, for any range.
        // If the kernel declines, the pages stay small.
        unsafe {
            libc::madvise(start.with_addr(first).cast_mut().cast(), length, libc::MADV_HUGEPAGE)
        };
    }
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn prefer_huge<T>(_start: *const T, _count: usize) {}
