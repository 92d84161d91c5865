//! Which direct route suits a family, by the work that each is counted to take on a few typical instances.

use std::sync::Arc;

use super::condensed::{Condensed, NAMED_OWN_ENTRIES, OWN_ENTRIES};
use super::newton::Newton;
use super::primal::Primal;
use super::separable::Separable;
use super::{Attempt, Budget, Finding, Guess, Route, Task};
use crate::compile::{Form, Numbers, Target};
use crate::model::Method;
use crate::solve::certificate::{Certificates, Judged};
use crate::solve::interior::expected_work;
use crate::solve::point::Point;
use crate::solve::scaling::Scaling;
use crate::solve::structure::Structure;

/// Past this much work in one factorisation and check, no route is looked for unless one is named.
const LARGEST_TRIAL: f64 = 6e8;
/// The steps that the splitting is taken to need, where there is no instance to try it on.
const USUAL_STEPS: f64 = 150.0;
/// A named route may take this many times the work of Clarabel.
const NAMED_PATIENCE: f64 = 1e2;
/// Or this much, if it is more: enough to make every constraint of a large model active.
const NAMED_WORK: f64 = 2e11;

/// A route, and where it starts.
#[derive(Clone)]
pub struct Direct {
    route: Arc<dyn Route>,
    /// The solution of the typical instance.
    pub reference: Option<Arc<Point>>,
    /// Whether every solve begins with that solution's active set.
    pub starts_from_reference: bool,
    /// Its mean on the trial instances, if there are any.
    pub work: Option<f64>,
    /// Where an attempt gives up.
    pub limit: f64,
    /// It runs on the cone form.
    pub is_on_cones: bool,
}

impl Direct {
    pub const TRIAL_TOLERANCE: f64 = 1e-4;

    /// The best route, or the best one of the `wanted` method.
    pub fn find(structure: &Structure, wanted: Option<Method>) -> Option<Self> {
        let Structure { form, kkt, work, .. } = structure;
        let is_worth_a_look = structure.is_parametric && kkt.ldl.factor_work + work.check <= LARGEST_TRIAL;
        (matches!(form.target, Target::Split | Target::Cone) && (is_worth_a_look || wanted.is_some())).then_some(())?;
        let judged =
            Judged { form, numbers: &structure.reference, scaling: &structure.typical_scaling, tolerance: 0.0 };
        let steps_work = USUAL_STEPS * work.sparse_step + kkt.ldl.factor_work;
        let instances: Vec<(Numbers, Scaling)> =
            structure.trials.iter().filter_map(|values| load(structure, values)).collect();
        let (mut best, mut untried) = (None::<Self>, None);
        for kind in 0..4 {
            let to_beat = best.as_ref().and_then(|best| best.work).unwrap_or(f64::INFINITY);
            let is_wanted = wanted.is_none_or(|method| (method == Method::ActiveSet) == (kind % 2 == 0));
            let route: Option<Arc<dyn Route>> = match kind {
                _ if !is_wanted => None,
                0 => Primal::new(form).map(|route| Arc::new(route) as _),
                1 => Separable::new(form).map(|route| Arc::new(route) as _),
                // Its set-up is the dearest, so it is spared where another route is already quick.
                2 if best.as_ref().is_some_and(|_| to_beat < 2.0 * (form.prox_rows as f64).powi(2)) => None,
                2 => Condensed::new(structure, judged, if wanted.is_some() { NAMED_OWN_ENTRIES } else { OWN_ENTRIES })
                    .map(|route| Arc::new(route) as _),
                _ if to_beat < 10.0 * work.check + kkt.ldl.factor_work => None,
                _ => Newton::new(form)
                    .filter(|route| wanted.is_some() || route.expected_work() < (3.0 * to_beat).min(10.0 * steps_work))
                    .map(|route| Arc::new(route) as _),
            };
            let Some(route) = route else { continue };
            let cold = Self::cold(
                route,
                structure,
                if wanted.is_some() { named_limit(structure) } else { expected_work(structure) },
            );
            best = cold.try_on(structure, &instances, to_beat).or(best);
            untried = untried.or(Some(cold));
        }
        best.or(untried.filter(|_| wanted.is_some() || instances.is_empty()))
    }

