//! Equilibration: the units in which a problem's numbers are all about 1.
//!
//! The problem itself is never rescaled. These units set the first metric, the regularisation, and
//! what the stopping test takes for small.

use crate::compile::{Form, ProblemData};
use crate::linalg::kernels::larger;

/// Data below this are taken for the rounding of zero, and say nothing of a model's units.
pub const NOISE: f64 = 1e-15;
const PASSES: usize = 6;

#[derive(Clone)]
pub struct Scaling {
    /// `x = column · x̃`
    pub column: Vec<f64>,
    /// `s̃ = row · s`
    pub row: Vec<f64>,
    /// The objective is multiplied by this.
    pub cost: f64,
    /// The norms of the columns of `P`.
    curvatures: Vec<f64>,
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
    pub fn of(form: &Form, data: &ProblemData) -> Self {
        let mut scaling = Self::identity(form);
        scaling.equilibrate(form, data);
        scaling
    }

    pub fn identity(form: &Form) -> Self {
        let columns = vec![1.0; form.width];
        let rows = vec![1.0; form.rows()];
        Self {
            column: columns.clone(),
            row: rows.clone(),
            cost: 1.0,
            curvatures: columns.clone(),
            column_norms: columns,
            row_norms: rows,
        }
    }

    /// Ruiz's iteration on `[P Aᵀ; A 0]`, with one factor for all the rows of a block.
    pub fn equilibrate(&mut self, form: &Form, data: &ProblemData) {
        self.column.fill(1.0);
        self.row.fill(1.0);
        let mut curvature = None;
        for pass in 0..=PASSES {
            form.quadratic.measure(
                &data.quadratic,
                [&self.column; 2].map(Vec::as_slice),
                &|_| true,
                [&mut self.curvatures, &mut self.column_norms],
            );
            curvature = typical(self.curvatures.iter().zip(&self.column).map(|(norm, scale)| norm * scale));
            self.cost = 1.0 / curvature.unwrap_or(1.0);
            self.column_norms.iter_mut().zip(&self.curvatures).for_each(|(norm, own)| *norm = self.cost * own);
            self.measure(form, data);
            if pass < PASSES {
                self.balance(form);
            }
        }
        if curvature.is_none() {
            self.cost = self.linear_cost_scale(form, data);
        }
        // The envelope's penalties are given, and the others are set to match.
        if let Some(envelope) = &form.envelope {
            self.cost = typical(self.row.iter().zip(&envelope.penalty).map(|(scale, penalty)| scale * scale / penalty))
                .unwrap_or(self.cost);
        }
    }

    /// Takes the `typical` units, with the rows' adjusted, where they leave this instance's columns about as large as that one's.
    pub fn follow(&mut self, typical: &Self, form: &Form, data: &ProblemData) {
        const SLACK: f64 = 16.0;
        let is_near = |own: &[f64], usual: &[f64]| {
            own.iter()
                .zip(usual)
                .fold(true, |all, (own, usual)| all & (*own <= SLACK * usual) & (*usual <= SLACK * own))
        };
        self.column.copy_from_slice(&typical.column);
        self.row.copy_from_slice(&typical.row);
        self.curvatures.copy_from_slice(&typical.curvatures);
        self.cost = typical.cost;
        if form.quadratic_varies() {
            form.quadratic.measure(
                &data.quadratic,
                [&self.column; 2].map(Vec::as_slice),
                &|_| true,
                [&mut self.curvatures, &mut self.column_norms],
            );
        }
        self.column_norms.iter_mut().zip(&self.curvatures).for_each(|(norm, own)| *norm = self.cost * own);
        self.measure(form, data);
        if !is_near(&self.row_norms, &typical.row_norms) {
            let ratios = typical.row_norms.iter().zip(&self.row_norms).map(|(usual, own)| coarse(usual / own));
            self.row
                .iter_mut()
                .zip(ratios)
                .filter(|(_, ratio)| ratio.is_normal())
                .for_each(|(scale, ratio)| *scale *= ratio);
            self.column_norms.iter_mut().zip(&self.curvatures).for_each(|(norm, own)| *norm = self.cost * own);
            self.measure(form, data);
        }
        if !(is_near(&self.column_norms, &typical.column_norms) && is_near(&self.curvatures, &typical.curvatures)) {
            self.equilibrate(form, data);
        }
    }

    /// The norms of the rows and columns, each short of its own scale. The columns' begin with those of `P`.
    fn measure(&mut self, form: &Form, data: &ProblemData) {
        // A lone entry can be scaled to 1 by its own row, so it says nothing of its column.
        let in_block = |row: usize| (form.scalar_rows..form.prox_rows).contains(&row);
        form.matrix.measure(
            &data.matrix,
            [&self.row, &self.column],
            &in_block,
            [&mut self.row_norms, &mut self.column_norms],
        );
        for block in &form.blocks {
            let norms = &mut self.row_norms[block.rows.clone()];
            norms.fill(norms.iter().copied().fold(0.0, larger));
        }
    }

    fn balance(&mut self, form: &Form) {
        for row in form.bounded_rows().filter(|&row| form.matrix.row(row).len() == 1) {
            self.row_norms[row] = self.row_norms[row].powi(2) * self.row[row];
        }
        for (scales, norms) in [(&mut self.column, &self.column_norms), (&mut self.row, &self.row_norms)] {
            scales
                .iter_mut()
                .zip(norms)
                .filter(|(scale, norm)| (**scale * **norm).is_normal())
                .for_each(|(scale, norm)| *scale /= (*scale * norm).sqrt());
        }
    }

    /// Without curvature, the cost is scaled so that multipliers are about as large as the variables.
    fn linear_cost_scale(&self, form: &Form, data: &ProblemData) -> f64 {
        let costs = data.linear.iter().zip(&self.column).map(|(cost, scale)| (cost * scale).abs());
        let weights = data.weight.iter().zip(&self.row).map(|(weight, scale)| weight / scale);
        let levels = (0..form.rows()).flat_map(|i| {
            let offset = data.offset[i];
            [data.lower[i] - offset, data.upper[i] - offset, offset].map(|level| (level * self.row[i]).abs())
        });
        typical(levels.filter(|level| (1e-12..1e12).contains(level))).unwrap_or(1.0)
            / typical(costs.chain(weights)).unwrap_or(1.0)
    }

    /// The metric that is the identity in these units.
    pub fn penalty(&self, row: usize) -> f64 {
        coarse(self.row[row] * self.row[row] / self.cost)
    }
}
