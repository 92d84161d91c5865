//! The inner loops, written so that the compiler vectorises them inside [`vectorised!`].
//!
//! They act on `L` interleaved instances: with `L = 1` along the vector, otherwise across the lanes.

use super::vectorised::vectorised;

/// How many instances share one pass over a matrix.
pub const LANES: usize = 8;

const INVERSE_FACTORIALS: [f64; 14] = {
    let mut terms = [1.0; 14];
    let mut k = 1;
    while k < terms.len() {
        terms[k] = terms[k - 1] / k as f64;
        k += 1;
    }
    terms
};

/// The larger of two. Unlike `f64::max` it vectorises, and it keeps a NaN in `next`.
#[inline(always)]
pub fn larger(best: f64, next: f64) -> f64 {
    if best > next { best } else { next }
}

#[inline(always)]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    let (a_wide, a_rest) = a.as_chunks::<16>();
    let (b_wide, b_rest) = b[..a.len()].as_chunks::<16>();
    let mut sums = [0.0; 16];
    for (a, b) in a_wide.iter().zip(b_wide) {
        (0..16).for_each(|k| sums[k] += a[k] * b[k]);
    }
    let mut four: [f64; 4] = std::array::from_fn(|k| (sums[k] + sums[k + 4]) + (sums[k + 8] + sums[k + 12]));
    let (a_four, a_rest) = a_rest.as_chunks::<4>();
    let (b_four, b_rest) = b_rest.as_chunks::<4>();
    for (a, b) in a_four.iter().zip(b_four) {
        (0..4).for_each(|k| four[k] += a[k] * b[k]);
    }
    a_rest.iter().zip(b_rest).fold((four[0] + four[2]) + (four[1] + four[3]), |sum, (a, b)| sum + a * b)
}

#[inline(always)]
pub fn largest_product(a: &[f64], b: &[f64]) -> f64 {
    let (a_wide, a_rest) = a.as_chunks::<8>();
    let (b_wide, b_rest) = b.as_chunks::<8>();
    let mut sizes = [0.0; 8];
    for (a, b) in a_wide.iter().zip(b_wide) {
        (0..8).for_each(|k| sizes[k] = larger(sizes[k], (a[k] * b[k]).abs()));
    }
    let mut largest = 0.0;
    for size in sizes {
        largest = larger(largest, size);
    }
    for (a, b) in a_rest.iter().zip(b_rest) {
        largest = larger(largest, (a * b).abs());
    }
    largest
}

/// `y += factor · x`
#[inline(always)]
pub fn axpy(y: &mut [f64], factor: f64, x: &[f64]) {
    y.iter_mut().zip(x).for_each(|(y, x)| *y += factor * x);
}

/// `out += Σⱼ column(j) · x[j]`, four columns to each pass over `out`.
#[inline(always)]
pub fn add_columns<'a, const L: usize>(out: &mut [[f64; L]], x: &[[f64; L]], column: impl Fn(usize) -> &'a [f64]) {
    let len = out.len();
    let (fours, rest) = x.as_chunks::<4>();
    for (group, &[xa, xb, xc, xd]) in fours.iter().enumerate() {
        let j = 4 * group;
        let a = &column(j)[..len];
        let b = &column(j + 1)[..len];
        let c = &column(j + 2)[..len];
        let d = &column(j + 3)[..len];
        for i in 0..len {
            let mut sum = out[i];
            let a = a[i];
            let b = b[i];
            let c = c[i];
            let d = d[i];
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
    let (pairs, last) = column.as_chunks::<2>();
    let (x_pairs, x_last) = x[..column.len()].as_chunks::<2>();
    let mut even = [0.0; L];
    let mut odd = [0.0; L];
    for (entries, x) in pairs.iter().zip(x_pairs) {
        (0..L).for_each(|l| even[l] += entries[0] * x[0][l]);
        (0..L).for_each(|l| odd[l] += entries[1] * x[1][l]);
    }
    for (entry, x) in last.iter().zip(x_last) {
        (0..L).for_each(|l| even[l] += entry * x[l]);
    }
    std::array::from_fn(|l| even[l] + odd[l])
}

/// `out += matrix · x`, for a matrix stored by columns.
pub fn add_matrix_product<const L: usize>(out: &mut [[f64; L]], matrix: &[f64], x: &[[f64; L]]) {
    vectorised!(|_| {
        // Strips of `out` that stay in the first-level cache.
        let rows = out.len();
        let strip = 2048 / L;
        for (k, part) in out.chunks_mut(strip).enumerate() {
            add_columns(part, x, |j| &matrix[j * rows + k * strip..]);
        }
    })
}

/// `out += Σₖ column(k) · x[k]`
pub fn add_chosen_columns<'a>(out: &mut [f64], x: &[f64], column: &dyn Fn(usize) -> &'a [f64]) {
    vectorised!(|_| {
        add_columns::<1>(out.as_chunks_mut().0, x.as_chunks().0, column);
    })
}

/// Replaces each entry by its exponential, to within two units in the last place. Results stay normal numbers.
pub fn exponentiate(values: &mut [f64]) {
    vectorised!(|_| {
        // Adding this leaves a whole number in the last bits.
        const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;
        // The first part of log 2 is short, so that its multiples are exact.
        const LOG_TWO: [f64; 2] = [0.693_145_751_953_125, 1.428_606_820_309_417_3e-6];
        for value in values {
            let x = -larger(-709.0, -larger(-708.0, *value));
            let rounded = x * std::f64::consts::LOG2_E + ROUNDER;
            let rest = (x - (rounded - ROUNDER) * LOG_TWO[0]) - (rounded - ROUNDER) * LOG_TWO[1];
            let series = INVERSE_FACTORIALS.iter().rev().fold(0.0, |sum, term| sum * rest + term);
            *value = series * f64::from_bits(rounded.to_bits().wrapping_add(1023) << 52);
        }
    })
}

pub fn largest_weighted(values: &[f64], weights: &[f64]) -> f64 {
    vectorised!(|_| { largest_product(values, weights) })
}

pub fn inner_product(a: &[f64], b: &[f64]) -> f64 {
    vectorised!(|_| { dot(a, b) })
}

pub fn add_scaled(y: &mut [f64], factor: f64, x: &[f64]) {
    vectorised!(|_| {
        axpy(y, factor, x);
    })
}

/// Combines a term for each pair of entries, from zero, in eight chains that do not wait for each other.
pub fn reduce(a: &[f64], b: &[f64], term: impl Fn(f64, f64) -> f64, combine: impl Fn(f64, f64) -> f64) -> f64 {
    let (a_wide, a_rest) = a.as_chunks::<8>();
    let (b_wide, b_rest) = b[..a.len()].as_chunks::<8>();
    vectorised!(|_| {
        let mut chains = [0.0; 8];
        for (a, b) in a_wide.iter().zip(b_wide) {
            for k in 0..8 {
                chains[k] = combine(chains[k], term(a[k], b[k]));
            }
        }
        chains.into_iter().chain(a_rest.iter().zip(b_rest).map(|(&a, &b)| term(a, b))).fold(0.0, &combine)
    })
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

#[cfg(test)]
mod tests {
    #[test]
    fn the_exponential_is_the_library_s_to_rounding() {
        let points: Vec<f64> = (-700..700).map(|k| f64::from(k) * 1.0003).chain([0.0, 1e-20]).collect();
        let mut values = points.clone();
        super::exponentiate(&mut values);
        points
            .iter()
            .zip(values)
            .for_each(|(x, value)| approx::assert_relative_eq!(value, x.exp(), epsilon = 0.0, max_relative = 5e-16));
    }
}
