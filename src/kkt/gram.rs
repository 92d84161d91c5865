//! `AᵀB` for two dense matrices whose product is symmetric, in tiles that stay in registers.

use crate::linalg::vectorised::{Fma, vectorised, with_known};
use crate::linalg::{Four, Lane, dense};

/// Rows are padded to a multiple of this.
pub const PADDING: usize = 4;
/// From this width on, faer's packed kernels are faster.
const WIDE: usize = 160;
/// The rows of one pass, which stay in the first-level cache.
const PASS_ENTRIES: usize = 1500;
/// A tile is four rows of the product by at most so many vectors.
const VECTORS: usize = 3;

/// Writes the upper triangle of `AᵀB`. All three are stored by rows of `stride` entries, which is padded.
pub fn gram<T: Lane>(out: &mut [T], a: &[T], b: &[T], stride: usize) {
    if stride >= WIDE
        && let (Some(out), Some(a), Some(b)) = (T::scalars_mut(out), T::scalars(a), T::scalars(b))
    {
        return dense::gram(out, a, b, (a.len() / stride, stride));
    }
    out[..stride * stride].fill(T::zero());
    let pass = stride * (PASS_ENTRIES / (stride * T::WIDTH)).max(32);
    vectorised!(|fma| {
        for (a, b) in a.chunks(pass).zip(b.chunks(pass)) {
            for top in (0..stride).step_by(4) {
                let out = &mut out[top * stride..][..4 * stride];
                match (T::scalars(a), T::scalars(b), T::scalars_mut(out)) {
                    (Some(a), Some(b), Some(out)) => add_strip(out, [a, b], top, fma),
                    _ => add_strip_in_lanes(out, [a, b], top, fma),
                }
            }
        }
    });
}

/// Adds to four rows of the product, from the diagonal at `top` on.
#[inline(always)]
fn add_strip(out: &mut [f64], [a, b]: [&[f64]; 2], top: usize, fma: Fma) {
    let stride = out.len() / 4;
    let mut left = top;
    while left < stride {
        let vectors = match (stride - left) / 4 {
            4 => 2,
            rest => rest.min(VECTORS),
        };
        with_known::<VECTORS>(
            vectors,
            #[inline(always)]
            |vectors| {
                let mut sums = [[Four::zero(); VECTORS]; 4];
                for (a, b) in a.chunks_exact(stride).zip(b.chunks_exact(stride)) {
                    let a = &a[top..][..4];
                    let b = &b[left..][..4 * vectors];
                    for (sums, &a) in sums.iter_mut().zip(a) {
                        for (v, sum) in sums.iter_mut().enumerate().take(vectors) {
                            *sum = sum.plus(Four::splat(a), Four::load(&b[4 * v..]), fma);
                        }
                    }
                }
                for (i, sums) in sums.iter().enumerate() {
                    for (v, &sum) in sums.iter().enumerate().take(vectors) {
                        let out = &mut out[i * stride + left + 4 * v..][..4];
                        out.copy_from_slice(&(Four::load(out) + sum).0);
                    }
                }
            },
        );
        left += 4 * vectors;
    }
}

#[inline(always)]
fn add_strip_in_lanes<T: Lane>(out: &mut [T], [a, b]: [&[T]; 2], top: usize, fma: Fma) {
    let stride = out.len() / 4;
    for left in (top..stride).step_by(2) {
        let mut sums = [[T::zero(); 2]; 4];
        for (a, b) in a.chunks_exact(stride).zip(b.chunks_exact(stride)) {
            for (sums, &a) in sums.iter_mut().zip(&a[top..][..4]) {
                for (sum, &b) in sums.iter_mut().zip(&b[left..][..2]) {
                    *sum = sum.plus(a, b, fma);
                }
            }
        }
        for (i, sums) in sums.iter().enumerate() {
            out[i * stride + left..].iter_mut().zip(sums).for_each(|(out, &sum)| *out += sum);
        }
    }
}
