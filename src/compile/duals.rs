//! Undoes the fusing of rows: from the form's multipliers to the duals of the model's constraints.

use super::data::ProblemData;
use super::form::{Bound, Form, Side};
use crate::prox::{triangle_entries, triangle_order};

impl Form {
    /// The first of a row's bounds that sets its lower or upper end.
    pub fn tightest(&self, data: &ProblemData, row: usize, side: Side) -> Option<&Bound> {
        let end = if side == Side::Lower { data.lower[row] } else { data.upper[row] };
        self.bounds_of(row)
            .iter()
            .find(|bound| (bound.side == side || bound.side == Side::Both) && data.level(bound) == end)
    }

    /// The part of a row's multiplier that its function's slope cannot explain, with the bound that holds it.
    pub fn held_by_bound(&self, data: &ProblemData, row: usize, z: &[f64], y: f64) -> Option<(&Bound, f64)> {
        let weight = data.weight[row];
        let held = match self.function_of(row).filter(|_| weight > 0.0) {
            Some(_) if data.lower[row] < z[row] && z[row] < data.upper[row] => 0.0,
            Some(function) => {
                let (least, most) = function.subgradient(z[row], data.width[row]);
                y - y.max(weight * least).min(weight * most)
            }
            None => y,
        };
        let side = if held > 0.0 { Side::Upper } else { Side::Lower };
        self.tightest(data, row, side).filter(|_| held != 0.0 && held.is_finite()).map(|bound| (bound, held))
    }

    /// The penalty on each entry of each labelled constraint, in its own units and laid out as the duals are.
    pub fn weights_by_label(&self, penalty: &[f64]) -> Vec<f64> {
        let mut weights = vec![0.0_f64; self.labels.last().map_or(0, |label| label.range.end)];
        for (bound, at) in self.bounds.iter().filter_map(|bound| Some((bound, bound.owner.dual? as usize))) {
            weights[at] =
                weights[at].max(penalty.get(bound.row as usize).unwrap_or(&f64::INFINITY) * bound.gain.powi(2));
        }
        for (block, first) in self.blocks.iter().filter_map(|block| Some((block, block.owner.dual? as usize))) {
            weights[first..][..triangle_order(block.rows.len()).pow(2)].fill(penalty[block.rows.start]);
        }
        weights
    }

    /// Writes the duals of all labels, one after another.
    pub fn write_duals(&self, data: &ProblemData, z: &[f64], y: &[f64], duals: &mut [f64]) {
        if duals.is_empty() {
            return;
        }
        duals.fill(0.0);
        for &row in self.labelled_rows.iter().filter(|&&row| y[row] != 0.0) {
            if let Some((bound, held)) = self.held_by_bound(data, row, z, y[row])
                && let Some(at) = bound.owner.dual
            {
                duals[at as usize] += bound.gain * held;
            }
        }
        for (block, first) in self.blocks.iter().filter_map(|block| Some((block, block.owner.dual? as usize))) {
            let n = triangle_order(block.rows.len());
            for (k, (i, j)) in triangle_entries(n).enumerate() {
                let y = y[block.rows.start + k] * block.factor(&data.slots, k);
                let dual = if i == j { y } else { y / std::f64::consts::SQRT_2 };
                duals[first + i * n + j] = -dual;
                duals[first + j * n + i] = -dual;
            }
        }
    }
}
