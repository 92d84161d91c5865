//! Calls the symbols as Clarabel's bindings do, so that a system library can be put through the same tests.

use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, SolverStatus, SupportedConeT};

use crate::linalg::dense::sample::{Sampler, distance, shifted};

/// Calls a Fortran routine with the address of each argument. Scalars stand in brackets.
macro_rules! call {
    ($symbol:ident($($argument:expr),*)) => {{
        unsafe extern "C" {
            fn $symbol($(_: call!(@pointer $argument)),*);
        }
        // SAFETY: each test passes arrays of the types and sizes that the routine documents.
        unsafe { $symbol($($argument.as_mut_ptr().cast()),*) }
    }};
    (@pointer $argument:expr) => { *mut u8 };
}

const LEADING: usize = 7;
const LD: i32 = LEADING as i32;
const WORK: i32 = 1000;

/// A column-major array, with NaN wherever a routine has no business.
fn stored(rows: usize, cols: usize, mut entry: impl FnMut(usize, usize) -> f64) -> Vec<f64> {
    let places = (0..LEADING * LEADING).map(|at| (at % LEADING, at / LEADING));
    places.map(|(i, j)| if i < rows && j < cols { entry(i, j) } else { f64::NAN }).collect()
}

fn at(a: &[f64], i: usize, j: usize) -> f64 {
    a[i + j * LEADING]
}

fn op(trans: u8, a: &[f64]) -> Vec<f64> {
    stored(LEADING, LEADING, |i, j| if trans == b'N' { at(a, i, j) } else { at(a, j, i) })
}

fn triangle(uplo: u8, a: &[f64], other: f64) -> Vec<f64> {
    stored(LEADING, LEADING, |i, j| if i == j || (i < j) == (uplo == b'U') { at(a, i, j) } else { other })
}

fn product(a: &[f64], b: &[f64], (m, k, n): (usize, usize, usize)) -> Vec<f64> {
    stored(m, n, |i, j| (0..k).map(|l| at(a, i, l) * at(b, l, j)).sum())
}

fn random(rows: usize, cols: usize, seed: u64) -> Vec<f64> {
    let mut sampler = Sampler::seeded(seed);
    stored(rows, cols, |_, _| sampler.number())
}

fn definite(n: usize) -> Vec<f64> {
    product(&random(n, LEADING, 1), &op(b'T', &random(n, LEADING, 1)), (n, LEADING, n))
}

#[track_caller]
fn assert_same(found: &[f64], expected: &[f64]) {
    let marked = |a: &[f64]| a.iter().map(|&entry| if entry.is_nan() { 1e9 } else { entry }).collect::<Vec<_>>();
    assert!(distance(&marked(found), &marked(expected)) < 1e-11, "{found:?} against {expected:?}");
}

#[test]
fn products_honour_every_mode() {
    let (a, b, b_square) = (random(4, 3, 1), random(3, 5, 2), random(4, 3, 3));
    for (trans, other, uplo) in [(b'N', b'N', b'U'), (b'N', b'T', b'L'), (b't', b'N', b'U'), (b'C', b'T', b'L')] {
        for beta in [0.0, 0.5] {
            // What goes in as C, and what should come out when alpha is 2.
            let case = |product: Vec<f64>| {
                let before = shifted(&product, if beta == 0.0 { f64::NAN } else { 1.0 }, &product);
                (before, shifted(&product, 1.0 + 2.0 * beta, &product))
            };
            let (mut left, mut right) = (op(trans, &a), op(other, &b));
            let (mut c, expected) = case(product(&a, &b, (4, 3, 5)));
            call!(dgemm_([trans], [other], [4], [5], [3], [2.0], left, [LD], right, [LD], [beta], c, [LD]));
            assert_same(&c, &expected);

            let (mut c, expected) = case(triangle(uplo, &product(&a, &op(b'T', &a), (4, 3, 4)), f64::NAN));
            call!(dsyrk_([uplo], [trans], [4], [3], [2.0], left, [LD], [beta], c, [LD]));
            assert_same(&c, &expected);

            let half = product(&a, &op(b'T', &b_square), (4, 3, 4));
            let (mut c, expected) = case(triangle(uplo, &shifted(&half, 1.0, &op(b'T', &half)), f64::NAN));
            call!(dsyr2k_([uplo], [trans], [4], [3], [2.0], left, [LD], op(trans, &b_square), [LD], [beta], c, [LD]));
            assert_same(&c, &expected);

            let (mut y, expected) = case(product(&a, &b, (4, 3, 1)));
            let ([m, n], mut backwards) = (if trans == b'N' { [4, 3] } else { [3, 4] }, [b[2], 9.0, b[1], 9.0, b[0]]);
            call!(dgemv_([trans], [m], [n], [2.0], left, [LD], backwards, [-2], [beta], y, [1]));
            assert_same(&y, &expected);

            let (mut y, expected) = case(op(b'T', &product(&definite(3), &b, (3, 3, 1))));
            call!(dsymv_(
                [uplo],
                [3],
                [2.0],
                triangle(uplo, &definite(3), f64::NAN),
                [LD],
                backwards,
                [-2],
                [beta],
                y,
                [LD]
            ));
            assert_same(&y, &expected);
        }
    }
    let mut c = [3_f32];
    call!(sgemm_([b'N'], [b'N'], [1], [1], [1], [0_f32], [f32::NAN], [1], [1_f32], [1], [2_f32], c, [1]));
    assert_eq!(c, [6.0]);
}

