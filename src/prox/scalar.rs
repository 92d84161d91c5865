//! Convex functions of one number: their values, slopes and curvatures.

use super::transcendental::{sigmoid, softplus};

const INFINITY: f64 = f64::INFINITY;

/// Where a method takes a `width`, that is Huber's M, and the other functions ignore it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scalar {
    Abs,
    /// `max(s, 0)`.
    Hinge,
    /// `s²` where `|s| ≤ M`, and `2M|s| - M²` beyond.
    Huber,
    /// `s log s`.
    NegEntropy,
    /// `log(1 + eˢ)`.
    Logistic,
    Exp,
    NegLog,
    /// `|s|ᵖ` on the whole line, for `p > 1`.
    EvenPower(f64),
    /// On `s ≥ 0`: `sᵖ` for `p > 1` or `p < 0`, and `-sᵖ` for `0 < p < 1`.
    Power(f64),
}

/// A power of a number that is not negative. The usual exponents are ten times quicker without `powf`.
#[inline]
fn raise(base: f64, exponent: f64) -> f64 {
    match exponent {
        0.5 => base.sqrt(),
        -0.5 => base.abs().sqrt().recip(),
        1.0 => base,
        1.5 => base * base.sqrt(),
        2.0 => base * base,
        3.0 => base * base * base,
        _ => base.powf(exponent),
    }
}

impl Scalar {
    pub const SQUARE: Self = Self::EvenPower(2.0);

