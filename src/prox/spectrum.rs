//! The vector functions that the matrix ones apply to eigenvalues or singular values.

use super::scalar::Scalar;
use super::{largest, map_into};

#[derive(Clone, Copy)]
pub enum Spectrum {
    Nonnegative,
    /// Abs, of singular values, or NegLog.
    Sum(Scalar),
    Max,
    NormInf,
}

/// One value on its way through the prox.
#[derive(Clone, Copy)]
pub struct Passage {
    pub before: f64,
    pub after: f64,
    /// The derivative with any common level held still: the rate at which two equal values can be drawn apart.
    pub slope: f64,
}

impl Spectrum {
    pub fn prox(self, z: &mut [f64], v: &[f64], t: f64) {
        match self {
            Self::Nonnegative => map_into(z, v, |v| v.max(0.0)),
            Self::Sum(function) => map_into(z, v, |v| function.prox(v, t, 0.0)),
            Self::Max => largest::max_prox(z, v, t),
            Self::NormInf => largest::norm_inf_prox(z, v, t),
        }
    }

    /// Sets `v_bar` and returns the gradient by `t`, given the prox `z`.
    pub fn adjoint(self, v_bar: &mut [f64], z_bar: &[f64], v: &[f64], z: &[f64], t: f64) -> f64 {
        let mut t_bar = 0.0;
        match self {
            Self::Nonnegative => (0..v.len()).for_each(|i| v_bar[i] = if v[i] > 0.0 { z_bar[i] } else { 0.0 }),
            Self::Sum(function) => {
                for i in 0..v.len() {
                    let partials = function.prox_derivative(v[i], t, 0.0, z[i]);
                    v_bar[i] = partials.by_input * z_bar[i];
                    t_bar += partials.by_step * z_bar[i];
                }
            }
            Self::Max => t_bar = largest::max_adjoint(v_bar, z_bar, v, t),
            Self::NormInf => t_bar = largest::norm_inf_adjoint(v_bar, z_bar, v, t),
        }
        t_bar
    }

    /// The passage of each value of `v`, by its index, given the prox `z`.
    pub fn passages(self, v: &[f64], z: &[f64], t: f64) -> impl Fn(usize) -> Passage {
        let level = largest::max(z);
        move |i| {
            let slope = match self {
                Self::Nonnegative => f64::from(v[i] > 0.0),
                Self::Sum(function) => function.prox_derivative(v[i], t, 0.0, z[i]).by_input,
                Self::Max | Self::NormInf => f64::from(v[i] < level || t == 0.0),
            };
            Passage { before: v[i], after: z[i], slope }
        }
    }

    /// The factor by which the prox shrinks the gap between two values, without cancellation when they are close.
    pub fn gap_ratio(self, a: Passage, b: Passage, t: f64) -> f64 {
        match self {
            // From v = z - t / z.
            Self::Sum(Scalar::NegLog) if t > 0.0 => (1.0 + t / a.after.max(b.after) / a.after.min(b.after)).recip(),
            // The others have two linear pieces.
            _ if a.slope == b.slope => a.slope,
            _ => ((a.after - b.after) / (a.before - b.before)).clamp(0.0, 1.0),
        }
    }
}
