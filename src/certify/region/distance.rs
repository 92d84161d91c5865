//! The greatest distance from the first-order steps' start to a solution, over the box.
//!
//! A quadratic program's solution is affine on each region with one active set. So is a cold start, and the distance is then
//! greatest at a vertex. A learned start is bounded over ever smaller parts of the region, until that bound is near a distance
//! that was seen.

use rayon::prelude::*;

use super::cover::{Allowance, Cell};
use super::follow::{Branching, FirstStage, Follower};
use super::polytope::{Plane, Polytope, between};
use super::space::Space;
use crate::algorithm::first_order::Kind;
use crate::algorithm::{Deadline, Predictor, Start};
use crate::certify::claim::DISTANCE_ERROR;
use crate::certify::gauge::{Gauge, SOLUTION_TOLERANCE, distance};
use crate::error::{Error, Result};
use crate::model::{Method, Recipe};
use crate::plan::{Scope, Steps};
use crate::solve::driver::Driver;
use crate::solve::setup::Setup;
use crate::solve::{Options, Solution};
use crate::termination::Status;

/// A vertex's multipliers may be those of any region that meets there, so they are read this share of the way inside.
const INSIDE: f64 = 1e-3;
/// The regions are found at this tolerance, which the active set's first answer meets.
const REGION_TOLERANCE: f64 = 1e-6;
/// Each pass brings the bound within so many times the greatest distance that was seen.
const LOOSENESS: [f64; 5] = [f64::INFINITY, 4.0, 2.0, 1.4, 1.15];
const MOST_HALVINGS: usize = 40;
/// The numbers that all regions' vertices may hold.
const MOST_NUMBERS: usize = 100_000_000;

#[derive(Clone, Copy, Default)]
pub struct Reach {
    pub bound: f64,
    /// The greatest distance of an instance that was looked at.
    pub seen: f64,
    /// As [`Gauge::unit`].
    pub unit: f64,
}

impl Reach {
    fn join(self, other: Self) -> Self {
        Self { bound: self.bound.max(other.bound), seen: self.seen.max(other.seen), unit: self.unit.max(other.unit) }
    }
}

/// Every instance of the box has a solution.
pub fn reach(setup: &Setup, space: &Space, allowance: &mut Allowance) -> Result<Reach> {
    if setup.first_order.learned.metric_network().is_some() {
        return Err(Error::new("each instance has a metric of its own").with_hint("train a shared metric"));
    }
    let regions = solved_regions(setup, space, allowance)?;
    let passes = if setup.first_order.learned.start.is_some() { LOOSENESS.len() } else { 1 };
    let mut best: Option<Reach> = None;
    for (pass, &looseness) in LOOSENESS.iter().enumerate().take(passes) {
        allowance.report(pass as f64 / passes as f64);
        // The first pass is quick, and without it there is no bound at all.
        let deadline = if pass == 0 { Deadline::default() } else { allowance.deadline };
        let search = Search { setup, space, looseness, seen: best.map_or(0.0, |best| best.seen), deadline };
        let each = regions.par_iter().map_init(|| Gauge::new(setup), |gauge, region| search.bound(gauge, region, 0));
        let Some(found) = each.try_reduce(Reach::default, |a, b| Some(a.join(b))) else { break };
        best = Some(found);
    }
    let best = best.ok_or_else(unsolved)?;
    Ok(Reach { bound: (1.0 + DISTANCE_ERROR) * best.bound, ..best })
}

fn unsolved() -> Error {
    Error::new("the solution was not followed over the whole box")
        .with_hint("it must exist everywhere, and may need a narrower box or a larger --budget")
}

/// The regions with one active set. Each vertex also holds the steps' state at its solution.
fn solved_regions(setup: &Setup, space: &Space, allowance: &mut Allowance) -> Result<Vec<Polytope>> {
    let out_of_scope = || {
        Error::new("only the solution of a strictly convex quadratic program can be followed over a box")
            .with_hint("--samples bounds the distance on most instances")
    };
    let pivoting = Steps::named(&setup.program.catalogue, Recipe::new(Method::ActiveSet))
        .and_then(|steps| setup.replanned(steps, Scope::Named))
        .ok()
        .filter(|own| own.first_order.form().quadratic.len() > 0)
        .ok_or_else(out_of_scope)?;
    let stage = FirstStage::new(&pivoting, space, REGION_TOLERANCE)?;
    let teacher = setup.teacher()?;
    let new_worker = || (stage.follower(), Driver::new(&teacher), Gauge::new(setup));
    let examine = |(follower, driver, gauge): &mut (Follower, Driver, Gauge), cell: Cell, rest: &mut Vec<Cell>| {
        follower.solve(&cell.polytope.inner_point(), Start::Cold);
        let answer = follower.run.point.without_residuals();
        let (cell, ending) = follower.trace(cell, Start::Typical(&answer), Branching::AnyPath, rest)?;
        let state = |place: &[f64]| solved_state(&teacher, driver, gauge, &space.at(place));
        Some(ending.filter(|own| own.status == Status::Optimal).and_then(|_| with_states(cell.polytope, state)))
    };
    let mut regions = Some(Vec::new());
    let mut numbers = 0;
    let left = stage.cover.run(allowance, new_worker, examine, |region: Option<Polytope>| {
        numbers += region.iter().flat_map(|own| &own.vertices).map(|vertex| vertex.at.len()).sum::<usize>();
        match regions.as_mut().zip(region).filter(|_| numbers <= MOST_NUMBERS) {
            Some((regions, region)) => regions.push(region),
            None => regions = None,
        }
    });
    regions.filter(|_| left.is_empty()).ok_or_else(unsolved)
}

