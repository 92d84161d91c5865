//! From a model's blocks to their samples: which blocks share a network, on what penalties, and in which units.

use std::sync::Arc;

use super::gather::{ExactProx, Observation, gather};
use super::samples::{Dataset, Sample};
use crate::compile::{Envelope, Part, ProblemData, Stages};
use crate::error::{Error, Result};
use crate::learn::settings::{Training, Watch};
use crate::model::{Model, Random};
use crate::net::ConvexNet;
use crate::solve::instances::{Instances, moments};

/// Blocks of one kind with at most this many sets of constants between them get a network for each.
const MOST_VARIANTS: usize = 8;
/// The rounds in which the penalties are set, and the most that one changes them.
const ROUNDS: usize = 5;
const PENALTY_STEP: f64 = 30.0;

/// The number of instances whose blocks make up about so many.
pub fn instances_for(stages: &Stages, blocks: usize, least: usize) -> usize {
    (blocks / stages.blocks.len()).clamp(least, 12 * least)
}

fn load(stages: &Stages, instances: &Instances) -> Result<Vec<ProblemData>> {
    let load = |parameters| {
        let mut data = stages.form.new_data();
        stages.form.load(&mut data, parameters).map(|()| data)
    };
    instances.iter().map(load).collect()
}

fn partition(stages: &Stages, data: &[ProblemData]) -> Vec<Part> {
    let history = |member: usize| {
        data.iter().map(|own| stages.blocks[member].data(&stages.form, own).collect::<Vec<_>>()).collect::<Vec<_>>()
    };
    // Numbers that change with the instance need a context anyway, so only the others tell variants apart.
    let constants = |member: usize| {
        let history = history(member);
        let constant = |(at, &first): (usize, &f64)| history.iter().all(|own| own[at] == first).then_some(first);
        history[0].iter().enumerate().map(constant).collect::<Vec<_>>()
    };
    let mut groups = Vec::new();
    for kind in 0..stages.blocks.iter().map(|stage| stage.kind + 1).max().unwrap_or(0) {
        let members: Vec<usize> =
            (0..stages.blocks.len()).filter(|&member| stages.blocks[member].kind == kind).collect();
        let mut variants: Vec<(_, Vec<usize>)> = Vec::new();
        for &member in &members {
            let own = constants(member);
            match variants.iter_mut().find(|(known, _)| *known == own) {
                Some((_, alike)) => alike.push(member),
                None => variants.push((own, vec![member])),
            }
            if variants.len() > MOST_VARIANTS {
                break;
            }
        }
        if variants.len() > MOST_VARIANTS {
            groups.push(members)
        } else {
            groups.extend(variants.into_iter().map(|(_, alike)| alike))
        }
    }
    let part = |members: Vec<usize>| {
        let first = history(members[0]).swap_remove(0);
        let inputs = stages.blocks[members[0]].inputs.len();
        let mut differs = vec![false; first.len()];
        for own in members.iter().flat_map(|&member| history(member)) {
            (0..own.len()).for_each(|at| differs[at] |= own[at] != first[at]);
        }
        let features = (0..first.len()).filter(|&at| differs[at]).collect();
        let net = ConvexNet::flat(inputs);
        Part { members, penalty: vec![1.0; inputs], net, features, context: None }
    };
    groups.into_iter().map(part).collect()
}

/// The mean and spread of one input of a part, whose rows are given.
fn moments_of(
    observations: &[Observation],
    rows: std::ops::Range<usize>,
    of: impl Fn(&Observation, usize) -> f64,
) -> (f64, f64) {
    let (mean, spread) =
        moments(observations.iter().flat_map(|own| rows.clone().map(|row| [of(own, row)].into_iter())), 1);
    (mean[0], spread[0])
}

/// Sets each penalty to how far the multiplier ranges over how far the input does, which is the curvature of a
/// smooth function. Returns the spread of each row's `q`.
fn balance(parts: &mut [Part], observations: &[Observation]) -> Vec<f64> {
    let mut spreads = Vec::new();
    for Part { members, penalty, net, .. } in parts {
        // One input gets knots enough to cover what the instances have not shown, too.
        let reach = if penalty.len() == 1 { 0.5 } else { 0.02 };
        for (j, penalty) in penalty.iter_mut().enumerate() {
            let rows = spreads.len()..spreads.len() + members.len();
            let z = moments_of(observations, rows.clone(), |own, row| own.z[row]);
            let lag = moments_of(observations, rows.clone(), |own, row| own.q[row] - own.z[row]);
            let ratio = Some((lag.1 + 0.02 * lag.0.abs()) / (z.1 + 0.02 * z.0.abs())).filter(|ratio| !ratio.is_nan());
            let ratio = ratio.map_or(1.0, |ratio| ratio.clamp(1.0 / PENALTY_STEP, PENALTY_STEP));
            *penalty *= ratio;
            net.scaling.centre[j] = z.0 + lag.0 / ratio;
            spreads.resize(rows.end, z.1.hypot(lag.1 / ratio).max(reach * (z.0.abs() + lag.0.abs() / ratio)));
        }
    }
    spreads
}

