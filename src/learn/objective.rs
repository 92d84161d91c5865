//! The loss of a batch and its derivatives: the unrolled steps as one operation on the tape.

use crate::problem::prox::prox;
use std::sync::{Arc, Mutex};

use dfdx::prelude::Cpu;
use rayon::prelude::*;

use super::aim::{Aim, FLOOR};
use super::network::TrainedNetwork;
use super::parts::Parts;
use super::pool::Pool;
use super::settings::Loss;
use super::tape;
use super::tape::{Derivatives, Taped};
use crate::algorithm::first_order::{FirstOrder, Learned, LearnedMetric, Scheme, Stepper, Use};
use crate::algorithm::schedule::Step;
use crate::diff::bars::PointBars;
use crate::diff::unroll;
use crate::diff::unroll::{Extent, Unroll};
use crate::linalg::kernels::LANES;
use crate::model::Recipe;
use crate::problem::point::Point;

/// One instance's loss, and its derivatives if they were asked for.
#[derive(Default)]
pub struct Outcome {
    pub loss: f64,
    /// The first and last residuals, and the stopping test's error at the last.
    pub residuals: [f64; 2],
    pub error: f64,
    guess_bar: Vec<f64>,
    log_penalty_bar: Vec<f64>,
    step_bars: Vec<Step>,
    stage_bars: Vec<f64>,
}

impl Outcome {
    fn scale_derivatives(&mut self, factor: f64) {
        let steps = self.step_bars.iter_mut().flat_map(|bar| [&mut bar.size, &mut bar.momentum]);
        self.guess_bar
            .iter_mut()
            .chain(&mut self.log_penalty_bar)
            .chain(&mut self.stage_bars)
            .chain(steps)
            .for_each(|bar| *bar *= factor);
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Want {
    Loss,
    Derivatives,
    Errors,
}

pub struct Objective<'a> {
    pub device: &'a Cpu,
    pub scheme: &'a Arc<Scheme>,
    pub recipe: &'a Recipe,
    /// Working memory, kept from batch to batch.
    pub idle: Mutex<Vec<Vec<Unroll>>>,
}

/// The inputs of the unrolled steps, for each instance of a batch.
struct Batch<'a> {
    first_order: FirstOrder,
    parts: &'a Parts,
    aim: Aim,
    want: Want,
    pool: &'a Pool,
    indices: &'a [usize],
    guesses: Vec<f64>,
    raw_penalties: Vec<f32>,
}

