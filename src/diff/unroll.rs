//! A fixed number of steps, recorded, and the pass back through them.
//!
//! Up to [`LANES`] instances go together and share each pass over the factors. A long unroll keeps only
//! a checkpoint for each stretch of steps, and takes the stretch again on the way back.

use super::bars::{Bars, PointBars, Seeds};
use super::gradient::{GradientAt, pull_back_curvature};
use super::prox::ProxAt;
use super::splitting::{SplittingAdjoint, SplittingRecord};
use crate::linalg::kernels::{LANES, add_scaled};
use crate::solve::family::Family;
use crate::solve::gradient::GradientRecord;
use crate::solve::instance::Instance;
use crate::solve::linear_step::LinearStep;
use crate::solve::schedule::Step;
use crate::solve::splitting::Order;
use crate::solve::stepper::Stepper;

/// Up to this many steps are kept whole, as are steps with learned penalties.
const KEPT_WHOLE: usize = 101;

enum Record {
    Splitting(SplittingRecord),
    Gradient(GradientRecord),
}

/// One instance on its way forward and back.
pub struct Unroll {
    pub instance: Instance,
    pub stepper: Stepper,
    /// The squared residual of each evaluation, in the norm of [`Self::set_norm`].
    pub residuals: Vec<f64>,
    /// The caller's derivatives by those, and by the last point.
    pub residual_bars: Vec<f64>,
    pub point_bars: Option<PointBars>,
    pub bars: Bars,
    /// The steps as they were taken, and the derivatives by them.
    pub steps: Vec<Step>,
    pub step_bars: Vec<Step>,
    /// The current stretch, each record with the last state before its momentum.
    records: Vec<(Record, Vec<f64>)>,
    /// The state after each step with a learned penalty, before it is restated in the next metric.
    handed_on: Vec<Vec<f64>>,
    /// `1/ρ₀` of the residual's norm.
    norm_inverse: Vec<f64>,
    log_penalty_bar: Vec<f64>,
    /// The derivative by the logarithm of each step's learned penalty.
    pub stage_bars: Vec<f64>,
    checkpoints: Vec<[Vec<f64>; 2]>,
    adjoint: Option<SplittingAdjoint>,
    log_length_bar: f64,
}

/// How far to unroll.
#[derive(Clone, Copy)]
pub struct Extent {
    pub evaluations: usize,
    /// The step, counted from 1, that is the solver's last and so takes no momentum.
    pub last_step: Option<usize>,
}

impl Extent {
    fn step(self, family: &Family, k: usize) -> Step {
        let step = family.bare_step(k);
        Step { momentum: if self.last_step == Some(k + 1) { 0.0 } else { step.momentum }, ..step }
    }

    fn stretch(self, family: &Family) -> usize {
        if self.evaluations <= KEPT_WHOLE || family.stage(0).is_some() {
            self.evaluations.max(1)
        } else {
            self.evaluations.isqrt()
        }
    }
}

impl Unroll {
    pub fn new(family: &Family) -> Self {
        let mut stepper = Stepper::new(family);
        let adjoint =
            stepper.splitting().map(|splitting| SplittingAdjoint::new(family.form(), family.kkt(), splitting.order));
        let (instance, bars) = (Instance::new(family), Bars::new(family.form(), family.structure.state_len()));
        let (residuals, residual_bars, point_bars, steps, step_bars, records, checkpoints, log_length_bar) =
            Default::default();
        let (handed_on, norm_inverse, log_penalty_bar, stage_bars) = Default::default();
        Self {
            handed_on,
            norm_inverse,
            log_penalty_bar,
            stage_bars,
            instance,
            stepper,
            residuals,
            residual_bars,
            point_bars,
            bars,
            steps,
            step_bars,
            records,
            checkpoints,
            adjoint,
            log_length_bar,
        }
    }

    /// Weighs a splitting's residual by `(ρ₀ + ρ²/ρ₀)/2`, where `inverse` is `1/ρ₀`. That counts its primal and its
    /// dual side alike, so no metric can make it look small.
    pub fn set_norm(&mut self, inverse: &[f64]) {
        inverse.clone_into(&mut self.norm_inverse);
    }

