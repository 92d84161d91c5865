//! The predictor-corrector iteration. A function here fails only if all lanes do. One that fails alone goes on with NaN.

use std::sync::Arc;

use super::change::{Change, Refinement, Shares};
use super::cone::Phase;
use super::cones::groups;
use super::group::Cones;
use super::guess::Margins;
use super::pairs::Pairs;
use super::schedule::Step;
use super::smooth::{Smooth, place_rows};
use super::thinning::thin;
use crate::algorithm::pivoting::is_piecewise_linear;
use crate::algorithm::regularised::{Regularised, compliance_of};
use crate::compile::Form;
use crate::kkt::{Blocks, Kkt};
use crate::linalg::Lane;
use crate::problem::point::Point;
use crate::problem::{LaneProblem, Problem};

/// Mehrotra's `σ` is the cube of the share of the products that the predictor leaves, taken as at least this. With cones it is
/// the square, since their steps are short unless they stay near the central path.
const LEAST_SHARE: f64 = 1e-3;
/// The equalities' shifts are cut by this factor, at most so often, while they leave more than this share of a residual
/// that is above this share of the equalities' size.
const SHIFT_CUT: f64 = 0.01;
const MOST_CUTS: f64 = 3.0;
const SHARE_LEFT: f64 = 0.01;
const ROUNDING: f64 = 1e-10;

#[derive(Clone, Copy, PartialEq)]
pub enum Care {
    /// Each direction is what the factorisation gives, with as little regularisation as will factor.
    Quick,

    /// More regularisation keeps the factorisation accurate, and refinement undoes it.
    Careful,
}

pub struct Iterate<T> {
    pub(super) kkt: Arc<Kkt>,
    pub(super) system: Regularised<T>,
    pub care: Care,
    /// 1 where a quick step gets one round of refinement, and else 0.
    pub refines: T,
    /// How often the equalities' shifts were cut.
    pub(super) cuts: T,
    /// No step has yet brought the equalities to hold.
    pub(super) is_fresh: bool,

    pub x: Vec<T>,
    /// `Ax + b`
    pub(super) s: Vec<T>,
    /// `ŷ` on the prox rows, and the equalities' own multipliers.
    pub y: Vec<T>,
    /// `Px + q`
    pub(super) gradient: Vec<T>,
    pub(super) direction: Change<T>,
    /// Of each inequality that the system keeps: the multiplier `y₀` that the last direction led to, and `D⁻¹ (ŷ − y₀)`.
    pub(super) kept_multipliers: Vec<T>,
    kept_excess: Vec<T>,

    /// `D` on its diagonal, and off it within small blocks.
    pub(super) weights: Vec<T>,
    pub(super) couplings: Vec<T>,
    pub(super) pairs: Pairs<T>,
    pub(super) smooth: Smooth<T>,
    pub(super) cones: Vec<Box<dyn Cones<T>>>,
    /// The group of each block.
    group_of: Vec<usize>,

    /// How the present step is taken.
    step: Step,
    pub(super) margins: Margins<T>,
    pub(super) refinement: Refinement<T>,
    /// At least as long as the system.
    pub(super) buffer: Vec<T>,
}

impl<T: Lane> Iterate<T> {
    pub fn new(form: &Form, kkt: &Arc<Kkt>) -> Self {
        let (cones, group_of) = groups(form);
        Self {
            kkt: kkt.clone(),
            system: Regularised::new(kkt),
            care: Care::Quick,
            refines: T::zero(),
            cuts: T::zero(),
            is_fresh: true,
            x: T::zeros(form.width),
            s: T::zeros(form.rows()),
            y: T::zeros(form.rows()),
            gradient: T::zeros(form.width),
            direction: Change::new(form, kkt),
            kept_multipliers: T::zeros(kkt.kept_rows().0.len()),
            kept_excess: T::zeros(kkt.kept_rows().0.len()),
            weights: T::zeros(form.prox_rows),
            couplings: T::zeros(kkt.couplings()),
            pairs: Pairs::new(form),
            smooth: Smooth::new(form),
            cones,
            group_of,
            step: Step::CLASSICAL,
            margins: Margins::new(form.prox_rows),
            refinement: Refinement::new(form, kkt),
            buffer: T::zeros(kkt.buffer_len()),
        }
    }

