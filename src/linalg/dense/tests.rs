use super::sample::{Sampler, distance, shifted};
use super::*;

fn product(a: &[f64], b: &[f64], (m, k, n): (usize, usize, usize)) -> Vec<f64> {
    (0..m * n).map(|at| (0..k).map(|l| a[at / n * k + l] * b[l * n + at % n]).sum()).collect()
}

fn transposed(a: &[f64], rows: usize, cols: usize) -> Vec<f64> {
    (0..rows * cols).map(|at| a[at % rows * cols + at / rows]).collect()
}

fn identity(n: usize) -> Vec<f64> {
    (0..n * n).map(|at| f64::from(at % (n + 1) == 0)).collect()
}

fn gram(a: &[f64], rows: usize, cols: usize) -> Vec<f64> {
    product(a, &transposed(a, rows, cols), (rows, cols, rows))
}

fn of_rank(sampler: &mut Sampler, dims @ (rows, rank, cols): (usize, usize, usize)) -> Vec<f64> {
    product(&sampler.numbers(rows * rank), &sampler.numbers(rank * cols), dims)
}

#[test]
fn products_match_the_definition() {
    let mut sampler = Sampler::seeded(1);
    for dims @ (m, k, n) in [(0, 2, 3), (2, 0, 3), (2, 3, 4), (9, 20, 7), (1, 30, 30)] {
        let (a, b) = (sampler.numbers(m * k), sampler.numbers(k * n));
        let (expected, mut out) = (product(&a, &b, dims), vec![f64::NAN; m * n]);
        matmul(&mut out, &a, &b, dims);
        add_product(&mut out, &transposed(&a, m, k), true, &transposed(&b, k, n), true, dims);
        assert!(distance(&out, &shifted(&expected, 1.0, &expected)) < 1e-13, "{dims:?}");
    }
}

#[test]
fn decompositions_rebuild_the_matrix_at_any_scale_and_rank() {
    let mut sampler = Sampler::seeded(2);
    for (rows, cols) in [(0, 3), (1, 1), (2, 5), (3, 3), (4, 1), (5, 4), (30, 7), (140, 150)] {
        for (rank, scale) in [(0, 1.0), (1, 1e-300), (3, 1.0), (rows, 1e300)] {
            let check = |a: &[f64], cols, values: &[f64], left: &[f64], right: &[f64]| {
                let (k, mut rebuilt) = (values.len(), vec![0.0; a.len()]);
                recompose(&mut rebuilt, values, left, right, (rows, cols));
                assert!(distance(&rebuilt, a) <= 1e-12 * largest_magnitude(a), "{rows}×{cols} of rank {rank}");
                assert!(distance(&gram(left, k, rows), &identity(k)) < 1e-12);
                assert!(distance(&gram(right, k, cols), &identity(k)) < 1e-12);
            };
            let scaled = |a: &[f64]| a.iter().map(|entry| scale * entry).collect::<Vec<_>>();
            let general = of_rank(&mut sampler, (rows, rank, cols));
            let (symmetric, general) = (scaled(&gram(&general, rows, cols)), scaled(&general));
            with_svd(&general, rows, cols, |values, left, right| {
                assert!(values.iter().rev().is_sorted());
                check(&general, cols, values, left, right);
            });
            with_eigen(&symmetric, rows, |values, vectors| {
                assert!(values.is_sorted());
                check(&symmetric, rows, values, vectors, vectors);
            });
        }
    }
}

#[test]
fn singularity_does_not_depend_on_scaling() {
    let mut sampler = Sampler::seeded(3);
    for n in [2, 3, 6, 25].repeat(20) {
        let full = sampler.numbers(n * n);
        let banded = (0..n * n).map(|at| full[at] * f64::from(at % (n + 1) == 1) + f64::from(at % (n + 1) == 0));
        for (a, regular) in [(banded.collect(), true), (full, true), (of_rank(&mut sampler, (n, n - 1, n)), false)] {
            let scales: Vec<_> = (0..2 * n).map(|_| sampler.magnitude(10.0)).collect();
            let scaled: Vec<_> = (0..n * n).map(|at| a[at] * scales[at / n] * scales[n + at % n]).collect();
            let mut out = vec![0.0; n * n];
            assert_eq!(inverse(&mut out, &scaled, n), regular, "order {n}");
            (0..n * n).for_each(|at| out[at] *= scales[n + at / n] * scales[at % n]);
            assert!(!regular || distance(&product(&a, &out, (n, n, n)), &identity(n)) < 1e-9);
        }
    }
    assert!(!inverse(&mut [0.0; 4], &[1.0, 2.0, 0.0, 0.0], 2));
}

