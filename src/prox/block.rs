//! Cones and convex functions that couple several entries.

use super::scalar::Scalar;
use super::spectral::{self, singular_adjoint, singular_prox, symmetric_adjoint, symmetric_prox};
use super::spectrum::Spectrum;
use super::{euclidean, exponential_cone, largest, log_sum_exp, power_cone};
use crate::linalg::dense::{largest_magnitude, with_svd};

/// The size comes from the slice. Symmetric matrices are packed as [`triangle_entries`](super::triangle_entries)
/// lists them, with the entries off the diagonal times √2. Other matrices are row-major.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Block {
    /// The cone `s[0] ≥ ‖s[1..]‖`.
    SecondOrder,
    /// The cone `y exp(x / y) ≤ z`.
    Exponential,
    /// The cone `xᵃ y¹⁻ᵃ ≥ |z|`, for `0 < a < 1`.
    Power(f64),
    Semidefinite,
    Norm2,
    NormInf,
    Max,
    /// Of the `0 < k ≤ len` largest entries. A fractional `k` counts the last of them in part.
    SumLargest(f64),
    LogSumExp,
    NegLogDet,
    LambdaMax,
    NormNuclear {
        rows: usize,
        cols: usize,
    },
    SigmaMax {
        rows: usize,
        cols: usize,
    },
}

