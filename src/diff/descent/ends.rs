//! The adjoints of a walk's two ends: the answer that is read off, and the feasible start.

use super::adjoint::Adjoint;
use crate::algorithm::descent::face::Hold;
use crate::algorithm::descent::start::{Origin, Source, middle_slopes};
use crate::algorithm::descent::tape::Place;
use crate::diff::seed::FlatSeed;
use crate::linalg::kernels::add_scaled;

impl Adjoint<'_> {
    /// Takes the derivatives by the variables, the objective and the duals where the walk stands.
    pub(super) fn undo_answer(&mut self, seed: &FlatSeed) {
        let problem = self.walk.at.problem.clone();
        problem.outputs.iter().zip(&seed.variables).for_each(|(&column, bar)| self.levels[column as usize] += bar);
        if seed.duals.iter().any(|&bar| bar != 0.0) {
            self.undo_duals(&seed.duals);
        }
        self.seed_objective(problem.sense * seed.objective);
    }

    /// A fixed column's multiplier balances the Lagrangian's gradient at the last point. The others are the last projection's.
    fn undo_duals(&mut self, dual_bars: &[f64]) {
        let width = self.width();
        let at = &self.walk.at;
        let rows = at.problem.rows.len();
        let fixed: Vec<usize> = (0..width).filter(|&j| at.is_fixed(j)).collect();
        let mut multipliers = self.walk.multipliers.clone();
        let mut forces = at.gradient.clone();
        at.add_rows(&multipliers[width..], &mut forces);
        fixed.iter().for_each(|&j| multipliers[j] = -forces[j]);

        let mut seeded = Vec::new();
        at.for_each_multiplier(&mut multipliers, |index, condition, multiplier| {
            seeded.extend(condition.dual.map(|(at, sign)| (index, sign * dual_bars[at], multiplier)));
        });
        for (index, bar, multiplier) in seeded {
            match index.checked_sub(rows).map(|bound| (bound, self.walk.at.bound(bound))) {
                Some((bound, (Some(j), coefficient, _))) => {
                    self.multipliers[j] += bar / coefficient;
                    self.add_to_coefficient(bound, -bar * multiplier / coefficient);
                }
                _ => self.multipliers[width + index] += bar,
            }
        }

        let mut force_bars = vec![0.0; width];
        fixed.iter().for_each(|&j| force_bars[j] = -std::mem::take(&mut self.multipliers[j]));
        add_scaled(&mut self.gradient, 1.0, &force_bars);
        for (k, &multiplier) in multipliers.iter().enumerate().skip(width) {
            self.multipliers[k] += self.walk.at.rate(k, &force_bars);
            self.add_to_normal(k, multiplier, &force_bars);
        }
    }

    /// Goes back from the start, which is `first`, and gives the derivative by the `guess` that it was made from.
    ///
    /// A start that was searched for is taken to move only as the limits that it lies on make it.
    pub(super) fn undo_start(&mut self, first: &Place, origin: Origin, guess: &[f64]) -> Vec<f64> {
        let width = self.width();
        let walk = &mut *self.walk;
        walk.resume(first);
        let mut target = guess.to_vec();
        match origin {
            Origin::Rule(_) => {
                walk.projection.face.release(&walk.at);
                (0..width).for_each(|j| target[j] = guess[j].max(walk.at.lower[j]).min(walk.at.upper[j]));
            }
            Origin::Projection(_) => _ = walk.projection.restore(&mut walk.at, guess, &mut walk.pull),
            Origin::Search => target.copy_from_slice(walk.at.x()),
        }
        let pull: Vec<f64> = target.iter().zip(walk.at.x()).map(|(target, x)| target - x).collect();
        walk.projection.project_on_face(&mut walk.at, &pull);
        let solved = [walk.projection.moves.clone(), walk.projection.multipliers.clone()];

        let move_bar = self.levels[..width].to_vec();
        let mut guess_bar = self.undo_projection([&solved[0], &solved[1]], [&move_bar, &[]]);
        self.settle();
        if matches!(origin, Origin::Rule(Source::Centre)) {
            for j in (0..width).filter(|&j| target[j] != guess[j]) {
                let side = if guess[j] < target[j] { Hold::Lower } else { Hold::Upper };
                *self.end(j, side) += std::mem::take(&mut guess_bar[j]);
            }
        }
        guess_bar
    }

    /// Goes back through a guess that is the middle of the bounds.
    pub(super) fn undo_middle(&mut self, guess_bar: &[f64]) {
        for (j, bar) in guess_bar.iter().enumerate() {
            let [by_lower, by_upper] = middle_slopes(&self.walk.at, j);
            self.lower[j] += by_lower * bar;
            self.upper[j] += by_upper * bar;
        }
    }
}
