//! Newton's method on the split form, with an interior point for its bounds, kinks and cones.
//!
//! Smooth functions keep their own derivatives, so they need no cone, and a model without inequalities takes plain
//! Newton steps. Each step predicts and corrects as Mehrotra's does. Every term states its multiplier after the
//! step as `ŷ + D ds`, which leaves one linear system in the variables.

mod matrix;
mod pairs;
mod passes;
mod refinement;
mod second_order;
mod smooth;
mod soft_maximum;

use std::sync::Arc;

use self::matrix::MatrixCone;
use self::pairs::Pairs;
use self::passes::Care;
use self::second_order::second_order_cone;
use self::soft_maximum::SoftMaximum;
use super::system::{Factored, Stiffness, System};
use super::{Attempt, Route, shifts};
use crate::compile::{BlockTerm, Form};
use crate::linalg::dense;
use crate::linalg::kernels::{add_scaled, inner_product};
use crate::model::Method;
use crate::prox::Block;
use crate::solve::certificate::Judged;
use crate::solve::point::Point;

/// In equilibrated units. Each step starts from fresh residuals, so it costs no accuracy.
const REGULARISATION: f64 = 1e-9;
/// A factorisation without pivoting is accurate once the product of its two shifts is well above rounding.
const CAREFUL_REGULARISATION: f64 = 1e-7;
/// How often a quick pass may cut the equalities' shifts a hundredfold.
const MOST_RELAXATIONS: usize = 3;
/// The share of the way to the boundary that a step may take.
const REACH: f64 = 0.99;

/// What the products of the complementary pairs should come to.
#[derive(Clone, Copy)]
pub struct Target {
    mean: f64,
    /// The last direction was the prediction, whose second-order term is to be cancelled.
    corrects: bool,
}

/// A block with a point `t` inside its cone, and a multiplier inside the dual cone.
pub trait Cone: Send + Sync {
    /// How many complementary pairs it counts as.
    fn degree(&self) -> f64;

    /// Begins near `s`, at least `margin` inside, with products of `mean`.
    fn start(&mut self, s: &[f64], weight: f64, margin: f64, mean: f64);

    /// Prepares `D`. Fails where rounding has left the cone.
    fn scale(&mut self) -> Option<()>;

    /// `out = D v`
    fn weigh(&self, v: &[f64], out: &mut [f64]);

    /// Writes `ŷ`.
    fn predict(&mut self, s: &[f64], target: Target, y: &mut [f64]);

    /// Finds its own direction, and returns the share of it, up to `most`, that stays inside.
    fn follow(&mut self, s: &[f64], ds: &[f64], most: f64) -> f64;

    /// The sum of its pairs' products after a share of the step.
    fn product(&self, share: f64) -> f64;

    fn advance(&mut self, share: f64);

    /// Writes a point and a subgradient there.
    fn write(&self, z: &mut [f64], y: &mut [f64]);
}

fn cone_of(block: &BlockTerm) -> Option<Box<dyn Cone>> {
    let len = block.rows.len();
    match block.function {
        Block::SecondOrder | Block::Norm2 => Some(second_order_cone(len, block.function == Block::Norm2)),
        Block::Semidefinite | Block::NegLogDet if len <= MatrixCone::MOST_ENTRIES => {
            Some(Box::new(MatrixCone::new(len, block.function.is_cone())))
        }
        Block::LogSumExp => Some(Box::new(SoftMaximum::new(len))),
        _ => None,
    }
}

pub struct Newton {
    system: System,
    iteration_work: f64,
}

impl Newton {
    pub fn new(form: &Form) -> Option<Self> {
        form.blocks.iter().all(|block| cone_of(block).is_some()).then_some(())?;
        let system = System::whole(form)?;
        let has_pairs =
            !form.blocks.is_empty() || form.bounds.iter().any(|bound| (bound.row as usize) < form.prox_rows);
        let pass =
            system.ldl.solve_work() + 2.0 * form.matrix.product_work() + 60.0 * (form.rows() + form.width) as f64;
        let blocks: f64 = form
            .blocks
            .iter()
            .map(|block| {
                1500.0
                    + if block.function == Block::LogSumExp { 0.05 } else { 0.4 }
                        * block.function.work(block.rows.len())
            })
            .sum();
        let iteration_work =
            system.work + if has_pairs { 2.0 * pass } else { pass } + form.quadratic.product_work() + blocks + 2000.0;
        Some(Self { system, iteration_work })
    }

