//! A convex network of two layers: splines of one direction each, and one pooling unit `h` that they all share.
//!
//! ```text
//! M(u) = min over h of  Φ(h) + Σₖ Uₖ(wₖ·u, h)
//!
//! U(t, h) = lift · t + μt²/2 + (1 − μ) (m · huber(x) + σ Ψ(y))
//! x = t − centre − shift · h       σ = 1 + stretch · h       y = max(|x| − core − widen · h, 0) / σ
//! ```
//!
//! `Ψ` and `Φ` are the integrals of rising ramps, and `huber` is quadratic where `|x|` is under `core`. Each `U` is convex in
//! `t` and `h` together, as a perspective is, and its curvature in `t` is at most 1. Minimising over `h` keeps a function
//! convex and can only lower its Hessian, so that stays under `Σ wₖwₖᵀ` (Boyd and Vandenberghe, *Convex Optimization*, 3.2.5,
//! 3.2.6 and A.5.5).
//!
//! A prox that couples its inputs mostly does so through one number: the threshold of a maximum, the normaliser of a
//! soft one, or the length of a vector. `h` can be any of these.

use super::ConvexNet;
use super::layers::{Layers, add_outer_product, add_product, add_transposed_product};
use super::ramps::{Ramps, Reading, Side};
use crate::linalg::dense;

/// The pooling unit stays within this of zero, so that there is always a minimum.
const REACH: f64 = 1e6;
/// Its search ends at this relative step. Newton's method needs a few steps, and bisection the rest.
const ACCURACY: f64 = 1e-11;
const MOST_STEPS: usize = 80;
/// Where the sum is flat in `h`, the gradient does not depend on `h` either. This keeps 0/0 from the adjoint.
const LEAST_CURVATURE: f64 = 1e-7;

#[derive(Clone, Debug, PartialEq)]
pub struct Pooled {
    /// One unit's after another.
    pub directions: Vec<f64>,
    /// The numbers of each [`Unit`], and last `Φ′(0)`. A block's offsets are added to them.
    pub units: Vec<f64>,
    /// One for each unit, and last that of `Φ′`.
    pub ramps: Ramps,
    /// Whether `h` may be negative. It then only shifts the units.
    pub is_signed: bool,
}

#[derive(Clone, Copy, Default)]
pub struct Unit {
    pub centre: f64,
    pub lift: f64,
    pub shift: f64,
    pub widen: f64,
    pub stretch: f64,
    pub core: f64,
    /// `m` and `μ`.
    pub core_slope: f64,
    pub floor: f64,
}

impl Unit {
    pub const LEN: usize = 8;

    pub fn numbers(self) -> [f64; Self::LEN] {
        [self.centre, self.lift, self.shift, self.widen, self.stretch, self.core, self.core_slope, self.floor]
    }

    #[inline(always)]
    fn from_numbers([centre, lift, shift, widen, stretch, core, core_slope, floor]: [f64; Self::LEN]) -> Self {
        Self { centre, lift, shift, widen, stretch, core, core_slope, floor }
    }
}

/// A unit at one `t` and `h`.
struct State {
    x: f64,
    sigma: f64,
    y: f64,
    side: Side,
    ramp: Reading,
    /// The derivative of `m · huber(x) + σ Ψ(y)` by `x`.
    pull: f64,
    /// The curvature of its first term, and `−σ ∂y/∂h`.
    core_slope: f64,
    pace: f64,
}

pub struct Trace {
    units: [Unit; ConvexNet::MOST_UNITS],
    t: [f64; ConvexNet::MOST_UNITS],
    h: f64,
    /// The second derivative of the sum by `h`. Infinite where `h` is at a limit.
    curvature: f64,
}

impl Pooled {
    pub fn unit_count(&self) -> usize {
        self.units.len() / Unit::LEN
    }

    /// The least and the most of each of a unit's numbers, within which the network is convex and keeps its bound.
    #[inline(always)]
    pub fn limits(&self) -> [[f64; 2]; Unit::LEN] {
        let any = [f64::NEG_INFINITY, f64::INFINITY];
        let spreading = [0.0, if self.is_signed { 0.0 } else { f64::INFINITY }];
        [any, any, any, spreading, spreading, [0.0, f64::INFINITY], [0.0, 1.0], [0.0, 1.0]]
    }

    pub fn weight_count(&self) -> usize {
        self.directions.len() + self.units.len() + self.ramps.slopes.len()
    }

