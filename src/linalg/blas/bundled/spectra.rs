//! LAPACK's eigenvalue and singular value decompositions.
//!
//! They bring their own workspace, so a query is answered with one entry. A matrix that is not finite gives NaN
//! with a zero `info`, because Clarabel panics on a failure here but reports NaN iterates as a numerical error.

use faer::Mat;

use super::operand::{Number, Operand, is, validate};
use crate::linalg::dense::kernels;

/// The workspace length that asks how much is needed.
const QUERY: i32 = -1;

fn is_workspace(len: i32) -> bool {
    len == QUERY || len >= 1
}

/// The `info` of a decomposition: one if it did not converge.
fn outcome(a: &Mat<f64>, values: &[f64]) -> i32 {
    i32::from(values.iter().any(|value| value.is_nan()) && a.as_ref().is_all_finite())
}

/// All eigenvalues of a symmetric matrix, or those in `(vl, vu]`, or numbers `il` to `iu`, and their vectors.
pub unsafe fn syevr<T: Number>(
    &jobz: &u8,
    &range: &u8,
    &uplo: &u8,
    &n: &i32,
    a: *mut T,
    &lda: &i32,
    &vl: &T,
    &vu: &T,
    &il: &i32,
    &iu: &i32,
    _abstol: &T,
    m: &mut i32,
    w: *mut T,
    z: *mut T,
    &ldz: &i32,
    isuppz: *mut i32,
    work: &mut T,
    &lwork: &i32,
    iwork: &mut i32,
    &liwork: &i32,
    info: &mut i32,
) {
    let with_vectors = is(jobz, "V");
    let by_value = is(range, "V");
    let by_index = is(range, "I");
    *info = validate(&[
        (1, is(jobz, "NV")),
        (2, is(range, "AVI")),
        (3, is(uplo, "UL")),
        (4, n >= 0),
        (6, lda >= n.max(1)),
        (8, !by_value || n == 0 || vl.into() < vu.into()),
        (9, !by_index || (1..=n.max(1)).contains(&il)),
        (10, !by_index || (il.min(n)..=n).contains(&iu)),
        (15, ldz >= if with_vectors { n.max(1) } else { 1 }),
        (18, is_workspace(lwork) || liwork == QUERY),
        (20, is_workspace(liwork) || lwork == QUERY),
    ]);
    *work = T::narrow(1.0);
    *iwork = 1;
    if *info != 0 || lwork == QUERY || liwork == QUERY {
        return;
    }
    // SAFETY: this is the size in the routine's contract.
    let a = unsafe { Operand::matrix(a, n, n, lda) }.triangle(uplo).read();
    let order = a.nrows();
    let mut values = vec![0.0; order];
    let mut vectors = with_vectors.then(|| Mat::zeros(order, order));
    kernels::eigen(a.as_ref(), &mut values, vectors.as_mut().map(Mat::as_mut));
    *info = outcome(&a, &values);

    let count_up_to = |limit: T| values.partition_point(|&value| value <= limit.into());
    let chosen = match (by_value, by_index) {
        (true, _) => count_up_to(vl)..count_up_to(vu),
        (_, true) => il as usize - 1..iu as usize,
        _ => 0..order,
    };
    *m = chosen.len() as i32;
    // SAFETY: the contract gives W, Z and ISUPPZ room for the m pairs found. The last two are written only with
    // vectors, and ISUPPZ only for the whole spectrum, as the reference does.
    let (w, z, supports) =
        unsafe { (Operand::vector(w, *m, 1), Operand::matrix(z, n, *m, ldz), Operand::matrix(isuppz, 2, *m, 2)) };
    w.write(|i, _| values[chosen.start + i]);
    if let Some(vectors) = vectors {
        z.write(|i, j| vectors[(i, chosen.start + j)]);
        if !by_value && *m == n {
            supports.write(|end, _| [1.0, n.into()][end]);
        }
    }
}

/// The singular values, with all (A), the thin (S) or none (N) of each side's vectors, or the thin ones over A (O).
pub unsafe fn gesvd<T: Number>(
    &jobu: &u8,
    &jobvt: &u8,
    &m: &i32,
    &n: &i32,
    a: *mut T,
    &lda: &i32,
    s: *mut T,
    u: *mut T,
    &ldu: &i32,
    vt: *mut T,
    &ldvt: &i32,
    work: &mut T,
    &lwork: &i32,
    info: &mut i32,
) {
    let rank = m.min(n);
    let left_count = if is(jobu, "A") { m } else { rank };
    let right_count = if is(jobvt, "A") { n } else { rank };
    *info = validate(&[
        (1, is(jobu, "ASON")),
        (2, is(jobvt, if is(jobu, "O") { "ASN" } else { "ASON" })),
        (3, m >= 0),
        (4, n >= 0),
        (6, lda >= m.max(1)),
        (9, ldu >= if is(jobu, "AS") { m.max(1) } else { 1 }),
        (11, ldvt >= if is(jobvt, "AS") { right_count.max(1) } else { 1 }),
        (13, is_workspace(lwork)),
    ]);
    *work = T::narrow(1.0);
    if *info != 0 || lwork == QUERY || rank == 0 {
        return;
    }
    let (u, ldu) = if is(jobu, "O") { (a, lda) } else { (u, ldu) };
    let (vt, ldvt) = if is(jobvt, "O") { (a, lda) } else { (vt, ldvt) };
    // SAFETY: these are the sizes in the routine's contract. Thin vectors fit within A, which may be overwritten,
    // and a side that is not wanted is not touched.
    let (a, s, u, vt) = unsafe {
        (
            Operand::matrix(a, m, n, lda).read(),
            Operand::vector(s, rank, 1),
            Operand::matrix(u, m, left_count, ldu),
            Operand::matrix(vt, right_count, n, ldvt),
        )
    };
    let mut values = vec![0.0; rank as usize];
    let mut left = Mat::zeros(a.nrows(), left_count as usize);
    let mut right = Mat::zeros(a.ncols(), right_count as usize);
    kernels::svd(a.as_ref(), &mut values, left.as_mut(), right.as_mut());
    *info = outcome(&a, &values);
    s.write(|i, _| values[i]);
    if !is(jobu, "N") {
        u.write(|i, j| left[(i, j)]);
    }
    if !is(jobvt, "N") {
        vt.write(|i, j| right[(j, i)]);
    }
}

/// [`gesvd`] with one mode for both sides. Under O, the vectors of the longer side overwrite A.
pub unsafe fn gesdd<T: Number>(
    &jobz: &u8,
    m: &i32,
    n: &i32,
    a: *mut T,
    lda: &i32,
    s: *mut T,
    u: *mut T,
    ldu: &i32,
    vt: *mut T,
    ldvt: &i32,
    work: &mut T,
    lwork: &i32,
    _iwork: *mut i32,
    info: &mut i32,
) {
    let (jobu, jobvt) = match is(jobz, "O") {
        true if m >= n => (b'O', b'A'),
        true => (b'A', b'O'),
        false => (jobz, jobz),
    };
    // SAFETY: under these modes the two routines have the same contract.
    unsafe { gesvd(&jobu, &jobvt, m, n, a, lda, s, u, ldu, vt, ldvt, work, lwork, info) };
    // With one mode fewer, the later arguments stand one place earlier.
    if *info < -1 {
        *info += 1;
    }
}
