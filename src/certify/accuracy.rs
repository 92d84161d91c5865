//! How wrong an expression of the answer can be, and how far the answer can miss the constraints, on most instances.

use super::claim::Solvable;
use super::evidence::Evidence;
use super::{Certification, reference_solver};
use crate::error::Result;
use crate::linalg::dense::largest_magnitude;
use crate::model::{Formula, Violation};
use crate::solve::instances::Instances;
use crate::solve::setup::Setup;
use crate::solve::{Options, Solution, Solver};

/// The reference is solved to this share of the tolerance, within this range. Where that fails, to so many times as much.
const REFERENCE_SHARE: f64 = 1e-3;
const REFERENCE_TOLERANCE: (f64, f64) = (1e-11, 1e-9);
const RELENTING: f64 = 100.0;
/// The reference is taken to err by so many times its tolerance, against the size of the expression.
const REFERENCE_ERROR: f64 = 10.0;

/// Bounds in the model's own units, for instances that are drawn as the samples were and that have a solution.
/// Both hold at once with the stated confidence, for solves with the solver's tolerance and steps.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ErrorBound {
    /// The expression.
    pub of: String,
    /// On at least the share, no entry of it is further than this from its value at a far more accurate solution.
    /// `None` if the instances are too few to tell, or too many of them have no answer.
    pub bound: Option<f64>,
    /// On at least the share, no constraint is missed by more than this, as it is written.
    pub violation: Option<f64>,
    /// The share that they are for.
    pub share: f64,
    /// The chance that both hold.
    pub confidence: f64,
    /// The tolerance of the solves.
    pub tolerance: f64,
    /// Their limit on the steps, if they have one.
    pub steps: Option<usize>,
    /// The samples that have a solution.
    pub instances: usize,
}

/// The expression at an accurate solution, with the error that this may have. It has no entries if none was found.
#[derive(Clone, Default)]
struct Reference {
    entries: Vec<f64>,
    error: f64,
}

fn entries(formula: &Formula, parameters: &[f64], solution: &Solution) -> Vec<f64> {
    formula.entries(parameters, &solution.formula_inputs(), &mut Vec::new()).to_vec()
}

/// `None` for an instance that has no solution.
fn references(
    setup: &Setup,
    formula: &Formula,
    instances: &Instances,
    tolerance: f64,
) -> Result<Vec<Option<Reference>>> {
    let solve = |instances: &Instances, tolerance: f64| {
        instances.solve_with_parameters(
            setup,
            &Options { tolerance, ..Options::default() },
            |_, solution, parameters| {
                solution.reference()?;
                let entries =
                    if setup.has_converged(solution) { entries(formula, parameters, solution) } else { Vec::new() };
                Some(Reference { error: REFERENCE_ERROR * tolerance * largest_magnitude(&entries), entries })
            },
        )
    };
    let tolerance = (REFERENCE_SHARE * tolerance).clamp(REFERENCE_TOLERANCE.0, REFERENCE_TOLERANCE.1);
    let mut found = solve(instances, tolerance)?;
    let open: Vec<usize> =
        (0..found.len()).filter(|&k| found[k].as_ref().is_some_and(|own| own.entries.is_empty())).collect();
    let again = solve(&instances.select(open.iter().copied()), RELENTING * tolerance)?;
    open.into_iter().zip(again).for_each(|(k, own)| found[k] = own);
    Ok(found)
}

impl Reference {
    fn distance_to(&self, entries: Option<Vec<f64>>) -> f64 {
        let Some(entries) = entries.filter(|own| own.len() == self.entries.len()) else { return f64::INFINITY };
        let apart: Vec<f64> = entries.iter().zip(&self.entries).map(|(a, b)| a - b).collect();
        largest_magnitude(&apart) + self.error
    }
}

impl ErrorBound {
    pub(super) fn measure(
        solver: &Solver,
        (of, formula): (&str, &Formula),
        evidence: &Evidence,
        certification: &Certification,
    ) -> Result<Self> {
        let Certification { share, confidence, .. } = *certification;
        let Options { tolerance, steps, .. } = solver.options;
        let references = references(&*reference_solver(solver)?, formula, &evidence.instances, tolerance)?;
        let Solvable { instances, readings, .. } = Solvable::of(evidence, &references)?;
        let violation = Violation::new(solver.model())?;
        let options = Options { tolerance, steps, ..Options::default() };
        let answers = instances.solve_with_parameters(&solver.setup, &options, |_, solution, parameters| {
            let has_point = solution.status.has_point();
            let miss = if has_point { violation.at(parameters, &solution.values) } else { f64::INFINITY };
            (has_point.then(|| entries(formula, parameters, solution)), miss)
        })?;
        let (answers, misses): (Vec<_>, Vec<_>) = answers.into_iter().unzip();
        let errors: Vec<f64> =
            references.iter().flatten().zip(answers).map(|(own, answer)| own.distance_to(answer)).collect();
        let [bound, violation] = [errors, misses].map(|own| readings.quantile(&own, share, 0.5 * (1.0 - confidence)));
        Ok(Self { of: of.into(), bound, violation, share, confidence, tolerance, steps, instances: instances.len() })
    }
}
