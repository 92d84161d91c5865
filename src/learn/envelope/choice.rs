//! Chooses the inputs and each part's network, by the gap that they leave on instances that they were not fitted to.

use std::sync::Arc;

use super::parts::datasets;
use super::samples::Dataset;
use super::{Solved, fit, icnn, pooled, with_surrogate};
use crate::algorithm::envelope::Surrogate;
use crate::compile::{Envelope, Inputs, Part, Stages};
use crate::error::Result;
use crate::learn::settings::{Training, Watch};
use crate::learn::trainer::Trainer;
use crate::plan::plan_envelope;
use crate::solve::setup::Setup;

/// Networks are compared where their iteration has ended, at this residual.
const SETTLED: f64 = 1e-5;
/// With a mean gap as small as this, nothing dearer is tried.
const SUFFICIENT_GAP: f64 = 5e-5;
/// The same for the softplus layers, whose solves take many times as long.
const SOFTPLUS_GAP: f64 = 2e-4;
/// What is dearer must leave no more than this share of the gap.
const WORTHWHILE: f64 = 0.7;

/// A kind of network.
struct Kind {
    /// Names its stream of random numbers.
    purpose: &'static str,
    /// Takes a share of the usual updates.
    fit: fn(&Dataset, f64, &mut Trainer) -> Part,
    /// Parts that together [cost](Dataset::cost) more get fewer updates, which bounds the training time.
    budget: f64,
}

const SPLINES: Kind = Kind { purpose: "ridges", fit: fit::fit, budget: 8.0 };
/// The networks that couple their inputs, from the cheaper to the dearer, each with the gap above which it is tried.
const RIVALS: [(Kind, f64); 2] = [
    (Kind { purpose: "pooled", fit: pooled::fit, budget: 15.0 }, SUFFICIENT_GAP),
    (Kind { purpose: "softplus", fit: icnn::fit, budget: 3.0 }, SOFTPLUS_GAP),
];

pub(super) struct Search<'a> {
    pub untrained: &'a Setup,
    pub pool: &'a Solved,
    pub validation: &'a Solved,
    pub split: Option<bool>,
    pub training: &'a Training,
}

/// Networks, with their mean gap on the validation instances.
struct Candidate {
    surrogate: Surrogate,
    gap: f64,
}

impl Candidate {
    fn parts(&self) -> &[Part] {
        &self.surrogate.envelope.parts
    }

    fn description(&self) -> String {
        let mut kinds: Vec<&str> = self.parts().iter().map(|part| part.net.name()).collect();
        kinds.sort_unstable();
        kinds.dedup();
        let inputs = if self.surrogate.envelope.stages.taken == Inputs::Apart { " on those inputs" } else { "" };
        kinds.join(" and ") + inputs
    }

    fn guarantee(&self) -> String {
        let bound = self.parts().iter().map(|part| part.net.lipschitz()).fold(0.0, f64::max);
        format!("the network is convex, and its gradient's Lipschitz constant is at most {bound:.4} times the penalty")
    }
}

impl Search<'_> {
    /// Returns the best, not yet calibrated, with notes on its bound and on what it was chosen from.
    pub fn run(&self, stages: Stages, watch: &mut Watch) -> Result<(Surrogate, Vec<String>)> {
        let (mut best, tried) = self.choose_networks(stages, watch)?;
        let mut clauses = vec![format!("on validation instances, the mean gap was {tried}")];
        let mut had_choice = best.parts().iter().any(|part| part.penalty.len() > 1);
        let apart = (best.gap > SUFFICIENT_GAP && !watch.is_interrupted).then(|| Stages::apart(&self.untrained.model));
        // The first networks stand if exact ADMM gives this form no samples.
        if let Some(Ok((rival, tried))) = apart.flatten().map(|stages| self.choose_networks(stages, watch)) {
            clauses.push(format!("with each function's arguments as inputs of their own, it was {tried}"));
            had_choice = true;
            if rival.gap < WORTHWHILE * best.gap {
                best = rival;
            }
        }
        clauses.push(format!("it keeps {}", best.description()));
        let choice = had_choice.then(|| clauses.join("; "));
        let notes = [best.guarantee()].into_iter().chain(choice).collect();
        Ok((best.surrogate, notes))
    }

    /// Returns the best networks, and the gap of each kind in words.
    fn choose_networks(&self, stages: Stages, watch: &mut Watch) -> Result<(Candidate, String)> {
        let Self { untrained, pool, training, .. } = *self;
        let stages = Arc::new(stages);
        let datasets = datasets(&untrained.model, &stages, &pool.instances, pool.typical_size(), training, watch)?;
        // Splines can be any envelope of one input.
        let coupled: Vec<usize> = (0..datasets.len()).filter(|&index| datasets[index].inputs() > 1).collect();
        let cost: f64 = coupled.iter().map(|&index| datasets[index].cost()).sum();
        let fit = |kind: &Kind, index: usize, watch: &mut Watch| {
            let mut trainer = Trainer::new(&format!("{} {index}", kind.purpose), training, watch);
            (kind.fit)(&datasets[index], (kind.budget / cost).min(1.0), &mut trainer)
        };
        let mut best = self.judge(&stages, (0..datasets.len()).map(|index| fit(&SPLINES, index, watch)).collect())?;
        let in_words =
            |own: &Candidate, index: usize| format!("{:.1e} with {}", own.gap, own.parts()[index].net.name());
        let mut tried = vec![in_words(&best, 0)];
        for (kind, sufficient_gap) in &RIVALS {
            if coupled.is_empty() || best.gap <= *sufficient_gap || watch.is_interrupted {
                break;
            }
            let mut parts = best.parts().to_vec();
            coupled.iter().for_each(|&index| parts[index] = fit(kind, index, watch));
            watch.tell("choosing the networks", 0.0, None);
            let rival = self.judge(&stages, parts)?;
            tried.push(in_words(&rival, coupled[0]));
            best = self.best_mixture(best, rival, &coupled)?;
        }
        Ok((best, tried.join(", ")))
    }

    /// One part's error hides another's gain, so the two meet whole before the winner tries each part of the loser.
    fn best_mixture(&self, holder: Candidate, rival: Candidate, coupled: &[usize]) -> Result<Candidate> {
        let [mut best, loser] = if rival.gap < WORTHWHILE * holder.gap { [rival, holder] } else { [holder, rival] };
        for &index in coupled.iter().filter(|_| coupled.len() > 1) {
            let mut parts = best.parts().to_vec();
            parts[index] = loser.parts()[index].clone();
            let mixed = self.judge(&best.surrogate.envelope.stages, parts)?;
            if mixed.gap < WORTHWHILE * best.gap {
                best = mixed;
            }
        }
        Ok(best)
    }

    fn judge(&self, stages: &Arc<Stages>, parts: Vec<Part>) -> Result<Candidate> {
        let envelope = Arc::new(Envelope::new(stages.clone(), parts, self.pool.typical_size()));
        let mut surrogate = plan_envelope(&self.untrained.model, envelope, self.untrained.structure())?;
        surrogate.is_split = self.split.unwrap_or(true);
        let [gap, _] = self.validation.measure(&with_surrogate(self.untrained, &surrogate, 0.0)?, SETTLED)?;
        Ok(Candidate { surrogate, gap })
    }
}
