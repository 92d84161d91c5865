//! The few directions in which the solutions vary most, and the few features of the parameters that tell most about them.
//!
//! This is reduced-rank ridge regression (Mukherjee and Zhu, "Reduced rank ridge regression and its kernel extensions", 2011).

use std::sync::Arc;

use super::examples::Examples;
use crate::algorithm::guide::{Forecast, Map};
use crate::linalg::dense;
use crate::model::Random;
use crate::net::{Layer, Network};
use crate::problem::{Instance, Structure};
use crate::solve::instances::{Instances, moments};

/// The most directions that are kept, and the examples that each needs.
const MOST_RANK: usize = 96;
const EXAMPLES_A_DIRECTION: usize = 4;
const POWER_ITERATIONS: usize = 2;
/// A direction with less than this share of the largest variance is rounding.
const NEGLIGIBLE: f64 = 1e-9;
/// Up to so many inputs, all are read, and a network reads them as they are.
pub const FEW_INPUTS: usize = 32;
/// Beyond that, an input must explain so many times what chance would, and only so many are read.
const SIGNIFICANCE: f64 = 3.0;
const MOST_INPUTS: usize = 1024;
/// The ridges that are tried, against the number of examples.
const RIDGES: [f64; 8] = [1e-7, 1e-4, 1e-3, 1e-2, 0.1, 0.3, 1.0, 10.0];

pub struct Subspace {
    pub mean: Vec<f64>,
    pub rank: usize,
    /// A row for each direction, the most varied first, in the outputs' own units.
    directions: Vec<f64>,
    /// A row for each example.
    pub scores: Vec<f64>,
    /// All that a map might read of each example, and the entries that it does.
    offered: Instances,
    inputs: Vec<usize>,
    centre: Vec<f64>,
    gain: Vec<f64>,
    /// From the inputs to features of unit variance, the most telling first: a row for each feature.
    encoder: Vec<f64>,
    /// From those to the scores, likewise.
    loadings: Vec<f64>,
}

/// `op(a) · op(b)`
fn product(
    (a, transpose_a): (&[f64], bool),
    (b, transpose_b): (&[f64], bool),
    shape: (usize, usize, usize),
) -> Vec<f64> {
    let mut out = vec![0.0; shape.0 * shape.2];
    dense::add_product(&mut out, a, transpose_a, b, transpose_b, shape);
    out
}

/// The eigenvalues that are not negligible, the largest first, with their vectors as rows.
fn leading_eigen(matrix: &[f64], n: usize) -> (Vec<f64>, Vec<f64>) {
    let mut values = vec![0.0; n];
    let mut vectors = vec![0.0; n * n];
    dense::symmetric_eigen(matrix, n, &mut values, &mut vectors);
    let least = NEGLIGIBLE * values.last().unwrap_or(&0.0).max(0.0);
    let kept: Vec<f64> = values.into_iter().rev().take_while(|&value| value > least).collect();
    let vectors = vectors.rchunks(n.max(1)).take(kept.len()).flatten().copied().collect();
    (kept, vectors)
}

/// Orthonormal rows that span the same as these, the one along which they reach furthest first.
fn orthonormal(rows: &[f64], len: usize) -> Vec<f64> {
    let count = rows.len() / len;
    let (values, mut vectors) = leading_eigen(&product((rows, false), (rows, true), (count, len, count)), count);
    for (vector, value) in vectors.chunks_mut(count.max(1)).zip(&values) {
        vector.iter_mut().for_each(|entry| *entry /= value.sqrt());
    }
    product((&vectors, false), (rows, false), (values.len(), count, len))
}

/// By the subspace iteration of Halko, Martinsson and Tropp, "Finding structure with randomness" (2011).
fn principal_directions(data: &[f64], len: usize, random: &mut Random) -> Vec<f64> {
    let count = data.len() / len;
    let rank = MOST_RANK.min(len).min(count / EXAMPLES_A_DIRECTION);
    let mut directions: Vec<f64> = (0..rank * len).map(|_| random.normal()).collect();
    for _ in 0..=POWER_ITERATIONS {
        let rank = directions.len() / len;
        let images = orthonormal(&product((&directions, false), (data, true), (rank, len, count)), count);
        directions = orthonormal(&product((&images, false), (data, false), (images.len() / count, count, len)), len);
    }
    directions
}

