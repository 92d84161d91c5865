//! The polish: a semismooth Newton method on the optimality conditions, from a nearby point, for a form without blocks.
//!
//! Each row is replaced by the quadratic that its function is where the prox landed: an equality on a bound or kink,
//! nothing on a linear piece (Hintermüller, Ito and Kunisch, "The primal-dual active set strategy as a semismooth Newton
//! method", 2002). That may cycle, so another algorithm always stands behind it.

use std::ops::ControlFlow::Continue;

use super::linear_step::{LinearStep, StepData};
use super::metric::Metric;
use super::run::{Flow, Run};
use crate::compile::Form;
use crate::kkt::Kkt;
use crate::problem::Problem;
use crate::problem::point::{Point, Snap};
use crate::problem::prox::{curvature, prox};

/// The penalty of a row that plays no part, against its usual one.
const VANISHING: f64 = 1e-11;
/// The system is factored again once some row's curvature has changed by this factor.
const CHANGE: f64 = 1.2;
/// So many rounds may follow each factorisation, if each leaves at most this share of the error.
const ROUNDS: usize = 4;
const PROGRESS: f64 = 0.5;

pub struct Polish {
    point: Point,
    metric: Metric,
    linear: LinearStep,
    /// Of each row, as the system was last factored.
    curvatures: Vec<f64>,
    inverse: Vec<f64>,
    v: Vec<f64>,
}

impl Polish {
    pub fn new(form: &Form, kkt: &Kkt) -> Self {
        Self {
            point: Point::new(form),
            metric: Metric::new(kkt),
            linear: LinearStep::new(form, kkt),
            curvatures: vec![0.0; form.prox_rows],
            inverse: vec![0.0; form.prox_rows],
            v: vec![0.0; form.prox_rows],
        }
    }

    /// Sets out from the run's point, which it replaces only by a solution. Each round picks its active set in the
    /// metric `penalty`.
    pub fn attempt(&mut self, run: &mut Run, penalty: &[f64], mut factorisations: usize) -> Flow {
        let problem @ Problem { form, kkt, scaling, tolerance, .. } = run.instance.problem();
        let level = Metric::level(form, scaling, penalty);
        let round_work = kkt.ldl.solve_work() + 2.0 * form.matrix.product_work() + form.quadratic.product_work();
        self.inverse.iter_mut().zip(penalty).for_each(|(inverse, penalty)| *inverse = 1.0 / penalty);
        self.point.copy_from(&run.point);
        let mut error = self.point.assess(problem).error();
        for round in 0..ROUNDS * (factorisations + 1) {
            let has_changed = self.find_curvatures(problem, penalty) || round == 0;
            if has_changed {
                if factorisations == 0 || !self.factor(problem, level) {
                    break;
                }
                factorisations -= 1;
                run.budget.work += kkt.ldl.factor_work;
            }
            self.take_newton_step(problem, penalty);
            run.budget.work += round_work;
            let quality = self.point.judge(problem);
            if quality.error() <= tolerance {
                std::mem::swap(&mut run.point, &mut self.point);
                run.quality = quality;
                return run.propose_error(quality.error());
            }
            if !has_changed && quality.error() > PROGRESS * error {
                break;
            }
            error = quality.error();
        }
        Continue(())
    }

    /// Leaves them in `v`, and tells whether they differ from those that are factored.
    fn find_curvatures(&mut self, Problem { form, data, .. }: Problem, penalty: &[f64]) -> bool {
        let mut has_changed = false;
        for (i, (now, known)) in self.v.iter_mut().zip(&self.curvatures).enumerate() {
            *now = curvature(form, data, i, self.point.z[i], self.point.y[i]).max(VANISHING * penalty[i]);
            has_changed |= *now > CHANGE * known || *known > CHANGE * *now;
        }
        has_changed
    }

    fn factor(&mut self, problem: Problem, level: f64) -> bool {
        self.curvatures.copy_from_slice(&self.v);
        self.metric.penalty[..self.v.len()].copy_from_slice(&self.v);
        self.metric.factor(problem, level)
    }

    fn take_newton_step(&mut self, Problem { form, kkt, data, .. }: Problem, penalty: &[f64]) {
        let Self { point, linear, metric, inverse, v, .. } = self;
        linear.newton(StepData { form, kkt, data, metric }, point);
        (0..v.len()).for_each(|i| v[i] = point.z[i] + point.y[i] * inverse[i]);
        prox(form, data, inverse, v, &mut point.z);
        (0..v.len()).for_each(|i| point.y[i] = penalty[i] * (v[i] - point.z[i]));
        point.snap(form, data, Snap::All);
    }
}
