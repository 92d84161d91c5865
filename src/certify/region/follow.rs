//! Follows the active-set method over a cell, after Arnström and Axehill, "A unifying complexity certification framework for
//! active-set methods for convex quadratic programming" (arXiv 2003.07605).
//!
//! There the method is restated on affine functions. Here the solver's own code runs on one instance of the cell, and then
//! again, with the same outcomes dictated, on the points of a frame. That gives every decision as a plane.

use std::ops::ControlFlow::{Break, Continue};

use super::chamber::{Frame, chambers};
use super::cover::{Cell, Cover};
use super::polytope::{Plane, Side};
use super::space::Space;
use crate::algorithm::{Decision, Limits, Run, Start, Workspace};
use crate::error::{Error, Result};
use crate::plan::Prepared;
use crate::solve::setup::Setup;
use crate::termination::Status;

/// A box has `2ⁿ` vertices, and its cells more.
const MOST_DIMENSIONS: usize = 10;
/// The stopping test is not affine. An answer is taken to pass it throughout a region if it meets this share of the tolerance at
/// one point, and else its refinement is counted.
const STRICTNESS: f64 = 0.02;
/// A margin is affine if its plane predicts it to this share of its size.
const AFFINE: f64 = 1e-6;
/// Dependent constraints amplify rounding. A margin is then taken to stray from its plane by so many times what was seen.
const BLUR: f64 = 20.0;

/// A plan's first stage, on a box over which it can be followed.
pub struct FirstStage<'a> {
    prepared: &'a Prepared,
    limits: Limits,
    pub space: &'a Space,
    pub cover: Cover,
}

pub struct Follower<'a> {
    stage: &'a FirstStage<'a>,
    pub run: Run,
    workspace: Box<dyn Workspace>,
}

#[derive(Clone, Copy)]
pub struct Ending {
    pub status: Status,
    pub iterations: usize,
}

/// What a decision comes to over a chamber.
enum Condition {
    Settled,
    /// It is true above the plane.
    Affine(Plane),
    /// It may be false below the first plane, and true above the second.
    Blurred([Plane; 2]),
    Curved,
}

/// How the parts that take other decisions are handed back.
#[derive(Clone, Copy, PartialEq)]
pub enum Branching {
    /// With the decisions so far. Where one is not affine, the whole cell is also handed back with the other outcome.
    EveryPath,
    /// Without any, for they get a start of their own.
    AnyPath,
}

impl<'a> FirstStage<'a> {
    pub fn new(setup: &'a Setup, space: &'a Space, tolerance: f64) -> Result<Self> {
        let first = &setup.program.plan.stages[0];
        let can_follow = |stage: &&Prepared| stage.algorithm.clone().workspace(&stage.structure).trail().is_some();
        let prepared = setup.program.stage(0).filter(can_follow).ok_or_else(|| {
            Error::new(format!(
                "the plan begins with {}, whose decisions are not affine in the parameters",
                first.algorithm
            ))
            .with_hint("for a strictly convex quadratic program, certify and solve with --method active_set")
        })?;
        let form = &prepared.structure.form;
        let degrees = form.degrees(&space.varying);
        if degrees.quadratic.max(degrees.matrix).max(degrees.functions) > 0 {
            return Err(Error::new("a parameter that varies in the box enters a matrix or a weight")
                .with_hint("give it one value with --set"));
        }
        if degrees.linear.max(degrees.levels) > 1 {
            return Err(Error::new("a parameter that varies in the box enters a cost or a bound, but not affinely")
                .with_hint("declare that cost or bound as a parameter of its own"));
        }
        if space.dimension() > MOST_DIMENSIONS {
            return Err(Error::new(format!("{} entries vary, past the limit of {MOST_DIMENSIONS}", space.dimension()))
                .with_hint("hold some still with --set or --range"));
        }
        let chambers = chambers(form, space).ok_or_else(|| {
            Error::new("the bounds overtake each other in too many ways").with_hint("narrow the box with --range")
        })?;
        let limits = Limits::new(tolerance, first.budget.unwrap_or(f64::INFINITY));
        Ok(Self { prepared, limits, space, cover: Cover::new(chambers) })
    }

    pub fn follower(&'a self) -> Follower<'a> {
        let Prepared { algorithm, structure, .. } = self.prepared;
        Follower { stage: self, run: Run::new(structure), workspace: algorithm.clone().workspace(structure) }
    }
}

impl Follower<'_> {
    /// As a solve's first stage does.
    pub fn solve(&mut self, place: &[f64], start: Start) -> Ending {
        self.run_with(place, start, &[], self.stage.limits)
    }