    /// Of a solve, before any is tried.
    pub fn expected_work(&self) -> f64 {
        12.0 * self.iteration_work
    }
}

impl Route for Newton {
    fn method(&self) -> Method {
        Method::Newton
    }

    fn takes_guesses(&self) -> bool {
        false
    }

    fn worker(self: Arc<Self>, form: &Form) -> Box<dyn Attempt> {
        let [s, ds, y] = [0; 3].map(|_| vec![0.0; form.rows()]);
        let [stiffness, argument, slope, curvature] = [0; 4].map(|_| vec![0.0; form.scalar_rows]);
        let [base, dx] = [0; 2].map(|_| vec![0.0; form.width]);
        let (factored, cones, dy) = (
            self.system.new_factored(form),
            form.blocks.iter().filter_map(cone_of).collect(),
            vec![0.0; form.equalities().len()],
        );
        let smooth = smooth::Smooth { argument, slope, curvature };
        Box::new(Worker {
            route: self,
            factored,
            is_loaded: false,
            relaxations: 0,
            care: Care::Quick,
            refinement: refinement::new_vectors(form),
            pairs: Pairs::new(form),
            smooth,
            cones,
            s,
            ds,
            y,
            stiffness,
            base,
            dx,
            dy,
        })
    }
}

struct Worker {
    route: Arc<Newton>,
    factored: Factored,
    is_loaded: bool,
    /// How often the equalities' shifts were cut.
    relaxations: usize,
    care: Care,
    refinement: [Vec<f64>; 8],
    pairs: Pairs,
    smooth: smooth::Smooth,
    cones: Vec<Box<dyn Cone>>,
    s: Vec<f64>,
    ds: Vec<f64>,
    /// `ŷ` on the prox rows, and the equalities' own multipliers.
    y: Vec<f64>,
    stiffness: Vec<f64>,
    /// `Px + q`
    base: Vec<f64>,
    dx: Vec<f64>,
    dy: Vec<f64>,
}

impl Worker {
    fn find_direction(&mut self, Judged { form, numbers, .. }: Judged) {
        self.dx.copy_from_slice(&self.base);
        form.matrix.add_plain_transposed_product(&numbers.matrix, &self.y, &mut self.dx);
        self.dy.iter_mut().zip(form.equalities()).for_each(|(excess, i)| *excess = self.s[i] - numbers.upper[i]);
        self.route.system.cancel(&self.factored, form, &mut self.dx, &mut self.dy);
        self.ds[..form.prox_rows].fill(0.0);
        form.matrix.add_rows(&numbers.matrix, 0, &self.dx, &mut self.ds[..form.prox_rows]);
    }

    fn move_by(&mut self, Judged { form, numbers, .. }: Judged, share: f64, x: &mut [f64]) {
        add_scaled(x, share, &self.dx);
        add_scaled(&mut self.y[form.prox_rows..], share, &self.dy);
        add_scaled(&mut self.s[..form.prox_rows], share, &self.ds);
        self.s[form.prox_rows..].copy_from_slice(&numbers.offset[form.prox_rows..]);
        form.matrix.add_rows(&numbers.matrix, form.prox_rows, x, &mut self.s[form.prox_rows..]);
        self.base.copy_from_slice(&numbers.linear);
        form.quadratic.add_plain_transposed_product(&numbers.quadratic, x, &mut self.base);
    }

