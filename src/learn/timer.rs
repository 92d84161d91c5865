//! Times one contender's solves, one at a time.

use std::time::Instant;

use super::compare::{Contender, Measurement, Spread};
use crate::error::Result;
use crate::solve::driver::Driver;
use crate::solve::{Options, Solution};

/// A solve that takes so many times the median of its turn may have been interrupted, and the first meets cold caches. Those
/// are timed once more.
const SUSPECT: f64 = 2.0;

pub struct Timer<'a> {
    contender: &'a Contender<'a>,
    options: Options,
    driver: Driver,
    solution: Solution,
    solved: usize,
    iterations: Vec<f64>,
    times: Vec<f64>,
}

impl<'a> Timer<'a> {
    pub fn new(contender: &'a Contender, tolerance: f64) -> Self {
        Self {
            contender,
            options: contender.options(tolerance),
            driver: Driver::new(contender.setup),
            solution: Solution::blank(&contender.setup.layout),
            solved: 0,
            iterations: Vec::new(),
            times: Vec::new(),
        }
    }

    /// Takes instances, each with its objective.
    pub fn time(&mut self, cases: &[(&[f64], f64)]) -> Result<()> {
        let first = self.times.len();
        for &(parameters, reference) in cases {
            let seconds = self.solve(parameters)?;
            let Self { contender, options, solution, .. } = self;
            self.times.push(seconds);
            self.iterations.push(solution.iterations as f64);
            self.solved += usize::from(match contender.is_learned_only {
                true => contender.setup.is_within(solution.objective(), reference, options.tolerance),
                false => contender.setup.has_converged(solution),
            });
        }
        let usual = Spread::of(&mut self.times[first..].to_vec()).median;
        for (k, (parameters, _)) in cases.iter().enumerate() {
            if k == 0 || self.times[first + k] > SUSPECT * usual {
                self.times[first + k] = self.times[first + k].min(self.solve(parameters)?);
            }
        }
        Ok(())
    }

    /// Returns its seconds.
    fn solve(&mut self, parameters: &[f64]) -> Result<f64> {
        let began = Instant::now();
        self.contender.solve(&mut self.driver, parameters, &self.options, &mut self.solution)?;
        Ok(began.elapsed().as_secs_f64())
    }

    pub fn finish(mut self) -> Measurement {
        Measurement {
            solver: self.contender.name,
            tolerance: self.options.tolerance,
            solved: self.solved,
            iterations: Spread::of(&mut self.iterations),
            seconds: Spread::of(&mut self.times),
            times: self.times,
        }
    }
}
