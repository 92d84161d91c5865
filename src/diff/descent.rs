//! The adjoint of one descent module: the derivative of the objective after its step by what its layers give.

use crate::algorithm::descent::module::{Layer, Record};
use crate::algorithm::descent::walk::{Stop, Walk};
use crate::linalg::kernels::{add_scaled, inner_product};

pub struct LayerBars {
    /// What the layer's map was given.
    pub input: Vec<f64>,
    /// The derivatives by what the map gave, and by the layer's step.
    pub output: Vec<f64>,
    pub step: f64,
}

/// Takes the longest step along the layers' direction, if that leads down, and differentiates the objective there.
///
/// It is exact for a quadratic objective on linear constraints. Otherwise it leaves out how the length of a step to the
/// line's minimiser depends on the direction, and takes the completion to be a projection.
pub fn of_module(walk: &mut Walk, layers: &[Layer]) -> Option<Vec<LayerBars>> {
    walk.layers.records = Some(Vec::new());
    let line = walk.aim().and_then(|_| walk.propose(layers));
    let records = walk.layers.records.take()?;
    let line = line?;
    let held = walk.projection.face.held.clone();

    // The rows' multipliers price the way in which bent rows turn the path.
    let width = walk.pull.len();
    let mut bar = vec![0.0; held.len()];
    walk.at.add_rows(&walk.multipliers[width..], &mut bar[..width]);
    bar.iter_mut().for_each(|entry| *entry = -*entry);
    let length = walk.advance(line.length)?;
    let Walk { at, projection, moves, .. } = walk;
    at.differentiate();
    at.add_rows(&walk.multipliers[width..], &mut bar[..width]);
    add_scaled(&mut bar[..width], 1.0, &at.gradient);
    if let Stop::Boundary(k) = line.stop {
        at.add_normal(k, -inner_product(&bar[..width], moves) / moves[k], &mut bar);
    }
    bar.iter_mut().for_each(|entry| *entry *= length * walk.layers.radius);

    projection.face.held = held;
    let mut bars = Vec::new();
    for (Layer { map, step }, Record { subgradient, push, direction, length, kinks }) in
        layers.iter().zip(records).rev()
    {
        if length > 1.0 {
            let along = inner_product(&direction, &bar);
            bar.iter_mut()
                .zip(&direction)
                .for_each(|(entry, direction)| *entry = (*entry - along * direction) / length);
        }
        projection.face.flatten(at, &mut bar);
        let output = bar[..width].iter().map(|entry| -step * entry).collect::<Vec<_>>();
        let mut step_bar = -inner_product(&push, &bar);
        let mut subgradient_bar = output.clone();
        if !kinks.is_empty() {
            map.pull_back(&subgradient, &output, &mut subgradient_bar);
        }
        for (k, factor) in kinks {
            let factor_bar = at.rate(k, &subgradient_bar);
            at.add_normal(k, factor_bar / (step * at.norms[k].powi(2)), &mut bar);
            step_bar -= factor_bar * factor / step;
        }
        bars.push(LayerBars { input: subgradient, output, step: step_bar });
    }
    bars.reverse();
    Some(bars)
}
