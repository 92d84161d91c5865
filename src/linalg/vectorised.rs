//! Runs a closure on the widest instructions that the processor has, and unrolls its short loops.
//!
//! Only what is inlined into the closure gains, so all that it calls is marked `#[inline(always)]`.

/// Whether the code at hand may fuse a product with a sum. Without that instruction, fusing would call the C library.
#[derive(Clone, Copy)]
pub struct Fma {
    pub is_fused: bool,
}

impl Fma {
    /// `sum + a · b`
    #[inline(always)]
    pub fn add(self, sum: f64, a: f64, b: f64) -> f64 {
        if self.is_fused { a.mul_add(b, sum) } else { sum + a * b }
    }
}

/// Compiles the closure for AVX2 as well, and picks at run time. As a macro, it keeps the caller's name in a profile.
macro_rules! vectorised {
    (|$fma:pat_param| $body:expr) => {{
        #[multiversion::multiversion(targets("x86_64+avx+avx2+fma"))]
        fn dispatch<R>(body: impl FnOnce($crate::linalg::vectorised::Fma) -> R) -> R {
            let is_fused = multiversion::target::target_cfg_f!(target_feature = "fma") || cfg!(target_arch = "aarch64");
            body($crate::linalg::vectorised::Fma { is_fused })
        }
        dispatch(
            #[inline(always)]
            |$fma| $body,
        )
    }};
}
pub(crate) use vectorised;

/// The longest loop that [`with_known`] and [`repeat`] unroll.
pub const UNROLLED: usize = 12;

macro_rules! unrolling {
    ($($k:literal)*) => {
        /// Calls a copy of `body` in which `len` is a constant, if that is at most `MOST`.
        #[inline(always)]
        pub fn with_known<const MOST: usize>(len: usize, mut body: impl FnMut(usize)) {
            match len {
                $(_ if $k < MOST && len == $k + 1 => body($k + 1),)*
                _ => body(len),
            }
        }

        /// A loop of at most [`UNROLLED`] turns, written out. The compiler would not unroll one that holds another.
        #[inline(always)]
        pub fn repeat(count: usize, mut body: impl FnMut(usize)) {
            $(if $k < count {
                body($k);
            })*
        }
    };
}

unrolling!(0 1 2 3 4 5 6 7 8 9 10 11);
