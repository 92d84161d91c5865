//! With its directions fixed, the network is linear in its slopes. They are then fitted exactly, as bounded least
//! squares, which gradient steps would take very long to do as well.

use super::ridges::{GRADIENT_WEIGHT, Ridges, bend_of};
use super::samples::Sample;
use crate::linalg::kernels::inner_product;
use crate::linalg::{Shape, dense};
use crate::model::modeller::Expr;
use crate::model::modeller::functions::quad_form;
use crate::model::{Method, Model, Node};
use crate::solve::Options;

/// The most rows of the least squares, and how many are multiplied at once.
const MOST_ROWS: usize = 40_000;
const ROWS_AT_ONCE: usize = 512;
/// The share of the samples that may lie beyond each end of the knots.
const TAIL: f64 = 0.002;

impl Ridges {
    /// Lays `pieces` pieces over each unit's inputs, and fits their slopes and the affine term.
    /// `raws` holds the context network's outputs for each sample.
    pub fn fit_slopes(&mut self, samples: &[Sample], raws: &[Vec<f64>], pieces: usize) {
        let inputs = self.inputs();
        let units = self.units();
        let samples = &samples[..samples.len().min(MOST_ROWS / (inputs + 1))];
        self.grids = (0..units)
            .map(|unit| {
                let place = |(sample, raw): (&Sample, &Vec<f64>)| {
                    (inner_product(self.direction(unit), &sample.input) - bend_of(raw, unit).shift)
                        / bend_of(raw, unit).stretch
                };
                let mut places: Vec<f64> = samples.iter().zip(raws).map(place).collect();
                places.sort_by(f64::total_cmp);
                let tail = (TAIL * places.len() as f64) as usize;
                [places[tail], ((places[places.len() - 1 - tail] - places[tail]) / pieces as f64).max(1e-9)]
            })
            .collect();
        self.slopes = vec![0.0; units * pieces];
        self.affine.fill(0.0);

        // The last column holds what is to be matched.
        let width = self.slopes.len() + inputs + 2;
        let mut gram = vec![0.0; width * width];
        let mut rows = Vec::new();
        for (k, (sample, raw)) in samples.iter().zip(raws).enumerate() {
            self.write_rows(sample, raw, &mut rows);
            if rows.len() >= ROWS_AT_ONCE * width || k + 1 == samples.len() {
                dense::add_product(&mut gram, &rows, true, &rows, false, (width, rows.len() / width, width));
                rows.clear();
            }
        }
        // A slight pull between neighbours gives a slope to the pieces that hold no sample.
        for (unit, piece) in (0..units).flat_map(|unit| (1..pieces).map(move |piece| (unit, piece))) {
            let pull = 1e-5 * samples.len() as f64 * self.grids[unit][1].powi(2);
            let at = unit * pieces + piece;
            for (i, j, sign) in [(at, at, 1.0), (at - 1, at - 1, 1.0), (at, at - 1, -1.0), (at - 1, at, -1.0)] {
                gram[i * width + j] += sign * pull;
            }
        }
        if let Some(solution) = bounded_least_squares(&gram, width, self.slopes.len(), 1.0 - self.floor) {
            let (slopes, affine) = solution.split_at(self.slopes.len());
            self.slopes = slopes.to_vec();
            self.affine = affine.to_vec();
        }
        self.settle_constant(samples, raws);
    }

