//! Finds a proof for any number of steps: one estimation where that is small enough, and else a chain.

use std::ops::Range;

use super::estimation::{Measure, Oracle};
use super::proof::{Link, MOST_STEPS, Proof, Rule, may_join};
use super::search::{find, takes};
use crate::algorithm::first_order::FirstOrder;
use crate::algorithm::schedule::Step;

/// An estimation with so many basis vectors is quick.
const QUICK_DIMENSION: usize = 26;
/// The lengths of the estimations that may end a run of equal steps.
const ENDINGS: [usize; 2] = [1, 10];
/// Below this bound, the margin that an estimation keeps for rounding begins to show.
const SMALL_BOUND: f64 = 1e-5;

#[derive(Clone, Copy)]
pub struct Prover<'a> {
    pub first_order: &'a FirstOrder,
    pub oracle: Oracle,
    pub measure: Measure,
}

/// The links from which a proof for any number of steps past the schedule is put together.
struct Kit {
    scheduled: Vec<Link>,
    rule: Rule,
    size: f64,
    /// For one of the equal steps after the schedule, and for the last few of them.
    contraction: Option<Link>,
    endings: Vec<Link>,
}

fn tightest(proofs: impl IntoIterator<Item = Proof>) -> Option<Proof> {
    proofs.into_iter().filter(|proof| proof.bound().is_finite()).min_by(|a, b| a.bound().total_cmp(&b.bound()))
}

impl Prover<'_> {
    /// It is checked before it is returned.
    pub fn prove(&self, steps: usize) -> Option<Proof> {
        let is_direct = takes(self.oracle, steps);
        let direct = is_direct.then(|| self.directly(steps)).flatten();
        let chained = match () {
            () if direct.as_ref().is_some_and(|proof| proof.bound() > SMALL_BOUND) => None,
            () if steps > self.scheduled() => self.kit().and_then(|kit| self.assemble(&kit, steps)),
            () if is_direct => None,
            () => self.in_blocks(steps, self.measure).and_then(|links| self.chain(links)),
        };
        tightest(direct.into_iter().chain(chained).filter(|proof| self.holds(proof)))
    }

    /// A number of steps whose bound is at most `target`. It is the least one where that is small.
    pub fn steps_for(&self, target: f64) -> Option<usize> {
        let chained = self
            .kit()
            .and_then(|kit| shortest(self.scheduled() + 1..MOST_STEPS + 1, target, |steps| self.assemble(&kit, steps)));
        let fewer = chained.as_ref().map_or(usize::MAX, Proof::step_count);
        let direct = shortest(1..fewer.min(self.quick_steps() + 1), target, |steps| self.directly(steps));
        direct.into_iter().chain(chained).find(|proof| self.holds(proof)).map(|proof| proof.step_count())
    }

    fn holds(&self, proof: &Proof) -> bool {
        proof.holds_for(self.oracle, self.measure, |k| self.first_order.bare_step(k))
    }

    fn quick_steps(&self) -> usize {
        (1..).take_while(|&steps| self.oracle.dimension(steps) <= QUICK_DIMENSION).count()
    }

    /// The steps before those that follow one rule for ever.
    fn scheduled(&self) -> usize {
        let schedule = &self.first_order.schedule;
        schedule.steps.len() - usize::from(schedule.repeats)
    }

    fn link(&self, steps: Range<usize>, measure: Measure) -> Option<Link> {
        let steps: Vec<Step> = steps.map(|k| self.first_order.bare_step(k)).collect();
        find(self.oracle, &steps, measure).map(|found| found.link)
    }

    fn chain(&self, mut links: Vec<Link>) -> Option<Proof> {
        let last = links.pop()?;
        Some(Proof { oracle: self.oracle, earlier: links, last })
    }

    fn directly(&self, steps: usize) -> Option<Proof> {
        self.chain(vec![self.link(0..steps, self.measure)?])
    }

    /// The first steps, cut where no momentum ties them together.
    fn in_blocks(&self, steps: usize, measure: Measure) -> Option<Vec<Link>> {
        let step = |k: usize| self.first_order.bare_step(k);
        let quick = self.quick_steps();
        let mut links = Vec::new();
        let mut first = 0;
        while first < steps {
            let lengths = (1..=quick).rev().chain((quick..).take_while(|&len| takes(self.oracle, len)));
            let mut ends = lengths.map(|len| steps.min(first + len));
            let end = ends.find(|&end| end == steps || may_join(step(end - 1), step(end)))?;
            links.push(self.link(first..end, if end == steps { measure } else { Measure::State })?);
            first = end;
        }
        Some(links)
    }

    fn kit(&self) -> Option<Kit> {
        let first = self.scheduled();
        let [step, next] = [first, first + 1].map(|k| self.first_order.bare_step(k));
        (step.momentum == 0.0).then_some(())?;
        let is_steady = step == next;
        let endings = ENDINGS.into_iter().filter(|_| is_steady);
        Some(Kit {
            scheduled: self.in_blocks(first, Measure::State)?,
            rule: if is_steady { Rule::Steady } else { Rule::Accelerated },
            size: step.size,
            contraction: is_steady.then(|| self.link(first..first + 1, Measure::State)).flatten(),
            endings: endings.filter_map(|len| self.link(first..first + len, self.measure)).collect(),
        })
    }

    fn assemble(&self, kit: &Kit, steps: usize) -> Option<Proof> {
        let rest = steps - self.scheduled();
        let by_rule = Link::by_rule(kit.rule, self.oracle, kit.size, rest).filter(|own| own.measure == self.measure);
        let by_contraction = kit.endings.iter().filter_map(|ending| {
            let repeats = rest.checked_sub(ending.steps.len())?;
            let contraction = Link { repeats, ..kit.contraction.clone()? };
            Some((repeats > 0).then_some(contraction).into_iter().chain([ending.clone()]).collect())
        });
        let tails = by_contraction.chain(by_rule.map(|link| vec![link]));
        tightest(tails.filter_map(|tail: Vec<Link>| self.chain([kit.scheduled.clone(), tail].concat())))
    }
}

/// By bisection, a proof with few `steps` whose bound is at most the `target`.
fn shortest(steps: Range<usize>, target: f64, prove: impl Fn(usize) -> Option<Proof>) -> Option<Proof> {
    let within = |steps: usize| prove(steps).filter(|proof| proof.bound() <= target);
    let mut low = steps.start;
    let mut best = within(steps.last()?)?;
    while low < best.step_count() {
        let middle = low.midpoint(best.step_count());
        match within(middle) {
            Some(proof) => best = proof,
            None => low = middle + 1,
        }
    }
    Some(best)
}
