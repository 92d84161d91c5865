//! The derivative of the solution itself.
//!
//! A solution is a fixed point `t = T(t, θ)` of the ADMM step, whichever method found it. Its adjoint solves
//! `u = t̄ + (∂T/∂t)ᵀ u`, by GMRES on the step's own adjoint, and so with the factors that the solve had.

use super::bars::{Bars, PointBars, Seeds};
use super::gmres;
use super::prox::ProxAt;
use super::seed::Exactness;
use super::splitting::{SplittingAdjoint, SplittingRecord};
use crate::compile::{Form, NumberBars, Numbers};
use crate::linalg::dense::{largest_magnitude, solve_definite};
use crate::linalg::kernels::{add_matrix_product, add_scaled, inner_product, single};
use crate::model::Random;
use crate::prox::Scalar;
use crate::solve::family::Family;
use crate::solve::finish::stiffness;
use crate::solve::instance::Instance;
use crate::solve::linear_step::Problem;
use crate::solve::point::Point;
use crate::solve::schedule::Step;
use crate::solve::splitting::{Order, prox};

/// The products tried on the solve's own metric, and the most in one cycle on a metric fitted to the solution.
const FIRST_TRY: usize = 60;
const CYCLE: usize = 150;
/// A fitted penalty stays within this factor of the classical one.
const FIT_RANGE: f64 = 1e4;

struct FixedPoint<'a> {
    problem: Problem<'a>,
    record: SplittingRecord,
    adjoint: SplittingAdjoint,
    bars: Bars,
}

impl<'a> FixedPoint<'a> {
    fn new(problem: Problem<'a>, point: &Point) -> Self {
        let side = |sign: f64| {
            point
                .z
                .iter()
                .zip(&point.y)
                .zip(&problem.metric.inverse)
                .map(|((z, y), inverse)| z + sign * y * inverse)
                .collect()
        };
        let record = SplittingRecord {
            v: side(1.0),
            z: point.z.clone(),
            w: side(-1.0),
            s: point.z.clone(),
            x: point.x.clone(),
            y: point.y.clone(),
        };
        Self {
            problem,
            record,
            adjoint: SplittingAdjoint::new(problem.form, problem.kkt, Order::ProxFirst),
            bars: Bars::new(problem.form, point.z.len()),
        }
    }

    /// Goes back through one step, from the derivatives in `bars.state` and by its point.
    fn pull_back(&mut self, point: Option<&PointBars>) {
        let seeds = Seeds { step: Step { size: 1.0, momentum: 0.0 }, last: &self.record.v, residual: 0.0, point };
        self.adjoint.begin(self.problem, &self.record, seeds, &mut self.bars);
        self.adjoint.linear.apply(self.problem.kkt, self.problem.metric);
        self.adjoint.end(self.problem, &self.record, point.is_some(), true, &mut self.bars);
    }

    /// With only bounds and a dense compliance `S`, the adjoint is `u = g + ρSg`, where `g` is the right-hand side on the
    /// slack rows and `ρSg` is on the active ones. That takes one solve of the active set's size.
    fn guess(&self, compliance: &[f64], right: &[f64]) -> Option<Vec<f64>> {
        let (Problem { numbers, metric, .. }, rows) = (self.problem, right.len());
        let is_active = |i: &usize| !(numbers.lower[*i]..=numbers.upper[*i]).contains(&self.record.v[*i]);
        let (active, column) =
            ((0..rows).filter(is_active).collect::<Vec<_>>(), |i: usize| &compliance[i * rows..][..rows]);
        let mut g = right.to_vec();
        active.iter().for_each(|&i| g[i] = 0.0);
        let mut system: Vec<f64> = active.iter().flat_map(|&i| active.iter().map(move |&j| column(i)[j])).collect();
        let mut held: Vec<f64> =
            active.iter().map(|&i| right[i] * metric.inverse[i] - inner_product(column(i), &g)).collect();
        solve_definite(&mut system, &mut held).then_some(())?;
        active.iter().zip(held).for_each(|(&i, entry)| g[i] = entry);
        let mut u = vec![0.0; rows];
        add_matrix_product(single(&mut u), compliance, single(&mut g));
        u.iter_mut().zip(&g).zip(&metric.penalty).for_each(|((u, g), penalty)| *u = g + penalty * *u);
        // Dependent active rows make it huge, and then the least-squares value is wanted.
        (largest_magnitude(&u) <= 1e6 * largest_magnitude(right)).then_some(u)
    }

