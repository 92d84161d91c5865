//! The derivatives that a backward pass starts from and those that it gathers.

use super::seed::FlatSeed;
use crate::algorithm::schedule::Step;
use crate::compile::{DataBars, Form, ProblemData};

/// Derivatives by a primal-dual point.
pub struct PointBars {
    pub x: Vec<f64>,
    pub y: Vec<f64>,
    pub z: Vec<f64>,
}

impl PointBars {
    pub fn new(form: &Form) -> Self {
        Self { x: vec![0.0; form.width], y: vec![0.0; form.rows()], z: vec![0.0; form.prox_rows] }
    }

    /// From the derivatives by the variables and duals at `(z, y)`. What the duals owe to the numbers goes to `bars`.
    pub fn of_seed(
        form: &Form,
        data: &ProblemData,
        at: (&[f64], &[f64]),
        seed: &FlatSeed,
        bars: &mut DataBars,
    ) -> Self {
        let mut point = Self::new(form);
        form.outputs.iter().zip(&seed.variables).for_each(|(&column, bar)| point.x[column as usize] += bar);
        if seed.duals.iter().any(|&bar| bar != 0.0) {
            form.pull_back_duals(data, at, &seed.duals, (&mut point.z, &mut point.y), bars);
        }
        point
    }
}

pub struct Bars {
    /// By the state and by the last state before its momentum, as far back as the pass has come.
    pub state: Vec<f64>,
    pub plain_state: Vec<f64>,
    /// By each prox row's `ρ` and, apart from that, by its `1/ρ`.
    pub penalty: Vec<f64>,
    pub inverse: Vec<f64>,
    /// Gathered only where they are wanted.
    pub data: Option<DataBars>,
}

impl Bars {
    pub fn new(form: &Form, state_len: usize) -> Self {
        let [state, plain_state] = [0; 2].map(|_| vec![0.0; state_len]);
        let [penalty, inverse] = [0; 2].map(|_| vec![0.0; form.prox_rows]);
        Self { state, plain_state, penalty, inverse, data: None }
    }

    pub fn clear(&mut self) {
        [&mut self.state, &mut self.plain_state, &mut self.penalty, &mut self.inverse]
            .into_iter()
            .for_each(|bars| bars.fill(0.0));
    }

    /// Goes back through `t⁺ = n + β (n − last)`. Leaves the derivative by `n` in `state`, and returns that by `β`.
    pub fn undo_momentum(&mut self, step: Step, drift: impl Iterator<Item = f64>) -> f64 {
        let mut momentum_bar = 0.0;
        for ((state, plain), drift) in self.state.iter_mut().zip(&mut self.plain_state).zip(drift) {
            momentum_bar += *state * drift;
            (*state, *plain) = ((1.0 + step.momentum) * *state + *plain, -step.momentum * *state);
        }
        momentum_bar
    }
}

/// What one step's adjoint takes in, beside the derivatives by the next state.
#[derive(Clone, Copy)]
pub struct Seeds<'a> {
    pub step: Step,
    /// The state before the last momentum.
    pub last: &'a [f64],
    /// By the step's squared residual.
    pub residual: f64,
    /// By the step's point.
    pub point: Option<&'a PointBars>,
}
