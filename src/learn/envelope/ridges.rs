//! A sum of splines in training, in scaled units, with its loss and the loss's derivatives.

use super::samples::Sample;
use crate::linalg::dense;
use crate::linalg::kernels::{add_scaled, inner_product};
use crate::net::{Bend, Splines};

/// The paper's weight on the gradient's error, against 1 on the value's and on exceeding the function.
pub const GRADIENT_WEIGHT: f64 = 5.0;

/// The directions are a tight frame, `Σ wₖwₖᵀ = I`, and the slopes lie between 0 and `1 − floor`.
/// That holds the Hessian between `floor` and 1.
#[derive(Clone)]
pub struct Ridges {
    pub floor: f64,
    /// One unit after another.
    pub directions: Vec<f64>,
    pub slopes: Vec<f64>,
    /// Each unit's first knot and the width of its pieces.
    pub grids: Vec<[f64; 2]>,
    /// The linear term, then the constant.
    pub affine: Vec<f64>,
    /// The weight on the value's error.
    pub value_weight: f64,
}

/// The derivatives by a [`Ridges`]' directions, slopes and affine term.
pub type Bars = [Vec<f64>; 3];

/// The bend of one unit, and the constant, from the context network's outputs. Without any there is neither.
pub fn bend_of(raw: &[f64], unit: usize) -> Bend {
    raw.as_chunks().0.get(unit).map_or(Bend::NONE, Bend::from_raw)
}

impl Ridges {
    pub fn inputs(&self) -> usize {
        self.affine.len() - 1
    }

    pub fn units(&self) -> usize {
        self.directions.len() / self.inputs()
    }

    pub fn pieces(&self) -> usize {
        self.slopes.len() / self.units()
    }

    pub fn direction(&self, unit: usize) -> &[f64] {
        &self.directions[unit * self.inputs()..][..self.inputs()]
    }

    /// What each piece of a unit adds, for a slope of 1, to its activation and to that activation's integral.
    /// Both are zero at the middle knot.
    pub fn basis(&self, unit: usize, at: f64) -> impl Iterator<Item = [f64; 2]> + use<> {
        let [start, width] = self.grids[unit];
        let pieces = self.pieces();
        (0..pieces).map(move |piece| {
            let low = start + width * piece as f64;
            let high = start + width * (piece + 1) as f64;
            let near = if piece < pieces / 2 { high } else { low };
            let rise = at.max(if piece == 0 { f64::NEG_INFINITY } else { low }).min(if piece + 1 == pieces {
                f64::INFINITY
            } else {
                high
            }) - near;
            [rise, rise * (at - near - 0.5 * rise)]
        })
    }

    /// A unit's activation, its integral and its slope.
    fn activate(&self, unit: usize, at: f64) -> [f64; 3] {
        let slopes = &self.slopes[unit * self.pieces()..][..self.pieces()];
        let [start, width] = self.grids[unit];
        let sums = self
            .basis(unit, at)
            .zip(slopes)
            .fold([0.0; 2], |sums, (basis, slope)| [0, 1].map(|k| sums[k] + slope * basis[k]));
        [sums[0], sums[1], slopes[(((at - start) / width) as usize).min(slopes.len() - 1)]]
    }

    /// The value, and the gradient into `gradient`.
    pub fn predict(&self, u: &[f64], raw: &[f64], gradient: &mut [f64]) -> f64 {
        gradient.iter_mut().zip(u).zip(&self.affine).for_each(|((out, u), tilt)| *out = self.floor * u + tilt);
        let mut value = 0.5 * self.floor * inner_product(u, u)
            + inner_product(u, &self.affine)
            + self.affine[u.len()]
            + raw.last().unwrap_or(&0.0);
        for unit in 0..self.units() {
            let Bend { shift, stretch, share, lift } = bend_of(raw, unit);
            let t = inner_product(self.direction(unit), u);
            let [level, area, _] = self.activate(unit, (t - shift) / stretch);
            value += share * stretch * stretch * area + lift * t;
            add_scaled(gradient, share * stretch * level + lift, self.direction(unit));
        }
        value
    }