    /// Takes the entries of `A`, once for as long as they stay the same.
    pub fn load(&mut self, problem: &LaneProblem<T>) {
        self.kkt.load(&mut self.system.factor, problem.matrix);
    }

    /// Takes one step, and returns `1 − α(1 − σ)`, the share of the gap that it is expected to leave. The products are not
    /// led to a sum below `least_complementarity`.
    pub fn step(&mut self, problem: &LaneProblem<T>, step: Step, least_complementarity: T) -> Option<T> {
        self.step = step;
        self.update_scaling(problem)?;
        if step.thinning > 0.0 {
            thin(&self.kkt, problem, step.thinning, &mut self.weights);
        }
        self.factor(problem)?;
        let predicted = self.find_direction(problem, Phase::Predictor);
        if !self.has_barrier() {
            return self.step_without_barrier(problem, predicted.least());
        }
        let (sigma, target) = self.centre(predicted, least_complementarity);
        let mut longest = predicted;
        for _ in 0..step.correctors {
            let share = longest.least().map(|length| length.min(1.0).powf(step.damping));
            longest = self.find_direction(problem, Phase::Corrector { target, share });
        }
        self.advance(problem, longest).map(|share| T::one() - share * (T::one() - sigma))
    }

    pub(super) fn has_barrier(&self) -> bool {
        self.pairs.len() > 0 || !self.cones.is_empty()
    }

    /// Finds `D` at the present point.
    fn update_scaling(&mut self, problem: &LaneProblem<T>) -> Option<()> {
        self.smooth.expand(problem);
        self.weights[..problem.form.scalar_rows].copy_from_slice(&self.smooth.curvature);
        self.pairs.add_weights(&mut self.weights);
        self.cones.iter_mut().try_for_each(|cones| cones.update_scaling(&mut self.weights, &mut self.couplings))
    }

    fn factor(&mut self, problem: &LaneProblem<T>) -> Option<()> {
        let product = &mut |block: usize, v: &[T], out: &mut [T]| self.cones[self.group_of[block]].weigh_alone(v, out);
        self.system.factor(&self.kkt, problem, &self.weights, Some(Blocks { couplings: &self.couplings, product }))
    }

    /// Solves for a direction, and returns the share of it that reaches the boundary.
    fn find_direction(&mut self, problem: &LaneProblem<T>, phase: Phase<T>) -> Shares<T> {
        self.estimate_multipliers(phase);
        self.solve(problem);
        if self.care == Care::Careful
            || (matches!(phase, Phase::Corrector { .. }) && self.refines.any(|refines| refines > 0.0))
        {
            self.refine(problem);
        }
        T::add_scaled(&mut self.kept_multipliers, T::one(), &self.direction.dy);
        self.step_length(problem.form)
    }

    fn estimate_multipliers(&mut self, phase: Phase<T>) {
        self.smooth.estimate_multipliers(&self.s, &mut self.y);
        self.pairs.add_estimates(&self.s, phase, &mut self.y);
        self.cones.iter_mut().for_each(|cones| cones.estimate_multipliers(&self.s, phase, &mut self.y));
    }

