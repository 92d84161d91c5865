//! Newton's method, kept within a bracket by bisection.

const STEPS: usize = 200;

/// Where `f`, which gives a value and a slope, passes from negative to positive in `[lower, upper]`, or the end
/// beyond which it does. Stops after a Newton step no longer than `tolerance`.
pub fn rising_root(
    (mut lower, mut upper): (f64, f64),
    start: f64,
    tolerance: f64,
    mut f: impl FnMut(f64) -> (f64, f64),
) -> f64 {
    let mut x = start.max(lower).min(upper);
    let mut lower_seen = false;
    let mut upper_seen = false;
    let mut last_move = f64::INFINITY;
    let mut earlier_move = f64::INFINITY;
    for _ in 0..STEPS {
        let (value, slope) = f(x);
        if value < 0.0 {
            lower = x;
            lower_seen = true;
        } else if value > 0.0 {
            upper = x;
            upper_seen = true;
        } else {
            break;
        }
        let step = -value / slope;
        if slope > 0.0 && step.abs() <= tolerance {
            return (x + step).max(lower).min(upper);
        }
        // Roots often lie within rounding of an end, which bisection would take fifty steps to reach.
        let next = match x + step {
            next if next <= lower && !lower_seen => lower,
            next if next >= upper && !upper_seen => upper,
            next if lower < next && next < upper && step.abs() <= 0.5 * earlier_move => next,
            _ => lower.midpoint(upper),
        };
        if next == x {
            break;
        }
        earlier_move = last_move;
        last_move = (next - x).abs();
        x = next;
    }
    x
}
