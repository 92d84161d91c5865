//! Between the driver and the methods that take no steps: an attempt at a direct route, and the point that it leaves.

use super::Run;
use crate::solve::certificate::Judged;
use crate::solve::direct::{Attempt, Budget, Direct, Finding, Guess, Task};
use crate::solve::family::Family;
use crate::solve::learned::{Routing, Start};
use crate::solve::solution::Status;
use crate::solve::splitting::prox;

impl Run {
    /// The status, unless the route gives up. With `is_warm`, [`Self::point`] holds the last instance's solution.
    pub fn go_direct(
        &mut self,
        family: &Family,
        direct: &Direct,
        worker: &mut dyn Attempt,
        parameters: &[f64],
        is_warm: bool,
    ) -> Option<Status> {
        let start = family.learned.start.as_ref().filter(|_| family.learned.routing == Routing::DirectFromStart);
        let is_own = direct.takes_guesses() && (is_warm || start.is_some());
        match start {
            _ if !is_own => {}
            Some(start) if !is_warm => self.guess_point(family, direct, start, parameters),
            _ => self.earlier[0].copy_from(&self.point),
        }
        let guessed = if is_own {
            Some(&self.earlier[0])
        } else {
            direct.reference.as_deref().filter(|_| direct.starts_from_reference)
        };
        let guess = guessed.map(|point| Guess { x: &point.x, y: &point.y, is_standing: !is_own });
        let (judged, mut budget) =
            (self.instance.judged(family, self.limits.tolerance), Budget::new(direct.limit, self.limits.deadline));
        let outcome = worker.attempt(Task {
            judged,
            point: &mut self.point,
            guess,
            budget: &mut budget,
            check_work: family.work().check,
            kkt: family.kkt(),
            certificates: &mut self.certificates,
        });
        self.work += budget.work + self.certificates.take_work();
        let status = match outcome? {
            Finding::Optimal(_) if self.seeks_feasibility => Status::Unbounded,
            Finding::Optimal(quality) => {
                self.quality = quality;
                Status::Optimal
            }
            Finding::Infeasible => Status::Infeasible,
            Finding::Unbounded => Status::Unbounded,
            Finding::Descent if self.seeks_feasibility => return None,
            Finding::Descent => {
                self.drop_objective();
                let status = self.go_direct(family, direct, worker, parameters, false);
                self.seeks_feasibility = false;
                family.form().restore_objective(&mut self.instance.numbers);
                // These parameters were loaded before.
                family.form().load(&mut self.instance.numbers, parameters).ok()?;
                status?
            }
        };
        self.iterations += budget.iterations.max(1);
        Some(status)
    }

    /// Turns an interior point into a complementary pair, as a splitting step would leave it.
    pub fn make_complementary(&mut self, family: &Family) {
        self.instance.unfactored_metric(family);
        let Judged { form, numbers, scaling, .. } = self.instance.judged(family, 0.0);
        let (metric, point) = (self.instance.problem(family).metric, &mut self.point);
        point.assess(form, numbers, scaling);
        let v: Vec<f64> = (0..form.prox_rows).map(|i| point.rows.value[i] + point.y[i] * metric.inverse[i]).collect();
        prox(form, numbers, &metric.inverse, &v, &mut point.z);
        (0..form.prox_rows).for_each(|i| point.y[i] = metric.penalty[i] * (v[i] - point.z[i]));
    }

    /// The learned start as a point. It says nothing of the equalities, whose multipliers are the typical ones.
    fn guess_point(&mut self, family: &Family, direct: &Direct, start: &Start, parameters: &[f64]) {
        let (form, numbers, point) = (family.form(), &self.instance.numbers, &mut self.earlier[0]);
        match &direct.reference {
            Some(reference) => point.copy_from(reference),
            None => [&mut point.x, &mut point.y].into_iter().for_each(|own| own.fill(0.0)),
        }
        let v = &mut point.y[..form.prox_rows];
        start.network.evaluate(parameters, v);
        prox(form, numbers, &start.inverse, v, &mut point.z);
        v.iter_mut().zip(&point.z).zip(&start.inverse).for_each(|((v, z), inverse)| *v = (*v - z) / inverse);
        for row in 0..form.scalar_rows {
            if let [column] = form.matrix.columns[form.matrix.row(row)] {
                point.x[column as usize] =
                    (point.z[row] - numbers.offset[row]) / numbers.matrix[form.matrix.starts[row]];
            }
        }
        self.work += start.network.work() + 40.0 * form.rows() as f64;
    }
}
