//! LAPACK's linear solvers.

use super::operand::{Number, Operand, is, validate};
use crate::linalg::dense::kernels;

/// The Cholesky factor, in place.
pub unsafe fn potrf<T: Number>(&uplo: &u8, &n: &i32, a: *mut T, &lda: &i32, info: &mut i32) {
    *info = validate(&[(1, is(uplo, "UL")), (2, n >= 0), (4, lda >= n.max(1))]);
    if *info != 0 {
        return;
    }
    // SAFETY: this is the size in the routine's contract, which makes A an output.
    let a = unsafe { Operand::matrix(a, n, n, lda) }.triangle(uplo);
    let mut factor = a.read();
    match kernels::cholesky(factor.as_mut()) {
        Ok(()) => a.write(|i, j| factor[(i, j)]),
        Err(pivot) => *info = pivot as i32 + 1,
    }
}

/// Solves with the factor from [`potrf`].
pub unsafe fn potrs<T: Number>(
    &uplo: &u8,
    &n: &i32,
    &nrhs: &i32,
    a: *mut T,
    &lda: &i32,
    b: *mut T,
    &ldb: &i32,
    info: &mut i32,
) {
    *info = validate(&[(1, is(uplo, "UL")), (2, n >= 0), (3, nrhs >= 0), (5, lda >= n.max(1)), (7, ldb >= n.max(1))]);
    if *info != 0 {
        return;
    }
    // SAFETY: these are the sizes in the routine's contract, and only B is written.
    let (a, b) = unsafe { (Operand::matrix(a, n, n, lda), Operand::matrix(b, n, nrhs, ldb)) };
    let factor = a.triangle(uplo).read();
    let mut solution = b.read();
    kernels::solve_lower(factor.as_ref(), solution.as_mut());
    kernels::solve_upper(factor.transpose(), solution.as_mut());
    b.write(|i, j| solution[(i, j)]);
}

/// Solves by LU with row pivoting. A zero pivot is reported in `info`, and the factors past it are not finite.
pub unsafe fn gesv<T: Number>(
    &n: &i32,
    &nrhs: &i32,
    a: *mut T,
    &lda: &i32,
    ipiv: *mut i32,
    b: *mut T,
    &ldb: &i32,
    info: &mut i32,
) {
    *info = validate(&[(1, n >= 0), (2, nrhs >= 0), (4, lda >= n.max(1)), (7, ldb >= n.max(1))]);
    if *info != 0 {
        return;
    }
    // SAFETY: these are the sizes in the routine's contract, which makes all three outputs.
    let (a, ipiv, b) =
        unsafe { (Operand::matrix(a, n, n, lda), Operand::vector(ipiv, n, 1), Operand::matrix(b, n, nrhs, ldb)) };
    let mut factors = a.read();
    let mut solution = b.read();
    kernels::lu_solve(factors.as_mut(), solution.as_mut(), &mut |origins| {
        ipiv.write(|step, _| (exchanged_with(origins, step) + 1) as f64);
    });
    a.write(|i, j| factors[(i, j)]);
    match (0..factors.nrows()).find(|&i| factors[(i, i)] == 0.0) {
        None => b.write(|i, j| solution[(i, j)]),
        Some(pivot) => *info = pivot as i32 + 1,
    }
}

/// The row that elimination exchanged with row `step`, given where each row of the result came from.
fn exchanged_with(origins: &[usize], step: usize) -> usize {
    // A row that began in an earlier place was moved from there to the place of that step's pivot.
    let mut place = origins[step];
    while place < step {
        place = origins[place];
    }
    place
}