fn solved_state(teacher: &Setup, driver: &mut Driver, gauge: &mut Gauge, parameters: &[f64]) -> Option<Vec<f64>> {
    let mut solution = Solution::blank(&teacher.layout);
    let exact = Options { tolerance: SOLUTION_TOLERANCE, ..Options::default() };
    driver.solve(teacher, parameters, &exact, &mut solution).ok().filter(|()| solution.status == Status::Optimal)?;
    gauge.start(parameters)?;
    Some(gauge.state_at(&driver.answering_run().point))
}

fn with_states(mut region: Polytope, mut state: impl FnMut(&[f64]) -> Option<Vec<f64>>) -> Option<Polytope> {
    let inner = state(&region.inner_point())?;
    let near: Vec<Vec<f64>> = region.drawn_in(INSIDE).map(|place| state(&place)).collect::<Option<_>>()?;
    for (vertex, near) in region.vertices.iter_mut().zip(near) {
        vertex.at.extend(between(&inner, &near, 1.0 / (1.0 - INSIDE)));
    }
    Some(region)
}

struct Search<'a> {
    setup: &'a Setup,
    space: &'a Space,
    looseness: f64,
    seen: f64,
    deadline: Deadline,
}

impl Search<'_> {
    /// `None` if the time is up.
    fn bound(&self, gauge: &mut Gauge, part: &Polytope, halvings: usize) -> Option<Reach> {
        (!self.deadline.has_passed()).then_some(())?;
        let dimension = part.dimension;
        let predictor = self.setup.first_order.learned.start.as_ref();
        let mut seen = 0.0_f64;
        for vertex in part.vertices.iter().filter(|_| halvings == 0) {
            seen = seen.max(distance(&gauge.start(&self.space.at(&vertex.at))?, &vertex.at[dimension..]));
        }
        let Some(predictor) = predictor else { return Some(Reach { bound: seen, seen, unit: gauge.unit() }) };

        let inner = part.inner_point();
        let extents: Vec<[f64; 2]> = (0..dimension).map(|k| part.extent(|at| at[k])).collect();
        let start = gauge.start(&self.space.at(&inner))?;
        let bound =
            part.extent(|at| distance(&start, &at[dimension..]))[1] + self.sway(gauge, predictor, part, &extents)?;
        let own = Reach { bound, seen: seen.max(distance(&start, &inner[dimension..])), unit: gauge.unit() };
        let is_near = self.looseness.is_infinite() || bound <= self.looseness * self.seen.max(own.seen);
        let widest =
            (0..dimension).max_by(|&a, &b| (extents[a][1] - extents[a][0]).total_cmp(&(extents[b][1] - extents[b][0])));
        let halves = widest.filter(|_| !is_near && halvings < MOST_HALVINGS).and_then(|axis| {
            let slopes = (0..dimension).map(|k| f64::from(k == axis)).collect();
            part.split(&Plane::new(-extents[axis][0].midpoint(extents[axis][1]), slopes))
        });
        let Some(halves) = halves else { return Some(own) };
        halves
            .iter()
            .try_fold(Reach { bound: 0.0, ..own }, |all, half| Some(all.join(self.bound(gauge, half, halvings + 1)?)))
    }

    /// How far the learned start can be, in a part, from that of the instance which the gauge holds.
    fn sway(&self, gauge: &mut Gauge, predictor: &Predictor, part: &Polytope, extents: &[[f64; 2]]) -> Option<f64> {
        let [low, high] = [0, 1].map(|side| self.space.at(&extents.iter().map(|ends| ends[side]).collect::<Vec<_>>()));
        let ranges = predictor.network.range(&low, &high);
        let mut guess = vec![0.0; ranges.len()];
        predictor.network.evaluate(gauge.run.instance.parameters(), &mut guess);
        let mut sways: Vec<f64> =
            ranges.iter().zip(guess).map(|([low, high], own)| (high - own).max(own - low)).collect();
        let weights = gauge.weights();
        if let Kind::Splitting(order) = self.setup.first_order.scheme.kind {
            // The state is `z + ratio · (guess − z)`, and the prox `z` follows either the guess or a bound.
            let shifts = self.shifts_of_bounds(gauge, part)?;
            for (i, sway) in sways.iter_mut().enumerate() {
                let ratio = order.sign() / (weights[i] * predictor.inverse[i]);
                *sway = ratio.abs().max(1.0) * *sway + (1.0 - ratio).abs() * shifts[i];
            }
        }
        Some(sways.iter().zip(weights).map(|(sway, weight)| weight * sway * sway).sum::<f64>().sqrt())
    }

    /// How far each prox row's bounds can be from the gauge's.
    fn shifts_of_bounds(&self, gauge: &Gauge, part: &Polytope) -> Option<Vec<f64>> {
        let form = self.setup.first_order.form();
        let own = &gauge.run.instance.data;
        let mut shifts = vec![0.0_f64; form.prox_rows];
        let moving: Vec<usize> = (0..form.scalar_rows).filter(|&row| form.level_varies(row)).collect();
        for vertex in part.vertices.iter().filter(|_| !moving.is_empty()) {
            let mut data = own.clone();
            form.load(&mut data, &self.space.at(&vertex.at)).ok()?;
            // An infinite bound gives NaN, which `max` passes over.
            let shift = |i: usize| (data.lower[i] - own.lower[i]).abs().max((data.upper[i] - own.upper[i]).abs());
            moving.iter().for_each(|&i| shifts[i] = shifts[i].max(shift(i)));
        }
        Some(shifts)
    }
}
