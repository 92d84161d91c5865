//! A bound as a proof that can be checked without the solver that found it.
//!
//! It is a chain of links. Each but the last bounds the state's squared distance from a solution after its steps by a
//! multiple of that before them, so the bounds multiply.

use serde::{Deserialize, Serialize};

use super::estimation::{Estimation, Measure, Oracle};
use super::exact::{Exact, exact};
use super::search;
use crate::algorithm::prox_gradient::fista_momentum;
use crate::algorithm::schedule::Step;

/// The most steps of a whole chain.
pub const MOST_STEPS: usize = 10_000_000;
/// Where μ = L is assumed, a smaller bound would rest on the last digits of those eigenvalues.
const LEAST_ROUND_BOUND: f64 = 1e-9;

/// The defaults are those of proof format 1, which has one link.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Proof {
    pub oracle: Oracle,
    #[serde(default)]
    pub earlier: Vec<Link>,
    #[serde(flatten)]
    pub last: Link,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Link {
    #[serde(default)]
    pub rule: Rule,
    #[serde(default)]
    pub measure: Measure,
    /// Each step's size and momentum.
    pub steps: Vec<[f64; 2]>,
    /// How often those steps are taken.
    #[serde(default = "once")]
    pub repeats: usize,
    /// In units of `L` for a gap. That of an estimation is for one of its repeats.
    pub bound: f64,
    pub multipliers: Vec<f64>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Rule {
    /// By multipliers.
    #[default]
    Estimation,
    /// For one step without momentum: by Krasnosel'skiĭ and Mann's sum of residuals, or by Beck and Teboulle (2009).
    Steady,
    /// For one size, with FISTA's momenta: by Su, Boyd and Candès (2016).
    Accelerated,
}

fn once() -> usize {
    1
}

pub fn as_pairs(steps: &[Step]) -> Vec<[f64; 2]> {
    steps.iter().map(|step| [step.size, step.momentum]).collect()
}

/// Whether the steps from `after` on depend only on the state that `before` leaves.
pub fn may_join(before: Step, after: Step) -> bool {
    before.momentum == 0.0 || after.momentum == 0.0
}

/// An upper bound on the product of two numbers that are not negative.
fn times(a: f64, b: f64) -> f64 {
    (a * b).next_up()
}

impl Link {
    /// `None` if the rule does not hold for such steps.
    pub fn by_rule(rule: Rule, oracle: Oracle, size: f64, repeats: usize) -> Option<Self> {
        let steps = vec![[size, 0.0]];
        let link = Self { rule, measure: Measure::Progress, steps, repeats, bound: 0.0, multipliers: Vec::new() };
        let bound = link.inverse_of_rule(oracle)?.to_f64().value().next_down().recip().next_up();
        Some(Self { bound, ..link })
    }

    /// One over the bound that a rule without multipliers gives.
    fn inverse_of_rule(&self, oracle: Oracle) -> Option<Exact> {
        let [[size, 0.0]] = self.steps[..] else { return None };
        let is_splitting = matches!(oracle, Oracle::Averaged | Oracle::Contractive { .. });
        (size > 0.0 && if is_splitting { size < 2.0 } else { size <= 1.0 }).then_some(())?;
        let size = exact(size)?;
        let [count, two] = [self.repeats, 2].map(Exact::from);
        let next = &count + Exact::ONE;
        match (self.rule, is_splitting) {
            (Rule::Steady, true) => Some((two - &size) * size * next),
            (Rule::Steady, false) => Some(two * size * count),
            (Rule::Accelerated, false) => Some(size * &next * next / two),
            _ => None,
        }
    }

    fn len(&self) -> usize {
        self.steps.len().saturating_mul(self.repeats)
    }

    fn step(&self, k: usize) -> Step {
        let [size, momentum] = self.steps[k % self.steps.len()];
        Step { size, momentum: if self.rule == Rule::Accelerated { fista_momentum(k) } else { momentum } }
    }

    /// For all its steps.
    fn whole_bound(&self) -> f64 {
        let repeats = if self.rule == Rule::Estimation { self.repeats } else { 1 };
        let bits = (0..repeats.ilog2()).rev().map(|bit| repeats >> bit & 1 == 1);
        bits.fold(self.bound, |power, is_set| times(times(power, power), if is_set { self.bound } else { 1.0 }))
    }

    fn holds(&self, oracle: Oracle) -> bool {
        if self.rule != Rule::Estimation {
            let product = self.inverse_of_rule(oracle).zip(exact(self.bound)).map(|(inverse, bound)| inverse * bound);
            return self.measure == Measure::Progress && product.is_some_and(|product| product >= Exact::ONE);
        }
        let steps: Vec<Step> = (0..self.steps.len()).map(|k| self.step(k)).collect();
        let may_repeat = self.measure == Measure::State && may_join(steps[steps.len() - 1], steps[0]);
        (self.repeats == 1 || may_repeat)
            && (!oracle.is_round() || self.bound >= LEAST_ROUND_BOUND)
            && search::takes(oracle, steps.len())
            && Estimation::new(oracle, &steps, self.measure).is_proven(self.bound, &self.multipliers)
    }
}

impl Proof {
    fn links(&self) -> impl Iterator<Item = &Link> + Clone {
        self.earlier.iter().chain([&self.last])
    }

    pub fn step_count(&self) -> usize {
        self.links().map(Link::len).fold(0, usize::saturating_add)
    }

    pub fn bound(&self) -> f64 {
        self.earlier.iter().map(Link::whole_bound).fold(self.last.whole_bound(), times)
    }

    /// Whether it proves its bound on this class, for the steps that `step` gives by their index.
    pub fn holds_for(&self, oracle: Oracle, measure: Measure, step: impl Fn(usize) -> Step) -> bool {
        let is_same = |a: f64, b: f64| (a - b).abs() <= 1e-9;
        let fits = match (self.oracle, oracle) {
            (Oracle::Smooth { convexity: a, has_prox: p }, Oracle::Smooth { convexity: b, has_prox: q })
            | (Oracle::Quadratic { convexity: a, has_prox: p }, Oracle::Quadratic { convexity: b, has_prox: q }) => {
                is_same(a, b) && p == q
            }
            (own, other) => own == other,
        };
        let steps = self.links().flat_map(|link| (0..link.len()).map(|k| link.step(k)));
        let mut joints = self.links().zip(self.links().skip(1));
        fits && self.links().all(|link| link.len() > 0)
            && self.step_count() <= MOST_STEPS
            && self.last.measure == measure
            && joints.all(|(a, b)| a.measure == Measure::State && may_join(a.step(a.len() - 1), b.step(0)))
            && steps.enumerate().all(|(k, own)| own == step(k))
            && self.links().all(|link| link.holds(oracle))
    }
}
