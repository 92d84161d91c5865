//! The adjoint of a projection on the face that is held:
//!
//! ```text
//! [ I  Jᵀ ] [ move        ]   [ pull ]
//! [ J  0  ] [ multipliers ] = [ gaps ]
//! ```
//!
//! The matrix is symmetric, so the way back is one more solve with the same factors.

use super::adjoint::Adjoint;
use crate::algorithm::descent::face::Hold;

impl Adjoint<'_> {
    /// From the derivatives by the move and, if any, by the multipliers: those by the pull, and over the limits by the gaps.
    fn solve_back(&mut self, move_bar: &[f64], multiplier_bars: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let width = self.width();
        let (face, at) = self.face();
        let side =
            |(k, &hold): (usize, &Hold)| if hold == Hold::Free { move_bar.get(k) } else { multiplier_bars.get(k) };
        let mut gap_bars: Vec<f64> = face.held.iter().enumerate().map(|limit| *side(limit).unwrap_or(&0.0)).collect();
        face.solve(at, &mut gap_bars);
        let (columns, rows) = gap_bars.split_at_mut(width);
        let pull_bar = columns.to_vec();
        at.add_rows(rows, columns);
        for ((column, move_bar), &hold) in columns.iter_mut().zip(move_bar).zip(&face.held) {
            *column = if hold == Hold::Free { 0.0 } else { move_bar - *column };
        }
        (pull_bar, gap_bars)
    }

    /// What the solution owes to `J`.
    fn undo_rows(&mut self, [moves, multipliers]: [&[f64]; 2], [pull_bar, gap_bars]: [&[f64]; 2]) {
        for k in self.width()..gap_bars.len() {
            self.add_to_normal(k, -gap_bars[k], moves);
            self.add_to_normal(k, -multipliers[k], pull_bar);
        }
    }

    /// Goes back through a move that takes the held limits to their ends, and gives the derivative by its pull.
    pub(super) fn undo_projection(
        &mut self,
        solved: [&[f64]; 2],
        [move_bar, multiplier_bars]: [&[f64]; 2],
    ) -> Vec<f64> {
        let (pull_bar, gap_bars) = self.solve_back(move_bar, multiplier_bars);
        self.undo_rows(solved, [&pull_bar, &gap_bars]);
        for (k, &bar) in gap_bars.iter().enumerate() {
            *self.end(k, self.walk.projection.face.held[k]) += bar;
            self.levels[k] -= bar;
        }
        pull_bar
    }

    /// The same for a direction along the face. Its `pull` is asked for only where the rows vary.
    pub(super) fn undo_flatten(&mut self, pull: impl Fn(usize) -> f64, move_bar: &[f64]) -> Vec<f64> {
        let (pull_bar, gap_bars) = self.solve_back(move_bar, &[]);
        if self.follows_rows() {
            let mut solved: Vec<f64> = (0..self.width()).map(pull).collect();
            solved.resize(gap_bars.len(), 0.0);
            let (face, at) = self.face();
            face.flatten(at, &mut solved);
            self.undo_rows([&solved, &solved], [&pull_bar, &gap_bars]);
        }
        pull_bar
    }
}
