//! The linear step: `x = argmin ½xᵀPx + qᵀx + ½‖Ax + b − w‖²_ρ` on the equalities, and `s = Ax + b`.
//!
//! It solves for the change from an anchor, a point whose residuals were computed exactly. Moving the
//! anchor at each check is iterative refinement: regularisation and rounding leave nothing in the limit.

use super::metric::{Metric, apply_operator};
use crate::compile::{Form, ProblemData};
use crate::kkt::Kkt;
use crate::linalg::dense;
use crate::linalg::kernels::{LANES, across_lanes, add_matrix_product, single};
use crate::problem::point::Point;

/// What one instance's steps read.
#[derive(Clone, Copy)]
pub struct StepData<'a> {
    pub form: &'a Form,
    pub kkt: &'a Kkt,
    pub data: &'a ProblemData,
    pub metric: &'a Metric,
}

pub struct LinearStep {
    /// The anchor's `x` and `y`.
    x: Vec<f64>,
    y: Vec<f64>,
    /// A row's right-hand side is `w + shift`; an equality's is `shift`.
    shift: Vec<f64>,
    /// The right-hand side without the prox rows, in the order of elimination.
    base: Vec<f64>,
    /// The right-hand side, and then the solution.
    buffer: Vec<f64>,
    /// A solved pair `(w, s)`, from which the dense operator takes differences.
    known: [Vec<f64>; 2],
    /// The solution of the linear system at that pair.
    known_solution: Vec<f64>,
    is_known: bool,
    is_dense: bool,
}

impl LinearStep {
    pub fn new(form: &Form, kkt: &Kkt) -> Self {
        let order = kkt.ldl.order();
        Self {
            x: vec![0.0; form.width],
            y: vec![0.0; form.rows()],
            shift: vec![0.0; form.rows()],
            base: vec![0.0; order],
            buffer: vec![0.0; order.max(form.prox_rows)],
            known: [vec![0.0; form.prox_rows], vec![0.0; form.prox_rows]],
            known_solution: vec![0.0; order],
            is_known: false,
            is_dense: false,
        }
    }

    pub fn anchor_at_origin(&mut self, problem: StepData) {
        self.x.fill(0.0);
        self.y.fill(0.0);
        self.rebase(problem, &problem.data.offset, &problem.data.linear);
    }

    /// The point's residuals must be up to date.
    pub fn anchor_at(&mut self, problem: StepData, point: &Point) {
        self.x.copy_from_slice(&point.x);
        self.y.copy_from_slice(&point.y);
        self.rebase(problem, &point.rows.value, &point.gradient.value);
    }

    /// Drops all constant terms, which leaves the step's derivative.
    pub fn make_homogeneous(&mut self) {
        let [w, s] = &mut self.known;
        [&mut self.x, &mut self.y, &mut self.shift, &mut self.base, &mut self.known_solution, w, s]
            .into_iter()
            .for_each(|vector| vector.fill(0.0));
        self.is_known = true;
    }

    /// Makes a homogeneous step the adjoint of one whose variables and equality multipliers have these derivatives.
    pub fn seed(&mut self, StepData { form, kkt, metric, .. }: StepData, x_bar: &[f64], y_bar: &[f64]) {
        kkt.ldl.position.iter().zip(x_bar).for_each(|(&at, &bar)| self.base[at as usize] = bar);
        for i in form.equalities() {
            self.shift[i] = y_bar[i];
            self.base[kkt.slots[i] as usize] += metric.gain_in[i] * y_bar[i];
        }
        self.is_known = false;
    }

    fn rebase(&mut self, StepData { form, kkt, data, metric }: StepData, rows: &[f64], gradient: &[f64]) {
        self.base.fill(0.0);
        kkt.ldl.position.iter().zip(gradient).for_each(|(&at, entry)| self.base[at as usize] = -entry);
        for (((shift, y), inverse), s) in
            self.shift.iter_mut().zip(&self.y).zip(&metric.inverse).zip(rows).take(form.prox_rows)
        {
            *shift = y * inverse - s;
        }
        for i in form.equalities() {
            self.shift[i] = data.upper[i] - rows[i];
            self.base[kkt.slots[i] as usize] += metric.gain_in[i] * self.shift[i];
        }
        self.is_known = false;
    }

    /// Sets up the step from `w`. [`Self::apply`] and [`Self::collect`] follow.
    pub fn submit(&mut self, problem: StepData, w: &[f64]) {
        self.is_dense = self.is_known && problem.metric.operator.is_some();
        if self.is_dense {
            self.buffer.iter_mut().zip(w).zip(&self.known[0]).for_each(|((change, w), known)| *change = w - known);
        } else {
            self.submit_sparse(problem, w);
        }
    }

