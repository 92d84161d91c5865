//! How the residual falls from step to step, for each solver of a comparison.

use rayon::prelude::*;

use super::compare::{Comparison, Contender, Trial};
use crate::error::Result;

use crate::solve::driver::Driver;
use crate::solve::instances::none_solvable;
use crate::solve::{Options, Samples, Solution, Solver};

/// Residuals are followed until they are this far under the tolerance.
const DEPTH: f64 = 1e-3;
/// The least and the most steps that they are followed for.
const HORIZONS: (usize, usize) = (20, 1000);

/// All that a report is drawn from.
pub struct Evaluation {
    pub comparison: Comparison,
    /// The trained solver's comes first.
    pub traces: Vec<Trace>,
    pub first_instance: Vec<f64>,
}

pub struct Trace {
    pub solver: &'static str,
    /// Some numbers of bare steps, each with all instances' residuals after them, in rising order.
    pub residuals: Vec<(usize, Vec<f64>)>,
}

impl Solver {
    /// As [`Self::compare`], with the way to the last of the tolerances.
    pub(crate) fn evaluate(&self, samples: &Samples, tolerances: &[f64]) -> Result<Evaluation> {
        self.with_contenders(samples, |contenders, fresh| {
            let floor = (DEPTH * tolerances.iter().copied().fold(1.0, f64::min)).max(1e-15);
            // A gap is only as exact as the objective that it is measured from.
            let trial = Trial::new(
                &self.setup,
                fresh,
                if self.setup.descent.is_some() { std::slice::from_ref(&floor) } else { tolerances },
            )?;
            if trial.instances.len() == 0 {
                return Err(none_solvable());
            }
            let comparison = trial.compare(contenders, tolerances)?;
            // Bare steps are slower than a whole solve's.
            let whole = comparison.measurements.iter().map(|own| own.iterations.median).fold(0.0, f64::max);
            let horizon = (2 * self.setup.first_order.learned.steps.max(whole as usize)).clamp(HORIZONS.0, HORIZONS.1);
            let stepping = contenders.iter().filter(|own| own.setup.recipe.method.has_steps() && !own.is_learned_only);
            let traces = stepping.map(|own| trace(own, &trial, horizon, floor)).collect::<Result<_>>()?;
            Ok(Evaluation { comparison, traces, first_instance: trial.instances.get(0).to_vec() })
        })
    }
}

/// Each count of steps is a solve of its own, so that its residual is the one that `solve --all-steps` reports.
/// The counts grow by a fifth, which keeps all of them to the work of six of the longest.
fn trace(contender: &Contender, trial: &Trial, horizon: usize, floor: f64) -> Result<Trace> {
    let setup = contender.setup;
    let instances = &trial.instances;
    let counts = std::iter::successors(Some(1), |&count| (count < horizon).then(|| horizon.min(count + 1 + count / 5)));
    let after = |steps: usize| {
        let options = Options { steps: Some(steps), all_steps: true, ..contender.options(floor) };
        let memory = || (Driver::new(setup), Solution::blank(&setup.layout));
        let each = (0..instances.len()).into_par_iter().map_init(memory, |(driver, solution), index| {
            contender.solve(driver, instances.get(index), &options, solution)?;
            // The steps of `descent` are feasible and have no multipliers, so only their objective tells.
            let residual = match setup.descent {
                Some(_) => setup.shortfall(solution.objective(), trial.references[index]),
                None => solution.quality.error(),
            };
            Ok(if residual.is_nan() { f64::INFINITY } else { residual.max(floor) })
        });
        let mut residuals = each.collect::<Result<Vec<f64>>>()?;
        residuals.sort_by(f64::total_cmp);
        Ok((steps, residuals))
    };
    Ok(Trace { solver: contender.name, residuals: counts.map(after).collect::<Result<_>>()? })
}