    /// Leaves `u` in `bars.state`, and returns what is left of the system against its right-hand side.
    fn solve(&mut self, right: &[f64], guess: Option<Vec<f64>>, tolerance: f64, cycles: usize, steps: usize) -> f64 {
        // In these units the step is nonexpansive, so a singular system has a least-squares solution.
        let roots: Vec<f64> = self.problem.metric.penalty[..right.len()].iter().map(|penalty| penalty.sqrt()).collect();
        let right: Vec<f64> = right.iter().zip(&roots).map(|(entry, root)| entry / root).collect();
        let mut u = guess.unwrap_or_else(|| vec![0.0; right.len()]);
        u.iter_mut().zip(&roots).for_each(|(entry, root)| *entry /= root);
        let (size, mut left) = (inner_product(&right, &right).sqrt(), f64::INFINITY);
        let mut product = |u: &[f64]| {
            self.bars.state.iter_mut().zip(u).zip(&roots).for_each(|((bar, u), root)| *bar = u * root);
            self.pull_back(None);
            u.iter().zip(&self.bars.state).zip(&roots).map(|((u, bar), root)| u - bar / root).collect()
        };
        for _ in 0..cycles {
            let before =
                std::mem::replace(&mut left, gmres::solve(&mut product, &right, &mut u, steps, tolerance * size));
            if left <= tolerance * size || left > 0.9 * before {
                break;
            }
        }
        self.bars.state.iter_mut().zip(&u).zip(&roots).for_each(|((bar, u), root)| *bar = u * root);
        if size > 0.0 { left / size } else { 0.0 }
    }
}

/// Goes to the metric in which the step is nearly Newton's, so that GMRES needs few products.
fn fit_metric(family: &Family, instance: &mut Instance, point: &Point) -> bool {
    let form = family.form();
    let fitted: Vec<f64> =
        (0..form.scalar_rows).map(|row| stiffness(form, &instance.numbers, row, point.z[row], point.y[row])).collect();
    instance.refactor(family, |scaling, penalty| {
        for (row, penalty) in penalty.iter_mut().enumerate() {
            let usual = scaling.penalty(row);
            *penalty = fitted.get(row).map_or(usual, |fitted| fitted.max(usual / FIT_RANGE).min(usual * FIT_RANGE));
        }
    })
}

/// The derivatives by the numbers of the solution at `point`. `is_factored` tells whether the instance's metric is.
pub fn pull_back(
    family: &Family,
    instance: &mut Instance,
    is_factored: bool,
    point: &Point,
    mut seed: PointBars,
    tolerance: f64,
) -> Option<(NumberBars, Exactness)> {
    let tolerance = tolerance.clamp(1e-10, 1e-4);
    let is_cheaper_to_fit = family.kkt().ldl.factor_work < 20.0 * family.step_work(instance.problem(family).metric);
    let compliance = family
        .shared
        .as_ref()
        .filter(|shared| shared.metric.operator.is_some())
        .and_then(|_| family.dense_compliance());
    if compliance.is_some() {
        (instance.has_own_metric, instance.stage) = (false, None);
    }
    let mut is_fitted = compliance.is_none() && (!is_factored || is_cheaper_to_fit);
    let mut exactness =
        if is_at_kink(family, instance, point, tolerance) { Exactness::OneSided } else { Exactness::Exact };
    loop {
        if is_fitted {
            fit_metric(family, instance, point).then_some(())?;
        }
        let (mut fixed, scaling) =
            (FixedPoint::new(instance.problem(family), point), instance.judged(family, 0.0).scaling);
        fixed.bars.numbers = Some(NumberBars::new(family.form()));
        fixed.pull_back(Some(&seed));
        let (right, mut x_hat, numbers) =
            (fixed.bars.state.clone(), fixed.adjoint.x_hat.clone(), fixed.bars.numbers.take());
        let left = if is_fitted {
            fixed.solve(&right, None, tolerance, 20, CYCLE)
        } else {
            let guess = compliance.and_then(|compliance| fixed.guess(compliance, &right));
            fixed.solve(&right, guess, tolerance, 1, FIRST_TRY)
        };
        if left > tolerance && !std::mem::replace(&mut is_fitted, true) {
            continue;
        }
        fixed.bars.numbers = numbers;
        fixed.pull_back(None);
        let mut numbers = fixed.bars.numbers.take()?;
        fixed.adjoint.settle(fixed.problem, &mut numbers);
        add_scaled(&mut x_hat, 1.0, &fixed.adjoint.x_hat);
        // Along a direction that nothing holds, the solve returns the seed over σ. That part of the seed is dropped, once.
        let sigma = fixed.problem.metric.sigma / scaling.cost;
        let loose: Vec<f64> = x_hat.iter().zip(&scaling.column).map(|(x, scale)| sigma * x / (scale * scale)).collect();
        if exactness != Exactness::LeastSquares
            && largest_magnitude(&loose) > 1e-3 * largest_magnitude(&seed.x)
            && largest_magnitude(&seed.x) > 0.0
        {
            add_scaled(&mut seed.x, -1.0, &loose);
            exactness = Exactness::LeastSquares;
            continue;
        }
        return Some((numbers, if left > 1e2 * tolerance.max(1e-7) { Exactness::LeastSquares } else { exactness }));
    }
}

