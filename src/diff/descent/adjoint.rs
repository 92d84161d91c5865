//! The derivatives that a pass back through a walk carries, and their way through the model's circuit.

use crate::algorithm::descent::face::{Face, Hold};
use crate::algorithm::descent::iterate::Iterate;
use crate::algorithm::descent::problem::SmoothProblem;
use crate::algorithm::descent::walk::Walk;
use crate::error::Result;
use crate::linalg::kernels::add_scaled;
use crate::model::circuit::{Dependence, Entry};

/// What a pass differentiates by, beside the modules.
#[derive(Clone, Copy, PartialEq)]
pub enum Wanted {
    Modules,
    Parameters,
}

/// Each number is the derivative of the loss by what it is named after.
pub struct Adjoint<'a> {
    pub(super) walk: &'a mut Walk,
    /// Of the point that the pass has come to. [`Self::settle`] moves all three into the columns' levels.
    pub(super) levels: Vec<f64>,
    pub(super) objective: f64,
    pub(super) gradient: Vec<f64>,
    /// Of the last projection before that point.
    pub(super) multipliers: Vec<f64>,
    pub(super) log_reach: f64,
    /// Over the limits.
    pub(super) lower: Vec<f64>,
    pub(super) upper: Vec<f64>,
    /// Of the problem's `gradients`, and over the circuit's slots.
    slopes: Vec<f64>,
    slots: Vec<f64>,
    /// The least dependence of a row whose gradient is followed.
    followed: Dependence,
}

impl<'a> Adjoint<'a> {
    /// Begins where the walk stands.
    pub fn new(walk: &'a mut Walk, wanted: Wanted) -> Self {
        let problem = &walk.at.problem;
        let zeros = vec![0.0; problem.len()];
        let has_slopes = wanted == Wanted::Parameters || problem.is_curved();
        Self {
            levels: zeros.clone(),
            objective: 0.0,
            gradient: vec![0.0; problem.width],
            multipliers: zeros.clone(),
            log_reach: 0.0,
            lower: zeros.clone(),
            upper: zeros,
            slopes: vec![0.0; if has_slopes { walk.at.slopes.len() } else { 0 }],
            slots: vec![0.0; problem.circuit.len()],
            followed: if wanted == Wanted::Parameters { Dependence::Parametric } else { Dependence::Curved },
            walk,
        }
    }

    /// Makes the objective there the loss, or a part of it.
    pub fn seed_objective(&mut self, weight: f64) {
        self.objective += weight;
        self.settle();
    }

    pub(super) fn width(&self) -> usize {
        self.gradient.len()
    }

    pub(super) fn face(&mut self) -> (&mut Face, &mut Iterate) {
        (&mut self.walk.projection.face, &mut self.walk.at)
    }

    /// The derivative by the end at which a limit is held.
    pub(super) fn end(&mut self, k: usize, hold: Hold) -> &mut f64 {
        if hold == Hold::Lower { &mut self.lower[k] } else { &mut self.upper[k] }
    }

    /// Whether the loss can owe anything to the gradients of the rows.
    pub(super) fn follows_rows(&self) -> bool {
        self.walk.at.problem.dependence >= self.followed
    }

    /// Adds a multiple of some columns to the derivative by a limit's gradient.
    pub(super) fn add_to_normal(&mut self, k: usize, factor: f64, columns: &[f64]) {
        let problem = &*self.walk.at.problem;
        let row = k.checked_sub(problem.width).filter(|&row| problem.row_dependence(row) >= self.followed);
        if let Some(row) = row.filter(|_| factor != 0.0) {
            let entries = problem.gradients.pattern.entries(problem.rows[row].slot);
            entries.for_each(|(at, j)| self.slopes[at] += factor * columns[j]);
        }
    }

    /// Adds to the derivative by the coefficient of one of the problem's bounds.
    pub(super) fn add_to_coefficient(&mut self, bound: usize, bar: f64) {
        let problem = &*self.walk.at.problem;
        self.slopes[problem.gradients.pattern.row(problem.bounds[bound].slot).start] += bar;
    }

