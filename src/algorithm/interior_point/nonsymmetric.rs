//! The exponential and power cones, each as `±c ≤ f(a, b)` with `a, b ≥ 0`, for a concave and homogeneous `f`.
//!
//! Each of those inequalities has a complementary pair of its own, and `f` keeps its derivatives, as in Andersen and Ye, "On
//! a homogeneous algorithm for the monotone complementarity problem" (1999). The step's length is then a ratio test, and
//! the multiplier `λ∇f + ν` lies in the dual cone wherever the pairs are positive. Such an `f` has the Hessian `−κ vvᵀ`,
//! with `v = (1/a, −1/b)`.

use super::cone::{Cone, Phase, product_after};
use super::guess::Margin;
use crate::linalg::Lane;

/// The most that a step takes from `a` or `b`, as a share. Beyond that, the expansion of `f` says little.
const LONGEST_FALL: f64 = 0.7;

/// The multipliers of `a` and `b` are seldom in use, so from a guess they give way by this factor sooner than the others.
const SIGN_RATIO: f64 = 0.01;

/// `f` to the second order.
#[derive(Clone, Copy, Default)]
pub struct Expansion<T> {
    slopes: [T; 2],
    kappa: T,
}

pub trait Surface: Send + Sync + 'static {
    /// The rows of `a`, `b` and `c`.
    const ROWS: [usize; 3];
    /// The signs of `c` that `f` bounds.
    const SIGNS: &[f64];

    fn expand<T: Lane>(&self, a: T, b: T) -> Expansion<T>;
}

/// `f = a log(b / a)`
pub struct Exponential;

impl Surface for Exponential {
    const ROWS: [usize; 3] = [1, 2, 0];
    const SIGNS: &[f64] = &[1.0];

    #[inline(always)]
    fn expand<T: Lane>(&self, a: T, b: T) -> Expansion<T> {
        let ratio = a / b;
        Expansion { slopes: [-ratio.map(f64::ln) - T::one(), ratio], kappa: a }
    }
}

/// `f = aᵖ b¹⁻ᵖ`
pub struct Power(pub f64);

impl Surface for Power {
    const ROWS: [usize; 3] = [0, 1, 2];
    const SIGNS: &[f64] = &[1.0, -1.0];

    #[inline(always)]
    fn expand<T: Lane>(&self, a: T, b: T) -> Expansion<T> {
        let Self(p) = *self;
        let raised = (a / b).map(|ratio| ratio.powf(p));
        Expansion { slopes: [raised * b / a * p, raised * (1.0 - p)], kappa: raised * b * (p * (1.0 - p)) }
    }
}

/// The pairs are those of `a`, of `b`, and of `f ∓ c` for each sign.
pub struct NonsymmetricCone<T, S> {
    surface: S,
    primal: [T; 4],
    dual: [T; 4],
    primal_step: [T; 4],
    dual_step: [T; 4],
    inverse: [T; 4],
    aims: [T; 4],
    expansion: Expansion<T>,
    /// What the predictor shows of the terms that the linearisation leaves out: in `f`, and along `v` in the multiplier.
    sag: T,
    twist: T,
}

impl<T: Lane, S: Surface> NonsymmetricCone<T, S> {
    const PAIRS: usize = 2 + S::SIGNS.len();

    pub fn new(surface: S) -> Self {
        let zeros = [T::zero(); 4];
        Self {
            surface,
            primal: zeros,
            dual: zeros,
            primal_step: zeros,
            dual_step: zeros,
            inverse: zeros,
            aims: zeros,
            expansion: Expansion::default(),
            sag: T::zero(),
            twist: T::zero(),
        }
    }

    /// `vᵀ` times a step.
    #[inline(always)]
    fn turn(&self, step: &[T; 4]) -> T {
        step[0] * self.inverse[0] - step[1] * self.inverse[1]
    }

    /// The sum of the entries of the surface's own pairs.
    #[inline(always)]
    fn on_surface(pairs: &[T; 4]) -> T {
        pairs[2..Self::PAIRS].iter().copied().sum()
    }

    /// The slacks that some rows stand for, with `f` linearised.
    #[inline(always)]
    fn slacks(&self, rows: &[T]) -> [T; 4] {
        let [a, b, c] = [rows[S::ROWS[0]], rows[S::ROWS[1]], rows[S::ROWS[2]]];
        let f = self.expansion.slopes[0] * a + self.expansion.slopes[1] * b;
        [a, b, f - c, f + c]
    }

    /// The transpose of [`Self::slacks`], less `pull` along `v`.
    #[inline(always)]
    fn combine(&self, multipliers: &[T; 4], pull: T, out: &mut [T]) {
        let lambda = Self::on_surface(multipliers);
        out[S::ROWS[0]] = multipliers[0] + lambda * self.expansion.slopes[0] - pull * self.inverse[0];
        out[S::ROWS[1]] = multipliers[1] + lambda * self.expansion.slopes[1] + pull * self.inverse[1];
        out[S::ROWS[2]] = if S::SIGNS.len() == 1 { -multipliers[2] } else { multipliers[3] - multipliers[2] };
    }

    /// Sets the steps for a move of the rows from `s` that changes the slacks by `moves`.
    #[inline(always)]
    fn step_to(&mut self, s: &[T], moves: [T; 4]) {
        let slacks = self.slacks(s);
        for k in 0..Self::PAIRS {
            let sag = if k < 2 { T::zero() } else { self.sag };
            self.primal_step[k] = (slacks[k] - self.primal[k] - sag) + moves[k];
            self.dual_step[k] = (self.aims[k] - self.dual[k] * self.primal_step[k]) * self.inverse[k] - self.dual[k];
        }
    }
}