    pub fn work(&self) -> f64 {
        /// Of one unit in all the steps of a usual search.
        const SEARCH_WORK: usize = 250;
        (self.unit_count() * (SEARCH_WORK + 2 * self.inputs())) as f64
    }

    pub fn fits(&self, inputs: usize) -> bool {
        let units = self.unit_count();
        (1..=ConvexNet::MOST_UNITS).contains(&units)
            && [self.units.len(), self.directions.len()] == [Unit::LEN * units + 1, units * inputs]
            && self.ramps.fits(units + 1)
    }

    pub fn lipschitz(&self) -> f64 {
        let inputs = self.inputs();
        let units = self.unit_count();
        let mut gram = vec![0.0; inputs * inputs];
        dense::add_product(&mut gram, &self.directions, true, &self.directions, false, (inputs, units, inputs));
        let steepest = self.ramps.slopes[..2 * Ramps::PIECES * units].iter().copied().fold(1.0, f64::max);
        let bound = steepest * dense::with_eigen(&gram, inputs, |values, _| values[inputs - 1]);
        if self.ramps.slopes.iter().all(|&slope| slope >= 0.0) && bound.is_finite() { bound } else { f64::INFINITY }
    }

    #[inline(always)]
    fn state(&self, k: usize, unit: &Unit, t: f64, h: f64) -> State {
        let x = t - unit.centre - unit.shift * h;
        let sign = x.signum();
        let sigma = 1.0 + unit.stretch * h;
        let beyond = x.abs() - unit.core - unit.widen * h;
        let y = beyond.max(0.0) / sigma;
        let side = Side { ramp: k, is_upper: sign > 0.0 };
        let ramp = if beyond > 0.0 { self.ramps.read(side, y) } else { Reading::default() };
        let pull = sign * (unit.core_slope * x.abs().min(unit.core) + ramp.level);
        let core_slope = if x.abs() < unit.core { unit.core_slope } else { 0.0 };
        State { x, sigma, y, side, ramp, pull, core_slope, pace: sign * unit.shift + unit.widen + unit.stretch * y }
    }

    #[inline(always)]
    fn pooling_side(&self, h: f64) -> Side {
        Side { ramp: self.unit_count(), is_upper: h.is_sign_positive() }
    }

    /// The first and second derivatives of the sum by `h`, less `Φ′(0)`.
    #[inline(always)]
    fn derivatives(&self, units: &[Unit], t: &[f64], h: f64) -> [f64; 2] {
        let own = self.ramps.read(self.pooling_side(h), h.abs());
        let mut first = own.level.copysign(h);
        let mut second = own.slope;
        for (k, (unit, &t)) in units.iter().zip(t).enumerate() {
            let State { sigma, ramp, pull, core_slope, pace, .. } = self.state(k, unit, t, h);
            let share = 1.0 - unit.floor;
            first -= share * (unit.shift * pull + unit.widen * ramp.level + unit.stretch * ramp.moment);
            second += share * (core_slope * unit.shift * unit.shift + ramp.slope * pace * pace / sigma);
        }
        [first, second]
    }

    /// The best `h` and the curvature there, by Newton's method within a bracket.
    #[inline(always)]
    fn pool(&self, units: &[Unit], t: &[f64], price: f64) -> [f64; 2] {
        let mut low = if self.is_signed { -REACH } else { 0.0 };
        let mut high = REACH;
        let mut h = 0.0f64;
        for _ in 0..MOST_STEPS {
            let [first, second] = self.derivatives(units, t, h);
            let first = first + price;
            let size = 1.0 + h.abs();
            if first.abs() <= ACCURACY * size * (second + LEAST_CURVATURE) {
                return [h, second];
            }
            *(if first > 0.0 { &mut high } else { &mut low }) = h;
            if high - low <= ACCURACY * size {
                break;
            }
            // On a flat stretch Newton's step is endless, and `h` doubles instead.
            let next = h - (first / second).clamp(-size, size);
            h = if low < next && next < high { next } else { 0.5 * (low + high) };
        }
        [h, f64::INFINITY]
    }
}

impl Layers for Pooled {
    type Trace = Trace;

    #[inline(always)]
    fn inputs(&self) -> usize {
        self.directions.len() / self.unit_count()
    }

    fn offset_len(&self) -> usize {
        self.units.len()
    }

