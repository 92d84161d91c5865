//! Proximal gradient steps, for a smooth `f` and a `g` that acts on single variables:
//!
//! ```text
//! minimize f(x) + g(x)            x = prox(t − (α/L) ∇f(t)),   t⁺ = x + β (x − x⁻)
//! ```
//!
//! The momentum `β` is that of Beck and Teboulle, "A fast iterative shrinkage-thresholding algorithm for linear inverse
//! problems" (2009), with the restart of O'Donoghue and Candès, "Adaptive restart for accelerated gradient schemes" (2015).

pub mod composite;

use self::composite::{Composite, Curvature};
use super::linear_step::StepData;
use super::schedule::Step;
use super::splitting::Progress;
use crate::compile::{Form, ProblemData};
use crate::problem::point::Point;
use crate::problem::prox::prox;

/// What a step computes, which is also what its adjoint reads.
#[derive(Clone)]
pub struct GradientRecord {
    /// Where the gradient is taken, and what the step gives.
    pub state: Vec<f64>,
    pub x: Vec<f64>,
    /// It includes the equality's multiplier.
    pub gradient: Vec<f64>,
    /// Of each row: `At + b`, and its multiplier.
    pub s: Vec<f64>,
    pub y: Vec<f64>,
    /// The prox's input, output and step on the simple rows.
    pub v: Vec<f64>,
    pub z: Vec<f64>,
    pub inverse: Vec<f64>,
    /// `α/L`
    pub length: f64,
}

pub struct GradientStep {
    pub now: GradientRecord,
    /// The last `x`, from which momentum is measured.
    pub plain_state: Vec<f64>,
    pub curvature: Curvature,
    /// Steps since the momentum last restarted.
    pub streak: usize,
}

/// The shares of `exp(s)` in its sum.
pub fn softmax(s: &[f64], shares: &mut [f64]) {
    let top = s.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    shares.iter_mut().zip(s).for_each(|(share, s)| *share = (s - top).exp());
    let total: f64 = shares.iter().sum();
    shares.iter_mut().for_each(|share| *share /= total);
}

impl GradientStep {
    pub fn new(form: &Form) -> Self {
        let [state, x, gradient, plain_state] = [0; 4].map(|_| vec![0.0; form.width]);
        let [s, y] = [0; 2].map(|_| vec![0.0; form.rows()]);
        let v = vec![0.0; form.prox_rows];
        let z = vec![0.0; form.prox_rows];
        let inverse = vec![0.0; form.prox_rows];
        Self {
            now: GradientRecord { state, x, gradient, s, y, v, z, inverse, length: 0.0 },
            plain_state,
            curvature: Curvature::new(form),
            streak: 0,
        }
    }

    pub fn start(&mut self, problem: StepData, composite: &Composite, known: Option<&Curvature>) {
        match known {
            Some(known) => {
                self.curvature.lipschitz = known.lipschitz;
                self.curvature.convexity = known.convexity;
                self.curvature.steepest.copy_from_slice(&known.steepest);
            }
            None => self.curvature.find(composite, problem.form, problem.data),
        }
        self.plain_state.copy_from_slice(&self.now.state);
        self.now.y.fill(0.0);
        self.streak = 0;
    }

    pub fn take(&mut self, StepData { form, data, .. }: StepData, composite: &Composite, size: f64) -> Progress {
        let now = &mut self.now;
        now.length = size / self.curvature.lipschitz;
        let guess = composite.equality.map(|row| std::mem::take(&mut now.y[row]));
        now.differentiate(form, data, composite);
        match composite.equality.zip(guess) {
            Some((row, guess)) => now.land_on_equality(form, data, composite, row, guess),
            None => now.land(form, data, composite),
        }
        // A short step must not make the residual look small.
        let (residual, state) = now
            .x
            .iter()
            .zip(&now.state)
            .fold((0.0, 0.0), |(residual, state), (x, t)| (residual + (x - t) * (x - t), state + t * t));
        Progress { residual: residual / size.min(1.0).powi(2), state }
    }

    /// FISTA's momentum, restarted when it points uphill.
    pub fn accelerated_momentum(&mut self) -> f64 {
        let steps = self.now.state.iter().zip(&self.now.x).zip(&self.plain_state);
        let is_uphill = steps.map(|((t, x), last)| (t - x) * (x - last)).sum::<f64>() > 0.0;
        self.streak = if is_uphill { 1 } else { self.streak + 1 };
        fista_momentum(self.streak - 1)
    }

    pub fn advance(&mut self, step: Step) {
        for ((t, last), &x) in self.now.state.iter_mut().zip(&mut self.plain_state).zip(&self.now.x) {
            *t = x + step.momentum * (x - *last);
            *last = x;
        }
    }