/// What counts as 1 in each output: its own spread, plus the usual one of its kind in equilibrated units.
fn output_units(structure: &Structure, spread: &[f64]) -> Vec<f64> {
    let (of_variables, of_multipliers) = spread.split_at(structure.form.width);
    let scaling = &structure.typical_scaling;
    let units = |(spreads, scales): (&[f64], &[f64])| {
        let usual =
            spreads.iter().zip(scales).map(|(spread, scale)| spread / scale).sum::<f64>() / spreads.len() as f64;
        let unit = |(spread, scale): (&f64, &f64)| Some(spread + usual * scale).filter(|unit| unit.is_normal());
        spreads.iter().zip(scales).map(|own| unit(own).unwrap_or(1.0)).collect::<Vec<f64>>()
    };
    [(of_variables, &scaling.column[..]), (of_multipliers, &scaling.row[..])].into_iter().flat_map(units).collect()
}

/// Each instance's parameters, with its slopes after them. Where the parameters are few, they tell all.
fn offered_inputs(structure: &Arc<Structure>, mean: &[f64], instances: &Instances) -> Instances {
    let mut slopes = vec![0.0; if instances.width > FEW_INPUTS { Forecast::slope_count(&structure.form) } else { 0 }];
    let mut offered = Instances::new(instances.width + slopes.len());
    let mut instance = Instance::new(structure);
    for parameters in instances.iter() {
        if !slopes.is_empty() && instance.load(parameters).is_ok() {
            Forecast::write_slopes(mean, &instance, &mut slopes);
        }
        offered.push(parameters);
        offered.push(&slopes);
    }
    offered
}

impl Subspace {
    pub fn fit(structure: &Arc<Structure>, examples: &Examples, random: &mut Random) -> Self {
        let outputs = examples.outputs();
        let (mean, spread) = moments(examples.rows().map(|row| row.iter().copied()), outputs);
        let units = output_units(structure, &spread);
        let centred = |row: &[f64]| (0..outputs).map(|j| (row[j] - mean[j]) / units[j]).collect::<Vec<f64>>();
        let data: Vec<f64> = examples.rows().flat_map(centred).collect();
        let mut directions = principal_directions(&data, outputs, random);
        let rank = directions.len() / outputs;
        let scores = product((&data, false), (&directions, true), (examples.len(), outputs, rank));
        directions.iter_mut().zip(units.iter().cycle()).for_each(|(entry, unit)| *entry *= unit);

        drop(data);
        let offered = offered_inputs(structure, &mean, &examples.instances);
        let (centre, gain) = offered.standardise();
        let inputs = (0..gain.len()).filter(|&j| gain[j] > 0.0).collect();
        let mut subspace = Self {
            mean,
            rank,
            directions,
            scores,
            offered,
            inputs,
            centre,
            gain,
            encoder: Vec::new(),
            loadings: Vec::new(),
        };
        if rank > 0 {
            subspace.screen_inputs();
            subspace.regress();
        }
        subspace
    }

    /// A row for each example.
    fn scaled_inputs(&self) -> Vec<f64> {
        let scaled = |row: &[f64], j: usize| Network::scale_input(self.centre[j], self.gain[j], row[j]);
        self.offered.iter().flat_map(|row| self.inputs.iter().map(move |&j| scaled(row, j))).collect()
    }

    /// Keeps those that go with the scores.
    fn screen_inputs(&mut self) {
        if self.inputs.len() <= FEW_INPUTS {
            return;
        }
        let shape = (self.inputs.len(), self.offered.len(), self.rank);
        let cross = product((&self.scaled_inputs(), true), (&self.scores, false), shape);
        let by_chance: f64 = self.scores.iter().map(|score| score * score).sum();
        let merits = cross.chunks(self.rank).map(|row| row.iter().map(|entry| entry * entry).sum::<f64>() / by_chance);
        let mut ranked: Vec<(f64, usize)> =
            merits.zip(self.inputs.iter().copied()).filter(|&(merit, _)| merit > SIGNIFICANCE).collect();
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        self.inputs = ranked.into_iter().take(MOST_INPUTS).map(|(_, input)| input).collect();
        self.inputs.sort_unstable();
    }