    /// Begins where springs towards the middle of each row's range balance the objective, as far inside the
    /// cones as those springs are stretched.
    fn start(&mut self, judged: Judged, x: &mut [f64]) -> Option<()> {
        let Judged { form, numbers, scaling, .. } = judged;
        x.fill(0.0);
        self.y.fill(0.0);
        self.s.copy_from_slice(&numbers.offset);
        self.base.copy_from_slice(&numbers.linear);
        self.pairs.list(judged);
        let regularisation = if self.care == Care::Quick { REGULARISATION } else { CAREFUL_REGULARISATION };
        shifts::equilibrated(&mut self.factored.shifts, judged, regularisation);
        self.relaxations = 0;
        if self.pairs.degree() == 0.0 && self.cones.is_empty() {
            self.smooth.argument.copy_from_slice(&self.s[..form.scalar_rows]);
            return Some(());
        }
        let rest =
            |i: usize| if i < form.scalar_rows { 0.0f64.max(numbers.lower[i]).min(numbers.upper[i]) } else { 0.0 };
        (0..form.prox_rows).for_each(|i| self.y[i] = scaling.penalty(i) * (self.s[i] - rest(i)));
        self.stiffness.iter_mut().enumerate().for_each(|(i, own)| *own = scaling.penalty(i));
        let spring = |k: usize, v: &[f64], out: &mut [f64]| {
            out.iter_mut().zip(v).for_each(|(out, v)| *out = scaling.penalty(form.blocks[k].rows.start) * v);
        };
        self.route.system.factor(&mut self.factored, judged, &Stiffness { rows: &self.stiffness, blocks: &spring })?;
        self.find_direction(judged);
        self.move_by(judged, 1.0, x);

        let mean = |values: &mut dyn Iterator<Item = f64>| {
            let (sum, count) = values
                .filter(|value| *value != 0.0)
                .fold((0.0, 0.0), |(sum, count), value| (sum + value.abs(), count + 1.0));
            Some(sum / count).filter(|mean| mean.is_normal())
        };
        let margin = mean(&mut (0..form.prox_rows).map(|i| (self.s[i] - rest(i)) * scaling.row[i])).unwrap_or(1.0);
        let costs = self.base.iter().zip(&scaling.column).map(|(cost, scale)| cost * scale);
        let weights = numbers.weight.iter().zip(&scaling.row).map(|(weight, scale)| weight / scale);
        let product = margin * mean(&mut costs.chain(weights)).unwrap_or(margin / scaling.cost);
        self.pairs.start(judged, &self.s, margin, product);
        self.smooth.start(judged, &self.s, &self.pairs);
        for (cone, BlockTerm { rows, .. }) in self.cones.iter_mut().zip(&form.blocks) {
            cone.start(&self.s[rows.clone()], numbers.weight[rows.start], margin / scaling.row[rows.start], product);
        }
        Some(())
    }

    /// Finds the direction towards a target, and the share of it that reaches the boundary.
    fn aim(&mut self, judged: Judged, target: Target) -> f64 {
        let blocks = judged.form.blocks.iter().map(|block| &block.rows);
        self.smooth.predict(&self.s, &mut self.y);
        self.pairs.predict(&self.s, target, &mut self.y);
        for (cone, rows) in self.cones.iter_mut().zip(blocks.clone()) {
            cone.predict(&self.s[rows.clone()], target, &mut self.y[rows.clone()]);
        }
        self.find_direction(judged);
        if self.care == Care::Careful {
            self.refine_direction(judged);
        }
        let share = self
            .pairs
            .follow(&self.s, &self.ds)
            .min(self.smooth.longest_step(judged.form, &self.s, &self.ds))
            .min(1.0 / REACH);
        self.cones
            .iter_mut()
            .zip(blocks)
            .fold(share, |share, (cone, rows)| cone.follow(&self.s[rows.clone()], &self.ds[rows.clone()], share))
    }

    fn product(&self, share: f64) -> f64 {
        self.pairs.product(share) + self.cones.iter().map(|cone| cone.product(share)).sum::<f64>()
    }

    /// The equalities' shifts are cut while they leave much of a residual that is more than rounding.
    fn stiffen_equalities(&mut self, Judged { form, numbers, scaling, .. }: Judged) {
        let (mut left, mut residual, mut size) = (0.0, 0.0, 0.0);
        for ((row, dy), shift) in form.equalities().zip(&self.dy).zip(&self.factored.shifts[1]) {
            left += (dy * shift * scaling.row[row]).abs();
            residual += ((self.s[row] - numbers.upper[row]) * scaling.row[row]).abs();
            size += (numbers.upper[row] * scaling.row[row]).abs();
        }
        let may_relax = self.care == Care::Quick && self.relaxations < MOST_RELAXATIONS;
        if may_relax && left > 0.01 * residual && left > 1e-10 * size {
            self.factored.shifts[1].iter_mut().for_each(|shift| *shift *= 0.01);
            self.relaxations += 1;
        }
    }