/// A part's samples in its own units, which it is given here.
fn samples_of(
    part: &mut Part,
    first_row: usize,
    stages: &Stages,
    observations: &[Observation],
    data: &[ProblemData],
    spreads: &[f64],
) -> Vec<Sample> {
    let inputs = part.penalty.len();
    let count = part.members.len();
    let unit = Some(
        (0..inputs).map(|j| part.penalty[j] * spreads[first_row + j * count].powi(2)).sum::<f64>() / inputs as f64,
    )
    .filter(|unit| unit.is_normal())
    .unwrap_or(1.0);
    part.net.scaling.gain = part.penalty.iter().map(|penalty| (penalty / unit).sqrt()).collect();
    let sample = |own: &Observation, k: usize| {
        let scaled = |of: &dyn Fn(usize, usize) -> f64| {
            (0..inputs).map(|j| of(j, first_row + j * count + k) * part.net.scaling.gain[j]).collect::<Vec<f64>>()
        };
        let input = scaled(&|j, row| own.q[row] - part.net.scaling.centre[j]);
        let gradient = scaled(&|_, row| own.q[row] - own.z[row]);
        let function = own.values[part.members[k]] / unit;
        let mut features = vec![0.0; part.features.len()];
        part.read_features(stages.blocks[part.members[k]].data(&stages.form, &data[own.instance]), &mut features);
        Sample {
            value: function + 0.5 * gradient.iter().map(|entry| entry * entry).sum::<f64>(),
            input,
            gradient,
            function,
            features,
        }
    };
    observations
        .iter()
        .flat_map(|own| (0..count).map(move |k| (own, k)))
        .map(|(own, k)| sample(own, k))
        .filter(|sample| sample.value.is_finite())
        .collect()
}

/// `size` is that of a typical objective.
pub fn datasets(
    model: &Model,
    stages: &Arc<Stages>,
    instances: &Instances,
    size: f64,
    training: &Training,
    watch: &mut Watch,
) -> Result<Vec<Dataset>> {
    let data = load(stages, instances)?;
    let exact = Arc::new(ExactProx::new(Stages::taking(model, stages.taken)?, instances.get(0))?);
    let mut parts = partition(stages, &data[..data.len().min(16)]);
    let few = instances.first(instances_for(stages, 200, 4));
    let mut spreads = Vec::new();
    let observe = |parts: &[Part], instances: &Instances, spreads: Option<&[f64]>| {
        let observations = gather(
            model,
            &Arc::new(Envelope::new(stages.clone(), parts.to_vec(), size)),
            &exact,
            instances,
            spreads,
            training.seed,
        )?;
        let too_few = || {
            Error::new("exact ADMM gave no inputs to train the envelope on")
                .with_hint("`l2o solve --method admm` shows what becomes of the instances")
        };
        Some(observations).filter(|all| !all.is_empty()).ok_or_else(too_few)
    };
    for round in 0..ROUNDS {
        if watch.tell("choosing the penalties", round as f64 / ROUNDS as f64, None) || round == 0 {
            let observations = observe(&parts, &few, None)?;
            spreads = balance(&mut parts, &observations);
        }
    }
    let instances = if watch.tell("running exact ADMM", 0.0, None) { instances } else { &few };
    let observations = observe(&parts, instances, Some(&spreads))?;
    let mut first_row = 0;
    let mut random = Random::new("envelope", training.seed, 0);
    let mut datasets = Vec::new();
    for mut part in parts {
        let mut samples = samples_of(&mut part, first_row, stages, &observations, &data, &spreads);
        first_row += part.members.len() * part.penalty.len();
        if samples.len() < 10 {
            return Err(Error::new("too little data: the exact runs gave an envelope fewer than 10 samples")
                .with_hint("bring more instances"));
        }
        // The last instances are for validation.
        let mut validation = samples.split_off(samples.len() - samples.len() / 6);
        [&mut samples, &mut validation].into_iter().for_each(|own| random.shuffle(own));
        validation.truncate(4000);
        let convexities = data.iter().flat_map(|own| {
            part.members.iter().map(|&member| stages.blocks[member].convexity(&stages.form, own, &part.penalty))
        });
        let convexity = convexities.fold(f64::INFINITY, f64::min);
        datasets.push(Dataset { part, samples, validation, convexity });
    }
    Ok(datasets)
}
