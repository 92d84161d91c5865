//! The derivative of the point that a fixed number of steps give.

use super::bars::PointBars;
use super::seed::{Exactness, FlatSeed};
use super::unroll;
use super::unroll::{Extent, Unroll};
use crate::algorithm::first_order::{FirstOrder, LearnedMetric};
use crate::compile::{DataBars, ProblemData};
use crate::error::Result;
use crate::linalg::kernels::add_scaled;
use crate::problem::point::Point;
use crate::solve::samples::Parameters;
use crate::solve::setup::Setup;

/// Takes the steps again, recorded, and goes back through them and the learned parts. `None` if they overflow.
pub fn differentiate(
    setup: &Setup,
    steps: usize,
    parameters: &mut Parameters,
    mut seed: FlatSeed,
) -> Result<Option<(Vec<f64>, Exactness)>> {
    let first_order = &*setup.first_order;
    let form = first_order.form();
    let values = parameters.values.as_slice();
    let extent = Extent { evaluations: first_order.scheme.kind.evaluations(steps), last_step: Some(steps) };
    let mut unroll = Unroll::new(first_order);
    let mut point = Point::new(form);
    let mut guess = vec![0.0; first_order.scheme.state_len()];
    unroll.instance.load(values)?;
    if !unroll.metric.begin(first_order, &unroll.instance) {
        return Ok(None);
    }
    match &first_order.learned.start {
        Some(start) => {
            start.network.evaluate(values, &mut guess);
            unroll.stepper.place_at_guess(
                unroll.metric.step_data(first_order, &unroll.instance),
                &start.inverse,
                |own| own.copy_from_slice(&guess),
            );
        }
        None => unroll.stepper.place_at_origin(first_order, unroll.metric.step_data(first_order, &unroll.instance)),
    }
    unroll.bars.data = Some(DataBars::new(form));
    unroll::forward(std::slice::from_mut(&mut unroll), first_order, extent);
    unroll.stepper.candidate(first_order, unroll.metric.step_data(first_order, &unroll.instance), &mut point);
    if point.x.iter().any(|entry| !entry.is_finite()) {
        return Ok(None);
    }

    let mut gradient = std::mem::take(&mut seed.parameters);
    let mut exactness = Exactness::Exact;
    if let Some(objective) = setup.objective().filter(|_| seed.objective != 0.0) {
        let variables: Vec<f64> = form.outputs.iter().map(|&column| point.x[column as usize]).collect();
        let objective = objective.evaluate(values, &variables);
        exactness = if objective.is_steep { Exactness::LeastSquares } else { exactness };
        add_scaled(&mut gradient, seed.objective, &objective.by_parameters);
        add_scaled(&mut seed.variables, seed.objective, &objective.by_variables);
    }
    let mut bars = DataBars::new(form);
    let mut point_bars = PointBars::of_seed(form, &unroll.instance.data, (&point.z, &point.y), &seed, &mut bars);
    if first_order.composite().is_none() {
        undo_snap(first_order, &unroll.instance.data, &point, &mut point_bars, &mut bars);
    }
    unroll.point_bars = Some(point_bars);
    unroll.bars.data = Some(bars);
    unroll::backward(std::slice::from_mut(&mut unroll), first_order, extent);

    match &first_order.learned.start {
        Some(start) => {
            unroll.undo_guess(first_order, &start.inverse, &guess);
            start.network.pull_back(values, &unroll.bars.state, &mut gradient);
        }
        None => unroll.undo_origin(first_order),
    }
    if let Some(network) = first_order.learned.metric_network() {
        let mut raw = guess;
        let mut raw_bar = unroll.log_penalty_bars(first_order);
        network.evaluate(values, &mut raw);
        raw_bar.iter_mut().zip(&raw).for_each(|(bar, &raw)| *bar *= LearnedMetric::factor(raw).1);
        network.pull_back(values, &raw_bar, &mut gradient);
    }
    unroll.bars.data.into_iter().for_each(|bars| form.pull_back(&unroll.instance.data, bars, &mut gradient));
    parameters.pull_back(&mut gradient);
    Ok(Some((gradient, exactness)))
}

/// The reverse of [`Point::snap`].
fn undo_snap(
    first_order: &FirstOrder,
    data: &ProblemData,
    point: &Point,
    point_bars: &mut PointBars,
    bars: &mut DataBars,
) {
    let form = first_order.form();
    for (row, column, a) in Point::snapped_rows(form, data, first_order.snap()).rev() {
        let bar = std::mem::take(&mut point_bars.x[column]) / a;
        point_bars.z[row] += bar;
        bars.offset[row] -= bar;
        bars.add_to_lone_entry(form, row, -bar * point.x[column]);
    }
}
