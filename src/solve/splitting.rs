//! One step of a splitting. ADMM is, in its Douglas-Rachford form on a single state `t`,
//!
//! ```text
//! z = prox(t),   s = linear step from 2z − t,   t⁺ = t + α (s − z)
//! ```
//!
//! With the two halves in the other order, on the conic form, it is the Douglas-Rachford iteration of
//! O'Donoghue (2021) on the optimality conditions. The same step serves a single solve, a lane of a batch, and the forward pass of training.

use super::kkt::{Kkt, Metric};
use super::linear_step::{LinearStep, Problem};
use super::point::Point;
use super::schedule::Step;
use crate::compile::{Form, Numbers};
use crate::linalg::kernels::simd;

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

impl Splitting {
    pub fn new(form: &Form, kkt: &Kkt, order: Order) -> Self {
        let [state, v, z, w, s, plain_state] = std::array::from_fn(|_| vec![0.0; form.prox_rows]);
        Self { order, state, v, z, w, s, plain_state, linear: LinearStep::new(form, kkt) }
    }

    /// Begins from [`Self::state`].
    pub fn start(&mut self, problem: Problem) {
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
    pub fn place_at_origin(&mut self, Problem { form, numbers, .. }: Problem) {
        self.state.fill(0.0);
        if self.order == Order::LinearFirst {
            form.box_rows()
                .filter(|&row| numbers.upper[row].is_finite())
                .for_each(|row| self.state[row] = numbers.upper[row]);
        }
    }

    /// From the guess `z + y/ρ₀` in [`Self::v`], where `inverse` is `1/ρ₀`.
    pub fn place_at_guess(&mut self, problem: Problem, inverse: &[f64]) {
        prox(problem.form, problem.numbers, inverse, &self.v, &mut self.z);
        for (i, t) in self.state.iter_mut().enumerate() {
            *t = self.z[i] + self.order.sign() * (self.v[i] - self.z[i]) * problem.metric.inverse[i] / inverse[i];
        }
    }

    /// All that comes before [`LinearStep::apply`].
    pub fn begin(&mut self, problem: Problem) {
        match self.order {
            Order::ProxFirst => {
                self.v.copy_from_slice(&self.state);
                prox(problem.form, problem.numbers, &problem.metric.inverse, &self.v, &mut self.z);
                reflect(&mut self.w, &self.z, &self.v);
            }
            Order::LinearFirst => self.w.copy_from_slice(&self.state),
        }
        self.linear.submit(problem, &self.w);
    }

    /// All that comes after it, short of moving the state.
    pub fn end(&mut self, problem: Problem) -> Progress {
        self.linear.collect(problem, &self.w, &mut self.s);
        if self.order == Order::LinearFirst {
            reflect(&mut self.v, &self.s, &self.w);
            prox(problem.form, problem.numbers, &problem.metric.inverse, &self.v, &mut self.z);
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
    pub fn candidate(&mut self, problem: Problem, point: &mut Point) {
        self.linear.recover(problem, &self.w, &mut point.x, &mut point.y);
        point.z.copy_from_slice(&self.z);
        for (((y, v), z), penalty) in point.y.iter_mut().zip(&self.v).zip(&self.z).zip(&problem.metric.penalty) {
            *y = penalty * (v - z);
        }
    }
}

/// `z = argmin g(z) + ½‖z − v‖²_ρ`, where `inverse` is `1/ρ`.
pub fn prox(form: &Form, numbers: &Numbers, inverse: &[f64], v: &[f64], z: &mut [f64]) {
    z[form.box_rows()].copy_from_slice(&v[form.box_rows()]);
    for group in &form.scalars {
        let [v, weight, inverse, width] =
            [v, &numbers.weight, inverse, &numbers.width].map(|all| &all[group.rows.clone()]);
        group.function.prox_all(&mut z[group.rows.clone()], v, weight, inverse, width);
    }
    clamp(&mut z[..form.scalar_rows], &numbers.lower, &numbers.upper);
    form.envelope.iter().for_each(|envelope| envelope.prox(&numbers.conditions, v, z));
    for block in &form.blocks {
        let first = block.rows.start;
        block.function.prox(&mut z[block.rows.clone()], &v[block.rows.clone()], numbers.weight[first] * inverse[first]);
    }
}

simd! {
    fn clamp(z: &mut [f64], lower: &[f64], upper: &[f64]) {
        for ((z, &lower), &upper) in z.iter_mut().zip(lower).zip(upper) {
            let raised = if *z < lower { lower } else { *z };
            *z = if raised > upper { upper } else { raised };
        }
    }

    fn reflect(out: &mut [f64], mirror: &[f64], point: &[f64]) {
        out.iter_mut().zip(mirror).zip(point).for_each(|((out, mirror), point)| *out = 2.0 * mirror - point);
    }

    fn measure(s: &[f64], z: &[f64], state: &[f64], penalty: &[f64]) -> Progress {
        let [s, z, state, penalty] = [s, z, state, &penalty[..s.len()]].map(<[f64]>::as_chunks::<4>);
        let (mut residual, mut size) = ([0.0; 4], [0.0; 4]);
        let mut add = |k: usize, s: f64, z: f64, t: f64, penalty: f64| {
            residual[k] += penalty * (s - z) * (s - z);
            size[k] += penalty * t * t;
        };
        for (((s, z), t), penalty) in s.0.iter().zip(z.0).zip(state.0).zip(penalty.0) {
            (0..4).for_each(|k| add(k, s[k], z[k], t[k], penalty[k]));
        }
        (0..s.1.len()).for_each(|k| add(k, s.1[k], z.1[k], state.1[k], penalty.1[k]));
        Progress { residual: residual.iter().sum(), state: size.iter().sum() }
    }

    fn advance(state: &mut [f64], plain_state: &mut [f64], s: &[f64], z: &[f64], step: Step) {
        for (((t, last), s), z) in state.iter_mut().zip(plain_state).zip(s).zip(z) {
            let next = *t + step.size * (s - z);
            (*t, *last) = (next + step.momentum * (next - *last), next);
        }
    }
}
