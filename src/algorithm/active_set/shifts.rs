//! How much to regularise the system of `P` and the equalities.

use crate::algorithm::regularised::Regularised;
use crate::kkt::Kkt;
use crate::linalg::kernels::larger;
use crate::problem::Problem;

/// The shares of a natural stiffness or compliance that are tried.
const SHARES: [f64; 4] = [1e-12, 1e-10, 1e-9, 1e-8];
/// How far curvature is followed through the equalities.
const PASSES: usize = 8;
/// A round of refinement may change a solution by at most the first of these shares. Below the second, no better is sought.
const LARGEST_ERROR: f64 = 0.1;
const SMALL_ERROR: f64 = 1e-9;

/// Each variable's stiffness and each equality's compliance. A variable without curvature gets that of the variables
/// that its equalities tie it to, which equilibration does not see: a charge is stiff where a little of it is much power.
fn natural(system: &mut Regularised, problem: Problem) -> [Vec<f64>; 2] {
    let Problem { form, data, .. } = problem;
    let diagonal =
        |j: usize| form.quadratic.entries(j).find(|&(_, k)| k == j).map_or(0.0, |(at, _)| data.quadratic[at]);
    let mut stiffness: Vec<f64> = (0..form.width).map(diagonal).collect();
    let mut compliance = vec![0.0; form.equalities().len()];
    for _ in 0..PASSES {
        let known = stiffness.clone();
        for (row, compliance) in form.equalities().zip(&mut compliance).filter(|(_, own)| **own == 0.0) {
            let squares = || form.matrix.entries(row).map(|(at, j)| (j, data.matrix[at].powi(2)));
            *compliance = squares().filter(|&(j, _)| known[j] > 0.0).map(|(j, square)| square / known[j]).sum();
            squares()
                .filter(|&(j, _)| known[j] == 0.0 && *compliance > 0.0)
                .for_each(|(j, square)| stiffness[j] += square / *compliance);
        }
    }
    system.shift_by(&problem.into(), 1.0);
    let mut units = [system.column_shifts.clone(), system.equality_shifts.clone()];
    units
        .iter_mut()
        .flatten()
        .zip(stiffness.iter().chain(&compliance))
        .filter(|(_, own)| own.is_normal())
        .for_each(|(unit, own)| *unit = *own);
    units
}

/// Factors with the shifts under which a round of refinement changes a solution least.
/// Fails where that is still much: some direction then has no curvature.
pub fn tune(kkt: &Kkt, problem: Problem) -> Option<Regularised> {
    let mut system = Regularised::new(kkt);
    let [stiffness, compliance] = natural(&mut system, problem);
    let factor = |system: &mut Regularised, [of_columns, of_equalities]: [f64; 2]| {
        system.column_shifts = stiffness.iter().map(|unit| of_columns * unit).collect();
        system.equality_shifts = compliance.iter().map(|unit| of_equalities * unit).collect();
        system.factor(kkt, &problem.into(), &[], None)
    };
    let mut least_error = LARGEST_ERROR;
    let mut best = None;
    for shares in SHARES.into_iter().flat_map(|own| SHARES.map(|other| [own, other])) {
        if least_error < SMALL_ERROR || factor(&mut system, shares).is_none() {
            continue;
        }
        let error = refinement_error(kkt, &system, problem, &stiffness);
        if error < least_error {
            least_error = error;
            best = Some(shares);
        }
    }
    factor(&mut system, best?).map(|()| system)
}

/// For a gradient without any pattern.
fn refinement_error(kkt: &Kkt, system: &Regularised, Problem { form, data, .. }: Problem, stiffness: &[f64]) -> f64 {
    let size = |x: &[f64]| x.iter().zip(stiffness).map(|(x, stiffness)| x.abs() * stiffness.sqrt()).fold(0.0, larger);
    let mut gradient: Vec<f64> =
        stiffness.iter().enumerate().map(|(j, stiffness)| libm::sin((j * j + 1) as f64) * stiffness.sqrt()).collect();
    let mut x = gradient.clone();
    let mut y = vec![0.0; form.rows()];
    let mut excess = vec![0.0; form.equalities().len()];
    let mut buffer = vec![0.0; kkt.buffer_len()];
    kkt.cancel(&system.factor, &mut x, &mut y[form.prox_rows..], &mut buffer);
    form.quadratic.add_plain_product(&data.quadratic, &x, &mut gradient);
    form.matrix.add_plain_transposed_product(&data.matrix, &y, &mut gradient);
    form.matrix.add_rows(&data.matrix, form.prox_rows, &x, &mut excess);
    kkt.cancel(&system.factor, &mut gradient, &mut excess, &mut buffer);
    size(&gradient) / size(&x).max(1.0)
}