#[test]
fn solvers_solve_and_report_bad_pivots() {
    let (x, mut info, mut pivots) = (random(5, 2, 2), [9], [0; 5]);
    for uplo in [b'U', b'L'] {
        let (mut a, mut b) = (triangle(uplo, &definite(5), f64::NAN), product(&definite(5), &x, (5, 5, 2)));
        call!(dpotrf_([uplo], [5], a, [LD], info));
        let lower = op(if uplo == b'U' { b'T' } else { b'N' }, &triangle(uplo, &a, 0.0));
        assert_same(&product(&lower, &op(b'T', &lower), (5, 5, 5)), &definite(5));
        call!(dpotrs_([uplo], [5], [2], a, [LD], b, [LD], info));
        assert_same(&b, &x);
        call!(dpotrf_([uplo], [2], [1.0, 2.0, 2.0, 1.0], [2], info));
        assert_eq!(info, [2]);
    }
    for seed in 0..10 {
        let mut original = random(5, 5, seed);
        let (mut a, mut b) = (original.clone(), product(&original, &x, (5, 5, 2)));
        call!(dgesv_([5], [2], a, [LD], pivots, b, [LD], info));
        assert_same(&b, &x);
        for (row, pivot) in pivots.into_iter().enumerate() {
            original.chunks_mut(LEADING).for_each(|column| column.swap(row, (pivot - 1_i32) as usize));
        }
        let lower = stored(5, 5, |i, j| if i > j { at(&a, i, j) } else { f64::from(i == j) });
        assert_same(&product(&lower, &triangle(b'U', &a, 0.0), (5, 5, 5)), &original);
    }
    call!(dgesv_([2], [1], [1.0, 2.0, 2.0, 4.0], [2], pivots, [1.0, 1.0], [2], info));
    assert_eq!(info, [2]);
}

#[test]
fn eigenvalues_honour_every_mode() {
    let run = |jobz: u8, range: u8, uplo: u8, (vl, vu): (f64, f64), lwork: i32| {
        let (mut count, mut w, mut z, mut work, mut info) = ([0], vec![0.0; 5], random(0, 0, 0), [0.0; 1000], [9]);
        call!(dsyevr_(
            [jobz],
            [range],
            [uplo],
            [5],
            triangle(uplo, &definite(5), f64::NAN),
            [LD],
            [vl],
            [vu],
            [2],
            [4],
            [0.0],
            count,
            w,
            z,
            [LD],
            [0; 10],
            work,
            [lwork],
            [0; 1000],
            [WORK],
            info
        ));
        assert!(info == [0] && work[0] >= 1.0);
        w.truncate(count[0] as usize);
        (w, z)
    };
    assert!(run(b'V', b'A', b'U', (0.0, 0.0), -1).1[0].is_nan());
    let (all, untouched) = run(b'N', b'A', b'U', (0.0, 0.0), WORK);
    assert!(all.is_sorted() && untouched[0].is_nan());
    for (range, uplo, chosen) in [(b'A', b'L', 0..5), (b'I', b'U', 1..4), (b'V', b'L', 2..4)] {
        let (w, z) = run(b'V', range, uplo, (all[1] + 1e-6, all[3] + 1e-6), WORK);
        assert_same(&w, &all[chosen]);
        assert_same(&product(&definite(5), &z, (5, 5, w.len())), &stored(5, w.len(), |i, j| w[j] * at(&z, i, j)));
    }
}

