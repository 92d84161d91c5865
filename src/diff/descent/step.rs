//! The adjoint of one step: its completion, its line search, its direction, and the length of its gradient step.
//!
//! Every choice that the step made stays as it was: the face, the direction taken, and what ended the line.

use super::adjoint::Adjoint;
use super::layers::LayerBars;
use crate::algorithm::descent::face::Hold;
use crate::algorithm::descent::module::Layer;
use crate::algorithm::descent::projection::OVERSHOOT;
use crate::algorithm::descent::tape::{Advance, Aim, StepRecord};
use crate::algorithm::descent::walk::{Line, Stop};
use crate::linalg::kernels::{add_scaled, inner_product};

/// The derivatives by what one module holds.
#[derive(Default)]
pub struct ModuleBars {
    /// None where the classical direction was taken.
    pub layers: Vec<LayerBars>,
    pub log_share: f64,
    pub log_stretch: f64,
}

/// A move that a parabola was fitted along. All are over the limits.
#[derive(Clone, Copy)]
struct Ray<'a> {
    from: &'a [f64],
    moves: &'a [f64],
    aim: &'a Aim,
}

impl Adjoint<'_> {
    /// Takes the pass, and the walk with it, from the end of a step to its beginning.
    pub fn undo_step(&mut self, record: &StepRecord, layers: &[Layer]) -> ModuleBars {
        let width = self.width();
        let from = &record.from;
        let mut bars = ModuleBars::default();
        if let Some(aim) = record.aims.last().filter(|_| record.advance.is_some()) {
            self.undo_completion(from, &aim.held);
        }
        self.walk.at.place(|j, _| from[j]);
        self.walk.at.differentiate();

        let mut advance = record.advance.as_ref();
        for aim in record.aims.iter().rev() {
            self.walk.projection.face.held.copy_from_slice(&aim.held);
            let pull: Vec<f64> = self.walk.at.gradient.iter().map(|slope| -aim.reach * slope).collect();
            let mut move_bar = vec![0.0; width];
            let mut pull_bar = vec![0.0; width];
            if let Some(advance) = advance.take() {
                bars.log_share = self.undo_advance(advance, Ray { from, moves: &advance.moves, aim }, &mut move_bar);
                if let Some(bend) = &record.bend {
                    (pull_bar, bars.layers) = self.undo_layers(layers, bend, [from, &pull], &mut move_bar);
                }
            }
            self.undo_fit(Ray { from, moves: &aim.moves, aim }, &mut move_bar);
            add_scaled(&mut pull_bar, 1.0, &self.undo_aim(aim, &move_bar));
            add_scaled(&mut self.gradient, -aim.reach, &pull_bar);
            self.log_reach += inner_product(&pull_bar, &pull);
        }
        if record.finds_reach {
            self.undo_first_reach(&from[..width]);
        }
        bars.log_stretch = self.log_reach;
        self.walk.at.place(|j, _| from[j]);
        self.settle();
        bars
    }

    /// The completion is taken to be a projection on the limits that the step stayed on, or on curved ones that it reached.
    ///
    /// For linear constraints that is exact, since it moves nothing. It still keeps the pass stable: a step of length `t`
    /// multiplies whatever misses a held limit by `1 − t`.
    fn undo_completion(&mut self, from: &[f64], held: &[Hold]) {
        let (face, at) = self.face();
        let levels = if at.problem.is_curved() { &at.levels } else { from };
        for (k, (own, &hold)) in face.held.iter_mut().zip(held).enumerate() {
            let end = if hold == Hold::Lower { at.lower[k] } else { at.upper[k] };
            *own = if hold == Hold::Fixed || at.is_on(k, levels[k], end) { hold } else { Hold::Free };
        }
        let zeros = vec![0.0; held.len()];
        let move_bar = self.levels[..self.width()].to_vec();
        self.undo_projection([&zeros, &zeros], [&move_bar, &[]]);
        self.settle();
    }

    /// Goes back through `x + length · move`, and gives the derivative by the logarithm of the length.
    fn undo_advance(&mut self, advance: &Advance, ray: Ray, move_bar: &mut [f64]) -> f64 {
        add_scaled(move_bar, advance.length, &self.levels[..self.width()]);
        let by_reach = if advance.shortens_reach { self.log_reach } else { 0.0 };
        let log_length_bar = inner_product(move_bar, &ray.moves[..self.width()]) + by_reach;
        let line = &advance.line;
        if line.stop == Stop::Minimiser {
            self.undo_slope(ray, log_length_bar / line.slope, move_bar);
            self.undo_curvature(line, ray, -log_length_bar, move_bar);
        }
        self.undo_boundary(line.stop, ray, log_length_bar, move_bar);
        log_length_bar
    }

    /// Barzilai and Borwein's reach is `‖move‖² / curvature`, whatever the one before.
    fn undo_fit(&mut self, ray: Ray, move_bar: &mut [f64]) {
        let Some(line) = &ray.aim.fit else { return };
        let log_reach_bar = std::mem::take(&mut self.log_reach);
        let moves = &ray.moves[..self.width()];
        add_scaled(move_bar, 2.0 * log_reach_bar / inner_product(moves, moves), moves);
        self.undo_curvature(line, ray, -log_reach_bar, move_bar);
    }

    /// Gives the derivative by the pull. The walk's multipliers are the projection's, over the reach.
    fn undo_aim(&mut self, aim: &Aim, move_bar: &[f64]) -> Vec<f64> {
        let multiplier_bars: Vec<f64> =
            self.multipliers.iter_mut().map(|bar| std::mem::take(bar) / aim.reach).collect();
        self.log_reach -= inner_product(&multiplier_bars, &aim.multipliers);
        self.undo_projection([&aim.moves, &aim.multipliers], [move_bar, &multiplier_bars])
    }

    /// It is proportional to `(1 + ‖x‖) / ‖gradient‖`.
    fn undo_first_reach(&mut self, x: &[f64]) {
        let bar = std::mem::take(&mut self.log_reach);
        let gradient = &self.walk.at.gradient;
        let length = inner_product(x, x).sqrt();
        let squared_slope = inner_product(gradient, gradient);
        if length > 0.0 {
            add_scaled(&mut self.levels[..x.len()], bar / (length * (1.0 + length)), x);
        }
        if squared_slope > 0.0 {
            add_scaled(&mut self.gradient, -bar / squared_slope, gradient);
        }
    }

    fn undo_slope(&mut self, ray: Ray, bar: f64, move_bar: &mut [f64]) {
        add_scaled(&mut self.gradient, bar, &ray.moves[..move_bar.len()]);
        add_scaled(move_bar, bar, &self.walk.at.gradient);
    }

    /// Goes back through a length that is proportional to `(end − level) / rate`, if a boundary set it.
    fn undo_boundary(&mut self, stop: Stop, Ray { from, moves, .. }: Ray, log_length_bar: f64, move_bar: &mut [f64]) {
        let Stop::Boundary(k) = stop else { return };
        let at = &self.walk.at;
        let (side, room) =
            if moves[k] > 0.0 { (Hold::Upper, at.upper[k] - from[k]) } else { (Hold::Lower, from[k] - at.lower[k]) };
        let gap = (room.max(0.0) + OVERSHOOT * at.allowance(k)).copysign(moves[k]);
        *self.end(k, side) += log_length_bar / gap;
        self.levels[k] -= log_length_bar / gap;
        self.undo_rate(k, -log_length_bar / moves[k], moves, move_bar);
    }

    /// The curvature is `2 · rise / probe²`, where the rise is that of the Lagrangian over its tangent.
    fn undo_curvature(&mut self, line: &Line, ray: Ray, log_curvature_bar: f64, move_bar: &mut [f64]) {
        if log_curvature_bar == 0.0 {
            return;
        }
        let Ray { from, moves, aim } = ray;
        let width = self.width();
        let probe = line.probe;
        let rise_bar = 2.0 * log_curvature_bar / (line.curvature * probe * probe);
        let curved = if self.walk.at.problem.is_curved() { &aim.multipliers[width..] } else { &[] };
        let row_bars: Vec<f64> = curved.iter().map(|multiplier| rise_bar * multiplier / aim.reach).collect();

        self.walk.at.place(|j, _| from[j] + probe * moves[j]);
        let probe_bar = self.pull_back(rise_bar, &row_bars);
        add_scaled(&mut self.levels[..width], 1.0, &probe_bar);
        add_scaled(move_bar, probe, &probe_bar);

        self.objective -= rise_bar;
        self.undo_slope(ray, -probe * rise_bar, move_bar);
        let mut along = inner_product(&probe_bar, &moves[..width]) - rise_bar * line.slope;
        for (k, &bar) in (width..).zip(&row_bars).filter(|(_, bar)| **bar != 0.0) {
            self.multipliers[k] += rise_bar * (self.walk.at.levels[k] - from[k] - probe * moves[k]);
            self.levels[k] -= bar;
            self.undo_rate(k, -probe * bar, moves, move_bar);
            along -= bar * moves[k];
        }
        self.undo_boundary(line.probe_stop, ray, probe * along - 2.0 * log_curvature_bar, move_bar);
    }
}
