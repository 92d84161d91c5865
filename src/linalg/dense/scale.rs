//! Exact rescaling, which keeps squares and products in range.

/// The largest absolute value, or NaN if there is one.
pub fn largest_magnitude(values: &[f64]) -> f64 {
    // Without their signs, floats are ordered as their bits are, with NaN on top.
    f64::from_bits(values.iter().fold(0, |largest, value| largest.max(value.abs().to_bits())))
}

/// The largest power of two not above `|x|`, but at least the least normal number. Infinite unless `x` is finite.
pub fn binade(x: f64) -> f64 {
    f64::from_bits(x.to_bits() & f64::INFINITY.to_bits()).max(f64::MIN_POSITIVE)
}

/// Sets `out` to the symmetric part of `a / unit`.
pub(super) fn symmetric_part(out: &mut [f64], a: &[f64], n: usize, unit: f64) {
    let half = 0.5 / unit;
    for i in 0..n {
        for j in 0..=i {
            let mean = half * a[i * n + j] + half * a[j * n + i];
            out[i * n + j] = mean;
            out[j * n + i] = mean;
        }
    }
}
