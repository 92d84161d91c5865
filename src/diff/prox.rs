//! The adjoint of the prox of all rows.

use crate::compile::{DataBars, Form, ProblemData};
use crate::linalg::dense;

/// One evaluation `z = prox(v)` with the steps `inverse`.
#[derive(Clone, Copy)]
pub struct ProxAt<'a> {
    pub form: &'a Form,
    pub data: &'a ProblemData,
    pub inverse: &'a [f64],
    pub v: &'a [f64],
    pub z: &'a [f64],
}

impl ProxAt<'_> {
    /// Adds to the derivatives by `v`, by the steps and by the numbers.
    pub fn pull_back(
        &self,
        z_bar: &[f64],
        v_bar: &mut [f64],
        inverse_bar: &mut [f64],
        mut bars: Option<&mut DataBars>,
    ) {
        let Self { form, data, inverse, v, z } = *self;
        let lower = &data.lower;
        let upper = &data.upper;
        let boxes = form.box_rows().end;
        let inside = v[..boxes].iter().zip(lower).zip(upper).map(|((v, lower), upper)| (lower < v) & (v < upper));
        v_bar
            .iter_mut()
            .zip(z_bar)
            .zip(inside)
            .for_each(|((v_bar, &z_bar), is_inside)| *v_bar += if is_inside { z_bar } else { 0.0 });
        if let Some(bars) = &mut bars {
            for i in (0..boxes).filter(|&i| v[i] <= lower[i] || v[i] >= upper[i]) {
                *(if v[i] >= upper[i] { &mut bars.upper[i] } else { &mut bars.lower[i] }) += z_bar[i];
            }
        }
        for (part, rows, offsets) in form.envelope.iter().flat_map(|envelope| envelope.layout(&data.conditions)) {
            part.net.pull_back(&v[rows.clone()], offsets, &z_bar[rows.clone()], &mut v_bar[rows]);
        }
        for group in &form.scalars {
            for i in group.rows.clone().filter(|&i| z_bar[i] != 0.0) {
                let step = data.weight[i] * inverse[i];
                let width = data.width[i];
                let unbounded =
                    if lower[i] < z[i] && z[i] < upper[i] { z[i] } else { group.function.prox(v[i], step, width) };
                if unbounded < lower[i] || unbounded > upper[i] {
                    bars.iter_mut().for_each(|bars| {
                        *(if unbounded > upper[i] { &mut bars.upper[i] } else { &mut bars.lower[i] }) += z_bar[i]
                    });
                    continue;
                }
                let partials = group.function.prox_derivative(v[i], step, width, z[i]);
                v_bar[i] += z_bar[i] * partials.by_input;
                inverse_bar[i] += z_bar[i] * partials.by_step * data.weight[i];
                if let Some(bars) = &mut bars {
                    bars.weight[i] += z_bar[i] * partials.by_step * inverse[i];
                    bars.width[i] += z_bar[i] * partials.by_width;
                }
            }
        }
        for block in &form.blocks {
            let rows = &block.rows;
            let first = block.rows.start;
            dense::with_scratch(rows.len(), |own_bar| {
                let step_bar = block.function.prox_adjoint(
                    own_bar,
                    &z_bar[rows.clone()],
                    &v[rows.clone()],
                    data.weight[first] * inverse[first],
                );
                v_bar[rows.clone()].iter_mut().zip(own_bar).for_each(|(total, own)| *total += *own);
                inverse_bar[first] += step_bar * data.weight[first];
                bars.iter_mut().for_each(|bars| bars.weight[first] += step_bar * inverse[first]);
            });
        }
    }
}
