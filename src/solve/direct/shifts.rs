//! How much to regularise a [`System`].

use super::system::{Factored, Stiffness, System};
use crate::linalg::kernels::larger;
use crate::solve::certificate::Judged;

/// The shares of a natural stiffness or compliance that are tried.
const SHARES: [f64; 4] = [1e-12, 1e-10, 1e-9, 1e-8];
/// How far curvature is followed through the equalities.
const PASSES: usize = 8;

/// A share of what is 1 in equilibrated units.
pub fn equilibrated(shifts: &mut [Vec<f64>; 2], Judged { form, scaling, .. }: Judged, share: f64) {
    shifts[0]
        .iter_mut()
        .zip(&scaling.column)
        .for_each(|(shift, scale)| *shift = share / (scaling.cost * scale * scale));
    shifts[1]
        .iter_mut()
        .zip(&scaling.row[form.prox_rows..])
        .for_each(|(shift, scale)| *shift = share * scaling.cost / (scale * scale));
}

/// Each variable's stiffness and each equality's compliance. A variable without curvature gets that of the variables
/// that its equalities tie it to, which equilibration does not see: a charge is stiff where a little of it is much power.
fn natural(judged: Judged) -> [Vec<f64>; 2] {
    let Judged { form, numbers, .. } = judged;
    let diagonal =
        |j: usize| form.quadratic.entries(j).find(|&(_, k)| k == j).map_or(0.0, |(at, _)| numbers.quadratic[at]);
    let (mut stiffness, mut compliance): (Vec<f64>, _) =
        ((0..form.width).map(diagonal).collect(), vec![0.0; form.equalities().len()]);
    for _ in 0..PASSES {
        let known = stiffness.clone();
        for (row, compliance) in form.equalities().zip(&mut compliance).filter(|(_, own)| **own == 0.0) {
            let squares = || form.matrix.entries(row).map(|(at, j)| (j, numbers.matrix[at].powi(2)));
            *compliance = squares().filter(|&(j, _)| known[j] > 0.0).map(|(j, square)| square / known[j]).sum();
            squares()
                .filter(|&(j, _)| known[j] == 0.0 && *compliance > 0.0)
                .for_each(|(j, square)| stiffness[j] += square / *compliance);
        }
    }
    let mut units = [stiffness.clone(), compliance.clone()];
    equilibrated(&mut units, judged, 1.0);
    units
        .iter_mut()
        .flatten()
        .zip(stiffness.iter().chain(&compliance))
        .filter(|(_, own)| own.is_normal())
        .for_each(|(unit, own)| *unit = *own);
    units
}

/// Factors a system without prox rows, with the shifts under which a round of refinement changes a solution least.
/// Fails where that is still much: some direction then has no curvature.
pub fn tune(system: &System, factored: &mut Factored, judged: Judged) -> Option<()> {
    let (Judged { form, numbers, .. }, units, mut best) = (judged, natural(judged), (0.1, None));
    let push: Vec<f64> =
        units[0].iter().enumerate().map(|(j, stiffness)| libm::sin((j * j + 1) as f64) * stiffness.sqrt()).collect();
    let size = |x: &[f64]| x.iter().zip(&units[0]).map(|(x, stiffness)| x.abs() * stiffness.sqrt()).fold(0.0, larger);
    let factor = |factored: &mut Factored, shares: [f64; 2]| {
        factored.shifts = [0, 1].map(|side| units[side].iter().map(|unit| shares[side] * unit).collect());
        system.factor(factored, judged, &Stiffness::NONE)
    };
    for shares in SHARES.into_iter().flat_map(|own| SHARES.map(|other| [own, other])) {
        if best.0 < 1e-9 || factor(factored, shares).is_none() {
            continue;
        }
        let (mut x, mut y, mut gradient, mut excess) =
            (push.clone(), vec![0.0; form.rows()], push.clone(), vec![0.0; units[1].len()]);
        system.cancel(factored, form, &mut x, &mut y[form.prox_rows..]);
        form.quadratic.add_plain_product(&numbers.quadratic, &x, &mut gradient);
        form.matrix.add_plain_transposed_product(&numbers.matrix, &y, &mut gradient);
        form.matrix.add_rows(&numbers.matrix, form.prox_rows, &x, &mut excess);
        system.cancel(factored, form, &mut gradient, &mut excess);
        let error = size(&gradient) / size(&x).max(1.0);
        best = if error < best.0 { (error, Some(shares)) } else { best };
    }
    factor(factored, best.1?)
}