    #[inline(always)]
    fn gradient(&self, u: &[f64], offsets: &[f64], out: &mut [f64]) -> Trace {
        let count = self.unit_count();
        let number = |at: usize| self.units[at] + offsets.get(at).unwrap_or(&0.0);
        let limits = self.limits();
        let mut units = [Unit::default(); ConvexNet::MOST_UNITS];
        for (k, unit) in units[..count].iter_mut().enumerate() {
            let within_limits = |i: usize| number(k * Unit::LEN + i).max(limits[i][0]).min(limits[i][1]);
            *unit = Unit::from_numbers(std::array::from_fn(within_limits));
        }
        let mut t = [0.0; ConvexNet::MOST_UNITS];
        add_product(&mut t, &self.directions, u);
        let [h, curvature] = self.pool(&units[..count], &t, number(count * Unit::LEN));

        let mut levels = t;
        for (k, unit) in units[..count].iter().enumerate() {
            levels[k] = unit.lift + unit.floor * t[k] + (1.0 - unit.floor) * self.state(k, unit, t[k], h).pull;
        }
        out.fill(0.0);
        add_transposed_product(out, &self.directions, &levels);
        Trace { units, t, h, curvature }
    }

    /// `h` moves so as to keep the sum's derivative by it at zero. `multiplier` is the adjoint of that equation.
    fn adjoint(&self, u: &[f64], trace: &Trace, out_bar: &[f64], u_bar: &mut [f64], mut bars: Option<&mut Self>) {
        let &Trace { ref units, ref t, h, curvature } = trace;
        let count = self.unit_count();
        let states = || units[..count].iter().enumerate().map(|(k, unit)| (k, unit, self.state(k, unit, t[k], h)));
        let [mut levels, mut level_bars, mut t_bars] = [[0.0; ConvexNet::MOST_UNITS]; 3];
        add_product(&mut level_bars, &self.directions, out_bar);
        let falls = states().map(|(k, unit, State { x, sigma, ramp, core_slope, pace, .. })| {
            level_bars[k] * (1.0 - unit.floor) * (core_slope * unit.shift + x.signum() * ramp.slope * pace / sigma)
        });
        let multiplier = falls.sum::<f64>() / (curvature + LEAST_CURVATURE);

        for (k, unit, State { x, sigma, y, side, ramp, pull, core_slope, .. }) in states() {
            let sign = x.signum();
            let share = 1.0 - unit.floor;
            let price_bar = -share * multiplier;
            let pull_bar = share * level_bars[k] + price_bar * unit.shift;
            let ramp_bars = [sign * pull_bar + price_bar * unit.widen, price_bar * unit.stretch];
            let beyond_bar = ramp.slope * (ramp_bars[0] + ramp_bars[1] * y) / sigma;
            let x_bar = sign * beyond_bar + core_slope * pull_bar;
            t_bars[k] = x_bar + unit.floor * level_bars[k];
            let Some(bars) = bars.as_deref_mut() else { continue };

            levels[k] = unit.lift + unit.floor * t[k] + share * pull;
            let paid = unit.shift * pull + unit.widen * ramp.level + unit.stretch * ramp.moment;
            let own = Unit {
                centre: -x_bar,
                lift: level_bars[k],
                shift: price_bar * pull - h * x_bar,
                widen: price_bar * ramp.level - h * beyond_bar,
                stretch: price_bar * ramp.moment - h * y * beyond_bar,
                core: sign * pull_bar * (unit.core_slope - core_slope) - beyond_bar,
                core_slope: sign * pull_bar * x.abs().min(unit.core),
                floor: level_bars[k] * (t[k] - pull) + multiplier * paid,
            };
            bars.units[k * Unit::LEN..].iter_mut().zip(own.numbers()).for_each(|(total, own)| *total += own);
            self.ramps.pull_back(side, y, ramp_bars, &mut bars.ramps.slopes);
        }
        add_transposed_product(u_bar, &self.directions, &t_bars);
        if let Some(bars) = bars {
            add_outer_product(&mut bars.directions, &levels, out_bar);
            add_outer_product(&mut bars.directions, &t_bars, u);
            bars.units[count * Unit::LEN] += multiplier;
            let ramp_bars = [multiplier * h.signum(), 0.0];
            self.ramps.pull_back(self.pooling_side(h), h.abs(), ramp_bars, &mut bars.ramps.slopes);
        }
    }
}
