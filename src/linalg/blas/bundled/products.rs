//! The BLAS routines.

use super::operand::{Number, Operand, is, validate};

/// A panic cannot unwind through `extern "C"`, so this ends the process, as the reference BLAS does.
fn require(routine: &str, conditions: &[(i32, bool)]) {
    let position = -validate(conditions);
    assert!(position == 0, "argument {position} of the BLAS routine {routine} is invalid");
}

/// Whether the leading dimension suits an array that is rows×cols after `trans`.
fn fits(trans: u8, rows: i32, cols: i32, leading: i32) -> bool {
    leading >= if is(trans, "N") { rows } else { cols }.max(1)
}

/// The array after `trans`, which makes it rows×cols.
///
/// # Safety
/// As for [`Operand::matrix`].
unsafe fn oriented<T: Number>(trans: u8, a: *mut T, rows: i32, cols: i32, leading: i32) -> Operand<T> {
    let transpose = !is(trans, "N");
    let (rows, cols) = if transpose { (cols, rows) } else { (rows, cols) };
    // SAFETY: this is the size as stored, for which the caller vouches.
    unsafe { Operand::matrix(a, rows, cols, leading) }.transposed_if(transpose)
}

/// `C = α op(A) op(B) + β C`.
pub unsafe fn gemm<T: Number>(
    &transa: &u8,
    &transb: &u8,
    &m: &i32,
    &n: &i32,
    &k: &i32,
    &alpha: &T,
    a: *mut T,
    &lda: &i32,
    b: *mut T,
    &ldb: &i32,
    &beta: &T,
    c: *mut T,
    &ldc: &i32,
) {
    require("gemm", &[(1, is(transa, "NTC")), (2, is(transb, "NTC")), (3, m >= 0), (4, n >= 0), (5, k >= 0)]);
    require("gemm", &[(8, fits(transa, m, k, lda)), (10, fits(transb, k, n, ldb)), (13, ldc >= m.max(1))]);
    // SAFETY: these are the sizes in the routine's contract, and only C is written.
    let (a, b, c) =
        unsafe { (oriented(transa, a, m, k, lda), oriented(transb, b, k, n, ldb), Operand::matrix(c, m, n, ldc)) };
    c.update(alpha, &[(a, b)], beta);
}

/// `y = α op(A) x + β y`.
pub unsafe fn gemv<T: Number>(
    &trans: &u8,
    &m: &i32,
    &n: &i32,
    &alpha: &T,
    a: *mut T,
    &lda: &i32,
    x: *mut T,
    &incx: &i32,
    &beta: &T,
    y: *mut T,
    &incy: &i32,
) {
    require("gemv", &[(1, is(trans, "NTC")), (2, m >= 0), (3, n >= 0)]);
    require("gemv", &[(6, lda >= m.max(1)), (8, incx != 0), (11, incy != 0)]);
    // Unlike gemm, the reference does not scale y when the product is empty.
    if m == 0 || n == 0 {
        return;
    }
    let (rows, cols) = if is(trans, "N") { (m, n) } else { (n, m) };
    // SAFETY: these are the sizes in the routine's contract, and only y is written.
    let (a, x, y) = unsafe {
        (oriented(trans, a, rows, cols, lda), Operand::vector(x, cols, incx), Operand::vector(y, rows, incy))
    };
    y.update(alpha, &[(a, x)], beta);
}

/// `y = α A x + β y` for a symmetric A.
pub unsafe fn symv<T: Number>(
    &uplo: &u8,
    &n: &i32,
    &alpha: &T,
    a: *mut T,
    &lda: &i32,
    x: *mut T,
    &incx: &i32,
    &beta: &T,
    y: *mut T,
    &incy: &i32,
) {
    require("symv", &[(1, is(uplo, "UL")), (2, n >= 0), (5, lda >= n.max(1)), (7, incx != 0), (10, incy != 0)]);
    // SAFETY: these are the sizes in the routine's contract, and only y is written.
    let (a, x, y) =
        unsafe { (Operand::matrix(a, n, n, lda), Operand::vector(x, n, incx), Operand::vector(y, n, incy)) };
    y.update(alpha, &[(a.triangle(uplo), x)], beta);
}

/// `C = α op(A) op(A)ᵀ + β C` in one triangle.
pub unsafe fn syrk<T: Number>(
    &uplo: &u8,
    &trans: &u8,
    &n: &i32,
    &k: &i32,
    &alpha: &T,
    a: *mut T,
    &lda: &i32,
    &beta: &T,
    c: *mut T,
    &ldc: &i32,
) {
    require("syrk", &[(1, is(uplo, "UL")), (2, is(trans, "NTC")), (3, n >= 0), (4, k >= 0)]);
    require("syrk", &[(7, fits(trans, n, k, lda)), (10, ldc >= n.max(1))]);
    // SAFETY: these are the sizes in the routine's contract, and only C is written.
    let (a, c) = unsafe { (oriented(trans, a, n, k, lda), Operand::matrix(c, n, n, ldc)) };
    c.triangle(uplo).update(alpha, &[(a, a.transposed_if(true))], beta);
}

/// `C = α op(A) op(B)ᵀ + α op(B) op(A)ᵀ + β C` in one triangle.
pub unsafe fn syr2k<T: Number>(
    &uplo: &u8,
    &trans: &u8,
    &n: &i32,
    &k: &i32,
    &alpha: &T,
    a: *mut T,
    &lda: &i32,
    b: *mut T,
    &ldb: &i32,
    &beta: &T,
    c: *mut T,
    &ldc: &i32,
) {
    require("syr2k", &[(1, is(uplo, "UL")), (2, is(trans, "NTC")), (3, n >= 0), (4, k >= 0)]);
    require("syr2k", &[(7, fits(trans, n, k, lda)), (9, fits(trans, n, k, ldb)), (12, ldc >= n.max(1))]);
    // SAFETY: these are the sizes in the routine's contract, and only C is written.
    let (a, b, c) =
        unsafe { (oriented(trans, a, n, k, lda), oriented(trans, b, n, k, ldb), Operand::matrix(c, n, n, ldc)) };
    c.triangle(uplo).update(alpha, &[(a, b.transposed_if(true)), (b, a.transposed_if(true))], beta);
}
