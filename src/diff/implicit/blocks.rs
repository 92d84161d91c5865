//! The modes of cones and of functions that couple several rows.
//!
//! A block may add a column of its own, its *level*, which keeps its modes sparse: `max(s)` is the least `τ` above
//! all `sᵢ`, and the curvature of `‖s‖` is the least `‖ds − τ s/‖s‖‖²` over `τ`. Which rows a mode combines depends
//! only on the form, so that all points share one symbolic factorisation.

use std::ops::Range;

use super::opaque::Opaque;
use super::pin::Pin;
use crate::compile::{BlockTerm, Form};
use crate::linalg::Pattern;
use crate::linalg::dense::largest_magnitude;
use crate::linalg::kernels::inner_product;
use crate::prox::{Block, norm};

const HELD: f64 = f64::INFINITY;
const FREE: f64 = 0.0;
/// A prox whose step is under this share of its argument leaves too few digits of the subgradient.
const SHORTEST_STEP: f64 = 1e-9;
/// The rounding in a subgradient that comes from a step of that length.
const SHARE_ROUNDING: f64 = 1e-6;
/// A power cone is at its cusp where one of its first two entries is under this share of the other.
const CUSP: f64 = 1e-9;
/// The exponential cone's projection takes an entry under `e⁻⁵⁰` of the other for zero.
const LOST_EXPONENT: f64 = 45.0;

/// One block's part of a point, to be made complementary.
pub struct BlockPoint<'a> {
    pub block: &'a BlockTerm,
    /// `Ax + b + step · y`
    pub v: Vec<f64>,
    pub step: f64,
    pub weight: f64,
    pub resolution: f64,
    pub z: &'a mut [f64],
    pub y: &'a mut [f64],
    pub slopes: &'a mut [f64],
}

/// A mode whose stiffness is that of a cone's surface, and so grows with the multiplier of the surface's normal.
#[derive(Clone)]
pub struct Bend {
    pub mode: usize,
    pub normal: usize,
    pub curvature: f64,
}

/// Modes are counted among all of the face's.
#[derive(Clone)]
pub struct BlockModes {
    /// The rows of all blocks.
    pub rows: Range<usize>,
    /// `T`, whose columns are the form's rows and then the levels.
    pub pattern: Pattern,
    pub weights: Vec<f64>,
    pub stiffness: Vec<f64>,
    /// For each level, the first row of its block.
    pub levels: Vec<usize>,
    pub pins: Vec<Pin>,
    pub bends: Vec<Bend>,
    /// The modes that hold the curvature of power cones at their cusps.
    pub cusps: Vec<usize>,
    /// The modes of the blocks whose multipliers range over a set that is not polyhedral.
    pub rounded: Vec<Range<usize>>,
    /// The blocks that are known only by the derivative of their prox.
    pub opaque: Vec<Opaque>,
    /// The first rows of the functions that lie on a kink with next to no weight.
    pub faint_kinks: Vec<usize>,
    form_rows: usize,
}

impl BlockPoint<'_> {
    pub fn project(&mut self) {
        self.block.function.prox(self.z, &self.v, 0.0);
        self.y.iter_mut().zip(self.v.iter().zip(&*self.z)).for_each(|(y, (v, z))| *y = (v - z) / self.step);
    }

    /// Takes a function's prox, and tells whether its weight is too faint to hold anything.
    pub fn shrink(&mut self) -> bool {
        let step = self.weight * self.step;
        let shortest = (SHORTEST_STEP * largest_magnitude(&self.v)).max(self.resolution).max(f64::MIN_POSITIVE);
        let taken = step.max(shortest);
        self.block.function.prox(self.z, &self.v, taken);
        self.slopes.iter_mut().zip(self.v.iter().zip(&*self.z)).for_each(|(slope, (v, z))| *slope = (v - z) / taken);
        if step < shortest {
            self.z.iter_mut().zip(self.v.iter().zip(&*self.slopes)).for_each(|(z, (v, slope))| *z = v - step * slope);
        }
        self.weigh_slopes();
        step < shortest
    }

    fn weigh_slopes(&mut self) {
        self.y.iter_mut().zip(&*self.slopes).for_each(|(y, slope)| *y = self.weight * slope);
    }
}

