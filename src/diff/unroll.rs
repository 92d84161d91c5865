//! A fixed number of steps, recorded, and the pass back through them.
//!
//! Up to [`LANES`] instances go together and share each pass over the factors. A long unroll keeps only
//! a checkpoint for each stretch of steps, and takes the stretch again on the way back.

use super::bars::{Bars, PointBars, Seeds};
use super::gradient::{GradientAt, pull_back_curvature};
use super::prox::ProxAt;
use super::splitting::{SplittingAdjoint, SplittingRecord};
use crate::algorithm::first_order::{FirstOrder, MetricInForce, Stepper};
use crate::algorithm::linear_step::LinearStep;
use crate::algorithm::prox_gradient::GradientRecord;
use crate::algorithm::schedule::Step;
use crate::algorithm::splitting::Order;
use crate::linalg::kernels::{LANES, add_scaled};
use crate::problem::Instance;
use crate::problem::prox::prox;

/// Up to this many steps are kept whole, as are steps with learned penalties.
const KEPT_WHOLE: usize = 101;

enum Record {
    Splitting(SplittingRecord),
    Gradient(GradientRecord),
}

/// One instance on its way forward and back.
pub struct Unroll {
    pub instance: Instance,
    pub metric: MetricInForce,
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
    fn step(self, first_order: &FirstOrder, k: usize) -> Step {
        let step = first_order.bare_step(k);
        Step { momentum: if self.last_step == Some(k + 1) { 0.0 } else { step.momentum }, ..step }
    }

    fn stretch(self, first_order: &FirstOrder) -> usize {
        if self.evaluations <= KEPT_WHOLE || first_order.stage(0).is_some() {
            self.evaluations.max(1)
        } else {
            self.evaluations.isqrt()
        }
    }
}

impl Unroll {
    pub fn new(first_order: &FirstOrder) -> Self {
        let mut stepper = Stepper::new(first_order);
        let adjoint = stepper
            .splitting()
            .map(|splitting| SplittingAdjoint::new(first_order.form(), first_order.kkt(), splitting.order));
        Self {
            instance: Instance::new(first_order.structure()),
            metric: MetricInForce::new(first_order),
            stepper,
            residuals: Vec::new(),
            residual_bars: Vec::new(),
            point_bars: None,
            bars: Bars::new(first_order.form(), first_order.scheme.state_len()),
            steps: Vec::new(),
            step_bars: Vec::new(),
            records: Vec::new(),
            handed_on: Vec::new(),
            norm_inverse: Vec::new(),
            log_penalty_bar: Vec::new(),
            stage_bars: Vec::new(),
            checkpoints: Vec::new(),
            adjoint,
            log_length_bar: 0.0,
        }
    }

    /// Weighs a splitting's residual by `(ρ₀ + ρ²/ρ₀)/2`, where `inverse` is `1/ρ₀`. That counts its primal and its
    /// dual side alike, so no metric can make it look small.
    pub fn set_norm(&mut self, inverse: &[f64]) {
        inverse.clone_into(&mut self.norm_inverse);
    }

    /// Goes to the metric of evaluation `k`.
    fn enter(&mut self, first_order: &FirstOrder, k: usize) {
        self.metric.stage = first_order.stage(k).filter(|_| !self.metric.is_own);
        let penalty = &self.metric.get(first_order).penalty;
        for adjoint in self.adjoint.iter_mut() {
            let weights = adjoint.norm.iter_mut().zip(penalty).zip(&self.norm_inverse);
            weights.for_each(|((norm, penalty), inverse)| *norm = 0.5 * (1.0 / inverse + penalty * penalty * inverse));
        }
    }

    /// Moves the derivatives by the metric in force to those by the logarithms of the penalties.
    fn fold_metric_bars(&mut self, first_order: &FirstOrder) {
        let (Some(adjoint), metric) = (&mut self.adjoint, self.metric.get(first_order)) else { return };
        for (i, total) in self.log_penalty_bar.iter_mut().enumerate() {
            let [by_penalty, by_inverse, by_norm] =
                [&mut self.bars.penalty[i], &mut self.bars.inverse[i], &mut adjoint.norm_bar[i]].map(std::mem::take);
            let through_norm = self.norm_inverse.get(i).map_or(0.0, |inverse| by_norm * metric.penalty[i] * inverse);
            let bar = metric.penalty[i] * (by_penalty + through_norm) - metric.inverse[i] * by_inverse;
            *total += bar;
            self.metric.stage.into_iter().for_each(|stage| self.stage_bars[stage] += bar);
        }
    }

    /// Goes back through [`MetricInForce::next_stage`], to the metric of evaluation `k`.
    fn undo_next_stage(&mut self, first_order: &FirstOrder, k: usize) {
        let (Some(shared), true) = (&first_order.shared, k + 1 < self.steps.len() && k < self.handed_on.len()) else {
            return;
        };
        add_scaled(&mut self.bars.state, 1.0, &self.bars.plain_state);
        self.bars.plain_state.fill(0.0);
        let earlier_bar = self.undo_guess(first_order, &shared.at(Some(k)).inverse, &self.handed_on[k].clone());
        self.fold_metric_bars(first_order);
        self.enter(first_order, k);
        self.bars.inverse = earlier_bar;
    }

