//! The reverse pass: from derivatives by the form's numbers to derivatives by the parameters.

use super::data::ProblemData;
use super::form::{Bound, Form, Side};
use crate::model::Program;
use crate::prox::{triangle_entries, triangle_order};

/// Derivatives by an instance's [`ProblemData`]. Those by a matrix that does not vary are empty.
#[derive(Clone)]
pub struct DataBars {
    pub quadratic: Vec<f64>,
    pub matrix: Vec<f64>,
    pub linear: Vec<f64>,
    pub constant: f64,
    pub offset: Vec<f64>,
    pub weight: Vec<f64>,
    pub width: Vec<f64>,
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    /// By the slots of single bounds, where a row has several at the same place.
    slots: Vec<(u32, f64)>,
}

impl DataBars {
    pub fn new(form: &Form) -> Self {
        let offset = vec![0.0; form.rows()];
        let weight = vec![0.0; form.rows()];
        let width = vec![0.0; form.rows()];
        let lower = vec![0.0; form.rows()];
        let upper = vec![0.0; form.rows()];
        let quadratic = vec![0.0; if form.template.quadratic.is_empty() { 0 } else { form.quadratic.len() }];
        let matrix = vec![0.0; if form.template.matrix.is_empty() { 0 } else { form.matrix.len() }];
        let linear = vec![0.0; form.width];
        Self { quadratic, matrix, linear, constant: 0.0, offset, weight, width, lower, upper, slots: Vec::new() }
    }

    /// Adds `factor · left rightᵀ` to the derivative by `P`.
    pub fn add_to_quadratic(&mut self, form: &Form, factor: f64, left: &[f64], right: &[f64]) {
        if !self.quadratic.is_empty() {
            form.quadratic.add_outer(&mut self.quadratic, factor, left, right);
        }
    }

    /// Adds `factor · by_row by_columnᵀ` to the derivative by `A`.
    pub fn add_to_matrix(&mut self, form: &Form, factor: f64, by_row: &[f64], by_column: &[f64]) {
        if !self.matrix.is_empty() {
            form.matrix.add_outer(&mut self.matrix, factor, by_row, by_column);
        }
    }

    /// Adds to the derivative by a bound's level, which includes its row's offset.
    pub fn add_to_bound(&mut self, bound: &Bound, bar: f64) {
        self.slots.push((bound.value.slot, bound.value.scale * bar));
        self.offset[bound.row as usize] += bar;
    }

    /// For a row with one entry.
    pub fn add_to_lone_entry(&mut self, form: &Form, row: usize, value: f64) {
        self.matrix.get_mut(form.matrix.starts[row]).into_iter().for_each(|entry| *entry += value);
    }
}

impl Form {
    /// Adds to the derivatives by the parameters, all in order.
    pub fn pull_back(&self, data: &ProblemData, mut bars: DataBars, parameters_bar: &mut [f64]) {
        let template = &self.template;
        let mut slots_bar = vec![0.0; data.slots.len()];
        for row in template.moving_rows.iter().map(|&row| row as usize) {
            for (side, bar) in [(Side::Lower, bars.lower[row]), (Side::Upper, bars.upper[row])] {
                if let Some(bound) = self.tightest(data, row, side).filter(|_| bar != 0.0) {
                    bars.add_to_bound(bound, bar);
                }
            }
        }
        bars.slots.iter().for_each(|&(slot, bar)| slots_bar[slot as usize] += bar);
        template.quadratic.pull_back(&bars.quadratic, &mut slots_bar);
        template.matrix.pull_back(&bars.matrix, &mut slots_bar);
        template.linear.pull_back(&bars.linear, &mut slots_bar);
        template.constant.pull_back(&[bars.constant], &mut slots_bar);
        template.offset.pull_back(&bars.offset, &mut slots_bar);
        template.weight.pull_back(&bars.weight, &mut slots_bar);
        template.width.pull_back(&bars.width, &mut slots_bar);
        self.products.pull_back(&data.slots, &mut slots_bar);
        self.program.pull_back(&data.slots, &mut slots_bar);
        parameters_bar.iter_mut().zip(&slots_bar[Program::FIRST_INPUT..]).for_each(|(total, bar)| *total += bar);
    }

    /// Whether the arithmetic on the parameters is at a kink, as `abs(p)` is at 0.
    pub fn parameters_are_at_kink(&self, data: &ProblemData) -> bool {
        self.program.is_at_kink(&data.slots, 0.0)
    }

    /// The reverse of [`Self::write_duals`]: adds to the derivatives by `z` and `y`.
    pub fn pull_back_duals(
        &self,
        data: &ProblemData,
        (z, y): (&[f64], &[f64]),
        duals_bar: &[f64],
        (z_bar, y_bar): (&mut [f64], &mut [f64]),
        bars: &mut DataBars,
    ) {
        for row in self.bounded_rows() {
            // An equality's dual follows its multiplier even where that is zero.
            let held = if row < self.prox_rows {
                self.held_by_bound(data, row, z, y[row]).map(|held| held.0)
            } else {
                self.tightest(data, row, if y[row] < 0.0 { Side::Lower } else { Side::Upper })
            };
            let Some(bar) = held.and_then(|bound| Some(bound.gain * duals_bar[bound.owner.dual? as usize])) else {
                continue;
            };
            y_bar[row] += bar;
            if let Some(function) = self.function_of(row) {
                let (least, most) = function.subgradient(z[row], data.width[row]);
                bars.weight[row] -= bar * if y[row] > data.weight[row] * most { most } else { least };
                z_bar[row] -= bar * data.weight[row] * function.curvature(z[row], data.width[row]);
            }
        }
        for (block, first) in self.blocks.iter().filter_map(|block| Some((block, block.owner.dual? as usize))) {
            let n = triangle_order(block.rows.len());
            for (k, (i, j)) in triangle_entries(n).enumerate() {
                let both = (duals_bar[first + i * n + j] + duals_bar[first + j * n + i]) * block.factor(&data.slots, k);
                y_bar[block.rows.start + k] -= both / if i == j { 2.0 } else { std::f64::consts::SQRT_2 };
            }
        }
    }
}
