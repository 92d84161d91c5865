//! The prox of a [`Scalar`], and its derivatives.

use multiversion::multiversion;

use super::scalar::Scalar;
use super::transcendental::{exp_prox, logistic_prox, neg_entropy_prox, neg_log_prox, sigmoid};
use super::{monomial, sign};

/// The derivatives of a prox by `v`, by `t` and by Huber's width.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Partials {
    pub by_input: f64,
    pub by_step: f64,
    pub by_width: f64,
}

impl Scalar {
    /// `argmin t f(z) + ½(z - v)²` for `t ≥ 0`. At `t = 0` it is the projection on the closed domain.
    #[inline(always)]
    pub fn prox(self, v: f64, t: f64, width: f64) -> f64 {
        match self {
            Self::Abs => v - clip(v, -t, t),
            Self::Hinge => v - clip(v, 0.0, t),
            Self::Huber => {
                let inner = v / (1.0 + 2.0 * t);
                if inner.abs() <= width { inner } else { v - (2.0 * t * width).copysign(v) }
            }
            Self::SQUARE => v / (1.0 + 2.0 * t),
            _ if t == 0.0 => self.project_on_domain(v),
            _ if v.is_nan() || t.is_nan() => f64::NAN,
            Self::NegEntropy => neg_entropy_prox(v, t),
            Self::Logistic => logistic_prox(v, t),
            Self::Exp => exp_prox(v, t),
            Self::NegLog => neg_log_prox(v, t),
            Self::EvenPower(p) => monomial::prox(p, v.abs(), t).copysign(v),
            Self::Power(p) => monomial::prox(p, v, t),
        }
    }

    /// The prox of each entry, with the step `weight · inverse_metric`. Only Huber reads `width`.
    pub fn prox_all(self, z: &mut [f64], v: &[f64], weight: &[f64], inverse_metric: &[f64], width: &[f64]) {
        prox_all(self, z, v, weight, inverse_metric, width);
    }

    /// The derivatives at `z = prox(v, t, width)`, one-sided at a kink. Where `z` leaves the edge of the domain at
    /// an infinite rate as `t` leaves zero, that rate is given as zero.
    pub fn prox_derivative(self, v: f64, t: f64, width: f64, z: f64) -> Partials {
        // On a smooth piece z + t f'(z) = v, so ∂z/∂v = 1 / (1 + t f'') and ∂z/∂t = -f' ∂z/∂v. The forms below are
        // arranged so that f' and f'' need not be in range themselves.
        let (by_input, by_step) = match self {
            _ if z.is_nan() => return Partials { by_input: z, by_step: z, by_width: z },
            Self::Abs if v.abs() >= t => (1.0, -sign(v)),
            Self::Hinge if v <= 0.0 => (1.0, 0.0),
            Self::Hinge if v >= t => (1.0, -1.0),
            Self::Abs | Self::Hinge => (0.0, 0.0),
            Self::Huber if v.abs() / (1.0 + 2.0 * t) <= width => (0.5 / (0.5 + t), -z / (0.5 + t)),
            Self::Huber => {
                let rate = -2.0 * sign(v);
                return Partials { by_input: 1.0, by_step: rate * width, by_width: rate * t };
            }
            Self::NegLog if z == 0.0 && v < 0.0 => (0.0, -v.recip()),
            Self::NegEntropy | Self::NegLog | Self::Power(_) if z == 0.0 => (0.0, 0.0),
            Self::NegEntropy => (z / (z + t), -(z.ln() + 1.0) * (z / (z + t))),
            Self::NegLog => (z / (z + t / z), (z + t / z).recip()),
            Self::Logistic => {
                let by_input = (1.0 + t * self.curvature(z, width)).recip();
                (by_input, -sigmoid(z) * by_input)
            }
            Self::Exp => ((1.0 + (z + t.ln()).exp()).recip(), -((-z).exp() + t).recip()),
            Self::EvenPower(_) if z == 0.0 && t == 0.0 => (1.0, 0.0),
            Self::EvenPower(_) if z == 0.0 => ((1.0 + t * self.curvature(z, width)).recip(), 0.0),
            Self::EvenPower(p) | Self::Power(p) => {
                let (by_input, by_step) = monomial::prox_derivative(p, t, z.abs());
                (by_input, by_step * z.signum())
            }
        };
        Partials { by_input, by_step, by_width: 0.0 }
    }
}

/// Unlike `f64::clamp` it cannot panic, so it vectorises. An `upper` that is NaN comes through.
#[inline(always)]
fn clip(x: f64, lower: f64, upper: f64) -> f64 {
    let raised = if x > lower { x } else { lower };
    if raised < upper { raised } else { upper }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn prox_all(function: Scalar, z: &mut [f64], v: &[f64], weight: &[f64], inverse_metric: &[f64], width: &[f64]) {
    let n = z.len();
    let steps = weight[..n].iter().zip(&inverse_metric[..n]).map(|(weight, inverse)| weight * inverse);
    let entries = z.iter_mut().zip(&v[..n]).zip(steps);
    // Naming the function in each arm leaves a loop without branches.
    match function {
        Scalar::Abs => entries.for_each(|((z, &v), t)| *z = Scalar::Abs.prox(v, t, 0.0)),
        Scalar::Hinge => entries.for_each(|((z, &v), t)| *z = Scalar::Hinge.prox(v, t, 0.0)),
        Scalar::Huber => entries.zip(&width[..n]).for_each(|(((z, &v), t), &m)| *z = Scalar::Huber.prox(v, t, m)),
        _ => entries.for_each(|((z, &v), t)| *z = function.prox(v, t, 0.0)),
    }
}
