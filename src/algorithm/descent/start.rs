//! The first feasible point.

use super::Descent;
use super::iterate::Iterate;
use super::module::DescentNet;
use super::walker::Walker;
use crate::algorithm::budget::Deadline;
use crate::algorithm::start::Start;
use crate::error::Result;
use crate::model::{Model, Random, Recipe};
use crate::problem::Structure;

/// The barrier's weight, its `μ` and its push while it seeks a feasible point.
const PHASE_ONE: [f64; 3] = [0.0, 1e-2, 0.1];
const PHASE_ONE_STEPS: usize = 150;
/// Phase one gives up when this many steps do not cut the violation by a tenth.
const PATIENCE: usize = 12;
/// The further points, drawn from a fixed seed, from which a non-convex model's phase one sets out.
const RESTARTS: usize = 8;

/// Bounds further apart than this stand in for infinity, and say nothing of where the solution lies.
const WIDEST_BOUNDS: f64 = 1e6;

/// How a start was found.
#[derive(Clone, Copy, PartialEq)]
pub enum Origin {
    /// A point was clipped to the bounds and completed on the equalities.
    Rule(Source),
    Projection(Source),
    /// By phase one, or by drawing back towards an interior point.
    Search,
}

/// The point that a start is made from.
#[derive(Clone, Copy, PartialEq)]
pub enum Source {
    /// What was given, and for the rest the network's prediction or the middle of the bounds.
    Guess,
    Middle,
    Centre,
}

/// It keeps off a bound where functions may have edges or be flat there.
fn margin(at: &Iterate) -> f64 {
    f64::from(at.problem.has_edges || at.problem.is_nonconvex)
}

/// The middle of a column's bounds, or else zero.
fn middle(at: &Iterate, j: usize) -> f64 {
    let lower = at.lower[j];
    let upper = at.upper[j];
    let margin = margin(at);
    let middle = if upper - lower < WIDEST_BOUNDS {
        0.5 * (lower + upper)
    } else {
        0.0_f64.max(lower + margin).min(upper - margin)
    };
    middle + (upper - lower).min(1.0) * nudge(at, j)
}

/// Round and equal numbers are where a non-convex function has its saddles. The golden ratio gives neither.
fn nudge(at: &Iterate, j: usize) -> f64 {
    if at.problem.is_nonconvex { 1e-3 * (0.5 + (0.618_034 * j as f64).fract()) } else { 0.0 }
}

/// The derivatives of [`middle`] by the lower and the upper bound.
pub fn middle_slopes(at: &Iterate, j: usize) -> [f64; 2] {
    let range = at.upper[j] - at.lower[j];
    let nudge = if range < 1.0 { nudge(at, j) } else { 0.0 };
    if range < WIDEST_BOUNDS {
        [0.5 - nudge, 0.5 + nudge]
    } else {
        [f64::from(at.lower[j] + margin(at) > 0.0), f64::from(at.upper[j] - margin(at) < 0.0)]
    }
}

impl Descent {
    pub fn new(model: &Model, recipe: &Recipe, structure: &Structure) -> Result<Self> {
        let mut descent = Self::without_centre(model, recipe, &structure.form)?;
        // Without draws the typical instance is often the one that is solved. Its projection is then a start that has a
        // derivative, which phase one's has not.
        let has_draws = model.parameters.iter().any(|own| own.draw.is_some());
        let is_wanted = structure.is_parametric && (has_draws || descent.problem.has_edges);
        if let Some(parameters) = structure.typical.as_deref().filter(|_| is_wanted && !descent.problem.is_curved()) {
            descent.centre = Walker::new(&descent).find_centre(parameters);
        }
        Ok(descent)
    }
}

impl Walker {
    /// Goes to a feasible point of the instance that is loaded, if it finds one, where it is ready to step.
    pub fn find_start(
        &mut self,
        descent: &Descent,
        net: &DescentNet,
        parameters: &[f64],
        start: Start,
        deadline: Deadline,
    ) -> bool {
        if !self.has_room {
            return false;
        }
        let at = &mut self.walk.at;
        let is_warm = matches!(start, Start::Warm);
        let given = if let Start::Given(given) = start { given } else { &[] };
        match &net.start {
            _ if is_warm => {}
            Some(network) => {
                network.evaluate(parameters, &mut self.guess);
                at.work += network.work();
            }
            None => self.guess.iter_mut().enumerate().for_each(|(j, guess)| *guess = middle(at, j)),
        }
        let given = given.iter().zip(&descent.problem.outputs).filter_map(|(value, &column)| Some(((*value)?, column)));
        let is_given = given.map(|(value, column)| self.guess[column as usize] = value).count() > 0;
        let has_guess =
            (is_given || is_warm || net.start.is_some()) && self.guess.iter().all(|guess| guess.is_finite());
        let is_found =
            if has_guess { self.start_near_guess(descent, deadline) } else { self.start_inside(descent, deadline) };
        if is_found {
            self.set_out(net);
        }
        is_found
    }

    /// The same for an instance that is known to be well defined, with no limit on time.
    pub fn begin(&mut self, descent: &Descent, net: &DescentNet, parameters: &[f64], start: Start) -> bool {
        self.load(parameters).is_ok() && self.find_start(descent, net, parameters, start, Deadline::default())
    }

