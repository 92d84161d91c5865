//! Training instances with their solutions.

use crate::error::Result;
use crate::solve::Options;
use crate::solve::instances::Instances;
use crate::solve::setup::Setup;

/// Instances that have a solution.
pub struct Pool {
    pub instances: Instances,
    /// For each, the guess that is its solution.
    pub targets: Vec<Vec<f32>>,
    /// The instances that were left out for having none.
    pub left_out: usize,
}

impl Pool {
    pub fn new(width: usize) -> Self {
        Self { instances: Instances::new(width), targets: Vec::new(), left_out: 0 }
    }

    pub fn len(&self) -> usize {
        self.targets.len()
    }

    /// `inverse` is the `1/ρ₀` that guesses are stated in.
    pub fn add(&mut self, instances: &Instances, teacher: &Setup, tolerance: f64, inverse: &[f64]) -> Result<()> {
        let options = Options { tolerance, ..Options::default() };
        let targets = instances.solve(teacher, &options, |driver, solution| {
            let point = &driver.answering_run().point;
            (solution.status == crate::Status::Optimal).then(|| match teacher.first_order.composite() {
                Some(_) => point.x.iter().map(|&x| x as f32).collect(),
                None => point
                    .z
                    .iter()
                    .zip(&point.y)
                    .zip(inverse)
                    .map(|((z, y), inverse)| (z + y * inverse) as f32)
                    .collect(),
            })
        })?;
        for (parameters, target) in instances.iter().zip(targets) {
            match target {
                Some(target) => {
                    self.instances.push(parameters);
                    self.targets.push(target);
                }
                None => self.left_out += 1,
            }
        }
        Ok(())
    }
}
