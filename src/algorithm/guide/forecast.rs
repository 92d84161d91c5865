//! A prediction of an instance's variables and multipliers, which knows how wrong it tends to be.

use super::familiarity::Familiarity;
use crate::compile::Form;
use crate::linalg::dense::with_buffers;
use crate::linalg::vectorised::vectorised;
use crate::net::Network;
use crate::problem::Instance;
use crate::problem::point::{Point, Snap};
use crate::problem::prox::prox;

/// It says nothing of an instance that lies so many times as far out as any that training saw.
const REACH: f64 = 3.0;
/// The work of a weight in single precision, of an input, and of turning a row's prediction into a guess.
const WEIGHT_WORK: f64 = 1.3;
const INPUT_WORK: f64 = 10.0;
const ROW_WORK: f64 = 60.0;
/// Each weight beyond so many pushes the algorithm's own numbers out of the cache, at this further work.
const CACHED_WEIGHTS: usize = 50_000;
const UNCACHED_WORK: f64 = 1.3;

#[derive(Clone)]
pub struct Forecast {
    /// Of the variables, and then of all rows' multipliers, each in its [unit](Self::unit).
    pub mean: Vec<f64>,
    pub map: Option<Map>,
    /// The columns that stand for a function take its value at the forecast variables.
    pub follows_definitions: bool,
    /// The usual error of each prox row's value, and of its multiplier. The rows of a block share theirs.
    pub value_errors: Vec<f64>,
    pub multiplier_errors: Vec<f64>,
    pub familiarity: Familiarity,
}

/// From the parameters to a few features, from those to a few scores, and from those to the departure from the mean.
#[derive(Clone)]
pub struct Map {
    /// The entries that it reads of the parameters, and after those of the [slopes](Forecast::write_slopes), each as `(entry − centre) · gain`.
    pub inputs: Vec<usize>,
    pub centre: Vec<f64>,
    pub gain: Vec<f64>,
    /// A row of features for each input. These two hold most of the weights, and a guess needs no more digits.
    pub encoder: Vec<f32>,
    /// A row of outputs for each score.
    pub decoder: Vec<f32>,
    pub network: Network,
}

impl Map {
    pub fn rank(&self) -> usize {
        self.network.output.bias.len()
    }

    pub fn weight_count(&self) -> usize {
        self.encoder.len() + self.network.weight_count() + self.decoder.len()
    }

    /// Of [`Self::write_scores`].
    pub fn scoring_work(&self) -> f64 {
        INPUT_WORK * self.inputs.len() as f64 + WEIGHT_WORK * self.encoder.len() as f64 + self.network.work()
    }

    pub fn work(&self) -> f64 {
        let uncached = self.weight_count().saturating_sub(CACHED_WEIGHTS);
        self.scoring_work() + WEIGHT_WORK * self.decoder.len() as f64 + UNCACHED_WORK * uncached as f64
    }

    pub fn write_scores(&self, parameters: &[f64], slopes: &[f64], scores: &mut [f64]) {
        let input = |at: usize| parameters.get(at).copied().unwrap_or_else(|| slopes[at - parameters.len()]);
        with_buffers([self.inputs.len(), self.network.centre.len()], |[scaled, features]| {
            for (k, scaled) in scaled.iter_mut().enumerate() {
                *scaled = Network::scale_input(self.centre[k], self.gain[k], input(self.inputs[k]));
            }
            add_rows(features, scaled, &self.encoder, features.len());
            self.network.evaluate(features, scores);
        });
    }
}

impl Forecast {
    /// A multiplier is predicted as a share of its function's weight, where that varies.
    pub fn unit(form: &Form, weights: &[f64], row: usize) -> f64 {
        if form.functions_vary() && weights[row] > 0.0 { weights[row] } else { 1.0 }
    }

    pub fn describe(&self) -> String {
        match &self.map {
            None => "start at the family's mean".into(),
            Some(map) if map.network.hidden.is_empty() => format!("linear start of rank {}", map.rank()),
            Some(map) => format!("start by a network with {} weights", map.weight_count()),
        }
    }

    /// How many times its usual errors to expect, unless the instance is beyond its reach.
    pub fn doubt(&self, parameters: &[f64]) -> Option<f64> {
        Some(self.familiarity.distance(parameters))
            .filter(|&distance| distance <= REACH)
            .map(|distance| distance.powi(2))
    }

