//! The units in which all the numbers of one instance are as near to 1 as they can be.
//!
//! As in Curtis and Reid, "On the automatic scaling of matrices for Gaussian elimination" (1972), the logarithms of the
//! units are fitted to those of the coefficients. Here the bounds, the costs and the cones' own factors take part too.
//! Unlike equilibration, the fit then has one answer, which follows any change of the model's units exactly.

use super::least_squares::{Observation, fit};
use crate::compile::{BlockTerm, Form, Mix, ProblemData};
use crate::linalg::kernels::larger;
use crate::problem::point::Point;
use crate::problem::scaling::Scaling;
use crate::prox::{Block, Scalar};
use crate::termination::quality::Quality;

/// The weights of the evidence. A bound may be slack and a cost negligible, so they say less than a coefficient.
const COEFFICIENT: f64 = 1.0;
const LEVEL: f64 = 0.5;
const COST: f64 = 0.1;
/// Only to settle what nothing else does: an exponential is taken to be about 1.
const PRIOR: f64 = 0.02;
const FROM_POINT: f64 = 30.0;

/// A point with residuals under this tells how large the solution is.
const TELLING: f64 = 0.1;
/// A bound this many times further out than its row's terms says nothing of their size.
const SLACK: f64 = 1e3;
/// The least share of a cone's largest entry that a solve can tell from zero.
const RESOLUTION: f64 = 1e-10;
/// No logarithm of a unit goes beyond this, so that products of a few stay finite.
const WIDEST: f64 = 300.0;

pub struct Units {
    /// Of each column's size, of the factor on each row or free factor of a block, and of the factor on the objective.
    /// A block's lie where its first rows' would.
    logarithms: Vec<f64>,
    /// What solves have shown, in the same places: a column's size, or a block's factor against its first.
    seen: Vec<Option<f64>>,
    /// For each row, the size of its terms at a point that met the constraints.
    row_sizes: Vec<f64>,
}

/// Collects observations on the logarithms.
struct Evidence<'a> {
    form: &'a Form,
    observations: Vec<Observation>,
}

