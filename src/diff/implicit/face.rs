//! A point with the face that it lies on: `y ∈ ∂g(z)`, and how `y` answers to a small move of `z`.
//!
//! That answer is diagonal in the face's *modes*. A scalar row or an equality is a mode itself, and a block's modes
//! are combinations `T` of its rows. With `dy = Tᵀλ`, a mode of stiffness `h` has `λ = h T dz`. It is *held* where `h`
//! is infinite, as on an active bound, and *free* where `h` is zero.

use super::blocks::{BlockModes, BlockPoint};
use super::conditions::Conditions;
use crate::linalg::Sums;
use crate::problem::prox::curvature;
use crate::prox::{Block, Scalar};

/// A row that is under this share of what its multiplier asks for is kept at zero by something else.
const CUSP: f64 = 1e-3;

#[derive(Clone)]
pub struct Face {
    pub x: Vec<f64>,
    pub y: Vec<f64>,
    /// On an equality, its right-hand side.
    pub z: Vec<f64>,
    /// The subgradient of each row's function, without its weight, that `y` holds.
    pub slopes: Vec<f64>,
    /// Of the scalar rows, then the blocks' modes, then the equalities.
    pub stiffness: Vec<f64>,
    pub blocks: BlockModes,
    /// `Ax + b` and `Px + q + Aᵀy`.
    pub rows: Sums,
    pub gradient: Sums,
}

impl Face {
    /// Moves `Ax + b` and `y` by one prox, to the nearest pair that is complementary.
    pub fn new(conditions: &Conditions, x: Vec<f64>, y: Vec<f64>) -> Self {
        let form = conditions.form;
        let rows = conditions.rows(&x);
        let mut face = Self {
            x,
            y,
            z: conditions.data.upper.clone(),
            slopes: vec![0.0; form.prox_rows],
            stiffness: Vec::with_capacity(form.rows()),
            blocks: BlockModes::new(form),
            rows,
            gradient: Sums::zeros(0),
        };
        (0..form.scalar_rows).for_each(|row| face.pair_scalar(conditions, row));
        for block in &form.blocks {
            let rows = block.rows.clone();
            let step = conditions.step(rows.start);
            let point = BlockPoint {
                block,
                v: rows.clone().map(|row| face.rows.value[row] + step * face.y[row]).collect(),
                step,
                weight: conditions.data.weight[rows.start],
                resolution: conditions.resolution(rows.start),
                z: &mut face.z[rows.clone()],
                y: &mut face.y[rows.clone()],
                slopes: &mut face.slopes[rows],
            };
            face.blocks.add(point);
        }
        face.stiffness.append(&mut face.blocks.stiffness);
        face.stiffness.extend(form.equalities().map(|_| f64::INFINITY));
        if face.snap(conditions) {
            face.rows = conditions.rows(&face.x);
        }
        face.gradient = conditions.gradient(&face.x, &face.y);
        face
    }

    fn pair_scalar(&mut self, conditions: &Conditions, row: usize) {
        let data = &*conditions.data;
        let function = conditions.form.function_of(row);
        let weight = data.weight[row];
        let step = conditions.step(row);
        let s = self.rows.value[row];
        let v = s + step * self.y[row];
        let unbounded = function.map_or(v, |function| function.prox(v, weight * step, data.width[row]));
        let z = unbounded.max(data.lower[row]).min(data.upper[row]);
        // This is `(v − z) / step`, without the digits that `y` loses in `v`.
        let y = self.y[row] + (s - z) / step;
        let stiffness = curvature(conditions.form, data, row, z, y);
        let slope = function.map_or(0.0, |function| slope_within(function, z, data.width[row], y, weight));
        let own_force = if weight > 0.0 { weight * slope } else { 0.0 };
        self.z[row] = z;
        self.y[row] = if stiffness.is_infinite() { y } else { own_force };
        self.slopes[row] = slope;
        self.stiffness.push(stiffness);
    }