    /// Takes one step, and returns the share of the residuals that it leaves.
    fn step(&mut self, judged: Judged, is_first: bool, least_product: f64, x: &mut [f64]) -> Option<f64> {
        self.smooth.expand(judged);
        self.stiffness.copy_from_slice(&self.smooth.curvature);
        self.pairs.add_stiffness(&mut self.stiffness);
        self.cones.iter_mut().try_for_each(|cone| cone.scale())?;
        let blocks = |k: usize, v: &[f64], out: &mut [f64]| self.cones[k].weigh(v, out);
        self.route.system.factor(&mut self.factored, judged, &Stiffness { rows: &self.stiffness, blocks: &blocks })?;

        let (before, degree) =
            (self.product(0.0), self.pairs.degree() + self.cones.iter().map(|cone| cone.degree()).sum::<f64>());
        let (mut share, mut centring) = (self.aim(judged, Target { mean: 0.0, corrects: false }), 0.0);
        if degree > 0.0 {
            centring = (self.product(share.min(1.0)) / before).clamp(1e-3, 1.0).powi(3);
            share = self.aim(judged, Target { mean: (centring * before).max(least_product) / degree, corrects: true });
        }
        share = (REACH * share).min(1.0);
        self.stiffen_equalities(judged);
        let is_balanced = self.dy.is_empty() || !is_first;
        if self.pairs.degree() == 0.0 && self.cones.is_empty() && is_balanced {
            return self.search_line(judged, share, x);
        }
        self.smooth.advance(share, &self.s, &self.ds);
        self.pairs.advance(share);
        self.cones.iter_mut().for_each(|cone| cone.advance(share));
        self.move_by(judged, share, x);
        (share > 0.0).then_some(1.0 - share * (1.0 - centring))
    }

    /// Without a barrier, goes to the least objective along the direction, which for a logistic loss lies well
    /// beyond Newton's step. A step that was about right leaves only a residual of the second order.
    fn search_line(&mut self, judged: Judged, mut share: f64, x: &mut [f64]) -> Option<f64> {
        let Judged { form, numbers, .. } = judged;
        let bend = dense::with_scratch(form.width, |product| {
            form.quadratic.add_plain_transposed_product(&numbers.quadratic, &self.dx, product);
            inner_product(product, &self.dx)
        });
        let tilt = inner_product(&self.base, &self.dx);
        let (first, mut range) = (tilt + inner_product(&self.smooth.slope, &self.ds), (0.0, 4.0 * share));
        for _ in 0..20 {
            self.smooth.argument.iter_mut().zip(&self.s).zip(&self.ds).for_each(|((own, s), ds)| *own = s + share * ds);
            self.smooth.expand(judged);
            let slope = tilt + share * bend + inner_product(&self.smooth.slope, &self.ds);
            if slope.abs() <= 0.05 * first.abs() || first >= 0.0 || !self.dy.is_empty() && slope < 0.0 {
                break;
            }
            range = if slope < 0.0 { (share, range.1) } else { (range.0, share) };
            let curvature = bend
                + self.smooth.curvature.iter().zip(&self.ds).map(|(curvature, ds)| curvature * ds * ds).sum::<f64>();
            share = Some(share - slope / curvature)
                .filter(|next| range.0 < *next && *next < range.1)
                .unwrap_or(0.5 * (range.0 + range.1));
        }
        self.move_by(judged, share, x);
        self.smooth.argument.copy_from_slice(&self.s[..form.scalar_rows]);
        share.is_finite().then_some(if (share - 1.0).abs() < 0.25 { 0.0 } else { 0.9 })
    }

    fn write(&self, Judged { form, numbers, .. }: Judged, point: &mut Point) {
        point.y[form.prox_rows..].copy_from_slice(&self.y[form.prox_rows..]);
        self.smooth.write_slopes(form, numbers, &mut point.y);
        self.pairs.add_multipliers(&mut point.y);
        smooth::place_rows(form, numbers, &self.smooth.argument, point);
        for (cone, BlockTerm { rows, .. }) in self.cones.iter().zip(&form.blocks) {
            cone.write(&mut point.z[rows.clone()], &mut point.y[rows.clone()]);
        }
    }
}