    /// Solves the system for the direction.
    ///
    /// An inequality that it keeps has the equation `ds − D⁻¹ dy = D⁻¹ (y₀ − ŷ)`, for the change from a multiplier `y₀`.
    /// One that is nearly right leaves the gradient small, and with it the rounding.
    pub(super) fn solve(&mut self, problem: &LaneProblem<T>) {
        let mut direction = std::mem::take(&mut self.direction);
        let (inequalities, equalities) = self.kkt.kept_rows();
        for ((&row, &multiplier), excess) in inequalities.iter().zip(&self.kept_multipliers).zip(&mut self.kept_excess)
        {
            *excess = (self.y[row] - multiplier) * compliance_of(problem, &self.weights, row);
            self.y[row] = multiplier;
        }
        let excesses =
            self.kept_excess.iter().copied().chain(equalities.iter().map(|&row| self.s[row] - problem.upper[row]));
        direction.dy.iter_mut().zip(excesses).for_each(|(dy, excess)| *dy = excess);
        direction.dx.copy_from_slice(&self.gradient);
        T::add_transposed_product(problem.matrix, &self.y, &mut direction.dx);
        self.cancel(problem, &mut direction);
        self.kkt.kept_rows().0.iter().zip(&self.kept_excess).for_each(|(&row, &excess)| direction.ds[row] -= excess);
        self.direction = direction;
    }

    /// Takes a gradient in `dx` and the kept rows' excess in `dy`, and leaves the change that cancels them.
    pub(super) fn cancel(&mut self, problem: &LaneProblem<T>, Change { dx, ds, dy }: &mut Change<T>) {
        self.kkt.cancel(&self.system.factor, dx, dy, &mut self.buffer);
        ds.fill(T::zero());
        T::add_rows(problem.matrix, 0, dx, ds);
        // Where a row is active, `D` would magnify the rounding in `A dx`.
        for (&row, &dy) in self.kkt.kept_rows().0.iter().zip(&*dy) {
            ds[row] = dy * compliance_of(problem, &self.weights, row);
        }
    }

    fn step_length(&mut self, form: &Form) -> Shares<T> {
        let shares = self.pairs.step_length(&self.s, &self.direction.ds);
        if form.quadratic.len() == 0 && is_piecewise_linear(form) {
            return shares;
        }
        let trusted = self.smooth.step_length(form, &self.s, &self.direction.ds);
        if self.step.has_two_lengths && self.cones.is_empty() {
            return shares.map(|share| share.min(trusted));
        }
        let share = shares.least().min(trusted).min(T::splat(1.0 / self.step.reach));
        Shares::both(
            self.cones.iter_mut().fold(share, |share, cones| cones.step_length(&self.s, &self.direction.ds, share)),
        )
    }

    /// Mehrotra's `σ` and the target `σμ`, from the share of the predictor that stays inside.
    fn centre(&self, predicted: Shares<T>, least_complementarity: T) -> (T, T) {
        let shares = predicted.map(|share| share.min(T::one()));
        let now = self.complementarity();
        let of_cones: T = self.cones.iter().map(|cone| cone.complementarity_after(shares.least())).sum();
        let left = (self.pairs.complementarity_after(shares) + of_cones) / now;
        let degree = self.cones.iter().map(|cone| cone.degree()).sum::<T>() + self.pairs.len() as f64;
        let power = if self.cones.is_empty() { 3 } else { 2 };
        let sigma = left.map(|left| (self.step.centring * left.clamp(LEAST_SHARE, 1.0).powi(power)).min(1.0));
        let sigma = degree.if_positive(sigma, T::zero());
        (sigma, degree.if_positive((sigma * now).max(least_complementarity) / degree, T::zero()))
    }

    /// The sum of all pairs' products, which is the duality gap once the residuals have vanished.
    pub fn complementarity(&self) -> T {
        self.pairs.complementarity() + self.cones.iter().map(|cone| cone.complementarity()).sum::<T>()
    }