    /// The rows whose value may be far smaller than the rounding of a linear solve, and still matter: the arguments
    /// of an entropy. The prox gives them to full relative precision.
    pub fn entropic_rows<'a>(conditions: &Conditions<'a>) -> impl Iterator<Item = usize> + 'a {
        let scalars = conditions.form.scalars.iter().filter(|group| group.function == Scalar::NegEntropy);
        let cones = conditions.form.blocks.iter().filter(|block| block.function == Block::Exponential);
        scalars.flat_map(|group| group.rows.clone()).chain(cones.flat_map(|block| block.rows.clone().skip(1)))
    }

    /// Gives `z`'s value to each variable that is all of a held or an entropic row, and tells whether any has moved.
    fn snap(&mut self, conditions: &Conditions) -> bool {
        let held = (0..conditions.form.scalar_rows).filter(|&row| self.stiffness[row].is_infinite());
        let mut has_moved = false;
        for row in Self::entropic_rows(conditions).chain(held) {
            if let Some((column, a)) = conditions.lone_entry(row) {
                let snapped = (self.z[row] - conditions.data.offset[row]) / a;
                has_moved |= snapped != self.x[column];
                self.x[column] = snapped;
            }
        }
        has_moved
    }

    /// The stiffness of a row's function alone.
    pub fn curvature(&self, Conditions { form, data, .. }: &Conditions, row: usize) -> f64 {
        let function = form.function_of(row).filter(|_| data.weight[row] > 0.0);
        function.map_or(0.0, |function| data.weight[row] * function.curvature(self.z[row], data.width[row]))
    }

    /// Whether the constraints keep a power with an exponent under 2 at zero, where its curvature is infinite.
    pub fn is_at_cusp(&self, conditions: &Conditions, row: usize) -> bool {
        matches!(conditions.form.function_of(row), Some(Scalar::Power(1.0..2.0)))
            && self.rows.value[row].abs() <= conditions.resolution(row).max(CUSP * self.z[row])
    }

    /// The mode of a row outside the blocks.
    pub fn mode_of(&self, row: usize) -> usize {
        if row < self.blocks.rows.start { row } else { self.stiffness.len() - (self.z.len() - row) }
    }

    /// `T rows`
    pub fn to_modes(&self, rows: &[f64]) -> Vec<f64> {
        self.gather(rows, |weight, value| weight * value)
    }

    /// The size of the terms of `T rows`, from that of each row.
    pub fn sizes_of_modes(&self, sizes: &[f64]) -> Vec<f64> {
        self.gather(sizes, |weight, size| weight.abs() * size)
    }

    fn gather(&self, rows: &[f64], term: impl Fn(f64, f64) -> f64) -> Vec<f64> {
        let BlockModes { pattern, weights, rows: within, .. } = &self.blocks;
        let of_block = |mode: usize| {
            let entries = pattern.entries(mode).filter(|&(_, row)| row < rows.len());
            entries.map(|(at, row)| term(weights[at], rows[row])).sum::<f64>()
        };
        let mut modes = Vec::with_capacity(self.stiffness.len());
        modes.extend(&rows[..within.start]);
        modes.extend((0..pattern.rows()).map(of_block));
        modes.extend(&rows[within.end..]);
        modes
    }

    /// `Tᵀ modes`
    pub fn to_rows(&self, modes: &[f64]) -> Vec<f64> {
        let BlockModes { pattern, weights, rows: within, levels, .. } = &self.blocks;
        let (scalars, rest) = modes.split_at(within.start);
        let (of_blocks, equalities) = rest.split_at(pattern.rows());
        let mut rows = vec![0.0; self.z.len() + levels.len()];
        pattern.add_plain_transposed_product(weights, of_blocks, &mut rows);
        rows.truncate(self.z.len());
        rows[..within.start].copy_from_slice(scalars);
        rows[within.end..].copy_from_slice(equalities);
        rows
    }
}

/// The subgradient at `z` that comes nearest to explaining a multiplier.
pub fn slope_within(function: Scalar, z: f64, width: f64, multiplier: f64, weight: f64) -> f64 {
    let (least, most) = function.subgradient(z, width);
    let wanted = if weight > 0.0 { multiplier / weight } else { 0.0 };
    wanted.max(least).min(most)
}
