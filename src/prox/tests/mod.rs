//! Every prox against a slow reference or its optimality conditions, and every derivative against differences.

mod blocks;
mod scalars;

/// Whether `found` is the slope of `f` at zero. With a kink nearby it may be anything between the one-sided slopes.
fn is_slope(found: f64, f: impl Fn(f64) -> f64) -> bool {
    let step = 1e-6;
    let (left, right) = ((f(0.0) - f(-step)) / step, (f(step) - f(0.0)) / step);
    (found - left.midpoint(right)).abs() <= 0.5 * (left - right).abs() + 1e-6 * (1.0 + found.abs())
}

/// Whether `found` is the slope of `f` just to the right of zero.
fn is_right_slope(found: f64, f: impl Fn(f64) -> f64) -> bool {
    (found - (f(1e-9) - f(0.0)) / 1e-9).abs() <= 1e-3 * (1.0 + found.abs())
}
