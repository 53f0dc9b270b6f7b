//! Keeps glibc's allocator from holding on to memory that the gateway does not use.

#![allow(unsafe_code, reason = "the allocator has only a C interface")]

/// glibc starts with this threshold, but raises it whenever such a block is freed. It would then
/// take sled's page tables, 6 MiB that are hardly touched, from the heap and write zeros to them.
pub fn map_large_blocks() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it takes two numbers, and is called before there is a second thread.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 128 << 10);
    }
}

/// Gives the free pages inside each thread's heap back to the system.
pub fn trim() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it takes a number, and locks each heap itself.
    unsafe {
        libc::malloc_trim(0);
    }
}
