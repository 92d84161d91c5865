//! The only calls into faer's dense algorithms, so that each is compiled once.

use faer::diag::DiagMut;
use faer::dyn_stack::StackReq;
use faer::linalg::cholesky::llt::factor::{self as llt, LltError};
use faer::linalg::evd::{self, ComputeEigenvectors};
use faer::linalg::lu::partial_pivoting::factor as lu;
use faer::linalg::svd::{self, ComputeSvdVectors};
use faer::linalg::{matmul, triangular_solve};
use faer::{Accum, MatMut, MatRef, Par};

use super::scale::binade;
use super::scratch::{with_scratch, with_stack};

/// Clears the upper halves of the vector registers. faer's large kernels leave them in use, which slows all the
/// scalar code that follows.
pub fn settle_registers() {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx") {
        // SAFETY: the instruction needs only AVX, which was just detected.
        unsafe { std::arch::x86_64::_mm256_zeroupper() }
    }
}

pub fn view(a: &[f64], rows: usize, cols: usize) -> MatRef<'_, f64> {
    MatRef::from_row_major_slice(&a[..rows * cols], rows, cols)
}

pub fn view_mut(a: &mut [f64], rows: usize, cols: usize) -> MatMut<'_, f64> {
    MatMut::from_column_major_slice_mut(&mut a[..rows * cols], cols, rows).transpose_mut()
}

/// `out += factor · a · b`.
pub fn accumulate(out: MatMut<f64>, factor: f64, a: MatRef<f64>, b: MatRef<f64>) {
    matmul::matmul(out, Accum::Add, a, b, factor, Par::Seq);
    settle_registers();
}

/// Sets the lower triangle of `out` to that of `a · b`.
pub fn lower_product(out: MatMut<f64>, a: MatRef<f64>, b: MatRef<f64>) {
    use matmul::triangular::BlockStructure::{Rectangular, TriangularLower};
    matmul::triangular::matmul(out, TriangularLower, Accum::Replace, a, Rectangular, b, Rectangular, 1.0, Par::Seq);
    settle_registers();
}

/// Solves in place with the lower triangle of `a`.
pub fn solve_lower(a: MatRef<f64>, right: MatMut<f64>) {
    triangular_solve::solve_lower_triangular_in_place(a, right, Par::Seq);
    settle_registers();
}

/// Solves in place with the upper triangle of `a`.
pub fn solve_upper(a: MatRef<f64>, right: MatMut<f64>) {
    solve_lower(a.reverse_rows_and_cols(), right.reverse_rows_mut());
}

/// Replaces the lower triangle by its Cholesky factor, or gives the index of the first pivot that is not positive.
pub fn cholesky(a: MatMut<f64>) -> Result<(), usize> {
    let request = llt::cholesky_in_place_scratch::<f64>(a.nrows(), Par::Seq, Default::default());
    let outcome =
        with_stack(request, |stack| llt::cholesky_in_place(a, Default::default(), Par::Seq, stack, Default::default()));
    settle_registers();
    outcome.map(drop).map_err(|LltError::NonPositivePivot { index }| index)
}

/// Replaces the square `a` by its LU factors and `right` by `a⁻¹ right`, which is not finite after a zero pivot.
/// `pivots` is told which row of `a` each row of the factors came from.
pub fn lu_solve(mut a: MatMut<f64>, mut right: MatMut<f64>, pivots: &mut dyn FnMut(&[usize])) {
    let n = a.nrows();
    let factoring = lu::lu_in_place_scratch::<usize, f64>(n, n, Par::Seq, Default::default());
    with_stack(StackReq::new::<usize>(2 * n).and(factoring), |stack| {
        let (mut indices, stack) = stack.make_with(2 * n, |_| 0_usize);
        let (origins, destinations) = indices.split_at_mut(n);
        lu::lu_in_place(a.as_mut(), origins, destinations, Par::Seq, stack, Default::default());
        with_scratch(n, |column| {
            for j in 0..right.ncols() {
                (0..n).for_each(|i| column[i] = right[(origins[i], j)]);
                (0..n).for_each(|i| right[(i, j)] = column[i]);
            }
        });
        pivots(origins);
    });
    triangular_solve::solve_unit_lower_triangular_in_place(a.as_ref(), right.as_mut(), Par::Seq);
    solve_upper(a.as_ref(), right);
}

/// The ascending eigenvalues of the lower triangle of `a`, with their vectors as columns. All NaN on failure.
pub fn eigen(a: MatRef<f64>, values: &mut [f64], mut vectors: Option<MatMut<f64>>) {
    let wanted = if vectors.is_some() { ComputeEigenvectors::Yes } else { ComputeEigenvectors::No };
    let solved = at_unit_scale(a, values, &mut |a, values| {
        let request = evd::self_adjoint_evd_scratch::<f64>(a.nrows(), wanted, Par::Seq, Default::default());
        let vectors = vectors.as_mut().map(MatMut::as_mut);
        with_stack(request, |stack| evd::self_adjoint_evd(a, values, vectors, Par::Seq, stack, Default::default()))
            .is_ok()
    });
    if !solved {
        vectors.into_iter().for_each(|mut vectors| vectors.fill(f64::NAN));
    }
}

/// The descending singular values, with their vectors as columns, thin or full by their shapes. All NaN on failure.
pub fn svd(a: MatRef<f64>, values: &mut [f64], mut left: MatMut<f64>, mut right: MatMut<f64>) {
    let rank = values.len();
    let extent = |count| if count == rank { ComputeSvdVectors::Thin } else { ComputeSvdVectors::Full };
    let of_left = extent(left.ncols());
    let of_right = extent(right.ncols());
    let solved = at_unit_scale(a, values, &mut |a, values| {
        let request = svd::svd_scratch::<f64>(a.nrows(), a.ncols(), of_left, of_right, Par::Seq, Default::default());
        let left = Some(left.as_mut());
        let right = Some(right.as_mut());
        with_stack(request, |stack| svd::svd(a, values, left, right, Par::Seq, stack, Default::default())).is_ok()
    });
    if !solved {
        left.fill(f64::NAN);
        right.fill(f64::NAN);
    }
}

type Decompose<'a> = dyn FnMut(MatRef<f64>, DiagMut<f64>) -> bool + 'a;

/// faer's iterations square their entries, so they are given only finite matrices of about unit size.
fn at_unit_scale(a: MatRef<f64>, values: &mut [f64], decompose: &mut Decompose) -> bool {
    if values.is_empty() {
        return true;
    }
    let (rows, cols) = a.shape();
    let solved = with_scratch(rows * cols, |copy| {
        MatMut::from_column_major_slice_mut(copy, rows, cols).copy_from(a);
        let unit = binade(super::largest_magnitude(copy));
        copy.iter_mut().for_each(|entry| *entry /= unit);
        let copy = MatRef::from_column_major_slice(copy, rows, cols);
        let solved = unit.is_finite() && decompose(copy, DiagMut::from_slice_mut(values));
        values.iter_mut().for_each(|value| *value *= unit);
        solved
    });
    settle_registers();
    if !solved {
        values.fill(f64::NAN);
    }
    solved
}
