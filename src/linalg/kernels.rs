//! The inner loops, written so that the compiler vectorises them inside a [`simd!`] function.
//!
//! They act on `L` interleaved instances: with `L = 1` along the vector, otherwise across the lanes.
//! They use no fused multiply-add, so every processor rounds alike.

/// How many instances share one pass over a matrix.
pub const LANES: usize = 8;

/// Compiles a function for AVX2 as well, and picks at run time.
macro_rules! simd {
    ($($function:item)*) => {$(
        #[multiversion::multiversion(targets("x86_64+avx+avx2"))]
        $function
    )*};
}
pub(crate) use simd;

/// The larger of two. Unlike `f64::max` it vectorises, and it keeps a NaN in `next`.
#[inline(always)]
pub fn larger(best: f64, next: f64) -> f64 {
    if best > next { best } else { next }
}

#[inline(always)]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a_wide, a_rest), (b_wide, b_rest)) = (a.as_chunks::<16>(), b[..a.len()].as_chunks::<16>());
    let mut sums = [0.0; 16];
    for (a, b) in a_wide.iter().zip(b_wide) {
        (0..16).for_each(|k| sums[k] += a[k] * b[k]);
    }
    let mut four: [f64; 4] = std::array::from_fn(|k| (sums[k] + sums[k + 4]) + (sums[k + 8] + sums[k + 12]));
    let ((a_four, a_rest), (b_four, b_rest)) = (a_rest.as_chunks::<4>(), b_rest.as_chunks::<4>());
    for (a, b) in a_four.iter().zip(b_four) {
        (0..4).for_each(|k| four[k] += a[k] * b[k]);
    }
    a_rest.iter().zip(b_rest).fold((four[0] + four[2]) + (four[1] + four[3]), |sum, (a, b)| sum + a * b)
}

/// `y += factor · x`
#[inline(always)]
pub fn axpy(y: &mut [f64], factor: f64, x: &[f64]) {
    y.iter_mut().zip(x).for_each(|(y, x)| *y += factor * x);
}

/// `out += Σⱼ column(j) · x[j]`, four columns to each pass over `out`.
#[inline(always)]
pub fn add_columns<'a, const L: usize>(out: &mut [[f64; L]], x: &[[f64; L]], column: impl Fn(usize) -> &'a [f64]) {
    let (len, (fours, rest)) = (out.len(), x.as_chunks::<4>());
    for (group, &[xa, xb, xc, xd]) in fours.iter().enumerate() {
        let j = 4 * group;
        let (a, b, c, d) = (&column(j)[..len], &column(j + 1)[..len], &column(j + 2)[..len], &column(j + 3)[..len]);
        for i in 0..len {
            let (mut sum, a, b, c, d) = (out[i], a[i], b[i], c[i], d[i]);
            (0..L).for_each(|l| sum[l] += (a * xa[l] + b * xb[l]) + (c * xc[l] + d * xd[l]));
            out[i] = sum;
        }
    }
    for (j, &x) in rest.iter().enumerate() {
        for (out, &entry) in out.iter_mut().zip(column(4 * fours.len() + j)) {
            *out = std::array::from_fn(|l| out[l] + entry * x[l]);
        }
    }
}

/// `Σᵢ column[i] · x[i]` in each lane.
#[inline(always)]
pub fn dot_lanes<const L: usize>(column: &[f64], x: &[[f64; L]]) -> [f64; L] {
    if L == 1 {
        return [dot(column, x.as_flattened()); L];
    }
    let ((pairs, last), (x_pairs, x_last)) = (column.as_chunks::<2>(), x[..column.len()].as_chunks::<2>());
    let (mut even, mut odd) = ([0.0; L], [0.0; L]);
    for (entries, x) in pairs.iter().zip(x_pairs) {
        (0..L).for_each(|l| even[l] += entries[0] * x[0][l]);
        (0..L).for_each(|l| odd[l] += entries[1] * x[1][l]);
    }
    for (entry, x) in last.iter().zip(x_last) {
        (0..L).for_each(|l| even[l] += entry * x[l]);
    }
    std::array::from_fn(|l| even[l] + odd[l])
}

simd! {
    /// `out += matrix · x`, for a matrix stored by columns.
    pub fn add_matrix_product<const L: usize>(out: &mut [[f64; L]], matrix: &[f64], x: &[[f64; L]]) {
        // Strips of `out` that stay in the first-level cache.
        let (rows, strip) = (out.len(), 2048 / L);
        for (k, part) in out.chunks_mut(strip).enumerate() {
            add_columns(part, x, |j| &matrix[j * rows + k * strip..]);
        }
    }

    pub fn inner_product(a: &[f64], b: &[f64]) -> f64 {
        dot(a, b)
    }

    pub fn add_scaled(y: &mut [f64], factor: f64, x: &[f64]) { axpy(y, factor, x); }
}

/// One instance, as the kernels take it.
pub fn single(vector: &mut [f64]) -> &mut [[f64; 1]] {
    vector.as_chunks_mut().0
}

/// Runs `operation` on up to [`LANES`] vectors of one length at once, interleaved in `scratch`.
pub fn across_lanes(
    vectors: &mut [&mut [f64]],
    scratch: &mut Vec<[f64; LANES]>,
    operation: impl FnOnce(&mut [[f64; LANES]]),
) {
    let len = vectors.first().map_or(0, |vector| vector.len());
    // An idle lane repeats the last vector, which keeps it free of slow subnormal numbers.
    let sources: [&[f64]; LANES] =
        std::array::from_fn(|lane| vectors.get(lane).or(vectors.last()).map_or(&[][..], |v| &v[..len]));
    scratch.clear();
    scratch.extend((0..len).map(|i| sources.map(|source| source[i])));
    operation(scratch);
    for (k, strip) in scratch.chunks(256).enumerate() {
        for (lane, vector) in vectors.iter_mut().enumerate() {
            vector[256 * k..].iter_mut().zip(strip).for_each(|(entry, lanes)| *entry = lanes[lane % LANES]);
        }
    }
}
