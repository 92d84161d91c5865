//! Solved instances, each with the point that the modules so far have led it to.

use std::sync::Mutex;

use rayon::prelude::*;

use crate::algorithm::Start;
use crate::algorithm::descent::module::{DescentNet, Module};
use crate::algorithm::descent::tape::Place;
use crate::algorithm::descent::walk::Walk;
use crate::algorithm::descent::{Descent, Walker};
use crate::error::Result;
use crate::solve::Options;
use crate::solve::instances::Instances;
use crate::solve::setup::Setup;

pub struct Case {
    pub parameters: Vec<f64>,
    /// The entries of the variables at the solution, and the least objective.
    pub solution: Vec<f64>,
    pub optimum: f64,
    pub place: Option<Place>,
}

impl Case {
    /// The instances that have a solution.
    pub fn solve(teacher: &Setup, instances: &Instances, sense: f64) -> Result<Vec<Self>> {
        let cases = instances.solve_with_parameters(teacher, &Options::default(), |_, solution, parameters| {
            let parameters = parameters.to_vec();
            let optimum = sense * solution.objective();
            teacher.has_converged(solution).then(|| Self {
                parameters,
                solution: solution.values.clone(),
                optimum,
                place: None,
            })
        })?;
        Ok(cases.into_iter().flatten().collect())
    }

    /// Puts a walk where this case stands.
    pub fn resume(&self, walk: &mut Walk) -> Option<()> {
        let place = self.place.as_ref().filter(|_| walk.at.load(&self.parameters).is_ok())?;
        walk.resume(place);
        Some(())
    }
}

/// Runs cases on all cores, and keeps the working memory from one call to the next.
pub struct Walkers<'a> {
    pub plan: &'a Descent,
    /// An error is relative to the optimum, or to this where that is smaller.
    least_size: f64,
    idle: Mutex<Vec<Walker>>,
}

impl<'a> Walkers<'a> {
    pub fn new(plan: &'a Descent, cases: &[Case]) -> Self {
        let least_size = 0.1 * mean(cases.iter().map(|case| case.optimum.abs())) + 1e-12;
        Self { plan, least_size, idle: Mutex::default() }
    }

    pub fn size(&self, case: &Case) -> f64 {
        case.optimum.abs().max(self.least_size)
    }

    /// The relative error of an objective. An instance with no start counts as 1.
    pub fn error(&self, case: &Case, objective: Option<f64>) -> f64 {
        objective.map_or(1.0, |objective| (objective - case.optimum).max(0.0) / self.size(case))
    }

    pub fn each<C: Sync, T: Send>(&self, cases: &[C], work: impl Fn(&mut Walker, &C) -> T + Sync) -> Vec<T> {
        let idle = || self.idle.lock().expect("no walker has panicked");
        let run = |piece: &[C]| {
            let mut descent = { idle().pop() }.unwrap_or_else(|| Walker::new(self.plan));
            let results: Vec<T> = piece.iter().map(|case| work(&mut descent, case)).collect();
            idle().push(descent);
            results
        };
        cases.par_chunks(cases.len().div_ceil(2 * rayon::current_num_threads()).max(1)).flat_map_iter(run).collect()
    }

    /// Where each case begins.
    pub fn starts(&self, net: &DescentNet, cases: &[Case]) -> Vec<Option<Place>> {
        self.each(cases, |descent, case| {
            descent.begin(self.plan, net, &case.parameters, Start::Cold).then(|| descent.walk.place())
        })
    }

    /// Where each case stands after the steps of some more modules.
    pub fn steps(&self, modules: &[Module], cases: &[Case]) -> Vec<Option<Place>> {
        self.each(cases, |Walker { walk, .. }, case| {
            case.resume(walk)?;
            let _ = modules.iter().all(|module| walk.step(module, module.share));
            Some(walk.place())
        })
    }

    pub fn error_after(&self, modules: &[Module], cases: &[Case]) -> f64 {
        self.mean_error(cases, &self.steps(modules, cases))
    }

    pub fn mean_error(&self, cases: &[Case], places: &[Option<Place>]) -> f64 {
        mean(
            cases.iter().zip(places).map(|(case, place)| self.error(case, place.as_ref().map(|place| place.objective))),
        )
    }
}

pub fn move_to(cases: &mut [Case], places: Vec<Option<Place>>) {
    cases.iter_mut().zip(places).for_each(|(case, place)| case.place = place);
}

pub fn mean(figures: impl Iterator<Item = f64>) -> f64 {
    let (count, sum) = figures.fold((0.0, 0.0), |(count, sum), figure| (count + 1.0, sum + figure));
    sum / f64::max(count, 1.0)
}

pub fn instances_of(cases: &[Case]) -> Instances {
    let mut instances = Instances::new(cases.first().map_or(0, |case| case.parameters.len()));
    cases.iter().for_each(|case| instances.push(&case.parameters));
    instances
}
