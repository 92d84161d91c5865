//! The adaptive metric: each row's penalty moves towards the curvature that its function has shown.
//!
//! Between two reviews, `|Δy| / |Δz|` is infinite on a bound that holds, zero on one that is slack, and the
//! second derivative of a smooth term. The same ratio over all rows sets their common level.

use crate::compile::Form;
use crate::problem::point::Point;

/// The most that one review changes a row against the others, and the common level.
const ROW_STEP: f64 = 4.0;
const LEVEL_STEP: f64 = 30.0;
/// The furthest that a row gets from the common level, and that level from where it began.
const ROW_RANGE: f64 = 1e3;
const LEVEL_RANGE: f64 = 1e6;

pub struct Adaptation {
    /// The penalties that the solve began with.
    first: Vec<f64>,
    /// Each row's penalty is `first · level · relative`.
    relative: Vec<f64>,
    level: f64,
}

impl Adaptation {
    pub fn new(form: &Form) -> Self {
        Self { first: vec![1.0; form.prox_rows], relative: vec![1.0; form.prox_rows], level: 1.0 }
    }

    pub fn begin(&mut self, penalty: &[f64]) {
        self.first.copy_from_slice(&penalty[..self.relative.len()]);
        self.relative.fill(1.0);
        self.level = 1.0;
    }

    /// Writes new penalties for the prox rows, from the way between two points.
    pub fn update(&mut self, form: &Form, before: &Point, now: &Point, penalty: &mut [f64]) {
        let mut primal_total = 0.0;
        let mut dual_total = 0.0;
        let units = (0..form.scalar_rows).map(|i| i..i + 1).chain(form.blocks.iter().map(|block| block.rows.clone()));
        for rows in units {
            let moved = |now: &[f64], before: &[f64]| rows.clone().map(|i| (now[i] - before[i]).powi(2)).sum::<f64>();
            let current = self.first[rows.start] * self.level * self.relative[rows.start];
            let relative = self.relative[rows.start];
            let primal = moved(&now.z, &before.z) * current;
            let dual = moved(&now.y, &before.y) / current;
            primal_total += primal;
            dual_total += dual;
            let is_slack = rows.clone().all(|i| now.y[i] == 0.0);
            let ratio = if primal + dual > 0.0 {
                (dual / primal).sqrt().sqrt()
            } else if is_slack {
                0.0
            } else {
                1.0
            };
            self.relative[rows]
                .fill((relative * ratio.clamp(1.0 / ROW_STEP, ROW_STEP)).clamp(1.0 / ROW_RANGE, ROW_RANGE));
        }
        if primal_total + dual_total > 0.0 {
            let ratio = (dual_total / primal_total).sqrt().sqrt();
            self.level = (self.level * ratio.clamp(1.0 / LEVEL_STEP, LEVEL_STEP)).clamp(1.0 / LEVEL_RANGE, LEVEL_RANGE);
        }
        for ((penalty, first), relative) in penalty.iter_mut().zip(&self.first).zip(&self.relative) {
            *penalty = first * self.level * relative;
        }
    }
}