#[test]
fn functions_have_known_values() {
    let mut out = [0.0; 4];
    exponential(&mut out, &[0.0, -30.0, 30.0, 0.0], 2);
    let (sin, cos) = 30_f64.sin_cos();
    assert!(distance(&out, &[cos, -sin, sin, cos]) < 1e-13);
    exponential(&mut out, &[1.0, 1e9, 0.0, -1.0], 2);
    assert!((out[0] - 1_f64.exp()).abs() < 1e-12);
    assert!(cholesky(&mut out, &[4.0, 1.0, 3.0, 10.0], 2) && distance(&out, &[2.0, 0.0, 1.0, 3.0]) < 1e-15);
    assert!(!cholesky(&mut out, &[1.0, 2.0, 2.0, 1.0], 2));
    square_root(&mut out, &[0.0, 4.0, 4.0, 0.0], 2);
    assert!(distance(&out, &[1.0; 4]) < 1e-15);
    pseudo_inverse(&mut out, &[1.0, 2.0, 1.0, 2.0], 2, 2);
    assert!(distance(&out, &[0.1, 0.1, 0.2, 0.2]) < 1e-15);
    assert!(is_semidefinite(&[0.0; 4], 2) && is_semidefinite(&[1.0, 5.0, -5.0, -1e-10], 2));
    assert!(!is_semidefinite(&[1.0, 0.0, 0.0, -1e-8], 2) && !is_semidefinite(&[-1e-300], 1));
}

type Forward = fn(&mut [f64], &[f64], usize);
type Reverse = fn(&mut [f64], &[f64], &[f64], &[f64], usize);

const FUNCTIONS: [(&str, Forward, Reverse); 5] = [
    ("inverse", |out, a, n| _ = inverse(out, a, n), inverse_adjoint),
    ("cholesky", |out, a, n| _ = cholesky(out, a, n), cholesky_adjoint),
    ("exponential", exponential, exponential_adjoint),
    ("square root", square_root, square_root_adjoint),
    (
        "pseudo-inverse",
        |out, a, n| pseudo_inverse(out, a, n, n),
        |a_bar, g, a, x, n| pseudo_inverse_adjoint(a_bar, g, a, x, n, n),
    ),
];

fn check_adjoint(
    name: &str,
    a: &[f64],
    forward: impl Fn(&mut [f64], &[f64]),
    reverse: impl Fn(&mut [f64], &[f64], &[f64], &[f64]),
) {
    let mut sampler = Sampler::seeded(4);
    let [out_bar, direction, earlier] = [(); 3].map(|()| sampler.numbers(a.len()));
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let at = |step: f64| {
        let mut out = vec![0.0; a.len()];
        forward(&mut out, &shifted(a, step, &direction));
        out
    };
    let mut a_bar = earlier.clone();
    reverse(&mut a_bar, &out_bar, a, &at(0.0));
    let expected = dot(&shifted(&at(1e-6), -1.0, &at(-1e-6)), &out_bar) / 2e-6;
    let found = dot(&shifted(&a_bar, -1.0, &earlier), &direction);
    assert!((found - expected).abs() < 1e-6 * (1.0 + expected.abs()), "{name}: {found} against {expected}");
}

#[test]
fn adjoints_match_finite_differences() {
    let mut sampler = Sampler::seeded(5);
    for n in [1, 3, 8] {
        let a = shifted(&sampler.numbers(n * n), 3.0, &identity(n));
        for (name, forward, reverse) in FUNCTIONS {
            check_adjoint(name, &a, |out, a| forward(out, a, n), |a_bar, g, a, out| reverse(a_bar, g, a, out, n));
        }
    }
    for (rows, cols) in [(2, 5), (7, 3)] {
        let reverse =
            |a_bar: &mut [f64], g: &[f64], a: &[f64], x: &[f64]| pseudo_inverse_adjoint(a_bar, g, a, x, rows, cols);
        check_adjoint("oblong", &sampler.numbers(rows * cols), |out, a| pseudo_inverse(out, a, rows, cols), reverse);
    }
    let mut a_bar = [0.0; 4];
    square_root_adjoint(&mut a_bar, &[1.0; 4], &[1.0, 0.0, 0.0, 0.0], &[1.0, 0.0, 0.0, 0.0], 2);
    assert_eq!(a_bar, [0.5, 1.0, 1.0, 0.0]);
}

#[test]
fn empty_and_non_finite_input_is_harmless() {
    for (name, forward, reverse) in FUNCTIONS {
        forward(&mut [], &[], 0);
        reverse(&mut [], &[], &[], &[], 0);
        for (n, poison) in [(2, f64::NAN), (2, f64::INFINITY), (7, f64::NAN), (7, f64::NEG_INFINITY)] {
            let (mut a, mut out) = (identity(n), identity(n));
            a[1] = poison;
            forward(&mut out, &a, n);
            assert!(out.iter().all(|entry| entry.is_nan()) && !is_semidefinite(&a, n), "{name}");
            reverse(&mut identity(n), &identity(n), &a, &out, n);
        }
    }
}