    /// Goes back through the rate at which a limit changes along some columns.
    pub(super) fn undo_rate(&mut self, k: usize, bar: f64, columns: &[f64], columns_bar: &mut [f64]) {
        self.walk.at.add_normal(k, bar, columns_bar);
        self.add_to_normal(k, bar, columns);
    }

    /// The derivative of a weighted sum of the objective and the rows, by the columns where the walk is placed.
    /// That by the data is kept.
    pub(super) fn pull_back(&mut self, weight: f64, row_weights: &[f64]) -> Vec<f64> {
        let SmoothProblem { circuit, rows, objective, .. } = &*self.walk.at.problem;
        self.slots[*objective] += weight;
        rows.iter().zip(row_weights).for_each(|(row, weight)| self.slots[row.slot] += weight);
        circuit.pull_back(&self.walk.at.values, &mut self.slots);
        let columns = self.slots[circuit.columns.clone()].to_vec();
        self.slots[circuit.columns.start..].fill(0.0);
        columns
    }

    /// Leaves only derivatives by the columns and the data. The walk was last differentiated where it is placed.
    pub(super) fn settle(&mut self) {
        let at = &self.walk.at;
        let SmoothProblem { circuit, gradients, width, .. } = &*at.problem;
        if at.problem.is_curved() {
            gradients.pull_back(
                circuit,
                Dependence::Curved,
                [&at.values, &at.slopes],
                [&mut self.slots, &mut self.slopes],
            );
        }
        if self.gradient.iter().any(|&bar| bar != 0.0) {
            circuit.seed_hessian_product(&at.values, &at.bars, &self.gradient, &mut self.slots);
            self.gradient.fill(0.0);
        }
        let rows: Vec<f64> = self.levels[*width..].iter_mut().map(std::mem::take).collect();
        let objective = std::mem::take(&mut self.objective);
        let columns = self.pull_back(objective, &rows);
        add_scaled(&mut self.levels[..columns.len()], 1.0, &columns);
    }

    /// Ends the pass: goes back through [`Iterate::load`], and adds the derivatives by the parameters to `out`.
    pub(super) fn undo_load(mut self, parameters: &[f64], out: &mut [f64]) -> Result<()> {
        self.walk.at.load(parameters)?;
        let problem = self.walk.at.problem.clone();
        for (k, row) in (problem.width..).zip(&problem.rows) {
            self.add_to_entry(row.lower, self.lower[k]);
            self.add_to_entry(row.upper, self.upper[k]);
        }
        for (k, bound) in problem.bounds.iter().enumerate() {
            let (Some(j), coefficient, [lower, upper]) = self.walk.at.bound(k) else { continue };
            let [low, high] = if coefficient > 0.0 { [bound.lower, bound.upper] } else { [bound.upper, bound.lower] };
            let sides =
                [(Hold::Lower, low, lower, self.walk.at.lower[j]), (Hold::Upper, high, upper, self.walk.at.upper[j])];
            // A column's end is the tightest of `(entry − offset) / coefficient`.
            for (side, entry, end, _) in sides.into_iter().filter(|&(.., end, own)| end == own && end.is_finite()) {
                let bar = std::mem::take(self.end(j, side)) / coefficient;
                self.add_to_entry(entry, bar);
                self.slots[bound.slot] -= bar;
                self.add_to_coefficient(k, -bar * end);
            }
        }
        let Iterate { values, slopes, .. } = &self.walk.at;
        let SmoothProblem { circuit, gradients, .. } = &*problem;
        gradients.pull_back(circuit, Dependence::Parametric, [values, slopes], [&mut self.slots, &mut self.slopes]);
        circuit.pull_back(values, &mut self.slots);
        circuit.pull_back_to_parameters(values, &mut self.slots, out);
        Ok(())
    }

    fn add_to_entry(&mut self, entry: Entry, bar: f64) {
        if bar != 0.0 {
            self.slots[entry.slot as usize] += entry.scale * bar;
        }
    }
}
