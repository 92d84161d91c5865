//! Times one contender's solves, one at a time.

use std::time::Instant;

use super::compare::{Contender, Measurement, Spread};
use crate::error::Result;
use crate::solve::driver::Driver;
use crate::solve::{Options, Solution};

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

    /// Takes instances, each with its objective. The last is solved once beforehand, so that cold caches are not timed.
    pub fn time(&mut self, cases: &[(&[f64], f64)]) -> Result<()> {
        let Self { contender, options, driver, solution, .. } = self;
        cases
            .last()
            .into_iter()
            .try_for_each(|(parameters, _)| contender.solve(driver, parameters, options, solution))?;
        for &(parameters, reference) in cases {
            let began = Instant::now();
            contender.solve(driver, parameters, options, solution)?;
            self.times.push(began.elapsed().as_secs_f64());
            self.iterations.push(solution.iterations as f64);
            self.solved += usize::from(match contender.is_learned_only {
                true => contender.setup.is_within(solution.objective(), reference, options.tolerance),
                false => contender.setup.has_converged(solution),
            });
        }
        Ok(())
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
