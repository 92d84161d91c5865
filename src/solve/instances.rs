//! Instances held in memory, for training and for measuring.

use std::collections::BTreeMap;

use rayon::prelude::*;
use sha2::{Digest, Sha256};

use super::driver::Driver;
use super::setup::Setup;
use super::{Options, Samples, Solution, Solver};
use crate::error::{Error, Result};

/// The values of all parameters in each instance.
#[derive(Clone, Default)]
pub struct Instances {
    pub width: usize,
    values: Vec<f64>,
}

/// Tells instances apart, so that a test knows which recur, and which training saw.
pub fn fingerprint(parameters: &[f64]) -> u64 {
    let digest = parameters
        .iter()
        .fold(Sha256::new(), |digest, value| digest.chain_update((value + 0.0).to_le_bytes()))
        .finalize();
    digest.iter().take(8).fold(0, |bits, &byte| bits << 8 | u64::from(byte))
}

impl Instances {
    pub fn new(width: usize) -> Self {
        Self { width, values: Vec::new() }
    }

    pub fn read(solver: &Solver, samples: &Samples) -> Result<Self> {
        let model = solver.model();
        if samples.len().saturating_mul(model.parameter_len()) > crate::limits::MODEL_ENTRIES {
            return Err(Error::new(format!(
                "{} instances are past the limit of {} numbers in memory",
                samples.len(),
                crate::limits::MODEL_ENTRIES
            ))
            .with_hint("use fewer"));
        }
        let mut instances = Self::new(model.parameter_len());
        solver.for_each_instance(samples, |parameters| {
            instances.push(parameters);
            Ok::<_, Error>(())
        })?;
        Ok(instances)
    }

    pub fn len(&self) -> usize {
        self.values.len().checked_div(self.width).unwrap_or(0)
    }

    pub fn get(&self, index: usize) -> &[f64] {
        &self.values[index * self.width..][..self.width]
    }

    pub fn iter(&self) -> impl Iterator<Item = &[f64]> + Clone {
        self.values.chunks(self.width.max(1))
    }

    pub fn push(&mut self, parameters: &[f64]) {
        self.values.extend_from_slice(parameters);
    }

    pub fn select(&self, indices: impl IntoIterator<Item = usize>) -> Self {
        Self { width: self.width, values: indices.into_iter().flat_map(|index| self.get(index)).copied().collect() }
    }

    pub fn first(&self, count: usize) -> Self {
        self.select(0..count.min(self.len()))
    }

    /// Solves each on all cores, and keeps what `finish` makes of it.
    pub fn solve<T: Send>(
        &self,
        setup: &Setup,
        options: &Options,
        finish: impl Fn(&mut Driver, &Solution) -> T + Sync,
    ) -> Result<Vec<T>> {
        self.solve_with_parameters(setup, options, |driver, solution, _| finish(driver, solution))
    }

    pub fn solve_with_parameters<T: Send>(
        &self,
        setup: &Setup,
        options: &Options,
        finish: impl Fn(&mut Driver, &Solution, &[f64]) -> T + Sync,
    ) -> Result<Vec<T>> {
        let piece = self.len().div_ceil(8 * rayon::current_num_threads()).max(1) * self.width.max(1);
        let solve_piece = |piece: &[f64]| {
            let mut driver = Driver::new(setup);
            let mut solution = Solution::blank(&setup.layout);
            let each = |parameters| {
                driver
                    .solve(setup, parameters, options, &mut solution)
                    .map(|()| finish(&mut driver, &solution, parameters))
            };
            piece.chunks(self.width).map(each).collect::<Result<Vec<T>>>()
        };
        Ok(self.values.par_chunks(piece).map(solve_piece).collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
    }

    /// The centre and the inverse spread of each entry. One that never changes, or is ever infinite, has no gain.
    pub fn standardise(&self) -> (Vec<f64>, Vec<f64>) {
        let (centre, spread) = moments(self.iter().map(|row| row.iter().copied()), self.width);
        let usable = |(centre, spread): (f64, f64)| {
            if spread.is_finite() && spread > 1e-12 * centre.abs() && spread.is_normal() {
                (centre, 1.0 / spread)
            } else {
                (0.0, 0.0)
            }
        };
        centre.into_iter().zip(spread).map(usable).unzip()
    }
}

/// The mean and standard deviation of each column.
pub fn moments<R: Iterator<Item = f64>>(rows: impl Iterator<Item = R>, width: usize) -> (Vec<f64>, Vec<f64>) {
    let mut means = vec![0.0; width];
    let mut squares = vec![0.0; width];
    let mut count = 0.0;
    for row in rows {
        count += 1.0;
        for ((mean, square), value) in means.iter_mut().zip(&mut squares).zip(row) {
            let change = value - *mean;
            *mean += change / count;
            *square += change * (value - *mean);
        }
    }
    (means, squares.into_iter().map(|square: f64| (square / count).sqrt()).collect())
}

impl Solver {
    /// The values of all parameters in each instance, by name, ready for [`Self::set`].
    pub fn instances(&self, samples: &Samples) -> Result<Vec<BTreeMap<String, Vec<f64>>>> {
        let mut instances = Vec::new();
        self.for_each_instance(samples, |values| {
            instances.push(self.by_name(values));
            Ok::<_, Error>(())
        })?;
        Ok(instances)
    }

    pub(crate) fn by_name(&self, parameters: &[f64]) -> BTreeMap<String, Vec<f64>> {
        self.model().parameters.iter().map(|own| (own.name.clone(), parameters[own.range.clone()].to_vec())).collect()
    }
}

pub fn none_solvable() -> Error {
    Error::new("none of the held-out instances has a solution").with_hint("`l2o solve` shows what becomes of them")
}