#[test]
fn singular_values_honour_every_mode() {
    let assert_orthonormal = |q: &[f64], len, count| {
        assert_same(&product(&op(b'T', q), q, (count, len, count)), &stored(count, count, |i, j| f64::from(i == j)));
    };
    let modes = [b"AA", b"SS", b"NN", b"OA", b"AO", b"SA", b"OS", b"NS"];
    for ((m, n), [jobu, jobvt]) in [(6, 3), (3, 5)].into_iter().flat_map(|size| modes.map(|mode| (size, *mode))) {
        let (original, rows, cols) = (random(m, n, 1), m as i32, n as i32);
        let (mut a, mut s, mut info) = (original.clone(), [0.0; 3], [9]);
        let (mut u, mut vt, mut work) = (random(0, 0, 0), random(0, 0, 0), [0.0; 1000]);
        let overwrites_longer = &[jobu, jobvt] == if m > n { b"OA" } else { b"AO" };
        for lwork in [-1, WORK] {
            if jobu == jobvt || overwrites_longer {
                let jobz = jobu.max(jobvt);
                call!(dgesdd_([jobz], [rows], [cols], a, [LD], s, u, [LD], vt, [LD], work, [lwork], [0; 24], info));
            } else {
                call!(dgesvd_([jobu], [jobvt], [rows], [cols], a, [LD], s, u, [LD], vt, [LD], work, [lwork], info));
            }
            assert!(info == [0] && work[0] >= 1.0);
        }
        let squares: f64 = original.iter().filter(|entry| !entry.is_nan()).map(|entry| entry * entry).sum();
        assert_same(&[s.iter().map(|s| s * s).sum()], &[squares]);
        assert_eq!([u[0].is_nan(), vt[0].is_nan()], [jobu, jobvt].map(|job| b"NO".contains(&job)));
        if jobu != b'N' {
            let (u, vt) = (if jobu == b'O' { &a } else { &u }, if jobvt == b'O' { &a } else { &vt });
            assert_same(&product(&stored(m, 3, |i, j| at(u, i, j) * s[j]), vt, (m, 3, n)), &original);
            assert_orthonormal(u, m, if jobu == b'A' { m } else { 3 });
            assert_orthonormal(&op(b'T', vt), n, if jobvt == b'A' { n } else { 3 });
        }
    }
}

#[test]
#[cfg(not(feature = "system-blas"))]
fn an_invalid_argument_is_named() {
    let mut info = [0];
    call!(dpotrf_([b'X'], [1], [1.0], [1], info));
    assert_eq!(info, [-1]);
    call!(dgesdd_([b'S'], [2], [1], [1.0; 2], [1], [0.0], [0.0; 2], [2], [0.0], [1], [0.0], [1], [0; 8], info));
    assert_eq!(info, [-5]);
}

/// The least t with t I ⪰ A, for the second-difference matrix A.
#[test]
fn clarabel_finds_a_largest_eigenvalue() {
    let n = 8;
    let entries = || (0..n).flat_map(|col| (0..=col).map(move |row| col - row));
    let identity: Vec<_> = entries().map(|offset| [-f64::from(offset == 0)]).collect();
    let limits: Vec<_> = entries().map(|offset| *[-2.0, 2_f64.sqrt()].get(offset).unwrap_or(&0.0)).collect();
    let settings = DefaultSettings { verbose: false, chordal_decomposition_enable: false, ..Default::default() };
    let (p, a, cones) = (CscMatrix::zeros((1, 1)), CscMatrix::from(&identity), [SupportedConeT::PSDTriangleConeT(n)]);
    let mut solver = DefaultSolver::new(&p, &[1.0], &a, &limits, &cones, settings).unwrap();
    solver.solve();
    assert_eq!(solver.solution.status, SolverStatus::Solved);
    assert!((solver.solution.x[0] - 2.0 - 2.0 * (std::f64::consts::PI / 9.0).cos()).abs() < 1e-7);
}
