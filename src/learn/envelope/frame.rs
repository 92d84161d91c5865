//! Keeps directions a tight frame, `Σ wₖwₖᵀ = I`. A sum of one-directional functions is then no more curved than they are.

use crate::linalg::dense;

/// Brings the directions, one after another, back to their polar factor.
pub fn tighten(directions: &mut [f64], inputs: usize) {
    let units = directions.len() / inputs;
    let loose = directions.to_vec();
    let mut gram = vec![0.0; inputs * inputs];
    let mut root = vec![0.0; inputs * inputs];
    dense::add_product(&mut gram, &loose, true, &loose, false, (inputs, units, inputs));
    dense::with_eigen(&gram, inputs, |values, vectors| {
        let weights: Vec<f64> = values.iter().map(|value| 1.0 / value.max(1e-12).sqrt()).collect();
        dense::recompose(&mut root, &weights, vectors, vectors, (inputs, inputs));
    });
    dense::matmul(directions, &loose, &root, (units, inputs, inputs));
}

/// Takes out of a derivative by the directions the part that [`tighten`] would undo.
pub fn keep_tight(directions: &[f64], inputs: usize, bar: &mut [f64]) {
    let units = directions.len() / inputs;
    let mut overlap = vec![0.0; inputs * inputs];
    dense::add_product(&mut overlap, directions, true, bar, false, (inputs, units, inputs));
    let symmetric: Vec<f64> =
        (0..overlap.len()).map(|at| -0.5 * (overlap[at] + overlap[at % inputs * inputs + at / inputs])).collect();
    dense::add_product(bar, directions, false, &symmetric, false, (units, inputs, inputs));
}
