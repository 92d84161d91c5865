//! The adjoint of one splitting step.
//!
//! The linear step is self-adjoint in the metric, so going back costs one solve with the same factors.

use super::bars::{Bars, Seeds};
use super::prox::ProxAt;
use crate::algorithm::linear_step::{LinearStep, StepData};
use crate::algorithm::schedule::Step;
use crate::algorithm::splitting::{Order, Splitting};
use crate::compile::{DataBars, Form};
use crate::kkt::Kkt;
use crate::linalg::kernels::{add_scaled, inner_product};

/// What a step computed.
#[derive(Default)]
pub struct SplittingRecord {
    pub v: Vec<f64>,
    pub z: Vec<f64>,
    pub w: Vec<f64>,
    pub s: Vec<f64>,
    /// The linear step's variables and multipliers, kept only for derivatives by matrices.
    pub x: Vec<f64>,
    pub y: Vec<f64>,
}

impl SplittingRecord {
    pub fn take(&mut self, splitting: &mut Splitting, problem: StepData, with_variables: bool) {
        for (kept, now) in [
            (&mut self.v, &splitting.v),
            (&mut self.z, &splitting.z),
            (&mut self.w, &splitting.w),
            (&mut self.s, &splitting.s),
        ] {
            kept.clone_from(now);
        }
        if with_variables {
            self.x.resize(problem.form.width, 0.0);
            self.y.resize(problem.form.rows(), 0.0);
            splitting.linear.recover(problem, &self.w, &mut self.x, &mut self.y);
            (0..self.s.len()).for_each(|i| self.y[i] = problem.metric.penalty[i] * (self.s[i] - self.w[i]));
        }
    }

    fn prox<'a>(&'a self, problem: StepData<'a>) -> ProxAt<'a> {
        ProxAt { form: problem.form, data: problem.data, inverse: &problem.metric.inverse, v: &self.v, z: &self.z }
    }
}

pub struct SplittingAdjoint {
    pub order: Order,
    pub linear: LinearStep,
    /// The weight of each row in the squared residual.
    pub norm: Vec<f64>,
    /// `Σ seed · (s − z)²` over the steps: the derivative by [`Self::norm`].
    pub norm_bar: Vec<f64>,
    /// The variables and multipliers of the last adjoint solve that gathered derivatives by the numbers.
    pub x_hat: Vec<f64>,
    y_hat: Vec<f64>,
    z_bar: Vec<f64>,
    v_bar: Vec<f64>,
    /// The adjoint solve's input `s̄/ρ` and output.
    input: Vec<f64>,
    output: Vec<f64>,
    /// Where neither a matrix nor the metric varies, the steps' inputs are summed and solved for once.
    deferred: Option<Vec<f64>>,
}

impl SplittingAdjoint {
    pub fn new(form: &Form, kkt: &Kkt, order: Order) -> Self {
        let norm = vec![0.0; form.prox_rows];
        let norm_bar = vec![0.0; form.prox_rows];
        let z_bar = vec![0.0; form.prox_rows];
        let v_bar = vec![0.0; form.prox_rows];
        let input = vec![0.0; form.prox_rows];
        let output = vec![0.0; form.prox_rows];
        let linear = LinearStep::new(form, kkt);
        let x_hat = vec![0.0; form.width];
        let y_hat = vec![0.0; form.rows()];
        let mut adjoint =
            Self { order, linear, norm, norm_bar, x_hat, y_hat, z_bar, v_bar, input, output, deferred: None };
        adjoint.linear.make_homogeneous();
        adjoint
    }

