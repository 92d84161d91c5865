//! ADMM and Douglas-Rachford splitting, for any form:
//!
//! ```text
//! minimize ½xᵀPx + qᵀx + g(z)    subject to    Ax + b = z
//! ```
//!
//! ADMM is, on the single state `t = z + y/ρ` (Eckstein and Bertsekas, "On the Douglas-Rachford splitting method and the
//! proximal point algorithm for maximal monotone operators", 1992),
//!
//! ```text
//! z = prox(t),   s = linear step from 2z − t,   t⁺ = t + α (s − z)
//! ```
//!
//! With the two halves in the other order, on the textbook form, it is the iteration of O'Donoghue, "Operator splitting
//! for a homogeneous embedding of the linear complementarity problem" (2021), without the embedding. The same step
//! serves a single solve, a lane of a batch, and the forward pass of training.

pub mod adapt;

use super::linear_step::{LinearStep, StepData};
use super::metric::Metric;
use super::schedule::Step;
use crate::compile::Form;
use crate::kkt::Kkt;
use crate::linalg::vectorised::vectorised;
use crate::problem::point::Point;
use crate::problem::prox::prox;

#[derive(Clone, Copy, PartialEq)]
pub enum Order {
    /// ADMM: the state is `z + y/ρ`.
    ProxFirst,
    /// Douglas-Rachford: the state is `z − y/ρ`.
    LinearFirst,
}

impl Order {
    /// The state is `z + sign · y/ρ`, and it moves along `sign · (s − z)`.
    pub fn sign(self) -> f64 {
        if self == Self::ProxFirst { 1.0 } else { -1.0 }
    }
}

pub struct Splitting {
    pub order: Order,
    pub state: Vec<f64>,
    /// The prox's input and output.
    pub v: Vec<f64>,
    pub z: Vec<f64>,
    /// The linear step's input and output.
    pub w: Vec<f64>,
    pub s: Vec<f64>,
    /// The last state before its momentum.
    pub plain_state: Vec<f64>,
    pub linear: LinearStep,
}

/// Squared norms in the metric.
#[derive(Clone, Copy)]
pub struct Progress {
    /// Of `s − z`, the fixed-point residual of the unrelaxed step.
    pub residual: f64,
    pub state: f64,
}

impl Progress {
    pub fn is_finite(self) -> bool {
        (self.residual + self.state).is_finite()
    }
}

impl Splitting {
    pub fn new(form: &Form, kkt: &Kkt, order: Order) -> Self {
        let state = vec![0.0; form.prox_rows];
        let v = vec![0.0; form.prox_rows];
        let z = vec![0.0; form.prox_rows];
        let w = vec![0.0; form.prox_rows];
        let s = vec![0.0; form.prox_rows];
        let plain_state = vec![0.0; form.prox_rows];
        Self { order, state, v, z, w, s, plain_state, linear: LinearStep::new(form, kkt) }
    }

    /// Begins from [`Self::state`].
    pub fn start(&mut self, problem: StepData) {
        self.plain_state.copy_from_slice(&self.state);
        self.linear.anchor_at_origin(problem);
    }

    /// Sets the state whose prox gives `z` with the multiplier `y`.
    pub fn place(&mut self, metric: &Metric, z: &[f64], y: &[f64]) {
        for (((t, z), y), inverse) in self.state.iter_mut().zip(z).zip(y).zip(&metric.inverse) {
            *t = z + self.order.sign() * y * inverse;
        }
        self.plain_state.copy_from_slice(&self.state);
    }

    /// The conic form keeps a constraint's constant in its bound, so its origin lies on the bounds.
    pub fn place_at_origin(&mut self, StepData { form, data, .. }: StepData) {
        self.state.fill(0.0);
        if self.order == Order::LinearFirst {
            form.box_rows()
                .filter(|&row| data.upper[row].is_finite())
                .for_each(|row| self.state[row] = data.upper[row]);
        }
    }

    /// From the guess `z + y/ρ₀` in [`Self::v`], where `inverse` is `1/ρ₀`.
    pub fn place_at_guess(&mut self, problem: StepData, inverse: &[f64]) {
        prox(problem.form, problem.data, inverse, &self.v, &mut self.z);
        for (i, t) in self.state.iter_mut().enumerate() {
            *t = self.z[i] + self.order.sign() * (self.v[i] - self.z[i]) * problem.metric.inverse[i] / inverse[i];
        }
    }

    /// All that comes before [`LinearStep::apply`].
    pub fn begin(&mut self, problem: StepData) {
        match self.order {
            Order::ProxFirst => {
                self.v.copy_from_slice(&self.state);
                prox(problem.form, problem.data, &problem.metric.inverse, &self.v, &mut self.z);
                reflect(&mut self.w, &self.z, &self.v);
            }
            Order::LinearFirst => self.w.copy_from_slice(&self.state),
        }
        self.linear.submit(problem, &self.w);
    }

    /// All that comes after it, short of moving the state.
    pub fn end(&mut self, problem: StepData) -> Progress {
        self.linear.collect(problem, &self.w, &mut self.s);
        if self.order == Order::LinearFirst {
            reflect(&mut self.v, &self.s, &self.w);
            prox(problem.form, problem.data, &problem.metric.inverse, &self.v, &mut self.z);
        }
        measure(&self.s, &self.z, &self.state, &problem.metric.penalty)
    }

    pub fn advance(&mut self, step: Step) {
        advance(
            &mut self.state,
            &mut self.plain_state,
            &self.s,
            &self.z,
            Step { size: self.order.sign() * step.size, ..step },
        );
    }

    /// The primal-dual point of the last step.
    pub fn candidate(&mut self, problem: StepData, point: &mut Point) {
        self.linear.recover(problem, &self.w, &mut point.x, &mut point.y);
        point.z.copy_from_slice(&self.z);
        for (((y, v), z), penalty) in point.y.iter_mut().zip(&self.v).zip(&self.z).zip(&problem.metric.penalty) {
            *y = penalty * (v - z);
        }
    }
}

fn reflect(out: &mut [f64], mirror: &[f64], point: &[f64]) {
    vectorised!(|_| {
        out.iter_mut().zip(mirror).zip(point).for_each(|((out, mirror), point)| *out = 2.0 * mirror - point);
    })
}

fn measure(s: &[f64], z: &[f64], state: &[f64], penalty: &[f64]) -> Progress {
    vectorised!(|_| {
        let [s, z, state, penalty] = [s, z, state, &penalty[..s.len()]].map(<[f64]>::as_chunks::<4>);
        let mut residual = [0.0; 4];
        let mut size = [0.0; 4];
        let mut add = |k: usize, s: f64, z: f64, t: f64, penalty: f64| {
            residual[k] += penalty * (s - z) * (s - z);
            size[k] += penalty * t * t;
        };
        for (((s, z), t), penalty) in s.0.iter().zip(z.0).zip(state.0).zip(penalty.0) {
            (0..4).for_each(|k| add(k, s[k], z[k], t[k], penalty[k]));
        }
        (0..s.1.len()).for_each(|k| add(k, s.1[k], z.1[k], state.1[k], penalty.1[k]));
        Progress { residual: residual.iter().sum(), state: size.iter().sum() }
    })
}

fn advance(state: &mut [f64], plain_state: &mut [f64], s: &[f64], z: &[f64], step: Step) {
    vectorised!(|_| {
        for (((t, last), s), z) in state.iter_mut().zip(plain_state).zip(s).zip(z) {
            let next = *t + step.size * (s - z);
            *t = next + step.momentum * (next - *last);
            *last = next;
        }
    })
}