    pub(super) fn set_out(&mut self, net: &DescentNet) {
        self.walk.at.differentiate();
        self.walk.hold_what_is_reached();
        self.walk.multipliers.fill(0.0);
        self.walk.reach = net.reach;
    }

    /// Goes to the feasible point nearest to the guess.
    pub(super) fn restore_guess(&mut self) -> bool {
        self.walk.projection.restore(&mut self.walk.at, &self.guess, &mut self.walk.pull)
    }

    fn start_near_guess(&mut self, descent: &Descent, deadline: Deadline) -> bool {
        self.origin = Origin::Projection(Source::Guess);
        if self.restore_guess() {
            return true;
        }
        self.origin = Origin::Search;
        if descent.problem.is_curved() {
            self.walk.at.place(|j, _| self.guess[j]);
            return self.phase_one([0.0, 1e-6, 1e-3], deadline) || self.start_inside(descent, deadline);
        }
        self.best.copy_from_slice(&self.guess);
        self.start_inside(descent, deadline) && self.draw_back()
    }

    /// Goes from the present point towards `best`, completed on the equalities, as far as the inequalities allow.
    fn draw_back(&mut self) -> bool {
        self.origin = Origin::Search;
        let walk = &mut self.walk;
        walk.mark();
        walk.pull.iter_mut().zip(self.best.iter().zip(&walk.from)).for_each(|(pull, (best, x))| *pull = best - x);
        walk.projection.face.release(&walk.at);
        walk.projection.project_on_face(&mut walk.at, &walk.pull);
        walk.moves.copy_from_slice(&walk.projection.moves);
        walk.advance(walk.boundary().0.min(1.0));
        true
    }

    /// With linear equalities that do not vary, their completion of a fixed point is an affine rule in the parameters.
    fn follow_rule(&mut self, point: Option<&[f64]>) -> bool {
        self.origin = Origin::Rule(if point.is_some() { Source::Centre } else { Source::Middle });
        let walk = &mut self.walk;
        self.guess
            .iter_mut()
            .enumerate()
            .for_each(|(j, guess)| *guess = point.map_or_else(|| middle(&walk.at, j), |point| point[j]));
        walk.at.place(|j, _| self.guess[j]);
        walk.projection.face.release(&walk.at);
        if !walk.at.is_feasible() && !walk.at.problem.is_curved() {
            walk.pull.fill(0.0);
            for _ in 0..2 {
                walk.projection.project_on_face(&mut walk.at, &walk.pull);
                walk.at.place(|j, x| x + walk.projection.moves[j]);
            }
        }
        walk.at.is_feasible()
    }

    fn start_inside(&mut self, descent: &Descent, deadline: Deadline) -> bool {
        let problem = &*descent.problem;
        if self.follow_rule(None) || (descent.centre.is_some() && self.follow_rule(descent.centre.as_deref())) {
            return true;
        }
        self.origin = Origin::Projection(if descent.centre.is_some() { Source::Centre } else { Source::Middle });
        // A projection lands on the boundary, where a function with an edge is too steep to step from.
        if !problem.is_curved() && !problem.has_edges && self.restore_guess() {
            return true;
        }
        self.origin = Origin::Search;
        let restarts = if problem.is_curved() || (problem.is_nonconvex && problem.has_edges) { RESTARTS } else { 0 };
        let mut random = Random::new("start", 0, 0);
        for restart in 0..=restarts {
            let at = &mut self.walk.at;
            let spread = if restart == 0 { 0.0 } else { 0.1 * 2.0_f64.powi(restart as i32) };
            for (j, guess) in self.guess.iter_mut().enumerate() {
                *guess = middle(at, j) + spread * (0.25 * (at.upper[j] - at.lower[j])).min(1.0) * random.normal();
            }
            at.place(|j, _| self.guess[j]);
            if self.phase_one(PHASE_ONE, deadline) {
                return true;
            }
        }
        false
    }

    /// Newton steps on the constraints from the present point, which a barrier keeps inside the inequalities.
    fn phase_one(&mut self, settings: [f64; 3], deadline: Deadline) -> bool {
        let at = &mut self.walk.at;
        let mut mark = f64::INFINITY;
        self.walk.multipliers.fill(0.0);
        self.barrier.begin(at, settings, &self.walk.multipliers);
        for count in 0..PHASE_ONE_STEPS {
            let violation = self.barrier.violation(at);
            let is_review = count.is_multiple_of(PATIENCE);
            if at.is_feasible()
                || !violation.is_finite()
                || (is_review && violation >= 0.9 * mark)
                || deadline.has_passed()
                || !self.barrier.step(at)
            {
                break;
            }
            mark = if is_review { violation } else { mark };
        }
        self.walk.projection.face.release(at);
        self.walk.projection.complete(at)
    }

    /// A point well inside an instance, unless the middle of the bounds already gives one.
    fn find_centre(&mut self, parameters: &[f64]) -> Option<Vec<f64>> {
        let is_needed = self.walk.at.load(parameters).ok()? && !self.follow_rule(None);
        (is_needed && self.phase_one(PHASE_ONE, Deadline::default())).then(|| self.walk.at.x().to_vec())
    }
}
