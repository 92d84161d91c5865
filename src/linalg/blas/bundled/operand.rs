//! Fortran's arguments: strided arrays behind pointers, and modes as letters.

use faer::Mat;

use crate::linalg::dense::kernels::accumulate;

/// An entry of a Fortran array.
pub trait Number: Copy + Into<f64> {
    fn narrow(value: f64) -> Self;
}

impl Number for f64 {
    fn narrow(value: f64) -> Self {
        value
    }
}

impl Number for f32 {
    fn narrow(value: f64) -> Self {
        value as f32
    }
}

impl Number for i32 {
    fn narrow(value: f64) -> Self {
        value as i32
    }
}

/// Whether `mode` is one of the capital `letters`, in either case.
pub fn is(mode: u8, letters: &str) -> bool {
    letters.as_bytes().contains(&mode.to_ascii_uppercase())
}

/// LAPACK's `info`: minus the position of the first argument whose condition fails, or zero.
pub fn validate(conditions: &[(i32, bool)]) -> i32 {
    conditions.iter().find(|(_, holds)| !holds).map_or(0, |(position, _)| -position)
}

/// A matrix in the caller's memory.
#[derive(Clone, Copy)]
pub struct Operand<T> {
    first: *mut T,
    rows: usize,
    cols: usize,
    down: isize,
    across: isize,
    /// Whether entries above the diagonal are out of bounds.
    triangular: bool,
}

impl<T: Number> Operand<T> {
    /// # Safety
    /// While the operand lives, `first` must be a column-major array of this size, which is not negative. The
    /// entries that are read must be initialised, and those that are written must be writable.
    pub unsafe fn matrix(first: *mut T, rows: i32, cols: i32, leading: i32) -> Self {
        Self { first, rows: rows as usize, cols: cols as usize, down: 1, across: leading as isize, triangular: false }
    }

    /// One column. With a negative `stride` it runs backwards and ends at `lowest`.
    ///
    /// # Safety
    /// As for [`Self::matrix`].
    pub unsafe fn vector(lowest: *mut T, len: i32, stride: i32) -> Self {
        let down = stride as isize;
        let first = lowest.wrapping_offset((1 - len as isize).min(0) * down.min(0));
        Self { first, rows: len as usize, cols: 1, down, across: 0, triangular: false }
    }

    pub fn transposed_if(self, transpose: bool) -> Self {
        let Self { rows, cols, down, across, .. } = self;
        if transpose { Self { rows: cols, cols: rows, down: across, across: down, ..self } } else { self }
    }

    /// The triangle of a square matrix that `uplo` names, seen as a lower one.
    pub fn triangle(self, uplo: u8) -> Self {
        assert_eq!(self.rows, self.cols);
        Self { triangular: true, ..self.transposed_if(is(uplo, "U")) }
    }

    fn address(self, i: usize, j: usize) -> *mut T {
        self.first.wrapping_offset(i as isize * self.down + j as isize * self.across)
    }

    /// A copy, in which a triangle is mirrored into a symmetric matrix.
    pub fn read(self) -> Mat<f64> {
        Mat::from_fn(self.rows, self.cols, |i, j| {
            let address = if self.triangular && i < j { self.address(j, i) } else { self.address(i, j) };
            // SAFETY: the indices are within the size that the constructor's caller vouched for.
            unsafe { address.read() }.into()
        })
    }

    pub fn write(self, entry: impl Fn(usize, usize) -> f64) {
        for j in 0..self.cols {
            for i in if self.triangular { j } else { 0 }..self.rows {
                // SAFETY: the indices are within the size that the constructor's caller vouched for.
                unsafe { self.address(i, j).write(T::narrow(entry(i, j))) }
            }
        }
    }

    /// `self = alpha Σ left · right + beta self`. What a zero multiplies is not read, so it may hold anything.
    pub fn update(self, alpha: T, products: &[(Self, Self)], beta: T) {
        let alpha = alpha.into();
        let beta = beta.into();
        let mut sum = if beta == 0.0 { Mat::zeros(self.rows, self.cols) } else { self.read() };
        sum.col_iter_mut().flat_map(|column| column.iter_mut()).for_each(|entry| *entry *= beta);
        for (left, right) in products.iter().filter(|_| alpha != 0.0) {
            accumulate(sum.as_mut(), alpha, left.read().as_ref(), right.read().as_ref());
        }
        self.write(|i, j| sum[(i, j)]);
    }
}
