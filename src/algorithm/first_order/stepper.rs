//! The three iterations behind one face, for a solve and for the unrolled solver.

use super::prepared::FirstOrder;
use super::scheme::Kind;
use crate::algorithm::linear_step::{LinearStep, StepData};
use crate::algorithm::prox_gradient::GradientStep;
use crate::algorithm::schedule::Step;
use crate::algorithm::splitting::{Progress, Splitting};
use crate::problem::point::Point;

pub enum Stepper {
    Splitting(Splitting),
    Gradient(GradientStep),
}

impl Stepper {
    pub fn new(first_order: &FirstOrder) -> Self {
        match first_order.scheme.kind {
            Kind::Splitting(order) => Self::Splitting(Splitting::new(first_order.form(), first_order.kkt(), order)),
            Kind::Gradient(_) => Self::Gradient(GradientStep::new(first_order.form())),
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
    pub fn place_at_origin(&mut self, first_order: &FirstOrder, problem: StepData) {
        match self {
            Self::Splitting(own) if !first_order.plain => {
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

    pub fn place(&mut self, problem: StepData, point: &Point) {
        match self {
            Self::Splitting(own) => own.place(problem.metric, &point.z, &point.y),
            Self::Gradient(own) => own.now.state.copy_from_slice(&point.x),
        }
    }

    /// Sets the state from a learned guess, which `write` gives. For a splitting that is `z + y/ρ₀`, where
    /// `inverse` is `1/ρ₀`, so that a guess means the same whatever metric then runs.
    pub fn place_at_guess(&mut self, problem: StepData, inverse: &[f64], write: impl FnOnce(&mut [f64])) {
        match self {
            Self::Splitting(own) => {
                write(&mut own.v);
                own.place_at_guess(problem, inverse);
            }
            Self::Gradient(own) => write(&mut own.now.state),
        }
    }

    /// Begins from the state that was placed.
    pub fn start(&mut self, first_order: &FirstOrder, problem: StepData) {
        match (self, first_order.composite()) {
            (Self::Splitting(own), _) => own.start(problem),
            (Self::Gradient(own), composite) => composite
                .into_iter()
                .for_each(|composite| own.start(problem, composite, first_order.scheme.curvature.as_ref())),
        }
    }

    /// All that comes before the linear system, which the caller then applies, alone or in lanes.
    pub fn begin(&mut self, problem: StepData) -> Option<&mut LinearStep> {
        let own = self.splitting()?;
        own.begin(problem);
        Some(&mut own.linear)
    }

    /// The rest of a step of the given size, short of moving the state.
    pub fn end(&mut self, first_order: &FirstOrder, problem: StepData, size: f64) -> Progress {
        match (self, &first_order.scheme.kind) {
            (Self::Splitting(own), _) => own.end(problem),
            (Self::Gradient(own), Kind::Gradient(composite)) => own.take(problem, composite, size),
            _ => unreachable!("a stepper is made for its family"),
        }
    }

    /// The step where none is scheduled.
    pub fn steady_step(&mut self, first_order: &FirstOrder) -> Step {
        match self {
            Self::Gradient(own) if !first_order.plain => {
                Step { momentum: own.accelerated_momentum(), ..first_order.schedule.steady }
            }
            _ => first_order.schedule.steady,
        }
    }

    pub fn advance(&mut self, step: Step) {
        match self {
            Self::Splitting(own) => own.advance(step),
            Self::Gradient(own) => own.advance(step),
        }
    }

    /// The primal-dual point of the last step.
    pub fn candidate(&mut self, first_order: &FirstOrder, problem: StepData, point: &mut Point) {
        match (self, first_order.composite()) {
            (Self::Splitting(own), _) => {
                own.candidate(problem, point);
                point.snap(problem.form, problem.data, first_order.snap());
            }
            (Self::Gradient(own), composite) => {
                composite.into_iter().for_each(|composite| own.candidate(problem, composite, point))
            }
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
