//! Equilibration: the units in which a problem's numbers are all about 1.
//!
//! The problem itself is never rescaled. These units set the first metric, the regularisation, and
//! what the stopping test takes for small.

use crate::compile::{Form, Numbers};
use crate::linalg::kernels::larger;

const PASSES: usize = 6;

#[derive(Clone)]
pub struct Scaling {
    /// `x = column · x̃`
    pub column: Vec<f64>,
    /// `s̃ = row · s`
    pub row: Vec<f64>,
    /// The objective is multiplied by this.
    pub cost: f64,
    column_norms: Vec<f64>,
    row_norms: Vec<f64>,
}

/// The geometric mean of the positive, finite values.
pub fn typical(values: impl Iterator<Item = f64>) -> Option<f64> {
    // The exponent's bits are a logarithm good to a few percent, at the cost of one addition.
    let usable = values.filter(|value| value.is_normal() && *value > 0.0);
    let (sum, count) = usable.fold((0u128, 0), |(sum, count), value| (sum + u128::from(value.to_bits()), count + 1));
    sum.checked_div(count).map(|bits| f64::from_bits(bits as u64))
}

/// Rounded to three significant bits. Units that are piecewise constant in the parameters leave the
/// derivative of the unrolled steps exact.
pub fn coarse(value: f64) -> f64 {
    f64::from_bits(value.to_bits().wrapping_add(1 << 49) & (u64::MAX << 50))
}

impl Scaling {
    pub fn of(form: &Form, numbers: &Numbers) -> Self {
        let mut scaling = Self::identity(form);
        scaling.equilibrate(form, numbers);
        scaling
    }

    pub fn identity(form: &Form) -> Self {
        let (columns, rows) = (vec![1.0; form.width], vec![1.0; form.rows()]);
        Self { column: columns.clone(), row: rows.clone(), cost: 1.0, column_norms: columns, row_norms: rows }
    }

    /// Ruiz's iteration on `[P Aᵀ; A 0]`, with one factor for all the rows of a block.
    pub fn equilibrate(&mut self, form: &Form, numbers: &Numbers) {
        self.column.fill(1.0);
        self.row.fill(1.0);
        let mut curvature = None;
        for pass in 0..=PASSES {
            for (j, norm) in self.column_norms.iter_mut().enumerate() {
                let entries = form.quadratic.entries(j).map(|(at, k)| numbers.quadratic[at].abs() * self.column[k]);
                *norm = entries.fold(0.0, larger) * self.column[j];
            }
            curvature = typical(self.column_norms.iter().copied());
            self.cost = 1.0 / curvature.unwrap_or(1.0);
            if pass < PASSES {
                self.balance(form, numbers);
            }
        }
        if curvature.is_none() {
            self.cost = self.linear_cost_scale(form, numbers);
        }
    }

    fn balance(&mut self, form: &Form, numbers: &Numbers) {
        self.column_norms.iter_mut().for_each(|norm| *norm *= self.cost);
        for (i, row_norm) in self.row_norms.iter_mut().enumerate() {
            *row_norm = 0.0;
            // A lone entry can be scaled to 1 by its own row, so it says nothing of its column.
            let is_lone = form.matrix.row(i).len() == 1 && !(form.scalar_rows..form.prox_rows).contains(&i);
            for (at, j) in form.matrix.entries(i) {
                let size = numbers.matrix[at].abs() * self.row[i] * self.column[j];
                *row_norm = larger(*row_norm, if is_lone { size * size } else { size });
                self.column_norms[j] = larger(self.column_norms[j], if is_lone { 0.0 } else { size });
            }
        }
        for block in &form.blocks {
            let norms = &mut self.row_norms[block.rows.clone()];
            norms.fill(norms.iter().copied().fold(0.0, larger));
        }
        for (scales, norms) in [(&mut self.column, &self.column_norms), (&mut self.row, &self.row_norms)] {
            scales
                .iter_mut()
                .zip(norms)
                .filter(|(_, norm)| norm.is_normal())
                .for_each(|(scale, norm)| *scale /= norm.sqrt());
        }
    }

    /// Without curvature, the cost is scaled so that multipliers are about as large as the variables.
    fn linear_cost_scale(&self, form: &Form, numbers: &Numbers) -> f64 {
        let costs = numbers.linear.iter().zip(&self.column).map(|(cost, scale)| (cost * scale).abs());
        let weights = numbers.weight.iter().zip(&self.row).map(|(weight, scale)| weight / scale);
        let levels = (0..form.rows()).flat_map(|i| {
            let offset = numbers.offset[i];
            [numbers.lower[i] - offset, numbers.upper[i] - offset, offset].map(|level| (level * self.row[i]).abs())
        });
        typical(levels.filter(|level| (1e-12..1e12).contains(level))).unwrap_or(1.0)
            / typical(costs.chain(weights)).unwrap_or(1.0)
    }

    /// The metric that is the identity in these units.
    pub fn penalty(&self, row: usize) -> f64 {
        coarse(self.row[row] * self.row[row] / self.cost)
    }
}
