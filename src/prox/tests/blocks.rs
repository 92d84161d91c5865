use super::{is_right_slope, is_slope};
use crate::linalg::dense::sample::{Sampler, distance, shifted};
use crate::linalg::dense::{largest_magnitude, with_eigen, with_svd};
use crate::prox::Block::{self, *};
use crate::prox::euclidean::norm;
use crate::prox::triangle::with_unpacked;
use crate::prox::{dot, triangle_entries, triangle_order};

fn blocks() -> Vec<(Block, usize)> {
    let mut all = vec![(Exponential, 3), (SumLargest(3.0), 7), (SumLargest(2.5), 7), (SumLargest(4.0), 4)];
    all.extend([0.01, 0.3, 0.5, 0.9].map(|a| (Power(a), 3)));
    for len in [1, 2, 9] {
        all.extend([SecondOrder, Norm2, NormInf, Max, SumLargest(0.5), LogSumExp].map(|f| (f, len)));
    }
    for len in [1, 6, 21] {
        all.extend([Semidefinite, NegLogDet, LambdaMax].map(|f| (f, len)));
    }
    for (rows, cols) in [(1, 3), (3, 3), (2, 4), (5, 3)] {
        all.extend([NormNuclear { rows, cols }, SigmaMax { rows, cols }].map(|f| (f, rows * cols)));
    }
    all
}

fn prox(f: Block, v: &[f64], t: f64) -> Vec<f64> {
    let mut z = vec![f64::NAN; v.len()];
    f.prox(&mut z, v, t);
    z
}

fn adjoint(f: Block, z_bar: &[f64], v: &[f64], t: f64) -> (Vec<f64>, f64) {
    let mut v_bar = vec![f64::NAN; v.len()];
    let t_bar = f.prox_adjoint(&mut v_bar, z_bar, v, t);
    (v_bar, t_bar)
}

fn divided(v: &[f64], unit: f64) -> Vec<f64> {
    v.iter().map(|v| v / unit).collect()
}

fn eigenvalues(packed: &[f64]) -> Vec<f64> {
    with_unpacked(packed, |matrix, n| with_eigen(matrix, n, |values, _| values.to_vec()))
}

/// Whether `s` is within about `slack` of the cone.
fn in_cone(cone: Block, s: &[f64], slack: f64) -> bool {
    match (cone, s) {
        (SecondOrder, _) => norm(&s[1..]) <= s[0] + slack,
        (Exponential, &[x, y, z]) => y >= -slack && (y + slack) * ((x - slack) / (y + slack)).exp() <= z + slack,
        (Power(a), &[x, y, z]) => (x + slack).powf(a) * (y + slack).powf(1.0 - a) >= z.abs() - slack,
        _ => eigenvalues(s)[0] >= -slack,
    }
}

/// Whether `g` is within about `slack` of the set whose support function is the homogeneous `f`.
fn in_dual_set(f: Block, g: &[f64], slack: f64) -> bool {
    let capped_simplex = |g: &[f64], k: f64| {
        g.iter().all(|g| (-slack..=1.0 + slack).contains(g)) && (g.iter().sum::<f64>() - k).abs() <= slack
    };
    match f {
        SecondOrder | Semidefinite => in_cone(f, &divided(g, -1.0), slack),
        Exponential => in_cone(f, &[g[1] - g[0], g[0], -g[2]], slack),
        Power(a) => in_cone(f, &[-g[0] / a, -g[1] / (1.0 - a), g[2]], slack / a.min(1.0 - a)),
        Norm2 => norm(g) <= 1.0 + slack,
        NormInf => g.iter().map(|g| g.abs()).sum::<f64>() <= 1.0 + slack,
        Max => capped_simplex(g, 1.0),
        SumLargest(k) => capped_simplex(g, k),
        LambdaMax => capped_simplex(&eigenvalues(g), 1.0),
        NormNuclear { rows, cols } => with_svd(g, rows, cols, |values, _, _| values[0] <= 1.0 + slack),
        SigmaMax { rows, cols } => with_svd(g, rows, cols, |values, _, _| in_dual_set(NormInf, values, slack)),
        LogSumExp | NegLogDet => unreachable!("not homogeneous"),
    }
}

/// The conditions that make `(v - z) / t` a subgradient at `z`, which only the prox meets.
fn is_optimal(f: Block, z: &[f64], v: &[f64], t: f64) -> bool {
    let (slack, size, pull) = (5e-14, largest_magnitude(v).max(1e-305), shifted(v, -1.0, z));
    match f {
        _ if f.is_cone() => {
            let (z, pull) = (divided(z, size), divided(&pull, size));
            in_cone(f, &z, slack) && in_dual_set(f, &pull, slack) && dot(&z, &pull).abs() <= slack
        }
        LogSumExp => {
            // Each pull is t exp(zᵢ - f(z)), to the precision of both.
            let (value, slack) = (f.value(z), slack * (1.0 + size + t));
            let share = |z: f64| t * (z - value).exp().min(1.0);
            let agrees = |(&z, pull)| (share(z - slack) - slack..=share(z + slack) + slack).contains(pull);
            z.iter().zip(&pull).all(agrees) && (pull.iter().sum::<f64>() - t).abs() <= slack
        }
        NegLogDet => {
            // Z ⪰ 0 and Z (Z - V) = t I.
            let unit = size.max(t.sqrt());
            let [z, pull] = [z, &pull].map(|s| divided(s, unit));
            let n = triangle_order(z.len());
            let [left, right] = [&z, &pull].map(|s| with_unpacked(s, |matrix, _| matrix.to_vec()));
            let residual = |i, j| dot(&left[i * n..][..n], &right[j * n..][..n]) + f64::from(i == j) * t / unit / unit;
            in_cone(Semidefinite, &z, slack) && (0..n * n).all(|at| residual(at / n, at % n).abs() <= slack)
        }
        _ => {
            let (unit, g) = (size.max(t), divided(&pull, t));
            let (z, slack) = (divided(z, unit), slack * (unit / t));
            slack > 1.0 || in_dual_set(f, &g, slack) && (dot(&g, &z) - f.value(&z)).abs() <= slack
        }
    }
}

