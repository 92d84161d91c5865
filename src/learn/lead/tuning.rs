//! Sets an interior point's margins and schedule by the work of its whole solves.
//!
//! That work is a count of iterations, which has no derivative. So this is a compass search (Kolda, Lewis and Torczon,
//! "Optimization by direct search", 2003) over a few dials.

use std::ops::Range;
use std::sync::Arc;

use super::practice::{Practice, Runner};
use crate::algorithm::guide::Guide;
use crate::algorithm::interior_point::Step;
use crate::compile::{Form, Statement};
use crate::learn::score::Score;
use crate::learn::settings::Watch;

/// The work that a search may take, and the factors by which its passes turn each dial.
const SEARCH_WORK: f64 = 9e11;
const STRIDES: [f64; 3] = [4.0, 2.0, 2.0];
/// A turn must save this share, or it may be chance.
const LEAST_GAIN: f64 = 0.003;
/// No step comes nearer to the boundary than the first of these shares of the way, nor stays further off than the second.
const SHORTFALL: (f64, f64) = (1e-4, 0.3);

const MOST_DAMPING: f64 = 2.0;
const MOST_THINNING: f64 = 0.95;
/// The statements with the most rows get dials of their own.
const MOST_STATEMENTS: usize = 8;
/// The steps that are tuned together.
const PHASES: [Range<usize>; 4] = [0..1, 1..3, 3..5, 5..usize::MAX];

#[derive(Clone)]
pub enum Dial {
    CommonFloor,
    OwnFloor,
    Ratio,
    FirstError,
    ObjectiveSize,
    /// The errors that the rows of one statement are taken to have.
    ValueErrors(Statement),
    MultiplierErrors(Statement),
    OfSteps(StepDial, Range<usize>),
}

#[derive(Clone, Copy)]
pub enum StepDial {
    Reach,
    Centring,
    Damping,
    Correctors,
    TwoLengths,
    Thinning,
}

impl Dial {
    pub fn of_start(form: &Form) -> impl Iterator<Item = Self> {
        let mut sizes: Vec<(usize, Statement)> = Vec::new();
        for origin in &form.origins[..form.prox_rows] {
            match sizes.iter_mut().rev().take(MOST_STATEMENTS).find(|(_, known)| *known == origin.statement) {
                Some((rows, _)) => *rows += 1,
                None => sizes.push((1, origin.statement)),
            }
        }
        sizes.sort_by_key(|&(rows, _)| std::cmp::Reverse(rows));
        sizes.truncate(if sizes.len() > 1 { MOST_STATEMENTS } else { 0 });
        let own = sizes.into_iter().flat_map(|(_, own)| [Self::ValueErrors(own), Self::MultiplierErrors(own)]);
        [Self::FirstError, Self::ObjectiveSize, Self::CommonFloor, Self::OwnFloor, Self::Ratio].into_iter().chain(own)
    }

    pub fn of_schedule() -> impl Iterator<Item = Self> {
        use StepDial::{Centring, Correctors, Damping, Reach, Thinning, TwoLengths};
        let dials = [TwoLengths, Thinning, Reach, Correctors, Damping, Centring];
        dials.into_iter().flat_map(|dial| PHASES.map(|steps| Self::OfSteps(dial, steps)))
    }

    /// `None` if that changes nothing.
    fn turned(&self, form: &Form, guide: &Guide, factor: f64) -> Option<Guide> {
        let mut turned = guide.clone();
        let caution = &mut turned.caution;
        match self {
            Self::CommonFloor => caution.common *= factor,
            Self::OwnFloor => caution.own *= factor,
            Self::Ratio => caution.ratio *= factor,
            Self::FirstError => caution.first_error = (caution.first_error * factor).min(1.0),
            Self::ObjectiveSize => caution.objective_size = (caution.objective_size * factor).min(f64::MAX),
            Self::ValueErrors(statement) | Self::MultiplierErrors(statement) => {
                let forecast = Arc::make_mut(turned.forecast.as_mut()?);
                let errors = if let Self::ValueErrors(_) = self {
                    &mut forecast.value_errors
                } else {
                    &mut forecast.multiplier_errors
                };
                let own = errors.iter_mut().zip(&form.origins).filter(|(_, origin)| origin.statement == *statement);
                own.for_each(|(error, _)| *error *= factor);
                return Some(turned);
            }
            Self::OfSteps(dial, steps) => turned
                .schedule
                .steps
                .iter_mut()
                .take(steps.end)
                .skip(steps.start)
                .for_each(|step| dial.turn(step, factor)),
        }
        (turned.caution != guide.caution || turned.schedule != guide.schedule).then_some(turned)
    }
}

impl StepDial {
    fn turn(self, step: &mut Step, factor: f64) {
        match self {
            Self::Reach => step.reach = 1.0 - ((1.0 - step.reach) * factor).clamp(SHORTFALL.0, SHORTFALL.1),
            Self::Centring => step.centring *= factor,
            Self::Damping => step.damping = (step.damping + 0.25 * libm::log2(factor)).clamp(0.0, MOST_DAMPING),
            Self::Correctors if factor > 1.0 => step.correctors = (step.correctors + 1).min(Step::MOST_CORRECTORS),
            Self::Correctors => step.correctors = (step.correctors - 1).max(1),
            Self::Thinning => step.thinning = (1.0 - (1.0 - step.thinning) / factor.sqrt()).clamp(0.0, MOST_THINNING),
            Self::TwoLengths => step.has_two_lengths = factor > 1.0,
        }
    }
}

pub struct Search<'a> {
    pub best: Runner,
    pub score: Score,
    practice: &'a Practice,
}

impl<'a> Search<'a> {
    pub fn new(practice: &'a Practice, best: Runner) -> Self {
        Self { score: practice.score(&best), best, practice }
    }

    /// Turns a dial up for as long as that helps, or else down.
    pub fn turn(&mut self, dial: &Dial, stride: f64) {
        for factor in [stride, stride.recip()] {
            if std::iter::repeat_with(|| self.try_turn(dial, factor)).take_while(|&helps| helps).count() > 0 {
                return;
            }
        }
    }

    pub fn turn_all(&mut self, dials: &[Dial], watch: &mut Watch) {
        let before = self.practice.spent();
        let turns = STRIDES.into_iter().flat_map(|stride| dials.iter().map(move |dial| (dial, stride)));
        for (count, (dial, stride)) in turns.enumerate() {
            let done = (count as f64 / (STRIDES.len() * dials.len()) as f64)
                .max((self.practice.spent() - before) / SEARCH_WORK);
            if done >= 1.0 || !watch.tell("tuning the interior point", done, Some(self.score.value)) {
                return;
            }
            self.turn(dial, stride);
        }
    }

    fn try_turn(&mut self, dial: &Dial, factor: f64) -> bool {
        let Some(guide) = dial.turned(&self.best.structure.form, &self.best.guide, factor) else { return false };
        let candidate = Runner { guide, ..self.best.clone() };
        let score = self.practice.score(&candidate);

        let helps = score.value < (1.0 - LEAST_GAIN) * self.score.value;
        if helps {
            self.best = candidate;
            self.score = score;
        }
        helps
    }
}
