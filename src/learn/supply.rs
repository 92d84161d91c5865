//! Where training, validation and test instances come from.

use std::cell::Cell;

use super::settings::Training;
use crate::error::{Error, Result};
use crate::model::Random;
use crate::solve::instances::{Instances, fingerprint};
use crate::solve::{Samples, Solver};

/// The fewest instances that can be parted into training, validation and test.
const FEWEST_INSTANCES: usize = 10;

/// Draws, or data in three parts.
pub enum Supply {
    Draws(u64),
    Data {
        parts: [Instances; 3],
        /// How many instances of each part were handed out.
        taken: [Cell<usize>; 3],
    },
}

#[derive(Clone, Copy)]
pub enum Purpose {
    Training,
    Validation,
    Test,
}

impl Supply {
    pub fn new(solver: &Solver, training: &Training) -> Result<Self> {
        let Some(data) = &training.data else { return Ok(Self::Draws(training.seed)) };
        let all = Instances::read(solver, data)?;
        let mut seen = std::collections::HashSet::new();
        let mut order: Vec<usize> = (0..all.len()).filter(|&index| seen.insert(fingerprint(all.get(index)))).collect();
        if order.len() < FEWEST_INSTANCES {
            return Err(Error::new(format!(
                "too little data: {} distinct instances cannot be parted into training, validation and test",
                order.len()
            ))
            .with_hint(format!("bring at least {FEWEST_INSTANCES}; a warm start wants hundreds or more")));
        }
        Random::new("split", training.seed, 0).shuffle(&mut order);
        let aside = (order.len() * 15 / 100).clamp(2, 1000);
        let [test, validation] = [0; 2].map(|_| all.select(order.split_off(order.len() - aside)));
        // A resumed solver is not tested on what it saw before.
        let unseen = test
            .select((0..test.len()).filter(|&index| solver.seen.binary_search(&fingerprint(test.get(index))).is_err()));
        Ok(Self::Data { parts: [all.select(order), validation, unseen], taken: Default::default() })
    }

    /// At most `count` instances.
    pub fn take(&self, solver: &Solver, purpose: Purpose, count: usize) -> Result<Instances> {
        match self {
            Self::Draws(seed) => Instances::read(
                solver,
                &Samples::drawn_for(["training", "validation", "test"][purpose as usize], count, *seed),
            ),
            Self::Data { parts, taken } => {
                taken[purpose as usize].update(|before| before.max(count));
                Ok(parts[purpose as usize].first(count))
            }
        }
    }

    /// The fingerprints of the data that training and validation were given, solved or not. If only the solved ones
    /// counted, the rows that pass for unseen would be harder than the rest.
    pub fn seen(&self) -> Vec<u64> {
        let Self::Data { parts, taken } = self else { return Vec::new() };
        let given = |purpose: Purpose| parts[purpose as usize].iter().take(taken[purpose as usize].get());
        given(Purpose::Training).chain(given(Purpose::Validation)).map(fingerprint).collect()
    }
}