impl BlockModes {
    pub fn new(form: &Form) -> Self {
        Self {
            rows: form.scalar_rows..form.prox_rows,
            pattern: Pattern::default(),
            weights: Vec::new(),
            stiffness: Vec::new(),
            levels: Vec::new(),
            pins: Vec::new(),
            bends: Vec::new(),
            cusps: Vec::new(),
            rounded: Vec::new(),
            opaque: Vec::new(),
            faint_kinks: Vec::new(),
            form_rows: form.rows(),
        }
    }

    pub fn add(&mut self, mut point: BlockPoint) {
        if largest_magnitude(&point.v) <= point.resolution {
            point.v.fill(0.0);
        }
        match point.block.function {
            Block::SecondOrder => self.add_second_order(point),
            Block::Exponential => self.add_exponential(point),
            Block::Power(share) => self.add_power(point, share),
            Block::Norm2 => self.add_norm(point),
            Block::Max => self.add_maximum(point, &[1.0]),
            Block::NormInf => self.add_maximum(point, &[1.0, -1.0]),
            Block::SumLargest(count) => self.add_sum_largest(point, count),
            Block::LogSumExp => self.add_log_sum_exp(point),
            _ => self.add_spectral(point),
        }
    }

    /// The mode that is added next.
    pub fn next_mode(&self) -> usize {
        self.rows.start + self.pattern.rows()
    }

    /// `terms` are rows or levels in rising order, each with its weight.
    pub fn push(&mut self, terms: impl IntoIterator<Item = (usize, f64)>, stiffness: f64) -> usize {
        let mode = self.next_mode();
        self.pattern.push_row(terms.into_iter().map(|(row, weight)| {
            self.weights.push(weight);
            row as u32
        }));
        self.stiffness.push(stiffness);
        mode
    }

    fn push_level(&mut self, block: &BlockTerm) -> usize {
        self.levels.push(block.rows.start);
        self.form_rows + self.levels.len() - 1
    }

    /// The modes that turn `rows` away from a unit `direction`.
    fn push_turns(&mut self, block: &BlockTerm, rows: Range<usize>, direction: &[f64], stiffness: f64) -> Range<usize> {
        let first = self.next_mode();
        let level = self.push_level(block);
        for (row, along) in rows.zip(direction) {
            self.push([(row, 1.0), (level, -along)], stiffness);
        }
        first..self.next_mode()
    }

    /// The outward normal of a cone's surface, from which the point is `slack` away.
    fn push_normal(&mut self, rows: Range<usize>, normal: &[f64], slack: f64, multiplier: f64) -> usize {
        let mode = self.push(rows.zip(normal.iter().copied()), if multiplier > 0.0 { HELD } else { FREE });
        self.pins.push(Pin::new(mode, if multiplier > 0.0 { 0.0 } else { slack }, multiplier, Pin::UPPER));
        mode
    }

    fn add_second_order(&mut self, mut point: BlockPoint) {
        point.project();
        let rows = point.block.rows.clone();
        let direction = unit_direction(&point.v[1..]);
        let normal: Vec<f64> = std::iter::once(-1.0).chain(direction.iter().copied()).collect();
        let height = point.z[0];
        let radius = norm(&point.z[1..]);
        let multiplier = norm(&point.y[1..]);
        let is_held_at_tip = height == 0.0 && point.y[0] < 0.0;

        let axis = self.push([(rows.start, 1.0)], if is_held_at_tip { HELD } else { FREE });
        if is_held_at_tip {
            self.pins.push(Pin::new(axis, 0.0, point.y[0] + multiplier, Pin::LOWER));
            self.push_turns(point.block, rows.start + 1..rows.end, &direction, HELD);
            self.push(rows.zip(normal), HELD);
            return self.rounded.push(axis..self.next_mode());
        }
        let stiffness = if multiplier > 0.0 { multiplier / radius } else { FREE };
        let turns = self.push_turns(point.block, rows.start + 1..rows.end, &direction, stiffness);
        let normal = self.push_normal(rows, &normal, height - radius, multiplier);
        self.bends.extend(turns.map(|mode| Bend { mode, normal, curvature: 1.0 / radius }));
        self.pins.push(Pin::new(axis, height, 0.0, Pin::LOWER));
        if height <= point.resolution {
            self.rounded.push(axis..self.next_mode());
        }
    }

