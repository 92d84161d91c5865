//! The derivative of the solution itself, by the implicit function theorem on its optimality conditions
//!
//! ```text
//! Px + q + Aᵀy = 0,    y ∈ ∂g(Ax + b),
//! ```
//!
//! as in Amos and Kolter (2017) for quadratic programs and Agrawal et al. (2019) for cones. It needs a primal-dual
//! point, and nothing of the algorithm that found it.

mod adjoint;
mod blocks;
mod complementarity;
mod conditions;
mod degeneracy;
mod directional;
mod face;
mod faint;
mod generic;
mod gmres;
mod opaque;
mod pin;
mod polish;
mod preconditioner;
mod refinement;
mod spectral;
mod springs;
mod system;
mod touching;

use std::cell::RefCell;
use std::sync::Arc;

use self::adjoint::Linearisation;
use self::conditions::Conditions;
use self::degeneracy::{Closeness, Degeneracy};
use self::face::Face;
use self::polish::{Polished, polish};
use self::springs::{Loosened, loosen};
use super::seed::{Exactness, FlatSeed, SeedAt};
use crate::algorithm::first_order::{FirstOrder, FirstOrderWorkspace};
use crate::algorithm::{Limits, Run, Start};
use crate::error::Result;
use crate::problem::point::Point;
use crate::solve::Solution;
use crate::solve::samples::Parameters;

/// A solution with a larger residual is first taken further by splitting steps: at most so many, to this tolerance.
const POLISHED: f64 = 1e-9;
const SHARPENING_STEPS: f64 = 2000.0;
const SHARPENING_FACTORISATIONS: f64 = 20.0;
/// The largest residuals of the solution and of the adjoint with which a derivative is still vouched for.
const TRUSTED_SOLUTION: f64 = 1e-6;
const TRUSTED_ADJOINT: f64 = 1e-8;
/// A parameter that pushes along the null space with this share of its force breaks the degeneracy.
const BREAKING: f64 = 1e-6;

/// Differentiates the optimal point of a run. `solution` is that point's, and is polished before `seed_at` sees it.
/// `None` if the conditions cannot be factored.
pub fn differentiate(
    first_order: &Arc<FirstOrder>,
    run: &Run,
    parameters: &mut Parameters,
    solution: &mut Solution,
    seed_at: SeedAt,
) -> Result<Option<(Vec<f64>, Exactness)>> {
    let problem = run.instance.problem();
    let conditions = Conditions::new(first_order, problem.data, problem.scaling, &run.point.x, &run.point.y);
    let Some(Polished { face, refinement, error }) = find_solution(&conditions, run, &parameters.values) else {
        return Ok(None);
    };
    if error <= TRUSTED_SOLUTION {
        solution.values.iter_mut().zip(&problem.form.outputs).for_each(|(value, &j)| *value = face.x[j as usize] + 0.0);
        problem.form.write_duals(&conditions.data, &face.z, &face.y, &mut solution.duals);
    }
    let mut seed = seed_at(solution)?;
    restate_in_logarithms(&conditions, &face, &mut seed);

    let closeness = Closeness::new(error);
    let pins = degeneracy::touching(&face, &refinement, closeness);
    let parameters = RefCell::new(parameters);
    let at = Linearisation::new(face, refinement, &parameters);
    let found = loosen(&at, &pins).and_then(|Loosened { degeneracy, linearisation }| {
        on_face(linearisation.as_ref().unwrap_or(&at), &degeneracy, &seed)
    });
    let (mut gradient, mut exactness) = found.unwrap_or_else(|| least_squares(&at, &seed));
    if error > TRUSTED_SOLUTION {
        exactness = Exactness::LeastSquares;
    }
    exactness = exactness.or(within_blocks(&at, &seed, closeness.own));

    parameters.borrow_mut().pull_back(&mut seed.parameters);
    gradient.iter_mut().zip(&seed.parameters).for_each(|(total, direct)| *total += direct);
    Ok(Some((gradient, exactness)))
}

/// `None` where the loss is not determined by the conditions, or its adjoint fails the check.
fn on_face(at: &Linearisation, degeneracy: &Degeneracy, seed: &FlatSeed) -> Option<(Vec<f64>, Exactness)> {
    if degeneracy.is_tangent && !seed.is_of_objective_alone() {
        return None;
    }
    let loss = at.loss(seed);
    let adjoint = at.adjoint(&loss.point);
    (adjoint.error <= TRUSTED_ADJOINT && !adjoint.is_inconsistent).then_some(())?;
    let mut gradient = at.gradient(&adjoint.vector, &loss);
    let mut exactness = along_null_space(at);
    if !at.springs.is_empty() {
        exactness = exactness.or(directional::resolve(at, degeneracy, seed, &adjoint.vector, &mut gradient)?);
    }
    if at.feels_faint_kink(&adjoint.vector, &loss) {
        exactness = Exactness::LeastSquares;
    }
    Some((gradient, exactness))
}