    /// The general interior point, for a solve with nothing behind it.
    pub fn interior_point(structure: &Structure) -> Option<Self> {
        Some(Self::cold(Arc::new(Newton::new(&structure.form)?), structure, named_limit(structure)))
    }

    fn cold(route: Arc<dyn Route>, structure: &Structure, limit: f64) -> Self {
        Self {
            route,
            reference: None,
            starts_from_reference: false,
            work: None,
            limit,
            is_on_cones: structure.form.target == Target::Cone,
        }
    }

    /// The route with its better start, if that takes less work than `to_beat`.
    fn try_on(&self, structure: &Structure, instances: &[(Numbers, Scaling)], mut to_beat: f64) -> Option<Self> {
        let (form, mut best) = (&structure.form, None);
        let (mut worker, mut point) = (self.worker(form), Point::new(form));
        let mut certificates = Certificates::new(form, &structure.kkt);
        // A route that is named runs whatever it costs, but its trials only choose its start.
        let patience = self.limit.min(NAMED_PATIENCE * expected_work(structure));
        let mut solve =
            |(numbers, scaling): &(Numbers, Scaling), guess: Option<Guess>, point: &mut Point, limit: f64| {
                let (judged, mut budget) =
                    (Judged { form, numbers, scaling, tolerance: Self::TRIAL_TOLERANCE }, Budget::new(limit, None));
                let finding = worker.search(&mut Task {
                    judged,
                    point,
                    guess,
                    budget: &mut budget,
                    check_work: structure.work.check,
                    kkt: &structure.kkt,
                    certificates: &mut certificates,
                });
                matches!(finding, Some(Finding::Optimal(_))).then_some(budget.work)
            };
        let mut rest = instances.iter();
        let first = rest.find_map(|instance| solve(instance, None, &mut point, patience.min(30.0 * to_beat)))?;
        let reference = Arc::new(point.without_residuals());
        let starts: &[bool] = if self.route.takes_guesses() && rest.len() > 0 { &[true, false] } else { &[false] };
        for &starts_from_reference in starts {
            let guess = starts_from_reference.then(|| Guess { x: &reference.x, y: &reference.y, is_standing: true });
            let limit = patience.min(4.0 * to_beat);
            // One instance may well be infeasible; a route that fails on more is charged for them.
            let mut works: Vec<f64> = rest
                .clone()
                .map(|instance| solve(instance, guess, &mut point, limit).unwrap_or(f64::INFINITY))
                .collect();
            works.sort_by(f64::total_cmp);
            works.pop_if(|last| last.is_infinite());
            let total: f64 = works.iter().map(|work| work.min(self.limit)).sum();
            let work = if works.is_empty() {
                if rest.len() == 0 { first } else { self.limit }
            } else {
                total / works.len() as f64
            };
            if work < to_beat {
                (to_beat, best) = (
                    work,
                    Some(Self {
                        reference: Some(reference.clone()),
                        starts_from_reference,
                        work: Some(work),
                        ..self.clone()
                    }),
                );
            }
        }
        best
    }

    pub fn method(&self) -> Method {
        self.route.method()
    }

    pub fn takes_guesses(&self) -> bool {
        self.route.takes_guesses()
    }

    pub fn worker(&self, form: &Form) -> Box<dyn Attempt> {
        self.route.clone().worker(form)
    }
}

fn named_limit(structure: &Structure) -> f64 {
    NAMED_WORK.max(NAMED_PATIENCE * expected_work(structure))
}

fn load(structure: &Structure, parameters: &[f64]) -> Option<(Numbers, Scaling)> {
    let (mut numbers, mut scaling) = (structure.form.new_numbers(), structure.typical_scaling.clone());
    structure.form.load(&mut numbers, parameters).ok()?;
    if structure.scaling.is_none() {
        scaling.follow(&structure.typical_scaling, &structure.form, &numbers);
    }
    Some((numbers, scaling))
}