    /// The cone is `a + b log(b/c) ≤ 0`.
    fn add_exponential(&mut self, mut point: BlockPoint) {
        point.project();
        let exponent = 1.0 - point.y[1] / point.y[0];
        match *point.z {
            // The multiplier still tells the ratio of an entry that is lost beside the other.
            [_, 0.0, c] if point.y[0] > 0.0 && exponent > LOST_EXPONENT => {
                let b = c * (-exponent).exp();
                point.z.copy_from_slice(&[exponent * b, b, c]);
            }
            [a, b, 0.0] if b > 0.0 && a < -LOST_EXPONENT * b => point.z[2] = b * (a / b).exp(),
            _ => {}
        }
        let [a, b, c] = [0, 1, 2].map(|k| point.z[k]);
        let ratio = b / c;
        let surface = Surface {
            excess: a + b * ratio.ln(),
            gradient: [1.0, ratio.ln() + 1.0, -ratio],
            across: [1.0, -ratio],
            curvature: 1.0 / b,
        };
        self.add_surface(point, surface, 1);
    }

    /// The cone is `|c| − aᵅ b¹⁻ᵅ ≤ 0`.
    fn add_power(&mut self, mut point: BlockPoint, share: f64) {
        point.project();
        let [a, b, c] = [0, 1, 2].map(|k| point.z[k]);
        let mean = a.powf(share) * b.powf(1.0 - share);
        let surface = Surface {
            excess: c.abs() - mean,
            gradient: [-share * mean / a, -(1.0 - share) * mean / b, point.v[2].signum()],
            across: [1.0 / a, -1.0 / b],
            curvature: share * (1.0 - share) * mean,
        };
        let first = self.next_mode();
        let is_on_edge = (a == 0.0) != (b == 0.0);
        self.add_surface(point, surface, 0);
        if a.min(b) < CUSP * a.max(b) {
            self.cusps.push(if is_on_edge { first } else { first + 1 });
        }
    }

    /// A cone of three rows. The two that are positive inside it begin at `pair`.
    fn add_surface(&mut self, point: BlockPoint, surface: Surface, pair: usize) {
        let rows = point.block.rows.clone();
        let first = rows.start + pair;
        let steepest = largest_magnitude(&surface.gradient);
        let sharpest = largest_magnitude(&surface.across);
        let curvature = surface.curvature * sharpest * (sharpest / steepest);
        if !(steepest + curvature + surface.excess).is_finite() {
            return self.add_edge(point, pair);
        }
        let normal = surface.gradient.map(|slope| slope / steepest);
        let multiplier = (inner_product(point.y, &normal) / inner_product(&normal, &normal)).max(0.0);
        point.y.copy_from_slice(&normal.map(|entry| multiplier * entry));

        let normal = self.push_normal(rows, &normal, -surface.excess / steepest, multiplier);
        let mode = self.push((first..).zip(surface.across.map(|entry| entry / sharpest)), multiplier * curvature);
        self.push([(first + 1, 1.0)], FREE);
        self.bends.push(Bend { mode, normal, curvature });
    }

    /// On an edge or a flat face of such a cone, the projection treats each row apart.
    fn add_edge(&mut self, point: BlockPoint, pair: usize) {
        let rows = point.block.rows.clone();
        let block = Opaque::new(&point, self.next_mode());
        let kept = block.derivative(&[1.0; 3]);
        let apart = if pair == 0 { 2 } else { 0 };
        let first = rows.start + pair;
        self.push(rows.zip([0, 1, 2].map(|k| f64::from(k == apart))), block.stiffness(kept[apart]));
        self.push([(first, 1.0), (first + 1, 0.0)], block.stiffness(kept[pair]));
        self.push([(first + 1, 1.0)], block.stiffness(kept[pair + 1]));
        self.rounded.extend((pair > 0 || kept[0] == kept[1]).then(|| block.modes.clone()));
        self.opaque.push(block);
    }

    fn add_norm(&mut self, mut point: BlockPoint) {
        let rows = point.block.rows.clone();
        let direction = unit_direction(&point.v);
        let length = norm(&point.v);
        let step = point.weight * point.step;
        let radius = (length - step).max(0.0);
        let is_held = length < step;
        let pull = if is_held { length / step } else { f64::from(length > 0.0) };
        for (k, along) in direction.iter().enumerate() {
            point.z[k] = radius * along;
            point.slopes[k] = pull * along;
        }
        point.weigh_slopes();

        let stiffness = if step > 0.0 { point.weight / radius } else { FREE };
        let turns = self.push_turns(point.block, rows.clone(), &direction, stiffness);
        let radial = self.push(rows.clone().zip(direction), if is_held { HELD } else { FREE });
        if step > 0.0 {
            self.pins.push(Pin::new(radial, radius, pull * point.weight, [-point.weight, point.weight]));
        }
        if radius <= point.resolution {
            self.rounded.push(turns.start..radial + 1);
            self.faint_kinks.extend((step <= point.resolution).then_some(rows.start));
        }
    }