    /// Takes most of the `longest` share of the direction, and returns the share that it took.
    fn advance(&mut self, problem: &LaneProblem<T>, longest: Shares<T>) -> Option<T> {
        let shares = longest.map(|longest| (longest * self.step.reach).min(T::one()));
        let share = shares.least();
        self.cut_equality_shifts(problem);
        self.smooth.advance(shares.primal, &self.s, &self.direction.ds);
        self.pairs.advance(shares);
        self.cones.iter_mut().for_each(|cone| cone.advance(share));
        self.move_by(problem, shares);
        share.any(|share| share > 0.0).then_some(share)
    }

    /// The objective tells how far to go, but only once the equalities hold.
    fn step_without_barrier(&mut self, problem: &LaneProblem<T>, longest: T) -> Option<T> {
        if std::mem::take(&mut self.is_fresh) && !problem.form.equalities().is_empty() {
            return self.advance(problem, Shares::both(longest)).map(|share| T::one() - share);
        }
        self.cut_equality_shifts(problem);
        self.search_line(problem, (longest * self.step.reach).min(T::one()))
    }

    pub(super) fn move_by(&mut self, problem: &LaneProblem<T>, shares: Shares<T>) {
        let first_equality = problem.form.prox_rows;
        T::add_scaled(&mut self.x, shares.primal, &self.direction.dx);
        T::add_scaled(&mut self.y[first_equality..], shares.dual, &self.direction.dy[self.kept_excess.len()..]);
        T::add_scaled(&mut self.s[..first_equality], shares.primal, &self.direction.ds);
        for &row in self.kkt.kept_rows().0 {
            self.s[row] = problem.offset[row];
            T::add_rows(problem.matrix, row, &self.x, &mut self.s[row..=row]);
        }
        self.evaluate_from(problem, first_equality);
    }

    /// Computes the gradient, and the rows from the `first`, afresh from `x`.
    pub(super) fn evaluate_from(&mut self, problem: &LaneProblem<T>, first: usize) {
        self.s[first..].copy_from_slice(&problem.offset[first..]);
        T::add_rows(problem.matrix, first, &self.x, &mut self.s[first..]);
        self.gradient.copy_from_slice(problem.linear);
        T::add_transposed_product(problem.quadratic, &self.x, &mut self.gradient);
    }

    /// A shift lets an equality miss by the shift times the step of its multiplier.
    fn cut_equality_shifts(&mut self, problem: &LaneProblem<T>) {
        if self.care == Care::Careful {
            return;
        }
        let mut left = T::zero();
        let mut residual = T::zero();
        let mut size = T::zero();
        let steps = &self.direction.dy[self.kept_excess.len()..];
        for ((row, &dy), &shift) in problem.form.equalities().zip(steps).zip(&self.system.equality_shifts) {
            left += (dy * shift * problem.row_scale[row]).abs();
            residual += ((self.s[row] - problem.upper[row]) * problem.row_scale[row]).abs();
            size += (problem.upper[row] * problem.row_scale[row]).abs();
        }
        let surplus = left - (residual * SHARE_LEFT).max(size * ROUNDING);
        let is_due = surplus.zip_with(self.cuts, |surplus, cuts| f64::from(surplus > 0.0 && cuts < MOST_CUTS));
        if !is_due.all(|is_due| is_due == 0.0) {
            let factor = is_due.if_positive(T::splat(SHIFT_CUT), T::one());
            self.system.equality_shifts.iter_mut().for_each(|shift| *shift *= factor);
            self.cuts += is_due;
        }
    }

    /// Writes the point of one lane, whose own `problem` this is.
    pub fn write(&self, lane: usize, Problem { form, data, .. }: Problem, point: &mut Point) {
        point.x.iter_mut().zip(&self.x).for_each(|(x, own)| *x = own.lane(lane));
        form.equalities().for_each(|row| point.y[row] = self.y[row].lane(lane));
        self.smooth.write(lane, form, data, point);
        self.pairs.add_multipliers(lane, &mut point.y);
        place_rows(form, data, point);
        self.cones.iter().for_each(|cones| cones.write(lane, &mut point.z, &mut point.y));
    }
}
