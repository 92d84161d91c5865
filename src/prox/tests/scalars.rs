use super::{is_right_slope, is_slope};
use crate::linalg::dense::sample::Sampler;
use crate::prox::Scalar::{self, *};

const WIDTH: f64 = 0.7;

fn functions() -> impl Iterator<Item = Scalar> {
    let powers = [-3.0, -1.0, -0.125, 0.125, 0.5, 0.875, 1.125, 2.0, 3.0].map(Power);
    let even_powers = [1.125, 1.5, 2.0, 4.0, 30.0].map(EvenPower);
    [Abs, Hinge, Huber, NegEntropy, Logistic, Exp, NegLog].into_iter().chain(powers).chain(even_powers)
}

/// The least float at which `z - v + t f'(z)` is not negative, by bisection on its bits.
fn slow_prox(f: Scalar, v: f64, t: f64) -> f64 {
    let float = |rank: i64| f64::from_bits(rank.unsigned_abs()).copysign(rank as f64);
    let pull = |z: f64| match (f, f.subgradient(z, WIDTH).1) {
        (_, slope) if slope.is_normal() => t * slope,
        // The slope is out of range, though t times it may not be.
        (Exp | Logistic, _) => (z + t.ln()).exp(),
        (NegLog, _) => -t / z,
        (Power(p) | EvenPower(p), slope) => (t.ln() + p.abs().ln() + (p - 1.0) * z.abs().ln()).exp().copysign(slope),
        (_, slope) => t * slope,
    };
    let mut high = f64::MAX.to_bits() as i64;
    let mut low = if f.lower_limit() == 0.0 { -1 } else { -high };
    while low + 1 < high {
        let middle = low.midpoint(high);
        *(if float(middle) - v + pull(float(middle)) >= 0.0 { &mut high } else { &mut low }) = middle;
    }
    float(high)
}

#[test]
fn proxes_match_bisection_at_every_scale() {
    let mut sampler = Sampler::seeded(1);
    for f in functions() {
        for (decades, tolerance) in [(1.0, 4e-15), (8.0, 2e-14), (300.0, 1e-12)].repeat(500) {
            let (v, t) = (sampler.number() * sampler.magnitude(decades), sampler.magnitude(decades));
            let (z, expected) = (f.prox(v, t, WIDTH), slow_prox(f, v, t));
            let partials = f.prox_derivative(v, t, WIDTH, z);
            assert!((0.0..=1.0).contains(&partials.by_input) && !partials.by_step.is_nan(), "{f:?} at {v:e}, {t:e}");
            // Rounding v alone moves the answer by its derivative.
            let allowed = tolerance * (expected.abs() + v.abs() * partials.by_input) + 1e-305;
            assert!((z - expected).abs() <= allowed, "{f:?} at {v:e}, {t:e}: {z:e} against {expected:e}");
        }
    }
}

#[test]
fn derivatives_match_finite_differences() {
    let mut sampler = Sampler::seeded(2);
    for f in functions() {
        for _ in 0..100 {
            let (v, t) = (3.0 * sampler.number(), sampler.magnitude(1.5));
            let at = f.prox_derivative(v, t, WIDTH, f.prox(v, t, WIDTH));
            assert!(is_slope(at.by_input, |h| f.prox(v + h, t, WIDTH)), "{f:?} at {v}, {t}");
            assert!(is_slope(at.by_step, |h| f.prox(v, t + h, WIDTH)), "{f:?} at {v}, {t}");
            assert!(is_slope(at.by_width, |h| f.prox(v, t, WIDTH + h)), "{f:?} at {v}, {t}");
        }
        for s in [-1.1, -0.3, 0.3, 1.1].into_iter().filter(|&s| s > f.lower_limit()) {
            assert!(is_slope(f.subgradient(s, WIDTH).0, |h| f.value(s + h, WIDTH)), "{f:?} at {s}");
            assert!(is_slope(f.curvature(s, WIDTH), |h| f.subgradient(s + h, WIDTH).1), "{f:?} at {s}");
            assert!(is_right_slope(f.prox_derivative(s, 0.0, WIDTH, s).by_step, |h| f.prox(s, h, WIDTH)), "{f:?}");
            assert!(f.lipschitz().is_none_or(|bound| f.curvature(s, WIDTH) <= bound));
        }
        let (down, up) = f.slopes(WIDTH);
        for (limit, far) in [(down, f.subgradient(-1e300, WIDTH).0), (up, f.subgradient(1e300, WIDTH).1)] {
            assert!((limit.clamp(-100.0, 100.0) - far.clamp(-100.0, 100.0)).abs() < 1e-9, "{f:?}");
        }
    }
}

#[test]
fn edge_cases_agree_one_by_one_and_in_bulk() {
    let v = [-1e300, -2.0, -0.0, 0.0, 1e-300, 0.5, 3.0, 1e300, f64::NAN];
    for f in functions() {
        for t in [0.0, 1e-300, 1.0, 1e300, f64::NAN] {
            let mut all = [0.0; 9];
            f.prox_all(&mut all, &v, &[2.0 * t; 9], &[0.5; 9], &[WIDTH; 9]);
            for (v, z) in v.into_iter().zip(all) {
                assert_eq!(z.is_nan(), (v + t).is_nan(), "{f:?} at {v:e}, {t:e}");
                let partials = f.prox_derivative(v, t, WIDTH, z);
                assert_eq!(z.is_nan(), (partials.by_input + partials.by_step).is_nan(), "{f:?} at {v:e}, {t:e}");
                assert!(z.is_nan() || z == if t == 0.0 { v.max(f.lower_limit()) } else { f.prox(v, t, WIDTH) });
            }
        }
    }
}
