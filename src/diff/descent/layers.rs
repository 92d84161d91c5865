//! The adjoint of a module's layers, whose move is `normal + radius · direction`.

use super::adjoint::Adjoint;
use crate::algorithm::descent::face::Hold;
use crate::algorithm::descent::module::{Layer, PENALTY};
use crate::algorithm::descent::tape::{Bend, Hinge, LayerRecord};
use crate::linalg::kernels::{add_scaled, inner_product};

pub struct LayerBars {
    /// What the layer's map was given.
    pub input: Vec<f64>,
    /// The derivatives by what the map gave, and by the logarithm of the layer's step.
    pub output: Vec<f64>,
    pub log_step: f64,
}

/// The derivatives by what one layer's hinges read.
struct HingeBars {
    moves: Vec<f64>,
    log_radius: f64,
    log_step: f64,
}

impl Adjoint<'_> {
    /// Turns `move_bar` into the derivative by the classical move, and gives those by its `pull` and by each layer.
    pub(super) fn undo_layers(
        &mut self,
        layers: &[Layer],
        bend: &Bend,
        [from, pull]: [&[f64]; 2],
        move_bar: &mut [f64],
    ) -> (Vec<f64>, Vec<LayerBars>) {
        let &Bend { ref steepest, radius, .. } = bend;
        let direction_after = |count: usize| count.checked_sub(1).map_or(steepest, |k| &bend.layers[k].direction);
        let mut direction_bar: Vec<f64> = move_bar.iter().map(|bar| radius * bar).collect();
        let mut log_radius_bar = inner_product(&direction_bar, direction_after(layers.len()));
        let mut steepest_bar = vec![0.0; self.width()];
        let mut bars = Vec::new();
        for (k, (Layer { map, step }, record)) in layers.iter().zip(&bend.layers).enumerate().rev() {
            let LayerRecord { subgradient, push, direction, length, hinges } = record;
            let before = direction_after(k);
            if *length > 1.0 {
                undo_normalisation(direction, *length, &mut direction_bar);
            }
            direction_bar = self.undo_flatten(|j| before[j] - step * push[j], &direction_bar);
            let output: Vec<f64> = direction_bar.iter().map(|bar| -step * bar).collect();
            let mut subgradient_bar = output.clone();
            map.pull_back(subgradient, &output, &mut subgradient_bar);
            add_scaled(&mut steepest_bar, -1.0, &subgradient_bar);

            let mut moves = bend.normal.clone();
            add_scaled(&mut moves, radius, before);
            let hinge_bars = self.undo_hinges(hinges, radius, [from, &moves], &subgradient_bar);
            add_scaled(move_bar, 1.0, &hinge_bars.moves);
            add_scaled(&mut direction_bar, radius, &hinge_bars.moves);
            log_radius_bar += hinge_bars.log_radius + radius * inner_product(&hinge_bars.moves, before);
            let log_step = hinge_bars.log_step + inner_product(push, &output);
            bars.push(LayerBars { input: subgradient.clone(), output, log_step });
        }
        bars.reverse();

        // The pull along the face is `radius · steepest`, and the normal is the classical move less that.
        add_scaled(&mut steepest_bar, 1.0, &direction_bar);
        undo_normalisation(steepest, radius, &mut steepest_bar);
        add_scaled(&mut steepest_bar, log_radius_bar / radius, steepest);
        add_scaled(&mut steepest_bar, -1.0, move_bar);
        (self.undo_flatten(|j| pull[j], &steepest_bar), bars)
    }

    /// A factor is `excess / (radius · norm² · step)` at its kink, and else `±κ / (ε + room / (radius · norm)) / norm`.
    fn undo_hinges(&mut self, hinges: &[Hinge], radius: f64, [from, moves]: [&[f64]; 2], bar: &[f64]) -> HingeBars {
        let mut bars = HingeBars { moves: vec![0.0; moves.len()], log_radius: 0.0, log_step: 0.0 };
        for &Hinge { limit: k, end, excess, factor, is_at_kink } in hinges {
            let norm = self.walk.at.norms[k];
            let log_factor_bar = factor * self.walk.at.rate(k, bar);
            self.add_to_normal(k, factor, bar);
            let (level_bar, log_unit_bar) = if is_at_kink {
                self.undo_rate(k, log_factor_bar / excess, moves, &mut bars.moves);
                bars.log_step -= log_factor_bar;
                (log_factor_bar / excess, -log_factor_bar)
            } else {
                let level_bar = log_factor_bar * factor / (PENALTY * radius);
                (level_bar, level_bar * (end - from[k]))
            };
            self.levels[k] += level_bar;
            *self.end(k, if excess < 0.0 { Hold::Lower } else { Hold::Upper }) -= level_bar;
            bars.log_radius += log_unit_bar;
            if k >= moves.len() && self.follows_rows() {
                let mut normal = vec![0.0; moves.len()];
                self.walk.at.add_normal(k, 1.0, &mut normal);
                self.add_to_normal(k, (log_unit_bar - log_factor_bar) / (norm * norm), &normal);
            }
        }
        bars
    }
}

/// Goes back through `unit = vector / length`, where `length` is the vector's own.
fn undo_normalisation(unit: &[f64], length: f64, bar: &mut [f64]) {
    let along = inner_product(unit, bar);
    bar.iter_mut().zip(unit).for_each(|(bar, unit)| *bar = (*bar - along * unit) / length);
}
