//! The network whose prediction, once projected, is the feasible start.

use dfdx::prelude::Cpu;

use super::cases::{Case, Walkers, instances_of, mean};
use super::session::{rate, session};
use crate::algorithm::Start;
use crate::algorithm::descent::module::DescentNet;
use crate::learn::network::{TrainedNetwork, has_room_for_linear_path, weight_count};
use crate::learn::tape::{Derivatives, backward};
use crate::learn::trainer::{Session, Trainable, Trainer, WeightGroup};
use crate::net::Network;
use crate::solve::instances::moments;

/// The multiply-adds of forward passes that fitting may take, and its most epochs.
const FITTING_WORK: f64 = 3e10;
const MOST_EPOCHS: f64 = 200.0;
const USUAL_HIDDEN: [usize; 2] = [128, 128];
/// A larger network must cut the error to this share.
const WORTH_ITS_WEIGHTS: f64 = 0.8;

/// Each solution, moved out through the limits that it presses on, so that its projection is the solution again.
///
/// Such a target has no kink where a limit comes into force, and a prediction near it lands on the right face.
fn targets(walkers: &Walkers, cases: &[Case]) -> Vec<Vec<f32>> {
    let plan = walkers.plan;
    let untrained = DescentNet::default();
    let width = plan.problem.width;
    let len = plan.problem.len();
    let solved = walkers.each(cases, |descent, case| {
        let solution: Vec<_> = case.solution.iter().copied().map(Some).collect();
        let is_placed = descent.begin(plan, &untrained, &case.parameters, Start::Given(&solution));
        let walk = &mut descent.walk;
        let levels: Vec<f64> = walk.at.levels.iter().zip(&walk.at.norms).map(|(level, norm)| level / norm).collect();
        is_placed.then(|| walk.aim());
        let force =
            |k: usize| if is_placed && !walk.at.is_fixed(k) { walk.multipliers[k] * walk.at.norms[k] } else { 0.0 };
        (levels, (0..len).map(force).collect::<Vec<f64>>())
    });
    // A limit's usual force takes the target out as far as the limit usually moves.
    let spreads = moments(solved.iter().map(|(levels, _)| levels.iter().copied()), len).1;
    let least = 0.1 * mean(spreads[..width].iter().copied());
    let gain = |k: usize| {
        let usual = mean(solved.iter().map(|(_, forces)| forces[k].abs()).filter(|&force| force > 0.0));
        if usual > 0.0 { spreads[k].max(least) / usual } else { 0.0 }
    };
    let gains: Vec<f64> = (0..len).map(gain).collect();
    walkers.each(&cases.iter().zip(&solved).collect::<Vec<_>>(), |descent, (case, (levels, forces))| {
        let at = &mut descent.walk.at;
        let mut target = levels[..width].to_vec();
        if at.load(&case.parameters).is_ok() {
            at.place(|j, _| levels[j]);
            at.linearise();
            (0..len)
                .filter(|&k| forces[k] != 0.0)
                .for_each(|k| at.add_normal(k, gains[k] * forces[k] / at.norms[k], &mut target));
        }
        target.into_iter().map(|entry| entry as f32).collect()
    })
}

#[derive(Clone)]
struct TrainedStart<'a> {
    network: TrainedNetwork,
    rate: f64,
    walkers: &'a Walkers<'a>,
    cases: &'a [Case],
    targets: &'a [Vec<f32>],
    validation: &'a [Case],
}

fn error_from(walkers: &Walkers, start: Option<Network>, cases: &[Case]) -> f64 {
    walkers.mean_error(cases, &walkers.starts(&DescentNet { start, ..DescentNet::default() }, cases))
}

impl Trainable for TrainedStart<'_> {
    fn groups(&mut self) -> Vec<WeightGroup<'_>> {
        vec![WeightGroup { rate: self.rate, weights: self.network.weights().collect() }]
    }

    fn derivatives(&self, device: &Cpu, batch: &[usize]) -> Option<Derivatives> {
        let network = &self.network;
        let output =
            network.forward(device, &batch.iter().map(|&index| &*self.cases[index].parameters).collect::<Vec<_>>());
        let targets =
            batch.iter().flat_map(|&index| &self.targets[index]).zip(network.mean.iter().zip(&network.spread).cycle());
        let misses = output.as_vec().into_iter().zip(targets).map(|(given, (&target, (mean, spread)))| {
            // Huber's loss, so that a rare solution far from the rest does not spoil them.
            (given - ((f64::from(target) - mean) / spread) as f32).clamp(-0.3, 0.3)
        });
        let misses = misses.collect();
        Some(backward(device, 0.0, vec![(output, misses)]))
    }

    fn validate(&self) -> f64 {
        error_from(self.walkers, Some(self.network.export()), self.validation)
    }
}

/// Fits the network with these `hidden` layers; or else the best of none, a constant, an affine map and a small network.
pub fn fit(
    trainer: &mut Trainer,
    walkers: &Walkers,
    [cases, validation]: [&[Case]; 2],
    hidden: Option<&[usize]>,
    earlier: Option<&Network>,
) -> Option<Network> {
    let targets = targets(walkers, cases);
    let instances = instances_of(cases);
    let inputs = instances.width;
    let outputs = walkers.plan.problem.width;
    let (centre, mut spread) =
        moments(targets.iter().map(|target| target.iter().map(|&entry| f64::from(entry))), outputs);
    let least = 0.1 * mean(spread.iter().copied()) + 1e-12;
    spread.iter_mut().for_each(|spread| *spread = spread.max(least));

    let has_linear_path = has_room_for_linear_path(inputs, outputs);
    let ladder = match hidden {
        Some(widths) => vec![(widths, has_linear_path)],
        None => vec![(&[][..], false), (&[][..], has_linear_path), (&USUAL_HIDDEN[..], has_linear_path)],
    };
    let first_error = if hidden.is_some() && earlier.is_none() {
        f64::INFINITY
    } else {
        error_from(walkers, earlier.cloned(), validation)
    };
    let mut best = (earlier.cloned(), first_error);
    for (widths, linear_path) in ladder {
        let mut network = TrainedNetwork::new(
            &trainer.device,
            &instances,
            widths,
            linear_path,
            (centre.clone(), spread.clone()),
            &mut trainer.random,
        );
        network.fit_linear_path(&trainer.device, &instances, &targets);
        let work = (cases.len() * weight_count(inputs, widths, outputs, linear_path)) as f64;
        let trained =
            TrainedStart { network, rate: rate(trainer.training), walkers, cases, targets: &targets, validation };
        let epochs = (FITTING_WORK / work).min(MOST_EPOCHS);
        let session = session("fitting the start", trainer.training, cases.len(), epochs);
        // Least squares have fitted a network without hidden layers already.
        let (trained, error) =
            trainer.fit(trained, Session { updates: if widths.is_empty() { 0 } else { session.updates }, ..session });
        if error < WORTH_ITS_WEIGHTS * best.1 {
            best = (Some(trained.network.export()), error);
        }
    }
    best.0
}