    /// Goes to the metric of evaluation `k`.
    fn enter(&mut self, family: &Family, k: usize) {
        self.instance.stage = family.stage(k).filter(|_| !self.instance.has_own_metric);
        let penalty = &self.instance.problem(family).metric.penalty;
        for adjoint in self.adjoint.iter_mut() {
            let weights = adjoint.norm.iter_mut().zip(penalty).zip(&self.norm_inverse);
            weights.for_each(|((norm, penalty), inverse)| *norm = 0.5 * (1.0 / inverse + penalty * penalty * inverse));
        }
    }

    /// Moves the derivatives by the metric in force to those by the logarithms of the penalties.
    fn fold_metric_bars(&mut self, family: &Family) {
        let (Some(adjoint), metric) = (&mut self.adjoint, self.instance.problem(family).metric) else { return };
        for (i, total) in self.log_penalty_bar.iter_mut().enumerate() {
            let [by_penalty, by_inverse, by_norm] =
                [&mut self.bars.penalty[i], &mut self.bars.inverse[i], &mut adjoint.norm_bar[i]].map(std::mem::take);
            let through_norm = self.norm_inverse.get(i).map_or(0.0, |inverse| by_norm * metric.penalty[i] * inverse);
            let bar = metric.penalty[i] * (by_penalty + through_norm) - metric.inverse[i] * by_inverse;
            *total += bar;
            self.instance.stage.into_iter().for_each(|stage| self.stage_bars[stage] += bar);
        }
    }

    /// Goes back through [`Instance::next_stage`], to the metric of evaluation `k`.
    fn undo_next_stage(&mut self, family: &Family, k: usize) {
        let (Some(shared), true) = (&family.shared, k + 1 < self.steps.len() && k < self.handed_on.len()) else {
            return;
        };
        add_scaled(&mut self.bars.state, 1.0, &self.bars.plain_state);
        self.bars.plain_state.fill(0.0);
        let earlier_bar = self.undo_guess(family, &shared.at(Some(k)).inverse, &self.handed_on[k].clone());
        self.fold_metric_bars(family);
        self.enter(family, k);
        self.bars.inverse = earlier_bar;
    }

    /// Ends evaluation `k`, records it at `place`, and moves the state.
    fn end_step(&mut self, family: &Family, extent: Extent, k: usize, place: usize) {
        let (problem, step) = (self.instance.problem(family), extent.step(family, k));
        let mut residual = self.stepper.end(family, problem, step.size).residual;
        if place == self.records.len() {
            let record = if let Stepper::Gradient(own) = &self.stepper {
                Record::Gradient(own.now.clone())
            } else {
                Record::Splitting(SplittingRecord::default())
            };
            self.records.push((record, Vec::new()));
        }
        let (record, last) = &mut self.records[place];
        last.clone_from(self.stepper.states()[1]);
        match (&mut self.stepper, record, &self.adjoint) {
            (Stepper::Splitting(own), Record::Splitting(record), Some(adjoint)) => {
                record.take(own, problem, self.bars.numbers.is_some() && problem.form.matrices_vary());
                residual =
                    own.s.iter().zip(&own.z).zip(&adjoint.norm).map(|((s, z), norm)| norm * (s - z) * (s - z)).sum();
            }
            (Stepper::Gradient(own), Record::Gradient(record), _) => record.clone_from(&own.now),
            _ => unreachable!("records are made for their stepper"),
        }
        self.stepper.advance_by(step);
        if let Some(splitting) =
            self.stepper.splitting().filter(|_| self.instance.stage.is_some() && k + 1 < extent.evaluations)
        {
            self.handed_on.extend((k == self.handed_on.len()).then(|| splitting.state.clone()));
            self.instance.next_stage(family, splitting);
            self.enter(family, k + 1);
        }
        if k == self.steps.len() {
            self.steps.push(step);
            self.residuals.push(residual);
        }
    }

