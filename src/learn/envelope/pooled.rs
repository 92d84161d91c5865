//! Fits pooled splines. Adam does not find its way from one role of the pooling unit to another, so each gets a short trial.

use super::frame;
use super::layers::{Constrained, TrainedLayers};
use super::samples::{Dataset, Sample};
use crate::compile::Part;
use crate::learn::trainer::Trainer;
use crate::linalg::dense;
use crate::linalg::kernels::{add_scaled, inner_product};
use crate::net::{Body, Layers, Pooled, Ramps, Unit};

const TRIAL_UPDATES: usize = 1500;
/// The best trial goes on for so many updates at each of these shares of the rate. A kink must be placed very exactly.
const REFINEMENTS: [(usize, f64); 2] = [(6000, 0.5), (4000, 0.03)];
/// The directions start out right for most terms, and each of their entries disturbs all units.
const DIRECTION_SHARE: f64 = 0.3;
/// The share of the samples that are taken for outliers, at each end.
const TAIL: f64 = 0.005;
/// The knots of the pooling unit's own ramp reach so far. The units are scaled to make its usual size 1.
const POOLING_COVER: f64 = 4.0;
/// A slight pull between neighbours gives a slope to the pieces that hold no sample.
const SMOOTHING: f64 = 1e-4;
/// Keeps the bound in spite of rounding.
const MARGIN: f64 = 1e-10;
/// Spreads and variances under this share of the usual count as none.
const NEGLIGIBLE: f64 = 1e-3;

/// What the pooling unit does at first.
#[derive(Clone, Copy, PartialEq)]
enum Role {
    /// Moves kinks along, as the threshold of `max` does.
    Threshold,
    /// Moves smooth units along, as the normaliser of `log_sum_exp` does.
    Normaliser,
    /// Flattens all units, as the length does in `norm2`.
    Length,
    /// Moves kinks apart, as the threshold of `norm_inf` does.
    Radius,
}

/// The directions at first.
#[derive(Clone, Copy)]
enum Axes {
    Inputs,
    /// Those of the gradients' covariance, which a length of mixed inputs has as its own.
    Principal,
}

const STARTS: [(Role, Axes); 5] = [
    (Role::Threshold, Axes::Inputs),
    (Role::Normaliser, Axes::Inputs),
    (Role::Length, Axes::Inputs),
    (Role::Length, Axes::Principal),
    (Role::Radius, Axes::Inputs),
];

/// `effort` is a share of the usual updates.
pub fn fit(data: &Dataset, effort: f64, trainer: &mut Trainer) -> Part {
    let updates = |usual: usize| (effort * usual as f64).ceil() as usize;
    let trials = STARTS.map(|(role, axes)| {
        let trial = TrainedLayers::new(start(data, role, axes), data, trainer);
        trial.fit(trainer, "trying pooled splines", updates(TRIAL_UPDATES), 1.0)
    });
    let [first, others @ ..] = trials;
    let mut best = others.into_iter().fold(first, |best, trial| if trial.loss < best.loss { trial } else { best });
    for (usual, pace) in REFINEMENTS {
        best = best.fit(trainer, "fitting pooled splines", updates(usual), pace);
    }
    best.into_part()
}

/// The value that a `share` of the samples lie under.
fn quantile(data: &Dataset, share: f64, of: impl Fn(&Sample) -> f64) -> f64 {
    let mut values: Vec<f64> = data.samples.iter().map(of).collect();
    *values.select_nth_unstable_by((share * data.samples.len() as f64) as usize, f64::total_cmp).1
}

/// Of the gradients' entries, each divided by its unit.
fn covariance(data: &Dataset, units: &[f64]) -> Vec<f64> {
    let inputs = data.inputs();
    let count = data.samples.len();
    let (means, _) = data.gradient_moments();
    let scaled = |sample: &Sample, j: usize| (sample.gradient[j] - means[j]) / (units[j] * (count as f64).sqrt());
    let rows: Vec<f64> = data.samples.iter().flat_map(|sample| (0..inputs).map(move |j| scaled(sample, j))).collect();
    let mut covariance = vec![0.0; inputs * inputs];
    dense::add_product(&mut covariance, &rows, true, &rows, false, (inputs, count, inputs));
    covariance
}

/// A direction in which the gradient hardly varies, with entries of about 1. Shifting along it leaves the term linear.
fn steady_direction(data: &Dataset) -> Vec<f64> {
    let inputs = data.inputs();
    let (_, spreads) = data.gradient_moments();
    let least = NEGLIGIBLE * spreads.iter().copied().fold(f64::MIN_POSITIVE.sqrt(), f64::max);
    let spreads: Vec<f64> = spreads.iter().map(|spread| spread.max(least)).collect();

    // One step of inverse iteration, from the direction in which all inputs rise alike.
    let alike: Vec<f64> = data.part.net.scaling.gain.iter().zip(&spreads).map(|(gain, spread)| gain * spread).collect();
    let mut direction = vec![0.0; inputs];
    dense::with_eigen(&covariance(data, &spreads), inputs, |values, vectors| {
        for (value, vector) in values.iter().zip(vectors.chunks(inputs)) {
            add_scaled(&mut direction, inner_product(vector, &alike) / (value + NEGLIGIBLE), vector);
        }
    });
    direction.iter_mut().zip(&spreads).for_each(|(entry, spread)| *entry /= spread);
    let size = (inner_product(&direction, &direction) / inputs as f64).sqrt();
    direction.iter().map(|entry| entry / size).collect()
}

