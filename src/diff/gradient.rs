//! The adjoint of one proximal gradient step.

use super::bars::{Bars, Seeds};
use super::prox::ProxAt;
use crate::algorithm::prox_gradient::composite::{Composite, Curvature, CurvedRow};
use crate::algorithm::prox_gradient::{GradientRecord, softmax};
use crate::algorithm::schedule::Step;
use crate::compile::{DataBars, Form, ProblemData};
use crate::linalg::kernels::{add_scaled, inner_product};
use crate::prox::Scalar;

/// One recorded step in its problem.
#[derive(Clone, Copy)]
pub struct GradientAt<'a> {
    pub form: &'a Form,
    pub data: &'a ProblemData,
    pub composite: &'a Composite,
    pub record: &'a GradientRecord,
}

/// The derivatives by what the prox of a step reads.
struct Landing {
    /// By the point before the prox.
    point: Vec<f64>,
    inverse: Vec<f64>,
}

impl GradientAt<'_> {
    fn entry(&self, row: usize) -> f64 {
        self.data.matrix[self.form.matrix.starts[row]]
    }

    /// Goes back from `x`, and from the simple rows' multipliers, through the prox.
    fn undo_landing(&self, x_bar: &[f64], y_bar: Option<&[f64]>, mut bars: Option<&mut DataBars>) -> Landing {
        let Self { form, data, composite, record } = *self;
        let mut z_bar = vec![0.0; form.prox_rows];
        let mut v_bar = vec![0.0; form.prox_rows];
        let mut inverse = vec![0.0; form.prox_rows];
        let simple = || composite.simple_rows.iter().copied().filter(|&(row, _)| record.inverse[row] > 0.0);
        for (row, column) in simple() {
            v_bar[row] = y_bar.map_or(0.0, |y_bar| y_bar[row] / record.inverse[row]);
            inverse[row] = -v_bar[row] * (record.v[row] - record.z[row]) / record.inverse[row];
            z_bar[row] = x_bar[column] / self.entry(row) - v_bar[row];
        }
        ProxAt { form, data, inverse: &record.inverse, v: &record.v, z: &record.z }.pull_back(
            &z_bar,
            &mut v_bar,
            &mut inverse,
            bars.as_deref_mut(),
        );
        let mut point = x_bar.to_vec();
        for (row, column) in simple() {
            let a = self.entry(row);
            point[column] = a * v_bar[row];
            if let Some(bars) = &mut bars {
                let before = (record.v[row] - data.offset[row]) / a;
                let lone_bar = x_bar[column] / a;
                bars.offset[row] += v_bar[row] - lone_bar;
                bars.add_to_lone_entry(
                    form,
                    row,
                    v_bar[row] * before - lone_bar * record.x[column] + 2.0 * inverse[row] * record.inverse[row] / a,
                );
            }
        }
        Landing { point, inverse }
    }

    /// The equality's multiplier moves to undo any change of its row. Returns the derivative by its right-hand side.
    fn undo_equality(&self, row: usize, x_bar: &mut [f64], y_bar: Option<&[f64]>) -> f64 {
        let mut normal = vec![0.0; self.form.width];
        self.form.matrix.entries(row).for_each(|(at, column)| normal[column] = self.data.matrix[at]);
        let pull = |landing: Landing| {
            (0..normal.len())
                .map(|j| landing.point[j] * normal[j] * self.record.length / self.composite.metric[j])
                .sum::<f64>()
        };
        let stiffness = pull(self.undo_landing(&normal, None, None));
        let share = if stiffness > 0.0 {
            (pull(self.undo_landing(x_bar, y_bar, None)) - y_bar.map_or(0.0, |y_bar| y_bar[row])) / stiffness
        } else {
            0.0
        };
        add_scaled(x_bar, -share, &normal);
        share
    }

    /// Returns the derivatives by the step's size and momentum, and that by the logarithm of its length.
    pub fn pull_back(&self, seeds: Seeds, bars: &mut Bars) -> (Step, f64) {
        let Self { form, composite, record, .. } = *self;
        let momentum = bars.undo_momentum(seeds.step, record.x.iter().zip(seeds.last).map(|(x, last)| x - last));
        let size = seeds.step.size;
        let y_bar = seeds.point.map(|point| point.y.as_slice());
        let mut x_bar = bars.state.clone();
        let mut squared = 0.0;
        for (j, x_bar) in x_bar.iter_mut().enumerate() {
            let residual = record.x[j] - record.state[j];
            bars.state[j] = -2.0 * seeds.residual * residual / size.min(1.0).powi(2);
            *x_bar += seeds.point.map_or(0.0, |point| point.x[j]) - bars.state[j];
            squared += residual * residual;
        }
        if let Some(row) = composite.equality {
            let share = self.undo_equality(row, &mut x_bar, y_bar);
            if let Some(bars) = &mut bars.data {
                bars.upper[row] += share;
                form.matrix.entries(row).for_each(|(at, column)| {
                    bars.matrix.get_mut(at).into_iter().for_each(|entry| *entry -= share * record.x[column])
                });
            }
        }

        let landing = self.undo_landing(&x_bar, y_bar, bars.data.as_mut());
        add_scaled(&mut bars.state, 1.0, &landing.point);
        let gradient_bar: Vec<f64> =
            landing.point.iter().zip(&composite.metric).map(|(bar, metric)| -record.length * bar / metric).collect();
        let log_length_bar =
            inner_product(&gradient_bar, &record.gradient) + inner_product(&landing.inverse, &record.inverse);
        self.undo_gradient(&gradient_bar, bars);
        let short_step = if size < 1.0 { -2.0 * seeds.residual * squared / size.powi(3) } else { 0.0 };
        (Step { size: log_length_bar / size + short_step, momentum }, log_length_bar)
    }

    fn undo_gradient(&self, gradient_bar: &[f64], bars: &mut Bars) {
        let Self { form, data, composite, record } = *self;
        let mut y_bar = vec![0.0; form.rows()];
        let mut s_bar = vec![0.0; form.rows()];
        form.quadratic.add_plain_transposed_product(&data.quadratic, gradient_bar, &mut bars.state);
        form.matrix.add_plain_product(&data.matrix, gradient_bar, &mut y_bar);
        for &(row, function) in &composite.smooth_rows {
            let s = record.s[row];
            let weight = data.weight[row];
            let width = data.width[row];
            s_bar[row] = weight * function.curvature(s, width) * y_bar[row];
            if let Some(bars) = &mut bars.data {
                bars.weight[row] += function.subgradient(s, width).0 * y_bar[row];
                bars.width[row] += if function == Scalar::Huber && s.abs() > width {
                    2.0 * weight * s.signum() * y_bar[row]
                } else {
                    0.0
                };
            }
        }
        for rows in composite.smooth_blocks.iter().map(|&index| &form.blocks[index].rows) {
            softmax(&record.s[rows.clone()], &mut s_bar[rows.clone()]);
            let mean = inner_product(&s_bar[rows.clone()], &y_bar[rows.clone()]);
            rows.clone().for_each(|row| s_bar[row] *= data.weight[rows.start] * (y_bar[row] - mean));
            bars.data.iter_mut().for_each(|bars| bars.weight[rows.start] += mean);
        }
        form.matrix.add_plain_transposed_product(&data.matrix, &s_bar, &mut bars.state);
        if let Some(bars) = &mut bars.data {
            add_scaled(&mut bars.linear, 1.0, gradient_bar);
            add_scaled(&mut bars.offset, 1.0, &s_bar);
            bars.add_to_quadratic(form, 1.0, gradient_bar, &record.state);
            bars.add_to_matrix(form, 1.0, &record.y, gradient_bar);
            bars.add_to_matrix(form, 1.0, &s_bar, &record.state);
        }
    }
}

/// The steps are in units of `1/L`, and `L` is an eigenvalue, whose derivative comes from its eigenvector.
pub fn pull_back_curvature(
    form: &Form,
    data: &ProblemData,
    composite: &Composite,
    curvature: &Curvature,
    log_length_bar: f64,
    bars: &mut DataBars,
) {
    let bar = -log_length_bar / curvature.lipschitz;
    let direction = &curvature.steepest;
    let mut along = vec![0.0; form.rows()];
    let mut pulls = vec![0.0; form.rows()];
    form.matrix.add_plain_product(&data.matrix, direction, &mut along);
    for CurvedRow { row, weight_row, bound, .. } in composite.curved_rows(form) {
        bars.weight[weight_row] += bar * bound * along[row].powi(2);
        pulls[row] = 2.0 * bound * data.weight[weight_row] * along[row];
    }
    bars.add_to_quadratic(form, bar, direction, direction);
    bars.add_to_matrix(form, bar, &pulls, direction);
}
