//! The derivative of the point that a fixed number of steps give.

use super::bars::PointBars;
use super::seed::{Exactness, FlatSeed};
use super::unroll::{self, Extent, Unroll};
use crate::compile::{NumberBars, Numbers};
use crate::error::Result;
use crate::linalg::kernels::add_scaled;
use crate::solve::engine::Engine;
use crate::solve::family::Family;
use crate::solve::learned::LearnedMetric;
use crate::solve::point::Point;
use crate::solve::samples::Parameters;

/// Takes the steps again, recorded, and goes back through them and the learned parts. `None` if they overflow.
pub fn differentiate(
    engine: &Engine,
    steps: usize,
    parameters: &mut Parameters,
    mut seed: FlatSeed,
) -> Result<Option<(Vec<f64>, Exactness)>> {
    let family = &*engine.family;
    let form = family.form();
    let values = parameters.values.as_slice();
    let extent = Extent { evaluations: family.structure.kind.evaluations(steps), last_step: Some(steps) };
    let mut unroll = Unroll::new(family);
    let mut point = Point::new(form);
    let mut guess = vec![0.0; family.structure.state_len()];
    unroll.instance.load(family, values)?;
    if !unroll.instance.first_metric(family, values) {
        return Ok(None);
    }
    match &family.learned.start {
        Some(start) => {
            start.network.evaluate(values, &mut guess);
            unroll
                .stepper
                .place_at_guess(unroll.instance.problem(family), &start.inverse, |own| own.copy_from_slice(&guess));
        }
        None => unroll.stepper.place_at_origin(family, unroll.instance.problem(family)),
    }
    unroll.bars.numbers = Some(NumberBars::new(form));
    unroll::forward(std::slice::from_mut(&mut unroll), family, extent);
    unroll.stepper.candidate(family, unroll.instance.problem(family), &mut point);
    if point.x.iter().any(|entry| !entry.is_finite()) {
        return Ok(None);
    }

    let mut gradient = std::mem::take(&mut seed.parameters);
    let mut exactness = Exactness::Exact;
    if let Some(objective) = engine.objective().filter(|_| seed.objective != 0.0) {
        let variables: Vec<f64> = form.outputs.iter().map(|&column| point.x[column as usize]).collect();
        let objective = objective.evaluate(values, &variables);
        exactness = if objective.is_steep { Exactness::LeastSquares } else { exactness };
        add_scaled(&mut gradient, seed.objective, &objective.by_parameters);
        add_scaled(&mut seed.variables, seed.objective, &objective.by_variables);
    }
    let mut bars = NumberBars::new(form);
    let mut point_bars = PointBars::of_seed(form, &unroll.instance.numbers, (&point.z, &point.y), &seed, &mut bars);
    if family.structure.kind.plan().is_none() {
        undo_snap(family, &unroll.instance.numbers, &point, &mut point_bars, &mut bars);
    }
    unroll.point_bars = Some(point_bars);
    unroll.bars.numbers = Some(bars);
    unroll::backward(std::slice::from_mut(&mut unroll), family, extent);

    match &family.learned.start {
        Some(start) => {
            unroll.undo_guess(family, &start.inverse, &guess);
            start.network.pull_back(values, &unroll.bars.state, &mut gradient);
        }
        None => unroll.undo_origin(family),
    }
    if let Some(network) = family.learned.metric_network() {
        let (mut raw, mut raw_bar) = (guess, unroll.log_penalty_bars(family));
        network.evaluate(values, &mut raw);
        raw_bar.iter_mut().zip(&raw).for_each(|(bar, &raw)| *bar *= LearnedMetric::factor(raw).1);
        network.pull_back(values, &raw_bar, &mut gradient);
    }
    unroll.bars.numbers.into_iter().for_each(|bars| form.pull_back(&unroll.instance.numbers, bars, &mut gradient));
    parameters.pull_back(&mut gradient);
    Ok(Some((gradient, exactness)))
}

/// The reverse of [`Point::snap`].
fn undo_snap(family: &Family, numbers: &Numbers, point: &Point, point_bars: &mut PointBars, bars: &mut NumberBars) {
    let form = family.form();
    for (row, column, a) in Point::snapped_rows(form, numbers, family.plain).rev() {
        let bar = std::mem::take(&mut point_bars.x[column]) / a;
        point_bars.z[row] += bar;
        bars.offset[row] -= bar;
        bars.add_to_lone_entry(form, row, -bar * point.x[column]);
    }
}