/// One unit for each input, centred on the samples.
fn start(data: &Dataset, role: Role, axes: Axes) -> Pooled {
    let inputs = data.inputs();
    let directions: Vec<f64> = match axes {
        Axes::Inputs => (0..inputs * inputs).map(|at| f64::from(at % (inputs + 1) == 0)).collect(),
        Axes::Principal => dense::with_eigen(&covariance(data, &vec![1.0; inputs]), inputs, |_, axes| axes.to_vec()),
    };
    let is_signed = matches!(role, Role::Threshold | Role::Normaliser);
    let shifts = if is_signed { steady_direction(data) } else { vec![0.0; inputs] };
    let mut units = Vec::new();
    let mut widths = Vec::new();
    for (direction, &shift) in directions.chunks(inputs).zip(&shifts) {
        let input = |sample: &Sample| inner_product(direction, &sample.input);
        let gradient = |sample: &Sample| inner_product(direction, &sample.gradient);
        let [low, median, high] = [TAIL, 0.5, 1.0 - TAIL].map(|share| quantile(data, share, gradient));
        // A kink holds the prox while the gradient crosses its whole range.
        let [pull, core] =
            if role == Role::Threshold { [0.5 * (high + low), 0.5 * (high - low)] } else { [median, 0.0] };
        let centre = pull + quantile(data, 0.5, |sample| input(sample) - gradient(sample));
        let distance = |share| quantile(data, share, |sample| (input(sample) - centre).abs()).max(NEGLIGIBLE);
        let floor = data.floor();
        let unit = Unit {
            centre,
            lift: pull - floor * centre,
            shift,
            widen: if role == Role::Radius { distance(0.5) } else { 0.0 },
            stretch: f64::from(role == Role::Length),
            core,
            core_slope: 1.0,
            floor,
        };
        units.extend(unit.numbers());
        widths.push(distance(1.0 - TAIL) / Ramps::PIECES as f64);
    }
    // With this price a block of usual length is just drawn to the centre.
    units.push(if is_signed { 0.0 } else { 0.25 * inputs as f64 });
    widths.push(POOLING_COVER / Ramps::PIECES as f64);
    let mut slopes = vec![if is_signed { 0.5 } else { 1.0 }; 2 * Ramps::PIECES * inputs];
    slopes.resize(2 * Ramps::PIECES * (inputs + 1), 0.0);
    Pooled { directions, units, ramps: Ramps::new(slopes, widths), is_signed }
}

impl Constrained for Pooled {
    fn arrays(&mut self) -> Vec<(&mut Vec<f64>, f64)> {
        vec![(&mut self.directions, DIRECTION_SHARE), (&mut self.units, 1.0), (&mut self.ramps.slopes, 1.0)]
    }

    fn offset_array(&mut self) -> &mut [f64] {
        &mut self.units
    }

    fn constrain(&mut self) {
        let inputs = self.inputs();
        frame::tighten(&mut self.directions, inputs);
        self.directions.iter_mut().for_each(|entry| *entry *= 1.0 - MARGIN);
        let limits = self.limits();
        for unit in self.units.chunks_exact_mut(Unit::LEN) {
            unit.iter_mut().zip(limits).for_each(|(number, [least, most])| *number = number.clamp(least, most));
        }
        let bounded = 2 * Ramps::PIECES * self.unit_count();
        let within_limits =
            |(at, slope): (usize, &f64)| slope.clamp(0.0, if at < bounded { 1.0 } else { f64::INFINITY });
        let slopes = self.ramps.slopes.iter().enumerate().map(within_limits).collect();
        self.ramps = Ramps::new(slopes, self.ramps.widths.clone());
    }

    fn regularise(&self, bars: &mut Self) {
        frame::keep_tight(&self.directions, self.inputs(), &mut bars.directions);
        for (slopes, bars) in self.ramps.slopes.chunks(Ramps::PIECES).zip(bars.ramps.slopes.chunks_mut(Ramps::PIECES)) {
            (1..Ramps::PIECES).for_each(|piece| bars[piece] += SMOOTHING * (slopes[piece] - slopes[piece - 1]));
        }
    }

    fn limit_offsets(&self, offsets: &[f64], bars: &mut [f64]) {
        let limits = self.limits();
        for (at, bar) in bars.iter_mut().enumerate().take(Unit::LEN * self.unit_count()) {
            let number = self.units[at] + offsets[at];
            let [least, most] = limits[at % Unit::LEN];
            if least == most || (number <= least && *bar > 0.0) || (number >= most && *bar < 0.0) {
                *bar = 0.0;
            }
        }
    }

    fn into_body(self) -> Body {
        Body::Pooled(self)
    }
}