    /// The slopes and the affine term must be zero.
    fn write_rows(&self, sample: &Sample, raw: &[f64], rows: &mut Vec<f64>) {
        let inputs = self.inputs();
        let pieces = self.pieces();
        let count = self.slopes.len();
        let first = rows.len();
        let width = count + inputs + 2;
        let mut fixed = vec![0.0; inputs];
        rows.resize(first + (inputs + 1) * width, 0.0);
        let (value_row, gradient_rows) = rows[first..].split_at_mut(width);
        value_row[width - 1] = sample.value - self.predict(&sample.input, raw, &mut fixed);
        value_row[count..count + inputs].copy_from_slice(&sample.input);
        value_row[count + inputs] = 1.0;
        for (j, row) in gradient_rows.chunks_mut(width).enumerate() {
            row[count + j] = 1.0;
            row[width - 1] = sample.gradient[j] - fixed[j];
        }
        for (unit, bend) in (0..self.units()).map(|unit| (unit, bend_of(raw, unit))) {
            let at = (inner_product(self.direction(unit), &sample.input) - bend.shift) / bend.stretch;
            for (column, [rise, area]) in (unit * pieces..).zip(self.basis(unit, at)) {
                value_row[column] = bend.share * bend.stretch.powi(2) * area;
                gradient_rows
                    .chunks_mut(width)
                    .zip(self.direction(unit))
                    .for_each(|(row, weight)| row[column] = bend.share * bend.stretch * rise * weight);
            }
        }
        value_row.iter_mut().for_each(|entry| *entry *= self.value_weight.sqrt());
        gradient_rows.iter_mut().for_each(|entry| *entry *= GRADIENT_WEIGHT.sqrt());
    }

    /// Lowers the constant to where the whole loss is least, with its term for exceeding the function.
    fn settle_constant(&mut self, samples: &[Sample], raws: &[Vec<f64>]) {
        let mut unused = vec![0.0; self.inputs()];
        let excess = |(sample, raw): (&Sample, &Vec<f64>)| {
            let prox: Vec<f64> = sample.input.iter().zip(&sample.gradient).map(|(u, gradient)| u - gradient).collect();
            self.predict(&prox, raw, &mut unused) - sample.function
        };
        let mut excesses: Vec<f64> = samples.iter().zip(raws).map(excess).collect();
        excesses.sort_by(|a, b| b.total_cmp(a));
        let balance = |(k, excess): (usize, &f64)| {
            excess.min((k + 1) as f64 / (2.0 * self.value_weight.sqrt() * excesses.len() as f64))
        };
        let drop = excesses.iter().enumerate().map(balance).fold(0.0, f64::max);
        self.affine.last_mut().into_iter().for_each(|constant| *constant -= drop);
    }
}

/// From the Gram matrix of the columns and, last, the target. The first `bounded` unknowns lie between 0 and `most`.
fn bounded_least_squares(gram: &[f64], width: usize, bounded: usize, most: f64) -> Option<Vec<f64>> {
    let n = width - 1;
    let scale: Vec<f64> = (0..n).map(|i| gram[i * width + i].sqrt().max(1e-100)).collect();
    let entry = |at: usize| {
        gram[at / n * width + at % n] / (scale[at / n] * scale[at % n]) + if at / n == at % n { 1e-11 } else { 0.0 }
    };
    let vector = |entry: &dyn Fn(usize) -> f64| Expr(Node::array(Shape::Vector(n), (0..n).map(entry).collect()));
    let mut model = Model::new();
    let x = model.var("x", [n]).ok()?;
    let hessian = Expr(Node::array(Shape::Matrix(n, n), (0..n * n).map(entry).collect()));
    model.minimize(quad_form(&x, hessian) - x.dot(vector(&|i| 2.0 * gram[i * width + n] / scale[i]))).ok()?;
    let low = vector(&|i| if i < bounded { 0.0 } else { f64::NEG_INFINITY });
    let high = vector(&|i| if i < bounded { most * scale[i] } else { f64::INFINITY });
    model.subject_to(x.between(low, high)).ok()?;
    [Method::Newton, Method::Clarabel].into_iter().find_map(|method| {
        let mut solver =
            model.solver_with(Options { tolerance: 1e-11, method: Some(method), ..Options::default() }).ok()?;
        let scaled = solver.solve().ok()?.value("x").ok()?;
        Some(
            scaled
                .iter()
                .zip(&scale)
                .enumerate()
                .map(|(i, (x, scale))| if i < bounded { (x / scale).clamp(0.0, most) } else { x / scale })
                .collect(),
        )
    })
}