    /// The largest entry, each taken with each of these signs.
    fn add_maximum(&mut self, mut point: BlockPoint, signs: &[f64]) {
        let is_faint = point.shrink();
        let signed = |values: &[f64]| -> Vec<f64> {
            signs.iter().flat_map(|sign| values.iter().map(move |value| sign * value)).collect()
        };
        let entries = signed(point.z);
        let top = entries.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let mut shares: Vec<f64> = signed(point.slopes).into_iter().map(|share| share.max(0.0)).collect();
        // Where all entries are zero, the two signs of each share what the subgradient leaves of 1.
        let spare = 1.0 - shares.iter().sum::<f64>();
        if spare > SHARE_ROUNDING {
            shares.iter_mut().for_each(|share| *share += spare / entries.len() as f64);
        }

        let rows = point.block.rows.clone();
        let level = self.push_level(point.block);
        for (k, (&entry, &share)) in entries.iter().zip(&shares).enumerate() {
            let terms = [(rows.start + k % rows.len(), signs[k / rows.len()]), (level, -1.0)];
            let mode = self.push(terms, if share > 0.0 && !is_faint { HELD } else { FREE });
            self.pins.extend((!is_faint).then(|| Pin::new(mode, top - entry, point.weight * share, Pin::UPPER)));
        }
        let is_tied = shares.iter().filter(|&&share| share > 0.0).count() > 1;
        self.faint_kinks.extend((is_faint && is_tied).then_some(rows.start));
    }

    /// The least `count · τ + Σ max(sᵢ − τ, 0)`.
    fn add_sum_largest(&mut self, mut point: BlockPoint, count: f64) {
        let is_faint = point.shrink();
        let is_pooled = |share: f64| (SHARE_ROUNDING..1.0 - SHARE_ROUNDING).contains(&share);
        let mut sorted = point.z.to_vec();
        sorted.sort_by(|a, b| b.total_cmp(a));
        let last = (count.ceil() as usize).clamp(1, sorted.len()) - 1;
        // Unless entries share the last place, any level between it and the next will do.
        let has_pool = point.slopes.iter().any(|&share| is_pooled(share));
        let next = sorted.get(last + 1).copied().unwrap_or(f64::NEG_INFINITY);
        let height = if has_pool { sorted[last] } else { sorted[last].midpoint(next) };

        let rows = point.block.rows.clone();
        let level = self.push_level(point.block);
        for (row, (z, &share)) in rows.clone().zip(point.z.iter().zip(&*point.slopes)) {
            let mode = self.push([(row, 1.0), (level, -1.0)], if is_pooled(share) && !is_faint { HELD } else { FREE });
            let pin = Pin::new(mode, (z - height).abs(), point.weight * share, [0.0, point.weight]);
            self.pins.extend((!is_faint).then_some(pin));
        }
        let is_tied = point.slopes.iter().filter(|&&share| is_pooled(share)).count() > 1;
        self.faint_kinks.extend((is_faint && is_tied).then_some(rows.start));
    }

    fn add_log_sum_exp(&mut self, mut point: BlockPoint) {
        Block::LogSumExp.prox(point.z, &point.v, point.weight * point.step);
        let value = Block::LogSumExp.value(point.z);
        point.slopes.iter_mut().zip(&*point.z).for_each(|(share, z)| *share = (z - value).exp());
        point.weigh_slopes();
        let level = self.push_level(point.block);
        for (row, &stiffness) in point.block.rows.clone().zip(&*point.y) {
            self.push([(row, 1.0), (level, -1.0)], stiffness);
        }
    }
}

/// A smooth function whose sign tells the inside of a cone, at one point. Its Hessian is
/// `curvature · across acrossᵀ`, on two of the three rows.
struct Surface {
    excess: f64,
    gradient: [f64; 3],
    across: [f64; 2],
    curvature: f64,
}

/// For zero, a direction that lies along no axis, so that any move away from zero shows in it.
fn unit_direction(v: &[f64]) -> Vec<f64> {
    let is_zero = largest_magnitude(v) == 0.0;
    let mut direction = if is_zero { (0..v.len()).map(|k| (k as f64 + 2.0).ln()).collect() } else { v.to_vec() };
    let length = norm(&direction);
    direction.iter_mut().for_each(|entry| *entry /= length);
    direction
}
