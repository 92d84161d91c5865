//! Training data for an envelope: the inputs of the prox in exact ADMM runs, each with its exact prox.

use std::sync::{Arc, Mutex, PoisonError};

use rayon::prelude::*;

use crate::compile::{Envelope, Numbers, Stages};
use crate::error::Result;
use crate::model::{Method, Model, Random};
use crate::solve::envelope::Surrogate;
use crate::solve::envelope::subproblem::{Subproblem, Subsolver};
use crate::solve::instances::Instances;
use crate::solve::run::{Limits, Run};

/// An exact run ends at this residual or after so many steps.
const TOLERANCE: f64 = 1e-4;
const MOST_STEPS: f64 = 250.0;
const PROX_ACCURACY: f64 = 1e-7;
/// The iterates that are kept of a run, as shares of its length. The first ones are far off and need no accuracy.
const KEPT: [f64; 5] = [1.0, 0.7, 0.5, 0.35, 0.2];
/// Further inputs are drawn around the last iterate, at these shares of the inputs' spread.
const JITTERS: [f64; 5] = [0.03, 0.1, 0.2, 0.3, 0.6];

/// The exact prox of all blocks, from the model's own lowering.
pub struct ExactProx(Subproblem);

/// One exact prox, by the envelope's rows.
pub struct Observation {
    pub instance: usize,
    pub q: Vec<f64>,
    pub z: Vec<f64>,
    /// The terms of each of the stages' blocks at `z`.
    pub values: Vec<f64>,
}

struct Prox {
    exact: Arc<ExactProx>,
    envelope: Arc<Envelope>,
    solver: Subsolver,
    /// The parameters, the penalties, and the penalties times `q`.
    inputs: Vec<f64>,
    is_warm: bool,
    seen: Vec<Vec<f64>>,
}

impl ExactProx {
    pub fn new(stages: Stages, parameters: &[f64]) -> Result<Self> {
        let typical = [parameters, &vec![1.0; stages.inputs], &vec![0.0; stages.inputs]].concat();
        Subproblem::new(stages.form, typical, Some(Method::Newton)).map(Self)
    }
}

impl Prox {
    fn apply(&mut self, q: &[f64], z: &mut [f64]) -> bool {
        let (count, first) = (self.envelope.stages.inputs, self.inputs.len() - 2 * self.envelope.stages.inputs);
        for ((&input, &penalty), q) in self.envelope.inputs.iter().zip(&self.envelope.penalty).zip(q) {
            (self.inputs[first + input], self.inputs[first + count + input]) = (penalty, penalty * q);
        }
        let is_solved = self.exact.0.solve(&mut self.solver, &self.inputs, PROX_ACCURACY, self.is_warm)
            || self.solver.run.quality.error() < 1e-5;
        self.is_warm = is_solved;
        z.iter_mut().zip(&self.envelope.inputs).for_each(|(z, &input)| *z = self.solver.run.point.x[input]);
        is_solved
    }

    fn observe(&mut self, instance: usize, q: Vec<f64>, numbers: &Numbers) -> Option<Observation> {
        let mut z = q.clone();
        self.apply(&q, &mut z).then_some(())?;
        let (Stages { form, blocks, .. }, point) = (&*self.envelope.stages, &self.solver.run.point);
        let values = blocks.iter().map(|stage| stage.value(form, numbers, &point.x, &point.rows.value)).collect();
        Some(Observation { instance, q, z, values })
    }
}

/// Runs ADMM with the exact prox on each instance. With `spread`, that of each row's input, it keeps inputs from all
/// along the runs and around their ends; without, only the ends.
pub fn gather(
    model: &Model,
    envelope: &Arc<Envelope>,
    exact: &Arc<ExactProx>,
    instances: &Instances,
    spread: Option<&[f64]>,
    seed: u64,
) -> Result<Vec<Observation>> {
    let family = Surrogate::family(Surrogate::split_structure(model, envelope, instances.get(0))?, Default::default());
    let limits = Limits {
        tolerance: TOLERANCE,
        steps: None,
        all_steps: false,
        deadline: None,
        work: MOST_STEPS * 2.0 * family.work().sparse_step,
    };
    let one = |index: usize| -> Result<Vec<Observation>> {
        let (parameters, stages) = (instances.get(index), &envelope.stages);
        let inputs = [parameters, &vec![1.0; 2 * stages.inputs]].concat();
        let prox = Prox {
            exact: exact.clone(),
            envelope: envelope.clone(),
            solver: exact.0.solver(),
            inputs,
            is_warm: false,
            seen: Vec::new(),
        };
        let (prox, mut run) = (Arc::new(Mutex::new(prox)), Run::new(&family));
        let shared = prox.clone();
        run.instance.numbers.conditions.exact = Some(Arc::new(move |q, z| {
            let mut prox = shared.lock().unwrap_or_else(PoisonError::into_inner);
            prox.apply(q, z);
            prox.seen.push(q.to_vec());
        }));
        let status = run
            .load(&family, parameters, limits)?
            .or_else(|| run.start(&family, parameters, false))
            .unwrap_or_else(|| run.complete(&family));
        let mut prox = prox.lock().unwrap_or_else(PoisonError::into_inner);
        let seen = std::mem::take(&mut prox.seen);
        let Some(last) = seen.last().filter(|_| status.has_point()) else { return Ok(Vec::new()) };

        let mut random = Random::new("jitter", seed, index as u64);
        let mut inputs: Vec<Vec<f64>> =
            KEPT.iter().map(|share| seen[(share * (seen.len() - 1) as f64) as usize].clone()).collect();
        match spread {
            Some(spread) => inputs.extend(JITTERS.map(|share| {
                last.iter().zip(spread).map(|(q, spread)| q + share * spread * random.normal()).collect()
            })),
            None => inputs.truncate(1),
        }
        let mut numbers = stages.form.new_numbers();
        stages.form.load(&mut numbers, parameters)?;
        Ok(inputs.into_iter().filter_map(|q| prox.observe(index, q, &numbers)).collect())
    };
    Ok((0..instances.len()).into_par_iter().map(one).collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
}