    fn pull_back(
        &self,
        u: &[f64],
        raw: &[f64],
        (value_bar, gradient_bar): (f64, &[f64]),
        [directions, slopes, affine]: &mut Bars,
        raw_bar: &mut [f64],
    ) {
        add_scaled(affine, value_bar, u);
        add_scaled(affine, 1.0, gradient_bar);
        affine[u.len()] += value_bar;
        raw_bar.last_mut().into_iter().for_each(|bar| *bar += value_bar);
        for (unit, (direction_bar, slope_bars)) in
            directions.chunks_mut(u.len()).zip(slopes.chunks_mut(self.pieces())).enumerate()
        {
            let Bend { shift, stretch, share, lift } = bend_of(raw, unit);
            let t = inner_product(self.direction(unit), u);
            let at = (t - shift) / stretch;
            let bar = inner_product(self.direction(unit), gradient_bar);
            let [level, area, slope] = self.activate(unit, at);
            let size = share * stretch;
            let through_activation = value_bar * size * level + bar * share * slope;
            add_scaled(direction_bar, size * level + lift, gradient_bar);
            add_scaled(direction_bar, through_activation + value_bar * lift, u);
            slope_bars
                .iter_mut()
                .zip(self.basis(unit, at))
                .for_each(|(out, [rise, area])| *out += size * (bar * rise + value_bar * stretch * area));
            if let Some(bars) = raw_bar.as_chunks_mut::<{ Bend::RAW_LEN }>().0.get_mut(unit) {
                let by_stretch = size * (bar * (level - at * slope) + value_bar * stretch * (2.0 * area - at * level));
                let by_share = stretch * (bar * level + value_bar * stretch * area);
                // A share at its limit may still come back.
                let is_stuck = (share >= 1.0 && by_share < 0.0) || (share <= 0.0 && by_share > 0.0);
                let own = [-through_activation, by_stretch, if is_stuck { 0.0 } else { by_share }, bar + value_bar * t];
                add_scaled(bars, 1.0, &own);
            }
        }
    }

    /// The paper's loss on one sample. Its derivatives are added to `bars`.
    pub fn loss(&self, sample: &Sample, raw: &[f64], bars: Option<(&mut Bars, &mut [f64])>) -> f64 {
        dense::with_buffers([self.inputs(); 3], |[miss, prox, unused]| {
            let value_miss = self.predict(&sample.input, raw, miss) - sample.value;
            add_scaled(miss, -1.0, &sample.gradient);
            prox.iter_mut()
                .zip(&sample.input)
                .zip(&sample.gradient)
                .for_each(|((prox, u), gradient)| *prox = u - gradient);
            let excess = (self.predict(prox, raw, unused) - sample.function).max(0.0);
            let root = self.value_weight.sqrt();
            let loss =
                self.value_weight * value_miss.powi(2) + GRADIENT_WEIGHT * inner_product(miss, miss) + root * excess;
            if let Some((bars, raw_bar)) = bars {
                miss.iter_mut().for_each(|miss| *miss *= 2.0 * GRADIENT_WEIGHT);
                self.pull_back(&sample.input, raw, (2.0 * self.value_weight * value_miss, miss), bars, raw_bar);
                if excess > 0.0 {
                    unused.fill(0.0);
                    self.pull_back(prox, raw, (root, unused), bars, raw_bar);
                }
            }
            loss
        })
    }

    /// As a network, with its bound kept in spite of rounding.
    pub fn export(&self) -> Splines {
        let units = self.units();
        let pieces = self.pieces();
        let levels = (0..units).flat_map(|unit| {
            let [start, width] = self.grids[unit];
            let rises = self.slopes[unit * pieces..][..pieces].iter().map(move |slope| slope.max(0.0) * width);
            [self.activate(unit, start)[0]].into_iter().chain(rises).scan(0.0, |level, rise| {
                *level += rise;
                Some(*level)
            })
        });
        let mut net = Splines {
            tilt: self.affine[..self.inputs()].to_vec(),
            floor: self.floor,
            directions: (0..self.directions.len()).map(|at| self.direction(at % units)[at / units]).collect(),
            starts: self.grids.iter().map(|grid| grid[0]).collect(),
            densities: self.grids.iter().map(|grid| 1.0 / grid[1]).collect(),
            levels: levels.collect(),
        };
        let room = ((1.0 - 1e-10 - net.floor) / (net.lipschitz() - net.floor)).min(1.0);
        net.levels.iter_mut().for_each(|level| *level *= room);
        net
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_derivatives_of_the_loss_match_differences() {
        let wave = |k: usize| (1.3 * k as f64 + 0.4).sin();
        let directions = (0..6).map(wave).collect();
        let slopes = (0..12).map(|k| wave(k).abs()).collect();
        let ridges = Ridges {
            floor: 0.1,
            directions,
            slopes,
            grids: vec![[-1.0, 0.5]; 3],
            affine: vec![0.1, -0.2, 0.3],
            value_weight: 0.7,
        };
        let sample = Sample {
            input: vec![0.9, -0.6],
            value: 0.2,
            gradient: vec![0.3, 0.1],
            function: -2.0,
            features: Vec::new(),
        };
        let raw: Vec<f64> = (0..13).map(|k| -0.2 * wave(k).abs()).collect();
        let mut bars = [6, 12, 3].map(|len| vec![0.0; len]);
        let mut raw_bar = vec![0.0; 13];
        ridges.loss(&sample, &raw, Some((&mut bars, &mut raw_bar)));
        for (group, bars) in bars.iter().chain([&raw_bar]).enumerate() {
            for (k, &bar) in bars.iter().enumerate() {
                let moved = |step: f64| {
                    let mut own = ridges.clone();
                    let mut raw = raw.clone();
                    [&mut own.directions, &mut own.slopes, &mut own.affine, &mut raw][group][k] += step;
                    own.loss(&sample, &raw, None)
                };
                approx::assert_abs_diff_eq!(bar, (moved(1e-7) - moved(-1e-7)) / 2e-7, epsilon = 1e-6);
            }
        }
    }
}