    /// All of the adjoint of evaluation `k` that comes before its linear system.
    fn begin_back(&mut self, family: &Family, k: usize, place: usize) -> Option<&mut LinearStep> {
        let (problem, (record, last)) = (self.instance.problem(family), &self.records[place]);
        let point = self.point_bars.as_ref().filter(|_| k + 1 == self.steps.len());
        let seeds =
            Seeds { step: self.steps[k], last, residual: self.residual_bars.get(k).copied().unwrap_or(0.0), point };
        match (record, &mut self.adjoint, family.structure.kind.plan()) {
            (Record::Splitting(record), Some(adjoint), _) => {
                self.step_bars[k] = adjoint.begin(problem, record, seeds, &mut self.bars);
                return Some(&mut adjoint.linear);
            }
            (Record::Gradient(record), _, Some(plan)) => {
                let (step_bar, log_length_bar) =
                    GradientAt { form: problem.form, numbers: problem.numbers, plan, record }
                        .pull_back(seeds, &mut self.bars);
                self.step_bars[k] = step_bar;
                self.log_length_bar += log_length_bar;
            }
            _ => unreachable!("records are made for their family"),
        }
        None
    }

    fn end_back(&mut self, family: &Family, k: usize, place: usize) {
        if let ((Record::Splitting(record), _), Some(adjoint)) = (&self.records[place], &mut self.adjoint) {
            let (problem, is_seeded) =
                (self.instance.problem(family), self.point_bars.is_some() && k + 1 == self.steps.len());
            adjoint.end(problem, record, is_seeded, family.stage(0).is_none(), &mut self.bars);
        }
    }

    /// Leaves the derivative by the first state in `bars.state`.
    fn end_pass(&mut self, family: &Family) {
        let (problem, bars) = (self.instance.problem(family), &mut self.bars);
        add_scaled(&mut bars.state, 1.0, &bars.plain_state);
        match (&mut bars.numbers, &mut self.adjoint, &self.stepper, family.structure.kind.plan()) {
            (Some(numbers), Some(adjoint), ..) => adjoint.settle(problem, numbers),
            (Some(numbers), _, Stepper::Gradient(own), Some(plan)) => {
                pull_back_curvature(problem.form, problem.numbers, plan, &own.curvature, self.log_length_bar, numbers)
            }
            _ => {}
        }
    }

    /// Goes on back from the first state through [`Stepper::place_at_origin`].
    pub fn undo_origin(&mut self, family: &Family) {
        if let (Some(Order::LinearFirst), Some(bars)) =
            (self.adjoint.as_ref().filter(|_| family.plain).map(|adjoint| adjoint.order), &mut self.bars.numbers)
        {
            family
                .form()
                .box_rows()
                .filter(|&row| self.instance.numbers.upper[row].is_finite())
                .for_each(|row| bars.upper[row] += self.bars.state[row]);
        }
    }

    /// Goes on back through [`Stepper::place_at_guess`], and leaves the derivative by the guess in `bars.state`.
    /// Returns that by `inverse`.
    pub fn undo_guess(&mut self, family: &Family, inverse: &[f64], guess: &[f64]) -> Vec<f64> {
        let (Some(adjoint), problem, bars) = (&self.adjoint, self.instance.problem(family), &mut self.bars) else {
            return Vec::new();
        };
        let [mut z, mut z_bar, mut inverse_bar] = [0; 3].map(|_| vec![0.0; guess.len()]);
        crate::solve::splitting::prox(problem.form, problem.numbers, inverse, guess, &mut z);
        for i in 0..guess.len() {
            let (t_bar, gain) = (bars.state[i], adjoint.order.sign() / inverse[i]);
            bars.inverse[i] += t_bar * gain * (guess[i] - z[i]);
            bars.state[i] = t_bar * gain * problem.metric.inverse[i];
            z_bar[i] = t_bar - bars.state[i];
            inverse_bar[i] = -bars.state[i] * (guess[i] - z[i]) / inverse[i];
        }
        ProxAt { form: problem.form, numbers: problem.numbers, inverse, v: guess, z: &z }.pull_back(
            &z_bar,
            &mut bars.state,
            &mut inverse_bar,
            bars.numbers.as_mut(),
        );
        inverse_bar
    }

    /// The derivative by the logarithm of each row's penalty, all of a block's on its first row. It ends the backward pass.
    pub fn log_penalty_bars(&mut self, family: &Family) -> Vec<f64> {
        self.fold_metric_bars(family);
        for block in &family.form().blocks {
            let rows = &mut self.log_penalty_bar[block.rows.clone()];
            let total = rows.iter().sum();
            rows.fill(0.0);
            rows[0] = total;
        }
        std::mem::take(&mut self.log_penalty_bar)
    }
}