impl Objective<'_> {
    /// The outcome of each instance, and the derivatives of their mean loss by all weights if wanted.
    pub fn evaluate(
        &self,
        parts: &Parts,
        aim: Aim,
        pool: &Pool,
        indices: &[usize],
        want: Want,
    ) -> (Vec<Outcome>, Option<Derivatives>) {
        let parameters: Vec<&[f64]> = indices.iter().map(|&index| pool.instances.get(index)).collect();
        let start = parts.start.as_ref().map(|network| (network, network.forward(self.device, &parameters)));
        let units = |network: &TrainedNetwork| {
            network.mean.iter().copied().zip(network.spread.iter().copied()).collect::<Vec<_>>()
        };
        let guesses: Vec<f64> = start
            .iter()
            .flat_map(|(network, out)| out.as_vec().into_iter().zip(units(network).into_iter().cycle()))
            .map(|(out, (mean, spread))| mean + spread * f64::from(out))
            .collect();
        let metric_network =
            parts.metric.as_ref().and_then(|part| part.network.as_ref()).filter(|_| aim.loss != Loss::Regression);
        let raw: Option<Taped> = metric_network.map(|network| network.forward(self.device, &parameters));
        let raw_penalties: Vec<f32> = raw.iter().flat_map(Taped::as_vec).collect();

        let mut outcomes: Vec<Outcome> = if aim.loss == Loss::Regression {
            let weights: Vec<f64> = (0..self.scheme.state_len())
                .map(|i| if self.scheme.kind.composite().is_some() { 1.0 } else { 1.0 / parts.inverse[i] })
                .collect();
            guesses
                .chunks(weights.len())
                .zip(indices)
                .map(|(guess, &index)| regress(guess, &pool.targets[index], &weights))
                .collect()
        } else {
            let learned = Learned {
                steps: parts.steps,
                metric: parts.metric.as_ref().map(|part| part.export_shared()),
                schedule: parts.export_schedule(),
                penalties: parts.export_penalties(),
                ..Learned::default()
            };
            let steps = if raw.is_some() { 0 } else { 2 * indices.len() * aim.horizon };
            let first_order = FirstOrder::new(self.scheme.clone(), self.recipe, learned, Use::Training(steps as f64));
            let batch =
                Batch { first_order, parts, aim, want, pool, indices, guesses, raw_penalties: raw_penalties.clone() };
            let size = if batch.first_order.shared.is_some() { LANES } else { 1 };
            (0..indices.len().div_ceil(size))
                .into_par_iter()
                .flat_map_iter(|k| self.unroll(&batch, k * size..indices.len().min((k + 1) * size)))
                .collect()
        };
        if want != Want::Derivatives {
            return (outcomes, None);
        }

        let loss = aim.of_batch(&losses(&outcomes));
        for outcome in outcomes.iter_mut().filter(|_| aim.emphasis > 0.0) {
            outcome.scale_derivatives(libm::exp(aim.emphasis * (outcome.loss - loss)));
        }
        // An instance whose steps overflowed teaches nothing.
        let share = |value: f64| if value.is_finite() { (value / indices.len() as f64) as f32 } else { 0.0 };
        let mut inputs = Vec::new();
        if let Some((network, out)) = start {
            inputs.push((
                out,
                outcomes
                    .iter()
                    .flat_map(|outcome| outcome.guess_bar.iter().zip(&network.spread))
                    .map(|(bar, spread)| share(bar * spread))
                    .collect(),
            ));
        }
        if let Some(raw) = raw {
            let bars = outcomes.iter().flat_map(|outcome| &outcome.log_penalty_bar);
            inputs.push((
                raw,
                bars.zip(&raw_penalties).map(|(bar, &raw)| share(bar * LearnedMetric::factor(raw.into()).1)).collect(),
            ));
        }
        let total = |bar: &dyn Fn(&Outcome) -> f64| outcomes.iter().map(|outcome| share(bar(outcome))).sum::<f32>();
        if let Some(part) = parts.metric.as_ref().filter(|_| aim.loss != Loss::Regression) {
            let slopes = part.shared.values().into_iter().map(|raw| LearnedMetric::factor(raw).1);
            inputs.push((
                part.shared.taped(),
                slopes.enumerate().map(|(i, slope)| total(&|outcome| slope * outcome.log_penalty_bar[i])).collect(),
            ));
        }
        if let Some(weight) = parts.schedule.as_ref().filter(|_| aim.loss != Loss::Regression) {
            let by_step = |(k, step): (usize, Step)| {
                let bar = move |outcome: &Outcome| {
                    outcome.step_bars.get(k).copied().unwrap_or(Step { size: 0.0, momentum: 0.0 })
                };
                [total(&|outcome| step.size * bar(outcome).size), total(&|outcome| bar(outcome).momentum)]
            };
            inputs.push((weight.taped(), parts.export_schedule().into_iter().enumerate().flat_map(by_step).collect()));
        }
        if let Some(weight) = parts.penalties.as_ref().filter(|_| aim.loss != Loss::Regression) {
            let slopes = weight.values().into_iter().map(|raw| LearnedMetric::factor(raw).1);
            inputs.push((
                weight.taped(),
                slopes.enumerate().map(|(k, slope)| total(&|outcome| slope * outcome.stage_bars[k])).collect(),
            ));
        }
        let derivatives = tape::backward(self.device, loss, inputs);
        (outcomes, Some(derivatives))
    }

    /// On a whole pool, taken in pieces.
    pub fn mean_loss(&self, parts: &Parts, aim: Aim, pool: &Pool) -> f64 {
        let all: Vec<usize> = (0..pool.len()).collect();
        let of_piece = |piece: &[usize]| {
            piece.len() as f64 * aim.of_batch(&losses(&self.evaluate(parts, aim, pool, piece, Want::Loss).0))
        };
        all.chunks(256).map(of_piece).sum::<f64>() / all.len() as f64
    }

    /// Some instances of a batch, together in lanes.
    fn unroll(&self, batch: &Batch, members: std::ops::Range<usize>) -> Vec<Outcome> {
        let first_order = &batch.first_order;
        let extent = Extent { evaluations: batch.aim.horizon, last_step: None };
        let mut owned = self.idle.lock().ok().and_then(|mut idle| idle.pop()).unwrap_or_default();
        while owned.len() < members.len() {
            owned.push(Unroll::new(first_order));
        }
        let group = &mut owned[..members.len()];
        group.iter_mut().zip(members.clone()).for_each(|(unroll, member)| batch.place(unroll, member));
        unroll::forward(group, first_order, extent);
        let mut outcomes: Vec<Outcome> =
            group.iter_mut().zip(members.clone()).map(|(unroll, member)| batch.judge(unroll, member)).collect();
        if batch.want == Want::Derivatives {
            unroll::backward(group, first_order, extent);
            for ((unroll, outcome), member) in group.iter_mut().zip(&mut outcomes).zip(members) {
                if batch.parts.start.is_some() {
                    unroll.undo_guess(first_order, &batch.parts.inverse, batch.guess(member));
                    outcome.guess_bar.clone_from(&unroll.bars.state);
                }
                outcome.log_penalty_bar = unroll.log_penalty_bars(first_order);
                outcome.stage_bars.clone_from(&unroll.stage_bars);
                outcome.step_bars.clone_from(&unroll.step_bars);
            }
        }
        self.idle.lock().into_iter().for_each(|mut idle| idle.push(std::mem::take(&mut owned)));
        outcomes
    }
}

