//! Using the CPU's wider vectors where it has them, in a binary that runs on any x86-64.

/// Runs `work`, compiled for AVX2 if this CPU has it. That holds only for what is inlined into
/// `work`, so mark the closure and its callees `#[inline(always)]`.
#[inline(always)]
pub fn with_wide_vectors<Output>(work: impl FnOnce() -> Output) -> Output {
    #[cfg(target_arch = "x86_64")]
    {
        #[target_feature(enable = "avx2")]
        fn with_avx2<Output>(work: impl FnOnce() -> Output) -> Output {
            work()
        }
        if is_x86_feature_detected!("avx2") {
            // SAFETY: the CPU has that feature.
            return unsafe { with_avx2(work) };
        }
    }
    without_wide_vectors(work)
}

#[cold]
#[inline(never)]
fn without_wide_vectors<Output>(work: impl FnOnce() -> Output) -> Output {
    work()
}

/// 32 bytes that the compiler keeps in a register, where it would leave an array in memory.
#[cfg(target_arch = "x86_64")]
pub(crate) type Vector = std::arch::x86_64::__m256i;
#[cfg(not(target_arch = "x86_64"))]
pub(crate) type Vector = [u8; 32];

/// Returns the vector that ends `back` bytes before the end of `bytes`.
///
/// # Panics
/// If there are too few bytes.
#[inline(always)]
pub(crate) fn vector_before(bytes: &[u8], back: usize) -> Vector {
    let bytes = &bytes[bytes.len() - back - size_of::<Vector>()..][..size_of::<Vector>()];
    // SAFETY: the slice is as long as a vector, and any bits are a valid one.
    unsafe { bytes.as_ptr().cast::<Vector>().read_unaligned() }
}