/// Applies the linear system of each unroll that `begin` gives one for.
fn apply(
    group: &mut [Unroll],
    family: &Family,
    scratch: &mut Vec<[f64; LANES]>,
    mut begin: impl FnMut(&mut Unroll) -> Option<&mut LinearStep>,
    backwards: bool,
) {
    match family
        .shared
        .as_ref()
        .filter(|_| group.len() > 1 && group.iter().all(|unroll| !unroll.instance.has_own_metric))
    {
        Some(shared) => {
            let metric = shared.at(group[0].instance.stage);
            LinearStep::apply_together(group.iter_mut().filter_map(begin), family.kkt(), metric, scratch);
        }
        None => group.iter_mut().for_each(|unroll| {
            begin(unroll);
            let linear = if backwards {
                unroll.adjoint.as_mut().map(|own| &mut own.linear)
            } else {
                unroll.stepper.splitting().map(|own| &mut own.linear)
            };
            linear.into_iter().for_each(|linear| linear.apply(family.kkt(), unroll.instance.problem(family).metric));
        }),
    }
}

fn take_stretch(group: &mut [Unroll], family: &Family, extent: Extent, first: usize, scratch: &mut Vec<[f64; LANES]>) {
    for k in first..extent.evaluations.min(first + extent.stretch(family)) {
        apply(group, family, scratch, |unroll| unroll.stepper.begin(unroll.instance.problem(family)), false);
        group.iter_mut().for_each(|unroll| unroll.end_step(family, extent, k, k - first));
    }
}

/// Takes the steps of up to [`LANES`] instances, each loaded, with its metric chosen and its state placed.
pub fn forward(group: &mut [Unroll], family: &Family, extent: Extent) {
    for unroll in group.iter_mut() {
        unroll.stepper.start(family, unroll.instance.problem(family));
        unroll.steps.clear();
        unroll.residuals.clear();
        unroll.checkpoints.clear();
        unroll.handed_on.clear();
        unroll.enter(family, 0);
    }
    let mut scratch = Vec::new();
    for first in (0..extent.evaluations).step_by(extent.stretch(family)) {
        if first + extent.stretch(family) < extent.evaluations {
            group
                .iter_mut()
                .for_each(|unroll| unroll.checkpoints.push(unroll.stepper.states().map(|state| state.clone())));
        }
        take_stretch(group, family, extent, first, &mut scratch);
    }
}

/// Goes back through the steps of [`forward`], from the derivatives that the caller has set.
pub fn backward(group: &mut [Unroll], family: &Family, extent: Extent) {
    for unroll in group.iter_mut() {
        unroll.bars.clear();
        unroll.step_bars.resize(extent.evaluations, family.schedule.steady);
        unroll.adjoint.iter_mut().for_each(|adjoint| adjoint.norm_bar.fill(0.0));
        unroll.log_length_bar = 0.0;
        (unroll.log_penalty_bar, unroll.stage_bars) =
            (vec![0.0; family.form().prox_rows], vec![0.0; family.learned.penalties.len()]);
    }
    let mut scratch = Vec::new();
    for first in (0..extent.evaluations).step_by(extent.stretch(family)).rev() {
        let end = extent.evaluations.min(first + extent.stretch(family));
        if end < extent.evaluations {
            for unroll in group.iter_mut() {
                unroll
                    .stepper
                    .states()
                    .into_iter()
                    .zip(unroll.checkpoints.pop().into_iter().flatten())
                    .for_each(|(state, kept)| *state = kept);
            }
            take_stretch(group, family, extent, first, &mut scratch);
        }
        for k in (first..end).rev() {
            group.iter_mut().for_each(|unroll| unroll.undo_next_stage(family, k));
            apply(group, family, &mut scratch, |unroll| unroll.begin_back(family, k, k - first), true);
            group.iter_mut().for_each(|unroll| unroll.end_back(family, k, k - first));
        }
    }
    group.iter_mut().for_each(|unroll| unroll.end_pass(family));
}
