//! The last resort: the instance again, in units of its own.
//!
//! The usual forms are prepared once for a whole family, in units that suit ordinary numbers. Where they give no answer,
//! the model is lowered to balanced cones, and the units are fitted to the instance's data and then to each point that
//! a solve reaches, until one passes the test.

mod least_squares;
mod units;

use self::units::Units;
use super::direct::{Attempt, Direct};
use super::engine::Engine;
use super::family::Family;
use super::interior;
use super::learned::Learned;
use super::run::{Limits, Run, is_late};
use super::solution::Status;
use super::structure::Structure;
use crate::compile::{Cones, Target};
use crate::model::{Method, Recipe};

/// Each round can move a unit by ten orders of magnitude.
const MOST_ROUNDS: usize = 12;
/// After the first, rounds go on only while they have taken less work than this: a few seconds.
const MOST_WORK: f64 = 1e10;
/// A splitting gets this many times the work of an interior point in one round, if that is not past its own limit.
const STEPS_WORK: f64 = 200.0;

/// What the instances of an engine share.
pub struct Balanced {
    pub method: Method,
    pub family: Family,
    route: Option<Direct>,
}

impl Balanced {
    /// For Clarabel where it may take over, and else for the named method, if that depends on the units.
    pub fn new(engine: &Engine) -> Option<Self> {
        let method = if engine.hands_over { Method::Clarabel } else { engine.recipe.method };
        let target = match method {
            Method::Clarabel => Target::Cone,
            Method::Newton => engine.direct_family().form().target,
            Method::Admm | Method::DouglasRachford if !engine.recipe.plain => engine.family.form().target,
            _ => return None,
        };
        let structure = Structure::lowered(&engine.model, method, target, Cones::Balanced).ok()?;
        let route = if method == Method::Newton { Some(Direct::interior_point(&structure)?) } else { None };
        let family = Family::new(structure, &Recipe::new(method), Learned::default(), 0.0);
        Some(Self { method, family, route })
    }
}

/// The working memory of one instance.
pub struct Rescaled {
    pub run: Run,
    worker: Option<Box<dyn Attempt>>,
}

impl Rescaled {
    pub fn new(Balanced { family, route, .. }: &Balanced) -> Self {
        Self { run: Run::new(family), worker: route.as_ref().map(|route| route.worker(family.form())) }
    }

    /// The run is left with the last round's point, and the iterations and work of all rounds.
    pub fn solve(&mut self, balanced: &Balanced, parameters: &[f64], limits: Limits) -> Status {
        let (family, form) = (&balanced.family, balanced.family.form());
        let round_work = interior::expected_work(&family.structure);
        let limits = Limits { work: limits.work.min(STEPS_WORK * round_work), ..limits };
        // The factors of the last instance must not decide this one's answer.
        self.run.instance.numbers = form.new_numbers();
        if self.run.load(family, parameters, limits).is_err() {
            return Status::Failed;
        }
        let mut units = Units::of(form, &self.run.instance.numbers);
        let mut status = Status::Failed;
        let mut iterations = 0;
        let mut work = 0.0;
        for _ in 0..MOST_ROUNDS {
            units.balance(form, &mut self.run.instance.numbers);
            if self.run.load(family, parameters, limits).is_err() {
                status = Status::Failed;
                break;
            }
            self.run.instance.set_scaling(|numbers, scaling| units.write(form, numbers, scaling));
            status = self.solve_once(balanced, parameters);
            iterations += self.run.iterations;
            work += self.run.work.max(4.0 * round_work);
            if status.is_settled() || work > MOST_WORK || is_late(limits.deadline) {
                break;
            }
            let quality = self.run.point.assess(form, &self.run.instance.numbers, self.run.instance.scaling(family));
            if !units.follow(form, &self.run.instance.numbers, &self.run.point, quality) {
                break;
            }
        }
        (self.run.iterations, self.run.work) = (iterations, work);
        status
    }

    fn solve_once(&mut self, Balanced { method, family, route }: &Balanced, parameters: &[f64]) -> Status {
        let run = &mut self.run;
        match route.as_ref().zip(self.worker.as_deref_mut()) {
            Some((route, worker)) => run.go_direct(family, route, worker, parameters, false).unwrap_or(Status::Failed),
            None if *method == Method::Clarabel => interior::solve(family, run),
            None => run.start(family, parameters, false).unwrap_or_else(|| run.complete(family)),
        }
    }
}
