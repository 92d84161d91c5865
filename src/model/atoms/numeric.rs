//! Functions that are neither convex nor concave: for constants and parameters, and for non-convex models.

use super::{Affine, Atom, Facts, Graph};
use crate::linalg::{Shape, dense};
use crate::prox::sign;

#[derive(Clone, Copy, Debug)]
pub enum Numeric {
    Sin,
    Cos,
    Tan,
    Sign,
    Quotient,
    Remainder,
    Power,
}

impl Atom for Numeric {
    fn curvature(&self) -> Facts {
        Facts::ANY_CURVATURE
    }

    fn sign(&self, x: &[Facts]) -> Facts {
        match self {
            Self::Sign => x[0].sign(),
            // Zero over zero must stay in the problem, to be reported.
            Self::Quotient if x[1].sign() != Facts::ZERO => x[0].sign().times(x[1]),
            Self::Remainder => x[1].sign(),
            Self::Power if x[0].is_nonneg() => Facts::NONNEG,
            _ => Facts::ANY_SIGN,
        }
    }

    fn value(&self, x: &[f64]) -> f64 {
        match self {
            Self::Sin => libm::sin(x[0]),
            Self::Cos => libm::cos(x[0]),
            Self::Tan => libm::tan(x[0]),
            Self::Sign => sign(x[0]),
            Self::Quotient => x[0] / x[1],
            Self::Remainder => {
                let rest = x[0] % x[1];
                if rest * x[1] < 0.0 { rest + x[1] } else { rest }
            }
            Self::Power => libm::pow(x[0], x[1]),
        }
    }

    fn gradient(&self, x: &[f64], slopes: &mut [f64]) {
        match self {
            Self::Sin => slopes[0] = libm::cos(x[0]),
            Self::Cos => slopes[0] = -libm::sin(x[0]),
            Self::Tan => slopes[0] = 1.0 + libm::tan(x[0]).powi(2),
            Self::Sign => {}
            Self::Quotient => slopes.copy_from_slice(&[1.0 / x[1], -x[0] / (x[1] * x[1])]),
            Self::Remainder => slopes.copy_from_slice(&[1.0, -(x[0] / x[1]).floor()]),
            Self::Power => {
                slopes[0] = if x[1] == 0.0 { 0.0 } else { x[1] * libm::pow(x[0], x[1] - 1.0) };
                slopes[1] = if x[0] > 0.0 { self.value(x) * libm::log(x[0]) } else { 0.0 };
            }
        }
    }

    fn is_smooth(&self) -> bool {
        !matches!(self, Self::Sign | Self::Remainder)
    }

    fn hessian(&self, x: &[f64], out: &mut [f64]) {
        match self {
            Self::Sin | Self::Cos => out[0] = -self.value(x),
            Self::Tan => out[0] = 2.0 * self.value(x) * (1.0 + self.value(x).powi(2)),
            Self::Sign | Self::Remainder => {}
            Self::Quotient => out.copy_from_slice(&[0.0, -x[1].powi(-2), -x[1].powi(-2), 2.0 * x[0] / x[1].powi(3)]),
            Self::Power => {
                let factor = x[1] * (x[1] - 1.0);
                let log = if x[0] > 0.0 { libm::log(x[0]) } else { 0.0 };
                let by_base = if factor == 0.0 { 0.0 } else { factor * libm::pow(x[0], x[1] - 2.0) };
                let mixed = libm::pow(x[0], x[1] - 1.0) * (1.0 + x[1] * log);
                out.copy_from_slice(&[by_base, mixed, mixed, self.value(x) * log * log]);
            }
        }
    }

    fn graph(&self, _: &mut dyn Graph, _: &[Affine], _: &Affine) {
        unreachable!("the convexity rules refuse {self:?} of a variable");
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum MatrixFunction {
    Inverse,
    PseudoInverse,
    Exponential,
    Cholesky,
    /// The symmetric root, which writes a quadratic form as a sum of squares.
    SquareRoot,
}

impl MatrixFunction {
    pub fn name(self) -> &'static str {
        match self {
            Self::Inverse => "inv",
            Self::PseudoInverse => "pinv",
            Self::Exponential => "expm",
            Self::Cholesky => "cholesky",
            Self::SquareRoot => "sqrtm",
        }
    }

    /// What the argument lacks, when the result is NaN.
    pub fn failure(self) -> &'static str {
        match self {
            Self::Inverse => "is singular",
            Self::Cholesky => "is not symmetric and positive definite",
            _ => "has entries that are infinite or too large",
        }
    }

    pub fn evaluate(self, out: &mut [f64], a: &[f64], shape: Shape) {
        let (rows, cols) = shape.as_matrix();
        match self {
            Self::Inverse if dense::inverse(out, a, rows) => {}
            Self::Cholesky if crate::model::is_symmetric(a, rows) && dense::cholesky(out, a, rows) => {}
            Self::Inverse | Self::Cholesky => out.fill(f64::NAN),
            Self::PseudoInverse => dense::pseudo_inverse(out, a, rows, cols),
            Self::Exponential => dense::exponential(out, a, rows),
            Self::SquareRoot => dense::square_root(out, a, rows),
        }
    }

    pub fn pull_back(self, a_bar: &mut [f64], out_bar: &[f64], a: &[f64], out: &[f64], shape: Shape) {
        let (rows, cols) = shape.as_matrix();
        match self {
            Self::Inverse => dense::inverse_adjoint(a_bar, out_bar, a, out, rows),
            Self::PseudoInverse => dense::pseudo_inverse_adjoint(a_bar, out_bar, a, out, rows, cols),
            Self::Exponential => dense::exponential_adjoint(a_bar, out_bar, a, out, rows),
            Self::Cholesky => dense::cholesky_adjoint(a_bar, out_bar, a, out, rows),
            Self::SquareRoot => dense::square_root_adjoint(a_bar, out_bar, a, out, rows),
        }
    }
}
