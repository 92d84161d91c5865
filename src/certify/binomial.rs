//! Exact confidence bounds from counts of independent instances (Clopper and Pearson), and a sample's own percentiles.

/// The chance of at most `failures` among `count`, where each has the chance `rate`.
fn at_most(failures: usize, count: usize, rate: f64) -> f64 {
    let log_factorial = |n: usize| libm::lgamma(n as f64 + 1.0);
    let log_chance = |k: usize| {
        log_factorial(count) - log_factorial(k) - log_factorial(count - k)
            + k as f64 * rate.ln()
            + (count - k) as f64 * (-rate).ln_1p()
    };
    (0..=failures).map(|k| log_chance(k).exp()).sum()
}

/// The true rate exceeds this with a chance of at most `risk`.
pub fn rate_bound(failures: usize, count: usize, risk: f64) -> f64 {
    let mut low = 0.0;
    let mut high = 1.0;
    for _ in 0..if failures < count { 50 } else { 0 } {
        let middle = 0.5 * (low + high);
        *(if at_most(failures, count, middle) > risk { &mut low } else { &mut high }) = middle;
    }
    high
}

/// A figure that at least `share` of all instances do not exceed, but for a chance of `risk`; `None` if there are too few to tell.
pub fn quantile_bound(mut figures: Vec<f64>, share: f64, risk: f64) -> Option<f64> {
    // A NaN with its sign set would sort as the least.
    figures.iter_mut().filter(|figure| figure.is_nan()).for_each(|figure| *figure = f64::INFINITY);
    figures.sort_by(|a, b| b.total_cmp(a));
    let ranks: Vec<usize> = (0..figures.len()).collect();
    let allowed = ranks.partition_point(|&above| at_most(above, figures.len(), 1.0 - share) <= risk);
    allowed.checked_sub(1).map(|above| figures[above]).filter(|figure| figure.is_finite())
}

/// The least of some figures in rising order that a share of them do not exceed.
pub fn percentile(figures: &[f64], share: f64) -> f64 {
    figures.get(((share * figures.len() as f64).ceil() as usize).saturating_sub(1)).copied().unwrap_or(f64::NAN)
}