/// Holds whatever the solver's multipliers hold, and leaves out the part of the loss that the conditions leave open.
fn least_squares(at: &Linearisation, seed: &FlatSeed) -> (Vec<f64>, Exactness) {
    let loss = at.loss(seed);
    (at.gradient(&at.adjoint(&loss.point).vector, &loss), Exactness::LeastSquares)
}

/// Polishes the run's point. Newton's method may need a better start than a loose tolerance gives.
fn find_solution<'a>(conditions: &'a Conditions<'a>, run: &Run, parameters: &[f64]) -> Option<Polished<'a>> {
    let first = polish(conditions, &run.point.x, &run.point.y);
    if first.as_ref().is_some_and(|own| own.error <= POLISHED) {
        return first;
    }
    let second =
        sharpen(conditions.first_order, run, parameters).and_then(|point| polish(conditions, &point.x, &point.y));
    first.into_iter().chain(second).min_by(|a, b| a.error.total_cmp(&b.error))
}

fn sharpen(first_order: &Arc<FirstOrder>, run: &Run, parameters: &[f64]) -> Option<Point> {
    let work =
        SHARPENING_STEPS * first_order.scheme.step_work + SHARPENING_FACTORISATIONS * first_order.kkt().ldl.factor_work;
    let mut further = Run::new(first_order.structure());
    further.instance.data = run.instance.data.clone();
    further.load(parameters, POLISHED).ok()?.continue_value()?;
    further.point.copy_from(&run.point);
    let end = further.solve(&mut FirstOrderWorkspace::new(first_order), Start::Warm, Limits::new(POLISHED, work));
    end.status().has_point().then_some(further.point)
}

/// A solver gives a tiny argument of an entropy only to an absolute tolerance, and a loss such as its logarithm has a
/// slope that depends on every digit. The derivative by the logarithm carries over to the polished value.
fn restate_in_logarithms(conditions: &Conditions, face: &Face, seed: &mut FlatSeed) {
    let mut is_entropic = vec![false; conditions.form.width];
    for row in Face::entropic_rows(conditions).filter(|&row| conditions.data.offset[row] == 0.0) {
        conditions.lone_entry(row).into_iter().for_each(|(column, _)| is_entropic[column] = true);
    }
    for ((bar, seen), &column) in seed.variables.iter_mut().zip(&seed.taken_at).zip(&conditions.form.outputs) {
        let ratio = seen / face.x[column as usize];
        if is_entropic[column as usize] && ratio > 0.0 && (*bar * ratio).is_finite() {
            *bar *= ratio;
        }
    }
}

/// A null space does no harm unless a parameter pushes along it. Then the variables jump to one end of their range,
/// or dependent equalities contradict each other.
fn along_null_space(at: &Linearisation) -> Exactness {
    let Some(null) = at.refinement.null_vector() else { return Exactness::Exact };
    let system = &at.refinement.system;
    let least = BREAKING * system.norm(null);
    let is_pushed = |part: std::ops::Range<usize>| {
        let mut vector = vec![0.0; null.len()];
        vector[part.clone()].copy_from_slice(&null[part]);
        let pushes = at.gradient_of_stretches(&vector, &[]);
        pushes.iter().zip(at.parameter_units()).any(|(push, unit)| push.abs() > least * unit)
    };
    if is_pushed(system.width..null.len()) {
        Exactness::LeastSquares
    } else if is_pushed(0..system.width) {
        Exactness::OneSided
    } else {
        Exactness::Exact
    }
}

/// The kinks that no pin describes. The derivative is that of one piece that meets there.
fn within_blocks(at: &Linearisation, seed: &FlatSeed, closeness: f64) -> Exactness {
    let blocks = &at.face.blocks;
    let is_at_kink = || {
        blocks.faint_kinks.iter().any(|&row| at.conditions().form.weight_varies(row))
            || blocks.opaque.iter().any(|block| block.is_at_kink(10.0 * closeness))
    };
    if !seed.is_of_objective_alone() && is_at_kink() { Exactness::OneSided } else { Exactness::Exact }
}
