//! The eleven routines that Clarabel names, in both precisions, supplied from faer.
//!
//! Each copies its operands into `f64` matrices, computes, and copies the results back. That costs little beside
//! the arithmetic, and leaves all the pointer work to [`operand`]. An invalid argument gives a negative `info` in
//! LAPACK, and in BLAS, which has no way to report it, ends the process with a message.
//!
//! # Safety
//!
//! Every routine has the contract of its Fortran original: each array is as long as the dimensions, strides and
//! modes say, and no output overlaps another argument.

#![allow(clippy::too_many_arguments, reason = "the signatures are Fortran's")]

mod operand;
mod products;
mod solves;
mod spectra;

/// Defines the single and the double precision symbol of a generic routine.
macro_rules! export {
    ($($single:ident, $double:ident = $routine:path [$($parameters:tt)*];)*) => {$(
        export!(@symbol $single, f32, $routine, $($parameters)*);
        export!(@symbol $double, f64, $routine, $($parameters)*);
    )*};
    (@symbol $symbol:ident, $real:ty, $routine:path, $($name:ident: $kind:ty),*) => {
        const _: () = {
            type T = $real;
            // SAFETY: the symbol has the signature that its name promises, and the `bundled-blas` feature is the
            // user's word that no other library defines it.
            #[unsafe(no_mangle)]
            unsafe extern "C" fn $symbol($($name: $kind),*) {
                // SAFETY: the symbol and the routine have the same contract.
                unsafe { $routine($($name),*) }
            }
        };
    };
}

export! {
    sgemm_, dgemm_ = products::gemm[
        transa: &u8, transb: &u8, m: &i32, n: &i32, k: &i32, alpha: &T, a: *mut T, lda: &i32, b: *mut T, ldb: &i32,
        beta: &T, c: *mut T, ldc: &i32
    ];
    sgemv_, dgemv_ = products::gemv[
        trans: &u8, m: &i32, n: &i32, alpha: &T, a: *mut T, lda: &i32, x: *mut T, incx: &i32, beta: &T, y: *mut T,
        incy: &i32
    ];
    ssymv_, dsymv_ = products::symv[
        uplo: &u8, n: &i32, alpha: &T, a: *mut T, lda: &i32, x: *mut T, incx: &i32, beta: &T, y: *mut T, incy: &i32
    ];
    ssyrk_, dsyrk_ = products::syrk[
        uplo: &u8, trans: &u8, n: &i32, k: &i32, alpha: &T, a: *mut T, lda: &i32, beta: &T, c: *mut T, ldc: &i32
    ];
    ssyr2k_, dsyr2k_ = products::syr2k[
        uplo: &u8, trans: &u8, n: &i32, k: &i32, alpha: &T, a: *mut T, lda: &i32, b: *mut T, ldb: &i32, beta: &T,
        c: *mut T, ldc: &i32
    ];
    spotrf_, dpotrf_ = solves::potrf[uplo: &u8, n: &i32, a: *mut T, lda: &i32, info: &mut i32];
    spotrs_, dpotrs_ = solves::potrs[
        uplo: &u8, n: &i32, nrhs: &i32, a: *mut T, lda: &i32, b: *mut T, ldb: &i32, info: &mut i32
    ];
    sgesv_, dgesv_ = solves::gesv[
        n: &i32, nrhs: &i32, a: *mut T, lda: &i32, ipiv: *mut i32, b: *mut T, ldb: &i32, info: &mut i32
    ];
    ssyevr_, dsyevr_ = spectra::syevr[
        jobz: &u8, range: &u8, uplo: &u8, n: &i32, a: *mut T, lda: &i32, vl: &T, vu: &T, il: &i32, iu: &i32,
        abstol: &T, m: &mut i32, w: *mut T, z: *mut T, ldz: &i32, isuppz: *mut i32, work: &mut T, lwork: &i32,
        iwork: &mut i32, liwork: &i32, info: &mut i32
    ];
    sgesvd_, dgesvd_ = spectra::gesvd[
        jobu: &u8, jobvt: &u8, m: &i32, n: &i32, a: *mut T, lda: &i32, s: *mut T, u: *mut T, ldu: &i32, vt: *mut T,
        ldvt: &i32, work: &mut T, lwork: &i32, info: &mut i32
    ];
    sgesdd_, dgesdd_ = spectra::gesdd[
        jobz: &u8, m: &i32, n: &i32, a: *mut T, lda: &i32, s: *mut T, u: *mut T, ldu: &i32, vt: *mut T, ldvt: &i32,
        work: &mut T, lwork: &i32, iwork: *mut i32, info: &mut i32
    ];
}