    /// Ends evaluation `k`, records it at `place`, and moves the state.
    fn end_step(&mut self, first_order: &FirstOrder, extent: Extent, k: usize, place: usize) {
        let problem = self.metric.step_data(first_order, &self.instance);
        let step = extent.step(first_order, k);
        let mut residual = self.stepper.end(first_order, problem, step.size).residual;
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
                record.take(own, problem, self.bars.data.is_some() && problem.form.matrices_vary());
                residual =
                    own.s.iter().zip(&own.z).zip(&adjoint.norm).map(|((s, z), norm)| norm * (s - z) * (s - z)).sum();
            }
            (Stepper::Gradient(own), Record::Gradient(record), _) => record.clone_from(&own.now),
            _ => unreachable!("records are made for their stepper"),
        }
        self.stepper.advance(step);
        if let Some(splitting) =
            self.stepper.splitting().filter(|_| self.metric.stage.is_some() && k + 1 < extent.evaluations)
        {
            self.handed_on.extend((k == self.handed_on.len()).then(|| splitting.state.clone()));
            self.metric.next_stage(first_order, &self.instance, splitting);
            self.enter(first_order, k + 1);
        }
        if k == self.steps.len() {
            self.steps.push(step);
            self.residuals.push(residual);
        }
    }

    /// All of the adjoint of evaluation `k` that comes before its linear system.
    fn begin_back(&mut self, first_order: &FirstOrder, k: usize, place: usize) -> Option<&mut LinearStep> {
        let problem = self.metric.step_data(first_order, &self.instance);
        let (record, last) = &self.records[place];
        let point = self.point_bars.as_ref().filter(|_| k + 1 == self.steps.len());
        let seeds =
            Seeds { step: self.steps[k], last, residual: self.residual_bars.get(k).copied().unwrap_or(0.0), point };
        match (record, &mut self.adjoint, first_order.composite()) {
            (Record::Splitting(record), Some(adjoint), _) => {
                self.step_bars[k] = adjoint.begin(problem, record, seeds, &mut self.bars);
                return Some(&mut adjoint.linear);
            }
            (Record::Gradient(record), _, Some(composite)) => {
                let (step_bar, log_length_bar) =
                    GradientAt { form: problem.form, data: problem.data, composite, record }
                        .pull_back(seeds, &mut self.bars);
                self.step_bars[k] = step_bar;
                self.log_length_bar += log_length_bar;
            }
            _ => unreachable!("records are made for their family"),
        }
        None
    }

    fn end_back(&mut self, first_order: &FirstOrder, k: usize, place: usize) {
        if let ((Record::Splitting(record), _), Some(adjoint)) = (&self.records[place], &mut self.adjoint) {
            let problem = self.metric.step_data(first_order, &self.instance);
            let is_seeded = self.point_bars.is_some() && k + 1 == self.steps.len();
            adjoint.end(problem, record, is_seeded, first_order.stage(0).is_none(), &mut self.bars);
        }
    }

    /// Leaves the derivative by the first state in `bars.state`.
    fn end_pass(&mut self, first_order: &FirstOrder) {
        let problem = self.metric.step_data(first_order, &self.instance);
        let bars = &mut self.bars;
        add_scaled(&mut bars.state, 1.0, &bars.plain_state);
        match (&mut bars.data, &mut self.adjoint, &self.stepper, first_order.composite()) {
            (Some(data), Some(adjoint), ..) => adjoint.settle(problem, data),
            (Some(data), _, Stepper::Gradient(own), Some(composite)) => {
                pull_back_curvature(problem.form, problem.data, composite, &own.curvature, self.log_length_bar, data)
            }
            _ => {}
        }
    }

    /// Goes on back from the first state through [`Stepper::place_at_origin`].
    pub fn undo_origin(&mut self, first_order: &FirstOrder) {
        if let (Some(Order::LinearFirst), Some(bars)) =
            (self.adjoint.as_ref().filter(|_| first_order.plain).map(|adjoint| adjoint.order), &mut self.bars.data)
        {
            first_order
                .form()
                .box_rows()
                .filter(|&row| self.instance.data.upper[row].is_finite())
                .for_each(|row| bars.upper[row] += self.bars.state[row]);
        }
    }

    /// Goes on back through [`Stepper::place_at_guess`], and leaves the derivative by the guess in `bars.state`.
    /// Returns that by `inverse`.
    pub fn undo_guess(&mut self, first_order: &FirstOrder, inverse: &[f64], guess: &[f64]) -> Vec<f64> {
        let (Some(adjoint), problem, bars) =
            (&self.adjoint, self.metric.step_data(first_order, &self.instance), &mut self.bars)
        else {
            return Vec::new();
        };
        let mut z = vec![0.0; guess.len()];
        let mut z_bar = vec![0.0; guess.len()];
        let mut inverse_bar = vec![0.0; guess.len()];
        prox(problem.form, problem.data, inverse, guess, &mut z);
        for i in 0..guess.len() {
            let t_bar = bars.state[i];
            let gain = adjoint.order.sign() / inverse[i];
            bars.inverse[i] += t_bar * gain * (guess[i] - z[i]);
            bars.state[i] = t_bar * gain * problem.metric.inverse[i];
            z_bar[i] = t_bar - bars.state[i];
            inverse_bar[i] = -bars.state[i] * (guess[i] - z[i]) / inverse[i];
        }
        ProxAt { form: problem.form, data: problem.data, inverse, v: guess, z: &z }.pull_back(
            &z_bar,
            &mut bars.state,
            &mut inverse_bar,
            bars.data.as_mut(),
        );
        inverse_bar
    }

    /// The derivative by the logarithm of each row's penalty, all of a block's on its first row. It ends the backward pass.
    pub fn log_penalty_bars(&mut self, first_order: &FirstOrder) -> Vec<f64> {
        self.fold_metric_bars(first_order);
        for block in &first_order.form().blocks {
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
    first_order: &FirstOrder,
    scratch: &mut Vec<[f64; LANES]>,
    mut begin: impl FnMut(&mut Unroll) -> Option<&mut LinearStep>,
    backwards: bool,
) {
    match first_order.shared.as_ref().filter(|_| group.len() > 1 && group.iter().all(|unroll| !unroll.metric.is_own)) {
        Some(shared) => {
            let metric = shared.at(group[0].metric.stage);
            LinearStep::apply_together(group.iter_mut().filter_map(begin), first_order.kkt(), metric, scratch);
        }
        None => group.iter_mut().for_each(|unroll| {
            begin(unroll);
            let linear = if backwards {
                unroll.adjoint.as_mut().map(|own| &mut own.linear)
            } else {
                unroll.stepper.splitting().map(|own| &mut own.linear)
            };
            linear.into_iter().for_each(|linear| linear.apply(first_order.kkt(), unroll.metric.get(first_order)));
        }),
    }
}

fn take_stretch(
    group: &mut [Unroll],
    first_order: &FirstOrder,
    extent: Extent,
    first: usize,
    scratch: &mut Vec<[f64; LANES]>,
) {
    for k in first..extent.evaluations.min(first + extent.stretch(first_order)) {
        apply(
            group,
            first_order,
            scratch,
            |unroll| unroll.stepper.begin(unroll.metric.step_data(first_order, &unroll.instance)),
            false,
        );
        group.iter_mut().for_each(|unroll| unroll.end_step(first_order, extent, k, k - first));
    }
}

/// Takes the steps of up to [`LANES`] instances, each loaded, with its metric chosen and its state placed.
pub fn forward(group: &mut [Unroll], first_order: &FirstOrder, extent: Extent) {
    for unroll in group.iter_mut() {
        unroll.stepper.start(first_order, unroll.metric.step_data(first_order, &unroll.instance));
        unroll.steps.clear();
        unroll.residuals.clear();
        unroll.checkpoints.clear();
        unroll.handed_on.clear();
        unroll.enter(first_order, 0);
    }
    let mut scratch = Vec::new();
    for first in (0..extent.evaluations).step_by(extent.stretch(first_order)) {
        if first + extent.stretch(first_order) < extent.evaluations {
            group
                .iter_mut()
                .for_each(|unroll| unroll.checkpoints.push(unroll.stepper.states().map(|state| state.clone())));
        }
        take_stretch(group, first_order, extent, first, &mut scratch);
    }
}

/// Goes back through the steps of [`forward`], from the derivatives that the caller has set.
pub fn backward(group: &mut [Unroll], first_order: &FirstOrder, extent: Extent) {
    for unroll in group.iter_mut() {
        unroll.bars.clear();
        unroll.step_bars.resize(extent.evaluations, first_order.schedule.steady);
        unroll.adjoint.iter_mut().for_each(|adjoint| adjoint.norm_bar.fill(0.0));
        unroll.log_length_bar = 0.0;
        unroll.log_penalty_bar = vec![0.0; first_order.form().prox_rows];
        unroll.stage_bars = vec![0.0; first_order.learned.penalties.len()];
    }
    let mut scratch = Vec::new();
    for first in (0..extent.evaluations).step_by(extent.stretch(first_order)).rev() {
        let end = extent.evaluations.min(first + extent.stretch(first_order));
        if end < extent.evaluations {
            for unroll in group.iter_mut() {
                unroll
                    .stepper
                    .states()
                    .into_iter()
                    .zip(unroll.checkpoints.pop().into_iter().flatten())
                    .for_each(|(state, kept)| *state = kept);
            }
            take_stretch(group, first_order, extent, first, &mut scratch);
        }
        for k in (first..end).rev() {
            group.iter_mut().for_each(|unroll| unroll.undo_next_stage(first_order, k));
            apply(group, first_order, &mut scratch, |unroll| unroll.begin_back(first_order, k, k - first), true);
            group.iter_mut().for_each(|unroll| unroll.end_back(first_order, k, k - first));
        }
    }
    group.iter_mut().for_each(|unroll| unroll.end_pass(first_order));
}