    fn submit_sparse(&mut self, StepData { kkt, metric, .. }: StepData, w: &[f64]) {
        let buffer = &mut self.buffer[..self.base.len()];
        buffer.copy_from_slice(&self.base);
        for (((w, shift), gain), &slot) in w.iter().zip(&self.shift).zip(&metric.gain_in).zip(&kkt.slots) {
            buffer[slot as usize] += gain * (w + shift);
        }
    }

    fn pending(&mut self) -> &mut [f64] {
        &mut self.buffer[..if self.is_dense { self.known[0].len() } else { self.base.len() }]
    }

    pub fn apply(&mut self, kkt: &Kkt, metric: &Metric) {
        match metric.operator.as_ref().filter(|_| self.is_dense) {
            Some(operator) => apply_operator(operator, single(self.pending())),
            None => kkt.solve(&metric.factor, single(self.pending())),
        }
    }

    /// Applies up to [`LANES`] steps that share a metric, in one pass over its matrices.
    pub fn apply_together<'a>(
        steps: impl Iterator<Item = &'a mut Self>,
        kkt: &Kkt,
        metric: &Metric,
        scratch: &mut Vec<[f64; LANES]>,
    ) {
        let mut groups: [[&mut [f64]; LANES]; 2] = Default::default();
        let mut counts = [0; 2];
        for step in steps {
            let kind = usize::from(step.is_dense);
            // Few steps need a solve where there is an operator, so they would leave most lanes idle.
            if metric.operator.is_some() && !step.is_dense {
                step.apply(kkt, metric);
                continue;
            }
            groups[kind][counts[kind]] = step.pending();
            counts[kind] += 1;
        }
        let [sparse, dense] = &mut groups;
        match &metric.operator {
            Some(operator) if counts[1] > 0 => {
                across_lanes(&mut dense[..counts[1]], scratch, |lanes| apply_operator(operator, lanes))
            }
            None if counts[0] > 0 => {
                across_lanes(&mut sparse[..counts[0]], scratch, |lanes| kkt.solve(&metric.factor, lanes))
            }
            _ => {}
        }
    }

    /// `dy / ρ` of a row, after a sparse solve for the right-hand side `r`.
    #[inline]
    fn excess(&self, StepData { kkt, metric, .. }: StepData, row: usize, r: f64) -> f64 {
        metric.gain_out[row] * self.buffer[kkt.slots[row] as usize] - kkt.is_folded[row] * r
    }

    pub fn collect(&mut self, problem: StepData, w: &[f64], s: &mut [f64]) {
        if self.is_dense {
            return s
                .iter_mut()
                .zip(&self.known[1])
                .zip(&self.buffer)
                .for_each(|((s, known), change)| *s = known + change);
        }
        for (i, (s, w)) in s.iter_mut().zip(w).enumerate() {
            *s = w + self.y[i] * problem.metric.inverse[i] + self.excess(problem, i, w + self.shift[i]);
        }
        if problem.metric.operator.is_some() {
            self.known[0].copy_from_slice(w);
            self.known[1].copy_from_slice(s);
            self.known_solution.copy_from_slice(&self.buffer[..self.base.len()]);
            self.is_known = true;
        }
    }

    /// The variables and the equalities' multipliers of the last step, which was from `w`.
    pub fn recover(&mut self, problem: StepData, w: &[f64], x: &mut [f64], y: &mut [f64]) {
        match (std::mem::take(&mut self.is_dense), &problem.metric.response) {
            (false, _) => {}
            (true, Some(response)) => dense::with_scratch(w.len(), |change| {
                change.iter_mut().zip(w).zip(&self.known[0]).for_each(|((change, w), known)| *change = w - known);
                self.buffer[..self.base.len()].copy_from_slice(&self.known_solution);
                add_matrix_product(single(self.pending()), response, single(change));
            }),
            (true, None) => {
                self.submit_sparse(problem, w);
                self.apply(problem.kkt, problem.metric);
            }
        }
        for ((x, anchor), &at) in x.iter_mut().zip(&self.x).zip(&problem.kkt.ldl.position) {
            *x = anchor + self.buffer[at as usize];
        }
        for i in problem.form.equalities() {
            y[i] = self.y[i] + problem.metric.penalty[i] * self.excess(problem, i, self.shift[i]);
        }
    }

    /// Newton's step from a point with fresh residuals, for rows whose multipliers change by `ρ (s − z)`.
    /// Leaves the new `s` in the point's `z`.
    pub fn newton(&mut self, problem: StepData, point: &mut Point) {
        self.anchor_at(problem, point);
        self.shift.iter_mut().zip(&point.rows.value).take(point.z.len()).for_each(|(shift, s)| *shift = -s);
        self.submit(problem, &point.z);
        self.apply(problem.kkt, problem.metric);
        self.recover(problem, &point.z, &mut point.x, &mut point.y);
        for (i, z) in point.z.iter_mut().enumerate() {
            let excess = self.excess(problem, i, *z + self.shift[i]);
            point.y[i] += problem.metric.penalty[i] * excess;
            *z += excess;
        }
    }
}