    /// Each score gets the ridge with the least error by generalised cross-validation (Golub, Heath and Wahba, 1979).
    fn regress(&mut self) {
        let count = self.offered.len();
        let inputs = self.inputs.len();
        let rank = self.rank;
        if inputs == 0 {
            return;
        }
        let x = self.scaled_inputs();
        let (variances, axes) = leading_eigen(&product((&x, true), (&x, false), (inputs, count, inputs)), inputs);
        let cross = product((&self.scores, true), (&x, false), (rank, count, inputs));
        let mut weights = product((&cross, false), (&axes, true), (rank, inputs, variances.len()));
        for (k, along) in weights.chunks_mut(variances.len().max(1)).enumerate() {
            let total: f64 = self.scores.iter().skip(k).step_by(rank).map(|score| score * score).sum();
            let error = |ridge: f64| {
                let shares = along.iter().zip(&variances).map(|(c, d)| c * c * (d + 2.0 * ridge) / (d + ridge).powi(2));
                let freedom: f64 = variances.iter().map(|d| d / (d + ridge)).sum();
                (total - shares.sum::<f64>()).max(NEGLIGIBLE * total) / (count as f64 - 1.0 - freedom).powi(2)
            };
            let ridges = RIDGES.into_iter().map(|share| share * count as f64);
            let ridge = ridges.min_by(|&a, &b| error(a).total_cmp(&error(b))).unwrap_or_default();
            along.iter_mut().zip(&variances).for_each(|(weight, d)| *weight /= d + ridge);
        }
        let weights = product((&weights, false), (&axes, false), (rank, variances.len(), inputs));
        let fitted = product((&x, false), (&weights, true), (count, inputs, rank));
        let (sizes, mut loadings) =
            leading_eigen(&product((&fitted, true), (&fitted, false), (rank, count, rank)), rank);
        self.encoder = product((&loadings, false), (&weights, false), (sizes.len(), rank, inputs));
        for ((encoder, loading), size) in self.encoder.chunks_mut(inputs).zip(loadings.chunks_mut(rank)).zip(sizes) {
            let deviation = (size / count as f64).sqrt();
            encoder.iter_mut().for_each(|entry| *entry /= deviation);
            loading.iter_mut().for_each(|entry| *entry *= deviation);
        }
        self.loadings = loadings;
    }

    /// The most that a linear map can have.
    pub fn features(&self) -> usize {
        self.loadings.len() / self.rank.max(1)
    }

    pub fn linear_map(&self, rank: usize) -> Map {
        let decoder = product((&self.loadings, false), (&self.directions, false), (rank, self.rank, self.mean.len()));
        let sizes: Vec<f64> = self
            .loadings
            .chunks(self.rank)
            .take(rank)
            .map(|row| row.iter().map(|entry| entry * entry).sum::<f64>().sqrt())
            .collect();
        // Scores keep their sizes, so that distances between them are those between solutions.
        let weights = (0..rank * rank).map(|at| if at % (rank + 1) == 0 { sizes[at / rank] } else { 0.0 }).collect();
        let output = Layer { weights, bias: vec![0.0; rank] };
        let network = Network { centre: vec![0.0; rank], gain: vec![1.0; rank], hidden: Vec::new(), output };
        let decoder = decoder.iter().enumerate().map(|(at, entry)| entry / sizes[at / self.mean.len()]);
        self.map(&self.encoder[..rank * self.inputs.len()], network, decoder)
    }

    /// A row for each feature that a network reads.
    fn network_encoder(&self) -> Vec<f64> {
        let inputs = self.inputs.len();
        match inputs <= FEW_INPUTS {
            true => (0..inputs * inputs).map(|at| f64::from(at % (inputs + 1) == 0)).collect(),
            false => self.encoder[..self.features().min(FEW_INPUTS) * inputs].to_vec(),
        }
    }

    pub fn network_inputs(&self) -> Instances {
        let encoder = self.network_encoder();
        let features = encoder.len() / self.inputs.len().max(1);
        let shape = (self.offered.len(), self.inputs.len(), features);
        let mut all = Instances::new(features);
        all.push(&product((&self.scaled_inputs(), false), (&encoder, true), shape));
        all
    }

    /// For a network from [`Self::network_inputs`] to the scores, of which only the first are kept.
    pub fn network_map(&self, network: &Network, rank: usize) -> Map {
        let mut network = network.clone();
        network.pick_outputs(&(0..rank).collect::<Vec<_>>());
        self.map(&self.network_encoder(), network, self.directions[..rank * self.mean.len()].iter().copied())
    }

    fn map(&self, encoder: &[f64], network: Network, decoder: impl Iterator<Item = f64>) -> Map {
        let of_inputs = |all: &[f64]| self.inputs.iter().map(|&j| all[j]).collect();
        let by_input = (0..self.inputs.len()).flat_map(|j| encoder.iter().skip(j).step_by(self.inputs.len()));
        Map {
            inputs: self.inputs.clone(),
            centre: of_inputs(&self.centre),
            gain: of_inputs(&self.gain),
            encoder: by_input.map(|&entry| entry as f32).collect(),
            decoder: decoder.map(|entry| entry as f32).collect(),
            network,
        }
    }
}