impl Evidence<'_> {
    /// Says that a number should be 1 once it is multiplied by these powers of the units.
    fn observe(&mut self, number: f64, terms: [(usize, f64); 3], weight: f64) {
        if number.is_normal() {
            self.observations.push(Observation { terms, value: libm::log(number.abs()), weight });
        }
    }

    fn row(&self, row: usize) -> Mix {
        [(self.form.width + row, 1.0), (0, 0.0)]
    }

    fn objective(&self) -> (usize, f64) {
        (self.form.width + self.form.rows(), 1.0)
    }

    fn coefficient(&mut self, number: f64, [first, second]: Mix, column: usize) {
        self.observe(number, [first, second, (column, 1.0)], COEFFICIENT);
    }

    fn level(&mut self, number: f64, [first, second]: Mix, weight: f64) {
        self.observe(number, [first, second, (0, 0.0)], weight);
    }

    /// The weight of a function that grows as this power of its row.
    fn weight(&mut self, weight: f64, row: usize, degree: f64) {
        self.observe(weight, [(self.form.width + row, -degree), self.objective(), (0, 0.0)], COST);
    }

    fn of_costs(&mut self, data: &ProblemData) {
        for i in 0..self.form.width {
            self.observe(data.linear[i], [(i, 1.0), self.objective(), (0, 0.0)], COST);
            for (at, j) in self.form.quadratic.entries(i).filter(|&(_, j)| j == i) {
                self.observe(data.quadratic[at], [(j, 2.0), self.objective(), (0, 0.0)], COST);
            }
        }
    }

    fn of_row(&mut self, data: &ProblemData, row: usize, mix: Mix) {
        self.form.matrix.entries(row).for_each(|(at, j)| self.coefficient(data.matrix[at], mix, j));
        self.level(data.offset[row], mix, LEVEL);
    }

    fn of_scalar_row(&mut self, data: &ProblemData, row: usize, size: f64) {
        let mix = self.row(row);
        self.of_row(data, row, mix);
        for bound in [data.lower[row], data.upper[row]].into_iter().filter(|bound| bound.abs() <= SLACK * size) {
            self.level(bound, mix, LEVEL);
        }
        let Some(function) = self.form.function_of(row) else { return };
        let (degree, level) = match function {
            Scalar::Abs | Scalar::Hinge | Scalar::NegEntropy => (1.0, 0.0),
            Scalar::Huber => (2.0, data.width[row]),
            Scalar::Exp | Scalar::Logistic => (0.0, 1.0),
            Scalar::NegLog => (0.0, 0.0),
            Scalar::EvenPower(power) | Scalar::Power(power) => (power, 0.0),
        };
        self.level(level, mix, LEVEL);
        self.weight(data.weight[row], row, degree);
    }

    fn of_block(&mut self, data: &ProblemData, block: &BlockTerm) {
        let first = self.form.width + block.rows.start;
        let Some(balance) = &block.balance else {
            let mix = self.row(block.rows.start);
            block.rows.clone().for_each(|row| self.of_row(data, row, mix));
            let is_logarithmic = matches!(block.function, Block::LogSumExp | Block::NegLogDet);
            self.level(f64::from(block.function == Block::LogSumExp), mix, LEVEL);
            return self.weight(data.weight[block.rows.start], block.rows.start, f64::from(!is_logarithmic));
        };
        for (row, mix) in balance.rows.iter().zip(block.mixes()) {
            let mix = mix.map(|(k, share)| (first + k, share));
            let (terms, constant) = row.split();
            terms.iter().for_each(|term| self.coefficient(term.coef().at(&data.slots), mix, term.column as usize));
            // A constant that is a whole row is no estimate of its size, but the size itself.
            self.level(constant.at(&data.slots), mix, if terms.is_empty() { FROM_POINT } else { LEVEL });
        }
        if block.function == Block::Exponential {
            self.level(1.0, [(first, 1.0), (first + 1, -1.0)], PRIOR);
        }
    }
}

impl Units {
    pub fn of(form: &Form, data: &ProblemData) -> Self {
        let count = form.width + form.rows() + 1;
        let row_sizes = vec![f64::INFINITY; form.rows()];
        let mut units = Self { logarithms: Vec::new(), seen: vec![None; count], row_sizes };
        units.fit(form, data);
        units
    }

    fn fit(&mut self, form: &Form, data: &ProblemData) {
        let mut evidence = Evidence { form, observations: Vec::new() };
        evidence.of_costs(data);
        form.bounded_rows().for_each(|row| evidence.of_scalar_row(data, row, self.row_sizes[row]));
        form.blocks.iter().for_each(|block| evidence.of_block(data, block));

        let mut observations = evidence.observations;
        let mut recall = |at: usize, against: (usize, f64)| {
            let terms = [(at, 1.0), against, (0, 0.0)];
            observations.extend(self.seen[at].map(|seen| Observation { terms, value: -seen, weight: FROM_POINT }));
        };
        (0..form.width).for_each(|column| recall(column, (0, 0.0)));
        for block in &form.blocks {
            let first = form.width + block.rows.start;
            (1..block.freedom()).for_each(|k| recall(first + k, (first, -1.0)));
        }
        self.logarithms = fit(&observations, self.seen.len());
        self.logarithms.iter_mut().for_each(|logarithm| *logarithm = logarithm.clamp(-WIDEST, WIDEST));
    }

