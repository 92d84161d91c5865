//! What a run may spend, and what it has spent.

use std::time::Instant;

/// The work between two readings of the clock.
const CLOCK_INTERVAL: f64 = 1e5;

#[derive(Clone, Copy, Default)]
pub struct Deadline(pub Option<Instant>);

impl Deadline {
    pub fn has_passed(self) -> bool {
        self.0.is_some_and(|deadline| Instant::now() >= deadline)
    }

    pub fn seconds_left(self) -> f64 {
        self.0.map_or(f64::INFINITY, |deadline| deadline.saturating_duration_since(Instant::now()).as_secs_f64())
    }
}

/// When a run ends.
#[derive(Clone, Copy, Default)]
pub struct Limits {
    pub tolerance: f64,
    /// The steps that the user asked for. They run bare, as the unrolled solver's do.
    pub steps: Option<usize>,
    /// No answer or certificate ends the run before those steps do.
    pub all_steps: bool,
    /// An envelope's answer is enough.
    pub learned_only: bool,
    pub deadline: Deadline,
    pub work: f64,
}

impl Limits {
    /// Of a whole solve, with no limit on its time.
    pub fn new(tolerance: f64, work: f64) -> Self {
        Self { tolerance, work, ..Self::default() }
    }

    pub fn takes_all_steps(&self) -> bool {
        self.all_steps && self.steps.is_some()
    }
}

#[derive(Clone, Copy, Default)]
pub struct Budget {
    pub limits: Limits,
    pub iterations: usize,
    pub work: f64,
    next_clock: f64,
}

impl Budget {
    pub fn new(limits: Limits) -> Self {
        Self { limits, ..Self::default() }
    }

    /// Counts work within a step, and tells whether the step may go on.
    pub fn spend(&mut self, work: f64) -> Option<()> {
        self.work += work;
        (!self.is_exhausted()).then_some(())
    }

    pub fn has_taken_its_steps(&self) -> bool {
        self.limits.steps.is_some_and(|steps| self.iterations >= steps)
    }

    pub fn is_over(&mut self) -> bool {
        self.has_taken_its_steps() || self.is_exhausted()
    }

    fn is_exhausted(&mut self) -> bool {
        if self.work >= self.next_clock {
            if self.limits.deadline.has_passed() {
                return true;
            }
            self.next_clock = self.work + CLOCK_INTERVAL;
        }
        self.work > self.limits.work
    }
}