    /// The slopes that a map may read. Where the matrix is fixed, they would tell no more than the parameters.
    pub fn slope_count(form: &Form) -> usize {
        if form.matrices_vary() { form.width } else { 0 }
    }

    /// The instance's `q + Aᵀȳ` under the family's `mean` multipliers. It sums over all samples or scenarios alike, so a
    /// few weights serve for thousands of parameters.
    pub fn write_slopes(mean: &[f64], instance: &Instance, slopes: &mut [f64]) {
        let form = &instance.structure.form;
        slopes.copy_from_slice(&instance.data.linear);
        form.matrix.add_plain_transposed_product(&instance.data.matrix, &mean[form.width..], slopes);
    }

    /// Writes `x` and `y`, and returns the work.
    pub fn write(&self, instance: &Instance, point: &mut Point) -> f64 {
        let form = &instance.structure.form;
        let parameters = instance.parameters();
        let (variables, multipliers) = self.mean.split_at(form.width);
        point.x.copy_from_slice(variables);
        point.y.copy_from_slice(multipliers);
        let reads_slopes = self.map.iter().any(|map| map.inputs.last().is_some_and(|&last| last >= parameters.len()));
        if let Some(map) = &self.map {
            with_buffers([map.rank(), Self::slope_count(form)], |[scores, slopes]| {
                if reads_slopes {
                    Self::write_slopes(&self.mean, instance, slopes);
                }
                map.write_scores(parameters, slopes, scores);
                add_rows(&mut point.x, scores, &map.decoder, self.mean.len());
                add_rows(&mut point.y, scores, &map.decoder[form.width..], self.mean.len());
            });
        }
        if self.follows_definitions {
            form.definitions.evaluate(&instance.data.slots, &mut point.x);
        }
        if form.functions_vary() {
            point.y.iter_mut().enumerate().for_each(|(row, y)| *y *= Self::unit(form, &instance.data.weight, row));
        }
        let products = f64::from(reads_slopes) + f64::from(self.follows_definitions);
        self.map.as_ref().map_or(0.0, Map::work)
            + products * instance.structure.product_work
            + INPUT_WORK * self.familiarity.entries.len() as f64
    }

    /// As [`Self::write`], but each row is then either active or has no multiplier. A row's value and its multiplier
    /// count towards that by how well each is known.
    pub fn write_active_set(&self, instance: &Instance, point: &mut Point) -> f64 {
        let work = self.write(instance, point);
        let form = &instance.structure.form;
        let data = &instance.data;
        with_buffers([form.prox_rows; 2], |[v, ratios]| {
            v.copy_from_slice(&data.offset[..form.prox_rows]);
            form.matrix.add_rows(&data.matrix, 0, &point.x, v);
            for (row, (v, ratio)) in v.iter_mut().zip(&mut *ratios).enumerate() {
                *ratio = self.value_errors[row] / (self.multiplier_errors[row] * Self::unit(form, &data.weight, row));
                *v += *ratio * point.y[row];
            }
            prox(form, data, ratios, v, &mut point.z);
            (0..form.prox_rows).for_each(|row| point.y[row] = (v[row] - point.z[row]) / ratios[row]);
        });
        point.snap(form, data, Snap::All);
        work + instance.structure.product_work + ROW_WORK * form.prox_rows as f64
    }
}

/// `out += Σₖ weights[k] · rows[k]`, where the rows lie `stride` apart.
fn add_rows(out: &mut [f64], weights: &[f64], rows: &[f32], stride: usize) {
    let len = out.len();
    let row = |k: usize| &rows[k * stride..][..len];
    let (fours, rest) = weights.as_chunks::<4>();
    vectorised!(|fma| {
        for (group, weights) in fours.iter().enumerate() {
            let [a, b, c, d] = [row(4 * group), row(4 * group + 1), row(4 * group + 2), row(4 * group + 3)];
            let weights = weights.map(|weight| weight as f32);
            for i in 0..len {
                out[i] += f64::from((weights[0] * a[i] + weights[1] * b[i]) + (weights[2] * c[i] + weights[3] * d[i]));
            }
        }
        for (k, &weight) in rest.iter().enumerate() {
            for (out, &entry) in out.iter_mut().zip(row(4 * fours.len() + k)) {
                *out = fma.add(*out, weight, f64::from(entry));
            }
        }
    });
}