    /// All that comes before the linear system. Returns the derivatives by the step's size and momentum.
    pub fn begin(&mut self, problem: StepData, record: &SplittingRecord, seeds: Seeds, bars: &mut Bars) -> Step {
        let SplittingRecord { v, z, w, s, .. } = record;
        let sign = self.order.sign();
        let metric = problem.metric;
        let state = if self.order == Order::ProxFirst { v } else { w };
        let size = sign * seeds.step.size;
        // `output` holds the residual and `input` the derivative by `s`, until the solve.
        self.output.iter_mut().zip(s).zip(z).for_each(|((r, s), z)| *r = s - z);
        let momentum = bars.undo_momentum(
            seeds.step,
            state.iter().zip(&self.output).zip(seeds.last).map(|((t, r), last)| t + size * r - last),
        );
        let size_bar = sign * inner_product(&bars.state, &self.output);
        for (((s_bar, t_bar), r), norm) in self.input.iter_mut().zip(&bars.state).zip(&self.output).zip(&self.norm) {
            *s_bar = size * t_bar + 2.0 * seeds.residual * norm * r;
        }
        self.norm_bar.iter_mut().zip(&self.output).for_each(|(bar, r)| *bar += seeds.residual * r * r);
        self.z_bar.iter_mut().zip(&self.input).for_each(|(z_bar, s_bar)| *z_bar = -s_bar);
        self.v_bar.fill(0.0);
        if let Some(point) = seeds.point {
            for i in 0..z.len() {
                self.v_bar[i] = metric.penalty[i] * point.y[i];
                self.z_bar[i] += point.z[i] - self.v_bar[i];
                bars.penalty[i] += point.y[i] * (v[i] - z[i]);
            }
            self.linear.seed(problem, &point.x, &point.y);
        }
        if self.order == Order::LinearFirst {
            record.prox(problem).pull_back(&self.z_bar, &mut self.v_bar, &mut bars.inverse, bars.data.as_mut());
            add_scaled(&mut self.input, 2.0, &self.v_bar);
            add_scaled(&mut bars.state, -1.0, &self.v_bar);
        }
        self.input.iter_mut().zip(&metric.inverse).for_each(|(input, inverse)| *input *= inverse);
        self.linear.submit(problem, &self.input);
        Step { size: size_bar, momentum }
    }

    /// All that comes after it.
    pub fn end(
        &mut self,
        problem: StepData,
        record: &SplittingRecord,
        is_seeded: bool,
        is_one_metric: bool,
        bars: &mut Bars,
    ) {
        self.linear.collect(problem, &self.input, &mut self.output);
        match &mut bars.data {
            Some(data) if is_seeded || !is_one_metric || problem.form.matrices_vary() => {
                self.gather(problem, Some(record), data)
            }
            Some(_) => add_scaled(self.deferred.get_or_insert_with(|| vec![0.0; record.s.len()]), 1.0, &self.input),
            None => {}
        }
        if is_seeded {
            self.linear.make_homogeneous();
        }
        for ((((bar, u), w), s), penalty) in
            bars.penalty.iter_mut().zip(&mut self.output).zip(&record.w).zip(&record.s).zip(&problem.metric.penalty)
        {
            *bar += *u * (w - s);
            *u *= penalty;
        }
        let w_bar = &self.output;
        if self.order == Order::LinearFirst {
            return add_scaled(&mut bars.state, 1.0, w_bar);
        }
        add_scaled(&mut self.z_bar, 2.0, w_bar);
        add_scaled(&mut self.v_bar, -1.0, w_bar);
        record.prox(problem).pull_back(&self.z_bar, &mut self.v_bar, &mut bars.inverse, bars.data.as_mut());
        add_scaled(&mut bars.state, 1.0, &self.v_bar);
    }

    /// Adds the derivatives by the numbers of the linear step that was just solved.
    fn gather(&mut self, problem: StepData, record: Option<&SplittingRecord>, bars: &mut DataBars) {
        let form = problem.form;
        self.linear.recover(problem, &self.input, &mut self.x_hat, &mut self.y_hat);
        (0..form.prox_rows).for_each(|i| self.y_hat[i] = problem.metric.penalty[i] * (self.output[i] - self.input[i]));
        add_scaled(&mut bars.linear, -1.0, &self.x_hat);
        add_scaled(&mut bars.offset[..form.prox_rows], -1.0, &self.y_hat);
        add_scaled(&mut bars.upper[form.equalities()], 1.0, &self.y_hat[form.equalities()]);
        if let Some(record) = record.filter(|_| form.matrices_vary()) {
            bars.add_to_quadratic(form, -1.0, &self.x_hat, &record.x);
            bars.add_to_matrix(form, -1.0, &record.y, &self.x_hat);
            bars.add_to_matrix(form, -1.0, &self.y_hat, &record.x);
        }
    }

    /// Ends a pass that gathered derivatives by the numbers.
    pub fn settle(&mut self, problem: StepData, bars: &mut DataBars) {
        let Some(sum) = self.deferred.take() else { return };
        self.input = sum;
        self.linear.submit(problem, &self.input);
        self.linear.apply(problem.kkt, problem.metric);
        self.linear.collect(problem, &self.input, &mut self.output);
        self.gather(problem, None, bars);
    }
}