/// Whether the prox has different derivatives on two sides of the solution, as near as that is known.
fn is_at_kink(family: &Family, instance: &Instance, point: &Point, tolerance: f64) -> bool {
    let (judged, mut random) = (instance.judged(family, 0.0), Random::new("kink", 0, 0));
    let (form, numbers, rows) = (judged.form, judged.numbers, 0..judged.form.prox_rows);
    let inverse: Vec<f64> = rows.clone().map(|row| 1.0 / judged.scaling.penalty(row)).collect();
    let v: Vec<f64> = rows.clone().map(|row| point.z[row] + point.y[row] * inverse[row]).collect();
    let size = rows.clone().map(|row| (v[row] * judged.scaling.row[row]).abs()).fold(0.0, f64::max);
    let direction: Vec<f64> = rows.clone().map(|row| (0.5 + random.uniform()) / judged.scaling.row[row]).collect();
    let [ahead, behind] = [1.0, -1.0].map(|side| {
        let [mut moved, mut z, mut slope, mut unused] = [v.clone(), v.clone(), vec![0.0; v.len()], vec![0.0; v.len()]];
        add_scaled(&mut moved, side * tolerance.min(1e-6) * if size > 0.0 { size } else { 1.0 }, &direction);
        prox(form, numbers, &inverse, &moved, &mut z);
        ProxAt { form, numbers, inverse: &inverse, v: &moved, z: &z }.pull_back(
            &direction,
            &mut slope,
            &mut unused,
            None,
        );
        slope
    });
    rows.into_iter().any(|row| (ahead[row] - behind[row]).abs() > 0.05 * direction[row])
}

/// The optimal value's derivative is the Lagrangian's, with the solution held still.
pub fn pull_back_objective(
    form: &Form,
    numbers: &Numbers,
    Point { x, y, z, .. }: &Point,
    seed: f64,
    bars: &mut NumberBars,
) {
    bars.constant += seed;
    add_scaled(&mut bars.linear, seed, x);
    add_scaled(&mut bars.offset, seed, y);
    bars.add_to_quadratic(form, 0.5 * seed, x, x);
    bars.add_to_matrix(form, seed, y, x);
    for row in form.bounded_rows() {
        if let Some((_, held)) = form.held_by_bound(numbers, row, z, y[row]) {
            *(if held > 0.0 { &mut bars.upper[row] } else { &mut bars.lower[row] }) -= seed * held;
        }
        if let Some(function) = form.function_of(row) {
            bars.weight[row] += seed * function.value(z[row], numbers.width[row]);
            bars.width[row] += if function == Scalar::Huber {
                2.0 * seed * numbers.weight[row] * (z[row].abs() - numbers.width[row]).max(0.0)
            } else {
                0.0
            };
        }
    }
    form.blocks
        .iter()
        .for_each(|block| bars.weight[block.rows.start] += seed * block.function.value(&z[block.rows.clone()]));
}