    pub fn name(self) -> &'static str {
        match self {
            Self::Abs => "abs",
            Self::Hinge => "hinge",
            Self::Huber => "huber",
            Self::NegEntropy => "negative entropy",
            Self::Logistic => "logistic",
            Self::Exp => "exp",
            Self::NegLog => "negative log",
            Self::SQUARE => "square",
            Self::EvenPower(_) => "even power",
            Self::Power(_) => "power",
        }
    }

    /// The lower end of the closed domain, which has no upper end.
    pub fn lower_limit(self) -> f64 {
        if matches!(self, Self::NegEntropy | Self::NegLog | Self::Power(_)) { 0.0 } else { -INFINITY }
    }

    /// The nearest point of the closed domain. A zero there is positive, so that its reciprocal is.
    pub(super) fn project_on_domain(self, s: f64) -> f64 {
        if s <= self.lower_limit() { self.lower_limit() } else { s }
    }

    /// Calls a copy of `body` in which the function is a constant, if it is one so cheap that choosing it would cost more.
    #[inline(always)]
    pub fn with_known(self, mut body: impl FnMut(Self)) {
        match self {
            Self::Abs => body(Self::Abs),
            Self::Hinge => body(Self::Hinge),
            other => body(other),
        }
    }

    /// Infinite outside the domain.
    #[inline(always)]
    pub fn value(self, s: f64, width: f64) -> f64 {
        if s < self.lower_limit() {
            return INFINITY;
        }
        match self {
            Self::Abs => s.abs(),
            Self::SQUARE => s * s,
            Self::Hinge if s < 0.0 => 0.0,
            Self::Hinge => s,
            Self::Huber if s.abs() <= width => s * s,
            Self::Huber => width * (2.0 * s.abs() - width),
            Self::NegEntropy if s == 0.0 => 0.0,
            Self::NegEntropy => s * s.ln(),
            Self::Logistic => softplus(s),
            Self::Exp => s.exp(),
            Self::NegLog => -s.ln(),
            Self::Power(p) if 0.0 < p && p < 1.0 => -raise(s, p),
            Self::EvenPower(p) | Self::Power(p) => raise(s.abs(), p),
        }
    }

    /// The least and the greatest subgradient. A point outside the domain counts as its edge.
    #[inline(always)]
    pub fn subgradient(self, s: f64, width: f64) -> (f64, f64) {
        let s = self.project_on_domain(s);
        let slope = match self {
            _ if s.is_nan() => s,
            Self::Abs | Self::Hinge if s == 0.0 => return self.slopes(width),
            Self::Abs => s.signum(),
            Self::SQUARE => 2.0 * s,
            Self::Hinge => f64::from(s > 0.0),
            Self::Huber => 2.0 * s.abs().min(width).copysign(s),
            Self::NegEntropy => s.ln() + 1.0,
            Self::Logistic => sigmoid(s),
            Self::Exp => s.exp(),
            Self::NegLog => -s.recip(),
            Self::EvenPower(p) => p * raise(s.abs(), p - 1.0).copysign(s),
            Self::Power(p) => p.abs().copysign(p - 1.0) * raise(s, p - 1.0),
        };
        (if s == self.lower_limit() && s.is_finite() { -INFINITY } else { slope }, slope)
    }

    /// The second derivative, zero at a kink. A point outside the domain counts as its edge.
    pub fn curvature(self, s: f64, width: f64) -> f64 {
        let s = self.project_on_domain(s);
        match self {
            _ if s.is_nan() => s,
            Self::SQUARE => 2.0,
            Self::Huber if s.abs() <= width => 2.0,
            Self::Abs | Self::Hinge | Self::Huber => 0.0,
            Self::NegEntropy => s.recip(),
            Self::Logistic => sigmoid(s) * sigmoid(-s),
            Self::Exp => s.exp(),
            Self::NegLog => (s * s).recip(),
            Self::EvenPower(p) | Self::Power(p) => (p * (p - 1.0)).abs() * raise(s.abs(), p - 2.0),
        }
    }

    /// The slope and the curvature of a function without a kink, inside its domain.
    pub fn derivatives(self, s: f64) -> (f64, f64) {
        match self {
            Self::Logistic => {
                let slope = sigmoid(s);
                (slope, slope * (1.0 - slope))
            }
            _ => (self.subgradient(s, 0.0).1, self.curvature(s, 0.0)),
        }
    }

    /// Where a strictly convex function has this slope, if it has it anywhere.
    pub fn point_with_slope(self, slope: f64) -> Option<f64> {
        let point = match self {
            Self::Abs | Self::Hinge | Self::Huber => return None,
            Self::NegEntropy => (slope - 1.0).exp(),
            Self::Logistic => (slope / (1.0 - slope)).ln(),
            Self::Exp => slope.ln(),
            Self::NegLog => -slope.recip(),
            Self::EvenPower(p) => raise(slope.abs() / p, 1.0 / (p - 1.0)).copysign(slope),
            Self::Power(p) => Some(slope / p.abs().copysign(p - 1.0)).filter(|&base| base > 0.0)?.powf(1.0 / (p - 1.0)),
        };
        (point.is_finite() && point >= self.lower_limit()).then_some(point)
    }

    /// The limits of the slope towards -∞ and +∞, infinite where the function is superlinear or its domain ends.
    pub fn slopes(self, width: f64) -> (f64, f64) {
        match self {
            Self::Abs => (-1.0, 1.0),
            Self::Hinge | Self::Logistic => (0.0, 1.0),
            Self::Huber => (-2.0 * width, 2.0 * width),
            Self::Exp => (0.0, INFINITY),
            Self::NegLog | Self::Power(..1.0) => (-INFINITY, 0.0),
            Self::NegEntropy | Self::EvenPower(_) | Self::Power(_) => (-INFINITY, INFINITY),
        }
    }

    pub fn is_piecewise_quadratic(self) -> bool {
        matches!(self, Self::Abs | Self::Hinge | Self::Huber | Self::EvenPower(2.0) | Self::Power(2.0))
    }

    /// Whether the function can be taken by gradient steps of a fixed length.
    pub fn is_smooth(self) -> bool {
        self.lipschitz().is_some()
    }

    /// The Lipschitz constant of a smooth function's gradient.
    pub fn lipschitz(self) -> Option<f64> {
        match self {
            Self::Huber | Self::SQUARE => Some(2.0),
            Self::Logistic => Some(0.25),
            _ => None,
        }
    }
}
