//! The prox and the curvature of the terms `gᵢ` of a form.

use crate::compile::{Form, ProblemData};
use crate::linalg::vectorised::vectorised;

/// `z = argmin g(z) + ½‖z − v‖²_ρ`, where `inverse` is `1/ρ`.
pub fn prox(form: &Form, data: &ProblemData, inverse: &[f64], v: &[f64], z: &mut [f64]) {
    z[form.box_rows()].copy_from_slice(&v[form.box_rows()]);
    for group in &form.scalars {
        let [v, weight, inverse, width] = [v, &data.weight, inverse, &data.width].map(|all| &all[group.rows.clone()]);
        group.function.prox_all(&mut z[group.rows.clone()], v, weight, inverse, width);
    }
    clamp(&mut z[..form.scalar_rows], &data.lower, &data.upper);
    form.envelope.iter().for_each(|envelope| envelope.prox(&data.conditions, v, z));
    for block in &form.blocks {
        let first = block.rows.start;
        block.function.prox(&mut z[block.rows.clone()], &v[block.rows.clone()], data.weight[first] * inverse[first]);
    }
}

/// The second derivative of a row's function at `z`, infinite where its multiplier can move and `z` cannot.
pub fn curvature(form: &Form, data: &ProblemData, row: usize, z: f64, y: f64) -> f64 {
    let weight = data.weight[row];
    let function = form.function_of(row).filter(|_| weight > 0.0);
    let (least, most) = function.map_or((0.0, 0.0), |function| function.subgradient(z, data.width[row]));
    let least = if z <= data.lower[row] { f64::NEG_INFINITY } else { weight * least };
    let most = if z >= data.upper[row] { f64::INFINITY } else { weight * most };
    if least < y && y < most {
        return f64::INFINITY;
    }
    function.map_or(0.0, |function| weight * function.curvature(z, data.width[row]))
}

fn clamp(z: &mut [f64], lower: &[f64], upper: &[f64]) {
    vectorised!(|_| {
        for ((z, &lower), &upper) in z.iter_mut().zip(lower).zip(upper) {
            let raised = if *z < lower { lower } else { *z };
            *z = if raised > upper { upper } else { raised };
        }
    })
}