    fn run_with(&mut self, place: &[f64], start: Start, dictated: &[bool], limits: Limits) -> Ending {
        self.workspace.trail().into_iter().for_each(|trail| trail.follow(dictated));
        let status = match self.run.load(&self.stage.space.at(place), limits.tolerance) {
            Ok(Continue(())) => self.run.solve(&mut *self.workspace, start, limits).status(),
            Ok(Break(end)) => end.status(),
            Err(_) => Status::Failed,
        };
        Ending { status, iterations: self.run.budget.iterations }
    }

    /// Those of the last run, and whether they describe all of it.
    fn decisions(&mut self) -> (Vec<Decision>, bool) {
        let record = self.workspace.trail().and_then(|trail| trail.record());
        record.map(|record| (record.decisions.clone(), !record.is_lost)).unwrap_or_default()
    }

    /// The part of a cell that takes the decisions of its inner point, unless that is too thin to count. It comes with how its
    /// instances end, unless that is not known.
    pub fn trace(
        &mut self,
        mut cell: Cell,
        start: Start,
        branching: Branching,
        rest: &mut Vec<Cell>,
    ) -> Option<(Cell, Option<Ending>)> {
        let FirstStage { cover, limits, .. } = self.stage;
        let inner = cell.polytope.inner_point();
        let limits = Limits { tolerance: STRICTNESS * limits.tolerance, ..*limits };
        let ending = self.run_with(&inner, start, &cell.dictated, limits);
        let (decisions, is_whole) = self.decisions();
        // The decisions lead to a ray, which serves the whole region if it serves here.
        let mut is_known = is_whole || ending.status == Status::Infeasible;
        let outcomes: Vec<bool> = decisions.iter().map(|decision| decision.outcome).collect();

        let frame = &cover.frames[cell.chamber];
        let replay = Limits { steps: Some(ending.iterations), all_steps: true, work: f64::INFINITY, ..limits };
        let mut replays = Vec::new();
        for point in &frame.points {
            self.run_with(point, start, &outcomes, replay);
            replays.push(self.decisions().0);
        }
        if replays.iter().any(|replay| replay.len() < decisions.len()) {
            return Some((cell, None));
        }

        let is_every_path = branching == Branching::EveryPath;
        for (k, decision) in decisions.iter().enumerate().skip(cell.dictated.len()) {
            let mut hand_back = |part: Cell| {
                let dictated = if is_every_path { [&outcomes[..k], &[!decision.outcome]].concat() } else { Vec::new() };
                rest.push(Cell { dictated, ..part });
            };
            match condition(frame, &inner, decision, |point| replays[point][k]) {
                Condition::Curved if is_every_path => hand_back(cell.clone()),
                Condition::Curved => is_known = false,
                Condition::Blurred(planes) if is_every_path => {
                    let part = |outcome: bool| cover.clip(&cell, &planes[usize::from(outcome)], outcome);
                    let [own, other] = [decision.outcome, !decision.outcome].map(part);
                    other.into_iter().for_each(hand_back);
                    cell = own?;
                }
                Condition::Settled | Condition::Blurred(_) => {}
                Condition::Affine(plane) => match (cell.polytope.side(&plane), decision.outcome) {
                    (Side::Both, outcome) => {
                        let Some([below, above]) = cover.split(&cell, &plane) else { return Some((cell, None)) };
                        let [own, other] = if outcome { [above, below] } else { [below, above] };
                        hand_back(other);
                        cell = own;
                    }
                    (Side::Above, false) | (Side::Below, true) if is_every_path => {
                        hand_back(cell);
                        return None;
                    }
                    _ => {}
                },
            }
        }
        Some((cell, is_known.then_some(ending)))
    }
}

/// From a decision at the `inner` point, and at each point of the frame.
fn condition(frame: &Frame, inner: &[f64], decision: &Decision, replayed: impl Fn(usize) -> Decision) -> Condition {
    let all = || (0..frame.points.len()).map(&replayed).chain([*decision]);
    if all().any(|own| own.margin.is_nan()) {
        return Condition::Curved;
    }
    if all().all(|own| own.margin.abs() <= own.slack) {
        return Condition::Settled;
    }
    let (offset, slopes) = frame.fit(|point| replayed(point).margin);
    let predicted = offset + slopes.iter().zip(inner).map(|(slope, x)| slope * x).sum::<f64>();
    let size = offset.abs() + slopes.iter().map(|slope| slope.abs()).sum::<f64>();
    let error = (predicted - decision.margin).abs();
    match () {
        () if error <= AFFINE * size => Condition::Affine(Plane::new(offset, slopes)),
        () if error.is_finite() => {
            Condition::Blurred([-BLUR, BLUR].map(|by| Plane::new(offset + by * error, slopes.clone())))
        }
        () => Condition::Curved,
    }
}
