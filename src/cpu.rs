//! Using the instructions that this processor has, in a program built for any.

/// Evaluates the expression as compiled for AVX2 and the instructions that came with it, if the
/// processor has them. That takes in only what is inlined: mark what it calls `#[inline(always)]`,
/// and prefer `for` to an iterator's own loops.
///
/// Both versions come from the same source, and Rust never reorders or fuses floating-point
/// operations, so they give the same results. As a macro, it keeps the caller's name in profiles.
macro_rules! vectorised {
    ($work:expr) => {{
        #[allow(unsafe_code)]
        #[multiversion::multiversion(targets("x86_64+avx2+bmi1+bmi2+lzcnt+movbe"))]
        fn vectorised<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        vectorised(
            #[inline(always)]
            || $work,
        )
    }};
}

pub(crate) use vectorised;
