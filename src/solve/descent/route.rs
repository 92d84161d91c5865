//! The route of one instance: a start, the steps, and what goes on from them.

use super::module::DescentNet;
use super::{Descent, USUAL_STEPS, is_late};
use crate::error::Result;
use crate::solve::engine::Engine;

use crate::solve::point::Quality;
use crate::solve::run::{Limits, Run};
use crate::solve::{Solution, Status};

impl Descent {
    /// Solves the instance that `run` has loaded, unless that gave an `early` status. The run decides infeasibility, and a convex model's optimum.
    pub fn solve(
        &mut self,
        engine: &Engine,
        run: &mut Run,
        early: Option<Status>,
        parameters: &[f64],
        given: &[Option<f64>],
        is_warm: bool,
    ) -> Result<Status> {
        let (family, limits, untrained) = (&*engine.family, run.limits, DescentNet::default());
        let net = family.learned.descent.as_deref().unwrap_or(&untrained);
        (self.iterations, self.walk.at.work, self.reason, self.is_handed_on) = (0, 0.0, None, early.is_some());
        let Some(plan) = engine.descent.as_deref().filter(|_| early.is_none()) else {
            return Ok(early.unwrap_or(Status::Failed));
        };
        if !self.start(plan, net, parameters, given, is_warm, limits.deadline)? {
            run.limits = Limits { steps: None, work: Engine::most_work(family), ..limits };
            let status = run.start(family, parameters, false).unwrap_or_else(|| run.complete(family));
            run.limits = limits;
            // The run of a non-convex model knows only its affine constraints.
            let may_adopt = status.has_point() && (self.has_room || !plan.problem.is_nonconvex);
            if !(may_adopt && self.adopt(family, run)) {
                self.is_handed_on = status == Status::Infeasible
                    || (!plan.problem.is_nonconvex && (limits.steps.is_none() || !status.has_point()));
                return Ok(if self.is_handed_on { status } else { self.give_up(limits) });
            }
            self.set_out(net);
        }
        let trained = Some(net.modules.len()).filter(|&steps| steps > 0);
        let shares = &engine.recipe.step_size;
        for k in 0..limits.steps.or(trained).or(engine.recipe.step_count()).unwrap_or(USUAL_STEPS) {
            let (module, by_hand) = (net.modules.get(k), shares.get(k).or(shares.last()).copied());
            let (layers, share) =
                (module.map_or(&[][..], |module| &module.layers), by_hand.or(module.map(|module| module.share)));
            if is_late(limits.deadline) {
                self.assess(1.0);
                self.reason = Some("the time limit was reached");
                return Ok(Status::Stopped);
            }
            if !self.walk.step(layers, share.unwrap_or(1.0)) && !limits.takes_all_steps() {
                break;
            }
            self.iterations += 1;
        }
        Ok(match limits.steps {
            Some(_) => {
                self.assess(1.0);
                if self.quality.primal <= limits.tolerance { Status::Feasible } else { Status::Stopped }
            }
            None if plan.problem.is_nonconvex => self.converge(limits),
            None => self.go_on_by_admm(plan, family, run, parameters),
        })
    }

    fn give_up(&mut self, limits: Limits) -> Status {
        self.reason = Some(match is_late(limits.deadline) {
            true => "the time limit was reached before a feasible start was found",
            false => "no feasible start was found, and the constraints may have none; check them, or give a start",
        });
        Status::Failed
    }

    /// Completes an answer that was written from the run, or replaces it. It tells whether the answer is now its own.
    pub fn write(&mut self, status: Status, solution: &mut Solution) -> bool {
        let at = &self.walk.at;
        solution.iterations = self.iterations + if self.is_handed_on { solution.iterations } else { 0 };
        solution.work += at.work;
        if self.is_handed_on {
            return false;
        }
        (solution.reason, solution.stopped_as_asked, solution.quality) = (self.reason, false, Quality::UNKNOWN);
        if status.has_point() {
            // Adding zero turns −0 into 0.
            solution.quality = Quality { objective: at.problem.sense * at.objective + 0.0, ..self.quality };
            solution
                .values
                .iter_mut()
                .zip(&at.problem.outputs)
                .for_each(|(value, &column)| *value = at.levels[column as usize] + 0.0);
            at.write_duals(&mut self.walk.multipliers, &mut solution.duals);
        }
        true
    }
}