    /// Fits again with what a failed solve in these units has shown, and tells whether any unit moved much.
    pub fn follow(&mut self, form: &Form, data: &ProblemData, point: &Point, quality: Quality) -> bool {
        let trusts_primal = quality.primal < TELLING;
        let trusts_dual = quality.dual < TELLING || !trusts_primal;
        if trusts_primal {
            for (j, x) in point.x.iter().enumerate() {
                let size = libm::log(x.abs());
                self.seen[j] = if size > self.logarithms[j] + 1.0 { Some(size) } else { self.seen[j] };
            }
            self.row_sizes.copy_from_slice(&point.rows.size);
        }
        for block in form.blocks.iter().filter(|block| block.balance.is_some()) {
            let primal = trusts_primal.then(|| tilts(axes(block, &point.rows.value[block.rows.clone()]))).flatten();
            let dual = trusts_dual.then(|| tilts(dual_axes(block, &point.y[block.rows.clone()]))).flatten();
            let first = form.width + block.rows.start;
            for k in 1..block.freedom() {
                // Where both are known this is the mean of the two, as in Nesterov and Todd's scaling.
                let change = match (&primal, &dual) {
                    (Some(primal), Some(dual)) => 0.5 * (dual[k] - primal[k]),
                    (Some(primal), None) => -primal[k],
                    (None, Some(dual)) => dual[k],
                    (None, None) => continue,
                };
                self.seen[first + k] = Some(self.logarithms[first + k] - self.logarithms[first] + change);
            }
        }
        let before = std::mem::take(&mut self.logarithms);
        self.fit(form, data);
        before.iter().zip(&self.logarithms).any(|(before, now)| (before - now).abs() > 1.0)
    }

    /// Gives the cones their factors, which take effect when the numbers are next loaded.
    pub fn balance(&self, form: &Form, data: &mut ProblemData) {
        for block in &form.blocks {
            block.set_factors(&self.logarithms[form.width + block.rows.start..], &mut data.slots);
        }
    }

    /// For numbers with balanced cones. Rows and the objective are scaled by their largest terms.
    pub fn write(&self, form: &Form, data: &ProblemData, scaling: &mut Scaling) {
        scaling.column.iter_mut().zip(&self.logarithms).for_each(|(size, &logarithm)| *size = libm::exp(logarithm));
        let columns = &scaling.column;
        let inverse = |size: f64| if size.is_normal() { 1.0 / size } else { 1.0 };
        let largest_term =
            |row: usize| form.matrix.entries(row).map(|(at, j)| data.matrix[at].abs() * columns[j]).fold(0.0, larger);
        form.bounded_rows().for_each(|row| scaling.row[row] = inverse(largest_term(row)));
        for block in &form.blocks {
            let size = block.rows.clone().map(|row| largest_term(row).max(data.offset[row].abs())).fold(0.0, larger);
            scaling.row[block.rows.clone()].fill(inverse(size));
        }

        let linear = data.linear.iter().zip(columns).map(|(cost, size)| cost.abs() * size);
        let quadratic = (0..form.width).flat_map(|i| {
            form.quadratic.entries(i).map(move |(at, j)| data.quadratic[at].abs() * columns[i] * columns[j])
        });
        let has_terms = data.weight.iter().any(|&weight| weight > 0.0);
        let of_terms = if has_terms { libm::exp(-self.logarithms[form.width + form.rows()]) } else { 0.0 };
        scaling.cost = inverse(linear.chain(quadratic).fold(of_terms, larger));
    }
}

/// The entries of a cone's point that are never negative, one for each free factor.
fn axes(block: &BlockTerm, s: &[f64]) -> Vec<f64> {
    match block.function {
        Block::SecondOrder if block.is_rotated => vec![s[0] + s[1], s[0] - s[1]],
        Block::Exponential => vec![s[1], s[2]],
        Block::Semidefinite => (0..block.freedom()).map(|i| s[i * (i + 3) / 2]).collect(),
        _ => s[..block.freedom()].to_vec(),
    }
}

/// Likewise of its multiplier.
fn dual_axes(block: &BlockTerm, y: &[f64]) -> Vec<f64> {
    match block.function {
        Block::Exponential => vec![y[0], -y[2]],
        _ => axes(block, y).iter().map(|entry| -entry).collect(),
    }
}

/// The logarithm of each axis against the first.
fn tilts(axes: Vec<f64>) -> Option<Vec<f64>> {
    let least = RESOLUTION * axes.iter().copied().fold(0.0, larger);
    least.is_normal().then(|| axes.iter().map(|axis| libm::log(axis.max(least) / axes[0].max(least))).collect())
}