pub fn losses(outcomes: &[Outcome]) -> Vec<f64> {
    outcomes.iter().map(|outcome| outcome.loss).collect()
}

/// The weighted distance of a guess to its target. It is not squared, so that rare instances do not rule the fit.
fn regress(guess: &[f64], target: &[f32], weights: &[f64]) -> Outcome {
    let mut guess_bar: Vec<f64> = guess.iter().zip(target).map(|(guess, &target)| guess - f64::from(target)).collect();
    let loss = guess_bar.iter().zip(weights).map(|(miss, weight)| weight * miss * miss).sum::<f64>().sqrt();
    guess_bar.iter_mut().zip(weights).for_each(|(bar, weight)| *bar *= weight / loss);
    Outcome { loss, guess_bar, ..Outcome::default() }
}

impl Batch<'_> {
    fn guess(&self, member: usize) -> &[f64] {
        &self.guesses[member * self.first_order.scheme.state_len()..][..self.first_order.scheme.state_len()]
    }

    fn place(&self, unroll: &mut Unroll, member: usize) {
        let first_order = &self.first_order;
        let parameters = self.pool.instances.get(self.indices[member]);
        let rows = self.parts.inverse.len();
        // Every instance of a pool has been loaded before. A metric that cannot be factored shows in the loss.
        let _ = unroll.instance.load(parameters);
        match (&first_order.learned.metric, self.raw_penalties.get(member * rows..(member + 1) * rows)) {
            (Some(metric), Some(raw)) => unroll.metric.change(first_order, &unroll.instance, |_, penalty| {
                penalty.iter_mut().zip(raw).for_each(|(penalty, &raw)| *penalty = raw.into());
                metric.apply(first_order.form(), penalty);
            }),
            _ => unroll.metric.begin(first_order, &unroll.instance),
        };
        let problem = unroll.metric.step_data(first_order, &unroll.instance);
        match self.parts.start {
            Some(_) => unroll
                .stepper
                .place_at_guess(problem, &self.parts.inverse, |guess| guess.copy_from_slice(self.guess(member))),
            None => unroll.stepper.place_at_origin(first_order, problem),
        }
        unroll.set_norm(&self.parts.inverse);
    }

    /// The loss after the forward pass. Sets the derivatives that the backward pass starts from.
    fn judge(&self, unroll: &mut Unroll, member: usize) -> Outcome {
        let first_order = &self.first_order;
        let form = self.first_order.form();
        let mut outcome =
            Outcome { residuals: [0, self.aim.horizon - 1].map(|k| unroll.residuals[k].sqrt()), ..Outcome::default() };
        if self.want == Want::Errors {
            let mut point = Point::new(form);
            unroll.stepper.candidate(first_order, unroll.metric.step_data(first_order, &unroll.instance), &mut point);
            let error = point.assess(unroll.instance.problem()).error();
            outcome.error =
                form.envelope.as_ref().map_or(error, |envelope| envelope.error(outcome.residuals[1].powi(2)));
        }
        (unroll.point_bars, outcome.loss) = match self.aim.loss {
            Loss::Distance => {
                unroll.residual_bars.clear();
                let (bars, loss) = self.distance(unroll, member);
                (Some(bars), loss)
            }
            _ => (None, self.aim.of_residuals(&unroll.residuals, &mut unroll.residual_bars)),
        };
        outcome
    }

    /// The logarithm of the distance to the solution: of the variables for gradient steps, else of the prox's output.
    fn distance(&self, unroll: &Unroll, member: usize) -> (PointBars, f64) {
        let form = self.first_order.form();
        let inverse = &self.parts.inverse;
        let mut bars = PointBars::new(form);
        let target = self.pool.targets[self.indices[member]].iter().map(|&value| f64::from(value)).collect::<Vec<_>>();
        let (bar, squared) = match &unroll.stepper {
            Stepper::Gradient(own) => {
                bars.x.iter_mut().zip(&own.now.x).zip(&target).for_each(|((miss, x), target)| *miss = x - target);
                let squared = bars.x.iter().map(|miss| miss * miss).sum::<f64>();
                (&mut bars.x, squared)
            }
            Stepper::Splitting(own) => {
                prox(form, &unroll.instance.data, inverse, &target, &mut bars.z);
                bars.z
                    .iter_mut()
                    .zip(&own.z)
                    .zip(inverse)
                    .for_each(|((miss, z), inverse)| *miss = (z - *miss) / inverse);
                let squared = bars.z.iter().zip(inverse).map(|(miss, inverse)| miss * miss * inverse).sum::<f64>();
                (&mut bars.z, squared)
            }
        };
        let squared = squared + (FLOOR * self.aim.threshold).powi(2);
        bar.iter_mut().for_each(|bar| *bar /= squared);
        (bars, 0.5 * libm::log(squared))
    }
}
