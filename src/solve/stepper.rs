//! The three methods behind one face, for the driver and for the unrolled solver.

use super::family::Family;
use super::gradient::GradientStep;
use super::gradient_plan::GradientPlan;
use super::linear_step::{LinearStep, Problem};
use super::point::Point;
use super::schedule::Step;
use super::splitting::{Order, Progress, Splitting};

/// How a form is stepped.
pub enum Kind {
    Splitting(Order),
    Gradient(GradientPlan),
}

pub enum Stepper {
    Splitting(Splitting),
    Gradient(GradientStep),
}

impl Kind {
    pub fn plan(&self) -> Option<&GradientPlan> {
        match self {
            Self::Splitting(_) => None,
            Self::Gradient(plan) => Some(plan),
        }
    }

    /// A splitting's answer after `steps` steps is read off one more evaluation, which leaves the state where it is.
    pub fn evaluations(&self, steps: usize) -> usize {
        steps.saturating_add(usize::from(self.plan().is_none()))
    }
}

impl Stepper {
    pub fn new(family: &Family) -> Self {
        match family.structure.kind {
            Kind::Splitting(order) => Self::Splitting(Splitting::new(family.form(), family.kkt(), order)),
            Kind::Gradient(_) => Self::Gradient(GradientStep::new(family.form())),
        }
    }

    /// The state, and the last one before its momentum.
    pub fn states(&mut self) -> [&mut Vec<f64>; 2] {
        match self {
            Self::Splitting(own) => [&mut own.state, &mut own.plain_state],
            Self::Gradient(own) => [&mut own.now.state, &mut own.plain_state],
        }
    }

    pub fn splitting(&mut self) -> Option<&mut Splitting> {
        match self {
            Self::Splitting(own) => Some(own),
            Self::Gradient(_) => None,
        }
    }

    /// Sets the state at which the textbook method begins.
    pub fn place_at_origin(&mut self, family: &Family, problem: Problem) {
        match self {
            Self::Splitting(own) if !family.plain => {
                own.state.fill(0.0);
                problem
                    .form
                    .envelope
                    .iter()
                    .for_each(|envelope| own.state[..envelope.rows()].copy_from_slice(&envelope.centre));
            }
            Self::Splitting(own) => own.place_at_origin(problem),
            Self::Gradient(own) => own.now.state.fill(0.0),
        }
    }

    pub fn place(&mut self, problem: Problem, point: &Point) {
        match self {
            Self::Splitting(own) => own.place(problem.metric, &point.z, &point.y),
            Self::Gradient(own) => own.now.state.copy_from_slice(&point.x),
        }
    }

    /// Sets the state from a learned guess, which `write` gives. For a splitting that is `z + y/ρ₀`, where
    /// `inverse` is `1/ρ₀`, so that a guess means the same whatever metric then runs.
    pub fn place_at_guess(&mut self, problem: Problem, inverse: &[f64], write: impl FnOnce(&mut [f64])) {
        match self {
            Self::Splitting(own) => {
                write(&mut own.v);
                own.place_at_guess(problem, inverse);
            }
            Self::Gradient(own) => write(&mut own.now.state),
        }
    }

    /// Begins from the state that was placed.
    pub fn start(&mut self, family: &Family, problem: Problem) {
        match (self, family.structure.kind.plan()) {
            (Self::Splitting(own), _) => own.start(problem),
            (Self::Gradient(own), plan) => {
                plan.into_iter().for_each(|plan| own.start(problem, plan, family.structure.curvature.as_ref()))
            }
        }
    }

    /// All that comes before the linear system, which the caller then applies, alone or in lanes.
    pub fn begin(&mut self, problem: Problem) -> Option<&mut LinearStep> {
        let own = self.splitting()?;
        own.begin(problem);
        Some(&mut own.linear)
    }

    /// The rest of a step of the given size, short of moving the state.
    pub fn end(&mut self, family: &Family, problem: Problem, size: f64) -> Progress {
        match (self, &family.structure.kind) {
            (Self::Splitting(own), _) => own.end(problem),
            (Self::Gradient(own), Kind::Gradient(plan)) => own.take(problem, plan, size),
            _ => unreachable!("a stepper is made for its family"),
        }
    }

    /// Moves the state by the `scheduled` step, or else by the steady one.
    /// The last step of all takes no momentum.
    pub fn advance(&mut self, family: &Family, scheduled: Option<Step>, is_last: bool) {
        let mut step = scheduled.unwrap_or(family.schedule.steady);
        if let Self::Gradient(own) = self
            && scheduled.is_none()
            && !family.plain
        {
            step.momentum = own.accelerated_momentum();
        }
        if is_last {
            step.momentum = 0.0;
        }
        self.advance_by(step);
    }

    pub fn advance_by(&mut self, step: Step) {
        match self {
            Self::Splitting(own) => own.advance(step),
            Self::Gradient(own) => own.advance(step),
        }
    }

    /// The primal-dual point of the last step.
    pub fn candidate(&mut self, family: &Family, problem: Problem, point: &mut Point) {
        match (self, family.structure.kind.plan()) {
            (Self::Splitting(own), _) => {
                own.candidate(problem, point);
                point.snap(problem.form, problem.numbers, family.plain);
            }
            (Self::Gradient(own), plan) => plan.into_iter().for_each(|plan| own.candidate(problem, plan, point)),
        }
    }

    /// The `L` of gradient steps that have begun.
    pub fn lipschitz(&self) -> Option<f64> {
        match self {
            Self::Splitting(_) => None,
            Self::Gradient(own) => Some(own.curvature.lipschitz),
        }
    }

    /// The 2-norm of the fixed-point residual.
    pub fn plain_residual(&self, progress: Progress) -> f64 {
        match self {
            Self::Splitting(own) => own.s.iter().zip(&own.z).map(|(s, z)| (s - z).powi(2)).sum::<f64>().sqrt(),
            Self::Gradient(_) => progress.residual.sqrt(),
        }
    }
}