impl Block {
    pub fn name(self) -> &'static str {
        match self {
            Self::SecondOrder => "second-order cone",
            Self::Exponential => "exponential cone",
            Self::Power(_) => "power cone",
            Self::Semidefinite => "semidefinite cone",
            Self::Norm2 => "2-norm",
            Self::NormInf => "infinity norm",
            Self::Max => "max",
            Self::SumLargest(_) => "sum of largest",
            Self::LogSumExp => "log-sum-exp",
            Self::NegLogDet => "negative log-det",
            Self::LambdaMax => "largest eigenvalue",
            Self::NormNuclear { .. } => "nuclear norm",
            Self::SigmaMax { .. } => "largest singular value",
        }
    }

    /// Roughly the time of one prox on `len` entries, counted in vectorised multiply-adds.
    pub fn work(self, len: usize) -> f64 {
        let len = len as f64;
        match self {
            Self::SecondOrder | Self::Norm2 => 100.0 + 10.0 * len,
            Self::Exponential | Self::Power(_) => 3000.0,
            Self::NormInf | Self::Max | Self::SumLargest(_) => 200.0 + 60.0 * len,
            Self::LogSumExp => 3000.0 * len,
            Self::Semidefinite | Self::NegLogDet | Self::LambdaMax => 600.0 * len + 30.0 * len * len.sqrt(),
            _ => 2000.0 * len + 60.0 * len * len.sqrt(),
        }
    }

    pub fn is_cone(self) -> bool {
        matches!(self, Self::SecondOrder | Self::Exponential | Self::Power(_) | Self::Semidefinite)
    }

    /// Infinite outside a function's domain. Zero for a cone, whether or not `s` is in it.
    pub fn value(self, s: &[f64]) -> f64 {
        match self {
            Self::SecondOrder | Self::Exponential | Self::Power(_) | Self::Semidefinite => 0.0,
            _ if largest_magnitude(s).is_nan() => f64::NAN,
            Self::Norm2 => euclidean::norm(s),
            Self::NormInf => largest_magnitude(s),
            Self::Max => largest::max(s),
            Self::SumLargest(_) if s.is_empty() => 0.0,
            Self::SumLargest(k) => largest::sum_largest(s, k),
            Self::LogSumExp => log_sum_exp::value(s),
            Self::NegLogDet => spectral::neg_log_det(s),
            Self::LambdaMax => spectral::lambda_max(s),
            Self::NormNuclear { rows, cols } => with_svd(s, rows, cols, |values, _, _| values.iter().sum()),
            Self::SigmaMax { rows, cols } => with_svd(s, rows, cols, |values, _, _| largest_magnitude(values)),
        }
    }

    /// The rate of growth far along a direction that lies in the closed domain.
    pub fn recession(self, direction: &[f64]) -> f64 {
        match self {
            Self::NegLogDet => 0.0,
            Self::LogSumExp => Self::Max.value(direction),
            _ => self.value(direction),
        }
    }

    /// The nearest point of the closed domain.
    pub fn project_on_domain(self, out: &mut [f64], s: &[f64]) {
        match self {
            Self::NegLogDet => Self::Semidefinite.prox(out, s, 0.0),
            _ if self.is_cone() => self.prox(out, s, 0.0),
            _ => out.copy_from_slice(s),
        }
    }

    /// Sets `z = argmin t f(z) + ½‖z - v‖²`, all NaN unless the input is finite. A cone ignores `t`.
    pub fn prox(self, z: &mut [f64], v: &[f64], t: f64) {
        if v.is_empty() || !self.is_finite_at(v, t) {
            return z.fill(f64::NAN);
        }
        match self {
            Self::SecondOrder => euclidean::cone_projection(z, v),
            Self::Exponential => z.copy_from_slice(&exponential_cone::project(v).point),
            Self::Power(a) => z.copy_from_slice(&power_cone::project(a, v).point),
            Self::Semidefinite => symmetric_prox(Spectrum::Nonnegative, z, v, t),
            Self::Norm2 => euclidean::norm_prox(z, v, t),
            Self::NormInf => largest::norm_inf_prox(z, v, t),
            Self::Max => largest::max_prox(z, v, t),
            Self::SumLargest(k) => largest::sum_largest_prox(z, v, k, t),
            Self::LogSumExp => log_sum_exp::prox(z, v, t),
            Self::NegLogDet => symmetric_prox(Spectrum::Sum(Scalar::NegLog), z, v, t),
            Self::LambdaMax => symmetric_prox(Spectrum::Max, z, v, t),
            Self::NormNuclear { rows, cols } => singular_prox(Spectrum::Sum(Scalar::Abs), z, v, (rows, cols), t),
            Self::SigmaMax { rows, cols } => singular_prox(Spectrum::NormInf, z, v, (rows, cols), t),
        }
    }

    /// Sets `v_bar = Jᵀ z_bar` and returns `z_bar · ∂z/∂t`, from the right at `t = 0`. The Jacobian is symmetric, and
    /// at a kink it is one element of the generalised Jacobian.
    pub fn prox_adjoint(self, v_bar: &mut [f64], z_bar: &[f64], v: &[f64], t: f64) -> f64 {
        if !self.is_finite_at(v, t) {
            v_bar.fill(f64::NAN);
            return f64::NAN;
        }
        match self {
            _ if v.is_empty() => 0.0,
            Self::SecondOrder => {
                euclidean::cone_adjoint(v_bar, z_bar, v);
                0.0
            }
            Self::Exponential => {
                v_bar.copy_from_slice(&exponential_cone::project(v).jacobian.times(z_bar));
                0.0
            }
            Self::Power(a) => {
                v_bar.copy_from_slice(&power_cone::project(a, v).jacobian.times(z_bar));
                0.0
            }
            Self::Semidefinite => symmetric_adjoint(Spectrum::Nonnegative, v_bar, z_bar, v, t),
            Self::Norm2 => euclidean::norm_adjoint(v_bar, z_bar, v, t),
            Self::NormInf => largest::norm_inf_adjoint(v_bar, z_bar, v, t),
            Self::Max => largest::max_adjoint(v_bar, z_bar, v, t),
            Self::SumLargest(k) => largest::sum_largest_adjoint(v_bar, z_bar, v, k, t),
            Self::LogSumExp => log_sum_exp::adjoint(v_bar, z_bar, v, t),
            Self::NegLogDet => symmetric_adjoint(Spectrum::Sum(Scalar::NegLog), v_bar, z_bar, v, t),
            Self::LambdaMax => symmetric_adjoint(Spectrum::Max, v_bar, z_bar, v, t),
            Self::NormNuclear { rows, cols } => {
                singular_adjoint(Spectrum::Sum(Scalar::Abs), v_bar, z_bar, v, (rows, cols), t)
            }
            Self::SigmaMax { rows, cols } => singular_adjoint(Spectrum::NormInf, v_bar, z_bar, v, (rows, cols), t),
        }
    }

    fn is_finite_at(self, v: &[f64], t: f64) -> bool {
        largest_magnitude(v).is_finite() && (self.is_cone() || t.is_finite())
    }
}