#[test]
fn proxes_are_optimal_at_every_scale() {
    let mut sampler = Sampler::seeded(1);
    for (f, len) in blocks() {
        let repeats = if matches!(f, Exponential | Power(_)) { 4000 } else { 100 };
        for (spread, decades) in [(0.0, 0.0), (2.0, 2.0), (10.0, 10.0), (3.0, 290.0), (150.0, 0.0)].repeat(repeats) {
            let scale = sampler.magnitude(decades);
            let mut v: Vec<_> = (0..len).map(|_| scale * sampler.number() * sampler.magnitude(spread)).collect();
            let t = scale * sampler.magnitude(spread + 1.0);
            match sampler.number() {
                // Beside the surface of the cone or of its polar, and with zeros and ties.
                ..-0.8 => v = shifted(&prox(f, &v, t), sampler.number() * 1e-9 * sampler.magnitude(8.0), &v),
                ..-0.6 => v = shifted(&v, 1e-9 * sampler.magnitude(8.0) - 1.0, &prox(f, &v, t)),
                ..-0.4 => v = sampler.numbers(len).iter().map(|entry| scale * (2.0 * entry).round()).collect(),
                _ => {}
            }
            let z = prox(f, &v, t);
            assert!(largest_magnitude(&z).is_finite() && is_optimal(f, &z, &v, t), "{f:?} at {v:?}, {t:e}: {z:?}");

            // Every Jacobian of a prox is firmly nonexpansive.
            let z_bar = sampler.numbers(len);
            let (v_bar, t_bar) = adjoint(f, &z_bar, &v, t);
            assert!(dot(&v_bar, &v_bar) <= dot(&v_bar, &z_bar) + 1e-12 && !t_bar.is_nan(), "{f:?} at {v:?}, {t:e}");
        }
    }
}

#[test]
fn adjoints_match_finite_differences() {
    let mut sampler = Sampler::seeded(2);
    for (f, len) in blocks() {
        let mut points: Vec<_> = (0..100).map(|_| divided(&sampler.numbers(len), sampler.magnitude(0.5))).collect();
        // Repeated entries, eigenvalues and singular values, away from any kink.
        points.push(match f {
            Semidefinite | NegLogDet | LambdaMax => {
                triangle_entries(triangle_order(len)).map(|(row, col)| f64::from(row == col)).collect()
            }
            NormNuclear { cols, .. } | SigmaMax { cols, .. } => {
                (0..len).map(|at| f64::from(at == 0 || at == cols + 1)).collect()
            }
            Power(0.5) => vec![1.0, -0.7, 0.0],
            _ => vec![1.1; len],
        });
        for v in points {
            let (z_bar, direction, t) = (sampler.numbers(len), sampler.numbers(len), sampler.magnitude(1.0));
            let loss = |step, t| dot(&z_bar, &prox(f, &shifted(&v, step, &direction), t));
            let (v_bar, t_bar) = adjoint(f, &z_bar, &v, t);
            assert!(is_slope(dot(&v_bar, &direction), |h| loss(h, t)), "{f:?} at {v:?}, {t}");
            assert!(is_slope(t_bar, |h| loss(0.0, t + h)), "{f:?} at {v:?}, {t}");
            let (v_bar, t_bar) = adjoint(f, &z_bar, &v, 0.0);
            assert!(is_slope(dot(&v_bar, &direction), |h| loss(h, 0.0)), "{f:?} at {v:?}");
            let near_edge = f == NegLogDet && eigenvalues(&v).iter().any(|value| value.abs() < 0.01);
            assert!(near_edge || is_right_slope(t_bar, |h| loss(0.0, h)), "{f:?} at {v:?}");
        }
    }
}

#[test]
fn edge_cases_are_harmless() {
    let mut sampler = Sampler::seeded(3);
    for (f, len) in blocks() {
        let (mut v, mut nearest) = (sampler.numbers(len), vec![0.0; len]);
        f.project_on_domain(&mut nearest, &v);
        assert!(distance(&prox(f, &v, 0.0), &nearest) < 1e-14, "{f:?}");
        let far = shifted(&prox(f, &v, 1.0), 1e9, &nearest);
        assert!((f.value(&far) / 1e9 - f.recession(&nearest)).abs() < 1e-6, "{f:?}");
        for t in [0.0, 1e-300, 1.0, 1e300] {
            let (v_bar, t_bar) = adjoint(f, &v, &vec![0.0; len], t);
            assert!((t_bar + norm(&v_bar) + norm(&prox(f, &vec![0.0; len], t))).is_finite(), "{f:?} at {t:e}");
        }
        v[0] = f64::NAN;
        assert!(prox(f, &v, 1.0).iter().all(|z| z.is_nan()) && (f.is_cone() || f.value(&v).is_nan()), "{f:?}");
    }
    assert!((NegLogDet.value(&[2.0, 2_f64.sqrt(), 2.0]) + 3_f64.ln()).abs() < 1e-15);
    assert_eq!(NegLogDet.value(&[1.0, 0.0, -1.0]), f64::INFINITY);
}
