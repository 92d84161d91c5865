//! Training data for an envelope: the inputs of the prox in exact ADMM runs, each with its exact prox.

use std::sync::{Arc, Mutex, PoisonError};

use rayon::prelude::*;

use crate::algorithm::envelope::{Subproblem, Subsolver, Surrogate};
use crate::algorithm::first_order::FirstOrderWorkspace;
use crate::algorithm::{Limits, Run, Start};
use crate::compile::{Envelope, ProblemData, Stages};
use crate::error::Result;
use crate::model::{Method, Model, Random};
use crate::plan::plan_subproblem;
use crate::solve::instances::Instances;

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
        plan_subproblem(stages.form, typical, Some(Method::Newton)).map(Self)
    }
}

impl Prox {
    fn apply(&mut self, q: &[f64], z: &mut [f64]) -> bool {
        let count = self.envelope.stages.inputs;
        let first = self.inputs.len() - 2 * self.envelope.stages.inputs;
        for ((&input, &penalty), q) in self.envelope.inputs.iter().zip(&self.envelope.penalty).zip(q) {
            self.inputs[first + input] = penalty;
            self.inputs[first + count + input] = penalty * q;
        }
        let is_solved =
            self.solver.solve(&self.inputs, PROX_ACCURACY, if self.is_warm { Start::Warm } else { Start::Cold })
                || self.solver.run.quality.error() < 1e-5;
        self.is_warm = is_solved;
        z.iter_mut().zip(&self.envelope.inputs).for_each(|(z, &input)| *z = self.solver.run.point.x[input]);
        is_solved
    }

    fn observe(&mut self, instance: usize, q: Vec<f64>, data: &ProblemData) -> Option<Observation> {
        let mut z = q.clone();
        self.apply(&q, &mut z).then_some(())?;
        let Stages { form, blocks, .. } = &*self.envelope.stages;
        let point = &self.solver.run.point;
        let values = blocks.iter().map(|stage| stage.value(form, data, &point.x, &point.rows.value)).collect();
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
    let first_order =
        Surrogate::first_order(Surrogate::split_scheme(model, envelope, instances.get(0))?, Default::default());
    let limits = Limits::new(TOLERANCE, MOST_STEPS * 2.0 * first_order.scheme.step_work);
    let one = |index: usize| -> Result<Vec<Observation>> {
        let parameters = instances.get(index);
        let stages = &envelope.stages;
        let inputs = [parameters, &vec![1.0; 2 * stages.inputs]].concat();
        let prox = Prox {
            envelope: envelope.clone(),
            solver: Subsolver::new(&exact.0),
            inputs,
            is_warm: false,
            seen: Vec::new(),
        };
        let prox = Arc::new(Mutex::new(prox));
        let mut run = Run::new(first_order.structure());
        let shared = prox.clone();
        run.instance.data.conditions.exact = Some(Arc::new(move |q, z| {
            let mut prox = shared.lock().unwrap_or_else(PoisonError::into_inner);
            prox.apply(q, z);
            prox.seen.push(q.to_vec());
        }));
        let loaded = run.load(parameters, TOLERANCE)?.break_value();
        let status = loaded
            .unwrap_or_else(|| run.solve(&mut FirstOrderWorkspace::new(&first_order), Start::Cold, limits))
            .status();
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
        let mut data = stages.form.new_data();
        stages.form.load(&mut data, parameters)?;
        Ok(inputs.into_iter().filter_map(|q| prox.observe(index, q, &data)).collect())
    };
    Ok((0..instances.len()).into_par_iter().map(one).collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
}