    pub fn candidate(&self, StepData { form, data, .. }: StepData, composite: &Composite, point: &mut Point) {
        let now = &self.now;
        point.x.copy_from_slice(&now.x);
        point.y.copy_from_slice(&now.y);
        point.z.copy_from_slice(&now.s[..form.prox_rows]);
        for &(row, _) in composite.simple_rows.iter().filter(|&&(row, _)| now.inverse[row] > 0.0) {
            (point.z[row], point.y[row]) = (now.z[row], (now.v[row] - now.z[row]) / now.inverse[row]);
        }
        for row in (0..form.scalar_rows).filter(|&row| form.matrix.row(row).is_empty()) {
            point.y[row] = form
                .function_of(row)
                .map_or(0.0, |function| data.weight[row] * function.subgradient(now.s[row], data.width[row]).1)
                .clamp(f64::MIN, f64::MAX);
        }
    }
}

/// After step `k`, counted from 0.
pub fn fista_momentum(k: usize) -> f64 {
    k as f64 / (k + 3) as f64
}

impl GradientRecord {
    fn differentiate(&mut self, form: &Form, data: &ProblemData, composite: &Composite) {
        self.s.copy_from_slice(&data.offset);
        form.matrix.add_plain_product(&data.matrix, &self.state, &mut self.s);
        for &(row, function) in &composite.smooth_rows {
            self.y[row] = data.weight[row] * function.subgradient(self.s[row], data.width[row]).0;
        }
        for rows in composite.smooth_blocks.iter().map(|&index| &form.blocks[index].rows) {
            softmax(&self.s[rows.clone()], &mut self.y[rows.clone()]);
            self.y[rows.clone()].iter_mut().for_each(|y| *y *= data.weight[rows.start]);
        }
        self.gradient.copy_from_slice(&data.linear);
        // `P` is symmetric, and this way round the product skips the zeros of a sparse iterate.
        form.quadratic.add_plain_transposed_product(&data.quadratic, &self.state, &mut self.gradient);
        form.matrix.add_plain_transposed_product(&data.matrix, &self.y, &mut self.gradient);
    }

    fn land(&mut self, form: &Form, data: &ProblemData, composite: &Composite) {
        for (((x, t), gradient), metric) in
            self.x.iter_mut().zip(&self.state).zip(&self.gradient).zip(&composite.metric)
        {
            *x = t - self.length * gradient / metric;
        }
        for &(row, column) in &composite.simple_rows {
            let a = data.matrix[form.matrix.starts[row]];
            self.v[row] = a * self.x[column] + data.offset[row];
            self.inverse[row] = self.length * a * a / composite.metric[column];
        }
        if !composite.simple_rows.is_empty() {
            prox(form, data, &self.inverse, &self.v, &mut self.z);
        }
        for &(row, column) in composite.simple_rows.iter().filter(|&&(row, _)| self.inverse[row] > 0.0) {
            self.x[column] = (self.z[row] - data.offset[row]) / data.matrix[form.matrix.starts[row]];
        }
    }

    /// The row's value falls as its multiplier rises, so the multiplier is bracketed and then found by the Illinois rule.
    fn land_on_equality(&mut self, form: &Form, data: &ProblemData, composite: &Composite, row: usize, guess: f64) {
        let entries = || form.matrix.entries(row).map(|(at, column)| (data.matrix[at], column));
        let mut reach =
            1.0 / (self.length * entries().map(|(a, column)| a * a / composite.metric[column]).sum::<f64>());
        let mut excess_at = |multiplier: f64| {
            entries().for_each(|(a, column)| self.gradient[column] += (multiplier - self.y[row]) * a);
            self.y[row] = multiplier;
            self.land(form, data, composite);
            let (sum, size) = entries().fold((0.0, 0.0), |(sum, size), (a, column)| {
                (sum + a * self.x[column], size + (a * self.x[column]).abs())
            });
            Some(sum - data.upper[row]).filter(|excess| excess.abs() > 1e-14 * size)
        };
        let Some(excess) = excess_at(guess).filter(|_| reach.is_finite()) else { return };
        let mut near = (guess, excess);
        let mut far = (guess, excess);
        for _ in 0..200 {
            let is_bracketed = near.1 * far.1 < 0.0;
            let next = if is_bracketed {
                (near.0 * far.1 - far.0 * near.1) / (far.1 - near.1)
            } else {
                near.0 + reach * near.1
            };
            let Some(excess) = excess_at(next).filter(|_| !is_bracketed || next != near.0) else { return };
            far = if is_bracketed && excess * near.1 > 0.0 { (far.0, 0.5 * far.1) } else { near };
            near = (next, excess);
            reach *= 2.0;
        }
    }
}
