//! Measures how wrong a forecast is, and how far its examples reach.

use std::collections::HashMap;
use std::sync::Arc;

use super::examples::Examples;
use crate::algorithm::guide::{Familiarity, Forecast};
use crate::compile::Form;
use crate::model::Model;
use crate::problem::point::Point;
use crate::problem::{Instance, Structure};
use crate::solve::instances::Instances;

/// No row's error is taken to be under this share of the mean, in equilibrated units.
const LEAST_SHARE: f64 = 0.03;
/// Where nothing varies, it is still this.
const LEAST_ERROR: f64 = 1e-7;
/// The mean square of its statement counts towards a row's like so many examples. Rows that were seldom active in a few
/// examples thereby learn from their neighbours along a horizon, or in other scenarios.
const SHARED_EXAMPLES: f64 = 3.0;
/// The entries of a parameter that are watched. One that never changed is taken to have this share of its size for a spread.
const WATCHED_ENTRIES: usize = 48;
const STILL_SPREAD: f64 = 0.3;

pub fn familiarity(model: &Model, instances: &Instances) -> Familiarity {
    let (_, gain) = instances.standardise();
    let mean = |j: usize| instances.iter().map(|row| row[j]).sum::<f64>() / instances.len() as f64;
    let mut watch = Familiarity::default();
    for parameter in &model.parameters {
        let entries = parameter.range.clone().step_by(parameter.range.len().div_ceil(WATCHED_ENTRIES).max(1));
        for j in entries {
            let centre = mean(j);
            let gain = if gain[j] > 0.0 { gain[j] } else { 1.0 / (STILL_SPREAD * centre.abs()) };
            if gain.is_normal() {
                watch.entries.push(j);
                watch.centre.push(centre);
                watch.gain.push(gain);
            }
        }
        watch.ends.push(watch.entries.len());
    }
    let mut furthest = vec![0.0f64; watch.ends.len()];
    for parameters in instances.iter() {
        furthest.iter_mut().zip(watch.squares(parameters)).for_each(|(most, square)| *most = most.max(square));
    }
    let mut start = 0;
    for (&end, most) in watch.ends.iter().zip(furthest) {
        watch.gain[start..end].iter_mut().for_each(|gain| *gain /= most.max((end - start) as f64).sqrt());
        start = end;
    }
    watch
}

/// Gives a forecast the errors that it makes on examples that it was not fitted to.
pub fn calibrated(structure: &Arc<Structure>, forecast: Forecast, unseen: &Examples) -> Forecast {
    let form = &structure.form;
    let zeros = || vec![0.0; form.prox_rows];
    let mut forecast = Forecast { value_errors: zeros(), multiplier_errors: zeros(), ..forecast };
    let mut instance = Instance::new(structure);
    let mut point = Point::new(form);
    for (parameters, target) in unseen.instances.iter().zip(unseen.rows()) {
        if instance.load(parameters).is_err() {
            continue;
        }
        forecast.write(&instance, &mut point);
        point.x.iter_mut().zip(target).for_each(|(miss, x)| *miss -= x);
        point.z.fill(0.0);
        form.matrix.add_rows(&instance.data.matrix, 0, &point.x, &mut point.z);
        for row in 0..form.prox_rows {
            let share = point.y[row] / Forecast::unit(form, &instance.data.weight, row);
            forecast.value_errors[row] += point.z[row].powi(2);
            forecast.multiplier_errors[row] += (share - target[form.width + row]).powi(2);
        }
    }
    let scales = &structure.typical_scaling.row;
    let units = |row: usize| Forecast::unit(form, &structure.reference.weight, row);
    settle(form, &mut forecast.value_errors, unseen.len(), |row| scales[row]);
    settle(form, &mut forecast.multiplier_errors, unseen.len(), |row| units(row) / scales[row]);
    forecast
}

/// Turns sums of squares over so many examples into errors. `scale` takes a row's to equilibrated units.
fn settle(form: &Form, errors: &mut [f64], count: usize, scale: impl Fn(usize) -> f64) {
    let mut statements: HashMap<_, (f64, f64)> = HashMap::new();
    for (row, square) in errors.iter_mut().enumerate() {
        *square *= scale(row).powi(2);
        let (sum, terms) = statements.entry(form.origins[row].statement).or_default();
        *sum += *square;
        *terms += count as f64;
    }
    for (square, origin) in errors.iter_mut().zip(&form.origins) {
        let (sum, terms) = statements[&origin.statement];
        *square = (*square + SHARED_EXAMPLES * sum / terms) / (count as f64 + SHARED_EXAMPLES);
    }
    for block in &form.blocks {
        let own = &mut errors[block.rows.clone()];
        own.fill(own.iter().sum::<f64>() / own.len() as f64);
    }
    let least =
        LEAST_ERROR + LEAST_SHARE * errors.iter().map(|square| square.sqrt()).sum::<f64>() / errors.len() as f64;
    errors.iter_mut().enumerate().for_each(|(row, error)| *error = (error.sqrt() + least) / scale(row));
}