impl<T: Lane, S: Surface> Cone<T> for NonsymmetricCone<T, S> {
    const ROWS: Option<usize> = Some(3);

    #[inline(always)]
    fn degree(&self) -> T {
        T::splat(Self::PAIRS as f64)
    }

    fn start(&mut self, s: &[T], _: T, margin: T, mu: T) {
        let mut inside = [s[0], s[1], s[2]];
        S::ROWS[..2].iter().for_each(|&row| inside[row] = s[row].max(margin));
        self.expansion = self.surface.expand(inside[S::ROWS[0]], inside[S::ROWS[1]]);
        let slacks = self.slacks(&inside);
        for (k, slack) in slacks.into_iter().enumerate().take(Self::PAIRS) {
            self.primal[k] = slack.max(margin);
            self.dual[k] = mu / self.primal[k];
        }
    }

    fn start_near(&mut self, s: &[T], y: &[T], _: T, margin: Margin<T>) {
        let mut inside = [s[0], s[1], s[2]];
        for (k, &row) in S::ROWS[..2].iter().enumerate() {
            (self.primal[k], self.dual[k]) =
                Margin { ratio: margin.ratio * SIGN_RATIO, ..margin }.lift(s[row], T::zero());
            inside[row] = self.primal[k];
        }
        self.expansion = self.surface.expand(self.primal[0], self.primal[1]);
        let slacks = self.slacks(&inside);
        for (k, &sign) in (2..).zip(S::SIGNS) {
            (self.primal[k], self.dual[k]) = margin.lift(slacks[k], y[S::ROWS[2]] * sign);
        }
    }

    fn for_each_unknown(&mut self, visit: impl FnMut(&mut T)) {
        self.primal[..Self::PAIRS].iter_mut().chain(&mut self.dual[..Self::PAIRS]).for_each(visit);
    }

    #[inline(always)]
    fn update_scaling(&mut self) -> Option<()> {
        for k in 0..Self::PAIRS {
            self.inverse[k] = self.primal[k].recip();
        }
        self.expansion = self.surface.expand(self.primal[0], self.primal[1]);
        (self.expansion.slopes[0] + self.expansion.slopes[1]).all(f64::is_finite).then_some(())
    }

    #[inline(always)]
    fn weigh(&mut self, v: &[T], out: &mut [T]) {
        let mut changes = self.slacks(v);
        let pull = Self::on_surface(&self.dual) * self.expansion.kappa * self.turn(&changes);
        for (k, change) in changes.iter_mut().enumerate().take(Self::PAIRS) {
            *change *= self.dual[k] * self.inverse[k];
        }
        self.combine(&changes, -pull, out);
    }

    #[inline(always)]
    fn estimate_multipliers(&mut self, s: &[T], phase: Phase<T>, y: &mut [T]) {
        let turn = if let Phase::Predictor = phase { T::zero() } else { self.turn(&self.primal_step) };
        // Where the predictor turns far, the series would overstate it.
        let bend = phase.share() * self.expansion.kappa * turn / (turn.abs() + 1.0);
        self.sag = bend * turn * 0.5;
        self.twist = bend * Self::on_surface(&self.dual_step);
        for k in 0..Self::PAIRS {
            self.aims[k] = phase.aim(self.primal_step[k], self.dual_step[k]);
        }
        self.step_to(s, [T::zero(); 4]);
        let mut negated = [T::zero(); 4];
        for (k, negated) in negated.iter_mut().enumerate().take(Self::PAIRS) {
            *negated = -(self.dual[k] + self.dual_step[k]);
        }
        let pull = Self::on_surface(&self.dual) * self.expansion.kappa * self.turn(&self.primal_step) + self.twist;
        self.combine(&negated, -pull, y);
    }

    #[inline(always)]
    fn step_length(&mut self, s: &[T], ds: &[T], most: T) -> T {
        self.step_to(s, self.slacks(ds));
        let mut fastest_fall = most.recip();
        for k in 0..Self::PAIRS {
            let room = if k < 2 { LONGEST_FALL } else { 1.0 };
            fastest_fall = fastest_fall.max(-self.primal_step[k] * self.inverse[k] * room.recip());
            fastest_fall = fastest_fall.max(-self.dual_step[k] / self.dual[k]);
        }
        fastest_fall.recip()
    }

    #[inline(always)]
    fn complementarity(&self) -> T {
        self.primal[..Self::PAIRS].iter().zip(&self.dual).map(|(&primal, &dual)| primal * dual).sum()
    }

    #[inline(always)]
    fn complementarity_after(&self, share: T) -> T {
        product_after([&self.primal[..Self::PAIRS], &self.primal_step, &self.dual, &self.dual_step], share)
    }

    #[inline(always)]
    fn advance(&mut self, share: T) {
        for k in 0..Self::PAIRS {
            self.primal[k] += share * self.primal_step[k];
            self.dual[k] += share * self.dual_step[k];
        }
    }

    fn write(&self, lane: usize, z: &mut [f64], y: &mut [f64]) {
        let dual = self.dual.map(|dual| -dual.lane(lane));
        let Expansion { slopes, .. } = self.surface.expand(self.primal[0].lane(lane), self.primal[1].lane(lane));
        let lambda: f64 = dual[2..Self::PAIRS].iter().sum();
        z.fill(0.0);
        y[S::ROWS[0]] = dual[0] + lambda * slopes[0];
        y[S::ROWS[1]] = dual[1] + lambda * slopes[1];
        y[S::ROWS[2]] = -S::SIGNS.iter().zip(&dual[2..]).map(|(sign, dual)| sign * dual).sum::<f64>();
    }
}
